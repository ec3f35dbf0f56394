"""Messages to events. docs/signals.md has the rules.

    message -> subscription -> readings -> channel (clock, order, repeats) -> tracker -> events

Nothing is held back: an event goes out with the message that gives rise to it, or at the first
tick after its time has come.
"""

from collections.abc import Iterable
from operator import itemgetter
from typing import Any
from zoneinfo import ZoneInfo

from mowd.common import topics
from mowd.common.snapshots import from_stored, to_stored
from mowd.common.times import iso
from mowd.events import Event, Message
from mowd.intake.formats.edge_nodes import EdgeNodes
from mowd.intake.formats.values import BadValue, as_duration, as_text, as_time, parse_payload
from mowd.intake.signals.channels import Channel
from mowd.intake.signals.findings import SignalReport, channel_problems, findings
from mowd.intake.signals.mapping import Reading, Signal
from mowd.intake.signals.problems import InputProblems
from mowd.intake.signals.requests import read_request, refusal
from mowd.intake.signals.subscriptions import Subscription, Subscriptions
from mowd.intake.tracking import silence
from mowd.intake.tracking.tracker import LineTracker
from mowd.linefile import Config
from mowd.linefile.inputs import FLAGS

_EVENT_ROLES = ("event", "quality")
"""The roles whose messages each tell of something new. The others give a value that stands."""
_MOST_OUTGOING = 5000
_STATEFUL = frozenset((*FLAGS, "state", "event"))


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
        self._zone = ZoneInfo(config.input.timezone or config.calendar.timezone)
        self._tolerance = config.input.clock_tolerance
        self._subscriptions = Subscriptions(config)
        self._problems = InputProblems(saved.get("complaints", {}))
        self._nodes = EdgeNodes(config, saved.get("nodes", {}), self._subscriptions.reads_node)
        self._tracker = LineTracker(config, self._subscriptions.names, self._problems, saved)
        self._channels: dict[tuple[Signal, str], Channel] = {}
        self._heard: float | None = saved.get("heard")
        self._silent: bool = saved.get("silent", False)
        self._set_time(saved.get("now", 0.0))
        self._restore_channels(saved.get("channels", []))

    def snapshot(self) -> dict[str, Any]:
        """The decoder's state, as plain JSON values."""
        return {
            **self._tracker.snapshot(),
            "channels": [[c.signal.key, c.asset, to_stored(c)] for c in self._channels.values()],
            "complaints": self._problems.snapshot(),
            "nodes": self._nodes.snapshot(),
            "rejected": self.rejected,
            "heard": self._heard,
            "silent": self._silent,
            "now": self._problems.now,
        }

    def subscriptions(self) -> list[str]:
        """The topic filters to subscribe to, requests included."""
        return self._subscriptions.subscriptions()

    def decode(self, message: Message) -> list[Event]:
        """The events that are ready, now that this message has come."""
        self._problems.now = self._tracker.machines.now = message.ts
        subscription = self._subscriptions.find(message.topic)
        try:
            for signal, name in subscription.strangers:
                self._problems.stranger(signal.settings.topic, name)
            if subscription.sparkplug:
                self._read_sparkplug(message, subscription)
            elif subscription.readers:
                self._read(message, subscription, parse_payload(message.payload), message.retained)
            elif subscription.request and message.payload and not message.retained:
                return [self._read_request(message, subscription.request)]
            elif subscription.refusal:
                raise BadValue(subscription.refusal)
        except BadValue as error:
            self.rejected += 1
            topic = as_text(message.topic)[:200]
            self._problems.add(topic, f"Messages on {topic} are set aside: {error}")
        return self._drain()

    def tick(self, now: float) -> list[Event]:
        """The events that the passing of time gives rise to."""
        self._set_time(now)
        self._problems.expire()
        tracker = self._tracker
        for channel in self._channels.values():
            patience = channel.patience
            if patience and not channel.lapsed and now - channel.heard > patience:
                self._lapse(channel, now)
        if self._heard is not None:
            if not self._silent and silence.is_silent(self.config, tracker, now - self._heard):
                self._silent = True
                silence.mute_line(self.config, tracker, True, now)
            tracker.tick(now)
        self._send(self._nodes.tick(now, self._subscriptions.named_nodes))
        return self._drain()

    def problems(self) -> list[str]:
        """What is wrong with the input at present, in plain words."""
        found = [*channel_problems(self._channels.values(), self._problems.now)]
        if self._silent and self._heard is not None:
            since = iso(self._heard)
            found.append(f"The line has been silent since {since}, so its state is unknown")
        return [*found, *self._nodes.problems(), *self._problems.texts()]

    def findings(self) -> SignalReport:
        """Which signals have and have not been heard, and which codes have no meaning."""
        return findings(self.config, self._subscriptions, self._channels.values(), self._problems)

    def _set_time(self, now: float) -> None:
        self._problems.now = self._tracker.machines.now = now

    def _drain(self) -> list[Event]:
        out = self._tracker.out
        events = out[:]
        out.clear()
        return events

    def _channel(self, signal: Signal, asset: str) -> Channel:
        index = self.config.machine_index.get(asset, self.config.buffer_index.get(asset, 0))
        channel = self._channels[signal, asset] = Channel(signal, asset, index)
        return channel

    def _restore_channels(self, channels: list[Any]) -> None:
        signals: dict[str, list[Signal]] = {}
        for signal in (*self._subscriptions.mapped, *self._subscriptions.defaults):
            signals.setdefault(signal.key, []).append(signal)
        for key, asset, fields in channels:
            for signal in signals.get(key, ()):
                if asset in (signal.settings.asset or self._subscriptions.names.of(signal.kinds)):
                    from_stored(self._channel(signal, asset), fields)
                    break
        self._tracker.keep_only(self._channels.values())

    def _start(self, ts: float) -> None:
        """Note the first reading from the plant. From now on, heartbeats are expected."""
        self._heard = ts
        if any(settings.tells_of_parts for settings in self.config.signal):
            self._tracker.flow.begin(ts)
        for signal in self._subscriptions.mapped:
            for asset in signal.settings.asset if signal.role == "heartbeat" else ():
                self._channel(signal, asset).heard = ts

    def _read_request(self, message: Message, about: topics.Request) -> Event:
        try:
            return read_request(self.config, about, message.payload, message.ts, self._zone)
        except BadValue as error:
            self._send([refusal(self.config, message, str(error))])
            raise

    def _read_sparkplug(self, message: Message, subscription: Subscription) -> None:
        update = self._nodes.read(message, wanted=bool(subscription.readers))
        for channel in self._channels.values() if update.death else ():
            if channel.source.startswith(update.source):
                self._lapse(channel, message.ts)
        self._tracker.machines.settle(message.ts)
        self._send(self._nodes.requests(message.ts, [update.node]))
        if update.body is not None:
            self._read(message, subscription, update.body, update.birth, update.source)

    def _send(self, messages: Iterable[Message]) -> None:
        self.outgoing += messages
        del self.outgoing[:-_MOST_OUTGOING]

    def _lapse(self, channel: Channel, ts: float) -> None:
        channel.lapsed = True
        self._tracker.apply(channel, None, ts, None, True)

    def _read(
        self, message: Message, subscription: Subscription, body: Any, old: bool, source: str = ""
    ) -> None:
        """Follow a payload. One that is `old` gives values that have stood for some time."""
        readings: list[Reading] = []
        memo: dict[Any, Any] = {}
        for signal, assets in subscription.readers:
            readings += signal.read(body, assets, memo)
            while signal.strangers:
                self._problems.stranger(signal.settings.topic, signal.strangers.pop())
        if self._heard is None:
            if not readings:
                return
            self._start(message.ts)
        elif not readings and not message.retained:
            # The gateway is alive, though it speaks of other things.
            self._heard = message.ts
        settle, bad_value = self._tracker.machines.settle, None
        if len(readings) == 1:
            stamp = self._stamp(readings[0].time, readings[0], message.ts)
            if change := self._follow(readings[0], stamp, message, old, source):
                settle(*change)
        else:
            bad_value = self._follow_all(readings, message, old, source)
        if self._silent and self._heard == message.ts:
            self._silent = False
            silence.mute_line(self.config, self._tracker, False, message.ts)
            settle(message.ts, True)
        elif self._tracker.buffers.touched:
            settle(message.ts)
        if bad_value:
            raise bad_value

    def _follow_all(
        self, readings: list[Reading], message: Message, old: bool, source: str
    ) -> BadValue | None:
        """Follow readings in time order. Those with one stamp make one change.

        A bad reading does not stop the others. Its error is returned.
        """
        stamps = [self._stamp(reading.time, reading, message.ts) for reading in readings]
        keys = [float("inf") if stamp is None else stamp for stamp in stamps]
        ordered = sorted(zip(keys, stamps, readings, strict=True), key=itemgetter(0))
        bad_value, change = None, None
        for i, (key, stamp, reading) in enumerate(ordered):
            try:
                change = self._follow(reading, stamp, message, old, source) or change
            except BadValue as error:
                bad_value = BadValue(f"{reading.asset} {reading.signal.role}: {error}")
            if change and (i + 1 == len(ordered) or ordered[i + 1][0] != key):
                self._tracker.machines.settle(*change)
                change = None
        return bad_value

    def _stamp(self, time: Any, reading: Reading, arrival: float) -> float | None:
        if not time or not reading.signal.stamped:
            return None
        if type(time) is float and 0 < time < 1e11:
            return time
        try:
            return as_time(time, self._zone, arrival)
        except BadValue as error:
            subject = f"{reading.asset} {reading.signal.role}"
            self._problems.add(f"{subject} time", f"{subject} is timed by arrival: {error}")
            return None

    def _follow(
        self, reading: Reading, stamp: float | None, message: Message, old: bool, source: str
    ) -> tuple[float, bool] | None:
        """Follow one reading. If it changes anything, return the time and a flag.

        The flag is true where the time is only when we heard, and the change came earlier.
        """
        signal, tracker, arrival = reading.signal, self._tracker, message.ts
        role = signal.role
        value = tracker.interpret(reading)
        channel = self._channels.get((signal, reading.asset)) or self._channel(
            signal, reading.asset
        )
        said = [value, None, None]
        if role in _STATEFUL and not (reading.duration is None and reading.reason is None):
            said[1:] = self._remarks(reading)
        before, ts, late, same_stamp = channel.last, arrival, False, False
        if stamp is not None:
            clock = channel.clock
            sent = None if reading.sent is None else self._stamp(reading.sent, reading, arrival)
            clock.observe(sent or stamp, arrival, self._tolerance, message.retained)
            if old and source:
                clock.newest = None
            same_stamp = stamp == clock.newest
            late = clock.overtaken(stamp)
            ts = max(min(stamp + clock.error, arrival), 0.0)
        elif signal.settings.sampled and before and not old:
            ts = max(arrival - signal.settings.sampled / 2, min(channel.heard, arrival))
        same = said == before
        if message.retained and (same or late):
            return None
        if same and role == "state":
            channel.repeated(arrival)
        elif role == "level" and not message.retained:
            channel.level_told(arrival, same=same)
        revived = channel.lapsed
        self._heard = channel.heard = arrival
        channel.source = source
        if late and role not in _EVENT_ROLES:
            return None
        channel.lapsed = False
        if value == "ignore":
            channel.last = before or [None, None, None]
            return None
        channel.last = said
        if role in _EVENT_ROLES:
            if old or (same and same_stamp and role == "quality"):
                return None
        elif same and not revived and role != "health":
            return None
        if not same:
            channel.repeating = False
        if revived and same_stamp:
            ts = arrival
        if role == "event" and value is not None:
            tracker.event(channel, value, reading, (ts, stamp), late)
        else:
            tracker.apply(channel, value, ts, said[2], old or revived)
        if said[1] is not None and not late and (before is None or said[:2] != before[:2]):
            tracker.machines.expect(channel.index, said[1], arrival if stamp is None else ts)
        return ts, (old and (stamp is None or bool(source))) or (revived and same)

    def _remarks(self, reading: Reading) -> tuple[float | None, str | None]:
        """The expected duration and the reason. A stop is not lost for a bad estimate."""
        duration = None
        try:
            if reading.duration not in (None, ""):
                duration = as_duration(reading.duration)
        except BadValue as error:
            subject = f"{reading.asset} expected_duration"
            self._problems.add(subject, f"{subject} is left out: {error}")
        return duration, None if reading.reason in (None, "") else as_text(reading.reason)
