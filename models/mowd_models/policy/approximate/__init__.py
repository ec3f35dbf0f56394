"""The simulation of a line with its crews, and the rules that are chosen and tuned by it.

It may import `exact` and what that imports.
"""
