"""Cycle times on a fast line, where many parts pass between two readings of a level.

While one machine stands, the level beside it moves at the other's rate. The same parts pass every
machine, so one such rate gives the others from their running times.
"""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

from mowd.fitting.counting import CountedCycle, Links

_FEWEST_PARTS = 100
_COARSE = 1.5
"""Cycles from one reading to the next. With fewer, single operations can be timed."""


@dataclass
class _SlopeMachine:
    running: bool = False
    known: bool = False
    since: float = 0.0
    worked: float = 0.0
    cycles: float = 0.0
    """Those on a slope, which took `time` and `readings`."""
    time: float = 0.0
    readings: int = 0


class LevelSlopes:
    """Takes states and levels in time order."""

    def __init__(self, links: Links, sizes: Mapping[str, tuple[float, float]]) -> None:
        """`sizes` has the parts that a machine takes and puts in a cycle, if not one."""
        self._links, self._sizes = links, defaultdict(lambda: (1.0, 1.0), sizes)
        self._machines: defaultdict[str, _SlopeMachine] = defaultdict(_SlopeMachine)
        self._first: dict[str, int] = {}
        self._last: dict[str, tuple[float, int]] = {}

    def state(self, ts: float, name: str, state: str) -> None:
        machine, now = self._machines[name], (state == "running", state != "unknown")
        if now != (machine.running, machine.known):
            machine.worked += (ts - machine.since) * machine.running
            machine.running, machine.known, machine.since = *now, ts

    def level(self, ts: float, name: str, level: int | None) -> None:
        last = self._last.pop(name, None)
        if name not in self._links or level is None:
            return
        self._first.setdefault(name, level)
        self._last[name] = ts, level
        source, target = (self._machines[end] for end in self._links[name])
        steady = (
            last and source.known and target.known and max(source.since, target.since) < last[0]
        )
        if last and steady and source.running != target.running:
            machine = source if source.running else target
            put, taken = self._steps(name)
            machine.cycles += (level - last[1]) / (put if source.running else -taken)
            machine.time += ts - last[0]
            machine.readings += 1

    def cycles(self, end: float) -> dict[str, CountedCycle]:
        """Nothing for the machines of a line whose readings show single parts."""
        worked = {n: m.worked + (end - m.since) * m.running for n, m in self._machines.items()}
        slopes = {
            name: m
            for name, m in self._machines.items()
            if m.cycles >= max(_FEWEST_PARTS, _COARSE * m.readings)
        }
        made = {name: worked[name] * m.cycles / m.time for name, m in slopes.items() if m.time}
        for _ in self._links:
            for name in self._last:
                (source, target), (put, taken) = self._links[name], self._steps(name)
                rise = self._last[name][1] - self._first[name]
                if source in made:
                    made.setdefault(target, (made[source] * put - rise) / taken)
                elif target in made:
                    made[source] = (made[target] * taken + rise) / put
        return {
            name: CountedCycle(worked[name] / count, None, round(count))
            for name, count in made.items()
            if count >= _FEWEST_PARTS and worked[name]
        }

    def _steps(self, name: str) -> tuple[float, float]:
        source, target = self._links[name]
        return self._sizes[source][1], self._sizes[target][0]
