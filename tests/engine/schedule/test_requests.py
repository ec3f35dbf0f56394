"""Editing, assigning and undoing, the list of a maintenance system, and who did what."""

import pytest

from mowd.common import topics
from tests.engine.rig import since
from tests.engine.schedule.floor import Floor, job, line

CREWS = [{"name": "Fitters", "size": 2}, {"name": "Sparks", "skills": ["wiring"]}]


def listed(floor, *orders):
    orders = [{"job": name, "machine": "Cut", "duration": 120} | more for name, more in orders]
    return floor.ask("list", None, orders=orders)


def test_an_edit_stands_until_the_source_changes_that_field():
    floor = Floor(line(job("oil", "Cut", "5m", title="Oil")), forgetful=True)
    assert "duration 7m" in floor.ask("edit", "oil", duration="7m", title="Oil the saw")
    floor.reload(line(job("oil", "Cut", "5m", title="Grease", priority=1)))
    floor.run_to(90)
    oil = floor.jobs["oil"]
    assert (oil["duration_s"], oil["title"], oil["priority"]) == (420, "Grease", 1)
    floor.ask("edit", "oil", due="2026-01-09")
    assert floor.jobs["oil"]["due"] == 4 * 86400 + 18 * 3600 - 1
    floor.ask("finish", "oil")
    floor.run_to(120)
    assert not floor.jobs


def test_a_job_is_assigned_to_a_crew_and_one_person_does_one_job_at_a_time():
    floor = Floor(line(job("a", "Cut", "2m"), job("b", "Pack", "2m"), crew=CREWS))
    assert floor.jobs["a"]["start"] == floor.jobs["b"]["start"]
    floor.ask("assign", "a", assignee="Ana")
    floor.ask("assign", "b", assignee="ana")
    first, second = sorted(floor.jobs.values(), key=lambda planned: planned["start"])
    assert second["start"] >= first["end"]
    floor.ask("assign", "b", assignee=None, crew="Sparks")
    assert (floor.jobs["b"]["crew"], floor.jobs["b"]["assignee"]) == ("Sparks", None)
    assert '"Sparks"' in floor.ask("assign", "a", ok=False, crew="Spark")
    assert "lacks" in floor.ask("edit", "b", ok=False, people=2)


@pytest.mark.parametrize("interval", [{}, {"interval": "8h"}])
@pytest.mark.parametrize(
    ("action", "fields"),
    [
        ("accept", {}),
        ("start", {}),
        ("finish", {"note": "done"}),
        ("remove", {}),
        ("put_off", {}),
        ("edit", {"machine": "Pack", "title": "Other"}),
    ],
)
def test_undo_puts_everything_back(action, fields, interval):
    def after(*requests):
        floor = Floor(line(job("oil", "Cut", "5m", **interval)), forgetful=True)
        for name, more in requests:
            floor.ask(name, "oil", **more)
        floor.run_to(90)
        score, plan = floor.all("score")[-1], floor.all("plan")[-1]
        return plan, score["preventive_s"], score["preventive_in_production_s"]

    assert after((action, fields), ("undo", {})) == after() != after((action, fields))


def test_undo_takes_back_only_the_latest_change_and_only_for_a_while():
    floor = Floor(line())
    floor.ask("add", "oil", machine="Cut", duration=60, request_id="one")
    floor.ask("edit", "oil", priority=1, request_id="two")
    assert "changed again" in floor.ask("undo", "oil", ok=False, undoes="one")
    floor.ask("undo", "oil", undoes="two")
    assert "no change" in floor.ask("undo", "oil", ok=False)
    floor.ask("add", "belt", machine="Cut", duration=60)
    floor.ask("undo", "belt")
    floor.ask("remove", "oil")
    floor.run_to(1000)
    floor.ask("undo", "oil", ok=False)
    assert not floor.jobs


def test_a_finish_that_is_undone_teaches_no_overrun():
    floor = Floor(line(job("oil", "Cut", "10m")))
    floor.ask("start", "oil")
    floor.run_to(360)
    for action, ratios in ("finish", [0.5]), ("undo", []):
        floor.ask(action, "oil")
        assert floor.pipeline.engine.snapshot()["line"]["ratios"]["job"] == ratios
    assert (floor.jobs["oil"]["status"], floor.jobs["oil"]["start"]) == ("started", 60)


def test_a_wrong_estimate_is_undone():
    floor = Floor(line())
    floor.plant.fail("Press", 600)
    floor.run_to(61)
    end = floor.all("failure")[-1]["expected_end"]
    estimate = {"machine": "Press", "expected_duration": "2h", "reason": "oops", "by": "Ana"}
    floor.tell(topics.request("shop", "estimate"), estimate)
    assert since(floor.all("failure")[-1]["expected_end"]) > 7000
    floor.ask("undo", None, machine="Press")
    failure = floor.all("failure")[-1]
    assert (since(failure["expected_end"]), failure["reason"]) == (
        pytest.approx(since(end), abs=2),
        "jam",
    )
    assert [(e["action"], e["by"]) for e in floor.all("history")] == [
        ("estimate", "Ana"),
        ("undo", None),
    ]


def test_the_history_has_who_did_what_with_planned_and_actual_times():
    floor = Floor(line(job("WO-1", "Cut", "5m"), crew=[{"name": "Fitters", "lead_time": "2m"}]))
    planned = floor.jobs["WO-1"]["start"]
    floor.ask("accept", "WO-1", by="Bo")
    floor.ask("accept", "WO-1", by="Bo")
    floor.run_to(200)
    floor.plant.maintain("Cut", 400)
    floor.run_to(201)
    floor.ask("start", "WO-1", by="Ana")
    floor.run_to(700)
    assert "the note is kept" in floor.ask("finish", "WO-1", by="Ana", note="Belt is worn")
    entries = floor.all("history")
    assert [(e["number"], e["action"], e["by"]) for e in entries] == [
        (1, "accept", "Bo"),
        (2, "start", None),
        (3, "start", "Ana"),
        (4, "finish", None),
        (5, "note", "Ana"),
    ]
    report = entries[-1]["work_order"]
    times = [
        since(report[key]) for key in ("planned_start", "planned_end", "actual_start", "actual_end")
    ]
    assert times == [planned, planned + 300, 200, 600]
    assert (report["id"], report["status"], report["by"]) == ("WO-1", "finished", "Ana")
    assert report["note"] == "Belt is worn"


def test_a_list_opens_changes_and_drops_its_own_jobs_only():
    floor = Floor(line(job("own", "Pack", "5m")), forgetful=True)
    listed(floor, ("a", {}), ("b", {}), ("c", {}), ("d", {}), ("own", {}))
    floor.ask("finish", "a")
    floor.ask("start", "b")
    listed(floor, ("a", {}), ("d", {"duration": 60}))
    assert {name: j["origin"] for name, j in floor.jobs.items()} == {
        "own": "file",
        "b": "list",
        "d": "list",
    }
    assert (floor.jobs["d"]["duration_s"], floor.jobs["own"]["machine"]) == (60, "Pack")
    listed(floor, ("a", {"due": "2026-02-01"}))
    assert "a" in floor.jobs
    assert "x: The job needs a duration" in floor.ask(
        "list", None, ok=False, orders=[{"job": "x", "machine": "Cut", "duration": 0}]
    )
    assert "a" in floor.jobs
