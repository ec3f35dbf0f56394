"""Passive windows: when stops elsewhere will leave the bottleneck idle (Gu 2016, chapter 2)."""

from mowd_models.passive.pseudo_lines import critical_downtime
from mowd_models.passive.windows import IdleWindow, Stop, passive_windows

__all__ = ["IdleWindow", "Stop", "critical_downtime", "passive_windows"]
