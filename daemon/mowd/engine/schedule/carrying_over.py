"""What becomes of the open jobs when the line file changes.

A job that a person has requested, accepted or started is never dropped. If the new file has no
place for it, it is set aside and named in the status, and it comes back when the edit is undone.
A requested job also keeps its id against a listed one.
"""

from collections.abc import Collection, Iterator, Mapping

from mowd.engine.schedule.jobs import Job, JobRecords, WorkOrder

Listed = Mapping[str, WorkOrder]

_MOST_NAMED = 10


def carry_over(records: JobRecords, listed: Listed, machines: Collection[str]) -> None:
    """Leave open only the jobs that the line file has a place for."""
    aside = records.set_aside
    for name, job in list(records.jobs.items()):
        if _no_place(job, listed, machines):
            del records.jobs[name]
            if job.firm or job.order.origin in ("request", "list"):
                aside[name] = job
    for name, job in list(aside.items()):
        if not _no_place(job, listed, machines):
            del aside[name]
            if name not in records.jobs or not records.jobs[name].firm:
                records.jobs[name] = job


def is_requested(records: JobRecords, name: str) -> bool:
    return name in records.jobs and records.jobs[name].order.origin == "request"


def forget_listed(records: JobRecords) -> None:
    """A new list of work orders takes the place of the old one's jobs that nobody has taken on."""
    aside = records.set_aside.items()
    records.set_aside = {name: job for name, job in aside if job.firm or job.order.origin != "list"}


def forget_past(records: JobRecords, now: float) -> None:
    """An accepted job that has left the file is of no interest once its time is over."""
    for name, job in list(records.set_aside.items()):
        listed_once = job.order.origin == "file" and job.status == "accepted"
        if listed_once and job.slot and job.slot.end < now:
            del records.set_aside[name]


def problems(records: JobRecords, listed: Listed, machines: Collection[str]) -> Iterator[str]:
    for name, job in list(records.set_aside.items())[:_MOST_NAMED]:
        yield (
            f'The {job.status if job.firm else "requested"} job "{name}" is set aside, as '
            f"{_no_place(job, listed, machines)}; undo that edit, or finish or remove the job"
        )
    if (more := len(records.set_aside) - _MOST_NAMED) > 0:
        yield f"{more} more jobs are set aside"
    for name in [name for name in listed if is_requested(records, name)][:_MOST_NAMED]:
        yield (
            f'The listed job "{name}" is left out, as a job that was requested has that id; '
            "give it another, or finish or remove the requested one"
        )


def _no_place(job: Job, listed: Listed, machines: Collection[str]) -> str | None:
    """Why the job cannot stay open."""
    order, row = job.order, listed.get(job.order.id)
    if order.machine not in machines:
        return f"its machine {order.machine} is no longer in the line file"
    # Work under way goes on, though the file has dropped it.
    if order.origin == "file" and row is None and job.status != "started":
        return "it is no longer listed"
    if order.origin == "file" and row and job.firm and row.machine != (job.listed or order).machine:
        return f"it is now listed for {row.machine} and not for {order.machine}"
    return None
