"""How many parts a line made, when its samples are so far apart that many pass unseen.

Machines that wait for each other pass their parts on together, and then no level moves. Two things
still show the number:

- The running time from one part that is seen to the next is a whole number of cycles. So the gaps
  are a mixture of shifted gamma distributions, blurred by the sampling. Its likelihood has a peak.
- While one machine of a chain is stopped, no part of the others is hidden.
"""

import math
from collections import Counter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammainc

Floats = NDArray[np.float64]

_SPREADS, _LEAST = np.array(
    [(cv, 0.0) for cv in (0.01, 0.04, 0.08, 0.13, 0.2, 0.27, 0.35, 0.45, 0.7, 1.0)]
    + [(cv, 0.95 - cv) for cv in (0.13, 0.2, 0.27, 0.35, 0.45, 0.55)]
).T
"""The shapes of a cycle that are tried: its spread, and its least time as a share of its mean.
Without the skewed shapes, a long tail would be taken for hidden parts."""
_IN_STEP = 0.4
"""Over a cycle's standard deviation in samples: the most chance that it ends in a given sample."""
_MOST_SAMPLES, _MOST_IN_A_GAP = 40, 20
_SHORTEST = 1.4
"""In samples. The gaps say nothing of a shorter cycle."""
_MOST_ERROR = 0.12


class RoughCycle(NamedTuple):
    """A mean cycle time, its relative standard error, and its spread if that could be seen."""

    mean: float
    error: float
    cv: float | None = None


def likeliest_cycle(
    gaps: Counter[float], period: float, in_stops: RoughCycle | None
) -> RoughCycle | None:
    """From one machine's running times between the parts that were seen. None if it is unclear."""
    fallback = in_stops if in_stops and in_stops.error <= _MOST_ERROR else None
    lengths, weights = np.array(list(gaps.items())).T
    longest = lengths @ weights / weights.sum()
    if longest < _SHORTEST * period or (fallback and fallback.mean < _SHORTEST * period):
        return fallback
    means = np.geomspace(longest, max(period, longest / 8), 60)
    for _ in range(2):
        fits = _log_likelihoods(lengths / period, weights, means / period)
        if in_stops:
            fits -= 0.5 * (np.log(means / in_stops.mean) / in_stops.error)[:, None] ** 2
        best, spread = np.unravel_index(fits.argmax(), fits.shape)
        near = means[fits.max(axis=1) >= fits.max() - 2]
        mean, error = float(means[best]), math.log(near.max() / near.min()) / 4
        if error > 0.02:
            break
        means = np.geomspace(min(longest, 1.05 * mean), mean / 1.05, 20)
    if mean < _SHORTEST * period or error > _MOST_ERROR:
        return fallback
    # With few samples to a cycle, or few parts seen, two cycles can pass for one.
    agrees = fallback and abs(math.log(mean / fallback.mean)) < 2 * fallback.error
    if (mean < 4 * period or mean < longest / 3) and not agrees:
        return fallback
    return RoughCycle(mean, error, float(_SPREADS[spread]))


def _log_likelihoods(gaps: Floats, weights: Floats, means: Floats) -> Floats:
    """By mean and spread. Each part is hidden with the chance that gives the gaps their mean."""
    counts = np.bincount(np.minimum(gaps.round(), _MOST_SAMPLES).astype(int), weights)
    seen = (means / (gaps @ weights / weights.sum())).clip(max=1)[:, None, None, None]
    parts = np.arange(1, _MOST_IN_A_GAP + 1)[:, None]
    least = _LEAST[:, None, None]
    shape = parts * ((1 - least) / _SPREADS[:, None, None]) ** 2
    whole = means[:, None, None, None] * parts
    total, x = whole * (1 - least), (np.arange(len(counts) + 1) - whole * least).clip(min=0)
    # A time is sampled as one of the two whole numbers beside it, the nearer one more often. So a
    # gap's chance is the second difference of the integral of the distribution function.
    z = x * shape / total
    integral = x * gammainc(shape, z) - total * gammainc(shape + 1, z)
    chances = (np.diff(integral, 2, prepend=0) * seen * (1 - seen) ** (parts - 1)).sum(axis=2)
    fits = np.log(chances.clip(min=0) + 1e-3) @ counts
    # A part is hidden only if the other machines pass theirs in the same sample, twice in a row.
    most_hidden = (_IN_STEP / np.outer(means, _SPREADS)) ** 2
    return np.where(1 - seen[:, :, 0, 0] <= most_hidden, fits, -np.inf)
