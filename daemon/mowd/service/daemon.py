"""The daemon of one line: its parts put together, its start, its reload and its end.

    broker -> Session -> Journal -> Worker -> Bulletin -> Session, Webhook, HTTP
                            |          |
                            +-> Keeper <+ (points, snapshots) -> Outbox -> InfluxDB

The worker has a thread, and so has the store. All else happens on the event loop.
"""

import asyncio
import logging
from collections.abc import Callable
from contextlib import AsyncExitStack, suppress
from functools import partial
from pathlib import Path
from typing import TypeVar

from mowd import topics
from mowd.config import Config
from mowd.course import digest, line_mark
from mowd.engine import warm_up
from mowd.errors import InputError
from mowd.intake.decoder import Decoder
from mowd.outputs.points import status_points
from mowd.payloads import Publication
from mowd.service import broker, http, webhook
from mowd.service.bulletin import Bulletin, withhold
from mowd.service.clock import Clock
from mowd.service.desk import Desk
from mowd.service.influx import InfluxWriter
from mowd.service.journal import REMEMBERED, Journal
from mowd.service.keeper import Keeper
from mowd.service.outbox import Outbox
from mowd.service.recovery import recover
from mowd.service.session import Session
from mowd.service.solver import Solver
from mowd.service.status import Health
from mowd.service.systemd import notify
from mowd.service.threads import in_background
from mowd.service.watch import Watch
from mowd.service.worker import Outcome, Worker
from mowd.store.database import Store

log = logging.getLogger(__name__)

T = TypeVar("T")

_PATIENCE = 5.0
"""Seconds that each stage of a stop may take. What is left is in the store for the next start."""
_MACHINE_TOPICS = ("passive", "active", "failure", "action")


async def serve(
    config: Config, state_dir: Path, ready: Callable[["Daemon"], None] = lambda daemon: None
) -> None:
    """Run the daemon until this is cancelled, which stops it cleanly.

    `ready` is called once the state is restored and HTTP is served, whether or not the broker is
    there. Raises InputError if the state directory, the HTTP address or a secret cannot be used.
    """
    _check_secrets(config)
    async with AsyncExitStack() as stack:
        store = Store(state_dir, config.line.name)
        stack.callback(store.close)
        sock = http.bind(config.http)
        if sock:
            stack.enter_context(sock)
        access = http.Access(config.http, state_dir)
        await _warm_up(config)
        health, outcomes = Health(store.meta.get("counts")), list[Outcome]()
        solver = Solver(health)
        worker = await in_background(recover, store, config, solver.policy, outcomes.append)
        daemon = Daemon(config, store, worker, solver, health, access)
        stack.callback(daemon.keeper.close)
        stack.callback(worker.stop)
        for outcome in outcomes:
            daemon.take(outcome)
        outcomes.clear()
        if sock:
            await stack.enter_async_context(http.serving(sock, daemon.desk, access))
            daemon.url = http.url_of(sock)
        await daemon.run(ready)


class Daemon:
    """What `serve` hands to `ready`."""

    def __init__(
        self,
        config: Config,
        store: Store,
        worker: Worker,
        solver: Solver,
        health: Health,
        access: http.Access,
    ) -> None:
        self.config = config
        self.url: str | None = None
        """Of the board, unless HTTP is off."""
        self._worker, self._solver, self._health, self._access = worker, solver, health, access
        self._loop = asyncio.get_running_loop()
        last = store.last_entry()
        reached = round((worker.course.pipeline.now or 0) * 1000)
        self._clock = Clock(max(last.ms if last else 0, reached))
        self.keeper = keeper = Keeper(store, config.store, health)
        self.journal = journal = Journal(keeper, health, self._clock, worker.seq, worker.submit)
        journal.remember(
            store.entries(max(store.meta.get("session_after", 0), worker.seq - REMEMBERED))
        )
        self._session = Session(journal, keeper, health, self._connection_changed)
        self._outbox = Outbox(keeper, health)
        self._webhook = webhook.Webhook(config.line.name, health)
        self._bulletin = Bulletin(self._send)
        self._watch = Watch(config, health, self._clock, journal, keeper, self._post_status)
        self.desk = Desk(config, self._bulletin, journal, worker, self._watch, health)
        self.retained, self.listen = self._bulletin.retained, self._bulletin.listen
        self._line = worker.course.pipeline.config
        self._reloading = asyncio.Lock()
        self._configure(config)
        self._watch.look()

    @property
    def token(self) -> str:
        """What changes through HTTP need."""
        return self._access.token

    async def run(self, ready: Callable[["Daemon"], None]) -> None:
        worker, journal = self._worker, self.journal
        journal.resume(self._line.line.tick)
        journal.mark({"kind": "policy", "solved": worker.course.solved})
        if not self._change_line(self.config) and not worker.course.solved:
            self._solver.want(self.config)
        worker.wants_snapshot = True
        worker.start(partial(self._on_loop, self.take), partial(self._on_loop, self._bulletin.post))
        intake = asyncio.create_task(journal.run(), name="journal")
        session = asyncio.create_task(self._session.run(), name="broker")
        tasks = [
            intake,
            session,
            asyncio.create_task(self._outbox.run(), name="influxdb"),
            asyncio.create_task(self._webhook.run(), name="webhook"),
            asyncio.create_task(self._watch.run(), name="watch"),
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
            self._bulletin.close()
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
                    self._worker.call(partial(self._worker.course.under, config))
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

    def take(self, outcome: Outcome) -> None:
        """Deal with what the worker has worked out."""
        keeper = self.keeper
        self.journal.done(outcome.seq, outcome.weight)
        self._watch.note(outcome)
        self._bulletin.post(outcome.publications)
        for message in outcome.outgoing:
            qos = 0 if message.topic.startswith("spBv1.0/") else 1  # as Sparkplug demands
            self._session.publish(message.topic, message.payload, retain=False, qos=qos)
        keeper.add_points(outcome.points)
        keeper.note("applied", outcome.seq)
        if outcome.snapshot:
            keeper.add_snapshot(outcome.snapshot)

    def _on_loop(self, deal_with: Callable[[T], None], news: T) -> None:
        with suppress(RuntimeError):  # The loop has closed on a worker that was slow to stop.
            self._loop.call_soon_threadsafe(deal_with, news)

    def _configure(self, config: Config) -> None:
        self._outbox.configure(config.influxdb)
        self._webhook.configure(config.webhook)
        self._session.configure(config, Decoder(config).subscriptions())
        self.keeper.limits = config.store
        self.config = self._worker.config = self._watch.config = self.desk.config = config

    def _change_line(self, config: Config) -> bool:
        """Journal the change, if it bears on the advice."""
        old, self._line = self._line, config
        if digest(old) == digest(config):
            return False
        self.journal.mark(line_mark(old, config))
        self.journal.resume(config.line.tick)
        self._solver.want(config)
        retired = {*self.keeper.meta.get("retired", ()), *_topics(old)} - _topics(config)
        self.keeper.note("retired", sorted(retired))
        self._bulletin.retire(retired)
        self._clear_retired()
        return True

    def _clear_retired(self) -> None:
        """Take off the broker the advice on machines that have left the line file."""
        if self._session.online:
            for topic in self.keeper.meta.get("retired", ()):
                self._session.publish(topic, b"", retain=True)
            self.keeper.note("retired", [])

    def _connection_changed(self) -> None:
        self._watch.online = self._session.online
        self._watch.look()
        self._clear_retired()

    def _post_status(self, status: Publication, doubt: str | None) -> None:
        self._worker.withhold = partial(withhold, doubt) if doubt else None
        self._worker.wants_snapshot |= bool(self.keeper.gap)
        self._bulletin.set_doubt(doubt)
        self._bulletin.post([status])
        if self.config.influxdb:
            self.keeper.add_points(status_points(self.config, status))

    def _send(self, publications: list[Publication]) -> None:
        for one in publications:
            self._session.publish(one.topic, one.encode(), retain=one.retain)
            if one.kind == "alert":
                self._webhook.post(one)
            elif one.kind == "response":
                self.desk.answered(one.payload)

    async def _stop(self, intake: asyncio.Task[None], session: asyncio.Task[None]) -> None:
        notify("STOPPING=1")
        self.journal.close()
        await asyncio.wait([intake], timeout=_PATIENCE)
        snapshot = asyncio.wrap_future(self._worker.call(self._worker.snapshot))
        with suppress(Exception):  # Without it, the next start redoes more of the journal.
            self.keeper.add_snapshot(await asyncio.wait_for(snapshot, _PATIENCE))
        self._watch.stop()
        self._session.close()
        await self._save()
        await asyncio.wait([session], timeout=_PATIENCE)
        await self._outbox.drain(_PATIENCE)
        await self._save()
        log.info("Stopped")

    async def _save(self) -> None:
        await self.keeper.write([], self._clock.now_ms(), everything=True)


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
