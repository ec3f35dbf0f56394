"""Runs the part of a log that a report needs through the engine."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import chain

from mowd.errors import InputError
from mowd.events import JobEvent, Message
from mowd.journalled_pipeline import JournalledPipeline, Mark
from mowd.policies import load_or_solve
from mowd.report.tally import SAMPLE_EVERY, Tally

_RUN_IN = 3600.0
"""Ticks begin this long before the report does. Earlier messages only teach the engine."""


@dataclass
class _Sampling:
    """Active windows and the plan take most of a tick.

    Until a crew acts on the plan, it changes no passive window, so a sample of them is enough.
    """

    on: bool
    next_sample: float = -math.inf

    def passive_only(self, now: float) -> bool:
        if self.on and now < self.next_sample:
            return True
        self.next_sample = now + SAMPLE_EVERY
        return False


def replay(messages: Iterator[Message], tally: Tally) -> list[str]:
    """Fill and close the tally. Gives what was wrong with the input at the end."""

    def local(ts: float) -> str:
        return f"{datetime.fromtimestamp(ts, tally.calendar.zone):%Y-%m-%d %H:%M:%S}"

    def within(first: Message) -> Iterator[Message]:
        for message in chain([first], messages):
            if message.ts > tally.end:
                # The log goes on, so the line stayed as it was up to the report's end.
                marks = [mark for mark in message.marks if _before(mark, tally.end)]
                for mark in [*marks, {"kind": "clock", "ts": tally.end}]:
                    for step in journalled.follow(mark):
                        tally.add(step)
                return
            if message.marks and message.ts < ticks_from:
                # A recorded skip would set the ticks going before their time.
                marks = [mark for mark in message.marks if mark.get("kind") != "skip"]
                message = replace(message, marks=tuple(marks))
            yield message

    first = next(messages, None)
    if first is None:
        raise InputError("the log has no messages; check that it is the right file")
    if first.ts >= tally.end:
        raise InputError(
            f"the log begins at {local(first.ts)}, and the report would end at {local(tally.end)}; "
            "choose a time that the log covers"
        )
    # Solving the policy can take minutes. Only the jobs in a journal depend on it.
    policy = load_or_solve if first.marks else lambda _: None
    sampling = _Sampling(on=not first.marks)
    journalled = JournalledPipeline(tally.config, None, policy, sampling.passive_only)
    ticks_from = tally.start - _RUN_IN
    if ticks_from > first.ts:
        journalled.pipeline.skip_to(ticks_from)
    for step in journalled.replay(within(first)):
        tally.add(step)
        if any(isinstance(event, JobEvent) for event in step.events):
            sampling.on = False
    if tally.last <= tally.start:
        raise InputError(
            f"the log ends at {local(tally.last)}, and the report would begin at "
            f"{local(tally.start)}; choose a time that the log covers, or a longer log"
        )
    tally.close()
    problems = journalled.pipeline.problems()
    if not any(
        seconds
        for m in tally.machines.values()
        for band, seconds in m.seconds.items()
        if band != "unknown"
    ):
        raise InputError(
            "the log gives the state of no machine of this line in that time; check the names and "
            "topics with `mowd discover`" + "".join(f"\n  {problem}" for problem in problems)
        )
    return problems


def _before(mark: Mark, end: float) -> bool:
    return isinstance(ts := mark.get("ts"), int | float) and ts <= end
