"""Puts messages and ticks in one order, and commits each before it is applied or acknowledged.

Only one commit runs at a time. The store's thread then passes its entries straight to the engine's
thread, while the event loop acknowledges them. Ticks go through the journal as marks, so the
engine's state depends on the journal alone.

If mowd is killed between a commit and its acknowledgement, the broker sends the message again, with
the DUP flag and the same packet id. mowd knows a repeat by the flag, the id and the content. So a
payload needs no id of its own, and two equal messages that are both new count twice.

The broker repeats messages in their first order. So once it repeats a message that mowd never had,
mowd cannot have had the later ones from an earlier connection, even if their ids match.

Some brokers, such as RabbitMQ, number the repeats afresh. Those are known by content alone: the
longest run with which the journal ends and the repeats begin.
"""

import asyncio
import json
import math
import time
from collections import OrderedDict, deque
from collections.abc import Callable, Iterable
from typing import Any

from mowd.intake.formats.values import LARGEST_PAYLOAD
from mowd.service.journal.store_writer import StoreWriter
from mowd.service.runtime.clock import DaemonClock
from mowd.service.runtime.status import Health
from mowd.store.rows import JournalEntry

MOST_WAITING = 4 * 2**20
"""Reading from the broker pauses while so many bytes wait to be applied: 14,000 small messages."""
REMEMBERED = 60_000
"""Mosquitto can have tens of thousands unacknowledged, and packet ids come round after 65,535."""

_FLUSH_EVERY = 0.25
_MOST_RENUMBERED = 2000


class Journal:
    """Numbers and timestamps each message and tick, and has them committed in batches."""

    def __init__(
        self,
        store_writer: StoreWriter,
        health: Health,
        clock: DaemonClock,
        seq: int,
        apply: Callable[[list[JournalEntry]], None],
    ) -> None:
        """Go on after the entry `seq`. Call `resume` before anything is added.

        `apply` takes the entries of each commit. It is called on any thread, and must not block.
        """
        self.seq = self.applied = seq
        self.acknowledger: Callable[[], Callable[[], None]] = lambda: lambda: None
        """Called as a commit begins. What it returns acknowledges that commit's messages."""
        self.wake_at = math.inf
        """When the pipeline wants its clock moved on, between two ticks."""
        self._store_writer = store_writer
        self._health = health
        self._clock = clock
        self._apply = apply
        self._batch: list[JournalEntry] = []
        self._packets: OrderedDict[int, tuple[int, int]] = OrderedDict()
        self._latest: deque[int] = deque(maxlen=_MOST_RENUMBERED)
        self._repeats_after = self._connected_at = 0
        self._since: deque[tuple[int, float]] = deque()
        self._waiting = self._last_tick = 0
        self._tick = self._next_tick = math.inf
        self._flush_at = 0.0
        self._closing = False
        self.wake = asyncio.Event()

    def remember(self, entries: Iterable[JournalEntry]) -> None:
        """Take note of entries that the broker may yet send again."""
        for entry in entries:
            if entry.packet is not None:
                content = hash((entry.topic, entry.payload))
                if not entry.retained:
                    self._latest.append(content)
                self._packets[entry.packet] = entry.seq, content
                self._packets.move_to_end(entry.packet)
                # Go by the ids too: those of mowd's own statuses are not in the journal.
                while len(self._packets) > REMEMBERED // 2 and (
                    len(self._packets) > REMEMBERED
                    or (entry.packet - next(iter(self._packets))) % 65535 >= REMEMBERED
                ):
                    self._packets.popitem(last=False)

    def connected(self, session_present: bool) -> None:
        """Note a new connection. If the broker has lost our session, it sends no repeats."""
        self._repeats_after, self._connected_at = 0, self.seq
        if not session_present:
            self._packets.clear()
            self._latest.clear()
            self._store_writer.note("session_after", self.seq)

    def resume(self, tick: float) -> None:
        """Tick at this interval from now, leaving out the ticks that are past."""
        now = self._clock.now_ms()
        self._mark(now, {"kind": "skip"})
        self._tick = tick
        self._next_tick = math.ceil(now / 1000 / tick) * tick

    def receive(
        self,
        topic: str,
        payload: bytes,
        retained: bool = False,
        packet: int | None = None,
        again: bool = False,
    ) -> None:
        """Take in a message. `again` is its DUP flag."""
        counts = self._health.counts
        if len(payload) > LARGEST_PAYLOAD:
            counts["oversized"] += 1
            problem = (
                f"A payload of {len(payload):,} bytes on {topic[:200]!r} was refused; "
                f"the limit is {LARGEST_PAYLOAD:,}"
            )
            self._health.alarm("payload", problem, lasting=600)
        elif again and self._is_repeat(packet, topic, payload):
            counts["redelivered"] += 1
        else:
            now = self.stamp()
            entry = JournalEntry(self.seq + 1, now, topic, payload, int(retained), packet)
            self._add(entry)
            self.remember((entry,))

    def receive_renumbered(self, messages: list[tuple[str, bytes, int]]) -> None:
        """Take in all that the broker has sent again under new packet ids."""
        sent = [hash((topic, payload)) for topic, payload, _ in messages]
        had = list(self._latest)
        lengths = range(min(len(sent), len(had)), 0, -1)
        repeats = next((n for n in lengths if had[-n:] == sent[:n]), 0)
        self._health.counts["redelivered"] += repeats
        for topic, payload, packet in messages[repeats:]:
            self.receive(topic, payload, packet=packet)

    def mark(self, mark: dict[str, Any]) -> None:
        """Journal a mark of `mowd.journalled_pipeline`, as of now."""
        self._mark(self.stamp(), mark)

    def stamp(self) -> int:
        """Journal a tick if one is due (never more than one), and return the time in ms."""
        now = self._clock.now_ms()
        if now / 1000 > self._next_tick:
            following = math.ceil(now / 1000 / self._tick) * self._tick
            left_out = max(round((following - self._next_tick) / self._tick) - 1, 0)
            if self.applied < self._last_tick:
                left_out += 1
                self._mark(now, {"kind": "skip"})
            else:
                if left_out:
                    self._mark(now - round(self._tick * 1000), {"kind": "skip"})
                self._mark(now, {"kind": "clock"})
                self._last_tick = self.seq
            self._health.counts["ticks_skipped"] += left_out
            self._next_tick = following
        if now / 1000 > self.wake_at:
            self.wake_at = math.inf
            self._mark(now, {"kind": "clock"})
        return now

    def done(self, seq: int, weight: int, wake_at: float | None = None) -> None:
        """The worker has applied the entries up to `seq`."""
        # Before `resume`, a clock mark would run all the ticks of the time that mowd was down.
        self.wake_at = wake_at if wake_at and self._tick < math.inf else math.inf
        self.applied = seq
        self._waiting = max(self._waiting - weight, 0)
        while self._since and self._since[0][0] <= seq:
            self._since.popleft()

    def has_room(self) -> bool:
        return self._waiting < MOST_WAITING and not self._closing

    @property
    def lag(self) -> float:
        """How long the oldest entry that is not yet applied has waited."""
        return time.monotonic() - self._since[0][1] if self._since else 0.0

    async def run(self) -> None:
        """Commit what has gathered, again and again, until `close`."""
        loop = asyncio.get_running_loop()
        while not self._closing:
            now = self.stamp() / 1000
            due = min(self._next_tick, self.wake_at) - now + 0.002
            timer = loop.call_later(min(due, _FLUSH_EVERY), self.wake.set)
            await self.wake.wait()
            timer.cancel()
            self.wake.clear()
            self.stamp()
            await self.commit(everything=time.monotonic() >= self._flush_at)

    async def commit(self, *, everything: bool) -> None:
        batch, self._batch = self._batch, []
        acknowledge = self.acknowledger()
        if everything:
            self._flush_at = time.monotonic() + _FLUSH_EVERY
        if batch:
            self._health.counts["received"] += sum(entry.topic is not None for entry in batch)
            self._since.append((batch[-1].seq, time.monotonic()))
        await self._store_writer.write(
            batch,
            self._clock.now_ms(),
            everything=everything,
            then=lambda: self._apply(batch) if batch else None,
        )
        acknowledge()

    def close(self) -> None:
        self._closing = True
        self.wake.set()

    def _is_repeat(self, packet: int | None, topic: str, payload: bytes) -> bool:
        seq, content = self._packets.get(packet or 0, (0, 0))
        if seq > self._repeats_after and content == hash((topic, payload)):
            return True
        self._repeats_after = self._connected_at
        return False

    def _mark(self, ms: int, mark: dict[str, Any]) -> None:
        body = json.dumps(mark | {"ts": ms / 1000}, separators=(",", ":")).encode()
        self._add(JournalEntry(self.seq + 1, ms, None, body))

    def _add(self, entry: JournalEntry) -> None:
        self.seq = entry.seq
        self._batch.append(entry)
        self._waiting += entry.weight
        self.wake.set()
