"""The line at the moment that a forecast starts from. Times are seconds from that moment."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

FINISHED = math.inf
"""As a machine's `worked`: it holds a finished part."""
UNDER_WAY = math.nan
"""As a machine's `worked`: it holds a part, at an unknown point of its cycle."""


@dataclass(frozen=True)
class Downtime:
    """How much longer a machine stays down."""

    expected: float
    outcomes: NDArray[np.float64] | None = None
    """Equally likely values, in rising order. None if `expected` is certain."""
    kind: Literal["stop", "restart", "changeover"] = "stop"
    """A stop is followed by the machine's restart, which `expected` does not include."""


class Run(NamedTuple):
    """A machine's cycles in a row on one product, which goes by its position in the line."""

    product: int
    cycles: float
    """Those that have still to start. Infinite if no end is known."""


@dataclass(frozen=True)
class LineState:
    """The state of the line from which a forecast starts.

    Buffers and machines are referred to by their position in the line.
    """

    levels: Sequence[int]
    worked: Mapping[int, float] = field(default_factory=dict)
    """For each machine that holds a part, the working time that it has spent on it."""
    down: Mapping[int, Downtime] = field(default_factory=dict)
    arrivals: Mapping[int, Sequence[float]] = field(default_factory=dict)
    """For a buffer with parts still in transit, when each of them arrives, in rising order.
    Times that are past decide which part a merge takes first."""
    health: Mapping[int, int] = field(default_factory=dict)
    """The state of wear of degrading machines, 1 being new and the default."""
    waited: Mapping[int, float] = field(default_factory=dict)
    """For how long machines have been idle. Of parallel ones, the longest idle goes first."""
    turns: Mapping[int, int] = field(default_factory=dict)
    """For a machine that alternates, which of its outputs is next, where that is known."""
    level_draws: Sequence[Sequence[int]] = ()
    """Where levels are uncertain, a few equally likely sets of all the levels. Each block of
    scenarios starts from one of them. `levels` is then the best estimate, for the nominal run."""
    inside: Mapping[int, Sequence[float]] = field(default_factory=dict)
    """For a machine that holds several parts, the working time spent on each, the oldest first."""
    waiting: Mapping[int, Literal["starved", "blocked"]] = field(default_factory=dict)
    """The machines that have had to wait, and so go on only at a buffer's resume mark."""
    runs: Mapping[int, Sequence[Run]] = field(default_factory=dict)
    """For each machine whose product is known, its run and any that are known to come. After
    them, the line's products follow each other in turn."""
    drawn: dict[Any, Any] = field(default_factory=dict, init=False, repr=False, compare=False)
    """What samplers have drawn for this state, which must therefore not be changed."""


class Outage(NamedTuple):
    """A planned stop. It interrupts the machine's part, which is resumed afterwards."""

    machine: int
    start: float
    duration: float
