"""One signal of one asset: what it last said, when, and by which clock."""

from dataclasses import dataclass, field
from typing import Any

from mowd.common.snapshots import stored
from mowd.intake.signals.clocks import DeviceClock
from mowd.intake.signals.counters import PartCounter
from mowd.intake.signals.mapping import Signal

MISSED_BEATS = 3

_REGULAR_REPEATS = 10
_MISSED_REPEATS = 5
_LEAST_PATIENCE = 60.0


@stored("channel", unsaved=("signal", "asset", "index"))
@dataclass(slots=True)
class Channel:
    """Follows one signal of one asset: its last value, its timing and its device's clock."""

    signal: Signal
    asset: str
    index: int
    """The asset's position among the machines, or among the buffers."""
    clock: DeviceClock = field(default_factory=DeviceClock)
    counter: PartCounter = field(default_factory=PartCounter)
    heard: float = 0.0
    last: list[Any] | None = None
    """Its last value, with the duration and the reason."""
    lapsed: bool = False
    """Whether it has missed its heartbeat, or its Sparkplug source has died."""
    source: str = ""
    period: float = 0.0
    repeats: int = 0
    repeating: bool = False
    on_beat: float = 0.0
    """The share of a level's late changes that came a `period` after the message before."""
    conditions: list[list[Any]] = field(default_factory=list)
    """The MTConnect conditions that stand, gravest first: data item, code, level and text."""

    def repeated(self, arrival: float) -> None:
        """Learn whether the same value comes again and again at a fixed period."""
        gap = arrival - self.heard
        if abs(gap - self.period) <= self.period / 4:
            self.repeats += 1
        elif self.repeats < _REGULAR_REPEATS or gap > self.period:
            self.period, self.repeats = gap, 0
        self.repeating = True

    def level_told(self, arrival: float, *, same: bool) -> None:
        """Learn whether a level is polled.

        A polled level changes only at the period of its repeats. One with a heartbeat changes at
        any time.
        """
        gap = arrival - self.heard
        if same:
            self.period = gap if gap > 0 else self.period
        elif self.period:
            self.on_beat += 0.2 * ((abs(gap - self.period) < self.period / 10) - self.on_beat)

    @property
    def lag(self) -> float:
        """How often it is polled; 0 if it tells of each change as it happens."""
        return self.signal.settings.sampled or (self.period if self.on_beat > 0.5 else 0.0)

    @property
    def patience(self) -> float | None:
        """How long the signal may be silent before its value is unknown."""
        if heartbeat := self.signal.settings.heartbeat:
            return MISSED_BEATS * heartbeat
        if self.repeating and self.repeats >= _REGULAR_REPEATS and self.period > 0.05:
            return max(_MISSED_REPEATS * self.period, _LEAST_PATIENCE)
        return None

    @property
    def name(self) -> str:
        return f"{self.asset} {self.signal.role}"
