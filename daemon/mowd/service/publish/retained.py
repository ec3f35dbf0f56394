"""Keeps the latest payload of each retained topic, and withdraws advice that is in doubt."""

import asyncio
import time
from collections import deque
from collections.abc import AsyncIterator, Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace

from mowd.common.times import epoch
from mowd.engine.advice.withdrawal import withdrawn as withdrawn
from mowd.payloads import Publication, Step

MOST_LISTENERS = 200
MOST_BEHIND = 1000
"""The batches that a listener may fall behind before it is cut off."""


def _in_doubt(publications: Iterable[Publication], note: str) -> list[Publication]:
    return [replace(p, payload=withdrawn(p.kind, p.payload, note)) for p in publications]


def _announces_window(publication: Publication) -> bool:
    return publication.kind == "alert" and publication.payload["kind"] == "window_new"


def withhold(note: str, step: Step) -> Step:
    return replace(step, publications=_in_doubt(step.publications, note))


class _Listener:
    def __init__(self) -> None:
        self.batches: deque[list[Publication]] = deque()
        self.ready = asyncio.Event()
        self.ended = False

    def __aiter__(self) -> "_Listener":
        return self

    async def __anext__(self) -> list[Publication]:
        while not self.batches:
            if self.ended:
                raise StopAsyncIteration
            self.ready.clear()
            await self.ready.wait()
        return self.batches.popleft()


class RetainedTopics:
    """Passes publications on to the broker and the board, and keeps the latest of each topic."""

    def __init__(self, send: Callable[[list[Publication]], None]) -> None:
        self.latest: dict[str, Publication] = {}
        """The latest publication on each topic, as the engine gave it."""
        self.doubt: str | None = None
        """Why the advice is withdrawn."""
        self._send = send
        self._held: dict[str | None, Publication] = {}
        self._retired: set[str] = set()
        self._listeners: set[_Listener] = set()

    def post(self, publications: list[Publication]) -> None:
        if self._retired:
            publications = [p for p in publications if p.topic not in self._retired]
        for one in publications:
            if one.retain:
                self.latest[one.topic] = one
            elif self.doubt and one.kind == "alert":
                self._hold(one)
        self._announce(self._shown(publications))

    def set_doubt(self, note: str | None) -> None:
        if note != self.doubt:
            self.doubt = note
            self._announce([p for p in self.retained() if p.kind != "status"])
            if note is None:
                held, self._held = self._held.values(), {}
                now = time.time()
                self._announce(
                    [p for p in held if epoch(p.payload.get("end", p.payload["ts"])) > now]
                )

    def retire(self, topics: set[str]) -> None:
        """Stop publishing on these topics, even what the worker has already calculated."""
        self._retired = topics
        self.latest = {topic: p for topic, p in self.latest.items() if topic not in topics}

    def retained(self) -> list[Publication]:
        return self._shown(self.latest.values())

    @contextmanager
    def listen(self) -> Iterator[AsyncIterator[list[Publication]]]:
        listener = _Listener()
        if len(self._listeners) < MOST_LISTENERS:
            self._listeners.add(listener)
        else:
            listener.ended = True
        try:
            yield listener
        finally:
            self._listeners.discard(listener)

    def close(self) -> None:
        for listener in list(self._listeners):
            self._cut_off(listener)

    def _hold(self, alert: Publication) -> None:
        """Keep a new window's alert until advice is back, unless the window is cancelled."""
        if _announces_window(alert):
            self._held[alert.payload["machine"]] = alert
        elif alert.payload["kind"] == "window_cancelled":
            self._held.pop(alert.payload["machine"], None)

    def _shown(self, publications: Iterable[Publication]) -> list[Publication]:
        if self.doubt is None:
            return list(publications)
        return _in_doubt((p for p in publications if not _announces_window(p)), self.doubt)

    def _announce(self, publications: list[Publication]) -> None:
        if not publications:
            return
        self._send(publications)
        for listener in list(self._listeners):
            listener.batches.append(publications)
            listener.ready.set()
            if len(listener.batches) > MOST_BEHIND:
                listener.batches.clear()
                self._cut_off(listener)

    def _cut_off(self, listener: _Listener) -> None:
        self._listeners.discard(listener)
        listener.ended = True
        listener.ready.set()
