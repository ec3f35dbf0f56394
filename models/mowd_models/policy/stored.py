"""Converts a solved policy to and from plain arrays, for the cache."""

import json
from collections.abc import Mapping
from dataclasses import astuple
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mowd_models.line import Line
from mowd_models.policy.approximate.rule import ScalableRule
from mowd_models.policy.exact.rule import ExactRule
from mowd_models.policy.policy import Outcome, PlainRule, Policy, Rates, Rule
from mowd_models.policy.terms import Crew, JobPrices, Terms

FORMAT = 5
"""Raise it when the arrays, or the policy that a line is solved to, change."""


def to_arrays(policy: Policy) -> dict[str, NDArray[Any]]:
    """Everything but the line, in arrays that need no pickling."""
    about = {
        "method": policy.method,
        "rates": policy.rates and astuple(policy.rates),
        "converged": policy.converged,
        "notes": policy.notes,
        "terms": astuple(policy.terms),
        "plain": policy.plain,
        "outcomes": {name: astuple(outcome) for name, outcome in policy.outcomes.items()},
    }
    return {"about": np.array(json.dumps(about)), **(policy.rule.arrays() if policy.rule else {})}


def from_arrays(line: Line, arrays: Mapping[str, NDArray[Any]]) -> Policy:
    """The inverse of `to_arrays`."""
    about = json.loads(arrays["about"].item())
    method, rates, plain = about["method"], about["rates"], about["plain"]
    crews, (each, hour) = about["terms"]
    terms = Terms(tuple(Crew(*crew) for crew in crews), JobPrices(_by_machine(each), hour))
    rule: Rule | None = None
    if method == "mdp":
        rule = ExactRule(line, arrays)
    elif method == "scalable":
        rule = ScalableRule(line, terms, arrays)
    return Policy(
        line,
        method,
        terms.people,
        rates and Rates(*rates),
        about["converged"],
        tuple(about["notes"]),
        rule,
        terms,
        plain and PlainRule(_by_machine(plain[0]), plain[1], tuple(plain[2]), plain[3]),
        {name: Outcome(*outcome) for name, outcome in about["outcomes"].items()},
    )


def _by_machine(values: dict[str, Any]) -> dict[int, Any]:
    return {int(machine): value for machine, value in values.items()}
