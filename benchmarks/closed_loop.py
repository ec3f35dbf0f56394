"""What following the plan costs, beside fixed times and the buffer rule.

docs/plan.md has the method.
"""

import argparse
import json
import random
from dataclasses import asdict
from pathlib import Path
from typing import Any

import mowd.demo
from mowd.config import Config, parse_config
from mowd.linefile.loader import read_toml
from mowd.simulator import Plant
from mowd.simulator.trial import compare

SHIFT = 8 * 3600.0
TICK, SCENARIOS = "3m", 64
"""Coarser than a daemon's, so that a hundred shifts take minutes."""

THREE_SHIFTS = {
    "shift": [
        {"name": "early", "start": "06:00", "end": "14:00", "breaks": [["10:00", "10:30"]]},
        {"name": "late", "start": "14:00", "end": "22:00", "breaks": [["18:00", "18:30"]]},
        {"name": "night", "start": "22:00", "end": "06:00", "breaks": [["02:00", "02:30"]]},
    ]
}


def demo() -> dict[str, Any]:
    return read_toml(Path(mowd.demo.__file__).with_name("line.toml"))


def demo_not_fixed() -> dict[str, Any]:
    tables = demo()
    for job in tables["job"]:
        job["fixed"] = False
    return tables


def thirty_machines() -> dict[str, Any]:
    """A machining line at 60 s a part, each machine up about 98% of the time, on three shifts."""
    draw, names = random.Random(30), [f"Op{10 * n}" for n in range(1, 31)]
    machines = [
        {
            "name": name,
            "cycle_time": 60 if name == "Op170" else draw.randint(46, 57),
            "cycle_cv": draw.choice([0.03, 0.05, 0.1]),
            "mtbf": f"{draw.randint(6, 20)}h",
            "mttr": f"{draw.randint(6, 20)}m",
        }
        for name in names
    ]
    buffers = [
        {"name": f"B{n}", "from": names[n - 1], "to": names[n], "capacity": draw.randint(5, 20)}
        for n in range(1, 30)
    ]
    jobs = [
        {"id": name, "machine": name, "duration": f"{draw.randint(10, 20)}m", "interval": "16h"}
        | {"fixed": True}
        for name in names
    ]
    return {
        "line": {"name": "thirty"},
        "machine": machines,
        "buffer": buffers,
        "job": jobs,
        "crew": [{"name": "Maintenance", "size": 3, "lead_time": "2m"}],
        "calendar": THREE_SHIFTS,
    }


LINES = {line.__name__: line for line in (demo, demo_not_fixed, thirty_machines)}


def line_file(name: str) -> Config:
    tables = LINES[name]()
    tables["line"]["tick"] = TICK
    return parse_config(tables | {"forecast": {"scenarios": SCENARIOS}})


def measure_line(name: str, shifts: int, seed: int) -> dict[str, Any]:
    config = line_file(name)
    outcomes = compare(config, lambda: Plant(config, seed), shifts * SHIFT)
    return {way: asdict(outcome) for way, outcome in outcomes.items()}


def measure(shifts: int = 100, seed: int = 2029, lines: tuple[str, ...] = ()) -> dict[str, Any]:
    return {name: measure_line(name, shifts, seed) for name in lines or LINES}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("lines", nargs="*", metavar="LINE", help=", ".join(LINES))
    parser.add_argument("--shifts", type=int, default=100)
    parser.add_argument("--seed", type=int, default=2029)
    given = parser.parse_args()
    print(json.dumps(measure(given.shifts, given.seed, tuple(given.lines)), indent=2))
