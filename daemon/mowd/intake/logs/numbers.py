"""Numbers and durations as spreadsheets write them."""

import math
import re
import unicodedata
from collections.abc import Hashable

from mowd.common.times import parse_duration
from mowd.intake.logs.headers import plain as plain_header
from mowd.intake.logs.headers import remark, tokens
from mowd.intake.logs.rows import AmbiguousError, quoted

MISSING = frozenset(("", "-", "na", "n/a", "#n/a", "nan", "null", "none", "\\n"))
"""What stands for no value, in lower case."""

SECONDS_IN = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds", "sek", "sekunden"), 1.0),
    **dict.fromkeys(("m", "min", "mins", "minute", "minutes", "minuten", "mm:ss"), 60.0),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours", "std", "stunden", "heures"), 3600.0),
    **dict.fromkeys(("hh:mm", "h:mm"), 3600.0),
    **dict.fromkeys(("d", "day", "days"), 86400.0),
    "ms": 0.001,
}

_PLAIN = re.compile(r"([+-]?\d*)(?:([.,])(\d*))?([eE][+-]?\d+)?")
_GROUPED = re.compile(r"([+-]?[1-9]\d{0,2}(?:([.,' ’])\d{3})(?:\2\d{3})*)(?:(?!\2)([.,])(\d+))?")
_CLOCK = re.compile(r"(?:(\d+) days?,? )?(\d+):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?")
_ISO = re.compile(r"p(\d+d)?t((?:[\d.]+[hms])+)")
_WITH_UNIT = re.compile(r"(\d[\d.,]*)\s*([a-z]+)\.?")


def unit_of(header: str) -> float | None:
    """The seconds in the unit that a header names, as "Estimated hours" and "EstHrs" do."""
    ending = re.search(r"(hours|hrs|minutes|mins|seconds|secs|days)$", plain_header(header))
    said = remark(header).removeprefix("in ").rstrip(".")
    words = [said, ending[1] if ending else "", *(w for w in tokens(header) if len(w) > 3)]
    return next(filter(None, map(SECONDS_IN.get, words)), None)


def unit_named(cell: str) -> float | None:
    """The seconds in the unit that a cell names, as "MIN" and "Std." do."""
    return SECONDS_IN.get(cell.lower().rstrip("."))


class NumberReader:
    """Reads the numbers of one file, and learns its decimal mark from those that show it."""

    def __init__(self, decimal: str | None = None) -> None:
        self._given = decimal
        self._seen: str | None = None
        self._usual = "."
        self._digits: dict[Hashable, int] = {}
        """For each series, the most digits of a number that was written with no mark."""

    def expect(self, delimiter: str | None) -> None:
        """Take note of the file's delimiter: semicolons go with decimal commas."""
        self._usual = "," if delimiter == ";" else "."

    def clean(self, cell: str, series: Hashable = None, most: float | None = None) -> str:
        """A number with a decimal point and no grouping. Any other text stays as it is.

        The other numbers of its `series` can show that "1.000" is a thousand. So can `most`, which
        says that it is a whole number, and about how large it can be.
        """
        if not cell[-1:].isdigit():
            return cell
        if cell.isdigit() and cell.isascii():
            if series is not None and len(cell) > self._digits.get(series, 0):
                self._digits[series] = len(cell)
            return cell
        text = cell if cell.isascii() else unicodedata.normalize("NFKC", cell).replace("−", "-")
        plain, grouped = _PLAIN.fullmatch(text), _GROUPED.fullmatch(text)
        if plain and grouped:
            if not self._has_decimals(cell, plain, series, most):
                return plain[1] + plain[3]
        elif plain and plain[2]:
            self._seen = plain[2]
        if plain:
            return text.replace(",", ".")
        # With a point for decimals, 10.100.200.250 is more likely an address than a number.
        if grouped and (grouped[2] != "." or grouped[3] or (self._given or self._usual) == ","):
            return grouped[1].replace(grouped[2], "") + (f".{grouped[4]}" if grouped[4] else "")
        return cell

    def _has_decimals(
        self, cell: str, number: re.Match[str], series: Hashable, most: float | None
    ) -> bool:
        """For a number such as 1.000, which could as well have thousands."""
        whole, mark, rest = number.group(1, 2, 3)
        if known := self._given or self._seen:
            return mark == known
        digits = self._digits.get(series, 0)
        if most is not None and int(whole + rest) > most:
            return True
        if digits == 3 or (most is not None and (0 < digits < 3 or rest != "000")):
            return False
        if mark != self._usual or (most is not None and most < math.inf):
            raise AmbiguousError(
                f"{quoted(cell)} has either decimals or thousands; give the decimal mark, as "
                '--decimal "," or decimal = "," under [log]'
            )
        return True

    def duration(self, cell: str, unit: float | None) -> float:
        """Seconds from "90s", "1,5 hours", "0:01:30", or a number of `unit`. Raises ValueError."""
        text = unicodedata.normalize("NFKC", cell).lower()
        if clock := _CLOCK.fullmatch(text):
            days, first, second, third = (float(part or 0) for part in clock.groups())
            if clock[4] is None and unit == 60:
                return first * 60 + second
            if clock[4] is None and unit != 3600:
                raise ValueError('may be hours and minutes or minutes and seconds; write "0:01:30"')
            return days * 86400 + first * 3600 + second * 60 + third
        if iso := _ISO.fullmatch(text):
            return parse_duration((iso[1] or "") + iso[2])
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
