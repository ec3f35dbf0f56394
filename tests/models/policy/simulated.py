"""The solver's own simulation, on seeds that solving has not seen."""

from mowd_models.policy import control_limit_policy
from mowd_models.policy.approximate.plain import plain_scores
from mowd_models.policy.approximate.runs import PolicyRuns
from mowd_models.policy.approximate.simulation import PARTS


def runs_and_scores(policy):
    runs = PolicyRuns(policy.line, policy.terms)
    if policy.method == "scalable":
        return runs, policy.rule.scores
    at_limits = policy.method == "control_limit"
    return runs, plain_scores(runs, policy.limit_rule if at_limits else policy.plain)


def simulated(policy, steps, seeds=range(2000, 2010)):
    """Parts in a cycle of the slowest machine, for each seed."""
    runs, scores = runs_and_scores(policy)
    exact = policy.rule.tables if policy.method == "mdp" else None
    parts = runs.totals(scores, seeds, exact, length=steps / runs.steps)[:, PARTS]
    return parts * max(m.cycle_time for m in policy.line.machines) / runs.step


def at_limits(line, steps, crews=None):
    return simulated(control_limit_policy(line, crews=crews), steps)
