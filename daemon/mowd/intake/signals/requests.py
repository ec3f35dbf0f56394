"""Requests about jobs and estimates. The engine answers them, so only their form is checked."""

import json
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
from mowd.payloads import Response

_NEEDED = {"job": ("action", "job"), "estimate": ("machine", "expected_duration")}


def read_request(
    config: Config, about: topics.Request, payload: bytes, ts: float, zone: tzinfo
) -> JobEvent | EstimateEvent:
    """The event of a request that arrived at `ts`. Raises BadValue."""
    body = parse_payload(payload)
    if type(body) is not dict:
        raise BadValue("a request is a JSON object")
    readers: dict[str, Callable[[Any], Any]] = {
        "request_id": as_text,
        "machine": lambda value: _one_of(value, list(config.machine_index), "a machine"),
    }
    if about == "estimate":
        readers |= {"expected_duration": as_duration, "reason": as_text}
    else:
        readers |= {
            "action": lambda value: _one_of(value, get_args(JobAction), "an action"),
            **dict.fromkeys(("job", "title", "skill"), as_text),
            **dict.fromkeys(("duration", "interval", "delay"), as_duration),
            "priority": lambda value: as_whole(value, -1_000_000, 1_000_000),
            "people": lambda value: as_whole(value, 1, 1000),
            "interval_parts": lambda value: as_whole(value, 1, 10**12),
            "due": lambda value: as_time(value, zone, ts),
        }
    fields = {}
    for key, read in readers.items():
        try:
            if not is_blank(body.get(key)):
                fields[key] = read(body[key])
        except BadValue as error:
            raise BadValue(f"{key}: {error}") from None
    adding = ("machine", "duration") if fields.get("action") == "add" else ()
    if missing := [key for key in (*_NEEDED[about], *adding) if key not in fields]:
        raise BadValue(f"the request needs {' and '.join(missing)}")
    return (JobEvent if about == "job" else EstimateEvent)(ts, **fields)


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
