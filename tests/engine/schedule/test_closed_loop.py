"""The plan beside the plain rules, on a line whose figures can be worked out by hand."""

import pytest
import tomlkit

from mowd.simulator import Plant
from mowd.simulator.trial import compare
from tests.engine.schedule.floor import BREAK, FULL, job, line, tables


def outcomes(config, hours):
    return compare(config, lambda: Plant(config, 0, FULL), hours * 3600)


def test_the_plan_loses_nothing_where_the_plain_rules_do():
    # Cut is free once its buffer has filled again. Press is free only in the break.
    config = line(
        job("a", "Cut", "8m", due="2026-01-05T07:40:00"),
        job("b", "Cut", "8m", due="2026-01-05T07:40:00"),
        job("die", "Press", "16m", due="2026-01-05T08:00:00"),
        calendar=BREAK,
    )
    found = outcomes(config, 3)
    plan, undisturbed = found["plan"], found["no_jobs"].parts
    assert (plan.parts, plan.jobs, plan.late, plan.collapses) == (undisturbed, 3, 0, 0)
    assert plan.in_production_share == 0.5
    assert plan.hours == plan.hours_needed == pytest.approx(32 / 60)
    assert found["no_jobs"].in_production_share == 0
    for rule in "fixed_times", "buffer_rule":
        assert undisturbed - found[rule].parts >= 16


def test_routine_jobs_are_neither_late_nor_far_too_early():
    config = line(job("oil", "Cut", "5m", interval="1h"), job("die", "Press", "3m", interval="2h"))
    found = outcomes(config, 6.5)
    plan = found["plan"]
    assert (plan.late, plan.in_production_share) == (0, 1)
    assert 0.8 <= plan.interval_used <= 1
    assert found["no_jobs"].parts - plan.parts == 3 * 3
    assert found["fixed_times"].interval_used == pytest.approx(1)
    assert found["buffer_rule"].late == 0


def test_the_command_prints_the_comparison(mowd, tmp_path):
    path = tmp_path / "line.toml"
    path.write_text(tomlkit.dumps(tables(job("oil", "Cut", "5m", interval="1h"))))
    out = mowd("simulate", path, "--follow-advice", "--duration", "2h").stdout
    (row,) = (row for row in out.splitlines() if row.startswith("mowd's plan"))
    assert "0.00%" in row
    assert "100%" in row
    assert "Fixed times" in out
    assert "drop" in mowd("simulate", path, "--follow-advice", "--mqtt", code=2).stderr
    path.write_text(tomlkit.dumps(tables()))
    assert "[[job]]" in mowd("simulate", path, "--follow-advice", code=2).stderr
