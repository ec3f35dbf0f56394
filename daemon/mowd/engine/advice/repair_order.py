"""The order of repairs that loses the fewest parts, when there are more repairs than teams.

A team that comes free takes the next repair in the order. So an order says when each machine is
back, and the forecast prices that, with the same random draws for every order. All orders of up to
five repairs are tried. Of more, one repair at a time is moved for as long as that saves parts.
"""

import heapq
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import permutations

from mowd.engine.state.model_input import ModelInput
from mowd_models.forecast import Jammed, Outage, Outlook

_SCENARIOS = 32
_MOST_RUNS = 120
_MACHINE_RUNS = 4000
"""A run's work grows with the line, so a long line tries fewer orders."""
_WORTH_CHANGING = 0.25
"""Parts. An order is kept unless another saves more, so that it does not flicker."""


def starts(
    order: Sequence[int], lengths: Mapping[int, float], teams: Sequence[float]
) -> dict[int, float]:
    """When each repair begins, if `teams` come free at these times."""
    free, found = sorted(teams), {}
    for m in order:
        found[m] = heapq.heapreplace(free, free[0] + lengths[m])
    return found


def best_order(
    model_input: ModelInput, lengths: Mapping[int, float], teams: Sequence[float]
) -> list[int]:
    """The machines of `lengths`, in the best order. If none is better, in the order given."""
    given = list(lengths)
    if len(given) < 2 or sum(free <= 0 for free in teams) >= len(given):
        return given
    others = {m: down for m, down in model_input.state.down.items() if m not in lengths}
    state, horizon = replace(model_input.state, down=others), model_input.config.active.horizon
    with suppress(Jammed):
        outlook = Outlook(model_input.sampler, state, horizon, scenarios=_SCENARIOS)
        runs = min(_MOST_RUNS, _MACHINE_RUNS / len(model_input.line.machines))
        runs = max(2, min(runs, model_input.spare_runs))
        return _Search(outlook, lengths, teams, runs).run(given)
    return given


def for_wear(model_input: ModelInput) -> list[int]:
    """The order in which stopped machines, and those that wear has broken down, get a crew."""
    down, people = model_input.state.down, model_input.config.crew_count
    lengths = {
        m: spec.degradation.maintenance_cycles[-1] * spec.cycle_time
        for m, spec in enumerate(model_input.line.machines)
        if spec.degradation
        and m not in down
        and (model_input.live.health_of(m) or 1) > len(spec.degradation.failure)
    }
    if people is None:
        return []
    # A repair that waits is back after the one that it waits for.
    queued = any(crew.per_repair for crew in model_input.config.crew)
    stopped = sorted(down, key=lambda m: down[m].expected) if queued else []
    return [*stopped, *best_order(model_input, lengths, [0.0] * min(people, len(lengths)))]


class _Search:
    def __init__(
        self, outlook: Outlook, lengths: Mapping[int, float], teams: Sequence[float], runs: float
    ) -> None:
        self._outlook, self._lengths, self._teams, self._runs = outlook, lengths, teams, runs
        self._losses: dict[tuple[Outage, ...], float] = {}

    def run(self, given: list[int]) -> list[int]:
        kept = self._loss(given)
        if math.factorial(len(given)) <= self._runs:
            best = list(min(permutations(given), key=self._loss))
        else:
            best = self._improved(min(given, sorted(given, key=self._haste), key=self._loss))
        return best if self._loss(best) < kept - _WORTH_CHANGING else given

    def _haste(self, m: int) -> float:
        """Smith's rule: short repairs of machines that the line soon misses come first."""
        return self._lengths[m] * (1 + float(self._outlook.slack[m].mean()))

    def _improved(self, order: list[int]) -> list[int]:
        while better := next((o for o in _moves(order) if self._loss(o) < self._loss(order)), None):
            order = better
        return order

    def _loss(self, order: Sequence[int]) -> float:
        """Infinite for an order that there is no time to try."""
        begins = starts(order, self._lengths, self._teams)
        stops = tuple(Outage(m, 0.0, begins[m] + self._lengths[m]) for m in sorted(begins))
        if stops not in self._losses:
            if len(self._losses) >= self._runs:
                return math.inf
            self._losses[stops] = self._outlook.cost(stops)
        return self._losses[stops]


def _moves(order: list[int]) -> Iterator[list[int]]:
    """Each order with one repair in another place. Moves to the front come first."""
    for to in range(len(order)):
        for n, m in enumerate(order):
            if n != to:
                rest = order[:n] + order[n + 1 :]
                yield [*rest[:to], m, *rest[to:]]
