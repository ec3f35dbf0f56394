"""A twin of the line: the simulator on the line file, with the stops of a log."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import takewhile

from mowd.events import Event, LevelEvent, Message, StateEvent
from mowd.fitting import Recording
from mowd.linefile import Config
from mowd.simulator import Plant

_STOPS = ("failed", "maintenance", "off")
_MOST_EVENTS = 300_000


@dataclass
class LoggedStop:
    """One stop of a machine. One that the log does not see end lasts to the log's end."""

    machine: str
    start: float
    end: float
    state: str
    reason: str | None


@dataclass
class LoggedHistory:
    """The events of a stretch of a log."""

    start: float
    end: float
    events: list[Event] = field(default_factory=list)
    stops: list[LoggedStop] = field(default_factory=list)
    first_levels: dict[str, int] = field(default_factory=dict)

    @property
    def shows_waits(self) -> bool:
        waits = ("starved", "blocked", "idle")
        return any(isinstance(e, StateEvent) and e.state in waits for e in self.events)


def logged_history(
    config: Config, messages: Iterable[Message], start: float, end: float
) -> LoggedHistory:
    """From `start` to `end`, or less of a very busy log. It opens with what then stood."""
    history = LoggedHistory(start, end)
    standing: dict[str, Event] = {}
    stopped: dict[str, LoggedStop] = {}
    for event in Recording(config).events(takewhile(lambda m: m.ts <= end, messages)):
        if event.ts > start:
            history.events.append(event)
        if isinstance(event, LevelEvent):
            if event.ts <= start:
                standing[event.buffer] = event
            if event.level is not None and (
                event.ts <= start or event.buffer not in history.first_levels
            ):
                history.first_levels[event.buffer] = event.level
        elif isinstance(event, StateEvent):
            if event.ts <= start:
                standing[event.machine] = event
            if (stop := stopped.get(event.machine)) and event.state != stop.state:
                stopped.pop(event.machine).end = event.ts
            if event.state in _STOPS and event.machine not in stopped:
                stop = LoggedStop(event.machine, event.ts, math.inf, event.state, event.reason)
                stopped[event.machine] = stop
                history.stops.append(stop)
        if len(history.events) >= _MOST_EVENTS:
            history.end = event.ts
            break
    history.events[:0] = sorted(standing.values(), key=lambda event: event.ts)
    for stop in stopped.values():
        stop.end = history.end
    history.stops = [stop for stop in history.stops if stop.end - max(stop.start, start) > 0.01]
    return history


def twin_plant(config: Config, history: LoggedHistory) -> Plant:
    """It starts when the history does, and announces no repair times."""
    sound = {"mtbf": None, "reliability": None, "degradation": None}
    tables = config.model_dump(
        by_alias=True, exclude_unset=True, include={"line", "calendar", "product"}
    )
    tables["machine"] = [m.model_dump(exclude_unset=True) | sound for m in config.machine]
    tables["buffer"] = [
        b.model_dump(by_alias=True, exclude_unset=True, exclude={"sensed"}) for b in config.buffer
    ]
    known = config.input.initial_levels | history.first_levels
    levels = {b.name: min(known.get(b.name, b.capacity // 2), b.capacity) for b in config.buffer}
    if config.input.initial_levels:
        levels |= config.input.initial_levels
    plant = Plant(Config.model_validate(tables), 0, levels, history.start, announce="none")
    for stop in history.stops:
        at = max(stop.start, history.start) + 0.001
        if stop.state == "failed":
            plant.fail(stop.machine, max(stop.end - at, 0.01), stop.reason or "", at=at)
        else:
            plant.maintain(stop.machine, max(stop.end - at, 0.01), stop.reason, at=at, renews=False)
    return plant
