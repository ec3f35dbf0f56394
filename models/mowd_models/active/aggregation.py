"""A first guess at the steady state, by sweeps of the two-machine closed form.

Each buffer is set to the steady state for its supply and demand, upstream and downstream in turn.
That finds the bottleneck in a few sweeps, which Newton's method cannot, but it closes in slowly on
a balanced line, and knows nothing of the parts in a loop.
"""

import numpy as np

from mowd_models._jit import kernel
from mowd_models.active.recursion import BernoulliNetwork, Floats, Ints
from mowd_models.active.two_machines import TwoMachineLine

_MOST_SWEEPS = 20_000
_LEAST_RATE = 1e-6


def aggregate(network: BernoulliNetwork, reliabilities: Floats) -> Floats:
    """A first guess at the steady state, as a state of the recursion."""
    size = network.size
    rates = np.ones(2 * size)
    tables = (network.capacities, network.factors, network.order)
    _sweep(reliabilities[network.owners], *tables, np.ones(2 * size + 1), rates)
    state = np.empty(network.cells)
    for b, capacity in enumerate(network.capacities):
        distribution = TwoMachineLine(rates[b], rates[size + b], capacity).distribution
        state[network.offsets[b] : network.offsets[b + 1]] = np.cumsum(distribution[:0:-1])[::-1]
    return state


@kernel
def _sweep(
    reliabilities: Floats,
    capacities: Ints,
    factors: Ints,
    order: Ints,
    chances: Floats,
    rates: Floats,
) -> None:
    size = len(order)
    for _ in range(_MOST_SWEEPS):
        moved = 0.0
        for i in range(2 * size):
            b = order[i] if i < size else order[2 * size - 1 - i]
            # By symmetry, room is to demand and supply what a part is to supply and demand.
            own, other = (size + b, b) if i < size else (b, size + b)
            rate = reliabilities[own]
            for column in range(factors.shape[1]):
                rate *= chances[factors[own, column]]
            rate = max(rate, _LEAST_RATE)
            moved = max(moved, abs(rate - rates[own]))
            rates[own], chances[own] = rate, 1.0
            if rate < 1:
                odds = rate / (rates[other] * (1 - rate))
                ratio, count = odds * (1 - rates[other]), capacities[b]
                terms = count if ratio == 1 else np.expm1(count * np.log(ratio)) / (ratio - 1)
                chances[own] = 1 - 1 / (1 + odds * terms)
        if moved < 1e-14:
            break
