import numpy as np
import pytest

from mowd_models.active import BernoulliModel, TwoMachineLine
from mowd_models.active._lanes import LANES, rows
from mowd_models.active.recursion import BernoulliNetwork
from mowd_models.active.search import longest_stops
from tests.models.active.reference import (
    ASSEMBLY,
    CYCLE,
    DIAMOND,
    DISASSEMBLY,
    PALLET_LOOP,
    exact_output,
    layout,
    recursion,
    serial,
    simulated_output,
    stopped,
)

ROW = [(0, 1), (1, 2), (2, 3)]
LAYOUTS = {
    "serial": (ROW, [4, 4, 4]),
    "assembly": (ASSEMBLY, [4, 4, 4]),
    "disassembly": (DISASSEMBLY, [4, 3, 3]),
    "diamond": (DIAMOND, [4, 4, 4, 4]),
    "pallet loop": (PALLET_LOOP, [3, 3, 2, 4]),
}
each_layout = pytest.mark.parametrize(("links", "levels"), LAYOUTS.values(), ids=LAYOUTS)


def small(links):
    return layout([0.92, 0.9, 0.93, 0.88], links, [5] * len(links))


@each_layout
def test_the_kernel_is_the_plain_recursion_in_every_lane(links, levels):
    line = small(links)
    network = BernoulliNetwork(line, [5] * len(links))
    states, down = rows(network.state(levels)), rows(np.zeros(4))
    down[:] = np.random.default_rng(0).integers(0, 9, down.shape)
    reliabilities = np.array([m.reliability for m in line.machines])
    output = network.advance(states, reliabilities, down, 0, 30)[0]
    for lane in range(LANES):
        made, distributions = recursion(line, levels, 30, down[:, lane])
        assert output[lane] == pytest.approx(made.sum(), abs=1e-10)
        means = [distribution @ np.arange(6) for distribution in distributions]
        assert network.levels(states[:, lane]) == pytest.approx(means, abs=1e-10)


@each_layout
def test_windows_hold_in_the_exact_chain(links, levels):
    """The decomposition treats buffers as independent: within 1% of output, and 0.2 of a part."""
    line = small(links)
    base = exact_output(line, levels, 150, stopped(line))
    assert recursion(line, levels, 150, stopped(line))[0].sum() == pytest.approx(base, rel=0.01)
    windows = BernoulliModel(line).windows(
        levels, requirement="no_loss", allowed_loss=0.5, horizon=150 * CYCLE
    )
    assert any(window.duration for window in windows)
    for machine, window in enumerate(windows):
        cycles = window.duration / CYCLE
        loss, longer = (
            base - exact_output(line, levels, 150, stopped(line, machine, cycles + more))
            for more in (0, 2)
        )
        assert window.expected_loss == pytest.approx(loss, abs=0.2)
        assert longer > 0.5


def test_windows_hold_in_a_simulation_of_branches_and_a_loop():
    links = [(0, 1), (1, 2), (1, 3), (2, 4), (3, 4), (4, 5), (6, 5), (5, 7), (4, 0)]
    line = layout([0.95, 0.94, 0.93, 0.95, 0.96, 0.94, 0.93, 0.9], links, [8] * 9)
    levels = [5, 5, 5, 5, 5, 6, 6, 6, 3]
    windows = BernoulliModel(line).windows(
        levels, requirement="no_loss", allowed_loss=1, horizon=300 * CYCLE
    )
    base = simulated_output(line, levels, 300, stopped(line), 1500, seed=5).mean()
    for machine, window in enumerate(windows):
        down = stopped(line, machine, window.duration / CYCLE)
        loss = base - simulated_output(line, levels, 300, down, 1500, seed=5).mean()
        assert window.expected_loss == pytest.approx(loss, abs=0.4)


@each_layout
def test_the_steady_state_is_where_the_recursion_settles(links, levels):
    line = layout([0.92, 0.9, 0.93, 0.88], links, [4] * len(links))
    made, distributions = recursion(line, [2] * len(links), 1500, stopped(line))
    model = BernoulliModel(line)
    assert model.steady_rate * CYCLE == pytest.approx(made[-1], abs=1e-8)
    assert model.steady_levels == pytest.approx(
        [distribution @ np.arange(5) for distribution in distributions], abs=1e-5
    )


@each_layout
def test_the_loss_against_the_steady_rate_is_equation_3_19(links, levels):
    line = small(links)
    windows = BernoulliModel(line).windows(
        levels, requirement="steady_state", allowed_loss=2, horizon=0
    )

    def loss(cycles):
        made = recursion(line, levels, 1500, stopped(line, 1, cycles))[0]
        return len(made) * made[-1] - made.sum()

    cycles = windows[1].duration / CYCLE
    assert loss(cycles) <= 2 < loss(cycles + 1)
    assert windows[1].expected_loss == pytest.approx(loss(cycles) - loss(0), abs=1e-3)


@pytest.mark.parametrize("capacity", [1, 7, 1000])
@pytest.mark.parametrize("pair", [(0.9, 0.9), (0.9, 0.9 + 1e-9), (1, 0.9), (0.9, 1), (0.6, 0.99)])
def test_the_steady_state_of_two_machines_is_the_closed_form(pair, capacity):
    model, exact = BernoulliModel(serial(pair, capacity)), TwoMachineLine(*pair, capacity)
    assert model.steady_rate * CYCLE == pytest.approx(exact.steady_rate, abs=1e-7)
    assert model.steady_levels[0] == pytest.approx(exact.steady_level, rel=1e-4)


def test_a_long_line_has_the_rate_of_its_mirror_image():
    reliabilities = np.random.default_rng(3).uniform(0.88, 0.92, 120).tolist()
    forward, backward = (BernoulliModel(serial(reliabilities[::way], 20)) for way in (1, -1))
    assert forward.steady_rate == pytest.approx(backward.steady_rate, rel=1e-8)
    assert 0.87 < forward.steady_rate * CYCLE < min(reliabilities)


@pytest.mark.parametrize("seed", range(20))
def test_the_search_finds_what_trying_every_stop_finds(seed):
    rng = np.random.default_rng(seed)
    steps = rng.random((rng.integers(1, 60), 201)) ** rng.integers(1, 40) * rng.choice([0.01, 1])
    curves = np.cumsum(steps * (np.arange(201) > rng.integers(0, 200, (len(steps), 1))), axis=1)
    found = longest_stops(lambda trials: [curves[t] for t in trials], [0] * len(curves), 200, 0.5)
    assert [cycles for cycles, _ in found] == ((curves <= 0.5).sum(axis=1) - 1).tolist()
