"""What a log did not give, and what that means for its windows. A replay and a report say it."""

from mowd.common.wording import counted
from mowd.events import EstimateEvent, LevelEvent, StateEvent
from mowd.linefile import Config
from mowd.payloads import Step

_DOWN = ("failed", "maintenance")


class LogEvidence:
    """Notes which levels, waits and repair estimates the steps of a replay had."""

    def __init__(self, config: Config) -> None:
        self.never_read = dict.fromkeys(b.name for b in config.buffer if b.sensed and b.capacity)
        self.inferred = dict.fromkeys(b.name for b in config.buffer if not b.sensed)
        """The buffers whose level was at some time mowd's estimate, and not a reading."""
        self.stops = self.estimated = 0
        self.waits = False
        self._open: dict[str, bool] = {}
        """Whether each open stop has had an estimate."""

    def add(self, step: Step, *, counts: bool = True) -> None:
        """Stops count only in the steps that `counts`."""
        for event in step.events:
            if isinstance(event, LevelEvent) and event.level is not None:
                self.never_read.pop(event.buffer, None)
            elif isinstance(event, StateEvent):
                self.waits |= event.state in ("starved", "blocked", "idle")
                if event.state not in (*_DOWN, "unknown"):
                    self._open.pop(event.machine, None)
                elif event.state in _DOWN and event.machine not in self._open:
                    self._open[event.machine] = not counts
                    self.stops += counts
            if (
                isinstance(event, StateEvent | EstimateEvent)
                and event.expected_duration is not None
                and self._open.get(event.machine) is False
            ):
                self._open[event.machine] = True
                self.estimated += 1
        for publication in step.publications:
            if publication.kind == "line" and counts:
                buffers = publication.payload["buffers"].items()
                self.inferred |= {name: None for name, view in buffers if view.get("inferred")}

    def remarks(self) -> list[str]:
        """Each is a few sentences: what is lacking, what follows, and what would supply it."""
        found = []
        if self.never_read:
            found.append(
                f"The log never gave the {_levels(self.never_read)}, so windows that depend on a "
                "level were withheld. Add the levels or part counters to the log. Or write "
                "sensed = false under each such [[buffer]], and mowd infers the level from the "
                "states."
            )
        if self.stops and not self.waits and (self.never_read or self.inferred):
            found.append(
                "The log never shows a machine starved, blocked or idle. So it cannot show idle "
                "time, nor that a window held. Add those states to the export."
            )
        if inferred := [name for name in self.inferred if name not in self.never_read]:
            found.append(
                f"The {_levels(inferred)} {'was' if len(inferred) == 1 else 'were'} inferred from "
                "the machines' states, for all or part of the time, and not read."
            )
        if self.stops and not self.estimated:
            none = {1: "The one stop had no", 2: "Neither of the 2 stops had a"}.get(
                self.stops, f"None of the {self.stops:,} stops had a"
            )
            found.append(
                f"{none} repair estimate. Such a repair may end at any moment, so each sure window "
                "was short, and was only extended bit by bit."
            )
        elif 2 * self.estimated < self.stops:
            found.append(
                f"Only {self.estimated:,} of {counted(self.stops, 'stop')} had a repair estimate. "
                "In the others, sure windows were short."
            )
        return found


def _levels(names: dict[str, None] | list[str]) -> str:
    *others, last = list(names)[:8]
    if len(names) > 8:
        others, last = [*others, last], f"{len(names) - 8} more"
    return f"levels of {', '.join(others)} and {last}" if others else f"level of {last}"
