"""The stretch of time that a report covers, from its options."""

import math
from contextlib import suppress
from datetime import date, datetime, tzinfo

from mowd.common.times import parse_duration
from mowd.errors import InputError
from mowd.linefile import Config
from mowd.linefile.base import suggest
from mowd.report.windows import Span
from mowd.shifts import Calendar


def between(start: str | None, end: str | None, zone: tzinfo) -> Span:
    """The span of `--from` and `--to`, open where one is not given."""
    span = (
        -math.inf if start is None else _moment("--from", start, zone),
        math.inf if end is None else _moment("--to", end, zone),
    )
    if span[1] <= span[0]:
        raise InputError(f'--to "{end}" is not after --from "{start}"; give a later time')
    return span


def of_shift(text: str, config: Config, calendar: Calendar) -> Span:
    """The span of `--shift "DAY NAME"`: the shift of that name that starts on that day."""
    shifts = config.calendar.shift
    if not shifts:
        raise InputError(
            "--shift needs shifts, and the line file has none; add [[calendar.shift]] tables, "
            "or use --from and --to"
        )
    first, _, name = text.strip().partition(" ")
    try:
        day = date.fromisoformat(first)
    except ValueError:
        raise InputError(
            f'--shift "{text}" does not begin with a day; write it as "2026-03-02 {shifts[0].name}"'
        ) from None
    named = [shift for shift in shifts if shift.name.casefold() == name.strip().casefold()]
    if not named:
        fix = suggest(name, (shift.name for shift in shifts))
        raise InputError(f'--shift "{text}" names no shift of this line after the day; {fix}')
    for shift in named:
        start = datetime.combine(day, shift.start, calendar.zone).timestamp()
        found = calendar.shift_at(start)
        if found.name == shift.name and found.start == start:
            return found.start, found.end
    raise InputError(
        f'--shift "{text}": that shift is not worked on {day:%A %d %B %Y}; check the day'
    )


def _moment(option: str, text: str, zone: tzinfo) -> float:
    if text.strip()[-1:] in tuple("dhms"):
        with suppress(ValueError):
            return parse_duration(text)  # The elapsed time, in a log without dates.
    try:
        moment = datetime.fromisoformat(text.strip())
        return (moment if moment.tzinfo else moment.replace(tzinfo=zone)).timestamp()
    except (ValueError, OverflowError):
        raise InputError(
            f'{option} "{text}" is not a time; write it as 2026-03-02 or "2026-03-02 06:00"'
        ) from None
