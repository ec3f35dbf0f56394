"""Active windows by the Bernoulli model: how long a machine can stop now (Gu 2016, chapter 3).

`model` is the entry point. It may import `line`, `estimate`, `_checks` and `_jit`.
"""

from mowd_models.active.model import ActiveWindow, BernoulliModel, Requirement
from mowd_models.active.two_machines import TwoMachineLine

__all__ = ["ActiveWindow", "BernoulliModel", "Requirement", "TwoMachineLine"]
