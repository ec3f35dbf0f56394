"""The routes that hand out the history, the work orders and the calendar."""

import re
from collections.abc import Callable, Iterable
from datetime import datetime
from typing import Any, get_args
from zoneinfo import ZoneInfo

from aiohttp import web

from mowd.board import tables
from mowd.board.calendar_feed import calendar_feed
from mowd.common.times import iso
from mowd.errors import InputError
from mowd.linefile.base import suggest
from mowd.payloads import Origin, Plan, ReportStatus
from mowd.service.http.backend import BoardBackend, BusyError
from mowd.service.runtime.threads import in_background

_FORMATS: dict[str, tuple[str, Callable[[tables.Table], bytes]]] = {
    ".csv": ("text/csv; charset=utf-8", tables.as_csv),
    ".xlsx": ("application/vnd.openxmlformats-officedocument.spreadsheetml.sheet", tables.as_xlsx),
}
_MOST_SHOWN = 200
_MOST_WORDS = 10


def add_routes(app: web.Application, backend: BoardBackend) -> None:
    exports = _Exports(backend)
    app.router.add_get(r"/api/history{format:(\.csv|\.xlsx)?}", exports.history)
    app.router.add_get(r"/api/work-orders{format:(\.csv|\.xlsx)?}", exports.work_orders)
    app.router.add_get("/api/plan.ics", exports.calendar)


class _Exports:
    def __init__(self, backend: BoardBackend) -> None:
        self._backend = backend

    async def history(self, request: web.Request) -> web.Response:
        backend, machine = self._backend, request.query.get("machine")
        ending, words = request.match_info["format"], request.query.get("q", "").split()
        query = machine, self._since(request), words[:_MOST_WORDS], -1 if ending else _MOST_SHOWN
        entries = await backend.history.use(backend.history.file.find, *query)
        if not entries:  # A machine that has left the line file keeps its history.
            _chosen(request, "machine", backend.config.machine_index)
        if not ending:
            return web.json_response({"entries": entries})
        table = await in_background(tables.history_table, backend.config, entries)
        return await self._file(f"history-{machine}" if machine else "history", ending, table)

    async def work_orders(self, request: web.Request) -> web.Response:
        backend, since = self._backend, self._since(request)
        statuses = _chosen(request, "status", get_args(ReportStatus))
        origins = _chosen(request, "origin", get_args(Origin))
        latest = await backend.history.use(backend.history.file.latest_of_each_job)
        reports = [
            report
            for report in await in_background(tables.work_orders, self._plan(), latest, since)
            if (not statuses or report["status"] in statuses)
            and (not origins or report["origin"] in origins)
        ]
        if not (ending := request.match_info["format"]):
            return web.json_response({"work_orders": reports})
        table = await in_background(tables.work_order_table, backend.config, reports)
        return await self._file("work-orders", ending, table)

    async def calendar(self, request: web.Request) -> web.Response:
        config, plan = self._backend.config, self._plan()
        crews = _chosen(request, "crew", [crew.name for crew in config.crew])
        person = request.query.get("assignee", "").casefold()
        jobs = [
            job
            for job in plan["jobs"]
            if (not crews or job["crew"] in crews)
            and person in ("", (job["assignee"] or "").casefold())
        ]
        body = await in_background(calendar_feed, config.line.name, plan, jobs)
        return web.Response(body=body, headers={"Content-Type": "text/calendar; charset=utf-8"})

    def _plan(self) -> Plan:
        plans: list[Plan] = [p.payload for p in self._backend.retained() if p.kind == "plan"]
        if not plans:
            raise BusyError("mowd has not made its first plan yet; try again in a moment")
        return plans[0]

    def _since(self, request: web.Request) -> str:
        if not (text := request.query.get("since")):
            return ""
        try:
            moment = datetime.fromisoformat(text)
            zone = moment.tzinfo or ZoneInfo(self._backend.config.calendar.timezone)
            return iso(moment.replace(tzinfo=zone).timestamp())
        except (ValueError, OverflowError):
            raise InputError(f'since "{text}" is not a time; write it as 2026-03-01') from None

    async def _file(self, name: str, ending: str, table: list[Any]) -> web.Response:
        kind, encode = _FORMATS[ending]
        name = re.sub(r"[^A-Za-z0-9_-]+", "_", f"{self._backend.config.line.name}-{name}")
        headers = {
            "Content-Type": kind,
            "Content-Disposition": f"attachment; filename={name}{ending}",
        }
        return web.Response(body=await in_background(encode, table), headers=headers)


def _chosen(request: web.Request, key: str, known: Iterable[str]) -> list[str]:
    names, given = list(known), request.query.getall(key, [])
    for word in given:
        if word not in names:
            fix = suggest(word, names) if names else "the line has none"
            raise InputError(f'{key} "{word}" is not known; {fix}')
    return given
