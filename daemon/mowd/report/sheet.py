"""The windows as CSV, safe to open in a spreadsheet."""

import csv
from datetime import datetime
from typing import TextIO

from mowd.common.text_files import without_controls
from mowd.common.wording import spreadsheet_text
from mowd.report.clock import is_dated, shown_time
from mowd.report.tally import Tally

COLUMNS = (
    "machine", "kind", "cause", "announced", "start", "promised_end", "end",
    "promised_s", "outcome", "usable_s", "used_s",
)  # fmt: skip


def write_windows(tally: Tally, file: TextIO) -> None:
    """A row for each window, in the order in which they opened."""

    def local(ts: float) -> str:
        if not is_dated(ts):
            return shown_time(ts, tally.calendar.zone, "")
        return datetime.fromtimestamp(ts, tally.calendar.zone).isoformat(timespec="seconds")

    windows = tally.windows[tally.job]
    writer = csv.writer(file)
    writer.writerow(COLUMNS)
    for window in sorted(windows.all, key=lambda window: window.start):
        promise, usable = window.promise, windows.usable(window)
        writer.writerow(
            [
                *map(_text, (window.machine, promise.kind, " + ".join(promise.cause))),
                *map(local, (promise.announced, window.start, promise.end, window.end)),
                round(promise.end - window.start),
                window.outcome,
                round(tally.calendar.scheduled(*usable)) if usable else 0,
                round(window.used),
            ]
        )


def _text(cell: str) -> str:
    return spreadsheet_text(without_controls(cell))
