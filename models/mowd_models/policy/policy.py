"""A policy: from the line's state to an action, and its reason, for each degrading machine."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Protocol

from numpy.typing import NDArray

from mowd_models.line import Line, ModelError
from mowd_models.policy.limits import control_limits
from mowd_models.policy.reasons import Action, Explainer, Situation
from mowd_models.policy.slots import line_order


@dataclass(frozen=True)
class Decision:
    """What to do with one machine now. `hold` is to stop it without maintaining it."""

    action: Action
    reason: str
    method: str


class Rule(Protocol):
    """The solved part of a policy, which chooses the machines' actions."""

    def choose(self, now: Situation, free_crews: int) -> dict[int, Action]:
        """An action for each wearing machine that can work, in the order that they get crews."""

    def arrays(self) -> dict[str, NDArray[Any]]:
        """The solution, as arrays that can be stored."""


@dataclass(frozen=True)
class Rates:
    """The long-run output under a policy and under the control limit.

    Rates are in parts per cycle of the slowest machine.
    """

    policy: float
    control_limit: float
    margin: float = 0.0
    """Half the wider of their 95% confidence intervals; 0 unless they were simulated."""


@dataclass(frozen=True)
class Policy:
    """Decides when to maintain each machine that wears.

    Make one with `control_limit_policy` or `solve_policy`.
    """

    line: Line
    method: str
    crews: int | None = None
    rates: Rates | None = None
    converged: bool = True
    notes: tuple[str, ...] = ()
    """What a user should know about how it was solved, in sentences."""
    rule: Rule | None = field(default=None, repr=False)
    """None for the control limit."""

    @cached_property
    def control_limits(self) -> dict[int, int]:
        """For each degrading machine, the state in which it would be maintained if alone."""
        return control_limits(self.line)

    @cached_property
    def _explainer(self) -> Explainer:
        return Explainer(self.line, self.control_limits)

    @cached_property
    def _queue(self) -> list[int]:
        """The degrading machines in the order in which equal claims get a crew."""
        return [m for m in line_order(self.line) if m in self.control_limits]

    def decide(
        self,
        levels: Sequence[int],
        health: Sequence[int],
        down: Mapping[int, float],
        *,
        busy_crews: int = 0,
        repair_order: Sequence[int] = (),
    ) -> dict[int, Decision]:
        """The decision for each degrading machine.

        `health` has an entry for every machine, 1 being new. `down` gives the seconds that each
        stopped machine has left. `busy_crews` counts all crews at work, on those machines too.
        Stopped and broken-down machines get a crew in the `repair_order`, if they are in it.
        A level or a health beyond its range counts as the end of the range.
        """
        now = self._situation(levels, health, down)
        words = self._explainer
        crews = len(health) + busy_crews if self.crews is None else self.crews
        advice: dict[int, tuple[Action, str]] = {}
        # The busy crews are taken to be at the stopped machines, as far as they go round.
        rank = {machine: n for n, machine in enumerate(repair_order)}
        taken = 0
        worst_first = sorted(
            self._queue, key=lambda m: (not words.is_broken(m, now), rank.get(m, len(rank)))
        )
        for machine in worst_first:
            if machine in down:
                advice[machine] = words.stopped(machine, now, taken < max(crews, busy_crews))
                taken += advice[machine][0] == "maintain"
        free = max(0, crews - max(busy_crews, taken))
        for machine in worst_first:
            if machine not in down and words.is_broken(machine, now):
                advice[machine] = words.broken(crew_free=free > 0)
                free = max(0, free - 1)
        now = replace(now, waiting=frozenset(m for m in advice if advice[m][0] == "hold"))
        # A solved rule gives every stop a crew, and would overlook one that is free all the same.
        if self.rule is None or (free and sum(m in down for m in self._queue) >= crews):
            wishes = self._at_limits(now, advice)
        else:
            wishes = self.rule.choose(now, free)
        begun = [machine for machine, wish in wishes.items() if wish == "maintain"][:free]
        for machine, wish in wishes.items():
            action = "run" if wish == "maintain" and machine not in begun else wish
            advice[machine] = action, words.reason(machine, action, now, begun, len(begun) < free)
        return {m: Decision(*advice[m], self.method) for m in self.control_limits}

    def _at_limits(self, now: Situation, settled: Mapping[int, object]) -> dict[int, Action]:
        limits = self.control_limits
        beyond = {m: now.health[m] - limits[m] for m in self._queue if m not in settled}
        worst_first = sorted(beyond, key=lambda m: -beyond[m])
        return {m: "maintain" if beyond[m] >= 0 else "run" for m in worst_first}

    def _situation(
        self, levels: Sequence[int], health: Sequence[int], down: Mapping[int, float]
    ) -> Situation:
        buffers, worst = self.line.buffers, self._explainer.breakdown
        if len(levels) != len(buffers) or len(health) != len(worst):
            raise ModelError(
                f"a line of {len(worst)} machines and {len(buffers)} buffers needs as many healths "
                f"and levels, not {len(health)} and {len(levels)}"
            )
        for machine, seconds in down.items():
            if not 0 <= machine < len(worst) or math.isnan(seconds):
                raise ModelError(
                    f"down has {machine}: {seconds}; give the index of a machine, and its seconds"
                )
        return Situation(
            [min(max(int(n), 0), b.capacity) for n, b in zip(levels, buffers, strict=True)],
            [min(max(int(h), 1), most) for h, most in zip(health, worst, strict=True)],
            down,
        )


def control_limit_policy(line: Line, *, crews: int | None = None) -> Policy:
    """Maintain each machine at its own control limit; the furthest beyond it gets a crew first."""
    if crews is not None and crews < 1:
        raise ModelError(f"crews is {crews}; give 1 or more, or None for no limit")
    return Policy(line, "control_limit", crews)
