"""A policy: from the line's state to an action, and its reason, for each degrading machine."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple, Protocol

from numpy.typing import NDArray

from mowd_models.line import Line, ModelError
from mowd_models.policy.limits import control_limits
from mowd_models.policy.reasons import Action, Explainer, Situation
from mowd_models.policy.slots import line_order
from mowd_models.policy.terms import Crew, Terms, crews_of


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

    def urgency(self, machine: int, now: Situation) -> float:
        """Of the machines that have broken down, the most urgent gets a crew first."""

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
class Outcome:
    """What one rule makes with the line's crews, and the work that it takes.

    Rates are in parts per cycle of the slowest machine, and margins are half of a 95% confidence
    interval.
    """

    rate: float
    margin: float
    hours: float
    """The hours of maintenance in an hour of production."""
    jobs: float
    """The jobs in an hour of production."""
    net_rate: float
    """The rate, less the prices of the jobs."""
    gain: float
    """How much more the policy makes than this rule, as a share."""
    gain_margin: float


RankedFrom = Literal["end", "start", "bottleneck"]
ServiceOrder = Literal["wear", "limit", "place", "asking"]
"""Who is served first: the machine that is nearest to a breakdown, the furthest beyond its
threshold, the first in the ranking, or the first to have reached its threshold."""


class PlainRule(NamedTuple):
    """Maintain each machine from a threshold on, in a fixed order. Breakdowns come first."""

    thresholds: dict[int, int]
    order: ServiceOrder
    ranking: tuple[int, ...]
    """The machines that wear. Of those that are equal by the order, the earlier comes first."""
    ranked_from: RankedFrom = "end"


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
    """None for the control limit, and for a plain rule."""
    terms: Terms = field(default_factory=Terms, hash=False)
    plain: PlainRule | None = field(default=None, hash=False)
    """The best plain rule for these crews."""
    outcomes: Mapping[str, Outcome] = field(default_factory=dict, hash=False)
    """Of the "control_limit", the "plain_rule" and the "policy"."""

    @cached_property
    def control_limits(self) -> dict[int, int]:
        """For each degrading machine, the state in which it would be maintained if alone."""
        return control_limits(self.line)

    @cached_property
    def limit_rule(self) -> PlainRule:
        """The control limit, as a plain rule."""
        return PlainRule(self.control_limits, "limit", tuple(self._queue))

    @cached_property
    def by_health(self) -> "Policy":
        """The best policy that needs no buffer levels."""
        if self.rule is None:
            return self
        method = "control_limit" if self._plain == self.limit_rule else "threshold"
        return replace(self, method=method, rule=None)

    @cached_property
    def _plain(self) -> PlainRule:
        return self.limit_rule if self.method == "control_limit" else self.plain or self.limit_rule

    @property
    def thresholds(self) -> dict[int, int]:
        """For each degrading machine, the state from which its maintenance is due."""
        return self._plain.thresholds

    @cached_property
    def _explainer(self) -> Explainer:
        return Explainer(self.line, self.thresholds, self.control_limits)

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
        called: Collection[int] | None = None,
        waited: Mapping[int, float] | None = None,
    ) -> dict[int, Decision]:
        """The decision for each degrading machine. To maintain is to call the crew now.

        `health` has an entry for every machine, 1 being new. `down` gives the seconds that each
        stopped machine has left. `busy_crews` counts all people who are not free: those at work, on
        stopped machines too, and those on their way to the machines in `called`. If `called` is not
        given, and the crew needs notice, busy people whom no stop accounts for are taken to be on
        their way to the most urgent machines. `waited` gives the seconds since each machine reached
        its threshold, for a rule that serves them in that order.

        Stopped and broken-down machines get a crew in the `repair_order`, if they are in it.
        A level or a health beyond its range counts as the end of the range.
        """
        now = replace(self._situation(levels, health, down), waited=waited or {})
        words = self._explainer
        crews = len(health) + busy_crews if self.crews is None else self.crews
        if called is None:
            called = self._probably_called(now, busy_crews) if self.terms.notice else ()
        now = replace(now, called=frozenset(m for m in called if m in self.control_limits))
        advice = {m: words.called(m, now) for m in now.called if m not in down}
        # The busy crews are taken to be at the stopped machines, as far as they go round.
        rank, taken = {machine: n for n, machine in enumerate(repair_order)}, len(advice)
        broken = self._broken(now)
        worst_first = sorted(
            [*broken, *(m for m in self._queue if m not in broken)],
            key=lambda m: (m not in broken, rank.get(m, len(rank))),
        )
        for machine in worst_first:
            if machine in down:
                advice[machine] = words.stopped(machine, now, taken < max(crews, busy_crews))
                taken += advice[machine][0] == "maintain"
        free = max(0, crews - max(busy_crews, taken))
        for machine in worst_first:
            if machine not in advice and words.is_broken(machine, now):
                advice[machine] = words.broken(crew_free=free > 0)
                free = max(0, free - 1)
        now = replace(now, waiting=frozenset(m for m in advice if advice[m][0] == "hold"))
        wishes = self._wishes(now, free)
        begun = [machine for machine, wish in wishes.items() if wish == "maintain"][:free]
        for machine, wish in wishes.items():
            action = "run" if wish == "maintain" and machine not in begun else wish
            advice[machine] = action, words.reason(machine, action, now, begun, len(begun) < free)
        return {m: Decision(*advice[m], self.method) for m in self.control_limits}

    def _broken(self, now: Situation) -> list[int]:
        """The machines that have broken down, in the order in which they get a crew."""
        rule, ranking = self.rule, self._queue if self.rule else self._plain.ranking
        broken = [m for m in ranking if self._explainer.is_broken(m, now)]
        if rule:
            return sorted(broken, key=lambda m: -rule.urgency(m, now))
        in_turn = self._plain.order == "asking"
        return sorted(broken, key=lambda m: -now.waited.get(m, 0.0)) if in_turn else broken

    def _wishes(self, now: Situation, free: int) -> dict[int, Action]:
        """For the machines that can work, and that no crew is on its way to; the first first."""
        stopped = sum(m in now.down for m in self._queue)
        # The exact MDP gives every stop a crew, and would overlook one that is free all the same.
        overlooks = self.method == "mdp" and free and stopped >= (self.crews or math.inf)
        if self.rule and not overlooks:
            return self.rule.choose(now, free)
        thresholds, order, ranking, _ = self._plain
        words, health, others = self._explainer, now.health, now.called | now.down.keys()

        def rank(m: int) -> tuple[float, ...]:
            if order == "limit":
                return (thresholds[m] - health[m],)
            waited = now.waited.get(m, 0.0) if order == "asking" else 0.0
            return () if order == "place" else (-waited, words.breakdown[m] - health[m])

        working = [m for m in ranking if m not in others and not words.is_broken(m, now)]
        due = sorted((m for m in working if health[m] >= thresholds[m]), key=rank)
        wishes: dict[int, Action] = dict.fromkeys(due, "maintain")
        return wishes | {m: "run" for m in working if m not in wishes}

    def _probably_called(self, now: Situation, busy: int) -> list[int]:
        at_jobs = sum(m in now.down for m in self._queue)
        failures = len(now.down) - at_jobs
        at_repairs = sum(min(c.size, c.per_repair * failures) for c in self.terms.crews)
        on_their_way = busy - at_jobs - at_repairs
        if on_their_way <= 0 or busy >= (self.crews or math.inf):
            return []
        broken = [m for m in self._broken(now) if m not in now.down]
        wishes = self._wishes(now, max(0, on_their_way - len(broken)))
        return [*broken, *(m for m, wish in wishes.items() if wish == "maintain")][:on_their_way]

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


def control_limit_policy(line: Line, *, crews: int | Sequence[Crew] | None = None) -> Policy:
    """Maintain each machine at its own control limit; the furthest beyond it gets a crew first."""
    terms = Terms(crews_of(crews))
    return Policy(line, "control_limit", terms.people, terms=terms)
