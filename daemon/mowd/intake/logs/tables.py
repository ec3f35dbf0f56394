"""Tables: delimited text, columns set apart by spaces, and workbooks.

The header is the row near the top with the most headers that the caller knows, so titles and notes
above it do no harm. Empty rows, comments, rules and repeats of the header are left out.
"""

import csv
import itertools
import logging
import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass

from mowd.errors import InputError
from mowd.intake.logs.headers import listed, plain
from mowd.intake.logs.numbers import MISSING, SECONDS_IN
from mowd.intake.logs.rows import Reject, quoted
from mowd.intake.logs.source import LogSource
from mowd.linefile.log import LogSettings

Cells = tuple[int, list[str]]
"""The number of a row, as an editor shows it, and its cells."""

_SAMPLE = 100
_MOST_LINES_IN_A_CELL = 200
_MOST_COLUMNS = 16_384
_SEP_LINE = re.compile(r'"?sep=(.)"?\s*$', re.IGNORECASE)
_RULE = re.compile(r"[-=_+|:*`\s]*")
_DATA = re.compile(r"\d{9}|\d+[-/.]\w+[-/.]\d|\d+:\d\d")
_NUMBER = re.compile(r"[+-]?(?:\d+(?:[.,]\d*)?(?:e[+-]?\d+)?|inf)", re.IGNORECASE)
_LAYOUT = re.compile(r"[ymdhs:./ -]+", re.IGNORECASE)
_SPACED_CELL = re.compile(
    r'"((?:[^"]|"")*)"|'
    r"((?:\d{1,4}[-/.]\w{1,9}[-/.]\d{1,4} {1,2})?\d\d?:\d\d\S*"
    r"(?: [AaPp][Mm]\b)?(?: (?:UTC|GMT|Z|[+-]\d\d:?\d\d)(?!\S))?|\S+)"
)

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Table:
    """The headers and rows of a text table or a worksheet."""

    headers: list[str]
    """As written. A column without one goes by its number."""
    rows: Iterator[Cells]
    """Each with a stripped cell for every header."""
    delimiter: str | None
    """None for a workbook."""


def open_table(
    source: LogSource, settings: LogSettings, known: Collection[str], reject: Reject
) -> Table:
    """The table in a file. `known` has the plain forms of headers that it is likely to have."""
    if source.is_workbook:
        return _workbook_table(source, settings.sheet, known, reject)
    return text_table(source.lines(settings.encoding), source.name, settings, known, reject)


def text_table(
    lines: Iterator[str], name: str, settings: LogSettings, known: Collection[str], reject: Reject
) -> Table:
    """The table in lines of text."""
    numbered = ((n, line) for n, line in enumerate(lines, 1))
    top: list[tuple[int, str]] = []
    filled = 0
    for number, line in numbered:
        blank = line.isspace()
        if not blank or (top and len(top) < 10 * _SAMPLE):
            top.append((number, line))
        if (filled := filled + (not blank)) == _SAMPLE:
            break
    delimiter = settings.separator
    if top and (declared := _SEP_LINE.match(top[0][1])):
        delimiter = delimiter or declared[1]
        del top[0]
    delimiter = delimiter or _find_delimiter(top, known)
    rest = itertools.chain(top, numbered)
    rows = _split_spaced(rest) if delimiter == " " else _split(rest, delimiter, reject)
    return _below_header(rows, name, known, delimiter, reject)


def _workbook_table(
    source: LogSource, wanted: str | None, known: Collection[str], reject: Reject
) -> Table:
    from mowd.intake.logs.xlsx import read_sheets

    sheets = read_sheets(source)
    if wanted is not None:
        titles = [title for title in sheets if title.casefold() == wanted.casefold()]
        if not titles:
            raise InputError(
                f"{source.name} has no sheet {quoted(wanted)}; it has {listed(list(sheets))}"
            )
    else:
        fits = {t: _find_header(_top(sheet()), known)[1] for t, sheet in sheets.items()}
        best = max((fit[0], fit[1] > 1) for fit in fits.values())
        titles = [title for title, fit in fits.items() if (fit[0], fit[1] > 1) == best]
        if len(titles) > 1:
            log.warning(
                "%s has tables on the sheets %s; only the first is read (--sheet picks another)",
                *(source.name, listed(titles)),
            )
    return _below_header(sheets[titles[0]](), source.name, known, None, reject)


def _top(rows: Iterator[Cells]) -> list[Cells]:
    return list(itertools.islice((row for row in rows if any(row[1])), _SAMPLE))


def _find_header(top: list[Cells], known: Collection[str]) -> tuple[int | None, tuple[int, int]]:
    """The header's index, if there is one, and how many known headers and other words it has."""
    best, best_fit = None, (0, 0)
    for i, (_, cells) in enumerate(top):
        if any(_DATA.match(cell) for cell in cells):
            # A date may stand in a note above the header; five rows of them are the table.
            if sum(any(map(_DATA.match, row)) for _, row in top[i : i + 5]) == 5:
                break
            continue
        words = [cell for cell in cells if _is_word(cell)]
        if _is_like_a_row(cells, top):
            continue
        names = len({plain(word) for word in words}.intersection(known)) if len(words) > 1 else 0
        is_note = bool(words) and words[0].startswith("#") and names < len(words) / 2
        if not is_note and (names, len(words)) > best_fit:
            best, best_fit = i, (names, len(words))
    return best, best_fit


def _is_word(cell: str) -> bool:
    return any(map(str.isalpha, cell)) and not (cell.lower() in MISSING or _NUMBER.fullmatch(cell))


def _is_like_a_row(cells: list[str], top: list[Cells]) -> bool:
    """Whether it has a number, and a word that other rows have in the same column."""
    if not any(map(_NUMBER.fullmatch, cells)):
        return False
    others = [row for _, row in top if row != cells and len(row) == len(cells)]
    words = [(i, cell) for i, cell in enumerate(cells[:50]) if _is_word(cell)]
    return any(row[i] == cell for i, cell in words for row in others)


def _with_units(header: list[str], below: list[str]) -> list[str] | None:
    """The header with the units that the row below it gives, if that row has nothing else."""
    units = [cell.strip("()[] ") if cell.lower() not in MISSING else "" for cell in below]
    timed = any(unit.lower() in SECONDS_IN for unit in units)
    if not timed or any(re.search(r"\d", unit) for unit in units) or len(below) > len(header):
        return None
    if any(len(unit) > 4 and unit.lower() not in SECONDS_IN and not _LAYOUT.fullmatch(unit)
           for unit in units):  # fmt: skip
        return None
    pairs = itertools.zip_longest(header, units, fillvalue="")
    return [f"{a} ({b})" if b.lower() in SECONDS_IN and "(" not in a else a for a, b in pairs]


def _find_delimiter(top: list[tuple[int, str]], known: Collection[str]) -> str:
    """The one that gives the most known headers, and then the most rows of one width."""
    fits = {}
    for delimiter in "\t;|,":
        rows = _top(_split(iter(top), delimiter, lambda *_: None))
        widths = Counter(len(cells) for _, cells in rows if len(cells) > 1)
        names, alike = _find_header(rows, known)[1][0], max(widths.values(), default=0)
        if (names and alike > min(1, len(rows) - 1)) or alike > len(rows) / 2:
            fits[delimiter] = (names, alike)
    if not any(names for names, _ in fits.values()):
        spaced = _top(_split_spaced(iter(top)))
        header, (names, _) = _find_header(spaced, known)
        if names and (not fits or not any(d in "".join(spaced[header or 0][1]) for d in fits)):
            return " "
    return max(fits, key=fits.__getitem__, default=" ")


def _split(lines: Iterator[tuple[int, str]], delimiter: str, reject: Reject) -> Iterator[Cells]:
    def parse(text: Iterable[str], strict: bool = False) -> list[str] | None:
        try:
            return next(csv.reader(text, delimiter=delimiter, skipinitialspace=True, strict=strict))
        except csv.Error:
            return None

    again: list[tuple[int, str]] = []
    while item := (again.pop() if again else next(lines, None)):
        number, line = item
        cells = parse([line]) if '"' in line else line.split(delimiter)
        if cells and '"' in line and cells[-1].endswith("\n"):
            # A cell goes on in the next lines. If it never ends well, they are rows of their own.
            ahead: list[tuple[int, str]] = []
            cells, quotes = None, line.count('"')
            while quotes % 2 and len(ahead) < _MOST_LINES_IN_A_CELL:
                if not (item := again.pop() if again else next(lines, None)):
                    break
                ahead.append(item)
                quotes += item[1].count('"')
            cells = parse([line, *(text for _, text in ahead)], strict=True)
            if cells is None:
                again += reversed(ahead)
        if cells is not None:
            yield number, list(map(str.strip, cells))
        elif not line.startswith("#"):
            reject(number, "a quoted cell does not end; close the quote, and double any inside it")


def _split_spaced(lines: Iterator[tuple[int, str]]) -> Iterator[Cells]:
    for number, line in lines:
        if '"' in line or ":" in line:
            yield number, [a.replace('""', '"') or b for a, b in _SPACED_CELL.findall(line)]
        else:
            yield number, line.split()


def _below_header(
    rows: Iterator[Cells], name: str, known: Collection[str], delimiter: str | None, reject: Reject
) -> Table:
    top = _top(rows)
    if not top:
        raise InputError(f"{name} is empty")
    index, (names, _) = _find_header(top, known)
    width = Counter(len(cells) for _, cells in top).most_common(1)[0][0]
    if index is None or (not names and len(top[index][1]) < width - 1):
        header, body = [""] * width, top
    else:
        header, body = top[index][1], top[index + 1 :]
        if delimiter == " " and header[0] == "#":
            header = header[1:]
        if body and (with_units := _with_units(header, body[0][1])):
            header, body = with_units, body[1:]
    if len(header) > _MOST_COLUMNS:
        raise InputError(f"{name} has {len(header):,} columns; the limit is {_MOST_COLUMNS:,}")
    seen: Counter[str] = Counter()
    headers = []
    for i, cell in enumerate(header, 1):
        seen[cell] += 1
        headers.append(str(i) if not cell else cell if seen[cell] == 1 else f"{cell} ({i})")
    return Table(headers, _body(itertools.chain(body, rows), header, delimiter, reject), delimiter)


def _body(
    rows: Iterator[Cells], header: list[str], delimiter: str | None, reject: Reject
) -> Iterator[Cells]:
    width = len(header)
    for row in rows:
        number, cells = row
        if not (cells and cells[0][:1].isdigit()):
            if cells == header or _RULE.fullmatch("".join(cells)):
                continue
            if cells[0].startswith("#") and (len(cells) != width or cells[0][:2] in ("# ", "##")):
                continue
        if len(cells) < width:
            cells += [""] * (width - len(cells))
        elif len(cells) > width:
            if delimiter == " ":
                cells[width - 1] = " ".join(cells[width - 1 :])
            elif delimiter and any(cells[width:]):
                fix = f"put quotes round a cell that has {quoted(delimiter)} in it"
                reject(number, f"has {len(cells)} cells under {width} headers; {fix}")
                continue
            del cells[width:]
        yield row
