"""Tells a payload's shape, and takes it apart into records of plain values."""

import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from mowd.events import Message
from mowd.intake.formats import mtconnect, presets
from mowd.intake.formats.edge_nodes import KINDS, EdgeNodes
from mowd.intake.formats.values import BadValue, parse_payload
from mowd.intake.logs.headers import plain
from mowd.intake.signals.codes import CodeTable
from mowd.onboarding.words import FIELDS, TAG_FIELDS, VALUE_FIELDS

OWN = ""
"""In place of a field's path: the value that the shape itself points to."""

_MOST_FIELDS = 500
_LONGEST_VALUE = 200
_AROUND = ("time_field", "asset_field")
_GOOD = CodeTable({"good": presets.GOOD})


class PayloadRecord(NamedTuple):
    """One flat set of fields from a payload, with its shape, topic and tag."""

    shape: str
    topic: str
    """As a signal would give it."""
    fields: dict[str, Any]
    tag: str | None = None
    keys: Mapping[str, str] = {}
    """The keys of a [[signal]] that the shape calls for."""
    time: Any = None


def records(message: Message, nodes: EdgeNodes) -> list[PayloadRecord]:
    """At least one. `nodes` remembers the births of Sparkplug nodes."""
    topic = message.topic
    try:
        if topic.startswith("spBv1.0/"):
            return _sparkplug(message, nodes)
        body = parse_payload(message.payload)
    except BadValue as error:
        return [PayloadRecord("unreadable", topic, {OWN: str(error)})]
    if not isinstance(body, dict | list):
        return [PayloadRecord("bare value", topic, {OWN: _short(body)})]
    found = list(_preset(topic, body)) if isinstance(body, dict) else []
    return found or list(_json(topic, body)) or [PayloadRecord("JSON", topic, {})]


def _sparkplug(message: Message, nodes: EdgeNodes) -> list[PayloadRecord]:
    levels = message.topic.split("/")
    kind = levels[2] if len(levels) > 3 else ""
    if kind not in KINDS or len(levels) != 4 + kind.startswith("D"):
        return [PayloadRecord("Sparkplug B", message.topic, {})]
    topic = "/".join([*levels[:2], "+", *levels[3:]])
    body = nodes.read(message, wanted=True).body or {"metrics": []}
    return [
        _tagged("Sparkplug B", topic, "sparkplug", m["name"], m["value"], m["quality"], m["time"])
        for m in body["metrics"]
    ] or [PayloadRecord("Sparkplug B", topic, {})]


def _preset(topic: str, body: dict[str, Any]) -> Iterator[PayloadRecord]:
    get = body.get
    if "MTConnectStreams" in body:
        for item in mtconnect.flatten(body):
            fields = {"device": _short(item["device"]), OWN: _short(item.get("value"))}
            if "type" in item:
                keys = {"preset": "mtconnect"}
                yield PayloadRecord(
                    "MTConnect", topic, fields, item["type"], keys, item.get("timestamp")
                )
    elif "result" in body and ("dataItemId" in body or topic.startswith("MTConnect/")):
        yield _tagged("MTConnect", topic, "mtconnect", None, get("result"), None, get("timestamp"))
    elif "value" in body and "qualityCode" in body:
        name = get("name", get("tagPath"))
        value, quality, time = get("value"), get("qualityCode"), get("timestamp")
        yield _tagged("Ignition", topic, "ignition", name, value, quality, time)
    elif "state" in body and ("start_time_unix_ms" in body or _is_classic_umh(topic, body)):
        time = get("start_time_unix_ms", get("timestamp_ms"))
        yield _tagged("UMH", topic, "umh", None, get("state"), None, time)
    elif isinstance(get("values"), list):
        for item in body["values"]:
            if isinstance(item, dict) and "id" in item and "v" in item:
                value, quality, time = item["v"], item.get("q"), item.get("t")
                yield _tagged("Kepware", topic, "kepware", item["id"], value, quality, time)


def _is_classic_umh(topic: str, body: dict[str, Any]) -> bool:
    return topic.startswith("ia/") and "timestamp_ms" in body


def _tagged(
    shape: str, topic: str, preset: str, tag: Any, value: Any, quality: Any, time: Any
) -> PayloadRecord:
    trusted = quality is None or _GOOD.meaning(quality)
    name = None if tag is None else str(tag)[:_LONGEST_VALUE]
    fields = {OWN: _short(value) if trusted else None}
    return PayloadRecord(shape, topic, fields, name, {"preset": preset}, time)


def _json(topic: str, body: Any) -> Iterator[PayloadRecord]:
    lists: dict[str, list[Any]] = {}
    envelope = _leaves(body, "", lists)
    if envelope:
        yield _item(topic, envelope, {})
    for path, items in lists.items():
        keys = {"each": path} if path else {}
        for item in items:
            # A signal looks for an item's time and machine in the payload around it too.
            around = {k: v for k, v in envelope.items() if FIELDS.get(plain(k)) in _AROUND}
            yield _item(topic, around | _leaves(item, "", {}), keys)


def _item(topic: str, fields: dict[str, Any], keys: dict[str, str]) -> PayloadRecord:
    by_word = {plain(path): path for path in fields}
    tag = next((by_word[word] for word in TAG_FIELDS if word in by_word), None)
    if tag and isinstance(fields[tag], str) and by_word.keys() & set(VALUE_FIELDS):
        return PayloadRecord("JSON tags", topic, fields, fields.pop(tag), keys | {"tag_field": tag})
    return PayloadRecord("JSON list" if keys else "JSON", topic, fields, None, keys)


def _leaves(node: Any, path: str, lists: dict[str, list[Any]]) -> dict[str, Any]:
    """The plain values by their paths. Lists of objects go into `lists`."""
    if isinstance(node, list) and node and all(isinstance(item, dict) for item in node):
        lists[path] = node
        return {}
    if not isinstance(node, dict):
        return {path: _short(node)} if path else {}
    leaves: dict[str, Any] = {}
    for key, child in node.items():
        # A path cannot lead through a key with a dot in it.
        reachable = key.strip() and not (
            re.search(r"[.\[\]]", key) and (path or type(child) is dict)
        )
        if reachable and len(leaves) < _MOST_FIELDS:
            leaves |= _leaves(child, f"{path}.{key}" if path else key, lists)
    return leaves


def _short(value: Any) -> Any:
    if isinstance(value, dict | list):
        return "[...]"
    return value[:_LONGEST_VALUE] if isinstance(value, str) else value
