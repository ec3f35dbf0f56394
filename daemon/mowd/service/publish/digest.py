"""The one message about the open failures: what it says, and when it is worth sending again.

A message is due for a new failure that opens a window, makes room for a job or waits for people.
An update is due only if a crew would act on it: a window that it was told of has lost a good part,
a window has grown by much, another job fits, or the order of repairs has changed.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Literal
from zoneinfo import ZoneInfo

from mowd.common.times import epoch, format_duration
from mowd.common.wording import ISOLATE_FIRST, printable
from mowd.linefile import Config
from mowd.linefile.notify import NotifySettings
from mowd.payloads import Failure, Plan, PlannedJob, Publication, Window

Change = Literal["failure", "lost", "over", "gain"]

_LEAST_LOSS, _LEAST_GAIN = 120.0, 300.0
_LASTING = 120.0
"""Most stops are short. One with no estimate and no long sure window must first last so long."""
_MOST_LISTED = 8


@dataclass(slots=True)
class ToldAdvice:
    """What one audience has been told of the failures that are open, in plain JSON values."""

    ts: float = 0.0
    began: float = 0.0
    failures: list[str] = field(default_factory=list)
    sure_ends: dict[str, float] = field(default_factory=dict)
    jobs: list[str] = field(default_factory=list)
    order: list[str] = field(default_factory=list)


class FailureDigest:
    """The open failures, with their windows and jobs, as one audience sees them at one moment."""

    def __init__(
        self,
        config: Config,
        audience: NotifySettings,
        publications: Iterable[Publication],
        told: ToldAdvice,
        now: float,
    ) -> None:
        self._config, self._audience, self._told, self._now = config, audience, told, now
        latest = {(p.kind, p.machine): p.payload for p in publications}
        self.plan: Plan | None = latest.get(("plan", None))
        self._failures: dict[str, Failure] = {
            name: failure
            for name in config.machine_index
            if (failure := latest.get(("failure", name)))
            and failure["open"]
            and failure["state"] == "failed"
        }
        causes = {*self._failures, *told.failures}
        self._windows: dict[str, Window] = {}
        for name in config.machine_index if causes else ():
            own = latest.get(("passive", name), {}).get("windows", ())
            if caused := [w for w in own if causes & {*w["cause"]} and epoch(w["end"]) > now]:
                self._windows[name] = max(caused, key=lambda w: (self._sure(w), w["duration_s"]))
        self._jobs = [job for job in (self.plan["jobs"] if self.plan else ()) if self._fits(job)]
        self._repairs = any(c.per_repair for c in config.crew if audience.crew in (None, c.name))
        queue = self.plan["repairs"] if self.plan and self._repairs else []
        self._order = [r["machine"] for r in queue] if any(r["waiting"] for r in queue) else []

    def change(self) -> Change | None:
        """Why a message is due, if one is."""
        if any(name not in self._told.failures and self._matters(name) for name in self._failures):
            return "failure"
        if not self._told.failures:
            return None
        if self._lost():
            return "lost" if self._failures else "over"
        known = [name for name in self._order if name in self._told.order]
        reordered = known != [name for name in self._told.order if name in self._order]
        more_jobs = any(job["id"] not in self._told.jobs for job in self._jobs)
        return "gain" if self._failures and (reordered or more_jobs or self._grown()) else None

    def as_told(self) -> ToldAdvice:
        """What the audience knows once it has this message."""
        if not self._failures:
            return ToldAdvice()
        return ToldAdvice(
            self._now,
            min(epoch(failure["since"]) for failure in self._failures.values()),
            list(self._failures),
            {
                name: epoch(w["sure_end"] or "")
                for name, w in self._windows.items()
                if self._sure(w)
            },
            sorted({*self._told.jobs, *(job["id"] for job in self._jobs)}),
            self._order,
        )

    def still_told(self) -> ToldAdvice:
        """What it knows if no message is due: the failures that have ended are forgotten."""
        still = [name for name in self._told.failures if name in self._failures]
        return replace(self._told, failures=still) if still else ToldAdvice()

    def message(self, change: Change) -> tuple[str, str]:
        """The title and the text."""
        back = [name for name in self._told.failures if name not in self._failures]
        lines = [self._failure(name) for name in self._failures]
        lines += [f"{name} is back." for name in back]
        if lost := self._lost():
            lines.append(f"Shorter than you were told, or gone: the window on {', '.join(lost)}.")
        if self._order:
            lines.append(f"Repair in this order: {', '.join(self._order)}.")
        worth = self._config.passive.alert_after
        windows = [(n, w) for n, w in self._windows.items() if self._likely(w) >= worth]
        windows.sort(key=lambda pair: -self._sure(pair[1]))
        lines += _listed("Expected to stand idle:", [self._window(*pair) for pair in windows])
        lines += _listed("Jobs that fit:", [self._job(job) for job in self._jobs])
        if windows and self._failures and not any(self._sure(w) >= worth for _, w in windows):
            lines += ["", "A repair estimate on the board would make these windows surer."]
        zone = datetime.fromtimestamp(self._now, self._zone).tzname()
        lines += ["", ISOLATE_FIRST, f"Times are {zone}."]
        down = " and ".join(self._failures)
        title = f"{down} {'is' if len(self._failures) == 1 else 'are'} down"
        if change != "failure":
            title = f"update on {down}" if down else f"{' and '.join(back)} back early"
        return f"{self._config.line.name}: {title}", "\n".join(map(printable, lines))

    def _sure(self, window: Window) -> float:
        """The seconds of its sure part that are still to come."""
        if not (window["sure_start"] and window["sure_end"]):
            return 0.0
        return max(0.0, epoch(window["sure_end"]) - max(epoch(window["sure_start"]), self._now))

    def _likely(self, window: Window) -> float:
        return epoch(window["end"]) - max(epoch(window["start"]), self._now)

    def _fits(self, job: PlannedJob) -> bool:
        if job["status"] not in ("planned", "accepted") or job["start"] is None:
            return False
        window, failure = self._windows.get(job["machine"]), self._failures.get(job["machine"])
        until = window["end"] if window else failure and failure["expected_end"]
        own = self._audience.crew in (None, job["crew"])
        return bool(own and until and job["start"] < until and job["window"] != "break")

    def _matters(self, name: str) -> bool:
        lasted = self._now - epoch(self._failures[name]["since"])
        if lasted < self._audience.after:
            return False
        caused = {other: w for other, w in self._windows.items() if name in w["cause"]}
        long = any(self._sure(window) >= _LEAST_GAIN for window in caused.values())
        if lasted < _LASTING and not (long or self._failures[name].get("estimated")):
            return False
        if name in self._order or any(job["machine"] in (name, *caused) for job in self._jobs):
            return True
        worth = self._config.passive.alert_after
        return (self._audience.crew is None or self._repairs) and any(
            self._sure(window) >= max(worth, 1.0)
            or (lasted >= _LASTING and self._likely(window) >= max(worth, _LEAST_GAIN))
            for window in caused.values()
        )

    def _sure_end(self, name: str) -> float:
        window = self._windows.get(name)
        return epoch(window["sure_end"] or "") if window and self._sure(window) else self._now

    def _lost(self) -> list[str]:
        return [
            name
            for name, end in self._told.sure_ends.items()
            if end - self._sure_end(name) > max(_LEAST_LOSS, (end - self._told.ts) / 4)
        ]

    def _grown(self) -> bool:
        """The step grows with the stop's age, so a window that only rolls on is told of seldom."""
        least = max(_LEAST_GAIN, (self._now - self._told.began) / 2)
        return any(
            min(self._sure(w), self._sure_end(name) - self._told.sure_ends.get(name, 0.0)) > least
            for name, w in self._windows.items()
        )

    @property
    def _zone(self) -> ZoneInfo:
        return ZoneInfo(self._config.calendar.timezone)

    def _clock(self, time: str | None) -> str:
        return f"{datetime.fromtimestamp(epoch(time or ''), self._zone):%H:%M}"

    def _failure(self, name: str) -> str:
        failure = self._failures[name]
        reason, end = (
            f" ({failure['reason']})" if failure["reason"] else "",
            failure["expected_end"],
        )
        outlook = f"Expected back at about {self._clock(end)}" if end else "Its end is not known"
        return f"{name} is down since {self._clock(failure['since'])}{reason}. {outlook}."

    def _window(self, name: str, window: Window) -> str:
        start, end = self._clock(window["start"]), self._clock(window["end"])
        if (minutes := int(self._sure(window) // 60)) < 1:
            return f"{name}: likely {start} to {end}, but it may end at any time"
        span = f"{self._clock(window['sure_start'])} to {self._clock(window['sure_end'])}"
        return f"{name}: {span} ({minutes} min), likely until {end}"

    def _job(self, job: PlannedJob) -> str:
        facts = [
            job["id"] if job["id"] != job["title"] else None,
            format_duration(job["duration_s"]),
            f"{format_duration(job['isolation_s'])} to isolate" if job["isolation_s"] else None,
            job["assignee"] or job["crew"],
        ]
        start = self._clock(job["start"])
        return f"{start} {job['machine']}: {job['title']} ({', '.join(filter(None, facts))})"


def _listed(heading: str, items: list[str]) -> list[str]:
    more = [f"and {len(items) - _MOST_LISTED} more"] if len(items) > _MOST_LISTED else []
    return ["", heading, *(f"- {item}" for item in (*items[:_MOST_LISTED], *more))] if items else []
