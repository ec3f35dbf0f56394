"""What a step does to rows of times, in all the scenarios of a block at once.

Going forwards, a row has the earliest time of an event. Going backwards, it has the latest time
that delays no last part, as in the critical path method.
"""

import numpy as np
from numpy.typing import NDArray

from mowd_models._jit import called, inlined
from mowd_models.forecast.kernels.order import NONE, Records
from mowd_models.forecast.kernels.tables import Draws, StartTables, Times

Index = np.uint64
"""An unsigned index spares numba the test for a negative one."""
Choices = NDArray[np.uint8]

ZERO, NEVER, ONE = np.float32(0), np.float32(np.inf), Index(1)
ON, BACK = np.float32(1), np.float32(-1)
_SLIVER = np.float32(0.25)
"""A latest time this little before an outage's end is that end, off by rounding."""
_AT_ONCE = np.float32(0.004)
"""A wait this short is rounding, and starves or blocks nobody."""


@inlined
def later(a: np.float32, b: np.float32) -> np.float32:
    return a if a > b else b


@inlined
def sooner(a: np.float32, b: np.float32) -> np.float32:
    return a if a < b else b


@inlined
def fill(times: Times, row: Index, time: np.float32) -> None:
    for s in range(times.shape[1]):
        times[row, s] = time


@inlined
def copy(times: Times, row: Index, other: Index) -> None:
    for s in range(times.shape[1]):
        times[row, s] = times[other, s]


@inlined
def add(times: Times, row: Index, time: np.float32) -> None:
    if time:
        for s in range(times.shape[1]):
            times[row, s] += time


@inlined
def store(table: Times, table_row: int, first: Index, times: Times, row: Index) -> None:
    """Copy a row into a table of all scenarios, in which the block begins at `first`."""
    for s in range(times.shape[1]):
        table[Index(table_row), first + Index(s)] = times[row, s]


@inlined
def load(times: Times, row: Index, table: Times, table_row: int, first: Index) -> None:
    for s in range(times.shape[1]):
        times[row, s] = table[Index(table_row), first + Index(s)]


@inlined
def not_before(times: Times, row: Index, other: Index, lag: np.float32) -> None:
    for s in range(times.shape[1]):
        times[row, s] = later(times[row, s], times[other, s] + lag)


@inlined
def not_after(times: Times, row: Index, other: Index, lag: np.float32) -> None:
    for s in range(times.shape[1]):
        times[row, s] = sooner(times[row, s], times[other, s] - lag)


@called
def wait(times: Times, row: Index, clock: Index, visits: Records, choices: Choices) -> None:
    """Move a row on to the times that these visits wait for. `clock` has the station's own."""
    for visit in visits:
        read, lag = Index(visit["read"]), visit["lag"]
        if visit["resume"] != NONE:
            choice, resume = Index(visit["choice"]), Index(visit["resume"])
            for s in range(times.shape[1]):
                ready = later(times[clock, s], times[row, s])
                choices[choice, s] = times[read, s] + lag > ready + _AT_ONCE
            resume_lag = visit["resume_lag"]
            for s in range(times.shape[1]):
                resumed = times[resume, s] + resume_lag
                times[row, s] = later(times[row, s], resumed if choices[choice, s] else ZERO)
        if visit["read"] != NONE:
            not_before(times, row, read, lag)


@called
def wait_back(times: Times, row: Index, visits: Records, choices: Choices) -> None:
    """Make the rows that these visits wait for early enough for the latest times in `row`."""
    for visit in visits:
        if visit["read"] != NONE:
            not_after(times, Index(visit["read"]), row, visit["lag"])
        if visit["resume"] != NONE:
            choice, resume, lag = (
                Index(visit["choice"]),
                Index(visit["resume"]),
                visit["resume_lag"],
            )
            for s in range(times.shape[1]):
                latest = times[row, s] - lag
                times[resume, s] = sooner(times[resume, s], latest if choices[choice, s] else NEVER)


@inlined
def mark(times: Times, row: Index, visits: Records) -> None:
    """Leave a row's times for the steps that will wait for them."""
    for visit in visits:
        if visit["mark"] != NONE:
            copy(times, Index(visit["mark"]), row)


@inlined
def mark_back(times: Times, row: Index, visits: Records) -> None:
    """Make a row early enough for the steps that waited for it, and clear theirs."""
    for visit in visits:
        if visit["mark"] != NONE:
            not_after(times, row, Index(visit["mark"]), ZERO)
            fill(times, Index(visit["mark"]), NEVER)


@inlined
def failures(draws: Draws, m: Index, k: Index) -> range:
    return range(Index(draws.first_failure[k, m]), Index(draws.first_failure[k + ONE, m]))


@inlined
def work(
    times: Times,
    row: Index,
    spare: Index,
    sign: np.float32,
    scale: np.float32,
    start: StartTables,
    draws: Draws,
    m: Index,
    op: int,
    in_hand: bool,
    first: Index,
) -> None:
    """Move a row on (or back) by an operation of station m, and by the outages that cut it.

    The spare row keeps where it was.
    """
    k = Index(op & len(draws.shift) - 1)
    lengths, scale = start.work if in_hand else draws.pool, ON if in_hand else scale
    shift = first + Index(0 if in_hand else draws.shift[k, m])
    for s in range(times.shape[1]):
        times[spare, s] = time = times[row, s]
        times[row, s] = time + sign * (scale * lengths[m, shift + Index(s)])
    for i in failures(draws, m, k):
        hit = Index(draws.failure_scenario[i]) - first
        if hit < Index(times.shape[1]) and not (
            in_hand and 2 * lengths[m, shift + hit] <= draws.cycle[m]
        ):
            length = scale * lengths[m, shift + hit] + draws.repair[i]
            times[row, hit] = times[spare, hit] + sign * length
    low, high = start.first_outage[m], start.first_outage[m + ONE]
    for i in range(low, high):
        if sign == ON:
            interrupt(times, row, spare, start.outages[i, 0], start.outages[i, 1])
        else:
            begin, end = start.outages[low + high - 1 - i, 0], start.outages[low + high - 1 - i, 1]
            for s in range(times.shape[1]):
                cut = (times[row, s] < end - _SLIVER) & (end - _SLIVER <= times[spare, s])
                times[row, s] -= end - begin if cut else ZERO


@inlined
def interrupt(times: Times, row: Index, begun: Index, begin: np.float32, end: np.float32) -> None:
    """Lengthen the work from the times in `begun` to those in `row`, where an outage cuts it."""
    for s in range(times.shape[1]):
        cut = (times[begun, s] < begin) & (begin <= times[row, s])
        times[row, s] += end - begin if cut else ZERO


@inlined
def avoid_outages(times: Times, row: Index, start: StartTables, m: Index, sign: np.float32) -> None:
    """Move times that lie within an outage of station m on to its end, or back to its beginning."""
    low, high = start.first_outage[m], start.first_outage[m + ONE]
    for i in range(low, high):
        n = i if sign == ON else low + high - 1 - i
        begin, end = start.outages[n, 0], start.outages[n, 1]
        move_out(
            times, row, begin, end if sign == ON else end - _SLIVER, end if sign == ON else begin
        )


@inlined
def move_out(times: Times, row: Index, begin: np.float32, end: np.float32, to: np.float32) -> None:
    for s in range(times.shape[1]):
        times[row, s] = to if (begin <= times[row, s]) & (times[row, s] < end) else times[row, s]
