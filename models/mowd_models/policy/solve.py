"""Choose a method for a line and its crews, solve it, and check it against the plain rules."""

import math
from collections.abc import Sequence
from dataclasses import replace

from mowd_models.line import Line, ModelError
from mowd_models.policy.approximate.neighbourhoods import Neighbourhoods, solve_neighbourhoods
from mowd_models.policy.approximate.plain import LineLoads, best_plain_rule, plain_scores
from mowd_models.policy.approximate.rule import ScalableRule
from mowd_models.policy.approximate.runs import CHECKING_SEEDS, PolicyRuns, beats, margin, net
from mowd_models.policy.approximate.simulation import PARTS
from mowd_models.policy.approximate.tables import has_long_repairs, step_seconds
from mowd_models.policy.approximate.tuning import tuned_scores
from mowd_models.policy.exact.graph import StateSpace
from mowd_models.policy.exact.mdp import Solution, memory_needed, solve_mdp, work_needed
from mowd_models.policy.exact.rule import ExactRule
from mowd_models.policy.policy import PlainRule, Policy, Rates, control_limit_policy
from mowd_models.policy.slots import Floats, slots_per_cycle, slotted
from mowd_models.policy.terms import Crew, JobPrices

_METHODS = ("auto", "mdp", "scalable", "control_limit")

_AUTO_WORK = 1e10
"""By `work_needed`: a minute or two of one core, for the three solutions that a policy takes."""
_MOST_WORK = 5e10
_NOTABLE = 1e-4
_FEW_PEOPLE = 2
"""With no more, the queue for the crew matters more than a neighbourhood can show."""


def solve_policy(
    line: Line,
    *,
    method: str = "auto",
    crews: int | Sequence[Crew] | None = None,
    memory_limit: int = 512 * 2**20,
    prices: JobPrices | None = None,
) -> Policy:
    """The policy that makes the most parts, less the `prices` of its jobs, as `method` finds it.

    "auto" is the exact MDP if that takes at most `memory_limit` bytes and about two minutes, and
    else the scalable policy. Either gives way to a plain rule that does better. `crews` is the
    crews, or how many machines can be maintained at once. The result's `method` is the one that
    serves, and its `notes` say why if that is not the one asked for.
    """
    if method not in _METHODS:
        raise ModelError(f'"{method}" is not a method; use one of {", ".join(_METHODS)}')
    baseline = control_limit_policy(line, crews=crews)
    baseline = replace(baseline, terms=replace(baseline.terms, prices=prices or JobPrices()))
    if not baseline.control_limits:
        return _noted(baseline, "No machine has a degradation, so there is nothing to decide.")
    if line.rules and method in ("auto", "control_limit"):
        unknown = f"The solvers do not cover {', '.join(line.rules)}"
        return _noted(baseline, f"{unknown}, so each machine is maintained at its own limit.")
    line.check_rules(f'the method "{method}"')
    exact = _is_small(baseline, method, memory_limit) and method != "scalable"
    is_true = exact and _mdp_is_true(baseline)
    trial = _PolicyTrial(baseline, effort=0.25 if is_true else 1.0)
    if method == "control_limit":
        return _described(trial.at_limits(is_true), trial.runs)
    best = _exact(baseline) if exact else None
    if best and method == "auto" and not best.converged:
        best = None
    if best and is_true:
        return _described(trial.with_exact_rates(best), trial.runs)
    if best is None:
        return _described(trial.checked(*trial.tuned(memory_limit)), trial.runs)
    policy, totals = replace(best, rates=None), trial.simulated(best)
    if method == "auto":
        tuned, its_totals = trial.tuned(memory_limit)
        if beats(its_totals, totals) or beats(trial.plain_totals, totals):
            return _described(trial.checked(tuned, its_totals), trial.runs)
    elif beats(trial.plain_totals, totals):
        return _described(trial.checked(policy, totals), trial.runs)
    policy = _noted(
        trial.rated(policy, totals),
        "The exact MDP leaves out the crew's notice, and simplifies repairs and unequal cycle "
        "times. So its figures come from a simulation that has them.",
    )
    return _described(policy, trial.runs)


class _PolicyTrial:
    """Finds the best plain rule, and simulates policies beside it and the control limit."""

    def __init__(self, baseline: Policy, effort: float) -> None:
        self._baseline = baseline
        self.runs = runs = PolicyRuns(baseline.line, baseline.terms, effort)
        self._loads = LineLoads(runs)
        self._limit_totals = self._plain_totals(baseline.limit_rule)
        self.plain = best_plain_rule(runs, self._loads)
        self.plain_totals = self._plain_totals(self.plain)
        if net(self.plain_totals).mean() <= net(self._limit_totals).mean():
            self.plain, self.plain_totals = baseline.limit_rule, self._limit_totals

    def _plain_totals(self, rule: PlainRule) -> Floats:
        return self.runs.totals(plain_scores(self.runs, rule), CHECKING_SEEDS)

    def simulated(self, exact: Policy) -> Floats:
        assert isinstance(exact.rule, ExactRule)
        scores = plain_scores(self.runs, self.plain)
        return self.runs.totals(scores, CHECKING_SEEDS, exact.rule.tables)

    def tuned(self, memory_limit: int) -> tuple[Policy, Floats]:
        """The scalable policy, and its runs on the checking seeds."""
        line, terms = self._baseline.line, self._baseline.terms
        people = terms.people
        has_room = people is None or people > _FEW_PEOPLE or len(self.runs.wearing) <= people + 2
        solved: Neighbourhoods | None = None
        if has_room and not (line.routed or terms.notice):
            solved = solve_neighbourhoods(slotted(line, terms.prices), people, memory_limit)
        scores = tuned_scores(self.runs, self._loads, self.plain, solved)
        rule = ScalableRule(line, terms, scores._asdict())
        policy = replace(self._baseline, method="scalable", rule=rule)
        if solved and solved.largest_batch > 1:
            policy = _noted(
                policy,
                "To bound the work, parts and cycles were counted in batches of up to "
                f"{solved.largest_batch}.",
            )
        if solved and not solved.converged:
            policy = _noted(
                replace(policy, converged=False),
                "Some neighbourhoods did not converge, so the policy may be short of its best.",
            )
        if scores.holds.max() >= 0:
            unheeded = self.runs.totals(scores._replace(holds=-abs(scores.holds)), CHECKING_SEEDS)
            policy = _noted(
                policy,
                'The rate needs the action "hold": a machine stands still in its last state until '
                "the crew is free. If such machines run on, the rate is "
                f"{self.runs.outcome(unheeded, unheeded).rate:.4f}.",
            )
        return policy, self.runs.totals(scores, CHECKING_SEEDS)

    def checked(self, policy: Policy, totals: Floats) -> Policy:
        """The policy if it beats the best plain rule by more than chance, and else that rule."""
        if beats(totals, self.plain_totals):
            return self.rated(policy, totals)
        at_limits = self.plain_totals is self._limit_totals
        plain = replace(self._baseline, method="control_limit" if at_limits else "threshold")
        return _noted(
            self.rated(plain, self.plain_totals),
            f"In simulation the {'exact MDP' if policy.method == 'mdp' else 'scalable policy'} did "
            f"not beat the {'control limit' if at_limits else 'best plain rule'}, so that serves.",
        )

    def rated(self, policy: Policy, totals: Floats) -> Policy:
        every = {
            "control_limit": self._limit_totals,
            "plain_rule": self.plain_totals,
            "policy": totals,
        }
        found = {name: self.runs.outcome(own, totals) for name, own in every.items()}
        own, limit = found["policy"], found["control_limit"]
        rates = Rates(own.rate, limit.rate, max(own.margin, limit.margin))
        return replace(policy, rates=rates, plain=self.plain, outcomes=found)

    def at_limits(self, is_true: bool) -> Policy:
        if is_true and (rate := _exact_limit_rate(self._baseline)) is not None:
            policy = self._made_exact(self._baseline, self._limit_totals, rate, rate)
        else:
            policy = self.rated(self._baseline, self._limit_totals)
        if beats(self.plain_totals, self._limit_totals):
            note = 'A plain rule does better than the control limit. The method "auto" would too.'
            return _noted(policy, note)
        return policy

    def with_exact_rates(self, policy: Policy) -> Policy:
        assert policy.rates
        totals = self.simulated(policy)
        limit = None if policy.terms.prices else _exact_limit_rate(self._baseline)
        if limit is None:
            return self.rated(policy, totals)
        return self._made_exact(policy, totals, policy.rates.policy, limit)

    def _made_exact(self, policy: Policy, totals: Floats, rate: float, limit: float) -> Policy:
        """Put exact rates in place of the simulated ones. The plain rule keeps its lead."""
        found = dict(self.rated(policy, totals).outcomes)
        lead = (self.plain_totals - self._limit_totals)[:, PARTS]
        plain = limit + float(lead.mean())
        rows = {
            "control_limit": (limit, 0.0),
            "plain_rule": (min(plain, rate) if policy.rule else plain, margin(lead)),
            "policy": (rate, 0.0),
        }
        for name, (own, error) in rows.items():
            found[name] = replace(
                found[name],
                rate=own,
                margin=error,
                net_rate=found[name].net_rate + own - found[name].rate,
                gain=rate / own - 1 if own else 0.0,
                gain_margin=error / own if own else 0.0,
            )
        return replace(policy, rates=Rates(rate, limit), plain=self.plain, outcomes=found)


def _is_small(baseline: Policy, method: str, memory_limit: int) -> bool:
    """Whether to solve the exact MDP. Raises ModelError if it is asked for, and cannot be had."""
    if baseline.line.routed:
        if method == "mdp":
            raise ModelError(
                "the exact MDP does not model parallel stations, splits or merges, and this line "
                'has some; use the method "auto"'
            )
        return False
    space = StateSpace(slotted(baseline.line), at_start=True)
    fits = memory_needed(space) <= memory_limit
    if method == "mdp" and not fits:
        needed = memory_needed(space) // 2**20 + 1
        raise ModelError(
            f"the exact MDP of this line needs {f'{needed:,}' if needed < 1e9 else 'billions of'} "
            f"MiB, and the limit is {memory_limit / 2**20:,.0f} MiB; "
            'raise it (memory_limit_mb in a line file), or use the method "auto"'
        )
    quick = fits and work_needed(space) <= _AUTO_WORK
    return method == "mdp" or (quick and not baseline.terms.notice)


def _mdp_is_true(baseline: Policy) -> bool:
    """Whether the exact MDP describes this line and its crews, with nothing left out."""
    line, crews = baseline.line, baseline.terms.crews
    failing = [m for m in line.machines if has_long_repairs(m, step_seconds(line))]
    return not (
        len({m.cycle_time for m in line.machines}) > 1
        or any(m.mttr_cv or m.degradation for m in failing)
        or any(crew.notice or (crew.per_repair and failing) for crew in crews)
    )


def _solved(baseline: Policy, *, at_limits: bool = False, at_start: bool = False) -> Solution:
    limits = baseline.control_limits if at_limits else None
    space = StateSpace(
        slotted(baseline.line, None if at_limits else baseline.terms.prices), at_start
    )
    return solve_mdp(space, crews=baseline.crews, limits=limits, most_work=_MOST_WORK)


def _exact_limit_rate(baseline: Policy) -> float | None:
    solution = _solved(baseline, at_limits=True)
    return solution.rate * slots_per_cycle(baseline.line) if solution.converged else None


def _exact(baseline: Policy) -> Policy:
    """The exact policy. Of its `rates`, only its own is filled in."""
    scale, thesis, error = slots_per_cycle(baseline.line), None, 0.0
    is_short = (baseline.crews or math.inf) < len(baseline.control_limits)
    if _mdp_is_true(baseline) and not (is_short or baseline.terms.prices):
        solution = _solved(baseline)
        thesis, error = solution.rate * scale, 0.0 if solution.converged else solution.error
        del solution  # The memory limit is for one solution at a time.
    best = _solved(baseline, at_start=True)
    policy = replace(
        baseline,
        method="mdp",
        rates=Rates(best.rate * scale if thesis is None else thesis, 0.0),
        converged=best.converged and not error,
        rule=ExactRule.of(baseline.line, best),
    )
    if not policy.converged:
        return _noted(
            policy,
            f"The exact MDP did not converge: its rate may be off by "
            f"{min(max(error, best.error), 1):.1g}, and its decisions short of the best. The "
            'method "auto" avoids that.',
        )
    if thesis is not None and thesis - best.rate * scale > _NOTABLE:
        return _noted(
            policy,
            "The rate is the optimum for machines that can react within a cycle. Following the "
            f"advice, which comes between cycles, gives {best.rate * scale:.4f}.",
        )
    return policy


def _described(policy: Policy, runs: PolicyRuns) -> Policy:
    """Add notes on how far the rates can be trusted."""
    line, simulated = policy.line, policy.rates and policy.rates.margin
    if len({m.cycle_time for m in line.machines}) > 1 and not line.routed:
        policy = _noted(
            policy,
            "Unequal cycle times are simulated in steps of the shortest, so the rates are "
            "approximate.",
        )
    if len(line.buffers) >= len(line.machines) and not line.routed:
        parts = "with its buffers half full" if simulated else "with the best number of parts in it"
        policy = _noted(policy, f"The line has a loop, and the rates are those {parts}.")
    if runs.wears_too_slowly:
        policy = _noted(
            policy, "The machines wear too slowly for the simulation, so its figures are rough."
        )
    return policy


def _noted(policy: Policy, note: str) -> Policy:
    return replace(policy, notes=(*policy.notes, note))
