"""Which topics to subscribe to, and who reads each."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import get_args

from mowd.common import topics
from mowd.intake.formats.edge_nodes import KINDS
from mowd.intake.formats.values import shown
from mowd.intake.signals.filters import disjoint, has_wildcard
from mowd.intake.signals.mapping import DefaultSignal, Signal, topic_pattern
from mowd.intake.signals.names import AssetNames
from mowd.linefile import Config
from mowd.linefile.base import suggest
from mowd.linefile.inputs import ASSET

LONGEST_TOPIC = 1000

_CACHED_TOPICS = 20_000


@dataclass(frozen=True, slots=True)
class Subscription:
    """What to do with the messages on one topic."""

    readers: tuple[tuple[Signal, tuple[str, ...]], ...] = ()
    """Each signal, with the assets that it or the topic names."""
    request: topics.Request | None = None
    sparkplug: bool = False
    strangers: tuple[tuple[Signal, str], ...] = ()
    """Signals whose topic this is, but for a name that is not of this line."""
    refusal: str | None = None
    gateway: bool = False
    """Whether it is the default topic for a gateway's last will."""
    filters: frozenset[str] = frozenset()
    """Those of the signals that it matches."""
    last_will: bool = False
    """Whether a message on it can say that its sender is gone."""


class Subscriptions:
    """Lists the topic filters to subscribe to, and finds the signals that read a topic."""

    def __init__(self, config: Config) -> None:
        self.names = AssetNames(config)
        self.mapped = [Signal(settings, config, self.names) for settings in config.signal]
        seen: dict[str, int] = {}
        for signal in self.mapped:
            # Signals that differ only in their codes, say, each keep a record of their own.
            seen[signal.key] = seen.get(signal.key, 0) + 1
            if seen[signal.key] > 1 and not signal.settings.asset:
                signal.key += f" {seen[signal.key]}"
        roles = get_args(topics.Signal) if config.input.default_topics else ()
        self.defaults = [DefaultSignal(role, config, self.names) for role in roles]
        self._cached = lru_cache(_CACHED_TOPICS)(self._match)
        self._line = config.line.name
        self._aliases = config.input.names
        self.gateway = f"plant/{self._line}/gateway/status" if self.defaults else None
        self.default_filter = f"plant/{self._line}/#" if self.defaults else None
        self.filters = list(dict.fromkeys(signal.filter for signal in self.mapped))
        self.filters += [self.default_filter] if self.default_filter else []
        """Where the plant is expected to publish."""
        self._patterns = [(wanted, topic_pattern(wanted)) for wanted in self.filters]
        self._requests = {topics.request(self._line, a): a for a in get_args(topics.Request)}
        self._nodes = [
            topic_pattern("/".join(s.settings.topic.split("/")[:4]) + "/#")
            for s in self.mapped
            if s.sparkplug
        ]
        nodes = (s.filter.split("/")[1:4:2] for s in self.mapped if s.sparkplug)
        self.named_nodes = list(dict.fromkeys("/".join(n) for n in nodes if "+" not in n))
        """The Sparkplug nodes that the line file names in full, as GROUP/NODE."""

    def find(self, topic: str) -> Subscription:
        if len(topic) > LONGEST_TOPIC:
            return Subscription(refusal=f"the topic has more than {LONGEST_TOPIC} characters")
        return self._cached(topic)

    def reads_node(self, node: str) -> bool:
        return self.find(f"spBv1.0/{node.replace('/', '/NDATA/')}").sparkplug

    def subscriptions(self) -> list[str]:
        """The filters to subscribe to. No two of them overlap."""
        wanted = [self.default_filter] if self.default_filter else []
        for signal in self.mapped:
            # A node numbers the messages of all its devices in one sequence.
            whole_node = "/".join(signal.filter.split("/")[:4]) + "/#"
            wanted.append(whole_node if signal.sparkplug else signal.filter)
        return disjoint([*wanted, *self._requests])

    def value_topics(self) -> list[str]:
        """The topics that may hold a retained value, as far as the line file spells them out."""
        found = [self.gateway] if self.gateway else []
        for signal in (*self.mapped, *self.defaults):
            if signal.role not in ("event", "quality") and not signal.sparkplug:
                names = self.names.of(signal.kinds)
                if not signal.default:
                    names += [name for name in self._aliases if self.names.find(name, signal.kinds)]
                found += (signal.settings.topic.replace(ASSET, name) for name in names)
        return [topic for topic in dict.fromkeys(found) if not has_wildcard(topic)]

    def _match(self, topic: str) -> Subscription:
        matched = frozenset(name for name, pattern in self._patterns if pattern.fullmatch(topic))
        found = self._find(topic)
        death = found.sparkplug and topic.split("/")[2].endswith("DEATH")
        online = any(signal.role == "online" for signal, _ in found.readers)
        return replace(found, filters=matched, last_will=found.gateway or death or online)

    def _find(self, topic: str) -> Subscription:
        if topic in self._requests:
            return Subscription(request=self._requests[topic])
        levels = topic.split("/")
        sparkplug = any(
            (found := node.fullmatch(topic))
            and (not found.groups() or self.names.find(found[1], ("machine", "buffer")))
            for node in self._nodes
        )
        if sparkplug and (levels[2] not in KINDS or len(levels) != 4 + (levels[2][0] == "D")):
            return Subscription()
        readers, strangers = [], []
        for signal in self.mapped:
            if (name := signal.named_in(topic)) is None or (sparkplug and not signal.sparkplug):
                continue
            if not name:
                readers.append((signal, signal.settings.asset))
            elif asset := self.names.find(name, signal.kinds):
                readers.append((signal, (asset,)))
            else:
                strangers.append((signal, name))
        if topic == self.gateway and not readers:
            return Subscription(gateway=True)
        for signal in self.defaults:
            if (name := signal.named_in(topic)) and not _displaced(signal, readers, strangers):
                if (asset := self.names.find(name, signal.kinds)) is None:
                    fix = suggest(name[:100], self.names.of(signal.kinds))
                    kind = signal.kinds[0]
                    return Subscription(
                        refusal=f"{shown(name)} is not a {kind} of this line; {fix}"
                    )
                readers.append((signal, (asset,)))
        return Subscription(tuple(readers), None, sparkplug, tuple(strangers))


def _displaced(
    default: Signal,
    readers: list[tuple[Signal, tuple[str, ...]]],
    strangers: list[tuple[Signal, str]],
) -> bool:
    """Whether a signal of the line file reads the value that the default topic would."""
    return any(
        s.role == default.role
        or not (s.settings.value_field or s.settings.tag or s.role == "heartbeat")
        for s, _ in (*readers, *strangers)
    )
