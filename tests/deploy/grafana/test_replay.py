"""Every panel and alert, on an InfluxDB that `mowd replay --publish` has filled.

The line is the compose stack's, without its random failures. Trim fails twice for an announced
15 minutes: the first repair takes that long, and the second is over after a minute. During the
first, the crew does a job on Bore. What the panels say is held against the simulator's own log.
"""

import json
import re
import tomllib
from collections import Counter
from itertools import pairwise

import pytest
import tomlkit

from mowd.common.times import epoch, iso
from mowd.config import load_config
from mowd.events import Message
from mowd.influx.points import STATE_CODES, status_points
from mowd.intake.logs import encode_line
from mowd.payloads import Publication
from mowd.service.runtime.status import Status
from mowd.simulator import DEFAULT_START as T
from mowd.simulator import Plant
from tests.deploy.grafana.asking import FOLDER, PANELS, firing, lines_offered, panel_rows
from tests.influx.database import store
from tests.servers import Mosquitto
from tests.simulator.lines import changes, said

LINE, REASON = "castings", 'jam, "deep" in C:\\'
OF_ONE_LINE = ("crew", "line", "trust")
FIRST, JOB, SECOND, END = 300, (720, 1020), 1500, 1620
EARLY, MIDST = FIRST + 15, 695
"""Moments between ticks: before any window opens, and while all are open."""


class Replay:
    def __init__(self, influxdb, log, publications):
        self.influxdb, self.log, self._publications = influxdb, log, publications

    def rows(self, panel, at=END):
        return panel_rows(self.influxdb, panel, LINE, T + at)

    def column(self, panel, key, value, at=END):
        return {row[key]: row[value] for row in self.rows(panel, at)}

    def published(self, topic, at=END):
        ours = (p for p in self._publications if p["topic"] == f"mowd/{LINE}/{topic}")
        return [p["payload"] for p in ours if epoch(p["ts"]) <= T + at][-1]

    def true(self, signal, at):
        """What the plant last said of each asset."""
        told = said([m for m in self.log if m.ts <= T + at], signal)
        return {asset: bodies[-1] for asset, bodies in told.items()}

    def long_waits(self):
        """(machine, start, end) of the finished waits of over a minute."""
        return [
            (machine, a - T, b - T)
            for machine, told in changes(self.log).items()
            for (a, state), (b, _) in pairwise(told)
            if state in ("starved", "blocked") and b - a > 60
        ]


def story(config):
    plant = Plant(config, 1, {"Cast": 4, "Trimmed": 6})
    plant.fail("Trim", 900, REASON, at=T + FIRST)
    plant.maintain("Bore", JOB[1] - JOB[0], "chips", at=T + JOB[0])
    plant.fail("Trim", 900, "sensor", at=T + SECOND)
    log = list(plant.run_until(T + SECOND + 60))
    plant.reschedule("Trim", "failed", 0)
    return [*log, *plant.run_until(T + END + 30)]


@pytest.fixture(scope="module")
def replay(_influxd, tmp_path_factory, mowd):
    folder = tmp_path_factory.mktemp("replay")
    _influxd.database = "replay"
    _influxd.query("CREATE DATABASE replay")
    tables = tomllib.loads((FOLDER.parent / "line.toml").read_text())
    for machine in tables["machine"]:
        machine.pop("mtbf", None)
        if "degradation" in machine:  # Wear that is harmless, and whose policy is quick to rate.
            machine["degradation"] = {
                "failure": [0] * 20,
                "rate": 0.1,
                "maintenance_cycles": [9] * 20,
            }
    tables["active"]["horizon"], tables["policy"] = "1h", {"method": "control_limit"}
    with Mosquitto(folder / "mosquitto") as broker:
        tables["mqtt"] = {"url": broker.url}
        tables["influxdb"] = {"url": _influxd.url, "database": "replay"}
        tables["forecast"] = {"scenarios": 64}
        (folder / "line.toml").write_text(tomlkit.dumps(tables))
        config = load_config(folder / "line.toml")
        log = story(config)
        requests = [
            Message(T + at, f"mowd/{LINE}/request/job", b'{"job":"bore-chips","action":"%b"}' % do)
            for at, do in zip(JOB, (b"start", b"finish"), strict=True)
        ]
        ordered = sorted([*log, *requests], key=lambda message: message.ts)
        (folder / "log.jsonl").write_text("".join(encode_line(m) + "\n" for m in ordered))
        done = mowd("replay", folder / "line.toml", folder / "log.jsonl", "--publish", "--json")
    for at in range(END - 120, END, 10):  # Only a live daemon has a status.
        status = Status(
            valid_until=iso(T + at + 30), problems=["B1 is overfull"] * (at > END - 30),
            received=2 * at, rejected=3, dropped=4, points_waiting=5, lag_s=0.25, store_bytes=6000,
        )  # fmt: skip
        store(_influxd, status_points(config, Publication(T + at, "", "status", None, status)))
    return Replay(_influxd, log, [json.loads(line) for line in done.stdout.splitlines()])


@pytest.fixture(autouse=True)
def _its_database(replay):
    replay.influxdb.database = "replay"


# The story has nothing for these. test_vanishing.py has.
@pytest.mark.parametrize("name", [n for n in PANELS if not re.search("any work|of repairs", n)])
def test_a_panel_gets_the_columns_that_it_names_and_only_for_its_line(replay, name):
    panel = PANELS[name]
    rows = [row for at in (EARLY, MIDST, END) for row in replay.rows(name, at)]
    filled = {column for row in rows for column, value in row.items() if value is not None}
    named = set(re.findall(r'AS "([^"]+)"', panel["targets"][0]["query"].partition(" FROM ")[0]))
    settings = json.dumps([panel["options"], panel["transformations"], panel["fieldConfig"]])
    named |= set(re.findall(r'(?:"byName", "options"|"field"|"displayName"): "([^"]+)"', settings))
    named |= set(re.findall(r"\$tag_(\w+)", panel["targets"][0].get("alias", "")))
    assert rows
    assert named <= filled
    assert name.startswith("plant/") or panel_rows(replay.influxdb, name, "cast", T + MIDST) == []


def test_the_line_variable_lists_the_line(replay):
    for dashboard in OF_ONE_LINE:
        assert lines_offered(replay.influxdb, dashboard, T + END) == [LINE]


def test_the_crew_s_countdowns_are_the_published_ones_and_came_true(replay):
    waits = replay.long_waits()
    coming = replay.rows("crew/Idle next, in", EARLY)
    assert coming == replay.rows("crew/Idle next, for", EARLY)
    assert {row["Machine"] for row in coming} == {"Mould", "Bore", "Leak"}
    for row in coming:
        window = replay.published(f"{row['Machine']}/passive", EARLY)["windows"][0]
        start, end = EARLY + row["in"], EARLY + row["in"] + row["for"]
        promised = [epoch(window[key]) - T for key in ("sure_start", "sure_end")]
        assert [start, end] == pytest.approx(promised, abs=1)
        first = min(a for machine, a, _ in waits if machine == row["Machine"])
        last = max(b for machine, _, b in waits if machine == row["Machine"] and b < SECOND)
        assert first <= start < start + 300 < end <= last
    assert replay.rows("crew/Idle now, for", EARLY) == []

    left = replay.column("crew/Idle now, for", "Machine", "for", MIDST)
    offered = {m: replay.published(f"{m}/passive", MIDST)["windows"][0] for m in left}
    ends = {m: epoch(window["sure_end"]) - T - MIDST for m, window in offered.items()}
    assert left == pytest.approx(ends, abs=1)
    assert set(left) == {"Mould", "Bore", "Leak"}
    why = {r["Machine"]: (r["Why"], r["Because of"]) for r in replay.rows("crew/Windows", MIDST)}
    assert why == {
        "Mould": ("blocked", "Trim"), "Bore": ("starved", "Trim"), "Leak": ("starved", "Trim"),
    }  # fmt: skip


def test_windows_vanish_when_a_repair_ends_early_and_all_advice_when_it_runs_out(replay):
    assert len(replay.rows("crew/Windows", SECOND + 59)) == 3
    assert all(r["Likely to"] / 1000 < T + SECOND + 300 for r in replay.rows("crew/Windows", END))
    assert replay.rows("crew/Stopped", SECOND + 61) == []
    for name in PANELS:
        if name.startswith("crew/") and name != "crew/Advice":
            assert replay.rows(name, END + 61) == [], name
    for dashboard in OF_ONE_LINE:
        before, after = (replay.rows(f"{dashboard}/Advice", END + at)[0] for at in (1, 61))
        assert before["Advice"] > 0 > after["Advice"]


def test_the_crew_sees_the_true_states_levels_and_stop(replay):
    states, levels = replay.true("state", MIDST), replay.true("level", EARLY)
    assert replay.column("crew/Machines", "Machine", "State", MIDST) == {
        machine: STATE_CODES[body["state"]] for machine, body in states.items()
    }
    assert replay.column("crew/Buffer fill", "Buffer", "Fill", EARLY) == {
        buffer: body["level"] / 12 for buffer, body in levels.items()
    }
    [stop] = replay.rows("crew/Stopped", EARLY)
    assert (stop["Machine"], stop["Reason"]) == ("Trim", REASON)
    assert stop["Back at"] == (T + FIRST + 900) * 1000
    assert stop["Parts at stake"] == replay.published("Trim/failure", EARLY)["expected_loss"] > 20


def test_the_crew_sees_the_published_plan_active_windows_and_actions(replay):
    jobs = replay.published("plan", EARLY)["jobs"]
    assert replay.column("crew/Plan", "Job", "Status", EARLY) == {
        job["title"]: job["status"] for job in jobs
    }
    placed = {job["title"]: epoch(job["start"]) - T - EARLY for job in jobs if job["start"]}
    assert replay.column("crew/Do next, in", "Job", "in", EARLY) == pytest.approx(placed, abs=1)
    assert "Empty the chip tray" in placed
    assert "Empty the chip tray" not in replay.column("crew/Do next, in", "Job", "in", JOB[0] + 15)

    active = {m: replay.published(f"{m}/active", 290)["duration_s"] for m in ("Mould", "Trim")}
    shown = replay.column("crew/Can be stopped now for", "Machine", "For", 295)
    assert {m: shown[m] + 5 for m in active} == pytest.approx(active, abs=1)
    [wear], action = replay.rows("crew/Wear", EARLY), replay.published("Bore/action", EARLY)
    assert (wear["Machine"], wear["Why"]) == ("Bore", action["reason"])
    assert wear["State"] == replay.true("health", EARLY - 5)["Bore"]["level"]


def test_the_odds_and_the_prices_are_the_published_ones(replay):
    for title, column, kind, key, field in (
        ("fits the idle time with", "Chance", "passive", "odds", "chance"),
        ("costs on average", "Cost", "active", "prices", "expected_loss"),
    ):
        shown = replay.column(f"crew/A 10-minute stop now {title}", "Machine", column, MIDST)
        assert shown
        for machine, value in shown.items():
            listed = replay.published(f"{machine}/{kind}", MIDST)[key]
            assert {"duration_s": 600, field: value} in listed


def test_odds_and_prices_of_every_length_are_fields_of_the_advice_s_own_rows(replay):
    for measurement, name, kind, key, field in (
        ("window", "chance", "passive", "odds", "chance"),
        ("active", "loss", "active", "prices", "expected_loss"),
    ):
        rows = replay.influxdb.query(
            f"""SELECT * FROM "mowd_{measurement}" WHERE "machine" = 'Leak' AND "rank" != '2'
            AND time <= {(T + MIDST) * 1000:.0f}ms ORDER BY time DESC LIMIT 1"""
        )
        stored = [rows[0][f"{name}_{minutes}m"] for minutes in (5, 10, 15, 30, 60)]
        assert stored == [item[field] for item in replay.published(f"Leak/{kind}", MIDST)[key]]


def test_the_line_s_history_is_the_plant_s(replay):
    moment = (T + 660) * 1000
    states = {r["machine"]: r["last"] for r in replay.rows("line/States") if r["time"] == moment}
    assert states == {"Mould": 3, "Trim": 5, "Bore": 2, "Leak": 2}
    for row in replay.rows("line/Buffer levels")[::7]:
        if T <= row["time"] / 1000 < T + END - 30:
            true = replay.true("level", row["time"] / 1000 - T + 29.999)
            assert row["last"] == true[row["buffer"]]["level"]

    bored = [b["level"] for b in said(replay.log, "level")["Bored"] if b["ts"] <= T + END]
    taken = sum(b < a for a, b in pairwise(bored))
    [shift], history = replay.rows("line/This shift"), replay.rows("line/Output against target")
    assert (shift["Made"], shift["Target"]) == (pytest.approx(taken, abs=1), 1250)
    assert (history[-1]["Made"], history[-1]["Target"]) == (shift["Made"], 1250)

    assert replay.rows("line/Bottleneck now", MIDST)[0]["Bottleneck"] == "Trim"
    marked = {
        r["machine"]: r["last"] for r in replay.rows("line/Bottleneck") if r["time"] == moment
    }
    assert marked == {"Mould": 0, "Trim": 1, "Bore": 0, "Leak": 0}
    shares = replay.column("line/Share of time as bottleneck", "machine", "Share")
    assert max(shares, key=shares.get) == "Trim"
    assert sum(shares.values()) == pytest.approx(1, abs=0.05)


def test_stops_and_the_idle_time_that_they_caused_add_up(replay):
    assert replay.column("line/Downtime by reason", "Reason", "Total") == {
        REASON: 900,
        "sensor": 60,
    }
    assert [(r["Machine"], r["For"], r["Reason"]) for r in replay.rows("line/Latest stops")] == [
        ("Trim", 60, "sensor"), ("Trim", 900, REASON), ("Bore", 300, "chips"),
    ]  # fmt: skip
    charged = Counter(replay.column("line/Idle time by cause", "cause", "Total"))
    assert charged.most_common(1)[0][0] == "Trim"
    assert charged.total() == pytest.approx(sum(b - a for _, a, b in replay.long_waits()), rel=0.1)


def test_the_scorecard_and_the_job_are_shown(replay):
    score = replay.published("score")
    [held], [idle] = replay.rows("trust/Promises held"), replay.rows("trust/Idle time foreseen")
    assert (held["Promises"], held["Held"]) == (score["promises"], score["held_share"])
    assert (idle["Idle"], idle["Foreseen"]) == (score["idle_s"], score["foreseen_share"])
    for dashboard in ("trust", "plant"):
        [usable] = replay.rows(f"{dashboard}/Windows long enough to use")
        assert [usable["Promised"], usable["Held"]] == [
            score["usable"][k] for k in ("promises", "held_share")
        ]
    assert replay.rows("trust/Scorecard")[-1]["Promises held"] == score["held_share"]
    [hours], [job] = replay.rows("trust/Preventive hours"), replay.rows("trust/Finished jobs")
    assert [hours["In all"], hours["Inside production"]] == pytest.approx([300 / 3600] * 2)
    assert (job["Job"], job["Took"], job["Inside production"]) == ("Empty the chip tray", 300, 300)


def test_freshness_and_the_daemon_s_figures_are_shown(replay):
    for panel, tag, signal in (("Machines", "machine", "state"), ("Buffers", "buffer", "level")):
        ages = {name: T + MIDST - body["ts"] for name, body in replay.true(signal, MIDST).items()}
        shown = replay.column(f"trust/{panel} last heard", tag, "Ago", MIDST)
        assert shown == pytest.approx(ages, abs=1)
    assert [*replay.rows("trust/Not known")[-1].values()][1:] == [0, 0]
    assert [r["Problems"] for r in replay.rows("trust/What is wrong")] == ["B1 is overfull"]
    assert replay.rows("trust/What is wrong", END - 60) == []
    for title, figures in {
        "Messages a second": [2],
        "Set aside and lost": [3, 4],
        "Lag": [0.25],
        "Points waiting": [5],
        "Store": [6000],
    }.items():
        assert [*replay.rows(f"trust/{title}", END - 1)[-1].values()][1:] == figures


def test_the_alerts_fire_when_they_should(replay):
    def fires(rule, at):
        return firing(replay.influxdb, rule, T + at)

    soon = [{labels[1] for labels in fires("A window opens soon", at)} for at in (295, MIDST, END)]
    assert soon == [set(), {"Mould", "Bore", "Leak"}, set()]
    assert [fires("Advice is stale", at) for at in (END, END + 61)] == [set(), {(LINE,)}]
