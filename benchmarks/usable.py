"""How usable promises and odds hold when a plant gives exact, rough or no estimates, or no levels.

The publications are counted here against the simulated line's own history, without the engine's
scorecard. docs/forecast.md has the method.

    python -m benchmarks.usable [--lines N] [--hours H] [--first-seed S] [--tick T] [CASE ...]
"""

import argparse
import math
from bisect import bisect_right
from collections import Counter, defaultdict
from itertools import pairwise

from benchmarks.serial_plant import START, Design, SerialPlant
from mowd.common.times import epoch
from mowd.config import parse_config
from mowd.pipeline import Pipeline

LENGTH, WITHIN, BANDS = 300.0, 60.0, 5
CASES = {
    "none": {"estimates": "none"},
    "rough": {"estimates": "rough"},
    "jams": {"estimates": "rough", "jams": True},
    "exact": {"estimates": "exact"},
    "no-levels": {"estimates": "exact", "levels": False},
}


def spells(history: list[tuple[float, str]], states: set[str]) -> list[tuple[float, float]]:
    """The finished periods in any of these states."""
    edges: list[float] = []
    for ts, state in history:
        edges += [ts] * ((state in states) != len(edges) % 2)
    return list(pairwise(edges))[::2]


def count(case: str, seed: int, hours: float, tick: float) -> Counter:
    design = Design.drawn(seed)
    plant = SerialPlant(design, seed, **CASES[case])
    config = parse_config(design.tables(tick, sensed=CASES[case].get("levels", True)))
    messages = plant.run_until(START + hours * 3600)
    histories = {f"M{m}": station.history for m, station in enumerate(plant.stations)}
    running = {name: spells(history, {"running"}) for name, history in histories.items()}

    def next_run(name: str, ts: float) -> float | None:
        found = bisect_right(running[name], ts + 0.01, key=lambda spell: spell[1])
        return running[name][found][0] if found < len(running[name]) else None

    counts, promised = Counter(), defaultdict(list)
    for step in Pipeline(config, passive_only=lambda _: True).replay(messages):
        for publication in step.publications:
            name, payload = publication.machine, publication.payload
            if publication.kind == "score":
                own = payload["usable"]
            if publication.kind != "passive":
                continue
            for window in (window for window in payload["windows"] if window["sure_start"]):
                start, end = max(epoch(window["sure_start"]), step.ts), epoch(window["sure_end"])
                new = not promised[name] or start >= promised[name][-1][1]
                if new and start <= step.ts + WITHIN and end - start >= LENGTH:
                    promised[name].append((start, end))
                    if (runs := next_run(name, start)) is not None:
                        counts.update(promises=1, held=runs >= end - 0.01)
            if "odds" in payload and (runs := next_run(name, step.ts)) is not None:
                for odds in payload["odds"]:
                    band = min(int(odds["chance"] * BANDS), BANDS - 1)
                    counts["odds", band] += 1
                    counts["said", band] += odds["chance"]
                    counts["idle", band] += runs >= step.ts + odds["duration_s"]
    for name, history in histories.items():
        for start, end in spells(history, {"starved", "blocked"}):
            if end - start >= 2 * LENGTH:
                counts["long idle"] += end - start
                counts["covered"] += sum(
                    max(0.0, min(b, end) - max(a, start)) for a, b in promised[name]
                )
    held, covered = counts["held"] / max(counts["promises"], 1), _share(counts, "covered")
    counts["score off"] = max(
        abs((own["held_share"] or 0) - held), abs((own["foreseen_share"] or 0) - covered)
    )
    return counts


def _share(counts: Counter, key: str) -> float:
    return counts[key] / max(counts["long idle" if key == "covered" else "promises"], 1)


def measure(case: str, seeds: range, hours: float, tick: float) -> str:
    runs = [count(case, seed, hours, tick) for seed in seeds]
    total, text = sum(runs, Counter()), f"{case:10}"
    for key in ("held", "covered"):
        shares = [_share(run, key) for run in runs]
        scatter = sum((share - _share(total, key)) ** 2 for share in shares)
        error = math.sqrt(scatter / max(len(runs) - 1, 1) / len(runs))
        text += f" {key} {_share(total, key):.1%} ± {error:.1%} (least {min(shares):.1%})"
    bands = (
        f"{total['said', b] / total['odds', b]:.0%}: {total['idle', b] / total['odds', b]:.0%}"
        for b in range(BANDS)
        if total["odds", b]
    )
    return (
        f"{text} of {total['promises']}; score off by {max(r['score off'] for r in runs):.1%}\n"
        f"{'':10} odds said: happened  {'  '.join(bands)}"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--lines", type=int, default=4)
    parser.add_argument("--hours", type=float, default=72)
    parser.add_argument("--first-seed", type=int, default=7000)
    parser.add_argument("--tick", type=float, default=30)
    given = parser.parse_args()
    seeds = range(given.first_seed, given.first_seed + given.lines)
    for case in given.cases or CASES:
        print(measure(case, seeds, given.hours, given.tick), flush=True)
