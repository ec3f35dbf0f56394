"""What a job is expected to cost if the crew waits for a good price: optimal stopping.

Suppose that prices of p or less turn up at random, at the rate λ(p). With the time τ left, it is
best to start at a price below V(τ), the expected cost of waiting. Backward induction from the due
time, where the usual price must be paid, gives

    dV/dτ = −∫ λ(p) dp from 0 to V,    V(0) = the usual price.

If a share F(p) of periods had a price of p or less, then λ(p) = −ln(1 − F(p)) for each period.
"""

from collections.abc import Sequence

import numpy as np

from mowd_models.estimate.distributions import PRIOR_WEIGHT

_GRID = np.linspace(0, 1, 65) ** 3
"""Shares of the usual price, closer together near 0."""
_SUREST = 0.98


def cost_of_waiting(
    edges: Sequence[float], counts: Sequence[float], usual: float, periods: float
) -> float:
    """The expected price that is paid in the end, with so many `periods` left.

    `counts` is a histogram of the lowest price in each past period, between the `edges`. The prior
    is that the lowest price lies anywhere from 0 to the `usual` one.
    """
    if usual <= 0:
        return 0.0
    prices, seen = usual * _GRID, np.cumsum([0.0, *counts])
    below = (np.interp(prices, edges, seen) + PRIOR_WEIGHT * _GRID) / (seen[-1] + PRIOR_WEIGHT)
    rates, steps = -np.log1p(-np.minimum(below, _SUREST)), np.diff(prices)
    falls = np.append(0.0, np.cumsum(steps * (rates[1:] + rates[:-1]) / 2))
    times = np.cumsum((2 * steps / (falls[1:] + falls[:-1]))[::-1])
    return float(np.interp(periods, np.append(0.0, times), prices[::-1]))
