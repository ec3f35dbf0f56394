"""Gives rows their times and puts them in time order, in memory that does not grow with the log.

Rows wait in a packed temporary file until the last has been read. So whatever is ambiguous is
refused before anything is replayed, and a pipe is as good as a file. Rows of equal times keep
their order, which in a log that runs from the newest to the oldest is from the bottom up. A row
with an end is kept twice, at its start and at its end, and ends come first in their instant.
"""

import heapq
import itertools
import marshal
import math
import tempfile
import zlib
from array import array
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from operator import itemgetter
from typing import Any

from mowd.errors import InputError
from mowd.intake.logs.rows import AmbiguousError, Reject, Row, TimedRow
from mowd.intake.logs.strays import DAY, distance
from mowd.intake.logs.timestamps import DateOrderError, TimestampReader

_BLOCK = 250
_BLOCK_BYTES = 1 << 20
_RUN = 50_000
_IN_MEMORY = 4 << 20
_MOST_TOPICS = 10_000

_time = itemgetter(1, 2)


class Spool:
    """Blocks of rows, in memory while they are few and then in a temporary file."""

    def __init__(self, stack: ExitStack) -> None:
        self._file = stack.enter_context(tempfile.SpooledTemporaryFile(_IN_MEMORY))  # noqa: SIM115
        self._ends = array("q", [0])

    def add(self, rows: Iterable[Any], payload_at: int = 4) -> range:
        """Store rows, and give the numbers of their blocks."""
        first = len(self._ends)
        block: list[Any] = []
        size = 0
        for row in rows:
            block.append(row)
            size += len(row[payload_at])
            if len(block) == _BLOCK or size > _BLOCK_BYTES:
                self._write(block)
                block, size = [], 0
        self._write(block)
        return range(first, len(self._ends))

    def rows(self, blocks: range, *, backward: bool = False) -> Iterator[Any]:
        for i in reversed(blocks) if backward else blocks:
            self._file.seek(self._ends[i - 1])
            block = marshal.loads(
                zlib.decompress(self._file.read(self._ends[i] - self._ends[i - 1]))
            )
            yield from reversed(block) if backward else block

    def _write(self, block: list[Any]) -> None:
        try:
            self._file.seek(self._ends[-1])
            self._file.write(zlib.compress(marshal.dumps(block), 1))
            self._ends.append(self._file.tell())
        except OSError as error:
            fix = "make room there, or name another folder in TMPDIR"
            raise InputError(f"cannot write in {tempfile.gettempdir()}: {error}; {fix}") from None


class RowSorter:
    """Sorts one file by time: it takes all the rows, and then gives them in order."""

    def __init__(
        self, timestamps: TimestampReader, reject: Reject, refuse: Reject, spool: Spool
    ) -> None:
        """`reject` sets a row aside, and `refuse` raises an error about it."""
        self._timestamps, self._reject, self._refuse = timestamps, reject, refuse
        self._spool = spool
        self._blocks = range(0)
        self._runs: list[range] | None = None
        self._rises = self._falls = 0
        self._periods = False
        self._last_start: dict[str, float] = {}
        self._endless: dict[str, float] = {}
        self.count = 0
        """Of messages."""
        self.used = 0
        """Of rows."""
        self.start, self.end = math.inf, -math.inf
        self.rows_by_day: Counter[int] = Counter()
        self.states: set[str] = set()
        """Those of the rows that have a start and an end."""
        self.period_topics: dict[str, None] = {}
        self.topics: set[str] = set()
        """Those of the other rows, up to a limit."""

    def take(self, rows: Iterator[Row], tick: Callable[[], None]) -> None:
        """Read the rows, calling `tick` now and then."""
        self._blocks = self._spool.add(self._counted(self._timed(rows), tick))

    def set_aside(self, low: float, high: float) -> None:
        """Leave out the rows outside these times, and the stops that lack an end."""
        lacking = "running" not in self.states and any(
            start < self._last_start[topic] for topic, start in self._endless.items()
        )
        if not lacking and low <= self.start and self.end < high:
            return

        def kept(rows: Iterator[TimedRow]) -> Iterator[TimedRow]:
            for number, group in itertools.groupby(rows, itemgetter(0)):
                own = list(group)
                _, first, _, topic, _, _, period = own[0]
                if off := max(0.0, low - first, own[-1][1] - high + 1e-3):
                    which = "end" if low <= first < high else "time"
                    rule = f"its {which} lies {distance(off)} from that of the other rows"
                    self._reject(number, f"{rule}; was the clock set, and the date typed right?")
                elif lacking and period[1:2] == (math.inf,) and first < self._last_start[topic]:
                    self._reject(number, "has no end, though the machine has later stops")
                else:
                    yield from own

        self.count = self.used = 0
        self.start, self.end, self.rows_by_day = math.inf, -math.inf, Counter()
        self._blocks = self._spool.add(
            self._counted(kept(self._spool.rows(self._blocks)), lambda: None)
        )

    def rows(self) -> Iterator[TimedRow]:
        """In order. It may be called again."""
        if self._runs is None:
            backward = self._falls > self._rises
            rows: Iterator[TimedRow] = self._spool.rows(self._blocks, backward=backward)
            if backward:
                # The messages of one row keep their order.
                by_row = itertools.groupby(rows, itemgetter(0))
                rows = (row for _, group in by_row for row in reversed(list(group)))
            if not (self._periods or (self._falls and self._rises)):
                return rows
            self._runs = []
            while run := sorted(itertools.islice(rows, _RUN), key=_time):
                self._runs.append(self._spool.add(run))
        return heapq.merge(*map(self._spool.rows, self._runs), key=_time)

    def _counted(self, rows: Iterator[TimedRow], tick: Callable[[], None]) -> Iterator[TimedRow]:
        number, ts, by_day, topics = 0, math.nan, self.rows_by_day, self.topics
        for row in rows:
            if row[0] != number or row[1] != ts:
                self.used += row[0] != number
                number, ts = row[0], row[1]
                by_day[int(ts // DAY)] += 1
                if ts < self.start:
                    self.start = ts
                if ts > self.end:
                    self.end = ts
            if row[3] not in topics and len(topics) < _MOST_TOPICS and not (row[6] and row[6][2]):
                topics.add(row[3])
            self.count += 1
            if not self.count % 4096:
                tick()
            yield row

    def _timed(self, rows: Iterator[Row]) -> Iterator[TimedRow]:
        written: object = object()
        ts: float | None = None
        end = math.inf
        rejected = 0
        while row := next(rows, None):
            number, time, topic, payload, more = row
            is_period = type(time) is tuple
            if time != written:
                last = ts
                try:
                    if is_period:
                        ts, end = self._timestamps.period(time)
                    else:
                        ts = self._timestamps.seconds(time)
                except DateOrderError as error:
                    rows = self._settle(row, rows, error)
                    continue
                except AmbiguousError as error:
                    self._refuse(number, str(error))
                except ValueError as error:
                    if number != rejected:
                        self._reject(rejected := number, str(error))
                    continue
                written = time
                if last is not None and ts is not None:
                    self._rises += ts > last
                    self._falls += ts < last
            assert ts is not None
            if is_period:
                yield from self._start_and_end(row, ts, end)
            else:
                yield number, ts, 1, topic, payload, more, ()

    def _start_and_end(self, row: Row, start: float, end: float) -> Iterator[TimedRow]:
        number, _, topic, payload, (state, closing) = row
        if state and end == start:
            self._reject(number, "ends at the time when it starts")
            return
        self._periods = True
        period = (start, end, state) if state else ()
        if state:
            self.states.add(state)
            self.period_topics[topic] = None
            self._last_start[topic] = max(start, self._last_start.get(topic, start))
            if end == math.inf:
                self._endless[topic] = min(start, self._endless.get(topic, start))
        yield number, start, 1, topic, payload, (), period
        if end < math.inf:
            yield number, end, int(end == start), topic, closing, (), period

    def _settle(self, first: Row, rows: Iterator[Row], error: DateOrderError) -> Iterator[Row]:
        """Read ahead until a date shows the order of day and month, and give the rows again."""

        def is_open(row: Row) -> bool:
            found = False
            for text in row[1][:2] if type(row[1]) is tuple else (row[1],):
                try:
                    self._timestamps.moment(str(text).strip())
                except ValueError as still:
                    found |= isinstance(still, DateOrderError)
            return found

        def ahead() -> Iterator[Row]:
            yield first
            for row in rows:
                yield row
                if not (is_open(row) or is_open(first)):
                    return
            try:
                self._refuse(first[0], str(error))
            except InputError as refusal:
                raise UnsettledDatesError(str(refusal)) from None

        def again() -> Iterator[Row]:
            with ExitStack() as stack:
                spool = Spool(stack)
                yield from spool.rows(spool.add(ahead(), payload_at=3))

        return itertools.chain(again(), rows)


class UnsettledDatesError(InputError):
    """Raised for a file whose dates have two readings. Another file of the log may settle them."""


def merged(files: Sequence[Iterator[TimedRow]]) -> Iterator[TimedRow]:
    """The rows of sorted files, in order. Where exports overlap, what they share comes once."""
    if len(files) == 1:
        yield from files[0]
        return
    numbered = [zip(rows, itertools.repeat(i)) for i, rows in enumerate(files)]
    seen: dict[tuple[Any, ...], int] = {}
    now = math.nan
    for row, i in heapq.merge(*numbered, key=lambda item: _time(item[0])):
        if row[1] != now or len(seen) > _RUN:
            now, seen = row[1], {}
        if seen.setdefault((row[3], row[4], row[6]), i) == i:
            yield row
