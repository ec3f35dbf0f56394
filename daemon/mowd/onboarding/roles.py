"""The likely role of each value that was heard, and the [[signal]] that would read it."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from datetime import UTC
from itertools import pairwise
from statistics import median
from typing import Any, NamedTuple

from mowd.intake.formats import presets
from mowd.intake.formats.values import BadValue, as_code, as_text, as_time, is_blank
from mowd.intake.logs.assets import UNNAMED_MACHINE
from mowd.intake.logs.headers import plain
from mowd.onboarding import words
from mowd.onboarding.meanings import Meanings, meanings
from mowd.onboarding.naming import ParsedName, is_buffer, is_no_station, name_of
from mowd.onboarding.shapes import OWN, PayloadRecord
from mowd.onboarding.survey import Survey, SurveyedSource, SurveyRow

_DEFAULT_TOPIC = re.compile(
    r"plant/([^/]+)/(?:machine/([^/]+)/(state|health|quality)|buffer/([^/]+)/(level))"
)
_USUAL_FIELDS = frozenset(("", "value", "state", "level", "health", "quality"))
_MOST_ASSETS = 500
_MOST_COLUMNS = 500


class SampleValue(NamedTuple):
    """One value that the survey heard, with its time and any part or buffer that it names."""

    ts: float
    value: Any
    """Its meaning, or its number."""
    part: str | None = None
    buffer: str | None = None


@dataclass
class Finding:
    """The values of one field, and of one asset where another field names several."""

    record: PayloadRecord
    path: str
    values: list[Any]
    count: int
    role: str | None = None
    asset: str = ""
    name: ParsedName = field(default=ParsedName(None, None, ()))
    keys: dict[str, Any] = field(default_factory=dict)
    """Those of its signal that name fields."""
    meanings: Meanings | None = None
    readings: list[SampleValue] = field(default_factory=list)
    period: float | None = None
    """How often it is polled, if it is."""
    line: str | None = None
    """On a default topic, the name of the line."""


def findings(survey: Survey) -> list[Finding]:
    """Every field that was heard. Those with no role are of no use to mowd."""
    found = [f for source in survey.sources.values() for f in _of_source(source, survey)]
    _name_by_topics(found)
    for finding in found:
        if is_no_station(finding.asset):
            finding.role = None
    named = [f for f in found if f.role and "asset_field" not in f.keys]
    machines = {f.asset for f in named if f.role != "level"}
    inner = [f for f in named if f.name.scope and f.name.scope[-1] in machines - {f.asset}]
    parts = {f.asset for f in inner if f.role != "level"}
    if len(parts) > 1 and len(outer := machines - parts) == 1:
        # L1/State beside L1/Saw/State and L1/Oven/State is the state of the whole line.
        inner = [f for f in named if f.asset in outer]
    for f in inner:
        # Beside Press/State, Press/InfeedLevel is a buffer and Press/GuardState no machine.
        if f.role == "level" and is_buffer(f.asset):
            f.asset = "_".join([*f.name.scope[-1:], f.asset])
        else:
            f.role = None
    return found


def _name_by_topics(found: list[Finding]) -> None:
    """A field that several topics have, and that is the only one in each, names no machine."""
    nested = [f for f in found if f.role and f.asset in f.path.split(".") and not f.record.tag]
    assets: dict[tuple[str, bool], set[str]] = defaultdict(set)
    topics: dict[str, set[str]] = defaultdict(set)
    told = {(f.asset, f.role) for f in found}
    for f in nested:
        assets[f.record.topic, f.role == "level"].add(f.asset)
        topics[f.path].add(f.record.topic)
    for f in nested:
        if len(topics[f.path]) > 1 and len(assets[f.record.topic, f.role == "level"]) == 1:
            name = name_of(f.record, OWN)
            if name.asset and "asset_field" not in f.keys and (name.asset, f.role) not in told:
                f.asset, f.name = name.asset, name._replace(role=f.name.role)


def _of_source(source: SurveyedSource, survey: Survey) -> Iterator[Finding]:
    record, rows = source.first, source.rows
    paths = list({path: None for row in rows for path in row.fields})[:_MOST_COLUMNS]
    if record.shape == "unreadable" or not paths:
        yield Finding(record, OWN, [row.fields.get(OWN) for row in rows], source.count)
        return
    keys = _helper_fields(paths, rows)
    known = next((known for known in survey.fields if {*known.values()} <= {*paths}), {})
    value = known.get("value_field")
    keys = {key: path for key, path in keys.items() if path not in known.values()}
    keys |= {key: path for key, path in known.items() if key != "value_field"}
    own = [path for path in paths if path not in keys.values()] or paths
    if "asset_field" in keys and not known:
        named = {_text(row, keys["asset_field"]) for row in rows}
        if named == {name_of(record, OWN).asset} and record.tag is None:
            del keys["asset_field"]  # The topic says the same, and one signal can read all such.
    usual = _DEFAULT_TOPIC.fullmatch(record.topic) and _USUAL_FIELDS & set(map(plain, own))
    times = _times(rows, keys.get("time_field"))
    if "asset_field" not in keys and not _DEFAULT_TOPIC.fullmatch(record.topic):
        keys |= _event_columns(own, rows, keys)
        own = [path for path in own if path not in keys.values()]
    found = []
    for path in own:
        told = [(ts, row) for ts, row in zip(times, rows, strict=True) if path in row.fields]
        values = [row.fields[path] for _, row in told]
        whole = Finding(record, path, values, round(source.count * len(told) / len(rows)))
        if usual and plain(path) not in _USUAL_FIELDS:
            found.append(whole)
        else:
            found += _with_role(whole, keys, told, survey.end, path == value) or [whole]
    if chosen := {f.role for f in found if f.path == value}:
        found = [
            replace(f, role=None) if f.role in chosen and f.path != value else f for f in found
        ]
    # A field such as "what" names no machine. Several, as {"Saw": "RUN", "Oven": "RUN"}, do.
    by_values = [f for f in found if f.role and not f.name.role and "asset_field" not in keys]
    name = name_of(record, OWN)
    if len(by_values) == 1 and ("." not in by_values[0].path or (name.role and name.asset)):
        by_values[0].asset, by_values[0].name = name.asset or UNNAMED_MACHINE, name
    yield from found


def _with_role(
    whole: Finding,
    keys: dict[str, str],
    told: list[tuple[float, SurveyRow]],
    end: float,
    is_value: bool,
) -> list[Finding]:
    """`is_value` says that the user named the field as the one with the states."""
    record, path = whole.record, whole.path
    name, line = name_of(record, path), None
    if default := _DEFAULT_TOPIC.fullmatch(record.topic):
        line, role = default[1], default[3] or default[5]
        if plain(path) not in _USUAL_FIELDS:
            # Another field is read by its own name, or else by its values.
            counts = role == "level" and name.role == "count"
            role = role if counts else name.role
        name = ParsedName(role, default[2] or default[4], ("plant", line))
        keys = {key: at for key, at in keys.items() if key != "asset_field"}
    if is_value and name.role not in ("event", "level"):
        name = name._replace(role="state")
    if name.role == "level" and "buffer_field" in keys:
        keys = {**keys, "asset_field": keys["buffer_field"]}
    groups: dict[str, list[tuple[float, SurveyRow]]] = defaultdict(list)
    for ts, row in told:
        asset = (
            row.fields.get(keys["asset_field"])
            if "asset_field" in keys
            else name.asset or UNNAMED_MACHINE
        )
        if not is_blank(asset):
            groups[as_text(asset).strip()].append((ts, row))
    if len(groups) > _MOST_ASSETS:
        return []
    if "asset_field" in keys and name.joined and is_no_station(name.asset or ""):
        return []
    codes = {a: [as_code(row.fields[path]) for _, row in some] for a, some in groups.items()}
    label, preset = f"{record.topic} {record.tag} {path}", record.keys.get("preset")
    meant = meanings(
        name.role, [code for some in codes.values() for code in some], preset, label, codes.values()
    )
    if len(groups) > 1 and name.role in ("count", "scrap"):
        meant = meanings(name.role, next(iter(codes.values())), preset, label)
    if meant is None:
        return []
    unused: tuple[str, ...] = () if meant.role == "event" else ("part_field", "buffer_field")
    unused += () if meant.role in ("event", "state") else ("reason_field", "duration_field")
    keys = {key: at for key, at in keys.items() if key not in unused}
    found = []
    for asset, some in groups.items():
        values = [row.fields[path] for _, row in some]
        count = round(whole.count * len(some) / len(told))
        finding = Finding(
            record, path, values, count, meant.role, asset, name, keys, meant, line=line
        )
        for (ts, row), code in zip(some, codes[asset], strict=True):
            if (value := meant.of(code)) is not None and ts <= end:
                part, buffer = (_text(row, keys.get(k)) for k in ("part_field", "buffer_field"))
                finding.readings.append(SampleValue(ts, value, part, buffer))
        finding.readings.sort(key=lambda reading: reading.ts)
        finding.period = None if meant.role == "event" else _period(finding.readings)
        found.append(finding)
    return found


def _text(row: SurveyRow, path: str | None) -> str | None:
    value = None if path is None else row.fields.get(path)
    return None if is_blank(value) else as_text(value).strip()


def _helper_fields(paths: list[str], rows: list[SurveyRow]) -> dict[str, str]:
    """The fields that say when, where and why, by the key of a signal that names them."""
    keys: dict[str, str] = {}
    for path in paths:
        key = words.FIELDS.get(plain(path)) or words.FIELDS.get(plain(path.rpartition(".")[2]))
        values = [row.fields[path] for row in rows[:50] if not is_blank(row.fields.get(path))]
        if key == "time_field" and not any(_seconds(value) for value in values):
            if plain(path) in presets.PLAIN.time and len(paths) > 1:
                keys["timestamps"] = "arrival"
            continue
        if key == "quality_field" and not {as_code(v) for v in values} & {
            "true",
            "good",
            "ok",
            192,
        }:
            continue
        if key == "asset_field" and key in keys and _varies(rows, path) > _varies(rows, keys[key]):
            keys[key] = path
        if key and len(paths) > 1:
            keys.setdefault(key, path)
    if "time_field" in keys:
        keys.pop("timestamps", None)
    return keys


def _varies(rows: list[SurveyRow], path: str) -> bool:
    return len({_text(row, path) for row in rows[:2000]}) > 1


def _event_columns(paths: list[str], rows: list[SurveyRow], keys: dict[str, str]) -> dict[str, str]:
    """Beside starts and finishes, the column of few values is the machine, and of many the part."""
    sizes, has_events = {}, False
    for path in paths:
        heard = Counter(as_code(row.fields.get(path)) for row in rows[:2000])
        if {"start", "finish"} <= {words.EVENT_WORDS.get(plain(str(code))) for code in heard}:
            has_events = True
        elif 1 < len(heard) <= heard.total() / 2 + 1:
            sizes[path] = len(heard)
    if not has_events:
        return {}
    columns, found = sorted(sizes, key=sizes.__getitem__), {}
    if columns and sizes[columns[0]] <= 50 and plain(columns[0]) != "id":
        found["asset_field"] = columns.pop(0)
    if columns and "part_field" not in keys:
        found["part_field"] = columns[-1]
    return found


def _seconds(value: Any) -> float | None:
    """A device's time, if it is one of our century."""
    try:
        seconds = as_time(value, UTC, 0.0)
    except BadValue:
        return None
    return seconds if seconds > 9e8 else None


def _times(rows: list[SurveyRow], path: str | None) -> list[float]:
    """By the device's clock where there is one, set right by the quickest arrival."""
    stamps = [_seconds(row.time if path is None else row.fields.get(path)) for row in rows]
    delays = [row.arrival - ts for row, ts in zip(rows, stamps, strict=True) if ts]
    # A clock that is about right stays as it is, as the delay differs from topic to topic.
    error = min(delays) if len(delays) > 1 and abs(min(delays)) > 2 else 0.0
    return [
        min(ts + error, row.arrival) if ts else row.arrival
        for row, ts in zip(rows, stamps, strict=True)
    ]


def _period(readings: list[SampleValue]) -> float | None:
    """The steady interval at which a value comes, whether or not it has changed."""
    gaps = [b.ts - a.ts for a, b in pairwise(readings)]
    repeats = sum(a.value == b.value for a, b in pairwise(readings))
    if len(gaps) < 10 or repeats < len(gaps) / 5 or not (period := median(gaps)):
        return None
    steady = sum(abs(gap - period) < period / 4 for gap in gaps)
    return period if steady >= 0.95 * len(gaps) else None
