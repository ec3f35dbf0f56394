"""The line's machines and buffers as a table names them, and the topics that their values go to."""

import math
import re
from collections.abc import Sequence
from functools import lru_cache
from pathlib import PurePath

from mowd.common import topics
from mowd.events import STATES
from mowd.intake.logs.headers import plain, spelled_as, tokens
from mowd.intake.logs.rows import quoted
from mowd.intake.logs.words import STOP_WORDS
from mowd.intake.signals.mapping import Signal
from mowd.intake.signals.subscriptions import Subscriptions
from mowd.linefile import Config
from mowd.linefile.base import suggest
from mowd.linefile.inputs import ASSET

UNNAMED_LINE = "line"
"""The line's name in topics, where a log is read without a line file."""
UNNAMED_MACHINE = "Machine1"
"""The name of a machine whose signals do not name it."""

_SIGNALS: dict[str, topics.Signal] = {
    "state": "state", "level": "level", "health": "health", "quality": "quality",
}  # fmt: skip
_FIELDS = {"state": "state", "level": "level", "health": "level"}
_ASSET_AND_SIGNAL = re.compile(r"(.+?)[\s._:/-]+(state|level|health|quality)", re.IGNORECASE)
_DATE = re.compile(r"\d{4}[-_.]?\d\d(?:[-_.]?\d\d)?|\d\d[-_.]\d\d[-_.]\d{4}")
_OF_A_FILE = frozenset(("day", "week", "part", "log", "export", "shift", "tag", "kw", "file"))


class LogAssets:
    """What a log's reader needs to know of the line file, if there is one."""

    def __init__(self, config: Config | None, paths: Sequence[str] = ()) -> None:
        """`paths` are the names of all the files of the log."""
        self._config, self._paths = config, paths
        self.has_line = config is not None
        self.mapped = config is None or bool(config.signal or config.input.names)
        """Whether it is for a mapping, and not for the reader, to say what is valid."""
        self._subscriptions = Subscriptions(config) if config and config.signal else None
        self.signal_topic = lru_cache(4096)(self._signal_topic)
        self.state = lru_cache(4096)(self._state)

    def is_asset(self, cell: str) -> bool:
        return bool(self._name(cell, "state") or self._name(cell, "level"))

    def usual_signal(self, asset: str, cell: str) -> str:
        """The signal of a row that names none: a buffer's level, or a machine's state."""
        is_level = self._name(asset, "level") if self._config else cell.isdecimal()
        return "level" if is_level else "state"

    def most_parts(self, topic: str) -> float | None:
        """About the highest level that could be on a topic. None if it is no level's."""
        *_, name, last = f"/{topic}".split("/")
        if not (topic.startswith("plant/") and last == "level"):
            return None
        if self._config and name in self._config.buffer_index:
            return 1.5 * self._config.buffer[self._config.buffer_index[name]].capacity
        return math.inf

    def readers(self, topic: str | None) -> list[Signal]:
        """The line file's own signals that read a topic, or with None all of them."""
        if not self._subscriptions:
            return []
        if topic is None:
            return self._subscriptions.mapped
        return [s for s, _ in self._subscriptions.find(topic).readers if not s.default]

    def default_topic(self, tag: str) -> str | None:
        """The topic of a tag such as "M1 state" or "B1.level", or just "M1" or "B1"."""
        if self.readers(f"log/{tag}"):
            return None
        if found := _ASSET_AND_SIGNAL.fullmatch(tag):
            readings = [(found[1], _SIGNALS[found[2].lower()])]
        else:
            readings = [(tag, "state"), (tag, "level")]
        for asset, signal in readings:
            if self._config and (name := spelled_as(asset, self._names(signal))):
                return topics.signal(self._config.line.name, name, signal)
        return None

    def log_topic(self, tag: str) -> str:
        """log/TAG, in the letter case in which a signal of the line file reads it."""
        topic = f"log/{tag}"
        for signal in () if self.readers(topic) else self.readers(None):
            before, named, after = signal.settings.topic.partition(ASSET)
            folded = topic.casefold()
            if folded.startswith(before.casefold()) and folded.endswith(after.casefold()):
                spelled = before + topic[len(before) : len(topic) - len(after)] + after
                if (named or len(before) == len(topic)) and self.readers(spelled):
                    return spelled
        return topic

    def state_topics(self) -> list[str]:
        return [self.signal_topic(name, "state")[0] for name in self._names("state")]

    def machine_of_file(self, path: str) -> str | None:
        """The machine of a table with no column for it: the only one, or the file's own."""
        if self._config is None:
            return self._told_apart(path)
        if len(self._config.machine) == 1:
            return self._config.machine[0].name
        words = f" {' '.join(tokens(PurePath(path).name))} "
        known = [*self._config.machine_index, *self._config.input.names]
        named = [name for name in known if tokens(name) and f" {' '.join(tokens(name))} " in words]
        longest = max(named, key=len, default=None)
        if longest is None or any(plain(name) not in plain(longest) for name in named):
            return None
        return self._name(longest, "state")

    def _told_apart(self, path: str) -> str | None:
        """What the name of this file has, and not all the others have. Dates do not count."""

        def words(name: str) -> list[str]:
            return re.findall(r"[^\W_]+", _DATE.sub(" ", PurePath(name).name.partition(".")[0]))

        shared = set(words(path)).intersection(*map(words, self._paths))
        own = [word for word in words(path) if word not in shared]
        lettered = [t for word in own for t in tokens(word) if not t.isdecimal()]
        if own and not lettered:
            own = words(path)[: words(path).index(own[-1]) + 1][-2:]
            lettered = [t for word in own for t in tokens(word) if not t.isdecimal()]
        return " ".join(own) if lettered and not _OF_A_FILE.issuperset(lettered) else None

    def _state(self, topic: str, cell: str) -> tuple[str, str | None]:
        """For a row with an end: the value to send, and the state that it means if it is known."""
        for signal in self.readers(topic):
            if signal.role == "state" and (meaning := signal.codes.meaning(cell)):
                return cell, meaning
        meaning = STOP_WORDS.get(plain(cell))
        if meaning is None:
            return cell, None
        return meaning if meaning in STATES else "idle", meaning

    def _signal_topic(self, asset: str, word: str) -> tuple[str, str]:
        """The default topic, and the field that holds the value there."""
        signal = _SIGNALS.get(plain(word))
        line = self._config.line.name if self._config else UNNAMED_LINE
        if not asset or not word:
            raise ValueError(f"has no {'signal' if asset else 'asset'}")
        if signal is None:
            if not self.mapped:
                raise ValueError(f"{quoted(word)} is not a signal; {suggest(word, _SIGNALS)}")
            return f"plant/{line}/machine/{asset}/{word}", "value"
        name = self._name(asset, signal)
        if name is None and not self.mapped:
            kind, names = "buffer" if signal == "level" else "machine", self._names(signal)
            fix = suggest(asset, names) if names else f"add a [[{kind}]] with that name"
            raise ValueError(f"{quoted(asset)} is not a {kind} of this line; {fix}")
        name = name or re.sub("[/+#]", "_", asset)
        return topics.signal(line, name, signal), _FIELDS.get(signal, "value")

    def _names(self, signal: topics.Signal) -> dict[str, int]:
        if self._config is None:
            return {}
        return self._config.buffer_index if signal == "level" else self._config.machine_index

    def _name(self, asset: str, signal: topics.Signal) -> str | None:
        """The line file's spelling of an asset's name."""
        names = self._names(signal)
        others = self._config.input.names if self._config else {}
        found = spelled_as(asset, names) or others.get(spelled_as(asset, others) or "")
        return found if found in names else None
