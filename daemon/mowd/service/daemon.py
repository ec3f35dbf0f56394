"""Builds the daemon of one line from its parts, and starts, reloads and stops it.

    event loop       broker -> BrokerSession -> Journal
                                                   |
    store thread                              StoreWriter (commit) -> event loop: acknowledge
                                                   |
    engine thread                             EngineWorker
                                                   |
    event loop       broker <- BrokerSession <- RetainedTopics -> Webhook, CrewLinks, BoardBackend

Points and snapshots go from EngineWorker to StoreWriter, and Outbox sends the stored points to
InfluxDB. HealthMonitor publishes the status, and withdraws the advice when it cannot be trusted.
"""

import asyncio
import logging
import threading
from collections.abc import Callable
from contextlib import AsyncExitStack, suppress
from functools import partial
from pathlib import Path
from typing import TypeVar

from mowd.common import topics
from mowd.engine import warm_up
from mowd.errors import InputError
from mowd.influx.points import status_points
from mowd.journalled_pipeline import digest, line_mark
from mowd.linefile import Config
from mowd.payloads import Publication
from mowd.service import crew_links
from mowd.service.http import server
from mowd.service.http.backend import BoardBackend
from mowd.service.journal.recovery import recover
from mowd.service.journal.sequencer import REMEMBERED, Journal
from mowd.service.journal.solver import PolicySolver
from mowd.service.journal.store_writer import StoreWriter
from mowd.service.journal.worker import EngineWorker, WorkerOutput
from mowd.service.monitor import HealthMonitor
from mowd.service.mqtt import broker
from mowd.service.mqtt.session import BrokerSession
from mowd.service.publish import webhook
from mowd.service.publish.history import HistoryKeeper
from mowd.service.publish.influx_writer import InfluxWriter
from mowd.service.publish.outbox import Outbox
from mowd.service.publish.retained import RetainedTopics, withhold
from mowd.service.runtime.clock import DaemonClock
from mowd.service.runtime.status import Health
from mowd.service.runtime.systemd import notify
from mowd.service.runtime.threads import in_background
from mowd.store.database import Store

log = logging.getLogger(__name__)

T = TypeVar("T")

_TIMEOUT = 5.0
"""Seconds that each stage of a stop may take. What is left is in the store for the next start."""
_SENDING = 0.01
"""Seconds that the engine waits, at most, for new windows to be sent."""
_MACHINE_TOPICS = ("passive", "active", "failure", "action")


async def serve(
    config: Config, state_dir: Path, add_routes: server.AddRoutes, ready: Callable[["Daemon"], None]
) -> None:
    """Run the daemon until this is cancelled, which stops it cleanly.

    `ready` is called once the state is restored and HTTP is served, whether or not the broker is
    there. Raises InputError if the state directory, the HTTP address or a secret cannot be used.
    """
    _check_secrets(config)
    async with AsyncExitStack() as stack:
        store = Store(state_dir, config.line.name)
        stack.callback(store.close)
        sock = server.bind(config.http)
        if sock:
            stack.enter_context(sock)
        access = server.Access(config.http, state_dir)
        await _warm_up(config)
        health, outputs = Health(store.meta.get("counts")), list[WorkerOutput]()
        solver = PolicySolver(health)
        worker = await in_background(recover, store, config, solver.policy, outputs.append)
        daemon = Daemon(config, store, worker, solver, health, access)
        stack.callback(daemon.store_writer.close)
        stack.callback(worker.stop)
        for output in outputs:
            daemon.take(output)
        outputs.clear()
        if sock:
            await stack.enter_async_context(
                server.serving(sock, daemon.backend, access, add_routes)
            )
            daemon.url = server.url_of(sock)
        await daemon.run(ready)


class Daemon:
    """Connects the parts of a running daemon. `serve` builds it, and passes it to `ready`."""

    def __init__(
        self,
        config: Config,
        store: Store,
        worker: EngineWorker,
        solver: PolicySolver,
        health: Health,
        access: server.Access,
    ) -> None:
        self.config = config
        self.url: str | None = None
        """The board's address, or None if HTTP is off."""
        self._worker, self._solver, self._health, self._access = worker, solver, health, access
        self._loop = asyncio.get_running_loop()
        last = store.last_entry()
        reached = round((worker.journalled.pipeline.now or 0) * 1000)
        self._down_since = max(last.ms if last else 0, reached)
        self._clock = DaemonClock(self._down_since)
        self.store_writer = store_writer = StoreWriter(store, config.store, health)
        self.journal = journal = Journal(
            store_writer, health, self._clock, worker.seq, worker.submit
        )
        journal.remember(
            store.entries(max(store.meta.get("session_after", 0), worker.seq - REMEMBERED))
        )
        self._session = BrokerSession(journal, store_writer, health, self._connection_changed)
        self._outbox = Outbox(store_writer, health)
        self._webhook = webhook.Webhook(config.line.name, health)
        self._retained_topics = RetainedTopics(self._send)
        self._monitor = HealthMonitor(
            config, health, self._clock, journal, store_writer, self._post_status
        )
        history = HistoryKeeper(store.path.parent, health)
        history.post(worker.journalled.pipeline.engine.history())  # A crash may have cost some.
        self.backend = BoardBackend(
            config, self._retained_topics, journal, worker, self._monitor, health, history
        )
        self._crew_links = crew_links.CrewLinks(self.backend, self._retained_topics)
        self._line = worker.journalled.pipeline.config
        self._reloading = asyncio.Lock()
        self._configure(config)
        self._monitor.check()

    @property
    def token(self) -> str:
        """The token that a change through HTTP must carry."""
        return self._access.token

    async def run(self, ready: Callable[["Daemon"], None]) -> None:
        worker, journal = self._worker, self.journal
        since = (self._down_since or journal.stamp()) / 1000
        journal.mark({"kind": "link", "up": False, "since": since})
        journal.resume(self._line.line.tick)
        journal.mark({"kind": "policy", "solved": worker.journalled.solved})
        if not self._change_line(self.config) and not worker.journalled.solved:
            self._solver.want(self.config)
        worker.wants_snapshot = True
        worker.start(partial(self._on_loop, self.take), self._announce)
        intake = asyncio.create_task(journal.run(), name="journal")
        session = asyncio.create_task(self._session.run(), name="broker")
        tasks = [
            intake,
            session,
            asyncio.create_task(self._outbox.run(), name="influxdb"),
            asyncio.create_task(self._webhook.run(), name="webhook"),
            asyncio.create_task(self._crew_links.run(), name="crew"),
            asyncio.create_task(self._monitor.run(), name="monitor"),
            asyncio.create_task(self._solver.run(journal), name="policy"),
        ]
        try:
            log.info(
                "Serving the line %s; its board is %s", self._line.line.name, self.url or "off"
            )
            notify("READY=1")
            ready(self)
            # Unlike a task group, this leaves the tasks running for the orderly stop.
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            done.pop().result()
        except asyncio.CancelledError:
            await self._stop(intake, session)
            raise
        finally:
            self._retained_topics.close()
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)

    async def reload(self, load: Callable[[], Config]) -> None:
        """Go on under the line file that `load` gives, keeping the state. A bad one is refused."""
        async with self._reloading:
            try:
                config = await in_background(load)
                if config.line.name != self.config.line.name:
                    raise InputError("[line] name cannot change: the state belongs to the line")
                _check_secrets(config)
                await _warm_up(config)
                await asyncio.wrap_future(
                    self._worker.call(partial(self._worker.journalled.under, config))
                )
                self._access.configure(config.http)
                if config.http.listen != self.config.http.listen:
                    log.warning("[http] listen has changed, which takes effect at the next start")
                self._configure(config)
            except Exception as error:
                why = " ".join(str(error).split())
                problem = f"The line file was not reloaded, and the earlier one serves: {why}"
                self._health.alarm("reload", problem)
            else:
                self._change_line(config)
                self._health.clear("reload")
                log.info("Reloaded the line file")

    def take(self, output: WorkerOutput) -> None:
        """Publish and store what the worker has calculated."""
        self.journal.done(output.seq, output.weight, output.wake_at)
        self._monitor.record(output)
        self._retained_topics.post(output.publications)
        for message in output.outgoing:
            qos = 0 if message.topic.startswith("spBv1.0/") else 1  # as Sparkplug demands
            self._session.publish(message.topic, message.payload, retain=False, qos=qos)
        self.store_writer.add_points(output.points)
        self.store_writer.note("applied", output.seq)
        if output.snapshot:
            self.store_writer.add_snapshot(output.snapshot)
        end_of_queue = self._session.caught_up_at
        if not self._monitor.caught_up and end_of_queue is not None and output.seq >= end_of_queue:
            self._monitor.caught_up = True
            self._monitor.check()

    def _announce(self, publications: list[Publication]) -> None:
        """Send new windows. The engine's thread waits for that, so as not to take the GIL."""
        sent = threading.Event()

        def post(these: list[Publication]) -> None:
            self._retained_topics.post(these)
            self._loop.call_soon(sent.set)  # After the write that the post has asked for.

        self._on_loop(post, publications)
        sent.wait(_SENDING)

    def _on_loop(self, handle: Callable[[T], None], value: T) -> None:
        with suppress(RuntimeError):  # The loop has closed on a worker that was slow to stop.
            self._loop.call_soon_threadsafe(handle, value)

    def _configure(self, config: Config) -> None:
        self._outbox.configure(config.influxdb)
        self._webhook.configure(config.webhook)
        self._crew_links.configure(config)
        self._session.configure(config)
        self.store_writer.limits = config.store
        self.config = self._worker.config = self._monitor.config = self.backend.config = config

    def _change_line(self, config: Config) -> bool:
        """Journal the change, if it affects the advice."""
        old, self._line = self._line, config
        if digest(old) == digest(config):
            return False
        self.journal.mark(line_mark(old, config))
        self.journal.resume(config.line.tick)
        self._solver.want(config)
        retired = {*self.store_writer.meta.get("retired", ()), *_topics(old)} - _topics(config)
        self.store_writer.note("retired", sorted(retired))
        self._retained_topics.retire(retired)
        self._clear_retired()
        return True

    def _clear_retired(self) -> None:
        """Take off the broker the advice on machines that have left the line file."""
        if self._session.online:
            for topic in self.store_writer.meta.get("retired", ()):
                self._session.publish(topic, b"", retain=True)
            self.store_writer.note("retired", [])

    def _connection_changed(self) -> None:
        self._monitor.online, self._monitor.caught_up = self._session.online, False
        self._monitor.check()
        self._clear_retired()

    def _post_status(self, status: Publication, doubt: str | None) -> None:
        self._worker.withhold = partial(withhold, doubt) if doubt else None
        self._worker.wants_snapshot |= bool(self.store_writer.gap)
        self._retained_topics.set_doubt(doubt)
        self._retained_topics.post([status])
        if self.config.influxdb:
            self.store_writer.add_points(status_points(self.config, status))

    def _send(self, publications: list[Publication]) -> None:
        for one in publications:
            self._session.publish(one.topic, one.encode(), retain=one.retain)
            self._crew_links.post(one)
            if one.kind == "alert":
                self._webhook.post(one)
            elif one.kind == "response":
                self.backend.answered(one.payload)

    async def _stop(self, intake: asyncio.Task[None], session: asyncio.Task[None]) -> None:
        notify("STOPPING=1")
        self.journal.close()
        await asyncio.wait([intake], timeout=_TIMEOUT)
        snapshot = asyncio.wrap_future(self._worker.call(self._worker.snapshot))
        with suppress(Exception):  # Without it, the next start redoes more of the journal.
            self.store_writer.add_snapshot(await asyncio.wait_for(snapshot, _TIMEOUT))
        self._monitor.stop()
        self._session.close()
        await self._save()
        await asyncio.wait([session], timeout=_TIMEOUT)
        await self._outbox.drain(_TIMEOUT)
        await self._crew_links.flush(_TIMEOUT)
        await self._save()
        log.info("Stopped")

    async def _save(self) -> None:
        await self.store_writer.write([], self._clock.now_ms(), everything=True)


def _topics(config: Config) -> set[str]:
    return {
        topics.output(config.line.name, kind, machine.name)
        for machine in config.machine
        for kind in _MACHINE_TOPICS
        if kind != "action" or machine.degradation
    }


def _check_secrets(config: Config) -> None:
    """Raises InputError if a secret or a certificate cannot be read."""
    broker.client_options(config.mqtt)
    if config.influxdb:
        InfluxWriter(config.influxdb)
    if config.webhook:
        webhook.target(config.webhook)
    crew_links.check(config)


async def _warm_up(config: Config) -> None:
    work = asyncio.ensure_future(in_background(warm_up, config))
    try:
        if not (await asyncio.wait([work], timeout=3))[0]:
            doing = "Compiling or loading the numerical kernels; the first time can take a minute"
            log.info("%s", doing)
            notify(f"STATUS={doing}")
        await work
    finally:
        work.cancel()
