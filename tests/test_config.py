"""Jobs from a maintenance system's export, and intervals from studies."""

import json

import pytest
import tomlkit

from mowd.config import Config, load_config
from mowd.errors import InputError
from mowd.journalled_pipeline import describe
from mowd.studies import run_study
from tests.conftest import ROOT
from tests.engine.schedule.floor import Floor, job, tables

STUDY = ROOT / "config" / "studies" / "lot-size.toml"


def written(folder, *jobs, **sections):
    (path := folder / "line.toml").write_text(tomlkit.dumps(tables(*jobs, **sections)))
    return path


def test_an_export_joins_the_line_files_jobs_and_is_not_needed_again(tmp_path):
    export = tmp_path / "orders.csv"
    export.write_text(
        "Work order,Asset,Estimated minutes,Due date\n"
        "WO-1,Cut,5,2026-01-05\nWO-2,Pack,5,2026-01-05 08:00\n"
    )
    sections = {"plan": {"jobs_file": export.name}, "calendar": {"timezone": "Europe/Berlin"}}
    config = load_config(written(tmp_path, job("own", "Press", "9m"), **sections))
    export.unlink()
    again = Config.model_validate(json.loads(json.dumps(describe(config))))
    assert again.job == config.job
    due = {name: job["due"] for name, job in Floor(again).jobs.items()}
    assert due == {"own": None, "WO-1": 17 * 3600 - 1, "WO-2": 3600}


def test_a_missing_export_and_a_bad_date_are_named(tmp_path):
    with pytest.raises(InputError, match=r"jobs_file: .*gone\.csv"):
        load_config(written(tmp_path, plan={"jobs_file": "gone.csv"}))
    with pytest.raises(InputError, match=r'due: "soon" is not a date'):
        load_config(written(tmp_path, job("oil", "Cut", 60, due="soon")))


def test_too_many_jobs_are_refused(tmp_path):
    rows = "".join(f"{n},Cut,5m\n" for n in range(1001))
    (tmp_path / "orders.csv").write_text(f"id,machine,duration\n{rows}")
    with pytest.raises(InputError, match="1,001 jobs"):
        load_config(written(tmp_path, plan={"jobs_file": "orders.csv"}))


def test_a_study_that_measures_the_same_line_gives_the_interval(tmp_path):
    study = tomlkit.parse(STUDY.read_text())
    study.update(production_rate="measured", measure={"line": "line.toml", "machine": "Press"})
    (tmp_path / "study.toml").write_text(tomlkit.dumps(study))
    config = load_config(written(tmp_path, job("die", "Press", "9m", interval_from="study.toml")))
    seconds = run_study("lot-size", tmp_path / "study.toml").values["maintenance_age"] * 30 * 86400
    assert config.job[0].interval_running == pytest.approx(seconds)
    assert Config.model_validate(describe(config)).job == config.job
    assert Floor(config).jobs["die"]["due"] == pytest.approx(seconds, abs=120)


def test_a_study_that_gives_no_interval_is_blamed_on_its_job(tmp_path):
    other = str(STUDY.with_name("network.toml"))
    with pytest.raises(InputError, match=r"\[\[job\]\] die, interval_from: .*no maintenance age"):
        load_config(written(tmp_path, job("die", "Press", "9m", interval_from=other)))
