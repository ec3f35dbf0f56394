"""Checks the daemon's health, publishes the status, and notifies systemd's watchdog."""

import asyncio
import logging
import re
import time
from collections.abc import Callable
from importlib.metadata import version
from typing import Any

from mowd.common import topics
from mowd.common.times import format_duration, iso
from mowd.linefile import Config
from mowd.payloads import Publication
from mowd.service.journal.sequencer import Journal
from mowd.service.journal.store_writer import StoreWriter
from mowd.service.journal.worker import WorkerOutput
from mowd.service.runtime.clock import DaemonClock
from mowd.service.runtime.status import Alarm, Health, Status
from mowd.service.runtime.systemd import notify

log = logging.getLogger(__name__)

LEAST_OVERRUN = 5.0
"""Advice is withdrawn when the engine is two ticks behind, and at least this many seconds."""
CLOCK_ALARM, CLOCK_DOUBT = 2.0, 30.0
"""Seconds ahead of the system clock at which the alarm is raised, and the advice withdrawn."""

_CHECK_EVERY = 0.25
_STATUS_EVERY = 10.0
_STATUS_VALID = 30.0
_LOG_AGAIN = 3600.0
_MOST_LOGGED = 200
_FIGURES = re.compile(r"\b\d[\w.,:]*")
_DOUBTS: dict[Alarm, str] = {
    "engine": "a computation failed",
    "overrun": "mowd has fallen behind the line",
}


class HealthMonitor:
    """Raises the engine's and the clock's alarms, and decides when advice is withdrawn."""

    def __init__(
        self,
        config: Config,
        health: Health,
        clock: DaemonClock,
        journal: Journal,
        store_writer: StoreWriter,
        post: Callable[[Publication, str | None], None],
    ) -> None:
        """`post` takes each status, and why the advice is withdrawn if it is."""
        self.config = config
        self.online = self.caught_up = self._stopped = False
        self.tick_seconds = 0.0
        self._health = health
        self._clock = clock
        self._journal = journal
        self._store_writer = store_writer
        self._post = post
        self._version = version("mowd")
        self._problems: list[str] = []
        self._logged: dict[str, float] = {}
        self._rejected = 0
        self._progress = False
        self._posted: Any = None
        self._posted_at = 0.0

    def record(self, output: WorkerOutput) -> None:
        self._progress = True
        self._problems, self._rejected = output.problems, output.rejected
        self._health.counts["ticks"] += output.ticks
        self._health.counts["faults"] += output.faults
        self.tick_seconds = output.tick_seconds or self.tick_seconds
        if output.fault:
            self._health.alarm("engine", f"A computation failed: {output.fault}; see the log")
            self.check()
        elif "engine" in self._health.alarms:
            self._health.clear("engine")
            self.check()

    async def run(self) -> None:
        while True:
            await asyncio.sleep(_CHECK_EVERY)
            self._health.age(_CHECK_EVERY)
            self.check()
            # Ticks go through the journal, so an engine that hangs soon leaves something waiting.
            if self._progress or self._journal.applied == self._journal.seq:
                notify("WATCHDOG=1")
            self._progress = False

    def check(self) -> None:
        """Post the status if it is due. A change of `online` or of the doubt goes at once."""
        if not self._stopped:
            self._check_lag()
            self._check_clock()
            self._log_problems()
            self._post_if_due()

    def stop(self) -> None:
        """Post the last status."""
        self._stopped, self._posted = True, None
        self._post_if_due()

    def _post_if_due(self) -> None:
        status, doubt = self.status(), self.doubt()
        summary = (status["online"], doubt, status["alarms"]), status["problems"]
        waited = time.monotonic() - self._posted_at
        changed = summary != self._posted
        every = 1.0 if changed else min(max(self.config.line.tick, 1.0), _STATUS_EVERY)
        if self._posted is None or summary[0] != self._posted[0] or waited >= every:
            if changed:
                notify(f"STATUS={next(iter(status['problems']), 'Advising')}")
            self._posted, self._posted_at = summary, time.monotonic()
            topic = topics.output(self.config.line.name, "status")
            self._post(Publication(round(time.time(), 3), topic, "status", None, status), doubt)

    def doubt(self) -> str | None:
        why = next((why for name, why in _DOUBTS.items() if name in self._health.alarms), None)
        if self._clock.ahead > CLOCK_DOUBT:
            why = "the system clock was set back"
        if not self.caught_up:
            why = "mowd is catching up with the broker"
        if not self.online:
            why = "mowd is not connected to the broker"
        return why and f"Withdrawn: {why}"

    def status(self) -> Status:
        now, health = time.time(), self._health
        problems = [*health.alarms.values(), *self._problems]
        if self._stopped:
            problems = ["mowd was stopped"]
        elif not self.online and "broker" not in health.alarms:
            problems.insert(0, "mowd is connecting to the broker")
        lost = ("messages_dropped", "messages_unjournalled", "points_dropped", "points_refused")
        return Status(
            ts=iso(now),
            valid_until=iso(now + _STATUS_VALID),
            online=self.online and not self._stopped,
            instance=self._store_writer.meta["id"],
            version=self._version,
            problems=problems,
            alarms=sorted(health.alarms),
            advising=not (self.doubt() or self._stopped),
            received=health.counts["received"],
            rejected=self._rejected,
            dropped=sum(health.counts[name] for name in lost),
            points_waiting=self._store_writer.points_waiting,
            lag_s=round(self._journal.lag, 3),
            store_bytes=self._store_writer.size,
        )

    def _log_problems(self) -> None:
        """Log the input's problems. One that differs only in its numbers is logged once an hour."""
        now = time.monotonic()
        self._logged = {key: at for key, at in self._logged.items() if now - at < _LOG_AGAIN}
        for problem in self._problems:
            key = _FIGURES.sub("", problem)
            if key not in self._logged and len(self._logged) < _MOST_LOGGED:
                self._logged[key] = now
                log.warning("%s", problem)

    def _check_lag(self) -> None:
        lag, limit = self._journal.lag, max(2 * self.config.line.tick, LEAST_OVERRUN)
        if lag > limit:
            self._health.alarm(
                "overrun",
                f"mowd is over {format_duration(limit)} behind the line; if that lasts, lengthen "
                "[line] tick or lower [forecast] scenarios",
            )
        elif lag < limit / 2:
            self._health.clear("overrun")

    def _check_clock(self) -> None:
        if self._clock.ahead < CLOCK_ALARM / 2:
            self._health.clear("clock")
        elif self._clock.ahead > CLOCK_ALARM and "clock" not in self._health.alarms:
            self._health.alarm(
                "clock",
                f"The system clock was set back by {format_duration(self._clock.ahead)}. mowd's "
                f"times are ahead until about {iso(self._clock.meets_at)}",
            )
