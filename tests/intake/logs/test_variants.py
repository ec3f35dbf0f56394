"""A log gives the same messages however it was saved."""

import gzip
import io
import json
from datetime import datetime

import openpyxl
import pytest

from mowd.errors import InputError
from tests.intake.logs.samples import EXPECTED, HEADER, ROWS, T0, parsed, read, table

CLEAN = table()
GERMAN = table([[cell.replace("90.5", "90,5") for cell in row] for row in ROWS], ";")
RECORDS = [{"ts": ts, "topic": topic, "payload": payload} for ts, topic, payload in EXPECTED]
JSON_LINES = "".join(json.dumps(record, ensure_ascii=False) + "\n" for record in RECORDS)


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(file := io.BytesIO())
    return file.getvalue()


VARIANTS = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": table(delimiter="\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-le"),
    "utf-16 big-endian without a mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "windows-1252": CLEAN.encode("cp1252"),
    "decomposed accents": CLEAN.replace("Ö", "O\u0308"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "tabs": table(delimiter="\t"),
    "bars": table(delimiter="|"),
    "spaces": table(delimiter="   "),
    "spaces, also inside times": table(delimiter=" ").replace("T06", " 06"),
    "decimal commas": GERMAN,
    "sep line": "sep=;\n" + GERMAN,
    "title": "Report of time and state, by asset\nDate:,2026-03-22\n\n" + CLEAN,
    "padded title": "Line 4;;;;;\nDate;22.03.2026;;;;\n;;;;;\n" + GERMAN,
    "comments": "# time, asset and so on; by the night shift\n" + CLEAN + "# end\n",
    "empty rows": CLEAN.replace("\n", "\n\n,,,,,\n  \n"),
    "rule": CLEAN.replace("reason\n", "reason\n---,---,---,---,---,---\n"),
    "stray spaces": table(delimiter=" , ").replace("\n", "\xa0\n"),
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "short rows": CLEAN.replace(",,\n", "\n"),
    "all quoted": table([[f'"{cell}"' for cell in row] for row in ROWS]),
    "letter case": CLEAN.upper().replace("JAM", "jam"),
    "other headers": table(
        header=["Time Stamp", "Machine", "Signal", "Value", "Expected duration [s]", "Reason"]
    ),
    "other column order": table([row[::-1] for row in ROWS], header=HEADER[::-1]),
    "unrelated column": table([["7", *row] for row in ROWS], header=["", *HEADER]),
    "whole numbers with a point": CLEAN.replace(",2,", ",2.0,"),
    "durations with units": CLEAN.replace("90.5", "1m30.5s"),
    "durations as clock times": CLEAN.replace("90.5", "0:01:30.5"),
    "newest first": table(ROWS[::-1]),
    "out of order": table([ROWS[0], ROWS[2], ROWS[4], ROWS[1], ROWS[3]]),
    "two files joined": table(ROWS[:2]) + "\ufeff" + table(ROWS[2:]),
    "gzip": gzip.compress(GERMAN.encode("utf-16")),
    "gzip in two members": gzip.compress(CLEAN[:70].encode()) + gzip.compress(CLEAN[70:].encode()),
    "workbook": workbook(Notes=[["Made by", "the historian"]], Log=[["Line 4"], [], HEADER, *ROWS]),
    "json lines": JSON_LINES,
    "json lines, newest first": "\n\n".join(JSON_LINES.splitlines()[::-1]).encode("utf-16"),
    "json lines, keys in capitals": JSON_LINES.replace('"ts"', '"TS"'),
    "json lines of table rows": "\n".join(
        json.dumps(dict(zip(HEADER, r, strict=True))) for r in ROWS
    ),
    "json array": json.dumps(RECORDS, indent=2),
}


@pytest.mark.parametrize("name", VARIANTS)
def test_gives_the_messages_of_the_clean_file(tmp_path, name):
    assert parsed(read(tmp_path, VARIANTS[name])) == EXPECTED


def test_a_workbook_with_typed_cells(tmp_path):
    rows = [HEADER, [datetime(2026, 3, 21, 7, 0, 20, 500000), "B1", "level", 1.0]]
    messages = read(tmp_path, workbook(Log=rows), timezone="Europe/Berlin")
    assert parsed(messages) == [EXPECTED[3]]


def test_a_sheet_is_chosen_by_name(tmp_path, caplog):
    book = workbook(Early=[HEADER, *ROWS[:2]], Late=[HEADER, *ROWS[2:]])
    assert parsed(read(tmp_path, book, sheet="late")) == EXPECTED[2:]
    assert parsed(read(tmp_path, book)) == EXPECTED[:2]
    assert "only the first is read" in caplog.text
    with pytest.raises(InputError, match='no sheet "Night"; it has "Early", "Late"'):
        read(tmp_path, book, sheet="Night")


@pytest.mark.parametrize("reason", ["C:\\", 'a "quote"', "a, comma", "two\n\nlines", "1,5"])
def test_a_reason_stays_as_typed(tmp_path, reason):
    cell = '"' + reason.replace('"', '""') + '"'
    messages = read(tmp_path, table([[*ROWS[2][:5], cell], ROWS[4]]))
    assert [payload.get("reason") for _, _, payload in parsed(messages)] == [reason, None]


def test_a_code_page_is_never_taken_silently(tmp_path, caplog):
    read(tmp_path, CLEAN.encode("cp1252"))
    assert "line 6 is not UTF-8, so it is read as Windows-1252" in caplog.text

    russian = table([[*ROWS[2][:5], "замятие"]]).encode("cp1251")
    with pytest.raises(InputError, match=r"line 2 is not UTF-8.*--encoding"):
        read(tmp_path, russian)
    assert parsed(read(tmp_path, russian, encoding="windows-1251"))[0][2]["reason"] == "замятие"


def test_thousands_or_decimals(tmp_path):
    def duration(cell, *earlier, delimiter="\t", **options):
        rows = [[*ROWS[2][:4], text, ""] for text in (*earlier, cell)]
        messages = read(tmp_path, table(rows, delimiter), **options)
        return parsed(messages)[-1][2]["expected_duration"]

    with pytest.raises(InputError, match=r'row 2: "1,200" has either decimals or thousands'):
        duration("1,200")
    with pytest.raises(InputError, match="--decimal"):
        duration("1.200", delimiter=";")
    assert duration("1,200", decimal=".") == 1200
    assert duration("1,200", decimal=",") == 1.2
    assert duration("1,200", "0.5") == 1200
    assert duration("1.200", "0,5", delimiter=";") == 1200
    assert duration("1.200") == 1.2
    assert duration("1.200,5") == duration("1,200.5") == duration("1\u202f200,5") == 1200.5


def test_a_unit_in_the_header_counts(tmp_path):
    header = [*HEADER[:4], "Expected duration (min)", "reason"]
    [(ts, _, payload)] = parsed(read(tmp_path, table([ROWS[2]], header=header)))
    assert (ts, payload["expected_duration"]) == (T0 + 20.5, 90.5 * 60)
