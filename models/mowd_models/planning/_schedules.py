"""Kernels that price and search schedules. `sequence` has the model.

`batches` has the rows below. `order[k]` is the batch in place k, and `stops[k]` is true if
maintenance comes before place k, the last entry being after all batches.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mowd_models._jit import kernel

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]

TIME, DUE, PENALTY, CARRYING, IN_WORK = range(5)
# A state is these numbers, and then the chance of 0, 1, 2, ... failures so far.
CLOCK, AGE, FAILURES, COST, TARDINESS, INVENTORY, CHANCES = range(7)


class ScheduleRules(NamedTuple):
    """A machine's failure and maintenance rules, as the numbers that the kernels read."""

    shape: float
    scale: float
    age: float
    repair_time: float
    repair_cost: float
    maintenance_time: float
    maintenance_cost: float
    kept_age: float
    one_per_batch: bool
    once: bool


@kernel
def _poisson_excess(mean: float, over: float) -> float:
    """E[max(N − over, 0)], summed over the thin tail, on whichever side of `over` that lies."""
    if over <= 0 or mean == 0:
        return max(mean - over, 0.0)
    upper = over >= mean
    n = np.floor(over) + (1.0 if upper else 0.0)
    chance = math.exp(n * math.log(mean) - mean - math.lgamma(n + 1))
    total = 0.0 if upper else mean - over
    while chance > 1e-16:
        total += chance * abs(n - over)
        chance *= mean / (n + 1) if upper else n / mean
        n += 1 if upper else -1
    return total


@kernel
def extend(
    states: Floats, place: int, batches: Floats, b: int, stop: bool, rules: ScheduleRules
) -> None:
    """Set `states[place + 1]` by running batch `b`, after maintenance if `stop`."""
    old, new = states[place], states[place + 1]
    age = old[AGE] * rules.kept_age if stop else old[AGE]
    new[AGE] = age + batches[TIME, b]
    new[CLOCK] = old[CLOCK] + batches[TIME, b] + stop * rules.maintenance_time
    fails = (new[AGE] / rules.scale) ** rules.shape - (age / rules.scale) ** rules.shape
    slack = batches[DUE, b] - new[CLOCK]
    if rules.one_per_batch:
        fails = -math.expm1(-fails)
        late, fewer = 0.0, 0.0
        for q in range(place + 2):
            same = old[CHANCES + q] if q <= place else 0.0
            new[CHANCES + q] = same * (1 - fails) + fewer * fails
            late += new[CHANCES + q] * max(q * rules.repair_time - slack, 0.0)
            fewer = same
    elif rules.repair_time > 0:
        late = rules.repair_time * _poisson_excess(old[FAILURES] + fails, slack / rules.repair_time)
    else:
        late = max(-slack, 0.0)
    new[FAILURES] = old[FAILURES] + fails
    carried = new[CLOCK] - batches[IN_WORK, b] / 2 + (old[FAILURES] + fails / 2) * rules.repair_time
    new[TARDINESS], new[INVENTORY] = late, carried * batches[CARRYING, b]
    upkeep = fails * rules.repair_cost + stop * rules.maintenance_cost
    new[COST] = old[COST] + late * batches[PENALTY, b] + new[INVENTORY] + upkeep


@kernel
def total(
    states: Floats, start: int, order: Ints, stops: Flags, batches: Floats, rules: ScheduleRules
) -> float:
    """The cost of a schedule, given its states up to place `start`. Fills in the rest."""
    for place in range(start, len(order)):
        extend(states, place, batches, order[place], stops[place], rules)
    return float(states[-1, COST] + stops[-1] * rules.maintenance_cost)


@kernel
def enumerate_all(
    states: Floats, order: Ints, stops: Flags, batches: Floats, rules: ScheduleRules, best: float
) -> None:
    """Overwrite the schedule, which costs `best`, with the cheapest of all, by branch and bound.

    The batches must be numbered by falling carrying cost over time. That order is the cheapest to
    carry, and no batch can end sooner than by going next: together they bound the cost to come.
    """
    n = len(order)
    choice, used = np.full(n, -1), np.zeros(n, np.bool_)
    place, maintained = 0, 0
    while place >= 0:
        if choice[place] >= 0:
            used[choice[place] // 2] = False
            maintained -= choice[place] % 2
        at = choice[place] + 1
        while at < 2 * n and (used[at // 2] or (at % 2 == 1 and rules.once and maintained > 0)):
            at += 1
        if at == 2 * n:
            choice[place] = -1
            place -= 1
            continue
        choice[place], used[at // 2] = at, True
        maintained += at % 2
        extend(states, place, batches, at // 2, at % 2 == 1, rules)
        owed = rules.once and maintained == 0
        bound = states[place + 1, COST] + owed * rules.maintenance_cost
        now = end = states[place + 1, CLOCK] + states[place + 1, FAILURES] * rules.repair_time
        for b in range(n):
            if not used[b]:
                end += batches[TIME, b]
                bound += batches[CARRYING, b] * (end - batches[IN_WORK, b] / 2)
                bound += batches[PENALTY, b] * max(now + batches[TIME, b] - batches[DUE, b], 0.0)
        if bound < best * (1 - 1e-12):
            if place < n - 1:
                place += 1
                continue
            best, stops[n] = bound, owed
            for k in range(n):
                order[k], stops[k] = choice[k] // 2, choice[k] % 2 == 1


@kernel
def _move(order: Ints, stops: Flags, kind: int, i: int, j: int) -> None:
    """Move the batch in place i to j, swap two batches, swap two stops, or turn one on or off."""
    if kind == 0:
        step = 1 if j > i else -1
        for k in range(i, j, step):
            order[k], order[k + step] = order[k + step], order[k]
    elif kind == 1:
        order[i], order[j] = order[j], order[i]
    elif kind == 2:
        stops[i], stops[j] = stops[j], stops[i]
    else:
        stops[i] = not stops[i]


@kernel
def descend(
    states: Floats, order: Ints, stops: Flags, batches: Floats, rules: ScheduleRules
) -> float:
    """Take every move that saves something, until none does. Returns the cost."""
    n = len(order)
    valid = n - n  # A literal 0 would make numba compile `total` a second time.
    best, improved = total(states, valid, order, stops, batches, rules), True
    while improved:
        improved = False
        for kind in range(3 if rules.once else 4):
            places = n + 1 if kind == 2 else n
            for i in range(places):
                for j in range(places):
                    if kind == 2:
                        useful = stops[i] and not stops[j]
                    else:
                        useful = i == j if kind == 3 else i != j if kind == 0 else j > i + 1
                    if not useful:
                        continue
                    _move(order, stops, kind, i, j)
                    cost = total(states, min(valid, i, j), order, stops, batches, rules)
                    valid = min(i, j)
                    if cost < best * (1 - 1e-12):
                        best, improved = cost, True
                    else:
                        _move(order, stops, kind, j, i)
    return best
