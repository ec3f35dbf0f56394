"""The [input] and [[signal]] sections: how a plant's own topics and payloads are read.

docs/signals.md is the reference.
"""

import re
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    StrictInt,
    ValidationInfo,
    model_validator,
)

from mowd.events import STATES
from mowd.linefile.base import BufferName, Duration, Section, suggest
from mowd.linefile.calendar import TimeZone

ASSET = "{asset}"
"""In a topic or a tag, it stands for the name of a machine or a buffer."""
ANY_CODE = "*"
"""Among a signal's codes, it stands for every code that has no other meaning."""

Flag = Literal["maintenance", "fault", "blocked", "starved", "running"]
Role = Literal[
    "state",
    "level",
    "health",
    "quality",
    "product",
    "count",
    "scrap",
    "event",
    "reason",
    "expected_duration",
    "online",
    "heartbeat",
    Flag,
]
Preset = Literal["node-red", "kepware", "ignition", "umh", "mtconnect", "sparkplug", "packml"]
FLAGS: tuple[Flag, ...] = get_args(Flag)

STATE_MEANINGS = (*STATES, "waiting", "ignore")
MOVES = ("start", "finish", "scrap")
_MEANINGS = {
    "state": STATE_MEANINGS,
    "health": tuple(str(state) for state in range(1, 22)),
    "event": (*MOVES, *STATE_MEANINGS),
    **dict.fromkeys((*FLAGS, "online"), ("true", "false", "ignore")),
}


def code_range(code: object) -> tuple[float, float] | None:
    """The ends of a code such as "100..199"."""
    number = r"\s*(-?\d{1,20}(?:\.\d+)?)\s*"
    found = re.fullmatch(rf"{number}\.\.{number}", code) if isinstance(code, str) else None
    return (float(found[1]), float(found[2])) if found else None


def _one_or_more(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _code(value: Any) -> Any:
    if not isinstance(value, bool | int | float | str):
        raise ValueError('is not a code; write a number, a word, or a range such as "100..199"')
    if (ends := code_range(value)) and ends[0] > ends[1]:
        raise ValueError("is an empty range; put the lower end first")
    return value


def _pattern(text: str) -> str:
    if text.count(ASSET) > 1 or re.search(r"\{\w*\}", text.replace(ASSET, "")):
        raise ValueError(f"may hold {ASSET} once, and nothing else in braces")
    return text


def _topic_filter(topic: str) -> str:
    *inner, last = _pattern(topic).split("/")
    if "#" in inner or any(len(level) > 1 and set(level) & set("+#") for level in [*inner, last]):
        raise ValueError("is no topic filter; + stands for one whole level, and # for the rest")
    if not topic.isprintable():
        raise ValueError("holds a control character; take it out")
    if topic.startswith(("$share/", "$queue/")):
        raise ValueError(
            "is a shared subscription; mowd needs every message, and a group shares them out "
            "among its members, so leave out $share/GROUP/"
        )
    return topic


def _declared_asset(name: str, info: ValidationInfo) -> str:
    context = info.context or {}
    known = [*context.get("machine", ()), *context.get("buffer", ())]
    if known and name not in known:
        raise ValueError(f"is not a machine or a buffer of this line; {suggest(name, known)}")
    return name


Code = Annotated[bool | int | float | str, BeforeValidator(_code)]
Codes = Annotated[tuple[Code, ...], BeforeValidator(_one_or_more, Code | list[Code])]
AssetName = Annotated[str, AfterValidator(_declared_asset)]
FieldPath = Annotated[str, Field(min_length=1)]


class InputSettings(Section):
    """The [input] section: the rules that apply to all signals."""

    default_topics: bool = True
    """Whether plant/LINE/... is read, besides the topics of the signals."""
    names: dict[str, AssetName] = Field(default_factory=dict)
    """The plant's names for machines and buffers, each with its name in this file."""
    timestamps: Literal["device", "arrival"] = "device"
    """Whether the time in a payload counts, or only the time of arrival."""
    timezone: TimeZone | None = None
    """The zone of timestamps that name none. By default the calendar's."""
    clock_tolerance: Duration = Field(default=5.0, ge=0.1)
    """How far a device's clock may be off before it is corrected and reported."""
    heartbeat: Duration | None = Field(default=None, gt=0)
    """How often states are repeated on the default topics. Three missed make a machine unknown."""
    silence: Duration | None = None
    """How long a moving line may say nothing. By default 5 to 30 minutes, and 0 is for ever."""
    chatter: Duration = Field(default=3.0, le=60)
    """Stops and runs shorter than this that follow each other are one stop. 0 is never."""
    suspect_after: float = Field(default=2.5, ge=0)
    """The cycles after which an unfinished operation is a suspected stop. 0 is never."""
    initial_levels: dict[BufferName, Annotated[StrictInt, Field(ge=0)]] = Field(
        default_factory=dict
    )
    """Derived levels at the very first message, as for a log that starts with an empty line."""
    rebirth: bool = True
    """Whether mowd may publish Sparkplug rebirth requests."""

    @model_validator(mode="after")
    def _suspects_only_overruns(self) -> Self:
        if 0 < self.suspect_after <= 1:
            raise ValueError("suspect_after would suspect every cycle; give more than 1, or 0")
        return self


class SignalSettings(Section):
    """A [[signal]] table: where to find one kind of value in the plant's messages."""

    topic: Annotated[str, Field(min_length=1, max_length=1000), AfterValidator(_topic_filter)]
    """An MQTT topic filter, in which {asset} stands for a machine's or a buffer's name."""
    role: Role = "state"
    """What the value is."""
    preset: Annotated[tuple[Preset, ...], BeforeValidator(_one_or_more, Preset | list[Preset])] = ()
    """A known payload shape, a known table of state codes, or a list with one of each."""
    asset: Annotated[tuple[AssetName, ...], BeforeValidator(_one_or_more, str | list[str])] = ()
    """The machine or buffer, or a list of them, where the message does not name it."""
    asset_field: FieldPath | None = None
    """The field that names the machine or buffer."""
    each: FieldPath | None = None
    """A list in the payload whose items are read one by one."""
    tag: Annotated[str, AfterValidator(_pattern)] | None = None
    """The tag, metric or column to read. It may hold {asset}, and * for any text."""
    tag_field: FieldPath | None = None
    """The field that holds an item's tag. Without it, the tags are the payload's keys."""
    where: dict[str, Codes] = Field(default_factory=dict)
    """Fields, and the values that they must have for a message or an item to be read."""
    value_field: FieldPath | None = None
    time_field: FieldPath | None = None
    reason_field: FieldPath | None = None
    duration_field: FieldPath | None = None
    """The field with a stop's expected duration."""
    part_field: FieldPath | None = None
    """For events: the field with the part's id, by which duplicates are known."""
    buffer_field: FieldPath | None = None
    """For events at a split or a merge: the field that names the buffer."""
    quality_field: FieldPath | None = None
    """The field that says whether the value can be trusted."""
    good: Codes | None = None
    """The values of quality_field that mark a value as trusted."""
    unavailable: Codes | None = None
    """The values that mean "not known"."""
    codes: dict[str, Codes] = Field(default_factory=dict)
    """Each meaning, with the plant's codes for it: numbers, words, or ranges as "100..199"."""
    scale: float = Field(default=1.0, gt=0, le=1e9)
    """What a number is multiplied by."""
    rollover: StrictInt | None = Field(default=None, ge=2, le=2**64)
    """For a counter: the value at which it starts again from 0."""
    includes_scrap: bool = False
    """For a count: whether scrapped parts are counted in it too."""
    timestamps: Literal["device", "arrival"] | None = None
    """For this signal, it replaces `timestamps` of [input]."""
    heartbeat: Duration | None = Field(default=None, gt=0)
    """It is published at least this often. After three missed, its value is unknown."""
    sampled: Duration | None = Field(default=None, gt=0)
    """It is polled this often, so a change is seen some time after it happened."""

    @property
    def tells_of_parts(self) -> bool:
        return self.role in ("count", "event")

    @property
    def moves_told(self) -> str:
        """For events: "start" or "finish" where the codes have only that one, else "both"."""
        told = [move for move in ("start", "finish") if move in self.codes]
        return told[0] if len(told) == 1 else "both"

    @property
    def takes_any_event(self) -> bool:
        return self.role == "event" and any(ANY_CODE in codes for codes in self.codes.values())

    @model_validator(mode="after")
    def _holds_together(self, info: ValidationInfo) -> Self:
        rules = (self._naming, self._coding, self._shaping)
        problems = [problem for rule in rules if (problem := rule())]
        kind = "buffer" if self.role == "level" else "machine"
        known = (info.context or {}).get(kind)
        if known is not None and self.role not in ("online", "heartbeat"):
            problems += [
                f'role "{self.role}" is for a {kind}, and {name} is not one; change either'
                for name in self.asset
                if name not in known
            ]
        if problems:
            raise ValueError(", and ".join(problems))
        return self

    def _naming(self) -> str | None:
        ways = [self.asset, self.asset_field, ASSET in self.topic, ASSET in (self.tag or "")]
        if sum(map(bool, ways)) == 1:
            return None
        return (
            "must name its machine or buffer in exactly one way; give asset, or asset_field, "
            f"or {ASSET} in the topic, or {ASSET} in the tag"
        )

    def _coding(self) -> str | None:
        meanings = _MEANINGS.get(self.role)
        if self.codes and meanings is None:
            return f'role "{self.role}" takes no codes; take them out'
        for meaning in self.codes:
            if meanings and meaning not in meanings:
                return f'codes has "{meaning}", which is no meaning; {suggest(meaning, meanings)}'
        seen: dict[str, str] = {}
        for meaning, codes in self.codes.items():
            for code in codes:
                if (other := seen.setdefault(str(code).casefold(), meaning)) != meaning:
                    return f"code {code} means both {other} and {meaning}; keep one"
        return None

    def _shaping(self) -> str | None:
        if len(set(self.preset) - {"packml"}) > 1:
            return 'has two payload shapes as presets; keep one, with "packml" if need be'
        if self.role == "heartbeat" and self.heartbeat is None:
            return 'role "heartbeat" needs to know how often; add heartbeat = "10s", say'
        if self.includes_scrap and self.role != "count":
            return 'includes_scrap is for role "count"; move it to that signal'
        if "sparkplug" in self.preset:
            levels = self.topic.split("/")
            whole = len(levels) in (4, 5) and levels[2] == "+" and "#" not in levels[:4]
            if levels[0] != "spBv1.0" or not whole:
                return 'a Sparkplug topic is "spBv1.0/GROUP/+/NODE", with "/DEVICE" for a device'
        if self.tag is None and {"sparkplug", "kepware"} & set(self.preset) and not self.where:
            return "needs to know which of the message's values to read; add tag"
        return None
