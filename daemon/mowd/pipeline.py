"""The one way through: messages are decoded and applied, and ticks fall between them.

Ticks fall on whole multiples of the line's tick, counted from the epoch. A tick comes after the
messages of its own instant. The decoder's short waits end in steps of their own. So the same
messages give the same ticks, and the same advice, live, in a replay and after a crash. Like the
engine, a pipeline has no clock and does no I/O.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from mowd.engine import Engine
from mowd.engine.core import Early
from mowd.events import Event, Message
from mowd.intake.decoder import Decoder
from mowd.linefile import Config
from mowd.payloads import Step

PassiveOnly = Callable[[float], bool]
"""Says of the tick at a time whether it may leave out the slow advice. See `Engine.tick`."""

_LONGEST_SILENCE = 6 * 3600.0
"""In a longer gap between messages, the ticks after this long are left out."""


class Pipeline:
    """A decoder, an engine and the count of ticks. It belongs to one thread at a time."""

    def __init__(
        self,
        config: Config,
        snapshot: dict[str, Any] | None = None,
        passive_only: PassiveOnly | None = None,
    ) -> None:
        """Start afresh, or from a `snapshot`, which may come from an earlier line file."""
        self._passive_only = passive_only
        saved = snapshot or {}
        self.config = config
        self.engine = Engine(config, saved.get("engine"))  # It checks the snapshot's version.
        self.decoder = Decoder(config, saved.get("decoder"))
        self.now: float | None = saved.get("now")
        self.next_tick: float | None = saved.get("next_tick")

    def snapshot(self) -> dict[str, Any]:
        """The whole state, as plain JSON values."""
        return {
            "decoder": self.decoder.snapshot(),
            "engine": self.engine.snapshot(),
            "now": self.now,
            "next_tick": self.next_tick,
        }

    def feed(self, message: Message, early: Early | None = None) -> Iterator[Step]:
        """The ticks that fall before the message, and then the message. See `Engine.apply`."""
        yield from self.advance(message.ts)
        yield self.take(message.ts, self.decoder.decode(message), early)

    def take(self, now: float, events: list[Event], early: Early | None = None) -> Step:
        """Apply the decoder's events. After a backlog that held up a tick, advise afresh."""
        if self.decoder.backlog.owes_tick and not self.decoder.backlog.waiting:
            return self.tick(now, events)
        step = self.engine.apply(self.decoder.with_backlog(now, events), early)
        if self.engine.now is None:
            step.ts = now  # No event has given the engine a time yet.
        return step

    def advance(self, now: float) -> Iterator[Step]:
        """The ticks that fall before `now`."""
        if self.next_tick is None:
            self.skip_to(now)
        assert self.next_tick is not None
        last = self.next_tick + _LONGEST_SILENCE
        while min(self.next_tick, wake := self.decoder.due or math.inf) < now:
            if wake < self.next_tick:
                events = self.decoder.wake(wake)
                if events or self.decoder.backlog.told:
                    self.decoder.backlog.told = True  # Its event moves the engine's time on.
                    yield self.take(wake, events)
                continue
            if self.next_tick > last:
                self.skip_to(now)
                break
            due = self.next_tick
            self.skip_to(due + self.config.line.tick / 2)
            yield self.tick(due, self.decoder.tick(due))
        self.now = now

    def skip_to(self, now: float) -> None:
        """Leave out the ticks before `now`, as after a jump of the clock."""
        tick = self.config.line.tick
        self.next_tick = math.ceil(now / tick) * tick

    def replay(self, messages: Iterable[Message]) -> Iterator[Step]:
        """Every step of a log, ending with a tick at its last message."""
        for message in messages:
            yield from self.feed(message)
        if self.now is not None:
            if self.decoder.backlog.due and self.decoder.due:
                yield from self.advance(self.decoder.backlog.due + 0.001)  # Nothing more will come.
            yield self.tick(self.now, self.decoder.tick(self.now))

    def problems(self) -> list[str]:
        """What is wrong with the input at present, in plain words."""
        return [*self.decoder.problems(), *self.engine.problems()]

    def tick(self, now: float, events: list[Event]) -> Step:
        """Apply the decoder's events, and give all the advice afresh."""
        events = self.decoder.with_backlog(now, events)
        self.decoder.backlog.owes_tick = self.decoder.backlog.waiting
        passive_only = self._passive_only is not None and self._passive_only(now)
        return self.engine.tick(now, events, passive_only=passive_only)
