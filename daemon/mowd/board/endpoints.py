"""The board's routes: its files, its stream of events, and the crew's requests.

The application that these are added to checks the token and sets the security headers.
"""

import asyncio
import json
import time
from collections.abc import AsyncIterator
from contextlib import suppress
from typing import Any, cast

from aiohttp import web

from mowd.board import exports
from mowd.board.files import add_files
from mowd.board.layout import layout
from mowd.common import topics
from mowd.common.times import parse_duration
from mowd.errors import InputError
from mowd.linefile import Config
from mowd.payloads import Publication
from mowd.service.http.backend import BoardBackend
from mowd.service.http.server import refuse

_HEARTBEAT = 2.0
"""The longest silence on the stream. The page takes a few of these in a row as being cut off."""


def add_routes(app: web.Application, backend: BoardBackend) -> None:
    """Serve the page at `/`, its files under `/board/` and its calls under `/api/`."""
    board = _Board(backend)
    add_files(app, "index.html")
    exports.add_routes(app, backend)
    app.router.add_get("/api/events", board.events, allow_head=False)
    app.router.add_get("/api/what-if", board.what_if)
    app.router.add_post("/api/request/{about:job|estimate}", board.request)


class _Board:
    def __init__(self, backend: BoardBackend) -> None:
        self._backend = backend

    async def events(self, request: web.Request) -> web.StreamResponse:
        response = web.StreamResponse(
            headers={
                "Content-Type": "text/event-stream",
                "Cache-Control": "no-store",
                "X-Accel-Buffering": "no",
            }
        )
        with suppress(ConnectionError), self._backend.listen() as batches:
            await response.prepare(request)
            await self._push(response, batches)
        return response

    async def _push(
        self, response: web.StreamResponse, batches: AsyncIterator[list[Publication]]
    ) -> None:
        shown: Config | None = None
        # A timeout round `anext` would cancel the iterator, so the wait is a task that lives on.
        coming = asyncio.ensure_future(anext(batches, None))
        try:
            while True:
                if shown is not self._backend.config:
                    shown = self._backend.config
                    await response.write(_frame(self._backend.retained(), line=_describe(shown)))
                await asyncio.wait([coming], timeout=_HEARTBEAT)
                if not coming.done():
                    await response.write(_frame([]))
                elif (batch := coming.result()) is None:
                    return
                else:
                    coming = asyncio.ensure_future(anext(batches, None))
                    await response.write(_frame(batch))
        finally:
            coming.cancel()

    async def what_if(self, request: web.Request) -> web.Response:
        stops = dict(map(_stop, request.query.getall("stop", [""])))
        return web.json_response(await self._backend.what_if(stops))

    async def request(self, request: web.Request) -> web.Response:
        try:
            body = json.loads(await request.read())
        except (ValueError, RecursionError):
            body = None
        if not isinstance(body, dict):
            return refuse(400, "the body is not a JSON object; send what the request topic takes")
        answer = await self._backend.request(
            cast(topics.Request, request.match_info["about"]), body
        )
        return web.json_response(answer, status=200 if answer["ok"] else 422)


def _describe(config: Config) -> dict[str, Any]:
    zoned = "timezone" in config.calendar.model_fields_set or config.calendar.shift
    return {
        "name": config.line.name,
        "tick_s": config.line.tick,
        "timezone": config.calendar.timezone if zoned else None,
        "lookahead_s": config.plan.lookahead,
        "crews": len(config.crew),
        "crew_names": [crew.name for crew in config.crew],
        "skills": sorted({skill for crew in config.crew for skill in crew.skills}),
        "isolation_s": [machine.isolation for machine in config.machine],
        "allowed_loss": config.plan.allowed_loss,
        **layout(config.model),
    }


def _frame(publications: list[Publication], **more: Any) -> bytes:
    """One server-sent event. Each carries the daemon's clock, which the page's countdowns use."""
    items = [{"kind": p.kind, "machine": p.machine, "payload": p.payload} for p in publications]
    data = json.dumps({"now": time.time(), "publications": items, **more}, separators=(",", ":"))
    return f"data: {data}\n\n".encode()


def _stop(text: str) -> tuple[str, float]:
    machine, _, duration = text.rpartition("=")
    if not machine:
        raise InputError(f'stop "{text}" is not MACHINE=DURATION; write it as ?stop=M2=10m')
    try:
        return machine, parse_duration(duration)
    except ValueError as error:
        raise InputError(f'the stop of {machine}: "{duration}" {error}') from None
