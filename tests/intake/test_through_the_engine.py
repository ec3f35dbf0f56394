"""Faults of the input, as they show in the advice."""

from mowd.common.times import epoch
from mowd.events import Message
from mowd.pipeline import Pipeline
from tests.intake.rig import T0, encoded, line


def messages(error=0.0, level=2):
    said = [(0, f"machine/M{i}/state", {"state": "running"}) for i in (1, 2, 3)]
    said += [(0, "buffer/B1/level", {"level": 1}), (0, "buffer/B2/level", {"level": level})]
    said += [(3, "machine/M2/state", {"state": "failed", "expected_duration": 600})]
    return [
        Message(T0 + at, f"plant/l/{topic}", encoded({**body, "ts": T0 + at + error}))
        for at, topic, body in said
    ]


def latest_windows(steps):
    passive = [p for step in steps for p in step.publications if p.topic == "mowd/l/M3/passive"]
    return passive[-1].payload["windows"]


def test_windows_are_in_true_time_when_a_clock_is_83_minutes_off():
    skewed = Pipeline(line())
    (window,) = latest_windows(skewed.replay(messages(error=-83 * 60)))
    assert [window] == latest_windows(Pipeline(line()).replay(messages()))
    assert epoch(window["end"]) - T0 > 600
    assert "1h23m behind" in skewed.problems()[0]


def test_advice_is_withdrawn_when_the_gateway_goes_silent():
    will = {"topic": "gateway", "role": "heartbeat", "asset": ["M1", "M2", "M3"], "heartbeat": 10}
    pipeline = Pipeline(line(will))
    assert latest_windows(pipeline.replay(messages()))
    assert latest_windows(pipeline.advance(T0 + 45)) == []


def test_a_level_over_the_capacity_is_reported_once_and_advice_goes_on():
    pipeline = Pipeline(line())
    again = Message(T0 + 4, "plant/l/buffer/B2/level", b"8")
    assert latest_windows(pipeline.replay([*messages(level=9), again]))
    assert sum("B2" in problem for problem in pipeline.problems()) == 1


def test_a_retained_failure_after_a_restart_is_the_same_failure():
    def failures(steps):
        return [p.payload for step in steps for p in step.publications if p.kind == "failure"]

    pipeline, failed = Pipeline(line()), messages()[-1]
    first = failures(pipeline.replay(messages()))[-1]
    restarted = Pipeline(line(), pipeline.snapshot())
    last = failures(restarted.replay([Message(T0 + 15, failed.topic, failed.payload, True)]))[-1]
    assert (last["since"], last["expected_end"]) == (first["since"], first["expected_end"])
