"""The crew's plan: jobs, crews, prices, and each job's place in a window.

It may import `state` and `advice`.
"""

from mowd.engine.schedule.jobs import WorkOrder
from mowd.engine.schedule.planner import Planner
from mowd.engine.schedule.register import listed_orders

__all__ = ["Planner", "WorkOrder", "listed_orders"]
