import math
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from pytest import approx

from mowd_models.planning.control_chart import ChartDesign, ChartedProcess, best_design, price
from mowd_models.planning.cusum import VMask, first_signal
from mowd_models.planning.laws import LifeDistribution
from mowd_models.planning.run_length import cusum_run_length, xbar_run_length

PROCESS = ChartedProcess(
    life=LifeDistribution("weibull", 400, 2.5),
    breakdown_share=0.4,
    machine_shift=0.8,
    outside_shift=1.2,
    outside_rate=0.003,
    tolerance=3,
    production_rate=20,
    item_time=0.1,
    sample_cost=40,
    item_cost=10,
    reject_cost=5000,
    false_alarm_cost=2000,
    search_cost=2000,
    reset_cost=4600,
    repair_cost=25_000,
    maintenance_cost=4700,
    restoration=0.7,
)


@pytest.mark.parametrize(
    "h, shift, expected, digits",
    [(4, 0, 167.7, 1), (4, 1, 8.38, 2), (5, 0, 465.4, 1), (5, 1, 10.38, 2)],
)
def test_published_run_lengths(h, shift, expected, digits):
    assert round(cusum_run_length(0.5, h, shift), digits) == expected


def test_a_cusum_with_no_limit_is_the_x_bar_chart():
    assert xbar_run_length(3) == approx(370.4, abs=0.05)
    assert cusum_run_length(3, 0, 0.7) == approx(xbar_run_length(3, 0.7))


@pytest.mark.parametrize("k, h, shift", [(0.25, 3, 0), (1.2, 1.5, -0.8), (0.1, 20, 2)])
def test_run_lengths_agree_with_simulation(k, h, shift):
    runs = np.random.default_rng(0).normal(shift, 1, (4000, 400)).tolist()
    lengths = [first_signal(run, k, h) + 1 for run in runs]
    error = np.std(lengths) / math.sqrt(len(lengths))
    assert cusum_run_length(k, h, shift) == approx(np.mean(lengths), abs=4 * error)


def test_the_mask_and_the_table_signal_at_the_same_reading():
    runs = np.random.default_rng(1).normal(np.linspace(-1, 1, 200)[:, None], 1, (200, 40)).tolist()
    by_table = [first_signal(run, 0.5, 4) for run in runs]
    assert [VMask(0.5, 4).first_signal(run) for run in runs] == by_table
    assert None in by_table and len(set(by_table)) > 20


def test_a_mask_from_its_risks():
    mask = VMask.from_risks(shift=2, alpha=0.01, beta=0.05)
    assert mask.lead_distance == approx(2 / 2**2 * math.log(0.95 / 0.01))
    assert mask.angle(scale=1) == approx(45)


def simulate(p, d, horizon):
    """Costs by cause for a unit of time, from a machine's failures and the chart's own samples."""
    random = np.random.default_rng(0)
    n, every, life = d.sample_size, d.maintenance_interval, p.life
    age, failures = 0.0, []
    for start in np.arange(0, horizon, every):
        low, high = (age / life.scale) ** life.shape, ((age + every) / life.scale) ** life.shape
        hazards = random.uniform(low, high, random.poisson(high - low))
        failures += list(start + life.scale * hazards ** (1 / life.shape) - age)
        age = (age + every) * (1 - p.restoration)
    breaks = random.random(len(failures)) < p.breakdown_share
    shifts = [(t, p.machine_shift, p.repair_cost) for t in np.array(failures)[~breaks]]
    outside = random.uniform(0, horizon, random.poisson(p.outside_rate * horizon))
    shifts += [(t, p.outside_shift, p.reset_cost) for t in outside]

    costs = dict.fromkeys(("false_alarms", "rejects", "shifts"), 0.0)
    k, h = (d.reference, d.limit) if d.kind == "cusum" else (d.limit, 0)
    noise, now = iter(random.normal(size=int(1.1 * horizon / d.sample_interval)).tolist()), 0.0
    for at, shift, fixing in sorted(shifts):
        if at < now:
            continue
        high = low = 0.0
        while True:
            now += d.sample_interval
            z = next(noise) + shift * math.sqrt(n) * (now > at)
            high, low = max(0, high + z - k), max(0, low - z - k)
            if max(high, low) > h:
                if now > at:
                    break
                costs["false_alarms"] += p.false_alarm_cost
                high = low = 0.0
        now += n * p.item_time
        extra = p.reject_share(shift) - p.reject_share(0)
        costs["rejects"] += (now - at) * p.production_rate * extra * p.reject_cost
        costs["shifts"] += p.search_cost + fixing
    costs["breakdowns"] = breaks.sum() * p.repair_cost
    return {cause: cost / horizon for cause, cost in costs.items()}


@pytest.mark.parametrize(
    "design", [ChartDesign("cusum", 5, 4, 1.8, 200, 0.9), ChartDesign("xbar", 8, 6, 2.2, 150)]
)
def test_each_cost_agrees_with_simulation(design):
    simulated, priced = simulate(PROCESS, design, 4e6), price(PROCESS, design).costs
    assert {cause: priced[cause] for cause in simulated} == approx(simulated, rel=0.05)
    assert sum(priced[cause] for cause in simulated) == approx(sum(simulated.values()), rel=0.03)


def test_no_point_of_a_grid_beats_the_best_designs():
    cusum, xbar = best_design(PROCESS, "cusum"), best_design(PROCESS, "xbar")
    common = list(product((4, 8, 12, 20), (2, 4, 6, 9), (80, 120, 180)))
    xbars = [ChartDesign("xbar", n, s, h, t) for n, s, t in common for h in (1.8, 2.1, 2.4, 3)]
    cusums = [
        ChartDesign("cusum", n, s, h, t, k)
        for n, s, t in common
        for h in (0.5, 1, 2)
        for k in (1, 1.5)
    ]
    for best, grid in ((xbar, xbars), (cusum, cusums)):
        least = min(price(PROCESS, design).cost_rate for design in grid)
        assert 0.97 * least < best.cost_rate <= least
    assert cusum.cost_rate < xbar.cost_rate


def test_breakdowns_alone_give_the_textbook_interval_for_minimal_repair():
    process = replace(PROCESS, breakdown_share=1, restoration=1)
    expected = 400 * (4700 / (25_000 * 1.5)) ** (1 / 2.5)
    assert best_design(process, "xbar").design.maintenance_interval == approx(expected, rel=1e-3)


def test_a_life_that_does_not_wear_is_not_maintained():
    process = replace(PROCESS, life=LifeDistribution("exponential", 400))
    assert best_design(process, "xbar").design.maintenance_interval is None
