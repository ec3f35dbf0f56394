"""How long a stop lasts: a prior that counts as a few observations, and the observed ones.

Each observation is smoothed by a logistic kernel on the logarithm. Its width follows Silverman's
rule, but is narrower where observations are dense, so that separate modes stay separate.

A distribution is kept as its cumulative hazard H on a grid. H is linear between the grid's points
and beyond them. A stop that has lasted e ends at the t where H(t) − H(e) is a unit exponential
draw.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

PRIOR_WEIGHT = 3
"""A prior counts as this many observations."""

_GRID = np.linspace(-7, 7, 281)
"""Logarithms, about the distribution's middle."""
_ANNOUNCED = ((0.9, 0.05), (0.1, 0.5))
"""The prior of actual over announced time, as shares and logistic scales: mostly within a fifth."""


@dataclass(frozen=True, eq=False)
class DurationDistribution:
    """The distribution of a stop's duration, which says how much longer the stop may last."""

    times: Floats
    hazard: Floats

    def survival(self, times: Floats) -> Floats:
        """The chance to last longer than each of the times."""
        return np.exp(-np.interp(times, self.times, self.hazard))

    def remaining(self, elapsed: float, chances: Floats) -> Floats:
        """The quantiles of the time that is left, for a stop that has lasted `elapsed`."""
        times, hazard = self._after(elapsed)
        return np.asarray(np.interp(-np.log1p(-chances), hazard, times))

    def mean_remaining(self, elapsed: float) -> float:
        times, hazard = self._after(elapsed)
        return float(-np.diff(np.exp(-hazard)) @ (np.diff(times) / np.diff(hazard)))

    def _after(self, elapsed: float) -> tuple[Floats, Floats]:
        """The grid from `elapsed` on. Past its end the hazard rate stays as it last was."""
        rate = (self.hazard[-1] - self.hazard[-2]) / (self.times[-1] - self.times[-2])
        later = self.times.searchsorted(elapsed + 1e-9 * self.times[-1], "right")
        times, hazard = np.zeros((2, len(self.times) - later + 2))
        times[1:-1] = self.times[later:] - elapsed
        hazard[1:-1] = self.hazard[later:] - np.interp(elapsed, self.times, self.hazard)
        times[-1], hazard[-1] = times[-2] + 40 / rate, hazard[-2] + 40
        return times, hazard


Law = DurationDistribution
"""The name under which the class was first released."""


def weibull_power(cv: float) -> float:
    """One over the shape of the Weibull distribution with about this coefficient of variation."""
    return float(max(cv, 0.01) ** 1.086 if cv <= 1 else 1 + math.log(cv))


@lru_cache(maxsize=512)
def repair_law(
    mean: float | None, cv: float, seen: tuple[float, ...], alike: tuple[float, ...] = ()
) -> DurationDistribution | None:
    """The distribution of repair times, from a Weibull prior and the repairs `seen`.

    It is None if there is no `mean` and no repair.

    Repairs that are `alike`, such as those with the same reason, use the result as their prior.
    """
    if mean is None and not seen:
        return None
    times = _grid(mean or seen[0], seen)
    survival = None
    if mean is not None:
        power = weibull_power(cv)
        with np.errstate(over="ignore"):
            survival = np.exp(-((times * math.gamma(1 + power) / mean) ** (1 / power)))
    for observed in (seen, alike):
        survival = _update(survival, times, observed, doubt=0.5)
    assert survival is not None
    return _from_survival(times, survival)


@lru_cache(maxsize=16)
def announcement_law(ratios: tuple[float, ...]) -> DurationDistribution:
    """The distribution of a stop's actual length ÷ its announced length, given past `ratios`."""
    times = np.union1d(_grid(1.0, ratios), np.exp(_GRID / 20))
    prior = sum(share * _outlasts(np.log(times) / scale) for share, scale in _ANNOUNCED)
    survival = _update(np.asarray(prior), times, ratios, doubt=0.05)
    assert survival is not None
    return _from_survival(times, survival)


def _grid(middle: float, seen: tuple[float, ...]) -> Floats:
    """A grid of times that spans widely around the middle, and is dense near each observation."""
    near = np.outer(np.quantile(seen, np.linspace(0, 1, 33)) if seen else [], (0.99, 1, 1.01))
    logs = np.concatenate([math.log(middle) + _GRID, np.log(near.ravel())])
    return np.asarray(np.exp(np.unique(logs.round(4))))


def _update(
    prior: Floats | None, times: Floats, seen: tuple[float, ...], doubt: float
) -> Floats | None:
    """Update a prior. `doubt` is the assumed scatter of a single observation's logarithm."""
    if not seen:
        return prior
    logs, n = np.sort(np.log(seen)), len(seen)
    reach = math.isqrt(n)
    padded = np.pad(logs, reach, mode="edge")
    crowding = (padded[2 * reach :] - padded[: -2 * reach]) / 2 + doubt / n
    silverman = 0.6 * math.sqrt(logs.var() + doubt**2 / n) * n**-0.2
    scale = np.minimum(crowding, silverman) * math.sqrt(3) / math.pi
    total: Floats = _outlasts((np.log(times)[:, None] - logs) / scale).sum(axis=1)
    return total / n if prior is None else (total + PRIOR_WEIGHT * prior) / (n + PRIOR_WEIGHT)


def _outlasts(z: Floats) -> Floats:
    return np.asarray(1 / (1 + np.exp(np.minimum(z, 700))))


def _from_survival(times: Floats, survival: Floats) -> DurationDistribution:
    kept = max(2, int((survival > 1e-9).sum()))
    hazard = -np.log(np.clip(survival[:kept], 1e-30, 1))
    # It must rise everywhere, to have an inverse.
    hazard = np.maximum.accumulate(hazard) + 1e-11 * np.arange(1, kept + 1)
    return DurationDistribution(np.append(0.0, times[:kept]), np.append(0.0, hazard))
