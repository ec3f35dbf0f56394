"""Gives rows their times and puts them in time order, in memory that does not grow with the log.

Rows wait in a packed temporary file until the last has been read. So whatever is ambiguous is
refused before anything is replayed, and a pipe is as good as a file. Rows of equal times keep
their order, which in a log that runs from the newest to the oldest is from the bottom up.
"""

import heapq
import itertools
import marshal
import tempfile
import zlib
from array import array
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from operator import itemgetter

from mowd.errors import InputError
from mowd.events import Message
from mowd.intake.logs.rows import AmbiguousError, Reject, Row
from mowd.intake.logs.timestamps import CALENDAR_FROM, DateOrderError, TimestampReader

_BLOCK = 250
_BLOCK_BYTES = 1 << 20
_RUN = 50_000
_IN_MEMORY = 4 << 20

_time = itemgetter(1)


class _Spool:
    """Blocks of rows, in memory while they are few and then in a temporary file."""

    def __init__(self, stack: ExitStack) -> None:
        self._file = stack.enter_context(tempfile.SpooledTemporaryFile(_IN_MEMORY))  # noqa: SIM115
        self._ends = array("q", [0])

    def add(self, rows: Iterable[Row]) -> range:
        """Store rows, and give the numbers of their blocks."""
        first = len(self._ends)
        block: list[Row] = []
        size = 0
        for row in rows:
            block.append(row)
            size += len(row[3])
            if len(block) == _BLOCK or size > _BLOCK_BYTES:
                self._write(block)
                block, size = [], 0
        self._write(block)
        return range(first, len(self._ends))

    def rows(self, blocks: range, *, backward: bool = False) -> Iterator[Row]:
        for i in reversed(blocks) if backward else blocks:
            self._file.seek(self._ends[i - 1])
            block = marshal.loads(
                zlib.decompress(self._file.read(self._ends[i] - self._ends[i - 1]))
            )
            yield from reversed(block) if backward else block

    def _write(self, block: list[Row]) -> None:
        try:
            self._file.seek(self._ends[-1])
            self._file.write(zlib.compress(marshal.dumps(block), 1))
            self._ends.append(self._file.tell())
        except OSError as error:
            fix = "make room there, or name another folder in TMPDIR"
            raise InputError(f"cannot write in {tempfile.gettempdir()}: {error}; {fix}") from None


class RowSorter:
    """Sorts a log by time: it takes all the rows, and then gives the messages in order."""

    def __init__(
        self, timestamps: TimestampReader, reject: Reject, refuse: Reject, stack: ExitStack
    ) -> None:
        """`reject` sets a row aside, and `refuse` raises an error about it."""
        self._timestamps, self._reject, self._refuse, self._stack = (
            timestamps,
            reject,
            refuse,
            stack,
        )
        self._spool = _Spool(stack)
        self._blocks = range(0)
        self._rises = self._falls = self._undated = 0
        self.count = 0

    def take(self, rows: Iterator[Row], tick: Callable[[], None]) -> None:
        """Read the rows, calling `tick` now and then."""
        self._blocks = self._spool.add(self._timed(rows, tick))

    def messages(self) -> Iterator[Message]:
        backward = self._falls > self._rises
        rows = self._spool.rows(self._blocks, backward=backward)
        if backward:
            # The messages of one row keep their order.
            by_row = itertools.groupby(rows, itemgetter(0))
            rows = (row for _, group in by_row for row in reversed(list(group)))
        if 0 < self._undated < self.count:
            rows = self._of_one_era(rows)
        if self._falls and self._rises:
            spool, runs = _Spool(self._stack), []
            while run := sorted(itertools.islice(rows, _RUN), key=_time):
                runs.append(spool.add(run))
            rows = heapq.merge(*map(spool.rows, runs), key=_time)
        return (Message(ts, topic, payload, *more) for _, ts, topic, payload, more in rows)

    def _timed(self, rows: Iterator[Row], tick: Callable[[], None]) -> Iterator[Row]:
        written: object = object()
        ts: float | None = None
        rejected = 0
        while row := next(rows, None):
            number, time, topic, payload, more = row
            if time != written:
                try:
                    last, ts = ts, self._timestamps.seconds(time)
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
            self._undated += ts < CALENDAR_FROM
            self.count += 1
            if not self.count % 4096:
                tick()
            yield number, ts, topic, payload, more

    def _settle(self, first: Row, rows: Iterator[Row], error: DateOrderError) -> Iterator[Row]:
        """Read ahead until a date shows the order of day and month, and give the rows again."""

        def ahead() -> Iterator[Row]:
            yield first
            for row in rows:
                yield row
                for text in (row[1], first[1]):
                    try:
                        self._timestamps.moment(str(text).strip())
                    except ValueError:
                        break
                else:
                    return
            self._refuse(first[0], str(error))

        spool = _Spool(self._stack)
        return itertools.chain(spool.rows(spool.add(ahead())), rows)

    def _of_one_era(self, rows: Iterator[Row]) -> Iterator[Row]:
        """Leave out the few rows that lie decades from the rest, such as those with a time of 0."""
        undated = self._undated > self.count / 2
        for row in rows:
            if (row[1] < CALENDAR_FROM) == undated:
                yield row
            else:
                self._reject(row[0], "its time lies decades from that of the other rows")
