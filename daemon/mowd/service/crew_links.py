"""The daemon's links to people and to their maintenance system, as one part."""

import asyncio
from contextlib import suppress

from mowd.linefile import Config
from mowd.payloads import Publication
from mowd.service.http.backend import BoardBackend
from mowd.service.http.order_poller import OrderPoller, order_source
from mowd.service.publish.history import HistoryUnavailable
from mowd.service.publish.notify import Channel, Notifier
from mowd.service.publish.retained import RetainedTopics
from mowd.service.publish.work_order_webhook import WorkOrderWebhook, signed_target


def check(config: Config) -> None:
    """Raises InputError if a URL, a secret or a certificate cannot be used."""
    for table in config.notify:
        Channel(table)
    order_source(config)
    signed_target(config)


class CrewLinks:
    """Keeps the history, sends messages, fetches work orders and posts them back."""

    def __init__(self, backend: BoardBackend, topics: RetainedTopics) -> None:
        self._history, health = backend.history, backend.health
        self._notifier = Notifier(topics, self._history, health)
        webhook = WorkOrderWebhook(backend.config.line.name, self._history, health)
        self._parts = self._notifier, webhook, OrderPoller(backend)

    def configure(self, config: Config) -> None:
        for part in self._parts:
            part.configure(config)

    def post(self, publication: Publication) -> None:
        if publication.kind == "history":
            self._history.post([publication.payload])
        self._notifier.post(publication)

    async def run(self) -> None:
        async with asyncio.TaskGroup() as tasks:
            for part in (self._history, *self._parts):
                tasks.create_task(part.run())

    async def flush(self, timeout: float) -> None:
        with suppress(HistoryUnavailable, TimeoutError):
            await asyncio.wait_for(self._history.flush(), timeout)
