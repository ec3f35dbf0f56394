"""Runs a schedule of batches many times, with the machine's failures drawn at random."""

from collections.abc import Sequence

import numpy as np

from mowd_models.planning.sequence import Batch, Schedule, Upkeep
from mowd_models.planning.simulations import SimulatedMean, mean_of

_RUNS = 40_000


def cost(batches: Sequence[Batch], upkeep: Upkeep | None, schedule: Schedule) -> SimulatedMean:
    """Of lateness, raw material, repairs and maintenance."""
    rng, (clock, total) = np.random.default_rng(0), np.zeros((2, _RUNS))
    age = upkeep.age if upkeep else 0.0
    for place, batch in enumerate(batches[b] for b in schedule.order):
        work = batch.size * batch.item_time
        stopped = np.zeros(_RUNS)
        if upkeep:
            if place in schedule.maintenance:
                age, clock = age * (1 - upkeep.restoration), clock + upkeep.maintenance_time
            ages = np.array([age, age + batch.setup_time + work])
            failures = rng.poisson(np.ptp((ages / upkeep.life.scale) ** upkeep.life.shape), _RUNS)
            failures = np.minimum(failures, 1) if upkeep.failures == "one_per_batch" else failures
            age = ages[1]
            stopped += failures * upkeep.repair_time
            total += failures * upkeep.repair_cost
        clock = clock + batch.setup_time + work + stopped
        total += batch.size * batch.carrying_cost * (clock - (work + stopped) / 2)
        total += batch.penalty * np.maximum(clock - batch.due, 0)
    return mean_of(total + (len(schedule.maintenance) * upkeep.maintenance_cost if upkeep else 0))
