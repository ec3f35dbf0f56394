"""Each degrading machine with two of its neighbours, solved exactly as a line of its own.

What is kept of each solution is the *advantage*: the parts that the three gain if the middle one
begins maintenance now. A machine with one neighbour has a neighbourhood of two, and one with more
than two has several neighbourhoods, each with the next pair of them. Equal neighbourhoods are
solved once.

To bound the work, a neighbourhood counts parts and slots in batches where it must. A buffer far
longer than any job loses its middle levels, and a neighbour's far longer repair is cut short:
neither can change the decision much.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from mowd_models.policy.exact.graph import StateSpace
from mowd_models.policy.exact.mdp import memory_needed, solve_mdp, work_needed
from mowd_models.policy.slots import Ints, SlottedLine, SlottedMachine

UNIT = 1e-3
"""Advantages are kept as whole numbers of this part of a batch."""

# A view is a row of whole numbers that says where one machine's advantages are: four fields, and
# then a side of eight fields for each neighbour. A missing neighbour's strides are 0.
MACHINE, OFFSET, BATCH, STATE_STRIDE, SIDES = range(5)
BUFFER, NEIGHBOUR, DOWNSTREAM, STOPPED = range(4)
CODES, CODE_STRIDE, LEVELS, LEVEL_STRIDE, SIDE_FIELDS = range(4, 9)
VIEW_FIELDS = SIDES + 2 * SIDE_FIELDS

_WORK = 1e10
"""For all neighbourhoods together, by `work_needed`."""
_WORK_EACH = 2e9
_FAR_LONGER = 2


@dataclass(frozen=True)
class Neighbourhoods:
    """The advantage of maintaining each machine, solved for it and its neighbours alone.

    The views are in order of machine, and all point into one array of advantages.
    """

    views: Ints
    advantages: NDArray[np.int16]
    largest_batch: int
    converged: bool


def solve_neighbourhoods(line: SlottedLine, crews: int | None, memory_limit: int) -> Neighbourhoods:
    """Solve the neighbourhoods of every machine that wears."""
    wanted = [
        (machine, buffers, _cut_out(line, machine, buffers))
        for machine, found in enumerate(line.machines)
        if found.degrades
        for buffers in _buffer_pairs(line, machine)
    ]
    distinct = dict.fromkeys(part for _, _, part in wanted)
    work = min(_WORK_EACH, _WORK / len(distinct))
    # The tables that are kept take a twentieth of what solving them does.
    memory = memory_limit * min(0.5, 5 / len(distinct))
    tables, solved, offset, converged = [], {}, 0, True
    for part in distinct:
        batch, space = _batched_to_fit(part, work, memory)
        solution = solve_mdp(space, crews=crews, tolerance=1e-4, most_work=3 * work)
        turn = space.line.order.index(0)
        table = solution.advantage[space.starts[turn] : space.starts[turn + 1]]
        tables.append(np.rint(np.clip(table.ravel() / UNIT, -30_000, 30_000)).astype(np.int16))
        solved[part] = offset, batch, space
        offset += table.size
        converged &= solution.converged
    views = [_view(line, machine, buffers, *solved[part]) for machine, buffers, part in wanted]
    largest = max(batch for _, batch, _ in solved.values())
    return Neighbourhoods(np.array(views), np.concatenate(tables), largest, converged)


def _buffer_pairs(line: SlottedLine, machine: int) -> list[tuple[int, ...]]:
    own = [b for b, (_, target, _) in enumerate(line.buffers) if target == machine]
    own += [b for b, (source, _, _) in enumerate(line.buffers) if source == machine]
    return [tuple(own)] if len(own) <= 2 else list(zip(own, own[1:] + own[:1], strict=True))


def _cut_out(line: SlottedLine, machine: int, buffers: tuple[int, ...]) -> SlottedLine:
    """The machine as number 0, then the far end of each buffer."""
    machines, links = [line.machines[machine]], []
    for place, b in enumerate(buffers, start=1):
        source, target, capacity = line.buffers[b]
        machines.append(line.machines[source + target - machine])
        links.append((0, place, capacity) if source == machine else (place, 0, capacity))
    most = _FAR_LONGER * max(max(m.durations) for m in machines if m.degrades)
    return SlottedLine(
        tuple(replace(m, durations=tuple(min(d, most) for d in m.durations)) for m in machines),
        tuple((source, target, min(capacity, most)) for source, target, capacity in links),
    )


def _batched_to_fit(part: SlottedLine, work: float, memory: float) -> tuple[int, StateSpace]:
    batch, space = 1, StateSpace(part)
    while (
        work_needed(space) > work or memory_needed(space) > memory
    ) and space.line.longest_job > 1:
        batch += 1 + batch // 8
        small = SlottedLine(
            tuple(_batched(m, batch) for m in part.machines),
            tuple((s, t, max(1, round(capacity / batch))) for s, t, capacity in part.buffers),
        )
        space = StateSpace(small)
    return batch, space


def _batched(machine: SlottedMachine, batch: int) -> SlottedMachine:
    durations = tuple(max(1, round(d / batch)) for d in machine.durations)
    prices = tuple(price / batch for price in machine.prices)
    return replace(machine, wear=min(1.0, machine.wear * batch), durations=durations, prices=prices)


def _view(
    line: SlottedLine,
    machine: int,
    buffers: tuple[int, ...],
    offset: int,
    batch: int,
    space: StateSpace,
) -> list[int]:
    order = space.line.order
    shape = [*space.shapes[order.index(0)], *space.level_shape]
    strides = [int(np.prod(shape[axis + 1 :])) for axis in range(len(shape))]
    view = [machine, offset, batch, strides[order.index(0)]]
    for place, b in enumerate(buffers):
        source, target, _ = line.buffers[b]
        code, level = order.index(place + 1), len(order) + place
        other = source + target - machine
        view += [b, other, int(other == target), line.machines[other].states + 1]
        view += [shape[code], strides[code], shape[level], strides[level]]
    return view + [0] * (VIEW_FIELDS - len(view))
