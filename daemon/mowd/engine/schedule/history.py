"""Who did what: the entries of the history, and a work order's state as it is reported back."""

from copy import deepcopy

from mowd.common.times import iso
from mowd.engine.schedule.jobs import Job, JobRecords
from mowd.payloads import Alert, FinishedJob, HistoryEntry, ReportStatus, WorkOrderReport

_KEPT = 40


class JobHistory:
    """Numbers the entries, and holds them and the alerts in `news` until they are published."""

    def __init__(self, records: JobRecords) -> None:
        self._records = records
        self.news: list[tuple[str, Alert | HistoryEntry]] = []

    def add(
        self,
        ts: float,
        machine: str,
        action: str,
        message: str,
        report: WorkOrderReport | None = None,
        by: str | None = None,
        note: str | None = None,
    ) -> None:
        earlier = self._records.history
        entry = HistoryEntry(
            ts=iso(ts),
            number=earlier[-1]["number"] + 1 if earlier else 1,
            machine=machine,
            action=action,
            message=message,
            by=by,
            note=note,
            work_order=report,
        )
        self._records.history = [*earlier[1 - _KEPT :], entry]
        self.news.append(("history", deepcopy(entry)))


def open_report(job: Job, status: ReportStatus | None = None) -> WorkOrderReport:
    order, slot, started = job.order, job.slot, job.status == "started"
    planned = job.planned if started else slot and (slot.start, slot.end)
    return WorkOrderReport(
        id=order.id,
        machine=order.machine,
        title=order.title,
        origin=order.origin,
        status=status or job.status,
        planned_start=iso(planned[0]) if planned else None,
        planned_end=iso(planned[1]) if planned else None,
        actual_start=iso(slot.start) if slot and started else None,
        actual_end=None,
        by=job.by,
        note=job.note,
    )


def finished_report(done: FinishedJob) -> WorkOrderReport:
    return WorkOrderReport(
        id=done["id"],
        machine=done["machine"],
        title=done["title"],
        origin=done.get("origin"),
        status="finished",
        planned_start=done.get("planned_start"),
        planned_end=done.get("planned_end"),
        actual_start=done["start"],
        actual_end=done["end"],
        by=done.get("by"),
        note=done.get("note"),
    )
