"""Tells each file's format, and leads the rows of all files through its reader into time order."""

import itertools
import logging
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

from mowd.common import topics
from mowd.errors import InputError
from mowd.events import Message
from mowd.intake.logs import jsonl, shdr
from mowd.intake.logs.assets import LogAssets
from mowd.intake.logs.layouts import SAMPLE, TableLayouts
from mowd.intake.logs.numbers import NumberReader
from mowd.intake.logs.order import RowSorter, Spool, UnsettledDatesError, merged
from mowd.intake.logs.periods import as_changes, state_between
from mowd.intake.logs.rows import AmbiguousError, Row
from mowd.intake.logs.source import LogSource, open_source
from mowd.intake.logs.strays import plausible_times
from mowd.intake.logs.summary import LogSummary
from mowd.intake.logs.tables import Table, open_table, text_table
from mowd.intake.logs.timestamps import TimestampReader
from mowd.intake.logs.words import STOPS
from mowd.linefile import Config
from mowd.linefile.inputs import ASSET, SignalSettings
from mowd.linefile.log import LogSettings

Progress = Callable[[str, int, float | None], None]
"""Takes the stage, "reading" or "replaying", the messages so far, and the share done if known."""
Paths = str | Path | Sequence[str | Path]

_LOOK_AHEAD = 50

log = logging.getLogger(__name__)


def read_log(
    path: Paths,
    config: Config | None,
    options: LogSettings | None = None,
    *,
    on_bad_row: Callable[[str], None] = log.warning,
    progress: Progress | None = None,
) -> Iterator[Message]:
    """A log's messages, in time order. `path` is a file, a list of files, or "-" for stdin.

    `options` take the place of the line file's [log]. A bad row is described to `on_bad_row` and
    left out. A file that is ambiguous, or has no good row, raises InputError before any message.
    """
    with opened_log(path, config, options, on_bad_row=on_bad_row, progress=progress) as opened:
        yield from opened.messages(progress)


@contextmanager
def opened_log(
    path: Paths,
    config: Config | None,
    options: LogSettings | None = None,
    *,
    on_bad_row: Callable[[str], None] = log.warning,
    progress: Progress | None = None,
) -> Iterator["OpenLog"]:
    """As `read_log`, for a caller that needs the summary, or the messages more than once."""
    paths = [str(path)] if isinstance(path, str | Path) else list(dict.fromkeys(map(str, path)))
    settings = options or (config.log if config else LogSettings())
    assets = LogAssets(config, paths)
    with ExitStack() as stack:
        spool = Spool(stack)
        files = [_LogFile(name, assets, settings, on_bad_row, spool) for name in paths]
        _read_all(files, progress or (lambda *_: None))
        yield OpenLog(files, assets)


def _read_all(files: list["_LogFile"], progress: Progress) -> None:
    unsettled = {}
    for file in files:
        try:
            file.read(progress)
        except UnsettledDatesError as error:
            unsettled[file] = error
    orders = {file.timestamps.date_order for file in files} - {None}
    for file, refusal in unsettled.items():
        if len(orders) != 1 or file.path == "-":
            raise refusal
        file.settings = file.settings.model_copy(update={"date_order": next(iter(orders))})
        file.read(progress)
    filled = [file for file in files if file.sorter.count]
    for file in files:
        # A day without a stop gives an export with nothing but its header.
        if not file.sorter.count and (file.first_problem or not filled):
            cause = f"; {file.first_problem}" if file.first_problem else ""
            raise InputError(f"{file.name} has no rows that can be read{cause}")
    low, high = plausible_times(sum((file.sorter.rows_by_day for file in filled), Counter()))
    for file in filled:
        file.sorter.set_aside(low, high)


class OpenLog:
    """The files of one log, read to their ends."""

    def __init__(self, files: list["_LogFile"], assets: LogAssets) -> None:
        # The order in which the files were given makes no difference.
        filled = sorted(
            (f for f in files if f.sorter.count), key=lambda f: (f.sorter.start, f.path)
        )
        if not filled:
            raise InputError(
                f"{files[0].name} has no rows that can be read; {files[0].first_problem}"
            )
        self._sorters = sorters = [file.sorter for file in filled]
        self._states = {state for sorter in sorters for state in sorter.states}
        self._other_topics = {topic for sorter in sorters for topic in sorter.topics}
        listed = [topic for sorter in sorters for topic in sorter.period_topics]
        everyone = assets.state_topics() if "running" not in self._states else []
        self._period_topics = [t for t in (*everyone, *listed) if t not in self._other_topics]
        self._assets = assets
        notes = [note for file in filled for note in file.timestamps.notes]
        if self._states:
            notes.append(
                f"Between its rows, a machine is taken to be {state_between(self._states)}."
            )
        self.summary = LogSummary(
            names=[file.name for file in files],
            used=sum(sorter.used for sorter in sorters),
            left_out=sum(file.left_out for file in files),
            start=min(sorter.start for sorter in sorters),
            end=max(sorter.end for sorter in sorters),
            zone=next((f.settings.timezone for f in filled if f.timestamps.used_zone), None),
            tables=[reading for file in filled for reading in file.layouts.readings],
            notes=list(dict.fromkeys(notes)),
        )

    def messages(self, progress: Progress | None = None) -> Iterator[Message]:
        """In time order. It may be called again."""
        rows = merged([sorter.rows() for sorter in self._sorters])
        if self._states:
            between = state_between(self._states)
            messages = as_changes(rows, self._period_topics, between, self.summary.end)
        else:
            messages = (Message(row[1], row[3], row[4], *row[5]) for row in rows)
        count = sum(sorter.count for sorter in self._sorters)
        for done, message in enumerate(messages):
            if progress and not done % 256:
                progress("replaying", done, min(1.0, done / count))
            yield message

    def line_file(self, config: Config) -> Config:
        """The line file, with what this log needs besides to be decoded."""
        signals = list(config.signal)
        if not any(signal.role == "event" for signal in self._assets.readers("log")):
            needed = {repr(t.signal): t.signal for t in self.summary.tables if t.signal}
            signals += [SignalSettings(**keys) for keys in needed.values()]
        inputs = config.input
        if self._states and inputs.silence is None:
            inputs = inputs.model_copy(update={"silence": 0.0})
        stops = self._states and self._states <= set(STOPS)
        has_states = any(topic.endswith("/state") for topic in self._other_topics)
        if (
            stops
            and self._other_topics
            and not has_states
            and any(s.role == "event" for s in signals)
        ):
            # As events, the stops leave it to the parts to show the other states.
            topic = topics.signal(config.line.name, ASSET, "state")
            signals.append(SignalSettings(topic=topic, role="event", value_field="state"))
        changes: dict[str, object] = {}
        if tuple(signals) != config.signal:
            changes["signal"] = tuple(signals)
        if inputs != config.input:
            changes["input"] = inputs
        if config.calendar.shift and not self.summary.dated:
            log.warning("the log has no dates, so the shifts are not applied; give --start-time")
            changes["calendar"] = type(config.calendar)()
        return config.model_copy(update=changes) if changes else config


class _LogFile:
    """Reads one file into its sorter."""

    def __init__(
        self,
        path: str,
        assets: LogAssets,
        settings: LogSettings,
        on_bad_row: Callable[[str], None],
        spool: Spool,
    ) -> None:
        self.path = self.name = path
        self.settings, self._assets, self._on_bad_row = settings, assets, on_bad_row
        self._spool = spool
        self.first_problem = ""
        self.left_out = 0
        self._told_until = self._last_bad = 0

    def read(self, progress: Progress) -> None:
        self._told_until = self._last_bad
        with open_source(self.path) as source:
            self.name = source.name
            self._numbers = NumberReader(self.settings.decimal)
            self.layouts = TableLayouts(self._assets, self.settings, self._numbers, self.path)
            rows = self._rows(source)
            try:
                self.timestamps = TimestampReader(self.settings, self._numbers)
            except ValueError as error:
                raise InputError(f"start_time: {error}") from None
            self.sorter = RowSorter(self.timestamps, self._reject, self._refuse, self._spool)
            self.sorter.take(
                rows, lambda: progress("reading", self.sorter.count, source.share_read())
            )
        self._told_until = 0

    def _reject(self, number: int, problem: str) -> None:
        if number > self._told_until:  # A file can be read twice.
            self._last_bad = number
            self.left_out += not problem.endswith("is used)")
            self.first_problem = self.first_problem or f"row {number}: {problem}"
            self._on_bad_row(f"{self.name}, row {number}: {problem}")

    def _refuse(self, number: int, problem: str) -> None:
        raise InputError(f"{self.name}, row {number}: {problem}")

    def _rows(self, source: LogSource) -> Iterator[Row]:
        settings, known = self.settings, self.layouts.known_headers
        if source.is_workbook:
            return self._table_rows(open_table(source, settings, known, self._reject))
        rest = source.lines(settings.encoding)
        top = list(itertools.islice(rest, _LOOK_AHEAD))
        lines = itertools.chain(top, rest)
        filled = [line for line in top if not line.isspace()]
        if filled and jsonl.OWN_LINE.match(filled[0]):
            # Settings describe the plant's exports, and the same line file replays mowd's own logs.
            settings = self.settings = LogSettings(timezone=settings.timezone)
            self.layouts = TableLayouts(self._assets, settings, self._numbers, self.path)
        match settings.format or _format(filled, settings):
            case "jsonl" if jsonl.is_one_document(filled):
                records = jsonl.array_records(lines, source.name)
            case "jsonl":
                records = jsonl.line_records(lines)
            case "shdr":
                return shdr.shdr_rows(lines, self.layouts, self._reject)
            case _:
                return self._table_rows(
                    text_table(lines, source.name, settings, known, self._reject)
                )
        return jsonl.json_rows(records, self.layouts, self._reject, self._refuse)

    def _table_rows(self, table: Table) -> Iterator[Row]:
        self._numbers.expect(table.delimiter)
        top = list(itertools.islice(table.rows, SAMPLE))
        if not top:
            return
        try:
            convert = self.layouts.converter(table.headers, [cells for _, cells in top])
        except ValueError as error:
            raise InputError(f"{self.name} {error}") from None
        for number, cells in itertools.chain(top, table.rows):
            try:
                yield from convert(number, cells)
            except AmbiguousError as error:
                self._refuse(number, str(error))
            except ValueError as error:
                self._reject(number, str(error))


def _format(top: list[str], settings: LogSettings) -> str:
    """The format that the first lines which are not empty show."""
    lines = [line for line in top if not line.lstrip().startswith(("#", "//", "```"))]
    objects = sum(line.lstrip().startswith("{") for line in lines)
    if lines and (
        objects >= len(lines) / 2 or lines[0].lstrip()[0] == "{" or jsonl.is_one_document(lines)
    ):
        return "jsonl"
    # A table with bars between its cells has a header, or columns that are named by number.
    if lines and shdr.START.match(lines[0]) and not settings.columns.model_fields_set:
        return "shdr"
    return "table"
