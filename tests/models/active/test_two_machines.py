import math
from fractions import Fraction

import numpy as np
import pytest

from mowd_models import ModelError
from mowd_models.active import TwoMachineLine
from tests.models.active.reference import transition


def random_pair(seed):
    rng = np.random.default_rng(seed)
    first, second = rng.uniform(0.5, 0.99, 2)
    return TwoMachineLine(first, second if seed % 3 else first, int(rng.integers(1, 40)))


def test_the_printed_example():
    pair = TwoMachineLine(0.95, 0.95, 20)
    assert pair.bounds(15) == (9, 18)
    assert pair.windows(15) == pytest.approx((6.316, 3.158), abs=5e-4)


@pytest.mark.parametrize(
    "pair", [*map(random_pair, range(20)), TwoMachineLine(1, 0.9, 5), TwoMachineLine(0.9, 1, 5)]
)
def test_the_settling_loss_is_that_of_the_fundamental_matrix(pair):
    matrix = transition(pair.first, pair.second, pair.capacity)
    steady = pair.distribution
    assert steady @ matrix == pytest.approx(steady, abs=1e-14)
    fundamental = np.linalg.inv(np.eye(len(matrix)) - matrix + steady)
    expected = pair.second * (fundamental[:, 0] - steady[0])
    assert pair.settling_loss == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize(("p", "c"), [(0.95, 20), (0.8, 50), (0.5, 1), (0.9, 1000)])
def test_equations_3_4_and_3_9_for_equal_machines(p, c):
    pair, n = TwoMachineLine(p, p, c), np.arange(c + 1)
    top = 3 * (c + 1 - p) * n**2 - 3 * (2 * c**2 + 3 * c - 2 * p * c - p + 1) * n
    expected = (top + c * (c + 1) * (2 * c + 1)) / (6 * (c + 1 - p) ** 2)
    assert pair.settling_loss == pytest.approx(expected, abs=1e-9)
    assert pair.steady_rate == pytest.approx(c * p / (c + 1 - p))


@pytest.mark.parametrize(("first", "second"), [(0.95, 0.9), (0.8, 0.96), (0.9, 0.9 + 1e-12)])
@pytest.mark.parametrize("c", [1, 20, 200])
def test_equation_3_4_for_unequal_machines_in_exact_arithmetic(first, second, c):
    p1, p2 = Fraction(first), Fraction(second)
    power = (p1 * (1 - p2) / (p2 * (1 - p1))) ** c
    expected = p1 * (1 - power) / (1 - p1 / p2 * power)
    assert TwoMachineLine(first, second, c).steady_rate == pytest.approx(float(expected), abs=1e-13)


@pytest.mark.parametrize("seed", range(60))
def test_theorem_3_1(seed):
    pair = random_pair(seed)
    loss = pair.settling_loss
    assert (np.diff(loss) <= 0).all()
    assert (np.diff(loss, 2) >= -1e-12).all()
    assert (np.abs(loss) < pair.capacity).all()


@pytest.mark.parametrize("seed", range(60))
def test_theorem_3_2(seed):
    pair = random_pair(seed)
    levels = range(pair.capacity + 1)
    windows = np.array([pair.windows(level) for level in levels])
    assert (np.diff(windows, axis=0) >= 0).all()
    assert len({windows[n, 1] for n in levels if pair.loss(n, pair.capacity) <= 0}) <= 1


@pytest.mark.parametrize("seed", range(60))
def test_propositions_3_1_and_3_2(seed):
    pair = random_pair(seed)
    lowest = pair.bounds(pair.capacity)[0]
    assert lowest >= 0 or pair.first < pair.second
    assert lowest <= math.ceil(pair.steady_level) or pair.first != pair.second


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.parametrize("limit", [-2, 0, 0.5, 7])
def test_the_bounds_are_the_extremes_that_meet_the_limit(seed, limit):
    pair = random_pair(seed)
    level = seed * 7 % (pair.capacity + 1)
    met = [level, *(n for n in range(-100, 200) if pair.loss(level, n) <= limit + 1e-9)]
    assert pair.bounds(level, limit) == (min(met), max(met))


def test_slack_lets_a_better_first_machine_stop_for_longer():
    good, better = TwoMachineLine(0.95, 0.94, 20), TwoMachineLine(0.96, 0.94, 20)
    assert good.bounds(18)[0] < better.bounds(18)[0]
    assert better.bounds(18, 0.5)[0] < good.bounds(18, 0.5)[0] < good.bounds(18)[0]


def test_the_tightened_limit_leaves_the_window_to_the_better_machine():
    pairs = [TwoMachineLine(first, 0.96, 20) for first in (0.9, 0.8)]
    assert all(pair.windows(10)[0] > 0 for pair in pairs)
    windows = [pair.windows(10, pair.tightened_limit(10)) for pair in pairs]
    assert [first for first, _ in windows] == [0, 0]
    assert 0 < windows[0][1] < windows[1][1]


@pytest.mark.parametrize("capacity", [1, 2, 1000])
@pytest.mark.parametrize("pair", [(0.9, 0.9), (1, 0.9), (0.9, 1), (0.99, 0.01), (0.01, 0.99)])
def test_the_loss_is_continuous_at_the_edges(pair, capacity):
    exact = TwoMachineLine(*pair, capacity)
    near = TwoMachineLine(pair[0] - 1e-13, pair[1] - 2e-13, capacity)
    assert near.settling_loss == pytest.approx(exact.settling_loss, abs=1e-5)


def test_perfect_machines_have_the_limit_of_a_perfect_first_machine():
    assert TwoMachineLine(1, 1, 10).windows(6) == (5, 0)


def test_bad_figures_are_refused():
    with pytest.raises(ModelError, match="above 0"):
        TwoMachineLine(0, 0.9, 5)
    with pytest.raises(ModelError, match="cannot hold 6"):
        TwoMachineLine(0.9, 0.9, 5).windows(6)
