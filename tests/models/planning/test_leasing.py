from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import quad
from scipy.optimize import minimize

from mowd_models.planning.laws import LifeDistribution
from mowd_models.planning.leasing import Lease, best_plan, evaluate
from mowd_models.planning.wear import maintenance_options

TABLE_III = [
    [4, 4, 4, 4, 4, 5, 5],
    [6, 4, 6, 4, 4, 5, 6, 6],
    [4, 5, 4, 5, 4, 4, 4],
    [4, 4, 6, 5, 4, 6, 6],
    [6, 5, 6, 4, 6, 5, 5, 6],
]
LOADS = [[hours / 8 for hours in row] for row in TABLE_III]


def small(seed, **changes):
    u = np.random.default_rng(seed).uniform
    lease = Lease(
        demand=tuple(u(10, 75, 3)),
        demand_deviation=u(2, 8),
        service_level=0.9,
        days=5,
        hourly_output=2,
        normal_hours=2,
        overtime_hours=1,
        fewest_machines=1,
        most_machines=3,
        machine_cost=u(0, 60),
        overtime_cost=u(0, 15),
        idle_cost=u(0, 5),
        stock_cost=u(0, 0.2),
        period_cost=7,
        change_cost=u(0, 20),
        change_offset=u(-1, 1),
        stock_target=u(0, 20),
        stock_target_share=0.1,
        return_share=0.2,
        initial_stock=5,
        initial_machines=[None, 2][seed % 2],
        whole_hours=True,
    )
    return replace(lease, **changes)


def test_table_iii_s_hours_give_this_production():
    lease = small(0, demand=(0,) * 5, days=25, hourly_output=15)
    plan = evaluate(lease, list(map(len, TABLE_III)), list(map(sum, TABLE_III)))
    assert plan.production == (11250, 15375, 11250, 13125, 16125)


@pytest.mark.parametrize("seed", range(4))
def test_whole_hours_agree_with_enumeration(seed):
    lease = small(seed)
    choices = [(m, hours) for m in (1, 2, 3) for hours in range(3 * m + 1)]
    plans = (evaluate(lease, *zip(*picks, strict=True)) for picks in product(choices, repeat=3))
    least = min(plan.cost for plan in plans if (plan.stock >= lease.safety_stock).all())
    plan = best_plan(lease)
    assert plan.cost == approx(least, rel=1e-6)
    assert plan.gap < 1e-5
    assert list(map(sum, plan.machine_hours(whole=True))) == list(plan.hours)


@pytest.mark.parametrize("seed", range(2))
def test_free_hours_agree_with_a_search_for_each_choice_of_machines(seed):
    lease, costs = small(seed, whole_hours=False), []
    for machines in product((1, 2, 3), repeat=3):

        def plan(x, machines=machines):
            return evaluate(lease, machines, x[:3] + x[3:])

        found = minimize(
            lambda x, plan=plan: plan(x).cost,
            np.ones(6),
            bounds=[(0, hours * m) for hours in (2, 1) for m in machines],
            constraints={"type": "ineq", "fun": lambda x, p=plan: p(x).stock - lease.safety_stock},
        )
        if (plan(found.x).stock >= lease.safety_stock - 1e-6).all():
            costs.append(found.fun)
    assert min(costs) * (1 - 1e-3) < best_plan(lease).cost < min(costs) * (1 + 1e-5)


def test_the_service_level_and_the_stock_s_cost_agree_with_simulated_demand():
    lease = small(1, whole_hours=False, stock_target=0, stock_target_share=0.05, return_delay=2)
    plan = best_plan(lease)
    demand = np.random.default_rng(0).normal(lease.demand, lease.demand_deviation, (200_000, 3))
    returns = lease.return_share * np.pad(demand, ((0, 0), (2, 0)))[:, :3]
    stock = lease.initial_stock + np.cumsum(plan.production - demand + returns, axis=1)
    assert (stock >= 0).mean(axis=0).min() == approx(0.9, abs=0.003)
    misses = ((stock - 0.05 * demand) ** 2).sum(axis=1).mean()
    assert plan.costs["stock"] == approx(lease.stock_cost * misses, rel=0.01)


def test_failures_agree_with_the_integral_of_the_paper_s_rate():
    def nominal(t):
        return 2 / 100 * (t / 100)

    failures = 0.0
    for period, row in enumerate(LOADS):
        for machine, load in enumerate(row):
            before = LOADS[period - 1][machine : machine + 1] if period % 2 else []
            rate = sum(before) * nominal(25)
            failures += quad(lambda t, r=rate, x=load: r + x * nominal(t), 0, 25)[0]
    every_second = maintenance_options(LOADS, 25, LifeDistribution("weibull", 100, 2), 500, 2000)[1]
    assert (every_second.rounds, every_second.actions) == (2, 15)
    assert every_second.cost == approx(15 * 500 + 2000 * failures)


def test_table_iii_is_cheapest_to_maintain_every_third_period():
    options = maintenance_options(LOADS, 25, LifeDistribution("weibull", 100, 2), 500, 2000)
    assert [round(option.cost) for option in options] == [17297, 12172, 10359, 12234, 12797]


@pytest.mark.parametrize("shape", [1, 1.3, 3.5])
def test_a_machine_at_full_load_has_its_nominal_life(shape):
    never = maintenance_options([[1.0]] * 6, 10, LifeDistribution("weibull", 45, shape), 1, 1)[-1]
    assert never.failures == approx((60 / 45) ** shape)
