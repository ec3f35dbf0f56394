"""Lines at the edges of the model: very long, very slow, nearly jammed, or not Bernoulli at all."""

import numpy as np
import pytest

from mowd_models.active import BernoulliModel, TwoMachineLine, futures
from tests.models.active.reference import (
    CYCLE,
    DIAMOND,
    PALLET_LOOP,
    ask,
    converted_losses,
    cycles,
    exact_output,
    lasting_losses,
    layout,
    serial,
    simulated_output,
    stopped,
)

STEADY = {"requirement": "steady_state"}


def test_a_slow_line_is_run_until_it_settles():
    line, levels = serial([0.9] * 12, 20), [15] * 11
    windows = cycles(ask(line, levels, **STEADY))
    stops = [(m, windows[m] + more) for more in (0, 1) for m in (0, 5, 11)]
    losses = lasting_losses(line, levels, stops, 60_000)
    assert losses[:3].max() <= 0.5 < losses[3:].min()


@pytest.mark.parametrize("more_links", [[], [(10, 14)]], ids=["serial", "branch"])
def test_a_long_line_keeps_its_steady_rate_with_nearly_the_longest_stops(more_links):
    links = [(i, i + 1) for i in range(39)] + more_links
    line = layout(
        np.random.default_rng(2).uniform(0.85, 0.97, 40).tolist(), links, [5] * len(links)
    )
    levels = [4] * len(links)
    windows = cycles(ask(line, levels, allowed_loss=10, **STEADY))
    stops = [(m, windows[m]) for m in range(0, 40, 5)]
    # A group has three machines, so two buffers lie within it.
    longer = [(m, round(1.02 * n + 2 * 5 / 0.8)) for m, n in stops]
    losses = lasting_losses(line, levels, stops + longer, 60_000)
    assert losses[:8].max() <= 10 < losses[8:].min()


@pytest.mark.parametrize("seed", range(6))
def test_futures_that_are_cut_short_give_shorter_windows(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    links = [(i, i + 1) for i in range(7)] + [[], [(1, 4)], [(5, 2)]][seed % 3]
    line = layout(rng.uniform(0.89, 0.91, 8).tolist(), links, [10] * len(links))
    levels = rng.integers(7, 10, len(links)).tolist()
    whole = np.array(cycles(ask(line, levels, allowed_loss=3, **STEADY)))
    monkeypatch.setattr(futures, "_WORK", 0)
    cut = np.array(cycles(ask(line, levels, allowed_loss=3, **STEADY)))
    assert (cut <= whole).all()
    assert 0 < cut.sum() < whole.sum()


@pytest.mark.parametrize("way", [1, -1], ids=["branches", "loops"])
def test_120_machines_with_30_more_buffers_hold_in_a_simulation(way):
    links = [(i, i + 1) for i in range(119)] + [(i, i + 3)[::way] for i in range(0, 117, 4)]
    line = layout(np.random.default_rng(1).uniform(0.9, 0.97, 120).tolist(), links, [8] * 149)
    levels = [5] * 149
    windows = cycles(ask(line, levels, horizon=100 * CYCLE))
    base = simulated_output(line, levels, 100, stopped(line), 60, seed=2).mean()
    for machine in (90, 105, 115):
        down = stopped(line, machine, windows[machine])
        assert windows[machine] > 0
        assert base - simulated_output(line, levels, 100, down, 60, seed=2).mean() < 1


@pytest.mark.parametrize("capacity", [1, 2, 1000])
@pytest.mark.parametrize("requirement", ["no_loss", "steady_state"])
@pytest.mark.parametrize("reliabilities", [(0.9, 0.9, 0.9), (1, 0.9, 1), (1, 1, 0.9), (0.9, 1, 1)])
def test_windows_are_continuous_at_the_edges(reliabilities, requirement, capacity, monkeypatch):
    monkeypatch.setattr(futures, "_WORK", 2e6)
    near = [p - 1e-12 * i for i, p in enumerate(reliabilities, 1)]
    levels = [capacity - capacity // 4] * 2
    exact, moved = (
        ask(serial(p, capacity), levels, requirement=requirement, allowed_loss=1.3)
        for p in (reliabilities, near)
    )
    assert cycles(exact) == cycles(moved)
    assert all(0 <= window.expected_loss < 2 * capacity + 1.3 for window in exact)


@pytest.mark.parametrize("requirement", ["no_loss", "steady_state", "tightened", "target"])
@pytest.mark.parametrize(
    ("links", "levels"),
    [(PALLET_LOOP, [3, 3, 3, 2]), (PALLET_LOOP, [0, 0, 0, 2]), (DIAMOND, [3, 0, 3, 0])],
)
def test_a_loop_that_halts_the_recursion_has_no_windows(links, levels, requirement):
    line = layout([0.92, 0.9, 0.93, 0.88], links, [3] * 4)
    assert cycles(ask(line, levels, requirement=requirement, target=1)) == [0] * 4


@pytest.mark.parametrize(
    ("links", "levels"),
    [(PALLET_LOOP, [3, 3, 2, 2]), (PALLET_LOOP, [0, 1, 0, 2]), (DIAMOND, [3, 0, 3, 1])],
)
def test_one_part_or_place_in_a_loop_is_enough(links, levels):
    line = layout([0.92, 0.9, 0.93, 0.88], links, [3] * 4)
    windows = cycles(ask(line, levels, horizon=60 * CYCLE))
    base = exact_output(line, levels, 60, stopped(line))
    assert any(windows)
    for machine, stop in enumerate(windows):
        assert base - exact_output(line, levels, 60, stopped(line, machine, stop)) < 0.6


def test_the_tightened_requirement_is_the_closed_forms_limit():
    pair = TwoMachineLine(0.8, 0.96, 20)
    found = ask(serial([0.8, 0.96], 20), [10], requirement="tightened", allowed_loss=0.1)
    assert cycles(found) == pytest.approx(pair.windows(10, pair.steady_level - 10 + 0.1))


def test_the_tightened_requirement_owes_the_parts_above_the_steady_levels():
    line, levels = serial([0.8, 0.95, 0.96], 10), [6, 6]
    owed = sum(levels) - sum(BernoulliModel(line).steady_levels)
    found = ask(line, levels, requirement="tightened", allowed_loss=0.5)
    assert found == ask(line, levels, allowed_loss=0.5 - owed, **STEADY)
    assert cycles(found)[0] == 0 < cycles(found)[2] < cycles(ask(line, levels, **STEADY))[2]


def test_converted_lines_keep_their_allowed_loss_in_a_timed_simulation():
    losses = [loss for seed in range(100, 104) for loss in converted_losses(seed, 200)]
    assert len(losses) >= 10
    assert 0.05 < np.mean(losses) < 0.5
    assert max(losses) < 1
