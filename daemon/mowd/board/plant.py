"""One page for all of a plant's lines, made from their retained topics. It changes nothing."""

import json
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

from aiohttp import web

from mowd.board.files import add_files
from mowd.common.times import epoch
from mowd.events import Message
from mowd.linefile.connections import HttpSettings, MqttSettings
from mowd.service.http import server
from mowd.service.mqtt import broker

FILTERS = ("mowd/+/status", "mowd/+/line", "mowd/+/plan", "mowd/+/+/passive", "mowd/+/+/failure")

_MOST_TOPICS = 100_000
_MOST_WINDOWS = 6
_MALFORMED = (ValueError, LookupError, TypeError, AttributeError, OverflowError, RecursionError)

_Topics = dict[tuple[str, ...], tuple[Any, float]]
"""By the rest of the topic: its payload, and when that runs out."""


class PlantOverview:
    """The latest payloads of every line. `boards` names lines to expect, each with any address."""

    def __init__(self, boards: Mapping[str, str | None]) -> None:
        self._boards = boards
        self._lines: dict[str, _Topics] = {}
        self._count = 0

    def take(self, message: Message) -> None:
        """A payload also runs out by its arrival, in case its daemon's clock is ahead."""
        _, line, *rest = message.topic.split("/")
        topics = self._lines.pop(line, {})
        self._count -= topics.pop(tuple(rest), None) is not None
        with suppress(*_MALFORMED):
            payload = json.loads(message.payload)
            until = epoch(payload["valid_until"]) if "valid_until" in payload else 0.0
            until = min(until, message.ts + until - epoch(payload["ts"]))
            if self._count < _MOST_TOPICS:
                topics[tuple(rest)], self._count = (payload, until), self._count + 1
        if topics:
            self._lines[line] = topics

    def summary(self, now: float) -> dict[str, Any]:
        """The body of GET /api/plant."""
        lines = []
        for name in sorted({*self._boards, *self._lines}):
            line: dict[str, Any] = {"name": name, "board": self._boards.get(name), "silent": None}
            line |= {"heard": None, "warnings": [], "problems": [], "down": [], "windows": []}
            try:
                line |= _line(self._lines.get(name, {}), now)
            except _MALFORMED:
                line["silent"] = "Its topics hold something that mowd did not write"
            lines.append(line)
        return {"now": now, "lines": lines}


def _line(topics: _Topics, now: float) -> dict[str, Any]:
    if not topics:
        return {"silent": "Nothing has been heard from it"}
    valid = {key: payload for key, (payload, until) in topics.items() if until >= now}
    status, plan = (topics.get((kind,), ({}, 0))[0] for kind in ("status", "plan"))
    # A last will has the time at which the daemon connected, so the latest of all is taken.
    heard = max(epoch(payload["ts"]) for payload, _ in topics.values())
    warnings = [str(warning["message"]) for warning in plan.get("warnings", ())]
    found: dict[str, Any] = {"heard": heard, "warnings": warnings}
    if status.get("online") is False:
        return found | {"silent": "Its daemon is offline"}
    if ("line",) not in valid or (status and ("status",) not in valid):
        return found | {"silent": "Its daemon is silent"}
    if status.get("advising") is False:
        return found | {"silent": str(valid["line",].get("note", "Its advice is withdrawn"))}
    down, windows = [], []
    for (machine, *kind), payload in valid.items():
        if kind == ["failure"] and payload["open"]:
            facts = {key: payload[key] for key in ("state", "reason", "since", "expected_end")}
            down.append({"machine": machine, **facts})
        elif kind == ["passive"]:
            sure = (w for w in payload["windows"] if w["sure_end"] and w["kind"] != "break")
            spans = ((epoch(w["sure_start"]), epoch(w["sure_end"])) for w in sure)
            windows += [(max(start, now), -end, machine) for start, end in spans if end > now][:1]
    stopped = {stop["machine"] for stop in down}
    windows = sorted(window for window in windows if window[2] not in stopped)
    return found | {
        "problems": [str(text) for text in status.get("problems", ()) if text not in warnings],
        "down": sorted(down, key=lambda stop: (stop["state"] != "failed", epoch(stop["since"]))),
        "windows": [
            {"machine": machine, "start": start, "end": -end}
            for start, end, machine in windows[:_MOST_WINDOWS]
        ],
        "more_windows": max(0, len(windows) - _MOST_WINDOWS),
    }


async def serve_plant(
    mqtt: MqttSettings,
    http: HttpSettings,
    boards: Mapping[str, str | None],
    ready: Callable[[str], None],
) -> None:
    """Serve the page until cancelled. Raises InputError if the address or the broker is no use."""
    overview, app = PlantOverview(boards), server.guarded_application(server.Access(http, None))

    async def summary(_: web.Request) -> web.Response:
        return web.json_response(overview.summary(time.time()))

    add_files(app, "plant.html")
    app.router.add_get("/api/plant", summary)
    sock = server.bind(http, "--listen")
    assert sock is not None
    with sock:
        async with server.running(sock, app):
            ready(server.url_of(sock))
            async for message in broker.listen(mqtt, FILTERS):
                overview.take(message)
