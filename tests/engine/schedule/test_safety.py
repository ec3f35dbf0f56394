"""Each safety rule of the plan."""

from mowd.config import parse_config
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
