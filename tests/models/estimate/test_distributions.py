"""Distributions of repair times and announcements, against closed forms and held-out stops."""

import csv
from datetime import time

import numpy as np
import pytest

from mowd.engine.state.live import MEMORY
from mowd_models.estimate import announcement_law, repair_law

CHANCES = np.array([0.1, 0.25, 0.5, 0.75, 0.9])


@pytest.mark.parametrize("elapsed", [0, 300, 5000, 10**6])
def test_with_no_repair_seen_the_distribution_is_exponential_and_has_no_memory(elapsed):
    distribution = repair_law(600, 1.0, ())
    assert distribution.mean_remaining(elapsed) == pytest.approx(600, rel=1e-6)
    assert distribution.remaining(elapsed, CHANCES) == pytest.approx(
        -600 * np.log1p(-CHANCES), rel=1e-5
    )


@pytest.mark.parametrize("cv", [0.1, 0.5, 2.0])
def test_the_prior_has_the_stated_mean_and_scatter(cv):
    lengths = repair_law(600, cv, ()).remaining(0, (np.arange(50_000) + 0.5) / 50_000)
    assert lengths.mean() == pytest.approx(600, rel=0.01)
    assert lengths.std() / 600 == pytest.approx(cv, rel=0.16)


def test_what_is_left_follows_the_repairs_that_lasted_as_long():
    rng = np.random.default_rng(0)
    truth = np.where(rng.random(10**6) < 0.7, 60, 900) * rng.lognormal(0, 0.3, 10**6)
    distribution = repair_law(300, 1.0, tuple(truth[:1000]))
    for elapsed in (0, 200):
        left = truth[truth > elapsed] - elapsed
        shares = [(left < q).mean() for q in distribution.remaining(elapsed, CHANCES)]
        assert shares == pytest.approx(CHANCES, abs=0.05)


def test_a_reason_with_enough_repairs_has_a_distribution_of_its_own():
    jams, motors = (50.0, 55, 60, 65, 70) * 4, (900.0, 1000, 1100) * 4
    distribution = repair_law(None, 1.0, jams + motors, motors)
    assert 850 < distribution.remaining(0, CHANCES)[2] < 1100


def test_announcements_are_trusted_as_far_as_they_have_proved_right():
    fresh, right, double = (
        announcement_law(r).remaining(0, CHANCES) for r in ((), (1.0,) * 50, (2.0,) * 50)
    )
    assert fresh[2] == pytest.approx(1, abs=1e-3) and 0.8 < fresh[0] < 0.9
    assert right == pytest.approx(1, abs=0.01)
    assert double[1:] == pytest.approx(2, abs=0.02)


@pytest.fixture
def bottling_stops(field_data):
    with (field_data / "bottling-stops" / "downtime_cleaned.csv").open() as file:
        clocks = [time.fromisoformat(row["downtime_time"]) for row in csv.DictReader(file)]
    return np.array(
        [t.hour * 3600 + t.minute * 60 + t.second + t.microsecond / 1e6 for t in clocks]
    )


@pytest.mark.field
def test_a_distribution_fitted_on_half_of_the_bottling_stops_is_calibrated_on_the_other(
    bottling_stops,
):
    distribution, held_out = repair_law(None, 1.0, tuple(bottling_stops[::2])), bottling_stops[1::2]
    for elapsed in (0, 60, 300):
        left = held_out[held_out > elapsed] - elapsed
        shares = np.array([(left <= q).mean() for q in distribution.remaining(elapsed, CHANCES)])
        print(f"after {elapsed} s, {len(left)} stops:", shares.round(3))
        # The two-sample Kolmogorov-Smirnov bound at 1%.
        assert abs(shares - CHANCES).max() < 1.63 * np.sqrt(2 / len(left))


@pytest.mark.field
def test_the_latest_stops_predict_the_next_although_the_bottling_line_changes(bottling_stops):
    half = len(bottling_stops) // 2
    fixed = repair_law(None, 1.0, tuple(bottling_stops[:half])).remaining(0, CHANCES)
    rolling = [
        repair_law(None, 1.0, tuple(bottling_stops[i - MEMORY : i])).remaining(0, CHANCES)
        for i in range(half, len(bottling_stops))
    ]
    stale, fresh = ((bottling_stops[half:, None] <= q).mean(axis=0) for q in (fixed, rolling))
    print("from the first half:", stale.round(3), "from the latest:", fresh.round(3))
    assert abs(fresh - CHANCES).max() < 1.63 * np.sqrt(2 / half) < abs(stale - CHANCES).max()
