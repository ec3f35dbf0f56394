"""A seeded stand-in for the plant. docs/simulator.md has its rules.

It may import `mowd.service` and what that imports.
"""

from mowd.simulator.plant import DEFAULT_START, Plant

__all__ = ["DEFAULT_START", "Plant"]
