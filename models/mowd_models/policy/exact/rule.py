"""Decisions from the tables of the exact MDP."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mowd_models._jit import inlined, lean_kernel
from mowd_models.line import Line
from mowd_models.policy.exact.graph import StateSpace
from mowd_models.policy.exact.mdp import TIE, Solution
from mowd_models.policy.limits import control_limits
from mowd_models.policy.reasons import Action, Situation
from mowd_models.policy.slots import Floats, Ints, slot_seconds, slotted

RUN, HOLD, _EITHER, MAINTAIN, _NO_CHOICE = range(5)

_ACTIONS: dict[int, Action] = {RUN: "run", HOLD: "hold", MAINTAIN: "maintain"}
_MACHINE, _STATES, _LIMIT, _DURATIONS = range(4)


class ExactTables(NamedTuple):
    """The solved actions, and how to find a state among them."""

    actions: NDArray[np.int8]
    turns: Ints
    """A row for each turn: its machine, that one's working states, its limit, and its jobs."""
    shapes: Ints
    starts: Ints
    moves: Ints
    level_shape: Ints
    slots: float
    """The slots in one unit of the times that are given."""


def no_exact_tables() -> ExactTables:
    """Tables without actions, which have the types of real ones."""
    rows, row = np.zeros((0, 0), np.int64), np.zeros(0, np.int64)
    return ExactTables(np.zeros((0, 0), np.int8), rows, rows, row, rows, row, 1.0)


class ExactRule:
    """Decides when to maintain, from the solution of the exact decision process.

    It goes through a slot's two rounds, and assumes that each machine that runs makes its part.
    """

    def __init__(self, line: Line, arrays: Mapping[str, NDArray[Any]]) -> None:
        model, limits = slotted(line), control_limits(line)
        space = StateSpace(model, at_start=True)
        if arrays["actions"].shape != space.size:
            raise ValueError("the table is that of another line")
        width = _DURATIONS + max(m.states for m in model.machines)
        turns = np.zeros((len(model.order), width), dtype=np.int64)
        for turn, i in enumerate(model.order):
            row = i, model.machines[i].states, limits.get(i, 0), *model.machines[i].durations
            turns[turn, : len(row)] = row
        self.tables = ExactTables(
            arrays["actions"],
            turns,
            np.array(space.shapes),
            np.array(space.starts),
            space.moves,
            np.array(space.level_shape, dtype=np.int64),
            1 / slot_seconds(line),
        )
        self._line, self._queue = line, [i for i in model.order if i in limits]
        # Load the kernel here, in the background, and not in the first tick.
        self.choose(Situation([0] * len(line.buffers), [1] * len(line.machines), {}), 1)

    @classmethod
    def of(cls, line: Line, solution: Solution) -> "ExactRule":
        """Keep the best action of each state."""
        actions = solution.holds.astype(np.int8)
        actions[solution.advantage > -TIE] = _EITHER
        actions[solution.advantage > TIE] = MAINTAIN
        return cls(line, {"actions": actions})

    def arrays(self) -> dict[str, NDArray[Any]]:
        return {"actions": self.tables.actions}

    def urgency(self, machine: int, now: Situation) -> float:
        return 0.0

    def choose(self, now: Situation, free_crews: int) -> dict[int, Action]:
        states = np.array(now.health, dtype=np.int64) - 1
        left, (codes, wishes) = np.zeros(len(states)), np.zeros((2, len(states)), np.int64)
        for i in self._queue:
            machine = self._line.machines[i]
            assert machine.degradation
            if states[i] == len(machine.degradation.failure):
                left[i] = machine.degradation.maintenance_cycles[-1] * machine.cycle_time
        for i, seconds in now.down.items():
            left[i] = min(max(seconds, 1e-3), 1e12)
        left[list(now.waiting)] = 0.0
        levels = np.array(now.levels, dtype=np.int64)
        choose_exactly(self.tables, levels, states, left, free_crews, codes, wishes)
        choices = (i for i in self._queue if wishes[i] != _NO_CHOICE and i not in now.called)
        return {i: _ACTIONS[wishes[i]] for i in choices}


@inlined
def _action(tables: ExactTables, turn: int, codes: Ints, column: int) -> int:
    """A stop longer than the table knows counts as the longest that it knows."""
    node = 0
    for k in range(len(codes)):
        node = node * tables.shapes[turn, k] + min(codes[k], tables.shapes[turn, k] - 1)
    return int(tables.actions[tables.starts[turn] + node, column])


@lean_kernel
def choose_exactly(
    tables: ExactTables,
    levels: Ints,
    states: Ints,
    left: Floats,
    free: int,
    codes: Ints,
    wishes: Ints,
) -> None:
    """Set each machine's wish. `left` is 0 for a machine that runs, or that waits for a crew."""
    turns, moves, count = tables.turns, tables.moves, len(states)
    column, stopped = 0, False
    for b in range(len(levels)):
        column = column * tables.level_shape[b] + levels[b]
    for turn in range(count):
        i = turns[turn, _MACHINE]
        codes[turn], wishes[i] = states[i], _NO_CHOICE
        if left[i] > 0:
            codes[turn] = turns[turn, _STATES] + 1 + max(1, round(left[i] * tables.slots))
            stopped = True
    for turn in range(count):
        i, worst, limit = turns[turn, _MACHINE], turns[turn, _STATES], turns[turn, _LIMIT]
        if codes[turn] >= worst or not limit:
            continue
        best = _action(tables, turn, codes, column)
        if best == _EITHER:
            # Where nothing is lost either way, work that is due or in idle time is done now.
            idle = stopped and moves[turn + count, column] < 0
            best = MAINTAIN if idle or states[i] + 1 >= limit else RUN
        wishes[i] = MAINTAIN if best == MAINTAIN else RUN
        if best == MAINTAIN and free:
            codes[turn] = worst + 1 + turns[turn, _DURATIONS + codes[turn] - 1]
            free -= 1
    for turn in range(count):
        worst = turns[turn, _STATES]
        if codes[turn] >= worst:
            codes[turn] -= codes[turn] > worst
        elif _action(tables, turn + count, codes, column) == HOLD:
            wishes[turns[turn, _MACHINE]] = HOLD
        elif moves[turn + count, column] >= 0:
            column = moves[turn + count, column]
