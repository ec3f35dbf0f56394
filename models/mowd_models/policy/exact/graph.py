"""The states of a slotted line's decision process, without those in which nothing is decided.

A *step* is one machine's turn, so a slot has as many steps as the line has machines. A *node* is a
step together with every machine's code, where the machine whose turn it is can work. The turns of
stopped machines only count down, so an edge skips them and records how many steps it took. Buffer
levels are kept apart, as the columns of a table that has a row for each node.

In the thesis a machine decides at its turn, and so knows whether those before it made a part in
this very slot. Advice cannot know that. With `at_start`, a slot has two rounds of steps: in the
first each machine decides on maintenance, and in the second it works.

With D working states, a machine's code is its state (0 to D − 1), D for a breakdown that no crew
has begun on, or D + 1 + r while it is stopped for r more turns.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from mowd_models._jit import kernel
from mowd_models.policy.slots import Ints, SlottedLine

STAY, WEAR, MAINTAIN = range(3)
"""The edges out of a node."""


@dataclass(frozen=True)
class StateSpace:
    """Numbers the nodes and the buffer levels of a line's decision process.

    Its arrays are indexed by turn, not by machine.
    """

    line: SlottedLine
    at_start: bool = False

    @property
    def actors(self) -> tuple[int, ...]:
        """The machine of each turn."""
        return self.line.order * (1 + self.at_start)

    @cached_property
    def shapes(self) -> list[list[int]]:
        """For each turn, how many codes each machine can have in its nodes."""
        machines = [self.line.machines[i] for i in self.line.order]
        # Any machine can be reported down for as long as the longest job that could hide in it.
        longest = [max(*m.durations, self.line.longest_job) + self.at_start for m in machines]
        codes = [m.states + 1 + most for m, most in zip(machines, longest, strict=True)]
        shapes = [[*codes[:k], m.states, *codes[k + 1 :]] for k, m in enumerate(machines)]
        return shapes * (1 + self.at_start)

    @cached_property
    def starts(self) -> list[int]:
        """The first node of each turn, and last the number of nodes."""
        starts = [0]
        for shape in self.shapes:
            starts.append(starts[-1] + math.prod(shape))
        return starts

    @cached_property
    def level_shape(self) -> tuple[int, ...]:
        """How many levels each buffer has."""
        return tuple(capacity + 1 for _, _, capacity in self.line.buffers)

    @property
    def size(self) -> tuple[int, int]:
        """The numbers of nodes and of columns."""
        return self.starts[-1], math.prod(self.level_shape)

    @cached_property
    def moves(self) -> Ints:
        """For each turn and column, the column after a part; −1 if none can be made."""
        columns = self.size[1]
        levels = np.indices(self.level_shape).reshape(-1, columns)
        moves = np.tile(np.arange(columns), (len(self.line.order), 1))
        for turn, machine in enumerate(self.line.order):
            idle = np.zeros(columns, dtype=bool)
            for b, (source, target, capacity) in enumerate(self.line.buffers):
                change = (source == machine) - (target == machine)
                idle |= (levels[b] + change < 0) | (levels[b] + change > capacity)
                moves[turn] += change * math.prod(self.level_shape[b + 1 :])
            moves[turn, idle] = -1
        return np.vstack([np.full_like(moves, -1), moves]) if self.at_start else moves


@dataclass(frozen=True)
class Graph:
    """The moves between the nodes of a decision process.

    It also holds the order of nodes in which values spread fastest.
    """

    turns: NDArray[np.int32]
    states: NDArray[np.int32]
    """The state of the machine whose turn it is."""
    targets: NDArray[np.int32]
    """By node and edge; −1 where maintenance is not allowed."""
    steps: NDArray[np.int32]
    running: Ints
    """Nodes with no machine stopped: a row for each set of states, the most worn first."""
    stopped: Ints
    """The other nodes, those whose stops end soonest first."""


def build_graph(space: StateSpace, crews: int | None, limits: Mapping[int, int] | None) -> Graph:
    """With `limits` (states counted from 1), maintenance is allowed only from the limit on.

    Breakdowns get a crew first; with `limits`, then the machines furthest beyond theirs.
    """
    line = space.line
    count = len(line.order)
    machines = [line.machines[i] for i in line.order]
    durations = np.zeros((count, max(m.states for m in machines)), dtype=np.int64)
    for turn, machine in enumerate(machines):
        durations[turn, : machine.states] = machine.durations
    nodes = space.size[0]
    turns, states, waits = np.empty((3, nodes), dtype=np.int32)
    targets, steps = np.full((2, nodes, 3), -1, dtype=np.int32)
    _link(
        np.array(space.shapes),
        np.array(space.starts),
        durations,
        np.array([m.degrades for m in machines]),
        np.array([(limits or {}).get(i, 2) - 1 for i in line.order]),
        limits is not None,
        count if crews is None else crews,
        turns,
        states,
        waits,
        targets,
        steps,
    )
    order = np.argsort(waits, kind="stable")
    running = np.count_nonzero(waits == 0)
    blocks = np.ascontiguousarray(order[:running].reshape(len(space.actors), -1).T[::-1, ::-1])
    return Graph(turns, states, targets, steps, blocks, order[running:])


@kernel
def _link(
    shapes: Ints,
    starts: Ints,
    durations: Ints,
    degrades: NDArray[np.bool_],
    earliest: Ints,
    worst_first: bool,
    crews: int,
    turns: NDArray[np.int32],
    states: NDArray[np.int32],
    waits: NDArray[np.int32],
    targets: NDArray[np.int32],
    steps: NDArray[np.int32],
) -> None:
    total, count = shapes.shape
    first_work = total - count  # Turns from here on work, and those before `count` decide.
    here = np.empty(count, np.int64)
    codes = np.empty(count, np.int64)
    for turn in range(total):
        own = turn % count
        for node in range(starts[turn], starts[turn + 1]):
            rest = node - starts[turn]
            wait = busy = 0
            for k in range(count - 1, -1, -1):
                rest, here[k] = divmod(rest, shapes[turn, k])
                broken = shapes[k, k]
                if here[k] >= broken:
                    left = here[k] - broken - 1 if here[k] > broken else durations[k, broken - 1]
                    acted = k + (first_work if here[k] > broken else 0) < turn
                    wait = max(wait, (left + acted + 1) * total - turn)
                    busy += degrades[k] and here[k] > broken
            turns[node], states[node], waits[node] = turn, here[own], wait
            ahead = 0  # Those still to decide whose claim to a crew comes first.
            for k in range(own + 1, count):
                if degrades[k] and here[k] <= shapes[k, k]:
                    worse = here[k] - earliest[k] > here[own] - earliest[own]
                    ahead += here[k] == shapes[k, k] or (worst_first and worse)
            allowed = turn < count and here[own] >= earliest[own] and busy + ahead < crews
            for edge in range(3 if allowed else 2):
                for k in range(count):
                    codes[k] = here[k]
                working = busy + (edge == MAINTAIN)
                if edge == WEAR:
                    codes[own] += 1
                elif edge == MAINTAIN:
                    codes[own] = shapes[own, own] + durations[own, here[own] - 1]
                    codes[own] += turn < first_work
                step, taken = turn, 0
                while True:
                    step, taken = step + 1, taken + 1
                    if step == total:  # A crew that has finished is free from the next slot on.
                        step = 0
                        for j in range(count):
                            if codes[j] == shapes[j, j] + 1:
                                codes[j] = 0
                                working -= degrades[j]
                    k = step if step < count else step - count
                    broken = shapes[k, k]
                    if codes[k] < broken:
                        break
                    if codes[k] == broken and step < count and (working < crews or not degrades[k]):
                        codes[k] += 1 + durations[k, broken - 1]
                        working += degrades[k]
                    if codes[k] > broken + 1 and step >= first_work:
                        codes[k] -= 1
                index = 0
                for j in range(count):
                    index = index * shapes[step, j] + codes[j]
                targets[node, edge], steps[node, edge] = starts[step] + index, taken
