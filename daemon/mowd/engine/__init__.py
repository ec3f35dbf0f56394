"""The live line, and the advice on it. It has no sockets, files or clock.

It may import the models, `mowd.linefile`, `mowd.shifts` and what those import.
"""

from mowd.engine.core import Engine
from mowd.engine.what_if import suppose, warm_up

__all__ = ["Engine", "suppose", "warm_up"]
