"""Repairs take people, queue for them, and are put in the order that loses the fewest parts."""

import json
import random
import tomllib
from itertools import permutations

import pytest
from typer.testing import CliRunner

from mowd.cli import app
from mowd.common import topics
from mowd.config import parse_config
from mowd.engine import suppose
from mowd.errors import InputError
from mowd.simulator import Plant
from tests.engine.rig import T0, since
from tests.engine.schedule.floor import Floor, job, line, tables

ONE = [{"name": "Fitters", "per_repair": 1}]
TWO = [{"name": "Fitters", "size": 2, "per_repair": 1}]


def fail(floor, machine, seconds=None):
    """The machine stays down until the test says otherwise."""
    floor.plant.fail(machine, 1e5)
    floor.run_to(floor.plant.now - T0 + 0.001)
    if seconds:
        estimate = {"machine": machine, "expected_duration": seconds}
        floor.tell(topics.request("shop", "estimate"), estimate)


def repair(floor, machine):
    floor.plant.reschedule(machine, "failed", 0.001)
    floor.run_to(floor.plant.now - T0 + 0.002)


def queue(floor):
    """Each repair's machine, whether it waits, and the minute at which it ends."""
    repairs = floor.all("plan")[-1]["repairs"]
    return [(r["machine"], r["waiting"], r["end"] and round(since(r["end"]) / 60)) for r in repairs]


def unannounced(config, **options):
    return Floor(config, {"B1": 10, "B2": 0}, announce="none", **options)


def test_a_failure_takes_the_only_fitter_from_the_jobs():
    def start(crew):
        floor = unannounced(
            line(job("die", "Press", "5m"), crew=crew),
        )
        fail(floor, "Press", 1200)
        floor.run_to(120)
        return floor.jobs["die"]["start"]

    assert start(TWO) <= 120
    assert start([{"name": "Fitters"}]) <= 120
    assert start(ONE) is None


def test_a_repair_with_no_known_end_holds_its_people_until_it_ends():
    floor = unannounced(line(job("oil", "Cut", "2m"), crew=ONE))
    fail(floor, "Pack")
    floor.run_to(100)
    assert floor.jobs["oil"]["start"] is None
    assert "repairs" in floor.jobs["oil"]["reason"]
    repair(floor, "Pack")
    assert floor.jobs["oil"]["status"] == "planned"


def test_an_accepted_job_loses_its_window_when_its_people_are_called_away():
    for crew, alerts in (TWO, 0), (ONE, 1):
        floor = unannounced(line(job("oil", "Cut", "2m"), crew=crew))
        floor.ask("accept", "oil")
        fail(floor, "Pack", 300)
        assert ["needed for a repair" in a["message"] for a in floor.alerts()] == [True] * alerts


def test_failures_queue_and_the_forecast_knows_it():
    floor = unannounced(line(crew=ONE), forgetful=True)
    fail(floor, "Pack", 900)
    fail(floor, "Press", 900)
    # Pack has ten free places before it, and is faster than Press.
    assert queue(floor) == [("Press", False, 16), ("Pack", True, 31)]
    floor.run_to(600)
    assert queue(floor) == [("Press", False, 16), ("Pack", True, 31)]
    ends = {p.machine: p.payload["expected_end"] for p in floor.published if p.kind == "failure"}
    assert since(ends["Pack"]) == pytest.approx(1860, abs=20)
    floor.run_to(960)
    repair(floor, "Press")
    assert queue(floor) == [("Pack", False, 31)]
    floor.run_to(1200)
    assert queue(floor) == [("Pack", False, 31)]


def test_the_wait_is_not_learned_as_repair_time():
    floor = unannounced(line(crew=ONE))
    fail(floor, "Press", 900)
    fail(floor, "Pack", 600)
    floor.run_to(960)
    repair(floor, "Press")
    floor.run_to(1560)
    repair(floor, "Pack")
    record = floor.pipeline.engine.snapshot()["line"]
    assert record["machines"]["Pack"]["evidence"]["repairs"][0][0] == pytest.approx(600, abs=1)
    assert record["ratios"]["failed"] == pytest.approx([1, 1], abs=0.01)


def test_a_fitter_who_has_settled_in_stays_until_somebody_says_otherwise():
    floor = unannounced(line(crew=ONE))
    fail(floor, "Pack", 1200)
    floor.run_to(360)
    fail(floor, "Press", 600)
    before = [("Pack", False, 21), ("Press", True, 31)]
    assert queue(floor) == before
    floor.ask("repair", None, machine="Press", by="Ana")
    assert queue(floor) == [("Press", False, 16), ("Pack", True, 31)]
    floor.ask("undo", None, machine="Press")
    assert queue(floor) == before
    assert "nothing to repair" in floor.ask("repair", None, ok=False, machine="Cut")


def test_a_sure_window_rests_on_a_wait_only_if_the_fitter_is_known_to_be_elsewhere():
    def window(confirmed):
        raw = tables(crew=ONE)
        raw["buffer"][1]["capacity"] = 100
        floor = Floor(parse_config(raw), {"B1": 10, "B2": 90}, announce="none")
        fail(floor, "Cut", 1200)
        fail(floor, "Press", 1200)
        if confirmed:
            floor.ask("repair", None, machine="Cut")
        floor.run_to(90)
        failures = floor.pipeline.engine._model_input(tick=True, remember=False).state.down
        return max(failures.values(), key=lambda down: down.expected)

    supposed, known = window(False), window(True)
    assert supposed.expected == pytest.approx(known.expected) == pytest.approx(2370, abs=30)
    tenth = len(known.outcomes) // 10
    assert supposed.outcomes[tenth] < 1200 < 1500 < known.outcomes[tenth]


def test_a_started_job_keeps_its_people_and_the_repair_waits():
    floor = unannounced(line(job("oil", "Cut", "5m"), crew=ONE))
    floor.plant.maintain("Cut", 300)
    floor.ask("start", "oil")
    fail(floor, "Pack", 600)
    assert queue(floor) == [("Pack", True, 16)]
    floor.ask("finish", "oil")
    assert queue(floor) == [("Pack", False, 11)]


def test_a_repair_takes_people_from_every_crew_that_names_some():
    crews = [{"name": "Fitters", "size": 4, "per_repair": 2}, {"name": "Sparks", "per_repair": 1}]
    for crew, waiting in (crews[:1], 0), (crews, 1):
        floor = unannounced(line(crew=crew))
        fail(floor, "Cut", 600)
        fail(floor, "Pack", 600)
        assert sum(waits for _, waits, _ in queue(floor)) == waiting
    with pytest.raises(InputError, match="per_repair = 3 and size = 2"):
        line(crew=[{"name": "Fitters", "size": 2, "per_repair": 3}])


def random_case(seed, failures, people):
    """A serial line with nothing random, its levels, and the repairs' lengths."""
    draw, count = random.Random(seed), failures + 2
    raw = {
        "line": {"name": "shop"},
        "machine": [{"name": f"M{m}", "cycle_time": draw.randint(30, 60)} for m in range(count)],
        "buffer": [
            {"name": f"B{b}", "from": f"M{b}", "to": f"M{b + 1}", "capacity": draw.randint(3, 25)}
            for b in range(count - 1)
        ],
        "active": {"horizon": "6h"},
        "crew": [{"name": "Fitters", "size": people, "per_repair": 1}],
    }
    levels = {b["name"]: draw.randint(0, b["capacity"]) for b in raw["buffer"]}
    down = {f"M{m}": 60.0 * draw.randint(3, 25) for m in draw.sample(range(count), failures)}
    return parse_config(raw), levels, down


def made(config, levels, down, order):
    """The parts that the simulator makes in five hours, with the repairs done in this order."""
    plant, free = Plant(config, 0, levels, T0), [0.0] * config.crew_count
    for name in order:
        free.sort()
        free[0] += down[name]
        plant.fail(name, free[0], at=T0)
    for _ in plant.run_until(T0 + 5 * 3600):
        pass
    return plant.made


def advised(config, levels, down):
    repairs = [a["repair"] for a in suppose(config, T0, levels, down, {}).values() if "repair" in a]
    return [r["machine"] for r in sorted(repairs, key=lambda r: r["start"] or "")]


@pytest.mark.parametrize(("failures", "people"), [(2, 1), (3, 1), (3, 2), (4, 2)])
def test_the_order_is_the_best_that_brute_force_finds_in_the_simulator(failures, people):
    gained = 0
    for seed in range(2):
        case = random_case(seed, failures, people)
        parts = [made(*case, order) for order in permutations(case[2])]
        own = made(*case, advised(*case))
        assert own >= max(parts) - 1  # The count at the horizon can be off by the part in hand.
        gained += own - min(parts)
    assert gained > 4


CELL = """
[line]
name = "cell"
[policy]
method = "control_limit"
[[crew]]
name = "Fitter"
%s
[[machine]]
name = "Saw"
cycle_time = 40
degradation = { failure = [0, 0], rate = 0.001, maintenance_cycles = [5, 30] }
[[machine]]
name = "Sand"
cycle_time = 20
degradation = { failure = [0, 0], rate = 0.001, maintenance_cycles = [10, 60] }
[[buffer]]
name = "B"
from = "Saw"
to = "Sand"
capacity = 30
"""


def test_the_windows_command_gives_the_order(tmp_path):
    def mowd(*words):
        return CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)

    path = tmp_path / "line.toml"
    path.write_text(CELL % "")
    both = "--down", "Saw=20m", "--down", "Sand=20m"
    words = " ".join(mowd("windows", path, "--level", "B=0", *both).stdout.split())
    assert "Saw first, then Sand, which is back after 40m" in words
    assert "per_repair = 1" in words
    path.write_text(CELL % "per_repair = 1")
    advice = json.loads(mowd("windows", path, "--level", "B=0", *both, "--json").stdout)
    assert [a["repair"]["waiting"] for a in advice["machines"].values()] == [False, True]


@pytest.mark.parametrize(("sand", "first"), [(20, "Saw"), (60, "Sand")])
def test_of_two_machines_that_wear_has_broken_the_right_one_is_first(sand, first):
    raw = tomllib.loads(CELL % "")
    raw["machine"][1]["cycle_time"] = sand
    advice = suppose(
        parse_config(raw), T0, {"B": 30 * (first == "Sand")}, {}, {"Saw": 3, "Sand": 3}
    )
    assert [name for name, a in advice.items() if a["action"]["action"] == "maintain"] == [first]
