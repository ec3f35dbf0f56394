"""The arrays that the kernels read and write. The last axis is always the scenario.

A ragged table is a pair: the entries of item i are `values[first[i]:first[i + 1]]`.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, get_args

import numpy as np
from numpy.typing import NDArray

from mowd_models._jit import inlined
from mowd_models.forecast.state import Outage
from mowd_models.line import Line, Puts

Times = NDArray[np.float32]
Counts = NDArray[np.int64]
Marks = NDArray[np.bool_]

EACH, ANY, ALTERNATE, SHARE = range(len(get_args(Puts)))


class LineTables(NamedTuple):
    """A line's layout, as the arrays that the forecast's kernels read."""

    first_input: Counts
    inputs: Counts
    first_output: Counts
    outputs: Counts
    first_source: Counts
    sources: Counts
    first_target: Counts
    targets: Counts
    capacity: Counts
    transit: Times
    share: Times
    takes: Counts
    puts: Counts
    is_exit: Marks
    reserves: bool
    """Whether a machine starts only with room for its part: blocking before service."""


class StartTables(NamedTuple):
    """A line's state at time 0, as the arrays that the forecast's kernels read."""

    levels: Counts
    holding: Counts
    """1 where a machine holds a part, which is then its operation 0."""
    work: Times
    """What is left of that operation."""
    down: Times
    first_part: Counts
    arrivals: Times
    """When each part in each buffer can be taken."""
    first_outage: Counts
    outages: Times
    """Rows of start and end, in order and apart for each machine."""
    waited: Times
    """For how long each machine has been idle."""
    turn: Counts
    """The output that a machine which alternates puts its operation 0 into; -1 if not known."""
    level_draws: Counts
    """The levels of each block of scenarios. There are no rows if the levels are certain."""


class Draws(NamedTuple):
    """The random draws: the length and the failures of operation k of machine m, by scenario."""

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

    A time is infinite if the event never happens.
    """

    first_row: Counts
    first_op: Counts
    """The operation in each machine's first row."""
    free: Times
    """When the machine finished the operation before, or came back up."""
    room: Times
    """When the buffers out of it ceased to hold it up."""
    start: Times
    late_start: Times
    """The latest start that does not delay the last part."""
    late_release: Times


class RunEnds(NamedTuple):
    """The times at which a run ends, in each scenario."""

    half: Times
    """When half of its parts have left the line."""
    whole: Times
    last: Times
    """When each machine releases its last part. A routed line has one row, for the whole."""


@inlined
def ring_place(first_place: Counts, size: Counts, b: int | np.uint64, part: int) -> np.int64:
    """The place of a part in buffer b, whose `size[b]` places are used in turn."""
    # The remainder of unsigned numbers takes one instruction.
    return np.int64(first_place[b] + np.uint32(part) % np.uint32(size[b]))


def ragged(lists: Sequence[Sequence[Any]], dtype: Any = np.int64) -> tuple[Counts, NDArray[Any]]:
    first = np.zeros(len(lists) + 1, np.int64)
    np.cumsum([len(items) for items in lists], out=first[1:])
    return first, np.array([item for items in lists for item in items], dtype)


def network(line: Line) -> LineTables:
    rules = get_args(Puts)
    return LineTables(
        *ragged(line.inputs),
        *ragged(line.outputs),
        *ragged([b.sources for b in line.buffers]),
        *ragged([b.targets for b in line.buffers]),
        np.array([b.capacity for b in line.buffers], np.int64),
        np.array([b.transit for b in line.buffers], np.float32),
        np.array([b.share for b in line.buffers], np.float32),
        np.array([rules.index(m.takes) for m in line.machines], np.int64),
        np.array([rules.index(m.puts) for m in line.machines], np.int64),
        np.isin(np.arange(len(line.machines)), line.exits),
        line.blocking == "before_service",
    )


def with_outages(start: StartTables, outages: Sequence[Outage]) -> StartTables:
    """The same start, with these planned stops in place of any that it had."""
    spans: list[list[list[float]]] = [[] for _ in start.holding]
    for machine, begin, duration in sorted(outages):
        own, end = spans[machine], begin + duration
        if own and begin <= own[-1][1]:
            own[-1][1] = max(own[-1][1], end)
        elif end > max(begin, 0):
            own.append([max(begin, 0), end])
    first, table = ragged(spans, np.float32)
    return start._replace(first_outage=first, outages=table.reshape(-1, 2))


def empty_trace(
    first_op: Counts, rows: Counts, scenarios: int, *, late: bool, blank: bool = True
) -> Trace:
    """A new trace. `blank` fills it with infinity, which a run that writes every row can skip."""
    first_row = np.concatenate(([0], np.cumsum(rows)))
    times = np.empty((5 if late else 3, first_row[-1], scenarios), np.float32)
    if blank:
        times.fill(np.inf)
    return Trace(first_row, first_op, times[0], times[1], times[2], times[-2], times[-1])
