"""Rows with a start and an end, as the changes of state that a broker would have delivered.

- The row that began last gives a machine's state. But a stop that begins during a stop only makes
  it longer, so time that overlaps counts once.
- Between its rows, a machine is in the state that another log gives it. Without one, it is in the
  state that the table leaves out: see `state_between`.
- A row with no end lasts until the machine's next row.
"""

import itertools
import math
from collections import deque
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field
from operator import itemgetter
from typing import NamedTuple

from pydantic_core import to_json

from mowd.events import Message
from mowd.intake.logs.rows import TimedRow
from mowd.intake.logs.words import STOPS

_WAITS = frozenset(("starved", "blocked", "waiting", "idle"))
_SEAM = 1.0
"""Some systems end a row one second before the next begins."""


def state_between(listed: Collection[str]) -> str:
    """The state of a machine that has no row, in a table that lists these states."""
    if "running" not in listed:
        return "running"
    return "idle" if _WAITS.isdisjoint(listed) else "unknown"


class _OpenRow(NamedTuple):
    start: float
    is_stop: bool
    end: float
    payload: bytes


@dataclass
class _PeriodsOfMachine:
    between: bytes
    rows: list[_OpenRow] = field(default_factory=list)
    shown: bytes | None = None
    stop_until: float = -math.inf

    def changes(self, ts: float) -> Iterator[bytes]:
        """The payloads that take the machine to its state at this time."""
        self.rows = [row for row in self.rows if row.end > ts]
        newest = max(self.rows, key=itemgetter(0, 1), default=None)
        goes_on = self.stop_until > ts
        payload = newest.payload if newest else self.between
        if newest and newest.is_stop:
            if goes_on:
                payload = self.shown or payload
            elif self.stop_until == ts and payload != self.shown:
                yield self.between  # One stop ends as the next begins, and they stay two.
            self.stop_until = max(row.end for row in self.rows if row.is_stop)
        else:
            self.stop_until = -math.inf
        if payload != self.shown:
            self.shown = payload
            yield payload


def as_changes(
    rows: Iterable[TimedRow], topics: Iterable[str], between: str, end: float
) -> Iterator[Message]:
    """The messages of sorted rows. The machines of `topics` have a state from the first row on."""
    gap = to_json({"state": between})
    messages = _changes(rows, topics, gap, end if between == "unknown" else math.inf)
    return _without_seams(messages, gap) if between == "unknown" else messages


def _changes(
    rows: Iterable[TimedRow], topics: Iterable[str], gap: bytes, end: float
) -> Iterator[Message]:
    machines = {topic: _PeriodsOfMachine(gap) for topic in topics}
    touched = dict.fromkeys(machines)
    for ts, instant in itertools.groupby(rows, itemgetter(1)):
        for _, _, _, topic, payload, more, period in instant:
            machine = machines.get(topic)
            if period and (state := period[2]):
                machine = machines[topic] = machine or _PeriodsOfMachine(gap)
                touched[topic] = None
                if ts == period[0]:
                    machine.rows = [row for row in machine.rows if row.end < math.inf]
                    machine.stop_until = min(
                        machine.stop_until, max((row.end for row in machine.rows), default=ts)
                    )
                    machine.rows.append(_OpenRow(ts, state in STOPS, period[1], payload))
                continue
            if machine:
                machine.between = payload
                if machine.rows:
                    continue
                machine.shown = payload
            yield Message(ts, topic, payload, *more)
        for topic in touched:
            last = machines[topic].shown
            for payload in machines[topic].changes(ts):
                # Where the table ends, the machines are not lost.
                yield Message(ts, topic, last or gap if ts == end and payload == gap else payload)
        touched.clear()


def _without_seams(messages: Iterable[Message], gap: bytes) -> Iterator[Message]:
    held: deque[Message] = deque()
    for message in messages:
        while held and (held[0].payload != gap or held[0].ts < message.ts - _SEAM):
            yield held.popleft()
        for seam in [m for m in held if m.topic == message.topic and m.payload == gap]:
            held.remove(seam)
        held.append(message)
    yield from held
