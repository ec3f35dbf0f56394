"""Passive windows, as the engine publishes them."""

from itertools import pairwise

import pytest

from mowd.engine import Engine
from mowd.events import EstimateEvent, LevelEvent, StateEvent
from tests.engine.rig import T0, alerts, payloads, replayed, simulated, since, spans, started
from tests.simulator.lines import serial, spells

STEADY = serial([10, 10, 10], 3)
REPAIRED = serial([10, {"cycle_time": 10, "mttr": 300}, 10], 3)
BREAK = {
    "shift": [{"name": "day", "start": "06:00", "end": "14:00", "breaks": [["06:02", "06:12"]]}]
}


def fail(engine, at, duration=None, machine="M2", **more):
    return engine.apply([StateEvent(T0 + at, machine, "failed", duration, **more)])


def test_a_failure_gives_its_windows_at_once_with_kind_and_cause():
    passive = payloads(fail(started(STEADY, [0, 0]), 5, 100), "passive")
    assert {name: spans(p) for name, p in passive.items()} == {"M1": [(40, 110)], "M3": [(10, 110)]}
    assert [(w["kind"], w["cause"]) for p in passive.values() for w in p["windows"]] == [
        ("blocked", ["M2"]),
        ("starved", ["M2"]),
    ]
    assert since(passive["M3"]["valid_until"]) == 35
    ((begin, end),) = spans(passive["M3"], "sure_start", "sure_end")
    assert begin == 10 and 70 < end < 105


@pytest.mark.parametrize("blocking", ["after_service", "before_service"])
@pytest.mark.parametrize("at", [300, 303, 307.5])
def test_on_a_steady_line_the_windows_are_the_idle_spells_that_follow(blocking, at):
    config = serial([7, 9, 10, 8], 4, blocking=blocking)
    messages = simulated(config, 900, ("M2", at, 200))
    _, history = replayed(config, messages)
    for name, state in (("M1", "blocked"), ("M3", "starved"), ("M4", "starved")):
        longest = max(spells(messages, name, state), key=lambda spell: spell[1] - spell[0])
        ((start, end),) = spans(next(p for _, p in history[f"{name}/passive"] if p["windows"]))
        assert (start, end) == pytest.approx([edge - T0 for edge in longest], abs=0.011)
        assert history[f"{name}/passive"][-1][1]["windows"] == []
    score = history["score"][-1][1]
    assert score["held"] == score["promises"] > 3 and score["foreseen_share"] > 0.95


def test_with_no_announcement_the_mttr_serves_and_moves_on_as_the_repair_drags():
    engine = started(REPAIRED, [0, 0])
    assert spans(payloads(fail(engine, 5), "passive")["M3"]) == [(10, 310)]
    engine.apply([StateEvent(T0 + 10, "M3", "starved")])
    later = payloads(engine.tick(T0 + 400), "passive")["M3"]
    assert spans(later) == [(10, 705)]
    # A tenth of exponential repairs end within 0.105 of the mean, and of regular ones sooner.
    assert 405 + 5 < spans(later, "sure_end")[0][0] < 405 + 0.105 * 300


def test_with_neither_there_is_no_window_and_a_note_says_why():
    engine = started(STEADY, [0, 0])
    fail(engine, 5)
    passive = payloads(engine.tick(T0 + 10), "passive")["M3"]
    assert passive["windows"] == [] and "how long M2" in passive["note"]


def test_a_new_estimate_revises_the_window_and_a_repeated_one_does_not():
    engine = started(STEADY, [0, 0])
    fail(engine, 5, 100)
    assert fail(engine, 6, 100).publications == []
    assert fail(engine, 7, 50, retained=True).publications == []
    assert spans(payloads(fail(engine, 8, 500), "passive")["M3"]) == [(10, 513)]
    step = engine.apply([EstimateEvent(T0 + 9, "M2", 200, "belt", "r1")])
    assert spans(payloads(step, "passive")["M3"]) == [(10, 214)]
    assert payloads(step, "response")[None]["ok"]
    failure = payloads(step, "failure")["M2"]
    assert (since(failure["since"]), since(failure["expected_end"])) == (5, 209)
    assert not payloads(engine.apply([EstimateEvent(T0 + 9, "M1", 5)]), "response")[None]["ok"]


def test_an_early_repair_shortens_the_window_and_cancels_its_alert():
    engine = started(STEADY, [0, 0])
    steps = [fail(engine, 5, 1000), engine.apply([StateEvent(T0 + 10, "M3", "starved")])]
    steps.append(engine.apply([StateEvent(T0 + 20, "M2", "running")]))
    passive = payloads(steps[-1], "passive")
    assert spans(passive["M3"])[0] == (10, 25) and passive["M3"]["windows"][0]["cause"] == ["M2"]
    assert passive["M1"]["windows"] == []
    assert [(a["kind"], a["machine"]) for a in alerts(steps)] == [
        ("window_new", "M1"),
        ("window_new", "M3"),
        ("window_cancelled", "M1"),
        ("window_cancelled", "M3"),
    ]
    assert payloads(steps[-1], "failure")["M2"]["open"] is False


def test_a_failure_is_published_with_its_loss_and_its_recovery_time():
    config = serial([8, 10, 9], 3)
    _, history = replayed(config, messages := simulated(config, 2000, ("M1", 500, 222)))
    failure = history["M1/failure"][0][1]
    lost = sum(m.topic.endswith("B2/level") for m in simulated(config, 2000)) - sum(
        m.topic.endswith("B2/level") for m in messages
    )
    # The first announcement is expected to overrun by about 6% of its 22 cycles.
    assert failure["expected_loss"] == pytest.approx(lost / 2 + 0.06 * 22, abs=0.5)
    longest = max(spells(messages, "M3", "starved"), key=lambda spell: spell[1] - spell[0])
    assert failure["recovery_s"] == pytest.approx(longest[1] - T0 - 500, abs=0.1)


def test_windows_do_not_flicker_on_a_noisy_line():
    config = serial([{"cycle_time": 30, "cycle_cv": 0.15}] * 5, 6)
    _, history = replayed(config, simulated(config, 3000, ("M2", 1500, 900), seed=4))
    for name in ("M1", "M4", "M5"):
        windows = [p["windows"] for _, p in history[f"{name}/passive"]]
        for shown in ([bool(w) for w in windows], [bool(w and w[0]["sure_end"]) for w in windows]):
            assert sum(a != b for a, b in pairwise(shown)) == 2
        ends = [w[0]["end"] for w in windows if w]
        assert len(set(ends)) < len(ends) / 8


def test_before_anything_is_heard_all_advice_says_what_is_unknown():
    step = Engine(STEADY).tick(T0)
    for payload in (*payloads(step, "passive").values(), *payloads(step, "active").values()):
        assert payload["unknown"] == ["M1", "M2", "M3", "B1", "B2"]
        assert not payload.get("windows") and not payload.get("duration_s")


def test_a_window_is_withheld_across_an_unknown_buffer_and_comes_once_that_is_known():
    engine = started(STEADY, [0, None])
    assert set(payloads(fail(engine, 5, 100), "passive")) == {"M1"}
    passive = payloads(engine.apply([LevelEvent(T0 + 6, "B2", 2)]), "passive")
    assert spans(passive["M3"]) == [(30, 110)] and "unknown" not in passive["M3"]


def test_a_machine_that_goes_silent_withdraws_the_windows_beyond_it():
    engine = started(serial([10] * 4, 3), [0, 0, 0])
    fail(engine, 5, 300)
    passive = payloads(engine.apply([StateEvent(T0 + 6, "M3", "unknown")]), "passive")
    assert passive["M4"]["windows"] == [] and passive["M4"]["unknown"] == ["M3"]
    assert engine.latest["mowd/t/M1/passive"].payload["windows"]


def test_across_a_machine_not_yet_heard_from_nothing_is_sure():
    engine = Engine(STEADY)
    engine.apply([LevelEvent(T0, "B1", 1), LevelEvent(T0, "B2", 1)])
    (window,) = payloads(fail(engine, 0, 300), "passive")["M3"]["windows"]
    assert window["sure_start"] is window["sure_end"] is None


def test_a_break_is_a_window_and_cuts_another_in_two():
    engine = started(serial([10, {"cycle_time": 10, "mttr": 300}, 10], 3, calendar=BREAK), [0, 0])
    passive = payloads(fail(engine, 5), "passive")["M3"]
    assert spans(passive) == [(10, 120), (120, 720), (720, 910)]
    assert [w["kind"] for w in passive["windows"]] == ["starved", "break", "starved"]


def test_a_line_that_works_through_its_break_is_offered_no_break():
    config = serial([8, 9, 10], 3, calendar=BREAK)
    _, history = replayed(config, simulated(serial([8, 9, 10], 3), 400))
    assert history["M3/passive"][-1][1]["windows"] == []
    assert history["M3/active"][-1][1]["duration_s"] == 0


def test_the_thesis_method_follows_a_stop_past_its_repair():
    config = serial([8, 8, 8, 10], 3, passive={"method": "epsl"})
    engine = started(config, [1, 1, 1], M1="idle", M2="idle", M3="idle", M4="idle")
    assert spans(payloads(fail(engine, 0, 100, "M1"), "passive")["M4"]) == [(30, 124)]
    engine.apply([StateEvent(T0 + 90, "M1", "running")])
    passive = payloads(engine.tick(T0 + 100), "passive")
    assert spans(passive["M4"]) == [(30, 114)] and "only the bottleneck" in passive["M2"]["note"]
    assert payloads(engine.tick(T0 + 120), "passive")["M4"]["windows"] == []


def test_a_high_confidence_is_not_claimed_from_too_few_scenarios():
    def sure(scenarios):
        settings = {"passive": {"confidence": 0.99}, "forecast": {"scenarios": scenarios}}
        engine = started(serial([10, 10, 10], 3, **settings), [0, 0])
        return spans(payloads(fail(engine, 5, 300), "passive")["M3"], "sure_end")[0][0]

    # By the prior, one stop in a hundred takes less than 0.35 of what was announced.
    assert sure(16) == sure(300) < 10 + 0.35 * 300
