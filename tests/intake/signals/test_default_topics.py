import json

import pytest

from mowd.events import EstimateEvent, HealthEvent, JobEvent, LevelEvent, QualityEvent, StateEvent
from mowd.intake.formats.values import DEEPEST_NESTING, LARGEST_PAYLOAD, LONGEST_TEXT
from tests.intake.rig import T0, Bench, line


@pytest.fixture
def bench():
    return Bench(line())


@pytest.mark.parametrize(
    "payload",
    [
        "failed",
        " FAILED\r\n",
        '"failed"',
        '{"state": "failed", "x": 1}',
        '\ufeff{"State":"Failed"}',
    ],
)
def test_a_state_is_bare_or_json(bench, payload):
    assert bench.state("M1", payload) == [StateEvent(T0, "M1", "failed")]


@pytest.mark.parametrize("payload", ["20", "20.0", '"20"', '{"level": 20.0}', '{"level": "20"}'])
def test_every_spelling_of_a_level_is_one_whole_number(bench, payload):
    """It is over the capacity too, which is for the engine to report."""
    (event,) = bench.level("B1", payload)
    assert event == LevelEvent(T0, "B1", 20)
    assert type(event.level) is int
    assert bench.level("B1", "20") == []


def test_health_and_quality(bench):
    assert bench.send("plant/l/machine/M1/health", "2") == [HealthEvent(T0, "M1", 2)]
    assert bench.send("plant/l/machine/M1/health", {"level": 3}) == [HealthEvent(T0, "M1", 3)]
    assert bench.send("plant/l/machine/M1/health", "0") == []
    for payload in ("1.5", "1.5", {"value": 1.5}):
        assert bench.send("plant/l/machine/M1/quality", payload) == [QualityEvent(T0, "M1", 1.5)]
    assert bench.send("plant/l/machine/M2/quality", "7", retained=True) == []


@pytest.mark.parametrize(
    "ts",
    [
        1766285998,
        1766285998000,
        1766285998000000,
        1766285998000000000,
        "1766285998.0",
        "2025-12-21T02:59:58Z",
        "2025-12-21T03:59:58+01:00",
        "2025-12-21 03:59:58",
    ],
)
def test_timestamps(ts):
    bench = Bench(line(timezone="Europe/Berlin"))
    assert bench.level("B1", {"level": 1, "ts": ts}) == [LevelEvent(T0 - 2, "B1", 1)]


@pytest.mark.parametrize("bad", [b"True", b"{", b"NaN", b"\xff\xfe", b"-1", b"2.5", b'{"a":1}'])
def test_a_thousand_bad_levels_are_counted_and_set_aside(bad):
    bench = Bench(line(), restoring=False)
    bench.level("B1", "1")
    assert [bench.level("B1", bad) for _ in range(1000)] == [[]] * 1000
    assert bench.decoder.rejected == 1000
    assert "plant/l/buffer/B1/level" in bench.problem()
    assert bench.level("B1", "2") == [LevelEvent(T0, "B1", 2)]
    bench.wait(1000)
    assert bench.decoder.problems() == []


def test_a_misspelt_name_or_state_gets_a_hint(bench):
    bench.state("M11", "running")
    bench.state("M1", "runing")
    assert bench.events == []
    name, state = bench.decoder.problems()
    assert 'did you mean "M1"' in name
    assert 'did you mean "running"' in state


def test_other_topics_are_no_fault(bench):
    bench.send("plant/l/machine/M1/temperature", b"\xff")
    bench.send("plant/other/machine/M1/state", "failed")
    assert (bench.events, bench.decoder.rejected) == ([], 0)


def test_null_makes_a_value_unknown(bench):
    bench.level("B1", "2")
    bench.state("M1", "running")
    bench.level("B1", "")
    bench.state("M1", {"state": None})
    assert (bench.levels, bench.states) == ({"B1": None}, {"M1": "unknown"})


@pytest.mark.parametrize("reason", ["C:\\", 'a "jam", then\na second', "Stau am Förderer"])
def test_a_reason_stays_as_typed(bench, reason):
    assert bench.state("M1", {"state": "failed", "reason": reason})[0].reason == reason


def test_a_reason_is_cut_to_length_and_can_be_encoded(bench):
    (event,) = bench.state("M1", {"state": "failed", "reason": "\ud800" + "x" * 9000})
    assert event.reason == "?" + "x" * (LONGEST_TEXT - 1)


def test_only_a_new_expected_duration_revises_the_estimate(bench):
    failed = {"state": "failed", "expected_duration": 600, "reason": "jam"}
    assert bench.state("M1", failed) == [StateEvent(T0, "M1", "failed", 600, "jam")]
    assert bench.state("M1", failed, at=60) == []
    revised = bench.state("M1", {"state": "failed", "expected_duration": "15m"}, at=70)
    assert revised == [StateEvent(T0 + 70, "M1", "failed", 900, "jam")]
    bench.state("M1", "running", at=71)
    assert bench.state("M1", "failed", at=72) == [StateEvent(T0 + 72, "M1", "failed")]


def test_a_stop_is_not_lost_for_a_bad_estimate_or_time(bench):
    events = bench.state("M1", {"state": "failed", "expected_duration": "soon", "ts": "noon"})
    assert events == [StateEvent(T0, "M1", "failed")]
    assert len(bench.decoder.problems()) == 2


def test_a_retained_failure_at_each_restart_is_one_failure(bench):
    failed = {"state": "failed", "expected_duration": 600}
    first = bench.state("M1", failed, retained=True)
    assert first == [StateEvent(T0, "M1", "failed", 600, retained=True)]
    assert [bench.state("M1", failed, at=t, retained=True) for t in (50, 100)] == [[], []]
    assert bench.level("B1", "2", retained=True) == [LevelEvent(T0 + 100, "B1", 2, moved=False)]


def test_a_retained_message_keeps_its_own_time(bench):
    (event,) = bench.state("M1", {"state": "failed", "ts": T0 - 7200}, retained=True)
    assert (event.ts, bench.decoder.problems()) == (T0 - 7200, [])


def test_size_and_nesting_have_limits(bench):
    def nested(depth):
        return '{"level": 1, "a": ' + "[" * (depth - 1) + "]" * (depth - 1) + "}"

    bench.level("B1", json.dumps({"level": 1, "pad": "x" * LARGEST_PAYLOAD}))
    assert f"the limit is {LARGEST_PAYLOAD}" in bench.problem()
    for depth in (DEEPEST_NESTING + 1, 100_000):
        assert bench.level("B2", nested(depth)) == []
    assert f"nested more than {DEEPEST_NESTING}" in bench.decoder.problems()[1]
    assert bench.level("B2", nested(DEEPEST_NESTING)) == [LevelEvent(T0, "B2", 1)]


def test_a_topic_has_a_limit(bench):
    bench.send("plant/l/" + "x" * 60_000, "1")
    assert "more than 1000 characters" in bench.problem()
    assert len(bench.problem()) < 300


def test_bad_topics_without_end_take_no_more_room():
    bench = Bench(line(), restoring=False)
    for i in range(2000):
        bench.state(f"X{i}", "running")
    assert bench.decoder.rejected == 2000
    assert len(json.dumps(bench.decoder.snapshot())) < 10_000


def test_requests(bench):
    job = {"action": "add", "job": "j", "machine": "M1", "duration": "5m", "request_id": 7}
    added = JobEvent(T0, "add", "j", request_id="7", machine="M1", duration=300)
    assert bench.send("mowd/l/request/job", job) == [added]
    assert bench.send("mowd/l/request/job", job, retained=True) == []
    estimate = {"machine": "M2", "expected_duration": 90}
    assert bench.send("mowd/l/request/estimate", estimate) == [EstimateEvent(T0, "M2", 90)]
    assert bench.send("mowd/l/request/job", {"action": "add", "job": "j", "request_id": "r"}) == []
    (response,) = bench.decoder.outgoing
    assert response.topic == "mowd/l/response"
    assert json.loads(response.payload).items() >= {"ok": False, "request_id": "r"}.items()
    assert "needs machine and duration" in bench.problem()
