"""Sends messages for people through Apprise: mail, Teams, Slack, ntfy and more.

Each [[notify]] has tasks of its own, and each try runs on a thread of its own. So a service that
hangs holds up neither the engine, nor another service, nor a warning to that same service.
"""

import asyncio
import logging
import re
import time
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from typing import Literal

from mowd.common.times import epoch
from mowd.common.wording import printable
from mowd.errors import InputError
from mowd.linefile import Config
from mowd.linefile.notify import NotifySettings
from mowd.payloads import Publication
from mowd.service.publish.digest import Change, FailureDigest, ToldAdvice
from mowd.service.publish.history import HistoryKeeper, HistoryUnavailable
from mowd.service.publish.retained import RetainedTopics
from mowd.service.runtime.credentials import secret
from mowd.service.runtime.status import Health
from mowd.service.runtime.threads import in_background
from mowd.shifts import Calendar

Severity = Literal["info", "warning", "failure"]

SETTLE = 3.0
"""A change is told of once it has stood for so long, so that one message has all of it."""
QUIET = 300.0
"""The least time from a message to an update that only brings good news."""
OLDEST = 900.0
"""An alert that could not be sent for so long is dropped."""

_LOOK_EVERY = 0.5
_LONGEST_WAIT_FOR_PLAN = 60.0
_LONGEST_PAUSE = 60.0
_LONGEST_TRY = 60.0
_MOST_WAITING = 50
_REPEAT_WITHIN = 120.0
_REPEATS_SENT = 3

# Apprise logs URLs and answers, which may hold secrets.
logging.getLogger("apprise").propagate = False


class Channel:
    """One [[notify]] table's service. Raises InputError if its URL cannot be used."""

    def __init__(self, settings: NotifySettings) -> None:
        self.settings, place = settings, f"[[notify]] {settings.name}"
        section = "notify_" + re.sub(r"[^a-z0-9]+", "_", settings.name.lower())
        if (url := settings.url or secret(settings, section, "url")) is None:
            raise InputError(f"{place} has no URL; add url, url_file or url_env")
        self._url = url
        from apprise import Apprise

        if Apprise.instantiate(url) is None:
            raise InputError(
                f"the URL of {place} is not one that Apprise can use; write it as its manual "
                "says, such as ntfys://HOST/TOPIC or mailtos://USER:PASSWORD@HOST?to=ADDRESS"
            )

    def send(self, title: str, body: str, severity: Severity = "info") -> bool:
        """Try once, and wait for the answer."""
        from apprise import Apprise, AppriseAsset

        asset = AppriseAsset(
            app_id="mowd", app_desc="mowd", app_url="", image_url_mask="", image_url_logo=""
        )
        text = "\n".join(filter(None, (body, self.settings.link)))
        return bool(Apprise(self._url, asset=asset).notify(text, title, severity, "text"))


@dataclass(slots=True)
class _Run:
    last: float = 0.0
    sent: list[float] = field(default_factory=list)


class RepeatedWarnings:
    """If nobody closes a job, its machine can warn at each cycle. Those warnings are one run."""

    def __init__(self) -> None:
        self._runs: dict[str, _Run] = {}

    def is_news(self, job: str, ts: float) -> bool:
        """The first warnings of a run are, and then one in each quiet time."""
        self._runs = {k: run for k, run in self._runs.items() if ts - run.last < _REPEAT_WITHIN}
        run = self._runs.setdefault(job, _Run())
        run.last = ts
        if len(run.sent) == _REPEATS_SENT and ts - run.sent[-1] < QUIET:
            return False
        run.sent = [*run.sent, ts][-_REPEATS_SENT:]
        return True


class Notifier:
    """Decides who is told what, and tries again for as long as it is still news."""

    def __init__(self, topics: RetainedTopics, history: HistoryKeeper, health: Health) -> None:
        self._topics, self._history, self._health = topics, history, health
        self._channels: dict[str, Channel] = {}
        self._failing: set[str] = set()
        self._crews: dict[str, str | None] = {}
        """The crew that each job last had."""
        self._repeats = RepeatedWarnings()
        self._alerts: asyncio.Queue[tuple[str, Publication] | None] = asyncio.Queue()

    def configure(self, config: Config) -> None:
        self._channels = {table.name: Channel(table) for table in config.notify}
        self._config, self._calendar = config, Calendar(config.calendar, config.active.horizon)
        self._failing.clear()
        self._health.clear("notify")
        self._alerts.put_nowait(None)

    def post(self, publication: Publication) -> None:
        if not self._channels:
            return
        payload = publication.payload
        if publication.kind == "plan":
            self._crews = {j["id"]: j["crew"] or self._crews.get(j["id"]) for j in payload["jobs"]}
        elif publication.kind == "alert":
            job = payload.get("job", "")
            if _is_warning(publication) and not self._repeats.is_news(job, publication.ts):
                return
            crew = self._crews.get(job)
            for name, channel in self._channels.items():
                settings = channel.settings
                concerned = crew is None or settings.crew in (None, crew)
                if _is_warning(publication) or (
                    concerned and self._wants(settings, payload["kind"])
                ):
                    self._alerts.put_nowait((name, publication))

    async def run(self) -> None:
        watchers: dict[str, asyncio.Task[None]] = {}
        senders: set[asyncio.Task[None]] = set()
        async with asyncio.TaskGroup() as tasks:
            while True:
                queued = await self._alerts.get()
                for name in self._channels:
                    if name not in watchers or watchers[name].done():
                        watchers[name] = tasks.create_task(self._watch_failures(name))
                senders = {task for task in senders if not task.done()}
                room = _MOST_WAITING * len(self._channels) - len(senders)
                if queued and room > (-_MOST_WAITING if _is_warning(queued[1]) else 0):
                    senders.add(tasks.create_task(self._send_alert(*queued)))
                elif queued:
                    self._health.counts["news_dropped"] += 1

    def _wants(self, settings: NotifySettings, kind: str) -> bool:
        shift = self._calendar.shift_at(now := time.time())
        on_shift = not settings.shifts or (shift.name in settings.shifts and shift.start <= now)
        return on_shift and kind in settings.kinds

    async def _send_alert(self, name: str, alert: Publication) -> None:
        payload, pause = alert.payload, 0.5
        about = {
            "running_during_job": "DANGER: {} is running during a job",
            "job_window_collapsed": "a job on {} has lost its window",
            "quality_shift": "the quality of {} has shifted",
        }[payload["kind"]]
        title = f"{self._config.line.name}: {about.format(payload['machine'])}"
        severity: Severity = "failure" if _is_warning(alert) else "warning"
        while name in self._channels and (time.time() - alert.ts < OLDEST or self._stands(alert)):
            if await self._try(name, title, f"{printable(payload['message'])}.", severity):
                return
            await asyncio.sleep(pause)
            pause = min(2 * pause, _LONGEST_PAUSE)
        self._health.counts["news_dropped"] += 1

    def _stands(self, alert: Publication) -> bool:
        plans = (p.payload for p in self._topics.latest.values() if p.kind == "plan")
        return any(alert.payload in plan["warnings"] for plan in plans)

    async def _watch_failures(self, name: str) -> None:
        """Each try is written afresh, so a message that was held up never brings old advice."""
        told, pause, noticed = await self._recall(name), 0.5, None
        while channel := self._channels.get(name):
            now, latest = time.time(), self._topics.latest.values()
            digest = FailureDigest(self._config, channel.settings, latest, told, now)
            plan, was = digest.plan, told
            if self._topics.doubt or plan is None or epoch(plan["valid_until"]) < now:
                noticed = None
            elif not (change := self._wants(channel.settings, "failure") and digest.change()):
                noticed, told = None, digest.still_told()
            elif _is_due(change, noticed := noticed or now, epoch(plan["ts"]), told.ts, now):
                if await self._try(name, *digest.message(change), "info"):
                    told, pause, noticed = digest.as_told(), 0.5, None
                else:
                    await asyncio.sleep(pause)
                    pause = min(2 * pause, _LONGEST_PAUSE)
            if told != was:
                with suppress(HistoryUnavailable):
                    await self._history.use(self._history.file.note, f"told.{name}", asdict(told))
            await asyncio.sleep(_LOOK_EVERY)

    async def _recall(self, name: str) -> ToldAdvice:
        """What was told before a restart is not told again."""
        try:
            return ToldAdvice(**await self._history.use(self._history.file.noted, f"told.{name}"))
        except (HistoryUnavailable, TypeError):
            return ToldAdvice()

    async def _try(self, name: str, title: str, body: str, severity: Severity) -> bool:
        try:
            trying = in_background(self._channels[name].send, title, body, severity)
            sent = await asyncio.wait_for(trying, _LONGEST_TRY)
        except Exception:  # No fault of a plug-in may end the daemon.
            sent = False
        self._failing = self._failing - {name} if sent else self._failing | {name}
        if names := ", ".join(sorted(self._failing)):
            problem = f"Messages to [[notify]] {names} do not get through; try: mowd notify LINE"
            self._health.alarm("notify", problem)
        else:
            self._health.clear("notify")
        return sent


def _is_warning(alert: Publication) -> bool:
    return bool(alert.payload["kind"] == "running_during_job")


def _is_due(change: Change, noticed: float, planned: float, told: float, now: float) -> bool:
    """A message waits for the next plan, which has the jobs. Bad news does not."""
    if now - noticed < SETTLE:
        return False
    if change in ("lost", "over"):
        return True
    has_jobs = planned >= noticed or now - noticed >= _LONGEST_WAIT_FOR_PLAN
    return has_jobs and (change == "failure" or now - told >= QUIET)
