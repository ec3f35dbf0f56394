"""The futures of a line on which every part passes every machine, by a max-plus recursion.

Operation k of machine m starts at S[m, k], takes d[m, k], and its part leaves at R[m, k]. Take a
buffer from u to v with L parts, capacity C and transit t, and let h be 1 if v holds a part. Then

    S[v, k] ≥ R[v, k − 1]          R[u, k] ≥ S[u, k] + d[u, k]
    S[v, k] ≥ R[u, k − h − L] + t  R[u, k] ≥ S[v, k + h + L − C]

and each time is the least that satisfies them. With blocking before service the last bound is on
S[u, k] too. Every bound is set by the step that last visited the same machine, or the same place in
a buffer (see `order`). So each of those keeps a row with a time for every scenario. A step waits
for the rows that it visits, and leaves its own time in them. Going through the steps in reverse
gives the latest times that do not delay the last parts, as in the critical path method.

Most operations are plain: the machine has one input and one output at most, there is nothing to
trace and no outage to allow for, and the release is the next step after the start. Those take a
single pass over their three rows, in kernels small enough to stay in the registers.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mowd_models._jit import inlined, lean_kernel
from mowd_models.forecast.kernels.order import (
    KIND,
    OP,
    PLACE,
    RELEASE,
    START,
    VISIT,
    StepOrder,
    Steps,
    visit_counts,
)
from mowd_models.forecast.kernels.tables import (
    Draws,
    LineTables,
    Marks,
    RunEnds,
    StartTables,
    Times,
    Trace,
)

Index = np.uint64
"""An unsigned index spares numba the test for a negative one."""

_ZERO, _ONE = np.float32(0), Index(1)
_ON, _BACK = np.float32(1), np.float32(-1)
_SLIVER = np.float32(0.25)
"""A latest time this little before an outage's end is that end, off by rounding."""


class _Plain(NamedTuple):
    """Says which operations are plain, and holds what their kernels need."""

    unless: NDArray[np.uint32]
    """For each machine, a range of operations that are not plain."""
    transit: Times
    """The transit time of each machine's input."""
    halfway: int
    """The operation that ends the first half of the run."""


def run(
    net: LineTables,
    start: StartTables,
    draws: Draws,
    order: StepOrder,
    ops: int,
    trace: Trace,
    due: Marks | None,
) -> RunEnds | None:
    """Fill the trace, for `ops` operations of each machine. Gives None if the line jams first.

    `due` marks the machines whose last operation must not be delayed, in each scenario. Without
    it the latest times are left out.
    """
    machines, scenarios = start.work.shape
    times = _aligned(order.first_place[-1] + 1, scenarios)  # The last row is a spare.
    plain = _Plain(np.empty((machines, 2), np.uint32), np.zeros(machines, np.float32), ops // 2 - 1)
    half = np.zeros(scenarios, np.float32)
    _set_up(net, start, order, ops, times, plain, trace)
    _forward(net, start, draws, order, times, plain, half, trace)
    if len(order.steps) < 2 * ops * machines:
        return None
    last = times[:machines].copy()
    if due is not None:
        times[:machines], times[machines:] = np.where(due, last, np.inf), np.inf
        _backward(net, start, draws, order, times, plain, trace)
    return RunEnds(half, last[net.is_exit].max(axis=0), last)


def _aligned(rows: int, columns: int) -> Times:
    """A table that starts on a cache line, so that no vector straddles two."""
    memory = np.empty(rows * columns + 16, np.float32)
    skip = -memory.__array_interface__["data"][0] % 64 // 4
    return memory[skip : skip + rows * columns].reshape(rows, columns)


@lean_kernel
def _set_up(
    net: LineTables,
    start: StartTables,
    order: StepOrder,
    ops: int,
    times: Times,
    plain: _Plain,
    trace: Trace,
) -> None:
    times[: order.first_place[0]] = _ZERO
    for m in range(len(start.holding)):
        traced = trace.first_row[m + 1] - trace.first_row[m]
        _copy(times, m, start.down, m)
        if traced and trace.first_op[m] == 0:
            _copy(trace.free, trace.first_row[m], start.down, m)
        inputs = net.first_input[m + 1] - net.first_input[m]
        outputs = net.first_output[m + 1] - net.first_output[m]
        can_be = max(inputs, outputs) <= 1 and start.first_outage[m] == start.first_outage[m + 1]
        plain.unless[m, 0] = max(trace.first_op[m] - 1, 0) if can_be else 0
        plain.unless[m, 1] = trace.first_op[m] + traced if can_be else ops
        plain.transit[m] = _transit(net, Index(m), 0) if inputs else _ZERO
    for b in range(len(start.levels)):
        for n in range(order.first_place[b + 1] - order.first_place[b]):
            put = _ZERO
            if n < start.levels[b]:
                put = start.arrivals[start.first_part[b] + n] - net.transit[b]
            times[order.first_place[b] + n, :] = put


@lean_kernel
def _forward(
    net: LineTables,
    start: StartTables,
    draws: Draws,
    order: StepOrder,
    times: Times,
    plain: _Plain,
    half: Times,
    trace: Trace,
) -> None:
    steps, spare, n = order.steps, Index(len(times) - 1), 0
    while n < len(steps):
        if _is_plain(steps, n, plain):
            n = _plain_forward(steps, n, times, plain, draws, net.reserves)
            continue
        m, phase = Index(steps[n, KIND] >> 1), steps[n, KIND] & 1
        k, visit = steps[n, OP], np.int64(steps[n, VISIT])
        outputs, inputs = visit_counts(net, start.holding, m, k, phase)
        outages = range(start.first_outage[m], start.first_outage[m + _ONE])
        # A start is traced in its own operation's row, and a finish in the next one's.
        row = trace.first_row[m] + k + phase - trace.first_op[m]
        traced = trace.first_row[m] <= row < trace.first_row[m + _ONE]
        if phase == RELEASE:
            _work(times, m, spare, _ON, start, draws, k)
            for i in outages:
                begin, end = start.outages[i, 0], start.outages[i, 1]
                for s in range(times.shape[1]):
                    cut = (times[spare, s] < begin) & (begin <= times[m, s])
                    times[m, s] += end - begin if cut else _ZERO
            if traced:
                _copy(trace.free, row, times, m)
        for i in range(outputs):
            _not_before(times, m, order.visits[visit + i], _ZERO)
        if traced and phase == START:
            _copy(trace.room, row, times, m)
        for i in range(inputs):
            _not_before(times, m, order.visits[visit + outputs + i], _transit(net, m, i))
        for i in outages:
            _move_out(times, m, start.outages[i, 0], start.outages[i, 1], start.outages[i, 1])
        for _ in range(outputs + inputs):
            _copy(times, order.visits[visit], times, m)
            visit += 1
        if traced and phase == START:
            _copy(trace.start, row, times, m)
        if phase == RELEASE and k == plain.halfway and net.is_exit[m]:
            for s in range(len(half)):
                half[s] = max(half[s], times[m, s])
        n += 1


@lean_kernel
def _backward(
    net: LineTables,
    start: StartTables,
    draws: Draws,
    order: StepOrder,
    times: Times,
    plain: _Plain,
    trace: Trace,
) -> None:
    """The bounds of `_forward`, read from right to left."""
    steps, spare, n = order.steps, Index(len(times) - 1), len(order.steps) - 1
    while n >= 0:
        if _is_plain(steps, n - 1, plain):
            n = _plain_backward(steps, n, times, plain, draws, net.reserves)
            continue
        m, phase = Index(steps[n, KIND] >> 1), steps[n, KIND] & 1
        k, visit = steps[n, OP], np.int64(steps[n, VISIT])
        outputs, inputs = visit_counts(net, start.holding, m, k, phase)
        outages = range(start.first_outage[m + _ONE] - 1, start.first_outage[m] - 1, -1)
        if phase == START:
            _work(times, m, spare, _BACK, start, draws, k)
            for i in outages:
                begin, end = start.outages[i, 0], start.outages[i, 1]
                for s in range(times.shape[1]):
                    cut = (times[m, s] < end - _SLIVER) & (end - _SLIVER <= times[spare, s])
                    times[m, s] -= end - begin if cut else _ZERO
        for i in range(outputs + inputs):
            place = order.visits[visit + i]
            for s in range(times.shape[1]):
                times[m, s] = _sooner(times[m, s], times[place, s])
        for i in outages:
            begin, end = start.outages[i, 0], start.outages[i, 1]
            _move_out(times, m, begin, end - _SLIVER, begin)
        for i in range(outputs + inputs):
            place = order.visits[visit + i]
            transit = _transit(net, m, i - outputs) if i >= outputs else _ZERO
            for s in range(times.shape[1]):
                times[place, s] = times[m, s] - transit
        row = trace.first_row[m] + k - trace.first_op[m]
        if trace.first_row[m] <= row < trace.first_row[m + _ONE]:
            _copy(trace.late_start if phase == START else trace.late_release, row, times, m)
        n -= 1


@lean_kernel
def _plain_forward(
    steps: Steps, n: int, times: Times, plain: _Plain, draws: Draws, reserves: bool
) -> int:
    """Do the plain operations from step n on. Gives the step after them."""
    while _is_plain(steps, n, plain):
        m, k, source, sink = _operation(steps, Index(n))
        transit, shift = plain.transit[m], Index(draws.shift[k, m])
        for s in range(times.shape[1]):
            begun, room = _later(times[m, s], times[source, s] + transit), times[sink, s]
            times[source, s] = begun = _later(begun, room) if reserves else begun
            times[m, s] = times[sink, s] = _later(begun + draws.pool[m, shift + Index(s)], room)
        for i in _failures(draws, m, k):
            s = draws.failure_scenario[i]
            done = times[source, s] + (draws.pool[m, shift + s] + draws.repair[i])
            times[m, s] = times[sink, s] = _later(done, times[m, s])
        n += 2
    return n


@lean_kernel
def _plain_backward(
    steps: Steps, n: int, times: Times, plain: _Plain, draws: Draws, reserves: bool
) -> int:
    """Do the plain operations from step n back. Gives the step before them."""
    while _is_plain(steps, n - 1, plain):
        m, k, source, sink = _operation(steps, Index(n - 1))
        transit, shift = plain.transit[m], Index(draws.shift[k, m])
        for i in _failures(draws, m, k):
            s = draws.failure_scenario[i]
            length = draws.pool[m, shift + s] + draws.repair[i]
            begun = _sooner(times[m, s], times[sink, s]) - length
            times[source, s] = _sooner(begun, times[source, s])
        for s in range(times.shape[1]):
            released = _sooner(times[m, s], times[sink, s])
            begun = _sooner(released - draws.pool[m, shift + Index(s)], times[source, s])
            times[sink, s] = begun if reserves else released
            times[m, s], times[source, s] = begun, begun - transit
        n -= 2
    return n


@inlined
def _is_plain(steps: Steps, n: int, plain: _Plain) -> bool:
    """Whether step n and the next are a plain operation. The first may be in hand, so it is not."""
    if not 0 <= n < len(steps) - 1:
        return False
    kind, k = steps[Index(n), KIND], steps[Index(n), OP]
    whole = kind & 1 == START and steps[Index(n + 1), KIND] == kind + RELEASE
    low, high = plain.unless[Index(kind >> 1), 0], plain.unless[Index(kind >> 1), 1]
    return bool(whole and (k >= high or k < low) and k != 0 and k != plain.halfway)


@inlined
def _operation(steps: Steps, n: Index) -> tuple[Index, Index, Index, Index]:
    """An operation's machine and number, and the places that it takes from and puts into."""
    return Index(steps[n, KIND] >> 1), steps[n, OP], steps[n, PLACE], steps[n + _ONE, PLACE]


@inlined
def _failures(draws: Draws, m: Index, k: Index) -> range:
    return range(Index(draws.first_failure[k, m]), Index(draws.first_failure[k + _ONE, m]))


@inlined
def _transit(net: LineTables, m: Index, i: int) -> np.float32:
    """The transit time of the machine's i-th input."""
    return np.float32(net.transit[net.inputs[net.first_input[m] + i]])


@inlined
def _later(a: np.float32, b: np.float32) -> np.float32:
    return a if a > b else b


@inlined
def _sooner(a: np.float32, b: np.float32) -> np.float32:
    return a if a < b else b


@inlined
def _copy(table: Times, row: int | Index, other: Times, other_row: int | Index) -> None:
    for s in range(table.shape[1]):
        table[Index(row), s] = other[Index(other_row), s]


@inlined
def _not_before(times: Times, m: Index, place: Index, lag: np.float32) -> None:
    for s in range(times.shape[1]):
        times[m, s] = _later(times[m, s], times[place, s] + lag)


@inlined
def _work(
    times: Times,
    m: Index,
    spare: Index,
    sign: np.float32,
    start: StartTables,
    draws: Draws,
    k: Index,
) -> None:
    """The machine moves on (or back) by operation k, and the spare row keeps where it was."""
    in_hand = k < start.holding[m]
    lengths = start.work if in_hand else draws.pool
    shift = Index(0 if in_hand else draws.shift[k, m])
    for s in range(times.shape[1]):
        times[spare, s] = time = times[m, s]
        times[m, s] = time + sign * lengths[m, shift + Index(s)]
    for i in _failures(draws, m, k):
        s = draws.failure_scenario[i]
        if not in_hand or 2 * lengths[m, s] > draws.cycle[m]:
            times[m, s] = times[spare, s] + sign * (lengths[m, shift + s] + draws.repair[i])


@inlined
def _move_out(times: Times, m: Index, begin: np.float32, end: np.float32, to: np.float32) -> None:
    for s in range(times.shape[1]):
        times[m, s] = to if (begin <= times[m, s]) & (times[m, s] < end) else times[m, s]
