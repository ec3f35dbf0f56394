"""The forecast: sampled futures of a live line, and the windows that they show.

`network` and `starting` turn a line and its `state` into tables, from which `futures` runs the
`kernels` with random `draws`. `idle` finds the passive windows, and `outlook` the active ones.
It may import `line`, `estimate`, `_checks` and `_jit`.
"""

from mowd_models.forecast.futures import Sampler
from mowd_models.forecast.idle import Gap, idle_windows
from mowd_models.forecast.outlook import Jammed, Outlook
from mowd_models.forecast.state import FINISHED, UNDER_WAY, Downtime, LineState, Outage, Run

__all__ = [
    "FINISHED",
    "UNDER_WAY",
    "Downtime",
    "Gap",
    "Jammed",
    "LineState",
    "Outage",
    "Outlook",
    "Run",
    "Sampler",
    "idle_windows",
]
