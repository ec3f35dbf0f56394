"""What the report and the replay say of logs that lack something, and what the jobs would cost."""

import re
import tomllib
from html import unescape

import numpy as np
import pytest

from mowd.cli import app
from mowd.config import parse_config
from mowd.events import Message
from mowd.pipeline import Pipeline
from mowd.report import replay, timing_rules, workers

LINE = """
line = { name = "hall", tick = "60s", part_value = 4, currency = "EUR" }
active = { horizon = "1h" }
forecast = { scenarios = 32 }
machine = [
    { name = "Mill", cycle_time = 60, mttr = "10m" },
    { name = "Wash", cycle_time = 60, mttr = "10m" },
]
buffer = [{ name = "B1", from = "Mill", to = "Wash", capacity = 2 }]
"""


def stop(start, end, reason="jam"):
    """Mill fails, and Wash starves two minutes later. The times are minutes."""
    return [
        *((start, "Mill", "failed", reason), (start + 1, "B1", 0, "")),
        *((start + 2, "Wash", "starved", ""), (end, "Mill", "running", "")),
        *((end + 1, "Wash", "running", ""), (end + 2, "B1", 1, "")),
    ]


def shift(*stops, end=120):
    first = [(0, "Mill", "running", ""), (0, "Wash", "running", ""), (0, "B1", 1, "")]
    return [*first, *(row for rows in stops for row in rows), (end, "Wash", "running", "")]


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """What a command prints, and the page if it writes one. The log begins on a Monday at 13:00."""
    monkeypatch.chdir(tmp_path)

    def run(command, rows, line=LINE, start=1_779_109_200):
        (tmp_path / "line.toml").write_text(line + "[input]\nsilence = 0\n")
        cells = [
            f"{start + 60 * t},{name},{'level' if name == 'B1' else 'state'},{value},{reason}\n"
            for t, name, value, reason in rows
        ]
        (tmp_path / "log.csv").write_text("time,asset,signal,value,reason\n" + "".join(cells))
        name, *options = command.split()
        app([name, "line.toml", "log.csv", *options], standalone_mode=False)
        page = tmp_path / "hall-report.html"
        return capsys.readouterr().out, unescape(page.read_text("utf-8")) if page.exists() else ""

    return run


def test_a_zero_is_explained_and_the_jobs_are_costed_in_parts_and_money(run):
    said, page = run("report --job-length 10m", shift(stop(20, 45), stop(70, 90)))
    assert said.startswith("Usable promises")
    for text in (said, page):
        assert "Neither of the 2 stops had a repair estimate" in text
        assert "Wash stood for 24m and 19m" in text
    costs = {
        way: (float(parts), float(money))
        for way, parts, money in re.findall(r"  (.+): .* ([\d.]+) parts lost \((\S+) EUR", said)
    }
    assert list(costs) == [
        *("Fixed times", "The crew's rule", "mowd's prices", "mowd, with rough repair estimates")
    ]
    assert costs["mowd's prices"][0] < costs["Fixed times"][0] <= 20  # Two jobs of ten cycles.
    assert costs["Fixed times"][1] == pytest.approx(4 * costs["Fixed times"][0], abs=1)


@pytest.mark.parametrize("command", ["replay", "report --sensor B1"])
def test_a_log_of_states_alone_is_told_of_the_key_that_infers_levels(run, command):
    said, _ = run(command, [row for row in shift(stop(20, 45), end=60) if row[1] != "B1"])
    assert "never gave the level of B1" in said
    assert "sensed = false" in said
    assert ("mowd, with a sensor on B1" in said) == (command != "replay")


def test_the_night_between_two_shifts_does_not_count(run):
    days = '[[calendar.shift]]\nname = "day"\nstart = "06:00"\nend = "14:00"\n'
    said, _ = run("report --no-costs", shift(stop(50, 1025), end=1040), LINE + days)
    assert "Stops: 1, for 15m." in said
    assert "Wash stood for 14m." in said


def test_a_log_without_dates_shows_elapsed_time_and_no_control_character(run):
    _, page = run("report --no-costs", shift(stop(5, 9, "\x1b[31mBelt\x07"), end=15), start=0)
    assert "15m of elapsed time" in page
    assert "Belt" in page
    assert not re.search(r"1970|[\x00-\x08\x0b-\x1f\x7f]", page)


def test_a_log_that_opens_with_a_message_for_nobody_begins_at_its_time():
    """The report's period begins with its first step."""
    pipeline = Pipeline(parse_config(tomllib.loads(LINE)))
    assert [step.ts for step in pipeline.feed(Message(1.8e9, "belt/corner", b"pass"))] == [1.8e9]


def test_a_long_log_takes_fewer_ticks_and_foresees_as_much(run, monkeypatch):
    def promises_and_foreseen():
        line = LINE.replace('tick = "60s"', 'tick = "10s"').replace('mttr = "10m"', 'mttr = "30m"')
        page = run("report --no-costs", shift(stop(20, 45), stop(70, 90)), line)[1]
        text = re.sub(r"\s+", " ", re.sub("<[^>]+>", " ", page))
        found = re.search(r"Promises that held \d+ of (\d+).*?foreseen .*? ([\d.]+)%", text)
        return int(found[1]), float(found[2])

    every, foreseen = promises_and_foreseen()
    monkeypatch.setattr(replay, "_LONG", 0.0)
    fewer, still = promises_and_foreseen()
    assert 0 < fewer < every / 2
    assert still == pytest.approx(foreseen, abs=3) and foreseen > 80


def test_a_log_that_is_cut_into_stretches_has_the_same_stops_and_idle_time(run, monkeypatch):
    rows = shift(stop(20, 45), stop(70, 90))
    whole, _ = run("report --no-costs", rows)
    monkeypatch.setattr(replay, "STRETCH", 2400.0)
    monkeypatch.setattr(workers, "cores", lambda: 1)
    assert run("report --no-costs", rows)[0] == whole


def test_pieces_on_several_cores_come_back_in_order(monkeypatch):
    monkeypatch.setattr(workers, "cores", lambda: 2)
    assert list(workers.in_order(abs, range(0, -7, -1))) == list(range(7))


def test_the_ways_to_time_a_job_on_a_ring_of_twelve_moments():
    cost = np.array([9.0] * 8 + [0.0] + [9.0] * 3)
    free = cost == 0
    assert timing_rules.at_fixed_times(cost, free) == pytest.approx((99 / 12, 1 / 12))
    # An interval of 12 with a last "hour" of 3 has 10 moments to start in, the last by force.
    by_rule = timing_rules.by_the_crews_rule(cost, free, free, 12, 3)
    assert by_rule == pytest.approx((18 / 12, 10 / 12))
    assert timing_rules.by_the_price(cost, free, cost, 12) == (0, 1)
