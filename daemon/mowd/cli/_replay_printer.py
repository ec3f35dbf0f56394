"""A replay as a maintenance planner reads it: each stop with its windows, and then the score."""

import sys
from datetime import date, datetime
from zoneinfo import ZoneInfo

from mowd.common.text_files import without_controls
from mowd.common.times import epoch, format_duration
from mowd.linefile import Config
from mowd.payloads import Estimates, Failure, Score, Step, Window
from mowd.report.clock import is_dated, shown_time
from mowd.report.evidence import LogEvidence
from mowd.report.summary import usable_score

_WORTH_TELLING = 2
"""A window is told of if it is at least this many of its machine's cycles long."""


class ReplayPrinter:
    """Prints a replay for people, step by step. If `quiet`, only the summary, to stderr."""

    def __init__(self, config: Config, *, quiet: bool) -> None:
        self.events = 0
        self._quiet, self._zone = quiet, ZoneInfo(config.calendar.timezone)
        self._cycles = {machine.name: machine.cycle_time for machine in config.machine}
        self._day: date | None = None
        self._first = self._last = 0.0
        self._stops = self._windows = 0
        self._open: dict[str, Failure] = {}
        self._told: dict[str, list[Window]] = {}
        self._actions: dict[str, str] = {}
        self._jobs: set[str] = set()
        self._buffers = config.buffer
        self._beside_inferred = {
            m for b in config.buffer if not b.sensed for m in b.sources + b.targets
        }
        self._score: Score | None = None
        self._evidence = LogEvidence(config)

    def add(self, step: Step) -> None:
        if step.events and not self.events:
            self._first = step.ts
        self.events += len(step.events)
        self._last = step.ts
        self._evidence.add(step)
        for publication in sorted(step.publications, key=lambda p: p.kind != "failure"):
            name, payload = publication.machine or "", publication.payload
            if publication.kind == "score":
                self._score = payload
            elif publication.kind == "line":
                views = payload["buffers"]
                guessed = (b for b in self._buffers if views.get(b.name, {}).get("inferred"))
                self._beside_inferred = {m for b in guessed for m in b.sources + b.targets}
            elif self._quiet:
                continue
            elif publication.kind == "failure":
                self._failure(step, name, payload)
            elif publication.kind == "passive":
                self._passive(step.ts, name, payload["windows"])
            elif publication.kind == "action":
                if payload["action"] not in ("run", self._actions.get(name)):
                    self._say(step.ts, f"{name}: {payload['action']}. {payload['reason']}")
                self._actions[name] = payload["action"]
            elif publication.kind == "alert" and not payload["kind"].startswith("window"):
                self._say(step.ts, payload["message"])
            elif publication.kind == "plan":
                for job in payload["jobs"]:
                    if job["start"] and job["id"] not in self._jobs:
                        self._jobs.add(job["id"])
                        span = self._span(job["start"], job["end"])
                        self._say(step.ts, f'"{job["title"]}" on {job["machine"]} fits {span}')

    def close(self, estimates: Estimates, rejected: int) -> None:
        length = format_duration(self._last - self._first)
        lines = [f"Replayed {length} of the line, in {self.events:,} events."]
        if not self._quiet:
            lines = ["", *lines, f"Stops: {self._stops:,}. Idle windows: {self._windows:,}."]
        if rejected:
            lines.append(f"Messages set aside as bad: {rejected:,}.")
        if score := self._score:
            usable = score["usable"]
            count, idle = usable["promises"], usable["idle_s"]
            kept, covered = (
                (usable["held_share"] or 0.0) * count,
                (usable["foreseen_share"] or 0.0) * idle,
            )
            lines.append(usable_score(usable["length_s"], kept, count, covered, idle))
            held, foreseen = score["held_share"], score["foreseen_share"]
            lines.append(
                "Promises: none fell due."
                if held is None
                else f"Promises held: {score['held']:,} of {score['promises']:,} ({held:.1%}), "
                "with short ones and each extension."
            )
            lines.append(
                "Idle time: there was no spell of five cycles or more."
                if foreseen is None
                else f"Idle time foreseen: {format_duration(score['foreseen_s'])} of "
                f"{format_duration(score['idle_s'])} ({foreseen:.1%}), in spells of five cycles "
                "or more, by promises of any length."
            )
        lines += self._evidence.remarks()
        for drift in estimates["drift"]:
            stated = "none" if drift["configured"] is None else f"{drift['configured']:g}"
            lines.append(
                f"Drift: {drift['asset']} has a {drift['key']} of {drift['measured']:g}, and the "
                f"line file gives {stated}."
            )
        print(*lines, sep="\n", file=sys.stderr if self._quiet else sys.stdout)

    def _failure(self, step: Step, name: str, failure: Failure) -> None:
        ts = step.ts
        if not failure["open"]:
            self._open.pop(name, None)
            # A late message ends the stop at its own time.
            back = max((spell.end for spell in step.spells if spell.machine == name), default=ts)
            self._say(ts, f"{name} is back after {format_duration(back - epoch(failure['since']))}")
        elif name not in self._open:
            self._open[name] = failure
            self._stops += 1
            text = f"{name} stops" + (f" ({failure['reason']})" if failure["reason"] else "")
            if end := failure["expected_end"]:
                text += f", until about {self._time(epoch(end))}"
            if failure["expected_loss"] is not None:
                text += f", which should cost {failure['expected_loss']:.1f} parts"
            self._say(ts, text)

    def _passive(self, ts: float, name: str, windows: list[Window]) -> None:
        told = [old for old in self._told.get(name, ()) if windows or epoch(old["end"]) > ts]
        kept = []
        for window in windows:
            known = any(o["start"] < window["end"] and window["start"] < o["end"] for o in told)
            long = window["duration_s"] >= _WORTH_TELLING * self._cycles[name]
            if long and not known and window["kind"] != "break":
                self._windows += 1
                sure = window["sure_start"] and self._span(window["sure_start"], window["sure_end"])
                self._say(
                    ts,
                    f"  {name} {window['kind']} {self._span(window['start'], window['end'])}"
                    + f" by {', '.join(window['cause'])}" * bool(window["cause"])
                    + "; "
                    + (f"sure {sure}" if sure else "not sure")
                    + " (from an inferred level)" * (name in self._beside_inferred),
                )
            kept += [window] * (long or known)
        self._told[name] = kept or told

    def _span(self, start: str, end: str | None) -> str:
        first, last = epoch(start), epoch(end or start)
        return f"{self._time(first)} to {self._time(last)} ({format_duration(last - first)})"

    def _time(self, ts: float) -> str:
        return shown_time(round(ts), self._zone, "%H:%M:%S")

    def _say(self, ts: float, text: str) -> None:
        if not is_dated(ts):
            if self._day is None:
                self._day = date.min
                print("Elapsed time")
        elif (day := datetime.fromtimestamp(ts, self._zone).date()) != self._day:
            self._day = day
            print(f"{day:%A %d %B %Y}, {self._zone}")
        indent = "  " * text.startswith(" ")
        print(self._time(ts), indent + without_controls(text.strip()), sep="  ")
