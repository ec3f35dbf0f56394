"""Estimates from what a line has been seen to do.

`distributions` says how long stops last, and `measures` gives parameters such as cycle times.
It may import `line`, `_checks` and `_jit`.
"""

from mowd_models.estimate.distributions import (
    DurationDistribution,
    Law,
    announcement_law,
    repair_law,
)

__all__ = ["DurationDistribution", "Law", "announcement_law", "repair_law"]
