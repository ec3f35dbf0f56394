"""When three kinds of crew would start one job, and what it would then cost.

The job is to be done once in each interval. The log is a ring of moments, and the interval is tried
from each of them in turn, so the result does not hang on where the intervals happen to fall.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]

_BLOCK = 6
"""Moments that are judged together, as the prices within one stop are alike."""


class JobOutcome(NamedTuple):
    """The mean over all the intervals."""

    parts: float
    in_stops: float
    """The share of jobs that began on a machine that stood idle during another's stop."""


def at_fixed_times(cost: Floats, in_stop: Flags) -> JobOutcome:
    """Any moment is as likely as another."""
    return JobOutcome(float(cost.mean()), float(in_stop.mean()))


def by_the_crews_rule(
    cost: Floats, in_stop: Flags, long_stop: Flags, interval: int, last_hour: int
) -> JobOutcome:
    """At the first moment of `long_stop`, and otherwise when the interval's last hour begins."""
    moments = _intervals(len(cost), max(1, interval - last_hour + 1))
    return _first(long_stop[moments], moments, cost, in_stop)


def by_the_price(cost: Floats, in_stop: Flags, price: Floats, interval: int) -> JobOutcome:
    """At the first moment whose price is no more than waiting is expected to cost.

    That follows by backward induction from the prices alone. The costs are not known at the time.
    """
    blocks = price[_intervals(len(price), min(_BLOCK, len(price)))]
    limits = [float(price.mean())]
    while len(limits) * _BLOCK < interval:
        taken = blocks <= limits[-1]
        first = blocks[np.arange(len(blocks)), taken.argmax(axis=1)]
        limits.append(float(np.where(taken.any(axis=1), first, limits[-1]).mean()))
    moments = _intervals(len(cost), interval)
    limit = np.array(limits)[np.arange(interval)[::-1] // _BLOCK]
    return _first(price[moments] <= limit + 0.005, moments, cost, in_stop)


def _intervals(count: int, length: int) -> NDArray[np.intp]:
    return (np.arange(count)[:, None] + np.arange(length)) % count


def _first(starts: Flags, moments: NDArray[np.intp], cost: Floats, in_stop: Flags) -> JobOutcome:
    starts[:, -1] = True
    chosen = moments[np.arange(len(moments)), starts.argmax(axis=1)]
    return JobOutcome(float(cost[chosen].mean()), float(in_stop[chosen].mean()))
