from datetime import UTC, date, datetime, timedelta

import pytest

from mowd.config import parse_config
from mowd.errors import InputError
from mowd.intake.logs.jobs_file import read_jobs
from mowd.linefile.jobs import JobSettings
from tests.intake.logs.samples import CONFIG, LINE
from tests.intake.logs.test_variants import workbook

EXPORT = """\
Open work orders, paint shop

Work Order #;Description;Asset;Est. Hours;Due Date;Craft;Priority;Crew size;Status;Cost centre
#1;Grease; m1 ;0,25;04/03/2026;Mechanic;2 - High;;Open;4711
#2;"Filter; left";ÖFEN;1,5;21/03/2026 14:30;;low;2;Approved;4711
#3;Belts;Dryer;;;;;;Closed;4712
Total;;;1,75;;;;;;
"""
JOBS = (
    JobSettings(
        id="#1",
        machine="M1",
        duration=900,
        title="Grease",
        due=date(2026, 3, 4),
        skill="Mechanic",
        priority=2,
    ),
    JobSettings(
        id="#2",
        machine="Öfen",
        duration=5400,
        title="Filter; left",
        due=datetime(2026, 3, 21, 14, 30),
        priority=4,
        people=2,
    ),
)


def jobs(folder, content, config=CONFIG):
    (folder / "jobs").write_bytes(content.encode() if isinstance(content, str) else content)
    return read_jobs(folder / "jobs", config)


def test_a_maintenance_systems_export(tmp_path):
    assert jobs(tmp_path, EXPORT.encode("cp1252")) == JOBS


def test_a_workbook(tmp_path):
    rows = [
        ["WONUM", "ASSETNUM", "Duration (min)", "Target finish"],
        [1001, "M1", 12.5, datetime(2026, 3, 4)],
        [1002, "M1", timedelta(hours=26), "2026-03-04T10:00Z"],
    ]
    assert [(j.id, j.duration, j.due) for j in jobs(tmp_path, workbook(Jobs=rows))] == [
        ("1001", 750, date(2026, 3, 4)),
        ("1002", 26 * 3600, datetime(2026, 3, 4, 10, tzinfo=UTC)),
    ]


def test_no_open_jobs(tmp_path):
    assert jobs(tmp_path, "id,machine,duration\n") == ()


def test_every_bad_row_is_reported(tmp_path):
    rows = {
        "a,M1,10m,,": None,
        "b,M11,10m,,": None,
        "c,M1,,,": "duration is empty",
        "d,M1,90,,": 'duration "90" has no unit',
        "e,M1,0m,,": 'duration "0m" must be greater than 0',
        "f,M1,1:30,,": 'duration "1:30" may be hours and minutes or',
        "g,M1,1h,01/02/2026,": 'due "01/02/2026" may be 1 February 2026',
        "a,M1,1h,,": '"a" is also in row 2',
        "h,M1,1h,,welder": 'no crew has the skill "welder"',
        "i,M1,1h,,FITTER": None,
        "own,M1,1h,,": '"own" is also in the line file',
    }
    own = {"id": "own", "machine": "M1", "duration": 60}
    config = parse_config({**LINE, "crew": [{"name": "A", "skills": ["fitter"]}], "job": [own]})
    with pytest.raises(InputError, match="has 8 problems") as error:
        jobs(tmp_path, "\n".join(["id,machine,duration,due,skill", *rows]), config)
    for number, problem in enumerate(rows.values(), 2):
        assert problem is None or f"row {number}: {problem}" in str(error.value)


def test_the_order_of_dates_comes_from_the_line_file(tmp_path):
    config = parse_config({**LINE, "log": {"date_order": "mdy"}})
    [job] = jobs(tmp_path, "id,machine,hours,due\n1,M1,1,01/02/2026", config)
    assert job.due == date(2026, 1, 2)


def test_a_missing_column(tmp_path):
    with pytest.raises(InputError, match='no duration column among "id", "asset"'):
        jobs(tmp_path, "id,asset\n1,M1\n")


def jobs_in(folder, text, **log):
    (folder / "jobs.csv").write_text(text, encoding="utf-8")
    return read_jobs(folder / "jobs.csv", parse_config(LINE | {"log": log}))


@pytest.mark.parametrize("header", ["Status", "System status", "WOSTATUS", "Statut", "Estado"])
def test_the_status_words_of_common_systems_are_known(tmp_path, caplog, header):
    open_ = ["REL PRT", "CRTD MANC", "WAPPR", "In progress", "Not completed", "En cours", "Offen"]
    closed = ["REL CNF PRT", "TABG", "COMP", "CAN", "Terminé", "Cerrada", "Work complete", "CLSD"]
    rows = "".join(f"{word},M1,1,{word}\n" for word in open_ + closed)
    assert [job.id for job in jobs_in(tmp_path, f"WO,Asset,Hours,{header}\n{rows}")] == open_
    assert not caplog.text


def test_an_unknown_status_is_asked_about_until_the_line_file_answers(tmp_path, caplog):
    table = "WO,Asset,Hours,Status\n1,M1,1,Z9\n"
    assert not jobs_in(tmp_path, table, closed_statuses=["z9"]) and not caplog.text
    assert len(jobs_in(tmp_path, table)) == 1
    assert 'is a job with the status "Z9" still to be done?' in caplog.text


def test_a_description_is_no_status(tmp_path, caplog):
    table = "Work order,Description,Asset,Hours\n1,Replace can sensor,M1,1\n"
    assert len(jobs_in(tmp_path, table)) == 1 and not caplog.text


def test_another_line_s_asset_is_left_out_with_a_warning(tmp_path, caplog):
    jobs = jobs_in(tmp_path, "WO,Asset,Hours\n1,Chiller,soon\n2,M1,1\n")
    assert [job.id for job in jobs] == ["2"]
    assert 'left out 1 row for "Chiller"' in caplog.text


def test_each_row_may_name_its_unit(tmp_path):
    jobs = jobs_in(tmp_path, "Order;Equipment;Work;Un.\n1;M1;1,5;H\n2;M1;20;MIN\n")
    assert [job.duration for job in jobs] == [5400, 1200]
