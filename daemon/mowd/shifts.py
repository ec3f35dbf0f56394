"""When the line is meant to run. Shifts are kept in local time, so they follow daylight saving."""

import math
from collections.abc import Iterator, Sequence
from datetime import date, datetime, timedelta
from functools import lru_cache
from typing import NamedTuple
from zoneinfo import ZoneInfo

from mowd.linefile.calendar import DAYS, CalendarSettings

Span = tuple[float, float]

_DAY = timedelta(days=1)


class Shift(NamedTuple):
    """One shift on one day, with its start and end in epoch seconds."""

    name: str | None
    start: float
    end: float
    target: int | None


class Calendar:
    """Answers when the line is scheduled to run, and which shift it is.

    With no shifts the line always runs, and a shift is `period` long, counted from the epoch.
    """

    def __init__(self, settings: CalendarSettings, period: float) -> None:
        self.zone = ZoneInfo(settings.timezone)
        self._settings = settings
        self._period = period
        self._shifts_on = lru_cache(maxsize=64)(self._lay_out)

    def pauses(self, start: float, end: float) -> list[Span]:
        """The breaks and the unscheduled time between two moments."""
        if not self._settings.shift:
            return []
        pauses, covered = [], start
        for shift, stretches in self._shifts_from(start):
            for begin, finish in stretches:
                if covered < min(begin, end):
                    pauses.append((covered, min(begin, end)))
                covered = max(covered, finish)
            if shift.end >= end:
                break
        return [*pauses, (covered, end)] if covered < end else pauses

    def stretches(self, start: float, end: float) -> list[Span]:
        """The production time between two moments."""
        edges = [start, *(edge for pause in self.pauses(start, end) for edge in pause), end]
        return [(a, b) for a, b in zip(edges[::2], edges[1::2], strict=True) if a < b]

    def scheduled(self, start: float, end: float) -> float:
        """The seconds of production between two moments."""
        return sum((b - a for a, b in self.stretches(start, end)), 0.0)

    def shift_at(self, ts: float) -> Shift:
        """The shift that is on, or else the next one."""
        if not self._settings.shift:
            start = math.floor(ts / self._period) * self._period
            return Shift(None, start, start + self._period, None)
        return next(shift for shift, _ in self._shifts_from(ts) if shift.end > ts)

    def _shifts_from(self, ts: float) -> Iterator[tuple[Shift, list[Span]]]:
        day = datetime.fromtimestamp(ts, self.zone).date() - _DAY
        while True:
            yield from self._shifts_on(day)
            day += _DAY

    def _lay_out(self, day: date) -> list[tuple[Shift, list[Span]]]:
        """The shifts that start on a day, each with its stretches between breaks."""
        if day in self._settings.holidays:
            return []
        found = []
        for shift in sorted(self._settings.shift, key=lambda shift: shift.start):
            if DAYS[day.weekday()] not in shift.days:
                continue
            opening = datetime.combine(day, shift.start, self.zone)
            breaks = sorted(
                (shift.offset(a), shift.offset(b, ending=True)) for a, b in shift.breaks
            )
            offsets = [0, *(edge for span in breaks for edge in span)]
            offsets.append(shift.offset(shift.end, ending=True))
            # Adding to an aware datetime counts on the wall clock. An edge in an hour that the
            # clocks skip, or of breaks that overlap, must not run backwards.
            edges = [(opening + timedelta(seconds=offset)).timestamp() for offset in offsets]
            edges = [min(max(edges[: i + 1]), edges[-1]) for i in range(len(edges))]
            stretches = [(a, b) for a, b in zip(edges[::2], edges[1::2], strict=True) if a < b]
            found.append((Shift(shift.name, edges[0], edges[-1], shift.target), stretches))
        return found


class ProductionTime:
    """Converts between clock time and production time: seconds from `now`, without pauses."""

    def __init__(self, now: float, pauses: Sequence[Span] = ()) -> None:
        self.now = now
        self.pauses = pauses

    def until(self, ts: float) -> float:
        """The production time from now until a moment."""
        return ts - self.now - sum(min(b, ts) - a for a, b in self.pauses if a < ts)

    def wall_time(self, seconds: float, *, resuming: bool = False) -> float:
        """The clock time after so much production time.

        At a pause it is the pause's start, or with `resuming` its end.
        """
        ts = self.now + seconds
        for start, end in self.pauses:
            if ts > start or (resuming and ts == start):
                ts += end - start
        return ts
