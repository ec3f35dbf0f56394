"""The history and the work orders as tables: CSV for systems, and xlsx for people."""

import csv
import io
from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import Any, get_args
from zoneinfo import ZoneInfo

from mowd.common.times import epoch
from mowd.common.wording import spreadsheet_text
from mowd.linefile import Config
from mowd.linefile.work_orders import ReportColumn, WorkOrderSettings
from mowd.payloads import HistoryEntry, Plan, WorkOrderReport

Table = list[list[Any]]

_TIMES = ("planned_start", "planned_end", "actual_start", "actual_end")


def work_orders(plan: Plan, latest: Iterable[HistoryEntry], since: str) -> list[WorkOrderReport]:
    """One for each job that is open, and for each that was closed since that time.

    A routine job shows its last finish, until it is taken up again.
    """
    known: dict[str, Any] = {}
    for done in plan["finished"]:  # Those from before the history was kept.
        times = {"actual_start": done["start"], "actual_end": done["end"]}
        known[done["id"]] = {**done, **times, "status": "finished", "ts": done["end"]}
    for entry in latest:
        if report := entry["work_order"]:
            known[report["id"]] = {**report, "ts": entry["ts"]}
    rows = {
        name: report
        for name, report in known.items()
        if report["status"] in ("finished", "removed") and report["ts"] >= since
    }
    for job in plan["jobs"]:
        name, planned = job["id"], {"planned_start": job["start"], "planned_end": job["end"]}
        if job["status"] == "started":
            last = known.get(name, {})
            last = last if last.get("status") == "started" else {}
            rows[name] = last | dict(job) | {"actual_start": job["start"]}
        elif not (job["recurs"] and name in rows and job["status"] != "accepted"):
            rows[name] = dict(job) | planned
    keys = WorkOrderReport.__annotations__
    found: list[Any] = [{key: row.get(key) for key in keys} for _, row in sorted(rows.items())]
    return found


def work_order_table(config: Config, reports: Iterable[WorkOrderReport]) -> Table:
    settings, zone = config.work_orders or WorkOrderSettings(), ZoneInfo(config.calendar.timezone)
    columns = settings.export_columns or {name: name for name in get_args(ReportColumn)}
    table: Table = [list(columns)]
    for report in reports:
        row: dict[str, Any] = dict(report)
        start, end = report["actual_start"], report["actual_end"]
        row |= {key: _local(row[key], zone) for key in _TIMES}
        row["status"] = settings.export_statuses.get(report["status"], report["status"])
        row["actual_date"] = row["actual_end"] and row["actual_end"].date()
        row["actual_hours"] = (
            round((epoch(end) - epoch(start)) / 3600, 3) if start and end else None
        )
        table.append([row[name] for name in columns.values()])
    return table


def history_table(config: Config, entries: Sequence[HistoryEntry]) -> Table:
    """Oldest first."""
    zone = ZoneInfo(config.calendar.timezone)
    table: Table = [["time", "machine", "id", "action", "by", "message", "note", "status", *_TIMES]]
    for entry in reversed(entries):
        report: dict[str, Any] = dict(entry["work_order"] or {})
        said = entry["action"], entry["by"], entry["message"], entry["note"], report.get("status")
        times = (_local(report.get(key), zone) for key in _TIMES)
        table.append([_local(entry["ts"], zone), entry["machine"], report.get("id"), *said, *times])
    return table


def as_csv(table: Table) -> bytes:
    """UTF-8 without a byte order mark, which some systems take for part of the first header."""
    text = io.StringIO()
    csv.writer(text).writerows(
        [spreadsheet_text(cell) if isinstance(cell, str) else cell for cell in row] for row in table
    )
    return text.getvalue().encode()


def as_xlsx(table: Table) -> bytes:
    """Each text is marked as one, so that no formula runs and "007" keeps its zeros."""
    from openpyxl import Workbook
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell

    book, file = Workbook(write_only=True), io.BytesIO()
    sheet = book.create_sheet("mowd")
    for letter in "ABCDEFGHIJKLM":
        sheet.column_dimensions[letter].width = 20

    def cell(value: Any) -> Any:
        if not isinstance(value, str):
            return value
        text = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub(" ", value))
        text.data_type, text.number_format = "s", "@"
        return text

    for row in table:
        sheet.append([cell(value) for value in row])
    book.save(file)
    return file.getvalue()


def _local(time: str | None, zone: ZoneInfo) -> datetime | None:
    """The plant's time without an offset, to the second, which is what importers read."""
    return datetime.fromtimestamp(round(epoch(time)), zone).replace(tzinfo=None) if time else None
