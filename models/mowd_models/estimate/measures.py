"""A line's parameters, measured from samples of which some are wrong."""

import math
from collections.abc import Sequence
from statistics import median
from typing import NamedTuple

import numpy as np


class Measure(NamedTuple):
    """A measured value, with its error and the number of samples behind it."""

    value: float
    error: float
    """The standard error."""
    samples: int


def operation_time(seen: Sequence[float]) -> tuple[Measure, Measure]:
    """The mean of the operations, and their coefficient of variation.

    Two kinds of time are left out. On a regular machine, a multiple of the usual time is several
    operations whose ends were missed. On any machine, over eight times the usual is a stop.
    """
    times = np.array(seen)
    cycles = times / median(seen)
    kept = cycles <= 8
    if 2 * np.count_nonzero(np.abs(cycles - 1) < 0.01) > len(seen):
        kept &= (cycles <= 1.5) | (np.abs(cycles - np.round(cycles)) >= 0.02)
    times = times[kept]
    n = len(times)
    mean = float(times.sum()) / n
    cv = round(math.sqrt((times - mean) @ (times - mean) / n) / mean, 6)
    return Measure(mean, mean * cv / math.sqrt(n), n), Measure(cv, cv / math.sqrt(n), n)


def mean_and_cv(seen: Sequence[float]) -> tuple[Measure, Measure]:
    """The mean and CV of repair times. With few samples, the error assumes an exponential."""
    mean, n = float(np.mean(seen)), len(seen)
    cv = float(np.std(seen, ddof=1)) / mean if n > 1 else 1.0
    scatter = math.sqrt((n * cv**2 + 3) / (n + 3))
    return Measure(mean, mean * scatter / math.sqrt(n), n), Measure(cv, scatter / math.sqrt(n), n)


def typical(seen: Sequence[float]) -> Measure:
    """The median, which a few wild values do not move."""
    middle = median(seen)
    scatter = 1.4826 * median([abs(value - middle) for value in seen])
    return Measure(middle, 1.25 * scatter / math.sqrt(len(seen)), len(seen))


def per_count(exposure: float, count: float) -> Measure:
    """The mean exposure between events that come at random."""
    return Measure(exposure / count, exposure / count**1.5, round(count))
