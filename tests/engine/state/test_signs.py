"""The same line, told of in the different ways that plants have."""

import json
from itertools import groupby, pairwise

import pytest

from mowd.events import LevelEvent, Message, StateEvent
from mowd.fitting import fit
from tests.engine.rig import T0, payloads, replayed, simulated, spans, started
from tests.simulator.lines import changes, line, serial


def is_level(message):
    return message.topic.endswith("level")


def states_first(messages):
    return sorted(messages, key=lambda message: (message.ts, is_level(message)))


def cycles(config):
    return [machine.cycle_time for machine in config.machine]


@pytest.mark.parametrize("order", [list, states_first])
def test_a_wait_for_room_is_not_learned_as_part_of_the_cycle(order):
    config = serial([6, 7, 9], 2, blocking="before_service")
    assert cycles(fit(config, order(simulated(config, 900)))) == [6, 7, 9]


def polled(messages, period, *, on_change=False):
    """Each level is said again every `period`, and perhaps also when it changes."""
    told, latest, due = [], {}, T0
    for message in messages:
        while due < message.ts:
            told += [Message(due, topic, b"%d" % level) for topic, level in latest.items()]
            due += period
        if is_level(message):
            latest[message.topic] = json.loads(message.payload)["level"]
        if on_change or not is_level(message):
            told.append(message)
    return told


def assert_sure_parts_hold(config, messages, history):
    for name in config.machine_index:
        told = pairwise([*changes(messages)[name], (messages[-1].ts, None)])
        ran = [(start - T0, end - T0) for (start, state), (end, _) in told if state == "running"]
        for at, payload in history[f"{name}/passive"]:
            for begin, end in spans(payload, "sure_start", "sure_end"):
                if begin is not None:
                    assert not [r for r in ran if r[0] < end - 0.1 and max(begin, at) + 0.1 < r[1]]


def test_polled_levels_teach_no_cycle_times():
    config = serial([8.3, 7.6, 11.5, 9], 3)
    messages = simulated(config, 1500, ("M2", 400, 150), ("M4", 900, 150))
    fitted = fit(config, polled(messages, 5))
    assert cycles(fitted) == cycles(config)
    assert [machine.cycle_cv for machine in fitted.machine] == [0] * 4


@pytest.mark.parametrize("at", [241, 243, 246, 249])
def test_sure_parts_allow_for_a_polled_level_that_is_behind(at):
    config = serial([7.6, 8.3, 7.6, 11], 3)
    messages = simulated(config, 500, ("M2", at, 100))
    _, history = replayed(config, polled(messages, 5))
    assert history["score"][-1][1]["promises"] > 3
    assert_sure_parts_hold(config, messages, history)


def test_a_level_with_a_heartbeat_is_not_taken_to_be_polled():
    config = serial([8.3, 7.6, 11.5], 3)
    messages = simulated(config, 300)
    plain, beating = (
        replayed(config, m)[1] for m in (messages, polled(messages, 5, on_change=True))
    )
    assert beating["M1/active"] == plain["M1/active"]


@pytest.mark.parametrize("at", [294, 297])
def test_a_repair_that_is_told_before_its_levels_loses_no_part(at):
    config = line({"M1": 7.5, "M2": 12, "M3": 12}, [("M1", "M2", 1), ("M2", "M3", 3)])
    messages = simulated(config, 500, ("M1", at, 115))
    assert_sure_parts_hold(config, messages, replayed(config, states_first(messages))[1])


def test_a_machine_that_runs_in_its_sure_window_has_it_replaced_at_once():
    engine = started(serial([10, 10, 10], 3), [0, 0])
    engine.apply([StateEvent(T0 + 5, "M2", "failed", 300)])
    engine.apply([StateEvent(T0 + 10, "M3", "starved")])
    engine.apply([LevelEvent(T0 + 51, "B2", 2)])
    step = engine.apply([LevelEvent(T0 + 52, "B2", 1), StateEvent(T0 + 52, "M3", "running")])
    assert spans(payloads(step, "passive")["M3"])[0][0] == 72


def test_a_machine_that_fails_as_it_finishes_still_holds_the_finished_part():
    config = serial([10, 8], 3)
    messages = simulated(config, 300, ("M1", 50, 100))
    _, history = replayed(config, messages)
    assert {span for _, p in history["M2/passive"] for span in spans(p)} == {(48, 150)}


def changes_only(messages):
    """A part that goes into a buffer as another comes out does not show in its level."""
    instants = groupby(messages, lambda message: message.ts)
    return [m for _, instant in instants for m in {m.topic: m for m in instant}.values()]


@pytest.mark.parametrize(
    ("times", "buffers"),
    [
        ([7.6, 12, 13, 11], [("M1", ["M2", "M3"], 5), (["M2", "M3"], "M4", 1)]),
        ([8.2, 7, 6, 8], [("M1", "M3", 4), ("M2", "M3", 4), ("M3", "M4", 4)]),
    ],
    ids=["parallel", "assembly"],
)
def test_a_neighbour_shows_the_parts_that_a_level_hides(times, buffers):
    machines = {f"M{i}": {"cycle_time": t, "cycle_cv": 0.15} for i, t in enumerate(times, 1)}
    config = line(machines, buffers)
    stops = ("M2", 400, 150), ("M4", 900, 150), ("M1", 1400, 150)
    fitted = fit(config, changes_only(simulated(config, 1800, *stops)))
    assert cycles(fitted) == pytest.approx(times, rel=0.05)


def test_a_machine_that_never_reports_is_not_taken_to_be_free_while_parts_wait():
    buffers = [("M1", "M2", 3), ("M2", "M3", 2), ("M2", "M4", 2)]
    config = line({"M1": 6, "M2": 5, "M3": 20, "M4": 4}, buffers)
    messages = simulated(config, 700, ("M1", 307, 200))
    _, history = replayed(config, [m for m in messages if "/M3/" not in m.topic])
    assert history["score"][-1][1]["promises"] > 3
    assert_sure_parts_hold(config, messages, history)
