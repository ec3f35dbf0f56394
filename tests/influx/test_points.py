import math
import random

import pytest

from mowd.common.times import iso
from mowd.config import parse_config
from mowd.events import HealthEvent, LevelEvent, QualityEvent, StateEvent
from mowd.influx.line_protocol import point
from mowd.influx.points import points, status_points
from mowd.payloads import Publication, Spell, Step
from tests.influx.database import store

T = 1_767_592_800
NAMES = ["Press 1", "a,b=c", 'the "new" one', "Öfen 炉 🔥", "it's", "time", "1"]
REASONS = [
    *("C:\\", "\\", '\\"', 'say "jam"', "a,b c=d", "first\nsecond", "one\r\ntwo x=1i 5"),
    *("#5", " padded ", "tab\there", "nul\0", "Öl 🔥", "\\n", "12i"),
]


def line(name="t", first="M1", buffer="B1"):
    return parse_config(
        {
            "line": {"name": name},
            "machine": [{"name": first, "cycle_time": 10}, {"name": "M2", "cycle_time": 10}],
            "buffer": [{"name": buffer, "from": first, "to": "M2", "capacity": 20}],
        }
    )


def advice(kind, ts, machine=None, **body):
    body = {"ts": iso(ts), "valid_until": iso(ts + 30), **body}
    return Step(ts, publications=[Publication(ts, "", kind, machine, body)])


def passive(ts, *spans):
    windows = [
        {
            **{"start": iso(a), "end": iso(b), "duration_s": b - a, "kind": "starved"},
            **{"cause": ["M1"], "sure_start": iso(a + 5), "sure_end": iso(b - 5)},
        }
        for a, b in spans
    ]
    return advice("passive", ts, "M2", windows=windows, method="forecast", confidence=0.9)


def write(influxdb, *steps, config=None):
    store(influxdb, [p for step in steps for p in points(config or line(), step)])


def measurements(influxdb):
    return {row["name"] for row in influxdb.query("SHOW MEASUREMENTS")}


def test_awkward_names_come_back_as_typed(influxdb):
    for name in NAMES:
        events = [StateEvent(T, name, "running"), LevelEvent(T, f"{name} out", 3)]
        write(influxdb, Step(T, events=events), config=line(name, name, f"{name} out"))
    states, levels = (influxdb.query(f"SELECT * FROM mowd_{m}") for m in ("state", "level"))
    assert {(r["line"], r["machine"]) for r in states} == {(name, name) for name in NAMES}
    assert {r["buffer"] for r in levels} == {f"{name} out" for name in NAMES}


def test_a_backslash_in_a_name_becomes_its_look_alike(influxdb):
    write(influxdb, Step(T, events=[StateEvent(T, "a\\", "off")]), config=line(first="a\\"))
    assert influxdb.query("SELECT * FROM mowd_state")[0]["machine"] == "a\u29f5"


def test_awkward_reasons_come_back_as_typed_and_make_no_bogus_measurement(influxdb):
    steps = [
        Step(
            T + i,
            events=[StateEvent(T + i, "M1", "failed", 60, reason)],
            spells=[Spell("M1", "failed", T + i - 1, T + i, reason)],
        )
        for i, reason in enumerate(REASONS)
    ]
    write(influxdb, *steps)
    assert [r["reason"] for r in influxdb.query("SELECT * FROM mowd_state")] == REASONS
    assert [r["reason_text"] for r in influxdb.query("SELECT * FROM mowd_spell")] == REASONS
    assert measurements(influxdb) == {"mowd_state", "mowd_spell"}


def test_any_run_of_the_protocol_s_own_characters_survives(influxdb):
    rng = random.Random(0)
    texts = ["".join(rng.choices('\\",= \n\r#a', k=rng.randint(1, 6))) for _ in range(2000)]
    rows = [point("m", {"t": t}, {"text": t, "n": i}, T + i) for i, t in enumerate(texts)]
    store(influxdb, rows)
    assert [(r["n"], r["text"]) for r in influxdb.query("SELECT * FROM m")] == [*enumerate(texts)]
    assert measurements(influxdb) == {"m"}


def test_what_influxdb_would_refuse_is_cut_or_left_out(influxdb):
    fields = {"nan": math.nan, "inf": math.inf, "big": 10**30, "long": "x" * 10**5, "odd": "\ud800"}
    store(influxdb, [point("m", {"blank": " ", "none": None}, fields | {"tiny": 1e-9}, T)])
    assert influxdb.query("SELECT * FROM m") == [
        {"time": T * 1000, "big": 2**63 - 1, "long": "x" * 2000, "odd": "?", "tiny": 1e-9}
    ]


@pytest.mark.parametrize("numbers", [(20, 20.0), (20.0, 20)])
def test_a_field_has_one_type_however_its_number_is_written(influxdb, numbers):
    for i, n in enumerate(numbers):
        ts = T + i
        events = [LevelEvent(ts, "B1", n), QualityEvent(ts, "M1", n), HealthEvent(ts, "M1", n)]
        active = advice("active", ts, "M1", duration_s=n, expected_loss=n, critical_downtime_s=n)
        score = advice("score", ts, promises=n, held_share=n, idle_s=n)
        write(influxdb, Step(ts, events=events, spells=[Spell("M1", "off", ts - n, ts)]))
        write(influxdb, active, score, passive(ts, (T, T + n)))
        store(influxdb, status_points(line(), Publication(ts, "", "status", None, {"lag_s": n})))
    for measurement in measurements(influxdb):
        for field in influxdb.query(f"SHOW FIELD KEYS FROM {measurement}"):
            wanted = {"s": "float", "ms": "integer"}.get(field["fieldKey"].rpartition("_")[2])
            assert wanted in (None, field["fieldType"]), field
    assert [(r["level"], r["fill"]) for r in influxdb.query("SELECT * FROM mowd_level")] == [
        (20, 1)
    ] * 2


def test_an_event_is_timed_when_it_happened_and_an_unknown_level_has_no_number(influxdb):
    events = [StateEvent(T + 0.25, "M1", "failed", 600), LevelEvent(T, "B1", None)]
    write(influxdb, Step(T + 2, events=events))
    [state], [level] = (influxdb.query(f"SELECT * FROM mowd_{m}") for m in ("state", "level"))
    times = [state[key] - T * 1000 for key in ("time", "heard_ms", "expected_end_ms")]
    assert (times, state["state"], state["code"]) == ([250, 2000, 600_250], "failed", 5)
    assert (level["known"], "level" in level) == (0, False)


def test_revisions_of_a_window_are_appended_and_a_withdrawal_is_a_point(influxdb):
    write(influxdb, passive(T, (T + 60, T + 300)), passive(T + 100, (T + 60, T + 400)))
    write(influxdb, passive(T + 110))
    rows = influxdb.query("SELECT * FROM mowd_window WHERE \"rank\" = '1'")
    assert [(r["present"], r["duration_s"], r["sure_in_s"], r["sure_left_s"]) for r in rows] == [
        (1, 240, 65, 230), (1, 340, 0, 295), (0, None, None, None),
    ]  # fmt: skip


def test_idle_time_is_shared_among_its_causes(influxdb):
    spells = [Spell("M2", "starved", T, T + 90, cause=("A", "B")), Spell("M2", "blocked", T, T)]
    write(influxdb, Step(T + 90, spells=spells))
    rows = influxdb.query("SELECT * FROM mowd_idle")
    assert {r["cause"]: r["duration_s"] for r in rows} == {"A": 45, "B": 45}
    assert [r["state"] for r in influxdb.query("SELECT * FROM mowd_spell")] == ["starved"]


def test_a_finished_job_is_stored_once_though_each_plan_repeats_it(influxdb):
    done = {"machine": "M1", "start": iso(T - 60), "end": iso(T), "in_production_s": 60}
    finished = [done | {"id": name, "title": name} for name in ("oil", "belt")]
    write(influxdb, *(advice("plan", T + i, jobs=[], finished=finished) for i in (0, 10, 20)))
    rows = influxdb.query("SELECT * FROM mowd_job")
    assert sorted((r["id"], r["duration_s"]) for r in rows) == [("belt", 60), ("oil", 60)]


def test_the_status_keeps_its_figures_and_its_problems(influxdb):
    body = {"online": True, "received": 7, "problems": ["a", "b"], "alarms": []}
    store(influxdb, status_points(line(), Publication(T, "", "status", None, body)))
    [row] = influxdb.query("SELECT online, received, problems, problems_text FROM mowd_status")
    assert list(row.values()) == [T * 1000, 1, 7, 2, "a; b"]
