"""The [calendar] section: when the line is meant to run."""

from datetime import date, time
from typing import Annotated, Any, Literal, Self, get_args
from zoneinfo import ZoneInfo, available_timezones

from pydantic import AfterValidator, BeforeValidator, Field, StrictInt, model_validator

from mowd.linefile.base import Section, suggest

Day = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
DAYS: tuple[Day, ...] = get_args(Day)


def _known_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        fix = suggest(name, sorted(available_timezones()))
        raise ValueError(f'is not a time zone such as "Europe/Berlin"; {fix}') from None
    return name


def _clock_time(value: Any) -> time:
    try:
        if isinstance(value, str):
            value = time.fromisoformat(value.strip().zfill(5).replace("24:00", "00:00"))
    except ValueError:
        pass
    if not isinstance(value, time) or value.tzinfo is not None:
        raise ValueError('is not a time of day; write it as "06:00"')
    return value


TimeZone = Annotated[str, AfterValidator(_known_zone)]
ClockTime = Annotated[time, BeforeValidator(_clock_time)]


class ShiftSettings(Section):
    """A [[calendar.shift]] table: one shift, with its days and breaks."""

    name: str
    start: ClockTime
    end: ClockTime
    """An end that is not after the start falls on the next day."""
    days: tuple[Day, ...] = Field(default=DAYS, min_length=1)
    """The days on which it starts."""
    breaks: tuple[tuple[ClockTime, ClockTime], ...] = ()
    """Pairs of start and end, in which the whole line stands."""
    target: StrictInt | None = Field(default=None, ge=1)
    """The parts that the shift should make."""

    def offset(self, moment: time, *, ending: bool = False) -> int:
        """Seconds on the clock from the shift's start to this time of day."""
        seconds = (_seconds(moment) - _seconds(self.start)) % 86400
        return seconds or (86400 if ending else 0)

    @model_validator(mode="after")
    def _breaks_lie_inside(self) -> Self:
        length = self.offset(self.end, ending=True)
        for start, end in self.breaks:
            if not self.offset(start) < self.offset(end, ending=True) <= length:
                raise ValueError(
                    f"has a break from {start:%H:%M} to {end:%H:%M}, which is not inside the "
                    "shift; fix its times"
                )
        return self


class CalendarSettings(Section):
    """The [calendar] section: when the line is scheduled to run."""

    timezone: TimeZone = "UTC"
    """The zone of the shifts' times, and of the times shown to people."""
    shift: tuple[ShiftSettings, ...] = ()
    """Without shifts, the line is always meant to run."""
    holidays: tuple[date, ...] = ()
    """Days on which no shift starts."""

    @model_validator(mode="after")
    def _shifts_do_not_overlap(self) -> Self:
        week = 7 * 86400
        spans = sorted(
            (DAYS.index(day) * 86400 + _seconds(s.start), s.offset(s.end, ending=True), s.name)
            for s in self.shift
            for day in set(s.days)
        )
        following = [*spans[1:], *((start + week, n, name) for start, n, name in spans[:1])]
        for (start, length, name), (next_start, _, other) in zip(spans, following, strict=True):
            if start + length > next_start:
                raise ValueError(f'has shifts "{name}" and "{other}" overlapping; fix their times')
        return self


def _seconds(moment: time) -> int:
    return moment.hour * 3600 + moment.minute * 60 + moment.second
