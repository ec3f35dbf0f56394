"""Writes points to InfluxDB: 1.x through /write, and 2 and 3 through /api/v2/write.

| Answer | What is done |
|---|---|
| 204 | The points are stored. Nothing else is a receipt |
| 400, 422 that blames lines | The batch is halved until the bad ones stand alone |
| 413 | The batch is halved |
| 408, 429, 5xx, none in time | All is kept and tried again, heeding Retry-After |
| Any other | All is kept and tried again slowly: somebody must fix the set-up |

Writing a point twice stores it once, so trying again is always safe.
"""

import asyncio
import base64
import json
import re
import time
from collections.abc import Mapping
from contextlib import suppress
from email.utils import parsedate_to_datetime
from typing import NamedTuple

import aiohttp

from mowd.linefile.connections import InfluxSettings
from mowd.service.runtime.credentials import secret, tls_context

DEADLINE = 20.0
"""Seconds for a whole request, from connecting to the last byte of the answer."""
LARGEST_ANSWER = 64 * 1024

_LONGEST_WAIT = 3600.0
_SLOWLY = 15.0
_ORDINARY_POINT = 4096
"""Bytes. A server that takes no request of this size is set up wrongly."""
_BLAMES_LINES = re.compile(
    r"partial write|unable to parse|failed to parse|parsing failed|line protocol"
    r"|type conflict|schema conflict|invalid column type|(beyond|outside) (the )?retention",
    re.IGNORECASE,
)
_TOO_OLD = re.compile(r"(?:beyond|outside) retention policy.* dropped=(\d{1,9})")


class Refusal(NamedTuple):
    """A point that InfluxDB refused, and the reason that it gave."""

    point: str
    why: str


class UnavailableError(Exception):
    """Reports that InfluxDB cannot take points now. The points themselves are not at fault."""

    def __init__(self, message: str, wait: float | None = None, lasting: bool = False) -> None:
        super().__init__(message)
        self.wait = wait
        """The seconds to wait, where the answer implies any."""
        self.lasting = lasting
        """Whether somebody must fix it."""


class _Answer(NamedTuple):
    status: int
    text: str
    headers: Mapping[str, str]


class InfluxWriter:
    """Writes points to InfluxDB over HTTP. It blocks, so call it off the event loop."""

    def __init__(self, settings: InfluxSettings) -> None:
        """Raises InputError if a secret or a certificate cannot be read."""
        self._settings = settings
        secure = settings.url[:5].lower() == "https"
        self._tls = tls_context(settings, "influxdb") if secure else None
        token = secret(settings, "influxdb", "token")
        self._headers = {"Content-Type": "text/plain; charset=utf-8"}
        self._secrets = [token]
        if token:
            self._headers["Authorization"] = f"Token {token}"
        if settings.username:
            password = secret(settings, "influxdb", "password") or ""
            login = base64.b64encode(f"{settings.username}:{password}".encode()).decode()
            self._headers["Authorization"] = f"Basic {login}"
            self._secrets += [password, login]

    def write(self, points: list[str]) -> list[Refusal]:
        """Store the points, and return those that were refused. Raises UnavailableError."""

        async def in_a_session() -> list[Refusal]:
            async with aiohttp.ClientSession(
                headers=self._headers, timeout=aiohttp.ClientTimeout(total=DEADLINE)
            ) as http:
                return await self._write(http, points)

        try:
            return asyncio.run(in_a_session())
        except TimeoutError:
            problem = f"{self._name} has not finished its answer within {DEADLINE:g} s"
            raise UnavailableError(problem) from None
        except (aiohttp.ClientError, OSError, ValueError) as error:
            why = self._clean(str(error) or type(error).__name__)
            raise UnavailableError(f"{self._name} cannot be reached: {why}") from None

    @property
    def _name(self) -> str:
        return f"InfluxDB at {self._settings.url}"

    async def _write(self, http: aiohttp.ClientSession, points: list[str]) -> list[Refusal]:
        body = "\n".join(points).encode(errors="replace")
        answer = await self._send(http, body)
        if answer.status == 204:
            return []
        if not _blames_points(answer, points):
            raise self._unavailable(answer)
        why = self._clean(answer.text)
        if too_old := _TOO_OLD.search(answer.text):
            # The rest are stored. Halving would take two requests for each point of an old log.
            return [Refusal("", why)] * min(int(too_old[1]), len(points))
        if len(points) == 1:
            return [Refusal(points[0], why)]
        half = len(points) // 2
        return await self._write(http, points[:half]) + await self._write(http, points[half:])

    async def _send(self, http: aiohttp.ClientSession, body: bytes) -> _Answer:
        settings = self._settings
        if settings.bucket:
            query = {"org": settings.org or "-", "bucket": settings.bucket, "precision": "ms"}
            return await self._post(http, "/api/v2/write", query, body)
        name = settings.database or ""
        query = {"db": name, "rp": settings.retention_policy or "", "precision": "ms"}
        answer = await self._post(http, "/write", query, body)
        if answer.status == 404 and "database not found" in answer.text:
            name = name.replace("\\", "\\\\").replace('"', '\\"')
            await self._post(http, "/query", {"q": f'CREATE DATABASE "{name}"'}, b"")
            return await self._post(http, "/write", query, body)
        return answer

    async def _post(
        self, http: aiohttp.ClientSession, path: str, query: dict[str, str], body: bytes
    ) -> _Answer:
        async with http.post(
            self._settings.url + path,
            params={key: value for key, value in query.items() if value},
            data=body,
            ssl=self._tls or True,
            allow_redirects=False,
        ) as got:
            text = b""
            while chunk := await got.content.read(LARGEST_ANSWER - len(text)):
                text += chunk
            return _Answer(got.status, text.decode(errors="replace"), got.headers)

    def _unavailable(self, answer: _Answer) -> UnavailableError:
        said = f"{self._name} answers {answer.status}: {self._clean(answer.text)}"
        if answer.status in (408, 429) or answer.status >= 500:
            return UnavailableError(said, _retry_after(answer.headers))
        if answer.status < 400:
            said = f"Something else than {said}"
            fix = "that is no receipt, so check [influxdb] url, and any proxy or login before it"
        elif answer.status in (401, 403):
            fix = "check the token or password, and its right to write"
        elif answer.status == 413:
            fix = "raise its limit on the size of a request, or that of a proxy before it"
        elif answer.status == 404 and self._settings.database:
            fix = f'create the database, as with CREATE DATABASE "{self._settings.database}"'
        elif answer.status == 404:
            fix = "check [influxdb] url, org and bucket; a 1.x server takes database instead"
        else:
            fix = "the points are not at fault, so check the server and [influxdb]"
        return UnavailableError(f"{said}; {fix}", _SLOWLY, lasting=True)

    def _clean(self, text: str) -> str:
        """A server's words, fit for a log. Some repeat the credentials that they were sent."""
        with suppress(ValueError, AttributeError, RecursionError):
            said = json.loads(text)
            text = str(said.get("error") or said.get("message") or text)
        for value in filter(None, self._secrets):
            text = text.replace(value, "***")
        return " ".join(text.split())[:300]


def _blames_points(answer: _Answer, points: list[str]) -> bool:
    if answer.status == 413:
        return len(points) > 1 or len(points[0]) > _ORDINARY_POINT
    return answer.status in (400, 422) and bool(_BLAMES_LINES.search(answer.text))


def _retry_after(headers: Mapping[str, str]) -> float | None:
    value = headers.get("Retry-After", "")
    try:
        wait = (
            int(value)
            if value.isdigit()
            else parsedate_to_datetime(value).timestamp() - time.time()
        )
    except ValueError:
        return None
    return min(max(wait, 0.0), _LONGEST_WAIT)
