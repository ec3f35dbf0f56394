"""Times as logs spell them. Nothing that could be read in two ways is guessed."""

import logging
import math
import re
import unicodedata
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

from mowd.intake.logs.numbers import NumberReader
from mowd.intake.logs.rows import AmbiguousError, Period, quoted
from mowd.linefile.log import LogSettings

CALENDAR_FROM = 1e8
"""Smaller times count from the start of a recording, and are no dates of the 1970s."""

CLOCK = re.compile(
    r"(\d{1,4}):([0-5]\d)(?::([0-5]\d)(?:[.,:](\d+))?)?(?:\s?([ap])\.?\s?m\.?)?", re.IGNORECASE
)
"""A time of day, or the time since a start."""

_LATEST = 7.3e9
_DAY = 86400.0
_LONGEST_OVERNIGHT = 16 * 3600.0
"""A longer period whose end is before its start is more likely a slip than a night."""
_FALL_AT_MIDNIGHT = 20 * 3600.0
_EPOCH = datetime(1970, 1, 1)
_EXCEL_EPOCH = datetime(1899, 12, 30)
_EXCEL_DAYS = (36_526, 55_000)
"""The years 2000 to 2050, as a spreadsheet counts days."""
_IN_A_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9, "min": 1 / 60, "h": 1 / 3600}

_MONTH_NAMES = (
    "january januar janvier enero gennaio", "february februar fevrier febrero febbraio",
    "march marz mrz mars marzo", "april avril abril aprile", "may mai mayo maggio",
    "june juni juin junio giugno", "july juli juillet julio luglio", "august aout agosto",
    "september septembre septiembre settembre", "october oktober octobre octubre ottobre",
    "november novembre noviembre", "december dezember decembre diciembre dicembre",
)  # fmt: skip
_SPELLED = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
    r"(\d{1,4}|[a-z]{3,})(?:st|nd|rd|th)?([-/. ]) ?(\d\d?|[a-z]{3,})(?:st|nd|rd|th)?[-/., ]+"
    r"(\d{1,4})\.?(?:(?:,? (?:at )?|[t_:-])(\d\d?)[:.](\d\d)(?:[:.](\d\d)(?:[.,:](\d+))?)?"
    r" ?(?:([ap])\.?m\b\.?)? ?(z|[a-z]{2,5})? ?([+-]\d\d?(?::?\d\d)?)?)?"
)
_WHOLE_DAY = re.compile(r"\d+[-/.]\w+[-/.]\d+ ")
_ROUNDED = re.compile(r"\d\.\d{0,7}[eE]\+?(?:09|9|1\d)")

log = logging.getLogger(__name__)


class DateOrderError(AmbiguousError):
    """Raised for a date such as 01/02/2026. A later date may still show which is the month."""


class TimestampReader:
    """Reads the times of one file, in the file's order. Its methods raise ValueError."""

    def __init__(self, settings: LogSettings, numbers: NumberReader | None = None) -> None:
        self._settings = settings
        self._numbers = numbers or NumberReader(settings.decimal)
        self._zone = ZoneInfo(settings.timezone) if settings.timezone else None
        self._orders = {settings.date_order} if settings.date_order else {"dmy", "mdy", "ymd"}
        self._offsets: dict[float, tuple[float, float]] = {}
        self._first: float | None = None
        self._last = 0.0
        self._warned = False
        self._day = self._iso_day = ""
        self._origin = 0.0
        self._midnight: float | None = None
        self.used_zone = False
        """Whether any time was read in the zone of the settings."""
        self.notes: dict[str, None] = {}
        """What was taken for granted, in sentences."""
        if settings.start_time:
            self._origin = self._stamp(settings.start_time, settings.start_time)

    @property
    def date_order(self) -> str | None:
        """The order of day and month, if the dates have shown it."""
        return min(self._orders) if len(self._orders) == 1 else None

    def period(self, written: Period) -> tuple[float, float]:
        """The start and the end in epoch seconds. A row with no end has an infinite one."""
        begins, ends, step, length = written
        if not begins and length is not None and not CLOCK.fullmatch(ends):
            end = self.seconds(ends)
            return max(0.0, round(end - length, 6)), end
        start = self.seconds(begins)
        if not ends:
            end = math.inf if length is None else round(start + length, 6)
        elif clock := CLOCK.fullmatch(ends):
            end = self._end_by_the_clock(start, begins, clock, step, length)
        else:
            first, self._first = self._first, start
            try:
                end = self.seconds(ends)
            finally:
                self._first, self._last = first, start
        if end < start:
            raise ValueError(f"ends at {quoted(ends)}, before its start at {quoted(begins)}")
        if _LATEST <= end < math.inf:
            raise ValueError("ends after the year 2200; check its duration")
        if ends and length is not None and abs(end - start - length) > 90 + 0.1 * length:
            self.notes["In some rows the duration does not fit the end. The end is used."] = None
        return start, end

    def _end_by_the_clock(
        self, start: float, begins: str, clock: re.Match[str], step: float, length: float | None
    ) -> float:
        """An end with no date of its own is the first such time after the start."""
        if opening := CLOCK.fullmatch(begins):
            begin = _EPOCH + timedelta(seconds=_since_midnight(opening))
        elif self._settings.time_unit == "excel" and ":" not in begins:
            begin = spreadsheet_date(float(self._numbers.clean(begins)))
        else:
            begin = self.moment(begins.strip())
        midnight = begin.replace(hour=0, minute=0, second=0, microsecond=0)
        gap = _since_midnight(clock) - (begin - midnight).total_seconds()
        taken = gap % step
        if length is not None:
            taken += step * max(0, round((length - taken) / step))
        elif gap < 0 and taken > _LONGEST_OVERNIGHT:
            raise ValueError(
                f"ends at {quoted(clock[0])}, before its start at {quoted(begins)}; if it did last "
                "until the next day, give the end a date"
            )
        if opening:
            return start + taken
        first, self._first = self._first, start
        try:
            return self._stamp(begin + timedelta(seconds=taken), clock[0])
        finally:
            self._first = first

    def seconds(self, value: object) -> float:
        """Epoch seconds."""
        if isinstance(value, str):
            ts = self._from_text(value.strip())
        elif isinstance(value, int | float) and not isinstance(value, bool):
            ts = self._from_number(value)
        else:
            raise ValueError("has no time" if value is None else f"{quoted(value)} is not a time")
        if not 0 <= ts < _LATEST:
            raise ValueError(f"the time {quoted(value)} is not between the years 1970 and 2200")
        if self._first is None:
            self._first = ts
        self._last = ts
        return ts

    def moment(self, text: str) -> datetime:
        """A date with or without a time, in the zone that it names, if any."""
        try:
            if self._settings.time_format:
                return datetime.strptime(text, self._settings.time_format)
            if self._day and text.startswith(self._day):
                return datetime.fromisoformat(self._iso_day + text[len(self._day) :])
            return datetime.fromisoformat(text)
        except (ValueError, re.error):
            if self._settings.time_format:
                rule = f"does not fit the time format {quoted(self._settings.time_format)}"
                raise ValueError(f"{quoted(text)} {rule}") from None
        moment = self._spelled(text)
        # The next row is likely to be of the same day, and ISO 8601 is much quicker to read.
        if day := _WHOLE_DAY.match(text):
            self._day, self._iso_day = day[0], f"{moment.date()} "
        return moment

    def _from_text(self, text: str) -> float:
        if not self._settings.time_format:
            if text.isdecimal() and len(text) < 30:
                if len(text) == 14 and text[:2] == "20" and not self._settings.time_unit:
                    return self._from_text(f"{text[:8]}T{text[8:]}")
                return self._from_number(int(text))
            if ":" not in text:
                if not text:
                    raise ValueError(
                        "has no time; if times stand elsewhere, give --column time=HEADER"
                    )
                try:
                    number = float(cleaned := self._numbers.clean(text))
                except AmbiguousError:
                    raise
                except ValueError:
                    pass
                else:
                    if _ROUNDED.fullmatch(cleaned):
                        fix = "a spreadsheet has rounded it, so export the log again"
                        raise ValueError(f"the time {quoted(text)} has lost its digits; {fix}")
                    return self._from_number(number)
            elif ":" in text[:5] and (clock := CLOCK.fullmatch(text)):
                return self._from_clock(_since_midnight(clock))
        return self._stamp(self.moment(text), text)

    def _from_clock(self, seconds: float) -> float:
        """A time with no date is on the day of the start time, or else counts from that time."""
        if self._midnight is None:
            begun = self._settings.start_time or _EPOCH
            since = 3600 * begun.hour + 60 * begun.minute + begun.second
            self._midnight = self._origin - (since if seconds >= since else 0)
        if self._midnight + seconds < self._last - _FALL_AT_MIDNIGHT:
            self._midnight += _DAY
            self.notes["The times have no date. Where they fall, midnight has passed."] = None
        return self._midnight + seconds

    def _from_number(self, number: float) -> float:
        unit = self._settings.time_unit
        if not abs(number) < 1e20:
            raise ValueError(f"{quoted(number)} is not a time")
        if unit == "excel":
            if not 0 < number < 1e5:
                raise ValueError(f"{quoted(number)} is not a spreadsheet's count of days")
            return self._stamp(spreadsheet_date(number), number)
        if unit is None:
            if self._first is None and not self._origin and is_spreadsheet_date(number):
                raise AmbiguousError(
                    f"the time {quoted(number)} may count a spreadsheet's days, or seconds; give "
                    '--time-unit excel or --time-unit s, or time_unit = "excel" under [log]'
                )
            unit = "s" if number < 1e11 else "ms" if number < 1e14 else "us"
            unit = unit if number < 1e17 else "ns"
        return self._origin + number / _IN_A_SECOND[unit]

    def _stamp(self, moment: datetime, written: object) -> float:
        if moment.tzinfo is not None:
            return moment.timestamp()
        if self._zone is None:
            raise AmbiguousError(
                f"the time {quoted(written)} names no time zone; give one, as --timezone "
                'Europe/Berlin or timezone = "UTC" under [log]'
            )
        self.used_zone = True
        local = moment - _EPOCH
        wall = local.total_seconds()
        if (offsets := self._offsets.get(wall // 900)) is None:
            before, after = (self._zone.utcoffset(moment.replace(fold=f)) for f in (0, 1))
            assert before is not None and after is not None
            offsets = (before.total_seconds(), after.total_seconds())
            self._offsets = {wall // 900: offsets}
        early, late = wall - offsets[0], wall - offsets[1]
        if early > late:
            rule = (
                f"does not exist in {self._zone}, where the clocks went forward; is that its zone?"
            )
            raise ValueError(f"the time {quoted(written)} {rule}")
        return early if early == late else self._repeated(early, late, written)

    def _repeated(self, early: float, late: float, written: object) -> float:
        """For a time in the hour that the clocks repeat: the reading that follows the last row."""
        if not self._warned:
            self._warned = True
            log.warning(
                "the time %s comes twice in %s, where the clocks went back; the order of the rows "
                "settles which is meant",
                *(quoted(written), self._zone),
            )
        if self._first is None:
            return early
        if self._last < self._first or self._last > late + 60:
            return late if late <= self._last + 60 else early
        return early if early >= self._last - 60 else late

    def _spelled(self, text: str) -> datetime:
        simple = text if text.isascii() else _without_accents(text)
        found = _SPELLED.fullmatch(" ".join(simple.lower().split()))
        if not found:
            raise _not_a_time(text)
        a, mark, b, c, hour, minute, second, fraction, half, zone, offset = found.groups()
        hours = int(hour or 0) % 12 + 12 * (half == "p") if half else int(hour or 0)
        clock = (hours, int(minute or 0), int(second or 0), int(f"{fraction or ''}000000"[:6]))
        readings = {}
        for order, (year, month, day) in _dates(a, mark, b, c, self._settings).items():
            try:
                readings[order] = datetime(year, month, day, *clock, _zone(zone, offset))
            except ValueError:
                continue
        if "" in readings:
            return readings[""]
        if not (orders := self._orders & readings.keys()):
            if readings:
                raise ValueError(f"{quoted(text)} has its day and month in another order")
            raise _not_a_time(text)
        self._orders = orders
        if len({readings[order] for order in orders}) > 1:
            dates = " or ".join(
                f"{readings[o].day} {readings[o]:%B %Y} ({o})" for o in sorted(orders)
            )
            raise DateOrderError(
                f"{quoted(text)} may be {dates}, and no other date in the file settles it; give "
                'the order, as --date-order dmy or date_order = "dmy" under [log]'
            )
        return readings[min(orders)]


def is_spreadsheet_date(number: float) -> bool:
    """Whether a number could be a date of our times that lost its format in a spreadsheet."""
    return _EXCEL_DAYS[0] <= number <= _EXCEL_DAYS[1]


def spreadsheet_date(days: float) -> datetime:
    """To the millisecond, or to the second where the number's digits show no more."""
    seconds, decimals = days * _DAY, len(repr(days).partition(".")[2])
    if abs(seconds - round(seconds)) <= 0.6 * _DAY / 10**decimals:
        seconds = round(seconds)
    return _EXCEL_EPOCH + timedelta(milliseconds=round(seconds * 1000))


def _since_midnight(clock: re.Match[str]) -> float:
    hour, minute, second, fraction, half = clock.groups()
    hours = int(hour) % 12 + 12 * (half in "pP") if half else int(hour)
    return 3600 * hours + 60 * int(minute) + float(f"{second or 0}.{fraction or 0}")


def _dates(
    a: str, mark: str, b: str, c: str, settings: LogSettings
) -> dict[str, tuple[int, int, int]]:
    """Year, month and day in each order that they could have, or under "" if it is certain."""
    if a.isalpha():
        return {"": (_year(c), _month(a), int(b))} if b.isdecimal() else {}
    if len(a) == 4 or (b.isalpha() and len(c) < 3 and settings.date_order == "ymd"):
        return {"": (_year(a), _month(b), int(c))}
    # Nobody who writes dates with points puts the month first.
    if b.isalpha() or (mark == "." and not settings.date_order):
        return {"": (_year(c), _month(b), int(a))}
    dates = {"dmy": (_year(c), int(b), int(a)), "mdy": (_year(c), int(a), int(b))}
    return dates | ({"ymd": (_year(a), int(b), int(c))} if len(a) == len(c) == 2 else {})


def _year(text: str) -> int:
    return {2: 2000 + int(text), 4: int(text)}.get(len(text), 0)


def _month(word: str) -> int:
    if word.isdecimal():
        return int(word)
    months = [i for i, names in enumerate(_MONTH_NAMES, 1) if f" {word}" in f" {names}"]
    return months[0] if len(months) == 1 else 0


def _zone(name: str | None, offset: str | None) -> tzinfo | None:
    """An abbreviation such as CST names several zones, so it counts as none."""
    if not offset:
        return UTC if name in ("z", "utc", "gmt") else None
    digits = offset[1:].replace(":", "")
    hours, minutes = (digits, "0") if len(digits) < 3 else (digits[:-2], digits[-2:])
    shift = timedelta(hours=int(hours), minutes=int(minutes))
    return timezone(-shift if offset[0] == "-" else shift)


def _without_accents(text: str) -> str:
    letters = unicodedata.normalize("NFKD", text.replace("−", "-"))
    return "".join(c for c in letters if not unicodedata.combining(c))


def _not_a_time(text: str) -> ValueError:
    return ValueError(
        f'{quoted(text)} is not a date and time; write it as "2026-03-01T14:30:00Z", or give its '
        "pattern with --time-format"
    )
