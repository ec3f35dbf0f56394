"""What one long stop of one machine costs a serial-parallel line (Gu 2016, chapter 5).

The line is in its steady state, making PR parts in each cycle T, when a machine of one stage stops.
With PR(h) the expected output in cycle h and ε a tolerance:

    production loss         Σ (PR − PR(h)) over all h                                       (5.13)
    recovery time           from the end of the stop to the last h with PR(h) < (1 − ε) PR  (5.16)
    underproduction time    T times the number of h with PR(h) < (1 − ε) PR                 (5.17)

Under policy O nothing is done. Under A the stage's other machines run faster. Under B the line
stands still while work is shared out evenly among the machines left, and again to undo that.

The levels are followed until they are near their steady state, and the loss still to come is then
added in closed form, as in (5.15). Two stages are exact, and more are decomposed.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from mowd_models.line import Line, ModelError
from mowd_models.planning import _stages
from mowd_models.planning._checks import not_negative, positive, share
from mowd_models.planning._stages import Floats, Ints

__all__ = ["Abilities", "Impact", "Policy", "Prices", "Stage", "StagedLine", "impact", "impacts"]

Policy = Literal["O", "A", "B"]

_MOST_CYCLES = 500_000
_MOST_PLACES = 3000


@dataclass(frozen=True)
class Stage:
    """Identical machines in parallel. Each is up in a cycle with the probability `reliability`."""

    name: str
    machines: int
    reliability: float


@dataclass(frozen=True)
class StagedLine:
    """Stages in a row, with one cycle time in seconds and a buffer between each two."""

    stages: tuple[Stage, ...]
    capacities: tuple[int, ...]
    cycle_time: float

    def __post_init__(self) -> None:
        positive(cycle_time=self.cycle_time)
        if len(self.stages) < 2 or len(self.capacities) != len(self.stages) - 1:
            raise ModelError(
                f"there are {len(self.stages)} stages and {len(self.capacities)} buffers: "
                "give two stages or more, and one buffer between each two"
            )
        for stage in self.stages:
            positive(machines=stage.machines, reliability=stage.reliability)
            share(reliability=stage.reliability)
        if min(self.capacities) < 1 or sum(self.capacities) > _MOST_PLACES:
            raise ModelError(
                f"the buffers hold {list(self.capacities)}: each must hold 1 or more, "
                f"and all together {_MOST_PLACES} at most"
            )
        if all(stage.reliability == 1 for stage in self.stages):
            raise ModelError(
                "no machine ever fails, so the buffers have no one steady state to return to: "
                "give a stage a reliability below 1"
            )

    @classmethod
    def from_line(cls, line: Line) -> "StagedLine":
        """The Bernoulli likeness of a serial line, whose parallel machines share their buffers.

        The cycle is the fastest machine's. A stage's reliability keeps its mean rate in isolation.
        """
        line.check_rules("this study")
        groups = [tuple(i for i, ins in enumerate(line.inputs) if not ins)]
        capacities: list[int] = []
        after = {frozenset(buffer.sources): buffer for buffer in line.buffers}
        while (buffer := after.pop(frozenset(groups[-1]), None)) is not None:
            groups.append(buffer.targets)
            capacities.append(buffer.capacity)
        if len(capacities) != len(line.buffers) or sum(map(len, groups)) != len(line.machines):
            raise ModelError(
                "the line has a branch or a loop, and this study needs stages in a row: "
                "give the stages by hand, or try a stop with `mowd windows --down`"
            )
        cycle = min(machine.cycle_time for machine in line.machines)
        stages = []
        for group in groups:
            machines = [line.machines[i] for i in group]
            pace = sum(m.availability * (cycle / m.cycle_time) for m in machines) / len(group)
            stages.append(Stage("+".join(m.name for m in machines), len(group), pace))
        return cls(tuple(stages), tuple(capacities), cycle)

    @property
    def small_buffer(self) -> str | None:
        """Why the model does not hold, if a buffer is too small to feed a stage beside it."""
        for at, capacity in enumerate(self.capacities):
            stage = max(self.stages[at : at + 2], key=lambda stage: stage.machines)
            if capacity < stage.machines:
                return (
                    f"buffer {at + 1} has {capacity} place{'s' * (capacity > 1)}, and stage "
                    f"{stage.name} beside it has {stage.machines} machines. The model passes no "
                    "more parts in a cycle than a buffer has places, but real machines hold parts "
                    "of their own"
                )
        return None

    @cached_property
    def rate(self) -> float:
        """Parts a cycle in the steady state."""
        last = self._up[-1, 1:]
        return float(last @ self._steady[0][-1, 1 : len(last) + 1])

    @property
    def mean_levels(self) -> tuple[float, ...]:
        return tuple(float(level) for level in self._steady[0][:, 1:].sum(axis=1))

    @cached_property
    def _up(self) -> Floats:
        return self._up_of([stage.machines for stage in self.stages])

    @cached_property
    def _capacities(self) -> Ints:
        return np.array(self.capacities, dtype=np.int64)

    @cached_property
    def _steady(self) -> tuple[Floats, bool]:
        return _stages.steady_levels(self._up, self._capacities)

    @cached_property
    def _worth(self) -> Floats:
        return _stages.worth(self._steady[0], self._capacities, self._up)

    def _up_of(self, counts: list[int]) -> Floats:
        """The chance that j or more are up, by stage, with so many machines in each."""
        up = np.zeros((len(counts), max(stage.machines for stage in self.stages) + 2))
        up[:, 0] = 1
        for row, count, stage in zip(up, counts, self.stages, strict=True):
            for _ in range(count):
                row[1:] += stage.reliability * (row[:-1] - row[1:])
        return up


@dataclass(frozen=True)
class Abilities:
    """What the line can do about a stop: speed up, or be reconfigured."""

    speed_up: float = 0.0
    """The share by which a cycle can be cut, for policy A."""
    reconfiguration_time: float | None = None
    """The seconds that each of the two changes takes, for policy B."""

    def __post_init__(self) -> None:
        share(speed_up=self.speed_up)
        not_negative(reconfiguration_time=self.reconfiguration_time or 0)


@dataclass(frozen=True, eq=False)
class Impact:
    """A stop's expected effect under one policy. Times are seconds."""

    policy: Policy
    production_loss: float
    recovery_time: float
    underproduction_time: float
    cycle_times: tuple[float, ...]
    """Each stage's, during the stop."""
    output: Floats
    """The parts made in each cycle from the start of the stop."""
    converged: bool
    """False if the levels had not settled when the sums were cut off."""


@dataclass(frozen=True)
class Prices:
    """The costs of a lost part, a second of recovery and a second of underproduction."""

    lost_part: float = 1.0
    recovery: float = 0.0
    underproduction: float = 0.0

    def of(self, impact: Impact) -> float:
        return (
            self.lost_part * impact.production_loss
            + self.recovery * impact.recovery_time
            + self.underproduction * impact.underproduction_time
        )


def impacts(
    line: StagedLine, stage: int, duration: float, abilities: Abilities, tolerance: float = 0.02
) -> list[Impact]:
    """The stop under each policy that is open.

    A and B need a second machine in the stage, and B a stop that outlasts both its changes.
    """
    policies: list[Policy] = ["O"]
    if line.stages[stage].machines > 1:
        if abilities.speed_up > 0:
            policies.append("A")
        change = abilities.reconfiguration_time
        if change is not None and duration > 2 * change:
            policies.append("B")
    return [impact(line, stage, duration, p, abilities, tolerance) for p in policies]


def impact(
    line: StagedLine,
    stage: int,
    duration: float,
    policy: Policy = "O",
    abilities: Abilities | None = None,
    tolerance: float = 0.02,
) -> Impact:
    """The effect of stopping one machine of `stage` for `duration`, rounded up to whole cycles."""
    positive(duration=duration, tolerance=tolerance)
    abilities = abilities or Abilities()
    cycles = max(math.ceil(duration / line.cycle_time - 1e-9), 1)
    if cycles > _MOST_CYCLES // 10:
        raise ModelError(
            f"the stop lasts {cycles:,} cycles, and the most is {_MOST_CYCLES // 10:,}: study a "
            "shorter one, as the loss grows in step with the stop once the buffers have run out"
        )
    counts = [s.machines - (i == stage) for i, s in enumerate(line.stages)]
    paces = _paces(line, stage, counts, policy, abilities)
    change = (abilities.reconfiguration_time or 0) / line.cycle_time if policy == "B" else 0

    # The moments, in cycles, at which some stage ends a cycle of its own (5.1).
    ends = [
        np.round(change + pace * np.arange(1, int((cycles - 2 * change) / pace + 1e-9) + 1), 7)
        for pace in paces
    ]
    moments = np.unique(np.concatenate(ends))
    working = np.array([np.isin(moments, own) for own in ends]).T
    ups = np.where(working[:, :, None], line._up_of(counts), line._up_of([0] * len(counts)))

    steady, converged = line._steady
    levels, made, after = steady.copy(), np.empty(len(moments)), np.empty(_MOST_CYCLES)
    _stages.run(levels, line._capacities, np.ascontiguousarray(ups), steady, 0.0, made)
    during = np.bincount(np.ceil(moments).astype(int) - 1, made, minlength=cycles)
    near = min(tolerance / 20, 1e-3) * line.rate / line.stages[-1].machines
    taken = _stages.run(levels, line._capacities, line._up[None], steady, near, after)
    to_come = -float((line._worth * (levels - steady)).sum()) if converged else 0.0

    output = np.concatenate([during, after[:taken]], dtype=np.float64)
    under = np.flatnonzero(output < (1 - tolerance) * line.rate)
    return Impact(
        policy=policy,
        production_loss=float((line.rate - output).sum()) + to_come,
        recovery_time=max(int(under.max(initial=0)) + 1 - cycles, 0) * line.cycle_time,
        underproduction_time=len(under) * line.cycle_time,
        cycle_times=tuple(pace * line.cycle_time for pace in paces),
        output=output,
        converged=converged and taken < _MOST_CYCLES,
    )


def _paces(
    line: StagedLine, stage: int, counts: list[int], policy: Policy, abilities: Abilities
) -> list[float]:
    """Each stage's cycle during the stop, as a share of the normal one."""
    paces = [1.0] * len(counts)
    if policy != "O" and counts[stage] == 0:
        raise ModelError(
            f"stage {line.stages[stage].name} has one machine, and policy {policy} needs another"
        )
    if policy == "A":
        paces[stage] = max(1 - abilities.speed_up, counts[stage] / (counts[stage] + 1))
    elif policy == "B":
        work = sum(1 / s.reliability for s in line.stages) / sum(counts)
        paces = [work * n * s.reliability for n, s in zip(counts, line.stages, strict=True)]
    return paces
