"""Advice that no longer holds leaves the panels and the alerts, to the second."""

import time

import pytest

from mowd.common.times import iso
from mowd.config import parse_config
from mowd.influx.points import points
from mowd.payloads import Publication, Step
from mowd.service.publish.retained import withhold
from tests.deploy.grafana.asking import alert_values, firing, panel_rows
from tests.influx.database import store

T = 1_767_592_800
LINE = "paint (new).1"
SOON, STALE = "A window opens soon", "Advice is stale"


def window(start, end, sure=True, kind="starved"):
    return {
        **{"start": iso(T + start - 10), "end": iso(T + end + 10), "duration_s": end - start + 20},
        **{"sure_start": iso(T + start) if sure else None, "kind": kind, "cause": ["M0"]},
        "sure_end": iso(T + end) if sure else None,
    }


@pytest.fixture
def tick(influxdb):
    def write(at, *windows, jobs=(), line=LINE, valid=30, doubt=None, **more):
        config = parse_config({"line": {"name": line}, "machine": [{"name": "M", "cycle_time": 1}]})
        output = {"shift": None, "start": iso(T), "end": iso(T + 9999), "made": 0, "target": None}
        bodies = {
            ("passive", "M"): {"windows": windows, "method": "forecast", "confidence": 0.9},
            ("plan", None): {"jobs": jobs, "finished": []},
            ("line", None): {"machines": {}, "buffers": {}, "bottleneck": None, "output": output},
        }
        until = {"valid_until": iso(T + at + valid)}
        said = [
            Publication(T + at, "", *about, body | until | more.get(about[0], {}))
            for about, body in bodies.items()
        ]
        step = Step(T + at, True, publications=said)
        store(influxdb, points(config, withhold(doubt, step) if doubt else step))

    return write


@pytest.fixture
def shown(influxdb):
    """Where a window shows at a moment."""

    def look(at):
        places = ("Idle now, for", "Idle next, in", "Idle next, for", "Windows")
        found = {p for p in places if panel_rows(influxdb, f"crew/{p}", LINE, T + at)}
        return found | ({"alert"} if (LINE, "M") in firing(influxdb, SOON, T + at) else set())

    return look


COMING = {"Idle next, in", "Idle next, for", "Windows", "alert"}
OPEN = {"Idle now, for", "Windows", "alert"}


def test_a_withdrawn_window_vanishes_though_its_last_revision_is_still_valid(tick, shown):
    tick(0, window(100, 400))
    tick(5)
    assert (shown(4.999), shown(5)) == (COMING, set())


def test_a_window_withdrawn_in_the_same_millisecond_vanishes(tick, shown):
    tick(0, window(100, 400))
    tick(0)
    assert shown(1) == set()


def test_a_window_vanishes_when_the_daemon_falls_silent(tick, shown, influxdb):
    tick(0, window(-5, 400))
    assert (shown(29.999), shown(30.001)) == (OPEN, set())
    live = [panel_rows(influxdb, "crew/Advice", LINE, T + at)[0]["Advice"] for at in (29, 31)]
    assert live == [1000, -1000]


def test_advice_that_the_daemon_withdraws_is_stale_though_ticks_go_on(tick, shown, influxdb):
    tick(0, window(-5, 400))
    for at in (10, 20, 30):
        tick(at, window(-5, 400), doubt="Withdrawn: mowd is not connected to the broker")
    assert shown(11) == set()
    assert panel_rows(influxdb, "crew/Advice", LINE, T + 11)[0]["Advice"] < 0
    assert firing(influxdb, STALE, T + 31) == {(LINE,)}


def test_a_window_opens_closes_and_ends_between_ticks(tick, shown):
    tick(0, window(5, 15))
    moments = [shown(at) for at in (4, 5, 15, 25)]
    assert moments == [COMING - {"alert"}, OPEN - {"alert"}, {"Windows"}, set()]


def test_a_window_that_is_no_longer_sure_stays_only_as_likely(tick, shown):
    tick(0, window(100, 400))
    tick(10, window(100, 400, sure=False))
    assert shown(11) == {"Windows"}


def test_a_second_window_that_is_withdrawn_leaves_the_first(tick, influxdb):
    tick(0, window(100, 400), window(900, 1000))
    tick(10, window(100, 450))
    rows = (panel_rows(influxdb, "crew/Idle next, in", LINE, T + at) for at in (5, 15))
    assert [sorted((r["in"], r["for"]) for r in some) for some in rows] == [
        [(95, 300), (895, 100)], [(85, 350)],
    ]  # fmt: skip


def test_a_job_leaves_with_its_window_and_the_plan_with_its_validity(tick, influxdb):
    job = {"id": "j", "title": "Oil", "machine": "M", "status": "planned", "start": iso(T + 60)}
    tick(0, jobs=[job])
    tick(10, jobs=[job | {"status": "waiting", "start": None}])
    tick(20)
    tick(30, jobs=[job])

    def rows(panel):
        return [panel_rows(influxdb, panel, LINE, T + at) for at in (1, 11, 21, 31, 61)]

    assert [[r["in"] for r in some] for some in rows("crew/Do next, in")] == [
        [59],
        [],
        [],
        [29],
        [],
    ]
    assert [len(some) for some in rows("crew/Plan")] == [1, 1, 0, 1, 0]


def test_another_line_s_windows_do_not_show(tick, shown):
    tick(0, window(100, 400), line="paint (new)x1")
    tick(0)
    assert shown(1) == set()


@pytest.mark.parametrize(
    ("offered", "fires"),
    [
        (window(300, 420), True),
        (window(301, 900), False),
        (window(100, 219), False),
        (window(-500, 119), False),
        (window(100, 900, kind="break"), False),
    ],
)
def test_only_a_window_worth_the_walk_raises_the_alert(tick, influxdb, offered, fires):
    tick(0, offered)
    assert firing(influxdb, SOON, T + 1) == ({(LINE, "M")} if fires else set())
    assert alert_values(influxdb, SOON, T + 1)["wait"] == ({(LINE, "M"): 300} if fires else {})


def test_the_odds_vanish_when_the_machine_runs_again(tick, influxdb):
    tick(0, passive={"odds": [{"duration_s": 600.0, "chance": 0.7}]})
    tick(10)
    panel = "crew/A 10-minute stop now fits the idle time with"
    assert [len(panel_rows(influxdb, panel, LINE, T + at)) for at in (9, 11)] == [1, 0]


def test_a_warning_outlasts_the_advice_and_ends_with_a_later_plan(tick, influxdb):
    repairs = [{"machine": "B", "waiting": False}, {"machine": "A", "waiting": True}]
    tick(0, plan={"warnings": [{"message": "M runs"}], "repairs": repairs})
    tick(600)
    for at, warnings in (599, ["M runs"]), (601, []):
        for panel in ("crew/Before any work", "plant/Before any work"):
            assert [row["Warning"] for row in panel_rows(influxdb, panel, LINE, T + at)] == warnings
        assert len(firing(influxdb, "A machine runs during a job", T + at)) == len(warnings)
    [order] = panel_rows(influxdb, "crew/Order of repairs", LINE, T + 1)
    assert order["First to last"] == "B, A"


def test_the_plant_shows_every_line_and_which_is_silent(tick, influxdb):
    tick(0, window(100, 400), line="weld")
    tick(50, window(200, 400))
    daemons = {
        r["line"]: r["Advice"] > 0 for r in panel_rows(influxdb, "plant/Daemons", "", T + 51)
    }
    assert daemons == {"weld": False, LINE: True}
    assert [r["Line"] for r in panel_rows(influxdb, "plant/Next windows", "", T + 51)] == [LINE]


def test_an_inferred_level_is_marked(influxdb):
    config = parse_config({"line": {"name": LINE}, "machine": [{"name": "M", "cycle_time": 1}]})
    output = {"shift": None, "start": iso(T), "end": iso(T + 99), "made": 0, "target": None}
    level = {"level": 2, "capacity": 4}
    view = {"machines": {}, "bottleneck": None, "output": output, "valid_until": iso(T + 30)}
    view["buffers"] = {"A": level, "B": level | {"inferred": True}}
    store(
        influxdb,
        points(config, Step(T, True, publications=[Publication(T, "", "line", None, view)])),
    )
    rows = panel_rows(influxdb, "crew/Buffer fill", LINE, T + 1)
    assert {row["Buffer"]: row["Level is"] for row in rows} == {"A": 0, "B": 1}
    assert [r["buffer"] for r in panel_rows(influxdb, "line/Buffer levels", LINE, T + 1, 1)] == [
        "B"
    ]


def test_the_stale_alert_names_the_silent_line_by_the_server_s_own_clock(tick, influxdb):
    now = time.time()
    tick(now - T - 7200, line="silent")
    tick(now - T, line="well", valid=3600)
    assert firing(influxdb, STALE, now, real_clock=True) == {("silent",)}
