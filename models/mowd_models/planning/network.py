"""The chance to meet demand within a maintenance budget (Chang 2016).

Stations in a row have independent random capacities xᵢ. Restoring one to its full capacity Mᵢ
costs cᵢ (Mᵢ − xᵢ). With wᵢ the workload that demand, scrap and rework put on station i,

    reliability = P(xᵢ ≥ wᵢ for every i, and Σ cᵢ (Mᵢ − xᵢ) ≤ budget)

The paper lists the minimal vectors of that event and takes the chance of their union. Their number
grows exponentially, so here the distribution of the cost is built station by station instead, for
each half of the line, and the halves are joined. That is exact, with costs kept as whole
millionths. A pass back through each half gives the reliability with any one station at its best.

Where the costs of a half add up in too many ways, they are rounded to a grid: up for a reliability
that is not too high, and down for one that is not too low. The answer then states the difference.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from mowd_models.line import ModelError
from mowd_models.planning._checks import not_negative, positive, share

__all__ = ["Assessment", "Network", "Station", "assess", "minimal_vectors", "reliability_by_budget"]

_GRAIN = 1e6
_MOST_COSTS = 1_000_000
_GRID = 100_000
_MOST_STEPS = 500_000

# Distinct costs in rising order, and the chance of each.
_Costs = tuple[NDArray[np.int64], NDArray[np.float64]]


class _TooManyCosts(Exception):
    """Raised when there are too many different costs to list."""

    pass


@dataclass(frozen=True)
class Station:
    """One station of a network: its possible capacities, its cost to restore, and its rework."""

    name: str
    capacities: tuple[float, ...]
    """The capacities that it can have, in rising order."""
    probabilities: tuple[float, ...]
    unit_cost: float
    """The cost to restore one unit of capacity."""
    success_rate: float = 1.0
    rework_from: int | None = None
    """The station at which its defects start again. A part is reworked once at most."""

    def __post_init__(self) -> None:
        not_negative(unit_cost=self.unit_cost)
        share(success_rate=self.success_rate)
        if self.success_rate == 0:
            raise ModelError(f"station {self.name} has a success_rate of 0: no part would pass it")
        if len(self.capacities) != len(self.probabilities):
            raise ModelError(
                f"station {self.name} has {len(self.capacities)} capacities and "
                f"{len(self.probabilities)} probabilities: give one probability for each capacity"
            )
        if abs(sum(self.probabilities) - 1) > 1e-6 or min(self.probabilities) < 0:
            raise ModelError(
                f"the probabilities of station {self.name} add up to "
                f"{sum(self.probabilities):.7g}: they must add up to 1, and none be negative"
            )
        if self.capacities[0] < 0 or (np.diff(self.capacities) <= 0).any():
            raise ModelError(
                f"the capacities of station {self.name} are {list(self.capacities)}: "
                "list them in rising order, each once, from 0 or more"
            )


@dataclass(frozen=True)
class Network:
    """Stations in a row, and the demand that they must meet."""

    stations: tuple[Station, ...]
    demand: float
    """Good parts a time unit."""

    def __post_init__(self) -> None:
        positive(demand=self.demand, stations=len(self.stations))
        for at, station in enumerate(self.stations):
            if station.rework_from is not None and not 0 <= station.rework_from <= at:
                raise ModelError(
                    f"station {station.name} sends its defects forward: "
                    "rework_from must be the station itself or one before it"
                )
        for station, workload in zip(self.stations, self.workloads, strict=True):
            if not _carries(station.capacities[-1], workload):
                raise ModelError(
                    f"a demand of {self.demand:g} puts a workload of {workload:.6g} on station "
                    f"{station.name}, whose full capacity is {station.capacities[-1]:g}: "
                    "lower the demand or add capacity"
                )

    @property
    def raw_material(self) -> float:
        """The parts a time unit that must be started."""
        return self.demand / self._flows()[-1]

    @property
    def workloads(self) -> tuple[float, ...]:
        """The parts a time unit that each station must handle."""
        *flows, good = self._flows()
        return tuple(flow * self.demand / good for flow in flows)

    def _flows(self) -> list[float]:
        """For one part started: the flow into each station, and last the good output."""
        first_pass = np.cumprod([1.0, *(s.success_rate for s in self.stations)])
        flows = first_pass.copy()
        for at, station in enumerate(self.stations):
            if (back := station.rework_from) is not None:
                defects = first_pass[at] - first_pass[at + 1]
                flows[back:] += defects * first_pass[back:] / first_pass[back]
        return [float(flow) for flow in flows]


@dataclass(frozen=True)
class Assessment:
    """The probability that a network meets demand within a budget, and what would raise it."""

    reliability: float
    gains: tuple[float, ...]
    """For each station, the rise in reliability if it always had its full capacity."""
    least_capacities: tuple[float, ...]
    """The minimal vector that meets demand, budget aside."""
    sufficient_budget: float
    """The cost to restore that vector. A larger budget adds nothing."""
    unlimited_reliability: float
    """With that budget."""
    error: float
    """0 if the reliability is exact, and else the most by which it is too low."""


def assess(network: Network, budget: float) -> Assessment:
    """The reliability, and how much each station could add to it."""
    choices = _choices(network)
    limit, error = _limit(choices, budget), 0.0
    try:
        reliability, gains = _with_gains(choices, limit)
    except _TooManyCosts:
        reliability, gains = _with_gains(_rounded(choices, limit, up=True), limit)
        error = _within(_rounded(choices, limit, up=False), [limit])[0] - reliability
    return Assessment(
        reliability,
        tuple(gains),
        tuple(s.capacities[-len(c)] for s, (c, _) in zip(network.stations, choices, strict=True)),
        sum(int(costs[-1]) for costs, _ in choices) / _GRAIN,
        float(np.prod([chances.sum() for _, chances in choices])),
        max(error, 0.0),
    )


def reliability_by_budget(network: Network, budgets: Sequence[float]) -> list[float]:
    """For a curve: costs that add up in too many ways are rounded up, with no word of the error."""
    choices = _choices(network)
    limits = [_limit(choices, budget) for budget in budgets]
    try:
        return _within(choices, limits)
    except _TooManyCosts:
        return _within(_rounded(choices, max(limits), up=True), limits)


def minimal_vectors(
    network: Network, budget: float, most: int = 100
) -> tuple[list[tuple[float, ...]], bool]:
    """Up to `most` minimal capacity vectors within the budget, and whether those are all.

    A vector is minimal if any station one step lower would miss the demand or break the budget.
    """
    choices = _choices(network)
    limit = _limit(choices, budget)
    costs = [[int(c) for c in levels] for levels, _ in choices]
    # With the most costly steps first, equal steps within each station leave no dead ends.
    order = sorted(range(len(costs)), key=lambda i: -costs[i][min(1, len(costs[i]) - 1)])
    rest = [sum(costs[i][-1] for i in order[at:]) for at in range(len(order) + 1)]
    stack: list[tuple[tuple[int, ...], int, int]] = [((), limit, limit + 1)]

    def search() -> Iterator[tuple[float, ...]]:
        for _ in range(_MOST_STEPS):
            if not stack:
                return
            drops, left, cheapest_step = stack.pop()
            if len(drops) == len(order):
                drop_of = dict(zip(order, drops, strict=True))
                yield tuple(s.capacities[-1 - drop_of[i]] for i, s in enumerate(network.stations))
                continue
            levels = costs[order[len(drops)]]
            for drop, cost in enumerate(levels):
                step = min([cheapest_step, *(c - cost for c in levels[drop + 1 : drop + 2])])
                if cost <= left and max(left - cost - rest[len(drops) + 1], 0) < step:
                    stack.append(((*drops, drop), left - cost, step))

    found = list(islice(search(), most + 1))
    return sorted(found[:most], reverse=True), len(found) <= most and not stack


def _carries(capacity: float, workload: float) -> bool:
    return capacity >= workload * (1 - 1e-12)


def _choices(network: Network) -> list[_Costs]:
    """For each station, the cost and chance of each capacity that carries its workload."""
    full_cost = sum(s.unit_cost * s.capacities[-1] for s in network.stations)
    if full_cost > 1e12:
        raise ModelError(f"restoring every station costs {full_cost:g}: use a larger unit of money")
    choices = []
    for s, workload in zip(network.stations, network.workloads, strict=True):
        kept = [at for at, x in enumerate(s.capacities) if _carries(x, workload)][::-1]
        costs = s.unit_cost * (s.capacities[-1] - np.array(s.capacities)[kept])
        choices.append((np.rint(costs * _GRAIN).astype(np.int64), np.array(s.probabilities)[kept]))
    return choices


def _limit(choices: list[_Costs], budget: float) -> int:
    """The budget, with room for each cost's rounding to a millionth."""
    not_negative(budget=budget)
    return min(
        round(budget * _GRAIN) + len(choices) // 2, sum(int(costs[-1]) for costs, _ in choices)
    )


def _rounded(choices: list[_Costs], limit: int, up: bool) -> list[_Costs]:
    step, sign = limit // _GRID + 1, -1 if up else 1
    return [(sign * (sign * costs // step) * step, chances) for costs, chances in choices]


def _within(choices: list[_Costs], limits: list[int]) -> list[float]:
    """The chance that the stations' cost is within each limit."""
    middle = len(choices) // 2
    spent, chance = _running_sums(choices[:middle], max(limits))[-1]
    rest = _running_sums(choices[middle:], max(limits))[-1]
    return [float(chance @ _at_most(rest, limit - spent)) for limit in limits]


def _with_gains(choices: list[_Costs], limit: int) -> tuple[float, list[float]]:
    halves = choices[: len(choices) // 2], choices[len(choices) // 2 :]
    sums = [_running_sums(half, limit) for half in halves]
    reliability = float(sums[0][-1][1] @ _at_most(sums[1][-1], limit - sums[0][-1][0]))
    gains: list[float] = []
    for half, own, other in zip(halves, sums, reversed(sums), strict=True):
        # `success` is the chance to stay within budget, from each cost spent so far.
        success = _at_most(other[-1], limit - own[-1][0])
        found = []
        for at in reversed(range(len(half))):
            (spent, chance), after = own[at], own[at + 1][0]
            padded = np.append(success, 0.0)
            by_level = np.array([padded[np.searchsorted(after, spent + c)] for c in half[at][0]])
            found.append(max(float(chance @ by_level[0]) - reliability, 0.0))
            success = half[at][1] @ by_level
        gains += reversed(found)
    return reliability, gains


def _running_sums(choices: list[_Costs], limit: int) -> list[_Costs]:
    """The cost of none, one, two, ... of the stations, where it is within the limit."""
    sums: list[_Costs] = [(np.zeros(1, dtype=np.int64), np.ones(1))]
    for costs, chances in choices:
        spent = np.add.outer(costs, sums[-1][0]).ravel()
        # Each level's run is in order already, and a stable sort only merges them.
        order = np.flatnonzero(spent <= limit)
        order = order[np.argsort(spent[order], kind="stable")]
        spent = spent[order]
        firsts = np.flatnonzero(np.diff(spent, prepend=-1))
        if len(firsts) > _MOST_COSTS:
            raise _TooManyCosts
        weights = np.outer(chances, sums[-1][1]).ravel()[order]
        sums.append((spent[firsts], np.add.reduceat(weights, firsts)))
    return sums


def _at_most(costs: _Costs, limits: NDArray[np.int64]) -> NDArray[np.float64]:
    return np.append(0.0, np.cumsum(costs[1]))[np.searchsorted(costs[0], limits, side="right")]
