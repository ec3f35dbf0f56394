"""Policies for lines that are too large for the exact MDP, tuned by simulation.

It may import `exact` and what that imports.
"""
