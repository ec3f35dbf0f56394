"""What each machine and buffer did, as far as the guessed signals tell."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mowd.linefile.inputs import FLAGS, MOVES
from mowd.onboarding.roles import Finding

Times = NDArray[np.float64]

WAITS = ("starved", "blocked", "waiting")
OWN_STOPS = ("failed", "maintenance", "off", "idle", "changeover")


class ObservedMove(NamedTuple):
    """A part starts or finishes at a machine."""

    ts: float
    part: str | None = None
    buffer: str | None = None


@dataclass
class ObservedMachine:
    """The states, part events and counts that a survey saw of one machine."""

    name: str
    end: float
    """When the record ends."""
    states: list[tuple[float, str]] = field(default_factory=list)
    """Each change."""
    starts: list[ObservedMove] = field(default_factory=list)
    finishes: list[ObservedMove] = field(default_factory=list)
    counts: list[tuple[float, int]] = field(default_factory=list)
    """When its counter rose, and by how much."""
    scrapped: int = 0
    moves: list[tuple[float, bool, str | None]] = field(default_factory=list)
    """Its starts (True) and its finishes or scraps, each with its part."""
    period: float = 0.0
    """How often it is polled, if it is."""

    @property
    def sampled(self) -> bool:
        return self.period > 0

    def spans(self, states: Collection[str]) -> Times:
        """The start and the end of each stretch in one of the states, a row each."""
        changes = pairwise([*self.states, (self.end, "")])
        rows = [(began, ended) for (began, state), (ended, _) in changes if state in states]
        return np.array(rows, dtype=float).reshape(-1, 2)

    def changes(self, before: Collection[str], after: Collection[str]) -> Times:
        """When it went from one of some states to one of others."""
        steps = pairwise(self.states)
        return np.array([ts for (_, old), (ts, new) in steps if old in before and new in after])

    def worked(self, times: Times) -> Times:
        """Its running time up to each of the times. Without states, all time counts."""
        spans = self.spans(("running",))
        if not len(spans):
            return times
        total = np.cumsum(spans[:, 1] - spans[:, 0])
        readings = np.column_stack([np.append(0.0, total[:-1]), total])
        return np.asarray(np.interp(times, spans.ravel(), readings.ravel()))

    @cached_property
    def output(self) -> list[tuple[float, int]]:
        """When it made parts, and how many."""
        return self.counts or [(move.ts, 1) for move in self.finishes]


@dataclass
class ObservedBuffer:
    """The levels that a survey saw of one buffer."""

    name: str
    times: Times
    levels: Times

    def moves(self, sign: int) -> Times:
        """When the level rose (1) or fell (-1)."""
        return self.times[1:][np.diff(self.levels) * sign > 0]

    def at(self, times: Times) -> Times:
        return self.levels[np.maximum(np.searchsorted(self.times, times, "right") - 1, 0)]


@dataclass
class ObservedLine:
    """All the machines and buffers that a survey saw, by name."""

    machines: dict[str, ObservedMachine]
    buffers: dict[str, ObservedBuffer]


def history(findings: Iterable[Finding], end: float) -> ObservedLine:
    """Machines and buffers stand in the order in which they were first heard."""
    roles: dict[str, dict[str, Finding]] = {}
    buffers = {}
    for finding in findings:
        if finding.role == "level":
            rows = np.array([r[:2] for r in finding.readings], dtype=float).reshape(-1, 2)
            rows = rows if len(rows) else np.array([[end, 0.0]])
            buffers[finding.asset] = ObservedBuffer(finding.asset, rows[:, 0], rows[:, 1])
        else:
            own, role = roles.setdefault(finding.asset, {}), finding.role or ""
            own[role if role not in own else f"{role} {len(own)}"] = finding
    return ObservedLine(
        {name: _machine(name, found, end) for name, found in roles.items()}, buffers
    )


def _machine(name: str, roles: dict[str, Finding], end: float) -> ObservedMachine:
    machine = ObservedMachine(name, end, period=max(f.period or 0.0 for f in roles.values()))
    told = []
    for ts, meaning, part, buffer in roles["event"].readings if "event" in roles else ():
        if meaning in MOVES:
            machine.moves.append((ts, meaning == "start", part))
            machine.scrapped += meaning == "scrap"
        if meaning == "start":
            machine.starts.append(ObservedMove(ts, part, buffer))
        elif meaning == "finish":
            machine.finishes.append(ObservedMove(ts, part, buffer))
        told.append(
            (ts, {"start": "running", **dict.fromkeys(MOVES[1:], "waiting")}.get(meaning, meaning))
        )
    if "state" in roles and roles["state"].readings:
        told = [(reading.ts, reading.value) for reading in roles["state"].readings]
    elif "running" in roles:
        told = _from_flags(roles)
    elif not (machine.starts and machine.finishes):
        told = []
    for ts, state in told:
        if not machine.states or machine.states[-1][1] != state:
            machine.states.append((ts, state))
    if "count" in roles:
        steps = pairwise(roles["count"].readings)
        machine.counts = [(b.ts, int(b.value - a.value)) for a, b in steps if b.value > a.value]
    if "scrap" in roles and not machine.scrapped:
        steps = pairwise(roles["scrap"].readings)
        machine.scrapped = sum(int(b.value - a.value) for a, b in steps if b.value > a.value)
    return machine


def _from_flags(roles: dict[str, Finding]) -> list[tuple[float, str]]:
    flags = {key: finding.role for key, finding in roles.items() if finding.role in FLAGS}
    changes = sorted((r.ts, key, r.value) for key in flags for r in roles[key].readings)
    raised, states = {}, {}
    for ts, key, value in changes:
        raised[key] = value
        up = {flags[key] for key in raised if raised[key]}
        state = next((flag for flag in FLAGS if flag in up), "waiting")
        states[ts] = "failed" if state == "fault" else state
    return list(states.items())
