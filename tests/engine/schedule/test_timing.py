"""When a job starts: by the cost of waiting, and with its overruns."""

import pytest

from mowd.common.times import iso
from tests.engine.rig import T0, since
from tests.engine.schedule.floor import Floor, job, line

EMPTY = {"B1": 0, "B2": 0}


def after_a_failure(due_in, cheap_hours=0):
    """Press usually costs 10 parts. A failure of Cut leaves it idle for 6 of those 10 minutes."""
    config = line(active={"horizon": "1h"})
    floor = Floor(config, EMPTY)
    saved = floor.pipeline.snapshot()
    saved["engine"]["prices"]["counts"] = {"Press": [[cheap_hours] + [0] * 10] * 5}
    floor.pipeline = type(floor.pipeline)(config, saved)
    floor.ask("add", "die", machine="Press", duration="10m", due=iso(T0 + due_in))
    floor.run_to(1200)
    floor.plant.fail("Cut", 60 * floor.plant.levels["B1"] + 380)
    floor.run_to(1260)
    return floor.jobs["die"]


def test_a_bargain_is_taken_with_little_time_left_and_passed_over_with_much():
    soon, late = after_a_failure(2 * 3600), after_a_failure(100 * 3600)
    assert soon["status"] == "planned" and soon["expected_loss"] <= 5
    assert late["status"] == "waiting"


def test_it_is_passed_over_where_free_windows_have_been_common():
    assert after_a_failure(4 * 3600)["status"] == "planned"
    assert after_a_failure(4 * 3600, cheap_hours=100)["status"] == "waiting"


def test_prices_are_recorded_without_any_job():
    floor = Floor(line(active={"horizon": "1h"}))
    floor.run_to(3700)
    counts = floor.pipeline.snapshot()["engine"]["prices"]["counts"]
    # Five minutes are free on Cut, and cost Press all that it would have made.
    assert (counts["Cut"][0].index(1), counts["Press"][0].index(1)) == (0, 10)


def test_jobs_that_have_overrun_make_the_next_one_costlier_and_earlier():
    floor, costs = Floor(line(active={"horizon": "1h"})), []
    for n in range(13):
        now = floor.plant.now - T0
        floor.ask("add", f"die {n}", machine="Press", duration="4m", due=iso(T0 + now + 1800))
        placed = floor.jobs[f"die {n}"]
        costs.append((placed["expected_loss"], now + 1800 - placed["start"]))
        floor.ask("start", f"die {n}")
        floor.run_to(now + 360)
        floor.ask("finish", f"die {n}")
    assert costs[0] == (4, 240)
    assert costs[-1] == (pytest.approx(6, abs=0.6), 360)


def test_a_later_start_on_a_machine_under_repair_costs_only_what_it_adds():
    floor = Floor(line(crew=[{"name": "Fitters", "lead_time": "5m"}]))
    floor.plant.fail("Press", 1200)
    floor.run_to(90)
    floor.ask("add", "die", machine="Press", duration="10m", due=iso(T0 + 1800))
    assert floor.jobs["die"]["start"] >= 390 and floor.jobs["die"]["expected_loss"] < 0.3


def sure_length(window):
    return since(window["sure_end"]) - since(window["sure_start"]) if window["sure_end"] else 0


def test_an_accepted_job_opens_windows_that_are_sure_once_it_has_begun():
    floor = Floor(line(job("die", "Press", "15m", due=iso(T0 + 1500))))
    start = floor.jobs["die"]["start"]

    def of_pack():
        return [p for p in floor.published if p.topic.endswith("Pack/passive")][-1].payload[
            "windows"
        ]

    assert of_pack() == []
    floor.ask("accept", "die")
    floor.run_to(120)
    (window,) = of_pack()
    # Without the job, Pack waits only 20 s in each cycle.
    assert window["cause"] == ["Press"] and sure_length(window) <= 20
    assert window["duration_s"] == pytest.approx(900 + 20, abs=1)
    floor.run_to(start)
    floor.plant.maintain("Press", 900)
    floor.run_to(start + 60)
    assert sure_length(of_pack()[0]) > 400
