"""How windows hold on lines with batches, scrap, products and the other rules.

The plant is `built_plant`. docs/models.md has the method.

    python -m benchmarks.built_lines [--active] [--lines N] [--hours H] [--first-seed S] [CASE ...]
"""

import argparse
import math
import pickle
import statistics
from bisect import bisect_right
from collections import Counter, defaultdict
from itertools import pairwise
from random import Random

from benchmarks.built_plant import START, BuiltPlant
from benchmarks.usable import WITHIN, spells
from mowd.common.times import epoch
from mowd.config import parse_config
from mowd.pipeline import Pipeline

CASES = (
    "ideal", "parallel", "scrap", "products", "oven", "restart", "resume", "coupled", "tunnel",
    "mixed", "bottling",
)  # fmt: skip
FAST = 1 / 8
"""The bottling line is run for this share of the hours, as it fails far more often."""


def line_tables(case: str, seed: int) -> dict:
    """Eight stages with cycles of 50 to 60 s and buffers of 8 to 16, with the case's rules."""
    rng = Random(f"{case} {seed}")
    if case == "bottling":
        return _bottling(rng)
    failing = {"cycle_cv": 0.1, "mtbf": 4 * 3600, "mttr": 1200}
    stages = [
        [{"name": f"M{m}", "cycle_time": round(rng.uniform(50, 60), 1), **failing}]
        for m in range(8)
    ]
    buffers, products = [{"capacity": rng.randint(8, 16)} for _ in range(7)], []
    machines, mixed = [stage[0] for stage in stages], case == "mixed"
    if case == "scrap" or mixed:
        machines[1]["scrap"] = 0.15
    if case == "oven" or mixed:
        machines[3] |= {"batch": 6, "cycle_time": 6 * machines[3]["cycle_time"]}
        buffers[2]["capacity"] += 4
        buffers[3]["capacity"] += 4
    if case == "tunnel" or mixed:
        machines[6 if mixed else 3]["holds"] = 5
    for m in range(8) if case == "restart" else (0, 3, 5) * mixed:
        machines[m]["restart"] = 240
    for b in range(7) if case == "resume" else (4,) * mixed:
        half = buffers[b]["capacity"] // 2
        buffers[b] |= {"resume_above": half, "resume_below": half}
    for b in (0, 3, 6) if case == "coupled" else (0,) * mixed:
        buffers[b]["capacity"] = 0
    if case == "products" or mixed:
        for m in (0, 2, 5):
            machines[m]["changeover"] = 600
        slower = {f"M{m}": round(1.2 * machines[m]["cycle_time"], 1) for m in (2, 7)}
        products = [{"name": "A", "run": 60}, {"name": "B", "run": 60, "cycle_time": slower}]
    if case == "parallel" or mixed:
        machines[4]["cycle_time"] *= 2
        stages[4].append(machines[4] | {"name": "M4b"})
    return _tables(stages, buffers, 30) | {"product": products}


def _bottling(rng: Random) -> dict:
    """Six machines around a filler of 0.5 s, with buffers of 200 to 600 and resume marks."""
    failing = {"cycle_cv": 0.05, "mtbf": 2400, "mttr": 180}
    stages = [
        [{"name": f"M{m}", "cycle_time": round(0.5 / (1 + 0.06 * abs(m - 2)), 3), **failing}]
        for m in range(6)
    ]
    buffers = [
        {"capacity": size, "resume_above": size // 4, "resume_below": size * 3 // 4}
        for size in (rng.randint(200, 600) for _ in range(5))
    ]
    return _tables(stages, buffers, 10) | {"passive": {"usable_length": 60}}


def _tables(stages: list[list[dict]], buffers: list[dict], tick: float) -> dict:
    names = [[machine["name"] for machine in stage] for stage in stages]
    return {
        "line": {"name": "trial", "tick": tick},
        "machine": [machine for stage in stages for machine in stage],
        "buffer": [
            {"name": f"B{b}", "from": sources, "to": targets, **buffers[b]}
            for b, (sources, targets) in enumerate(pairwise(names))
        ],
    }


def count_promises(case: str, seed: int, hours: float) -> Counter:
    """The usable promises, those that held, the long idle time, and how much of it they covered."""
    tables, fast = line_tables(case, seed), case == "bottling"
    plant, config = BuiltPlant(tables, seed, poll=2.0 * fast), parse_config(tables)
    messages = plant.run_until(hours * 3600 * (FAST if fast else 1))
    length, promised = config.passive.usable_length, defaultdict(list)
    for step in Pipeline(config, passive_only=lambda _: True).replay(messages):
        for publication in (p for p in step.publications if p.kind == "passive"):
            own = promised[publication.machine]
            for window in (w for w in publication.payload["windows"] if w["sure_start"]):
                start, end = max(epoch(window["sure_start"]), step.ts), epoch(window["sure_end"])
                new = not own or start >= own[-1][1]
                if new and start <= step.ts + WITHIN and end - start >= length:
                    own.append((start, end))
    counts = Counter()
    for name, station in plant.stations.items():
        running = spells(station.history, {"running"})
        for start, end in promised[name]:
            if (n := bisect_right(running, start + 0.01, key=lambda s: s[1])) < len(running):
                counts.update(promises=1, held=running[n][0] >= end - 0.01)
        for start, end in spells(station.history, {"starved", "blocked", "changeover"}):
            if end - start >= 2 * length:
                inside = (max(0.0, min(b, end) - max(a, start)) for a, b in promised[name])
                counts.update(idle=end - start, covered=sum(inside))
    return counts


def passive(case: str, seeds: range, hours: float) -> str:
    runs = [count_promises(case, seed, hours) for seed in seeds]
    total, text = sum(runs, Counter()), f"{case:10}"
    for part, whole in (("held", "promises"), ("covered", "idle")):
        shares = [run[part] / max(run[whole], 1) for run in runs]
        error = statistics.stdev(shares) / math.sqrt(len(runs)) if len(runs) > 1 else math.nan
        text += f" {part} {total[part] / max(total[whole], 1):.1%} ± {error:.1%}"
    return f"{text} of {total['promises']} promises"


def try_windows(case: str, seed: int, moments: int, pairs: int) -> list[tuple[float, float]]:
    """Each active window's expected loss, and the mean of what it cost in paired futures."""
    fast = case == "bottling"
    horizon, apart, allowed = (1200, 300, 20) if fast else (28800, 1800, 1)
    tables = line_tables(case, seed) | {"active": {"horizon": horizon, "allowed_loss": allowed}}
    plant, rng, found = BuiltPlant(tables, seed, poll=2.0 * fast), Random(seed), []
    pipeline = Pipeline(parse_config(tables), passive_only=lambda _: True)
    for moment in range(moments):
        for message in plant.run_until((moment + 4) * apart):
            pipeline.engine.apply(pipeline.decoder.decode(message))
        step = pipeline.engine.tick(START + plant.now)
        offered = [p for p in step.publications if p.kind == "active" and p.payload["duration_s"]]
        chosen, lost = rng.sample(offered, min(4, len(offered))), Counter()
        for station in plant.stations.values():
            del station.history[:-1]
        saved = pickle.dumps(plant)
        for _ in range(pairs):
            future = rng.getrandbits(32)
            made = _made(saved, future, horizon)
            for n, window in enumerate(chosen):
                stop = window.machine, window.payload["duration_s"]
                lost[n] += made - _made(saved, future, horizon, *stop)
        found += [(p.payload["expected_loss"], lost[n] / pairs) for n, p in enumerate(chosen)]
    return found


def _made(saved: bytes, seed: int, horizon: float, *stop: object) -> float:
    """The parts made by the horizon, averaged over a little time, as they may come in batches."""
    plant, made = pickle.loads(saved), []
    plant.reseed(seed)
    if stop:
        plant.stop(*stop)
    for end in [plant.now + horizon * (1 + n / 100) for n in range(12)]:
        plant.run_until(end, tell=False)
        made.append(plant.made)
    return statistics.fmean(made)


def active(case: str, seeds: range, moments: int, pairs: int) -> str:
    rows = [row for seed in seeds for row in try_windows(case, seed, moments, pairs)]
    said, cost = map(statistics.fmean, zip(*rows, strict=True))
    error = statistics.stdev(b - a for a, b in rows) / math.sqrt(len(rows))
    return f"{case:10} said {said:.2f} parts, cost {cost:.2f} ± {error:.2f}, of {len(rows)} windows"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--active", action="store_true", help="try the active windows")
    parser.add_argument("--lines", type=int, default=4)
    parser.add_argument("--hours", type=float, default=48)
    parser.add_argument("--moments", type=int, default=6, help="of each line, with --active")
    parser.add_argument("--pairs", type=int, default=8, help="of futures for each window")
    parser.add_argument("--first-seed", type=int, default=9000)
    given = parser.parse_args()
    seeds = range(given.first_seed, given.first_seed + given.lines)
    for case in given.cases or CASES:
        if given.active:
            print(active(case, seeds, given.moments, given.pairs), flush=True)
        else:
            print(passive(case, seeds, given.hours), flush=True)
