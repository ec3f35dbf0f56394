"""Makes sure parts hold as often as the confidence says, whatever is wrong with the model.

This is adaptive conformal inference (Gibbs and Candès, 2021). Each broken promise raises a caution,
and each kept one lowers it, in the proportion that the confidence allows. With more caution, sure
parts are drawn at a higher confidence. Beyond that they are also cut at both ends, which helps
where the forecast's scenarios are too much alike.

Each kind of promise has its own caution, so that many short promises cannot hide broken long ones.
The kind is a band of length, and whether the stops behind it have an estimate. A kind moves in
large steps at first, which shrink as its promises are counted. Until some promises have tested the
line file, every kind keeps a margin on top.

The odds of staying idle are corrected in the same spirit. Their logarithms get a shift, which falls
when a machine runs sooner than its odds said, and rises when it runs later.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from mowd.common.snapshots import stored

_CHANCE = 0.4
"""So much caution can come by chance, and has no effect."""
_CUTS = 0.75
"""This caution halves the share that may break. Above it, sure parts are cut."""
_FIRST = 0.3
_AIM = 0.9
"""Of the broken share that the confidence allows, so that chance seldom takes it below that."""
LEAST_WITHOUT_ESTIMATE = 0.65
"""Without an estimate, a sure part rests on the earliest of a few past repairs. It also becomes
usable just when those look long by chance. Such promises are too few to calibrate that away."""
_MOST = 3.0
_FIRST_STEP, _LAST_STEP = 0.3, 0.04
_FEW = 10
_LONG = 4
"""A long promise is so many times the usable length."""
_ODDS_STEP, _MOST_SHIFT = 0.015, 2.0
"""With this step, about the last 40 failures set the shift."""


class Band(NamedTuple):
    """A range of lengths of sure parts."""

    name: str
    shortest: float
    longest: float


def bands(usable: float) -> Iterator[Band]:
    """From the shortest, for a crew that needs `usable` seconds."""
    yield Band("short", 0.0, usable)
    yield Band("usable", usable, _LONG * usable)
    yield Band("long", _LONG * usable, math.inf)


def kind(band: Band, *, estimated: bool) -> str:
    return f"{band.name} {'estimated' if estimated else 'unestimated'}"


@stored("caution")
@dataclass(slots=True)
class Caution:
    """How careful to be with one kind of promise, and how many promises that rests on."""

    level: float = _FIRST
    promises: float = 0.0

    @property
    def tested(self) -> bool:
        return self.promises >= _FEW

    def with_margin(self, promises: float) -> "Caution":
        """The caution to use, after so many promises of any kind have tested the line file."""
        return Caution(self.level + (_CUTS - _FIRST) * max(0.0, 1 - promises / _FEW), self.promises)

    def confidence(self, configured: float) -> float:
        """The confidence to draw sure parts at."""
        return 1 - (1 - configured) * math.exp(-2 * max(0.0, self.level - _CHANCE))

    @property
    def trim(self) -> float:
        """The share to cut from each end of a sure part."""
        return 0.22 * max(0.0, self.level - _CUTS)

    def count(self, configured: float, weight: float, *, broken: bool) -> None:
        step = max(_LAST_STEP, _FIRST_STEP / math.sqrt(1 + self.promises / 4))
        change = step * weight * (broken - _AIM * (1 - configured))
        self.level = min(max(self.level + change, 0.0), _MOST)
        self.promises += weight


def shifted(chance: float, shift: float) -> float:
    """The chance with its odds multiplied by exp(`shift`). What is certain stays so."""
    return round(chance / (chance + (1 - chance) * math.exp(-shift)), 3)


def moved_shift(shift: float, surprise: float) -> float:
    """After bets of which `surprise` more were won than their chances said."""
    return min(max(shift + _ODDS_STEP * surprise, -_MOST_SHIFT), _MOST_SHIFT)
