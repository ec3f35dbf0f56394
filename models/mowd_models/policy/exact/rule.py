"""Decisions from the tables of the exact MDP."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mowd_models.line import Line
from mowd_models.policy.exact.graph import StateSpace
from mowd_models.policy.exact.mdp import TIE, Solution
from mowd_models.policy.limits import control_limits
from mowd_models.policy.reasons import Action, Situation
from mowd_models.policy.slots import slot_seconds, slots_left, slotted

_RUN, _HOLD, _EITHER, _MAINTAIN = range(4)


class ExactRule:
    """Decides when to maintain, from the solution of the exact decision process.

    It goes through a slot's two rounds, and assumes that each machine that runs makes its part.
    """

    def __init__(self, line: Line, arrays: Mapping[str, NDArray[Any]]) -> None:
        self._space = StateSpace(slotted(line), at_start=True)
        self._slot = slot_seconds(line)
        self._limits = control_limits(line)
        self._actions = arrays["actions"]
        if self._actions.shape != self._space.size:
            raise ValueError("the table is that of another line")

    @classmethod
    def of(cls, line: Line, solution: Solution) -> "ExactRule":
        """Keep the best action of each state."""
        actions = solution.holds.astype(np.int8)
        actions[solution.advantage > -TIE] = _EITHER
        actions[solution.advantage > TIE] = _MAINTAIN
        return cls(line, {"actions": actions})

    def arrays(self) -> dict[str, NDArray[Any]]:
        return {"actions": self._actions}

    def choose(self, now: Situation, free_crews: int) -> dict[int, Action]:
        space, line = self._space, self._space.line
        machines = [line.machines[i] for i in line.order]
        codes = [
            m.states + 1 + slots_left(now.down[i], self._slot)
            if i in now.down and i not in now.waiting
            else now.health[i] - 1
            for i, m in zip(line.order, machines, strict=True)
        ]
        column = space.column(now.levels)
        wishes: dict[int, Action] = {}
        for turn, (i, machine) in enumerate(zip(line.order, machines, strict=True)):
            if codes[turn] == machine.states and i not in now.waiting:
                codes[turn] += 1 + machine.durations[-1]
            if codes[turn] >= machine.states or not machine.degrades:
                continue
            best = self._actions[space.node(turn, codes), column]
            if best == _EITHER:
                # Where nothing is lost either way, work that is due or in idle time is done now.
                idle = space.moves[turn + len(machines), column] < 0 and bool(now.down)
                best = _MAINTAIN if idle or now.health[i] >= self._limits[i] else _RUN
            wishes[i] = "maintain" if best == _MAINTAIN else "run"
            if best == _MAINTAIN and free_crews:
                codes[turn] = machine.states + 1 + machine.durations[codes[turn] - 1]
                free_crews -= 1
        for own, (i, machine) in enumerate(zip(line.order, machines, strict=True)):
            turn = own + len(machines)
            if codes[own] >= machine.states:
                codes[own] -= codes[own] > machine.states
            elif self._actions[space.node(turn, codes), column] == _HOLD:
                wishes[i] = "hold"
            elif space.moves[turn, column] >= 0:
                column = space.moves[turn, column]
        return wishes
