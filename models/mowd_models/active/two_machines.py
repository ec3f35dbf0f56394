"""The closed form for two Bernoulli machines and one buffer (Gu 2016, section 3.3).

A stop takes the level from N to n, where n < 0 or n > C means that it outlasts the parts or the
room. Its loss against the steady rate is that during the stop, (3.5), and that while the line
settles from n, PL(n) of (3.9).

As printed, (3.9) is 0/0 for nearly equal reliabilities and overflows for large buffers. The same
values come from sums of positive terms. In the steady state,

    PL(n) − PL(n + 1) = (p₂ / p₁) P(1 ≤ N ≤ C − n),

and the mean of PL is zero.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from mowd_models.line import ModelError

TOLERANCE = 1e-9
"""Parts. A loss this close to its limit meets it."""


@dataclass(frozen=True)
class TwoMachineLine:
    """The exact Bernoulli model of two machines and one buffer.

    The machines are up in a cycle with the probabilities `first` and `second`. Times are in cycles.
    """

    first: float
    second: float
    capacity: int

    def __post_init__(self) -> None:
        if not (0 < self.first <= 1 and 0 < self.second <= 1 and self.capacity >= 1):
            raise ModelError(
                f"reliabilities of {self.first} and {self.second} and a capacity of "
                f"{self.capacity} are no line; give reliabilities above 0 and up to 1, "
                "and a capacity of 1 or more"
            )

    @cached_property
    def distribution(self) -> NDArray[np.float64]:
        """The steady chance of each level. Two perfect machines are taken to be full."""
        up, down = self.first * (1 - self.second), self.second * (1 - self.first)
        weights = np.zeros(self.capacity + 1)
        if down == 0:
            weights[-1] = 1.0
            return weights
        exponents = np.arange(self.capacity)
        weights[1:] = (up / down) ** exponents if up <= down else (down / up) ** exponents[::-1]
        weights[0] = weights[1] * down / self.first
        return weights / float(weights.sum())

    @property
    def steady_rate(self) -> float:
        """Parts a cycle: (3.4)."""
        return self.second * (1 - float(self.distribution[0]))

    @property
    def steady_level(self) -> float:
        """The mean level."""
        return float(self.distribution @ np.arange(self.capacity + 1))

    @cached_property
    def settling_loss(self) -> NDArray[np.float64]:
        """The parts lost against the steady rate while the line settles from each level: (3.9)."""
        drops = self.second / self.first * np.cumsum(self.distribution[1:])[::-1]
        loss: NDArray[np.float64] = np.concatenate([np.cumsum(drops[::-1])[::-1], [0.0]])
        return loss - float(self.distribution @ loss)

    def loss(self, level: int, resume_at: int) -> float:
        """PL(N, n) of (3.2): the loss of a stop that takes the level to `resume_at`."""
        self._check(level)
        empty = float(self.distribution[0])
        if resume_at > level:
            during = self.steady_rate * (resume_at - level) / self.first
        else:
            during = -empty * (level - resume_at) - min(resume_at, 0)
        return during + float(self.settling_loss[min(max(resume_at, 0), self.capacity)])

    def bounds(self, level: int, allowed_loss: float = 0.0) -> tuple[int, int]:
        """The lowest and highest level at which to resume: (3.12) and (3.11).

        A positive `allowed_loss` is the slack limit, and a negative one demands a gain. Where no
        stop meets the limit, the bound is `level` itself.
        """
        limit = allowed_loss + TOLERANCE
        # Past either end of the buffer, the loss grows linearly.
        below = math.floor((limit - self.loss(level, 0)) * self.second / self.steady_rate)
        above = math.floor(
            (limit - self.loss(level, self.capacity)) * self.first / self.steady_rate
        )
        met = [n for n in range(self.capacity + 1) if self.loss(level, n) <= limit]
        lowest = -below if below > 0 else min([level, *met])
        highest = self.capacity + above if above > 0 else max([level, *met])
        return lowest, highest

    def windows(self, level: int, allowed_loss: float = 0.0) -> tuple[float, float]:
        """The two machines' windows: (3.13) and (3.14)."""
        lowest, highest = self.bounds(level, allowed_loss)
        return (level - lowest) / self.second, (highest - level) / self.first

    def tightened_limit(self, level: int, margin: float = 0.1) -> float:
        """The `allowed_loss` that treats parts above the steady level as output still owed."""
        self._check(level)
        return min(0.0, self.steady_level - level + margin)

    def _check(self, level: int) -> None:
        if not 0 <= level <= self.capacity:
            raise ModelError(
                f"the buffer cannot hold {level} parts; give a level from 0 to {self.capacity}"
            )
