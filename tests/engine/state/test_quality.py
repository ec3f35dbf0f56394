import json
import math
from dataclasses import asdict

import numpy as np
import pytest

from mowd.engine.state.quality import QualityChart, observe, reset
from mowd.linefile.quality import QualitySettings
from mowd_models.planning.run_length import cusum_run_length

LEARNING = QualitySettings(machine="M1")
KNOWN = QualitySettings(machine="M1", target=25, sigma=0.1)


def readings(count, shift=0.0, seed=0):
    return np.random.default_rng(seed).normal(25 + 0.1 * shift, 0.1, count).tolist()


def signals(chart, settings, values):
    return {at: said for at, v in enumerate(values) if (said := observe(chart, settings, v))}


@pytest.mark.parametrize("shift", [0, 1])
def test_its_run_lengths_are_those_of_the_model(shift):
    settings, chart, count = KNOWN.model_copy(update={"h": 3.0}), QualityChart(), 0
    for value in readings(200_000, shift):
        if observe(chart, settings, value):
            count += 1
            reset(chart)
    assert 200_000 / count == pytest.approx(cusum_run_length(0.5, 3, shift), rel=0.06)


@pytest.mark.parametrize("settings", [KNOWN, LEARNING])
@pytest.mark.parametrize("before", [20, 60, 500])
@pytest.mark.parametrize("shift, word", [(2.5, "above"), (-2.5, "below")])
def test_a_shift_is_signalled_soon_and_once(settings, before, shift, word):
    found = signals(QualityChart(), settings, readings(before) + readings(600, shift, seed=1))
    [(at, said)] = found.items()
    assert before <= at < before + 12
    assert word in said


def test_a_shift_that_ended_or_survived_maintenance_is_signalled_again():
    chart = QualityChart()
    story = readings(100) + readings(500, 3, 1) + readings(150, 0, 2) + readings(20, 3, 3)
    assert len(signals(chart, LEARNING, story)) == 2
    reset(chart)
    assert len(signals(chart, LEARNING, readings(20, 3, 4))) == 1


@pytest.mark.parametrize("glitch", [9999.0, -1e300, math.nan, math.inf])
@pytest.mark.parametrize("at", [3, 70])
def test_a_glitch_is_no_shift_and_does_not_blind_the_chart(glitch, at):
    chart, values = QualityChart(), readings(120)
    values[at] = glitch
    assert not signals(chart, LEARNING, values)
    assert chart.sigma == pytest.approx(0.1, rel=0.2)


def test_a_gauge_that_never_varied_needs_three_other_readings():
    assert list(signals(QualityChart(), LEARNING, [0.0] * 50 + [1.0] * 10)) == [52]


def test_it_carries_on_from_a_snapshot_and_stops_growing():
    whole, restored = QualityChart(), QualityChart()
    for value in readings(400) + readings(20, 2, 1):
        restored = QualityChart(**json.loads(json.dumps(asdict(restored), allow_nan=False)))
        assert observe(restored, LEARNING, value) == observe(whole, LEARNING, value)
    assert restored == whole
    assert (whole.shifted, whole.learned, whole.readings) == (1, 300, [])
