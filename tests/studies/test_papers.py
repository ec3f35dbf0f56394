"""The example files give the printed values, and the differences that the manual states."""

import pytest
from pytest import approx

from mowd.studies import run_study
from tests.studies.examples import answered, edited


def test_the_hull_of_the_30_designs():
    found = answered("design").values
    assert len(found["designs"]) == 30
    assert found["hull"] == [16, 21, 26, 27, 10]


def test_table_5_5_but_for_lives_of_11_and_12_years():
    best = {int(years): at for years, at in answered("design").values["best_by_life"].items()}
    printed = {1: 16, 2: 21} | dict.fromkeys(range(3, 7), 26) | dict.fromkeys(range(8, 11), 27)
    printed |= dict.fromkeys(range(11, 21), 10)
    assert {years: best[years] for years in printed if best[years] != printed[years]} == {
        11: 27,
        12: 27,
    }


def test_a_design_s_costs_add_up_from_its_resilience_study(tmp_path):
    stops = [{"duration": "30m", "per_hour": 0.5}]
    changes = {"buffer_sizes": [20], "layout.0.stops": stops, "layout.1": None, "discount": 0.9}
    redundant = run_study("design", edited(tmp_path, "design", changes)).values["designs"][1]
    second = run_study("resilience", edited(tmp_path, "resilience", {"stop.stage": "S2"})).values
    hours = 300_000 / second["rate_per_hour"]
    yearly = hours * (300 + 0.5 * (answered("resilience").values["cost"] + second["cost"]) / 2)
    expected = 6 * 150_000 + 20 * 10_000 + yearly * (1 - 0.9**10) / 0.1
    assert redundant["life_cycle_cost"] == approx(expected)


def test_the_policies_of_configuration_a():
    found = answered("resilience").values
    times = {policy: each["cycle_times_s"] for policy, each in found["policies"].items()}
    assert times == {"O": (150, 150), "A": (120, 150), "B": approx((120, 180))}
    assert (found["best_policy"], found["method"]) == ("A", "exact")


def test_chang_s_network():
    found = answered("network").values
    workloads = 201.210, 202.581, 192.452, 184.754, 179.211, 161.290
    assert found["workloads"] == approx(workloads, abs=5e-4)
    assert found["least_capacities"] == (250, 250, 200, 200, 200, 200)
    assert found["sufficient_budget"] == 2800
    assert found["minimal_vectors"] == [
        (300, 250, 200, 200, 200, 200),
        (250, 250, 280, 200, 200, 200),
        (250, 250, 240, 240, 200, 200),
    ]
    assert (round(found["reliability"], 5), found["reliability_error"]) == (0.84560, 0)


def test_a_station_may_be_priced_by_the_machine(tmp_path):
    changes = {"unit_cost": None, "machine_cost": 1000, "machine_capacity": 50}
    path = edited(tmp_path, "network", {f"station.0.{k}": v for k, v in changes.items()})
    assert run_study("network", path).values == answered("network").values


def test_chelbi_s_optimum():
    found = answered("lot-size").values
    assert (found["maintenance_age"], found["stock"], found["scenario"]) == (0.2, 2520, 2)
    assert (found["cost_rate"], found["lot_size"]) == approx((4193, 33_497), abs=0.5)


def test_table_3_s_penalties_and_the_inventory_that_its_rule_gives():
    found = answered("sequence").values
    ideal = [order["without_stops"] for order in found["orders"]]
    assert [round(s["penalty_cost"]) for s in ideal] == [4045, 3808, 2595, 210, 2383, 0]
    printed = 11407, 12248, 9654, 8742, 11336, 9583
    assert all(10 < s["inventory_cost"] / p < 14 for s, p in zip(ideal, printed, strict=True))
    assert found["sequence"] == ["B3", "B2", "B1"]


def test_the_cusum_is_cheaper_than_the_x_bar_chart_and_than_the_printed_design():
    found = answered("control-chart").values
    assert found["cost_rate"] < found["xbar"]["cost_rate"] < found["current"]["cost_rate"]
    assert found["v_mask"]["lead_distance"] == approx(found["limit"] / found["reference"])


@pytest.mark.parametrize(
    "chart, signal",
    [({}, 4), ({"current.kind": "xbar", "current.limit": 2.4}, 3), ({"current.limit": 9}, None)],
)
def test_the_current_chart_is_run_over_its_readings(tmp_path, chart, signal):
    # In deviations of a mean of four, they are 0, 2, 2.5 and 2: the sums are 0, 1.5, 3.5 and 5.
    readings = {"current.target": 25, "current.readings": [25, 25.01, 25.0125, 25.01]}
    changes = {"largest_sample": 1, "current.sample_size": 4, **readings, **chart}
    found = run_study("control-chart", edited(tmp_path, "control-chart", changes)).values
    assert found["current"]["first_signal"] == signal


def test_askri_s_example_is_solved_to_the_end_and_keeps_its_service_level():
    found = answered("leasing").values
    assert found["gap"] < 1e-6
    assert all(s >= least for s, least in zip(found["stock"], found["safety_stock"], strict=True))
    assert (found["machines"], found["maintenance_interval"]) == ((6, 9, 6, 6, 8), 3)
