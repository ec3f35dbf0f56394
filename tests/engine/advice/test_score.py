"""The usable score, the calibration, and the odds and prices of a job."""

import math
import random

import pytest

from mowd.engine.advice.score import Basis, Scorecard, Scorer
from mowd.events import StateEvent
from mowd.linefile.advice import PassiveSettings
from tests.engine.rig import T0, payloads, spans, started
from tests.simulator.lines import serial

PAIR = {"forecast": {"scenarios": 256}, "active": {"horizon": "2h"}}


def stop(engine, at, length, estimate=None, reason=None, every=None):
    """M1 fails, and M2 starves at once. Gives M2's first passive payload."""
    failed = StateEvent(T0 + at, "M1", "failed", estimate, reason)
    step = engine.apply([StateEvent(T0 + at, "M2", "starved"), failed])
    for tick in range(every, math.ceil(length), every) if every else ():
        engine.tick(T0 + at + tick)
    engine.apply([StateEvent(T0 + at + length, name, "running") for name in ("M1", "M2")])
    return payloads(step, "passive")["M2"]


def score(engine):
    return payloads(engine.tick(engine.now + 7200), "score")[None]


def chances(payload):
    return {odds["duration_s"]: odds["chance"] for odds in payload["odds"]}


def test_short_extensions_are_no_usable_promise():
    engine = started(serial([{"cycle_time": 10, "mttr": 1200}, 10], 1, **PAIR), [0])
    stop(engine, 100, 1800, every=30)
    found = score(engine)
    assert found["foreseen_share"] > 0.9
    assert found["usable"] == {
        "length_s": 300, "promises": 0, "held_share": None, "foreseen_share": 0, "idle_s": 1800
    }  # fmt: skip


def test_a_usable_promise_counts_once_however_often_it_is_revised():
    engine = started(serial([10, 10], 1, **PAIR), [0])
    ((_, first),) = spans(stop(engine, 100, 900, 900, every=30), "sure_start", "sure_end")
    stop(engine, 5000, 100, 900, every=30)
    usable = score(engine)["usable"]
    assert (usable["promises"], usable["held_share"]) == (2, 0.5)
    assert usable["foreseen_share"] == pytest.approx((first - 100) / 900, abs=1e-3)


def test_many_short_promises_that_hold_do_not_hide_long_ones_that_break():
    scorer, basis = Scorer(Scorecard(), PassiveSettings()), Basis(estimated=True, machines=1)
    for n in range(300):
        at, long = 10_000.0 * n, n % 20 == 0
        scorer.promise("M", (at, at + (900 if long else 60)), at, basis)
        scorer.published("M", (at, at + (900 if long else 60)), at, basis)
        scorer.ran("M", at + 400, at + 5000)
    short, usable, _ = scorer.cautions(estimated=True)
    assert scorer.card.held / scorer.card.promises == 0.95
    assert (short.confidence(0.9), short.trim) == (0.9, 0) and usable.trim > 0.3


def test_a_new_line_file_starts_on_the_safe_side_and_earns_its_confidence():
    engine = started(serial([10, 10], 1, **PAIR), [0])
    assert score(engine)["confidence"] == pytest.approx(0.95, abs=0.005)
    for n in range(10):
        stop(engine, 10_000 + 2000 * n, 910, 900)
    assert score(engine)["confidence"] == 0.9


def test_a_wrong_line_file_is_calibrated_within_a_few_failures():
    # By the file, the first part after a repair takes 5 minutes. The real one is there at once.
    config = serial([600, 10], 1, line={"name": "t", "learn": False}, **PAIR)
    engine, held = started(config, [0]), []
    for n in range(30):
        at = 2000 * (n + 1)
        ((_, end),) = spans(stop(engine, at, 900, 900), "sure_start", "sure_end")
        held.append(end <= at + 900)
    assert sum(held[:10]) >= 4 and sum(held[10:]) >= 17


def test_long_estimates_that_are_too_long_do_not_shorten_short_ones():
    engine, rng = started(serial([10, 10], 1, **PAIR), [0]), random.Random(3)
    for n in range(60):
        length = 900 * rng.lognormvariate(0, 0.3)
        stop(engine, 10_000 * (n + 1), length, length**2 / 900)
    short, long = (
        spans(stop(engine, at, 1, said))[0][1] - at for at, said in ((7e5, 400), (8e5, 2025))
    )
    assert (short, long) == pytest.approx((610, 1360), rel=0.1)


def test_odds_that_are_too_good_are_corrected_and_certain_ones_stay():
    scorer, rng, said = Scorer(Scorecard(), PassiveSettings()), random.Random(1), []
    forecast = [{"duration_s": 300, "chance": 1.0}, {"duration_s": 600, "chance": 0.7}]
    for at in range(10_000, 30_000_000, 10_000):
        sure, odds = scorer.calibrated_odds("M", forecast, at, Basis(estimated=True, machines=1))
        scorer.ran("M", at + (700 if rng.random() < 0.4 else 400), at + 5000)
        said.append(odds["chance"])
    assert sure["chance"] == 1 and said[0] == 0.7
    assert sum(said[-1000:]) / 1000 == pytest.approx(0.4, abs=0.04)
    assert scorer.calibrated_odds("M", forecast, 4e7, Basis(False, 1)) == forecast


def test_odds_are_those_of_an_exponential_repair_and_only_an_idle_machine_has_them():
    engine = started(serial([{"cycle_time": 10, "mttr": 1200}, 10, 10], 50, **PAIR), [0, 40])
    engine.apply([StateEvent(T0 + 10, "M2", "starved"), StateEvent(T0 + 10, "M1", "failed")])
    passive = payloads(engine.tick(T0 + 20), "passive")
    expected = {length: math.exp(-length / 1200) for length in (300, 600, 900, 1800, 3600)}
    assert chances(passive["M2"]) == pytest.approx(expected, abs=0.02)
    assert "odds" not in passive["M1"] and "odds" not in passive["M3"]


def test_prices_are_what_the_buffer_does_not_cover():
    engine = started(serial([30, 60], 10, **PAIR), [10])
    active = payloads(engine.tick(T0), "active")
    assert [(p["duration_s"], p["expected_loss"]) for p in active["M2"]["prices"]] == [
        (300, 5), (600, 10), (900, 15), (1800, 30), (3600, 60)
    ]  # fmt: skip
    # Eleven parts keep M2 busy for 660 s, and M1 needs 30 s for the next.
    assert [p["expected_loss"] for p in active["M1"]["prices"]] == [0, 0, 5, 20, 50]


def test_jams_without_an_estimate_are_learned_apart_from_faults_with_one():
    engine = started(serial([{"cycle_time": 10, "mttr": 1200}, 10], 1, **PAIR), [0])
    for n in range(40):
        stop(engine, 5000 * (n + 1), *((1200, 1200) if n % 2 else (50 + n,)))
    assert chances(stop(engine, 3e5, 60))[600] < 0.06


def test_with_nothing_to_tell_them_apart_the_age_of_a_stop_does():
    engine = started(serial([{"cycle_time": 10, "mttr": 400}, 10], 1, **PAIR), [0])
    for n in range(80):
        stop(engine, 5000 * (n + 1), 50 + n % 20 if n % 4 else 1500 + 5 * n)
    engine.apply([StateEvent(T0 + 5e5, "M2", "starved"), StateEvent(T0 + 5e5, "M1", "failed")])
    young, old = (payloads(engine.tick(T0 + 5e5 + age), "passive")["M2"] for age in (5, 240))
    assert chances(young)[600] == pytest.approx(0.25, abs=0.03) and chances(old)[600] > 0.85


def test_a_machine_with_few_repairs_learns_from_machines_like_it():
    machine = {"cycle_time": 10, "mttr": 1200}
    engine = started(serial([machine, 10, machine], 1, **PAIR), [0, 0])
    for n in range(30):
        at = T0 + 5000 * (n + 1)
        engine.apply([StateEvent(at, "M3", "failed")])
        engine.apply([StateEvent(at + 1100 + 7 * n, "M3", "running")])
    assert chances(stop(engine, 2e5, 60))[600] > 0.9


def test_usable_promises_without_an_estimate_keep_some_caution_however_many_held():
    scorer = Scorer(Scorecard(), PassiveSettings())
    for n in range(40):
        scorer.published("M", (1000.0 * n, 1000.0 * n + 400), 1000.0 * n, Basis(False, 1))
        scorer.stood("M", 1000.0 * n + 500)
    drawn_at = [caution.confidence(0.9) for caution in scorer.cautions(estimated=False)]
    assert drawn_at == pytest.approx([0.9, 0.94, 0.94], abs=0.005)
