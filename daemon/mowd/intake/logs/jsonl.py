"""JSON Lines: as mowd writes it, as `mosquitto_sub -F %j` does, and with a table's columns."""

import base64
import itertools
import json
import re
from collections.abc import Iterable, Iterator
from typing import Any

from pydantic_core import from_json, to_json

from mowd.common.times import iso
from mowd.errors import InputError
from mowd.events import Message
from mowd.intake.logs.layouts import SAMPLE, Convert, TableLayouts
from mowd.intake.logs.rows import AmbiguousError, Reject, Row, quoted

LARGEST_ARRAY = 64 << 20
OWN_LINE = re.compile(
    r'\{"ts":"\d{4}-[-\d]{5}T[:\d]{8}\.\d{3}Z","topic":"(?:[^"\\]|\\.)*","payload":'
)
"""The start of what `encode_line` writes."""

_ARRAY = re.compile(r"\s*\[\s*(\{|$)")
_OPENS_A_LIST = re.compile(r"\{.*:\s*\[")
_MOST_SHAPES = 1000
_LAST_COMMA = re.compile(r",(?=[\s}\]]*$)")


def encode_line(message: Message) -> str:
    """A line of a log, without its line end, that reads back as the same message."""
    record: dict[str, Any] = {"ts": iso(message.ts), "topic": message.topic}
    try:
        record["payload"] = message.payload.decode()
    except UnicodeDecodeError:
        record |= {"payload": base64.b64encode(message.payload).decode(), "encoding": "base64"}
    if message.retained:
        record["retain"] = True
    if message.marks:
        record["marks"] = message.marks
    return json.dumps(record, separators=(",", ":"))


def line_records(lines: Iterable[str]) -> Iterator[tuple[int, Any]]:
    """The JSON value on each line, or a ValueError in place of a bad one."""
    for number, line in enumerate(lines, 1):
        try:
            yield number, from_json(line)
        except ValueError:
            text = _LAST_COMMA.sub("", line.strip())
            if text and not text.startswith(("#", "//", "```")):
                try:
                    yield number, from_json(text)
                except ValueError as error:
                    place = str(error).replace("line 1 ", "")
                    yield number, ValueError(f"{quoted(text)} is not JSON: {place}")


def array_records(lines: Iterable[str], name: str) -> Iterator[tuple[int, Any]]:
    """The items of a file that is one JSON array, alone or inside an object."""
    parts, size = [], 0
    for line in lines:
        parts.append(line)
        if (size := size + len(line)) > LARGEST_ARRAY:
            fix = "write a record on each line, as jq -c '.[]' does"
            raise InputError(f"{name} is a JSON array of over {LARGEST_ARRAY >> 20} MB; {fix}")
    try:
        document = from_json("".join(parts))
    except ValueError as error:
        raise InputError(f"{name} is not valid JSON: {error}") from None
    return enumerate(_items(document) or ([document] if type(document) is dict else []), 1)


def is_one_document(top: list[str]) -> bool:
    """Whether the first lines open an array, or an object that wraps one."""
    if not top or _ARRAY.match(top[0]):
        return bool(top)
    if len(top) > 1:
        return top[0].strip() == "{" or bool(_OPENS_A_LIST.fullmatch(top[0].strip()))
    try:
        document = from_json(top[0])
    except ValueError:
        return False
    return type(document) is dict and "topic" not in document and bool(_items(document))


def _items(node: Any) -> list[Any]:
    """A list itself, or the longest list of objects inside an object."""
    if type(node) is not dict:
        return node if type(node) is list else []
    lists = (items for value in node.values() if (items := _items(value)))
    return max((items for items in lists if type(items[0]) is dict), key=len, default=[])


def json_rows(
    records: Iterable[tuple[int, Any]], layouts: TableLayouts, reject: Reject, refuse: Reject
) -> Iterator[Row]:
    """The messages in numbered records."""
    usual = not layouts.columns and layouts.settings.layout in (None, "messages")
    shapes: dict[tuple[str, ...], Convert] = {}
    records = iter(records)
    top = list(itertools.islice(records, SAMPLE))
    for number, record in itertools.chain(top, records):
        try:
            if type(record) is not dict:
                if isinstance(record, ValueError):
                    raise record
                raise ValueError(f'{quoted(record)} is no object with "ts", "topic" and "payload"')
            time, topic = record.get("ts", record.get("tst")), record.get("topic")
            if usual and time is not None and topic and type(topic) is str and "payload" in record:
                more = _flag_and_marks(record) if len(record) > 3 else ()
                yield number, time, topic, _payload(record), more
                continue
            cells = layouts.flat(record)
            if (convert := shapes.get(keys := tuple(cells))) is None:
                if len(shapes) == _MOST_SHAPES:
                    shapes.clear()
                others = (layouts.flat(other) for _, other in top if type(other) is dict)
                alike = [other for other in others if other.keys() == cells.keys()] or [cells]
                sample = [[_text(other[key]).strip() for key in keys] for other in alike]
                convert = shapes[keys] = layouts.converter([key.strip() for key in keys], sample)
            yield from convert(number, [_text(value).strip() for value in cells.values()])
        except AmbiguousError as error:
            refuse(number, str(error))
        except ValueError as error:
            reject(number, str(error))


def _flag_and_marks(record: dict[str, Any]) -> tuple[Any, ...]:
    retained = (record.get("retain") or record.get("retained")) in (True, "true", "1")
    marks = record.get("marks")
    if marks and isinstance(marks, list) and all(isinstance(mark, dict) for mark in marks):
        return retained, tuple(marks)
    return (retained,)


def _payload(record: dict[str, Any]) -> bytes:
    payload = record["payload"]
    if not isinstance(payload, str):
        return b"" if payload is None else to_json(payload)
    if record.get("encoding") != "base64":
        return payload.encode()
    try:
        return base64.b64decode(payload, validate=True)
    except ValueError:
        raise ValueError(f"the payload {quoted(payload)} is not base64") from None


def _text(value: Any) -> str:
    return value if isinstance(value, str) else "" if value is None else to_json(value).decode()
