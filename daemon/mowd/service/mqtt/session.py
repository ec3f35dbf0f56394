"""The daemon's session with the broker: kept up across connections, for messages in and out."""

import asyncio
import json
import logging
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import aiomqtt
from paho.mqtt.client import MQTTMessage

from mowd.common import topics
from mowd.common.times import iso
from mowd.errors import InputError
from mowd.linefile import Config
from mowd.service.journal.sequencer import Journal
from mowd.service.journal.store_writer import StoreWriter
from mowd.service.mqtt import broker
from mowd.service.mqtt.connection import BrokerConnection
from mowd.service.runtime.status import Health, Status
from mowd.service.runtime.tasks import first_to_end

log = logging.getLogger(__name__)

MOST_UNSENT = 20_000
"""A longer queue is cut to the latest of each retained topic and the newest other messages."""
MOST_UNRETAINED = 1000

_MOST_UNCONFIRMED = 200
_DRAIN_TIMEOUT = 3.0
_LONGEST_BACKLOG = 600.0
"""Seconds to wait for the answer to a subscription, which can come behind the broker's queue."""


class _QueuedMessage(NamedTuple):
    topic: str
    payload: bytes
    retain: bool
    qos: int = 1


class BrokerSession:
    """Keeps the daemon connected, passes messages to the journal, and queues publications."""

    def __init__(
        self,
        journal: Journal,
        store_writer: StoreWriter,
        health: Health,
        changed: Callable[[], None],
    ) -> None:
        """`changed` is called when `online` has changed."""
        self.online = False
        self._journal = journal
        self._store_writer = store_writer
        self._health = health
        self._changed = changed
        self._connection: BrokerConnection | None = None
        self._unsent: deque[_QueuedMessage] = deque()
        self._filters: list[str] = []
        self._reconnect = asyncio.Event()
        self._closing = False
        journal.acknowledger = lambda: (
            self._connection.acknowledger() if self._connection else lambda: None
        )

    def configure(self, config: Config, filters: list[str]) -> None:
        """Connect anew if these differ from the ones in use."""
        if self._filters and (config.mqtt, filters) != (self._config.mqtt, self._filters):
            self._reconnect.set()
        self._config: Config = config
        self._filters = filters
        self._status = topics.output(config.line.name, "status")
        self._own = self._status.removesuffix("status")
        self._requests = {topics.request(config.line.name, about) for about in ("job", "estimate")}

    def publish(self, topic: str, payload: bytes, *, retain: bool, qos: int = 1) -> None:
        """Send, or queue. Retained topics are not queued while offline: the caller has them."""
        if self.online or not retain:
            self._unsent.append(_QueuedMessage(topic, payload, retain, qos))
            if len(self._unsent) > (MOST_UNSENT if self.online else MOST_UNRETAINED):
                self._shorten_queue()
            self._send()

    def close(self) -> None:
        """Have `run` send what is queued, disconnect and return."""
        self._closing = True
        self._reconnect.set()

    async def run(self) -> None:
        pause = 0.1
        while not self._closing:
            self._reconnect.clear()
            began = time.monotonic()
            try:
                await self._connect_and_serve()
                continue
            except InputError as error:
                self._health.alarm("broker", f"The broker cannot be used: {error}")
            except (aiomqtt.MqttError, OSError) as error:
                self._health.alarm("broker", broker.explain(self._config.mqtt, error))
            finally:
                self._connection = None
                self._set_online(False)
            brief = time.monotonic() - began < broker.LONGEST_PAUSE
            pause = min(2 * pause, broker.LONGEST_PAUSE) if brief else 0.1
            with suppress(TimeoutError):
                await asyncio.wait_for(self._reconnect.wait(), pause)

    async def _connect_and_serve(self) -> None:
        settings, instance = self._config.mqtt, self._store_writer.meta["id"]
        name = settings.client_id or f"mowd-{self._config.line.name}-{instance}"
        gone = Status(
            ts=iso(time.time()),
            online=False,
            instance=instance,
            problems=["mowd has lost the broker, or has ended without a word"],
        )
        will = aiomqtt.Will(self._status, json.dumps(gone), qos=1, retain=True)
        self._connection = connection = BrokerConnection(
            self, will=will, **broker.client_options(settings, name)
        )
        async with connection:
            await first_to_end(
                asyncio.create_task(connection.lost()), asyncio.create_task(self._serve(connection))
            )

    async def _serve(self, connection: BrokerConnection) -> None:
        filters = self._filters
        connection.timeout = _LONGEST_BACKLOG
        if former := [f for f in self._store_writer.meta.get("filters", []) if f not in filters]:
            await connection.unsubscribe(former)
        self._store_writer.note("filters", filters)
        if refused := await broker.subscribe(connection, filters):
            problem = f"The broker does not let mowd read {', '.join(refused[:5])}"
            self._health.alarm("subscription", f"{problem}; mend its access list")
        else:
            self._health.clear("subscription")
        await broker.subscribe(connection, [self._status], qos=0)
        log.info("Subscribed at %s", self._config.mqtt.url)
        self._health.counts["connections"] += 1
        self._health.clear("broker")
        self._set_online(True)
        await self._reconnect.wait()
        deadline = time.monotonic() + _DRAIN_TIMEOUT
        while (self._unsent or connection.unconfirmed) and time.monotonic() < deadline:
            await asyncio.sleep(0.01)

    def connected(self, session_present: bool) -> None:
        if not session_present and self._health.counts["connections"]:
            log.warning("The broker has lost mowd's session, and any messages queued in it")
        self._journal.connected(session_present)

    def received(self, topic: str, message: MQTTMessage) -> None:
        self._journal.wake.set()
        payload = bytes(message.payload)
        if not topic.startswith(self._own) or topic in self._requests:
            packet = message.mid if message.qos else None
            self._journal.receive(topic, payload, message.retain, packet, message.dup)
        elif topic == self._status and not message.retain:
            self._check_for_clash(payload)

    def published(self, refused: bool) -> None:
        if refused:
            problem = f"The broker does not let mowd write to {self._own}#; mend its access list"
            self._health.alarm("publish", problem, lasting=60)
        if self._unsent:
            asyncio.get_running_loop().call_soon(self._send)

    def has_room(self) -> bool:
        return self._closing or self._journal.has_room()

    def _check_for_clash(self, payload: bytes) -> None:
        with suppress(ValueError, KeyError, TypeError, RecursionError):
            status = json.loads(payload)
            if status["online"] and status["instance"] != self._store_writer.meta["id"]:
                problem = f"Another mowd publishes on {self._own}#; stop one, or rename its line"
                self._health.alarm("clash", problem, lasting=35)

    def _send(self) -> None:
        connection = self._connection if self.online else None
        while connection and self._unsent and connection.unconfirmed < _MOST_UNCONFIRMED:
            topic, payload, retain, qos = self._unsent.popleft()
            with suppress(ValueError):  # a topic from a payload that MQTT does not allow
                connection.send(topic, payload, retain=retain, qos=qos)

    def _shorten_queue(self) -> None:
        latest = {queued.topic: queued for queued in self._unsent if queued.retain and self.online}
        unretained = [queued for queued in self._unsent if not queued.retain]
        kept = unretained[-MOST_UNRETAINED * 9 // 10 :]
        self._health.counts["news_dropped"] += len(unretained) - len(kept)
        self._unsent = deque([*kept, *latest.values()])

    def _set_online(self, online: bool) -> None:
        if online != self.online:
            self.online = online
            self._unsent = deque(queued for queued in self._unsent if not queued.retain)
            self._changed()
            self._send()
