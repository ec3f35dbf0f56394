from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from pytest import approx

from mowd_models import ModelError
from mowd_models.planning.network import (
    Network,
    Station,
    assess,
    minimal_vectors,
    reliability_by_budget,
)


def random_network(random, count, levels=4):
    stations = []
    for at in range(count):
        capacities = np.cumsum(random.integers(10, 40, levels)) + 60
        capacities[-1] += 200
        stations.append(
            Station(
                f"a{at}",
                tuple(capacities.tolist()),
                tuple(random.dirichlet(np.arange(1, levels + 1) ** 2)),
                float(random.integers(0, 400)) / 4 if count < 30 else float(random.integers(100)),
                random.uniform(0.98, 1),
                int(random.integers(at + 1)) if random.random() < 0.4 else None,
            )
        )
    return Network(tuple(stations), 90)


def good_vectors(network, budget):
    """Every capacity vector that meets the demand and the budget, and its chance."""
    found, workloads = {}, network.workloads
    for levels in product(*(range(len(s.capacities)) for s in network.stations)):
        pairs = list(zip(network.stations, levels, strict=True))
        vector = tuple(s.capacities[at] for s, at in pairs)
        cost = sum(s.unit_cost * (s.capacities[-1] - s.capacities[at]) for s, at in pairs)
        if cost <= budget and all(x >= w for x, w in zip(vector, workloads, strict=True)):
            found[vector] = np.prod([s.probabilities[at] for s, at in pairs])
    return found


@pytest.mark.parametrize("seed", range(10))
def test_everything_agrees_with_enumeration(seed):
    random = np.random.default_rng(seed)
    network, budget = random_network(random, 1 + seed % 5), float(random.integers(40_000))
    good, found = good_vectors(network, budget), assess(network, budget)
    assert found.reliability == approx(sum(good.values()), abs=1e-12)
    halved = sum(good_vectors(network, budget / 2).values())
    assert reliability_by_budget(network, [budget / 2, budget]) == approx(
        [halved, found.reliability]
    )
    for at, station in enumerate(network.stations):
        at_best = sum(p for v, p in good.items() if v[at] == station.capacities[-1])
        gain = at_best / station.probabilities[-1] - found.reliability
        assert found.gains[at] == approx(gain, abs=1e-12)
    table = np.array(list(good))
    minimal = [v for v in good if (table <= v).all(axis=1).sum() == 1]
    assert minimal_vectors(network, budget, 1000) == (sorted(minimal, reverse=True), True)


def test_workloads_agree_with_the_absorbing_chain_of_a_part_in_two_rework_loops():
    rates, backs = [0.9, 0.7, 0.8, 0.6], [None, 0, None, 1]
    stations = tuple(Station("s", (1e9,), (1,), 1, p, b) for p, b in zip(rates, backs, strict=True))
    # A part is at a station or past the last, and has been reworked (5 to 9) or not (0 to 4).
    moves = np.zeros((10, 10))
    for at, (rate, back) in enumerate(zip(rates, backs, strict=True)):
        moves[at, at + 1] = moves[5 + at, 6 + at] = rate
        if back is not None:
            moves[at, 5 + back] = 1 - rate
    *visits, good = np.linalg.inv(np.eye(10) - moves)[0].reshape(2, 5).sum(axis=0)
    assert Network(stations, 100).workloads == approx(100 * np.array(visits) / good)


def test_thirty_stations_agree_with_sampling():
    random = np.random.default_rng(5)
    network, budget = replace(random_network(random, 30, 6), demand=55), 200_000
    costs, enough = np.zeros(200_000), True
    for station, workload in zip(network.stations, network.workloads, strict=True):
        drawn = random.choice(station.capacities, len(costs), p=station.probabilities)
        costs += station.unit_cost * (station.capacities[-1] - drawn)
        enough &= drawn >= workload
    sampled = (enough & (costs <= budget)).mean()
    assert 0.1 < sampled < enough.mean() - 0.1
    found = assess(network, budget)
    assert (found.reliability, found.error) == (approx(sampled, abs=0.004), 0)
    vectors, complete = minimal_vectors(network, budget)
    assert (len(vectors), complete) == (100, False)


def test_costs_too_many_to_count_give_bounds_on_the_exact_answer(monkeypatch):
    network = replace(random_network(np.random.default_rng(1), 10, 5), demand=55)
    exact = assess(network, 50_000)
    monkeypatch.setattr("mowd_models.planning.network._MOST_COSTS", 400)
    monkeypatch.setattr("mowd_models.planning.network._GRID", 300)
    rounded = assess(network, 50_000)
    assert exact.error == 0 < rounded.error < 0.03
    assert rounded.reliability < exact.reliability < rounded.reliability + rounded.error
    assert reliability_by_budget(network, [50_000]) == approx([rounded.reliability])


@pytest.mark.parametrize("costs, budget", [((0.1, 0.2), 0.3), ((2 / 3,) * 3, 2)])
def test_costs_in_fractions_that_equal_the_budget_are_within_it(costs, budget):
    stations = tuple(Station("s", (1, 2), (0.5, 0.5), cost) for cost in costs)
    assert assess(Network(stations, 1), budget).reliability == 1


def test_defects_cannot_be_sent_forward():
    station = Station("a", (5,), (1,), 1, rework_from=1)
    with pytest.raises(ModelError, match="forward"):
        Network((station, station), 1)
