import pytest

from mowd.errors import InputError
from mowd.events import LevelEvent, StateEvent
from mowd.intake.decoder import Decoder
from tests.intake.rig import T0, Bench, line

MS = int(T0 * 1000)


def test_a_topic_pattern_a_nested_path_and_the_plants_names():
    signal = {
        "topic": "site/+/cell-{asset}/#",
        "value_field": "data.axes[1].mode",
        "time_field": "meta.at",
        "reason_field": "data.text",
        "duration_field": "data.eta",
        "codes": {"running": "AUTO", "failed": "100..199", "maintenance": ["150..159", 101]},
    }
    bench = Bench(line(signal, names={"press": "M2"}))

    def say(mode, **more):
        body = {"meta": {"at": T0 - 1}, "data": {"axes": [{}, {"mode": mode}], **more}}
        return bench.send("site/a/cell-Press/plc/7", body)

    assert say(120, text="jam", eta="2m") == [StateEvent(T0 - 1, "M2", "failed", 120, "jam")]
    for mode, state in [("auto", "running"), (155, "maintenance"), ("199", "failed")]:
        assert say(mode)[0].state == state
    assert say(101.0)[0].state == "maintenance"
    assert bench.send("site/a/cell-Press/plc/7", {"other": 1}) == []
    assert bench.send("site/a/cell-Lathe/plc/7", {"other": 1}) == []
    assert bench.decoder.rejected == 0


def test_an_unmapped_code_makes_the_machine_unknown_and_is_reported():
    bench = Bench(line({"topic": "s/{asset}", "codes": {"failed": 2, "ignore": 9}}))
    for code in (2, 9, 77):
        bench.send("s/M1", code)
    assert bench.history("M1") == [(0, "failed"), (0, "unknown")]
    assert bench.decoder.findings().unmapped == ['M1 state: "77"']
    assert "77" in bench.problem()


def test_a_star_stands_for_every_other_code():
    bench = Bench(line({"topic": "s/{asset}", "codes": {"running": 0, "failed": "*"}}))
    assert [bench.send("s/M1", code)[0].state for code in (0, 4711)] == ["running", "failed"]


def test_codes_on_a_default_topic():
    bench = Bench(line({"topic": "plant/l/machine/{asset}/state", "preset": "packml"}))
    assert bench.state("M1", {"state": 6}) == [StateEvent(T0, "M1", "running")]
    assert bench.decoder.rejected == 0


def test_the_keys_of_a_payload_are_its_tags_and_a_bad_one_spoils_no_other():
    bench = Bench(
        line(
            {"topic": "plc", "tag": "{asset}_state"},
            {"topic": "plc", "tag": "fill.{asset}", "role": "level", "scale": 0.03},
        )
    )
    bench.send("plc", {"M1_state": "failed", "fill.B1": "x", "fill.B2": {"value": 67}})
    assert (bench.states, bench.levels) == ({"M1": "failed"}, {"B2": 2})
    assert "B1 level" in bench.problem()


def test_a_list_of_items_with_a_filter_and_a_quality_flag():
    signal = {
        "topic": "rows",
        "role": "level",
        "each": "data.rows",
        "asset_field": "name",
        "where": {"kind": "fill", "site": 1},
        "quality_field": "status",
        "good": 0,
    }
    bench = Bench(line(signal))
    rows = [
        {"name": "B1", "kind": "fill", "value": 2, "status": 0},
        {"name": "B2", "kind": "speed", "value": 1},
    ]
    bench.send("rows", {"site": 1, "data": {"rows": rows}})
    assert bench.levels == {"B1": 2}
    rows[0]["status"] = 0x80000000
    assert bench.send("rows", {"site": 2, "data": {"rows": rows}}) == []
    bench.send("rows", {"site": 1, "data": {"rows": rows}})
    assert bench.levels == {"B1": None}


def flags(*roles):
    return Bench(line(*({"topic": "{asset}", "tag": role, "role": role} for role in roles)))


def test_boolean_tags_in_one_message_are_one_change():
    bench = flags("running", "fault", "maintenance")
    bench.send("M2", {"running": True, "fault": False})
    bench.send("M2", {"running": 0, "fault": "TRUE"}, at=1)
    bench.send("M2", {"maintenance": 1}, at=2)
    bench.send("M2", {"maintenance": 0, "fault": 0}, at=3)
    bench.send("M2", {"running": 1, "fault": None}, at=4)
    states = [state for _, state in bench.history("M2")]
    assert states == ["running", "failed", "maintenance", "idle", "unknown"]


def test_a_fault_tag_alone_tells_running_from_failed():
    bench = flags("fault")
    assert [bench.send("M1", {"fault": v})[0].state for v in (0, 1)] == ["running", "failed"]


def test_any_of_several_fault_tags_is_a_failure():
    tags = [{"topic": f"{{asset}}/{name}", "role": "fault"} for name in ("estop", "jam")]
    bench = Bench(line(*tags))
    for topic, value in [("M1/estop", 1), ("M1/jam", 1), ("M1/estop", 0)]:
        bench.send(topic, value)
        assert bench.states["M1"] == "failed"


def test_a_reason_and_an_estimate_on_topics_of_their_own():
    bench = Bench(
        line(
            {"topic": "{asset}/why", "role": "reason"},
            {"topic": "{asset}/minutes", "role": "expected_duration", "scale": 60},
        )
    )
    bench.state("M1", "running")
    assert bench.send("M1/why", "jam") + bench.send("M1/minutes", 10) == []
    assert bench.state("M1", "failed", at=1) == [StateEvent(T0 + 1, "M1", "failed", 599, "jam")]
    assert bench.send("M1/minutes", 2, at=50) == [StateEvent(T0 + 50, "M1", "failed", 120, "jam")]
    bench.state("M1", "running", at=60)
    assert bench.state("M1", "failed", at=61)[0].expected_duration is None


@pytest.mark.parametrize(
    ("before", "after", "state"), [(0, 1, "starved"), (2, 3, "blocked"), (1, 1, "idle")]
)
def test_the_buffers_tell_starved_from_blocked(before, after, state):
    bench = Bench(line({"topic": "{asset}", "preset": "packml"}))
    bench.level("B1", before)
    bench.level("B2", after)
    assert bench.send("M2", 5)[0].state == state


def test_a_level_that_comes_after_the_state_settles_it():
    bench = Bench(line({"topic": "{asset}", "preset": "packml"}))
    bench.level("B1", 1)
    bench.level("B2", 2)
    bench.send("M2", "Suspended")
    bench.level("B2", 3)
    bench.level("B2", 2)
    assert [state for _, state in bench.history("M2")] == ["idle", "blocked"]


def test_the_ends_of_a_line_can_wait_in_only_one_way():
    bench = Bench(line({"topic": "{asset}", "preset": "packml"}))
    for machine in ("M1", "M2", "M3"):
        bench.send(machine, 5)
    assert bench.states == {"M1": "blocked", "M2": "idle", "M3": "starved"}


def test_a_vendor_renumbers_packml():
    bench = Bench(line({"topic": "{asset}", "preset": "packml", "codes": {"failed": 2}}))
    states = [bench.send("M1", code)[0].state for code in (6, 2, 4, 9, "EXECUTE", 11, 0)]
    assert states == ["running", "failed", "idle", "failed", "running", "failed", "unknown"]


def test_kepware():
    kepware = {"topic": "iotgateway", "preset": ["kepware", "packml"]}
    bench = Bench(
        line(
            {**kepware, "tag": "L1.{asset}.State"},
            {**kepware, "tag": "L1.Conveyor.Count", "role": "level", "asset": "B1"},
        )
    )
    values = [
        {"id": "L1.M1.State", "v": 9, "q": True, "t": MS - 1000},
        {"id": "L1.M1.State", "v": 6, "q": True, "t": MS - 7_200_000},
        {"id": "L1.M2.State", "v": 6, "q": False, "t": MS},
        {"id": "L1.Conveyor.Count", "v": 2, "q": True, "t": MS},
        {"id": "L1.M1.Speed", "v": 3.5, "q": True, "t": MS},
    ]
    bench.send("iotgateway", {"timestamp": MS, "values": values})
    assert bench.history("M1") == [(-7200, "running"), (-1, "failed")]
    assert (bench.states["M2"], bench.levels, bench.decoder.problems()) == (
        "unknown",
        {"B1": 2},
        [],
    )


def test_ignition():
    bench = Bench(line({"topic": "t/{asset}", "preset": "ignition", "role": "level"}))
    tag = {"name": "Level", "value": 2, "timestamp": MS - 500, "qualityCode": 192}
    assert bench.send("t/B1", tag) == [LevelEvent(T0 - 0.5, "B1", 2)]
    assert bench.send("t/B1", {**tag, "qualityCode": 500})[0].level is None


@pytest.mark.parametrize(
    ("code", "state"),
    [
        (10000, "running"),
        (30000, "unknown"),
        (60000, "starved"),
        (70000, "blocked"),
        (160000, "off"),
        (180003, "failed"),
        (210000, "maintenance"),
    ],
)
def test_united_manufacturing_hub(code, state):
    bench = Bench(line({"topic": "umh/v1/acme/+/{asset}/_analytics/state/add", "preset": "umh"}))
    body = {"state": code, "start_time_unix_ms": MS - 2000}
    events = bench.send("umh/v1/acme/cologne/M2/_analytics/state/add", body)
    assert events == [StateEvent(T0 - 2, "M2", state)]


@pytest.mark.parametrize("payload", ["2", {"payload": 2}, {"value": "2"}])
def test_node_red(payload):
    bench = Bench(line({"topic": "n", "preset": "node-red", "role": "level", "asset": "B1"}))
    assert bench.send("n", payload)[0].level == 2
    assert bench.send("n", "")[0].level is None


def mtconnect(version, value, condition="Normal"):
    seen = {"dataItemId": "e1", "timestamp": "2025-12-21T03:00:00Z", "value": value}
    health = {"dataItemId": "c1", "name": "system", "type": "SYSTEM"}
    if version == 1:
        stream = {"Events": [{"Execution": seen}], "Condition": [{condition: health}]}
        device = {"name": "M1", "ComponentStreams": [{"ComponentStream": stream}]}
        return {"MTConnectStreams": {"Streams": [{"DeviceStream": device}]}}
    stream = {"Events": {"Execution": [seen]}, "Condition": {condition: [health]}}
    device = {"name": "M1", "ComponentStream": [stream]}
    return {"MTConnectStreams": {"jsonVersion": 2, "Streams": {"DeviceStream": [device]}}}


@pytest.mark.parametrize("version", [1, 2])
def test_nested_mtconnect(version):
    agent = {"topic": "MTConnect/Current/+", "preset": "mtconnect", "asset_field": "device"}
    bench = Bench(line(agent, {**agent, "role": "fault", "tag": "system"}))
    for said, state in [
        (["ACTIVE"], "running"),
        (["ACTIVE", "Fault"], "failed"),
        (["FEED_HOLD"], "idle"),
        (["UNAVAILABLE"], "unknown"),
    ]:
        bench.send("MTConnect/Current/uuid", mtconnect(version, *said))
        assert bench.states == {"M1": state}


def test_an_old_observation_in_a_fresh_document_is_no_fault_of_the_clock():
    bench = Bench(line({"topic": "agent", "preset": "mtconnect", "asset": "M1"}))
    document = mtconnect(2, "ACTIVE")
    document["MTConnectStreams"]["Header"] = {"creationTime": "2025-12-21T04:00:00Z"}
    assert bench.send("agent", document, at=3600) == [StateEvent(T0, "M1", "running")]
    assert bench.decoder.problems() == []


def test_flat_mtconnect():
    bench = Bench(line({"topic": "obs/{asset}/Execution", "preset": "mtconnect"}))
    body = {"dataItemId": "e1", "result": "INTERRUPTED", "timestamp": "2025-12-21T02:59:59Z"}
    assert bench.send("obs/M1/Execution", body) == [StateEvent(T0 - 1, "M1", "failed")]


def test_no_subscription_covers_another():
    signals = [
        {"topic": "plant/l/machine/{asset}/count", "role": "count"},
        {"topic": "a/m-{asset}/state"},
        {"topic": "a/m-1/state", "asset": "M1"},
    ]
    requests = ["mowd/l/request/job", "mowd/l/request/estimate"]
    assert Decoder(line(*signals)).subscriptions() == ["plant/l/#", "a/+/state", *requests]
    alone = Decoder(line(signals[2], default_topics=False))
    assert alone.subscriptions() == ["a/m-1/state", *requests]


def test_findings_say_what_was_and_was_not_heard():
    fault = {"topic": "plc", "tag": "jam", "role": "fault", "asset": "M1"}
    bench = Bench(line({"topic": "s/{asset}"}, fault))
    bench.send("s/M1", "running")
    bench.send("s/Oven", "running")
    bench.state("M2", "running")
    bench.level("B1", 1)
    found = bench.decoder.findings()
    assert found.heard == [
        "M1 state on s/M1",
        "M2 state on plant/l/machine/M2/state",
        "B1 level on plant/l/buffer/B1/level",
    ]
    assert found.unheard == [
        "M1 fault on plc, tag jam",
        "M3 state on s/M3",
        "B2 level on plant/l/buffer/B2/level",
    ]
    assert found.strangers == ['s/{asset}: "Oven"']


def test_a_snapshot_outlives_an_edit_of_the_line_file():
    bench = Bench(
        line({"topic": "{asset}/jam", "role": "fault"}, {"topic": "{asset}", "role": "level"})
    )
    bench.state("M1", "running")
    bench.state("M3", "running")
    bench.send("M1/jam", 1)
    bench.send("B1", 2)
    bench.decoder = Decoder(line(machines=2), bench.decoder.snapshot())
    assert bench.wait(11) == [
        LevelEvent(T0 + 10, "B1", None, moved=False),
        StateEvent(T0 + 10, "M1", "running"),
    ]


@pytest.mark.parametrize(
    ("signal", "words"),
    [
        ({"topic": "a"}, "exactly one way"),
        ({"topic": "a/#/b", "asset": "M1"}, "no topic filter"),
        ({"topic": "a/{machine}"}, "{asset}"),
        ({"topic": "a", "asset": "B1"}, "is for a machine"),
        ({"topic": "a", "asset": "M11"}, 'did you mean "M1"'),
        ({"topic": "{asset}", "codes": {"runing": 1}}, 'did you mean "running"'),
        ({"topic": "{asset}", "codes": {"running": 1, "idle": "1"}}, "means both"),
        ({"topic": "{asset}", "codes": {"running": "9..1"}}, "empty range"),
        ({"topic": "{asset}", "preset": "kepware"}, "add tag"),
        ({"topic": "{asset}", "preset": "sparkplug", "tag": "a"}, "spBv1.0/GROUP"),
        ({"topic": "{asset}", "role": "heartbeat"}, "how often"),
    ],
)
def test_a_wrong_signal_is_refused_with_its_fix(signal, words):
    with pytest.raises(InputError, match=r"\[\[signal\]\] number 1") as refusal:
        line(signal)
    assert words in str(refusal.value)
