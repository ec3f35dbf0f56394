"""Distributions of lives and repair times, and their fit to measurements.

Each has a shape and a scale. For the lognormal, they are the deviation of the logarithm and the
median. The exponential and the fixed time have no shape, and their scale is their mean.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import optimize, special

from mowd_models.line import ModelError
from mowd_models.planning._checks import positive

__all__ = ["Family", "Law", "LifeDistribution", "fit_hazard", "fit_law"]

Family = Literal["weibull", "gamma", "lognormal", "exponential", "fixed"]
Floats = NDArray[np.float64]

FEWEST_TO_FIT = 5


@dataclass(frozen=True)
class LifeDistribution:
    """The distribution of a life or a repair time, given by a family, a scale and a shape."""

    family: Family
    scale: float
    shape: float = 1.0

    def __post_init__(self) -> None:
        positive(scale=self.scale, shape=self.shape)
        if self.family in ("exponential", "fixed") and self.shape != 1:
            raise ModelError(f"shape is {self.shape:g}, but the {self.family} law has none")

    @property
    def mean(self) -> float:
        match self.family:
            case "weibull":
                return self.scale * float(special.gamma(1 + 1 / self.shape))
            case "lognormal":
                return self.scale * float(np.exp(self.shape**2 / 2))
            case _:
                return self.scale * self.shape

    def require_weibull(self) -> None:
        """Refuse any other family but the exponential, which is a Weibull of shape 1."""
        if self.family not in ("weibull", "exponential"):
            raise ModelError(f"the life is {self.family}, and this model needs a weibull one")

    def cdf(self, time: ArrayLike) -> Floats:
        """P(X ≤ time)."""
        x = np.asarray(time, dtype=float) / self.scale
        with np.errstate(divide="ignore", over="ignore"):
            match self.family:
                case "weibull":
                    found = -np.expm1(-(x**self.shape))
                case "lognormal":
                    found = special.ndtr(np.log(x) / self.shape)
                case "fixed":
                    found = x >= 1
                case _:
                    found = special.gammainc(self.shape, x)
        return np.asarray(found, dtype=float)

    def limited_mean(self, time: ArrayLike) -> Floats:
        """E[min(X, time)], which is the integral of the survival function up to `time`."""
        x = np.asarray(time, dtype=float) / self.scale
        with np.errstate(divide="ignore", over="ignore"):
            match self.family:
                case "weibull":
                    below = special.gammainc(1 + 1 / self.shape, x**self.shape)
                case "lognormal":
                    below = special.ndtr(np.log(x) / self.shape - self.shape)
                case "fixed":
                    below = x >= 1
                case _:
                    below = special.gammainc(self.shape + 1, x)
        return np.asarray(self.mean * below + x * self.scale * (1 - self.cdf(time)), dtype=float)

    def quantile(self, chance: float) -> float:
        match self.family:
            case "weibull":
                return self.scale * float((-math.log1p(-chance)) ** (1 / self.shape))
            case "lognormal":
                return self.scale * math.exp(self.shape * special.ndtri(chance))
            case "fixed":
                return self.scale
            case _:
                return self.scale * float(special.gammaincinv(self.shape, chance))


Law = LifeDistribution
"""The name under which the class was first released."""


def fit_law(
    times: Sequence[float],
    cut_short: Sequence[float] = (),
    families: Sequence[Family] = ("weibull", "gamma", "lognormal"),
) -> LifeDistribution:
    """The likeliest distribution among `families`, each of which must have a shape.

    `cut_short` holds the times that were only seen to last at least so long, such as a life that
    maintenance ended.
    """
    seen, cut = _positive(times, FEWEST_TO_FIT), _positive(cut_short, 0)
    unit = float(seen.mean())
    fits = []
    for family in families:
        best = optimize.minimize(
            _misfit,
            np.zeros(2),
            args=(family, seen / unit, cut / unit),
            method="Nelder-Mead",
            bounds=[(-20, 20), (-4, 4)],
            options={"initial_simplex": [[0, 0], [0.5, 0], [0, 0.5]], "xatol": 1e-6},
        )
        fits.append(
            (best.fun, LifeDistribution(family, unit * math.exp(best.x[0]), math.exp(best.x[1])))
        )
    return min(fits, key=lambda fit: fit[0])[1]


def fit_hazard(failure_ages: Sequence[float], spans: Sequence[float]) -> LifeDistribution:
    """The likeliest Weibull life of a machine whose repairs leave its age as it was.

    Each of `spans` is a time for which it was watched from new, and the failures fell in those.
    """
    ages, ends = _positive(failure_ages, FEWEST_TO_FIT), _positive(spans, 1)
    unit = float(ends.max())

    def exposure(shape: float) -> float:
        return float(((ends / unit) ** shape).sum() / len(ages))

    def misfit(shape: float) -> float:
        return math.log(exposure(shape) / shape) - shape * float(np.log(ages / unit).mean())

    shape = float(optimize.minimize_scalar(misfit, bounds=(0.1, 50), method="bounded").x)
    return LifeDistribution("weibull", unit * exposure(shape) ** (1 / shape), shape)


def _positive(times: Sequence[float], fewest: int) -> Floats:
    kept = np.array([t for t in times if t > 0], dtype=float)
    if len(kept) < fewest:
        raise ModelError(
            f"a distribution cannot be fitted to {len(kept)} times: it takes {fewest} or more"
        )
    return kept


def _misfit(logs: Floats, family: Family, seen: Floats, cut: Floats) -> float:
    """Minus the log likelihood, at the logarithms of the scale and the shape."""
    distribution = LifeDistribution(family, math.exp(logs[0]), math.exp(logs[1]))
    z, shape = np.log(seen / distribution.scale), distribution.shape
    with np.errstate(over="ignore"):
        if family == "weibull":
            density = math.log(shape) + shape * z - np.exp(shape * z)
        elif family == "gamma":
            density = shape * z - np.exp(z) - math.lgamma(shape)
        else:
            density = -0.5 * (z / shape) ** 2 - math.log(shape * math.sqrt(2 * math.pi))
    survival = np.log(np.maximum(1 - distribution.cdf(cut), 1e-300))
    return min(-float(density.sum() + survival.sum()), 1e300)
