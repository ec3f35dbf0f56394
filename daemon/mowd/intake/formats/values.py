"""Payloads to plain values, and plain values to numbers, times and words."""

import json
import math
from collections.abc import Callable
from datetime import datetime, tzinfo
from functools import lru_cache
from typing import Any

from pydantic_core import from_json

from mowd.common.times import parse_duration

LARGEST_PAYLOAD = 1 << 20
"""Bytes."""
DEEPEST_NESTING = 32
LONGEST_TEXT = 500
"""Characters of a reason or a title. The rest is cut off."""
LONGEST_STOP = 366 * 86400.0

MISSING: Any = object()
"""What a path gives where the payload has no such field."""

_LATEST_TIME = 1e11
_parse_json = json.JSONDecoder().decode


class BadValue(ValueError):
    """Raised for a payload or a value that cannot be used. The message is a whole clause."""


def shown(value: object) -> str:
    """A value as it is quoted in a message: short, on one line, and safe to encode."""
    text = json.dumps(value, default=repr)
    return text if len(text) <= 60 else text[:57] + "..."


def check_size(payload: bytes) -> None:
    if len(payload) > LARGEST_PAYLOAD:
        raise BadValue(f"the payload has {len(payload)} bytes, and the limit is {LARGEST_PAYLOAD}")


def parse_payload(payload: bytes) -> Any:
    """A JSON object, list or string as such, and anything else as bare text."""
    # So short a payload cannot be nested too deeply.
    if len(payload) <= 2 * DEEPEST_NESTING and payload[:1] == b"{":
        try:
            return from_json(payload)
        except ValueError:
            pass  # The slower way forgives more, and words the refusal.
    check_size(payload)
    try:
        text = payload.decode().strip("\ufeff\0 \t\r\n")
    except UnicodeDecodeError:
        raise BadValue("the payload is not UTF-8 text") from None
    if not text or text[0] not in '{["':
        return text
    try:
        document = _parse_json(text)
        deep = text.count("{") + text.count("[") > DEEPEST_NESTING and _too_deep(document)
    except RecursionError:
        deep = True
    except ValueError:
        raise BadValue(f"{shown(text[:80])} is not valid JSON") from None
    if deep:
        raise BadValue(f"the payload is nested more than {DEEPEST_NESTING} deep")
    return document


def _too_deep(document: Any) -> bool:
    layer = [document]
    for _ in range(DEEPEST_NESTING):
        layer = [
            child
            for node in layer
            for child in (node.values() if type(node) is dict else node)
            if type(child) in (dict, list)
        ]
    return bool(layer)


@lru_cache(maxsize=4096)
def getter(path: str) -> Callable[[Any], Any]:
    """A function that follows a path such as "data.axes[0].state", or gives MISSING.

    A key that is spelt like the whole path comes first, as the columns of a table may hold dots.
    """
    steps = path.replace("[", ".").replace("]", "").strip(".").split(".")

    def get(node: Any) -> Any:
        found = _child(node, path)
        if found is MISSING and steps != [path]:
            for step in steps:
                node = _child(node, step)
            return node
        return found

    return get


def _child(node: Any, key: str) -> Any:
    if type(node) is dict:
        if key in node:
            return node[key]
        key = key.casefold()
        for name in node:
            if name.casefold() == key:
                return node[name]
    elif type(node) is list and key.isdecimal() and len(key) < 9 and int(key) < len(node):
        return node[int(key)]
    return MISSING


def is_blank(value: Any) -> bool:
    """Whether an optional field is absent, null or empty."""
    return value is MISSING or value is None or value == ""


def as_number(value: Any) -> float:
    """A finite number, from a number or from text, which may have a decimal comma."""
    try:
        if type(value) is str and "_" not in value:
            number = float(value.replace(",", "."))
        else:
            number = float(value) if type(value) in (int, float) else math.nan
    except (ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number):
        raise BadValue(f"{shown(value)} is not a number")
    return number


def as_whole(value: Any, least: int, most: int) -> int:
    """20, 20.0 and "20" are all 20."""
    if type(value) is int and least <= value <= most:
        return value
    number = as_number(value)
    if not number.is_integer() or not least <= number <= most:
        raise BadValue(f"{shown(value)} is not a whole number from {least} to {most}")
    return int(number)


def as_duration(value: Any) -> float:
    try:
        seconds = parse_duration(value)
    except ValueError as error:
        raise BadValue(f"{shown(value)} {error}") from None
    if seconds > LONGEST_STOP:
        raise BadValue(f"{shown(value)} is longer than a year; a bare duration is in seconds")
    return seconds


def as_text(value: Any) -> str:
    """Text as it was typed, cut to length. Half a surrogate pair, which JSON allows, becomes ?."""
    text = value if type(value) is str else json.dumps(value)
    return text[:LONGEST_TEXT].encode(errors="replace").decode()


def as_code(value: Any) -> str | float:
    """The form in which codes are compared: 6, 6.0 and "6" are one, as are true and "TRUE"."""
    if type(value) is str:
        word = value.strip().casefold()
        if not word or word[0].isalpha():
            return word
    else:
        word = "" if value is None else as_text(value).casefold()
    try:
        return as_number(value)
    except BadValue:
        return word


def as_time(value: Any, zone: tzinfo, near: float) -> float:
    """Epoch seconds from ISO 8601, or from epoch seconds, ms, µs or ns, told apart by their size.

    A time without an offset is in `zone`. In the hour that comes twice it is the one `near`er.
    """
    try:
        if type(value) is str and (":" in value or "T" in value or value[4:5] == "-"):
            moment = datetime.fromisoformat(value.strip().upper().replace(" UTC", "Z"))
            if moment.tzinfo is None:
                both = (moment.replace(tzinfo=zone, fold=fold).timestamp() for fold in (0, 1))
                seconds = min(both, key=lambda ts: abs(ts - near))
            else:
                seconds = moment.timestamp()
        else:
            number = as_number(value)
            seconds = number / (
                1 if number < 1e11 else 1e3 if number < 1e14 else 1e6 if number < 1e17 else 1e9
            )
    except (ValueError, OverflowError):
        seconds = -1
    if not 0 <= seconds < _LATEST_TIME:
        raise BadValue(f"{shown(value)} is not a time; send ISO 8601, or epoch s, ms, µs or ns")
    return seconds
