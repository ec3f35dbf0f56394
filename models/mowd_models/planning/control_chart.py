"""The joint economic design of a control chart and a maintenance interval.

After Manavizadeh and Azizi Javan 2014, whose cost (6) has no terms in print. These are derived as
in Duncan's economic design. All rates are for a unit of running time; stops are priced by the
production they lose.

Failures follow a Weibull hazard with cumulative H, and repair leaves the age as it was. Maintenance
every τ takes a share r off the age, which so runs from a = τ(1 − r)/r to a + τ, and failures come
at the mean rate f = (H(a + τ) − H(a)) / τ. A share b of them are breakdowns. The rest shift the
process mean, as do outside causes at rate e, so shifts come at rate λ = (1 − b) f + e.

A sample of n is taken every s. A quality cycle is in control for 1/λ, with 1/(exp(λs) − 1) samples,
each a false alarm with chance 1/ARL(0). It is then out of control, with extra rejects, for

    s ARL(δ√n) − (1/λ − s/(exp(λs) − 1)) + n × the time to measure an item

where δ depends on the cause. The cost rate is that cycle's cost over its length, plus sampling,
breakdowns and maintenance. It takes λ as steady, and run lengths as from sums of 0.
"""

import math
from dataclasses import dataclass
from itertools import product
from typing import Literal

import numpy as np
from scipy.optimize import minimize
from scipy.special import ndtr

from mowd_models.line import ModelError
from mowd_models.planning._checks import not_negative, positive, share
from mowd_models.planning.laws import Floats, LifeDistribution
from mowd_models.planning.run_length import cusum_run_length, xbar_run_length

__all__ = [
    "ChartDesign",
    "ChartedProcess",
    "Kind",
    "Priced",
    "Process",
    "best_design",
    "price",
    "without_chart",
]

Kind = Literal["cusum", "xbar"]


@dataclass(frozen=True)
class ChartedProcess:
    """A machine that a control chart watches, with its failures and its costs.

    Times are in any one unit. Shifts are in standard deviations of one item.
    """

    life: LifeDistribution
    breakdown_share: float
    machine_shift: float
    outside_shift: float
    outside_rate: float
    tolerance: float
    """An item further than this many deviations from the target is a reject."""
    production_rate: float
    item_time: float
    """To measure and chart one item."""
    sample_cost: float
    item_cost: float
    reject_cost: float
    false_alarm_cost: float
    search_cost: float
    """To find the cause of a true alarm."""
    reset_cost: float
    """To put an outside cause right."""
    repair_cost: float
    """All that one repair of the machine costs, lost production included."""
    maintenance_cost: float
    restoration: float = 1.0
    """The share of the age that maintenance takes off."""

    def __post_init__(self) -> None:
        not_negative(**{k: v for k, v in vars(self).items() if k != "life"})
        share(breakdown_share=self.breakdown_share, restoration=self.restoration)
        positive(
            restoration=self.restoration,
            production_rate=self.production_rate,
            maintenance_cost=self.maintenance_cost,
            machine_shift=self.machine_shift,
            outside_shift=self.outside_shift,
        )
        self.life.require_weibull()
        if self.breakdown_share == 1 and self.outside_rate == 0:
            raise ModelError(
                "breakdown_share is 1 and outside_rate 0, so the process never shifts and needs "
                "no chart: lower the one or raise the other"
            )

    def reject_share(self, shift: float) -> float:
        return float(ndtr(shift - self.tolerance) + ndtr(-shift - self.tolerance))


Process = ChartedProcess
"""The name under which the class was first released."""


@dataclass(frozen=True)
class ChartDesign:
    """The settings of a control chart, with a maintenance interval.

    `limit` and `reference` are the CUSUM's h and k, in standard deviations of the sample mean.
    """

    kind: Kind
    sample_size: int
    sample_interval: float
    limit: float
    maintenance_interval: float | None
    """None for no preventive maintenance, with failures at the rate of one in a mean life."""
    reference: float = 0.0


@dataclass(frozen=True)
class Priced:
    """A chart design with its costs and its average run lengths."""

    design: ChartDesign
    cost_rate: float
    costs: dict[str, float]
    """The cost rate by cause."""
    run_length_in_control: float
    run_length_machine_shift: float
    run_length_outside_shift: float
    out_of_control: float = 0.0
    """The share of the running time in which the process is shifted."""


def price(process: ChartedProcess, design: ChartDesign) -> Priced:
    """The expected cost of a unit of running time."""
    p, d = process, design
    positive(sample_size=d.sample_size, sample_interval=d.sample_interval)
    n, s, every = d.sample_size, d.sample_interval, d.maintenance_interval
    if every is None:
        if p.life.shape > 1:
            raise ModelError("the life wears, so give a maintenance_interval")
        failures = 1 / p.life.mean
    else:
        positive(maintenance_interval=every)
        oldest = every / p.restoration / p.life.scale
        failures = oldest**p.life.shape * (1 - (1 - p.restoration) ** p.life.shape) / every
    shifts = (0.0, p.machine_shift, p.outside_shift)
    runs = [
        cusum_run_length(d.reference, d.limit, shift * math.sqrt(n))
        if d.kind == "cusum"
        else xbar_run_length(d.limit, shift * math.sqrt(n))
        for shift in shifts
    ]

    rate = max((1 - p.breakdown_share) * failures + p.outside_rate, 1e-100)
    outside = p.outside_rate / rate
    quiet_samples = 1 / math.expm1(min(rate * s, 700))
    lag = min(max(1 / rate - s * quiet_samples, 0), s)
    out_of_control = [
        chance * (s * run - lag + n * p.item_time)
        for chance, run in zip((1 - outside, outside), runs[1:], strict=True)
    ]
    rejects = p.production_rate * sum(
        time * (p.reject_share(shift) - p.reject_share(0))
        for time, shift in zip(out_of_control, shifts[1:], strict=True)
    )
    cycle = 1 / rate + sum(out_of_control)
    fixing = p.search_cost + outside * p.reset_cost + (1 - outside) * p.repair_cost
    costs = {
        "sampling": (p.sample_cost + n * p.item_cost) / s,
        "false_alarms": p.false_alarm_cost * quiet_samples / runs[0] / cycle,
        "rejects": p.reject_cost * (rejects / cycle),
        "shifts": fixing / cycle,
        "breakdowns": p.repair_cost * p.breakdown_share * failures,
        "maintenance": 0.0 if every is None else p.maintenance_cost / every,
    }
    shifted = sum(out_of_control) / cycle
    return Priced(design, sum(costs.values()), costs, runs[0], runs[1], runs[2], shifted)


def without_chart(process: ChartedProcess) -> tuple[float | None, dict[str, float], float]:
    """With no sampling: the best maintenance interval, the costs by cause, and the rejects' share.

    Nothing finds a shift, so the process stays shifted for good by whichever cause comes first.
    """
    p, shape, every = process, process.life.shape, None
    failures, breakdown = 1 / p.life.mean, p.repair_cost * p.breakdown_share
    if shape > 1 and breakdown:
        worn = (1 - (1 - p.restoration) ** shape) / (p.restoration * p.life.scale) ** shape
        every = (p.maintenance_cost / (breakdown * worn * (shape - 1))) ** (1 / shape)
        failures = worn * every ** (shape - 1)
    outside = p.outside_rate / ((1 - p.breakdown_share) * failures + p.outside_rate)
    rejects = (1 - outside) * p.reject_share(p.machine_shift)
    rejects += outside * p.reject_share(p.outside_shift)
    costs = dict.fromkeys(("sampling", "false_alarms", "rejects", "shifts"), 0.0) | {
        "rejects": p.reject_cost * p.production_rate * (rejects - p.reject_share(0)),
        "breakdowns": breakdown * failures,
        "maintenance": p.maintenance_cost / every if every else 0.0,
    }
    return every, costs, rejects


def best_design(
    process: ChartedProcess,
    kind: Kind,
    largest_sample: int = 50,
    longest_interval: float | None = None,
    most_shifted: float = 1.0,
) -> Priced:
    """The cheapest design found by local search from the best points of a coarse grid.

    The sample size walks from a ladder of sizes to the best whole number. A sample cannot be larger
    than what is made, or can be measured, between samples. `longest_interval` defaults to the mean
    life. As far as that can be had, the process is shifted for at most `most_shifted` of the time.
    """
    p = process
    longest = p.life.mean if longest_interval is None else longest_interval
    positive(largest_sample=largest_sample, longest_interval=longest)
    largest = min(largest_sample, math.floor(longest * p.production_rate))
    if largest >= 1 and p.item_time > longest:
        raise ModelError(
            f"item_time is {p.item_time:g}, so not one item can be measured in the longest sample "
            f"interval, {longest:g}: check that both are in the same unit of time"
        )
    each = max(1 / p.production_rate, p.item_time)
    largest = min(largest, math.floor(longest / each + 1e-9))
    if largest < 1:
        raise ModelError(
            f"no item is made in the longest sample interval, {longest:g}, at a production_rate "
            f"of {p.production_rate:g}: check that both are in the same unit of time"
        )

    def design(n: int, x: Floats) -> ChartDesign:
        every = p.life.scale * math.exp(x[1]) if p.life.shape > 1 else None
        interval, reference = math.exp(x[0]), float(x[3]) if kind == "cusum" else 0.0
        return ChartDesign(kind, n, interval, float(x[2]), every, reference)

    def penalised(chart: Priced) -> float:
        excess = math.log(max(chart.out_of_control / most_shifted, 1.0))
        # The odds go on rising where the share cannot, and so lead the search back.
        odds = math.log(chart.run_length_machine_shift * chart.run_length_outside_shift)
        return math.log(chart.cost_rate) + excess**2 * (300 + odds)

    def search(n: int) -> Priced:
        def cost(x: Floats) -> float:
            return penalised(price(p, design(n, x)))

        intervals = (math.log(min(n * each, longest)), math.log(longest))
        bounds = [intervals, (-9.0, 3.0), (0.0, 20.0 if kind == "cusum" else 6.0), (0.0, 6.0)]
        half = min(p.machine_shift * math.sqrt(n) / 2, 3.0)
        charts = [(1.0, half), (4.0, half)] if kind == "cusum" else [(1.0, 0.0), (3.0, 0.0)]
        grid = product(np.linspace(*intervals, 5), (-3.0, -1.5, 0.0, 2.0), charts)
        start = min((np.array([s, age, *chart]) for s, age, chart in grid), key=cost)
        found = minimize(cost, start, method="L-BFGS-B", bounds=bounds, options={"ftol": 1e-11})
        return price(p, design(n, found.x))

    tried = {n: search(n) for n in {round(n) for n in np.geomspace(1, largest, 8)}}
    while True:
        best = min(tried, key=lambda n: (penalised(tried[n]), n))
        below = max((n for n in tried if n < best), default=best)
        above = min((n for n in tried if n > best), default=best)
        fresh = {(below + best) // 2, (best + above + 1) // 2} - set(tried)
        if not fresh:
            return tried[best]
        tried.update({n: search(n) for n in fresh})
