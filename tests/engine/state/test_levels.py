"""Levels that are missing, late or wrong, against the simulated line's true levels."""

import json
from dataclasses import replace

import numpy as np
import pytest

from mowd.engine import Engine
from mowd.events import LevelEvent, Message, StateEvent
from tests.engine.rig import T0, payloads, replayed, simulated, spans, started
from tests.simulator.lines import line, serial

NOISY = [{"cycle_time": c, "cycle_cv": 0.1} for c in (19, 22, 18)]
STOPS = ("M1", 900, 400), ("M3", 2000, 500), ("M2", 3000, 300)
FEW = {"forecast": {"scenarios": 64}, "active": {"horizon": "20m"}}


def quick(config, **buffer):
    """With few ticks, and these keys on every buffer."""
    buffers = tuple(spec.model_copy(update=buffer) for spec in config.buffer)
    ticks = config.line.model_copy(update={"tick": 60.0})
    return type(config).model_validate(
        config.model_dump(by_alias=True, exclude_unset=True)
        | {"line": ticks, "buffer": [b.model_dump(by_alias=True) for b in buffers]}
    )


def is_level(message, name=""):
    return message.topic.endswith(f"{name}/level")


def errors(messages, history, name, after):
    """The published level less the true one, at each tick from a time on."""
    true = [(m.ts - T0, json.loads(m.payload)["level"]) for m in messages if is_level(m, name)]
    return np.array(
        [
            view["buffers"][name]["level"] - [level for ts, level in true if ts <= at][-1]
            for at, view in history["line"]
            if at >= after
        ]
    )


@pytest.mark.parametrize("transit", [0, 45])
def test_without_sensors_the_states_give_the_levels_and_the_windows(transit):
    config = quick(serial(NOISY, 10, **FEW), transit=transit)
    messages = simulated(config, 4000, *STOPS)
    _, history = replayed(quick(config, sensed=False), [m for m in messages if not is_level(m)])
    for name in ("B1", "B2"):
        off = errors(messages, history, name, 1300)
        assert np.abs(off).max() <= 2 and np.abs(off).mean() < 0.7
        assert history["line"][-1][1]["buffers"][name]["inferred"]
    usable = history["score"][-1][1]
    assert usable["held_share"] >= 0.88 and usable["foreseen_share"] > 0.7
    assert "unknown" not in history["M1/active"][-1][1]


def test_a_branch_by_chance_is_estimated_less_surely_than_one_in_turn():
    spread = {}
    for puts in ("share", "alternate"):
        machines = {"A": {"cycle_time": 10, "puts": puts}, "B": 20, "C": 20}
        config = quick(line(machines, [("A", "B", 30), ("A", "C", 30)], **FEW), sensed=False)
        engine = Engine(config)
        engine.apply([StateEvent(T0, "A", "running")])
        engine.apply(StateEvent(T0, name, "starved") for name in "BC")
        engine.apply(StateEvent(T0 + 10, name, "running") for name in "BC")
        engine.apply(StateEvent(T0 + 11, name, "failed", 900) for name in "BC")
        view = payloads(engine.tick(T0 + 310), "line")[None]["buffers"]
        assert view["B1"]["level"] == pytest.approx(15, abs=1)
        draws = engine._model_input(tick=True).state.level_draws
        spread[puts] = np.std([levels[0] for levels in draws] or [0])
    assert spread["alternate"] < 0.7 and spread["share"] == pytest.approx(30**0.5 / 2, rel=0.2)


def test_a_log_of_states_alone_is_told_of_the_key():
    config = serial([10, 10], 3)
    engine = Engine(config)
    engine.apply(StateEvent(T0, name, "running") for name in config.machine_index)
    assert "sensed = false" in payloads(engine.tick(T0 + 10), "active")["M1"]["note"]


def test_slow_polls_are_noticed_and_filled_in():
    config = quick(serial(NOISY, 10, **FEW))
    messages, told, latest, said, due = simulated(config, 4000, *STOPS), [], {}, {}, T0
    for message in messages:
        while due < message.ts:
            told += [Message(due, t, b"%d" % n) for t, n in latest.items() if said.get(t) != n]
            said, due = dict(latest), due + 240
        if is_level(message):
            latest[message.topic] = json.loads(message.payload)["level"]
        else:
            told.append(message)
    pipeline, history = replayed(config, told)
    for name in ("B1", "B2"):
        assert np.abs(errors(messages, history, name, 1500)).max() <= 2
    assert any("B1 comes only every 4m" in problem for problem in pipeline.problems())


def test_a_sensor_that_goes_quiet_is_replaced_and_reported():
    config = quick(serial(NOISY, 10, **FEW))
    messages = simulated(config, 2400, *STOPS[:2])
    told = [m for m in messages if not (is_level(m, "B2") and m.ts > T0 + 1500)]
    pipeline, history = replayed(config, told)
    assert history["line"][-1][1]["buffers"]["B2"] == {
        "level": 10,
        "capacity": 10,
        "inferred": True,
    }
    assert [problem.split(".")[0] for problem in pipeline.problems()] == [
        "The sensor of B2 has gone quiet"
    ]


def test_good_sensors_are_left_alone():
    config = quick(serial(NOISY, 10, **FEW), transit=30)
    pipeline, history = replayed(config, simulated(config, 4000, *STOPS))
    assert not any("inferred" in b for _, view in history["line"] for b in view["buffers"].values())
    assert pipeline.problems() == []


def test_staying_starved_beside_a_level_shows_an_offset_until_a_lower_reading():
    engine = started(serial([10, 10], 5), [2], M2="starved")
    engine.apply([StateEvent(T0, "M1", "failed", 600)])
    step = engine.tick(T0 + 60)
    assert payloads(step, "line")[None]["buffers"]["B1"]["level"] == 0
    assert spans(payloads(step, "passive")["M2"]) == [(0, 610)]
    assert "B1 reads 2 too high" in engine.problems()[0]
    assert engine.apply([LevelEvent(T0 + 70, "B1", 3)]).events[0].level == 1
    engine.apply([LevelEvent(T0 + 80, "B1", 0)])
    assert engine.problems() == []


def raised(message):
    level = json.loads(message.payload)
    return replace(message, payload=json.dumps(level | {"level": level["level"] + 1}).encode())


def test_an_offset_is_not_learned_as_a_longer_transit_and_a_longer_transit_is_no_offset():
    machines = [{"cycle_time": 27, "cycle_cv": 0.1}, {"cycle_time": 10, "cycle_cv": 0.1}]
    config = quick(serial(machines, 6, **FEW), transit=18)
    messages = [raised(m) if is_level(m) else m for m in simulated(config, 900)]
    pipeline, _ = replayed(config, messages)
    assert pipeline.engine.estimates()["buffers"]["B1"]["transit"] == pytest.approx(18, abs=0.5)
    assert "B1 reads 1 too high" in pipeline.problems()[0]

    pipeline, _ = replayed(quick(config, transit=5), simulated(quick(config, transit=60), 900))
    assert pipeline.engine.estimates()["buffers"]["B1"]["transit"] == pytest.approx(60, abs=0.5)
    assert pipeline.problems() == []
