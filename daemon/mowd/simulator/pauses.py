"""The calendar's unscheduled time, in the simulator's whole milliseconds."""

from collections.abc import Iterator

from mowd.linefile import Config

_DAY = 86_400_000


class Pauses:
    """Gives the times at which the whole line is paused. It reads the calendar a day at a time."""

    def __init__(self, config: Config) -> None:
        self._days: dict[int, list[tuple[int, int]]] = {}
        self._calendar = None
        if config.calendar.shift:
            # The engine's package brings the numerical libraries, which no other line needs here.
            from mowd.shifts import Calendar

            self._calendar = Calendar(config.calendar, config.active.horizon)

    def after(self, moment: int) -> Iterator[tuple[int, int]]:
        """The pauses from `moment` on, cut at midnights UTC. An empty one ends each day."""
        day = moment // _DAY
        while self._calendar is not None:
            if day not in self._days:
                first, last = day * _DAY, (day + 1) * _DAY
                found = self._calendar.pauses(first / 1000, last / 1000)
                cut = [(max(round(a * 1000), first), min(round(b * 1000), last)) for a, b in found]
                self._days[day] = [*cut, (last, last)]
            yield from ((max(a, moment), b) for a, b in self._days[day] if b > moment)
            day += 1

    def end_of(self, start: int, length: int) -> int:
        """When something ends that takes `length` of scheduled time."""
        end = start + length
        for pause_start, pause_end in self.after(start):
            if end <= pause_start:
                break
            end += pause_end - pause_start
        return end
