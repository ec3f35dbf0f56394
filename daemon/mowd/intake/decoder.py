"""Messages to events. docs/signals.md has the rules.

    message -> subscription -> readings -> follower -> tracker -> chatter filter -> events

An event goes out with the message that gives rise to it, or when its time has come. The decoder
also keeps the `Backlog`, which says whether the advice must wait for more of the past.
"""

import math
from collections.abc import Iterable
from typing import Any

from mowd.common import topics
from mowd.common.snapshots import from_stored, to_stored
from mowd.common.times import format_duration
from mowd.events import Event, Message, StateEvent
from mowd.intake.formats import mtconnect
from mowd.intake.formats.edge_nodes import EdgeNodes
from mowd.intake.formats.values import BadValue, as_text, parse_payload
from mowd.intake.signals.backlog import Backlog
from mowd.intake.signals.findings import SignalReport, findings, never_heard
from mowd.intake.signals.mapping import Reading, is_online
from mowd.intake.signals.problems import InputProblems
from mowd.intake.signals.requests import read_request, refusal
from mowd.intake.signals.subscriptions import Subscription, Subscriptions
from mowd.intake.tracking.chatter import DOWN, ChatterFilter
from mowd.intake.tracking.follower import Delivery, SignalFollower
from mowd.linefile import Config

FIRST_WORDS = 10.0
"""So long after mowd has connected, what has never been heard is reported."""

_MOST_OUTGOING = 5000


class Decoder:
    """Turns messages into events. It has no clock, and a bad message never makes it raise."""

    def __init__(self, config: Config, snapshot: dict[str, Any] | None = None) -> None:
        """Start empty, or from a `snapshot`, which may come from an earlier line file."""
        saved = snapshot or {}
        self.config = config
        self.rejected: int = saved.get("rejected", 0)
        """How many messages were set aside as bad, in whole or in part."""
        self.outgoing: list[Message] = []
        """Messages that the decoder wants published. The caller empties the list."""
        self.backlog = from_stored(Backlog(), saved.get("backlog"))
        self._subscriptions = subscriptions = Subscriptions(config)
        self._problems = problems = InputProblems(saved.get("complaints", {}))
        self._nodes = EdgeNodes(config, saved.get("nodes", {}), subscriptions.reads_node)
        self._follower = SignalFollower(config, subscriptions, problems, self.backlog, saved)
        self._chatter = ChatterFilter(config, problems, saved.get("chatter", {}))
        self._spoken = {*saved.get("spoken", ())} & {*subscriptions.filters}
        """The filters on which something has come."""
        if "spoken" not in saved:
            heard = (c.signal for c in self._follower.channels.values() if c.last is not None)
            self._spoken = {s.filter for s in heard if not s.default}
        self._set_time(saved.get("now", 0.0))
        self.due = self._next_due()
        """When to `wake` it, if no message has come by then."""

    def snapshot(self) -> dict[str, Any]:
        """The decoder's state, as plain JSON values."""
        return {
            **self._follower.snapshot(),
            "complaints": self._problems.snapshot(),
            "nodes": self._nodes.snapshot(),
            "backlog": to_stored(self.backlog),
            "chatter": self._chatter.snapshot(),
            "spoken": sorted(self._spoken),
            "rejected": self.rejected,
            "now": self._problems.now,
        }

    def subscriptions(self) -> list[str]:
        """The topic filters to subscribe to, requests included."""
        return self._subscriptions.subscriptions()

    def value_topics(self) -> list[str]:
        """The exact topics on which the broker may have retained a value."""
        return self._subscriptions.value_topics()

    def decode(self, message: Message) -> list[Event]:
        """The events that are ready, now that this message has come."""
        events = self._reach(message.ts)
        subscription = self._subscriptions.find(message.topic)
        self._spoken |= subscription.filters
        try:
            for signal, name in subscription.strangers:
                self._problems.stranger(signal.settings.topic, name)
            if subscription.sparkplug:
                self._read_sparkplug(message, subscription)
            elif subscription.readers:
                body = parse_payload(message.payload)
                self._read(subscription, body, Delivery(message, message.retained))
            elif subscription.request and message.payload and not message.retained:
                events.append(self._read_request(message, subscription.request))
            elif subscription.gateway and message.payload:
                self._follower.gateway(message, online=is_online(parse_payload(message.payload)))
            elif subscription.refusal:
                raise BadValue(subscription.refusal)
        except BadValue as error:
            self.rejected += 1
            topic = as_text(message.topic)[:200]
            self._problems.add(topic, f"Messages on {topic} are set aside: {error}")
        events = self._drain(events)
        return self._after_last_will(events) if subscription.last_will else events

    def tick(self, now: float) -> list[Event]:
        """The events that the passing of time gives rise to."""
        events = self._reach(now)
        self._problems.expire()
        self._follower.tick(now)
        if self.backlog.link_lost is None:
            self._send(self._nodes.tick(now, self._subscriptions.named_nodes))
        events = self._drain(events)
        news = bool(events) or self.backlog.told
        self._follower.late = not news and self._follower.may_hold_back(now)
        return events

    def wake(self, now: float) -> list[Event]:
        """The events of a short wait that has ended between two ticks. See `due`."""
        return self._after_last_will(self._drain(self._reach(now)))

    def lose_link(self, now: float, since: float) -> list[Event]:
        """mowd has had no connection to the broker `since` then."""
        self.backlog.lose_link(since)
        events = self._reach(now)
        self._nodes.lose_link()
        self._follower.lose_source("", now)
        return self._drain(events)

    def restore_link(self, now: float, *, missed: bool) -> list[Event]:
        """All that the broker queued has come. With `missed`, it had queued nothing for mowd."""
        self.backlog.restore_link(now, missed=missed)
        self._nodes.restore_link()
        return self.tick(now)

    def with_backlog(self, now: float, events: list[Event]) -> list[Event]:
        """The latest events, after one that tells the engine whether to wait, if it must know."""
        backlog, late = self.backlog, self._follower.late
        if late or backlog.told or backlog.waiting:
            return [backlog.event(now, events, late=late), *events]
        return events

    def problems(self) -> list[str]:
        """What is wrong with the input at present, in plain words."""
        now, back = self._problems.now, self.backlog.link_back
        found = [*self.backlog.problems(now), *self._follower.problems(), *self._nodes.problems()]
        if back is not None and now >= back + FIRST_WORDS:
            channels = self._follower.channels.values()
            found += never_heard(self.config, self._subscriptions, channels, self._spoken)
        return [*found, *self._problems.texts()]

    def findings(self) -> SignalReport:
        """Which signals have and have not been heard, and which codes have no meaning."""
        channels = self._follower.channels.values()
        return findings(self.config, self._subscriptions, channels, self._problems)

    def _set_time(self, now: float) -> None:
        self._problems.now = self._follower.tracker.machines.now = now

    def _next_due(self) -> float | None:
        backlog, back = self.backlog, self.backlog.link_back
        if backlog.link_lost is not None:
            return None
        report = back + FIRST_WORDS if back and self._problems.now < back + FIRST_WORDS else None
        if not (report or backlog.assets or self._chatter.due or self._nodes.due):
            return None
        return min(filter(None, (report, backlog.due, self._chatter.due, self._nodes.due)))

    def _reach(self, now: float) -> list[Event]:
        """Begin a step: end the waits that are over."""
        self._set_time(now)
        self._follower.late = False
        backlog = self.backlog
        if backlog.link_lost is not None:
            return []
        if backlog.assets and (backlog.due or 0.0) <= now:
            backlog.drained()
        for source in self._nodes.silent(now):
            self._follower.lose_source(source, now)
        return self._chatter.release(now)

    def _drain(self, events: list[Event]) -> list[Event]:
        """End a step: add the tracker's events."""
        out, backlog = self._follower.tracker.out, self.backlog
        if out:
            events += self._chatter.steadied(out, self._problems.now)
            out.clear()
        if backlog.link_lost is not None:
            self._report_untimed(events)
        elif backlog.told and not backlog.assets:
            events += self._chatter.release(math.inf)  # No advice may rest on a stop that is over.
        self.due = self._next_due()
        return events

    def _after_last_will(self, events: list[Event]) -> list[Event]:
        """Have all the advice withdrawn at once, and not at the next tick.

        Only the first unknown machines do this, so a hundred deaths do not cost a hundred ticks.
        """
        lost = {e.machine for e in events if type(e) is StateEvent and e.state == "unknown"}
        machines = self._follower.tracker.machines.signals_of
        if lost and len(lost) == sum(one.shown in (None, "unknown") for one in machines):
            self.backlog.owes_tick = True
        return events

    def _report_untimed(self, events: list[Event]) -> None:
        for e in events:
            if type(e) is StateEvent and e.state in DOWN and e.retained and e.doubt:
                self._problems.add(
                    f"{e.machine} outage",
                    f"{e.machine} stopped at some time in an outage of {format_duration(e.doubt)}, "
                    "so its windows end that much sooner; have the gateway send timestamps",
                )

    def _read_request(self, message: Message, about: topics.Request) -> Event:
        try:
            zone = self._follower.zone
            return read_request(self.config, about, message.payload, message.ts, zone)
        except BadValue as error:
            self._send([refusal(self.config, message, str(error))])
            raise

    def _read_sparkplug(self, message: Message, subscription: Subscription) -> None:
        update = self._nodes.read(message, wanted=bool(subscription.readers))
        if update.death:
            self._follower.lose_source(update.source, message.ts)
        if self.backlog.link_lost is None:
            self._send(self._nodes.requests(message.ts, [update.node]))
        if update.body is not None:
            self._read(subscription, update.body, Delivery(message, update.birth, update.source))

    def _send(self, messages: Iterable[Message]) -> None:
        self.outgoing += messages
        del self.outgoing[:-_MOST_OUTGOING]

    def _read(self, subscription: Subscription, body: Any, delivery: Delivery) -> None:
        readings: list[Reading] = []
        memo: dict[Any, Any] = {}
        conditions = False
        for signal, assets in subscription.readers:
            readings += signal.read(body, assets, memo)
            conditions |= signal.reads_conditions
            while signal.strangers:
                self._problems.stranger(signal.settings.topic, signal.strangers.pop())
        if conditions:
            complete = mtconnect.is_complete(body, delivery.message.topic)
            readings = self._follower.with_conditions(
                readings, delivery.message.ts, complete=complete
            )
        self._follower.follow(readings, delivery)
