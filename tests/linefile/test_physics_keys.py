"""The keys for batches, scrap, products, coupled machines and fast lines."""

import pytest

from mowd.config import parse_config
from mowd.errors import InputError
from mowd_models import ModelError
from mowd_models.active import BernoulliModel
from mowd_models.passive import critical_downtime
from mowd_models.policy import solve_policy
from tests.simulator.lines import line

WEAR = {"failure": [0.01, 0.05, 0.2], "rate": 0.01, "maintenance_cycles": [3, 5, 9]}


def pair(first=(), second=(), buffer=(), **more):
    machines = [{"name": n, "cycle_time": 10, **dict(k)} for n, k in (("A", first), ("Z", second))]
    machines = [{k: v for k, v in machine.items() if v is not None} for machine in machines]
    buffers = [{"name": "B", "from": "A", "to": "Z", "capacity": 8, **dict(buffer)}]
    return parse_config({"line": {"name": "x"}, "machine": machines, "buffer": buffers, **more})


@pytest.mark.parametrize(
    ("keys", "cycle"),
    [
        ({"rate": "7200/h"}, 0.5),
        ({"rate": "120 / min"}, 0.5),
        ({"rate": "30/5m"}, 10),
        ({"rate": "360/hour", "batch": 6}, 60),
    ],
)
def test_a_rate_counts_parts_and_gives_the_cycle_time(keys, cycle):
    assert pair({"cycle_time": None, **keys}).model.machines[0].cycle_time == pytest.approx(cycle)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"first": {"rate": "60/h"}}, "both cycle_time and rate"),
        ({"first": {"cycle_time": None, "rate": "7200"}}, 'rate: "7200" is not a rate'),
        ({"first": {"cycle_time": None, "rate": "0/h"}}, "is not a rate"),
        ({"second": {"batch": 9}}, "8 is too small.*give 9 or more"),
        ({"first": {"batch": 6}, "second": {"batch": 5}}, "give 10 or more"),
        ({"first": {"makes": 2}, "buffer": {"capacity": 0}}, "0 is too small"),
        ({"buffer": {"resume_above": 9}}, "resume_above = 9"),
        ({"first": {"batch": 3}, "buffer": {"resume_above": 7}}, "never reach it.*give 6"),
        ({"second": {"batch": 3}, "buffer": {"resume_below": 1}}, "never be reached.*give 2"),
        ({"buffer": {"capacity": 0, "transit": 5}}, "transit and a capacity of 0"),
        ({"first": {"scrap": 1}}, "leaves nothing"),
        ({"second": {"scrap": 1}}, "every part ends as scrap"),
        ({"product": [{"name": "P", "cycle_time": {"Y": 5}}]}, "is not a machine"),
        ({"product": [{"name": "P"}, {"name": "P"}]}, "used 2 times"),
        ({"first": {"restart": 5}, "passive": {"method": "epsl"}}, "does not cover restart"),
    ],
)
def test_a_line_that_cannot_run_is_refused_with_the_fix(keys, message):
    with pytest.raises(InputError, match=message):
        pair(**keys)


def test_a_loop_that_loses_its_pallets_is_refused():
    with pytest.raises(InputError, match="would jam"):
        line({"A": {"cycle_time": 5, "scrap": 0.1}, "B": 5}, [("A", "B", 3), ("B", "A", 3)])


def test_the_closed_forms_and_the_solvers_do_not_answer_for_another_line():
    config = pair({"reliability": 0.9, "scrap": 0.1}, {"degradation": WEAR})
    assert config.active_method == "forecast"
    for refused in (
        lambda: critical_downtime(config.model, [4]),
        lambda: BernoulliModel(config.model),
        lambda: solve_policy(config.model, method="mdp"),
    ):
        with pytest.raises(ModelError, match="does not cover scrap"):
            refused()
    policy = solve_policy(config.model)
    assert policy.method == "control_limit" and "scrap" in policy.notes[0]


def test_the_pace_of_each_machine_follows_from_the_flow_of_parts():
    stations = ["P", "Q", "R"]
    machines = {"Load": 10, **dict.fromkeys(stations, 90), "Gauge": {"cycle_time": 5, "scrap": 0.2}}
    machines["Pack"] = {"cycle_time": 60, "batch": 4, "makes": 1}
    links = [("Load", stations, 4), (stations, "Gauge", 4), ("Gauge", "Pack", 4)]
    model = line(machines, links).model
    assert model.visits == pytest.approx([5, 5 / 3, 5 / 3, 5 / 3, 5, 1])
    assert [model.pace(m) for m in (0, 1, 5, None)] == pytest.approx([30, 90, 150, 150])


def test_a_feeder_makes_only_what_the_assembly_takes():
    machines = {"Main": 10, "Feed": {"cycle_time": 1, "scrap": 0.5}, "Join": 10}
    model = line(machines, [("Main", "Join", 3), ("Feed", "Join", 3)]).model
    assert model.visits == pytest.approx([1, 2, 1])
