"""Estimates a buffer's level from the states of the machines beside it.

The estimate is of the buffer's *content*: its level, plus what its sources have done of their next
parts, plus what its targets have still to do of theirs. The content changes smoothly. It rises
while a source runs, and falls while a target runs, each at the machine's rate. Its
variance grows meanwhile, with the scatter of the cycles and with each part whose branch is chance.

A starved target shows the buffer empty, a blocked source shows it full, and a reading shows it as
it is. Each sets the content afresh. A Kalman filter learns from the corrections how much the
content drifts for each part, as it does where a cycle time is a little wrong.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

from mowd.common.snapshots import stored
from mowd.engine.state.live import LiveLine
from mowd.engine.state.records import IDLE, MachineRecord
from mowd.events import State
from mowd_models import Line, Machine

End = Literal["empty", "full"]

_DRIFT, _LEAST_DRIFT = 0.03, 0.003
"""Standard deviations of the drift: at first, and at least."""
_UNIFORM = 1 / 12
"""The variance of a share of a cycle of which nothing is known."""
_SURPRISE = 4.0
"""A correction of so many standard deviations has another cause than drift."""
_CLEARLY = 2.0
"""A wait is put down to one buffer if every other is this much further from explaining it."""


@stored("level_estimate")
@dataclass(slots=True)
class ContentRecord:
    """The estimate of one buffer's content, and of its drift for each part."""

    at: float | None = None
    content: float = 0.0
    variance: float = 0.0
    drift: float = 0.0
    drift_variance: float = _DRIFT**2
    covariance: float = 0.0
    end: End | None = None
    """Set while a machine waits because the buffer is empty, or full."""
    inflow: list[tuple[float, float, float]] = field(default_factory=list)
    """Within the last transit time: from when until when parts went in, and how many a second."""


class Estimate(NamedTuple):
    """A level, with its standard deviation."""

    level: float
    error: float


class LevelEstimator:
    """Keeps an estimate for each buffer. Call `advance` before a machine's state changes."""

    def __init__(self, live: LiveLine, records: dict[str, ContentRecord]) -> None:
        self._live = live
        for name in records.keys() - live.config.buffer_index.keys():
            del records[name]
        self._records = [records.setdefault(b.name, ContentRecord()) for b in live.config.buffer]
        self._steps = [largest_step(live.config.model, b) for b in range(len(self._records))]

    @property
    def _line(self) -> Line:
        return self._live.progress.line

    def advance(self, m: int, ts: float) -> None:
        """Bring the buffers beside a machine up to this time."""
        for b in (*self._line.inputs[m], *self._line.outputs[m]):
            self._advance(b, self._records[b], ts)

    def state_changed(self, m: int, was: State, ts: float) -> None:
        """Take what the end of a wait shows, or its beginning."""
        line, state = self._line, self._live.machines[m].state
        sides: tuple[tuple[End, tuple[int, ...]], ...]
        sides = ("empty", line.inputs[m]), ("full", line.outputs[m])
        for end, buffers in sides if was in IDLE else ():
            for b in (b for b in buffers if self._records[b].end == end):
                spec = line.buffers[b]
                others = spec.sources if end == "empty" else spec.targets
                if state == "running" and len(others) == 1:
                    # The wait has ended just now, so the other machine is between two parts.
                    fresh = None if end == "empty" and spec.transit else others[0]
                    self._set(b, self._level_after(b, m, end, ts), ts, fresh)
                waiting = spec.targets if end == "empty" else spec.sources
                if not any(n != m and self._live.machines[n].state in IDLE for n in waiting):
                    self._records[b].end = None
        for b, end in self._waits_for(m, ts) if state in IDLE else ():
            self._records[b].end = end
            if (line.machines[m].batch if end == "empty" else line.machines[m].output) == 1:
                self._set(b, self._level_at(b, end, ts), ts)

    def read(self, b: int, level: int, ts: float, *, polled: bool) -> None:
        """Take a reading. Behind a sensor that tells of each part, a rough estimate will do."""
        record = self._records[b]
        if polled or self._line.buffers[b].transit:
            self._advance(b, record, ts)
            self._set(b, level, ts)
        else:
            step = self._steps[b]
            record.at, record.content, record.covariance = ts, level + step, 0.0
            record.variance = 4 * _UNIFORM * step**2

    def end(self, b: int) -> End | None:
        """The end at which the buffer stands, while a machine waits for a single part or place."""
        end = self._records[b].end
        return end if end and waits_singly(self._line, b, end) else None

    def estimate(self, b: int, now: float) -> Estimate | None:
        """None while the state of a machine beside it is unknown."""
        spec, record = self._line.buffers[b], replace(self._records[b])
        if any(self._live.machines[m].state == "unknown" for m in (*spec.sources, *spec.targets)):
            return None
        if record.end and self.end(b):
            # A part may just have moved, with word from the waiting machine still to come.
            others = spec.sources if record.end == "empty" else spec.targets
            moved = any(self._live.machines[m].released == now for m in others) and not spec.transit
            change = moved if record.end == "empty" else -moved
            return Estimate(self._level_at(b, record.end, now) + change, 0.0)
        self._advance(b, record, now)
        inside, variance = self._inside(b, now)
        return Estimate(record.content - inside, math.sqrt(record.variance + variance))

    def arrivals(self, b: int, now: float) -> list[float]:
        """When each part that is on its way will have arrived, in seconds from now."""
        record, since = replace(self._records[b]), now - self._line.buffers[b].transit
        self._advance(b, record, now)
        found, count = [], 0.5
        for start, end, rate in reversed(record.inflow):
            parts = rate * max(0.0, end - max(start, since))
            while count < parts:
                found.append(end - count / rate - since)
                count += 1
            count -= parts
        return found[::-1]

    def _level_at(self, b: int, end: End, now: float) -> int:
        spec = self._line.buffers[b]
        if end == "full":
            return spec.capacity
        return min(len(self.arrivals(b, now)), spec.capacity) if spec.transit else 0

    def _level_after(self, b: int, m: int, end: End, now: float) -> int:
        """The level when a machine has gone on that waited for parts, or for room."""
        spec, machine = self._line.buffers[b], self._line.machines[m]
        if end == "empty":
            return max(spec.resume_above - machine.batch, self._level_at(b, end, now))
        mark = spec.capacity if spec.resume_below is None else spec.resume_below
        return min(mark + machine.output, spec.capacity)

    def _waits_for(self, m: int, ts: float) -> list[tuple[int, End]]:
        """The buffers that keep an idle machine waiting, where that is clear."""
        line, state = self._line, self._live.machines[m].state
        spec, causes = line.machines[m], list[list[tuple[int, End]]]()
        sides: tuple[tuple[End, str, tuple[int, ...], bool], ...] = (
            ("empty", "blocked", line.inputs[m], spec.takes == "any"),
            ("full", "starved", line.outputs[m], spec.puts == "any"),
        )
        for end, ruled_out_by, buffers, all_at_once in sides:
            if state != ruled_out_by and buffers:
                each = [(b, end) for b in buffers]
                causes += [each] if all_at_once else [[one] for one in each]
        if len(causes) == 1 and state != "idle":
            return causes[0]

        def distance(cause: list[tuple[int, End]]) -> float:
            """How far the estimates are from that cause, in standard deviations."""
            found = ((self.estimate(b, ts), self._level_at(b, end, ts)) for b, end in cause)
            return max(abs(e.level - level) / (e.error + 0.25) if e else 0.0 for e, level in found)

        ranked = sorted((distance(cause), n) for n, cause in enumerate(causes))
        best, second = [*(far for far, _ in ranked), math.inf, math.inf][:2]
        clear = second > best + _CLEARLY and (state != "idle" or best < _SURPRISE)
        return causes[ranked[0][1]] if clear else []

    def _advance(self, b: int, record: ContentRecord, ts: float) -> None:
        line, machines = self._line, self._live.machines
        spec = line.buffers[b]
        widest = _UNIFORM * spec.capacity**2
        if record.at is None:
            record.at, record.content, record.variance = ts, spec.capacity / 2 + 1, widest
        if (seconds := ts - record.at) <= 0:
            return
        flows, variance, unseen = [0.0, 0.0], 0.0, 0.0
        for side, ends in enumerate((spec.sources, spec.targets)):
            for m in ends:
                moving = min(seconds, max(0.0, ts - self._live.progress.restart_end(m)))
                cycles = moving / self._live.progress.cycle(m)
                if machines[m].state == "running":
                    mean, scatter = _per_cycle(line, m, b, putting=not side)
                    flows[side] += cycles * mean
                    variance += cycles * scatter
                elif machines[m].state == "unknown":
                    unseen += cycles / 2
        moved = sum(flows) / 2
        record.variance += variance + moved * (
            2 * record.covariance + moved * record.drift_variance
        )
        record.variance = min((math.sqrt(record.variance) + unseen) ** 2, 2 * widest + 1)
        record.covariance += moved * record.drift_variance
        content = record.content + flows[0] - flows[1] + moved * record.drift
        record.content = min(max(content, 0.0), spec.capacity + self._steps[b] + 1)
        if spec.transit:
            latest = [(record.at, ts, flows[0] / seconds)] if flows[0] else []
            record.inflow = [span for span in record.inflow if span[1] > ts - spec.transit] + latest
        record.at = ts

    def _set(self, b: int, level: int, ts: float, fresh: int | None = None) -> None:
        """The level is known. The machine `fresh` has just passed a part on and taken the next."""
        record, (inside, variance) = self._records[b], self._inside(b, ts, fresh)
        surprise, expected = level + inside - record.content, record.variance + variance + 0.01
        if surprise**2 < _SURPRISE**2 * expected:
            gain = record.covariance / expected
            record.drift += gain * surprise
            left = record.drift_variance - gain * record.covariance
            record.drift_variance = max(left, _LEAST_DRIFT**2)
        record.content, record.variance, record.covariance = level + inside, variance, 0.0

    def _inside(self, b: int, now: float, fresh: int | None = None) -> tuple[float, float]:
        """The part of the content that is in the machines, and its variance."""
        line, inside, variance = self._line, 0.0, 0.0
        for side, ends in enumerate((line.buffers[b].sources, line.buffers[b].targets)):
            for m in ends:
                machine = self._live.machines[m]
                if machine.phase == "empty" and m != fresh:
                    continue
                done = (
                    0.0
                    if m == fresh
                    else _done(machine, line.machines[m], self._live.progress.cycle(m), now)
                )
                parts, _ = _per_cycle(line, m, b, putting=not side)
                variance += _UNIFORM * parts**2 if done is None else 0.0
                inside += parts * (0.5 if done is None else 1 - done if side else done)
        return inside, variance


def waits_singly(line: Line, b: int, end: End) -> bool:
    """Whether one part, or one free place, is enough to end a wait at this end of a buffer."""
    spec = line.buffers[b]
    if end == "empty":
        return spec.resume_above <= 1 and all(line.machines[m].batch == 1 for m in spec.targets)
    return spec.resume_below is None and all(line.machines[m].output == 1 for m in spec.sources)


def largest_step(line: Line, b: int) -> int:
    """The most by which a buffer's level can change in one instant."""
    spec = line.buffers[b]
    put = sum(line.machines[m].output for m in spec.sources)
    return max(put, sum(line.machines[m].batch for m in spec.targets))


def _done(machine: MachineRecord, spec: Machine, cycle: float, now: float) -> float | None:
    """The share of the part in hand that is done, if that is known."""
    if machine.phase == "finished":
        return 1.0
    if machine.started is None:
        return None
    cycles = machine.work(now) / cycle
    if not spec.cycle_cv:
        return cycles % 1
    return cycles if cycles < 1 else None


def _per_cycle(line: Line, m: int, b: int, *, putting: bool) -> tuple[float, float]:
    """The parts that a machine puts into a buffer or takes from it in a cycle, and the variance."""
    spec, share = line.machines[m], 1.0
    rule, buffers = (spec.puts, line.outputs[m]) if putting else (spec.takes, line.inputs[m])
    if rule == "share":
        share = line.buffers[b].share / sum(line.buffers[other].share for other in buffers)
    elif rule != "each":
        share = 1 / len(buffers)
    chance = 0.0 if rule == "alternate" else share * (1 - share)
    parts = spec.good_output if putting else spec.batch
    scrapped = share * parts * spec.scrap if putting else 0.0
    return share * parts, parts**2 * ((share * spec.cycle_cv) ** 2 + chance) + scrapped
