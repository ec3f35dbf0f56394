"""The maintenance interval of machines that wear with their load (Askri et al. 2015, II.C).

A machine's failure rate grows as the nominal Weibull rate does, slowed by its load: its hours over
the most it could work. Repair leaves the rate as it was, and maintenance takes it back to 0.

For the paper's shape of 2 that is its equation (12). For other shapes (12) starts the nominal curve
again in each period, and so misses the nominal life even at full load; here the curve runs on. A
life with a shape of 1 or less does not wear, and fails in step with the hours worked.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from mowd_models.planning._checks import not_negative, positive
from mowd_models.planning.laws import LifeDistribution

__all__ = ["Maintenance", "maintenance_options"]


@dataclass(frozen=True)
class Maintenance:
    """One maintenance interval, with its expected failures and cost."""

    interval: int
    """In periods. The whole horizon means none."""
    rounds: int
    actions: int
    """Machines maintained, over all rounds."""
    failures: float
    cost: float


def maintenance_options(
    loads: Sequence[Sequence[float]],
    period: float,
    life: LifeDistribution,
    maintenance_cost: float,
    repair_cost: float,
    *,
    only_staying: bool = False,
) -> list[Maintenance]:
    """The cost of each interval, given the load by period and machine. `life` is at full load.

    The machines leased last go back first, and come again as new. With an interval over 2, a round
    passes over a machine that has been here for one period only. The paper's round also maintains
    machines that go back at once after it. With `only_staying`, it passes over those too.
    """
    life.require_weibull()
    positive(period=period)
    not_negative(maintenance_cost=maintenance_cost, repair_cost=repair_cost)
    shape, first = life.shape, (period / life.scale) ** life.shape

    def worked(age: int, rate: float, load: float) -> tuple[float, float]:
        """The failures in the next period, and the rate at its end. Both count in periods."""
        if shape <= 1:
            return load * period / life.mean, 0.0
        before, after = (first * shape * a ** (shape - 1) for a in (age, age + 1))
        nominal = first * ((age + 1) ** shape - age**shape)
        return rate + load * (nominal - before), rate + load * (after - before)

    options = []
    for interval in range(1, len(loads) + 1):
        machines: list[tuple[int, float]] = []
        actions, failures = 0, 0.0
        for number, row in enumerate(loads, start=1):
            stayed = min(len(machines), len(row))
            machines = machines[:stayed] + [(0, 0.0)] * (len(row) - stayed)
            for at, (age, rate) in enumerate(machines):
                more, rate = worked(age, rate, row[at])
                failures += more
                machines[at] = age + 1, rate
            if number % interval == 0 and number < len(loads):
                due = len(row) if interval <= 2 else stayed
                due = min(due, len(loads[number])) if only_staying else due
                machines[:due] = [(0, 0.0)] * due
                actions += due
        cost = maintenance_cost * actions + repair_cost * failures
        options.append(Maintenance(interval, (len(loads) - 1) // interval, actions, failures, cost))
    return options
