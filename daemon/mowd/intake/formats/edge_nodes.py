"""Sparkplug B as a consumer follows it: births, aliases, sequence numbers and deaths."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

from mowd.common.snapshots import from_stored, stored, to_stored
from mowd.events import Message
from mowd.intake.formats.sparkplug import (
    SparkplugMetric,
    SparkplugPayload,
    read_payload,
    rebirth_request,
    signed,
)
from mowd.intake.formats.values import BadValue
from mowd.linefile import Config

MOST_NODES = 2000
MOST_METRICS = 100_000
"""Of one node and those of its devices that signals read."""
REORDER_WAIT = 2.0
ASK_AGAIN_AFTER = 30.0
ANSWER_WAIT = 5.0
"""How long a node has to show that it lives, after a death that may not be its own."""

KINDS = ("NBIRTH", "DBIRTH", "NDATA", "DDATA", "NDEATH", "DDEATH")

Wanted = Callable[[str], bool]

_SILENT = "is offline: it has been silent since a death message"


@stored("edge_node")
@dataclass(slots=True)
class EdgeNode:
    """What is known of one Sparkplug node: its session, sequence numbers and aliases."""

    born: bool = False
    session: int | None = None
    """Its bdSeq."""
    seq: int | None = None
    missing: list[int] = field(default_factory=list)
    missing_since: float = 0.0
    trouble: str | None = None
    """Why a rebirth is needed."""
    asked_at: float | None = None
    doubted_at: float | None = None
    """When a death came that named another session."""
    dead: list[str] = field(default_factory=list)
    """Devices, with "" for the node itself."""
    aliases: dict[str, dict[str, str]] = field(default_factory=dict)
    types: dict[str, dict[str, int]] = field(default_factory=dict)


@dataclass(frozen=True, slots=True)
class NodeUpdate:
    """What one Sparkplug message says: values, a birth or a death."""

    source: str
    """GROUP/NODE/, or GROUP/NODE/DEVICE/. A node's is the start of its devices'."""
    body: dict[str, Any] | None = None
    birth: bool = False
    death: bool = False

    @property
    def node(self) -> str:
        return "/".join(self.source.split("/")[:2])


class EdgeNodes:
    """Follows the Sparkplug nodes, and asks for a rebirth when messages were missed."""

    def __init__(self, config: Config, snapshot: dict[str, Any], wanted: Wanted) -> None:
        known = snapshot.get("known", {})
        self.nodes = {
            key: from_stored(EdgeNode(), fields) for key, fields in known.items() if wanted(key)
        }
        self._ticked: float | None = snapshot.get("ticked")
        self._rebirth = config.input.rebirth
        self._tick = config.line.tick
        self._find_due()

    def snapshot(self) -> dict[str, Any]:
        return {
            "known": {k: to_stored(node) for k, node in self.nodes.items()},
            "ticked": self._ticked,
        }

    def read(self, message: Message, wanted: bool) -> NodeUpdate:
        """Follow a message. Of a device that is not `wanted`, only the sequence number counts."""
        _, group, kind, name, *rest = message.topic.split("/")
        key, device = f"{group}/{name}", rest[0] if rest else ""
        source = f"{key}/{device}/" if device else f"{key}/"
        payload = read_payload(message.payload)
        if key not in self.nodes and len(self.nodes) >= MOST_NODES:
            raise BadValue(f"there are more than {MOST_NODES} Sparkplug nodes; narrow the topic")
        node = self.nodes.setdefault(key, EdgeNode())
        if kind == "NDEATH":
            if _ends(node.session, _session(payload)):
                self.nodes[key] = EdgeNode(session=node.session, dead=[""])
                self._find_due()
                return NodeUpdate(source, death=True)
            # It is the late will of an earlier connection, or the node counts its births too.
            if node.doubted_at is None and "" not in node.dead:
                node.doubted_at, node.asked_at = message.ts, None
                node.trouble = "may be offline"
                self._find_due()
            return NodeUpdate(source)
        if message.retained:
            _recall(node, device, payload if wanted and kind.endswith("BIRTH") else None)
            return NodeUpdate(source)
        if node.doubted_at is not None:
            node.doubted_at, node.trouble = None, None
            self._find_due()
        elif node.trouble == _SILENT:
            node.trouble = "has spoken again after its death"
        if kind == "NBIRTH":
            node = EdgeNode(True, _session(payload), payload.seq, asked_at=node.asked_at)
            self.nodes[key] = node
        elif not _in_sequence(node, payload.seq, message.ts):
            return NodeUpdate(source)
        if not node.born:
            node.trouble = "sends data, and its birth was not heard"
        if "" in node.dead:
            return NodeUpdate(source)
        if not wanted:
            return NodeUpdate(source, {})
        if kind == "DDEATH":
            node.dead = [*(d for d in node.dead[-MOST_NODES:] if d != device), device]
            return NodeUpdate(source, death=True)
        if birth := kind.endswith("BIRTH"):
            _define(node, device, payload)
        elif device in node.dead or device not in node.types:
            node.trouble = node.trouble or f"sends data of {device}, whose birth was not heard"
            if device in node.dead:
                return NodeUpdate(source)
        metrics = list(_current(node, device, payload.metrics, None, payload.time))
        return NodeUpdate(source, {"sent": payload.time, "metrics": metrics}, birth)

    def silent(self, now: float) -> list[str]:
        """The sources that have not answered in time after a doubtful death, and count as dead."""
        if self.due is None or self.due > now:
            return []
        found = []
        for key, node in self.nodes.items():
            if node.doubted_at is not None and node.doubted_at + ANSWER_WAIT <= now:
                node.doubted_at, node.trouble = None, _SILENT
                found.append(f"{key}/")
        self._find_due()
        return found

    def lose_link(self) -> None:
        """Data comes at QoS 0, so a broker need not keep it for a consumer that is away."""
        for node in self.nodes.values():
            node.doubted_at = None
            node.trouble = "may have spoken while mowd was not listening"
        self._find_due()

    def restore_link(self) -> None:
        """Have each node asked at once."""
        for node in self.nodes.values():
            node.asked_at = None

    def _find_due(self) -> None:
        doubted = (node.doubted_at for node in self.nodes.values())
        self.due = min((at + ANSWER_WAIT for at in doubted if at is not None), default=None)

    def tick(self, now: float, named: Iterable[str]) -> list[Message]:
        """Ask for a rebirth of each node that we may not know fully. A quiet node sends nothing."""
        if self._ticked is not None and now - self._ticked > 1.5 * self._tick:
            for node in self.nodes.values():
                node.trouble = node.trouble or "may have spoken while mowd was not listening"
        self._ticked = now
        for key in named:
            self.nodes.setdefault(key, EdgeNode(trouble="has not been heard"))
        return list(self.requests(now, self.nodes))

    def requests(self, now: float, names: Iterable[str]) -> Iterator[Message]:
        """The rebirth requests that are due."""
        for key in names:
            node = self.nodes[key]
            if node.missing and now - node.missing_since >= REORDER_WAIT:
                node.trouble, node.missing = "has lost messages", []
            waited = node.asked_at is None or not 0 <= now - node.asked_at < ASK_AGAIN_AFTER
            if node.trouble and self._rebirth and waited:
                node.asked_at = now
                group, name = key.split("/")
                yield Message(now, f"spBv1.0/{group}/NCMD/{name}", rebirth_request(now))

    def problems(self) -> Iterator[str]:
        fix = "a rebirth was requested" if self._rebirth else "restart it, or allow rebirth"
        for key, node in self.nodes.items():
            if node.trouble:
                yield f"Sparkplug node {key} {node.trouble}; {fix}"
            for device in node.dead:
                source = f"device {key}/{device}" if device else f"node {key}"
                yield f"Sparkplug {source} is offline"


def _session(payload: SparkplugPayload) -> int | None:
    values = (m.value for m in payload.metrics if m.name == "bdSeq" and type(m.value) is int)
    return next(values, None)


def _ends(session: int | None, dying: int | None) -> bool:
    """A node that shuts down may give the number of its next session, as pysparkplug does."""
    return session is None or dying is None or (dying - session) % 256 <= 1


def _in_sequence(node: EdgeNode, seq: int | None, ts: float) -> bool:
    """False for a duplicate."""
    if seq is None or node.seq is None:
        node.seq = node.seq if seq is None else seq
    elif seq in node.missing:
        node.missing.remove(seq)
    elif seq == node.seq:
        return False
    else:
        if not node.missing:
            node.missing_since = ts
        skipped = [(node.seq + i) % 256 for i in range(1, (seq - node.seq) % 256)]
        # After a long jump, the next numbers must not pass for ones that came late.
        node.missing, node.seq = (node.missing + skipped)[-32:], seq
    return True


def _named(
    metrics: Iterable[SparkplugMetric], prefix: str = ""
) -> Iterator[tuple[str, SparkplugMetric]]:
    for metric in metrics:
        if metric.name:
            yield prefix + metric.name, metric
            yield from _named(metric.members, f"{prefix}{metric.name}/")


def _define(node: EdgeNode, device: str, payload: SparkplugPayload) -> None:
    metrics = list(_named(payload.metrics))
    others = sum(len(types) + 1 for name, types in node.types.items() if name != device)
    if others + len(metrics) > MOST_METRICS:
        raise BadValue(f"the node has more than {MOST_METRICS} metrics")
    node.dead = [name for name in node.dead if name != device]
    node.aliases[device] = {str(m.alias): name for name, m in metrics if m.alias is not None}
    node.types[device] = {name: m.datatype or 0 for name, m in metrics}


def _recall(node: EdgeNode, device: str, birth: SparkplugPayload | None) -> None:
    """A retained birth gives aliases and types. It may be of any age, and its node long dead."""
    if birth is not None:
        dead = node.dead
        _define(node, device, birth)
        node.dead = dead
    if not node.born:
        node.trouble = node.trouble or "has been heard only in retained messages"


def _current(
    node: EdgeNode,
    device: str,
    metrics: Iterable[SparkplugMetric],
    parent: str | None,
    time: float | None,
) -> Iterator[dict[str, Any]]:
    """The metrics that are not history, by name, as the items of a JSON payload would be."""
    aliases, types = node.aliases.get(device, {}), node.types.get(device, {})
    for metric in metrics:
        name = aliases.get(str(metric.alias))
        if metric.name:
            name = f"{parent}/{metric.name}" if parent else metric.name
        if name is None:
            node.trouble = node.trouble or "sends an alias that no birth defined"
        elif metric.members and not metric.historical:
            yield from _current(node, device, metric.members, name, metric.time or time)
        elif not metric.historical:
            value = signed(metric.value, metric.datatype or types.get(name))
            at = metric.time or time
            yield {"name": name, "value": value, "time": at, "quality": metric.quality}
