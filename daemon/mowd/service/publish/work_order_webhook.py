"""Posts each change to a job to a maintenance system, signed as Standard Webhooks says.

The entries are read from the history's file, and the place reached is kept there. So they go in
order and at least once, however long the system, or mowd, is away.
"""

import asyncio
import base64
import binascii
import hashlib
import hmac
import json
import ssl
import time
from contextlib import suppress
from typing import NamedTuple

import aiohttp

from mowd.errors import InputError
from mowd.linefile import Config
from mowd.payloads import HistoryEntry
from mowd.service.publish.history import HistoryKeeper, HistoryUnavailable
from mowd.service.runtime.credentials import secret, tls_context
from mowd.service.runtime.status import Health

_PLACE = "work_orders.posted"
_TIMEOUT = aiohttp.ClientTimeout(total=15)
_LONGEST_PAUSE = 60.0
_SHORTEST_KEY = 16
_ABOUT_THE_BODY = (400, 409, 413, 422)
"""Answers that no further try can change. Any other may be fixed at the server."""


class SignedTarget(NamedTuple):
    """Where changes are posted, and the key that signs them."""

    url: str
    key: bytes
    tls: ssl.SSLContext


def signed_target(config: Config) -> SignedTarget | None:
    """Raises InputError if the key or a certificate cannot be read."""
    settings = config.work_orders
    if settings is None or settings.post_url is None:
        return None
    fix = "make one with: echo whsec_$(openssl rand -base64 32)"
    if (text := secret(settings, "work_orders", "secret")) is None:
        raise InputError(f"[work_orders] has a post_url, but no secret_file or secret_env; {fix}")
    key = text.encode()
    if text.startswith("whsec_"):
        try:
            key = base64.b64decode(text.removeprefix("whsec_") + "==")
        except (binascii.Error, ValueError):
            raise InputError(f"the secret of [work_orders] is not base64; {fix}") from None
    if len(key) < _SHORTEST_KEY:
        raise InputError(f"the secret of [work_orders] has under {_SHORTEST_KEY} bytes; {fix}")
    return SignedTarget(settings.post_url, key, tls_context(settings, "work_orders"))


def signature(key: bytes, name: str, ts: int, body: bytes) -> str:
    digest = hmac.digest(key, f"{name}.{ts}.".encode() + body, "sha256")
    return f"v1,{base64.b64encode(digest).decode()}"


class WorkOrderWebhook:
    """Follows the history, and posts each entry that is about a job."""

    def __init__(self, line: str, history: HistoryKeeper, health: Health) -> None:
        self._line, self._history, self._health = line, history, health
        self._target: SignedTarget | None = None

    def configure(self, config: Config) -> None:
        self._target = signed_target(config)
        self._health.clear("work_orders_post")
        self._history.grown.set()

    async def run(self) -> None:
        history = self._history
        async with aiohttp.ClientSession(timeout=_TIMEOUT, trust_env=False) as http:
            while await history.grown.wait():
                history.grown.clear()
                with suppress(HistoryUnavailable):  # It has its own alarm.
                    await self._post_all(http)

    async def _post_all(self, http: aiohttp.ClientSession) -> None:
        use, file, pause = self._history.use, self._history.file, 0.5
        if self._target is None:
            return
        if (place := await use(file.noted, _PLACE)) is None:
            await use(file.note, _PLACE, place := await use(file.end))
        while (to := self._target) and (found := await use(file.next_about_a_job, place)):
            if await self._post(http, to, found[1]):
                place, pause = found[0], 0.5
                await use(file.note, _PLACE, place)
            else:
                await asyncio.sleep(pause)
                pause = min(2 * pause, _LONGEST_PAUSE)

    async def _post(
        self, http: aiohttp.ClientSession, to: SignedTarget, entry: HistoryEntry
    ) -> bool:
        """Gives whether the entry is dealt with."""
        report = entry["work_order"]
        assert report is not None
        data = {"line": self._line, "action": entry["action"], **report}
        kind = f"work_order.{report['status']}"
        body = json.dumps({"type": kind, "timestamp": entry["ts"], "data": data}).encode()
        identity = f"{self._line}/{entry['ts']}/{entry['number']}"
        name, now = f"msg_{hashlib.sha256(identity.encode()).hexdigest()[:24]}", int(time.time())
        headers = {
            "Content-Type": "application/json",
            "webhook-id": name,
            "webhook-timestamp": str(now),
            "webhook-signature": signature(to.key, name, now, body),
        }
        try:
            async with http.post(
                to.url, data=body, headers=headers, ssl=to.tls, allow_redirects=False
            ) as answer:
                status = answer.status
        except (aiohttp.ClientError, TimeoutError, ValueError) as error:
            why = f"cannot be reached ({type(error).__name__}); the changes wait"
        else:
            if status < 300:
                self._health.clear("work_orders_post")
                return True
            why = f"answers {status}; the changes wait"
            if status in _ABOUT_THE_BODY:
                why = f'refused the change to "{report["id"]}" with {status}; the export has it'
                self._health.alarm("work_orders_post", f"[work_orders] post_url {why}")
                self._health.counts["news_dropped"] += 1
                return True
        self._health.alarm("work_orders_post", f"[work_orders] post_url {why}")
        return False
