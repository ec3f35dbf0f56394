"""Workbooks. Cells become the text that a CSV file would hold, with dates in ISO 8601."""

import io
import itertools
import warnings
import zipfile
from collections.abc import Callable, Iterator
from datetime import date, time, timedelta
from functools import partial
from typing import Any

import openpyxl

from mowd.errors import InputError
from mowd.intake.logs.source import PACKED_FREELY, TIGHTEST_PACKING, LogSource

LARGEST_WORKBOOK = 256 << 20
LARGEST_UNPACKED = 2 << 30

_MOST_ROWS = 1 << 20


def read_sheets(source: LogSource) -> dict[str, Callable[[], Iterator[tuple[int, list[str]]]]]:
    """For each sheet's title, a function that gives its numbered rows."""
    file = io.BytesIO()
    too_large = InputError(
        f"{source.name} is beyond the limits for a workbook ({LARGEST_WORKBOOK >> 20} MB; "
        f"unpacked, {LARGEST_UNPACKED >> 30} GB or {TIGHTEST_PACKING} times its size); "
        "save it as CSV"
    )
    for chunk in source.chunks:
        file.write(chunk)
        if file.tell() > LARGEST_WORKBOOK:
            raise too_large
    allowed = min(LARGEST_UNPACKED, max(PACKED_FREELY, TIGHTEST_PACKING * file.tell()))
    try:
        # zipfile gives no more of a member than the size that the archive declares.
        if sum(member.file_size for member in zipfile.ZipFile(file).infolist()) > allowed:
            raise too_large
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
    except InputError:
        raise
    except Exception as error:  # openpyxl raises whatever its parsers do
        raise _damaged(source.name, error) from None
    if not book.worksheets:
        raise InputError(f"{source.name} has no sheet with cells")
    return {sheet.title: partial(_rows, sheet, source.name) for sheet in book.worksheets}


def _rows(sheet: Any, name: str) -> Iterator[tuple[int, list[str]]]:
    # Some programs declare every sheet to be one cell in size.
    sheet.reset_dimensions()
    rows = enumerate(itertools.islice(sheet.iter_rows(values_only=True), _MOST_ROWS), 1)
    while True:
        try:
            with warnings.catch_warnings(action="ignore"):
                batch = list(itertools.islice(rows, 100))
        except Exception as error:
            raise _damaged(name, error) from None
        if not batch:
            return
        for number, values in batch:
            yield number, [_text(value) for value in values]


def _text(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02d}:{seconds:02d}"
    return str(value).strip()


def _damaged(name: str, error: Exception) -> InputError:
    return InputError(
        f"{name} is a zip file, but no readable xlsx workbook ({error}); unpack it, or save the "
        "table again as .xlsx or CSV"
    )
