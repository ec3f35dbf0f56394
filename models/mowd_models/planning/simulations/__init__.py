"""Simulations that check the studies' answers. Each follows its process, not its model's equations.

They use fixed seeds, so a study gives the same figures each time.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike


class SimulatedMean(NamedTuple):
    """The mean of a simulation's runs, and its standard error."""

    value: float
    error: float


def mean_of(runs: ArrayLike) -> SimulatedMean:
    """Of independent runs."""
    values = np.asarray(runs, dtype=float)
    return SimulatedMean(float(values.mean()), float(values.std(ddof=1)) / math.sqrt(len(values)))
