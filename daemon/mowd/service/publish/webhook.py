"""Posts alerts to a URL, in order. An alert that has waited too long is dropped.

`running_during_job` has a queue of its own, so that it never waits behind other alerts.
"""

import asyncio
import ssl
import time
from typing import NamedTuple

import aiohttp

from mowd.errors import InputError
from mowd.linefile.connections import WebhookSettings, check_url
from mowd.payloads import Publication
from mowd.service.runtime.credentials import secret, tls_context
from mowd.service.runtime.status import Health

MOST_WAITING = 500
OLDEST = 300.0

_TIMEOUT = aiohttp.ClientTimeout(total=10)
_LONGEST_PAUSE = 30.0


class WebhookTarget(NamedTuple):
    """Where and how alerts are posted, and which kinds of them."""

    url: str
    headers: dict[str, str]
    tls: ssl.SSLContext
    kinds: tuple[str, ...] | None


def target(settings: WebhookSettings) -> WebhookTarget:
    """Raises InputError if the URL, the token or a certificate cannot be read."""
    url = settings.url or secret(settings, "webhook", "url")
    if url is None:
        raise InputError("[webhook] has no URL; add url, url_file or url_env")
    try:
        check_url(url, ("http", "https"))
    except ValueError as error:
        raise InputError(f"the URL of [webhook] {error}") from None
    token = secret(settings, "webhook", "token")
    headers = {"Authorization": f"Bearer {token}"} if token else {}
    return WebhookTarget(url, headers, tls_context(settings, "webhook"), settings.kinds)


class _AlertQueue:
    def __init__(self, health: Health) -> None:
        self._health, self._alerts = health, asyncio.Queue[Publication]()
        self.get = self._alerts.get

    def put(self, alert: Publication) -> None:
        if self._alerts.qsize() >= MOST_WAITING:
            self._alerts.get_nowait()
            self._health.counts["news_dropped"] += 1
        self._alerts.put_nowait(alert)


class Webhook:
    """Queues alerts and posts them to the configured URL, trying again if it fails."""

    def __init__(self, line: str, health: Health) -> None:
        self._line, self._health = line, health
        self._target: WebhookTarget | None = None
        self._urgent, self._others = _AlertQueue(health), _AlertQueue(health)

    def configure(self, settings: WebhookSettings | None) -> None:
        self._target = target(settings) if settings else None
        self._health.clear("webhook")

    def post(self, alert: Publication) -> None:
        to = self._target
        urgent = alert.payload["kind"] == "running_during_job"
        if to and (urgent or to.kinds is None or alert.payload["kind"] in to.kinds):
            (self._urgent if urgent else self._others).put(alert)

    async def run(self) -> None:
        async with aiohttp.ClientSession(timeout=_TIMEOUT, trust_env=False) as http:
            await asyncio.gather(self._send(http, self._urgent), self._send(http, self._others))

    async def _send(self, http: aiohttp.ClientSession, queue: _AlertQueue) -> None:
        while True:
            if not await self._deliver(http, await queue.get()):
                self._health.counts["news_dropped"] += 1

    async def _deliver(self, http: aiohttp.ClientSession, alert: Publication) -> bool:
        # Chat services show `text`.
        body = {"line": self._line, **alert.payload}
        body["text"] = f"{self._line}: {body['message']}"
        pause = 0.5
        while (to := self._target) and time.time() - alert.ts < OLDEST:
            try:
                async with http.post(
                    to.url, json=body, headers=to.headers, ssl=to.tls, allow_redirects=False
                ) as answer:
                    if answer.status < 300:
                        self._health.clear("webhook")
                        return True
                    self._health.alarm("webhook", f"The webhook answers {answer.status}")
                    if answer.status < 500 and answer.status not in (408, 429):
                        return False
            except (aiohttp.ClientError, TimeoutError, ValueError) as error:
                # The error's own words may hold the URL, which may be a secret.
                problem = f"The webhook cannot be reached ({type(error).__name__})"
                self._health.alarm("webhook", problem)
            await asyncio.sleep(pause)
            pause = min(2 * pause, _LONGEST_PAUSE)
        return False
