"""A line with parallel stations, splits or merges, simulated under a rule of cover.

On such a line machines see different shares of the parts, so their cycles can differ widely. Each
therefore advances through its cycle at its own speed, in slots of the shortest cycle, while it has
a part to take and room to put it. At the end of a cycle it is the machine of `slots`.

A machine's *cover* is how long the present stops will keep it idle. A stop passes through a buffer
when every machine at that end is idle, less the time that the buffer's parts or free places last.
The rule begins maintenance where the cover is at least what it `needs` in that state. The machine
with most to spare goes first, and its stop is then cover for the others.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mowd_models._jit import kernel, lean_kernel
from mowd_models.line import Line
from mowd_models.policy.approximate.scores import (
    SlottedTables,
    begin_best,
    begin_repairs,
    count_down,
    draw,
    layout_of,
    seed_state,
)
from mowd_models.policy.slots import Floats, Ints, line_order, slot_seconds, slotted

_EACH, _ANY, _ALTERNATE, _SHARE = range(4)
_MODES = {"each": _EACH, "any": _ANY, "alternate": _ALTERNATE, "share": _SHARE}
_IN, _OUT = range(2)


class RoutedTables(NamedTuple):
    """A routed line in arrays. Lists are rows that begin with their length."""

    layout: SlottedTables
    speeds: Floats
    """The part of its cycle that each machine does in a slot."""
    modes: Ints
    """By side (in, out) and machine: how it takes, and how it puts."""
    buffers: Ints
    """By side and machine: the list of its buffers."""
    far_ends: Ints
    """By side and buffer: the list of its sources, and of its targets."""
    shares: Floats
    exits: NDArray[np.bool_]


class CoverPolicy(NamedTuple):
    """A routed line's policy, as arrays: the idle time that a machine needs before maintenance."""

    needs: Floats
    """By machine and state, in slots; at most 0 for "at once", and inf for "never"."""
    paces: Floats
    """The slots between one part and the next through each buffer."""


def routes_of(line: Line) -> RoutedTables:
    """The arrays of a line."""
    machines, buffers = line.machines, line.buffers
    return RoutedTables(
        layout_of(slotted(line))._replace(order=np.array(line_order(line))),
        np.minimum(1.0, slot_seconds(line) / np.array([m.cycle_time for m in machines])),
        np.array([[_MODES[m.takes] for m in machines], [_MODES[m.puts] for m in machines]]),
        _lists(line.inputs, line.outputs),
        _lists([b.sources for b in buffers], [b.targets for b in buffers]),
        np.array([b.share for b in buffers], dtype=float),
        np.isin(np.arange(len(machines)), line.exits),
    )


def _lists(*sides: Sequence[tuple[int, ...]]) -> Ints:
    width = max(len(row) for side in sides for row in side)
    return np.array([[[len(r), *r, *[0] * (width - len(r))] for r in side] for side in sides])


def begin_now(
    routes: RoutedTables,
    cover: CoverPolicy,
    levels: Ints,
    states: Ints,
    left: Ints,
    free_crews: int,
) -> list[int]:
    """The machines to maintain now, in order. `left` is each one's remaining stop, in slots."""
    begun, idle = np.empty(len(states), dtype=np.int64), np.empty(len(states))
    count = _begin(routes, cover, levels, states, left.copy(), free_crews, begun, idle)
    return list(map(int, begun[:count]))


def flows(
    routes: RoutedTables, cover: CoverPolicy, crews: int | None, slots: int, seed: int
) -> tuple[Floats, Floats]:
    """Parts per slot through each machine and into each buffer, after a warm-up of 10%."""
    levels = (routes.layout.buffers[:, 2] + 1) // 2
    made, put = np.zeros(len(routes.speeds)), np.zeros(len(levels))
    limit = len(made) if crews is None else crews
    _run(routes, cover, limit, levels, slots, seed_state(seed), made, put)
    return made / slots, put / slots


def simulate(
    routes: RoutedTables, cover: CoverPolicy, crews: int | None, slots: int, seeds: Sequence[int]
) -> Floats:
    """The line's parts a slot, for each seed."""
    return np.array([flows(routes, cover, crews, slots, s)[0][routes.exits].sum() for s in seeds])


@lean_kernel
def _begin(
    routes: RoutedTables,
    cover: CoverPolicy,
    levels: Ints,
    states: Ints,
    left: Ints,
    free: int,
    begun: Ints,
    idle: Floats,
) -> int:
    layout, _, modes, buffers, far_ends, _, _ = routes
    order, capacities = layout.order, layout.buffers[:, 2]
    needs, paces = cover
    machines = len(states)
    for count in range(free):
        stopped = waiting = False
        for i in range(machines):
            idle[i] = left[i]
            stopped |= left[i] > 0
            waiting |= not left[i] and 0 < needs[i, states[i]] < np.inf
        spreading = stopped and waiting
        while spreading:
            spreading = False
            for visit in range(2 * machines):
                # Blockage passes upstream, in the order of the turns, and starvation back down.
                side = _OUT if visit < machines else _IN
                i = order[visit if visit < machines else 2 * machines - 1 - visit]
                reach = 0.0
                for k in range(1, buffers[side, i, 0] + 1):
                    b, stop = buffers[side, i, k], np.inf
                    for end in range(1, far_ends[side, b, 0] + 1):
                        stop = min(stop, idle[far_ends[side, b, end]])
                    stop -= paces[b] * (levels[b] if side == _IN else capacities[b] - levels[b])
                    if k == 1 or (stop < reach) == (modes[side, i] == _ANY):
                        reach = stop
                if reach > idle[i]:
                    idle[i], spreading = reach, True
        spare = idle  # The next round fills it again.
        for i in range(machines):
            need = needs[i, states[i]]
            spare[i] = idle[i] - need if need > 0 else -need
        begun[count] = begin_best(layout, spare, states, left)
        if begun[count] < 0:
            return count
    return free


@kernel
def _run(
    routes: RoutedTables,
    cover: CoverPolicy,
    crews: int,
    levels: Ints,
    slots: int,
    seed: np.uint64,
    made: Floats,
    put: Floats,
) -> None:
    layout, speeds, modes, buffers, _, shares, _ = routes
    order, success, wear = layout.order, layout.success, layout.wear
    capacities, machines = layout.buffers[:, 2], len(order)
    states, left, begun = np.zeros((3, machines), np.int64)
    progress, idle = np.zeros((2, machines))
    picks = np.ones((2, machines), np.int64)  # The place, in each list, of the buffer in use.
    busy = 0
    for slot in range(-(slots // 10), slots):
        busy += begin_repairs(layout, states, left, crews - busy)
        busy += _begin(routes, cover, levels, states, left, crews - busy, begun, idle)
        for i in order:
            seed, roll = draw(seed)
            seed, way = draw(seed)
            if left[i]:
                busy -= count_down(layout, states, left, i)
                continue
            works = True
            for side in (_IN, _OUT):
                mode, least, most = modes[side, i], 1, 0
                for k in range(1, buffers[side, i, 0] + 1):
                    b = buffers[side, i, k]
                    stock = levels[b] if side == _IN else capacities[b] - levels[b]
                    if mode == _ANY and stock > most:
                        picks[side, i], most = k, stock
                    if mode in (_EACH, _ANY) or k == picks[side, i]:
                        least = most if mode == _ANY else min(least, stock)
                works &= least > 0
            progress[i] += speeds[i] * works
            if progress[i] < 1:
                continue
            progress[i] -= 1
            chance = success[i, states[i]] / speeds[i]
            if roll >= chance:
                continue
            states[i] += roll < chance * wear[i]
            made[i] += slot >= 0
            for side in (_IN, _OUT):
                for k in range(1, buffers[side, i, 0] + 1):
                    if modes[side, i] == _EACH or k == picks[side, i]:
                        levels[buffers[side, i, k]] += 1 if side == _OUT else -1
                        put[buffers[side, i, k]] += side == _OUT and slot >= 0
            ways = buffers[_OUT, i, 0]
            if modes[_OUT, i] == _ALTERNATE and ways:
                picks[_OUT, i] = picks[_OUT, i] % ways + 1
            elif modes[_OUT, i] == _SHARE:
                total = 0.0
                for k in range(1, ways + 1):
                    total += shares[buffers[_OUT, i, k]]
                way *= total
                for k in range(1, ways + 1):
                    if way >= 0:
                        picks[_OUT, i] = k
                    way -= shares[buffers[_OUT, i, k]]
