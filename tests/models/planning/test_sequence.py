from dataclasses import replace
from itertools import combinations, permutations

import numpy as np
import pytest
from pytest import approx

from mowd_models.planning import sequence
from mowd_models.planning.laws import LifeDistribution
from mowd_models.planning.sequence import Batch, Upkeep, best_schedule, evaluate, maintained

UPKEEP = Upkeep(LifeDistribution("weibull", 60, 2.5), 8, 3, 40, 100, 60, restoration=0.8)
RULES = [
    UPKEEP,
    replace(UPKEEP, failures="one_per_batch"),
    replace(UPKEEP, maintenance="once"),
    replace(UPKEEP, failures="one_per_batch", maintenance="once"),
]


def random_batches(seed, count):
    u = np.random.default_rng(seed).uniform
    return [
        Batch(f"B{i}", 100, u(0.05, 0.4), u(0, 2), u(0, 25 * count), u(10, 80), u(0, 0.02))
        for i in range(count)
    ]


@pytest.mark.parametrize(
    "upkeep",
    [*RULES[:2], replace(UPKEEP, life=LifeDistribution("exponential", 0.2), repair_time=0.03)],
)
def test_the_expected_cost_agrees_with_simulation(upkeep):
    batches, order, stops, runs = random_batches(0, 6), [3, 0, 5, 1, 4, 2], [2, 5], 100_000
    random, life = np.random.default_rng(1), upkeep.life
    clock, cost, age, tardiness = np.zeros(runs), np.zeros(runs), upkeep.age, []
    for place, batch in enumerate(batches[b] for b in order):
        if place in stops:
            clock += upkeep.maintenance_time
            cost += upkeep.maintenance_cost
            age *= 1 - upkeep.restoration
        before, age = age, age + batch.setup_time + batch.size * batch.item_time
        hazard = (age / life.scale) ** life.shape - (before / life.scale) ** life.shape
        failures = random.poisson(hazard, runs)
        if upkeep.failures == "one_per_batch":
            failures = np.minimum(failures, 1)
        start = clock + batch.setup_time
        clock = start + batch.size * batch.item_time + failures * upkeep.repair_time
        late = np.maximum(clock - batch.due, 0)
        tardiness.append(late.mean())
        cost += batch.penalty * late + upkeep.repair_cost * failures
        cost += batch.carrying_cost * batch.size * (start + clock) / 2
    found = evaluate(batches, upkeep, order, stops)
    assert found.tardiness == approx(tardiness, abs=0.15)
    assert (found.cost, found.length) == approx((cost.mean(), clock.mean()), rel=0.003)


@pytest.mark.parametrize("upkeep", [*RULES, None])
@pytest.mark.parametrize("seed", range(2))
def test_branch_and_bound_finds_what_enumeration_does(upkeep, seed, monkeypatch):
    # Without the local search, the bound alone must find the best.
    kernels = sequence.k
    monkeypatch.setattr(kernels, "descend", lambda states, *rest: kernels.total(states, 0, *rest))
    monkeypatch.setattr(sequence, "_RESTARTS", 0)
    batches = random_batches(seed, 5)
    counts = [0] if upkeep is None else [1] if upkeep.maintenance == "once" else range(6)
    places = [p for c in counts for p in combinations(range(5 + (counts == [1])), c)]
    least = min(
        evaluate(batches, upkeep, o, p).cost for o in permutations(range(5)) for p in places
    )
    assert best_schedule(batches, upkeep).cost == approx(least, rel=1e-10)


@pytest.mark.parametrize("upkeep", RULES)
def test_the_local_search_is_within_a_hundredth_of_the_exact_answer(upkeep):
    for seed in range(5):
        batches = random_batches(seed, 8)
        exact, searched = (best_schedule(batches, upkeep, exact=e).cost for e in (True, False))
        assert searched == approx(exact, rel=0.01)


@pytest.mark.parametrize("upkeep", RULES)
def test_maintenance_is_placed_well_in_a_given_order(upkeep):
    batches = random_batches(7, 8)
    best = best_schedule(batches, upkeep)
    assert maintained(batches, upkeep, best.order).cost == approx(best.cost, rel=0.01)


def test_fifty_batches_with_only_carrying_costs_go_in_the_order_of_smith_s_rule():
    batches = [replace(batch, penalty=0) for batch in random_batches(1, 50)]
    ratios = [(b.setup_time + b.size * b.item_time) / b.carrying_cost for b in batches]
    assert list(best_schedule(batches, None).order) == np.argsort(ratios).tolist()
