"""Stages of parallel stations, which need no queue of events.

Each station's row has the time at which it finishes its part. The stage's next release is the least
of those, and the next start is on that station. A station that is stopped while it is empty still
takes its part, and begins it when it is back.

Going backwards, each part keeps its station. That overprices a stop of one station, whose work the
others would take over. `delays` prices it by running its stage again, between the times that the
rest of the line has given and asked for.
"""

from typing import NamedTuple

import numpy as np

from mowd_models._jit import called, inlined, lean_kernel
from mowd_models.forecast.kernels import rows
from mowd_models.forecast.kernels.rows import NEVER, ON, ZERO, Choices, Index
from mowd_models.forecast.kernels.tables import (
    Counts,
    Draws,
    StageTrace,
    StartTables,
    Times,
    product_times,
)

SETTLING = 24
"""The operations after a stop by which the stations share the work as before."""


class _Rerun(NamedTuple):
    stations: Counts
    turns: Counts
    """The places among them in the order of their first operations."""
    stopped: int
    times: Times
    choices: Choices


@called
def first_to_finish(times: Times, row: Index, stations: Counts, choices: Choices, c: Index) -> None:
    """Put the least of the stations' times in `row`, and its place among them in the choices."""
    rows.copy(times, row, Index(stations[0]))
    for s in range(times.shape[1]):
        choices[c, s] = 0
    for n in range(1, len(stations)):
        j, place = Index(stations[n]), np.uint8(n)
        for s in range(times.shape[1]):
            choices[c, s] = place if times[j, s] < times[row, s] else choices[c, s]
        rows.not_after(times, row, j, ZERO)


@inlined
def copy_if_chosen(
    times: Times, row: Index, other: Index, choices: Choices, c: Index, n: int
) -> None:
    place = np.uint8(n)
    for s in range(times.shape[1]):
        chosen, kept = times[other, s], times[row, s]
        times[row, s] = chosen if choices[c, s] == place else kept


@called
def finish(
    times: Times,
    row: Index,
    spare: Index,
    start: StartTables,
    draws: Draws,
    j: Index,
    k: int,
    scale: np.float32,
    in_hand: bool,
    first: Index,
) -> None:
    """Move a row from when station j has its part to when it has finished it."""
    rows.avoid_outages(times, row, start, j, ON)
    rows.work(times, row, spare, ON, scale, start, draws, j, k, in_hand, first)


def delays(
    start: StartTables, draws: Draws, trace: StageTrace, stage: list[int], m: int, stops: Times
) -> Times:
    """How much later the last part is, for each stop (begin, end) of station m of the stage."""
    scenarios, stations = start.down.shape[1], np.array(stage)
    # The work in hand comes first, and then the stations that have waited longest.
    idle = np.where(start.holding[stations], np.inf, (start.waited - start.down[:, 0])[stations])
    rerun = _Rerun(
        stations,
        np.argsort(-idle, kind="stable"),
        stage.index(m),
        np.empty((len(stage) + 6, scenarios), np.float32),
        np.empty((1, scenarios), np.uint8),
    )
    found = np.empty((len(stops), scenarios), np.float32)
    _rerun(start, draws, trace, rerun, np.arange(len(stage)), stops, found)
    return found


@lean_kernel
def _rerun(
    start: StartTables,
    draws: Draws,
    trace: StageTrace,
    rerun: _Rerun,
    places: Counts,
    stops: Times,
    found: Times,
) -> None:
    stations, turns, stopped, times, choices = rerun
    size, top, zero = len(stations), trace.first_row[stations[0]], Index(0)
    cursor, row, spare = Index(size), Index(size + 1), Index(size + 2)
    shift, slack, delay = Index(size + 3), Index(size + 4), Index(size + 5)
    for i in range(len(stops)):
        begin, end, count = stops[i, 0], stops[i, 1], trace.first_row[stations[0] + 1] - top
        for n in range(size):
            rows.load(times, Index(n), start.down, stations[n], zero)
        for cleared in (cursor, shift, delay):
            rows.fill(times, cleared, ZERO)
        rows.fill(times, slack, NEVER)
        k, over = 0, False
        while k < count:
            in_hand = k < size and start.holding[stations[turns[k]]] > 0
            if k < size:
                choices[0, :] = turns[k]
            else:
                first_to_finish(times, cursor, places, choices, zero)
                _keep_within(times, cursor, delay, trace.room, trace.late_put, top + k)
                if not over and _all_after(times, cursor, end):
                    over, count = True, min(k + SETTLING, count)
                for s in range(times.shape[1] if k >= count - size else 0):
                    release = trace.release[top + k, s]
                    times[shift, s] += (times[cursor, s] - release) / size
                    times[slack, s] = min(times[slack, s], trace.late_release[top + k, s] - release)
            if not in_hand:
                _keep_within(times, cursor, delay, trace.ready, trace.late_take, top + k)
            for n in range(size):
                scale, changeover = product_times(start, 0, stations[n], k, size)
                rows.copy(times, row, Index(n))
                rows.not_before(times, row, cursor, ZERO)
                rows.add(times, row, ZERO if in_hand else changeover)
                if n == stopped and not over:
                    rows.move_out(times, row, begin, end, end)
                finish(times, row, spare, start, draws, Index(stations[n]), k, scale, in_hand, zero)
                if n == stopped and not over:
                    rows.interrupt(times, row, spare, begin, end)
                copy_if_chosen(times, Index(n), row, choices, zero, n)
            k += 1
        for s in range(times.shape[1]):
            # The stations even out what each has lost, so their mean counts.
            found[i, s] = max(times[delay, s], times[shift, s] - times[slack, s])


@inlined
def _all_after(times: Times, row: Index, time: np.float32) -> bool:
    found = True
    for s in range(times.shape[1]):
        found &= times[row, s] >= time
    return found


@inlined
def _keep_within(
    times: Times, row: Index, delay: Index, earliest: Times, latest: Times, k: int
) -> None:
    """Wait for the earliest times, and note by how much the latest ones are missed."""
    for s in range(times.shape[1]):
        times[row, s] = rows.later(times[row, s], earliest[Index(k), s])
    for s in range(times.shape[1]):
        times[delay, s] = rows.later(times[delay, s], times[row, s] - latest[Index(k), s])
