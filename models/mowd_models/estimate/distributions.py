"""How long a stop lasts: a prior that counts as a few observations, and the observed ones.

Each observation is smoothed by a logistic kernel on the logarithm. Its width follows Silverman's
rule, but is narrower where observations are dense, so that separate modes stay separate.

A distribution is kept as its cumulative hazard H on a grid. H is linear between the grid's points
and beyond them. A stop that has lasted e ends at the t where H(t) − H(e) is a unit exponential
draw.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

PRIOR_WEIGHT = 3
"""A prior counts as this many observations."""

_GRID = np.linspace(-7, 7, 281)
"""Logarithms, about the distribution's middle."""
_PLANTS = np.array([(0.25, 0.004), (0.45, 0.05), (0.17, 0.14), (0.13, 0.25)])
"""Kinds of plant, from exact estimates to guesses: the prior share of each kind, and the logistic
scale of the logarithm of actual over announced time."""
_BLUNDERS, _BLUNDER_SCALE = 0.05, 0.5
"""The share of announcements that are far off, in any kind of plant."""
_USUAL_SLOPE, _STEEPEST_PRIOR = 0.2, 0.25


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


class Layer(NamedTuple):
    """Observed durations, and as how many of them all that was known before counts."""

    seen: tuple[float, ...]
    prior_weight: float = PRIOR_WEIGHT


def repair_law(
    mean: float | None, cv: float, seen: tuple[float, ...], alike: tuple[float, ...] = ()
) -> DurationDistribution | None:
    """The distribution of repair times, from a Weibull prior and the repairs `seen`.

    It is None if there is no `mean` and no repair.

    Repairs that are `alike`, such as those with the same reason, use the result as their prior.
    """
    return layered_law(mean, cv, (Layer(seen), Layer(alike)))


@lru_cache(maxsize=512)
def layered_law(
    mean: float | None, cv: float, layers: tuple[Layer, ...]
) -> DurationDistribution | None:
    """A Weibull prior, updated by each layer in turn: from the most general to the most alike."""
    seen = tuple(length for layer in layers for length in layer.seen)
    if mean is None and not seen:
        return None
    times = _grid(mean or seen[0], seen)
    survival = None
    if mean is not None:
        power = weibull_power(cv)
        with np.errstate(over="ignore"):
            survival = np.exp(-((times * math.gamma(1 + power) / mean) ** (1 / power)))
    known = float(PRIOR_WEIGHT)
    for layer in layers:
        survival = _update(survival, times, layer.seen, 0.5, min(layer.prior_weight, known))
        known += len(layer.seen)
    assert survival is not None
    return _from_survival(times, survival)


@lru_cache(maxsize=64)
def pooling_weight(groups: tuple[tuple[float, ...], ...], usual_spread: float) -> float:
    """As how many of a group's own durations the other groups count: many if all are alike.

    It is the variance of the logarithms within the groups, over that between them (Bühlmann's
    credibility). With few groups, the latter leans on `usual_spread`.
    """
    logs = [np.log(group) for group in groups if group]
    counts, means = np.array([(len(own), own.mean()) for own in logs]).reshape(-1, 2).T
    total, others = counts.sum(), len(logs) - 1
    if others < 1:
        return PRIOR_WEIGHT
    within = (sum(len(own) * own.var() for own in logs) + 0.25) / (total - len(logs) + 1)
    apart = counts @ (means - counts @ means / total) ** 2 - others * within
    between = max(apart, 0.0) / (total - counts @ counts / total)
    between = (others * between + 2 * usual_spread**2) / (others + 2)
    return round(max(float(within / between), 1.0), 1)


@lru_cache(maxsize=64)
def announcement_law(
    ratios: tuple[float, ...], announced: tuple[float, ...] = (), length: float = 0.0
) -> DurationDistribution:
    """The distribution of a stop's actual length ÷ its announced length, given past `ratios`.

    Long estimates tend to be too long, and short ones too short. So with the lengths that were
    `announced` for the latest ratios, it is the distribution for an announcement of this `length`.
    """
    logs = np.log(ratios)
    if length and (count := min(len(ratios), len(announced))) > 2:
        x, y = np.log(announced[-count:]) - math.log(length), logs[-count:]
        # A few blunders must not set the slope.
        spread, usual = x - x.mean(), np.clip(y, *np.quantile(y, (0.04, 0.96), method="nearest"))
        # The rougher the estimates, the more of a long one is its error.
        prior_slope, weight = -min(usual.var(), _STEEPEST_PRIOR), usual.var() / _USUAL_SLOPE**2
        y -= x * (spread @ usual + weight * prior_slope) / (spread @ spread + weight + 1e-9)
        ratios = tuple(np.exp(logs))
    shares, scales = _PLANTS.T
    density = (1 - _BLUNDERS) * _density(logs[:, None], scales)
    fits = np.log(density + _BLUNDERS * _density(logs[:, None], _BLUNDER_SCALE) + 1e-300).sum(0)
    shares = shares * np.exp(fits - fits.max())
    times = np.union1d(_grid(1.0, ratios), np.exp(np.append(_GRID / 20, _GRID[::4] / 200)))
    prior = (1 - _BLUNDERS) * _outlasts(np.log(times)[:, None] / scales) @ shares / shares.sum()
    prior += _BLUNDERS * _outlasts(np.log(times) / _BLUNDER_SCALE)
    survival = _update(prior, times, ratios, 0.05, PRIOR_WEIGHT)
    assert survival is not None
    return _from_survival(times, survival)


def _grid(middle: float, seen: tuple[float, ...]) -> Floats:
    """A grid of times that spans widely around the middle, and is dense near each observation."""
    near = np.outer(np.quantile(seen, np.linspace(0, 1, 33)) if seen else [], (0.99, 1, 1.01))
    logs = np.concatenate([math.log(middle) + _GRID, np.log(near.ravel())])
    return np.asarray(np.exp(np.unique(logs.round(4))))


def _update(
    prior: Floats | None, times: Floats, seen: Sequence[float], doubt: float, weight: float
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
    return total / n if prior is None else (total + weight * prior) / (n + weight)


def _outlasts(z: Floats) -> Floats:
    return np.asarray(1 / (1 + np.exp(np.minimum(z, 700))))


def _density(x: Floats, scale: Floats | float) -> Floats:
    """Of the logistic distribution."""
    tail = _outlasts(np.abs(x) / scale)
    return tail * (1 - tail) / scale


def _from_survival(times: Floats, survival: Floats) -> DurationDistribution:
    kept = max(2, int((survival > 1e-9).sum()))
    hazard = -np.log(np.clip(survival[:kept], 1e-30, 1))
    # It must rise everywhere, to have an inverse.
    hazard = np.maximum.accumulate(hazard) + 1e-11 * np.arange(1, kept + 1)
    return DurationDistribution(np.append(0.0, times[:kept]), np.append(0.0, hazard))
