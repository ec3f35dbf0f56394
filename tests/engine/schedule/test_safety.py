"""Each safety rule of the plan."""

import re

import pytest

from mowd.common import topics
from mowd.config import parse_config
from mowd.engine.advice.withdrawal import withdrawn
from tests.engine.rig import since
from tests.engine.schedule.floor import Floor, job, tables

STEPS = ["Open and lock Q1", "Bleed the air"]


def locked(*jobs, isolation="3m", **sections):
    """The floor's line, on which Cut and Pack have lock-out steps and an isolation time."""
    raw = tables(*jobs, **sections)
    for m in (0, 2):
        raw["machine"][m] |= {"isolation": isolation, "lockout": STEPS}
    return parse_config(raw)


def test_each_job_carries_its_machines_lockout_steps():
    floor = Floor(locked(job("oil", "Cut", "5m"), job("die", "Press", "5m")))
    floor.ask("add", "belt", machine="Pack", duration="1m")
    steps = {name: planned["lockout"] for name, planned in floor.jobs.items()}
    assert steps == {"oil": STEPS, "belt": STEPS, "die": []}


def test_isolation_is_part_of_the_stop_that_is_planned_and_priced():
    def planned(work, isolation):
        floor = Floor(
            locked(job("oil", "Cut", work, due="2026-01-05T06:30:00"), isolation=isolation)
        )
        oil = floor.jobs["oil"]
        return oil["end"] - oil["start"], oil["expected_loss"], oil["window"]

    # The buffer covers ten minutes.
    assert planned("9m", 0) == (540, 0, "active")
    assert planned("9m", "6m") == planned("15m", 0)
    assert planned("9m", "6m")[1] >= 3


def test_isolation_holds_the_crew_and_follows_the_line_file():
    jobs, crew = (job("a", "Cut", "2m"), job("b", "Pack", "2m")), [{"name": "Ann"}]
    floor = Floor(locked(*jobs, crew=crew))
    assert floor.jobs["b"]["start"] >= floor.jobs["a"]["start"] + 300
    floor.ask("accept", "a")
    floor.reload(locked(*jobs, crew=crew, isolation="4m"))
    floor.run_to(90)
    assert floor.jobs["a"]["end"] - floor.jobs["a"]["start"] == 360


def report(floor, machine, state):
    floor.tell(topics.signal("shop", machine, "state"), {"state": state})


def starved_pack(*jobs):
    """Press is down for half an hour, and Pack has run out of parts."""
    floor = Floor(locked(*jobs))
    floor.plant.fail("Press", 1800)
    floor.run_to(180)
    assert floor.plant.states["Pack"] == "starved"
    return floor


def test_a_machine_that_runs_during_its_job_raises_one_warning_at_once():
    floor = starved_pack(job("belt", "Pack", "10m"))
    floor.ask("start", "belt", by="Ana")
    report(floor, "Cut", "running")
    assert not floor.alerts("running_during_job")
    report(floor, "Pack", "running")  # No tick follows.
    (alert,) = floor.alerts("running_during_job")
    assert (alert["machine"], alert["job"], since(alert["ts"])) == ("Pack", "belt", 180)
    assert "Ana" in alert["message"]
    assert floor.all("plan")[-1]["warnings"] == [alert]
    assert alert["message"] in floor.pipeline.problems()
    assert floor.all("history")[-1]["action"] == "running_during_job"


@pytest.mark.parametrize("end", ["starved", "maintenance", "finish", "put_off", "remove", "undo"])
def test_the_warning_stays_until_the_state_or_the_job_changes(end):
    floor = Floor(locked(job("die", "Press", "2m")), forgetful=True)
    floor.ask("start", "die")
    floor.run_to(600)
    report(floor, "Press", "unknown")
    report(floor, "Press", "running")
    plans = floor.all("plan")
    assert all(plan["warnings"] for plan in plans if since(plan["ts"]) > 60)
    assert len(floor.alerts("running_during_job")) == 1
    if end in ("starved", "maintenance"):
        report(floor, "Press", end)
    else:
        floor.ask(end, "die")
    assert floor.all("plan")[-1]["warnings"] == []
    assert floor.pipeline.problems() == []


def test_the_warning_is_not_withdrawn_with_the_advice():
    floor = Floor(locked(job("die", "Press", "2m")))
    floor.ask("start", "die")
    assert withdrawn("plan", floor.all("plan")[-1], "in doubt")["warnings"]


@pytest.mark.parametrize("taken_up", ["accept", "start"])
def test_maintenance_for_its_own_job_raises_nothing_and_cancels_no_window(taken_up):
    floor = starved_pack(job("belt", "Pack", "20m"))
    floor.ask(taken_up, "belt")
    alerts = floor.all("alert")
    (before,) = floor.pipeline.engine.advice()["Pack"]["passive"]["windows"]
    floor.plant.maintain("Pack", 1380)
    floor.run_to(900)
    assert floor.jobs["belt"]["status"] == "started"
    (during,) = floor.pipeline.engine.advice()["Pack"]["passive"]["windows"]
    assert since(during["sure_start"]) <= 900
    assert since(during["end"]) == pytest.approx(since(before["end"]), abs=60)
    floor.run_to(1600)
    assert "belt" not in floor.jobs
    assert floor.all("alert") == alerts


def test_a_lock_out_before_the_start_and_a_release_after_the_finish_raise_nothing():
    floor = starved_pack(job("belt", "Pack", "5m"))
    floor.forgetful, alerts = True, floor.all("alert")
    assert floor.jobs["belt"]["status"] == "planned"
    floor.plant.maintain("Pack", 600)
    for seconds, action in (300, "start"), (600, "finish"), (720, None):
        floor.run_to(seconds)
        assert floor.pipeline.engine.advice()["Pack"]["passive"]["windows"][0]["sure_end"]
        if action:
            floor.ask(action, "belt")
    floor.run_to(900)
    assert floor.all("alert") == alerts


def test_maintenance_for_no_job_cancels_the_window():
    floor = starved_pack()
    floor.plant.maintain("Pack", 3600)
    floor.run_to(300)
    assert "Pack" in [alert["machine"] for alert in floor.alerts("window_cancelled")]


def test_a_job_that_idles_its_neighbours_announces_no_window():
    floor = Floor(locked(job("die", "Press", "20m", due="2026-01-05T06:22:00")))
    floor.ask("accept", "die")
    floor.run_to(floor.jobs["die"]["start"])
    floor.plant.maintain("Press", 1200)
    floor.run_to(600)
    assert floor.pipeline.engine.advice()["Pack"]["passive"]["windows"]
    floor.run_to(1500)
    assert "die" not in floor.jobs
    assert floor.all("alert") == []


@pytest.mark.parametrize(("lasts", "finished"), [(100, False), (400, True)])
def test_a_machine_that_leaves_maintenance_early_warns(lasts, finished):
    floor = Floor(locked(job("die", "Press", "10m")))
    floor.plant.maintain("Press", lasts)
    floor.run_to(61)
    floor.ask("start", "die")
    floor.run_to(600)
    assert len(floor.alerts("running_during_job")) == 1
    assert ("die" not in floor.jobs) is finished


def test_an_alert_that_offers_a_window_says_to_isolate_and_never_free_or_safe():
    offers = starved_pack().alerts("window_new")
    assert offers
    for alert in offers:
        assert "isolate it first" in alert["message"]
        assert not re.search("safe|free", alert["message"], re.IGNORECASE)
