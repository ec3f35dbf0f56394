"""What the store's rows are in memory."""

import json
import zlib
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from pydantic_core import PydanticSerializationError, to_json

from mowd.events import Message


class JournalEntry(NamedTuple):
    """A row of the journal: a message, or without a topic a mark (`mowd.journalled_pipeline`)."""

    seq: int
    ms: int
    topic: str | None
    payload: bytes
    retained: int = 0
    packet: int | None = None

    @property
    def weight(self) -> int:
        """About how many bytes it takes in memory."""
        return len(self.payload) + len(self.topic or "") + 250

    def message(self, marks: tuple[dict[str, Any], ...] = ()) -> Message:
        return Message(self.ms / 1000, self.topic or "", self.payload, bool(self.retained), marks)

    def mark(self) -> dict[str, Any]:
        return dict(json.loads(self.payload))


class PointBatch(NamedTuple):
    """A row of the outbox: some points, packed."""

    id: int
    ms: int
    points: int
    body: bytes


class Snapshot(NamedTuple):
    """The state after the journal's entry `seq`, packed."""

    seq: int
    body: bytes


@dataclass
class Changes:
    """Collects what one transaction writes to the store."""

    entries: list[JournalEntry] = field(default_factory=list)
    point_batches: list[PointBatch] = field(default_factory=list)
    snapshot: Snapshot | None = None
    meta: dict[str, Any] = field(default_factory=dict)


def pack(value: Any) -> bytes:
    """JSON, compressed. zlib's checksum also shows when it has been damaged."""
    try:
        text = to_json(value)  # Much the faster on a snapshot, for which the next failure may wait.
    except PydanticSerializationError:  # It refuses half a surrogate pair, which a plant can send.
        text = json.dumps(value).encode()
    return zlib.compress(text, 1)


def unpack(body: bytes) -> Any:
    """Raises ValueError on damage."""
    try:
        return json.loads(zlib.decompress(body))
    except (zlib.error, TypeError) as error:
        raise ValueError(str(error)) from None
