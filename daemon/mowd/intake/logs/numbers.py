"""Numbers and durations as spreadsheets write them."""

import re
import unicodedata

from mowd.common.times import parse_duration
from mowd.intake.logs.rows import AmbiguousError, quoted

MISSING = frozenset(("", "-", "na", "n/a", "#n/a", "nan", "null", "none", "\\n"))
"""What stands for no value, in lower case."""

SECONDS_IN = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("m", "min", "mins", "minute", "minutes"), 60.0),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours", "std"), 3600.0),
    **dict.fromkeys(("d", "day", "days"), 86400.0),
    "ms": 0.001,
}

_PLAIN = re.compile(r"([+-]?\d*)(?:([.,])(\d*))?([eE][+-]?\d+)?")
_GROUPED = re.compile(r"([+-]?[1-9]\d{0,2}(?:([.,' ’])\d{3})(?:\2\d{3})*)(?:(?!\2)([.,])(\d+))?")
_CLOCK = re.compile(r"(\d+):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?")
_WITH_UNIT = re.compile(r"(\d[\d.,]*)\s*([a-z]+)\.?")


class NumberReader:
    """Reads the numbers of one file, and learns its decimal mark from those that show it."""

    def __init__(self, decimal: str | None = None) -> None:
        self._given = decimal
        self._seen: str | None = None
        self._usual = "."

    def expect(self, delimiter: str | None) -> None:
        """Take note of the file's delimiter: semicolons go with decimal commas."""
        self._usual = "," if delimiter == ";" else "."

    def clean(self, cell: str) -> str:
        """A number with a decimal point and no grouping. Any other text stays as it is."""
        if not cell[-1:].isdigit() or (cell.isdigit() and cell.isascii()):
            return cell
        text = cell if cell.isascii() else unicodedata.normalize("NFKC", cell).replace("−", "-")
        plain, grouped = _PLAIN.fullmatch(text), _GROUPED.fullmatch(text)
        if plain and grouped:
            mark = self._given or self._seen
            if mark is None and plain[2] != self._usual:
                raise AmbiguousError(
                    f"{quoted(cell)} has either decimals or thousands; give the decimal mark, as "
                    '--decimal "," or decimal = "," under [log]'
                )
            plain = plain if plain[2] == (mark or self._usual) else None
        elif plain and plain[2]:
            self._seen = plain[2]
        if plain:
            return text.replace(",", ".")
        # With a point for decimals, 10.100.200.250 is more likely an address than a number.
        if grouped and (grouped[2] != "." or grouped[3] or (self._given or self._usual) == ","):
            return grouped[1].replace(grouped[2], "") + (f".{grouped[4]}" if grouped[4] else "")
        return cell

    def duration(self, cell: str, unit: float | None) -> float:
        """Seconds from "90s", "1,5 hours", "0:01:30", or a number of `unit`. Raises ValueError."""
        text = unicodedata.normalize("NFKC", cell).lower()
        if clock := _CLOCK.fullmatch(text):
            if clock[3] is None and unit != 3600:
                raise ValueError('may be hours and minutes or minutes and seconds; write "0:01:30"')
            return int(clock[1]) * 3600 + int(clock[2]) * 60 + float(clock[3] or 0)
        if (worded := _WITH_UNIT.fullmatch(text)) and worded[2] in SECONDS_IN:
            text, unit = worded[1], SECONDS_IN[worded[2]]
        text = self.clean(text)
        seconds = parse_duration(text)
        if not _PLAIN.fullmatch(text):
            return seconds
        if unit is None:
            raise ValueError(
                'has no unit; write "90m", or end the header with "(hours)" or "(min)"'
            )
        return seconds * unit
