"""Chatter: a signal that flickers between stopped and running. All of it is one stop.

A stop always goes on at once. The end of a stop that lasted only a moment is held back for another
moment. If the machine stops again by then, the stop has not ended. If not, it ends at its own
time, and is too short to be learned as a repair.
"""

from dataclasses import dataclass
from typing import Any, cast

from mowd.common.snapshots import from_stored, stored, to_stored
from mowd.events import Event, State, StateEvent
from mowd.intake.signals.problems import InputProblems
from mowd.linefile import Config

DOWN = ("failed", "maintenance")


@stored("chatter")
@dataclass(slots=True)
class LatestStop:
    """One machine's open stop, and its end if that is held back."""

    since: float = 0.0
    """When the machine last stopped. 0 if that is not known."""
    ended: float | None = None
    state: str = "running"
    reason: str | None = None
    due: float = 0.0


class ChatterFilter:
    """Takes the flickers out of the machines' events."""

    def __init__(self, config: Config, problems: InputProblems, snapshot: dict[str, Any]) -> None:
        # A machine that runs for a quarter of its cycle may have been seen to do so rightly.
        self._moment = {m.name: min(config.input.chatter, m.cycle_time / 4) for m in config.machine}
        self._stops = {
            name: from_stored(LatestStop(), fields)
            for name, fields in snapshot.items()
            if name in self._moment
        }
        self._problems = problems
        self._find_due()

    def snapshot(self) -> dict[str, Any]:
        return {name: to_stored(stop) for name, stop in self._stops.items()}

    def steadied(self, events: list[Event], now: float) -> list[Event]:
        """The events to pass on."""
        out: list[Event] = []
        for event in events:
            if type(event) is StateEvent and (event.state in DOWN or event.machine in self._stops):
                out += self._follow(event, now)
                self._find_due()
            else:
                out.append(event)
        return out

    def release(self, until: float) -> list[Event]:
        """The ends that are due by then."""
        if self.due is None or self.due > until:
            return []
        ripe = [name for name, s in self._stops.items() if s.ended is not None and s.due <= until]
        events: list[Event] = [self._end(name) for name in ripe]
        self._find_due()
        return events

    def _find_due(self) -> None:
        self.due = min((s.due for s in self._stops.values() if s.ended is not None), default=None)

    def _follow(self, event: StateEvent, now: float) -> list[Event]:
        name, moment = event.machine, self._moment[event.machine]
        stop = self._stops.get(name)
        timed = not (event.retained or event.suspected)
        if stop and stop.ended is not None:
            soon = timed and 0 <= event.ts - stop.ended < moment
            if not soon or event.state in ("unknown", "off"):
                return [self._end(name), *self._follow(event, now)]
            if event.state not in DOWN:
                stop.state, stop.reason = event.state, event.reason
                return []
            stop.since, stop.ended = event.ts, None
            text = f"{name} chatters between stopped and running, which counts as one stop"
            self._problems.add(f"{name} chatter", f"{text}; check its signal")
        elif event.state in DOWN:
            self._stops.setdefault(name, LatestStop(event.ts if timed else 0.0))
        elif stop:
            brief = timed and 0 < event.ts - stop.since < moment
            if brief and event.state not in ("unknown", "off"):
                self._stops[name] = LatestStop(
                    stop.since, event.ts, event.state, event.reason, now + moment
                )
                return []
            del self._stops[name]
        return [event]

    def _end(self, name: str) -> StateEvent:
        stop = self._stops.pop(name)
        assert stop.ended is not None
        state = cast(State, stop.state)
        return StateEvent(stop.ended, name, state, reason=stop.reason, retained=True)
