"""The longest stop of each machine, in whole cycles, whose loss stays within a limit.

A longer stop never loses less, so each answer is bracketed. One evaluation runs many futures at
once: each round tries a guess for every open bracket, and fills the spare lanes around the guesses.
The guesses set only the speed, unless a `resolution` lets the search end early.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

from mowd_models.active._lanes import LANES

Trial = tuple[int, int]
"""A machine, and the cycles for which it stops."""

_SECANT_ROUNDS = 8
"""After these, every other round bisects, so that no loss can stall the search."""
_FLAT = 1e-9
"""Parts. A loss below this says nothing of where the limit lies."""


def _straightened(loss: float) -> float:
    """A loss rises like a Gaussian tail and then linearly. This is nearly linear throughout."""
    return loss - 8 * math.sqrt(math.log1p(10 / max(loss, _FLAT)))


@dataclass
class _Bracket:
    """A stop of `low` cycles meets the limit, and one of `high` cycles does not."""

    low: int
    high: int
    limit: float
    first_guess: int
    resolution: float
    low_loss: float = 0.0
    closed: bool = False
    misses: list[tuple[float, int]] = field(default_factory=list)
    """For each stop tried: by how much its straightened loss misses the limit, and its cycles."""

    @property
    def step(self) -> int:
        """A bracket this narrow is solved."""
        return max(1, int(self.resolution * self.low))

    def record(self, cycles: int, loss: float) -> None:
        if cycles >= self.high:
            return
        if loss <= self.limit:
            self.low, self.low_loss = cycles, loss
        else:
            self.high, self.closed = cycles, True
        if loss > _FLAT:
            self.misses.append((_straightened(loss) - _straightened(self.limit), cycles))

    def guess(self, by_secant: bool) -> float:
        fallback = (
            (self.low + self.high) / 2 if self.closed else max(4 * self.low, self.first_guess)
        )
        if not (by_secant and self.misses):
            return fallback
        (miss, cycles), *others = sorted(self.misses, key=lambda point: abs(point[0]))
        slope = (others[0][0] - miss) / (others[0][1] - cycles) if others else 1.0
        guess = cycles - miss / slope if slope > 0 else math.inf
        return guess if self.low - 1 < guess < self.high + 1 else fallback

    def candidates(self, count: int, by_secant: bool) -> list[int]:
        guess = round(self.guess(by_secant))
        distance = max(1, int(self.resolution * min(guess, self.high - 1) / (1 + self.resolution)))
        guess = min(max(min(guess, self.high - distance), self.low + self.step), self.high - 1)
        found = [guess]
        while len(found) < count and distance < self.high - self.low:
            found += [n for n in (guess - distance, guess + distance) if self.low < n < self.high]
            distance *= 2
        return sorted(found[:count])


def longest_stops(
    losses: Callable[[list[Trial]], list[float]],
    free: list[int],
    longest: int,
    limit: float,
    first_guess: int = 24,
    resolution: float = 0.0,
) -> list[tuple[int, float]]:
    """Each machine's longest stop up to `longest`, and its loss. It can stop `free` at no loss.

    A stop may be short of the longest by the share `resolution`.
    """
    brackets = [
        _Bracket(min(cycles, longest), longest + 1, limit, first_guess, resolution)
        for cycles in free
    ]
    rounds = 0
    while unsolved := {m: b for m, b in enumerate(brackets) if b.high - b.low > b.step}:
        each = math.ceil(len(unsolved) / LANES) * LANES // len(unsolved)
        by_secant = rounds < _SECANT_ROUNDS or rounds % 2 == 1
        trials = [(m, n) for m, b in unsolved.items() for n in b.candidates(each, by_secant)]
        for (machine, cycles), loss in zip(trials, losses(trials), strict=True):
            brackets[machine].record(cycles, loss)
        rounds += 1
    return [(bracket.low, max(0.0, bracket.low_loss)) for bracket in brackets]
