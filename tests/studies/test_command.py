import ctypes
import json
import subprocess
import sys

import pytest
from matplotlib.image import imread
from pytest import approx

from mowd.errors import InputError
from mowd.studies import STUDIES, maintenance_interval, run_study
from tests.studies.examples import answered, edited, example

ADVICE = {
    "resilience": "speed up (policy A)",
    "design": "For a 10-year life, buy design 27",
    "network": "is 0.84560",
    "lot-size": "run for 0.2 months",
    "control-chart": "Take a sample of 8 every 6.5 hours",
    "sequence": "in the order B3, B2, B1",
    "leasing": "Lease 6, 9, 6, 6, 8 machines",
}


@pytest.mark.parametrize("study", STUDIES)
def test_each_study_advises_draws_and_gives_json(study, tmp_path, capsys):
    answer = answered(study)
    answer.show()
    assert ADVICE[study] in capsys.readouterr().out
    assert json.loads(json.dumps(answer.values, allow_nan=False))["study"] == study
    answer.plot(tmp_path / "plot.png")
    pixels = imread(tmp_path / "plot.png")
    coloured = abs(pixels[..., 0] - pixels[..., 2]) > 0.2
    middle = coloured.shape[1] // 2
    assert min(coloured[:, :middle].sum(), coloured[:, middle:].sum()) > 300


def test_json_and_a_plot_from_the_command_line(mowd, tmp_path):
    done = mowd("plan", "lot-size", example("lot-size"), "--json", "--plot", tmp_path / "a.svg")
    found = json.loads(done.stdout)
    keys = "lot_size", "maintenance_age", "cost_rate"
    assert [found[key] for key in keys] == approx([33_497, 0.2, 4193], rel=2e-4)
    assert "<svg" in (tmp_path / "a.svg").read_text()


def test_bad_input_exits_2_and_prints_no_result(mowd, tmp_path):
    done = mowd("plan", "network", edited(tmp_path, "network", {"demand": 190}), code=2)
    assert "station a2, whose full capacity is 250" in done.stderr
    assert not done.stdout
    done = mowd("plan", "network", example("network"), "--plot", "plot.doc", code=2)
    assert ".png" in done.stderr


def test_the_solver_s_own_prints_stay_out_of_the_results(tmp_path, capfd):
    run_study("leasing", edited(tmp_path, "leasing", {"stock_target": 1e9}))
    ctypes.CDLL(None).fflush(None)
    assert capfd.readouterr().out == ""


def test_a_plot_that_cannot_be_written(tmp_path):
    with pytest.raises(InputError, match="cannot be written"):
        answered("leasing").plot(tmp_path / "nowhere" / "plot.png")


@pytest.mark.parametrize(
    "study, changes, cause",
    [
        ("network", {"station.0.probabilities.4": 0.01}, "station a1 add up to 1.005"),
        ("network", {"station.0.capacities.0": None}, "6 capacities and 7 probabilities"),
        ("network", {"station.1.rework_from": "a5"}, "a2 sends its defects forward"),
        ("network", {"station.3.rework_from": "A2"}, 'did you mean "a2"'),
        ("network", {"station.1.name": "a1"}, '"a1" twice'),
        ("network", {"station.2.unit_cost": None}, "a3: needs either unit_cost"),
        ("network", {"budget": -1}, "budget: -1"),
        ("network", {"budget": "measured"}, "budget cannot be measured"),
        ("network", {"time_unit": "fortnight"}, "is not a unit of time"),
        ("network", {"study": "leasing"}, 'says study = "leasing"'),
        ("lot-size", {"demand_rate": 40_000}, "no stock builds up"),
        ("lot-size", {"life.shape": None}, "has no shape"),
        ("lot-size", {"repair.mean": 0.05}, "has 2 of scale, rate, mean"),
        ("lot-size", {"holding_cost": None, "holdingcost": 1}, 'did you mean "holding_cost"'),
        ("lot-size", {"shortage_cost": float("nan")}, "shortage_cost"),
        ("lot-size", {"life": "measured"}, "no line file is named"),
        ("control-chart", {"breakdown_share": 1, "outside_rate": 0}, "never shifts"),
        ("control-chart", {"life.distribution": "gamma"}, "needs a weibull"),
        ("control-chart", {"current.limit": None}, "needs a limit"),
        ("control-chart", {"production_rate": 1e-6}, "no item is made"),
        ("sequence", {"batch.0.size": 0}, r"\[\[batch\]\] B1, size"),
        ("sequence", {"machine.life.scale": 0.01}, "same unit of time"),
        ("leasing", {"demand.1": 90_000}, "by the end of period 2"),
        ("leasing", {"fewest_machines": 10}, "more than most_machines"),
        ("leasing", {"service_level": 1}, "between 0 and 1"),
        ("leasing", {"normal_hours": 150}, "24 at most"),
        ("resilience", {"buffers": [20, 20]}, "2 stages and 2 buffers"),
        ("resilience", {"stop.stage": "S3"}, '"S3" is no stage'),
        ("resilience", {"stage.0.reliability": 95}, "S1, reliability: 95"),
        ("design", {"buffer_sizes": [1]}, "cannot be shared among the 2 buffers"),
        ("design", {"machine_type.0.name": "plain"}, '"dedicated", which is no machine_type'),
    ],
)
def test_nonsense_gets_its_cause(tmp_path, study, changes, cause):
    with pytest.raises(InputError, match=cause):
        run_study(study, edited(tmp_path, study, changes))


def test_a_study_that_does_not_exist():
    with pytest.raises(InputError, match='did you mean "lot-size"'):
        run_study("lotsize", example("lot-size"))


def test_a_file_saved_on_windows_gives_the_same_answer(tmp_path):
    path = tmp_path / "network.toml"
    path.write_bytes(example("network").read_text().replace("\n", "\r\n").encode("utf-16"))
    assert run_study("Network", path).values == answered("network").values


def test_a_job_s_interval_comes_in_seconds(tmp_path):
    assert maintenance_interval(example("lot-size")) == approx(0.2 * 30 * 86400)
    assert maintenance_interval(
        edited(tmp_path, "lot-size", {"time_unit": "160h", "study": None})
    ) == approx(0.2 * 160 * 3600)
    # With breakdowns alone, it is the textbook interval for minimal repair.
    chart = edited(tmp_path, "control-chart", {"breakdown_share": 1, "largest_sample": 1})
    hours = 1000 * ((800 + 3 * 1300) / (1.5 * (10_000 + 12 * 1300))) ** (1 / 2.5)
    assert maintenance_interval(chart) == approx(hours * 3600, rel=1e-3)


def test_a_study_that_gives_no_interval_says_why(tmp_path):
    with pytest.raises(InputError, match="does not pay"):
        maintenance_interval(edited(tmp_path, "lot-size", {"life.shape": 1}))
    with pytest.raises(InputError, match="gives no maintenance age"):
        maintenance_interval(example("network"))


def test_importing_the_studies_loads_no_numerical_library():
    code = "import sys, mowd.cli.plan; print({'scipy', 'numba', 'matplotlib'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
