"""What was read of a log, to tell the user and the commands."""

from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any
from zoneinfo import ZoneInfo

from mowd.common.times import format_duration
from mowd.common.wording import printable
from mowd.intake.logs.rows import quoted
from mowd.intake.logs.timestamps import CALENDAR_FROM

_MOST_NAMED = 12
_MOST_TABLES = 4


@dataclass
class TableReading:
    """How the columns of one table were read."""

    layout: str
    roles: dict[str, str]
    """What each column that is used holds, by its header."""
    unused: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    fields: dict[str, str] = field(default_factory=dict)
    """For rows that become JSON: the columns that are known, by the key of a [[signal]]."""
    signal: dict[str, Any] | None = None
    """A [[signal]] that reads its part events, if the line file has none."""

    def lines(self) -> list[str]:
        used = [f"{quoted(header)} {role}" for header, role in self.roles.items()]
        text = f"Columns ({self.layout}): {_some(used)}."
        unused = f" Not used: {_some(list(map(quoted, self.unused)))}." * bool(self.unused)
        return [text + unused, *self.notes]


@dataclass
class LogSummary:
    """The rows, the span and the columns of one or more files."""

    names: list[str]
    used: int
    left_out: int
    start: float
    end: float
    zone: str | None
    """The zone in which times without one were read, if there were any."""
    tables: list[TableReading]
    notes: list[str]

    @property
    def name(self) -> str:
        return self.names[0] if len(self.names) == 1 else f"{len(self.names)} files"

    @property
    def dated(self) -> bool:
        """False where times count from the start of the recording."""
        return self.start >= CALENDAR_FROM

    def lines(self) -> list[str]:
        """A few lines for a person."""
        length = format_duration(self.end - self.start)
        if self.dated:
            zone = ZoneInfo(self.zone) if self.zone else UTC
            first, last = (datetime.fromtimestamp(ts, zone) for ts in (self.start, self.end))
            read_in = f"in the zone {zone}" if self.zone else "in UTC; the times give their zone"
            span = (
                f"From {first:%Y-%m-%d %H:%M:%S} to {last:%Y-%m-%d %H:%M:%S} ({length}), {read_in}."
            )
        else:
            span = (
                f"It covers {length} of elapsed time. Its times have no real date or zone; "
                "--start-time gives them one."
            )
        rows = f"{self.used:,} row{'s' * (self.used != 1)} used, {self.left_out:,} left out"
        tables = list({tuple(table.lines()): None for table in self.tables})
        told = dict.fromkeys(line for lines in tables[:_MOST_TABLES] for line in lines)
        more = [f"{len(tables) - _MOST_TABLES} more tables have other columns."]
        details = [span, *told, *more * (len(tables) > _MOST_TABLES), *self.notes]
        return [printable(line) for line in (f"Read {self.name}: {rows}.", *details)]


def _some(items: list[str]) -> str:
    rest = len(items) - _MOST_NAMED
    return ", ".join(items[:_MOST_NAMED]) + (f" and {rest:,} more" if rest > 0 else "")
