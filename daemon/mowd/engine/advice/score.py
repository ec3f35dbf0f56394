"""The scorecard: every sure window is a promise, and is checked against what then happens.

- A promise counts from when it is made. It is broken if the machine runs within it, even where a
  later tick withdrew it, and it is void if the machine's state is lost.
- Idle time counts as foreseen where a promise covered it, in periods of five cycles or more.
- Broken promises raise the caution, and kept ones lower it, in the proportion that the confidence
  allows. Past a margin for chance, sure windows are drawn at a higher confidence and cut short.
  A promise that mostly repeats the one before counts for that only by its new share.
"""

import math
from dataclasses import dataclass, field

from mowd.common.snapshots import stored

_TOLERANCE = 0.05
_LONG_IDLE = 5
_STEP = 0.05
_CHANCE = 0.4
_MOST_CAUTION = 3.0


@stored("promise")
@dataclass(slots=True)
class Promise:
    """A sure part that was published. Its `weight` is the share of it that is new."""

    start: float
    end: float
    weight: float


@stored("machine_promises")
@dataclass(slots=True)
class MachinePromises:
    """The promises made to one machine."""

    pending: list[Promise] = field(default_factory=list)
    covered: list[tuple[float, float]] = field(default_factory=list)
    """The union of the promises that may overlap its present or its next idle period."""
    last_made: float = 0.0


@stored("score")
@dataclass(slots=True)
class Scorecard:
    """The totals of promises and idle time, and the caution that follows from them."""

    promises: int = 0
    held: int = 0
    idle: float = 0.0
    foreseen: float = 0.0
    caution: float = 0.0
    machines: dict[str, MachinePromises] = field(default_factory=dict)

    def confidence(self, configured: float) -> float:
        """The confidence to draw sure windows at."""
        return 1 - (1 - configured) * math.exp(-2 * max(0.0, self.caution - _CHANCE))

    @property
    def trim(self) -> float:
        """The share to cut from each end of a sure window."""
        return 0.19 * max(0.0, self.caution - _CHANCE)

    def promise(self, machine: str, start: float, end: float, now: float) -> None:
        own = self.machines.setdefault(machine, MachinePromises())
        start = max(start, now)
        if end - start <= 2 * _TOLERANCE:
            return
        repeats = any(p.start < end and start < p.end for p in own.pending)
        weight = min(1.0, (now - own.last_made) / (end - start)) if repeats else 1.0
        own.pending.append(Promise(start, end, weight))
        own.last_made = now
        apart = [(a, b) for a, b in own.covered if b < start or end < a]
        joined = [(start, end), *(span for span in own.covered if span not in apart)]
        own.covered = [*apart, (min(a for a, _ in joined), max(b for _, b in joined))]

    def ran(self, machine: str, start: float, end: float, configured: float) -> None:
        """The machine ran over this span."""
        if own := self.machines.get(machine):
            self._settle(own, end, configured, ran=(start + _TOLERANCE, end - _TOLERANCE))
            own.covered = [span for span in own.covered if span[1] > end]
            if not (own.pending or own.covered):
                del self.machines[machine]

    def stood(self, machine: str, until: float, configured: float) -> None:
        """The machine has not run since the last span that `ran` was told of."""
        self._settle(self.machines[machine], until, configured, ran=None)

    def lost(self, machine: str) -> None:
        self.machines.pop(machine, None)

    def idled(self, machine: str, spans: list[tuple[float, float]], cycle: float) -> None:
        """An idle period has ended. `spans` are its parts in production time."""
        if (length := sum(end - start for start, end in spans)) >= _LONG_IDLE * cycle:
            covered = self.machines[machine].covered if machine in self.machines else []
            self.idle += length
            self.foreseen += sum(
                max(0.0, min(b, end) - max(a, start)) for a, b in covered for start, end in spans
            )

    def _settle(
        self, own: MachinePromises, now: float, configured: float, ran: tuple[float, float] | None
    ) -> None:
        waiting = []
        for promise in own.pending:
            broken = ran is not None and ran[0] < promise.end and promise.start < ran[1]
            if not broken and now < promise.end - _TOLERANCE:
                waiting.append(promise)
                continue
            self.promises += 1
            self.held += not broken
            change = _STEP * promise.weight * (broken - (1 - configured))
            self.caution = min(max(self.caution + change, 0.0), _MOST_CAUTION)
        own.pending = waiting
