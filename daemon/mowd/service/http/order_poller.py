"""Fetches a maintenance system's open work orders, and hands them to the plan as a `list` request.

The request goes through the journal like any other, so a replay has the same jobs. A fetch that
fails changes nothing: the last list stands.
"""

import asyncio
import csv
import json
import ssl
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import aiohttp

from mowd.common.times import iso
from mowd.engine.schedule import listed_orders
from mowd.errors import InputError
from mowd.linefile import Config
from mowd.linefile.connections import check_url
from mowd.service.http.backend import BoardBackend, BusyError
from mowd.service.runtime.credentials import secret, tls_context
from mowd.service.runtime.threads import in_background

LARGEST_ANSWER = 16 * 2**20

_TIMEOUT = aiohttp.ClientTimeout(total=60)
_ACCEPT = "application/json, text/csv;q=0.9, */*;q=0.5"
_FIELDS = (
    "machine",
    "duration",
    "title",
    "priority",
    "interval",
    "interval_parts",
    "skill",
    "people",
)


class OrderSource(NamedTuple):
    """Where the open work orders are fetched, and how often."""

    url: str
    headers: dict[str, str]
    tls: ssl.SSLContext
    every: float


def order_source(config: Config) -> OrderSource | None:
    """Raises InputError if the URL, the token or a certificate cannot be read."""
    settings = config.work_orders
    if settings is None or not (url := settings.url or secret(settings, "work_orders", "url")):
        return None
    try:
        check_url(url, ("http", "https"))
    except ValueError as error:
        raise InputError(f"the URL of [work_orders] {error}") from None
    headers = {"Accept": _ACCEPT}
    if token := secret(settings, "work_orders", "token"):
        headers["Authorization"] = f"{settings.token_scheme} {token}"
    return OrderSource(url, headers, tls_context(settings, "work_orders"), settings.every)


class OrderPoller:
    """Fetches the orders at each interval, and at once after a reload."""

    def __init__(self, backend: BoardBackend) -> None:
        self._backend, self._health = backend, backend.health
        self._source: OrderSource | None = None
        self._reloaded = asyncio.Event()
        self._body: bytes | None = None
        self._orders: list[dict[str, Any]] | None = None
        """The list that the plan has."""
        self._set_aside: list[str] = []

    def configure(self, config: Config) -> None:
        self._source, self._config = order_source(config), config
        self._reloaded.set()

    async def run(self) -> None:
        async with aiohttp.ClientSession(timeout=_TIMEOUT, trust_env=False) as http:
            while True:
                if self._reloaded.is_set():
                    self._reloaded.clear()
                    self._body = self._orders = None
                    self._health.clear("work_orders")
                if source := self._source:
                    await self._poll(http, source)
                with suppress(TimeoutError):
                    await asyncio.wait_for(self._reloaded.wait(), source.every if source else None)

    async def _poll(self, http: aiohttp.ClientSession, source: OrderSource) -> None:
        try:
            if (body := await _fetch(http, source)) != self._body:
                await self._take(body)
        except Exception as error:  # Whatever the system answers, the daemon goes on.
            # Another error's own words may hold the URL, which may be a secret.
            why = str(error) if isinstance(error, InputError | BusyError) else type(error).__name__
            problem = f"The work orders were not fetched, and the last ones stand: {why}"
        else:
            problem = "; ".join(self._set_aside[:3])
            problem = problem and f"Work orders are left out ({len(self._set_aside)}): {problem}"
        if problem:
            self._health.alarm("work_orders", " ".join(problem.split()))
        else:
            self._health.clear("work_orders")

    async def _take(self, body: bytes) -> None:
        orders, set_aside = await in_background(read_orders, body, self._config)
        if orders != self._orders:
            answer = await self._backend.request("job", {"action": "list", "orders": orders})
            if not answer["ok"]:
                raise InputError(answer["message"])
        self._body, self._orders, self._set_aside = body, orders, set_aside


async def _fetch(http: aiohttp.ClientSession, source: OrderSource) -> bytes:
    request = http.get(source.url, headers=source.headers, ssl=source.tls, allow_redirects=False)
    async with request as answer:
        if answer.status != 200:
            raise InputError(
                f"the server answers {answer.status}; check [work_orders] url and token"
            )
        body = bytearray()
        async for piece in answer.content.iter_any():
            body += piece
            if len(body) > LARGEST_ANSWER:
                raise InputError(
                    f"the answer is over {LARGEST_ANSWER >> 20} MiB; ask for fewer orders"
                )
        return bytes(body)


def read_orders(body: bytes, config: Config) -> tuple[list[dict[str, Any]], list[str]]:
    """The open orders as a `list` request has them, and why any rows were left out."""
    from mowd.intake.logs.jobs_file import read_jobs

    settings, set_aside = config.work_orders, list[str]()
    assert settings is not None
    start = body.removeprefix(b"\xef\xbb\xbf").lstrip()[:1]
    if start in (b"", b"<"):
        raise InputError(
            "the answer is no table, but empty or a page such as a login; check the url"
        )
    with TemporaryDirectory(prefix="mowd-") as folder:
        path = Path(folder, "orders")
        if start not in b"[{":
            path.write_bytes(body)
        elif not _write_records(_records(body), path):
            return [], []
        try:
            jobs = read_jobs(path, config, settings.columns, settings.duration, set_aside)
        except InputError as error:
            raise InputError(str(error).replace(str(path), "the answer")) from None
    found = listed_orders(
        config.model_copy(update={"job": jobs}), ZoneInfo(config.calendar.timezone)
    )
    orders = [
        {"job": order.id, "due": order.due and iso(order.due)}
        | {k: getattr(order, k) for k in _FIELDS}
        for order in sorted(found, key=lambda order: order.id)
    ]
    return orders, set_aside


def _records(body: bytes) -> list[dict[str, Any]]:
    """A list of objects, alone or under one key of an object, such as "data"."""
    try:
        document = json.loads(body)
    except (ValueError, RecursionError):
        raise InputError("the answer begins as JSON, but is not valid") from None
    named = document.items() if isinstance(document, dict) else [("", document)]
    lists = [
        value
        for key, value in named
        if isinstance(value, list) and all(isinstance(row, dict) for row in value)
        if key not in ("errors", "links")
    ]
    if not lists:
        raise InputError("the answer is JSON, but has no list of orders")
    return max(lists, key=len)


def _write_records(records: list[dict[str, Any]], path: Path) -> bool:
    """As CSV. An inner object's fields become columns such as asset.name."""
    rows = []
    for record in records:
        row: dict[str, Any] = {}
        for key, value in record.items():
            inner = value.items() if isinstance(value, dict) else [("", value)]
            row |= {f"{key}.{name}".rstrip("."): cell for name, cell in inner}
        rows.append({k: v for k, v in row.items() if type(v) in (str, int, float, type(None))})
    with path.open("w", newline="", encoding="utf-8", errors="replace") as file:
        writer = csv.DictWriter(file, list(dict.fromkeys(key for row in rows for key in row)))
        writer.writeheader()
        writer.writerows(rows)
    return bool(rows)
