"""Cycle times as running time over parts made, which needs no first guess of them.

A level hides a part that goes in as another comes out, and a sampled table hides many. But parts
are conserved. From one instant to the next, each machine puts what it takes, less what it now holds
more, and each level changes by what is put in less what is taken out. So along a chain of machines
one number is left open, and it is taken to be the least that makes no flow negative.

That misses only the instants in which every machine of the chain passes a part on. Their number
follows from the cycle times. Where samples are as far apart as parts, this counts too few, and the
slope of a level beside a stopped machine gives the rate instead.
"""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

Links = Mapping[str, tuple[str, str]]
"""Buffers with one machine on each side, through which each part of both passes singly."""

_FEWEST_PARTS = 15
_FEWEST_ON_A_SLOPE = 40
_STOPPED = ("failed", "maintenance", "off")


class CountedCycle(NamedTuple):
    """A machine's mean cycle time, its spread if that could be seen, and the parts counted."""

    mean: float
    cv: float | None
    parts: int


@dataclass
class _CountedMachine:
    state: str = "unknown"
    holds: int = 1
    worked: float | None = None
    """Its running time since its last part. None until the first."""
    gaps: Counter[float] = field(default_factory=Counter)
    """The running times from one part to the next."""
    slope_parts: int = 0
    slope_time: float = 0.0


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
            if chain.waits_told and all(c and c.mean >= 1.6 * period for c in seen.values()):
                for _ in range(4 if period else 0):
                    chance = math.prod(min(1.0, period / c.mean) for c in seen.values() if c)
                    hidden = chain.all_running / period * chance
                    seen = {name: _cycle(m.gaps, period, hidden) for name, m in machines.items()}
                found |= {name: cycle for name, cycle in seen.items() if cycle}
            elif period:
                found |= {
                    name: CountedCycle(m.slope_time / m.slope_parts, None, m.slope_parts)
                    for name, m in machines.items()
                    if chain.waits_told and m.slope_parts >= _FEWEST_ON_A_SLOPE
                }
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
            for runs, stands, sign in ((0, 1, 1), (1, 0, -1)):
                if ends[runs] == ends[runs + 2] == "running" and (
                    ends[stands] == ends[stands + 2] in _STOPPED
                ):
                    machine = machines[(source, target)[runs]]
                    machine.slope_parts += sign * (new - old)
                    machine.slope_time += elapsed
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
