"""The two-sided CUSUM chart, as a table and as a V-mask (Page 1954, Barnard 1959).

Readings z are in standard deviations from the target. With reference value k and limit h,

    high = max(0, high + z − k)        low = max(0, low − z − k)

and the chart signals when either passes h. A V-mask laid on the plain running sum of z, with its
vertex h / k readings ahead and arms of slope k, signals at the same reading.

This module needs nothing but the standard library, as the daemon runs it on every reading.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import accumulate

from mowd_models.line import ModelError
from mowd_models.planning._checks import positive

__all__ = ["VMask", "advance", "first_signal"]


def advance(high: float, low: float, z: float, k: float) -> tuple[float, float]:
    """The upper and lower sums after the reading `z`."""
    return max(0.0, high + z - k), max(0.0, low - z - k)


def first_signal(readings: Iterable[float], k: float, h: float) -> int | None:
    """The index of the reading at which the tabular chart first signals."""
    high = low = 0.0
    for index, z in enumerate(readings):
        high, low = advance(high, low, z, k)
        if max(high, low) > h:
            return index
    return None


@dataclass(frozen=True)
class VMask:
    """A V-mask that gives the same signals as the tabular CUSUM chart with this `k` and `h`."""

    k: float
    h: float

    def __post_init__(self) -> None:
        positive(k=self.k)

    @classmethod
    def from_risks(cls, shift: float, alpha: float, beta: float = 0.0) -> "VMask":
        """Johnson's design for a false-alarm risk of 2 alpha and a risk beta to miss `shift`.

        The risks are nominal: judge the result by its run lengths.
        """
        positive(shift=shift, alpha=alpha)
        if not 0 <= beta < 1 - alpha:
            raise ModelError(f"alpha is {alpha:g} and beta {beta:g}: their sum must be below 1")
        return cls(shift / 2, math.log((1 - beta) / alpha) / shift)

    @property
    def lead_distance(self) -> float:
        """How many readings ahead of the last point the vertex lies."""
        return self.h / self.k

    def angle(self, scale: float = 2.0) -> float:
        """The half angle in degrees, where one reading is drawn as long as `scale` deviations."""
        return math.degrees(math.atan(self.k / scale))

    def first_signal(self, readings: Iterable[float]) -> int | None:
        """The index of the first reading whose mask leaves an earlier point outside its arms."""
        sums = list(accumulate(readings, initial=0.0))
        for now in range(1, len(sums)):
            for then in range(now):
                if abs(sums[now] - sums[then]) > self.k * (self.lead_distance + now - then):
                    return now - 1
        return None
