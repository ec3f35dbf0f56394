"""Measures how a machine wears: its rate, and by state its lost cycles and its jobs' lengths.

The keys are those of the line file. An entry of a list is named by its state of wear, so
`degradation.failure.1` is for a new machine, and `degradation.maintenance_cycles.2` is the first
entry of its list.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from statistics import fmean, stdev
from typing import Any

from mowd.engine.state.live import LiveLine
from mowd.engine.state.wear import FEWEST_CYCLES
from mowd.engine.state.wear_record import WearStateEvidence
from mowd_models import Degradation
from mowd_models.estimate.distributions import PRIOR_WEIGHT
from mowd_models.estimate.measures import Measure

PREFIX = "degradation."
RATE = "degradation.rate"

_FIRST_STATE = {"failure": 1, "maintenance_cycles": 2}
_HIGHEST_CHANCE = 0.99
_USUAL_JOB_CV = 0.3
"""It stands in for the scatter of the jobs' lengths while there are few."""


def measure(live: LiveLine, m: int, now: float, cycle: float) -> Iterator[tuple[str, Measure]]:
    """All that there is evidence for, on a machine whose cycle takes `cycle` seconds."""
    machine, spec = live.machines[m], live.config.machine[m]
    if spec.degradation is None:
        return
    recent = live.wear.parts_since_change(m, now)
    if (steps := machine.evidence.wear_steps) and (parts := machine.evidence.wearing + recent):
        rate = min(1.0, steps / parts)
        yield RATE, Measure(rate, rate * math.sqrt(max(1 - rate, 1 / steps) / steps), steps)
    # Many plants report no short stops at all, and that does not mean that there are none.
    shows_losses = any(seen.lost for seen in machine.wear.states.values())
    for state in range(1, len(spec.degradation.failure) + 2):
        seen = machine.wear.states.get(state) or WearStateEvidence()
        lost = seen.lost / cycle
        cycles = lost + seen.parts + recent * (state == machine.health)
        if shows_losses and state <= len(spec.degradation.failure) and cycles >= FEWEST_CYCLES:
            chance = min(lost / cycles, _HIGHEST_CHANCE)
            error = math.sqrt(max(lost, 1) * (1 - chance)) / cycles
            yield f"{PREFIX}failure.{state}", Measure(chance, error, round(cycles))
        if state > 1 and seen.jobs:
            # The line file adds the isolation to each job.
            jobs = [min(max((t - spec.isolation) / cycle, 1.0), 10_000.0) for t in seen.jobs]
            mean, n = fmean(jobs), len(jobs)
            scatter = stdev(jobs) if n >= PRIOR_WEIGHT else _USUAL_JOB_CV * mean
            yield f"{PREFIX}maintenance_cycles.{state}", Measure(mean, scatter / math.sqrt(n), n)


def values_of(wear: Degradation | None) -> dict[str, float]:
    """Every value of a machine's wear, by key."""
    if wear is None:
        return {}
    entries = {
        f"{PREFIX}{name}.{state}": value
        for name, first in _FIRST_STATE.items()
        for state, value in enumerate(getattr(wear, name), first)
    }
    return {RATE: wear.rate, **entries}


def estimate(key: str, prior: float, measured: Measure) -> float:
    """The average of a measure and the line file's value, which counts as a few events."""
    value, n = measured.value, measured.samples
    if key == RATE:
        return (PRIOR_WEIGHT + n) / (PRIOR_WEIGHT / prior + n / value)
    if "failure" in key:
        # As many cycles as it takes to lose a few, by the larger of the two chances.
        weight = PRIOR_WEIGHT / max(prior, value, 1e-3)
        return (weight * prior + n * value) / (weight + n)
    return round((PRIOR_WEIGHT * prior + n * value) / (PRIOR_WEIGHT + n))


def put_value(table: Any, key: str, value: float) -> None:
    """Write one value into a [machine.degradation] table."""
    name, _, state = key.removeprefix(PREFIX).partition(".")
    if not state:
        table[name] = value
        return
    if isinstance(table[name], tuple):
        table[name] = list(table[name])
    table[name][int(state) - _FIRST_STATE[name]] = value if name == "failure" else round(value)


def with_values(wear: Degradation, values: Mapping[str, float]) -> Degradation:
    """The wear with these values in place. Those of states that it does not have are left out."""
    table: dict[str, Any] = {"rate": wear.rate} | {n: getattr(wear, n) for n in _FIRST_STATE}
    for key in values.keys() & values_of(wear).keys():
        put_value(table, key, values[key])
    table |= {name: tuple(table[name]) for name in _FIRST_STATE}
    return replace(wear, **table)
