"""Requests about jobs and estimates. The engine answers them, so only their form is checked."""

import json
import re
from collections.abc import Callable
from datetime import tzinfo
from typing import Any, get_args

from mowd.common import topics
from mowd.common.times import iso
from mowd.events import EstimateEvent, JobAction, JobEvent, Message
from mowd.intake.formats.values import (
    BadValue,
    as_duration,
    as_text,
    as_time,
    as_whole,
    getter,
    is_blank,
    parse_payload,
    shown,
)
from mowd.linefile import Config
from mowd.linefile.base import suggest
from mowd.linefile.jobs import MOST_JOBS
from mowd.payloads import Response

_NEEDED = {
    "estimate": ("machine", "expected_duration"),
    "add": ("job", "machine", "duration"),
    "note": ("job", "note"),
    "repair": ("machine",),
    "list": ("orders",),
}
_CLEARABLE = ("due", "interval", "interval_parts", "skill", "crew", "assignee")
_LONGEST_NAME = 100

Readers = dict[str, Callable[[Any], Any]]


def read_request(
    config: Config, about: topics.Request, payload: bytes, ts: float, zone: tzinfo
) -> JobEvent | EstimateEvent:
    """The event of a request that arrived at `ts`. Raises BadValue."""
    body = parse_payload(payload)
    readers: Readers = {
        "request_id": as_text,
        "by": _name,
        "machine": lambda value: _one_of(value, list(config.machine_index), "a machine"),
    }
    if about == "estimate":
        fields = _fields(body, readers | {"expected_duration": as_duration, "reason": as_text})
        return EstimateEvent(ts, **_complete(fields, _NEEDED["estimate"]))
    readers |= {
        "action": lambda value: _one_of(value, get_args(JobAction), "an action"),
        **dict.fromkeys(("job", "title", "skill", "crew", "note", "undoes"), as_text),
        "assignee": _name,
        **dict.fromkeys(("duration", "interval", "delay"), as_duration),
        "priority": lambda value: as_whole(value, -1_000_000, 1_000_000),
        "people": lambda value: as_whole(value, 1, 1000),
        "interval_parts": lambda value: as_whole(value, 1, 10**12),
        "due": lambda value: as_time(_end_of_day(value), zone, ts),
    }
    fields = _fields(body, readers | {"orders": lambda value: _orders(value, readers, ts)})
    action = fields.get("action", "")
    of_a_repair = action == "undo" and "machine" in fields
    _complete(fields, ("action", *_NEEDED.get(action, () if of_a_repair else ("job",))))
    cleared = tuple(key for key in _CLEARABLE if key in body and not fields.get(key))
    fields.setdefault("job", "")
    return JobEvent(ts, **fields, cleared=cleared)


def _fields(body: Any, readers: Readers) -> dict[str, Any]:
    if type(body) is not dict:
        raise BadValue("a request is a JSON object")
    fields = {}
    for key, read in readers.items():
        try:
            if not is_blank(body.get(key)):
                fields[key] = read(body[key])
        except BadValue as error:
            raise BadValue(f"{key}: {error}") from None
    return fields


def _complete(fields: dict[str, Any], needed: tuple[str, ...]) -> dict[str, Any]:
    if missing := [key for key in needed if key not in fields]:
        raise BadValue(f"the request needs {' and '.join(missing)}")
    return fields


def _orders(value: Any, readers: Readers, ts: float) -> tuple[JobEvent, ...]:
    if type(value) is not list or len(value) > MOST_JOBS:
        raise BadValue(f"send a list of at most {MOST_JOBS:,} jobs")
    orders = []
    for number, body in enumerate(value, 1):
        try:
            fields = _complete(_fields(body, readers), _NEEDED["add"])
        except BadValue as error:
            raise BadValue(f"number {number}: {error}") from None
        fields["action"] = "add"
        orders.append(JobEvent(ts, **fields))
    return tuple(orders)


def _name(value: Any) -> str | None:
    return " ".join(as_text(value).split())[:_LONGEST_NAME] or None


def _end_of_day(value: Any) -> Any:
    """A job that is due on a day has until that day's end, as in the line file."""
    is_day = type(value) is str and re.fullmatch(r"\s*\d{4}-\d\d-\d\d\s*", value)
    return f"{value.strip()}T23:59:59" if is_day else value


def refusal(config: Config, request: Message, why: str) -> Message:
    """The response to a request that is too malformed to reach the engine."""
    try:
        request_id = getter("request_id")(parse_payload(request.payload))
    except BadValue:
        request_id = None
    response: Response = {
        "ts": iso(request.ts),
        "request_id": None if is_blank(request_id) else as_text(request_id),
        "ok": False,
        "message": why,
    }
    topic = topics.output(config.line.name, "response")
    return Message(request.ts, topic, json.dumps(response).encode())


def _one_of(value: Any, known: list[str] | tuple[str, ...], what: str) -> str:
    word = as_text(value).strip()
    if word not in known:
        raise BadValue(f"{shown(value)} is not {what}; {suggest(word, known)}")
    return word
