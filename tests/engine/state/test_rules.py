"""The line file's rules through the whole engine, on a plant that shares no code with mowd."""

from pathlib import Path

import numpy as np
import pytest

from benchmarks.built_plant import BuiltPlant
from benchmarks.usable import spells
from mowd.config import load_config, parse_config
from mowd.engine import Engine, suppose
from mowd.events import ProductEvent, StateEvent
from mowd.fitting import fit
from mowd.pipeline import Pipeline
from mowd.simulator import Plant
from mowd_models.forecast import Downtime, LineState, Run, Sampler, idle_windows
from tests.engine.rig import T0, payloads, replayed, simulated, since, spans, started
from tests.simulator import lines
from tests.simulator.lines import line, serial

GROUPS = Path(__file__).parents[3] / "config" / "station-groups.toml"
TWO = [{"name": "A", "run": 20}, {"name": "B", "run": 12, "cycle_time": {"M2": 71.3}}]


def tables(machines, buffers, **sections):
    return {
        "line": {"name": "t"},
        "machine": [{"name": f"M{m}", **keys} for m, keys in enumerate(machines, 1)],
        "buffer": [
            {"name": f"B{b}", "from": [f"M{b}"], "to": [f"M{b + 1}"], **keys}
            for b, keys in enumerate(buffers, 1)
        ],
        **sections,
    }


def fed(config, messages):
    """An engine that has had these messages, and no tick."""
    pipeline = Pipeline(config)
    for message in messages:
        pipeline.engine.apply(pipeline.decoder.decode(message))
    return pipeline.engine


def long_windows(engine, now, name, before=float("inf")):
    found = spans(payloads(engine.tick(T0 + now), "passive")[name])
    return [t for a, b in found if b - a > 300 and a < before for t in (max(a, now), b)]


def long_idle(plant, now, name, before=float("inf")):
    idle = spells(plant.stations[name].history, {"starved", "blocked", "changeover"})
    idle = [(a - T0, b - T0) for a, b in idle if b - a > 300]
    return [t for a, b in idle if b > now and a < before for t in (max(a, now), b)]


@pytest.mark.parametrize(
    ("middle", "buffer"),
    [
        ({"cycle_time": 221.3, "batch": 4}, {}),
        ({"cycle_time": 221.3, "batch": 4, "makes": 1}, {}),
        ({"cycle_time": 43.1, "holds": 5}, {}),
        ({"cycle_time": 57.1, "holds": 5}, {}),
        ({"cycle_time": 57.1}, {"capacity": 0}),
        ({"cycle_time": 57.1}, {"resume_above": 4, "resume_below": 3}),
    ],
)
@pytest.mark.parametrize("stopped", ["M1", "M3"])
def test_a_stops_windows_are_the_idle_time_that_follows(middle, buffer, stopped):
    ends = [{"cycle_time": c, "restart": 200} for c in (50.3, 52.7)]
    file = tables([ends[0], middle, ends[1]], [{"capacity": 8} | buffer] * 2)
    plant = BuiltPlant(file, 0)
    messages = plant.run_until(3000)
    plant.stop(stopped, 4000)
    *others, stop = plant.run_until(3000)
    stop = type(stop)(stop.ts, stop.topic, b'{"state":"maintenance","expected_duration":4000}')
    engine = fed(parse_config(file), [*messages, *others, stop])
    plant.run_until(9000)
    for name in {"M1", "M2", "M3"} - {stopped}:
        wanted = long_idle(plant, 3000, name, before=7000)
        found = long_windows(engine, 3000, name, before=7000)
        if (name, stopped, "holds" in middle) == ("M2", "M3", True):
            # It says that it is blocked while parts still go in. Its window begins after them.
            assert 0 <= found.pop(0) - wanted.pop(0) + 0.01 < 2 * middle["cycle_time"]
        assert found == pytest.approx(wanted, abs=2)
        assert wanted


def test_a_machine_that_restarts_makes_nothing_whatever_it_says():
    engine = started(serial([{"cycle_time": 50, "restart": 600}, 60], 5), [0], M2="starved")
    engine.apply([StateEvent(T0 + 20, "M1", "failed", 100)])
    engine.apply([StateEvent(T0 + 120, "M1", "running")])
    assert long_windows(engine, 300, "M2") == pytest.approx([300, 120 + 600 + 30])


def changing_line():
    machines = [{"cycle_time": c, "changeover": t} for c, t in ((50.3, 900), (57.1, 700), (44, 0))]
    return serial(machines, 6, product=TWO)


@pytest.mark.parametrize("told", ["", "/M1/", "nowhere"])
def test_changeovers_are_foreseen_from_whichever_machines_name_their_product(told):
    config = changing_line()
    messages = simulated(config, 24000, announce="none")
    heard = [m for m in messages if told in m.topic or not m.topic.endswith("product")]
    for now in (15000, 16100, 17200):
        engine = fed(config, (m for m in heard if m.ts <= T0 + now))
        passive = payloads(engine.tick(T0 + now), "passive")
        for name in ("M1", "M2"):
            ends = [b - T0 for _, b in lines.spells(messages, name, "changeover") if b > T0 + now]
            own = [w for w in passive[name]["windows"] if w["kind"] == "changeover"]
            assert since(own[0]["end"]) == pytest.approx(ends[0], abs=5)


def test_a_schedule_that_is_sent_replaces_the_line_files_runs():
    config = changing_line()
    plant = Plant(config, start=T0)
    messages = list(plant.run_until(T0 + 300))
    plant.schedule([("A", 31), ("B", 5)])
    engine = fed(config, [*messages, *plant.run_until(T0 + 300)])
    wanted = lines.spells(list(plant.run_until(T0 + 6000)), "M1", "changeover")[:2]
    assert wanted[0][0] > T0 + 36 * 50
    assert long_windows(engine, 300, "M1")[:4] == pytest.approx(
        [t - T0 for span in wanted for t in span], abs=1
    )


def test_the_plan_puts_a_job_into_a_changeover_that_is_yet_to_come():
    job = {"id": "j", "machine": "M1", "duration": 600, "due": "2026-01-05T12:00:00Z"}
    products = [{"name": "A", "run": 40}, {"name": "B", "run": 40}]
    machine = {"cycle_time": 60, "changeover": 900, "restart": 120}
    engine = started(serial([machine], 1, product=products, job=[job]), [])
    engine.apply([ProductEvent(T0, "M1", "A")])
    (planned,) = payloads(engine.tick(T0 + 1), "plan")[None]["jobs"]
    assert 2400 <= since(planned["start"]) <= 2400 + 900 - 600 - 120
    assert (planned["expected_loss"], "changes over" in planned["reason"]) == (0, True)


def test_a_run_whose_beginning_was_not_seen_has_no_changeover_promised():
    engine = started(
        serial(
            [{"cycle_time": 60, "changeover": 900}], 1, product=[TWO[0], {"name": "B", "run": 5}]
        ),
        [],
    )
    engine.apply([ProductEvent(T0, "M1", "A", retained=True)])
    assert long_windows(engine, 1, "M1") == []


def test_the_rules_values_are_measured_from_wrong_ones():
    def file(scrap, restart, changeover, slow, tunnel):
        failing = {"mtbf": 5000, "mttr": 100, "restart": restart, "changeover": changeover}
        machines = [{"cycle_time": 40, "scrap": scrap}, {"cycle_time": 50, **failing}]
        machines += [{"cycle_time": tunnel, "holds": 4}, {"cycle_time": 150, "batch": 3}]
        products = [{"name": "A", "run": 90}, {"name": "B", "run": 90, "cycle_time": {"M2": slow}}]
        machines = [keys | {"cycle_cv": 0.05 * ("holds" not in keys)} for keys in machines]
        return tables(machines, [{"capacity": 9}] * 3, product=products)

    messages = BuiltPlant(file(0.15, 200, 400, 62, 53), 3).run_until(100_000)
    found = fit(parse_config(file(0.05, 120, 600, 55, 50)), messages)
    first, second, tunnel, oven = found.machine
    assert first.scrap == pytest.approx(0.15, abs=0.025)  # Three errors.
    assert (second.restart, second.changeover) == pytest.approx((200, 400), rel=0.04)
    cycles = [m.cycle_time for m in (first, second, tunnel, oven)]
    assert [*cycles, found.product[1].cycle_time["M2"]] == pytest.approx(
        [40, 50, 53, 150, 62], 0.01
    )


def test_output_is_good_parts_counted_once():
    config = line(
        {"Cut": {"cycle_time": 60, "makes": 2}, "L": 20, "R": {"cycle_time": 20, "scrap": 0.25}},
        [("Cut", "L", 4), ("Cut", "R", 4)],
    )
    engine = fed(config, simulated(config, 6050))
    assert payloads(engine.tick(T0 + 6050), "line")[None]["output"]["made"] == 150


def test_a_snapshot_keeps_the_products_the_restart_and_the_parts_inside():
    config = load_config(GROUPS.with_name("oven.toml"))
    engine = fed(config, simulated(config, 7000, ("Oven", 6800, 100)))
    twin = Engine(config, engine.snapshot())
    ours, theirs = ([p.encode() for p in e.tick(T0 + 7000).publications] for e in (engine, twin))
    assert ours == theirs and b'"changeover"' in b"".join(ours)


def test_the_thesis_plant_gives_its_printed_windows():
    config = load_config(GROUPS)
    first = suppose(config, T0, {"B1": 11, "B2": 14}, {"M1": 900}, {})["Mb"]["passive"]
    assert spans(first) == [pytest.approx((25 * 60, 26 * 60 + 12.6), abs=0.01)]
    # The thesis begins the interrupted cycle again. Here it is resumed, 33.6 s into its 44.4.
    messages = simulated(
        config, 1200, ("M1", 0, 900), ("M1", 1200, 600), levels={"B1": 11, "B2": 14}
    )
    _, second = replayed(config, messages)[1]["Mb/passive"][-1]
    assert spans(second) == [
        pytest.approx((25 * 60, 26 * 60 + 12.6), abs=0.01),
        pytest.approx((32 * 60 + 12.6, 41 * 60 + 12.6 - 33.6), abs=0.01),
    ]


def test_the_level_of_a_coupling_is_never_missed():
    engine = Engine(serial([50, 60], 0))
    engine.apply(StateEvent(T0, name, "running") for name in ("M1", "M2"))
    assert "unknown" not in payloads(engine.tick(T0), "active")["M1"]


def test_a_polled_level_that_creeps_by_single_parts_teaches_no_cycle():
    machines = [{"cycle_time": cycle, "cycle_cv": 0.05} for cycle in (0.45, 0.47, 0.5)]
    file = tables(machines, [{"capacity": 400}] * 2)
    engine = fed(parse_config(file), BuiltPlant(file, 3, poll=2.0).run_until(900))
    engine.tick(T0 + 900)
    learned = [values["cycle_time"] for values in engine.estimates()["machines"].values()]
    assert learned == pytest.approx([0.45, 0.47, 0.5], rel=0.05)


def test_a_part_that_was_just_passed_to_a_coupled_machine_opens_no_window_there():
    machines = [{"cycle_time": 60, "changeover": 900}, {"cycle_time": 40}]
    products = [{"name": "A"}, {"name": "B"}]
    config = parse_config(tables(machines, [{"capacity": 0}], product=products))
    engine = started(config, [0], M2="starved")
    step = engine.apply([StateEvent(T0 + 60, "M1", "changeover", 900)])
    (sure_start, _), *_ = spans(payloads(step, "passive")["M2"], "sure_start", "sure_end")
    assert sure_start == pytest.approx(60 + 40, abs=0.1)


def test_a_blocked_machine_s_finished_part_is_no_scrap():
    machines = [{"cycle_time": 50, "scrap": 0.4}, {"cycle_time": 60}]
    engine = started(parse_config(tables(machines, [{"capacity": 3}])), [3])
    engine.apply([StateEvent(T0 + 10, "M2", "failed", 1200)])
    engine.apply([StateEvent(T0 + 50, "M1", "blocked")])
    passive = payloads(engine.tick(T0 + 60), "passive")
    (sure_start, sure_end), *_ = spans(passive["M1"], "sure_start", "sure_end")
    assert sure_start <= 60 and sure_end > 600


def test_the_part_of_a_window_that_is_idle_with_one_part_more_or_less_is_sure():
    # M2 starves while M1 changes over. Its own changeover comes then, or one part later.
    machines = [{"cycle_time": 50, "changeover": 600}, {"cycle_time": 50, "changeover": 700}]
    model = parse_config(tables(machines, [{"capacity": 3}], product=TWO)).model
    runs = {0: [Run(1, 12)], 1: [Run(0, 0), Run(1, 12)]}
    state = LineState(
        [0], down={0: Downtime(650, np.linspace(500, 800, 64), "changeover")}, runs=runs
    )
    start, end = idle_windows(Sampler(model), state)[1][0].sure
    assert start == 0 and 550 < end < 700
