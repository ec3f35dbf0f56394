"""A simulated line is made to tell less, and what is derived is held against what it knows."""

import json
import random
from functools import cache

import pytest

from mowd.config import parse_config
from mowd.simulator import Plant
from tests.intake.rig import T0, Bench, line

CYCLES = (9, 10, 11, 10)
CAPACITY = 4
HOURS = 2


@cache
def history(seed, transit):
    """Each instant's facts. A fifth machine takes the parts, so that the fourth's are seen."""
    keys = {"cycle_cv": 0.1, "mtbf": 900, "mttr": 90}
    machines = [{"name": f"M{i + 1}", "cycle_time": c, **keys} for i, c in enumerate(CYCLES)]
    buffers = [
        {"name": f"B{i}", "from": f"M{i}", "to": f"M{i + 1}", "capacity": CAPACITY}
        | {"transit": transit * (i < 4)}
        for i in range(1, 5)
    ]
    sink = {"name": "M5", "cycle_time": 0.1}
    config = parse_config({"line": {"name": "l"}, "machine": [*machines, sink], "buffer": buffers})
    instants, levels = {}, {}
    for message in Plant(config, seed, start=T0).run_until(T0 + HOURS * 3600):
        asset, body = message.topic.split("/")[-2], json.loads(message.payload)
        facts, _ = instants.setdefault(message.ts - T0, ([], None))
        if "state" in body:
            facts.append((asset, body["state"]))
        elif change := body["level"] - levels.setdefault(asset, 0):
            levels[asset] = body["level"]
            facts.append((f"M{int(asset[1]) + (change < 0)}", "finish" if change > 0 else "start"))
            if asset == "B1" and change > 0:
                facts.append(("M1", "start"))
        instants[message.ts - T0] = ([f for f in facts if f[0] != "M5"], dict(levels))
    return instants


def agreement(telling, seed=7, transit=0, join=0, loss=0.0, shuffle=False):
    """The shares of the time for which a level is right, and wrong. For the rest it is unknown."""
    role = "event" if "events" in telling else "count"
    settings = {} if join else {"initial_levels": {"B1": 0, "B2": 0, "B3": 0}}
    signals = [{"topic": "{asset}/parts", "role": role}, {"topic": "{asset}/state"}]
    config = line(*signals, machines=4, cycle=10, capacity=CAPACITY, transit=transit, **settings)
    bench, draws = Bench(config, restoring=False), random.Random(seed)
    counts = {f"M{i}": 65_400 for i in range(1, 5)}
    for machine in counts if role == "count" and not join else ():
        bench.send(f"{machine}/parts", counts[machine])
    right = wrong = 0.0
    instants = history(seed, transit)
    for at, until in zip(instants, list(instants)[1:], strict=False):
        facts, truth = instants[at]
        if shuffle:
            ranks = {machine: draws.random() for machine in counts}
            facts = sorted(facts, key=lambda fact: ranks[fact[0]])
        for machine, fact in facts:
            counts[machine] = (counts[machine] + (fact == "finish")) % 65_536
            if at < join or draws.random() < loss:
                continue
            if fact not in ("start", "finish"):
                waits = "waiting" in telling and fact in ("starved", "blocked")
                if "states" in telling:
                    bench.send(f"{machine}/state", "waiting" if waits else fact, at)
            elif role == "event" or fact == "finish":
                bench.send(f"{machine}/parts", fact if role == "event" else counts[machine], at)
        for name in ("B1", "B2", "B3") if at >= join else ():
            if (level := bench.levels.get(name)) is not None:
                right += (until - at) * (level == truth[name])
                wrong += (until - at) * (level != truth[name])
    whole = 3 * (at - join)
    return right / whole, wrong / whole


TELLINGS = ["events", "events states", "counts", "counts states", "counts states waiting"]


@pytest.mark.parametrize("telling", TELLINGS)
@pytest.mark.parametrize("shuffle", [False, True])
def test_levels_are_exact_in_whatever_order_the_machines_are_heard(telling, shuffle):
    right, wrong = agreement(telling, shuffle=shuffle)
    assert (right, wrong) == (pytest.approx(1, abs=0.002), 0)


@pytest.mark.parametrize("telling", ["events", "events states", "counts states"])
def test_parts_in_transit_are_in_the_level(telling):
    right, wrong = agreement(telling, transit=6)
    assert (right, wrong) == (pytest.approx(1, abs=0.002), 0)


@pytest.mark.parametrize("telling", TELLINGS)
def test_joining_midway_finds_the_levels_and_does_not_guess_them(telling):
    right, wrong = agreement(telling, join=1000)
    assert right > (0.95 if "states" in telling else 0.5)
    assert wrong < 0.005


@pytest.mark.parametrize("telling", TELLINGS)
def test_lost_messages_leave_no_lasting_drift(telling):
    right, _ = agreement(telling, loss=0.01)
    assert right > 0.95
