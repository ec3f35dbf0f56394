"""What HTTP clients may ask of the daemon."""

import asyncio
import json
import secrets
import time
from collections.abc import Callable
from typing import Any, TypeVar
from zoneinfo import ZoneInfo

from mowd.common import topics
from mowd.common.times import iso
from mowd.intake.formats.values import BadValue
from mowd.intake.signals.requests import read_request
from mowd.linefile import Config
from mowd.payloads import Response
from mowd.service.journal.sequencer import Journal
from mowd.service.journal.worker import EngineWorker
from mowd.service.monitor import HealthMonitor
from mowd.service.publish.history import HistoryKeeper
from mowd.service.publish.retained import RetainedTopics, withdrawn
from mowd.service.runtime.status import Health

T = TypeVar("T")

MOST_QUESTIONS = 32
"""Questions and requests that may wait for the engine at once."""
MOST_WHAT_IFS = 2
"""What-ifs that may wait at once. Each runs a forecast, and messages wait behind it."""

_TIMEOUT = 20.0


class BusyError(Exception):
    """Tells an HTTP client that the daemon cannot answer now, and why."""


class BoardBackend:
    """Answers HTTP clients from the running daemon: its state, what-ifs and requests."""

    def __init__(
        self,
        config: Config,
        retained_topics: RetainedTopics,
        journal: Journal,
        worker: EngineWorker,
        monitor: HealthMonitor,
        health: Health,
        history: HistoryKeeper,
    ) -> None:
        self.history = history
        self.config, self.monitor, self.health = config, monitor, health
        self.retained, self.listen = retained_topics.retained, retained_topics.listen
        self._journal, self._worker = journal, worker
        self._questions = self._what_ifs = 0
        self._requests: dict[str | None, asyncio.Future[Response]] = {}

    async def state(self) -> dict[str, Any]:
        """The body of GET /api/state."""
        machines = await self._ask(lambda: self._worker.journalled.pipeline.engine.advice())
        shown: dict[str, Any] = machines
        if doubt := self.monitor.doubt():
            shown = {
                name: {kind: withdrawn(kind, payload, doubt) for kind, payload in advice.items()}
                for name, advice in machines.items()
            }
        return {"line": self.config.line.name, "status": self.monitor.status(), "machines": shown}

    async def what_if(self, stops: dict[str, float]) -> dict[str, Any]:
        if doubt := self.monitor.doubt():
            raise BusyError(doubt)
        if self._what_ifs >= MOST_WHAT_IFS:
            raise BusyError("mowd is working out other what-ifs; try again in a moment")
        self._what_ifs += 1
        try:
            return await self._ask(lambda: self._worker.journalled.pipeline.engine.what_if(stops))
        finally:
            self._what_ifs -= 1

    async def request(self, about: topics.Request, body: dict[str, Any]) -> Response:
        now, given = time.time(), body.get("request_id")
        payload = json.dumps(body | {"request_id": given or secrets.token_hex(8)}).encode()
        try:
            zone = ZoneInfo(self.config.input.timezone or self.config.calendar.timezone)
            name = read_request(self.config, about, payload, now, zone).request_id
        except BadValue as error:
            name = given if isinstance(given, str) else None
            return Response(ts=iso(now), request_id=name, ok=False, message=str(error))
        busy = len(self._requests) >= MOST_QUESTIONS or not self._journal.has_room()
        if busy or name in self._requests:
            raise BusyError("mowd is busy, and has not taken the request; try again")
        answer = self._requests[name] = asyncio.Future[Response]()
        self._journal.receive(topics.request(self.config.line.name, about), payload)
        try:
            return await asyncio.wait_for(answer, _TIMEOUT)
        except TimeoutError:
            raise BusyError("mowd has taken the request, but has not yet answered it") from None
        finally:
            del self._requests[name]

    def answered(self, response: Response) -> None:
        if (answer := self._requests.get(response["request_id"])) and not answer.done():
            answer.set_result(response)

    async def _ask(self, question: Callable[[], T]) -> T:
        """Ask on the engine's thread. The question counts as waiting even after a timeout."""
        if self._questions >= MOST_QUESTIONS:
            raise BusyError("mowd has too many questions waiting; try again in a moment")
        self._questions += 1
        answer = asyncio.wrap_future(self._worker.call(question))
        answer.add_done_callback(self._reached)
        try:
            return await asyncio.wait_for(asyncio.shield(answer), _TIMEOUT)
        except TimeoutError:
            raise BusyError("mowd's engine does not answer") from None

    def _reached(self, _: object) -> None:
        self._questions -= 1
