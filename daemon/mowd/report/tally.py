"""Adds up a replay as it streams by. Of all the steps it keeps only totals and the windows."""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass, field, replace

from mowd.common.times import epoch
from mowd.linefile import Config
from mowd.payloads import LineView, Publication, Score, Spell, Step
from mowd.report.timeline import BANDS, Timeline
from mowd.report.windows import ReportedPromise, ReportedWindows, Span, overlap, promises
from mowd.shifts import Calendar

JOB_LENGTHS = (60.0, 120.0, 300.0, 600.0, 1200.0, 1800.0)
SAMPLE_EVERY = 300.0
"""Seconds between the looks at the active windows."""
_IDLE = ("starved", "blocked", "idle", "changeover")


@dataclass(slots=True)
class StopTotals:
    """The stops of one machine for one reason."""

    count: int = 0
    seconds: float = 0.0
    longest: float = 0.0


@dataclass(slots=True)
class MachineTally:
    """One machine's totals for the report."""

    seconds: defaultdict[str, float] = field(default_factory=lambda: defaultdict(float))
    """By band of the timeline."""
    caused: float = 0.0
    """The idle time of other machines that its stops caused."""
    active: Counter[float] = field(default_factory=Counter)
    """The samples in scheduled time, by the length of the active window to two figures."""
    job_fits: int = 0
    """The number of those samples in which the shortest job fitted the active window."""
    jobs: set[Span] = field(default_factory=set)
    """Those that the crew reported as done."""
    sampled: float = -math.inf
    promises: list[ReportedPromise] = field(default_factory=list)
    settled: float = -math.inf
    """Up to when the promises have been passed to the reported windows."""


class Tally:
    """Adds up a replay for the report. Call `add` with every step, and then `close`.

    Only what is in `span` counts, and only the machines of `config`: an exported journal may go on
    under a line file with others.
    """

    def __init__(self, config: Config, calendar: Calendar, span: Span, job: float) -> None:
        self.config, self.calendar, self.job = config, calendar, job
        self.start, self.end = span
        self.notice = min((crew.lead_time for crew in config.crew), default=0.0)
        self.machines = {machine.name: MachineTally() for machine in config.machine}
        self.windows = {
            length: ReportedWindows(length, self.notice) for length in sorted({*JOB_LENGTHS, job})
        }
        self.stops: defaultdict[tuple[str, str, str | None], StopTotals] = defaultdict(StopTotals)
        """By machine, state and reason."""
        self.timeline = Timeline(len(config.machine), self.start)
        self.first: float | None = None
        self.last = -math.inf
        self.score_before: Score | None = None
        self.score: Score | None = None
        self.notes: Counter[str] = Counter()
        """The ticks on which windows were withheld or limited, by the reason given."""
        self.ticks = 0
        self._view: LineView | None = None

    def add(self, step: Step) -> None:
        if self.first is None:
            self.first = step.ts
            self.start = self.timeline.origin = max(self.start, step.ts)
        self.last = max(self.last, step.ts)
        for spell in step.spells:
            self._spell(spell)
        counts = step.tick and self.start <= step.ts <= self.end
        counts = counts and self.calendar.scheduled(step.ts, step.ts + 1) > 0
        for publication in step.publications:
            self._publication(publication, counts)
        if counts:
            self.ticks += 1
            passive = (p.payload for p in step.publications if p.kind == "passive")
            self.notes.update({payload["note"] for payload in passive if "note" in payload})

    def close(self) -> None:
        """End the spells that are still open, and credit the windows."""
        self.end = min(self.end, self.last)
        for name, view in self._view["machines"].items() if self._view else ():
            if view["since"]:
                since = epoch(view["since"])
                self._spell(Spell(name, view["state"], since, self.end, view["reason"]))
        for window in self.windows[self.job].all:
            done = sum(
                overlap(job, (window.start, window.end))
                for job in self.machines[window.machine].jobs
            )
            window.used = max(window.used, done)
            if stood := self.windows[self.job].usable(window):
                self.timeline.add(self.config.machine_index[window.machine], "window", *stood)

    def _publication(self, publication: Publication, counts: bool) -> None:
        payload, machine = publication.payload, self.machines.get(publication.machine or "")
        if publication.kind == "passive" and machine and publication.machine:
            self._settle(publication.machine, publication.ts)
            machine.promises = promises(payload, publication.ts, machine.promises)
        elif publication.kind == "active" and machine and counts:
            if publication.ts >= machine.sampled + SAMPLE_EVERY:
                machine.sampled = publication.ts
                machine.active[float(f"{payload['duration_s']:.2g}")] += 1
                machine.job_fits += payload["duration_s"] >= self.job
        elif publication.kind == "line":
            self._view = payload
        elif publication.kind == "plan":
            for job in payload["finished"]:
                if worked_on := self.machines.get(job["machine"]):
                    worked_on.jobs.add((epoch(job["start"]), epoch(job["end"])))
        elif publication.kind == "score" and publication.ts <= self.end:
            self.score = payload
            if publication.ts <= self.start:
                self.score_before = payload

    def _settle(self, name: str, until: float) -> None:
        machine = self.machines[name]
        since = max(machine.settled, self.start)
        for promise in machine.promises:
            for windows in self.windows.values():
                windows.stand(name, promise, since, min(until, self.end))
        machine.settled = max(machine.settled, until)

    def _spell(self, whole: Spell) -> None:
        spell = replace(whole, start=max(whole.start, self.start), end=min(whole.end, self.end))
        length = spell.end - spell.start
        if length <= 0 or spell.machine not in self.machines:
            return
        self._settle(spell.machine, spell.end)
        for windows in self.windows.values():
            windows.check(spell)
        band = "idle" if spell.state in _IDLE else spell.state
        self.machines[spell.machine].seconds[band] += length
        if band in BANDS:
            self.timeline.add(
                self.config.machine_index[spell.machine], band, spell.start, spell.end
            )
        for cause in self.machines.keys() & spell.cause:
            self.machines[cause].caused += length / len(spell.cause)
        if band in ("failed", "maintenance"):
            stops = self.stops[spell.machine, band, spell.reason]
            stops.count += 1
            stops.seconds += length
            stops.longest = max(stops.longest, length)
