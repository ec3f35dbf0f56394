"""Passive windows: when stops elsewhere will leave the bottleneck idle (Gu 2016, chapter 2).

`pseudo_lines` follows one stop, and `windows` combines several. It may import `line` and `_checks`,
and nothing that loads numba or scipy.
"""

from mowd_models.passive.pseudo_lines import critical_downtime
from mowd_models.passive.windows import IdleWindow, MachineStop, Stop, passive_windows

__all__ = ["IdleWindow", "MachineStop", "Stop", "critical_downtime", "passive_windows"]
