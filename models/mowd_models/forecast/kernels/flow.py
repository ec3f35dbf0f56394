"""The futures of a line whose steps have one order, by a max-plus recursion.

Operation k of station m starts at S[m, k], takes d[m, k], and its part leaves at R[m, k]. Take a
buffer from u to v with L parts, capacity C and transit t, and let h be 1 if v holds a part. Then

    S[v, k] ≥ R[v, k − 1]          R[u, k] ≥ S[u, k] + d[u, k]
    S[v, k] ≥ R[u, k − h − L] + t  R[u, k] ≥ S[v, k + h + L − C]

and each time is the least that satisfies them. With blocking before service the last bound is on
S[u, k] too. Batches, scrap and lots change only which operations wait for which, and `order` works
that out. So these kernels follow its steps, forwards for the earliest times, and backwards for the
latest ones that do not delay the last parts.

Most steps are a WHOLE operation. Those take a single pass over three rows, in kernels small enough
to stay in the registers.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mowd_models._jit import called, inlined, lean_kernel
from mowd_models.forecast.kernels import rows, stages
from mowd_models.forecast.kernels.order import (
    CURSOR,
    DOWN,
    FINISH,
    HALF,
    HAND,
    LAST,
    NONE,
    PUT,
    RELEASE,
    SINK,
    START,
    TAKE,
    TRACED,
    UNTRACED,
    WHOLE,
    Records,
    StepOrder,
)
from mowd_models.forecast.kernels.rows import BACK, NEVER, ON, ZERO, Choices, Index, later, sooner
from mowd_models.forecast.kernels.tables import (
    Block,
    Draws,
    LineTables,
    Marks,
    StageTrace,
    StartTables,
    Times,
    Trace,
    product_times,
)


class Results(NamedTuple):
    """What the blocks of a run fill in, each in its own columns."""

    half: Times
    last: Times
    trace: Trace
    stages: StageTrace


class _Scratch(NamedTuple):
    times: Times
    """The order's rows, and two spare ones."""
    choices: Choices
    ops: NDArray[np.int32]
    """Of parallel stations, how many operations each has started."""
    first: Index
    late_runs: int


def run(
    net: LineTables,
    start: StartTables,
    draws: Draws,
    order: StepOrder,
    block: Block,
    due: Marks | None,
    results: Results,
) -> None:
    """Run a block. `due` marks the stages whose last operation must not be delayed.

    Without it the latest times are left out.
    """
    parallel = len(net.siblings) > np.count_nonzero(np.diff(net.first_sibling))
    scratch = _Scratch(
        _aligned(len(order.initial) + 2, block.size),
        np.empty((order.choices, block.size), np.uint8),
        np.zeros((len(start.holding) * parallel, block.size), np.int32),
        Index(block.first),
        block.late_runs,
    )
    _forward(net, start, draws, order, scratch, results)
    if due is not None and not order.jammed:
        _backward(net, start, draws, order, scratch, results, due)


def _aligned(count: int, columns: int) -> Times:
    """A table that starts on a cache line, so that no vector straddles two."""
    memory = np.empty(count * columns + 16, np.float32)
    skip = -memory.__array_interface__["data"][0] % 64 // 4
    return memory[skip : skip + count * columns].reshape(count, columns)


@inlined
def _signed(number: Any) -> int:
    return np.int64(number)  # type: ignore[return-value]


@inlined
def _size(net: LineTables, m: Index) -> int:
    """The stations of a stage."""
    return int(net.first_sibling[m + rows.ONE] - net.first_sibling[m])


@inlined
def _row(start: StartTables, kind: int, m: Index) -> Index:
    return Index(kind * len(start.holding)) + m


@inlined
def _clock(net: LineTables, start: StartTables, m: Index) -> Index:
    """The row with the time of a stage's latest step."""
    return _row(start, CURSOR, m) if _size(net, m) > 1 else m


@called
def _set_up(
    net: LineTables, start: StartTables, order: StepOrder, scratch: _Scratch, trace: Trace
) -> None:
    """Fill the rows, and blank the trace from the last operation that is run."""
    times, first, spare = scratch.times, scratch.first, Index(len(scratch.times) - 1)
    rows.fill(times, spare, NEVER)
    for row in range(len(order.initial)):
        rows.fill(times, Index(row), order.initial[row])
    for station in range(len(start.holding)):
        m = Index(station)
        for kind in (0, DOWN, FINISH):
            rows.load(times, _row(start, kind, m), start.down, station, first)
        reached = order.started[m] - trace.first_op[m] if _size(net, m) == 1 else 0
        for row in range(trace.first_row[m] + max(reached - 1, 0), trace.first_row[m + rows.ONE]):
            for table in (
                trace.free,
                trace.room,
                trace.start,
                trace.late_start,
                trace.late_release,
            ):
                rows.store(table, row, first, times, spare)


@lean_kernel
def _forward(
    net: LineTables,
    start: StartTables,
    draws: Draws,
    order: StepOrder,
    scratch: _Scratch,
    results: Results,
) -> None:
    times, choices, first, trace = scratch.times, scratch.choices, scratch.first, results.trace
    steps, spare, n = order.steps, Index(len(times) - 1), 0
    _set_up(net, start, order, scratch, trace)
    while n < len(steps):
        step = steps[n]
        kind, m, row = step["kind"], Index(step["station"]), step["row"]
        if kind == WHOLE:
            n = _wholes_forward(steps, n, times, draws, first)
            continue
        if kind == TRACED:
            n = _traced_forward(steps, n, times, draws, first, _row(start, FINISH, Index(0)), trace)
            continue
        if kind == START:
            inputs = order.visits[step["middle"] : step["last"]]
            rows.wait(times, m, m, order.visits[step["first"] : step["middle"]], choices)
            if row >= 0:
                rows.store(trace.free, row, first, times, _row(start, FINISH, m))
                rows.store(trace.room, row, first, times, m)
            rows.wait(times, m, m, inputs, choices)
            rows.add(times, m, step["lag"])
            rows.avoid_outages(times, m, start, m, ON)
            rows.mark(times, m, inputs)
            if row >= 0:
                rows.store(trace.start, row, first, times, m)
        elif kind == RELEASE:
            outputs, k = order.visits[step["first"] : step["last"]], step["op"]
            in_hand = k < start.holding[m]
            rows.work(times, m, spare, ON, step["scale"], start, draws, m, k, in_hand, first)
            if row != UNTRACED:
                rows.copy(times, _row(start, FINISH, m), m)
            rows.wait(times, m, m, outputs, choices)
            rows.avoid_outages(times, m, start, m, ON)
            rows.mark(times, m, outputs)
        elif kind == LAST:
            rows.store(results.last, _signed(m), first, times, _clock(net, start, m))
        elif kind == HALF:
            rows.load(times, spare, results.half, 0, first)
            rows.not_before(times, spare, _clock(net, start, m), ZERO)
            rows.store(results.half, 0, first, times, spare)
        else:
            _stage_forward(net, start, draws, order.visits, step, scratch, results)
        n += 1


@lean_kernel
def _backward(
    net: LineTables,
    start: StartTables,
    draws: Draws,
    order: StepOrder,
    scratch: _Scratch,
    results: Results,
    due: Marks,
) -> None:
    """The bounds of `_forward`, read from right to left."""
    times, choices, first, trace = scratch.times, scratch.choices, scratch.first, results.trace
    steps, spare, n = order.steps, Index(len(times) - 1), len(order.steps) - 1
    for unset in range(len(times)):
        rows.fill(times, Index(unset), NEVER)
    while n >= 0:
        step = steps[n]
        kind, m, row = step["kind"], Index(step["station"]), step["row"]
        if kind == WHOLE:
            n = _wholes_backward(steps, n, times, draws, first)
            continue
        if kind in (START, RELEASE):
            visits, k = order.visits[step["first"] : step["last"]], step["op"]
            if kind == START:
                in_hand = k < start.holding[m]
                rows.work(times, m, spare, BACK, step["scale"], start, draws, m, k, in_hand, first)
            rows.mark_back(times, m, visits)
            rows.avoid_outages(times, m, start, m, BACK)
            if row >= 0:
                late = trace.late_start if kind == START else trace.late_release
                rows.store(late, row, first, times, m)
            rows.add(times, m, -step["lag"] if kind == START else ZERO)
            rows.wait_back(times, m, visits, choices)
        elif kind == LAST:
            clock = _clock(net, start, m)
            for s in range(times.shape[1]):
                if due[m, first + Index(s)]:
                    times[clock, s] = sooner(times[clock, s], results.last[m, first + Index(s)])
        elif kind != HALF:
            _stage_backward(net, start, draws, order.visits, step, scratch, results.stages)
        n -= 1
    for station in range(len(start.holding)):
        m = Index(station)
        if trace.first_op[m] == 0 and trace.first_row[m] < trace.first_row[m + rows.ONE]:
            if _size(net, m) == 1:
                rows.load(times, m, trace.late_start, trace.first_row[m], first)
            rows.not_after(times, m, _row(start, DOWN, m), ZERO)  # For the parts inside it.
            rows.store(trace.late_start, trace.first_row[m], first, times, m)


@called
def _wholes_forward(steps: Records, n: int, times: Times, draws: Draws, first: Index) -> int:
    """Do the WHOLE operations from step n on. Gives the step after them."""
    while n < len(steps) and steps[Index(n)]["kind"] == WHOLE:
        m, k, source, sink, reserves, scale, transit = _whole(steps[Index(n)], draws)
        shift = first + Index(draws.shift[k, m])
        for s in range(times.shape[1]):
            begun, room = later(times[m, s], times[source, s] + transit), times[sink, s]
            times[source, s] = begun = later(begun, room) if reserves else begun
            times[m, s] = times[sink, s] = later(
                begun + scale * draws.pool[m, shift + Index(s)], room
            )
        for i in rows.failures(draws, m, k):
            hit = Index(draws.failure_scenario[i]) - first
            if hit < Index(times.shape[1]):
                done = times[source, hit] + (scale * draws.pool[m, shift + hit] + draws.repair[i])
                times[m, hit] = times[sink, hit] = later(done, times[m, hit])
        n += 1
    return n


@called
def _traced_forward(
    steps: Records, n: int, times: Times, draws: Draws, first: Index, finishes: Index, trace: Trace
) -> int:
    """As `_wholes_forward`, for TRACED operations. `finishes` is the first FINISH row."""
    while n < len(steps) and steps[Index(n)]["kind"] == TRACED:
        m, k, source, sink, reserves, scale, transit = _whole(steps[Index(n)], draws)
        shift, row, finish = first + Index(draws.shift[k, m]), steps[Index(n)]["row"], finishes + m
        if reserves:
            rows.not_before(times, m, sink, ZERO)
        if row >= 0:
            rows.store(trace.free, row, first, times, finish)
            rows.store(trace.room, row, first, times, m)
        for s in range(times.shape[1]):
            times[source, s] = begun = later(times[m, s], times[source, s] + transit)
            times[finish, s] = begun + scale * draws.pool[m, shift + Index(s)]
        for i in rows.failures(draws, m, k):
            hit = Index(draws.failure_scenario[i]) - first
            if hit < Index(times.shape[1]):
                times[finish, hit] += draws.repair[i]
        for s in range(times.shape[1]):
            times[m, s] = times[sink, s] = later(times[finish, s], times[sink, s])
        if row >= 0:
            rows.store(trace.start, row, first, times, source)
        n += 1
    return n


@called
def _wholes_backward(steps: Records, n: int, times: Times, draws: Draws, first: Index) -> int:
    """Do the WHOLE operations from step n back. Gives the step before them."""
    while n >= 0 and steps[Index(n)]["kind"] == WHOLE:
        m, k, source, sink, reserves, scale, transit = _whole(steps[Index(n)], draws)
        shift = first + Index(draws.shift[k, m])
        for i in rows.failures(draws, m, k):
            hit = Index(draws.failure_scenario[i]) - first
            if hit < Index(times.shape[1]):
                length = scale * draws.pool[m, shift + hit] + draws.repair[i]
                begun = sooner(times[m, hit], times[sink, hit]) - length
                times[source, hit] = sooner(begun, times[source, hit])
        for s in range(times.shape[1]):
            released = sooner(times[m, s], times[sink, s])
            begun = sooner(released - scale * draws.pool[m, shift + Index(s)], times[source, s])
            times[sink, s] = begun if reserves else released
            times[m, s], times[source, s] = begun, begun - transit
        n -= 1
    return n


@inlined
def _whole(
    step: Any, draws: Draws
) -> tuple[Index, Index, Index, Index, bool, np.float32, np.float32]:
    m, k = Index(step["station"]), Index(step["op"] & len(draws.shift) - 1)
    source, sink = Index(step["first"]), Index(step["middle"])
    return m, k, source, sink, step["last"] > 0, step["scale"], step["lag"]


@inlined
def _stage_row(trace: StageTrace, step: Any, stations: int) -> int:
    """A step's row in the trace of its stage, or NONE."""
    m = step["station"]
    row = trace.first_row[m] + step["op"] + (stations if step["kind"] == PUT else 0)
    return int(row if row < trace.first_row[m + 1] else NONE)


@called
def _stage_forward(
    net: LineTables,
    start: StartTables,
    draws: Draws,
    visits: Records,
    step: Any,
    scratch: _Scratch,
    results: Results,
) -> None:
    times, choices, first, record = scratch.times, scratch.choices, scratch.first, results.stages
    m, k = Index(step["station"]), _signed(step["op"])
    spare, row = Index(len(times) - 1), Index(len(times) - 2)
    stations, cursor, free = (
        net.siblings[net.first_sibling[m] : net.first_sibling[m + rows.ONE]],
        _row(start, CURSOR, m),
        _row(start, FINISH, m),
    )
    room, traced, c = (
        _row(start, SINK, m),
        _stage_row(record, step, len(stations)),
        Index(step["row"]),
    )
    if step["kind"] == HAND:
        j = Index(step["fixed"])
        _trace_station(results.trace, scratch, j, j, j, j, NONE, c)
        stages.finish(times, j, spare, start, draws, j, k, ON, step["kind"] == HAND, first)
        for s in range(times.shape[1]):  # Of those that are blocked, the first to be goes first.
            times[j, s] = times[j, s] or -start.waited[j] * np.float32(1e-9)
        return
    own = visits[step["first"] : step["last"]]
    rows.fill(times, row, ZERO)
    if step["kind"] == PUT:
        stages.first_to_finish(times, cursor, stations, choices, c)
        rows.copy(times, free, cursor)
        rows.wait(times, row, cursor, own, choices)
        rows.not_before(times, cursor, row, ZERO)
        rows.mark(times, cursor, own)
        if traced != NONE:
            rows.store(record.room, traced, first, times, row)
            rows.store(record.release, traced, first, times, cursor)
        return
    rows.wait(times, row, cursor, visits[step["first"] : step["middle"]], choices)
    rows.copy(times, room, row)
    rows.not_before(times, room, cursor, ZERO)
    rows.wait(times, row, cursor, visits[step["middle"] : step["last"]], choices)
    rows.not_before(times, cursor, row, ZERO)
    rows.mark(times, cursor, own)
    if traced != NONE:
        rows.store(record.ready, traced, first, times, row)
    for n in range(len(stations)):
        j = Index(stations[n])
        if step["fixed"] == stations[n]:
            choices[c, :] = n
            free = room = j
        elif step["fixed"] != NONE:
            continue
        scale, changeover = product_times(start, scratch.late_runs, stations[n], k, len(stations))
        rows.copy(times, row, cursor)
        if step["fixed"] != NONE:
            rows.not_before(times, row, j, ZERO)
        rows.add(times, row, changeover)
        stages.finish(times, row, spare, start, draws, j, k, scale, step["kind"] == HAND, first)
        if k < len(stations) * (
            results.trace.first_row[j + rows.ONE] - results.trace.first_row[j] + 1
        ):
            _trace_station(results.trace, scratch, j, free, room, spare, n, c)
        stages.copy_if_chosen(times, j, row, choices, c, n)


@inlined
def _trace_station(
    trace: Trace,
    scratch: _Scratch,
    j: Index,
    free: Index,
    room: Index,
    start: Index,
    n: int,
    c: Index,
) -> None:
    """Trace a start in the scenarios that chose the stage's n-th station, or with NONE in all."""
    times = scratch.times
    for s in range(times.shape[1]):
        row, column = trace.first_row[j] + scratch.ops[j, s], scratch.first + Index(s)
        if row < trace.first_row[j + rows.ONE] and (n == NONE or scratch.choices[c, s] == n):
            trace.free[row, column] = later(times[free, s], ZERO)
            trace.room[row, column], trace.start[row, column] = times[room, s], times[start, s]
            scratch.ops[j, s] += 1


@called
def _stage_backward(
    net: LineTables,
    start: StartTables,
    draws: Draws,
    visits: Records,
    step: Any,
    scratch: _Scratch,
    record: StageTrace,
) -> None:
    times, choices, first = scratch.times, scratch.choices, scratch.first
    m, k, spare, row = (
        Index(step["station"]),
        step["op"],
        Index(len(times) - 1),
        Index(len(times) - 2),
    )
    stations, cursor, c = (
        net.siblings[net.first_sibling[m] : net.first_sibling[m + rows.ONE]],
        _row(start, CURSOR, m),
        Index(step["row"]),
    )
    kind, traced, begun = (
        step["kind"],
        _stage_row(record, step, len(stations)),
        _row(start, SINK, m),
    )
    for n in range(0 if kind == PUT else len(stations)):
        j = Index(stations[n])
        if step["fixed"] not in (NONE, stations[n]):
            continue
        scale, changeover = product_times(start, scratch.late_runs, stations[n], k, len(stations))
        rows.copy(times, row, j)
        rows.work(times, row, spare, BACK, scale, start, draws, j, k, kind == HAND, first)
        rows.avoid_outages(times, row, start, j, BACK)
        if step["fixed"] != NONE:
            rows.copy(times, j, row)
        if kind == HAND:
            return
        rows.add(times, row, -changeover)
        stages.copy_if_chosen(times, begun, row, choices, c, n)
    own = visits[step["first"] : step["last"]]
    rows.fill(times, row, NEVER)
    rows.mark_back(times, row, own)
    rows.not_after(times, cursor, row, ZERO)
    if kind == TAKE:
        rows.not_after(times, cursor, begun, ZERO)
    rows.wait_back(times, cursor, own, choices)
    if traced != NONE:
        rows.store(record.late_take if kind == TAKE else record.late_put, traced, first, times, row)
    if kind == PUT:
        if traced != NONE:
            rows.store(record.late_release, traced, first, times, cursor)
        for n in range(len(stations)):
            stages.copy_if_chosen(times, Index(stations[n]), cursor, choices, c, n)
        rows.fill(times, cursor, NEVER)
