"""The engine's thread. It owns the pipeline, and changes it only by journal entries, in order.

An entry whose computation fails is skipped, both live and in recovery. So no message can keep the
daemon from starting.
"""

import logging
import queue
import threading
import time
from collections.abc import Callable, Iterable
from concurrent.futures import Future
from dataclasses import dataclass, field
from functools import partial
from typing import TypeVar

from mowd.engine.core import Early
from mowd.events import Message
from mowd.influx.points import points
from mowd.journalled_pipeline import JournalledPipeline
from mowd.linefile import Config
from mowd.payloads import Publication, Step
from mowd.service.runtime.threads import settle
from mowd.store.rows import JournalEntry, Snapshot, pack

log = logging.getLogger(__name__)

T = TypeVar("T")

_RECOVERY_WORK = 1.0
"""A snapshot is taken after this many seconds of work, which is what a recovery must redo."""
_SNAPSHOT_EVERY = 300.0
_REPORT_EVERY = 0.005
_PROBLEMS_EVERY = 0.25
_TRACEBACK_EVERY = 60.0


@dataclass(slots=True)
class WorkerOutput:
    """Carries the results of the entries up to `seq` from the engine to the event loop."""

    seq: int = 0
    weight: int = 0
    publications: list[Publication] = field(default_factory=list)
    outgoing: list[Message] = field(default_factory=list)
    points: list[str] = field(default_factory=list)
    ticks: int = 0
    tick_seconds: float = 0.0
    faults: int = 0
    fault: str | None = None
    """The latest failure, until a tick has succeeded."""
    problems: list[str] = field(default_factory=list)
    rejected: int = 0
    wake_at: float | None = None
    snapshot: Snapshot | None = None


class EngineWorker:
    """Applies journal entries to the pipeline, on a thread of its own."""

    def __init__(
        self,
        journalled: JournalledPipeline,
        config: Config,
        report: Callable[[WorkerOutput], None],
        seq: int = 0,
    ) -> None:
        """`journalled` has had the entries up to `seq`."""
        self.journalled = journalled
        self.config = config
        """For its connections and limits. The advice follows the pipeline's own line file."""
        self.withhold: Callable[[Step], Step] | None = None
        """Set while advice is withdrawn. It takes the advice out of the points too."""
        self.wants_snapshot = False
        self.seq = seq
        self._report = report
        self._announce: Early | None = None
        self._announced = 0
        self._jobs: queue.SimpleQueue[Callable[[], None] | None] = queue.SimpleQueue()
        self._output = WorkerOutput()
        self._fault: str | None = None
        self._problems: list[str] = []
        self._work, self._weight, self._saved_at = 0.0, 0, time.monotonic()
        self._problems_at = self._traceback_at = 0.0
        self._thread = threading.Thread(target=self._run, name="engine", daemon=True)

    def start(self, report: Callable[[WorkerOutput], None], announce: Early) -> None:
        """Start the thread, which from now on calls `report` and `announce`.

        New windows go to `announce` as soon as they are known, and are left out of the output.
        """
        self._report, self._announce = report, announce
        self._thread.start()

    def stop(self) -> None:
        self._jobs.put(None)

    def submit(self, entries: list[JournalEntry]) -> None:
        """Queue entries, from any thread. The caller limits how many wait."""
        self._jobs.put(partial(self.apply, entries))

    def call(self, work: Callable[[], T]) -> Future[T]:
        """Run something on the thread, after the entries submitted so far."""
        future: Future[T] = Future()
        self._jobs.put(partial(settle, future, work))
        return future

    def redo(self, entries: Iterable[JournalEntry]) -> None:
        """Apply entries whose output has been dealt with before."""
        for entry in entries:
            self._apply(entry)
            self._output = WorkerOutput()

    def apply(self, entries: list[JournalEntry]) -> None:
        began = time.monotonic()
        for entry in entries:
            self._apply(entry)
            if (now := time.monotonic()) - began > _REPORT_EVERY:
                self._finish(now - began)
                began = time.monotonic()
        self._finish(time.monotonic() - began)

    def snapshot(self) -> Snapshot:
        self._work, self._weight, self._saved_at = 0.0, 0, time.monotonic()
        self.wants_snapshot = False
        return Snapshot(self.seq, pack(self.journalled.snapshot()))

    def _run(self) -> None:
        while job := self._jobs.get():
            job()

    def _apply(self, entry: JournalEntry) -> None:
        output, journalled = self._output, self.journalled
        self.seq, self._announced = entry.seq, 0
        output.weight += entry.weight
        try:
            if entry.topic is not None:
                self._gather(journalled.pipeline.feed(entry.message(), self._announce_early))
            else:
                began, ticks = time.monotonic(), output.ticks
                self._problems_at = 0.0
                self._gather(journalled.follow(entry.mark()))
                if output.ticks > ticks:
                    output.tick_seconds = time.monotonic() - began
        except Exception as error:
            self._failed(error)

    def _announce_early(self, publications: list[Publication]) -> None:
        # After a computation has failed, the output must first put the advice in doubt.
        if self._announce and not self._fault:
            _check(publications)
            waiting, self._output.publications = self._output.publications, []
            self._announce(waiting + publications)
            self._announced = len(publications)

    def _gather(self, steps: Iterable[Step]) -> None:
        output, pipeline = self._output, self.journalled.pipeline
        for step in steps:
            rest = step.publications[self._announced :]
            _check(rest)
            output.publications += rest
            if step.tick:
                output.ticks += 1
                self._fault = None
            if self.config.influxdb:
                withhold = self.withhold
                output.points += points(pipeline.config, withhold(step) if withhold else step)
        if pipeline.decoder.outgoing:
            output.outgoing += pipeline.decoder.outgoing
            pipeline.decoder.outgoing.clear()

    def _finish(self, seconds: float) -> None:
        now = time.monotonic()
        self._work += seconds
        self._weight += self._output.weight
        try:
            if now >= self._problems_at:
                self._problems_at = now + _PROBLEMS_EVERY
                self._problems = self.journalled.pipeline.problems()
            if (
                self.wants_snapshot
                or self._work > _RECOVERY_WORK
                or now - self._saved_at > _SNAPSHOT_EVERY
                # Retention can drop only what a snapshot covers.
                or self._weight > self.config.store.max_size_mb * 2**20 / 8
            ):
                self._hand_over()  # The advice must not wait for it.
                self._output.snapshot = self.snapshot()
        except Exception as error:
            self._failed(error)
        self._hand_over()

    def _hand_over(self) -> None:
        output = self._output
        output.seq, output.fault, output.problems = self.seq, self._fault, self._problems
        decoder = self.journalled.pipeline.decoder
        output.rejected, output.wake_at = decoder.rejected, decoder.due
        self._output = WorkerOutput()
        self._report(output)

    def _failed(self, error: Exception) -> None:
        self._output.faults += 1
        self._fault = f"{type(error).__name__}: {error}"[:200]
        if (now := time.monotonic()) >= self._traceback_at:
            self._traceback_at = now + _TRACEBACK_EVERY
            log.error("The computation on journal entry %d failed", self.seq, exc_info=error)


def _check(publications: list[Publication]) -> None:
    """Encode each payload, so that a bad one fails on the worker and not on the event loop."""
    for publication in publications:
        publication.encode()
