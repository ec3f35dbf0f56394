"""What is known of one buffer's level.

A derived level is a pair of bounds, at first 0 and the capacity. Parts that go in and out shift
both, the buffer's ends clip them, and the level is known once they meet. Two machines' messages
about one moment come in any order, so a bound may stay beyond an end for a short grace.
"""

from dataclasses import dataclass, field
from typing import Any

from mowd.common.snapshots import stored


@stored("level_range")
@dataclass(slots=True)
class LevelRange:
    """The lowest and highest level that one buffer can have, and the parts known to be in it."""

    low: int
    high: int
    parts: list[list[Any]] = field(default_factory=list)
    """The newest parts in it, oldest first: when each went in, its id, and how many overtook it."""
    keeps_ids: bool = False
    """Whether a part has come out under the id with which it went in."""
    beyond_since: float | None = None
    correction: int = 0
    """By how much a known level was last corrected, less what late messages have explained."""
    corrected_at: float = 0.0
    seeming_drift: int = 0
    """By how much the timing of one start said that the level is too high."""
    reported: bool = False
    """Whether the plant publishes the level, so that nothing is derived."""
    lag: float = 0.0
    """How often that level is polled, if it is."""
    given: bool = False
    """Whether it started from a level in the line file."""
    shown: int | None = None
    mutes: list[str] = field(default_factory=list)

    def put(self, count: int, ts: float, part: str | None, capacity: int) -> None:
        self.parts += ([ts, part, 0] for _ in range(min(count, 2 * capacity)))
        del self.parts[: -2 * capacity - 1]
        self.shift(count)

    def shift(self, count: int) -> None:
        self.bound(self.low + count, self.high + count)

    def bound(self, low: int, high: int) -> None:
        self.low, self.high = low, high
        del self.parts[: max(len(self.parts) - max(high, 0), 0)]

    def correct(self, low: int, high: int, ts: float) -> None:
        if self.low == self.high != low == high:
            self.correction, self.corrected_at = low - self.low, ts
        self.bound(low, high)

    def unexplained(self, change: int, after: float | None) -> int:
        """The part of a late change that no correction since `after` has already covered."""
        if after is None or self.corrected_at < after or change * self.correction <= 0:
            return change
        explained = min(change, self.correction, key=abs)
        self.correction -= explained
        return change - explained

    def place_of(self, part: str | None) -> int | None:
        if part is None:
            return None
        return next((i for i, entry in enumerate(self.parts) if entry[1] == part), None)

    def take_known(self, place: int, capacity: int) -> None:
        """A part that was seen going in comes out. So all that went in unseen are gone."""
        for entry in self.parts[:place]:
            entry[2] += 1
        del self.parts[place]
        self.parts = [entry for entry in self.parts if entry[2] <= capacity]
        self.keeps_ids = True
        self.bound(len(self.parts), len(self.parts))

    def put_after(self, ts: float) -> int:
        """How many of its parts went in after `ts`."""
        count = 0
        while count < len(self.parts) and self.parts[-1 - count][0] > ts:
            count += 1
        return count

    def clip(self, ts: float, grace: float, ceiling: int) -> None:
        """Bring the bounds back between the ends, if they have been beyond for too long."""
        if self.low >= 0 and self.high <= ceiling:
            self.beyond_since = None
        elif self.beyond_since is None:
            self.beyond_since = ts
        elif ts - self.beyond_since > grace:
            self.correct(min(max(self.low, 0), ceiling), min(max(self.high, 0), ceiling), ts)
            self.beyond_since = None
