"""Follows the parts inside a machine that holds several, such as a tunnel or a group of stations.

The machine's state is `running` for as long as any part moves, so it shows few of them. A part is
known by when it went in, and it comes out after `holds` cycles of the machine's own time. A part
that no signal showed going in is supposed, wherever one was there to be taken. So a wrong part is
gone after one passage.
"""

from dataclasses import dataclass, field

from mowd.common.snapshots import stored

_MISSED = 1.6
"""After so many of its usual steps, a part must have gone in unseen."""
_LATE = 0.3
"""Of a cycle. A part that is so late has come out unseen."""


@stored("tunnel")
@dataclass(slots=True)
class TunnelRecord:
    """The parts inside one machine. A batch counts as one."""

    entries: list[float] = field(default_factory=list)
    """When each went in, the oldest first, and later by the time for which it has stood since."""
    halted: float | None = None
    """Since when all of them stand, if the machine is stopped."""
    since: float = 0.0
    """From when it could have taken a part unseen."""
    timed: bool = False
    """Whether the newest was seen going in, and nothing has held the machine up since."""

    def ages(self, now: float) -> list[float]:
        return [round(max(0.0, (self.halted or now) - entered), 3) for entered in self.entries]

    def halt(self, ts: float) -> None:
        self.halted, self.timed = self.halted or ts, False

    def resume(self, ts: float) -> None:
        if self.halted is not None:
            self.entries = [entered + ts - self.halted for entered in self.entries]
            self.halted, self.since = None, ts

    def enter(self, ts: float, cycle: float, holds: int) -> int:
        """Two signs within half a cycle are of one part. Gives the parts that must have left."""
        if self.entries and ts - self.entries[-1] < cycle / 2:
            self.entries.pop()
        self.entries.append(ts)
        self.timed, left = False, max(0, len(self.entries) - holds)
        del self.entries[:left]
        return left

    def leave(self, ts: float, cycle: float, holds: int) -> int:
        """The oldest part comes out if it is about due. Those behind it may have been held up."""
        if not self.entries or ts - self.entries[0] < (holds - 0.5) * cycle:
            return 0
        behind = enumerate(self.entries[1:], 1)
        self.entries = [max(entered, ts - (holds - n) * cycle) for n, entered in behind]
        return 1

    def drop_overdue(self, now: float, cycle: float, holds: int) -> int:
        """Gives how many parts have come out unseen."""
        before = len(self.entries)
        self.entries = [
            entered for entered in self.entries if now - entered < (holds + _LATE) * cycle
        ]
        return before - len(self.entries)

    def suppose(self, now: float, supplied: float, step: float, most: float) -> None:
        """Add the parts that went in unseen, `step` apart, if parts were there from `supplied`."""
        last = max(supplied - step, self.since - step, *self.entries[-1:])
        while now - last > _MISSED * step and len(self.entries) < most:
            self.entries.append(last := last + step)
            self.timed = False
