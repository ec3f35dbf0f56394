"""Where jobs go. A job's cost is checked by doing it on the simulator."""

import pytest

from mowd.common import topics
from mowd.config import parse_config
from mowd.simulator import Plant
from tests.engine.rig import T0
from tests.engine.schedule.floor import BREAK, FULL, Floor, job, line, tables


def lost(config, jobs, levels=FULL, failures=()):
    """The parts that these placed jobs cost."""
    made = []
    for stops in ([], jobs):
        plant = Plant(config, 0, levels, T0)
        for machine, at, length in failures:
            plant.fail(machine, length, at=T0 + at)
        for j in stops:
            plant.maintain(j["machine"], j["duration_s"], at=T0 + j["start"])
        list(plant.run_until(T0 + 3 * 3600 + 1))
        made.append(plant.made)
    return made[0] - made[1]


def test_a_job_that_the_buffer_covers_is_placed_and_a_longer_one_waits():
    config = line(job("short", "Cut", "8m"), job("long", "Pack", "14m"))
    jobs = Floor(config).jobs
    assert (jobs["short"]["status"], jobs["short"]["window"]) == ("planned", "active")
    assert jobs["short"]["start"] <= 60
    assert lost(config, [jobs["short"]]) == 0
    assert (jobs["long"]["status"], jobs["long"]["start"]) == ("waiting", None)
    assert "No free window of 14m" in jobs["long"]["reason"]
    assert lost(config, [jobs["long"] | {"start": 60}]) > 0


def test_a_job_waits_for_its_buffer_to_fill_and_its_start_stays_put():
    config, levels = line(job("oil", "Cut", "8m")), {"B1": 1}
    floor = Floor(config, levels)
    placed = floor.jobs["oil"]
    assert lost(config, [placed], levels) == 0
    assert lost(config, [placed | {"start": placed["start"] / 2}], levels) > 0
    floor.run_to(placed["start"])
    assert floor.starts("oil") == [placed["start"]]


@pytest.mark.parametrize(("levels", "window"), [({}, "passive"), (FULL, "active")])
def test_the_bottleneck_gets_the_window_that_a_failure_opens(levels, window):
    # With parts still to work on, it can stop at once and use them afterwards.
    config = line(job("die", "Press", "10m"))
    floor = Floor(config, levels)
    assert floor.jobs["die"]["status"] == "waiting"
    floor.plant.fail("Cut", 1500)
    floor.run_to(90)
    placed = floor.jobs["die"]
    assert placed["window"] == window
    assert "as Cut is stopped" in placed["reason"]
    assert lost(config, [placed], levels, [("Cut", 60, 1500)]) == 0


def test_a_job_is_done_during_its_own_machines_repair():
    config = line(job("die", "Press", "10m"))
    floor = Floor(config)
    floor.plant.fail("Press", 1200)
    floor.run_to(90)
    assert "stopped anyway" in floor.jobs["die"]["reason"]
    assert lost(config, [floor.jobs["die"]], failures=[("Press", 60, 1200)]) == 0


def test_two_jobs_that_use_up_the_same_buffer_are_kept_apart():
    config = line(job("a", "Cut", "8m", priority=2), job("b", "Cut", "8m", priority=1))
    a, b = (Floor(config).jobs[name] for name in "ab")
    assert b["end"] < a["start"]
    assert lost(config, [a, b]) == 0
    assert lost(config, [a | {"start": b["end"]}, b]) > 0


def test_parallel_stations_that_are_each_free_are_not_stopped_together():
    raw = tables(job("a", "Cut", "15m"), job("b", "Cut2", "15m"))
    raw["machine"].append({"name": "Cut2", "cycle_time": 40})
    raw["buffer"][0] |= {"from": ["Cut", "Cut2"]}
    config = parse_config(raw)
    jobs = Floor(config).jobs
    a, b = jobs["a"], jobs["b"]
    assert a["start"] <= 60
    assert lost(config, [a]) == lost(config, [b | {"start": a["start"]}]) == 0
    assert lost(config, [a, b | {"start": a["start"]}]) > 0
    assert lost(config, [j for j in (a, b) if j["start"] is not None]) == 0


def test_an_overdue_job_gets_the_cheapest_window_with_its_true_cost():
    config = line(job("die", "Press", "10m", due="2026-01-04"))
    placed = Floor(config).jobs["die"]
    assert (placed["window"], placed["overdue"]) == ("cheapest", True)
    assert placed["start"] <= 60
    assert placed["expected_loss"] == lost(config, [placed]) == 10
    assert "overdue" in placed["reason"]


def test_a_job_with_no_free_window_is_planned_to_end_when_it_is_due():
    floor = Floor(line(job("die", "Press", "10m", due="2026-01-05T07:30:00")))
    assert floor.jobs["die"]["status"] == "waiting"
    floor.run_to(4800)
    assert floor.starts("die") == [4800]


def test_a_job_that_was_left_until_overdue_still_gets_a_break():
    floor = Floor(line(job("die", "Press", "10m", due="2026-01-05T06:20:00"), calendar=BREAK))
    assert floor.jobs["die"]["end"] == 1200
    floor.run_to(1500)
    assert (floor.jobs["die"]["window"], floor.jobs["die"]["start"]) == ("break", 2400)


def test_a_costly_slot_gives_way_to_a_free_one():
    floor = Floor(line(job("die", "Press", "10m", due="2026-01-05T07:00:00")))
    assert floor.jobs["die"]["window"] == "cheapest"
    floor.plant.fail("Cut", 1500)
    floor.run_to(90)
    assert (floor.jobs["die"]["window"], floor.jobs["die"]["start"]) == ("active", 90)


def test_a_break_is_a_window_if_it_is_long_enough():
    config = line(job("die", "Press", "20m"), job("big", "Pack", "40m"), calendar=BREAK)
    jobs = Floor(config).jobs
    assert (jobs["die"]["window"], jobs["die"]["start"]) == ("break", 2400)
    assert lost(config, [jobs["die"]]) == 0
    assert jobs["big"]["status"] == "waiting"


@pytest.mark.parametrize(
    ("size", "people", "together"), [(1, 1, False), (2, 1, True), (3, 2, False)]
)
def test_a_crew_does_no_more_at_once_than_it_has_people_for(size, people, together):
    crew = [{"name": "Fitters", "size": size}]
    work = job("a", "Cut", "5m", people=people), job("b", "Pack", "5m", people=people)
    a, b = Floor(line(*work, crew=crew)).jobs.values()
    assert a["crew"] == b["crew"] == "Fitters"
    assert (b["start"] < a["end"]) is together


def test_a_job_goes_to_a_crew_with_its_skill_after_that_crews_lead_time():
    crew = [
        {"name": "Fitters", "skills": ["mechanical"]},
        {"name": "Sparks", "skills": ["electrical"], "lead_time": "10m"},
    ]
    floor = Floor(line(crew=crew))
    floor.ask("add", "wire", machine="Cut", duration="5m", skill="electrical")
    assert (floor.jobs["wire"]["crew"], floor.jobs["wire"]["start"]) == ("Sparks", 660)
    floor.run_to(600)
    assert floor.starts("wire") == [660]


def test_an_urgent_job_takes_the_place_of_a_planned_one_but_not_of_an_accepted_one():
    for accepted, first in (False, "urgent"), (True, "routine"):
        floor = Floor(line(job("routine", "Cut", "5m"), crew=[{"name": "Ann"}]))
        if accepted:
            floor.ask("accept", "routine")
        floor.ask("add", "urgent", machine="Pack", duration="5m", priority=1)
        early, late = floor.jobs.values()
        assert early["id"] == first
        assert early["end"] <= late["start"]


def test_an_accepted_job_stays_put_until_its_window_collapses():
    floor = Floor(line(job("die", "Press", "10m")))
    floor.plant.fail("Cut", 1500)
    floor.run_to(90)
    floor.ask("accept", "die")
    floor.plant.reschedule("Cut", "failed", 2400)
    floor.run_to(180)
    assert (floor.jobs["die"]["status"], len(floor.starts("die"))) == ("accepted", 1)
    assert not floor.alerts()
    floor.plant.reschedule("Cut", "failed", 0)
    floor.run_to(300)
    (alert,) = floor.alerts()
    assert (alert["job"], alert["machine"]) == ("die", "Press")
    assert floor.jobs["die"]["status"] == "waiting"


def test_an_accepted_job_that_nobody_starts_lapses():
    floor = Floor(line(job("oil", "Cut", "8m")))
    floor.ask("accept", "oil")
    floor.run_to(600)
    (alert,) = floor.alerts()
    assert "not started" in alert["message"]
    assert floor.jobs["oil"]["status"] == "planned"


def test_while_a_level_is_unknown_only_breaks_are_offered():
    floor = Floor(line(job("oil", "Cut", "8m"), calendar=BREAK))
    assert floor.jobs["oil"]["window"] == "active"
    floor.tell(topics.signal("shop", "Pack", "state"), "unknown")
    floor.ask("add", "big", machine="Press", duration="45m")
    assert floor.jobs["oil"]["window"] == "break"
    assert "Pack is not known" in floor.jobs["big"]["reason"]
    assert floor.all("plan")[-1]["unknown"] == ["Pack"]


def test_every_one_of_many_jobs_gets_its_turn():
    hopeless = [job(f"a{n}", "Press", "30m", priority=1) for n in range(60)]
    floor = Floor(line(*hopeless, job("oil", "Pack", "5m", priority=9)))
    floor.run_to(120)
    assert floor.jobs["oil"]["status"] == "planned"
