"""The life-cycle cost of candidate lines, stops included (Gu 2016, 5.5).

With ω the discount factor, a design with a life of Y years costs

    investment + (1 + ω + ... + ω^(Y−1)) × operating cost a year                          (5.27)

A year runs for as long as its demand takes at the steady rate. Each running hour has its cost and
its stops, each on any machine alike and met with the cheapest policy that the design has (5.28).
The total is a weighted sum of two costs, so only a design on their lower convex hull can be best.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from mowd_models.planning._checks import not_negative, positive, share
from mowd_models.planning.resilience import Abilities, Prices, StagedLine, impacts

__all__ = ["Appraisal", "Design", "RecurringStop", "Stop", "appraise", "best_for_life", "hull"]


@dataclass(frozen=True)
class RecurringStop:
    """A kind of stop that a design must expect: how long it lasts, and how often it happens."""

    duration: float
    """Seconds."""
    per_hour: float
    """How often it happens on the whole line, for each running hour."""


Stop = RecurringStop
"""The name under which the class was first released."""


@dataclass(frozen=True)
class Design:
    """A candidate line, with its costs and the stops that it must expect."""

    line: StagedLine
    abilities: Abilities
    investment: float
    hourly_cost: float
    stops: tuple[RecurringStop, ...]


@dataclass(frozen=True)
class Appraisal:
    """A design's costs. All but the investment are for one year."""

    investment: float
    hours: float
    running_cost: float
    stop_cost: float
    converged: bool
    share_lost: float = 0.0
    """The share of the steady output that the stops take."""

    @property
    def hours_with_stops(self) -> float:
        """The hours that the demand takes, with the parts that the stops lose made up for."""
        return self.hours / (1 - self.share_lost) if self.share_lost < 1 else math.inf

    @property
    def operating_cost(self) -> float:
        return self.running_cost + self.stop_cost

    def life_cycle_cost(self, years: int, discount: float = 1.0) -> float:
        share(discount=discount)
        return self.investment + self.operating_cost * sum(discount**y for y in range(years))


def appraise(design: Design, demand: float, prices: Prices, tolerance: float = 0.02) -> Appraisal:
    """What the design costs when it makes `demand` parts a year."""
    positive(demand=demand)
    not_negative(investment=design.investment, hourly_cost=design.hourly_cost)
    line = design.line
    machines = sum(stage.machines for stage in line.stages)
    stop_cost, lost, converged = 0.0, 0.0, True
    for stop in design.stops:
        not_negative(per_hour=stop.per_hour)
        for at, stage in enumerate(line.stages):
            options = impacts(line, at, stop.duration, design.abilities, tolerance)
            best, often = min(options, key=prices.of), stop.per_hour * stage.machines / machines
            stop_cost += often * prices.of(best)
            lost += often * best.production_loss
            converged = converged and all(option.converged for option in options)
    hours = demand / line.rate * line.cycle_time / 3600
    return Appraisal(
        design.investment,
        hours,
        hours * design.hourly_cost,
        hours * stop_cost,
        converged,
        lost * hours / demand,
    )


def hull(appraisals: Sequence[Appraisal]) -> list[int]:
    """The designs that are best for some weight on operating cost, by rising investment."""
    points = [(a.investment, a.operating_cost) for a in appraisals]
    kept: list[int] = []
    for at in sorted(range(len(points)), key=points.__getitem__):
        x, y = points[at]
        if kept and y >= points[kept[-1]][1]:
            continue
        while len(kept) > 1:
            (x0, y0), (x1, y1) = points[kept[-2]], points[kept[-1]]
            if (y1 - y0) * (x - x0) < (y - y0) * (x1 - x0):
                break
            kept.pop()
        kept.append(at)
    return kept


def best_for_life(appraisals: Sequence[Appraisal], years: int, discount: float = 1.0) -> int:
    return min(range(len(appraisals)), key=lambda i: appraisals[i].life_cycle_cost(years, discount))
