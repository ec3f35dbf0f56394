"""Estimates from what a line has been seen to do."""

from mowd_models.estimate.distributions import Law, announcement_law, repair_law

__all__ = ["Law", "announcement_law", "repair_law"]
