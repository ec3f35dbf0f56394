"""Choose a method for a line, and solve it."""

from dataclasses import replace

from mowd_models.line import Line, ModelError
from mowd_models.policy.approximate.routed import routed_rates, solve_routed
from mowd_models.policy.approximate.runs import TunedPolicy, wears_too_slowly
from mowd_models.policy.approximate.scalable import simulated_rates, solve_scalable
from mowd_models.policy.exact.graph import StateSpace
from mowd_models.policy.exact.mdp import Solution, memory_needed, solve_mdp, work_needed
from mowd_models.policy.exact.rule import ExactRule
from mowd_models.policy.policy import Policy, Rates, control_limit_policy
from mowd_models.policy.slots import slots_per_cycle, slotted

_METHODS = ("auto", "mdp", "scalable", "control_limit")

_AUTO_WORK = 1e10
"""By `work_needed`: a minute or two of one core, for the three solutions that a policy takes."""
_MOST_WORK = 5e10
_NOTABLE = 1e-4


def solve_policy(
    line: Line, *, method: str = "auto", crews: int | None = None, memory_limit: int = 512 * 2**20
) -> Policy:
    """The policy that makes the most parts, as far as `method` finds it.

    "auto" is the exact MDP if that takes at most `memory_limit` bytes and about two minutes, and
    else the scalable policy. `crews` is how many machines can be maintained at once. The result's
    `method` is the one that serves, and its `notes` say why if that is not the one asked for.
    """
    if method not in _METHODS:
        raise ModelError(f'"{method}" is not a method; use one of {", ".join(_METHODS)}')
    baseline = control_limit_policy(line, crews=crews)
    if not baseline.control_limits:
        return _noted(baseline, "No machine has a degradation, so there is nothing to decide.")
    if line.rules and method in ("auto", "control_limit"):
        unknown = f"The solvers do not cover {', '.join(line.rules)}"
        return _noted(baseline, f"{unknown}, so each machine is maintained at its own limit.")
    line.check_rules(f'the method "{method}"')
    if line.routed:
        return _described(_routed(baseline, method))
    space = StateSpace(slotted(line), at_start=True)
    fits = memory_needed(space) <= memory_limit
    if method == "mdp" and not fits:
        needed = memory_needed(space) // 2**20 + 1
        raise ModelError(
            f"the exact MDP of this line needs {f'{needed:,}' if needed < 1e9 else 'billions of'} "
            f"MiB, and the limit is {memory_limit / 2**20:,.0f} MiB; "
            'raise it (memory_limit_mb in a line file), or use the method "auto"'
        )
    exact = method == "mdp" or (fits and work_needed(space) <= _AUTO_WORK)
    if method == "control_limit":
        return _described(_evaluated(baseline, exact))
    if exact and method != "scalable":
        policy = _exact(baseline)
        if policy.converged or method == "mdp":
            return _described(policy)
    return _described(_checked(baseline, solve_scalable(line, crews, memory_limit)))


def _solved(baseline: Policy, *, at_limits: bool = False, at_start: bool = False) -> Solution:
    limits = baseline.control_limits if at_limits else None
    space = StateSpace(slotted(baseline.line), at_start)
    return solve_mdp(space, crews=baseline.crews, limits=limits, most_work=_MOST_WORK)


def _evaluated(baseline: Policy, exact: bool) -> Policy:
    if exact and (solution := _solved(baseline, at_limits=True)).converged:
        rate = solution.rate * slots_per_cycle(baseline.line)
        return replace(baseline, rates=Rates(rate, rate))
    return replace(baseline, rates=simulated_rates(baseline.line, baseline.crews))


def _exact(baseline: Policy) -> Policy:
    limit = _evaluated(baseline, exact=True).rates
    assert limit
    scale = slots_per_cycle(baseline.line)
    thesis = _solved(baseline)
    rate, error, converged = thesis.rate * scale, thesis.error, thesis.converged
    del thesis  # The memory limit is for one solution at a time.
    best = _solved(baseline, at_start=True)
    policy = replace(
        baseline,
        method="mdp",
        rates=replace(limit, policy=rate),
        converged=converged and best.converged,
        rule=ExactRule.of(baseline.line, best),
    )
    if policy.converged and rate - best.rate * scale > _NOTABLE:
        return _noted(
            policy,
            "The rate is the optimum for machines that can react within a cycle. Following the "
            f"advice, which comes between cycles, gives {best.rate * scale:.4f}.",
        )
    if policy.converged:
        return policy
    error = min(max(error, best.error), 1)
    return _noted(
        policy,
        f"The exact MDP did not converge: its rate may be off by {error:.1g}, and "
        'its decisions short of the best. The method "auto" avoids that.',
    )


def _routed(baseline: Policy, method: str) -> Policy:
    if method == "mdp":
        raise ModelError(
            "the exact MDP does not model parallel stations, splits or merges, and this line has "
            'some; use the method "auto"'
        )
    if method == "control_limit":
        return replace(baseline, rates=routed_rates(baseline.line, baseline.crews))
    return _checked(baseline, solve_routed(baseline.line, baseline.crews))


def _checked(baseline: Policy, tuned: TunedPolicy) -> Policy:
    if tuned.rates.policy <= tuned.rates.control_limit:
        return _noted(
            replace(baseline, rates=replace(tuned.rates, policy=tuned.rates.control_limit)),
            "In simulation the scalable policy did not beat the control limit, so that serves.",
        )
    return replace(
        baseline,
        method="scalable",
        rates=tuned.rates,
        converged=tuned.converged,
        notes=tuned.notes,
        rule=tuned.rule,
    )


def _described(policy: Policy) -> Policy:
    """Add notes on how far the rates can be trusted."""
    line, simulated = policy.line, policy.rates and policy.rates.margin
    if len({m.cycle_time for m in line.machines}) > 1 and not line.routed:
        policy = _noted(
            policy,
            "Unequal cycle times are modelled as unequal chances to make a part in a common "
            "cycle, so the rates are approximate.",
        )
    if len(line.buffers) >= len(line.machines) and not line.routed:
        parts = "with its buffers half full" if simulated else "with the best number of parts in it"
        policy = _noted(policy, f"The line has a loop, and the rates are those {parts}.")
    if simulated and wears_too_slowly(line):
        policy = _noted(
            policy, "The machines wear too slowly for the simulation, so the rates may be too high."
        )
    return policy


def _noted(policy: Policy, note: str) -> Policy:
    return replace(policy, notes=(*policy.notes, note))
