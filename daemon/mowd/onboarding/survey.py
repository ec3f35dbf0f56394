"""What a broker or a log carries, sorted by topic and tag, in bounded memory."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from mowd.config import parse_config
from mowd.events import Message
from mowd.intake.formats.edge_nodes import EdgeNodes
from mowd.onboarding.shapes import PayloadRecord, records

MOST_SOURCES = 5000
MOST_VALUES = 600_000
"""Once this many are kept, later messages are only counted."""

_EXAMPLES = 5
_NO_LINE = {"line": {"name": "survey"}, "machine": [{"name": "M", "cycle_time": 1}]}


class SurveyRow(NamedTuple):
    """The fields of one payload record, with its arrival time and its device's time."""

    arrival: float
    time: Any
    """The device's, as sent."""
    fields: dict[str, Any]


@dataclass
class SurveyedSource:
    """The records of one shape, topic and tag."""

    first: PayloadRecord
    count: int = 0
    rows: list[SurveyRow] = field(default_factory=list)


class Survey:
    """Collects the messages of a broker or a log by topic and tag, in bounded memory."""

    def __init__(self, only: str = "", rebirth: bool = False) -> None:
        """Keep what has the text `only` in its topic or its tag."""
        self.sources: dict[tuple[Any, ...], SurveyedSource] = {}
        self.nodes = EdgeNodes(parse_config(_NO_LINE | {"input": {"rebirth": rebirth}}), {}, bool)
        self.messages = 0
        self.fields: list[dict[str, str]] = []
        """For each table of a log: the columns whose role is known, by the key of a [[signal]]."""
        self.start = self.end = 0.0
        """The span of the messages that are kept."""
        self._only = only.casefold()
        self._values = 0
        self._crowded = False

    def add(self, message: Message) -> None:
        if message.topic.startswith("mowd/"):
            return
        self.start = self.start if self.messages else message.ts
        self.messages += 1
        if room := self._values < MOST_VALUES:
            self.end = message.ts
        for record in records(message, self.nodes):
            if self._only and self._only not in f"{record.topic}/{record.tag or ''}/".casefold():
                continue
            key = (record.shape, record.topic, record.tag, *record.keys.values())
            if key not in self.sources and len(self.sources) == MOST_SOURCES:
                self._crowded = True
                continue
            source = self.sources.get(key) or self.sources.setdefault(key, SurveyedSource(record))
            source.count += 1
            if room or len(source.rows) < _EXAMPLES:
                time = record.time if isinstance(record.time, str | int | float) else None
                source.rows.append(SurveyRow(message.ts, time, record.fields))
                self._values += len(record.fields) + 1

    def requests(self, now: float) -> list[Message]:
        """The Sparkplug rebirth requests that are due, if they are allowed."""
        return list(self.nodes.requests(now, self.nodes.nodes))

    def remarks(self) -> list[str]:
        """What the survey could not take in."""
        found = []
        if self._crowded:
            found.append(
                f"There are more than {MOST_SOURCES:,} topics and tags, and the rest are left "
                "out; narrow them with --only."
            )
        if self._values >= MOST_VALUES:
            found.append(f"Guesses rest on the first {MOST_VALUES:,} values; the rest are counted.")
        if unborn := [
            name for name, node in self.nodes.nodes.items() if not node.born and not node.dead
        ]:
            found.append(
                f"The birth of Sparkplug node {', '.join(unborn[:5])} was not heard, so metrics "
                "that go by an alias are missing; listen with --rebirth to ask for one."
            )
        return found
