"""The line's buffers: their levels, reported or derived, and what those say of the machines."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from mowd.common.snapshots import from_stored, to_stored
from mowd.events import Event, LevelEvent
from mowd.intake.tracking.branches import BranchHistory
from mowd.intake.tracking.levels import LevelRange
from mowd.linefile import Config


@dataclass(frozen=True, slots=True)
class PartMove:
    """Parts that go into a machine, or come out of it."""

    ts: float
    count: int = 1
    part: str | None = None
    buffer: int | None = None
    after: float | None = None
    """For parts that moved at some time between this and `ts`."""

    @property
    def moved(self) -> bool:
        return self.after is None


class BufferTracker:
    """Keeps each buffer's level, and says whether a machine is starved or blocked.

    Machines and buffers go by their position in the line. Events are appended to `out`.
    """

    def __init__(self, config: Config, out: list[Event], snapshot: dict[str, Any]) -> None:
        self.line = config.model
        self.grace = max([config.input.clock_tolerance, *(s.sampled or 0 for s in config.signal)])
        self.touched: dict[int, None] = {}
        """The machines beside a buffer that has changed. The caller empties it."""
        self.ranges = [
            from_stored(LevelRange(0, b.capacity + 1), snapshot.get(b.name))
            for b in self.line.buffers
        ]
        self.blind = [True] * len(self.ranges)
        """For each buffer, whether some machine beside it does not tell of its parts."""
        self.unseen = [0] * len(self.ranges)
        """For each buffer, how many parts of its bounds may be inside the machines after it."""
        self.branches = BranchHistory()
        self._out = out
        # On the default topics, no state depends on a level.
        self._beside = [
            dict.fromkeys((*b.sources, *b.targets) if config.signal else ())
            for b in self.line.buffers
        ]

    def snapshot(self) -> dict[str, Any]:
        return {b.name: to_stored(s) for b, s in zip(self.line.buffers, self.ranges, strict=True)}

    def report(self, b: int, level: int | None, ts: float, moved: bool, lag: float = 0.0) -> None:
        """Take a level that the plant reports."""
        level_range = self.ranges[b]
        level_range.reported, level_range.lag = True, lag
        if level is None:
            level_range.low, level_range.high = 0, self.line.buffers[b].capacity
        else:
            level_range.low = level_range.high = level
        self._show(b, None if level_range.mutes else level, ts, moved)

    def derived(self, buffers: Iterable[int]) -> list[int]:
        return [b for b in buffers if not self.ranges[b].reported]

    def put(self, b: int, move: PartMove) -> None:
        self.clip(b, move.ts)
        count = self.ranges[b].unexplained(move.count, move.after)
        self.ranges[b].put(count, move.ts, move.part, self.line.buffers[b].capacity)
        self.update(b, move.ts, move.moved)

    def take(self, b: int, move: PartMove) -> None:
        self.clip(b, move.ts)
        self.ranges[b].shift(self.ranges[b].unexplained(-move.count, move.after))
        self.update(b, move.ts, move.moved)

    def shift(self, b: int, low: int, high: int, ts: float) -> None:
        self.clip(b, ts)
        level_range = self.ranges[b]
        level_range.bound(level_range.low + low, level_range.high + high)
        self.update(b, ts)

    def correct(self, b: int, low: int, high: int, ts: float) -> None:
        self.ranges[b].correct(low, high, ts)
        self.update(b, ts)

    def forget(self, b: int, ts: float) -> None:
        self.ranges[b].parts.clear()
        self.correct(b, 0, self.line.buffers[b].capacity + self.unseen[b], ts)

    def update(self, b: int, ts: float, moved: bool = False) -> None:
        """Pass on the level, if it has changed."""
        level_range = self.ranges[b]
        known = level_range.low == level_range.high and not level_range.mutes
        if level_range.reported:
            self._show(b, level_range.low if known else None, ts, False)
            return
        self.clip(b, ts)
        if level_range.low != level_range.high or level_range.mutes or self.blind[b]:
            self._show(b, None, ts, False)
        elif level_range.beyond_since is None:
            capacity = self.line.buffers[b].capacity
            self._show(
                b,
                level_range.low if level_range.keeps_ids else min(level_range.low, capacity),
                ts,
                moved,
            )

    def clip(self, b: int, ts: float) -> None:
        # Parts that are known by name are there, whatever the line file says of the capacity.
        level_range, capacity = self.ranges[b], self.line.buffers[b].capacity
        ceiling = max(
            capacity + self.unseen[b], len(level_range.parts) if level_range.keeps_ids else 0
        )
        level_range.clip(ts, self.grace, ceiling)

    def _show(self, b: int, level: int | None, ts: float, moved: bool) -> None:
        level_range = self.ranges[b]
        self.touched.update(self._beside[b])
        if level != level_range.shown:
            level_range.shown = level
            self._out.append(
                LevelEvent(ts, self.line.buffers[b].name, level, moved, level_range.lag)
            )

    # What the levels say. Each answer is a pair: whether it is surely so, and whether it may be.

    def empty(self, b: int, ts: float) -> tuple[bool, bool]:
        """Whether there is no part that can be taken."""
        level_range, spec = self.ranges[b], self.line.buffers[b]
        if self._says_nothing(b):
            return False, True
        batch = self.line.machines[spec.target].batch
        enough = max(batch, spec.resume_above)
        if level_range.reported:
            return level_range.high < batch, level_range.low < enough or spec.transit > 0
        on_the_way = level_range.put_after(ts - spec.transit) if spec.transit else 0
        return level_range.high - on_the_way < batch, level_range.low - on_the_way < enough

    def full(self, b: int) -> tuple[bool, bool]:
        level_range, spec = self.ranges[b], self.line.buffers[b]
        if self._says_nothing(b):
            return False, True
        most = spec.capacity - self.line.machines[spec.source].output
        mark = most if spec.resume_below is None else min(most, spec.resume_below)
        return level_range.low > most, level_range.high > mark

    def _says_nothing(self, b: int) -> bool:
        level_range, coupled = self.ranges[b], not self.line.buffers[b].capacity
        return bool(coupled or level_range.mutes or (self.blind[b] and not level_range.reported))

    def starved(self, m: int, ts: float) -> tuple[bool, bool]:
        answers = [self.empty(b, ts) for b in self.line.inputs[m]]
        return _combined(answers, every=self.line.machines[m].takes == "any")

    def blocked(self, m: int) -> tuple[bool, bool]:
        answers = [self.full(b) for b in self.line.outputs[m]]
        puts = self.line.machines[m].puts
        if puts in ("alternate", "share"):
            # It waits for the buffer whose turn it is, and we do not know which that is.
            return _combined(answers, every=True)[0], _combined(answers, every=False)[1]
        return _combined(answers, every=puts == "any")

    def why_waiting(self, m: int, ts: float, must: bool, before: str | None) -> str:
        """Starved, blocked or idle. With `must`, the plant says that it is one of the first two."""
        (starved, may_starve), (blocked, may_block) = self.starved(m, ts), self.blocked(m)
        if starved != blocked:
            return "starved" if starved else "blocked"
        if before in ("starved", "blocked"):
            return before
        if starved or (must and may_starve != may_block):
            return "starved" if may_starve else "blocked"
        return self._nearer_end(m) if must and not may_starve else "idle"

    def _nearer_end(self, m: int) -> str:
        """Choose starved or blocked for a waiting machine whose levels explain neither.

        A derived level must have drifted. Assume the one that needs the smallest correction.
        """
        inputs, outputs = self.derived(self.line.inputs[m]), self.derived(self.line.outputs[m])
        parts = min((self.ranges[b].low for b in inputs), default=math.inf)
        room = min(
            (self.line.buffers[b].capacity - self.ranges[b].high for b in outputs), default=math.inf
        )
        return "idle" if parts == room else "starved" if parts < room else "blocked"

    def found_starved(self, m: int, ts: float) -> None:
        """Correct the drift of the buffers that a starved machine shows to be empty."""
        inputs = self.line.inputs[m]
        if self.line.machines[m].takes == "each" and len(inputs) > 1:
            inputs = _only([b for b in inputs if self.empty(b, ts)[1]])
        for b in self.derived(inputs):
            on_the_way = self.ranges[b].put_after(ts - self.line.buffers[b].transit)
            self._confine(b, on_the_way, on_the_way + self.line.machines[m].batch - 1, ts)

    def found_blocked(self, m: int, ts: float) -> None:
        outputs = self.line.outputs[m]
        if self.line.machines[m].puts != "any" and len(outputs) > 1:
            outputs = _only([b for b in outputs if self.full(b)[1]])
        for b in self.derived(outputs):
            capacity = self.line.buffers[b].capacity
            self._confine(b, max(0, capacity - self.line.machines[m].output + 1), capacity, ts)

    def _confine(self, b: int, low: int, high: int, ts: float) -> None:
        """The level lies within these bounds, which are apart beside a machine with a batch."""
        known = self.ranges[b].low, self.ranges[b].high
        self.correct(b, min(max(known[0], low), high), min(max(known[1], low), high), ts)


def _combined(answers: list[tuple[bool, bool]], every: bool) -> tuple[bool, bool]:
    join = all if every and answers else any
    return join(sure for sure, _ in answers), join(may for _, may in answers)


def _only(buffers: list[int]) -> tuple[int, ...]:
    return tuple(buffers) if len(buffers) == 1 else ()
