"""Taking back a wrong tap: the latest change to each job, and to each machine's repair."""

from copy import deepcopy

from mowd.common.times import epoch
from mowd.engine.schedule.jobs import JobRecords, UndoPoint
from mowd.engine.state.downtime import JOBS
from mowd.engine.state.live import LiveLine

UNDO_FOR = 900.0
_MOST_POINTS = 40


def key_of(job: str, machine: str | None) -> str:
    return f"job/{job}" if job else f"repair/{machine}"


def job_point(
    live: LiveLine, records: JobRecords, name: str, machine: str, action: str, ts: float
) -> UndoPoint:
    """How the job with this id stands, before a change."""
    raised = live.record.machines[machine].health_raised
    job = deepcopy(records.jobs.get(name))
    return UndoPoint(ts, action, None, machine, job, health_raised=raised)


def keep(records: JobRecords, key: str, point: UndoPoint) -> None:
    points = records.undo | {key: point}
    latest = sorted(points, key=lambda k: (points[k].ts, k == key, k))[-_MOST_POINTS:]
    records.undo = {k: points[k] for k in sorted(latest) if point.ts - points[k].ts <= UNDO_FOR}


def restore_job(live: LiveLine, records: JobRecords, name: str, point: UndoPoint) -> None:
    if done := point.finished:
        same = done["id"], done["end"]
        records.finished = [j for j in records.finished if (j["id"], j["end"]) != same]
        took, ratios = epoch(done["end"]) - epoch(done["start"]), live.record.ratios.get(JOBS, [])
        records.worked = max(0.0, records.worked - took)
        if point.job and point.job.status == "started":  # Its overrun was learned.
            alike = [ratio for ratio in ratios if abs(ratio - took / point.job.stop) < 1e-3]
            if alike:
                ratios.remove(alike[0])
        records.worked_in_production -= done["in_production_s"]
    records.closed.pop(name, None)
    if (job := point.job) is None:
        records.jobs.pop(name, None)
        return
    # The stop that it saw has ended, and must not finish it a second time.
    job.stopped_at = job.running_since = None
    records.jobs[name] = job
    if job.order.renews:
        records.rest_until.pop(point.machine, None)
        live.record.machines[point.machine].health_raised |= point.health_raised


def restore_repairs(live: LiveLine, point: UndoPoint) -> bool:
    """Gives whether the machine's stop is still the one that was changed."""
    machines = live.record.machines
    stops = {
        name: (stop, was)
        for name, was in point.stops.items()
        if name in machines and (stop := machines[name].stop) and stop.since == was.since
    }
    if point.machine not in stops:
        return False
    for name, (stop, was) in stops.items():
        if point.action == "estimate":
            stop.announced = was.announced
            stop.reason = machines[name].reason = was.reason
        else:
            stop.queue = was.queue
    return True
