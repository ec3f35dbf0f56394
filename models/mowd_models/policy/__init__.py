"""When to maintain machines that wear: Gu 2016, chapter 4, and a policy for long lines.

`solve` chooses between the `exact` and the `approximate` method, and returns a `Policy`.
It may import `line`, `estimate`, `_checks` and `_jit`.
"""

from mowd_models.policy.decomposition import decomposed_rate
from mowd_models.policy.policy import Decision, Policy, Rates, control_limit_policy
from mowd_models.policy.solve import solve_policy
from mowd_models.policy.terms import Crew, JobPrices

__all__ = [
    "Crew",
    "Decision",
    "JobPrices",
    "Policy",
    "Rates",
    "control_limit_policy",
    "decomposed_rate",
    "solve_policy",
]
