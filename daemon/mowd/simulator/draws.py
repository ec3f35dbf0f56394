"""A machine's random draws. Times are whole milliseconds.

Each kind of draw has a stream of its own, seeded by the machine's name, and is drawn once for each
operation or each failure. So a machine's k-th operation takes as long, and fails at the same point,
whatever else happens on the line: two runs that differ only in maintenance are paired.
"""

import math
from random import Random
from typing import Literal

from mowd_models import Machine

Announce = Literal["exact", "rough", "none"]

_ROUGH_CV = 0.3
_REASONS = ("jam", "sensor fault", "tool change", "feeder empty", "drive fault")
_REASON_WEIGHTS = (8, 5, 3, 3, 1)


def _lognormal(stream: Random, mean: float, cv: float) -> float:
    variance = math.log1p(cv * cv)
    return mean * math.exp(stream.gauss(-variance / 2, math.sqrt(variance)))


def _whole(seconds: float) -> int:
    return round(seconds * 1000) or 1


class RandomStreams:
    """The random streams of one machine."""

    def __init__(self, machine: Machine, seed: int, repair_cv: float | None) -> None:
        self._machine = machine
        own_cv = None if machine.mttr_cv == 1 else machine.mttr_cv
        self._repair_cv = own_cv if repair_cv is None else repair_cv
        self._cycles, self._failures, self._losses, self._wear, self._routes, self._guesses = (
            Random(f"{seed}/{machine.name}/{stream}")
            for stream in ("cycles", "failures", "losses", "wear", "routes", "guesses")
        )
        self._scrap = Random(f"{seed}/{machine.name}/scrap")
        self.cycle = _whole(machine.cycle_time)

    def operation(self, cycle_time: float | None = None) -> int:
        """How long the next operation takes, on a product with its own cycle time or none."""
        cv, cycle_time = self._machine.cycle_cv, cycle_time or self._machine.cycle_time
        return _whole(_lognormal(self._cycles, cycle_time, cv) if cv else cycle_time)

    def good_parts(self) -> int:
        """Those of the next operation that are not scrap."""
        parts, scrap = self._machine.output, self._machine.scrap
        return sum(self._scrap.random() >= scrap for _ in range(parts)) if scrap else parts

    def uptime(self) -> int | None:
        """The working time until the next failure, or None for never."""
        mtbf = self._machine.mtbf
        return None if mtbf is None else _whole(self._failures.expovariate(1 / mtbf))

    def repair(self) -> tuple[int, str]:
        """A failure's length, exponential or lognormal, and its reason."""
        mean, cv = self._machine.mttr or 0.0, self._repair_cv
        stream = self._failures
        length = mean * stream.expovariate(1) if cv is None else _lognormal(stream, mean, cv)
        return _whole(length), stream.choices(_REASONS, _REASON_WEIGHTS)[0]

    def lost_cycles(self, health: int) -> int:
        """How many cycles in a row are lost before the next operation: a geometric number."""
        machine = self._machine
        up = 1.0 if machine.reliability is None else machine.reliability
        if machine.degradation:
            up *= 1 - machine.degradation.failure[health - 1]
        draw = 1 - self._losses.random()
        return int(math.log(draw) / math.log1p(-up)) if up < 1 else 0

    def wears(self, rate: float) -> bool:
        return self._wear.random() < rate

    def route(self, shares: list[float]) -> int:
        return self._routes.choices(range(len(shares)), shares)[0]

    def estimate(self, length: int, announce: Announce) -> int | None:
        """What the operator says that a repair of this length will take."""
        if announce == "rough":
            return round(length * _lognormal(self._guesses, 1.0, _ROUGH_CV)) or 1
        return length if announce == "exact" else None
