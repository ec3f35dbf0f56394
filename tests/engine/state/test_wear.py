"""Health readings become steady states of wear, and the wear is learned from them."""

import json
import random
from itertools import pairwise

import pytest

from mowd.config import load_config, parse_config
from mowd.engine import Engine
from mowd.errors import InputError
from mowd.events import HealthEvent, JobEvent, Message, StateEvent
from mowd.fitting import fit
from mowd.intake.decoder import Decoder
from mowd_models.policy import Crew, control_limit_policy
from tests.engine.rig import T0, payloads, started

WEAR = {"failure": [0.01, 0.01, 0.01], "rate": 0.005, "maintenance_cycles": [5, 5, 5]}
RISING = {"1": "0..2.8", "2": "2.8..4.5", "3": "4.5..30"}
FALLING = {"1": "60..100", "2": "25..60", "3": ["0..25", "worn"]}


def cell(codes=None, **machine):
    tables = {
        "line": {"name": "cell"},
        "machine": [{"name": "Mill", "cycle_time": 20, "degradation": WEAR, **machine}],
        "forecast": {"scenarios": 16},
    }
    if codes:
        tables["signal"] = [
            {"topic": "plant/cell/machine/{asset}/health", "role": "health", "codes": codes}
        ]
    return parse_config(tables)


def message(seconds, signal, value):
    return Message(T0 + seconds, f"plant/cell/machine/Mill/{signal}", str(value).encode())


def believed(config, messages):
    """The health that the advice rests on after each message, with a restart halfway."""
    decoder, engine, found = Decoder(config), Engine(config), []
    engine.apply([StateEvent(T0, "Mill", "running")])
    for n, sent in enumerate(messages):
        if n == len(messages) // 2:
            engine = Engine(config, json.loads(json.dumps(engine.snapshot())))
        engine.apply(decoder.decode(sent))
        line = payloads(engine.tick(sent.ts, passive_only=True), "line")[None]
        found.append(line["machines"]["Mill"]["health"])
    return found


def readings(values, every=60):
    return [message(every * n, "health", value) for n, value in enumerate(values)]


@pytest.mark.parametrize("value", [64, 5, 2.5, 0, -1])
def test_a_reading_that_is_no_state_is_set_aside_and_reported_with_the_range(value):
    decoder = Decoder(cell())
    assert decoder.decode(message(0, "health", value)) == []
    assert "from 1 to 4" in decoder.problems()[0]


@pytest.mark.parametrize(
    ("codes", "values"), [(RISING, [0.4, 3.1, "5,5", 31]), (FALLING, [93, 41.5, "worn", 101])]
)
def test_ranges_rise_or_fall_and_a_reading_outside_them_changes_nothing(codes, values):
    assert believed(cell(codes), readings(values)) == [1, 2, 3, 3]


def test_codes_are_states_that_the_machine_has():
    with pytest.raises(InputError, match='codes has "new"'):
        cell({"new": "0..1"})
    decoder = Decoder(cell({"1": "0..5", "9": "5..10"}))
    assert decoder.decode(message(0, "health", 7)) == []
    assert "from 1 to 4" in decoder.problems()[0]


@pytest.mark.parametrize(("boundary", "every"), [(2.8, 10), (4.5, 60), (4.5, 7200)])
def test_noise_at_a_boundary_changes_the_state_once(boundary, every):
    rng = random.Random(3)
    values = [round(boundary - 0.2 + n / 250 + rng.gauss(0, 0.2), 2) for n in range(120)]
    assert sum((a > boundary) != (b > boundary) for a, b in pairwise(values)) > 15
    states = believed(cell(RISING), readings(values, every))
    assert sum(a != b for a, b in pairwise(states)) == 1


def test_states_that_the_plant_sends_are_steadied_too():
    assert believed(cell(), readings([2, 3, 2, 3, 2, 2, 1])) == [2, 3, 3, 3, 3, 3, 1]
    assert believed(cell(), readings([2, 1, 2, 1, 2, 1])) == [2, 1, 2, 2, 2, 2]


def test_one_high_reading_is_forgotten_after_the_settle_time():
    states = believed(cell(RISING), readings([3.0, 4.6, *[3.0] * 14], every=300))
    assert states == [2, *[3] * 13, 2, 2]


@pytest.mark.parametrize("later", [5, 86_400])
def test_maintenance_shows_with_the_next_reading(later):
    messages = [
        message(0, "health", 3.0),
        message(100, "state", "maintenance"),
        message(400, "state", "running"),
        message(400 + later, "health", 2.7),
    ]
    assert believed(cell(RISING), messages)[-1] == 1


def history(seed, failure, rate, jobs, *, late, as_failure, cycles=20_000):
    """A lone machine's messages, and what a count beside them gives.

    Health may come `late`. A breakdown may show only `as_failure`, with a wait for the crew.
    """
    rng, now, state, due = random.Random(seed), 0, 1, 2
    sent = [(0, "health", 1), (0, "state", "running")]
    lost, made, steps = [0] * 3, [0] * 3, 0
    for _ in range(cycles):
        losing = rng.random() < failure[state - 1]
        sent.append((now, "state", "failed" if losing else "running"))
        now += 20
        lost[state - 1] += losing
        made[state - 1] += not losing
        if losing or rng.random() >= rate:
            continue
        state, steps = state + 1, steps + 1
        if state == 4 and as_failure:
            sent.append((now, "state", "failed"))
            now += 900
        else:
            sent.append((now, "health", state))
        if state == due:
            sent.append((now, "state", "maintenance"))
            now += 20 * jobs[state - 2]
            ends = [(now, "health", 1), (now, "state", "running")]
            sent += ends[::-1] if late else ends
            state, due = 1, rng.choice([2, 3, 4])
    chances = [a / (a + b) for a, b in zip(lost, made, strict=True)]
    return [message(*entry) for entry in sent], chances, steps / sum(made)


@pytest.mark.parametrize(("late", "as_failure"), [(False, False), (True, True), (False, True)])
def test_fit_gives_what_was_counted(late, as_failure):
    messages, chances, rate = history(
        1, [0.03, 0.1, 0.35], 0.03, [7, 11, 40], late=late, as_failure=as_failure, cycles=6000
    )
    (mill,) = fit(cell(), messages).machine
    assert mill.degradation.failure == pytest.approx(chances, rel=0.04)
    assert mill.degradation.rate == pytest.approx(rate, rel=0.01)
    assert mill.degradation.maintenance_cycles == (7, 11, 40)
    assert mill.mtbf is None


def test_fast_wear_is_measured_and_losses_that_are_never_reported_are_not():
    messages, _, rate = history(
        2, [0] * 3, 0.7, [4, 4, 6], late=False, as_failure=False, cycles=500
    )
    (mill,) = fit(cell(isolation=40), messages).machine
    assert mill.degradation.rate == pytest.approx(rate, rel=0.01)
    assert mill.degradation.failure == (0.01, 0.01, 0.01)
    assert mill.degradation.maintenance_cycles == (2, 2, 4)


def test_the_engine_learns_the_wear_and_gives_its_errors():
    config = cell()
    messages, _, _ = history(4, [0.03, 0.1, 0.3], 0.04, [7, 11, 40], late=True, as_failure=False)
    decoder, engine = Decoder(config), Engine(config)
    for sent in messages:
        engine._take(decoder.decode(sent), engine.apply([]))
    engine = Engine(config, json.loads(json.dumps(engine.snapshot())))
    found = payloads(engine.tick(messages[-1].ts), "estimates")[None]
    used, errors = found["machines"]["Mill"], found["errors"]["Mill"]
    for key, true in {"rate": 0.04, "failure.1": 0.03, "failure.3": 0.3}.items():
        assert 0 < errors[f"degradation.{key}"] < true / 10
        assert used[f"degradation.{key}"] == pytest.approx(
            true, abs=3 * errors[f"degradation.{key}"]
        )
    assert used["degradation.maintenance_cycles.3"] == 11
    assert "degradation.maintenance_cycles.4" in {drift["key"] for drift in found["drift"]}


def test_a_stored_state_that_the_machine_does_not_have_is_unknown():
    engine = Engine(cell(degradation=None))
    engine.apply([HealthEvent(T0, "Mill", 87)])
    step = Engine(cell(), engine.snapshot()).tick(T0)
    assert payloads(step, "action")["Mill"]["health"] is None


def test_each_way_of_loading_a_line_gives_the_same_jobs(tmp_path):
    (tmp_path / "jobs.csv").write_text("id,machine,duration\nA7,Mill,5m\n")
    path = tmp_path / "line.toml"
    path.write_text(
        '[line]\nname = "c"\n[plan]\njobs_file = "jobs.csv"\n'
        '[[machine]]\nname = "Mill"\ncycle_time = 9\n'
    )
    tables = {
        "line": {"name": "c"},
        "plan": {"jobs_file": "jobs.csv"},
        "machine": [{"name": "Mill", "cycle_time": 9}],
    }
    loaded = load_config(path)
    assert [job.id for job in loaded.job] == ["A7"]
    assert parse_config(tables, path) == loaded
    again = parse_config(loaded.model_dump(mode="json", by_alias=True, exclude_unset=True), path)
    assert again.job == loaded.job
    with pytest.raises(InputError, match="also in the line file"):
        parse_config(tables | {"job": [{"id": "A7", "machine": "Mill", "duration": 1}]}, path)


def test_a_crew_that_has_accepted_a_renewal_is_not_free_for_another():
    machines = [{"name": name, "cycle_time": 20, "degradation": WEAR} for name in "AB"]
    machines[0]["degradation"] = machines[1]["degradation"] = WEAR | {"failure": [0, 0.5, 0.9]}
    config = parse_config(
        {
            "line": {"name": "cell"},
            "machine": machines,
            "buffer": [{"name": "B1", "from": "A", "to": "B", "capacity": 30}],
            "crew": [{"name": "Fitters", "lead_time": "10m"}],
        }
    )
    engine = started(config, [29])
    engine.use_policy(control_limit_policy(config.model, crews=[Crew(1, 3600.0)]))
    engine.apply([HealthEvent(T0, "A", 2), HealthEvent(T0, "B", 1)])
    engine.tick(T0)
    engine.apply([JobEvent(T0, "accept", "wear-A"), HealthEvent(T0, "B", 3)])
    actions = payloads(engine.tick(T0 + 10), "action")
    assert [actions[name]["action"] for name in "AB"] == ["maintain", "run"]
    assert "no crew is free" in actions["B"]["reason"]
