"""The forecast's windows against brute force and paired runs in the event simulator."""

import random
import statistics

import numpy as np
import pytest

from mowd.simulator import Plant
from mowd_models import Line, Machine, ModelError
from mowd_models.forecast import Downtime, Jammed, LineState, Outage, Outlook, Sampler, idle_windows
from mowd_models.forecast.network import Network
from mowd_models.forecast.requirements import ahead_of_steady_state, ahead_of_target
from tests.models.forecast.reference import random_line, random_state, schedule
from tests.simulator.lines import line, serial, spells

NOISY = {"cycle_cv": 0.2, "mtbf": 1500, "mttr": 150}


def made_by(config, levels, seed, until, stop=None):
    plant = Plant(config, seed, dict(zip(config.buffer_index, levels, strict=True)), start=0)
    if stop:
        plant.maintain(*stop)
    for _ in plant.run_until(until):
        pass
    return plant.made


@pytest.mark.parametrize("seed", range(25))
def test_on_a_steady_line_the_active_window_is_the_longest_free_stop(seed):
    rng = random.Random(seed)
    model = random_line(rng)
    state = random_state(rng, model)

    def length(m, k):
        cycle = model.machines[m].cycle_time
        return max(0, cycle - state.worked[m]) if k == 0 and m in state.worked else cycle

    def last_parts(machine, seconds):
        _, release = schedule(model, state, length, lambda m: seconds * (m == machine))
        return [[release(m, k) for k in range(0, 601, 5)][-1] for m in model.exits]

    durations, losses = Outlook(Sampler(model), state, 8 * 3600).windows(0.5)
    assert not losses.any()
    for m, duration in enumerate(durations):
        assert last_parts(m, duration) == pytest.approx(last_parts(m, 0), abs=0.01)
        assert last_parts(m, duration + 1) != pytest.approx(last_parts(m, 0), abs=0.01)


@pytest.mark.parametrize(
    "config",
    [
        serial([{"cycle_time": c, **NOISY} for c in (26, 30, 28, 27)], 6),
        line(
            {m: {"cycle_time": 25 * len(m), **NOISY} for m in ("A", "P1", "P2", "Z")},
            [("A", ["P1", "P2"], 6), (["P1", "P2"], "Z", 6)],
        ),
    ],
    ids=["serial", "parallel"],
)  # fmt: skip
def test_on_a_noisy_line_the_expected_loss_agrees_with_paired_simulation(config):
    levels, seeds = [4] * len(config.buffer), range(120)
    outlook = Outlook(Sampler(config.model, 1024), LineState(levels), 3600)
    plain = [made_by(config, levels, seed, 3600) for seed in seeds]
    durations, promised = outlook.windows(2.0)
    for m in (0, 1, len(durations) - 1):
        stop = config.machine[m].name, durations[m]
        lost = [n - made_by(config, levels, s, 3600, stop) for s, n in enumerate(plain)]
        error = statistics.stdev(lost) / len(lost) ** 0.5
        assert statistics.fmean(lost) < promised[m] + 3 * error
        if not config.model.routed:
            assert statistics.fmean(lost) > promised[m] - 3 * error
        assert error < 0.35


def test_a_spare_parallel_station_can_stop_for_long_and_a_needed_one_cannot():
    def window(cycle):
        machines = {"A": 30, "P1": cycle, "P2": cycle, "Z": 20}
        config = line(machines, [("A", ["P1", "P2"], 4), (["P1", "P2"], "Z", 4)])
        durations, _ = Outlook(Sampler(config.model), LineState([0, 0]), 7200).windows(0.5)
        stop = "P1", durations[1]
        assert made_by(config, [0, 0], 0, 9001, stop) == made_by(config, [0, 0], 0, 9001)
        return durations[1]

    assert window(25) > 45 * 30
    assert 100 < window(55) < 400


def test_a_line_run_by_events_that_is_short_of_time_keeps_to_the_safe_side(monkeypatch):
    machines = {"A": 30, "P1": 25, "P2": 25, "Z": 20}
    model = line(machines, [("A", ["P1", "P2"], 4), (["P1", "P2"], "Z", 4)]).model
    sampler = Sampler(model, 16, network=Network(model, by_events=True))
    stops = LineState([0, 0], down={0: Downtime(60.0), 3: Downtime(900.0)})

    def advice():
        durations, _ = Outlook(sampler, LineState([0, 0]), 7200).windows(0.5)
        return durations, Outlook(sampler, stops, 7200).repair_losses([0, 3])

    tried, all_losses = advice()
    monkeypatch.setattr("mowd_models.forecast.outlook._SPARE_OPERATIONS", 1000)
    untried, losses = advice()
    assert (untried <= tried).all()
    assert 2 * untried[1] < tried[1]
    assert (sorted(all_losses), losses) == ([0, 3], {3: all_losses[3]})


def test_the_head_of_a_long_line_is_not_free_because_its_loss_is_still_on_the_way():
    model = Line.serial([Machine(f"M{i}", 60, 0.1, 7200, 600) for i in range(100)], [10] * 99)
    durations, _ = Outlook(Sampler(model, 128), LineState([6] * 99), 8 * 3600).windows(0.5)
    assert durations.max() < 3600


@pytest.mark.parametrize("puts", ["any", "alternate"])
def test_passive_windows_on_a_split_and_a_merge_are_the_simulators(puts):
    machines = {"A": 20, "S": {"cycle_time": 19, "puts": puts}, "L": 37, "R": 37}
    machines |= {"J": {"cycle_time": 17, "takes": "any"}}
    config = line(
        machines, [("A", "S", 3), ("S", "L", 2), ("S", "R", 2), ("L", "J", 2), ("R", "J", 2)]
    )
    plant = Plant(config, 0, dict.fromkeys(config.buffer_index, 1), start=0)
    plant.fail("J", 600)
    messages = list(plant.run_until(1500))

    found = idle_windows(Sampler(config.model), LineState([1] * 5, down={4: Downtime(600)}))

    for m, name in enumerate("AS"):
        (gap,) = found[m]
        longest = max(spells(messages, name, "blocked"), key=lambda spell: spell[1] - spell[0])
        assert (gap.start, gap.end) == pytest.approx(longest, abs=0.01)
        assert (gap.kind, gap.causes) == ("blocked", (4,))


def test_a_split_by_share_sends_its_share():
    machines = {"A": {"cycle_time": 1, "puts": "share"}, "L": 40, "R": 1}
    config = line(machines, [("A", "L", 50, {"share": 1}), ("A", "R", 50, {"share": 3})])
    assert Outlook(Sampler(config.model), LineState([50, 0]), 36000).rate == pytest.approx(
        4 / 40, rel=0.03
    )


def test_each_of_two_stops_is_named_as_the_cause_of_its_own_windows():
    model = serial([10] * 5, 3).model
    state = LineState([1, 1, 1, 3], down={0: Downtime(200), 4: Downtime(35)})
    found = idle_windows(Sampler(model), state)
    assert [(gap.kind, gap.causes) for gap in found[1]] == [("starved", (0,))]
    assert [gap.causes for gap in found[3]] == [(4,), (0,)]


def test_a_faster_machines_wait_in_every_cycle_is_no_window():
    model = serial([5, 10, 5], 6).model
    assert idle_windows(Sampler(model), LineState([6, 0], down={0: Downtime(20)})) == {}


def test_a_repair_this_instant_saves_the_parts_that_the_simulator_loses():
    config = serial([8, 10, 9], 3)
    outlook = Outlook(Sampler(config.model), LineState([3, 0], down={0: Downtime(222)}), 3600)
    lost = made_by(config, [3, 0], 0, 3605) - made_by(config, [3, 0], 0, 3605, ("M1", 222))
    assert outlook.repair_losses([0]) == {0: lost} and lost == 20


def test_two_free_windows_need_not_be_free_together():
    outlook = Outlook(Sampler(serial([8, 8, 10], 3).model), LineState([3, 3]), 3600)
    first, second, _ = outlook.windows(0.5)[0]
    stops = [Outage(0, 0, first), Outage(1, 40, second)]
    assert [outlook.cost([stop]) for stop in stops] == [0, 0]
    assert outlook.cost([Outage(0, 0, first), Outage(1, first + 1, second)]) > 0


def test_the_lead_over_a_target_is_the_simulators_expected_output_less_the_target():
    config = serial([{"cycle_time": c, **NOISY} for c in (26, 30, 28)], 5)
    made = statistics.fmean(made_by(config, [2, 2], seed, 7200) for seed in range(200))
    outlook = Outlook(Sampler(config.model, 1024), LineState([2, 2]), 7200)
    assert ahead_of_target(outlook, 180, 7200)[1] == pytest.approx(made - 180, abs=3)


@pytest.mark.parametrize("parallel", [False, True])
def test_full_buffers_lead_the_steady_state_and_empty_ones_lag_it(parallel):
    middle = ["P1", "P2"] if parallel else ["P1"]
    machines = {"A": 30, **dict.fromkeys(middle, 30 * len(middle)), "Z": 30}
    machines = {name: {"cycle_time": cycle, **NOISY} for name, cycle in machines.items()}
    sampler = Sampler(line(machines, [("A", middle, 10), (middle, "Z", 10)]).model)
    empty, full = (
        ahead_of_steady_state(Outlook(sampler, LineState([n, n]), 14400)) for n in (0, 10)
    )
    assert empty < -2 and full > 1 and full - empty < 20


def test_a_loop_with_no_pallet_is_jammed():
    model = line({"A": 5, "B": 5}, [("A", "B", 2), ("B", "A", 2)]).model
    with pytest.raises(Jammed, match="no pallet"):
        Outlook(Sampler(model), LineState([0, 0]), 600)
    assert idle_windows(Sampler(model), LineState([0, 0], down={0: Downtime(50)})) == {}


def test_levels_that_do_not_fit_are_refused():
    with pytest.raises(ModelError, match="cannot hold 4"):
        Outlook(Sampler(serial([5, 5], 3).model), LineState([4]), 600)


def test_uncertain_levels_make_the_sure_part_that_of_the_fullest_draw():
    sampler = Sampler(serial([50, 60], 10).model)
    state = LineState([4], down={0: Downtime(600)}, level_draws=[[2], [4], [6]])
    (gap,) = idle_windows(sampler, state)[1]
    assert (gap.start, gap.end, gap.sure) == (240, 650, (360, 650))


def test_with_uncertain_levels_a_stop_costs_the_mean_over_the_draws():
    outlook = Outlook(
        Sampler(serial([50, 60], 10).model), LineState([4], level_draws=[[2], [6]]), 3600
    )
    # The oven is late by 400 + 50 − 60 × level seconds, and makes a part in 60.
    assert outlook.losses(0, [0], [400]) == pytest.approx([(330 + 90) / 2 / 60], abs=0.01)
    assert outlook.cost([Outage(0, 0, 400)]) == pytest.approx(3.5, abs=0.01)


@pytest.mark.parametrize("seed", range(8))
def test_a_stop_that_overlaps_a_repair_costs_only_what_it_adds(seed):
    rng = random.Random(seed)
    model = random_line(rng, noisy=seed > 1)
    repair = Downtime(300.0, np.linspace(50, 550, 32) if seed % 2 else None)
    state = random_state(rng, model, down={1: repair})
    outlook = Outlook(Sampler(model, 32), state, 1800, watch={1: 600})
    stops = [(0, 100), (0, 400), (100, 100), (100, 400), (280, 100), (400, 100)]
    paired = [outlook.cost([Outage(1, *stop)]) for stop in stops]
    assert outlook.losses(1, *zip(*stops, strict=True)) == pytest.approx(paired, abs=0.01)
    assert max(paired) > 1
