"""How the rows of a table become messages, so that one decoder serves live and logged input.

    signals   time, asset, signal, value   the default topics
    messages  time, topic, payload         as they are
    tags      time, tag, value             log/TAG, with the bare value
    wide      time, a column a tag         log/TAG for each cell that is not empty
    rows      time, any columns            log, with the cells as a JSON object

A tag that is an asset of the line and a signal, as "M1.state" is, goes to its default topic, unless
a signal of the line file reads it where it is.
"""

import re
from collections.abc import Callable, Iterable
from functools import lru_cache
from string import Formatter

from pydantic_core import to_json

from mowd.common import topics
from mowd.events import STATES
from mowd.intake.logs.headers import column_of, find_roles, listed, plain, remark, spelled_as
from mowd.intake.logs.numbers import MISSING, SECONDS_IN, NumberReader
from mowd.intake.logs.rows import AmbiguousError, Row, quoted
from mowd.intake.signals.subscriptions import Subscriptions
from mowd.linefile import Config
from mowd.linefile.base import suggest
from mowd.linefile.log import Layout, LogSettings

Convert = Callable[[int, list[str]], Iterable[Row]]
"""Turns a row's number and cells into messages, or raises ValueError."""
_Cell = Callable[[list[str]], str]

UNNAMED_LINE = "line"
"""The line's name in topics, where a log is read without a line file."""

_SPELLINGS = {
    role: words.split()
    for role, words in {
        "time": "time timestamp ts datetime tst eventtime timeutc timestamputc utctime localtime "
        "datetimeutc tstamp epoch unixtime timestampms timems zeitstempel zeit uhrzeit t",
        "date": "date datum day",
        "topic": "topic",
        "payload": "payload message msg",
        "asset": "asset assetname assetid machine machinename machineid equipment station "
        "stationid device resource",
        "signal": "signal signalname",
        "tag": "tag tagname tagpath tagid item dataitem variable metric point name",
        "value": "value val v wert",
        "quality": "quality qualitycode q",
        "expected_duration": "expectedduration expecteddurations expecteddurationmin",
        "reason": "reason stopreason",
    }.items()
}
_NEEDS: dict[Layout, tuple[str, ...]] = {
    "messages": ("topic", "payload"),
    "signals": ("asset", "signal", "value"),
    "tags": ("tag", "value"),
    "wide": (),
    "rows": (),
}
_SIGNALS: dict[str, topics.Signal] = {
    "state": "state", "level": "level", "health": "health", "quality": "quality",
}  # fmt: skip
_FIELDS = {"state": "state", "level": "level", "health": "level"}
_ASSET_AND_SIGNAL = re.compile(r"(.+?)[\s._:/-]+(state|level|health|quality)", re.IGNORECASE)
_NO_ZONE = re.compile(r"[T ]\d\d?:[\d:.,]+( ?[AaPp][Mm])?$")


class TableLayouts:
    """Chooses from a table's headers how its rows become messages."""

    def __init__(self, config: Config | None, settings: LogSettings, numbers: NumberReader) -> None:
        self.settings = settings
        self.columns: dict[str, str | int] = settings.columns.model_dump(exclude_none=True)
        self.known_headers = {word for words in _SPELLINGS.values() for word in words} | {
            plain(header) for header in self.columns.values() if isinstance(header, str)
        }
        self.numbers = numbers
        self._config = config
        self._mapped = config is None or bool(config.signal or config.input.names)
        self._subscriptions = Subscriptions(config) if config and config.signal else None
        self._signal_topic = lru_cache(4096)(self._find_signal_topic)
        self.tag_topic = lru_cache(4096)(self._find_tag_topic)

    def converter(self, headers: list[str]) -> Convert:
        """Raises ValueError, with the rest of a sentence about the table."""
        roles = find_roles(headers, _SPELLINGS, self.columns)
        if "time" not in roles and "date" in roles:
            roles["time"] = roles.pop("date")
        if "topic" in roles and "payload" not in roles and "value" in roles:
            roles["payload"] = roles["value"]
        if "asset" not in roles and "signal" in roles:
            roles.setdefault("tag", roles["signal"])
        named = find_roles(headers, {"value": tuple(_SIGNALS)})
        if named and not self._mapped and roles.keys() & set(_NEEDS["signals"]) == {"asset"}:
            # A column headed "state" is the value, and its header the signal.
            roles["signal"] = roles["value"] = named["value"]
        layout = self.settings.layout or self._layout(headers, roles)
        for role in ("time", *_NEEDS[layout]):
            if role not in roles:
                raise ValueError(
                    f"has no {role} column among {listed(headers)}; name it, as --column "
                    f'{role}=HEADER or {role} = "HEADER" under [log.columns]'
                )
        time = _time_cell(headers, roles)
        others = [i for i in range(len(headers)) if i not in (roles["time"], roles.get("date"))]
        match layout:
            case "messages":
                return self._messages(time, roles)
            case "signals":
                return self._signals(time, headers, roles)
            case "tags":
                return self._tags(time, roles)
            case "wide":
                return self._wide(time, headers, others)
        return self._rows(time, headers, others)

    def _layout(self, headers: list[str], roles: dict[str, int]) -> Layout:
        for layout in ("messages", "signals", "tags"):
            if all(role in roles for role in _NEEDS[layout]):
                return layout
        if (
            "topic" in roles
            or plain(headers[roles.get("payload", 0)] if headers else "") == "payload"
        ):
            return "messages"
        if any(map(self._default_topic, headers)) and not self._is_read("log"):
            return "wide"
        # Without a mapping, nothing could come of other rows: some column must be misnamed.
        return "rows" if self._mapped or self.settings.topic else "signals"

    def _messages(self, time: _Cell, roles: dict[str, int]) -> Convert:
        topic, payload = roles["topic"], roles["payload"]

        def convert(number: int, cells: list[str]) -> Iterable[Row]:
            if not cells[topic]:
                raise ValueError("has no topic")
            return ((number, time(cells), cells[topic], cells[payload].encode(), ()),)

        return convert

    def _signals(self, time: _Cell, headers: list[str], roles: dict[str, int]) -> Convert:
        asset, signal, value = roles["asset"], roles["signal"], roles["value"]
        named = signal != value
        duration, reason = roles.get("expected_duration"), roles.get("reason")
        unit = 1.0 if duration is None else SECONDS_IN.get(remark(headers[duration]), 1.0)

        def convert(number: int, cells: list[str]) -> Iterable[Row]:
            topic, field = self._signal_topic(
                cells[asset], cells[signal] if named else headers[value]
            )
            fields: dict[str, object] = {field: self._value(field, cells[value])}
            fault = None
            if duration is not None and (cell := cells[duration]).lower() not in MISSING:
                try:
                    fields["expected_duration"] = self.numbers.duration(cell, unit)
                except AmbiguousError:
                    raise
                except ValueError as error:
                    fault = f"{headers[duration]} {quoted(cell)} {error}"
            if reason is not None and cells[reason]:
                fields["reason"] = cells[reason]
            yield number, time(cells), topic, to_json(fields), ()
            if fault:
                # A stop is not lost for the sake of its estimate.
                raise ValueError(f"{fault} (the rest of the row is used)")

        return convert

    def _tags(self, time: _Cell, roles: dict[str, int]) -> Convert:
        tag, value, quality = roles["tag"], roles["value"], roles.get("quality")

        def convert(number: int, cells: list[str]) -> Iterable[Row]:
            if not cells[tag]:
                raise ValueError("has no tag")
            text = self.numbers.clean(cells[value])
            payload = text.encode()
            if quality is not None:
                payload = to_json({"value": text, "quality": cells[quality]})
            return ((number, time(cells), self.tag_topic(cells[tag]), payload, ()),)

        return convert

    def _wide(self, time: _Cell, headers: list[str], others: list[int]) -> Convert:
        columns = [(i, self.tag_topic(headers[i])) for i in others]

        def convert(number: int, cells: list[str]) -> Iterable[Row]:
            when, clean = time(cells), self.numbers.clean
            return [
                (number, when, topic, clean(cells[i]).encode(), ())
                for i, topic in columns
                if cells[i].lower() not in MISSING
            ]

        return convert

    def _rows(self, time: _Cell, headers: list[str], others: list[int]) -> Convert:
        parts = [
            (text, None if field is None else column_of(field, headers))
            for text, field, _, _ in Formatter().parse(self.settings.topic or "log")
        ]

        def convert(number: int, cells: list[str]) -> Iterable[Row]:
            clean = self.numbers.clean
            topic = "".join([text if i is None else text + cells[i] for text, i in parts])
            payload = to_json({headers[i]: clean(cells[i]) for i in others if cells[i]})
            return ((number, time(cells), topic, payload, ()),)

        return convert

    def _value(self, field: str, cell: str) -> object:
        if field == "state":
            if (state := plain(cell)) in STATES:
                return state
            if not self._mapped:
                raise ValueError(f"{quoted(cell)} is not a state; {suggest(cell, STATES)}")
        text = self.numbers.clean(cell)
        if field != "level":
            return text
        whole, _, decimals = text.partition(".")
        if whole.isdecimal() and len(whole) < 10 and not decimals.strip("0"):
            return int(whole)
        if not self._mapped:
            raise ValueError(f"{quoted(cell)} is not a level; write a whole number, 0 or more")
        return text

    def _find_signal_topic(self, asset: str, word: str) -> tuple[str, str]:
        """The default topic, and the field that holds the value there."""
        signal = _SIGNALS.get(plain(word))
        line = self._config.line.name if self._config else UNNAMED_LINE
        if not asset or not word:
            raise ValueError(f"has no {'signal' if asset else 'asset'}")
        if signal is None:
            if not self._mapped:
                raise ValueError(f"{quoted(word)} is not a signal; {suggest(word, _SIGNALS)}")
            return f"plant/{line}/machine/{asset}/{word}", "value"
        name = self._name(asset, signal)
        if name is None and not self._mapped:
            kind, names = "buffer" if signal == "level" else "machine", self._names(signal)
            fix = suggest(asset, names) if names else f"add a [[{kind}]] with that name"
            raise ValueError(f"{quoted(asset)} is not a {kind} of this line; {fix}")
        return topics.signal(line, name or asset, signal), _FIELDS.get(signal, "value")

    def _find_tag_topic(self, tag: str) -> str:
        if self.settings.topic:
            return self.settings.topic.replace("{tag}", tag)
        return self._default_topic(tag) or f"log/{tag}"

    def _default_topic(self, tag: str) -> str | None:
        """The topic of a tag such as "M1 state" or "B1.level", or just "M1" or "B1"."""
        if self._is_read(f"log/{tag}"):
            return None
        if found := _ASSET_AND_SIGNAL.fullmatch(tag):
            readings = [(found[1], _SIGNALS[found[2].lower()])]
        else:
            readings = [(tag, "state"), (tag, "level")]
        for asset, signal in readings:
            if self._config and (name := self._name(asset, signal)):
                return topics.signal(self._config.line.name, name, signal)
        return None

    def _is_read(self, topic: str) -> bool:
        """Whether a signal of the line file reads the topic."""
        return bool(self._subscriptions and self._subscriptions.find(topic).readers)

    def _names(self, signal: topics.Signal) -> dict[str, int]:
        if self._config is None:
            return {}
        return self._config.buffer_index if signal == "level" else self._config.machine_index

    def _name(self, asset: str, signal: topics.Signal) -> str | None:
        """The line file's spelling of an asset's name."""
        return spelled_as(asset, self._names(signal))


def _time_cell(headers: list[str], roles: dict[str, int]) -> _Cell:
    time, date = roles["time"], roles.get("date")
    utc = "utc" in remark(headers[time]) or plain(headers[time]).startswith("utc")
    if date is None and not utc:
        return lambda cells: cells[time]

    def cell(cells: list[str]) -> str:
        text = cells[time]
        if date is not None and ":" in text[:3]:
            text = f"{cells[date].removesuffix('T00:00:00')} {text}"
        return f"{text}Z" if utc and _NO_ZONE.search(text) else text

    return cell
