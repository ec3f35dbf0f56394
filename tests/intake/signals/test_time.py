"""Clocks that are off, messages that are late, and silence."""

import pytest

from mowd.events import LevelEvent, StateEvent
from tests.intake.rig import T0, Bench, line

OFF = 83 * 60


def stamped(state, ts, **more):
    return {"state": state, "ts": T0 + ts, **more}


@pytest.mark.parametrize(("error", "way"), [(-OFF, "behind"), (OFF, "ahead")])
@pytest.mark.parametrize("right_at_first", [False, True])
def test_a_clock_83_minutes_off_is_reported_and_corrected(error, way, right_at_first):
    bench = Bench(line())
    bench.state("M1", stamped("running", 0 if right_at_first else error))
    events = bench.state("M1", stamped("failed", 100 + error, expected_duration=600), at=100)
    assert events == [StateEvent(T0 + 100, "M1", "failed", 600)]
    assert f"M1 state is 1h23m {way}" in bench.problem()
    assert bench.state("M1", stamped("running", 200), at=201)[0].ts == T0 + 200
    assert bench.decoder.problems() == []


def test_one_old_stamp_that_is_polled_again_and_again_ceases_to_be_reported():
    bench = Bench(line())
    for at in (0, 500, 1000):
        bench.state("M1", stamped("running", -OFF), at=at)
        assert len(bench.decoder.problems()) == (at < 900)


def test_a_small_steady_lag_is_found_to_be_the_clock():
    bench = Bench(line())
    for i, at in enumerate((100, 120, 140, 160)):
        bench.level("B1", {"level": i, "ts": T0 + at - 45}, at=at)
    assert [e.ts - T0 for e in bench.events] == [55, 75, 140, 160]
    assert "45s behind" in bench.problem()


def test_a_backlog_keeps_its_own_times():
    bench = Bench(line(silence=0))
    bench.level("B1", {"level": 0, "ts": T0})
    times = list(range(10, 4000, 100))
    for i, ts in enumerate(times):
        bench.level("B1", {"level": i + 1, "ts": T0 + ts}, at=4000 + i / 100)
    assert [e.ts - T0 for e in bench.events[1:]] == times
    assert bench.decoder.problems() == []


def test_a_late_failure_counts_from_its_own_time():
    bench = Bench(line())
    events = bench.state("M1", stamped("failed", 10, expected_duration=600), at=40)
    assert events == [StateEvent(T0 + 10, "M1", "failed", 600)]


def test_an_overtaken_message_changes_nothing():
    bench = Bench(line())
    bench.state("M1", stamped("running", 20), at=20)
    assert bench.state("M1", stamped("failed", 15), at=21) == []
    assert bench.state("M1", stamped("failed", 15), at=22, retained=True) == []


def test_one_wild_stamp_does_not_hold_up_the_rest():
    bench = Bench(line())
    bench.state("M1", stamped("running", 1e9))
    bench.state("M1", stamped("failed", 10), at=10)
    assert bench.history("M1") == [(0, "running"), (10, "failed")]


def test_arrival_times_can_be_chosen():
    bench = Bench(line(timestamps="arrival"))
    assert bench.state("M1", stamped("failed", 10), at=40)[0].ts == T0 + 40


def test_a_sampled_change_happened_half_a_period_ago():
    state = {"topic": "s/{asset}", "sampled": "10s"}
    bench = Bench(line(state, {"topic": "l/{asset}", "role": "level", "sampled": 10}))
    for at, word in [(0, "running"), (10, "running"), (20, "failed"), (30, "failed")]:
        bench.send("s/M1", word, at=at)
    assert bench.history("M1") == [(0, "running"), (15, "failed")]
    assert bench.send("l/B1", "2") == [LevelEvent(T0 + 30, "B1", 2, moved=False, lag=10.0)]


def started(config, moves=0):
    bench = Bench(config)
    for machine in ("M1", "M2", "M3"):
        bench.state(machine, "running")
    bench.level("B1", "1")
    for i in range(moves):
        bench.level("B2", str(i % 2))
    return bench


def test_one_quiet_topic_means_nothing():
    bench = started(line(), moves=30)
    bench.state("M1", "failed")
    for i, at in enumerate(range(200, 20_000, 200)):
        bench.level("B2", str(i % 2), at=at)
    assert bench.history("M1") == [(0, "running"), (0, "failed")]
    assert bench.history("M3") == [(0, "running")]


@pytest.mark.parametrize(
    ("settings", "moves", "limit"), [({}, 30, 300), ({}, 0, 1800), ({"silence": "1m"}, 0, 60)]
)
def test_a_moving_line_that_goes_silent_is_unknown_until_it_speaks(settings, moves, limit):
    bench = started(line(**settings), moves)
    assert bench.wait(limit + 5) == []
    bench.wait(limit + 15)
    assert set(bench.states.values()) == {"unknown"}
    assert bench.levels["B1"] is None
    assert "silent since 2025-12-21T03:00:00" in bench.problem()
    assert bench.state("M1", "running", retained=True) == []
    bench.state("M2", "failed")
    assert bench.states == {"M1": "running", "M2": "failed", "M3": "running"}
    assert (bench.levels["B1"], bench.decoder.problems()) == (1, [])


def test_a_line_at_a_standstill_over_several_shifts_keeps_its_one_failure():
    bench = started(line(), moves=30)
    for machine, state in [("M2", "failed"), ("M1", "blocked"), ("M3", "starved")]:
        bench.state(machine, state)
    assert bench.wait(30 * 3600) == []


def test_a_gateway_that_dies_during_a_failure_takes_the_failure_with_it():
    bench = started(line(), moves=30)
    bench.state("M2", {"state": "failed", "expected_duration": 900, "reason": "jam"})
    bench.state("M3", "starved")
    bench.wait(400)
    assert bench.states["M2"] == "unknown"
    assert StateEvent(T0 + 400, "M2", "failed", 500, "jam", True) in bench.state("M1", "blocked")


def test_a_plant_that_never_says_starved_may_be_silent_through_a_failure():
    bench = started(line(), moves=30)
    bench.state("M2", "failed")
    bench.level("B1", "3")
    bench.level("B2", "0")
    assert bench.wait(8 * 3600) == []


def test_three_missed_heartbeats_make_one_machine_unknown():
    bench = started(line(heartbeat="10s"))
    for at in range(10, 60, 10):
        bench.state("M1", "running", at=at)
        bench.state("M2", "running")
    assert bench.states == {"M1": "running", "M2": "running", "M3": "unknown"}
    assert "M3 state has gone silent" in bench.problem()
    bench.state("M3", "running")
    assert (bench.states["M3"], bench.decoder.problems()) == ("running", [])


def test_a_regular_repeat_is_learned_as_a_heartbeat():
    bench = started(line())
    for at in range(5, 200, 5):
        bench.state("M1", "running", at=at)
        if at <= 100:
            bench.state("M2", "running")
            bench.state("M3", "running" if at < 100 else "failed")
    assert bench.states == {"M1": "running", "M2": "unknown", "M3": "failed"}


def test_a_gateways_last_will_and_its_heartbeat():
    will = {"topic": "gw/1", "role": "online", "asset": ["M1", "B1"]}
    beat = {"topic": "gw/2", "role": "heartbeat", "asset": "M2", "heartbeat": "10s"}
    bench = started(line(will, beat))
    bench.send("gw/2", {"uptime": 1}, at=10)
    bench.send("gw/1", "offline")
    assert (bench.states["M1"], bench.levels["B1"]) == ("unknown", None)
    bench.wait(55)
    assert bench.history("M2") == [(0, "running"), (50, "unknown")]
    bench.send("gw/1", "online")
    bench.send("gw/2", {"uptime": 2})
    assert (set(bench.states.values()), bench.levels["B1"]) == ({"running"}, 1)


def test_a_heartbeat_may_be_an_empty_message():
    bench = started(line({"topic": "gw", "role": "heartbeat", "asset": "M2", "heartbeat": 10}))
    bench.send("gw", "", at=10)
    assert bench.states["M2"] == "running"
