"""Cycle times as running time over parts made, which needs no first guess of them.

A level hides a part that goes in as another comes out, and a sampled table hides many. But parts
are conserved. From one instant to the next, each machine puts what it takes, less what it now holds
more, and each level changes by what is put in less what is taken out. So along a chain of machines
one number is left open, and it is taken to be the least that makes no flow negative.

That misses only the instants in which every machine of the chain passes a part on. Their number
follows from the cycle times. Where a cycle has only a few samples, see hidden_parts.py.
"""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from mowd.fitting.hidden_parts import RoughCycle, likeliest_cycle

Links = Mapping[str, tuple[str, str]]
"""Buffers with one machine on each side, through which each part of both passes singly."""

_FEWEST_PARTS = 15
_FINE = 12
"""With so many samples to a cycle, few parts are hidden."""
_STOPPED = ("failed", "maintenance", "off")


class CountedCycle(NamedTuple):
    """A machine's mean cycle time, its spread if that could be seen, and the parts counted."""

    mean: float
    cv: float | None
    parts: int
    error: float = 0.0
    """The relative standard error that hidden parts add."""


@dataclass
class _CountedMachine:
    state: str = "unknown"
    holds: int = 1
    worked: float | None = None
    """Its running time since its last part. None until the first."""
    gaps: Counter[float] = field(default_factory=Counter)
    """The running times from one part to the next."""
    stop_work: float = 0.0
    """The parts that it made while another machine was stopped, a part in work being a half."""
    stop_time: float = 0.0
    stop_ends: int = 0
    """How often it began or ceased to run in that time."""


@dataclass
class _Chain:
    machines: list[str]
    links: list[tuple[str, str, str]]
    """Buffer, source and target. Each link has one machine of those before it."""
    all_running: float = 0.0
    waits_told: bool = False


class CycleCounter:
    """Counts each machine's parts from states and levels, in memory that does not grow."""

    def __init__(self, links: Links, *, blocked_with_a_part: bool = True) -> None:
        self._chains = _chains(links)
        self._machines = {name: _CountedMachine() for ends in links.values() for name in ends}
        self._holds = {"running": 1, "starved": 0, "blocked": int(blocked_with_a_part)}
        self._done = self._holds | {"running": 0.5}
        self._levels: dict[str, int | None] = dict.fromkeys(links)
        self._now: float | None = None

    def step(self, ts: float, states: Mapping[str, str], levels: Mapping[str, int | None]) -> None:
        """Take all that changed in one instant, or from one sample to the next."""
        elapsed, self._now = 0.0 if self._now is None else ts - self._now, ts
        for chain in self._chains:
            self._step(chain, elapsed, states, levels)
        self._levels |= {name: level for name, level in levels.items() if name in self._levels}

    def cycles(self, period: float) -> dict[str, CountedCycle]:
        """For the machines whose count can be trusted. `period` is that of the samples, or 0."""
        found: dict[str, CountedCycle] = {}
        for chain in self._chains:
            machines = {name: self._machines[name] for name in chain.machines}
            seen = {name: _cycle(m.gaps, period, 0.0) for name, m in machines.items()}
            if not chain.waits_told:
                continue
            shortest = min(c.mean if c else -1.0 for c in seen.values())
            rough = _with_hidden_parts(machines, period) if shortest < _FINE * period else {}
            # Irregular machines do not keep step, so they hide parts only by chance.
            irregular = min((c.cv or 0 for c in rough.values()), default=0) >= 0.45
            if shortest >= (4 if irregular else _FINE) * period:
                for _ in range(4 if period else 0):
                    chance = math.prod(min(1.0, period / c.mean) for c in seen.values() if c)
                    hidden = chain.all_running / period * chance
                    seen = {name: _cycle(m.gaps, period, hidden) for name, m in machines.items()}
                found |= {name: cycle for name, cycle in seen.items() if cycle}
            else:
                found |= rough
        return found

    def _step(
        self,
        chain: _Chain,
        elapsed: float,
        states: Mapping[str, str],
        levels: Mapping[str, int | None],
    ) -> None:
        machines = {name: self._machines[name] for name in chain.machines}
        was = {name: machine.state for name, machine in machines.items()}
        gained = {}
        for name, machine in machines.items():
            if machine.state == "running" and machine.worked is not None:
                machine.worked += elapsed
            machine.state = states.get(name, machine.state)
            holds = self._holds.get(machine.state, machine.holds)
            gained[name], machine.holds = holds - machine.holds, holds
            chain.waits_told |= machine.state in ("starved", "blocked")
        chain.all_running += elapsed * all(state == "running" for state in was.values())
        puts = {chain.machines[0]: 0}
        for buffer, source, target in chain.links:
            old = self._levels[buffer]
            new = levels.get(buffer, old)
            ends = (was[source], was[target], machines[source].state, machines[target].state)
            if old is None or new is None or "unknown" in ends:
                for machine in machines.values():
                    machine.worked = None
                return
            if source in puts:
                puts.setdefault(target, puts[source] - (new - old) - gained[target])
            else:
                puts[source] = puts[target] + gained[target] + (new - old)
        stopped = next((n for n, m in machines.items() if was[n] == m.state in _STOPPED), None)
        for name, machine in machines.items():
            if stopped and was[name] in self._done and machine.state in self._done:
                runs = (was[name], machine.state).count("running")
                done = self._done[machine.state] - self._done[was[name]]
                machine.stop_work += puts[name] - puts[stopped] + done
                machine.stop_time += elapsed * runs / 2
                machine.stop_ends += runs == 1
        least = {
            name: max(-gained[name], self._holds["blocked"] * released)
            for name, machine in machines.items()
            for released in [was[name] == "blocked" and machine.state in ("running", "starved")]
        }
        more = max(least[name] - puts[name] for name in machines)
        for name, machine in machines.items():
            for _ in range(min(puts[name] + more, 100)):
                if machine.worked is not None:
                    machine.gaps[float(f"{machine.worked:.4g}")] += 1
                machine.worked = 0.0


def _with_hidden_parts(
    machines: Mapping[str, _CountedMachine], period: float
) -> dict[str, CountedCycle]:
    """The same parts are hidden on every machine. The busiest one has the clearest gaps."""
    worked = {name: sum(gap * n for gap, n in m.gaps.items()) for name, m in machines.items()}
    fewest = min(m.gaps.total() for m in machines.values())
    if not (period and fewest >= _FEWEST_PARTS and all(worked.values())):
        return {}
    busiest = max(worked, key=worked.__getitem__)
    gaps, in_stops = machines[busiest].gaps, None
    work = sum(m.stop_work for m in machines.values())
    time = sum(m.stop_time * worked[busiest] / worked[name] for name, m in machines.items())
    if work >= _FEWEST_PARTS and time:
        ends = sum(m.stop_ends for m in machines.values())
        variance = ends * (1 + (period * work / time) ** 2) / 6 + 0.1 * work
        in_stops = RoughCycle(time / work, math.sqrt(variance) / work)
    if (cycle := likeliest_cycle(gaps, period, in_stops)) is None:
        return {}
    hidden = max(0.0, worked[busiest] / cycle.mean - gaps.total())
    found = {}
    for name, machine in machines.items():
        parts, seen = machine.gaps.total() + hidden, _cycle(machine.gaps, period, hidden)
        cv = seen.cv if seen and hidden < 0.05 * parts else cycle.cv
        found[name] = CountedCycle(worked[name] / parts, cv, round(parts), cycle.error)
    return found


def _cycle(counts: Counter[float], period: float, hidden: float) -> CountedCycle | None:
    if counts.total() < _FEWEST_PARTS:
        return None
    gaps, weights = np.array(sorted(counts.items())).T
    median = gaps[np.searchsorted(np.cumsum(weights), weights.sum() / 2)]
    # Many parts in no time show that states and levels are not of the same instants.
    if not median or weights[gaps <= median / 5].sum() > 0.15 * weights.sum():
        return None
    single = (gaps > 0.6 * median) & (gaps < 1.5 * median)
    usual = np.average(gaps[single], weights=weights[single])
    scatter = np.average((gaps[single] - usual) ** 2, weights=weights[single]) - period**2 / 6
    inside = np.maximum(np.round(gaps / usual) - 1, 0)
    if usual > 5 * period and scatter <= (0.03 * usual) ** 2 + period**2 / 10:
        # A regular machine can keep step with its neighbours, so its long gaps are many parts.
        parts = weights @ (inside + 1)
        cv = math.sqrt(max(0.0, scatter - period**2 / 10)) / usual
        return CountedCycle(float(weights @ gaps / parts), cv, round(parts))
    weights = weights * (gaps <= 8 * median)
    hidden = min(hidden, weights @ inside)
    parts = weights.sum() + hidden
    mean = weights @ gaps / parts
    variance = (weights @ gaps**2 - 2 * hidden * mean**2) / parts - mean**2 - period**2 / 6
    return CountedCycle(float(mean), math.sqrt(max(0.0, variance)) / mean, round(parts))


def _chains(links: Links) -> list[_Chain]:
    left, chains = dict(links), []
    while left:
        chain = _Chain([next(iter(left.values()))[0]], [])
        for name in chain.machines:
            for buffer in [buffer for buffer, ends in left.items() if name in ends]:
                ends = left.pop(buffer)
                chain.links.append((buffer, *ends))
                chain.machines += [end for end in ends if end not in chain.machines]
        chains.append(chain)
    return chains
