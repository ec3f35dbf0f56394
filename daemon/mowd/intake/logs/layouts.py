"""How the rows of a table become messages, so that one decoder serves live and logged input.

    signals     time, asset, signal, value   the default topics
    stops       start, end, asset            the same, as periods of a state (periods.py)
    flags       time, asset, busy, error...  the same, as states
    operations  start, end, asset, part      log, with a start and a finish of the part
    messages    time, topic, payload         as they are
    tags        time, tag, value             log/TAG, with the bare value
    wide        time, a column a tag         log/TAG for each cell that is not empty
    rows        time, any columns            log, with the cells as a JSON object

A tag that is an asset of the line and a signal, as "M1.state" is, goes to its default topic, unless
a signal of the line file reads it where it is.
"""

from collections import deque
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import lru_cache, partial
from string import Formatter
from typing import Any

from pydantic_core import to_json

from mowd.events import STATES
from mowd.intake.logs.assets import UNNAMED_MACHINE, LogAssets
from mowd.intake.logs.columns import KNOWN_HEADERS, SIGNALS, TableColumns, is_scrap
from mowd.intake.logs.headers import column_of, find_roles, listed, plain, remark, tidy_text
from mowd.intake.logs.numbers import MISSING, SECONDS_IN, NumberReader
from mowd.intake.logs.rows import AmbiguousError, Row, quoted
from mowd.intake.logs.summary import TableReading
from mowd.intake.logs.time_columns import Cell
from mowd.intake.logs.words import STATE_WORDS, STOP_WORDS, STOPS, is_raised
from mowd.linefile.base import suggest
from mowd.linefile.inputs import FLAGS
from mowd.linefile.log import Layout, LogSettings

Convert = Callable[[int, list[str]], Iterable[Row]]
"""Turns a row's number and cells into messages, or raises ValueError."""

SAMPLE = 200
"""The rows from which a table's columns are told."""
PART_EVENT = "part_event"
"""The field that says whether an operation starts or finishes."""

_NEEDS: dict[Layout, tuple[str, ...]] = {
    "messages": ("topic", "payload"),
    "signals": ("asset", "signal", "value"),
    "tags": ("tag", "value"),
}
_MOVES = {"start": "start", "started": "start", "finish": "finish", "finished": "finish"}
_SIGNAL_KEYS = {"asset": "asset_field", "part": "part_field", "reason": "reason_field"}
_OUTSIDE_THE_PAYLOAD = ("payload", "message", "msg", "value")


class TableLayouts:
    """Chooses from a table's columns how its rows become messages. It serves one file."""

    def __init__(
        self, assets: LogAssets, settings: LogSettings, numbers: NumberReader, path: str
    ) -> None:
        self.settings, self.numbers = settings, numbers
        self.columns: dict[str, str | int] = settings.columns.model_dump(exclude_none=True)
        self.known_headers = KNOWN_HEADERS | {
            plain(header) for header in self.columns.values() if isinstance(header, str)
        }
        self.readings: list[TableReading] = []
        """How each table was read. A JSON file has one for each set of keys."""
        self._assets, self._machine = assets, assets.machine_of_file(path)
        self.tag_topic = lru_cache(4096)(self._find_tag_topic)

    @staticmethod
    def flat(record: dict[str, Any], path: str = "") -> dict[str, Any]:
        """A JSON record as a row: the values inside its objects become columns, as "data.state"."""
        if dict not in map(type, record.values()) and not path:
            return record
        is_message = not path and any(plain(key) in ("topic", "tag") for key in record)
        cells: dict[str, Any] = {}
        for key, value in record.items():
            if type(value) is dict and not (is_message and plain(key) in _OUTSIDE_THE_PAYLOAD):
                cells |= TableLayouts.flat(value, f"{path}{key}.")
            else:
                cells[path + key] = value
        return cells

    def converter(self, headers: list[str], sample: Sequence[list[str]]) -> Convert:
        """`sample` has the first rows. Raises ValueError, with the rest of a sentence."""
        columns = TableColumns(headers, sample, self.settings, self.numbers, self._assets.is_asset)
        roles = columns.roles
        if "topic" in roles and "payload" not in roles and "value" in roles:
            roles["payload"] = roles["value"]
        if "signal" in roles and "value" in roles and self._are_tags(columns):
            roles.setdefault("tag", roles.pop("signal"))
        layout = self.settings.layout or self._layout(columns)
        reading = TableReading(layout, {})
        if layout in ("messages", "tags"):
            _require(columns, _NEEDS[layout])
        convert: Convert = {
            "messages": self._messages, "signals": self._signals, "stops": self._signals,
            "flags": self._flags, "operations": self._operations, "tags": self._tags,
            "wide": self._wide, "rows": self._rows,
        }[layout](columns, reading)  # fmt: skip
        _describe(columns, reading)
        if len(self.readings) < 20:
            self.readings.append(reading)
        # One number may show how those above it are to be read.
        for cells in sample:
            with suppress(ValueError):
                deque(convert(0, cells), maxlen=0)
        return convert

    def _are_tags(self, columns: TableColumns) -> bool:
        roles = columns.roles
        names = columns.cells(roles["signal"])[:20]
        return "asset" not in roles or any(self._assets.readers(f"log/{name}") for name in names)

    def _layout(self, columns: TableColumns) -> Layout:
        roles, times, assets = columns.roles, columns.times, self._assets
        is_mapped = self._signal_reads(columns.headers)
        for layout, needs in _NEEDS.items():
            if all(role in roles for role in needs):
                return "stops" if layout == "signals" and self._has_periods(columns) else layout
        if "topic" in roles or plain(columns.headers[roles.get("payload", 0)]) == "payload":
            return "messages"
        if not assets.mapped and columns.flags_by_asset():
            return "flags"
        if any(map(assets.default_topic, columns.headers)) and not assets.readers("log"):
            return "wide"
        if any(assets.readers(f"log/{header}") for header in columns.headers) and not is_mapped:
            return "wide"
        if is_mapped or columns.event_column(lambda cell: _MOVES.get(plain(cell))) is not None:
            return "rows"
        if times.end_roles and self._has_periods(columns):
            has_states = self._state_column(columns) is not None
            return "operations" if columns.lists_operations() and not has_states else "stops"
        if self.settings.topic:
            return "rows"
        states = self._state_column(columns) is not None
        if not assets.has_line:
            by_place = columns.numbered or ("asset" not in roles and self._machine)
            if by_place and (states or columns.flags()):
                return "signals" if states else "flags"
            return "rows"
        if columns.flags() and not states:
            return "flags"
        # Without a mapping, nothing could come of other rows: some column must be misnamed.
        return "rows" if assets.mapped and not states else "signals"

    def _signal_reads(self, headers: list[str]) -> bool:
        """Whether a signal of the line file takes its value from a column of such rows."""
        folded = {header.casefold() for header in headers}
        return any(
            s.tag
            or s.takes_any_event
            or not folded.isdisjoint(
                [s.value_field.casefold()] if s.value_field else (s.role, "value")
            )
            for signal in self._assets.readers(None if self.settings.topic else "log")
            if (s := signal.settings)
        )

    def _state_column(self, columns: TableColumns) -> int | None:
        if "signal" in columns.roles:
            return columns.roles.get("value")
        found = columns.state_column(lambda cell: plain(cell) in STOP_WORDS)
        if found is None and (headed := columns.headed_state()) is not None:
            # Words such as "Closed" are the status of a ticket. Codes are states.
            cells, topics = columns.cells(headed), self._assets.state_topics()[:50]
            coded = any(self._assets.state(t, cell)[1] for t in topics for cell in set(cells))
            if coded or not columns.times.end_roles or all(map(str.isdecimal, cells)):
                return headed if cells else None
        return found

    def _has_periods(self, columns: TableColumns) -> bool:
        """Among changes of state, a duration could as well be that of the state before."""
        if columns.times.surely_periods or not columns.times.end_roles:
            return columns.times.surely_periods
        if (state := self._state_column(columns)) is None:
            return not columns.flags()
        return all(STOP_WORDS.get(plain(cell)) in STOPS for cell in columns.cells(state))

    def _asset_cell(
        self, columns: TableColumns, reading: TableReading
    ) -> Callable[[list[str]], str]:
        if (asset := columns.roles.get("asset")) is not None:
            _use(columns, reading, asset=asset)
            return lambda cells: cells[asset]
        machine = self._machine or (None if self._assets.has_line else UNNAMED_MACHINE)
        if machine is None:
            _require(columns, ("asset",), "; or put the machine's name into the file's name")
        reading.notes.append(f"No column names a machine, so the rows are those of {machine}.")
        return lambda _: str(machine)

    def _messages(self, columns: TableColumns, reading: TableReading) -> Convert:
        time, topic, payload = columns.times.start, columns.roles["topic"], columns.roles["payload"]
        _use(columns, reading, topic=topic, payload=payload)

        def convert(number: int, cells: list[str]) -> Iterable[Row]:
            if not cells[topic]:
                raise ValueError("has no topic")
            return ((number, time(cells), cells[topic], cells[payload].encode(), ()),)

        return convert

    def _signals(self, columns: TableColumns, reading: TableReading) -> Convert:
        headers, roles, times, assets = columns.headers, columns.roles, columns.times, self._assets
        periods = reading.layout == "stops"
        signal, value, header = roles.get("signal"), self._state_column(columns), None
        if periods:
            if not times.end_roles:
                _require(columns, ("end",))
            columns.find_for_stops()
        elif signal is None:
            # A column headed "state" or "level" is the value, and its header the signal.
            named = find_roles(headers, {"value": SIGNALS}).get("value")
            if named is not None and not {"value", "state"} & columns.given.keys():
                value, header = named, headers[named]
            elif value is None or any(
                plain(cell) in SIGNALS for i in columns.free() for cell in columns.cells(i)[:1]
            ):
                ends = "; if each row is a stop, name its end, as --column end=HEADER"
                timed = any(map(times.could_matter, columns.free()))
                _require(columns, _NEEDS["signals"][1:], ends * timed)
        if signal is not None:
            _require(columns, ("value",))
        asset = self._asset_cell(columns, reading)
        estimate, reason = roles.get("expected_duration"), roles.get("reason")
        unit = 1.0 if estimate is None else SECONDS_IN.get(remark(headers[estimate]), 1.0)
        _use(columns, reading, signal=signal, expected_duration=estimate, reason=reason)
        _use(columns, reading, **{"state" if signal is None and not header else "value": value})
        if periods:
            reading.notes.append(self._about_periods(columns, value))
        elif value is not None and not assets.mapped:
            meant = {c: m for c in columns.cells(value) if (m := _sure_state(c)) and m != plain(c)}
            told = [f"{quoted(cell)} is {state}" for cell, state in meant.items()]
            reading.notes += [f"States: {'; '.join(told[:8])}."] * bool(told)
        usual = lru_cache(4096)(assets.usual_signal)

        def convert(number: int, cells: list[str]) -> Iterable[Row]:
            name, cell = asset(cells), "failed" if value is None else cells[value]
            word = cells[signal] if signal is not None else "state" if periods else header
            topic, field = assets.signal_topic(name, usual(name, cell) if word is None else word)
            state = None
            if periods and field == "state":
                cell, state = assets.state(topic, cell or "failed")
            fields: dict[str, object] = {field: self._value(topic, field, cell)}
            fault = None
            if estimate is not None and (cell := cells[estimate]).lower() not in MISSING:
                try:
                    fields["expected_duration"] = self.numbers.duration(cell, unit)
                except AmbiguousError:
                    raise
                except ValueError as error:
                    fault = f"{headers[estimate]} {quoted(cell)} {error}"
            if reason is not None and cells[reason]:
                fields["reason"] = tidy_text(cells[reason])
            if periods and field == "state":
                yield number, times.period(cells), topic, to_json(fields), (state or "unknown", b"")
            else:
                yield number, times.start(cells), topic, to_json(fields), ()
            if fault:
                # A stop is not lost for the sake of its estimate.
                raise ValueError(f"{fault} (the rest of the row is used)")

        return convert

    @staticmethod
    def _about_periods(columns: TableColumns, state: int | None) -> str:
        if state is None:
            return "Each row is a failure. If the rows are work on parts, give --layout operations."
        words = {cell: STOP_WORDS.get(plain(cell)) for cell in columns.cells(state)}
        others = [f"{quoted(c)} is {m}" for c, m in words.items() if m and plain(c) != m]
        return "; ".join(["Each row's state lasts from its start to its end", *others[:8]]) + "."

    def _flags(self, columns: TableColumns, reading: TableReading) -> Convert:
        groups: list[tuple[Cell, dict[int, str]]] = [
            (partial(_always, name), flags) for name, flags in columns.flags_by_asset().items()
        ]
        if not groups and not columns.flags():
            raise ValueError(
                f'has no flag such as "Busy" or "Error" among {listed(columns.headers)}'
            )
        groups = groups or [(self._asset_cell(columns, reading), columns.flags())]
        time, reason = columns.times.start, columns.roles.get("reason")
        _use(columns, reading, reason=reason)
        for _, flags in groups:
            reading.roles |= {columns.headers[i]: f"{role} flag" for i, role in flags.items()}
        levels = [
            (i, topic)
            for i in columns.free()
            if (topic := self._assets.default_topic(columns.headers[i]) or "").endswith("/level")
        ]
        reading.roles |= {columns.headers[i]: "level" for i, _ in levels}

        def convert(number: int, cells: list[str]) -> Iterable[Row]:
            why = {"reason": cells[reason]} if reason is not None and cells[reason] else {}
            bodies: dict[str, object] = {
                self._assets.signal_topic(asset(cells), "state")[0]: (
                    {"state": _flagged_state(flags, cells, columns.headers)} | why
                )
                for asset, flags in groups
            }
            bodies |= {t: self._value(t, "level", cells[i]) for i, t in levels if cells[i]}
            return [(number, time(cells), t, to_json(body), ()) for t, body in bodies.items()]

        return convert

    def _operations(self, columns: TableColumns, reading: TableReading) -> Convert:
        headers, roles, times = columns.headers, columns.roles, columns.times
        if not times.end_roles:
            _require(columns, ("end",))
        columns.find_for_parts(periods=True)
        asset, topic = self._asset_cell(columns, reading), self._topic_cell(headers)
        part, result = roles.get("part"), roles.get("result")
        _use(columns, reading, part=part, result=result)
        fields = reading.fields = {
            "asset_field": headers[roles["asset"]] if "asset" in roles else "machine",
            **({} if part is None else {"part_field": headers[part]}),
        }
        reading.signal = {"topic": "log", "role": "event", "value_field": PART_EVENT, **fields}
        reading.notes.append(
            "Each row is work on a part. If the rows are stops, give --layout stops."
        )

        def convert(number: int, cells: list[str]) -> Iterable[Row]:
            if not asset(cells):
                raise ValueError("has no asset")
            body = {fields["asset_field"]: asset(cells)}
            body |= {headers[part]: cells[part]} if part is not None and cells[part] else {}
            last = "scrap" if result is not None and is_scrap(cells[result]) else "finish"
            start, end = (to_json(body | {PART_EVENT: move}) for move in ("start", last))
            return ((number, times.period(cells), topic(cells), start, (None, end)),)

        return convert

    def _tags(self, columns: TableColumns, reading: TableReading) -> Convert:
        roles, time = columns.roles, columns.times.start
        tag, value, quality = roles["tag"], roles["value"], roles.get("quality")
        _use(columns, reading, tag=tag, value=value, quality=quality)
        most_parts = lru_cache(4096)(self._assets.most_parts)

        def convert(number: int, cells: list[str]) -> Iterable[Row]:
            if not cells[tag]:
                raise ValueError("has no tag")
            topic = self.tag_topic(cells[tag])
            text = self.numbers.clean(cells[value], topic, most_parts(topic))
            payload = text.encode()
            if quality is not None:
                payload = to_json({"value": text, "quality": cells[quality]})
            return ((number, time(cells), topic, payload, ()),)

        return convert

    def _wide(self, columns: TableColumns, reading: TableReading) -> Convert:
        headers, time, assets = columns.headers, columns.times.start, self._assets
        topics = {
            i: self.tag_topic(h) for i, h in enumerate(headers) if i not in columns.times.roles
        }
        tags = [(i, topic, assets.most_parts(topic)) for i, topic in topics.items()]
        reading.roles |= {
            headers[i]: topic.rpartition("/")[2] if topic.startswith("plant/") else "tag"
            for i, topic in topics.items()
            if not assets.has_line or topic.startswith("plant/") or assets.readers(topic)
        }

        def convert(number: int, cells: list[str]) -> Iterable[Row]:
            when, clean = time(cells), self.numbers.clean
            return [
                (number, when, topic, clean(cells[i], topic, most).encode(), ())
                for i, topic, most in tags
                if cells[i].lower() not in MISSING
            ]

        return convert

    def _rows(self, columns: TableColumns, reading: TableReading) -> Convert:
        headers, time, topic = (
            columns.headers,
            columns.times.start,
            self._topic_cell(columns.headers),
        )
        others = [i for i in range(len(headers)) if i not in columns.times.roles]
        event = columns.event_column(lambda cell: _MOVES.get(plain(cell)))
        if event is not None:
            columns.find_for_parts(periods=False)
        roles = columns.roles
        reading.fields = {key: headers[roles[r]] for r, key in _SIGNAL_KEYS.items() if r in roles}
        if (value := columns.given.get("state", columns.given.get("value"))) is not None:
            reading.fields["value_field"] = headers[value]
        of_one = event is not None and "asset" not in roles and self._machine
        named = {"machine": self._machine} if of_one else {}
        known = reading.fields | ({"asset_field": "machine"} if named else {})
        if event is not None and "asset_field" in known:
            reading.signal = {
                "topic": "log",
                "role": "event",
                **known,
                "value_field": headers[event],
            }
        signals = [s.settings.model_dump() for s in self._assets.readers(None)]
        for keys in signals if self._signal_reads(headers) else filter(None, [reading.signal]):
            for key, at in keys.items():
                if key.endswith("_field") and at in headers:
                    role = key.removesuffix("_field")
                    reading.roles[at] = keys["role"] if role == "value" else role
        if not reading.roles or any(keys["tag"] for keys in signals):
            _use(
                columns,
                reading,
                **{r: i for r, i in roles.items() if r in (*_SIGNAL_KEYS, "value")},
            )
            fields = (i for i in others if not columns.times.could_matter(i))
            reading.roles = {headers[i]: "field" for i in fields} | reading.roles

        def convert(number: int, cells: list[str]) -> Iterable[Row]:
            clean = self.numbers.clean
            body = {headers[i]: clean(cells[i], i) for i in others if cells[i]}
            return ((number, time(cells), topic(cells), to_json(body | named), ()),)

        return convert

    def _topic_cell(self, headers: list[str]) -> Callable[[list[str]], str]:
        parts = [
            (text, None if field is None else column_of(field, headers))
            for text, field, _, _ in Formatter().parse(self.settings.topic or "log")
        ]
        return lambda cells: "".join([text if i is None else text + cells[i] for text, i in parts])

    def _value(self, topic: str, field: str, cell: str) -> object:
        mapped = self._assets.mapped
        if field == "state":
            if (state := plain(cell)) in STATES:
                return state
            if not mapped and (meaning := _sure_state(cell)):
                return meaning
            if not mapped:
                raise ValueError(f"{quoted(cell)} is not a state; {suggest(cell, STATES)}")
        most = None if cell.isdigit() else self._assets.most_parts(topic)
        text = self.numbers.clean(cell, topic, most)
        if field != "level":
            return text
        with suppress(ValueError):
            if text[:1].isdigit() and (level := float(text)).is_integer() and level < 1e9:
                return int(level)
        if not mapped:
            raise ValueError(f"{quoted(cell)} is not a level; write a whole number, 0 or more")
        return text

    def _find_tag_topic(self, tag: str) -> str:
        if self.settings.topic:
            return self.settings.topic.replace("{tag}", tag)
        return self._assets.default_topic(tag) or self._assets.log_topic(tag)


def _sure_state(cell: str) -> str | None:
    """The state that a word means in any table. "Stopped" may be a fault, or an idle machine."""
    meaning = STATE_WORDS.get(plain(cell))
    return meaning if meaning in STATES and meaning == STOP_WORDS[plain(cell)] else None


def _always(name: str, cells: list[str]) -> str:
    return name


def _flagged_state(flags: dict[int, str], cells: list[str], headers: list[str]) -> str:
    raised = set()
    for i, role in flags.items():
        if (is_set := is_raised(cells[i], role)) is None:
            raise ValueError(f"{headers[i]} {quoted(cells[i])} is not 1 or 0")
        raised |= {role} if is_set else set()
    otherwise = "idle" if "running" in flags.values() else "running"
    first = min(raised, key=FLAGS.index, default=otherwise)
    return "failed" if first == "fault" else first


def _require(columns: TableColumns, roles: Sequence[str], other_fix: str = "") -> None:
    for role in roles:
        if role not in columns.roles:
            raise ValueError(
                f"has no {role} column among {listed(columns.headers)}; name it, as --column "
                f'{role}=HEADER or {role} = "HEADER" under [log.columns]{other_fix}'
            )


def _use(columns: TableColumns, reading: TableReading, **roles: int | None) -> None:
    reading.roles |= {columns.headers[i]: role for role, i in roles.items() if i is not None}


def _describe(columns: TableColumns, reading: TableReading) -> None:
    """Add the columns of time, and name those that are not used."""
    times, headers = columns.times, columns.headers
    periods = reading.layout in ("stops", "operations")
    for i, role in (times.roles | (times.end_roles if periods else {})).items():
        first = "end" if times.counts_back else "start"
        named = {"time": first, "end time": "end"} if periods else {}
        reading.roles[headers[i]] = named.get(role, role)
    reading.roles = {header: reading.roles[header] for header in headers if header in reading.roles}
    unused = [i for i, h in enumerate(headers) if h not in reading.roles and columns.cells(i)]
    reading.unused = [headers[i] for i in unused]
    reading.notes += times.doubts()
    if doubtful := [headers[i] for i in unused if times.could_matter(i)]:
        reading.notes.append(
            f"Check {listed(doubtful)}: a time or a duration, but not used. To use one, give "
            "--column with its role: time, date, am_pm, end, end_date or duration."
        )
