"""MTConnect's conditions, which stand side by side."""

import pytest

from mowd.intake.logs import read_log
from tests.intake.rig import T0, Bench, line

SIGNAL = {"topic": "agent/+", "preset": "mtconnect", "role": "fault", "asset": "M1", "tag": "sys"}
CHANGES = [
    ("Normal", "", "running"),
    ("Fault", "E1", "failed"),
    ("Warning", "W1", "failed"),
    ("Fault", "E2", "failed"),
    ("Normal", "E1", "failed"),
    ("Warning", "E2", "running"),
    ("Fault", "E3", "failed"),
    ("Fault", "E4", "failed"),
    ("Normal", "", "running"),
    ("Fault", "E5", "failed"),
    ("Unavailable", "", "unknown"),
    ("Warning", "W2", "running"),
]


def observation(code, at):
    return {"dataItemId": "sys", "timestamp": T0 + at, **({"nativeCode": code} if code else {})}


def document(*conditions):
    listed = [{level: observation(code, at)} for level, code, at in conditions]
    device = {"name": "M1", "ComponentStreams": [{"ComponentStream": {"Condition": listed}}]}
    return {"MTConnectStreams": {"Streams": [{"DeviceStream": device}]}}


@pytest.mark.parametrize("form", ["flat", "list", "sample"])
def test_each_observation_changes_only_its_own_code(form):
    bench = Bench(line(SIGNAL))
    for i, (level, code, state) in enumerate(CHANGES):
        flat = observation(code, 5 * i) | {"level": level.upper()}
        body = {"flat": flat, "list": [flat], "sample": document((level, code, 5 * i))}[form]
        bench.send(f"agent/{form}", body, at=5 * i)
        assert bench.states == {"M1": state}, (level, code)


def test_shdr_does_the_same(tmp_path):
    rows = (f"2026-01-05T06:00:{i:02d}Z|sys|{c[0]}|{c[1]}|||\n" for i, c in enumerate(CHANGES))
    (log := tmp_path / "log.txt").write_text("".join(rows))
    config = line({"topic": "log/sys", "preset": "mtconnect", "role": "fault", "asset": "M1"})
    bench = Bench(config)
    for i, (message, (*_, state)) in enumerate(zip(read_log(log, config), CHANGES, strict=True)):
        bench.send(message.topic, message.payload, at=5 * i)
        assert bench.states == {"M1": state}


def test_a_current_document_lists_all_that_stand():
    bench = Bench(line(SIGNAL))
    bench.send("agent/Current", document(("Warning", "W1", 0)))
    bench.send("agent/Current", document(("Fault", "E1", 8), ("Warning", "W1", 0)), at=10)
    both = ("Fault", "E1", 8), ("Warning", "W1", 0), ("Warning", "W2", 19)
    bench.send("agent/Current", document(*both), at=20)
    bench.send("agent/Current", document(("Warning", "W1", 0)), at=30)
    assert bench.history("M1") == [(0, "running"), (8, "failed"), (30, "running")]


def test_the_text_of_a_fault_is_its_reason():
    bench = Bench(line(SIGNAL))
    fault = observation("E1", 0) | {"level": "FAULT", "result": "Low oil"}
    warning = observation("W1", 0) | {"level": "WARNING", "result": "Door"}
    assert [(e.state, e.reason) for e in bench.send("agent/x", [fault, warning])] == [
        ("failed", "Low oil")
    ]
    assert bench.decoder.problems() == []
