"""`mowd report` on the log of a line whose idle times can be worked out on paper."""

import csv
import json
import re
from dataclasses import replace
from datetime import datetime
from html import unescape

import pytest

from mowd.cli import app
from mowd.config import load_config
from mowd.errors import InputError
from mowd.intake.logs.jsonl import encode_line
from mowd.journalled_pipeline import line_mark
from mowd.simulator import Plant

START = datetime.fromisoformat("2026-03-02T13:00+01:00").timestamp()
FIRST, REASON = "=1;@A<i>", "<script>jam</script>"
LINE = f"""
line = {{ name = "paint", tick = "30s" }}
active = {{ horizon = "1h" }}
forecast = {{ scenarios = 32 }}
machine = [
    {{ name = "{FIRST}", cycle_time = 10 }},
    {{ name = "M2", cycle_time = 10 }},
    {{ name = "M3", cycle_time = 10 }},
]
buffer = [
    {{ name = "B1", from = "{FIRST}", to = "M2", capacity = 3 }},
    {{ name = "B2", from = "M2", to = "M3", capacity = 3 }},
]
[calendar]
timezone = "Europe/Berlin"
shift = [
    {{ name = "early", start = "06:00", end = "14:00", days = ["mon"] }},
    {{ name = "late", start = "14:00", end = "22:00", days = ["mon"] }},
]
"""


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """M2 is down for 20 minutes from 13:10:05, and for 10 from 14:10:05. M3 is serviced once."""
    folder = tmp_path_factory.mktemp("report")
    line, log = folder / "line.toml", folder / "log.jsonl"
    line.write_text(LINE)
    plant = Plant(load_config(line), start=START)
    plant.fail("M2", 1200, REASON, at=START + 605)
    plant.maintain("M3", 300, "filter", at=START + 900)
    plant.fail("M2", 600, "belt", at=START + 4205)
    log.write_text("".join(f"{encode_line(m)}\n" for m in plant.run_until(START + 5400)))
    return line, log


def written(folder, name="paint"):
    with (folder / f"{name}-report-windows.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    return (folder / f"{name}-report.html").read_text(encoding="utf-8"), rows


@pytest.fixture
def report(tmp_path, monkeypatch):
    """Run the command in this process, which saves loading the kernels for each case."""
    monkeypatch.chdir(tmp_path)

    def run(*args, name="paint"):
        app(["report", "--no-costs", *map(str, args)], standalone_mode=False)
        return written(tmp_path, name)

    return run


def cells(html, table):
    body = re.search(f'<table id="{table}">.*?</thead>(.*?)</table>', html, re.S)[1]
    rows = re.findall("<tr.*?</tr>", body, re.S)
    return [[unescape(c) for c in re.findall("<t[hd][^>]*>([^<]*)", row)] for row in rows]


def test_a_whole_log(mowd, files, tmp_path):
    said = mowd("report", files[0], "-", input=files[1].read_text(), cwd=tmp_path).stdout
    html, rows = written(tmp_path)
    # M3 starves from 5 s after each failure until 5 s after the repair, and the first machine
    # is blocked within that time. Until it has a record, mowd begins on the safe side.
    assert [(row["machine"], row["kind"], row["outcome"]) for row in rows[:2]] == [
        ("M3", "starved", "held"),
        ("'=1;'@A<i>", "blocked", "held"),
    ]
    assert len(rows) == 4
    assert rows[0]["start"].startswith("2026-03-02T13:10:1")
    assert rows[0]["start"].endswith("+01:00")
    assert [int(row["used_s"]) for row in rows] == [300, 0, 0, 0]
    minutes = int(re.search('id="usable">(\\d+)m', html)[1])
    # M3 has the longer windows, and the others lie within them.
    longest = sum(int(row["usable_s"]) for row in rows if row["machine"] == "M3")
    assert 15 <= longest // 60 <= minutes <= 30
    assert said.splitlines()[1].startswith(f"{minutes}m")
    assert "4 offered, 4 held, 0 broken, 1 used" in said

    assert [row[:5] for row in cells(html, "causes")] == [
        ["M2", REASON, "1", "20m", "20m"],
        ["M2", "belt", "1", "10m", "10m"],
        ["M3", "maintenance: filter", "1", "5m", "5m"],
    ]
    assert [row[0] for row in cells(html, "by-machine")] == [FIRST, "M2", "M3"]
    assert re.search(r"Promises that held<small>([1-9]\d*) of \1<", html)
    assert not re.search("<script|<link|<img|src=|url\\(|http:|https:|A<i>", html)


def test_a_shift_is_the_same_as_its_times(report, files):
    html, rows = report(*files, "--shift", "2026-03-02 Late")
    assert [row["start"][11:16] for row in rows] == ["14:10", "14:10"]
    assert [row[1] for row in cells(html, "causes")] == ["belt"]
    assert report(*files, "--from", "2026-03-02T13:00Z")[1] == rows


def test_a_report_that_ends_in_a_stop_counts_it_so_far(report, files):
    options = "--to", "2026-03-02 13:15:05", "--job-length", "2m", "--tick", "1m"
    html, rows = report(*files, *options)
    assert cells(html, "causes")[0][:5] == ["M2", REASON, "1", "5m", "5m"]
    assert (rows[0]["outcome"], 280 <= int(rows[0]["usable_s"]) <= 295) == ("unchecked", True)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--from", "yesterday"], '--from "yesterday" is not a time'),
        (["--from", "2026-03-02", "--to", "2026-03-01"], "is not after"),
        (["--from", "2026-04-01"], "the log ends at 2026-03-02 14:"),
        (["--to", "2026-03-01"], "the log begins at 2026-03-02 13:00"),
        (["--shift", "early"], "does not begin with a day"),
        (["--shift", "2026-03-02 erly"], 'did you mean "early"?'),
        (["--shift", "2026-03-03 early"], "not worked on Tuesday"),
        (["--shift", "2026-03-02 early", "--to", "2026-03-03"], "keep one"),
        (["--job-length", "0"], "out of range"),
        (["--csv", "paint-report.html"], "would overwrite the page"),
        (["-o", "nowhere/page.html"], "cannot write"),
    ],
)
def test_bad_options(report, files, tmp_path, options, words):
    with pytest.raises(InputError, match=re.escape(words)):
        report(*files, *options)
    assert not list(tmp_path.iterdir())


def test_the_log_is_not_overwritten(report, files):
    with pytest.raises(InputError, match="would overwrite the log"):
        report(*files, "--csv", files[1])


def test_a_journal_in_which_the_line_gains_a_machine(report, files, tmp_path):
    (tmp_path / "longer.toml").write_text(
        LINE.replace("]\nbuffer = [", '{ name = "M4", cycle_time = 10 }]\nbuffer = [').replace(
            "]\n[calendar]", '{ name = "B3", from = "M3", to = "M4", capacity = 3 }]\n[calendar]'
        )
    )
    short, longer = load_config(files[0]), load_config(tmp_path / "longer.toml")
    plant = Plant(longer, start=START)
    plant.fail("M4", 900, "jam", at=START + 305)
    first, *rest = plant.run_until(START + 1500)
    messages = [replace(first, marks=({**line_mark(short, longer), "ts": START},)), *rest]
    (tmp_path / "journal.jsonl").write_text("".join(f"{encode_line(m)}\n" for m in messages))
    html, rows = report(files[0], "journal.jsonl")
    assert [(row["machine"], row["cause"]) for row in rows[:2]] == [("M3", "M4"), ("M2", "M4")]
    assert [row[0] for row in cells(html, "by-machine")] == [FIRST, "M2", "M3"]


def test_sampling_the_active_windows_changes_no_window(report, files, monkeypatch):
    options = *files, "--to", "2026-03-02 13:35"
    sampled = report(*options)[1]
    monkeypatch.setattr("mowd.report.replay.SAMPLE_EVERY", 0.0)
    assert report(*options)[1] == sampled != []


def test_a_job_that_the_crew_reports_uses_its_window(report, files, tmp_path):
    def request(ts, **body):
        return json.dumps({"ts": ts, "topic": "mowd/paint/request/job", "payload": body})

    requests = [
        request(START + 700, action="add", job="oil", machine=FIRST, duration=240),
        request(START + 800, action="start", job="oil"),
        request(START + 1000, action="finish", job="oil"),
    ]
    (tmp_path / "log.jsonl").write_text(files[1].read_text() + "\n".join(requests))
    html, rows = report(files[0], "log.jsonl", "--to", "2026-03-02 13:35")
    assert sum(int(row["used_s"]) for row in rows if row["machine"] != "M3") == 200
    assert "inside production<small>3m20s of 3m20s<" in html


@pytest.mark.field
def test_a_recorded_loop(report, field_data):
    """After the one stop in it, S1 stood from 12:15:27 to 12:16:41."""
    files = field_data / "lego-loop" / "line.toml", field_data / "lego-loop" / "events.csv"
    _, (row,) = report(*files, "--job-length", "30s", name="lego")
    assert (row["machine"], row["cause"], row["outcome"]) == ("S1", "S2", "held")
    assert "12:15:27" <= row["start"][11:19] < row["end"][11:19] <= "12:16:41"
    assert 50 <= int(row["usable_s"]) <= 74


def test_a_log_of_another_line_is_refused(report, files, tmp_path):
    other = [
        {"ts": START + t, "topic": "plant/weld/machine/M2/state", "payload": "failed"}
        for t in (0, 99)
    ]
    (tmp_path / "other.jsonl").write_text("\n".join(map(json.dumps, other)))
    with pytest.raises(InputError, match="the state of no machine"):
        report(files[0], "other.jsonl")
