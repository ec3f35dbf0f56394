"""A serial line, simulated without any of mowd's code, for trials of its advice.

Machines block after service. Cycles and repairs are lognormal, and failures come at a constant rate
in working time. A stop interrupts a part, which is resumed afterwards. Stops that overlap run side
by side.
"""

import json
import math
import random
from dataclasses import dataclass, field

from mowd.events import Message

START = 1_767_592_800.0


@dataclass(frozen=True)
class Design:
    """The line's true parameters, in seconds."""

    cycles: tuple[float, ...]
    capacities: tuple[int, ...]
    cycle_cv: float = 0.1
    mtbf: float = 4 * 3600.0
    mttr: float = 1200.0
    sigma: float = 0.8
    """Of the logarithm of a repair time."""

    @classmethod
    def drawn(cls, seed: int) -> "Design":
        """Eight machines with cycles of 50 to 60 s, and buffers of 8 to 16."""
        rng = random.Random(f"design {seed}")
        cycles = tuple(round(rng.uniform(50, 60), 1) for _ in range(8))
        return cls(cycles, tuple(rng.randint(8, 16) for _ in range(7)))

    def tables(self, tick: float, **buffer: object) -> dict:
        """The line file of an engineer who knows the means, and nothing of repairs' scatter."""
        shared = {"cycle_cv": self.cycle_cv, "mtbf": self.mtbf, "mttr": self.mttr}
        return {
            "line": {"name": "trial", "tick": tick},
            "machine": [
                {"name": f"M{m}", "cycle_time": cycle, **shared}
                for m, cycle in enumerate(self.cycles)
            ],
            "buffer": [
                {"name": f"B{b}", "from": f"M{b}", "to": f"M{b + 1}", "capacity": size, **buffer}
                for b, size in enumerate(self.capacities)
            ],
        }


@dataclass
class Station:
    """One machine of the simulated line."""

    rng: random.Random
    work: float | None = None
    """What is left of the part in hand: 0 once it is finished, None without a part."""
    failures: list[float] = field(default_factory=list)
    """The working time until its next fault, and until its next jam."""
    failed_at: float = 0.0
    repaired_at: float = 0.0
    estimate: float | None = None
    job_ends: float = 0.0
    history: list[tuple[float, str]] = field(default_factory=list)


class SerialPlant:
    """`estimates` is "exact", "rough" or "none". Jams last about a minute, and have none."""

    def __init__(
        self, design: Design, seed: int, estimates: str, *, jams: bool = False, levels: bool = True
    ) -> None:
        self.design, self.estimates, self.now = design, estimates, START
        self.levels, self.made = [0] * len(design.capacities), 0
        self.stations = [Station(random.Random(f"{seed} {m}")) for m in range(len(design.cycles))]
        self._between = design.mtbf, 1800.0 if jams else math.inf
        self._told: list[int | None] | None = [None] * len(self.levels) if levels else None
        for station in self.stations:
            station.failures = [mean * station.rng.expovariate(1) for mean in self._between]

    def state(self, m: int) -> str:
        station = self.stations[m]
        if self.now < station.repaired_at:
            return "failed"
        if self.now < station.job_ends:
            return "maintenance"
        return "starved" if station.work is None else "running" if station.work else "blocked"

    def run_until(self, end: float) -> list[Message]:
        messages = self._settle()
        while self.now < end:
            running = [s for s in self.stations if s.history[-1][1] == "running"]
            times = [self.now + min(s.work, *s.failures) for s in running]
            times += [t for s in self.stations for t in (s.repaired_at, s.job_ends) if t > self.now]
            then = min(end, math.ceil(min(times) * 1000) / 1000)
            then = max(then, min(end, round(self.now + 0.001, 3)))
            passed, self.now = then - self.now, then
            for station in running:
                station.work = max(0.0, station.work - passed)
                for sort in (0, 1):
                    station.failures[sort] -= passed
                    if station.failures[sort] <= 0:
                        self._fail(station, sort)
            messages += self._settle()
        return messages

    def _fail(self, station: Station, jam: int) -> None:
        rng, design = station.rng, self.design
        station.failures[jam] = self._between[jam] * rng.expovariate(1)
        mean, sigma = (60.0, 0.5) if jam else (design.mttr, design.sigma)
        length = round(mean * rng.lognormvariate(-(sigma**2) / 2, sigma), 3)
        rough = 300.0 * max(1, round(length * rng.lognormvariate(0, 0.4) / 300))
        station.failed_at, station.repaired_at = self.now, round(self.now + length, 3)
        station.estimate = None if jam else {"exact": length, "rough": rough}.get(self.estimates)

    def _settle(self) -> list[Message]:
        """Move every part that can move now, and tell what has changed."""
        design, levels, last, moved = self.design, self.levels, len(self.stations) - 1, True
        sigma = math.sqrt(math.log1p(design.cycle_cv**2))
        while moved:
            moved = False
            for m, station in enumerate(self.stations):
                if self.now < station.repaired_at or self.now < station.job_ends:
                    continue
                if station.work == 0 and (m == last or levels[m] < design.capacities[m]):
                    station.work, moved = None, True
                    if m == last:
                        self.made += 1
                    else:
                        levels[m] += 1
                if station.work is None and (m == 0 or levels[m - 1]):
                    noise = station.rng.lognormvariate(-(sigma**2) / 2, sigma)
                    station.work, moved = design.cycles[m] * noise, True
                    if m:
                        levels[m - 1] -= 1
        messages = []
        for b, level in enumerate(levels):
            if self._told is not None and self._told[b] != level:
                self._told[b] = level
                messages.append(self._message(f"buffer/B{b}/level", level))
        for m, station in enumerate(self.stations):
            state = self.state(m)
            if not station.history or station.history[-1][1] != state:
                station.history.append((self.now, state))
                payload: dict = {"state": state}
                if state == "failed" and station.estimate:
                    payload["expected_duration"] = station.estimate
                messages.append(self._message(f"machine/M{m}/state", payload))
        return messages

    def _message(self, topic: str, payload: object) -> Message:
        return Message(self.now, f"plant/trial/{topic}", json.dumps(payload).encode())
