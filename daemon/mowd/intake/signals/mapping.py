"""Signals: which topics they are on, and where in a payload their values stand."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from operator import methodcaller
from typing import Any

from mowd.common import topics
from mowd.intake.formats import mtconnect, presets
from mowd.intake.formats.values import (
    LONGEST_TEXT,
    MISSING,
    BadValue,
    as_text,
    getter,
    is_blank,
    shown,
)
from mowd.intake.signals.codes import CodeTable
from mowd.intake.signals.names import AssetNames
from mowd.linefile import Config
from mowd.linefile.inputs import ASSET, FLAGS, SignalSettings

Getter = Callable[[Any], Any]
Item = dict[str, Any]

_STATUS_FIELDS = ("online", "connected", "status", "state", "value")
_STATUS_WORDS = CodeTable(
    {"true": ("connected", "up"), "false": ("disconnected", "down", "lost")}, presets.FLAG_WORDS
)


@dataclass(slots=True)
class Reading:
    """A value as the plant sent it, with what came with it. None stands for "not known"."""

    signal: "Signal"
    asset: str
    value: Any
    time: Any = None
    sent: Any = None
    reason: Any = None
    duration: Any = None
    part: Any = None
    buffer: Any = None
    condition: tuple[str, str] | None = None
    """For an MTConnect condition: its data item and its code."""


class Signal:
    """A [[signal]] of the line file, ready to read payloads."""

    default = False

    def __init__(self, settings: SignalSettings, config: Config, names: AssetNames) -> None:
        self.settings = s = settings
        self.role = role = s.role
        self.key = " ".join(
            str(part) for part in (role, s.topic, s.tag, s.value_field, s.where) if part
        )
        """What it is known by in a snapshot, which may be restored under an edited line file."""
        self.kinds = _kinds(role)
        self.filter = "/".join("+" if ASSET in level else level for level in s.topic.split("/"))
        self.stamped = (s.timestamps or config.input.timestamps) == "device"
        self.sparkplug = "sparkplug" in s.preset
        self.codes = _code_table(s)
        self.strangers: list[str] = []
        """Names in the latest payload that are not of this line. The caller empties the list."""
        self._names = names
        self._topic = topic_pattern(s.topic)
        shape = next((presets.SHAPES[p] for p in s.preset if p in presets.SHAPES), presets.PLAIN)
        self._mtconnect = "mtconnect" in s.preset
        self.reads_conditions = self._mtconnect and role in (*FLAGS, "state")
        self._tag = s.tag
        self._tag_fields = (s.tag_field,) if s.tag_field else shape.tag
        self._tag_match = lru_cache(4096)(_tag_pattern(s.tag or "").fullmatch)
        self._each = s.each or shape.each
        self._value = _first(s.value_field, (*shape.value, *_value_fields(role)))
        self._quality = _first(s.quality_field, shape.quality)
        self._good = CodeTable({"good": s.good or presets.GOOD})
        self._unavailable = CodeTable({"unavailable": s.unavailable or shape.unavailable})
        self._where = [(getter(path), CodeTable({"": codes})) for path, codes in s.where.items()]
        self._asset = _first(s.asset_field, ())
        self._extras = [
            _first(s.time_field, shape.time),
            _first(shape.sent, ()),
            _first(s.reason_field, ("reason",)),
            _first(s.duration_field, ("expected_duration",)),
            _first(s.part_field, ()),
            _first(s.buffer_field, ()),
        ]

    def named_in(self, topic: str) -> str | None:
        """The plant's name for the asset, or "" if the topic has none. None on another topic."""
        found = self._topic.fullmatch(topic)
        return found and (found[1] if found.groups() else "")

    def read(self, body: Any, assets: Sequence[str], memo: dict[Any, Any]) -> list[Reading]:
        """The readings in a payload. `memo` is shared by the signals that read the same one."""
        readings = []
        envelope = body if type(body) is dict else {}
        for name, value, item in self._values(body, memo):
            if not all(t.meaning(_field(get, item, envelope)) == "" for get, t in self._where):
                continue
            if self.settings.asset_field:
                name = _field(self._asset, item, envelope)
                if name is None:
                    continue
            own = assets
            if name is not None:
                if (asset := self._names.find(name, self.kinds)) is None:
                    self.strangers.append(as_text(name))
                    continue
                own = (asset,)
            extras = [_field(get, item, envelope) for get in self._extras]
            if self.reads_conditions:
                extras.append(mtconnect.condition_of(item, value))
            if not self._trusted(value, item, envelope):
                value = None
            readings += [Reading(self, asset, value, *extras) for asset in own]
        return readings

    def _trusted(self, value: Any, item: Item, envelope: Item) -> bool:
        mark = _field(self._quality, item, envelope)
        if mark is None and item.keys() == {"value", "quality"}:
            mark = item["quality"]
        good = mark is None or self._good.meaning(mark)
        return bool(good) and not is_blank(value) and not self._unavailable.meaning(value)

    def _values(self, body: Any, memo: dict[Any, Any]) -> Iterator[tuple[Any, Any, Item]]:
        """Each value, with the asset that its tag names and the object that it stands in."""
        if type(body) not in (dict, list):
            if self._tag is None and not self.settings.value_field:
                yield None, body or self._any_message or None, {}
            return
        for name, item, value in self._tagged(body, memo):
            if value is MISSING:
                value = self._value(item)
            if value is MISSING and self._any_message:
                value = True
            if value is not MISSING:
                yield name, value, item

    @property
    def _any_message(self) -> bool:
        """Whether a message counts even without a value, as a heartbeat does."""
        unnamed = self.settings.value_field is None
        return unnamed and (self.role == "heartbeat" or self.settings.takes_any_event)

    def _tagged(self, body: Any, memo: dict[Any, Any]) -> Iterator[tuple[Any, Item, Any]]:
        tag, source = self._tag, (self._each, self._mtconnect)
        if source not in memo:
            memo[source] = _items(mtconnect.flatten(body) if self._mtconnect else body, self._each)
        items = memo[source]
        if tag is None and self._mtconnect and mtconnect.is_document(body):
            tag = "Execution" if self.role == "state" else "Availability"
            if self.role not in ("state", "online"):
                raise BadValue("the document has many data items; give the signal a tag")
        if tag is None:
            yield from ((None, item, MISSING) for item in items)
        elif self._tag_fields:
            if (key := (source, self._tag_fields)) not in memo:
                memo[key] = _by_tag(items, self._tag_fields)
            for name, found in self._matches(tag, memo[key], memo[key].get(tag.casefold())):
                yield from ((name, item, MISSING) for item in found[1])
        else:
            for item in items:
                keys = {key: (key, value) for key, value in item.items()} if _wild(tag) else {}
                exact = MISSING if _wild(tag) else getter(tag)(item)
                for name, (_, value) in self._matches(
                    tag, keys, None if exact is MISSING else (tag, exact)
                ):
                    yield (name, value, MISSING) if type(value) is dict else (name, item, value)

    def _matches(self, tag: str, tags: dict[str, Any], exact: Any) -> Iterator[tuple[Any, Any]]:
        """The entries, each a tag as spelt and its content, that the signal's tag selects."""
        if not _wild(tag):
            yield from [(None, exact)] if exact else []
            return
        for entry in tags.values():
            if found := self._tag_match(entry[0][:LONGEST_TEXT]):
                yield (found[1] if found.groups() else None), entry


class DefaultSignal(Signal):
    """Reads one of the default topics. Their format is mowd's own, so a wrong one is refused."""

    default = True

    def __init__(self, role: topics.Signal, config: Config, names: AssetNames) -> None:
        settings = SignalSettings.model_construct(
            topic=topics.signal(config.line.name, ASSET, role),
            role=role,
            heartbeat=config.input.heartbeat if role == "state" else None,
        )
        super().__init__(settings, config, names)
        self.key = role
        self._own = _value_fields(role)[0]

    def read(self, body: Any, assets: Sequence[str], memo: dict[Any, Any]) -> list[Reading]:
        if type(body) is not dict:
            return [Reading(self, assets[0], None if body in ("", "null") else body)]
        get = body.get
        if self.role == "product" and "schedule" in body:
            return [Reading(self, assets[0], body, get("ts"))]
        if (value := get(self._own, MISSING)) is MISSING:
            if (value := self._value(body)) is MISSING:
                raise BadValue(f'the payload has no "{self._own}"')
            if not self._trusted(value, body, body):
                value = None
        time, duration = get("ts"), get("expected_duration")
        return [Reading(self, assets[0], value, time, None, get("reason"), duration)]


def is_online(body: Any) -> bool:
    """What a gateway says of itself, as a word or in a JSON object. Raises BadValue."""
    value = _first(None, _STATUS_FIELDS)(body) if type(body) is dict else body
    if value is MISSING or (meaning := _STATUS_WORDS.meaning(value)) is None:
        raise BadValue(f'{shown(body)} is not "online" or "offline"')
    return meaning == "true"


def topic_pattern(topic: str) -> re.Pattern[str]:
    """An MQTT filter as a regular expression, whose one group is {asset}."""
    levels = [
        "[^/]*" if level == "+" else "([^/]+)".join(map(re.escape, level.split(ASSET, 1)))
        for level in topic.removesuffix("/#").split("/")
    ]
    rest = "(?:/.*)?" if topic.endswith("/#") else ""
    return re.compile(".*" if topic == "#" else "/".join(levels) + rest, re.DOTALL)


def _wild(tag: str) -> bool:
    return "*" in tag or ASSET in tag


def _tag_pattern(tag: str) -> re.Pattern[str]:
    sides = [".*".join(map(re.escape, side.split("*"))) for side in tag.split(ASSET)]
    return re.compile("(.+?)".join(sides), re.IGNORECASE)


def _kinds(role: str) -> tuple[str, ...]:
    if role in ("online", "heartbeat"):
        return ("machine", "buffer")
    return ("buffer",) if role == "level" else ("machine",)


def _value_fields(role: str) -> tuple[str, ...]:
    own = {"health": ("level", "health"), "quality": ("value", "quality")}.get(role, (role,))
    return (*own, "value")


def _code_table(settings: SignalSettings) -> CodeTable:
    if settings.role in (*FLAGS, "online"):
        return CodeTable(settings.codes, presets.FLAG_WORDS)
    if settings.role == "event":
        return CodeTable(settings.codes, presets.EVENT_WORDS)
    known = [table for name, table in presets.CODES.items() if name in settings.preset]
    return CodeTable(settings.codes, *known, presets.STATE_WORDS)


def _first(path: str | None, usual: Sequence[str]) -> Getter:
    """Follows `path`, or else takes the first of the usual fields that is there."""
    if path:
        return getter(path)
    if not usual:
        return methodcaller("get", None, MISSING)
    loose = [getter(name) for name in dict.fromkeys(usual)]

    def get(item: Item) -> Any:
        for name in usual:
            if name in item:
                return item[name]
        return next((found for get in loose if (found := get(item)) is not MISSING), MISSING)

    return get


def _field(get: Getter, item: Item, envelope: Item) -> Any:
    """A field of an item, or else of the payload around it. None where it is blank."""
    found = get(item)
    if found is MISSING and item is not envelope:
        found = get(envelope)
    return None if is_blank(found) else found


def _items(body: Any, each: str | None) -> list[Item]:
    found = getter(each)(body) if each and type(body) is dict else body
    found = found if type(found) is list else [] if found is MISSING else [found]
    return [item for item in found if type(item) is dict]


def _by_tag(items: list[Item], fields: Sequence[str]) -> dict[str, tuple[str, list[Item]]]:
    tagged: dict[str, tuple[str, list[Item]]] = {}
    getters = [getter(field) for field in fields]
    for item in items:
        tags = [as_text(tag) for get in getters if not is_blank(tag := get(item))]
        for folded, tag in {tag.casefold(): tag for tag in tags}.items():
            tagged.setdefault(folded, (tag, []))[1].append(item)
    return tagged
