"""SHDR, the lines that an MTConnect adapter sends: `time|item|value|item|value...`.

A condition has four more fields after its level, and a message has a code before its text. A line
that starts with `*` is a command, and an item that starts with `@` is an asset, such as a tool.
"""

import re
from collections.abc import Iterable, Iterator

from mowd.intake.logs.layouts import TableLayouts
from mowd.intake.logs.rows import Reject, Row, quoted

START = re.compile(r"\s*\d{4}-\d\d-\d\dT[\d:.]+(?:Z|[+-][\d:]+)?(?:@[\d.]+)?\||\* \w")

_LEVELS = ("normal", "warning", "fault", "unavailable")
_MOST_FAULTS = 100
_PIPE = re.compile(r"(?<!\\)\|")


def shdr_rows(lines: Iterable[str], layouts: TableLayouts, reject: Reject) -> Iterator[Row]:
    """A message for each item, with its bare value. A condition's is the gravest that stands."""
    closing = None
    faults: dict[str, set[str]] = {}
    for number, line in enumerate(lines, 1):
        line = line.strip()
        if closing or not line or line[0] in "*#":
            closing = None if line == closing else closing
            continue
        time, *fields = _escaped(line) if "\\|" in line else line.split("|")
        if fields and fields[0].startswith("@"):
            closing = fields[-1] if fields[-1].startswith("--multiline--") else None
            continue
        if len(fields) < 2 or not fields[0]:
            reject(number, f"{quoted(line)} is not SHDR, which is time|item|value")
            continue
        time = time.partition("@")[0].strip()
        # MTConnect's times are in UTC, whether or not they say so.
        if not layouts.settings.timezone and time[-1:].isdigit() and START.match(f"{time}Z|"):
            time += "Z"
        if len(fields) == 3:
            del fields[1]
        i = 0
        while i + 1 < len(fields):
            item, value = fields[i].strip(), fields[i + 1].strip()
            condition = _is_condition(value, fields[i + 2 : i + 6])
            if condition:
                value = _gravest(faults, item, value, fields[i + 2].strip())
            if item:
                yield number, time, layouts.tag_topic(item), value.encode(), ()
            i += 6 if condition else 2


def _gravest(faults: dict[str, set[str]], item: str, level: str, code: str) -> str:
    """Conditions stand side by side, each under its code. A Normal without a code ends all."""
    codes, word = faults.pop(item, set()), level.lower()
    if word == "unavailable" or (word == "normal" and not code):
        return level
    if word != "fault":
        codes.discard(code)
    elif len(codes) < _MOST_FAULTS:
        codes.add(code)
    if codes:
        faults[item] = codes
    return "Fault" if codes and word != "fault" else level


def _is_condition(value: str, following: list[str]) -> bool:
    if len(following) < 4 or value.lower() not in _LEVELS:
        return False
    # Any item can be UNAVAILABLE, and the next item's name then stands where the qualifier would.
    return value.lower() != "unavailable" or following[2].lower() in ("", "high", "low")


def _escaped(line: str) -> list[str]:
    return [field.replace("\\|", "|").strip('"') for field in _PIPE.split(line)]
