"""The futures of a line with parallel stations, splits or merges, by discrete events.

Parts overtake each other here, so each scenario is run by itself. A machine acts whenever it is
woken: it passes on its finished part if there is room, and takes the next if there is one. Of
machines woken at the same instant, the one that has waited longest acts first.

Each start and each release is a node, and what it had to wait for is an edge. Going through the
edges in reverse gives the latest times that do not delay the last part *if every part keeps its
route*. A line that can send parts round a stopped machine has more slack than that.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mowd_models._jit import inlined, lean_kernel
from mowd_models.forecast.kernels.tables import (
    ALTERNATE,
    ANY,
    EACH,
    Counts,
    Draws,
    LineTables,
    Marks,
    RunEnds,
    StartTables,
    Times,
    Trace,
    ring_place,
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
    arrival: Floats
    mover: Counts
    """The node that last filled or emptied the place."""
    late: Floats
    rows: Counts
    """Twice the node's row in the trace, plus 1 for a release; -1 if it has none."""
    edges: Floats


def run(
    net: LineTables,
    start: StartTables,
    draws: Draws,
    parts: int,
    trace: Trace,
    due: Marks | None,
    until: float = np.inf,
    levels: Counts | None = None,
    on_time: int = 0,
) -> RunEnds | None:
    """Fill the trace, until `parts` have left.

    Returns None if every scenario first jams or reaches the time `until`.

    Without `due` the latest times are left out. `levels` is filled with each scenario's last
    state: the parts in each buffer, and then in each machine. Each of the last `on_time` parts
    must leave on time. Any other part must leave by the end.
    """
    machines, scenarios = len(start.holding), trace.start.shape[1]
    if levels is None:
        levels = np.empty((scenarios, len(start.levels) + machines), np.int64)
    output = np.full((2, scenarios), np.inf, np.float32)
    # Parts that go round again make more operations than exits; a run ends at this many.
    nodes = 8 * machines * (parts + int(net.capacity.sum()))
    fan = 1 + int(np.diff(net.first_input).max() + np.diff(net.first_output).max())
    places = np.concatenate(([0], np.cumsum(net.capacity)))
    scratch = _Scratch(  # type: ignore[call-arg]  # mypy cannot count the rows.
        *np.empty((4, machines)),
        *np.empty((3, machines), np.int64),
        np.empty((machines, 2), np.int64),
        np.empty(2 * machines, np.int64),
        *np.empty((3, len(start.levels)), np.int64),
        np.empty(places[-1]),
        np.empty(places[-1], np.int64),
        np.empty(nodes + 2),
        np.empty(nodes + 2, np.int64),
        np.empty((0 if due is None else nodes * fan, 3)),
    )
    _simulate(net, start, draws, parts, on_time, until, places, scratch, output, levels, trace)
    return RunEnds(output[0], output[1], output[1:]) if np.isfinite(output[1]).any() else None


@inlined
def _wake(wakes: Floats, waiting: Floats, tree: Counts, m: int, at: float) -> None:
    """Set when a machine acts next. `tree` is a tournament whose root is the first to act."""
    wakes[m] = at
    i = (len(wakes) + m) >> 1
    while i:
        a, b = tree[2 * i], tree[2 * i + 1]
        first = wakes[a] < wakes[b] or (wakes[a] == wakes[b] and waiting[a] <= waiting[b])
        tree[i] = a if first else b
        i >>= 1


@inlined
def _route(
    net: LineTables, draws: Draws, filled: Counts, turn: Counts, m: int, k: int, s: int
) -> tuple[int, int]:
    """The range of `net.outputs` that the part goes into; (-1, -1) if there is no room."""
    low, high, rule = net.first_output[m], net.first_output[m + 1], net.puts[m]
    if rule != EACH and high - low > 1:
        pick = low
        if rule == ANY:
            least = 1 << 30
            for i in range(low, high):
                b = net.outputs[i]
                if filled[b] < min(least, net.capacity[b]):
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
    for i in range(low, high):
        if filled[net.outputs[i]] >= net.capacity[net.outputs[i]]:
            return -1, -1
    return low, high


@inlined
def _finish(start: StartTables, draws: Draws, m: int, k: int, s: int, now: float) -> float:
    """When operation k ends if it starts now."""
    in_hand = k < start.holding[m]
    k &= len(draws.shift) - 1
    end = now + (start.work[m, s] if in_hand else draws.pool[m, draws.shift[k, m] + s])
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


@lean_kernel
def _simulate(
    net: LineTables,
    start: StartTables,
    draws: Draws,
    parts: int,
    on_time: int,
    until: float,
    places: Counts,
    scratch: _Scratch,
    output: Times,
    last_levels: Counts,
    trace: Trace,
) -> None:
    machines, buffers = len(start.holding), len(start.levels)
    wakes, waiting, busy, began, ops, holds, latest, routes, tree = scratch[:9]
    taken, put, filled, arrival, mover, late, rows, edges = scratch[9:]

    for s in range(output.shape[1]):
        for b in range(buffers):
            taken[b], put[b], filled[b] = 0, start.levels[b], start.levels[b]
            for n in range(net.capacity[b]):
                mover[places[b] + n] = -1
                if n < put[b]:
                    arrival[places[b] + n] = start.arrivals[start.first_part[b] + n]
        for m in range(machines):
            tree[m], tree[machines + m] = m, m
            wakes[m] = waiting[m] = busy[m] = start.down[m, s]
            if not busy[m]:
                waiting[m] = -start.waited[m]
            ops[m], holds[m], latest[m], routes[m, 0] = 0, 0, -1, -1
            if net.reserves and start.holding[m]:
                routes[m, 0], routes[m, 1] = _route(net, draws, filled, start.turn, m, 0, s)
                for i in range(routes[m, 0], routes[m, 1]):
                    filled[net.outputs[i]] += 1
            if trace.first_row[m] < trace.first_row[m + 1]:
                trace.free[trace.first_row[m], s] = busy[m]
                trace.room[trace.first_row[m], s] = busy[m]
        for m in range(machines):
            _wake(wakes, waiting, tree, m, wakes[m])

        made = node = links = 0
        now = 0.0
        while made < parts and node < len(late) - 2 and wakes[tree[1]] < until:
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
                low, high = routes[m, 0], routes[m, 1]
                reserved = low >= 0
                if not reserved:
                    low, high = _route(net, draws, filled, start.turn, m, k - 1, s)
                if low >= 0:
                    links = _link(edges, links, latest[m], node, max(waiting[m] - began[m], 0.0))
                    for i in range(low, high):
                        b = net.outputs[i]
                        place = ring_place(places, net.capacity, b, put[b])
                        if not reserved:
                            links = _link(edges, links, mover[place], node, 0.0)
                            filled[b] += 1
                        arrival[place], mover[place] = now + net.transit[b], node
                        put[b] += 1
                        for j in range(net.first_target[b], net.first_target[b + 1]):
                            v, due = net.targets[j], arrival[place]
                            if not holds[v] and max(due, busy[v]) < wakes[v]:
                                _wake(wakes, waiting, tree, v, max(due, busy[v]))
                    late[node] = -1.0 if net.is_exit[m] else np.inf
                    rows[node] = 2 * row - 1 if row <= trace.first_row[m + 1] else -1
                    holds[m], latest[m], routes[m, 0], waiting[m] = 0, node, -1, now
                    node += 1
                    if traced:
                        trace.room[row, s] = now
                    if net.is_exit[m]:
                        made += 1
                        if made > parts - on_time:
                            late[node - 1] = now
                        if made == parts // 2:
                            output[0, s] = now

            if not holds[m]:
                first, last = net.first_input[m], net.first_input[m + 1]
                low, high, due = 0, 0, 0.0
                if k < start.holding[m]:
                    last = first
                elif net.reserves:
                    low, high = _route(net, draws, filled, start.turn, m, k, s)
                each = net.takes[m] == EACH or first == last
                due = 0.0 if each else np.inf
                for i in range(first, last):
                    b = net.inputs[i]
                    head = arrival[ring_place(places, net.capacity, b, taken[b])]
                    head = head if taken[b] < put[b] else np.inf
                    if each:
                        due = max(due, head)
                    elif head < due:
                        due, first, last = head, i, i + 1
                if due > now:
                    again = due
                elif low < 0:
                    if traced:
                        trace.room[row, s] = np.inf
                else:
                    links = _link(edges, links, latest[m], node, 0.0)
                    for i in range(low, high):
                        b = net.outputs[i]
                        place = ring_place(places, net.capacity, b, taken[b] + filled[b])
                        links = _link(edges, links, mover[place], node, 0.0)
                        filled[b] += 1
                    if high > low:
                        routes[m, 0], routes[m, 1] = low, high
                    for i in range(first, last):
                        b = net.inputs[i]
                        place = ring_place(places, net.capacity, b, taken[b])
                        links = _link(edges, links, mover[place], node, net.transit[b])
                        mover[place] = node
                        taken[b] += 1
                        filled[b] -= 1
                        for j in range(net.first_source[b], net.first_source[b + 1]):
                            u = net.sources[j]
                            if max(now, busy[u]) < wakes[u]:
                                _wake(wakes, waiting, tree, u, max(now, busy[u]))
                    again = busy[m] = _finish(start, draws, m, k, s, now)
                    waiting[m] = again if again else waiting[m]  # It was blocked before time 0.
                    late[node], rows[node] = np.inf, 2 * row if traced else -1
                    holds[m], ops[m], latest[m], began[m] = 1, k + 1, node, now
                    node += 1
                    if traced:
                        trace.start[row, s] = now
                        trace.room[row, s] = min(trace.room[row, s], now)
                    if row + 1 < trace.first_row[m + 1]:
                        trace.free[row + 1, s] = again
            _wake(wakes, waiting, tree, m, again)

        if made == parts:
            output[1, s] = now
        for b in range(buffers):
            last_levels[s, b] = put[b] - taken[b]
        for m in range(machines):
            last_levels[s, buffers + m] = holds[m]
        if len(edges):
            for n in range(node):
                late[n] = now if late[n] < 0 else late[n]
            for i in range(links - 1, -1, -1):
                earlier = int(edges[i, 0])
                late[earlier] = min(late[earlier], late[int(edges[i, 1])] - edges[i, 2])
            for n in range(node):
                if rows[n] >= 0 and rows[n] & 1:
                    trace.late_release[rows[n] >> 1, s] = late[n]
                elif rows[n] >= 0:
                    trace.late_start[rows[n] >> 1, s] = late[n]
