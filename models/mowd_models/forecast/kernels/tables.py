"""The arrays that the kernels read and write. The last axis is always the scenario.

The kernels know stations, and not machines: `network` says how the one becomes the other.
A ragged table is a pair: the entries of item i are `values[first[i]:first[i + 1]]`.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, get_args

import numpy as np
from numpy.typing import NDArray

from mowd_models._jit import inlined
from mowd_models.forecast.state import Outage
from mowd_models.line import Puts

Times = NDArray[np.float32]
Counts = NDArray[np.int64]
Marks = NDArray[np.bool_]

EACH, ANY, ALTERNATE, SHARE = range(len(get_args(Puts)))


class LineTables(NamedTuple):
    """A line's stations and buffers, and what one operation of each station moves."""

    first_input: Counts
    inputs: Counts
    first_output: Counts
    outputs: Counts
    first_source: Counts
    sources: Counts
    first_target: Counts
    targets: Counts
    first_sibling: Counts
    siblings: Counts
    """The stations of a stage, listed under the first of them. They work in parallel."""

    takes: Counts
    puts: Counts
    batch: Counts
    makes: Counts
    """The parts that one operation takes, and that it puts if none is scrap."""
    cycle: Times
    lot: Counts
    """The cycles that count as one operation. The one in hand is always a single cycle."""
    lot_time: Times
    """How long they take, over which their parts come one by one. 0 if there is only one."""
    scrap_row: Counts
    """Its row of `Block.good`; -1 if it makes no scrap."""
    is_exit: Marks
    counted: Marks
    """Whether its parts count as the line's output."""

    capacity: Counts
    transit: Times
    share: Times
    reserved: Marks
    """Whether an operation starts only with room here: blocking before service."""
    inner: Marks
    """Whether it lies inside a machine, so that its parts stand while that is down."""
    resume: Counts
    """The parts that a starved station waits for, then the free places that a blocked one does."""


class StartTables(NamedTuple):
    """A line's state at time 0, as the arrays that the forecast's kernels read."""

    levels: Counts
    holding: Counts
    """1 where a station holds a part, which is then its operation 0."""
    work: Times
    """What is left of that operation."""
    down: Times
    first_part: Counts
    arrivals: Times
    """When each part in each buffer can be taken."""
    first_outage: Counts
    outages: Times
    """Rows of start and end, in order and apart for each station."""
    waited: Times
    """For how long each station has been idle."""
    turn: Counts
    """The output that a station which alternates puts its operation 0 into; -1 if not known."""
    level_draws: Counts
    """The levels of each block of scenarios. There are no rows if the levels are certain."""
    resuming: Marks
    """For each entry of `LineTables.resume`, whether a station is waiting for it now."""
    machine: Counts
    """The machine that each station belongs to."""
    restart: Times
    """What each machine adds to an outage, and in a second row to the time that it is `down`."""
    first_run: Counts
    run_from: Counts
    """The operation with which each run of one product begins."""
    run_times: Times
    """For each run: its cycle time over the station's own, and the changeover before it."""


class Block(NamedTuple):
    """Neighbouring scenarios that share every draw but those of times."""

    first: int
    size: int
    levels: Counts
    good: NDArray[np.int32]
    """For each station that makes scrap, the good parts of each operation."""
    late_runs: int
    """The operations by which each run of one product ends later than expected."""


class Draws(NamedTuple):
    """The random draws: the length and the failures of operation k of station m, by scenario."""

    cycle: Times
    pool: Times
    """Scenario s of that operation takes `pool[m, shift[k, m] + s]`."""
    shift: NDArray[np.uint32]
    first_failure: NDArray[np.int32]
    """The failures in that operation are those from `first_failure[k, m]` to the next."""
    failure_scenario: NDArray[np.uint32]
    repair: Times


class Trace(NamedTuple):
    """The times that a run records, with a row for each operation that was asked for.

    A time is infinite if the event is not within the run.
    """

    first_row: Counts
    first_op: Counts
    """The operation in each station's first row."""
    free: Times
    """When the station finished the operation before, or came back up."""
    room: Times
    """When the buffers out of it ceased to hold it up."""
    start: Times
    late_start: Times
    """The latest start that does not delay the last part."""
    late_release: Times


class StageTrace(NamedTuple):
    """What the rest of the line gives to a stage of parallel stations, and asks of it.

    Row k is about the stage's k-th start, and the release that has freed a station for it.
    """

    first_row: Counts
    ready: Times
    room: Times
    """The earliest start and release that the buffers allow."""
    late_take: Times
    late_put: Times
    """The latest start and release that the other stages allow."""
    release: Times
    late_release: Times


class RunEnds(NamedTuple):
    """The times at which a run ends, in each scenario."""

    half: Times
    """When half of its parts have left the line."""
    whole: Times
    last: Times
    """When each stage releases its last part. A run by events has one row, for the whole."""
    stages: StageTrace | None = None


@inlined
def good_parts(net: LineTables, block: Block, m: int, k: int, lot: int) -> int:
    """The parts that operation k puts, if it is `lot` cycles."""
    row = net.scrap_row[m]
    if row < 0 or lot < net.lot[m]:
        return int(net.makes[m] * lot)
    return int(block.good[row, k % block.good.shape[1]])


@inlined
def product_times(
    start: StartTables, late_runs: int, m: int, k: int, stations: int
) -> tuple[np.float32, np.float32]:
    """Operation k's length over its usual one, and the changeover before it.

    Each of a stage's `stations` changes over before its own first part of a run.
    """
    low, high = start.first_run[m], start.first_run[m + 1]
    if low == high:
        return np.float32(1), np.float32(0)
    begins = 0
    while high - low > 1:
        middle = (low + high) // 2
        first = max(start.run_from[middle] + late_runs, start.holding[m])
        if first <= k:
            low, begins = middle, first
        else:
            high = middle
    return start.run_times[low, 0], start.run_times[low, 1] * np.float32(k < begins + stations)


def ragged(lists: Sequence[Sequence[Any]], dtype: Any = np.int64) -> tuple[Counts, NDArray[Any]]:
    first = np.zeros(len(lists) + 1, np.int64)
    np.cumsum([len(items) for items in lists], out=first[1:])
    return first, np.array([item for items in lists for item in items], dtype)


def with_outages(start: StartTables, outages: Sequence[Outage]) -> StartTables:
    """The same start, with these planned stops and their restarts in place of any that it had."""
    spans: list[list[list[float]]] = [[] for _ in start.holding]
    for machine, begin, duration in sorted(outages):
        if duration <= 0:
            continue
        own, end = spans[machine], begin + duration + float(start.restart[0, machine])
        if own and begin <= own[-1][1]:
            own[-1][1] = max(own[-1][1], end)
        elif end > max(begin, 0):
            own.append([max(begin, 0), end])
    first, table = ragged([spans[m] for m in start.machine.tolist()], np.float32)
    return start._replace(first_outage=first, outages=table.reshape(-1, 2))


def empty_trace(first_op: Counts, rows: Counts, scenarios: int, *, late: bool) -> Trace:
    """A new trace, which the kernels fill."""
    first_row = _firsts(rows)
    times = np.empty((5 if late else 3, first_row[-1], scenarios), np.float32)
    return Trace(first_row, first_op, times[0], times[1], times[2], times[-2], times[-1])


def empty_stage_trace(rows: Counts, scenarios: int) -> StageTrace:
    first_row = _firsts(rows)
    return StageTrace(first_row, *np.empty((6, first_row[-1], scenarios), np.float32))


def _firsts(rows: Counts) -> Counts:
    first = np.zeros(len(rows) + 1, np.int64)
    np.cumsum(rows, out=first[1:])
    return first
