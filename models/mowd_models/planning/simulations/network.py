"""Draws every station's capacity, and counts how often demand and budget are both met."""

import numpy as np

from mowd_models.planning.network import Network
from mowd_models.planning.simulations import SimulatedMean, mean_of

_DRAWS = 100_000


def reliability(network: Network, budget: float) -> SimulatedMean:
    """The chance to meet the demand, with every station restorable within the budget."""
    rng = np.random.default_rng(0)
    carries, cost = np.ones(_DRAWS, dtype=bool), np.zeros(_DRAWS)
    for station, workload in zip(network.stations, network.workloads, strict=True):
        chances = np.array(station.probabilities)
        capacity = rng.choice(station.capacities, _DRAWS, p=chances / chances.sum())
        carries &= capacity >= workload * (1 - 1e-12)
        cost += station.unit_cost * (station.capacities[-1] - capacity)
    found = mean_of(carries & (cost <= budget + 1e-6 * len(network.stations)))
    return found._replace(error=max(found.error, 1 / _DRAWS))
