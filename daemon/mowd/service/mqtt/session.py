"""The daemon's session with the broker: kept up across connections, for messages in and out.

The journal gets a mark when the link is lost, and another when all that the broker had queued has
come. MQTT has no sign for the end of a queue. So mowd listens for its own status, which comes back
behind the queue. Where the access list keeps that from it, a pause in the messages must do.
"""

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
from mowd.intake.decoder import Decoder
from mowd.linefile import Config
from mowd.service.journal.sequencer import Journal
from mowd.service.journal.store_writer import StoreWriter
from mowd.service.mqtt import broker, retained_values
from mowd.service.mqtt.connection import BrokerConnection
from mowd.service.runtime.status import Health, Status
from mowd.service.runtime.tasks import first_to_end

log = logging.getLogger(__name__)

MOST_UNSENT = 20_000
"""A longer queue is cut to the latest of each retained topic and the newest other messages."""
MOST_UNRETAINED = 1000

_MOST_UNCONFIRMED = 200
_DRAIN_TIMEOUT = 3.0
_STABLE = 30.0
_LAST_REPEAT = 0.5
_LONGEST_BACKLOG = 600.0
"""Seconds to wait for the answer to a subscription, which can come behind the broker's queue."""
_LOOK_EVERY = 0.05
_QUIET_LOOKS, _MOST_LOOKS = 40, 2400
"""Without the status, the queue counts as empty after a pause of 2 s, or after 2 minutes."""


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
        self.caught_up_at: int | None = None
        """The journal entry that ends the broker's queue, once that has come."""
        self._journal = journal
        self._store_writer = store_writer
        self._health = health
        self._changed = changed
        self._connection: BrokerConnection | None = None
        self._unsent: deque[_QueuedMessage] = deque()
        self._wanted: object = None
        self._own_statuses: set[bytes] = set()
        self._echoed = asyncio.Event()
        self._unheard: dict[str, None] = {}
        """The topics whose retained values the broker may not have given."""
        self._missed = False
        self._too_large: dict[str, None] = {}
        self._largest_taken = self._hangups = 0
        self._reconnect = asyncio.Event()
        self._closing = False
        self._first_packet = True
        self._renumbered: list[tuple[str, bytes, int]] | None = None
        """Repeats under new packet ids. They wait, unacknowledged, until the last has come."""
        journal.acknowledger = lambda: (
            self._connection.acknowledger()
            if self._connection and self._renumbered is None
            else lambda: None
        )

    def configure(self, config: Config) -> None:
        """Connect anew if the broker or what is read has changed, to get the retained values."""
        decoder = Decoder(config)
        self._config: Config = config
        self._filters, self._value_topics = decoder.subscriptions(), decoder.value_topics()
        assets = {*config.machine_index, *config.buffer_index}
        wanted = config.mqtt, self._filters, assets, config.signal, config.input.names
        if self._wanted not in (None, wanted):
            self._reconnect.set()
        self._wanted = wanted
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
            self._began = began = time.monotonic()
            try:
                await self._connect_and_serve()
                continue
            except InputError as error:
                self._health.alarm("broker", f"The broker cannot be used: {error}")
            except (aiomqtt.MqttError, OSError) as error:
                problem = self._hangs_up() or broker.explain(self._config.mqtt, error)
                self._health.alarm("broker", problem)
            finally:
                self._lose_link()
                self._connection = None
                self._set_online(False)
            brief = time.monotonic() - began < broker.LONGEST_PAUSE
            pause = min(2 * pause, broker.LONGEST_PAUSE) if brief else 0.1
            with suppress(TimeoutError):
                await asyncio.wait_for(self._reconnect.wait(), pause)

    async def _connect_and_serve(self) -> None:
        settings, instance = self._config.mqtt, self._store_writer.meta["id"]
        self._name = name = settings.client_id or f"mowd-{self._config.line.name}-{instance}"
        self._unheard = dict.fromkeys(t for t in self._value_topics if t not in self._filters)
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
            await broker.unsubscribe(connection, former)
        self._store_writer.note("filters", filters)
        if refused := await broker.subscribe(connection, filters):
            problem = f"The broker does not let mowd read {', '.join(refused[:5])}"
            self._health.alarm("subscription", f"{problem}; fix its access list")
        else:
            self._health.clear("subscription")
        await broker.subscribe(connection, [self._status])
        log.info("Subscribed at %s", self._config.mqtt.url)
        self._health.counts["connections"] += 1
        if self._hangups < 2:
            self._health.clear("broker")
        self._own_statuses.clear()
        self._echoed.clear()
        self._too_large.clear()
        self._set_online(True)
        await first_to_end(
            asyncio.create_task(self._catch_up(connection)),
            asyncio.create_task(self._reconnect.wait()),
        )
        deadline = time.monotonic() + _DRAIN_TIMEOUT
        while (self._unsent or connection.unconfirmed) and time.monotonic() < deadline:
            await asyncio.sleep(0.01)

    async def _catch_up(self, connection: BrokerConnection) -> None:
        """Wait for the end of the broker's queue, fetch what is retained, and then for ever."""
        journal, quiet, looks, seen = self._journal, 0, 0, 0
        while not self._echoed.is_set() and quiet < _QUIET_LOOKS and looks < _MOST_LOOKS:
            with suppress(TimeoutError):
                await asyncio.wait_for(self._echoed.wait(), _LOOK_EVERY)
            received = self._health.counts["received"]
            idle = received == seen and journal.applied == journal.seq
            quiet = quiet + idle if received == seen else 0
            looks, seen = looks + journal.has_room(), received
        self._end_queue()
        # At QoS 1, the statuses would use up the packet ids by which repeats are known.
        await broker.subscribe(connection, [self._status], qos=0)
        if self._unheard:
            fetching = retained_values.fetch(self._config.mqtt, f"{self._name}-r", [*self._unheard])
            found = await asyncio.shield(fetching)  # Connecting cannot be cut short.
            for topic in (topic for topic in self._unheard if topic in found):
                journal.receive(topic, found[topic], retained=True)
        await asyncio.Future[None]()

    def _end_queue(self) -> None:
        if self.caught_up_at is None and not self._closing:
            self._journal.mark({"kind": "link", "up": True, "missed": self._missed})
            self.caught_up_at, self._missed = self._journal.seq, False
            self._echoed.set()

    def _lose_link(self) -> None:
        if self._connection and self.caught_up_at is not None and not self._closing:
            silent = time.monotonic() - self._connection.heard_at
            since = round(self._journal.stamp() / 1000 - silent, 3)
            self._journal.mark({"kind": "link", "up": False, "since": since})
        self.caught_up_at = self._renumbered = None

    def _hangs_up(self) -> str | None:
        """The problem, if connections keep ending on a packet larger than any that was taken."""
        unconfirmed = self._connection.unconfirmed.values() if self._connection else ()
        size, topic = max(unconfirmed, default=(0, ""))
        self._hangups = self._hangups + 1 if size > self._largest_taken else 0
        if self._hangups < 2:
            return None
        return (
            f"The broker at {self._config.mqtt.url} hangs up when mowd publishes. The largest "
            f"packet sent had {size} bytes, on {topic}; raise the broker's limit on the packet "
            "size, or check that its access list lets mowd write there"
        )

    def connected(self, session_present: bool) -> None:
        if not session_present and self._health.counts["connections"]:
            self._missed = True
        self._journal.connected(session_present)
        self._first_packet = True

    def received(self, topic: str, message: MQTTMessage) -> None:
        self._journal.wake.set()
        payload = bytes(message.payload)
        if message.qos and self._first_packet:
            self._first_packet = False
            if message.dup and message.mid == 1:
                self._renumbered = []
                loop = asyncio.get_running_loop()
                loop.call_later(_LAST_REPEAT, self._take_repeats, self._renumbered)
        if message.qos and not message.dup:
            self._take_repeats(self._renumbered)
        if not topic.startswith(self._own) or topic in self._requests:
            packet = message.mid if message.qos else None
            if packet and self._renumbered is not None and not message.retain:
                self._renumbered.append((topic, payload, packet))
            else:
                self._journal.receive(topic, payload, message.retain, packet, message.dup)
            if topic in self._unheard:
                # One that is retained came through a wildcard, so the others will too.
                self._unheard = {} if message.retain else self._unheard
                self._unheard.pop(topic, None)
        elif topic == self._status and not message.retain:
            if payload in self._own_statuses and self.online:
                self._end_queue()
            self._check_for_clash(payload)

    def _take_repeats(self, repeats: list[tuple[str, bytes, int]] | None) -> None:
        if repeats is not None and repeats is self._renumbered:
            self._renumbered = None
            self._journal.receive_renumbered(repeats)
            self._journal.wake.set()

    def published(self, size: int, refused: bool) -> None:
        self._largest_taken = max(self._largest_taken, size)
        if self._hangups and time.monotonic() - self._began > _STABLE:
            self._hangups = 0
            self._health.clear("broker")
        if refused:
            problem = f"The broker does not let mowd write to {self._own}#; fix its access list"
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
        while connection and self._unsent and len(connection.unconfirmed) < _MOST_UNCONFIRMED:
            topic, payload, retain, qos = self._unsent.popleft()
            room = connection.largest_packet - connection.packet_size(topic, payload)
            if topic == self._status:
                payload, room = (payload, room) if room >= 0 else _shortened(payload, room)
                if self.caught_up_at is None:
                    self._own_statuses.add(payload)
            if room < 0:
                self._leave_out(topic, connection.largest_packet, retain=retain)
                continue
            with suppress(ValueError):  # a topic from a payload that MQTT does not allow
                connection.send(topic, payload, retain=retain, qos=qos)

    def _leave_out(self, topic: str, limit: float, *, retain: bool) -> None:
        self._health.counts["news_dropped"] += not retain
        self._too_large[topic] = None
        names = list(self._too_large)
        more = f" and {len(names) - 5} more" if len(names) > 5 else ""
        problem = f"The broker's limit of {limit} bytes leaves out {', '.join(names[:5])}{more}"
        lasting = max(60, 3 * self._config.line.tick)
        self._health.alarm("publish", f"{problem}; raise its packet size", lasting=lasting)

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


def _shortened(payload: bytes, room: float) -> tuple[bytes, float]:
    """A status that is `-room` bytes too large, with its problems cut to fit, and the room left."""
    status = json.loads(payload)
    problems, limit = status["problems"], len(payload) + room
    while problems and len(payload) > limit:
        problems[-1:] = [problems[-1][:-8]] if len(problems) == 1 and problems[0] else []
        payload = json.dumps(status, separators=(",", ":")).encode()
    return payload, limit - len(payload)
