"""The terms on which maintenance is done: who does it, at what notice, and at what price."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from mowd_models.line import Line, ModelError


@dataclass(frozen=True)
class Crew:
    """People who maintain machines. A job takes one of them, from the call until its end."""

    size: int
    notice: float = 0.0
    """The seconds from the call until the job begins. The machine runs meanwhile, if it can."""
    per_repair: int = 0
    """The people whom each open failure takes, other than a breakdown from wear."""

    def __post_init__(self) -> None:
        if self.size < 1:
            raise ModelError(f"crews is {self.size}; give 1 or more, or None for no limit")
        if not (0 <= self.notice < math.inf and 0 <= self.per_repair <= self.size):
            raise ModelError(
                f"a crew has a notice of {self.notice} and per_repair {self.per_repair}; give 0 "
                f"or more for each, and no more for a repair than its size of {self.size}"
            )


@dataclass(frozen=True)
class JobPrices:
    """What a job costs besides its stop, counted in parts."""

    each: Mapping[int, float] = field(default_factory=dict)
    """For one job, by machine."""
    hour: float = 0.0
    """For an hour of work."""

    def __post_init__(self) -> None:
        if not all(0 <= price < math.inf for price in (*self.each.values(), self.hour)):
            raise ModelError("a price of a job is below 0, or no number; give 0 or more parts")

    def __bool__(self) -> bool:
        return any(self.each.values()) or self.hour > 0

    def of(self, line: Line, m: int) -> tuple[float, ...]:
        """The price of a job from states 2, 3, ..., and last from a breakdown."""
        machine = line.machines[m]
        jobs = machine.degradation.maintenance_cycles if machine.degradation else ()
        return tuple(
            self.each.get(m, 0.0) + self.hour * n * machine.cycle_time / 3600 for n in jobs
        )


@dataclass(frozen=True)
class Terms:
    """The crews and the prices. With no crews there are people enough, at no notice."""

    crews: tuple[Crew, ...] = ()
    prices: JobPrices = field(default_factory=JobPrices)

    @property
    def people(self) -> int | None:
        """How many machines can be maintained at once, or None for no limit."""
        return sum(crew.size for crew in self.crews) or None

    @property
    def notice(self) -> float:
        """The shortest notice."""
        return min((crew.notice for crew in self.crews), default=0.0)


def crews_of(crews: int | Sequence[Crew] | None) -> tuple[Crew, ...]:
    """A number stands for one crew of that size, which needs no notice."""
    if crews is None:
        return ()
    return tuple(crews) if isinstance(crews, Sequence) else (Crew(int(crews)),)
