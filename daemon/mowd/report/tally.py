"""Adds up a replay as it streams by. Of all the steps it keeps only totals and the windows."""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass, field, replace

from mowd.common.text_files import without_controls
from mowd.common.times import epoch
from mowd.linefile import Config
from mowd.payloads import LineView, Publication, Score, Spell, Step
from mowd.report.evidence import LogEvidence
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
    long_idle: list[Span] = field(default_factory=list)
    """The times in which it stood idle for as long as the job, or longer."""
    idle: Span = (0.0, -math.inf)
    """Its latest idle time."""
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
        self.score: defaultdict[str, float] = defaultdict(float)
        """How much each total of the scorecard grew within the span."""
        self.notes: defaultdict[str, float] = defaultdict(float)
        """The scheduled time in which windows were withheld or limited, by the reason given."""
        self.evidence = LogEvidence(config)
        self.heard = False
        """Whether the state of any machine was known."""
        self._totals: dict[str, float] = {}
        self._noted: tuple[float, set[str]] = (math.inf, set())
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
        self.evidence.add(step, counts=self.start <= step.ts <= self.end)
        if step.tick:
            since, notes = self._noted
            for note in notes:
                self.notes[note] += self.calendar.scheduled(since, min(step.ts, self.end))
            passive = (p.payload for p in step.publications if p.kind == "passive")
            self._noted = step.ts, {p["note"] for p in passive if counts and "note" in p}

    def count_from(self, score: Score | None) -> None:
        """The steps go on from another engine, whose scorecard stands at this."""
        self._totals = _totals(score) if score else {}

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
            before, self._totals = self._totals, _totals(payload)
            for key, total in self._totals.items() if publication.ts > self.start else ():
                self.score[key] += total - before.get(key, 0.0)

    def _settle(self, name: str, until: float) -> None:
        machine = self.machines[name]
        since = max(machine.settled, self.start)
        for promise in machine.promises:
            for windows in self.windows.values():
                windows.stand(name, promise, since, min(until, self.end))
        machine.settled = max(machine.settled, until)

    def _spell(self, whole: Spell) -> None:
        spell = replace(whole, start=max(whole.start, self.start), end=min(whole.end, self.end))
        if spell.end <= spell.start or spell.machine not in self.machines:
            return
        self.heard |= spell.state != "unknown"
        stretches = self.calendar.stretches(spell.start, spell.end)
        length = sum(end - start for start, end in stretches)
        self._settle(spell.machine, spell.end)
        for windows in self.windows.values():
            windows.check(spell)
        band = "idle" if spell.state in _IDLE else spell.state
        self.machines[spell.machine].seconds[band] += length
        for stretch in stretches if band in BANDS else ():
            self.timeline.add(self.config.machine_index[spell.machine], band, *stretch)
        if band == "idle":
            self._stood(self.machines[spell.machine], spell)
        for cause in self.machines.keys() & spell.cause:
            self.machines[cause].caused += length / len(spell.cause)
        if band in ("failed", "maintenance") and length:
            stops = self.stops[spell.machine, band, without_controls(spell.reason or "") or None]
            stops.count += 1
            stops.seconds += length
            stops.longest = max(stops.longest, length)

    def _stood(self, machine: MachineTally, spell: Spell) -> None:
        start = machine.idle[0] if machine.idle[1] == spell.start else spell.start
        machine.idle = start, spell.end
        if spell.end - start >= self.job and self.calendar.scheduled(*machine.idle) >= self.job:
            if machine.long_idle and machine.long_idle[-1][0] == start:
                machine.long_idle.pop()
            machine.long_idle.append(machine.idle)


def _totals(score: Score) -> dict[str, float]:
    totals = {key: value for key, value in score.items() if isinstance(value, int | float)}
    if usable := score.get("usable"):
        totals["usable_promises"], totals["usable_idle_s"] = usable["promises"], usable["idle_s"]
        totals["usable_held"] = round((usable["held_share"] or 0.0) * usable["promises"])
        totals["usable_foreseen_s"] = (usable["foreseen_share"] or 0.0) * usable["idle_s"]
    return totals
