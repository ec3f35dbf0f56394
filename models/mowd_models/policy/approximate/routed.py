"""The scalable policy of a line whose parts take different ways: a rule of cover, tuned.

`routed_simulation` explains the rule and what cover is.

The cover that a machine needs is a fraction of its job, one for each of three bands of states:
below the control limit, at it, and beyond it. Machines that see every part share one set of
fractions, and those on side ways another. The search starts from the control limit, and keeps
whatever makes more parts in simulation.
"""

import math
from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mowd_models.line import Line
from mowd_models.policy.approximate.routed_simulation import (
    CoverPolicy,
    RoutedTables,
    begin_now,
    flows,
    routes_of,
    simulate,
)
from mowd_models.policy.approximate.runs import (
    CHECKING_SEEDS,
    TUNING_SEEDS,
    TunedPolicy,
    rates_of,
    run_length,
)
from mowd_models.policy.approximate.scores import state_arrays, wishes_of
from mowd_models.policy.limits import control_limits
from mowd_models.policy.policy import Rates
from mowd_models.policy.reasons import Action, Situation
from mowd_models.policy.slots import slot_seconds

_AT_LIMIT = (math.inf, 0.0, 0.0)
_EARLY, _DUE, _BEYOND = range(3)
_TRIALS = ((_EARLY, (0.3, 0.6, 1.0)), (_DUE, (0.15, 0.4, 0.7)), (_BEYOND, (0.15,)))
_MAIN_WAY = 0.9
"""A machine that sees less than this share of the busiest one's parts is on a side way."""


class RoutedRule:
    """Decides when to maintain on a routed line, from the cover that each machine needs.

    It uses the same kernel as the simulation.
    """

    def __init__(self, line: Line, arrays: Mapping[str, NDArray[Any]]) -> None:
        self._routes = routes_of(line)
        self._slot = slot_seconds(line)
        self.cover = CoverPolicy(arrays["needs"], arrays["paces"])
        if self.cover.needs.shape != self._routes.layout.success.shape:
            raise ValueError("the needs are those of another line")
        # Load the kernel here, in the background, and not in the first tick.
        self.choose(Situation([0] * len(line.buffers), [1] * len(line.machines), {}), 1)

    def arrays(self) -> dict[str, NDArray[Any]]:
        return self.cover._asdict()

    def choose(self, now: Situation, free_crews: int) -> dict[int, Action]:
        layout = self._routes.layout
        levels, states, left = state_arrays(layout, now, self._slot)
        begun = begin_now(self._routes, self.cover, levels, states, left, free_crews)
        return wishes_of(layout, begun, left)


def threshold_cover(routes: RoutedTables, limits: Mapping[int, int]) -> CoverPolicy:
    """Maintain each machine from its limit on, states being counted from 1."""
    layout = routes.layout
    needs = np.full(layout.success.shape, np.inf)
    for machine, limit in limits.items():
        states = np.arange(limit - 1, layout.states[machine])
        needs[machine, states] = limit - 1 - states
    return CoverPolicy(needs, np.ones(len(layout.buffers)))


def solve_routed(line: Line, crews: int | None) -> TunedPolicy:
    """Choose the fractions, and measure the result on other seeds."""
    routes, limits, slots = routes_of(line), control_limits(line), run_length(line)
    baseline = threshold_cover(routes, limits)
    made, put = flows(routes, baseline, crews, slots, TUNING_SEEDS[0])
    paces = 1 / np.maximum(put, 1 / slots)
    groups = {m: int(made[m] < _MAIN_WAY * made.max()) for m in limits}

    def cover(fractions: tuple[float, ...]) -> CoverPolicy:
        needs = baseline.needs.copy()
        for machine, limit in limits.items():
            for state in range(1, routes.layout.states[machine]):
                band = _DUE + int(np.sign(state + 1 - limit))
                if fraction := fractions[len(_AT_LIMIT) * groups[machine] + band]:
                    needs[machine, state] = fraction * routes.layout.durations[machine, state]
        return CoverPolicy(needs, paces)

    @cache
    def rate(fractions: tuple[float, ...]) -> float:
        return float(simulate(routes, cover(fractions), crews, slots, TUNING_SEEDS).mean())

    best: tuple[float, ...] = _AT_LIMIT * 2
    for group in sorted(set(groups.values())):
        for band, trials in _TRIALS:
            place = len(_AT_LIMIT) * group + band
            best = max([best, *((*best[:place], x, *best[place + 1 :]) for x in trials)], key=rate)
    rule = RoutedRule(line, cover(best)._asdict())
    return TunedPolicy(rule, routed_rates(line, crews, rule.cover))


def routed_rates(line: Line, crews: int | None, cover: CoverPolicy | None = None) -> Rates:
    """The rates of a policy and of the control limit, on seeds that no tuning has seen."""
    routes, slots = routes_of(line), run_length(line) // 2
    baseline = threshold_cover(routes, control_limits(line))
    limit = simulate(routes, baseline, crews, slots, CHECKING_SEEDS)
    own = simulate(routes, cover, crews, slots, CHECKING_SEEDS) if cover else limit
    return rates_of(line, own, limit)
