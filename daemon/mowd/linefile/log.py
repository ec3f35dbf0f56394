"""The [log] section: how a saved log is read. docs/logs.md is the reference."""

from datetime import datetime
from string import Formatter
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, StrictInt

from mowd.common.text_files import is_encoding
from mowd.linefile.base import Section
from mowd.linefile.calendar import TimeZone

DateOrder = Literal["dmy", "mdy", "ymd"]
Layout = Literal["signals", "messages", "tags", "wide", "rows", "stops", "operations", "flags"]

_DELIMITERS = {"tab": "\t", "\\t": "\t", "\t": "\t", "space": " ", " ": " "}


def _known_encoding(name: str) -> str:
    if not is_encoding(name):
        raise ValueError('is not an encoding such as "utf-8" or "windows-1250"')
    return name


def _delimiter(value: Any) -> Any:
    """The name of a tab or a space, which survives the stripping of text."""
    return {"\t": "tab", " ": "space"}.get(_DELIMITERS.get(str(value), ""), value)


def _one_character(text: str) -> str:
    if text not in _DELIMITERS and (len(text) != 1 or text == '"'):
        raise ValueError('is not a delimiter; write one character, "tab" or "space"')
    return text


def _template(text: str) -> str:
    try:
        list(Formatter().parse(text))
    except ValueError:
        raise ValueError('has a stray brace; write it as "plant/{station}/events"') from None
    return text


Column = Annotated[StrictInt, Field(ge=1)] | str | None


class Columns(Section):
    """The header, or the number from 1, of each column whose header is not a usual one."""

    time: Column = None
    date: Column = None
    """Where the date and the time of day stand in two columns."""
    start: Column = None
    """Another name for `time`, for rows that have an end."""
    am_pm: Column = None
    end: Column = None
    end_date: Column = None
    duration: Column = None
    """How long the row's stop or operation took."""
    asset: Column = None
    state: Column = None
    part: Column = None
    """The id of an operation's part."""
    signal: Column = None
    value: Column = None
    expected_duration: Column = None
    reason: Column = None
    topic: Column = None
    payload: Column = None
    tag: Column = None
    quality: Column = None


class LogSettings(Section):
    """The [log] section: how a saved log is read."""

    format: Literal["jsonl", "table", "shdr"] | None = None
    """By default told from the content, as gzip and xlsx always are."""
    layout: Layout | None = None
    """What a table's rows hold. By default told from the headers."""
    columns: Columns = Field(default_factory=Columns)
    topic: Annotated[str, Field(min_length=1), AfterValidator(_template)] | None = None
    """The topic of rows that name none, with {column} for a cell and {tag} for a tag."""
    timezone: TimeZone | None = None
    """The zone of times that name none."""
    date_order: DateOrder | None = None
    """How to read a date such as 01/02/2026, where no other date in the file settles it."""
    time_format: str | None = None
    """A strptime pattern, for times in an unusual spelling."""
    time_unit: Literal["s", "ms", "us", "ns", "min", "h", "excel"] | None = None
    """What times that are plain numbers count. By default told from their size."""
    duration_unit: Literal["s", "ms", "min", "h", "d"] | None = None
    """What a row's duration counts, if it is a plain number. By default told from its header."""
    start_time: datetime | None = None
    """What times that are plain numbers count from. By default the start of 1970."""
    encoding: Annotated[str, AfterValidator(_known_encoding)] | None = None
    """The code page of a file that is not Unicode, such as "windows-1250"."""
    delimiter: (
        Annotated[str, BeforeValidator(_delimiter), AfterValidator(_one_character)] | None
    ) = None
    """One character, "tab" or "space". By default told from the content."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark, where a number such as 1,234 leaves it open."""
    sheet: str | None = None
    """The sheet of a workbook. By default the one whose headers fit best."""
    open_statuses: tuple[str, ...] = ()
    """In the job file: the statuses of jobs that are still to be done, besides the usual ones."""
    closed_statuses: tuple[str, ...] = ()
    """In the job file: the statuses of jobs to leave out, besides the usual ones."""

    @property
    def separator(self) -> str | None:
        """The delimiter as a character, a space standing for any run of white space."""
        return self.delimiter and _DELIMITERS.get(self.delimiter, self.delimiter)
