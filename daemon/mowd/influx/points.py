"""Steps as InfluxDB points. docs/grafana.md is the reference of the measurements.

Users keep these points for ever, so the rules are:

- A name, a field's type and a code never change, and no tag shares its name with a field.
- Advice is appended, a point for each revision, with the time until which it holds.
- Lists (windows, jobs) are tagged by rank. The first few ranks are written even when empty, so the
  last point of a rank always tells whether anything is still there.
- A name that ends in `_ms` is an integer epoch time, and one in `_s` is float seconds.
"""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

from mowd.common.times import epoch
from mowd.events import Event, HealthEvent, LevelEvent, QualityEvent, State, StateEvent
from mowd.influx.line_protocol import Value, milliseconds, point
from mowd.linefile import Config
from mowd.payloads import Publication, Spell, Step

STATE_CODES: dict[State, int] = {
    "unknown": 0, "running": 1, "starved": 2, "blocked": 3,
    "idle": 4, "failed": 5, "maintenance": 6, "off": 7, "changeover": 8,
}  # fmt: skip
ACTION_CODES = {"run": 0, "hold": 1, "maintain": 2}
WINDOW_RANKS = 2
JOB_RANKS = 12

_FINISHED_IS_NEWS = 300.0
"""For how long a finished job is written. Each plan repeats it, long after it was stored."""

Fields = dict[str, Value]


class _Row(NamedTuple):
    measurement: str
    tags: Mapping[str, str | None]
    fields: Mapping[str, Value]
    ts: float


def points(config: Config, step: Step) -> list[str]:
    """All that a step adds to the database, in line protocol with millisecond times."""
    rows = [row for event in step.events for row in _event(config, event, step.ts)]
    rows += (row for spell in step.spells for row in _spell(spell))
    for publication in step.publications:
        # Between ticks the events tell all that has changed on the line.
        if publication.kind in _WRITERS and (step.tick or publication.kind != "line"):
            rows += _WRITERS[publication.kind](publication)
    return _encode(config, rows)


def status_points(config: Config, status: Publication) -> list[str]:
    """The daemon's status. Each number in it becomes a float field of the same name."""
    body = status.payload
    problems = body.get("problems", [])
    fields: Fields = {k: float(v) for k, v in body.items() if type(v) in (int, float)}
    fields |= {k: v for k, v in body.items() if isinstance(v, bool)}
    fields |= {"problems": len(problems), "problems_text": "; ".join(problems)}
    fields |= _times(body, "valid_until")
    return _encode(config, [_Row("status", {}, fields, status.ts)])


def _encode(config: Config, rows: list[_Row]) -> list[str]:
    line = {"line": config.line.name}
    return [point(f"mowd_{r.measurement}", {**line, **r.tags}, r.fields, r.ts) for r in rows]


def _floats(body: Mapping[str, Any], *keys: str) -> Fields:
    return {key: float(body[key]) for key in keys if body.get(key) is not None}


def _integers(body: Mapping[str, Any], *keys: str) -> Fields:
    return {key: int(body[key]) for key in keys if body.get(key) is not None}


def _texts(body: Mapping[str, Any], *keys: str) -> Fields:
    return {key: str(body.get(key) or "") for key in keys}


def _times(body: Mapping[str, Any], *keys: str) -> Fields:
    return {f"{key}_ms": milliseconds(epoch(body[key])) for key in keys if body.get(key)}


def _advice(measurement: str, source: Publication, fields: Fields, rank: str | None = None) -> _Row:
    body = source.payload
    validity = {"unknown": len(body.get("unknown", ())), **_times(body, "valid_until")}
    tags = {"machine": source.machine, "rank": rank}
    return _Row(measurement, tags, fields | validity | _texts(body, "note"), source.ts)


def _ranked(measurement: str, source: Publication, items: list[Fields], least: int) -> list[_Row]:
    return [
        _advice(
            measurement,
            source,
            {"present": i < len(items), "total": len(items), **(items[i] if items[i:] else {})},
            rank=str(i + 1),
        )
        for i in range(max(len(items), least))
    ]


def _state(state: State, reason: str | None, suspected: bool) -> Fields:
    code = STATE_CODES[state]
    return {"code": code, "state": state, "reason": reason or "", "suspected": suspected}


def _level(level: int | None, capacity: int) -> Fields:
    known = {} if level is None else {"level": int(level), "fill": level / capacity}
    return {"known": level is not None, "capacity": capacity, **known}


def _event(config: Config, event: Event, arrival: float) -> Iterator[_Row]:
    heard: Fields = {"heard_ms": milliseconds(arrival)}
    match event:
        case StateEvent():
            fields = _state(event.state, event.reason, event.suspected)
            if event.expected_duration is not None:
                fields["expected_end_ms"] = milliseconds(event.ts + event.expected_duration)
            if event.state != "unknown" and not event.suspected:
                fields |= heard
            yield _Row("state", {"machine": event.machine}, fields, event.ts)
        case LevelEvent():
            capacity = config.buffer[config.buffer_index[event.buffer]].capacity
            fields = _level(event.level, capacity) | (heard if event.level is not None else {})
            yield _Row("level", {"buffer": event.buffer}, fields, event.ts)
        case HealthEvent():
            level = {"level": int(event.level or 0)}
            yield _Row("health", {"machine": event.machine}, level, event.ts)
        case QualityEvent():
            reading = {"reading": float(event.value)}
            yield _Row("quality", {"machine": event.machine}, reading, event.ts)


def _spell(spell: Spell) -> Iterator[_Row]:
    if milliseconds(spell.end) <= milliseconds(spell.start):
        return
    length = float(spell.end - spell.start)
    tags = {"machine": spell.machine, "state": spell.state}
    stopped = spell.state in ("failed", "maintenance")
    reason = spell.reason if (spell.reason or "").strip() else "not given" if stopped else None
    fields: Fields = {
        "duration_s": length,
        "start_ms": milliseconds(spell.start),
        "code": STATE_CODES[spell.state],
        "reason_text": reason,
        "cause": ", ".join(spell.cause) or None,
    }
    yield _Row("spell", {**tags, "reason": reason if stopped else None}, fields, spell.end)
    for cause in spell.cause:
        share = {"duration_s": length / len(spell.cause)}
        yield _Row("idle", {**tags, "cause": cause}, share, spell.end)


def _passive(source: Publication) -> list[_Row]:
    windows = [
        _times(window, "start", "end", "sure_start", "sure_end")
        | _floats(window, "duration_s")
        | _texts(window, "kind")
        | _sure_part(window, source.ts)
        | {"cause": ", ".join(window["cause"])}
        | _texts(source.payload, "method")
        | _floats(source.payload, "confidence")
        for window in source.payload["windows"]
    ]
    first, *others = _ranked("window", source, windows, WINDOW_RANKS)
    odds = _by_length(source.payload.get("odds", []), "chance", "chance")
    return [first._replace(fields={**first.fields, **odds}), *others]


def _by_length(items: list[dict[str, float]], key: str, name: str) -> Fields:
    """A field for each length of stop, such as `chance_10m`."""
    return {f"{name}_{item['duration_s'] / 60:g}m": float(item[key]) for item in items}


def _sure_part(window: Mapping[str, Any], now: float) -> Fields:
    """Written even where nothing is sure, since a revision at the same instant keeps old fields."""
    start = end = now
    if window["sure_start"] and window["sure_end"]:
        start, end = epoch(window["sure_start"]), epoch(window["sure_end"])
    spans = {"sure_s": end - start, "sure_in_s": start - now, "sure_left_s": end - max(start, now)}
    return {key: round(max(float(length), 0.0), 3) for key, length in spans.items()}


def _active(source: Publication) -> list[_Row]:
    body = source.payload
    fields = _floats(body, "duration_s", "expected_loss", "critical_downtime_s")
    fields["end_ms"] = milliseconds(source.ts + body["duration_s"])
    fields |= _texts(body, "method", "requirement")
    fields |= _by_length(body.get("prices", []), "expected_loss", "loss")
    return [_advice("active", source, fields)]


def _action(source: Publication) -> list[_Row]:
    body = source.payload
    fields = _texts(body, "action", "reason", "method") | _integers(body, "health")
    return [_advice("action", source, {"code": ACTION_CODES[body["action"]], **fields})]


def _failure(source: Publication) -> list[_Row]:
    body = source.payload
    fields = _integers(body, "open") | _times(body, "since", "expected_end")
    fields |= _floats(body, "expected_loss", "recovery_s") | _texts(body, "state", "reason")
    return [_advice("failure", source, fields)]


def _line(source: Publication) -> Iterator[_Row]:
    body, ts = source.payload, source.ts
    # The line has a note only while the daemon withdraws its advice, and then nothing is valid.
    until = ts if "note" in body else epoch(body["valid_until"])
    validity: Fields = {"valid_until_ms": milliseconds(until)}
    for name, view in body["machines"].items():
        fields = _state(view["state"], view["reason"], view["suspected"])
        fields |= _times(view, "since", "expected_end") | validity
        fields["bottleneck"] = name == body["bottleneck"]
        yield _Row("state", {"machine": name}, fields, ts)
    for name, view in body["buffers"].items():
        fields = _level(view["level"], view["capacity"]) | validity
        fields["inferred"] = view.get("inferred", False)
        yield _Row("level", {"buffer": name}, fields, ts)
    summary: Fields = {
        "unknown_machines": sum(m["state"] == "unknown" for m in body["machines"].values()),
        "unknown_buffers": sum(b["level"] is None for b in body["buffers"].values()),
    }
    yield _Row("line", {}, summary | _texts(body, "bottleneck") | validity, ts)
    output = body["output"]
    fields = _integers(output, "made", "target") | _times(output, "start", "end")
    yield _Row("output", {}, fields | _texts(output, "shift") | validity, ts)
    # InfluxQL compares now() with a point's time only, so alerts need the expiry as a time.
    yield _Row("lease", {}, {"issued_ms": milliseconds(ts)}, until)


def _plan(source: Publication) -> Iterator[_Row]:
    jobs = [
        _texts(job, "id", "title", "machine", "skill", "origin", "status", "window", "crew")
        | _texts(job, "reason", "assignee")
        | {"lockout": "; ".join(job.get("lockout", ()))}
        | _floats(job, "duration_s", "expected_loss")
        | _integers(job, "priority", "overdue")
        | _times(job, "start", "end", "due")
        for job in sorted(source.payload["jobs"], key=lambda j: (not j["start"], j["start"] or ""))
    ]
    yield from _ranked("plan", source, jobs, JOB_RANKS)
    warnings, repairs = (source.payload.get(key, []) for key in ("warnings", "repairs"))
    crew: Fields = {
        "running_during_job": len(warnings),
        "warning": ". ".join(warning["message"] for warning in warnings),
        "repair_order": ", ".join(repair["machine"] for repair in repairs),
        "repairs_waiting": sum(repair["waiting"] for repair in repairs),
    }
    yield _advice("crew", source, crew)
    for job in source.payload["finished"]:
        end = epoch(job["end"])
        if source.ts - end <= _FINISHED_IS_NEWS:
            fields = _texts(job, "title") | _times(job, "start")
            fields |= _floats(job, "in_production_s") | {"duration_s": end - epoch(job["start"])}
            yield _Row("job", {"machine": job["machine"], "id": job["id"]}, fields, end)


def _score(source: Publication) -> list[_Row]:
    body = source.payload
    fields = _integers(body, "promises", "held") | _floats(
        body,
        *("held_share", "idle_s", "foreseen_s", "foreseen_share", "confidence"),
        *("preventive_s", "preventive_in_production_s"),
    )
    usable = {f"usable_{key}": value for key, value in body.get("usable", {}).items()}
    fields |= _integers(usable, "usable_promises")
    fields |= _floats(usable, "usable_length_s", "usable_held_share", "usable_foreseen_share")
    return [_Row("score", {}, fields, source.ts)]


def _estimates(source: Publication) -> Iterator[_Row]:
    for name, values in (source.payload["machines"] | source.payload["buffers"]).items():
        if fields := _floats(values, *values):
            yield _Row("estimate", {"asset": name}, fields, source.ts)


def _alert(source: Publication) -> list[_Row]:
    body = source.payload
    fields = _texts(body, "message", "job") | _times(body, "start", "end")
    return [_Row("alert", {"machine": body["machine"], "kind": body["kind"]}, fields, source.ts)]


_WRITERS: dict[str, Callable[[Publication], Iterator[_Row] | list[_Row]]] = {
    "passive": _passive,
    "active": _active,
    "action": _action,
    "failure": _failure,
    "line": _line,
    "plan": _plan,
    "score": _score,
    "estimates": _estimates,
    "alert": _alert,
}
