"""Converts a solved policy to and from plain arrays, for the cache."""

import json
from collections.abc import Mapping
from dataclasses import astuple
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mowd_models.line import Line
from mowd_models.policy.approximate.routed import RoutedRule
from mowd_models.policy.approximate.scalable import ScalableRule
from mowd_models.policy.exact.rule import ExactRule
from mowd_models.policy.policy import Policy, Rates, Rule

FORMAT = 4
"""Raise it when the arrays, or the policy that a line is solved to, change."""


def to_arrays(policy: Policy) -> dict[str, NDArray[Any]]:
    """Everything but the line, in arrays that need no pickling."""
    rates = policy.rates and astuple(policy.rates)
    about = [policy.method, policy.crews, rates, policy.converged, policy.notes]
    return {"about": np.array(json.dumps(about)), **(policy.rule.arrays() if policy.rule else {})}


def from_arrays(line: Line, arrays: Mapping[str, NDArray[Any]]) -> Policy:
    """The inverse of `to_arrays`."""
    method, crews, rates, converged, notes = json.loads(arrays["about"].item())
    rule: Rule | None = None
    if method == "mdp":
        rule = ExactRule(line, arrays)
    elif method == "scalable":
        rule = (RoutedRule if line.routed else ScalableRule)(line, arrays)
    return Policy(line, method, crews, rates and Rates(*rates), converged, tuple(notes), rule)
