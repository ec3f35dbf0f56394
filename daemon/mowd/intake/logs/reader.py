"""Tells a log's format, and leads its rows through that format's reader into time order."""

import itertools
import logging
import re
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path

from mowd.errors import InputError
from mowd.events import Message
from mowd.intake.logs import jsonl, shdr
from mowd.intake.logs.layouts import TableLayouts
from mowd.intake.logs.numbers import NumberReader
from mowd.intake.logs.order import RowSorter
from mowd.intake.logs.rows import AmbiguousError, Row
from mowd.intake.logs.source import LogSource, open_source
from mowd.intake.logs.tables import Table, open_table, text_table
from mowd.intake.logs.timestamps import TimestampReader
from mowd.linefile import Config
from mowd.linefile.log import LogSettings

Progress = Callable[[str, int, float | None], None]
"""Takes the stage, "reading" or "replaying", the messages so far, and the share done if known."""

_ARRAY = re.compile(r"\s*\[\s*(\{|$)")
_LOOK_AHEAD = 50

log = logging.getLogger(__name__)


def read_log(
    path: str | Path,
    config: Config | None,
    options: LogSettings | None = None,
    *,
    on_bad_row: Callable[[str], None] = log.warning,
    progress: Progress | None = None,
) -> Iterator[Message]:
    """A log's messages, in time order. The path "-" is standard input.

    `options` take the place of the line file's [log]. A bad row is described to `on_bad_row` and
    left out. A file that is ambiguous, or has no good row, raises InputError before any message.
    """
    settings = options or (config.log if config else LogSettings())
    report = progress or (lambda *_: None)
    with ExitStack() as stack:
        source = stack.enter_context(open_source(path))
        reader = _Reader(source, config, settings, on_bad_row)
        rows = reader.rows()
        try:
            timestamps = TimestampReader(reader.settings, reader.numbers)
        except ValueError as error:
            raise InputError(f"start_time: {error}") from None
        sorter = RowSorter(timestamps, reader.reject, reader.refuse, stack)
        sorter.take(rows, lambda: report("reading", sorter.count, source.share_read()))
        if not sorter.count:
            cause = f"; {reader.first_problem}" if reader.first_problem else ""
            raise InputError(f"{source.name} has no rows that can be read{cause}")
        messages = sorter.messages()
        for done in range(0, sorter.count, 256):
            report("replaying", done, done / sorter.count)
            yield from itertools.islice(messages, 256)


class _Reader:
    def __init__(
        self,
        source: LogSource,
        config: Config | None,
        settings: LogSettings,
        on_bad_row: Callable[[str], None],
    ) -> None:
        self._source, self.settings, self._on_bad_row = source, settings, on_bad_row
        self._config = config
        self.numbers = NumberReader(settings.decimal)
        self._layouts = TableLayouts(config, settings, self.numbers)
        self.first_problem = ""

    def reject(self, number: int, problem: str) -> None:
        self.first_problem = self.first_problem or f"row {number}: {problem}"
        self._on_bad_row(f"{self._source.name}, row {number}: {problem}")

    def refuse(self, number: int, problem: str) -> None:
        raise InputError(f"{self._source.name}, row {number}: {problem}")

    def rows(self) -> Iterator[Row]:
        source, settings, layouts = self._source, self.settings, self._layouts
        known = layouts.known_headers
        if source.is_workbook:
            return self._table_rows(open_table(source, settings, known, self.reject))
        rest = source.lines(settings.encoding)
        top = list(itertools.islice(rest, _LOOK_AHEAD))
        lines = itertools.chain(top, rest)
        filled = [line for line in top if not line.isspace()]
        if filled and jsonl.OWN_LINE.match(filled[0]):
            # Settings describe the plant's exports, and the same line file replays mowd's own logs.
            settings = self.settings = LogSettings(timezone=settings.timezone)
            layouts = TableLayouts(self._config, settings, self.numbers)
        match settings.format or _format(filled, settings):
            case "jsonl" if filled and _ARRAY.match(filled[0]):
                records = jsonl.array_records(lines, source.name)
            case "jsonl":
                records = jsonl.line_records(lines, self.reject)
            case "shdr":
                return shdr.shdr_rows(lines, layouts, self.reject)
            case _:
                return self._table_rows(
                    text_table(lines, source.name, settings, known, self.reject)
                )
        return jsonl.json_rows(records, layouts, self.reject, self.refuse)

    def _table_rows(self, table: Table) -> Iterator[Row]:
        self.numbers.expect(table.delimiter)
        try:
            convert = self._layouts.converter(table.headers)
        except ValueError as error:
            raise InputError(f"{self._source.name} {error}") from None
        for number, cells in table.rows:
            try:
                yield from convert(number, cells)
            except AmbiguousError as error:
                self.refuse(number, str(error))
            except ValueError as error:
                self.reject(number, str(error))


def _format(top: list[str], settings: LogSettings) -> str:
    """The format that the first lines which are not empty show."""
    lines = [line for line in top if not line.lstrip().startswith(("#", "//", "```"))]
    objects = sum(line.lstrip().startswith("{") for line in lines)
    if lines and (
        objects >= len(lines) / 2 or lines[0].lstrip()[0] == "{" or _ARRAY.match(lines[0])
    ):
        return "jsonl"
    # A table with bars between its cells has a header, or columns that are named by number.
    if lines and shdr.START.match(lines[0]) and not settings.columns.model_fields_set:
        return "shdr"
    return "table"
