from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from mowd_models.planning.laws import LifeDistribution
from mowd_models.planning.lot_size import LotProcess, best_plan, evaluate
from tests.models.planning.draws import scipy_distribution

PAPER = LotProcess(
    life=LifeDistribution("weibull", 1, 1.25),
    repair=LifeDistribution("gamma", 1 / 40, 2),
    production_rate=32400,
    demand_rate=20160,
    reject_rate=3600,
    repair_delay=0.03,
    setup_cost=500,
    repair_cost=1000,
    maintenance_cost=75,
    holding_cost=1,
    shortage_cost=30,
    reject_holding_cost=10,
)
SLOW = replace(PAPER, production_rate=24000, repair_delay=0.3, reject_rate=1000, reject_cost=2)


def simulate(p, age, stock, shift=None, cycles=40_000):
    """The cost rate and the lot size, by stepping the stock of many cycles through time."""
    random = np.random.default_rng(0)
    shifts, maintenances, waiting = np.zeros(cycles), np.zeros(cycles), np.arange(cycles)
    while len(waiting):
        lives = scipy_distribution(p.life).rvs(len(waiting), random_state=random)
        shifts[waiting] += np.minimum(lives, age or np.inf)
        waiting = waiting[lives > (age or np.inf)]
        maintenances[waiting] += 1
    if shift is not None:
        shifts[:] = shift
    level, cost, made, rejects = (np.zeros(cycles) for _ in range(4))
    full, rise = np.zeros(cycles, bool), p.production_rate - p.demand_rate
    for length, rejecting in ((shifts, 0), (p.repair_delay, p.reject_rate)):
        step = length / 150
        for _ in range(150):
            room = np.where(full, 0, stock - level + rejecting * step)
            extra = np.minimum(rise * step, room)
            full |= room <= rise * step
            after = level + extra - rejecting * step
            cost += p.shortage_cost * np.maximum(-after, 0)
            after = np.maximum(after, 0)
            cost += p.holding_cost * step * (level + after) / 2
            cost += p.reject_holding_cost * step * (rejects + rejecting * step / 2)
            rejects += rejecting * step
            level, made = after, made + extra + p.demand_rate * step
    repairs = random.permutation(
        scipy_distribution(p.repair).ppf((np.arange(cycles) + 0.5) / cycles)
    )
    cost += p.holding_cost * level**2 / (2 * p.demand_rate)
    cost += p.shortage_cost * np.maximum(p.demand_rate * repairs - level, 0)
    cost += (
        p.setup_cost + p.repair_cost + p.maintenance_cost * maintenances + p.reject_cost * rejects
    )
    return cost.sum() / (shifts + p.repair_delay + repairs).sum(), made.mean()


def test_the_paper_s_cycle():
    plan = evaluate(PAPER, 0.2, 2540, "mean")
    assert plan.time_to_shift == approx(1.5066, abs=5e-5)
    assert plan.maintenances == approx(6.988, abs=5e-4)
    assert plan.cycle_length == approx(1.587, abs=5e-4)
    assert plan.lot_size == approx(33_517, abs=0.5)
    assert plan.scenario == 2


@pytest.mark.parametrize(
    "process, age, stock",
    [
        (PAPER, 0.2, 2520),
        (PAPER, None, 50),
        (
            replace(
                SLOW,
                life=LifeDistribution("lognormal", 0.5, 0.6),
                repair=LifeDistribution("weibull", 0.1, 1.5),
            ),
            0.4,
            3000,
        ),
        (replace(SLOW, life=LifeDistribution("gamma", 0.1, 3), reject_rate=9000), 0.15, 2000),
    ],
)
def test_the_exact_cost_agrees_with_simulation(process, age, stock):
    plan = evaluate(process, age, stock, "exact")
    assert (plan.cost_rate, plan.lot_size) == approx(simulate(process, age, stock), rel=0.015)


@pytest.mark.parametrize("stock, scenario", [(2000, 2), (4200, 1)])
def test_both_scenarios_agree_with_a_simulated_cycle_of_mean_length(stock, scenario):
    plan = evaluate(SLOW, None, stock, "mean")
    assert plan.scenario == scenario
    simulated = simulate(SLOW, None, stock, plan.time_to_shift, cycles=5000)
    assert (plan.cost_rate, plan.lot_size) == approx(simulated, rel=0.002)


@pytest.mark.parametrize("method", ["mean", "exact"])
def test_no_point_of_a_grid_beats_the_optimum(method):
    best = best_plan(PAPER, method)
    grid = [(a, z) for a in np.arange(0.05, 0.6, 0.025) for z in np.arange(2000, 3000, 50.0)]
    least = min(evaluate(PAPER, a, z, method).cost_rate for a, z in grid)
    assert least * 0.999 < best.cost_rate <= least


@pytest.mark.parametrize(
    "life", [LifeDistribution("exponential", 1), LifeDistribution("weibull", 1, 0.7)]
)
def test_a_life_that_does_not_wear_is_not_maintained(life):
    assert best_plan(replace(PAPER, life=life), "mean").maintenance_age is None
