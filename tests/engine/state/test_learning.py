"""What the engine learns from the stream, and how it scores itself."""

import csv
import random

import pytest

from mowd.config import Config, load_config
from mowd.engine import Engine
from mowd.events import StateEvent
from mowd.fitting import fit
from mowd.intake.logs import read_log
from tests.conftest import ROOT
from tests.engine.rig import T0, payloads, replayed, simulated, spans, started
from tests.simulator.lines import line, serial

WEAR = {"failure": [0.0] * 4, "maintenance_cycles": [8, 10, 15, 20]}


def three(first, second, capacity, transit, **sections):
    machines = {"A": first, "B": second, "C": {"cycle_time": 20, "cycle_cv": 0.1}}
    return line(machines, [("A", "B", capacity), ("B", "C", 5, {"transit": transit})], **sections)


TRUE = three(
    {"cycle_time": 24, "cycle_cv": 0.2, "mtbf": 1800, "mttr": 120},
    {"cycle_time": 30, "cycle_cv": 0.1, "degradation": WEAR | {"rate": 0.02}},
    capacity=4,
    transit=12,
)
GUESSED = (
    {"cycle_time": 35, "mtbf": 7200, "mttr": 600},
    {"cycle_time": 22, "degradation": WEAR | {"rate": 0.002}},
    9,
    0,
)


def test_fit_finds_the_simulated_lines_parameters_from_wrong_ones():
    found = fit(three(*GUESSED), simulated(TRUE, 100 * 3600, seed=5, repair_cv=0.5))
    a, b, c = found.machine
    assert [m.cycle_time for m in (a, b, c)] == pytest.approx([24, 30, 20], rel=0.01)
    assert [m.cycle_cv for m in (a, b, c)] == pytest.approx([0.2, 0.1, 0.1], abs=0.01)
    # About 130 failures and 200 steps of wear: the bounds are three standard errors.
    assert (a.mtbf, b.degradation.rate) == pytest.approx((1800, 0.02), rel=0.25)
    assert (a.mttr, a.mttr_cv) == pytest.approx((120, 0.5), rel=0.2)
    assert (found.buffer[0].capacity, found.buffer[1].transit) == (4, 12)
    assert c.mtbf is None


def test_fit_measures_a_bernoulli_machines_reliability():
    true, guessed = (serial([{"cycle_time": 10, "reliability": p}] * 2, 5) for p in (0.8, 0.95))
    found = fit(guessed, simulated(true, 10 * 3600))
    assert [m.reliability for m in found.machine] == pytest.approx([0.8, 0.8], abs=0.02)


def test_the_engine_takes_measured_values_into_use_and_reports_the_drift():
    messages = simulated(TRUE, 3 * 3600, seed=6)
    settings = {"active": {"horizon": "10m"}, "forecast": {"scenarios": 16}}
    for learn, cycle in ((True, 30), (False, 22)):
        config = three(*GUESSED, **settings)
        ticks = config.line.model_copy(update={"tick": 600.0, "learn": learn})
        estimates = replayed(config.model_copy(update={"line": ticks}), messages)[
            0
        ].engine.estimates()
        assert estimates["machines"]["B"]["cycle_time"] == pytest.approx(cycle, rel=0.02)
        drifted = {(d["asset"], d["key"]) for d in estimates["drift"]}
        assert drifted >= {("A", "cycle_time"), ("B", "cycle_time"), ("B1", "capacity")}
        assert not any(asset == "C" for asset, _ in drifted)


def test_machines_in_lockstep_whose_levels_never_change_keep_their_cycle_time():
    config = serial([10, 10, 10], 3)
    engine = started(config, [0, 0])
    for n in range(30):
        engine.apply([StateEvent(T0 + 500 * n + 300, "M3", "starved")])
        engine.apply([StateEvent(T0 + 500 * n + 500, "M3", "running")])
    assert payloads(engine.tick(T0 + 15000), "estimates")[None]["drift"] == []


def cycle_of_stops(engine, lengths, announced=None, reasons=None, gap=1000):
    """M1 fails again and again; M2 starves at once, and runs as soon as M1 is back."""
    at, offered = (engine.now or T0) + gap, []
    for n, length in enumerate(lengths):
        failed = StateEvent(at, "M1", "failed", announced, reasons and reasons[n])
        step = engine.apply([StateEvent(at, "M2", "starved"), failed])
        (window,) = spans(payloads(step, "passive")["M2"], "end", "sure_end")
        offered.append([edge and edge + T0 - at for edge in window])
        engine.apply([StateEvent(at + length, name, "running") for name in ("M1", "M2")])
        at += length + gap
    return offered


PAIR = {"forecast": {"scenarios": 128}, "active": {"horizon": "1m"}}


def test_announcements_that_prove_too_long_come_to_be_discounted():
    engine = started(serial([1, 1], 1, **PAIR), [0])
    offered = cycle_of_stops(engine, [300] * 40, announced=600)
    assert offered[0][0] == pytest.approx(601, abs=1) and offered[0][1] > 350
    assert offered[-1][0] == pytest.approx(301, abs=7) and 200 < offered[-1][1] <= 301


def test_each_reason_comes_to_have_its_own_repair_time():
    engine = started(serial([{"cycle_time": 1, "mttr": 400}, 1], 1, **PAIR), [0])
    offered = cycle_of_stops(engine, [60, 900] * 30, reasons=["jam", "motor"] * 30)
    assert offered[0][0] == pytest.approx(401, abs=1)
    assert offered[-2][0] < 120 and offered[-1][0] > 800


def test_where_promises_stop_holding_windows_narrow_until_they_hold_again():
    config = serial([1, 1], 1, **PAIR)
    config = config.model_copy(update={"line": config.line.model_copy(update={"learn": False})})
    engine, rng = started(config, [0]), random.Random(0)
    lengths = [rng.uniform(300, 600) for _ in range(300)]
    offered = cycle_of_stops(engine, lengths, announced=600)
    held = [(sure or 0) <= length for (_, sure), length in zip(offered, lengths, strict=True)]
    assert offered[-1][1] < offered[0][1] and sum(held) >= 0.88 * 300
    assert all(sure > 200 for _, sure in offered[100:])
    score = payloads(engine.tick(engine.now + 1000), "score")[None]
    assert score["confidence"] > 0.9
    assert score["held"] < score["promises"]


def test_a_stop_over_several_shifts_is_one_failure_of_scheduled_time_only():
    calendar = {"shift": [{"name": "day", "start": "06:00", "end": "14:00"}]}
    engine = started(serial([{"cycle_time": 10, "mttr": 3600}], 1, calendar=calendar), [])
    told = [
        (7, "failed"),
        (8, "off"),
        (24, "failed"),
        (30, "unknown"),
        (31, "failed"),
        (49, "running"),
    ]
    steps = [engine.apply([StateEvent(T0 + 3600 * h, "M1", state)]) for h, state in told]
    assert len({f["since"] for step in steps for f in payloads(step, "failure").values()}) == 1
    # One repair of 1 + 8 + 1 hours, beside a prior that counts as three of an hour.
    estimates = payloads(engine.tick(T0 + 49 * 3600), "estimates")[None]
    assert estimates["machines"]["M1"]["mttr"] == (10 + 3) / 4 * 3600


@pytest.mark.field
def test_the_bottleneck_agrees_with_the_published_labels(field_data):
    with (field_data / "bottleneck-labels" / "active_periods_000.csv").open() as file:
        rows = list(csv.DictReader(file))
    names = [f"S{i}" for i in range(5)]
    config = line(dict.fromkeys(names, 2), [(names[i], names[i + 1], 5) for i in range(4)])
    engine, agreed, active = Engine(config), 0, {}
    # A row gives how long each station has been active. The engine is told only when that changes.
    for t, row in enumerate(rows[1:], 1):
        for name in names:
            period = float(row[name])
            if period <= active.get(name, 0):
                engine.apply([StateEvent(T0 + t - 1 - 1e-3, name, "starved")])
            if period:
                engine.apply([StateEvent(T0 + t - period, name, "running")])
            active[name] = period
        agreed += engine.bottleneck() == row["bottleneck"]
    print(f"{agreed} of {len(rows) - 1}")
    assert agreed == len(rows) - 1


@pytest.mark.field
def test_the_time_to_change_a_part_is_learned_into_a_real_stations_cycle(field_data):
    config = load_config(ROOT / "config" / "plants" / "lego-factory.toml")
    messages = list(read_log(field_data / "lego-factory" / "events.csv", config, config.log))
    stated = {machine.name: machine.cycle_time for machine in config.machine}
    found = {machine.name: machine.cycle_time for machine in fit(config, messages).machine}
    assert found == pytest.approx(stated, abs=1)
    # Each works for about 6 s less than that. Where parts queue in one buffer, the rest is found.
    hasty = [m.model_copy(update={"cycle_time": m.cycle_time - 6}) for m in config.machine]
    tables = config.model_dump(by_alias=True, exclude_unset=True)
    tables["machine"] = [machine.model_dump(exclude_unset=True) for machine in hasty]
    found = {
        machine.name: machine.cycle_time
        for machine in fit(Config.model_validate(tables), messages).machine
    }
    for name in ("station11", "station31", "station61"):
        assert found[name] == pytest.approx(stated[name], abs=1)
