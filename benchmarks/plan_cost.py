"""What jobs cost when a crew follows mowd's plan, its own rule, or fixed times.

Each of eight machines needs a job of 10 to 20 minutes, give or take a quarter, once in every 16
hours. Two fitters need 2 minutes' notice. Each job is costed by paired futures from its start, with
and without it. Neither the line nor its futures share code with mowd. docs/plan.md has the figures.

    python -m benchmarks.plan_cost [--lines N] [--hours H] [--first-seed S] [none|rough|exact ...]
"""

import argparse
import json
import math
import random
from collections import Counter

import numba
import numpy as np

from benchmarks.serial_plant import START, Design, SerialPlant
from mowd.common.times import epoch, iso
from mowd.config import parse_config
from mowd.events import Message
from mowd.pipeline import Pipeline

INTERVAL, NOTICE, FITTERS, TICK = 16 * 3600.0, 120.0, 2, 60.0
FUTURES, PARTS = 300, 500


@numba.njit
def last_exit(times, down, ahead, holds, capacities):
    """When the last part leaves. Parts are numbered from the exit; `ahead[m]` have passed m."""
    machines, parts = times.shape
    start, leave = np.zeros((2, machines, parts))
    for p in range(parts):
        for m in range(machines):
            if p >= ahead[m]:
                begin = down[m] if p == ahead[m] else leave[m, p - 1]
                start[m, p] = max(begin, leave[m - 1, p] if m else 0.0)
                leave[m, p] = start[m, p] + times[m, p]
                if m + 1 < machines and p - capacities[m] >= ahead[m + 1] + holds[m + 1]:
                    leave[m, p] = max(leave[m, p], start[m + 1, p - capacities[m]])
    return leave[-1, -1]


def job_cost(plant: SerialPlant, machine: int, length: float, rng: np.random.Generator) -> float:
    """The parts that a stop from now costs. What nobody has estimated is drawn afresh."""
    design, stations, count = plant.design, plant.stations, len(plant.stations)
    holds = np.array([station.work is not None for station in stations], np.int64)
    ahead = np.append(np.cumsum((np.array(plant.levels) + holds[1:])[::-1])[::-1], 0)
    sigma, capacities = math.sqrt(math.log1p(design.cycle_cv**2)), np.array(design.capacities)

    def repairs(size: int) -> np.ndarray:
        return design.mttr * rng.lognormal(-(design.sigma**2) / 2, design.sigma, size)

    downs = np.tile([max(s.repaired_at - plant.now, 0.0) for s in stations], (FUTURES, 1))
    for m, station in enumerate(stations):
        if downs[0, m] and station.estimate is None:
            left = repairs(100_000) - (plant.now - station.failed_at)
            downs[:, m] = np.resize(left[left > 0], FUTURES) if (left > 0).any() else downs[:, m]
    downs = np.maximum(downs, [station.job_ends - plant.now for station in stations])
    delay = span = 0.0
    for down in downs:
        times = np.array(design.cycles)[:, None] * rng.lognormal(
            -(sigma**2) / 2, sigma, (count, PARTS)
        )
        for m in np.flatnonzero(holds):
            times[m, ahead[m]] = stations[m].work
        fails = rng.random(times.shape) < times / design.mtbf
        times[fails] += repairs(fails.sum())
        without = last_exit(times, down, ahead, holds, capacities)
        down[machine] = max(down[machine], length)
        delay += last_exit(times, down, ahead, holds, capacities) - without
        span += without
    return PARTS * delay / span


class Crew:
    """Does each job in the middle of its interval. The other crews choose better times."""

    def __init__(self, design: Design, seed: int, estimates: str) -> None:
        self.plant, self.totals = SerialPlant(design, seed, estimates), Counter()
        self._rng, self._futures = random.Random(seed), np.random.default_rng(seed)
        count = len(design.cycles)
        self.lengths = [60.0 * self._rng.randint(10, 20) for _ in range(count)]
        self.due = [START + INTERVAL * (1 - m / count / 2) for m in range(count)]
        self.starts: dict[int, float] = {}
        self.ends: dict[int, float] = {}

    def run(self, hours: float) -> Counter:
        plant = self.plant
        while plant.now < START + hours * 3600:
            tick = (math.floor(plant.now / TICK) + 1) * TICK
            self.hear(plant.run_until(min([tick, *self.starts.values(), *self.ends.values()])))
            for m in [m for m, end in self.ends.items() if end <= plant.now]:
                self.totals.update(jobs=1, late=self.ends.pop(m) > self.due[m])
                self.due[m] += INTERVAL
                self.tell("finish", m)
            self.decide()
            for m in [m for m, start in self.starts.items() if start <= plant.now]:
                if len(self.ends) == FITTERS:  # The job before has overrun.
                    self.starts[m] = min(self.ends.values())
                    continue
                length = round(self.lengths[m] * self._rng.uniform(0.75, 1.25))
                self.totals["lost"] += job_cost(plant, m, length, self._futures)
                self.ends[m] = plant.stations[m].job_ends = plant.now + length
                del self.starts[m]
                self.tell("start", m)
        return self.totals + Counter(made=plant.made)

    def hear(self, messages: list[Message]) -> None:
        pass

    def tell(self, action: str, m: int) -> None:
        pass

    def decide(self) -> None:
        for m, due in enumerate(self.due):
            busy = self.starts.keys() | self.ends.keys()
            left = due - self.plant.now
            if len(busy) < FITTERS and m not in busy and left < INTERVAL and self.wants(m, left):
                self.starts[m] = self.plant.now + NOTICE

    def wants(self, m: int, left: float) -> bool:
        return left < INTERVAL / 2


class OwnRule(Crew):
    """Works on an idle machine once another has been down for 5 minutes, or in the last hour.

    It turns back if the machine is no longer idle when it gets there.
    """

    def decide(self) -> None:
        for m, start in list(self.starts.items()):
            if start <= self.plant.now and not self.wants(m, self.due[m] - self.plant.now):
                del self.starts[m]
        super().decide()

    def wants(self, m: int, left: float) -> bool:
        plant = self.plant
        states = (station.history[-1] for station in plant.stations)
        long_stop = any(s in ("failed", "maintenance") and t + 300 <= plant.now for t, s in states)
        return left <= 3600 or (long_stop and plant.state(m) in ("starved", "blocked"))


class PlanFollower(Crew):
    """Accepts a planned job when it must set out, and turns back if the window collapses."""

    def __init__(self, design: Design, seed: int, estimates: str) -> None:
        super().__init__(design, seed, estimates)
        jobs = [
            {"id": str(m), "machine": f"M{m}", "duration": length, "due": iso(due)}
            | {"interval": INTERVAL, "fixed": True}
            for m, (length, due) in enumerate(zip(self.lengths, self.due, strict=True))
        ]
        crew = [{"name": "Fitters", "size": FITTERS, "lead_time": NOTICE}]
        self._pipeline = Pipeline(parse_config(design.tables(TICK) | {"job": jobs, "crew": crew}))
        self._plan: list[dict] = []

    def hear(self, messages: list[Message]) -> None:
        steps = [step for message in messages for step in self._pipeline.feed(message)]
        for step in (*steps, *self._pipeline.advance(self.plant.now + 0.0005)):
            plans = [p.payload["jobs"] for p in step.publications if p.kind == "plan"]
            self._plan = plans[-1] if plans else self._plan

    def tell(self, action: str, m: int) -> None:
        payload = json.dumps({"action": action, "job": str(m)}).encode()
        self.hear([Message(self.plant.now, "mowd/trial/request/job", payload)])

    def decide(self) -> None:
        for job in self._plan:
            if job["status"] == "planned" and epoch(job["start"]) < self.plant.now + NOTICE + TICK:
                self.tell("accept", int(job["id"]))
                self.totals["accepted"] += 1
        accepted = (job for job in self._plan if job["status"] == "accepted")
        self.starts = {int(job["id"]): max(epoch(job["start"]), self.plant.now) for job in accepted}


def ratio(tops: list[float], bottoms: list[float]) -> tuple[float, float]:
    """The ratio of two sums, with its standard error from the scatter between the lines."""
    value, n = sum(tops) / sum(bottoms), len(tops)
    scatter = sum((top - value * bottom) ** 2 for top, bottom in zip(tops, bottoms, strict=True))
    return value, math.sqrt(scatter * n / max(n - 1, 1)) / sum(bottoms)


def measure(estimates: str, seeds: range, hours: float) -> str:
    runs = {
        name: [way(Design.drawn(seed), seed, estimates).run(hours) for seed in seeds]
        for name, way in (("fixed times", Crew), ("own rule", OwnRule), ("plan", PlanFollower))
    }
    lost, rows = {name: [run["lost"] for run in own] for name, own in runs.items()}, []
    for name, own in runs.items():
        share, error = ratio(lost[name], [run["made"] for run in own])
        of_rule, its_error = ratio(lost[name], lost["own rule"])
        total = sum(own, Counter())
        rows.append(
            f"{estimates:6}{name:12} loses {share:.2%} ± {error:.2%}, which is {of_rule:.2f} ± "
            f"{its_error:.2f} of the rule's loss; {total['late']} of {total['jobs']} jobs late"
            + (f"; {total['accepted']} accepted" if total["accepted"] else "")
        )
    return "\n".join(rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("estimates", nargs="*", default=["none", "rough", "exact"])
    parser.add_argument("--lines", type=int, default=6)
    parser.add_argument("--hours", type=float, default=128)
    parser.add_argument("--first-seed", type=int, default=8000)
    given = parser.parse_args()
    for sort in given.estimates:
        seeds = range(given.first_seed, given.first_seed + given.lines)
        print(measure(sort, seeds, given.hours), flush=True)
