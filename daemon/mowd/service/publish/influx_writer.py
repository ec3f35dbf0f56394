"""Writes points to InfluxDB: 1.x through /write, and 2 and 3 through influxdb-client.

| Answer | What is done |
|---|---|
| 400, 422 | Part may be stored. The batch is halved until the bad points stand alone |
| 413 | The batch is halved |
| 429, 5xx, none | All is kept and tried again, heeding Retry-After |
| 401, 403, 404, others | All is kept and tried again slowly: somebody must fix the set-up |

Writing a point twice stores it once, so trying again is always safe.
"""

import base64
import json
import re
import time
from collections.abc import Mapping
from contextlib import suppress
from email.utils import parsedate_to_datetime
from typing import Any, NamedTuple
from urllib.parse import urlencode

import urllib3

from mowd.linefile.connections import InfluxSettings
from mowd.service.runtime.credentials import secret, tls_context

_TIMEOUT = 20.0
_LONGEST_WAIT = 3600.0
_SLOWLY = 15.0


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
    body: bytes
    headers: Mapping[str, str]


class InfluxWriter:
    """Writes points to InfluxDB over HTTP. It blocks, and belongs to one thread at a time."""

    def __init__(self, settings: InfluxSettings) -> None:
        """Raises InputError if a secret or a certificate cannot be read."""
        self._settings = settings
        self._tls = (
            tls_context(settings, "influxdb") if settings.url[:5].lower() == "https" else None
        )
        self._token = secret(settings, "influxdb", "token")
        self._headers = {"Authorization": f"Token {self._token}"} if self._token else {}
        self._secrets = [self._token]
        if settings.username:
            password = secret(settings, "influxdb", "password") or ""
            login = base64.b64encode(f"{settings.username}:{password}".encode()).decode()
            self._headers = {"Authorization": f"Basic {login}"}
            self._secrets += [password, login]
        self._pool = urllib3.PoolManager(retries=False, timeout=_TIMEOUT, ssl_context=self._tls)
        self._api: Any = None

    def write(self, points: list[str]) -> list[Refusal]:
        """Store the points, and return those that were refused. Raises UnavailableError."""
        body = "\n".join(points).encode(errors="replace")
        try:
            answer = self._post_v2(body) if self._settings.bucket else self._post_v1(body)
        except (urllib3.exceptions.HTTPError, OSError) as error:
            why = self._clean(str(error.__cause__ or error))
            raise UnavailableError(f"{self._name} cannot be reached: {why}") from None
        if 200 <= answer.status < 300:
            return []
        why = self._clean(answer.body.decode(errors="replace"))
        if not _points_are_at_fault(answer):
            raise self._unavailable(answer, why)
        if too_old := re.search(r"beyond retention policy.* dropped=(\d+)", why):
            # The rest are stored. Halving would take two requests for each point of an old log.
            return [Refusal("", why)] * min(int(too_old[1]), len(points))
        if len(points) == 1:
            return [Refusal(points[0], why)]
        half = len(points) // 2
        return self.write(points[:half]) + self.write(points[half:])

    @property
    def _name(self) -> str:
        return f"InfluxDB at {self._settings.url}"

    def _post_v1(self, body: bytes) -> _Answer:
        settings = self._settings
        query = {"db": settings.database, "rp": settings.retention_policy, "precision": "ms"}
        url = f"{settings.url}/write?{urlencode({k: v for k, v in query.items() if v})}"
        answer = self._post(url, body)
        if answer.status == 404 and b"database not found" in answer.body:
            name = (settings.database or "").replace("\\", "\\\\").replace('"', '\\"')
            create = urlencode({"q": f'CREATE DATABASE "{name}"'})
            self._post(f"{settings.url}/query?{create}", b"")
            return self._post(url, body)
        return answer

    def _post(self, url: str, body: bytes) -> _Answer:
        got = self._pool.request("POST", url, body=body, headers=self._headers, redirect=False)
        return _Answer(got.status, got.data, got.headers)

    def _post_v2(self, body: bytes) -> _Answer:
        # The import takes a second or two, which 1.x and the daemon's start are spared.
        from influxdb_client import InfluxDBClient
        from influxdb_client.client.write_api import SYNCHRONOUS
        from influxdb_client.rest import ApiException

        settings = self._settings
        if self._api is None:
            client = InfluxDBClient(
                settings.url,
                self._token or "",
                org=settings.org or "-",
                timeout=int(_TIMEOUT * 1000),
                ssl_context=self._tls,
                ssl_ca_cert=settings.ca_file and str(settings.ca_file),
            )
            self._api = client.write_api(write_options=SYNCHRONOUS)
        try:
            self._api.write(settings.bucket, record=body, write_precision="ms")
        except ApiException as error:
            if not error.status:
                raise OSError(error.reason) from None
            text = error.body or b""
            text = text if isinstance(text, bytes) else text.encode()
            return _Answer(error.status, text, error.headers or {})
        return _Answer(204, b"", {})

    def _unavailable(self, answer: _Answer, why: str) -> UnavailableError:
        said = f"{self._name} answers {answer.status}"
        if answer.status in (408, 429) or answer.status >= 500:
            return UnavailableError(f"{said}: {why}", _retry_after(answer.headers))
        if answer.status in (401, 403):
            fix = "check the token or password, and its right to write"
        elif answer.status == 404 and self._settings.database:
            fix = f'create the database, as with CREATE DATABASE "{self._settings.database}"'
        else:
            fix = "check [influxdb] url, org and bucket; a 1.x server takes database instead"
        return UnavailableError(f"{said}: {why}; {fix}", _SLOWLY, lasting=True)

    def _clean(self, text: str) -> str:
        """A server's words, fit for a log. Some repeat the credentials that they were sent."""
        with suppress(ValueError, AttributeError):
            said = json.loads(text)
            text = str(said.get("error") or said.get("message") or text)
        for value in filter(None, self._secrets):
            text = text.replace(value, "***")
        return " ".join(text.split())[:300]


def _points_are_at_fault(answer: _Answer) -> bool:
    """A 400 also comes from plain HTTP on a TLS port and from a wrong org, which can be fixed."""
    if answer.status != 400:
        return answer.status in (413, 422)
    text = answer.body.lower()
    if any(words in text for words in (b"partial write", b"unable to parse")):
        return True
    return not any(words in text for words in (b"https", b"<html", b"organization", b"orgid"))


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
