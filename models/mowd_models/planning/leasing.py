"""Leased machines and their hours, period by period (Askri et al. 2015).

Demand d in each period is normal and independent, and a share δ of it comes back after a delay.
The plan is fixed at the start, so the stock S after period k is normal too, and the service level
P(S ≥ 0) ≥ α is a floor under its mean. With M machines in a period, that period costs

    c₁ M + c₂ + c₃ (M − M_before − c₄)² + c_h E(S − a₁ − a₂ d)²
        + c_o × overtime hours + c_n × unused normal hours

That is a convex quadratic programme with whole numbers. It is solved by outer approximation:
`scipy.optimize.milp` minimises with each square replaced by lines beneath it, and lines are added
at its answer until the bound meets the true cost.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import csr_array
from scipy.special import ndtri

from mowd_models.line import ModelError
from mowd_models.planning._checks import not_negative, positive, share
from mowd_models.planning.laws import Floats

__all__ = ["Lease", "LeasePlan", "Plan", "best_plan", "evaluate"]

_ROUNDS = 60
_GAP = 1e-6
_NODES = 20_000


@dataclass(frozen=True)
class Lease:
    """A leasing problem: the demand, the machines on offer and the costs.

    Hours are for one machine and one day.
    """

    demand: tuple[float, ...]
    demand_deviation: float
    service_level: float
    days: float
    """Working days in a period."""
    hourly_output: float
    normal_hours: float
    overtime_hours: float
    fewest_machines: int
    most_machines: int
    machine_cost: float
    overtime_cost: float
    idle_cost: float
    stock_cost: float
    period_cost: float = 0.0
    change_cost: float = 0.0
    change_offset: float = 0.0
    stock_target: float = 0.0
    stock_target_share: float = 0.0
    return_share: float = 0.0
    return_delay: int = 1
    initial_stock: float = 0.0
    initial_machines: int | None = None
    """None if the first period's machines cost nothing to install."""
    whole_hours: bool = False

    def __post_init__(self) -> None:
        signed = ("demand", "change_offset", "initial_stock")
        not_negative(**{k: v or 0 for k, v in vars(self).items() if k not in signed})
        positive(periods=len(self.demand), days=self.days, hourly_output=self.hourly_output)
        positive(normal_hours=self.normal_hours, return_delay=self.return_delay)
        not_negative(demand=min(self.demand))
        share(return_share=self.return_share)
        if not 0 < self.service_level < 1:
            raise ModelError(f"service_level is {self.service_level:g}: keep it between 0 and 1")
        if self.fewest_machines > self.most_machines:
            raise ModelError(
                f"fewest_machines is {self.fewest_machines}, which is more than most_machines, "
                f"{self.most_machines}: lower the one or raise the other"
            )
        if self.longest_day > 24:
            raise ModelError(
                f"normal_hours and overtime_hours add up to {self.longest_day:g}: "
                "they are hours of one day, so 24 at most"
            )
        if self.whole_hours and (self.normal_hours % 1 or self.overtime_hours % 1):
            raise ModelError(
                f"normal_hours is {self.normal_hours:g} and overtime_hours "
                f"{self.overtime_hours:g}: with whole_hours, both must be whole numbers"
            )

    @property
    def longest_day(self) -> float:
        return self.normal_hours + self.overtime_hours

    @property
    def _parts_an_hour(self) -> float:
        """A period's output from one more hour on each of its days."""
        return self.hourly_output * self.days

    @cached_property
    def _weights(self) -> Floats:
        """The part that each period's demand takes from the stock after each period."""
        n = len(self.demand)
        return np.asarray(np.tri(n) - self.return_share * np.tri(n, k=-self.return_delay))

    @cached_property
    def _idle_stock(self) -> Floats:
        """The mean stock if nothing were made."""
        return np.asarray(self.initial_stock - self._weights @ self.demand, dtype=np.float64)

    @cached_property
    def _targets(self) -> Floats:
        return np.asarray(self.stock_target + self.stock_target_share * np.array(self.demand))

    @cached_property
    def stock_deviations(self) -> Floats:
        """The standard deviation of the stock after each period."""
        return np.asarray(self.demand_deviation * np.linalg.norm(self._weights, axis=1))

    @cached_property
    def safety_stock(self) -> Floats:
        """The least mean stock after each period that gives the service level."""
        return np.asarray(ndtri(self.service_level) * self.stock_deviations)


@dataclass(frozen=True)
class LeasePlan:
    """The machines and hours to lease, and their results. Each tuple has an entry per period."""

    machines: tuple[int, ...]
    hours: tuple[float, ...]
    """A day's hours on all machines together, overtime included."""
    overtime: tuple[float, ...]
    production: tuple[float, ...]
    stock: tuple[float, ...]
    """The mean at the period's end."""
    costs: dict[str, float]
    gap: float = 0.0
    """The share of its cost by which the plan is not proved to be the cheapest."""

    @property
    def cost(self) -> float:
        return sum(self.costs.values())

    def machine_hours(self, whole: bool) -> list[list[float]]:
        """For each period, a day's hours on each machine, shared out as evenly as can be."""
        return [
            [(hours + count - 1 - i) // count if whole else hours / count for i in range(count)]
            for count, hours in zip(self.machines, self.hours, strict=True)
        ]


Plan = LeasePlan
"""The name under which the class was first released."""


def evaluate(lease: Lease, machines: Sequence[int], hours: Sequence[float]) -> LeasePlan:
    """The expected cost of a plan. It does not check the service level."""
    count, worked = np.array(machines), np.array(hours, dtype=float)
    over = worked - count * lease.normal_hours
    stock = lease._idle_stock + lease._parts_an_hour * np.cumsum(worked)
    before = [] if lease.initial_machines is None else [lease.initial_machines]
    changes = np.diff([*before, *machines]) - lease.change_offset
    noise = lease._weights + lease.stock_target_share * np.eye(len(count))
    misses = ((stock - lease._targets) ** 2).sum() + lease.demand_deviation**2 * (noise**2).sum()
    costs = {
        "leasing": (lease.machine_cost * count + lease.period_cost).sum(),
        "changes": lease.change_cost * (changes**2).sum(),
        "overtime": lease.overtime_cost * lease.days * np.maximum(over, 0).sum(),
        "idle": lease.idle_cost * lease.days * np.maximum(-over, 0).sum(),
        "stock": lease.stock_cost * misses,
    }
    return LeasePlan(
        machines=tuple(count.tolist()),
        hours=tuple(worked.tolist()),
        overtime=tuple(np.maximum(over, 0).tolist()),
        production=tuple((lease._parts_an_hour * worked).tolist()),
        stock=tuple(stock.tolist()),
        costs={cause: float(cost) for cause, cost in costs.items()},
    )


def steady_plan(lease: Lease) -> LeasePlan:
    """The plan that takes no planning: one fleet throughout, which works up to the stock target.

    The fleet is the cheapest that gives the service level.
    """
    least = np.maximum.accumulate(_least_hours(lease))
    wanted = (lease._targets - lease._idle_stock) / lease._parts_an_hour
    wanted = np.rint(wanted) if lease.whole_hours else wanted
    periods = np.arange(1, len(least) + 1)

    def with_fleet(fleet: int) -> LeasePlan:
        most, totals = fleet * lease.longest_day, [0.0]
        floors = np.maximum.accumulate((least - most * periods)[::-1])[::-1] + most * periods
        for floor, target in zip(floors, wanted, strict=True):
            totals.append(max(floor, totals[-1], min(target, totals[-1] + most)))
        return evaluate(lease, [fleet] * len(least), np.diff(totals).tolist())

    fewest = math.ceil((least / periods).max() / lease.longest_day - 1e-9)
    fleets = range(
        min(max(fewest, lease.fewest_machines), lease.most_machines), lease.most_machines + 1
    )
    return min(map(with_fleet, fleets), key=lambda plan: plan.cost)


def best_plan(lease: Lease) -> LeasePlan:
    """The cheapest plan that gives the service level in every period."""
    programme = _Programme(lease)
    best, bound = steady_plan(lease), -math.inf
    for _ in range(_ROUNDS):
        machines, totals, lower = programme.solve()
        plan = evaluate(lease, machines, np.diff(totals, prepend=0).clip(0).tolist())
        best = plan if plan.cost <= best.cost else best
        bound = max(bound, lower)
        if best.cost - bound <= _GAP * best.cost or not programme.cut(machines, totals):
            break
    gap = max(1 - bound / best.cost, 0.0) if best.cost else 0.0
    return replace(best, gap=gap)


def _least_hours(lease: Lease) -> Floats:
    """The hours of a day, summed over the periods so far, that the service level takes."""
    least = (lease.safety_stock - lease._idle_stock) / lease._parts_an_hour
    most = lease.most_machines * lease.longest_day * np.arange(1, len(least) + 1)
    for k in np.flatnonzero(least > most + 1e-9)[:1]:
        raise ModelError(
            f"a service level of {lease.service_level:g} needs "
            f"{least[k] * lease._parts_an_hour:,.0f} parts by the end of period {k + 1}, and "
            f"{lease.most_machines} machines on full overtime make "
            f"{most[k] * lease._parts_an_hour:,.0f}: raise most_machines, the hours or the "
            "initial stock, or lower the demand"
        )
    return np.maximum(np.ceil(least - 1e-9) if lease.whole_hours else least, 0)


class _Programme:
    """The linear programme beneath the cost.

    Each period has five variables: machines, a day's hours summed over the periods so far,
    overtime, and the squares of the stock's miss and of the change in machines.
    """

    def __init__(self, lease: Lease) -> None:
        self.lease, n = lease, len(lease.demand)
        self.machines, self.total, overtime, self.miss, self.change = np.arange(5 * n).reshape(5, n)
        self.wanted = (lease._targets - lease._idle_stock) / lease._parts_an_hour
        self.rows: dict[tuple[tuple[int, float], ...], float] = {}
        least = _least_hours(lease)

        self.costs = np.zeros(5 * n)
        idle = lease.idle_cost * lease.days
        self.costs[self.machines] = lease.machine_cost + idle * lease.normal_hours
        self.costs[self.total[-1]] = -idle
        self.costs[overtime] = idle + lease.overtime_cost * lease.days
        # The weight is split between the square's cost and its rows, for the solver's tolerance.
        self.costs[self.miss] = self.scale = math.sqrt(lease.stock_cost) * lease._parts_an_hour
        self.costs[self.change] = lease.change_cost
        on_target = evaluate(lease, [0] * n, np.diff(self.wanted, prepend=0).tolist())
        self.constant = n * lease.period_cost + on_target.costs["stock"]

        low, high = np.zeros(5 * n), np.full(5 * n, np.inf)
        low[self.machines], high[self.machines] = lease.fewest_machines, lease.most_machines
        low[self.total] = least
        self.bounds, self.whole = Bounds(low, high), np.zeros(5 * n)
        self.whole[self.machines], self.whole[self.total] = 1, lease.whole_hours

        for k in range(n):
            hours = {self.total[k]: 1.0} | ({self.total[k - 1]: -1.0} if k else {})
            less = {at: -weight for at, weight in hours.items()}
            self._at_least(0, hours)
            self._at_least(0, less | {self.machines[k]: lease.longest_day})
            self._at_least(0, less | {self.machines[k]: lease.normal_hours, overtime[k]: 1})
            for step in range(-4, 4):
                self._cut_change(k, round(lease.change_offset) + step)
            for offset in (0, *(sign * 2.0**power for sign in (-1, 1) for power in range(-3, 8))):
                self._cut_miss(k, self.wanted[k] + offset)

    def solve(self) -> tuple[list[int], Floats, float]:
        """Its machines and summed hours, and a bound under the true cost."""
        cells = [(r, at, weight) for r, row in enumerate(self.rows) for at, weight in row]
        rows, columns, weights = zip(*cells, strict=True)
        matrix = csr_array((weights, (rows, columns)), shape=(len(self.rows), len(self.costs)))
        found = milp(
            self.costs,
            constraints=LinearConstraint(matrix, lb=list(self.rows.values())),
            integrality=self.whole,
            bounds=self.bounds,
            options={"mip_rel_gap": _GAP / 10, "node_limit": _NODES},
        )
        if found.x is None:
            raise ModelError(
                f"the solver found no plan ({found.message}): "
                "check that the demand, the output and the costs are in like units"
            )
        x = np.where(self.whole, np.rint(found.x), found.x)
        return (
            [int(m) for m in x[self.machines]],
            x[self.total],
            found.mip_dual_bound + self.constant,
        )

    def cut(self, machines: list[int], totals: Floats) -> bool:
        """Make the lines touch the squares at this answer. False if they did already."""
        count = len(self.rows)
        before = [self.lease.initial_machines or 0, *machines]
        for k, total in enumerate(totals):
            self._cut_miss(k, total)
            self._cut_change(k, machines[k] - before[k])
        return len(self.rows) > count

    def _at_least(self, value: float, weights: dict[int, float]) -> None:
        self.rows[tuple(weights.items())] = value

    def _cut_miss(self, k: int, total: float) -> None:
        """A line through the square at two points: whole neighbours, or one point twice."""
        first = math.floor(total) if self.lease.whole_hours else round(total, 6)
        a = first - self.wanted[k]
        b = a + self.lease.whole_hours
        slope = self.scale * (a + b)
        self._at_least(self.scale * a * a - slope * first, {self.miss[k]: 1, self.total[k]: -slope})

    def _cut_change(self, k: int, change: int) -> None:
        a = change - self.lease.change_offset
        slope = 2 * a + 1
        value, row = a * a - slope * change, {self.change[k]: 1.0, self.machines[k]: -slope}
        if k:
            self._at_least(value, row | {self.machines[k - 1]: slope})
        elif self.lease.initial_machines is not None:
            self._at_least(value - slope * self.lease.initial_machines, row)
