"""Runs the part of a log that a report needs through the engine, and no more than it needs.

- While no machine is stopped and no window is offered, a tick could give no window. The engine then
  ticks only to learn, and when the active windows are sampled.
- Over more than two days, it also leaves out the ticks that would only revise a sure part which has
  time to go. It then ticks once a minute, and before a sure part runs out.
- A long log is cut into stretches that run side by side. Each has an engine of its own, which first
  learns from the day before. The cuts depend on the log alone, so the cores change no figure.
"""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import chain

from mowd.common.times import epoch
from mowd.errors import InputError
from mowd.events import Event, JobEvent, LevelEvent, Message, PartEvent, StateEvent
from mowd.journalled_pipeline import JournalledPipeline, Mark
from mowd.linefile import Config
from mowd.payloads import Score, Step
from mowd.policies import load_or_solve
from mowd.report.clock import shown_time
from mowd.report.tally import SAMPLE_EVERY, Tally
from mowd.report.workers import in_order
from mowd.shifts import Calendar

STRETCH = 7 * 86400.0
"""A log of more than two of these is cut into such stretches."""

_LONG, _SPARSE_TICK = 2 * 86400.0, 60.0
_RUN_IN = 3600.0
"""Ticks begin this long before the report does. Earlier messages only teach the engine."""
_LEARNING = 86400.0
_LEARNS_EVERY = 120.0
"""The engine does, at a tick. To skip that tick would change the windows."""
_LONGEST_SILENCE = 6 * 3600.0
_MOST_TOPICS = 20_000
_COUNTED = ("passive", "active", "line", "plan", "score")


class _LeanReplay:
    """A replay that gives every window, and a sample of the slow advice.

    Until a crew acts on the plan, the plan changes no passive window.
    """

    def __init__(
        self, config: Config, start: float, end: float, *, journal: bool, long: bool
    ) -> None:
        self._ticks_from, self._end = start - _RUN_IN, end
        self._lean = not journal
        self._next_sample = self._next_lesson = -math.inf
        # Solving the policy can take minutes. Only the jobs in a journal depend on it.
        policy = load_or_solve if journal else lambda _: None
        self.journalled = JournalledPipeline(config, None, policy, self._passive_only)
        self._calendar = Calendar(config.calendar, config.active.horizon)
        # Ticks find the stops that no signal reports, and the signals that have lapsed.
        self._needs_ticks = any(s.tells_of_parts or s.heartbeat for s in config.signal)
        self._stopped: set[str] = set()
        self._offered: dict[str, str | None] = {}
        """For each topic that offers a window: when the first one's sure part ends."""
        self._withheld = False
        self._sparse, self._next_revision = long and not self._needs_ticks, -math.inf

    def steps(self, messages: Iterable[Message]) -> Iterator[Step]:
        for step in self._steps(messages):
            for event in step.events:
                if isinstance(event, JobEvent):
                    self._lean = False
                elif isinstance(event, StateEvent) and event.state != "unknown":
                    busy = event.state in ("running", "starved", "blocked", "idle")
                    (self._stopped.discard if busy else self._stopped.add)(event.machine)
            for publication in step.publications:
                if publication.kind == "passive":
                    windows = [w for w in publication.payload["windows"] if w["kind"] != "break"]
                    if windows:
                        self._offered[publication.topic] = windows[0]["sure_end"]
                    else:
                        self._offered.pop(publication.topic, None)
                elif publication.kind == "estimates":
                    self._next_lesson = step.ts + _LEARNS_EVERY
                elif publication.kind == "line":
                    levels = [view["level"] for view in publication.payload["buffers"].values()]
                    self._withheld = all(level is None for level in levels)
            if self._sparse and step.publications:
                self._next_revision = self._revision_after(step.ts)
            yield step

    def _revision_after(self, now: float) -> float:
        tick = self.journalled.pipeline.config.line.tick
        sparse = (now // _SPARSE_TICK + 1) * _SPARSE_TICK
        return min([sparse, *(epoch(end) - tick for end in self._offered.values() if end)])

    def _steps(self, messages: Iterable[Message]) -> Iterator[Step]:
        journalled, begun = self.journalled, False
        for message in messages:
            if not begun and self._ticks_from > message.ts:
                journalled.pipeline.skip_to(self._ticks_from)
            begun = True
            if message.ts > self._end:
                # The log goes on, so the line stayed as it was up to the report's end.
                for mark in message.marks:
                    yield from journalled.follow(mark) if _before(mark, self._end) else ()
                yield from self._ticks_before(self._end)
                yield from journalled.follow({"kind": "clock", "ts": self._end})
                break
            for mark in message.marks:
                # A recorded skip would set the ticks going before their time.
                if message.ts >= self._ticks_from or mark.get("kind") != "skip":
                    yield from journalled.follow(mark)
            yield from self._ticks_before(message.ts)
            yield from journalled.pipeline.feed(message)
        yield from journalled.replay(())

    def _ticks_before(self, ts: float) -> Iterator[Step]:
        pipeline = self.journalled.pipeline
        heard = max(pipeline.now or ts, self._ticks_from)
        while self._lean and (due := pipeline.next_tick) is not None and due < ts:
            if due > heard + _LONGEST_SILENCE:
                pipeline.skip_to(ts)
            elif due < (needed := self._next_needed(due)):
                pipeline.skip_to(min(needed, ts))
                if pipeline.next_tick == due:
                    return
            else:
                yield from pipeline.advance(min(ts, due + pipeline.config.line.tick / 2))

    def _next_needed(self, now: float) -> float:
        if self._needs_ticks or self._offered or (self._stopped and not self._withheld):
            # In a break the line stands, and its windows only wait.
            is_break = not self._calendar.scheduled(now - SAMPLE_EVERY, now + 2 * SAMPLE_EVERY)
            soonest = min(self._next_revision, self._next_sample, self._next_lesson)
            return self._next_sample if is_break else soonest
        return self._next_sample if self._withheld else min(self._next_sample, self._next_lesson)

    def _passive_only(self, now: float) -> bool:
        if self._lean and now < self._next_sample:
            return True
        self._next_sample = now + SAMPLE_EVERY
        return self._lean and not self._calendar.scheduled(now, now + 1)


@dataclass(frozen=True)
class _Stretch:
    config: Config
    start: float
    end: float
    messages: list[Message]


def replay(
    messages: Iterator[Message],
    tally: Tally,
    log_end: float = -math.inf,
    tell: Callable[[float], None] = lambda share: None,
) -> list[str]:
    """Fill and close the tally. Gives what was wrong with the input at the end.

    With `log_end`, a long log is cut into stretches, and `tell` gets the share that is done.
    """

    def local(ts: float) -> str:
        return shown_time(ts, tally.calendar.zone, "%Y-%m-%d %H:%M:%S")

    first = next(messages, None)
    if first is None:
        raise InputError("the log has no messages; check that it is the right file")
    if first.ts >= tally.end:
        raise InputError(
            f"the log begins at {local(first.ts)}, and the report would end at {local(tally.end)}; "
            "choose a time that the log covers"
        )
    config, messages = tally.config, chain([first], messages)
    start, end = max(tally.start, first.ts), min(tally.end, log_end)
    # A journal's marks and a Sparkplug node's birth hold for all that follows them.
    whole = first.marks or any("sparkplug" in signal.preset for signal in config.signal)
    if end - start > 2 * STRETCH and not whole:
        problems: list[str] = []
        for before, steps, problems in in_order(_run, _stretches(config, messages, start, end)):  # noqa: B007
            tally.count_from(before)
            for step in steps:
                tally.add(step)
            tell((tally.last - start) / (end - start))
    else:
        lean = _LeanReplay(
            config, tally.start, tally.end, journal=bool(first.marks), long=end - start > _LONG
        )
        for step in lean.steps(messages):
            tally.add(step)
            if step.tick and end > start:
                tell(max(0.0, min(1.0, (step.ts - start) / (end - start))))
        problems = lean.journalled.pipeline.problems()
    if tally.last <= tally.start:
        raise InputError(
            f"the log ends at {local(tally.last)}, and the report would begin at "
            f"{local(tally.start)}; choose a time that the log covers, or a longer log"
        )
    tally.close()
    if not tally.heard:
        raise InputError(
            "the log gives the state of no machine of this line in that time; check the names and "
            "topics with `mowd discover`" + "".join(f"\n  {problem}" for problem in problems)
        )
    return problems


def _stretches(
    config: Config, messages: Iterable[Message], start: float, end: float
) -> Iterator[_Stretch]:
    """Each has the day before it, the last word on each topic before that, and one more message."""
    count = math.ceil((end - start) / STRETCH)
    cuts = deque(start + (end - start) * n / count for n in range(1, count))
    cuts.append(end)
    standing: dict[str, Message] = {}
    kept: deque[Message] = deque()
    for message in messages:
        kept.append(message)
        while kept[0].ts < start - _LEARNING and len(kept) > 1:
            old = kept.popleft()
            if len(standing) < _MOST_TOPICS or old.topic in standing:
                standing.pop(old.topic, None)
                standing[old.topic] = old
        while cuts and message.ts > cuts[0]:
            yield _Stretch(config, start, cuts[0], [*standing.values(), *kept])
            start = cuts.popleft()
        if not cuts:
            return
    yield _Stretch(config, start, end, [*standing.values(), *kept])


def _run(stretch: _Stretch) -> tuple[Score | None, list[Step], list[str]]:
    """The score before the stretch, what the tally needs of its steps, and the last problems."""
    lean = _LeanReplay(stretch.config, stretch.start, stretch.end, journal=False, long=True)
    is_first = stretch.messages[0].ts >= stretch.start
    before, steps = None, list[Step]()
    offered: set[str] = set()
    levels: set[str] = set()
    for step in lean.steps(stretch.messages):
        if step.ts <= stretch.start and not is_first:
            before = next((p.payload for p in step.publications if p.kind == "score"), before)
            continue
        publications = []
        for p in step.publications:
            if p.kind == "passive":
                told = p.payload["windows"] or "note" in p.payload
                if not (told or p.topic in offered) and steps:
                    continue
                (offered.add if told else offered.discard)(p.topic)
            publications += [p] * (p.kind in _COUNTED)
        events: list[Event] = [
            e
            for e in step.events
            if not (isinstance(e, PartEvent) or (isinstance(e, LevelEvent) and e.buffer in levels))
        ]
        levels |= {e.buffer for e in events if isinstance(e, LevelEvent) and e.level is not None}
        if publications or events or step.spells:
            steps.append(replace(step, events=events, publications=publications))
    return before, steps, lean.journalled.pipeline.problems()


def _before(mark: Mark, end: float) -> bool:
    return isinstance(ts := mark.get("ts"), int | float) and ts <= end
