"""Drafts of lines whose true values are known."""

import json
import random
import re
from itertools import pairwise

import pytest

from mowd.config import load_config
from mowd.errors import InputError
from mowd.events import LevelEvent, Message, StateEvent
from mowd.intake.decoder import Decoder
from mowd.onboarding import survey
from mowd.onboarding.listing import listing
from mowd.simulator import DEFAULT_START, Plant
from tests.conftest import ROOT
from tests.onboarding import plants
from tests.onboarding.plants import T0, drafted, surveyed, ways

LINE = plants.Line(seed=101, parts=200, failing=0.04)
SERIAL = {((a,), (b,)) for a, b in pairwise(LINE.machines)}


def marked(text):
    """The keys whose lines are marked."""
    return set(re.findall(r"^(\w+) = .*# CHECK", text, re.MULTILINE))


def decoded(config, messages):
    decoder = Decoder(config)
    events = [event for message in messages for event in decoder.decode(message)]
    found = decoder.findings()
    assert (decoder.rejected, found.unheard, found.unmapped) == (0, [], [])
    return events


def said(*rows):
    """Messages a second apart, from pairs of topic and payload."""
    return [
        Message(
            T0 + i,
            topic,
            (body if isinstance(body, str) else json.dumps(body)).encode(errors="replace"),
        )
        for i, (topic, body) in enumerate(rows)
    ]


@pytest.mark.parametrize("gateway", plants.GATEWAYS)
def test_the_draft_is_the_line_and_reads_its_gateway(gateway):
    messages = list(LINE.messages(gateway))
    _, config = drafted(messages)
    assert [m.name for m in config.machine] == LINE.machines
    assert [m.cycle_time for m in config.machine] == pytest.approx(LINE.cycles, rel=0.02)
    assert ways(config) == SERIAL
    assert [(b.name, b.capacity) for b in config.buffer] == list(
        zip(LINE.buffers, LINE.capacities, strict=True)
    )
    assert bool(config.signal) == (gateway is not plants.own)

    events = decoded(config, messages)
    failures = [(e.ts, e.machine) for e in events if type(e) is StateEvent and e.state == "failed"]
    assert failures == [(ts, name) for ts, _, name, value in LINE.changes if value == "failed"]
    levels = [(e.buffer, e.level) for e in events if type(e) is LevelEvent]
    assert levels == [(name, value) for _, kind, name, value in LINE.changes if kind == "level"]


@pytest.mark.parametrize(
    ("gateway", "kinds"), [(plants.events, ("start", "finish")), (plants.umh, ("state", "count"))]
)
def test_a_line_without_levels(gateway, kinds):
    messages = list(LINE.messages(gateway, kinds))
    text, config = drafted(messages)
    assert ways(config) == SERIAL
    assert [m.cycle_time for m in config.machine] == pytest.approx(LINE.cycles, rel=0.02)
    assert [b.capacity for b in config.buffer] == LINE.capacities
    assert "capacity" in marked(text)
    assert any(type(event) is LevelEvent for event in decoded(config, messages))


def test_an_order_that_is_given_stands():
    glimpse = list(LINE.messages(plants.kepware, ("state", "count")))[:30]
    text, config = drafted(glimpse, [name.lower() for name in LINE.machines])
    assert ways(config) == SERIAL and "from" not in marked(text)
    assert ways(drafted(LINE.messages(plants.own), LINE.machines)[1]) == SERIAL
    text, config = drafted(glimpse, [LINE.machines[0], "Ofen"])
    assert len(config.machine) == 2 and 'did you mean "Oven"' in text


def test_a_timestamp_that_is_no_date_is_not_read():
    rows = [("lab/M1/state", {"state": "running", "timestamp": ms}) for ms in (5, 1005)]
    assert drafted(said(*rows))[1].signal[0].timestamps == "arrival"


def test_a_clock_that_is_far_off_does_not_spoil_the_order():
    def skewed(ms, kind, name, value):
        return plants.ignition(ms + 83 * 60_000 * (name == LINE.machines[1]), kind, name, value)

    assert ways(drafted(LINE.messages(skewed))[1]) == SERIAL


def test_polled_flags():
    now, messages, changes = {}, [], iter(LINE.changes)
    change = next(changes)
    for ts in range(T0, T0 + 1500, 2):
        while change[0] <= ts:
            now[change[1:3]], change = change[3], next(changes)
        body = {}
        for name in LINE.machines:
            state = now["state", name]
            body[name] = {"isRunning": state == "running", "Fault": int(state == "failed")}
            body[name] |= {"GoodCount": now.get(("count", name), 0), "OilLevel": 80}
        messages.append(Message(ts, "L1/plc", json.dumps(body).encode()))
    _, config = drafted(messages)
    assert {(s.role, s.sampled) for s in config.signal} == {
        (role, 2) for role in ("running", "fault", "count")
    }
    cycles = {m.name: m.cycle_time for m in config.machine}
    assert [cycles[name] for name in LINE.machines] == pytest.approx(LINE.cycles, rel=0.06)
    assert "failed" in {e.state for e in decoded(config, messages) if type(e) is StateEvent}


@pytest.mark.parametrize("example", ["assembly", "pallet-loop", "parallel"])
def test_whatever_is_wrong_about_another_layout_is_marked(example):
    true = load_config(ROOT / "config" / f"{example}.toml")
    plant = Plant(true, 7, {b.name: b.capacity // 2 for b in true.buffer})
    text, config = drafted(plant.run_until(DEFAULT_START + 6 * 3600))
    assert (ways(config) == ways(true)) == (example != "parallel")
    for buffer, table in zip(config.buffer, text.split("[[buffer]]")[1:], strict=True):
        assert (buffer.sources, buffer.targets) in ways(true) or "from" in marked(table)


def test_parts_show_parallel_stations_a_bypass_and_a_loop():
    rows = []
    for k in range(30):
        for station in ("In", "AB"[k % 2], "Wash", *["Gauge"] * (k % 5 == 0), "Out"):
            for event in ("LOAD", "UNLOAD"):
                rows.append(("lab", {"station": station, "pallet": k % 4, "step": event}))
    _, config = drafted(said(*rows))
    assert ways(config) == {
        (("In",), ("A", "B")),
        (("A", "B"), ("Wash",)),
        (("Wash",), ("Gauge",)),
        (("Wash",), ("Out",)),
        (("Gauge",), ("Out",)),
        (("Out",), ("In",)),
    }
    machines = {m.name: m for m in config.machine}
    assert (machines["Wash"].puts, machines["Out"].takes) == ("share", "any")
    assert {b.share for b in config.buffer if b.sources == ("Wash",)} == {6, 24}


def test_a_glimpse_gives_a_draft_in_which_every_guess_is_marked():
    text, config = drafted(
        said(
            ("L1/M10/state", "3"),
            ("L1/M2/state", "41"),
            ("L1/M2/OutfeedLevel", "2"),
            ("L1/M2/GuardState", "1"),
        )
    )
    assert [(b.name, b.sources, b.targets) for b in config.buffer] == [
        ("M2_Outfeed", ("M2",), ("M10",))
    ]
    assert marked(text) == {"cycle_time", "cycle_cv", "from", "capacity"}
    assert "no meaning yet: 3, 41" in text and not config.signal[0].codes


@pytest.mark.parametrize("topic", ["works/{}/Press/state", "plant/{}/machine/Press/state"])
def test_two_lines_on_one_broker(topic):
    messages = said(*((topic.format(line), "running") for line in ("East", "West")))
    with pytest.raises(InputError, match=r"choose one.*--only.*East"):
        drafted(messages)
    assert drafted(messages, only="west")[1].line.name == "West"


@pytest.mark.parametrize(
    ("topic", "body", "likely"),
    [
        ("a/Press2_GoodCount", "17", ("count", "Press2")),
        ("a/Press/Admin/ProdDefectiveCount", "17", ("scrap", "Press")),
        ("a/Press/Status/StateCurrent", "6", ("state", "Press")),
        ("a/Press/status", "online", ("online", "Press")),
        ("a/Press/status", {"state": "Faulted"}, ("state", "Press")),
        ("a/state/Press", "STOPPED", ("state", "Press")),
        ("a/Machine 3 state", "idle", ("state", "Machine 3")),
        ("a/Queue1/count", "4", ("level", "Queue1")),
        ("a/Press/wear", "2", ("health", "Press")),
        ("ia/acme/hall/Press/state", {"state": 60000, "timestamp_ms": T0}, ("state", "Press")),
        ("a/Press/CoolantLevel", "70", (None, None)),
        ("a/Press/AlarmText", "none", (None, None)),
        ("a/Press/Status/Speed", "12", (None, None)),
        ("a/Door/state", "open", (None, None)),
        ("a/B1/level", "-0.5", (None, None)),
        ("a/B1/level", "{", (None, None)),
    ],
)
def test_likely_roles(topic, body, likely):
    entry = listing(surveyed(said((topic, body))))[0]
    assert (entry["role"], entry["asset"]) == likely


def test_the_state_of_the_whole_line_is_no_machines():
    topics = ("L1/State", "L1/Saw/State", "L1/Oven/State")
    _, config = drafted(said(*((topic, "running") for topic in topics)))
    assert [m.name for m in config.machine] == ["Saw", "Oven"]


def test_a_survey_is_bounded(monkeypatch):
    monkeypatch.setattr(survey, "MOST_SOURCES", 3)
    monkeypatch.setattr(survey, "MOST_VALUES", 40)
    taken = surveyed(said(*((f"t/{i % 5}", "1") for i in range(500))))
    assert [(s.count, len(s.rows) < 10) for s in taken.sources.values()] == [(100, True)] * 3
    assert len(taken.remarks()) == 2


def test_any_traffic_gives_a_valid_draft_or_a_refusal():
    rng = random.Random(0)
    names = ["M1", "B1", "state", "level", "count", "fault", "running", "station", "queue", "part"]
    names += ["ts", "name", "value", "values", "id", "v", "qualityCode", "result", "event", ""]
    names += ['a"b\\', "{asset}", "x.y", "é", "\n", "a b", "#", "*", "\ud800", "MTConnectStreams"]
    values = [*names, 0, 1, 2, 6, -1, 1e300, T0, True, None, "RUN", "failed", "s", "f", "5..1"]

    def body(depth=0):
        if depth > 2 or rng.random() < 0.3 + 0.25 * depth:
            return lambda some=rng.sample(values, 3): rng.choice(some)  # noqa: B008
        if rng.random() < 0.15:
            return lambda item=body(depth + 1): [item(), item()]  # noqa: B008
        fields = {name: body(depth + 1) for name in rng.sample(names, rng.randint(0, 4))}
        return lambda: {name: make() for name, make in fields.items()}

    def events():
        machine, queue = (rng.choice(names[:2] + names[-10:]) for _ in range(2))
        return {
            "station": machine,
            "queue": queue,
            "part": rng.randint(0, 2),
            "e": rng.choice("sf"),
        }

    outcomes = []
    for _ in range(120):
        levels = [name for name in names if name != "\ud800"]
        starts = ["", "", "plant/L/machine/", "plant/L/buffer/", "spBv1.0/"]
        makers = [
            (rng.choice(starts) + "/".join(rng.choices(levels[: rng.choice([7, 99])], k=2)), body())
            for _ in range(6)
        ] + [("lab", events)] * (rng.random() < 0.3)
        messages = said(*((topic, make()) for topic, make in rng.choices(makers, k=60)))
        json.dumps(listing(surveyed(messages)))
        try:
            text, _ = drafted(messages, rng.sample(levels[:5], rng.choice([0, 0, 0, 1, 3])))
        except InputError as error:
            assert "line file has" not in str(error)
            outcomes.append(False)
        else:
            outcomes.append(bool(text.encode()))
    assert 15 < sum(outcomes) < 120
