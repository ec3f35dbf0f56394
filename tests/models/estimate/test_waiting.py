"""The expected cost of waiting, against a simulation of the stopping problem itself."""

import numpy as np
import pytest

from mowd_models.estimate.waiting import cost_of_waiting

EDGES = np.append(np.linspace(0, 1, 41), 2)
"""The last bin is for the periods with no offer."""


def lowest_prices(rate, hours=100_000):
    """The histogram for offers that come `rate` times a period, at prices uniform on 0 to 1."""
    return hours * np.diff([*(1 - np.exp(-rate * EDGES[:-1])), 1])


@pytest.mark.parametrize(("rate", "periods"), [(0.5, 4), (2, 1), (2, 16)])
def test_it_matches_the_closed_form_for_uniform_offers(rate, periods):
    found = cost_of_waiting(EDGES, lowest_prices(rate), 1.0, periods)
    assert found == pytest.approx(2 / (2 + rate * periods), rel=0.01)


def test_following_it_costs_what_it_says_and_less_than_any_fixed_limit():
    rng, counts, periods = np.random.default_rng(1), lowest_prices(1.5), 8
    times = np.cumsum(rng.exponential(1 / 1.5, (20_000, 40)), axis=1)
    prices = np.where(times < periods, rng.random(times.shape), np.inf)
    left = np.linspace(0, periods, 81)
    limits = [cost_of_waiting(EDGES, counts, 1.0, t) for t in left]

    def paid(limit):
        taken = prices <= limit
        return np.where(
            taken.any(axis=1), prices[range(len(prices)), taken.argmax(axis=1)], 1
        ).mean()

    followed = paid(np.interp(periods - times, left, limits))
    assert followed == pytest.approx(limits[-1], rel=0.03)
    assert followed < min(paid(limit) for limit in np.linspace(0.05, 0.9, 18))


def test_with_no_time_left_or_no_cheap_hour_ever_it_is_the_usual_price():
    assert cost_of_waiting(EDGES, lowest_prices(2), 0.7, 0) == 0.7
    never_cheaper = np.append(np.zeros(40), 100_000)
    assert cost_of_waiting(EDGES, never_cheaper, 0.9, 16) == pytest.approx(0.9, rel=0.01)
