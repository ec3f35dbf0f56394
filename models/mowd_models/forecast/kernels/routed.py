"""The futures of a line whose parts choose their way, as at a split or a merge, by discrete events.

No one order of steps fits all scenarios here, so each is run by itself. A station acts whenever it
is woken: it passes on its finished parts if there is room, and takes the next if they are there. Of
stations woken at the same instant, the one that has waited longest acts first.

Each start and each release is a node, and what it had to wait for is an edge. Going through the
edges in reverse gives the latest times that do not delay the last part *if every part keeps its
route*. A line that can send parts round a stopped machine has more slack than that.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mowd_models._jit import called, inlined, lean_kernel
from mowd_models.forecast.kernels.tables import (
    ALTERNATE,
    ANY,
    EACH,
    Block,
    Counts,
    Draws,
    LineTables,
    StartTables,
    Times,
    Trace,
    good_parts,
    product_times,
)

Floats = NDArray[np.float64]


class _Scratch(NamedTuple):
    """One scenario's state: of the machines, the buffers, their places, and the nodes."""

    wakes: Floats
    waiting: Floats
    """Since when it has waited, or when it will finish its part."""
    busy: Floats
    """It cannot be woken before this."""
    began: Floats
    changed: Floats
    """The length of the changeover that it has made for its next part."""
    ops: Counts
    holds: Counts
    latest: Counts
    """Its latest node."""
    routes: Counts
    """The range of outputs in which it has reserved places; -1 for none."""
    tree: Counts
    taken: Counts
    put: Counts
    filled: Counts
    """With the places that are reserved."""
    closed: Floats
    """For each resume mark, since when a station has waited for it."""
    opener: Counts
    """The node at which it was last reached."""
    arrival: Floats
    mover: Counts
    """The node that last filled or emptied the place."""
    late: Floats
    rows: Counts
    """Twice the node's row in the trace, plus 1 for a release; -1 if it has none."""
    edges: Floats


class Goal(NamedTuple):
    """When a run ends: after so many good `parts`, at the time `until`, or in a jam."""

    parts: int
    until: float = np.inf
    late: bool = False
    """Whether to find the latest times."""
    on_time: int = 0
    """Each of so many last parts must leave on time. Any other must leave by the end."""


def run(
    net: LineTables,
    start: StartTables,
    draws: Draws,
    block: Block,
    goal: Goal,
    ops: int,
    trace: Trace,
    ends: Times,
    levels: Counts,
) -> None:
    """Run a block, in which the busiest station has about `ops` operations.

    The rows of `ends` get the times at which half of the parts have left, and all. `levels` gets
    each scenario's last state: the parts in each buffer, and then whether each station has any.
    """
    stations, buffers = len(start.holding), len(start.levels)
    # Parts that go round again make more operations than exits; a run ends at this many.
    nodes = 8 * stations * (ops + int(net.capacity.sum()) // int(net.lot.min()))
    fan = 1 + 2 * int(np.diff(net.first_input).max() + np.diff(net.first_output).max())
    places = np.concatenate(([0], np.cumsum(net.capacity)))
    scratch = _Scratch(  # type: ignore[call-arg]  # mypy cannot count the rows.
        *np.empty((5, stations)),
        *np.empty((3, stations), np.int64),
        np.empty((stations, 2), np.int64),
        np.empty(2 * stations, np.int64),
        *np.empty((3, buffers), np.int64),
        np.empty(2 * buffers),
        np.empty(2 * buffers, np.int64),
        np.empty(places[-1]),
        np.empty(places[-1], np.int64),
        np.empty(nodes + 2),
        np.empty(nodes + 2, np.int64),
        np.empty((nodes * fan * goal.late, 3)),
    )
    for times in trace[2:]:
        times[:, block.first : block.first + block.size] = np.inf
    _simulate(net, start, draws, block, goal, places, scratch, ends, levels, trace)


@inlined
def _place(places: Counts, net: LineTables, b: int, part: int) -> np.int64:
    """The place of a part in buffer b, whose places are used in turn."""
    # The remainder of unsigned numbers takes one instruction.
    return np.int64(places[b] + np.uint32(part) % np.uint32(net.capacity[b]))


@inlined
def _is_open(net: LineTables, closed: Floats, q: int, there: bool, now: float) -> bool:
    """Whether a station may use the parts or places that it needs. If not, it awaits the mark."""
    if net.resume[q] and not there:
        closed[q] = min(closed[q], now)
    return there and closed[q] >= now


@inlined
def _reopen(net: LineTables, scratch: _Scratch, q: int, count: int, now: float, node: int) -> None:
    """There are now so many parts or places. A wait that ends in its own instant was none."""
    if scratch.closed[q] < np.inf and (count >= net.resume[q] or scratch.closed[q] >= now):
        scratch.closed[q], scratch.opener[q] = np.inf, node


@inlined
def _link_opener(scratch: _Scratch, links: int, q: int, node: int) -> int:
    opener, scratch.opener[q] = scratch.opener[q], -1
    return _link(scratch.edges, links, opener, node, 0.0)


@inlined
def _wake(wakes: Floats, waiting: Floats, tree: Counts, m: int, at: float) -> None:
    """Set when a machine acts next. `tree` is a tournament whose root is the first to act."""
    wakes[m] = at
    i = (len(wakes) + m) >> 1
    while i:
        a, b = tree[2 * i], tree[2 * i + 1]
        first = wakes[a] < wakes[b]
        if wakes[a] == wakes[b]:
            first = waiting[a] < waiting[b] or (waiting[a] == waiting[b] and a < b)
        tree[i] = a if first else b
        i >>= 1


@inlined
def _route(
    net: LineTables,
    draws: Draws,
    scratch: _Scratch,
    turn: Counts,
    m: int,
    k: int,
    s: int,
    count: int,
    now: float,
    reserving: bool,
) -> tuple[int, int]:
    """The range of `net.outputs` that so many parts go into; (-1, -1) if there is no room.

    While `reserving`, only the buffers whose places are reserved must have room.
    """
    low, high, rule = net.first_output[m], net.first_output[m + 1], net.puts[m]
    filled = scratch.filled
    if rule != EACH and high - low > 1:
        pick = low
        if rule == ANY:
            least = 1 << 30
            for i in range(low, high):
                b = net.outputs[i]
                room = filled[b] + count <= net.capacity[b]
                if _is_open(net, scratch.closed, 2 * b + 1, room, now) and filled[b] < least:
                    pick, least = i, filled[b]
        elif rule == ALTERNATE:
            pick += (k + (s if turn[m] < 0 else turn[m])) % (high - low)
        else:
            mixed = (np.int64(draws.shift[k & len(draws.shift) - 1, m]) * 7919 + s) * 2654435761
            chance = ((mixed ^ mixed >> 15) * 40503 & 0xFFFFFF) / 0x1000000
            total = 0.0
            for i in range(low, high):
                total += net.share[net.outputs[i]]
            chance = chance * total - net.share[net.outputs[pick]]
            while chance >= 0 and pick < high - 1:
                pick += 1
                chance -= net.share[net.outputs[pick]]
        low, high = pick, pick + 1
    found = True
    for i in range(low, high):
        b = net.outputs[i]
        if net.reserved[b] == reserving or (net.reserved[b] and scratch.routes[m, 0] < 0):
            found &= _is_open(
                net, scratch.closed, 2 * b + 1, filled[b] + count <= net.capacity[b], now
            )
    return (low, high) if found else (-1, -1)


@inlined
def _reserves(net: LineTables, m: int) -> bool:
    found = False
    for i in range(net.first_output[m], net.first_output[m + 1]):
        found |= net.reserved[net.outputs[i]]
    return found


@inlined
def _finish(
    start: StartTables, draws: Draws, m: int, k: int, s: int, scale: np.float32, now: float
) -> float:
    """When operation k ends if it starts now."""
    in_hand = k < start.holding[m]
    k &= len(draws.shift) - 1
    end = now + (start.work[m, s] if in_hand else scale * draws.pool[m, draws.shift[k, m] + s])
    if not in_hand or 2 * start.work[m, s] > draws.cycle[m]:
        for i in range(draws.first_failure[k, m], draws.first_failure[k + 1, m]):
            if draws.failure_scenario[i] == s:
                end += draws.repair[i]
    for i in range(start.first_outage[m], start.first_outage[m + 1]):
        if now < start.outages[i, 0] <= end:
            end += start.outages[i, 1] - start.outages[i, 0]
    return float(end)


@inlined
def _link(edges: Floats, count: int, earlier: int, later: int, lag: float) -> int:
    if earlier < 0 or count == len(edges):
        return count
    edges[count, 0], edges[count, 1], edges[count, 2] = earlier, later, lag
    return count + 1


@called
def _set_up(
    net: LineTables,
    start: StartTables,
    draws: Draws,
    block: Block,
    places: Counts,
    scratch: _Scratch,
    trace: Trace,
    s: int,
) -> None:
    wakes, waiting, busy, _, changed, ops, holds, latest, routes, tree = scratch[:10]
    stations, levels = len(start.holding), block.levels
    for b in range(len(levels)):
        scratch.taken[b], scratch.put[b], scratch.filled[b] = 0, levels[b], levels[b]
        scratch.mover[places[b] : places[b + 1]] = -1
        halt = start.down[net.sources[net.first_source[b]], s] if net.inner[b] else 0.0
        for n in range(levels[b]):
            scratch.arrival[places[b] + n] = start.arrivals[start.first_part[b] + n] + halt
        for q in (2 * b, 2 * b + 1):
            short = (net.capacity[b] - levels[b] if q & 1 else levels[b]) < net.resume[q]
            scratch.closed[q], scratch.opener[q] = -1 if start.resuming[q] and short else np.inf, -1
    for m in range(stations):
        tree[m], tree[stations + m] = m, m
        wakes[m] = waiting[m] = busy[m] = start.down[m, s]
        if not busy[m]:
            waiting[m] = -start.waited[m]
        ops[m], holds[m], latest[m], routes[m, 0], changed[m] = 0, 0, -1, -1, 0.0
        if start.holding[m] and _reserves(net, m):
            low, high = _route(net, draws, scratch, start.turn, m, 0, s, net.makes[m], 0.0, True)
            routes[m, 0], routes[m, 1] = low, high
            for i in range(low, high):
                scratch.filled[net.outputs[i]] += net.makes[m] * net.reserved[net.outputs[i]]
        if trace.first_row[m] < trace.first_row[m + 1]:
            trace.free[trace.first_row[m], s] = trace.room[trace.first_row[m], s] = busy[m]
    for m in range(stations):
        _wake(wakes, waiting, tree, m, wakes[m])


@lean_kernel
def _simulate(
    net: LineTables,
    start: StartTables,
    draws: Draws,
    block: Block,
    goal: Goal,
    places: Counts,
    scratch: _Scratch,
    ends: Times,
    last_levels: Counts,
    trace: Trace,
) -> None:
    stations, buffers, parts = len(start.holding), len(start.levels), goal.parts
    wakes, waiting, busy, began, changed, ops, holds, latest, routes, tree = scratch[:10]
    taken, put, filled, closed, _, arrival, mover, late, rows, edges = scratch[10:]

    for s in range(block.first, block.first + block.size):
        _set_up(net, start, draws, block, places, scratch, trace, s)
        made = node = links = 0
        now = 0.0
        while made < parts and node < len(late) - 2 and wakes[tree[1]] < goal.until:
            m = tree[1]
            now = again = wakes[m]
            for i in range(start.first_outage[m], start.first_outage[m + 1]):
                if start.outages[i, 0] <= now < start.outages[i, 1]:
                    again = busy[m] = start.outages[i, 1]
            if again > now:
                _wake(wakes, waiting, tree, m, again)
                continue
            again, k = np.inf, ops[m]
            row = trace.first_row[m] + k
            traced = row < trace.first_row[m + 1]

            if holds[m]:
                lot = 1 if k <= start.holding[m] else net.lot[m]
                good, low, high = good_parts(net, block, m, k - 1, lot), routes[m, 0], routes[m, 1]
                kept = net.makes[m] * lot * (low >= 0)
                if not kept or net.puts[m] == EACH:
                    low, high = _route(
                        net, draws, scratch, start.turn, m, k - 1, s, good, now, False
                    )
                elif not net.reserved[net.outputs[low]]:
                    b = net.outputs[low]
                    room = filled[b] + good <= net.capacity[b]
                    low = low if _is_open(net, closed, 2 * b + 1, room, now) else -1
                if not good:
                    low, high = max(routes[m, 0], 0), routes[m, 1] * (kept > 0)
                if low >= 0:
                    links = _link(edges, links, latest[m], node, max(waiting[m] - began[m], 0.0))
                    for i in range(low, high):
                        b, transit = net.outputs[i], net.transit[net.outputs[i]]
                        if net.inner[b]:
                            transit *= product_times(start, block.late_runs, m, k - 1, 1)[0]
                        if not (kept and net.reserved[b]):
                            last = _place(places, net, b, put[b] + good - 1)
                            links = _link(edges, links, mover[last], node, 0.0)
                            links = _link_opener(scratch, links, 2 * b + 1, node)
                        filled[b] += good - kept * net.reserved[b]
                        for _ in range(good):
                            place = _place(places, net, b, put[b])
                            arrival[place], mover[place] = now + transit, node
                            put[b] += 1
                        _reopen(net, scratch, 2 * b, put[b] - taken[b], now, node)
                        for j in range(net.first_target[b], net.first_target[b + 1]):
                            v = net.targets[j]
                            due = max(now if net.resume[2 * b] else now + transit, busy[v])
                            if not holds[v] and due < wakes[v]:
                                _wake(wakes, waiting, tree, v, due)
                    late[node] = -1.0 if net.is_exit[m] else np.inf
                    rows[node] = 2 * row - 1 if row <= trace.first_row[m + 1] else -1
                    holds[m], latest[m], routes[m, 0], waiting[m] = 0, node, -1, now
                    node += 1
                    if traced:
                        trace.room[row, s] = now
                    if net.counted[m]:
                        if made < parts // 2 <= made + good:
                            ends[0, s] = now
                        made += good
                        if made > parts - goal.on_time:
                            late[node - 1] = now

            if not holds[m]:
                first, last, in_hand = (
                    net.first_input[m],
                    net.first_input[m + 1],
                    k < start.holding[m],
                )
                take, count = net.batch[m] * net.lot[m], net.makes[m] * net.lot[m]
                low, high, due = 0, 0, 0.0
                if in_hand:
                    last = first
                elif _reserves(net, m):
                    low, high = _route(net, draws, scratch, start.turn, m, k, s, count, now, True)
                each = net.takes[m] == EACH or first == last
                due = 0.0 if each else np.inf
                for i in range(first, last):
                    b = net.inputs[i]
                    head = arrival[_place(places, net, b, taken[b] + take - 1)]
                    head = head if taken[b] + take <= put[b] else np.inf
                    if put[b] - taken[b] < net.resume[2 * b] and not _is_open(
                        net, closed, 2 * b, head <= now, now
                    ):
                        head = np.inf
                    if each:
                        due = max(due, head)
                    elif head < due:
                        due, first, last = head, np.int64(i), np.int64(i + 1)
                scale, changeover = product_times(start, block.late_runs, m, k, 1)
                if due > now:
                    again = due
                elif low < 0:
                    if traced:
                        trace.room[row, s] = np.inf
                elif changeover and not changed[m]:
                    changed[m] = changeover
                    again = busy[m] = now + changeover
                else:
                    links = _link(edges, links, latest[m], node, changed[m])
                    for i in range(low, high):
                        b = net.outputs[i]
                        if net.reserved[b]:
                            place = _place(places, net, b, taken[b] + filled[b] + count - 1)
                            links = _link(edges, links, mover[place], node, 0.0)
                            links = _link_opener(scratch, links, 2 * b + 1, node)
                            filled[b] += count
                    if high > low:
                        routes[m, 0], routes[m, 1] = low, high
                    for i in range(first, last):
                        b = net.inputs[i]
                        place = _place(places, net, b, taken[b] + take - 1)
                        lag = net.transit[b] * (scale if net.inner[b] else 1.0) + changed[m]
                        lag = min(lag, now - arrival[place] + lag - changed[m])
                        links = _link(edges, links, mover[place], node, lag)
                        links = _link_opener(scratch, links, 2 * b, node)
                        for _ in range(take):
                            mover[_place(places, net, b, taken[b])] = node
                            taken[b] += 1
                        filled[b] -= take
                        _reopen(net, scratch, 2 * b + 1, net.capacity[b] - filled[b], now, node)
                        for j in range(net.first_source[b], net.first_source[b + 1]):
                            u = net.sources[j]
                            if max(now, busy[u]) < wakes[u]:
                                _wake(wakes, waiting, tree, u, max(now, busy[u]))
                    again = busy[m] = _finish(start, draws, m, k, s, scale, now)
                    waiting[m] = again if again else waiting[m]  # It was blocked before time 0.
                    late[node], rows[node] = np.inf, 2 * row if traced else -1
                    holds[m], ops[m], latest[m], began[m], changed[m] = 1, k + 1, node, now, 0.0
                    node += 1
                    if traced:
                        trace.start[row, s] = now
                        trace.room[row, s] = min(trace.room[row, s], now)
                    if row + 1 < trace.first_row[m + 1]:
                        trace.free[row + 1, s] = again
            _wake(wakes, waiting, tree, m, again)

        if made >= parts:
            ends[1, s] = now
        for b in range(buffers):
            last_levels[s, b] = put[b] - taken[b]
        for m in range(stations):
            last_levels[s, buffers + m] = holds[m]
        if goal.late:
            _latest_times(scratch, node, links, now, trace, s)


@called
def _latest_times(
    scratch: _Scratch, nodes: int, links: int, end: float, trace: Trace, s: int
) -> None:
    late, rows, edges = scratch.late, scratch.rows, scratch.edges
    for n in range(nodes):
        late[n] = end if late[n] < 0 else late[n]
    for i in range(links - 1, -1, -1):
        earlier = int(edges[i, 0])
        late[earlier] = min(late[earlier], late[int(edges[i, 1])] - edges[i, 2])
    for n in range(nodes):
        if rows[n] >= 0 and rows[n] & 1:
            trace.late_release[rows[n] >> 1, s] = late[n]
        elif rows[n] >= 0:
            trace.late_start[rows[n] >> 1, s] = late[n]
