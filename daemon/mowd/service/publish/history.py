"""Writes the history's entries to their file, off the event loop."""

import asyncio
import sqlite3
from collections import deque
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from mowd.payloads import HistoryEntry
from mowd.service.runtime.status import Health
from mowd.service.runtime.threads import in_background
from mowd.store.history import HistoryFile

T = TypeVar("T")

_MOST_WAITING = 10_000
_RETRY_EVERY = 5.0


class HistoryUnavailable(Exception):
    """The history's file cannot be used, for the reason given."""


class HistoryKeeper:
    """Entries wait in memory for as long as the file cannot be written."""

    def __init__(self, folder: Path, health: Health) -> None:
        self.file, self._health = HistoryFile(folder), health
        self.grown = asyncio.Event()
        """Set whenever entries have been written."""
        self._waiting: deque[HistoryEntry] = deque(maxlen=_MOST_WAITING)
        self._ready, self._turn = asyncio.Event(), asyncio.Lock()

    def post(self, entries: Iterable[HistoryEntry]) -> None:
        self._waiting.extend(entries)
        self._ready.set()

    async def run(self) -> None:
        while await self._ready.wait():
            self._ready.clear()
            while self._waiting:
                with suppress(HistoryUnavailable):
                    await self.flush()
                await asyncio.sleep(_RETRY_EVERY if "history" in self._health.alarms else 0)

    async def flush(self) -> None:
        if self._waiting:
            await self.use(lambda: None)

    async def use(self, work: Callable[..., T], *args: Any) -> T:
        """Call a method of `file`, with all entries so far in it. Raises HistoryUnavailable."""
        async with self._turn:
            try:
                if entries := list(self._waiting):
                    await in_background(self.file.add, entries)
                    written = set(map(id, entries))
                    left = [entry for entry in self._waiting if id(entry) not in written]
                    self._waiting = deque(left, maxlen=_MOST_WAITING)
                    self.grown.set()
                found = await in_background(work, *args)
            except (sqlite3.Error, ValueError) as error:
                problem = (
                    f"The history in {self.file.path} cannot be used: {error}; make room on its "
                    "disk, restore a backup, or move the file away to start afresh"
                )
                self._health.alarm("history", problem)
                raise HistoryUnavailable(problem) from None
        self._health.clear("history")
        return found
