"""Batches writes to the SQLite store, off the event loop.

Changes gather in memory and are written together. While the disk refuses them they stay in memory,
up to a limit, and the daemon goes on as if they were written.
"""

import asyncio
import sqlite3
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from mowd.linefile.connections import StoreSettings
from mowd.service.runtime.status import Health
from mowd.store.database import Store
from mowd.store.rows import Changes, JournalEntry, PointBatch, Snapshot, pack, unpack

T = TypeVar("T")

MOST_UNWRITTEN = 32 * 2**20
"""Bytes of messages, and again of points, that wait in memory for the disk."""
POINTS_A_WRITE = 5000

_RETRY = 1.0
_TRIM_EVERY = 10.0


class StoreWriter:
    """Collects changes on the event loop, and commits them on the store's thread."""

    def __init__(self, store: Store, limits: StoreSettings, health: Health) -> None:
        self.limits = limits
        self.meta = dict(store.meta)
        self.size = store.size()
        self.gap = 0
        """The last entry that never reached the journal. A snapshot must come to cover it."""
        self.has_points = asyncio.Event()
        self._store, self._health = store, health
        self._thread = ThreadPoolExecutor(1, "store")
        self._pending, self._points = Changes(), list[str]()
        self._sent: int = self.meta.get("sent", 0)
        last, self.points_waiting = store.outbox()
        self._last_batch = max(last, self._sent)
        self._retry_at = self._trim_at = 0.0
        self._growth = self._unwritten = self._last_entry = 0
        self._writing = asyncio.Lock()

    def note(self, key: str, value: Any) -> None:
        """Keep a small value, with the next write."""
        if self.meta.get(key) != value:
            self.meta[key] = self._pending.meta[key] = value

    def add_points(self, points: list[str]) -> None:
        self._points += points
        self.points_waiting += len(points)

    def add_snapshot(self, snapshot: Snapshot) -> None:
        self._pending.snapshot = snapshot

    async def write(
        self,
        entries: list[JournalEntry],
        now_ms: int,
        *,
        everything: bool,
        then: Callable[[], None] = lambda: None,
    ) -> None:
        """Commit entries, and with `everything` also the points and the snapshot.

        `then` is called once. The store's thread calls it right after the commit, so that it does
        not wait for the event loop. If the disk refuses the commit, the event loop calls it.

        The note "applied" names the last entry whose points are in the outbox. So it is written
        only together with the points.
        """
        async with self._writing:
            pending = self._pending
            pending.entries += entries
            self._last_entry = entries[-1].seq if entries else self._last_entry
            weight = sum(entry.weight for entry in entries)
            self._unwritten += weight
            self._growth += weight
            self.note("counts", dict(self._health.counts))
            if everything:
                self._pack_points(now_ms)
                changes, self._pending = pending, Changes()
            else:
                meta = {k: pending.meta.pop(k) for k in list(pending.meta) if k != "applied"}
                changes, pending.entries = Changes(pending.entries, meta=meta), []
            if changes != Changes() and await self._commit(changes, now_ms, then):
                self._unwritten = 0
            else:
                self._put_back(changes)
                then()
            if everything and self.points_waiting:
                self.has_points.set()

    async def oldest_points(self) -> tuple[list[str], int]:
        """Points that InfluxDB has not had, and the id to give `delivered` for them."""
        async with self._writing:
            self.has_points.clear()
            try:
                batches = await self._run(self._store.parcels, self._sent, POINTS_A_WRITE)
            except sqlite3.Error:
                return [], self._sent
            batches = batches or self._pending.point_batches[:20]
        points: list[str] = []
        for batch in batches:
            try:
                points += unpack(batch.body)
            except ValueError:
                self._lose_points(batch.points)
        if batches and not points:
            self.delivered(batches[-1].id, 0)
        return points, batches[-1].id if batches else self._sent

    def delivered(self, through: int, points: int) -> None:
        self._sent = through
        self.points_waiting = max(self.points_waiting - points, 0)
        self._pending.point_batches = [p for p in self._pending.point_batches if p.id > through]
        self.note("sent", through)

    def close(self) -> None:
        self._thread.shutdown()

    def _pack_points(self, now_ms: int) -> None:
        for start in range(0, len(self._points), POINTS_A_WRITE):
            points = self._points[start : start + POINTS_A_WRITE]
            self._last_batch += 1
            self._pending.point_batches.append(
                PointBatch(self._last_batch, now_ms, len(points), pack(points))
            )
        self._points = []

    async def _commit(self, changes: Changes, now_ms: int, then: Callable[[], None]) -> bool:
        now = time.monotonic()
        if now < self._retry_at:
            return False
        self._growth += sum(len(batch.body) for batch in changes.point_batches)
        dropped: Counter[str] = Counter()
        trim = now >= self._trim_at or self._growth > self.limits.max_size_mb * 2**20 / 100
        if trim:
            self._trim_at, self._growth = now + _TRIM_EVERY, 0

        meta, rewritten = dict(self.meta), list[bool]()
        meta.pop("applied", None)  # See `write`.

        def on_the_store_thread() -> None:
            if not self._store.in_place():
                rewritten.append(self._store.write_anew(meta))
            if trim:
                self._store.trim(now_ms, self.limits, self._sent, dropped)
                self.size = self._store.size()
            self._store.write(changes)
            then()

        try:
            await self._run(on_the_store_thread)
        except (sqlite3.Error, OSError) as error:
            self._retry_at = time.monotonic() + _RETRY
            self._health.alarm(
                "disk",
                f"The store {self._store.path} cannot be written: {error}. Advice goes on, but a "
                "restart would lose what has come since; see to the disk, and make room on it",
                lasting=5 * _RETRY,
            )
            return False
        finally:
            self._health.counts["messages_dropped"] += dropped["messages"]
            self._lose_points(dropped["points"])
            if rewritten:
                await self._report_rewriting(whole=rewritten[0])
        if changes.snapshot and changes.snapshot.seq >= self.gap:
            self.gap = 0
        return True

    async def _report_rewriting(self, *, whole: bool) -> None:
        result = "mowd has written it anew, and nothing is lost"
        if not whole:
            result = "mowd has written its state anew, but the journal's history is lost"
            self.gap = max(self.gap, self._last_entry, 1)
            kept = (await self._run(self._store.outbox))[1] + len(self._points)
            self._lose_points(max(self.points_waiting - kept, 0))
        problem = f"The store {self._store.path} was deleted or emptied while mowd ran; {result}"
        self._health.alarm("disk", f"{problem}. Find out what did that", lasting=600)

    def _put_back(self, changes: Changes) -> None:
        later = self._pending
        self._pending = Changes(
            changes.entries + later.entries,
            [
                batch
                for batch in changes.point_batches + later.point_batches
                if batch.id > self._sent
            ],
            later.snapshot or changes.snapshot,
            changes.meta | later.meta,
        )
        entries, batches = self._pending.entries, self._pending.point_batches
        while self._unwritten > MOST_UNWRITTEN:
            lost = entries[: len(entries) // 4 + 1]
            del entries[: len(lost)]
            self._unwritten -= sum(entry.weight for entry in lost)
            self._health.counts["messages_unjournalled"] += sum(e.topic is not None for e in lost)
            self.gap = lost[-1].seq
        while sum(len(batch.body) for batch in batches) > MOST_UNWRITTEN:
            self._lose_points(batches.pop(0).points)

    def _lose_points(self, count: int) -> None:
        if count:
            self._health.counts["points_dropped"] += count
            self.points_waiting = max(self.points_waiting - count, 0)
            problem = "Points were dropped before InfluxDB took them; see [store] and the disk"
            self._health.alarm("points", problem, lasting=600)

    async def _run(self, work: Callable[..., T], *args: Any) -> T:
        return await asyncio.get_running_loop().run_in_executor(self._thread, work, *args)
