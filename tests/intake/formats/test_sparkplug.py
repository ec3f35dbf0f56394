"""The payloads are pysparkplug's: see make_sparkplug_fixtures.py."""

import gzip
import json
import zlib
from pathlib import Path

import pytest

from mowd.events import LevelEvent, Message, QualityEvent, StateEvent
from mowd.intake.formats.sparkplug import read_payload, signed
from tests.intake.rig import T0, Bench, line

FIXTURES = json.loads(Path(__file__).with_name("sparkplug.json").read_text())
PAYLOADS = {name: bytes.fromhex(text) for name, text in FIXTURES.items()}
CODES = {"running": 1, "failed": -3}
DEVICE = {"topic": "spBv1.0/G/+/N/{asset}", "preset": "sparkplug"}
SIGNALS = [
    {**DEVICE, "tag": "State", "codes": CODES},
    {**DEVICE, "tag": "Why", "role": "reason"},
    {**DEVICE, "tag": "Gauge", "role": "quality"},
    {**DEVICE, "tag": "Service", "role": "maintenance"},
    {**DEVICE, "topic": "spBv1.0/G/+/N/M2", "tag": "Infeed", "role": "level", "asset": "B1"},
]


def say(bench, kind, name, at=None, device="M2"):
    topic = f"spBv1.0/G/{kind}/N" + (f"/{device}" if kind[0] == "D" else "")
    return bench.send(topic, PAYLOADS[name], at)


def born(**settings):
    bench = Bench(line(*SIGNALS, **settings))
    say(bench, "NBIRTH", "node birth")
    say(bench, "DBIRTH", "device birth")
    return bench


def test_a_birth_is_old_state():
    bench = born()
    old = [LevelEvent(T0, "B1", 2, moved=False), StateEvent(T0, "M2", "running", retained=True)]
    assert bench.events == old
    assert "spBv1.0/G/+/N/#" in bench.decoder.subscriptions()
    assert (bench.decoder.outgoing, bench.decoder.problems()) == ([], [])


def test_data_carries_only_aliases():
    bench = born()
    failed = [QualityEvent(T0 + 1, "M2", 1.5), StateEvent(T0 + 1, "M2", "failed", reason="jam")]
    assert say(bench, "DDATA", "failed", at=2) == failed
    assert say(bench, "DDATA", "failed") == []


@pytest.mark.parametrize(
    ("name", "state", "level"),
    [
        ("failed, widened", "failed", 2),
        ("service", "maintenance", 2),
        ("historical", "running", 2),
        ("null", "running", None),
        ("stale", "running", None),
    ],
)
def test_kinds_of_value(name, state, level):
    bench = born()
    say(bench, "DDATA", name, at=1)
    assert (bench.states, bench.levels) == ({"M2": state}, {"B1": level})


def test_signed_integers_of_every_width():
    metrics = read_payload(PAYLOADS["integers"]).metrics
    assert [signed(m.value, m.datatype) for m in metrics] == [-3, -3, -3, -3, 2**32 - 3]


def test_the_members_of_a_template():
    node = {"topic": "spBv1.0/G/+/N", "preset": "sparkplug", "codes": CODES}
    bench = Bench(line({**node, "tag": "{asset}/State"}))
    say(bench, "NBIRTH", "template birth")
    say(bench, "NDATA", "template data")
    assert bench.history("M3") == [(0, "running"), (0, "failed")]


def test_joining_late_asks_for_a_rebirth_and_uses_what_has_a_name():
    bench = Bench(line(*SIGNALS))
    assert say(bench, "DDATA", "named") == [LevelEvent(T0, "B1", 1)]
    assert bench.decoder.outgoing == [Message(T0, "spBv1.0/G/NCMD/N", PAYLOADS["rebirth"])]
    assert say(bench, "NCMD", "rebirth") == []
    bench.wait(35)
    assert [message.ts - T0 for message in bench.decoder.outgoing] == [0, 30]


@pytest.mark.parametrize("rebirth", [True, False])
def test_a_gap_asks_for_a_rebirth_after_a_wait(rebirth):
    bench = born(rebirth=rebirth)
    assert say(bench, "DDATA", "level 3", at=2) == [LevelEvent(T0 + 2, "B1", 3)]
    assert bench.decoder.outgoing == []
    bench.wait(11)
    assert len(bench.decoder.outgoing) == rebirth
    assert "G/N has lost messages" in bench.problem()
    say(bench, "NBIRTH", "next node birth", at=60)
    assert bench.decoder.problems() == []


def test_a_message_out_of_order_fills_the_gap_even_from_another_device():
    bench = born()
    say(bench, "DDATA", "level 3", at=2)
    say(bench, "DDATA", "failed", at=3, device="Oven")
    bench.wait(20)
    assert (bench.decoder.outgoing, bench.states) == ([], {"M2": "running"})


def test_the_sequence_wraps():
    bench = Bench(line(*SIGNALS))
    say(bench, "NBIRTH", "node birth at 254")
    say(bench, "DBIRTH", "device birth at 255")
    say(bench, "DDATA", "level at 0", at=1)
    bench.wait(20)
    assert (bench.decoder.outgoing, bench.levels) == ([], {"B1": 0})


@pytest.mark.parametrize(
    ("kind", "name"),
    [("NDEATH", "node death"), ("NDEATH", "node shutdown"), ("DDEATH", "device death")],
)
def test_a_death_makes_all_unknown_until_the_next_birth(kind, name):
    bench = born()
    say(bench, kind, name, at=1)
    assert "is offline" in bench.problem()
    say(bench, "DDATA", "level 3", at=2)
    assert (bench.states, bench.levels) == ({"M2": "unknown"}, {"B1": None})
    say(bench, "NBIRTH", "next node birth", at=60)
    say(bench, "DBIRTH", "next device birth")
    assert (bench.states, bench.levels) == ({"M2": "running"}, {"B1": 2})
    assert bench.decoder.problems() == []


def test_the_death_of_an_earlier_session_is_passed_over():
    assert say(born(), "NDEATH", "earlier node death") == []


def test_what_is_not_protobuf_is_set_aside():
    bench = born()
    assert bench.send("spBv1.0/G/DDATA/N/M2", '{"State": 1}') == []
    assert "not Sparkplug B" in bench.problem()


def test_a_quiet_node_is_asked_at_the_start_and_after_mowd_was_away():
    fresh = Bench(line(*SIGNALS))
    fresh.wait(11)
    assert [message.topic for message in fresh.decoder.outgoing] == ["spBv1.0/G/NCMD/N"]
    bench = born()
    bench.wait(11)
    assert bench.decoder.outgoing == []
    bench.decoder.tick(T0 + 100)
    assert [message.topic for message in bench.decoder.outgoing] == ["spBv1.0/G/NCMD/N"]


@pytest.mark.parametrize("answers", [True, False])
def test_a_death_of_another_session_counts_unless_the_node_answers(answers):
    bench = born()
    say(bench, "NDEATH", "earlier node death", at=1)
    assert [message.ts - T0 for message in bench.decoder.outgoing] == [1]
    assert bench.decoder.due == T0 + 6
    if answers:
        say(bench, "NBIRTH", "next node birth", at=2)
    bench.wait(11)
    assert bench.states == {"M2": "running" if answers else "unknown"}
    assert len(bench.decoder.problems()) == (not answers)


def test_a_retained_birth_gives_aliases_and_nothing_else():
    def recall(bench):
        bench.send("spBv1.0/G/NBIRTH/N", PAYLOADS["node birth"], retained=True)
        bench.send("spBv1.0/G/DBIRTH/N/M2", PAYLOADS["device birth"], retained=True)

    bench = Bench(line(*SIGNALS))
    recall(bench)
    assert (bench.events, len(bench.decoder.outgoing)) == ([], 1)
    say(bench, "DDATA", "failed", at=2)
    recall(bench)
    assert bench.states == {"M2": "failed"}
    say(bench, "NDEATH", "node death", at=3)
    recall(bench)
    assert bench.states == {"M2": "unknown"}


def test_after_a_lost_link_a_node_is_unknown_until_it_is_reborn():
    bench = born()
    assert StateEvent(T0 + 1, "M2", "unknown") in bench.decoder.lose_link(T0 + 1, T0)
    bench.wait(11)
    assert bench.decoder.outgoing == []
    bench.decoder.restore_link(T0 + 11, missed=False)
    assert [message.topic for message in bench.decoder.outgoing] == ["spBv1.0/G/NCMD/N"]
    assert "while mowd was not listening" in bench.problem()
    say(bench, "NBIRTH", "next node birth", at=60)
    say(bench, "DBIRTH", "next device birth")
    assert bench.states == {"M2": "running"}
    assert "Sparkplug" not in str(bench.decoder.problems())


def packed(body, algorithm=None):
    """The envelope, written out in protobuf's wire format."""

    def field(number, data):
        size, length = len(data), b""
        while size > 127:
            size, length = size >> 7, length + bytes([size & 127 | 128])
        return bytes([number << 3 | 2]) + length + bytes([size]) + data

    named = field(2, field(1, b"algorithm") + field(15, algorithm)) if algorithm else b""
    return named + field(4, b"SPBV1.0_COMPRESSED") + field(5, body)


@pytest.mark.parametrize(
    ("pack", "name"), [(gzip.compress, b"GZIP"), (zlib.compress, b"deflate"), (zlib.compress, None)]
)
def test_compressed_births_and_data(pack, name):
    bench = Bench(line(*SIGNALS))
    for topic, said in ("NBIRTH/N", "node birth"), ("DBIRTH/N/M2", "device birth"):
        bench.send(f"spBv1.0/G/{topic}", packed(pack(PAYLOADS[said]), name))
    bench.send("spBv1.0/G/DDATA/N/M2", packed(pack(PAYLOADS["failed"]), name), at=2)
    assert (bench.history("M2"), bench.decoder.problems()) == ([(0, "running"), (1, "failed")], [])


@pytest.mark.parametrize(
    ("payload", "why"),
    [
        (packed(zlib.compress(bytes(2**21))), "unpacks to more"),
        (packed(zlib.compress(PAYLOADS["failed"])[:-6]), "is damaged"),
        (packed(b"", b"LZ4"), "use DEFLATE or GZIP"),
    ],
    ids=["too large", "cut short", "another algorithm"],
)
def test_what_cannot_be_unpacked_is_set_aside(payload, why):
    bench = born()
    assert bench.send("spBv1.0/G/DDATA/N/M2", payload) == []
    assert why in bench.problem()
