"""The order of batches on one machine, and the place of maintenance (Manavizadeh 2014, section 4).

A batch takes its setup and its items' time, and ages the machine by as much. With H the cumulative
Weibull hazard, a batch that takes the age from a to b meets a Poisson number of failures with mean
H(b) − H(a); or, as in the paper's (10), one failure with chance 1 − exp(H(a) − H(b)). A failure
adds the repair time and leaves the age as it was. Maintenance comes between batches.

The cost is the expected sum of each batch's penalty for the time it is late; of carrying its raw
material, whole until its items start and half while they run; and of repairs and maintenance.
That sum is minimised. The paper's cost over the schedule's length is reported but not minimised, as
a needless stop would lower it.

Up to `EXACT_BATCHES`, branch and bound proves the cheapest schedule. Beyond, iterated local search
starts from the orders by due date, by penalty and by carrying cost. It moves and swaps batches, and
moves, adds and drops maintenance, until nothing saves; then shuffles a few of the best schedule's
batches and descends again, a fixed number of times from a fixed seed.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from mowd_models.line import ModelError
from mowd_models.planning import _schedules as k
from mowd_models.planning._checks import not_negative, positive, share
from mowd_models.planning.laws import LifeDistribution

__all__ = ["Batch", "Schedule", "Upkeep", "best_schedule", "evaluate", "maintained"]

EXACT_BATCHES = 9
MOST_BATCHES = 50
_RESTARTS = 40


@dataclass(frozen=True)
class Batch:
    """A batch of items to schedule. Times are in any one unit, from the schedule's start."""

    name: str
    size: int
    item_time: float
    setup_time: float
    due: float
    penalty: float
    """For the batch and each time unit that it is late."""
    carrying_cost: float = 0.0
    """For one item and one time unit."""

    def __post_init__(self) -> None:
        positive(size=self.size, item_time=self.item_time)
        not_negative(
            setup_time=self.setup_time, penalty=self.penalty, carrying_cost=self.carrying_cost
        )


@dataclass(frozen=True)
class Upkeep:
    """How the machine fails and is maintained."""

    life: LifeDistribution
    repair_time: float
    maintenance_time: float
    age: float = 0.0
    repair_cost: float = 0.0
    maintenance_cost: float = 0.0
    restoration: float = 1.0
    """The share of the age that maintenance takes off."""
    maintenance: Literal["any", "once"] = "any"
    """Wherever it pays, or exactly once, which may be after the last batch."""
    failures: Literal["any", "one_per_batch"] = "any"

    def __post_init__(self) -> None:
        not_negative(**{name: v for name, v in vars(self).items() if isinstance(v, int | float)})
        share(restoration=self.restoration)
        self.life.require_weibull()


@dataclass(frozen=True)
class Schedule:
    """An order of batches, with its maintenance and its expected results.

    The tuples after `maintenance` follow that order.
    """

    order: tuple[int, ...]
    maintenance: tuple[int, ...]
    """The places that maintenance comes before. The number of batches means after the last."""
    completion: tuple[float, ...]
    tardiness: tuple[float, ...]
    penalty_cost: float
    inventory_cost: float
    upkeep_cost: float
    failures: float
    length: float

    @property
    def cost(self) -> float:
        return self.penalty_cost + self.inventory_cost + self.upkeep_cost

    @property
    def cost_rate(self) -> float:
        return self.cost / self.length


def evaluate(
    batches: Sequence[Batch],
    upkeep: Upkeep | None,
    order: Sequence[int],
    maintenance: Sequence[int] = (),
) -> Schedule:
    """Price one schedule. With no `upkeep`, the machine never fails."""
    n = len(batches)
    if sorted(order) != list(range(n)) or not set(maintenance) <= set(range(n + 1)):
        raise ModelError(
            f"the order {list(order)} must hold each of 0 to {n - 1} once, "
            f"and the places of maintenance, {list(maintenance)}, must be from 0 to {n}"
        )
    table, rules, states = _tables(batches, upkeep)
    stops = np.isin(np.arange(n + 1), maintenance)
    k.total(states, 0, np.array(order, dtype=np.int64), stops, table, rules)
    ends = states[1:, k.CLOCK] + states[1:, k.FAILURES] * rules.repair_time
    failures = float(states[-1, k.FAILURES])
    return Schedule(
        order=tuple(order),
        maintenance=tuple(np.flatnonzero(stops).tolist()),
        completion=tuple(ends.tolist()),
        tardiness=tuple(states[1:, k.TARDINESS].tolist()),
        penalty_cost=float(states[1:, k.TARDINESS] @ table[k.PENALTY, list(order)]),
        inventory_cost=float(states[1:, k.INVENTORY].sum()),
        upkeep_cost=failures * rules.repair_cost + int(stops.sum()) * rules.maintenance_cost,
        failures=failures,
        length=float(ends[-1] + stops[-1] * rules.maintenance_time),
    )


def maintained(batches: Sequence[Batch], upkeep: Upkeep | None, order: Sequence[int]) -> Schedule:
    """A given order, with maintenance added, dropped and moved a place while that saves."""
    if upkeep is None:
        return evaluate(batches, None, order)
    places = range(len(batches) + 1)

    def cheapest(choices: list[set[int]]) -> Schedule:
        schedules = (evaluate(batches, upkeep, order, sorted(stops)) for stops in choices)
        return min(schedules, key=lambda schedule: schedule.cost)

    if upkeep.maintenance == "once":
        return cheapest([{at} for at in places])
    stops: set[int] = set()
    while True:
        flips = [{at} for at in places[:-1]] + [{at, at + 1} for at in places[:-2]]
        best = cheapest([stops, *(stops ^ flip for flip in flips)])
        if set(best.maintenance) == stops:
            return best
        stops = set(best.maintenance)


def best_schedule(
    batches: Sequence[Batch], upkeep: Upkeep | None, exact: bool | None = None
) -> Schedule:
    """The cheapest schedule found. By default it is `exact` up to `EXACT_BATCHES`."""
    n = len(batches)
    table, rules, states = _tables(batches, upkeep)
    rank = np.argsort(-table[k.CARRYING] / table[k.TIME], kind="stable")
    table = np.ascontiguousarray(table[:, rank])

    def descended(order: k.Ints, stops: k.Flags) -> tuple[float, k.Ints, k.Flags]:
        return k.descend(states, order, stops, table, rules), order, stops

    keys = table[k.DUE], -table[k.PENALTY] / table[k.TIME], np.arange(n)
    starts = [
        (np.argsort(key, kind="stable"), np.append(np.zeros(n, bool), rules.once)) for key in keys
    ]
    cost, order, stops = min((descended(*start) for start in starts), key=lambda found: found[0])
    random = np.random.default_rng(0)
    for _ in range(_RESTARTS):
        shaken, moved = order.copy(), stops.copy()
        some = random.choice(n, min(n, 5), replace=False)
        shaken[some] = shaken[random.permutation(some)]
        if rules.once:
            random.shuffle(moved)
        elif upkeep is not None:
            moved[some[0]] ^= True
        found = descended(shaken, moved)
        if found[0] < cost * (1 - 1e-12):
            cost, order, stops = found
    if n <= EXACT_BATCHES if exact is None else exact:
        k.enumerate_all(states, order, stops, table, rules, cost)
    places = np.flatnonzero(stops).tolist() if upkeep is not None else []
    return evaluate(batches, upkeep, rank[order].tolist(), places)


def _tables(
    batches: Sequence[Batch], upkeep: Upkeep | None
) -> tuple[k.Floats, k.ScheduleRules, k.Floats]:
    if not 1 <= len(batches) <= MOST_BATCHES:
        raise ModelError(
            f"there are {len(batches)} batches: give 1 to {MOST_BATCHES}, those due soonest"
        )
    work = np.array([b.size * b.item_time for b in batches], dtype=float)
    table = np.array(
        [
            work + [b.setup_time for b in batches],
            [b.due for b in batches],
            [b.penalty for b in batches],
            [b.size * b.carrying_cost for b in batches],
            work,
        ]
    )
    if upkeep is None:
        rules = k.ScheduleRules(1.0, np.inf, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0, False, True)
    else:
        u = upkeep
        oldest = u.age + table[k.TIME].sum()
        if u.life.shape * np.log(oldest / u.life.scale) > np.log(1e6):
            raise ModelError(
                f"a life with a scale of {u.life.scale:g} gives over a million failures by the age "
                f"of {oldest:g}: check that the life and the batches are in the same unit of time"
            )
        rules = k.ScheduleRules(
            shape=float(u.life.shape),
            scale=float(u.life.scale),
            age=float(u.age),
            repair_time=float(u.repair_time),
            repair_cost=float(u.repair_cost),
            maintenance_time=float(u.maintenance_time),
            maintenance_cost=float(u.maintenance_cost),
            kept_age=1.0 - u.restoration,
            one_per_batch=u.failures == "one_per_batch",
            once=u.maintenance == "once",
        )
    states = np.zeros((len(batches) + 1, k.CHANCES + len(batches) + 1))
    states[0, k.AGE], states[0, k.CHANCES] = rules.age, 1.0
    return table, rules, states
