"""Both kernels against the simulator, on random lines that mix the rules."""

import random
from collections import deque
from itertools import pairwise

import numpy as np
import pytest

from mowd.errors import InputError
from mowd.simulator import Plant
from mowd_models.forecast import Downtime, LineState, Outage, Outlook, Run, Sampler
from mowd_models.forecast.network import Network
from tests.simulator.lines import line, serial

HOURS = 3 * 3600


def mixed_line(rng, **noise):
    """Stages in a row, each with a rule or two. Cycles are odd, so that few events coincide."""
    machines, stages = {}, []
    for n in range(rng.randint(3, 5)):
        batch = rng.choice([1, 1, 1, 2, 3])
        keys = {"batch": batch, "restart": rng.choice([0, 0, 47.3]), **noise}
        keys |= rng.choice([{}, {}, {"holds": rng.randint(2, 5)}, {"makes": rng.randint(1, 3)}])
        names = [f"M{n}{s}" for s in "ab"[: 1 + ("holds" not in keys and rng.random() < 0.3)]]
        for name in names:
            cycle = round(rng.uniform(15, 25) * batch * len(names), 3)
            machines[name] = {"cycle_time": cycle, **keys}
        stages.append(names)
    buffers = []
    for before, after in pairwise(stages):
        marks = {"resume_above": rng.randint(0, 5), "resume_below": rng.randint(7, 9)}
        keys = rng.choice([{}, {"transit": 11.1}, marks])
        coupled = not keys and len(before) == 1 and rng.random() < 0.6
        buffers.append((before, after, 0 if coupled else rng.randint(9, 12), keys))
    try:
        return line(machines, buffers)
    except InputError:  # A batch does not fit.
        return mixed_line(rng, **noise)


def forecast_starts(config, state, by_events, outages=(), rows=40):
    sampler = Sampler(config.model, 16, network=Network(config.model, by_events=by_events))
    start = sampler.start(state, 16, outages)
    count = len(config.machine)
    _, trace = sampler.run(start, sampler.nominal_parameters, 900, np.full(count, rows))
    return trace.start[: count * rows, 0].reshape(count, rows)


def simulated_starts(plant, until):
    """When each machine takes a part, noted as it draws the operation's length."""
    starts = {}
    for name, station in plant._stations.items():
        starts[name] = []

        def operation(cycle, own=starts[name], draw=station.draws.operation):
            own.append(plant.now)
            return draw(cycle)

        station.draws.operation = operation
    deque(plant.run_until(until), maxlen=0)
    return list(starts.values())


@pytest.mark.parametrize("seed", range(60))
def test_every_start_is_the_simulators(seed):
    rng = random.Random(seed)
    config = mixed_line(rng)
    levels = [rng.randint(0, b.capacity) // 6 * 6 for b in config.buffer]
    single = [
        m
        for m, spec in enumerate(config.machine)
        if spec.name[:2] + "b" not in config.machine_index
    ]
    stopped = rng.choice(single or [None])
    plant = Plant(config, 0, dict(zip(config.buffer_index, levels, strict=True)), start=0)
    state = LineState(levels, down={} if stopped is None else {stopped: Downtime(333.3)})
    if stopped is not None:
        plant.fail(config.machine[stopped].name, 333.3)
    wanted = simulated_starts(plant, HOURS)
    for by_events in (False, True):
        for found, own in zip(forecast_starts(config, state, by_events), wanted, strict=True):
            count = min(len(own), int(np.isfinite(found).sum()))
            assert count >= 20
            assert found[:count] == pytest.approx(own[:count], abs=0.05)


@pytest.mark.parametrize("by_events", [False, True])
def test_each_machine_changes_over_when_the_next_product_reaches_it(by_events):
    products = [{"name": "A", "run": 7}, {"name": "B", "run": 5, "cycle_time": {"M2": 31.7}}]
    machines = [{"cycle_time": c, "changeover": t} for c, t in ((19.1, 90), (20.3, 140), (17.9, 0))]
    config = serial(machines, 4, product=products)
    wanted = simulated_starts(Plant(config, 0, {"B1": 2, "B2": 1}, start=0), HOURS)
    state = LineState([2, 1], runs={m: [Run(0, n)] for m, n in enumerate((7, 9, 10))})
    for found, own in zip(forecast_starts(config, state, by_events), wanted, strict=True):
        assert found == pytest.approx(own[:40], abs=0.05)


def made_by(config, levels, seed, until, stop=None):
    plant = Plant(
        config, seed, dict(zip(config.buffer_index, levels, strict=True)), start=0, poll=1e6
    )
    if stop:
        plant.maintain(*stop)
    deque(plant.run_until(until), maxlen=0)
    return plant.made


def test_scrap_takes_its_share_from_the_rate_and_from_what_follows():
    config = serial([{"cycle_time": 30, "scrap": 0.25}, 20, {"cycle_time": 9, "scrap": 0.5}], 20)
    outlook = Outlook(Sampler(config.model), LineState([0, 0]), 8 * 3600)
    assert outlook.rate == pytest.approx(0.75 * 0.5 / 30, rel=0.02)
    assert made_by(config, [0, 0], 1, 240_000) == pytest.approx(3000, abs=130)  # Three errors.


def test_parts_that_go_to_a_scrap_bin_are_no_output():
    machines = {"Gauge": {"cycle_time": 10, "puts": "share"}, "Pack": 40}
    machines["Bin"] = {"cycle_time": 5, "scrap": 1}
    config = line(machines, [("Gauge", "Pack", 10, {"share": 2}), ("Gauge", "Bin", 5)])
    durations, _ = Outlook(Sampler(config.model), LineState([10, 0]), 8 * 3600).windows(12)
    assert durations[1] == pytest.approx(12 * 40, abs=1)
    assert made_by(config, [10, 0], 0, 4001) == 100


def test_the_pieces_of_a_disassembly_count_once():
    config = line({"Cut": 50, "L": 20, "R": 20}, [("Cut", "L", 3), ("Cut", "R", 3)])
    assert made_by(config, [0, 0], 0, 1021) == 20
    assert Outlook(Sampler(config.model), LineState([0, 0]), 3600).rate == pytest.approx(1 / 50)


def test_a_restart_is_part_of_the_price():
    config = serial([{"cycle_time": 50, "restart": 100}, 60], 10)
    outlook = Outlook(Sampler(config.model), LineState([4]), 3600, watch={0: 60})
    assert outlook.windows(0.5)[0][0] == pytest.approx(4 * 60 - 50 - 100, abs=0.01)
    lost = made_by(config, [4], 0, 3601) - made_by(config, [4], 0, 3601, ("M1", 390))
    assert (
        [outlook.cost([Outage(0, 0, 390)]), *outlook.losses(0, [0], [390])]
        == [lost, lost]
        == [5, 5]
    )


def test_a_job_within_a_coming_changeover_is_free():
    products = [{"name": "A", "run": 30}, {"name": "B", "run": 30}]
    model = serial([{"cycle_time": 60, "changeover": 900}], 1, product=products).model
    outlook = Outlook(Sampler(model), LineState([], runs={0: [Run(0, 20)]}), 28800, watch={0: 3600})
    before, within = outlook.losses(0, [300, 21 * 60 + 1], [600, 600])
    assert (before, within) == (pytest.approx(600 * outlook.rate, rel=0.01), 0)


def test_a_parallel_station_is_priced_as_a_second_run_of_the_line_prices_it():
    noise = {"cycle_cv": 0.2, "mtbf": 3000, "mttr": 150}
    machines = {"A": 28, "P": 57, "Q": 61, "Z": 27}
    config = line(
        {name: {"cycle_time": cycle, **noise} for name, cycle in machines.items()},
        [("A", ["P", "Q"], 6), (["P", "Q"], "Z", 6)],
    )
    state = LineState([3, 3], {1: 10.0, 2: 40.0}, down={1: Downtime(400.0)})
    outlook = Outlook(Sampler(config.model, 512), state, 7200, watch={1: 1200, 2: 1200})
    stops = [(0, 300), (0, 900), (200, 600), (1000, 600)]
    for m in (1, 2):
        paired = [outlook.cost([Outage(m, *stop)]) for stop in stops]
        found = outlook.losses(m, *zip(*stops, strict=True))
        assert found == pytest.approx(paired, rel=0.08, abs=0.3) and max(paired) > 5


def test_a_fast_line_in_lots_agrees_with_the_same_line_part_by_part(monkeypatch):
    noise = {"cycle_cv": 0.05, "mtbf": 900, "mttr": 90}
    model = serial([{"cycle_time": c, **noise} for c in (0.42, 0.5, 0.45, 0.44)], 240).model
    state = LineState([200, 37, 11])
    lots, single = Sampler(model, 4096), Sampler(model, 4096, network=Network(model))
    single.in_large_lots = single
    assert lots.in_large_lots.net.lot.min() > 10
    found = Outlook(lots, state, 1800)
    monkeypatch.setattr("mowd_models.forecast.outlook._ENOUGH_LOTS", 4000)
    wanted = Outlook(single, state, 1800)
    assert found.rate == pytest.approx(wanted.rate, rel=0.03)
    assert found.prices([60, 300]) == pytest.approx(wanted.prices([60, 300]), abs=10)
