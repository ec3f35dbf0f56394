"""One machine's past, as the samples that the studies fit to.

Times between failures count running time only. A stop lasts until the machine is fit to work, and
maintenance that follows a failure is its repair. Time switched off or outside the shifts counts for
nothing. After an unknown state, and at the start, the machine's age is unknown until its next stop.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

from mowd.events import State, StateEvent


@dataclass
class MachineHistory:
    """Collects one machine's lives, repairs and maintenances from its states, in seconds."""

    scheduled: Callable[[float, float], float] = lambda start, end: end - start
    """The time that the line is meant to run between two moments."""
    lives: list[float] = field(default_factory=list)
    """From the end of a stop to the next failure."""
    lives_cut_short: list[float] = field(default_factory=list)
    """Those that maintenance, an unknown state or the end of the record cut short."""
    failure_ages: list[float] = field(default_factory=list)
    """From the last maintenance to each failure."""
    spans: list[float] = field(default_factory=list)
    """From each maintenance to the next, or for as long as it was watched."""
    repairs: list[float] = field(default_factory=list)
    maintenances: list[float] = field(default_factory=list)
    readings: list[float] = field(default_factory=list)
    running: float = 0.0
    age: float | None = None
    """Since the last maintenance, if that was seen."""
    state: State = "unknown"

    _since: float = 0.0
    _life: float | None = None
    _stop: State | None = None
    _stopped_for: float | None = None

    def add(self, event: StateEvent) -> None:
        if event.suspected:
            return
        seen_to_begin = self.state != "unknown" and not event.retained
        self._pass_time(event.ts)
        self.state = event.state
        if event.state == "unknown":
            self._lose_track()
        elif event.state in ("failed", "maintenance"):
            if self._stop is None:
                self._begin_stop(event.state, seen_to_begin)
        elif event.state != "off" and self._stop is not None:
            if self._stopped_for:
                (self.repairs if self._stop == "failed" else self.maintenances).append(
                    self._stopped_for
                )
            if self._stop == "maintenance":
                self.age = 0.0
            self._life, self._stop = 0.0, None

    def close(self, end: float) -> None:
        """End the record, keeping the age."""
        self._pass_time(end)
        age = self.age
        self._lose_track()
        self.age = age

    def _pass_time(self, now: float) -> None:
        since, self._since = self._since, max(now, self._since)
        if now <= since or self.state not in ("running", "failed", "maintenance"):
            return
        passed = self.scheduled(since, now)
        if self.state == "running":
            self.running += passed
            self._life = None if self._life is None else self._life + passed
            self.age = None if self.age is None else self.age + passed
        elif self._stopped_for is not None:
            self._stopped_for += passed

    def _begin_stop(self, state: State, seen_to_begin: bool) -> None:
        if state == "maintenance":
            self._lose_track()
        else:
            self.lives += [self._life] if self._life else []
            self.failure_ages += [self.age] if self.age else []
        self._life, self._stop, self._stopped_for = None, state, 0.0 if seen_to_begin else None

    def _lose_track(self) -> None:
        self.lives_cut_short += [self._life] if self._life else []
        self.spans += [self.age] if self.age else []
        self._life = self.age = self._stop = self._stopped_for = None
