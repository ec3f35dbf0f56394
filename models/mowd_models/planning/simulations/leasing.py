"""Runs a leasing plan against random demand, and follows each machine's wear in small steps."""

from collections.abc import Sequence

import numpy as np

from mowd_models.planning.laws import LifeDistribution
from mowd_models.planning.leasing import Lease, LeasePlan
from mowd_models.planning.simulations import SimulatedMean, mean_of

_RUNS = 40_000
_STEPS = 200
"""In each period."""


def cost_and_service(lease: Lease, plan: LeasePlan) -> tuple[SimulatedMean, SimulatedMean]:
    """The plan's cost, and the chance of no shortage in its worst period."""
    demands = np.random.default_rng(0).normal(
        lease.demand, lease.demand_deviation, (_RUNS, len(lease.demand))
    )
    stock, cost, served = np.full(_RUNS, float(lease.initial_stock)), np.zeros(_RUNS), []
    before = lease.initial_machines
    for k, (machines, hours) in enumerate(zip(plan.machines, plan.hours, strict=True)):
        stock += hours * lease.days * lease.hourly_output - demands[:, k]
        if k >= lease.return_delay:
            stock += lease.return_share * demands[:, k - lease.return_delay]
        served.append(mean_of(stock >= -1e-6 * (1 + max(lease.demand))))
        target = lease.stock_target + lease.stock_target_share * demands[:, k]
        cost += lease.stock_cost * (stock - target) ** 2
        over = lease.days * (hours - machines * lease.normal_hours)
        cost += over * lease.overtime_cost if over > 0 else -over * lease.idle_cost
        cost += machines * lease.machine_cost + lease.period_cost
        if before is not None:
            cost += lease.change_cost * (machines - before - lease.change_offset) ** 2
        before = machines
    return mean_of(cost), min(served)


def upkeep(
    loads: Sequence[Sequence[float]], period: float, life: LifeDistribution, interval: int
) -> tuple[float, int]:
    """The failures to expect, and the machines maintained, with a round every `interval`."""
    failures, maintained = 0.0, 0
    for machine in range(max(map(len, loads))):
        age, rate, was_here = 0.0, 0.0, False
        for k, row in enumerate(loads):
            if machine >= len(row):
                age, rate, was_here = 0.0, 0.0, False
                continue
            if life.shape > 1:
                ages = np.linspace(age, age + period, _STEPS + 1) / life.scale
                nominal = life.shape / life.scale * ages ** (life.shape - 1)
                rates = rate + row[machine] * (nominal - nominal[0])
                failures += float(rates[1:].sum() + rates[:-1].sum()) / 2 * period / _STEPS
                age, rate = age + period, float(rates[-1])
            else:
                failures += row[machine] * period / life.mean
            stays = k + 1 < len(loads) and machine < len(loads[k + 1])
            if (k + 1) % interval == 0 and stays and (interval <= 2 or was_here):
                age, rate, maintained = 0.0, 0.0, maintained + 1
            was_here = True
    return failures, maintained
