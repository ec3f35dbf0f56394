"""Values given as "measured", from records whose true distributions are known."""

import json

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from mowd.errors import InputError
from mowd.store.database import Store
from mowd.store.rows import Changes, JournalEntry
from mowd.studies import maintenance_interval, run_study
from mowd.studies.schema import DistributionSettings
from tests.studies.examples import edited, example

HOUR = 3600
MONDAY = 1_767_571_200
LINE = """
[line]
name = "cell"
[[machine]]
name = "Press"
cycle_time = "60s"
mtbf = "19h"
mttr = "1h"
[[machine]]
name = "Left"
cycle_time = "120s"
reliability = 0.9
[[machine]]
name = "Right"
cycle_time = "120s"
reliability = 0.8
[[buffer]]
name = "B1"
from = "Press"
to = ["Left", "Right"]
capacity = 7
"""


@pytest.fixture
def measure(tmp_path):
    """Answer an example with some keys measured on the line, and from (hour, value) rows if any."""

    def run(study, keys, rows=None, line=LINE, store=False, **changes):
        (tmp_path / "line.toml").write_text(line)
        sources = {"line": "line.toml", "machine": "Press"}
        if rows is not None and store:
            sources["state_dir"] = write_store(tmp_path / "state", rows).name
        elif rows is not None:
            sources["log"] = write_log(tmp_path / "log.jsonl", rows).name
        changes |= dict.fromkeys(keys, "measured") | {"measure": sources}
        return run_study(study, edited(tmp_path, study, changes))

    return run


def message(hour, value):
    signal = {str: "machine/Press/state", float: "machine/Press/quality", int: "buffer/B1/level"}
    return MONDAY + hour * HOUR, f"plant/cell/{signal[type(value)]}", str(value)


def write_log(path, rows):
    lines = (dict(zip(("ts", "topic", "payload"), message(*r), strict=True)) for r in rows)
    path.write_text("".join(json.dumps(line) + "\n" for line in lines))
    return path


def write_store(folder, rows):
    entries = []
    for seq, (hour, value) in enumerate(rows, start=1):
        ts, topic, payload = message(hour, value)
        if value == "skip":
            topic, payload = None, json.dumps({"kind": "skip", "ts": ts})
        entries.append(JournalEntry(seq, round(ts * 1000), topic, payload.encode()))
    store = Store(folder, "cell")
    store.write(Changes(entries=entries))
    store.close()
    return folder


def timeline(spells):
    """Rows from pairs of a state and its hours."""
    starts = np.cumsum([0, *(hours for _, hours in spells)]).tolist()
    return list(zip(starts, (state for state, _ in spells), strict=False))


def wearing(rounds=120, shape=2.5):
    """Maintained for 0.5 h after each 10 h of running; repairs of 0.2 h leave the age as it was."""
    random, spells = np.random.default_rng(0), []
    for _ in range(rounds):
        ages = np.sort(10 * random.random(random.poisson((10 / 6) ** shape)) ** (1 / shape))
        spells.append(("maintenance", 0.5))
        for hours in np.diff([0, *ages]):
            spells += [("running", hours), ("failed", 0.2)]
        spells.append(("running", 10 - ages.max(initial=0)))
    return timeline([("running", 1), *spells, ("maintenance", 0.5), ("running", 3), ("idle", 0)])


def test_resilience_takes_a_whole_line_file(measure):
    changes = {"buffers": None, "cycle_time": None, "stop.stage": "Press"}
    answer = measure("resilience", ["stage", "stop.duration"], **changes)
    assert answer.values["measured"] == {
        "stage": [
            {"name": "Press", "machines": 1, "reliability": approx(0.95)},
            {"name": "Left+Right", "machines": 2, "reliability": approx(0.425)},
        ],
        "buffers": [7],
        "cycle_time": 60,
        "stop.duration": HOUR,
    }
    assert "failures last many cycles" in answer.notes[0]


def test_a_station_s_capacities_come_from_its_machines(measure):
    station = {"name": "S", "machines": ["Left", "Right"], "capacities": "measured"}
    station |= {"machine_cost": 90, "machine_capacity": "measured"}
    for budget, chance in ((90, 1 - 0.1 * 0.2), (89, 0.9 * 0.8)):
        found = measure("network", [], station=[station], demand=25, budget=budget).values
        assert found["reliability"] == approx(chance)
    assert found["measured"]["station.S.capacities"] == [0, 30, 60]


def test_a_design_s_stops_and_reliability_come_from_the_line(measure):
    keys = ["layout.0.stops", "layout.0.reliability"]
    found = measure("design", keys, buffer_sizes=[10], **{"layout.1": None}).values["measured"]
    # One of three machines stops every 19 hours, and the layout has six.
    assert found["layout.a.stops"] == [{"duration": approx(HOUR), "per_hour": approx(2 / 19)}]
    assert found["layout.a.reliability"] == approx(1 / (1 + (1 / 9 + 1 / 4) / 3))


def test_a_machine_that_only_degrades_counts_as_new(measure):
    wear = "degradation = { failure = [0.05, 0.2], rate = 0.01, maintenance_cycles = [6, 30] }"
    line = LINE.replace('mtbf = "19h"\nmttr = "1h"', wear)
    answer = measure("leasing", ["hourly_output"], line=line)
    assert answer.values["measured"] == {"hourly_output": approx(57)}
    assert "as reliable as new" in answer.notes[0]
    found = measure("sequence", ["machine.maintenance_time"], line=line).values["measured"]
    assert found == {"machine.maintenance_time": approx(0.1)}


def test_a_mean_life_alone_shows_no_wear(measure):
    answer = measure("leasing", ["wear.life", "hourly_output"])
    assert answer.values["measured"] == {
        "hourly_output": approx(57),
        "wear.life": {"distribution": "exponential", "scale": 19},
    }
    assert answer.values["maintenance_interval"] is None
    assert "taken not to wear" in answer.notes[0]


def test_lives_and_repairs_from_a_log_give_a_job_s_interval(measure, tmp_path):
    random, spells = np.random.default_rng(1), []
    for life in 8 * random.weibull(3, 400):
        stop = ("failed", random.lognormal(-1, 0.5)) if life < 9 else ("maintenance", 0.1)
        work = min(life, 9) / 2
        spells += [("running", work), ("starved", 1), ("running", work), stop]
    changes = {"time_unit": "hour", "age_step": None, "method": "exact"}
    found = measure("lot-size", ["life", "repair"], timeline(spells), **changes).values
    # A few hundred times do not always tell the family, so compare the distributions by value.
    life, repair = (
        DistributionSettings(**found["measured"][key]).to_model() for key in ("life", "repair")
    )
    hours = np.linspace(1, 9, 9)
    assert life.cdf(hours) == approx(stats.weibull_min.cdf(hours, 3, scale=8), abs=0.05)
    assert repair.cdf(hours / 9) == approx(stats.lognorm.cdf(hours / 9, 0.5, 0, 1 / np.e), abs=0.05)
    assert maintenance_interval(tmp_path / "lot-size.toml") == found["maintenance_age"] * HOUR


@pytest.mark.parametrize("store", [False, True])
def test_wear_age_and_times_from_a_log_or_the_store(measure, store):
    keys = [f"machine.{key}" for key in ("life", "age", "repair_time", "maintenance_time")]
    found = measure("sequence", keys, wearing(), store=store).values["measured"]
    assert [found[key] for key in keys[1:]] == approx([3, 0.2, 0.5], rel=0.02)
    life = found["machine.life"]
    assert (life["shape"], life["scale"]) == approx((2.5, 6), rel=0.1)


def test_sigma_is_not_swollen_by_a_shift_that_the_chart_then_finds(measure):
    values = np.random.default_rng(2).normal(np.repeat([25, 25.03], [400, 200]), 0.01)
    keys = ["sigma", "current.target", "current.readings"]
    changes = {"largest_sample": 1, "current.sample_size": 4, "current.limit": 10}
    rows = [(at / 60, value) for at, value in enumerate(values.tolist())]
    found = measure("control-chart", keys, rows, **changes).values
    assert found["measured"]["sigma"] == approx(0.01, rel=0.1)
    assert 100 < found["current"]["first_signal"] < 105


def test_time_outside_the_shifts_is_no_part_of_a_maintenance(measure):
    line = LINE + '[[calendar.shift]]\nname = "day"\nstart = "06:00"\nend = "14:00"\n'
    rows = [(12, "running"), (13, "maintenance"), (31, "running"), (32, "idle")]
    found = measure("sequence", ["machine.maintenance_time"], rows, line).values["measured"]
    assert found == {"machine.maintenance_time": 2}


@pytest.mark.parametrize("back, known", [(2.01, True), (50, False)])
def test_a_long_outage_of_the_daemon_loses_the_machine_s_age(measure, back, known):
    rows = [(0, "maintenance"), (1, "running"), (2, "running"), (back, "skip"), (back, "idle")]
    if known:
        found = measure("sequence", ["machine.age"], rows, store=True).values["measured"]
        assert found == {"machine.age": approx(1.01)}
    else:
        with pytest.raises(InputError, match="last maintenance of Press is not on record"):
            measure("sequence", ["machine.age"], rows, store=True)


def test_a_silence_loses_the_age_only_where_parts_were_heard_to_move(measure):
    rows = [(0, "maintenance"), (1, "running"), (9, "idle")]
    assert measure("sequence", ["machine.age"], rows).values["measured"] == {"machine.age": 8}
    with pytest.raises(InputError, match="last maintenance of Press is not on record"):
        measure("sequence", ["machine.age"], [*rows[:2], (1.01, 1), (1.02, 2), rows[2]])


@pytest.mark.parametrize("shape, doubted", [(1, True), (2.5, False)])
def test_wear_that_is_chance_is_doubted(measure, shape, doubted):
    answer = measure("leasing", ["wear.life"], wearing(40, shape))
    assert answer.values["measured"]["wear.life"]["shape"] > 1
    assert any("may be chance" in note for note in answer.notes) == doubted


def test_a_few_failures_give_a_warning(measure):
    answer = measure("sequence", ["machine.life"], wearing(4))
    assert "so the fit is rough" in answer.notes[0]


@pytest.mark.parametrize(
    "study, keys, options, cause",
    [
        ("lot-size", ["life"], {"line": LINE.replace("Press", "Presse")}, 'mean "Presse"'),
        ("lot-size", ["life"], {"line": LINE.replace("mt", "# mt")}, "Press has no mtbf"),
        ("control-chart", ["sigma"], {}, "0 quality readings"),
        ("sequence", ["machine.maintenance_time"], {}, "no maintenance of Press"),
        ("resilience", ["stage"], {}, "is measured with stage; take it out"),
        (
            "lot-size",
            ["life"],
            {"rows": [(0, "running")], "line": LINE.replace("cell", "other"), "store": True},
            "holds nothing about the line other",
        ),
    ],
)
def test_what_cannot_be_measured_says_why(measure, study, keys, options, cause):
    with pytest.raises(InputError, match=cause):
        measure(study, keys, **options)


def test_the_command_line_names_the_sources(mowd, tmp_path):
    (tmp_path / "line.toml").write_text(LINE)
    (tmp_path / "log.csv").write_text(
        "time;asset;signal;value\n05.01.2026 06:00;Press;state;maintenance\n"
        "05.01.2026 07:00;Press;state;running\n05.01.2026 09:30;Press;state;idle\n"
    )
    study = edited(tmp_path, "sequence", {"machine.age": "measured"})
    sources = "--line", "line.toml", "--log", "log.csv", "--machine", "Press"
    options = "--date-order", "dmy", "--timezone", "UTC"
    done = mowd("plan", "sequence", study, *sources, *options, cwd=tmp_path)
    assert ["machine.age", "2.5"] in [line.split() for line in done.stdout.splitlines()]


def test_a_source_that_nothing_would_use_is_refused(tmp_path):
    with pytest.raises(InputError, match="asks for no measurement"):
        run_study("network", example("network"), {"line": tmp_path / "line.toml"})


@pytest.mark.parametrize(
    ("study", "keys", "rule"),
    [
        ("lot-size", ["repair"], "scrap = 0.1"),
        ("sequence", ["batch.0.item_time"], 'restart = "4m"'),
        ("leasing", ["hourly_output"], "holds = 3"),
        ("resilience", ["stop.duration"], "scrap = 0.1"),
    ],
)
def test_a_rule_that_the_measured_values_leave_out_is_named(measure, study, keys, rule):
    line = LINE.replace('mttr = "1h"', f'mttr = "1h"\n{rule}').replace('"60s"', '"6s"')
    answer = measure(study, keys, line=line)
    assert "rules_left_out" in answer.values["warnings"]
    assert f"has {rule.split()[0]}, which" in " ".join(answer.notes)


def test_a_batch_counts_in_a_rate_and_a_model_of_the_whole_line_refuses_it(measure):
    line = LINE.replace('mttr = "1h"', 'mttr = "1h"\nbatch = 4')
    found = measure("sequence", ["batch.0.item_time"], line=line).values
    assert list(found["measured"].values()) == approx([1 / 240])
    assert "rules_left_out" not in found["warnings"]
    with pytest.raises(InputError, match="does not cover batch"):
        measure("resilience", ["stage"], line=line)
