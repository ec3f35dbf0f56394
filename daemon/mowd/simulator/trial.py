"""Compares the plan with three simple ways to do the same jobs, all with the same random draws."""

import math
import statistics
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

from mowd.linefile import Config
from mowd.shifts import Calendar
from mowd.simulator.crew import (
    BufferRule,
    CrewWork,
    FixedTimes,
    IdleRule,
    PlanFollower,
    SimulatedCrew,
    period,
)
from mowd.simulator.plant import Plant
from mowd_models.policy import Policy

_BATCHES = 20
_LATE = 1.02


@dataclass(frozen=True)
class TrialResult:
    """What one way of doing the line file's jobs achieved and cost.

    Renewals for wear are not counted as jobs. They show only in the output.
    """

    parts: int
    lost_share: float
    """Of the output with no jobs."""
    lost_share_error: float
    """A standard error, from twenty stretches of the run."""
    forecast_share: float | None
    """What the plan expected its jobs to cost as they started, as the same share."""
    jobs: int
    hours: float
    hours_needed: float
    in_production_share: float | None
    """Of the hours done and those that were needed but left undone."""
    interval_used: float | None
    """The mean time from one finish to the next, over the interval."""
    late: int
    """Jobs finished more than 2% of their interval after they were due."""
    collapses: int


def compare(
    config: Config,
    new_plant: Callable[[], Plant],
    seconds: float,
    policy: Policy | None = None,
    tell: Callable[[float], None] = lambda share: None,
) -> dict[str, TrialResult]:
    """Run "no_jobs", "plan", and each plain rule. `tell` gets the progress."""
    crews = {
        "no_jobs": SimulatedCrew(config, new_plant()),
        "plan": PlanFollower(config, new_plant(), policy),
        "idle_rule": IdleRule(config, new_plant()),
        "fixed_times": FixedTimes(config, new_plant()),
        "buffer_rule": BufferRule(config, new_plant()),
    }
    start = crews["plan"].plant.now
    made: dict[str, list[int]] = {name: [0] for name in crews}
    for n in range(1, _BATCHES + 1):
        for name, crew in crews.items():
            crew.run_until(round(start + seconds * n / _BATCHES, 3))
            made[name].append(crew.plant.made)
        tell(n / _BATCHES)
    return {name: outcome(crew, start, made[name], made["no_jobs"]) for name, crew in crews.items()}


def outcome(
    crew: SimulatedCrew, start: float, made: list[int], undisturbed: list[int]
) -> TrialResult:
    """`made` and `undisturbed` are the counts of parts at the same moments of the two runs."""
    config, end = crew.config, crew.plant.now
    calendar = Calendar(config.calendar, config.active.horizon)
    finished: dict[str, list[CrewWork]] = defaultdict(list)
    for work in crew.done:
        finished[work.job] += [work] if work.end <= end else []
    jobs, worked, needed, owed, in_production, late = 0, 0.0, 0.0, 0.0, 0.0, 0
    gaps: list[float] = []
    for order in crew.orders:
        own, every = finished[order.id], period(order, config)
        first = order.due or (start + every if order.recurs else end)
        times = 1 + math.floor((end - first) / every) if first <= end else 0
        jobs += len(own)
        worked += len(own) * order.duration
        needed += times * order.duration
        owed += max(times, len(own)) * order.duration
        in_production += sum(calendar.scheduled(work.start, work.end) for work in own)
        gaps += [(b.end - a.end) / every for a, b in pairwise(own)]
        late += bool(own) and own[0].end > first + (_LATE - 1) * (first - start)
        for n, (before, work) in enumerate(pairwise(own)):
            late += work.end > (first + n * every if order.fixed else before.end) + _LATE * every
    behind = [a - b for a, b in zip(undisturbed, made, strict=True)]
    steps, whole = [b - a for a, b in pairwise(behind)], max(undisturbed[-1], 1)
    return TrialResult(
        parts=made[-1],
        lost_share=behind[-1] / whole,
        lost_share_error=statistics.stdev(steps) * math.sqrt(len(steps)) / whole,
        forecast_share=crew.expected_loss / whole if isinstance(crew, PlanFollower) else None,
        jobs=jobs,
        hours=worked / 3600,
        hours_needed=needed / 3600,
        in_production_share=in_production / owed if owed else None,
        interval_used=statistics.fmean(gaps) if gaps else None,
        late=late,
        collapses=crew.collapses if isinstance(crew, PlanFollower) else 0,
    )
