"""How jobs are opened, taken up and closed, and what is remembered of them."""

import pytest

from mowd.common import topics
from mowd.config import parse_config
from mowd.events import JobEvent
from mowd.linefile.jobs import MOST_JOBS
from tests.engine.rig import T0, since
from tests.engine.schedule.floor import BREAK, Floor, job, line, tables

WEAR = {"failure": [0.0, 0.3, 0.6], "rate": 1e-6, "maintenance_cycles": [6, 9, 60]}


def worn_line():
    raw = tables()
    raw["machine"][0]["degradation"] = WEAR
    return parse_config(raw)


def test_a_job_from_request_to_finish():
    floor = Floor(line(calendar=BREAK))
    floor.ask("add", "oil", machine="Cut", duration="5m", title="Oil the saw")
    floor.run_to(2280)
    assert "accepted" in floor.ask("accept", "oil")
    floor.ask("start", "oil")
    assert floor.jobs["oil"]["status"] == "started"
    floor.run_to(2580)
    floor.ask("finish", "oil")
    assert "already" in floor.ask("finish", "oil")
    (done,) = floor.all("plan")[-1]["finished"]
    assert (since(done["start"]), since(done["end"]), done["in_production_s"]) == (2280, 2580, 120)
    floor.run_to(2610)
    score = floor.all("score")[-1]
    assert (score["preventive_s"], score["preventive_in_production_s"]) == (300, 120)
    assert not floor.jobs


def test_an_accepted_job_shortens_the_active_window():
    floor = Floor(line(job("oil", "Cut", "8m"), crew=[{"name": "Ann", "lead_time": "5m"}]))
    window = floor.pipeline.engine.advice()["Cut"]["active"]["duration_s"]
    floor.ask("accept", "oil")
    floor.run_to(90)
    assert floor.pipeline.engine.advice()["Cut"]["active"]["duration_s"] < window - 120


def test_a_job_that_is_put_off_comes_back():
    floor = Floor(line(job("oil", "Cut", "5m")))
    assert "06:11" in floor.ask("put_off", "oil", delay="10m")
    floor.run_to(630)
    assert floor.jobs["oil"]["reason"] == "Put off until 06:11."
    floor.run_to(660)
    assert floor.jobs["oil"]["start"] == 660


@pytest.mark.parametrize(
    ("action", "name", "fields", "answer"),
    [
        ("start", "dei", {}, 'did you mean "die"'),
        ("accept", "die", {}, "no window to accept"),
        ("add", "die", {"machine": "Cut", "duration": 60}, "is taken"),
        ("add", "x", {"machine": "Cut", "duration": 0}, "duration above 0"),
        ("add", "x", {"machine": "Cut", "duration": 60, "interval": 30}, "longer than the job"),
        ("add", "x", {"machine": "Cut", "duration": 60, "skill": "weld"}, '"welding"'),
        ("add", "x", {"machine": "Cut", "duration": 60, "people": 2}, "has 2 people"),
    ],
)
def test_a_refusal_says_why_and_changes_nothing(action, name, fields, answer):
    floor = Floor(line(job("die", "Press", "10m"), crew=[{"name": "Ann", "skills": ["welding"]}]))
    before = floor.jobs
    assert answer in floor.ask(action, name, ok=False, **fields)
    assert floor.jobs == before


def test_a_full_plan_refuses_more():
    floor = Floor(line())
    adds = (JobEvent(T0 + 60, "add", f"j{n}", None, "Press", 600.0) for n in range(MOST_JOBS))
    floor.pipeline.engine.apply(adds)
    assert "full" in floor.ask("add", "more", ok=False, machine="Cut", duration=60)
    floor.ask("remove", "j0")
    floor.ask("add", "more", machine="Cut", duration=60)


@pytest.mark.parametrize(
    "interval", [{"interval": "2h"}, {"interval_parts": 120}, {"interval_running": "80m"}]
)
def test_a_routine_job_comes_round_in_the_last_fifth_of_its_interval(interval):
    floor = Floor(line(job("oil", "Cut", "5m", **interval)))
    floor.ask("finish", "oil")
    floor.run_to(5400)
    assert floor.jobs["oil"]["reason"] == "It is too early in its interval."
    assert floor.jobs["oil"]["due"] == pytest.approx(7260, abs=180)
    floor.run_to(6000)
    assert floor.jobs["oil"]["status"] == "planned"


def test_a_job_that_is_seldom_free_takes_a_window_from_half_its_interval():
    floor = Floor(
        line(job("die", "Press", "10m", interval="8h"), job("oil", "Pack", "5m", interval="8h"))
    )
    floor.run_to(4000)
    for name in floor.jobs:
        floor.ask("finish", name)
    for share, status in (0.3, "waiting"), (0.55, "planned"):
        floor.run_to(4000 + share * 8 * 3600)
        floor.plant.fail("Cut", 1500)
        floor.run_to(4100 + share * 8 * 3600)
        assert (floor.jobs["die"]["status"], floor.jobs["oil"]["status"]) == (status, "waiting")


@pytest.mark.parametrize(
    ("accepted", "lasts", "done"), [(True, 400, True), (True, 100, False), (False, 400, False)]
)
def test_a_maintenance_stop_is_taken_for_an_accepted_job_only(accepted, lasts, done):
    floor = Floor(line(job("oil", "Cut", "8m")))
    if accepted:
        floor.ask("accept", "oil")
    floor.plant.maintain("Cut", lasts)
    floor.run_to(120)
    assert (floor.jobs["oil"]["status"] == "started") is accepted
    floor.run_to(540)
    assert ("oil" not in floor.jobs) is done
    assert [since(j["start"]) for j in floor.all("plan")[-1]["finished"]] == [60] * done


def test_a_started_job_that_is_never_reported_frees_its_crew():
    floor = Floor(line(job("a", "Cut", "5m"), job("b", "Pack", "5m"), crew=[{"name": "Ann"}]))
    floor.ask("start", "a")
    floor.run_to(900)
    assert "Report it finished" in floor.jobs["a"]["reason"]
    assert floor.jobs["b"]["start"] <= 900


def test_the_policy_opens_a_job_which_goes_when_the_machine_is_renewed():
    floor = Floor(worn_line(), health={"Cut": 2})
    (opened,) = floor.jobs.values()
    assert (opened["origin"], opened["machine"], opened["duration_s"]) == ("policy", "Cut", 240)
    assert opened["status"] == "planned"
    floor.plant.maintain("Cut")
    floor.run_to(360)
    assert not floor.jobs


def test_a_finished_wear_job_is_not_opened_again_by_a_slow_signal():
    floor = Floor(worn_line(), health={"Cut": 2})
    floor.ask("finish", "wear-Cut")
    floor.run_to(300)
    assert not floor.jobs


def test_a_shift_in_quality_opens_one_job_and_finishing_it_rearms_the_chart():
    floor = Floor(line(quality=[{"machine": "Cut", "target": 10, "sigma": 1, "duration": "6m"}]))
    for shifts in (1, 2):
        for _ in range(30):
            floor.tell(topics.signal("shop", "Cut", "quality"), 12)
        (opened,) = floor.jobs.values()
        assert (opened["origin"], opened["status"], opened["priority"]) == ("quality", "planned", 2)
        assert len(floor.alerts("quality_shift")) == shifts
        floor.ask("finish", opened["id"])
        assert not floor.jobs


def test_an_edited_line_file_keeps_what_was_done_and_agreed():
    once, kept = job("once", "Cut", "5m"), job("kept", "Pack", "5m")
    floor = Floor(line(once, kept, job("dropped", "Press", "5m")))
    floor.ask("add", "asked", machine="Press", duration="9m")
    floor.ask("finish", "once")
    floor.ask("accept", "kept")
    floor.reload(line(once, kept | {"title": "New words"}, job("new", "Press", "7m")))
    floor.run_to(90)
    assert set(floor.jobs) == {"kept", "asked", "new"}
    assert (floor.jobs["kept"]["status"], floor.jobs["kept"]["title"]) == ("accepted", "New words")
    floor.reload(line(once | {"due": "2026-02-01"}))
    floor.run_to(120)
    assert set(floor.jobs) == {"once", "asked"}


def test_jobs_go_with_their_machine():
    floor = Floor(line())
    floor.ask("add", "oil", machine="Pack", duration="5m")
    floor.ask("start", "oil")
    raw = tables()
    floor.reload(parse_config(raw | {"machine": raw["machine"][:2], "buffer": raw["buffer"][:1]}))
    floor.run_to(90)
    assert not floor.jobs


def test_neither_snapshots_nor_what_ifs_change_a_byte():
    raw = tables(
        job("oil", "Cut", "5m", interval_parts=20),
        job("die", "Press", "10m", due="2026-01-05T06:50:00"),
        line={"name": "shop", "tick": 20},
        crew=[{"name": "Ann", "size": 2, "lead_time": 30}],
        calendar=BREAK,
    )
    raw["machine"][0] |= {"degradation": WEAR, "cycle_cv": 0.1}
    raw["machine"][2] |= {"mtbf": "3h", "mttr": "3m"}
    runs = []
    for forgetful in (False, True):
        floor = Floor(parse_config(raw), forgetful=forgetful, health={"Cut": 2})
        floor.ask("add", "belt", machine="Pack", duration=200)
        floor.ask("accept", "die")
        floor.plant.fail("Pack", 1200, at=T0 + 700)
        for t, action in (200, "start"), (500, "finish"), (900, "put_off"), (1500, "remove"):
            floor.run_to(t)
            if forgetful:
                floor.pipeline.engine.what_if({"Cut": 100})
            floor.ask(action, "oil")
        runs.append([p.encode() for p in floor.published])
    assert runs[0] == runs[1]
    assert len(floor.all("plan")) > 75


def test_a_fixed_job_is_due_once_in_each_interval_whenever_it_was_done():
    floor = Floor(line(job("oil", "Cut", "5m", interval="2h", fixed=True)))
    floor.run_to(600)
    first = floor.jobs["oil"]["due"]
    # Early, once more in the same interval, on time, and after two due times have passed.
    for at, intervals in (1000, 1), (2000, 1), (14000, 2), (30000, 4):
        floor.run_to(at)
        floor.ask("finish", "oil")
        assert floor.jobs["oil"]["due"] == first + intervals * 7200
