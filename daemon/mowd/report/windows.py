"""The windows that a crew was offered, and what became of them.

Advice is revised on every tick, so one idle spell is promised many times over. A crew can act only
on the advice in force, and only if its job fits. So, for a job of a given length:

- A window opens at the first instant at which the advice in force holds the machine surely idle for
  at least the job's length more, and the crew has had its notice.
- Later advice extends it, if the job would again fit. Nothing shortens it: the crew has begun.
- It is usable for the longest unbroken stretch in it that the machine really stood, and only if
  that stretch is as long as the job.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

from mowd.common.times import epoch
from mowd.payloads import Passive, Spell

Span = tuple[float, float]
STANDING = ("starved", "blocked", "idle", "changeover", "maintenance")


def overlap(a: Span, b: Span) -> float:
    return max(0.0, min(a[1], b[1]) - max(a[0], b[0]))


def union(spans: Iterable[Span]) -> list[Span]:
    """The same time, with what overlaps counted once."""
    merged: list[Span] = []
    for start, end in sorted(spans):
        if merged and start <= merged[-1][1]:
            merged[-1] = (merged[-1][0], max(merged[-1][1], end))
        else:
            merged.append((start, end))
    return merged


@dataclass(frozen=True, slots=True)
class ReportedPromise:
    """The sure part of a published window."""

    start: float
    end: float
    announced: float
    """Since when it has been on the board, through any revisions."""
    valid_until: float
    kind: str
    cause: tuple[str, ...]


def promises(passive: Passive, now: float, earlier: list[ReportedPromise]) -> list[ReportedPromise]:
    """The promises in a publication. Breaks are left out: a plant knows those without mowd."""
    found = []
    for window in passive["windows"]:
        if window["sure_start"] and window["sure_end"] and window["kind"] != "break":
            start, end = epoch(window["sure_start"]), epoch(window["sure_end"])
            revised = [p.announced for p in earlier if p.start <= end and start <= p.end]
            until, cause = epoch(passive["valid_until"]), tuple(window["cause"])
            found.append(
                ReportedPromise(start, end, min([now, *revised]), until, window["kind"], cause)
            )
    return found


@dataclass(slots=True)
class ReportedWindow:
    """A window as the crew saw it."""

    machine: str
    promise: ReportedPromise
    """The one on which it opened."""
    start: float
    end: float
    stood: Span = (0.0, 0.0)
    """The longest unbroken stretch in it that the machine stood."""
    used: float = 0.0
    """Seconds of maintenance in it."""
    _standing: Span = (0.0, 0.0)
    _ran: bool = False
    _seen: float = 0.0

    def check(self, spell: Spell) -> None:
        """Hold it against the machine's next spell."""
        start, end = max(spell.start, self.start), min(spell.end, self.end)
        if end <= start:
            return
        promised = overlap((start, end), (self.start, self.promise.end))
        self._ran |= spell.state == "running" and promised > 0
        self._seen += promised if spell.state != "unknown" else 0
        self.used += end - start if spell.state == "maintenance" else 0
        if spell.state in STANDING:
            self._standing = (self._standing[0] if self._standing[1] == start else start, end)
            self.stood = max(self.stood, self._standing, key=lambda span: span[1] - span[0])

    @property
    def outcome(self) -> Literal["held", "broken", "unchecked"]:
        """Whether the machine stood for as long as was promised when the window opened."""
        if self._ran:
            return "broken"
        return "held" if self._seen > self.promise.end - self.start - 0.001 else "unchecked"


class ReportedWindows:
    """Collects the windows that fit a job of one length, and checks whether they held."""

    def __init__(self, job: float, notice: float) -> None:
        self.job = job
        self.all: list[ReportedWindow] = []
        self._notice = notice
        self._latest: dict[str, ReportedWindow] = {}
        self._unchecked: dict[str, list[ReportedWindow]] = {}

    def stand(self, machine: str, promise: ReportedPromise, since: float, until: float) -> None:
        """Note that the promise was the current advice from `since` until `until`."""
        start = max(promise.start, promise.announced + self._notice, since)
        if start >= min(until, promise.valid_until) or promise.end - start < self.job:
            return
        latest = self._latest.get(machine)
        if latest and start < latest.end:
            latest.end = max(latest.end, promise.end)
        else:
            window = self._latest[machine] = ReportedWindow(machine, promise, start, promise.end)
            self.all.append(window)
            self._unchecked.setdefault(machine, []).append(window)

    def check(self, spell: Spell) -> None:
        """Call it once `stand` has been told of all the advice up to the spell's end."""
        if windows := self._unchecked.get(spell.machine):
            for window in windows:
                window.check(spell)
            windows[:] = [window for window in windows if window.end > spell.end]

    def usable(self, window: ReportedWindow) -> Span | None:
        """The stretch of the window in which the job could really have been done."""
        length = window.stood[1] - window.stood[0]
        return window.stood if length > self.job or math.isclose(length, self.job) else None
