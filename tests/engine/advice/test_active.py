"""Active windows, actions and what-ifs, as the engine publishes them."""

import pytest

from mowd.engine import suppose
from mowd.errors import InputError
from mowd.events import HealthEvent, LevelEvent, QualityEvent, StateEvent
from mowd.simulator import Plant
from mowd_models.active import BernoulliModel
from tests.engine.rig import T0, alerts, payloads, replayed, simulated, spans, started
from tests.simulator.lines import line, serial

WEAR = {"failure": [0.02, 0.05, 0.1, 0.15], "rate": 0.01, "maintenance_cycles": [8, 10, 15, 20]}
SHIFT = {"name": "day", "start": "06:00", "end": "07:00"}


def durations(advice):
    return [machine["active"]["duration_s"] for machine in advice.values()]


@pytest.mark.parametrize("cycles", [(8, 8, 10), (7, 11, 9, 6), (12, 5, 9, 10)])
@pytest.mark.parametrize("at", [200, 510])
def test_in_a_live_steady_line_each_window_is_the_longest_free_stop(cycles, at):
    config = serial(cycles, 3, active={"horizon": "1h"})
    pipeline, _ = replayed(config, simulated(config, at))
    engine = pipeline.engine
    engine.tick(T0 + at)

    def output(machine=None, seconds=0):
        plant = Plant(config, start=T0)
        if seconds:
            plant.maintain(machine, seconds, at=T0 + at + 0.001)
        return [m.ts for m in plant.run_until(T0 + 4000) if m.ts > T0 + 3900], plant.made

    for name, advice in engine.advice().items():
        free = advice["active"]["duration_s"]
        assert output(name, max(0, free - 0.002)) == output()
        assert output(name, free + 1) != output()


@pytest.mark.parametrize(
    ("requirement", "level"), [("no_loss", 15), ("steady_state", 15), ("tightened", 11)]
)
def test_the_bernoulli_method_is_reached_from_the_line_file(requirement, level):
    settings = {"method": "bernoulli", "requirement": requirement}
    config = serial([{"cycle_time": 60, "reliability": 0.95}] * 2, 20, active=settings)
    advice = suppose(config, T0, {"B1": level}, {}, {})
    wanted = BernoulliModel(config.model).windows(
        [level], requirement=requirement, allowed_loss=0.5, horizon=8 * 3600
    )
    assert durations(advice) == pytest.approx([w.duration for w in wanted], abs=0.06)
    assert max(durations(advice)) > 0


@pytest.mark.parametrize("method", ["auto", "heuristic", "forecast"])
def test_each_method_names_itself(method):
    config = serial([{"cycle_time": 60, "reliability": 0.95}] * 3, 20, active={"method": method})
    active = suppose(config, T0, {"B1": 15, "B2": 15}, {}, {})["M1"]["active"]
    assert active["method"] == method.replace("auto", "bernoulli") and active["duration_s"] > 120


@pytest.mark.parametrize(("target", "spare"), [(300, 592), (350, 92), (400, 0)])
def test_a_target_lets_the_bottleneck_stop_for_as_long_as_the_shift_can_spare(target, spare):
    settings = {"requirement": "target", "target": target, "allowed_loss": 0}
    config = serial([8, 10], 3, active=settings, calendar={"shift": [SHIFT]})
    _, history = replayed(config, simulated(config, 1200))
    active = history["M2/active"][-1][1]
    assert spare - 10 < active["duration_s"] <= spare
    assert active["expected_loss"] == pytest.approx(active["duration_s"] / 10, abs=1)
    assert history["line"][-1][1]["output"]["made"] == 119


def test_the_steady_state_requirement_spends_only_what_the_line_is_ahead():
    noisy = {"cycle_time": 30, "cycle_cv": 0.2, "mtbf": 1500, "mttr": 150}

    def window(requirement, level):
        config = serial([noisy] * 2, 20, active={"requirement": requirement})
        return durations(suppose(config, T0, {"B1": level}, {}, {}))[0]

    assert window("steady_state", 19) > window("no_loss", 19) > window("no_loss", 2) > 0
    assert window("steady_state", 2) == 0


def test_an_active_window_runs_on_through_a_break():
    calendar = {"shift": [SHIFT | {"breaks": [["06:00:30", "06:10:30"]]}]}
    assert durations(suppose(serial([8, 10], 9), T0, {"B1": 5}, {}, {})) == [42, 0]
    assert durations(suppose(serial([8, 10], 9, calendar=calendar), T0, {"B1": 5}, {}, {})) == [
        642,
        0,
    ]


def test_a_parallel_station_that_is_off_does_not_cover_for_the_other():
    config = line(
        {"A": 30, "P": 25, "Q": 25, "Z": 20}, [("A", ["P", "Q"], 4), (["P", "Q"], "Z", 4)]
    )
    free = [
        payloads(started(config, [0, 0], Q=state).tick(T0), "active")["P"]["duration_s"]
        for state in ("starved", "off")
    ]
    assert free[0] > 1000 and free[1] < 200


def test_a_loop_with_no_pallet_gets_no_window_and_a_note():
    config = line({"A": 5, "B": 5}, [("A", "B", 2), ("B", "A", 2)])
    active = suppose(config, T0, {}, {}, {})["A"]["active"]
    assert active["duration_s"] == 0 and "no pallet" in active["note"]


def test_a_level_above_the_capacity_is_reported_once_and_counts_as_full():
    engine = started(serial([8, 10], 3), [3])
    full = payloads(engine.tick(T0), "active")
    for level in (9, 3, 999):
        engine.apply([LevelEvent(T0, "B1", level)])
    assert payloads(engine.tick(T0), "active") == full
    assert len(engine.problems()) == 1 and "B1" in engine.problems()[0]


def test_a_degrading_machine_gets_an_action_once_its_health_is_known():
    engine = started(serial([{"cycle_time": 60, "degradation": WEAR}, 60], 4), [2])
    actions = payloads(engine.tick(T0), "action")
    assert list(actions) == ["M1"] and actions["M1"]["unknown"] == ["M1"]
    for level, action in ((2, "run"), (3, "maintain")):
        engine.apply([HealthEvent(T0, "M1", level)])
        advice = payloads(engine.tick(T0), "action")["M1"]
        assert (advice["action"], advice["method"]) == (action, "control_limit")
    assert engine.advice()["M2"]["action"] is None


def test_a_shift_in_quality_raises_the_wear_and_opens_a_job_until_maintenance():
    machines = [{"cycle_time": 60, "degradation": WEAR}, 60]
    engine = started(serial(machines, 4, quality=[{"machine": "M1", "target": 5, "sigma": 1}]), [2])
    engine.apply([HealthEvent(T0, "M1", 1)])
    steps = [engine.apply([QualityEvent(T0 + n, "M1", 8.0)]) for n in range(10)]
    assert [alert["kind"] for alert in alerts(steps)] == ["quality_shift"]
    step = engine.tick(T0 + 10)
    assert payloads(step, "action")["M1"]["health"] == 2
    assert [job["origin"] for job in payloads(step, "plan")[None]["jobs"]] == ["quality"]
    engine.apply([StateEvent(T0 + 11, "M1", "maintenance"), StateEvent(T0 + 99, "M1", "running")])
    assert payloads(engine.tick(T0 + 100), "action")["M1"]["health"] == 1


def test_a_what_if_gives_the_cost_and_the_idle_machines_and_changes_nothing():
    engine = started(serial([8, 10], 3), [3])
    before = engine.snapshot()
    answer = engine.what_if({"M1": 132})
    assert answer["expected_loss"] == 10 and spans({"windows": answer["windows"]["M2"]}) == [
        (40, 140)
    ]
    assert engine.what_if({"M1": 32})["expected_loss"] == 0
    assert engine.advice()["M1"]["active"]["duration_s"] == 32
    assert engine.snapshot() == before
    with pytest.raises(InputError, match='did you mean "M1"'):
        engine.what_if({"m1": 5})
