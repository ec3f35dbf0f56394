"""Over plausible inputs, no study advises what cannot be done, or what is worse than nothing.

MOWD_STUDY_SEEDS sets how many inputs each study gets.
"""

import json
import os

import numpy as np
import pytest
import tomlkit
from pytest import approx

from mowd.errors import InputError
from mowd.studies import STUDIES, run_study
from tests.studies.examples import answered, edited
from tests.studies.plausible import PLAUSIBLE, Draws

SEEDS = range(int(os.environ.get("MOWD_STUDY_SEEDS", "3")))
REFUSALS = "beside it has|no design can meet|whose full capacity is|on full overtime make"


def ask(folder, study, tables):
    path = folder / "study.toml"
    path.write_text(tomlkit.dumps(tables))
    return run_study(study, path)


def lot_size_can_be_done(given, found):
    assert found["stock"] <= found["lot_size"] or found["full_speed"]
    assert found["stock_reached"] > 0.02 or found["full_speed"]
    assert found["lot_size"] <= given["production_rate"] * found["cycle_length"]
    if given["life"]["distribution"] != "lognormal" and given["life"]["shape"] <= 1:
        assert found["maintenance_age"] is None


def control_chart_can_be_done(given, found):
    assert (found["limit"] is not None) == found["chart_pays"]
    chart = found["cusum"]
    each = max(1 / given["production_rate"], given["item_time"])
    assert chart["sample_size"] * each <= chart["sample_interval"] * (1 + 1e-9)
    assert chart["out_of_control"] < 0.52


def resilience_can_be_done(given, found):
    assert found["production_loss"] > -0.01
    best = min(stage["machines"] * stage["reliability"] for stage in given["stage"])
    assert 0.7 * best < found["rate"] <= best * (1 + 1e-9)


def design_can_be_done(given, found):
    layouts = {layout["name"]: layout for layout in given["layout"]}
    for number in {found["best_design"], *found["hull"], *found["best_by_life"].values()}:
        design = found["designs"][number - 1]
        layout = layouts[design["layout"]]
        an_hour = layout["machines"] * layout["reliability"] * 3600 / layout["cycle_time"]
        assert given["demand"] / an_hour <= design["hours"] <= design["hours_with_stops"] <= 8760
        assert design["buffer_size"] >= layout["machines"] * (layout["stages"] - 1)


def network_can_be_done(given, found):
    for vector in found["minimal_vectors"]:
        pairs = list(zip(given["station"], vector, strict=True))
        assert sum(s["unit_cost"] * (s["capacities"][-1] - x) for s, x in pairs) <= given["budget"]
        assert min(vector) >= given["demand"]


def sequence_can_be_done(given, found):
    assert sorted(found["sequence"]) == sorted(batch["name"] for batch in given["batch"])
    assert found["cost"] <= found["by_due_date"]["cost"] * (1 + 1e-9)


def leasing_can_be_done(given, found):
    machines, longest = np.array(found["machines"]), 8 + given["overtime_hours"]
    assert given["fewest_machines"] <= machines.min() <= machines.max() <= given["most_machines"]
    assert (np.array(found["hours"]) <= machines * longest + 1e-6).all()
    assert (np.array(found["stock"]) >= np.array(found["safety_stock"]) - 1e-3).all()
    options = found["maintenance_options"]
    assert options[0]["actions"] == np.minimum(machines[:-1], machines[1:]).sum()
    assert found["maintenance_cost"] <= options[-1]["cost"]


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("study", STUDIES)
def test_the_advice_can_be_followed_and_beats_doing_nothing(tmp_path, study, seed):
    given = PLAUSIBLE[study](Draws(seed))
    try:
        found = ask(tmp_path, study, given).values
    except InputError:
        with pytest.raises(InputError, match=REFUSALS):
            ask(tmp_path, study, given)
        return
    json.dumps(found, allow_nan=False)
    globals()[f"{study.replace('-', '_')}_can_be_done"](given, found)
    assert not found["doing_nothing"]["is_better"]
    assert found["checks"]
    # The chart's model takes the rate of shifts as steady, and says so where that shows.
    assert all(check["agrees"] for check in found["checks"]) or (
        study == "control-chart" and "not_confirmed" in found["warnings"]
    )


@pytest.mark.parametrize("study", STUDIES)
def test_each_example_is_confirmed_and_breaks_no_assumption(study):
    found = answered(study).values
    assert found["warnings"] == []
    assert found["doing_nothing"]["value"] != found["doing_nothing"]["advised"]


def test_a_wrong_model_is_not_confirmed(tmp_path, monkeypatch):
    from mowd_models.planning import lot_size

    true = lot_size._cycle
    monkeypatch.setattr(lot_size, "_cycle", lambda *args: 0.5 * true(*args))
    answer = run_study("lot-size", edited(tmp_path, "lot-size", {}))
    assert "not_confirmed" in answer.values["warnings"]
    assert "does not confirm" in answer.notes[-1]


def test_a_design_that_cannot_meet_the_demand_is_listed_and_not_advised(tmp_path):
    # Three machines of 150 s make at most 68.4 an hour, and two of 100 s as many.
    changes = {"buffer_sizes": [2, 20], "layout.0.cycle_time": "100s", "demand": 620_000}
    found = run_study("design", edited(tmp_path, "design", changes)).values
    causes = {(d["layout"], d["buffer_size"]): d["ruled_out"] for d in found["designs"]}
    assert causes == {
        ("a", 2): "buffer_too_small",
        ("a", 20): None,
        ("b", 2): "buffer_too_small",
        ("b", 20): "too_slow",
    }
    assert all(found["designs"][n - 1]["feasible"] for n in [found["best_design"], *found["hull"]])
    with pytest.raises(InputError, match="no design can meet the demand"):
        run_study("design", edited(tmp_path, "design", changes | {"hours_a_year": 4000}))


def test_a_buffer_with_fewer_places_than_machines_is_refused(tmp_path):
    with pytest.raises(InputError, match="2 places, and stage S1 beside it has 3 machines"):
        run_study("resilience", edited(tmp_path, "resilience", {"buffers": [2]}))


def test_a_stop_is_no_reason_to_balance_the_line(tmp_path):
    changes = {"stage.0.machines": 4, "stage.1.machines": 1, "stop.duration": "4h"}
    found = run_study("resilience", edited(tmp_path, "resilience", changes)).values
    assert "B" not in found["policies"]
    assert found["warnings"] == ["unbalanced_stages"]


def test_machines_that_go_back_are_not_maintained(tmp_path):
    given = PLAUSIBLE["leasing"](Draws(0)) | {
        "demand": [6400, 1600, 4800],
        "demand_deviation": 0,
        "return_share": 0.0,
        "overtime_hours": 0,
        "fewest_machines": 1,
        "most_machines": 4,
        "stock_cost": 1,
        "stock_target": 0,
        "change_cost": 0,
        "wear": {"life": {"shape": 2, "scale": 160}, "maintenance_cost": 100, "repair_cost": 500},
    }
    found = ask(tmp_path, "leasing", given).values
    # Each new machine fails once in a period, and one machine stays on twice.
    assert (found["machines"], found["maintenance_interval"]) == ((4, 1, 3), 1)
    assert found["maintenance_cost"] == approx(8 * 500 + 2 * 100)


def test_a_stock_that_is_never_reached_means_full_speed(tmp_path):
    given = PLAUSIBLE["lot-size"](Draws(0)) | {
        "production_rate": 505,
        "demand_rate": 500,
        "life": {"distribution": "exponential", "scale": 10},
        "repair": {"distribution": "exponential", "scale": 2},
        "repair_delay": 0,
        "reject_rate": 0,
        "holding_cost": 0.01,
        "shortage_cost": 10,
        "method": "exact",
    }
    found = ask(tmp_path, "lot-size", given).values
    assert (found["full_speed"], found["maintenance_age"]) == (True, None)
    # The stock at the shift is exponential with a mean of 50, and a restoration's demand of 1,000.
    held, short = 5 * 10**2 + 50**2 / 500, 1000 * 1000 / (1000 + 50)
    cost = given["setup_cost"] + given["repair_cost"] + 0.01 * held + 10 * short
    assert found["cost_rate"] == approx(cost / 12, rel=1e-4)
    assert found["stock"] < 500


def test_where_no_chart_pays_none_is_advised(tmp_path):
    answer = run_study("control-chart", edited(tmp_path, "control-chart", {"reject_cost": 5}))
    found = answer.values
    assert (found["chart_pays"], found["limit"], found["v_mask"]) == (False, None, None)
    hours = 1000 * ((800 + 3 * 1300) / (1.5 * 0.5 * (10_000 + 12 * 1300))) ** (1 / 2.5)
    assert found["maintenance_interval"] == approx(hours)
    assert found["cost_rate"] < found["cusum"]["cost_rate"]
    assert found["cusum"]["out_of_control"] < 0.27
    assert found["warnings"] == ["left_shifted"]
    answer.plot(tmp_path / "plot.png")


def test_a_forced_maintenance_that_does_not_pay_is_named(tmp_path):
    changes = {"machine.maintenance_cost": 900, "batch.2": None, "batch.1": None}
    answer = run_study("sequence", edited(tmp_path, "sequence", changes))
    assert answer.values["doing_nothing"]["is_better"]
    assert "maintenance_forced" in answer.values["warnings"]
    assert "That is better" in answer.advice[-1]
