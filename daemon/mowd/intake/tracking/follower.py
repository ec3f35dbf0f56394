"""Readings to changes of the line: when each happened, whether it is news, and who is silent.

readings -> channel (clock, order, repeats) -> tracker
"""

from collections.abc import Iterator
from operator import itemgetter
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

from mowd.common.snapshots import from_stored, to_stored
from mowd.common.times import iso
from mowd.events import Message
from mowd.intake.formats.values import BadValue, as_duration, as_text, as_time
from mowd.intake.signals import conditions
from mowd.intake.signals.backlog import Backlog
from mowd.intake.signals.channels import Channel
from mowd.intake.signals.clocks import LONGEST_DELAY
from mowd.intake.signals.findings import channel_problems
from mowd.intake.signals.mapping import Reading, Signal
from mowd.intake.signals.problems import InputProblems
from mowd.intake.signals.subscriptions import Subscriptions
from mowd.intake.tracking import silence
from mowd.intake.tracking.machines import Change
from mowd.intake.tracking.tracker import GATEWAY_OFFLINE, LineTracker
from mowd.linefile import Config
from mowd.linefile.inputs import FLAGS

_EVENT_ROLES = ("event", "quality")
"""The roles whose messages each tell of something new. The others give a value that stands."""
_STATEFUL = frozenset((*FLAGS, "state", "event"))
_SIGNS_OF_LIFE = ("online", "heartbeat")


class Delivery(NamedTuple):
    """How some readings came."""

    message: Message
    old: bool
    """Whether they are values that have stood for some time."""
    source: str = ""
    """The Sparkplug node or device."""


class SignalFollower:
    """Follows each signal of each asset, and passes what is new to the tracker."""

    def __init__(
        self,
        config: Config,
        subscriptions: Subscriptions,
        problems: InputProblems,
        backlog: Backlog,
        saved: dict[str, Any],
    ) -> None:
        self.tracker = LineTracker(config, subscriptions.names, problems, saved)
        self.channels: dict[tuple[Signal, str], Channel] = {}
        self.zone = ZoneInfo(config.input.timezone or config.calendar.timezone)
        self.late = False
        """Whether the latest message is part of a backlog. The caller resets it."""
        self._config, self._subscriptions = config, subscriptions
        self._problems, self._backlog = problems, backlog
        self._tolerance = config.input.clock_tolerance
        self._assets = subscriptions.names.of(("machine", "buffer"))
        self._heard: float | None = saved.get("heard")
        self._silent: bool = saved.get("silent", False)
        self._gateway_died: float | None = saved.get("gateway_died")
        self._delays: dict[str, float] = {}
        self._on_time: list[str] = []
        self._restore_channels(saved.get("channels", []))

    def snapshot(self) -> dict[str, Any]:
        return {
            **self.tracker.snapshot(),
            "channels": [[c.signal.key, c.asset, to_stored(c)] for c in self.channels.values()],
            "heard": self._heard,
            "silent": self._silent,
            "gateway_died": self._gateway_died,
        }

    def problems(self) -> Iterator[str]:
        yield from channel_problems(self.channels.values(), self._problems.now)
        if self._silent and self._heard is not None:
            yield f"The line has been silent since {iso(self._heard)}, so its state is unknown"
        if self._gateway_died is not None and self.tracker.any_muted(GATEWAY_OFFLINE):
            yield (
                f"The gateway has been offline since {iso(self._gateway_died)}, so what it told is "
                f'unknown; start it, and have it publish "online" on {self._subscriptions.gateway}'
            )

    def tick(self, now: float) -> None:
        tracker = self.tracker
        for channel in self.channels.values():
            patience = channel.patience
            if patience and not channel.lapsed and now - channel.heard > patience:
                self._lapse(channel, now)
        if self._heard is not None:
            if not self._silent and silence.is_silent(self._config, tracker, now - self._heard):
                self._silent = True
                silence.mute_line(self._config, tracker, True, now)
            tracker.tick(now)

    def may_hold_back(self, now: float) -> bool:
        """Whether the line is quiet, and its news may yet come as a backlog."""
        if self._heard is None or self._silent:
            return False
        away = self._backlog.longest_away(now)
        return silence.may_hold_back(self._config, self.tracker, now - self._heard, away)

    def lose_source(self, source: str, ts: float) -> None:
        """Make all unknown that came from a Sparkplug source, or with "" from any."""
        for channel in self.channels.values():
            if channel.source and channel.source.startswith(source):
                self._lapse(channel, ts)
        self.tracker.machines.settle(ts)

    def gateway(self, message: Message, *, online: bool) -> None:
        """Follow the default topic for a last will. It speaks for the whole line."""
        died = self._gateway_died
        if (online and died is None) or (message.retained and not online and died is not None):
            return
        self._gateway_died = None if online else message.ts
        for asset in self._assets:
            self.tracker.mute(asset, GATEWAY_OFFLINE, not online, message.ts)
        self.tracker.machines.settle(message.ts, online)
        self.late = online and self._backlog.came_late(self._assets, message.ts, 0.0)

    def follow(self, readings: list[Reading], delivery: Delivery) -> None:
        """Follow one message's readings. Raises BadValue, after following the good ones."""
        message, machines = delivery.message, self.tracker.machines
        if self._heard is None:
            if not readings:
                return
            self._start(message.ts)
        elif not readings and not message.retained:
            # The gateway is alive, though it speaks of other things.
            self._heard = message.ts
        self._delays, self._on_time, bad_value = {}, [], None
        if len(readings) == 1:
            stamp = self._stamp(readings[0].time, readings[0], message.ts)
            if change := self._follow(readings[0], stamp, delivery):
                machines.pass_on(change)
        else:
            bad_value = self._follow_all(readings, delivery)
        if self._silent and self._heard == message.ts:
            self._end_silence(message.ts)
        machines.settle(message.ts)
        for asset in self._on_time:
            self._backlog.came_on_time(asset)
        if self._delays and not self._on_time:
            self.late = self._backlog.came_late(
                self._delays, message.ts, max(self._delays.values())
            )
        if bad_value:
            raise bad_value

    def with_conditions(
        self, readings: list[Reading], arrival: float, *, complete: bool
    ) -> list[Reading]:
        """The readings, with each MTConnect condition as a part of all that stand."""
        groups: dict[tuple[Signal, str], list[Reading]] = {}
        for reading in readings:
            if reading.condition:
                groups.setdefault((reading.signal, reading.asset), []).append(reading)
        for key, group in groups.items():
            channel = self.channels.get(key) or self._channel(*key)
            # Any data item can be unavailable, so that alone does not make it a condition.
            if channel.conditions or any(one.value is not None for one in group):
                observed = [(self._stamp(one.time, one, arrival), one) for one in group]
                readings = [r for r in readings if not (r.condition and (r.signal, r.asset) == key)]
                readings += conditions.combined(channel, observed, complete=complete)
        return readings

    def _channel(self, signal: Signal, asset: str) -> Channel:
        index = self._config.machine_index.get(asset, self._config.buffer_index.get(asset, 0))
        channel = self.channels[signal, asset] = Channel(signal, asset, index)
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
        self.tracker.keep_only(self.channels.values())

    def _start(self, ts: float) -> None:
        """Note the first reading from the plant. From now on, heartbeats are expected."""
        self._heard = ts
        if any(settings.tells_of_parts for settings in self._config.signal):
            self.tracker.flow.begin(ts)
        for signal in self._subscriptions.mapped:
            for asset in signal.settings.asset if signal.role == "heartbeat" else ():
                self._channel(signal, asset).heard = ts

    def _lapse(self, channel: Channel, ts: float) -> None:
        channel.lapsed = True
        self.tracker.apply(channel, None, ts, None, True)

    def _end_silence(self, ts: float) -> None:
        self._silent = False
        silence.mute_line(self._config, self.tracker, False, ts)
        self.tracker.machines.settle(ts, True)

    def _follow_all(self, readings: list[Reading], delivery: Delivery) -> BadValue | None:
        """Follow readings in time order. Those with one stamp make one change.

        A bad reading does not stop the others. Its error is returned.
        """
        stamps = [self._stamp(reading.time, reading, delivery.message.ts) for reading in readings]
        keys = [float("inf") if stamp is None else stamp for stamp in stamps]
        ordered = sorted(zip(keys, stamps, readings, strict=True), key=itemgetter(0))
        bad_value, change = None, None
        for i, (key, stamp, reading) in enumerate(ordered):
            try:
                change = self._follow(reading, stamp, delivery) or change
            except BadValue as error:
                bad_value = BadValue(f"{reading.asset} {reading.signal.role}: {error}")
            if change and (i + 1 == len(ordered) or ordered[i + 1][0] != key):
                self.tracker.machines.pass_on(change)
                change = None
        return bad_value

    def _stamp(self, time: Any, reading: Reading, arrival: float) -> float | None:
        if not time or not reading.signal.stamped:
            return None
        if type(time) is float and 0 < time < 1e11:
            return time
        try:
            return as_time(time, self.zone, arrival)
        except BadValue as error:
            subject = f"{reading.asset} {reading.signal.role}"
            self._problems.add(f"{subject} time", f"{subject} is timed by arrival: {error}")
            return None

    def _is_late(self, channel: Channel, sent: float, delivery: Delivery, *, same: bool) -> bool:
        """Set the channel's clock by a message that was `sent` then, and note its delay."""
        clock, backlog, arrival = channel.clock, self._backlog, delivery.message.ts
        error, repeat = clock.error, same and sent == clock.sent
        clock.observe(sent, arrival, self._tolerance, delivery.message.retained, backlog.reach)
        delay = arrival - sent - clock.error
        if delivery.old or repeat:
            return False
        if delay > self._tolerance:
            backlog.reach = max(backlog.reach, delay)
            if error > 0 and not clock.error:
                self._was_delay(channel, error)
        elif clock.error <= 0 or clock.confirmed or arrival - clock.found_at > 1:
            self._on_time.append(channel.asset)
            return False
        else:
            delay = clock.error  # The next message may show that the clock is right after all.
        self._delays[channel.asset] = delay
        return True

    def _was_delay(self, shown_by: Channel, error: float) -> None:
        """What was taken for a clock's error is a backlog, and so are the like errors beside it."""
        backlog = self._backlog
        backlog.reach, errors = max(backlog.reach, error), [(shown_by, error)]
        for other in (c for c in self.channels.values() if c.asset in backlog.assets):
            clock = other.clock
            if not clock.confirmed and 0 < clock.error <= backlog.reach + LONGEST_DELAY:
                errors.append((other, clock.error))
                clock.was_delay()
        for channel, seconds in errors:
            if channel.signal.role in _STATEFUL:
                self.tracker.machines.redate(channel.index, seconds)

    def _follow(self, reading: Reading, stamp: float | None, delivery: Delivery) -> Change | None:
        """Follow one reading. If it changes anything, return when."""
        (message, old, source), signal, tracker = delivery, reading.signal, self.tracker
        role, arrival = signal.role, message.ts
        value = tracker.interpret(reading)
        channel = self.channels.get((signal, reading.asset)) or self._channel(signal, reading.asset)
        said = [value, None, None]
        if role in _STATEFUL and not (reading.duration is None and reading.reason is None):
            said[1:] = self._remarks(reading)
        before, clock, ts = channel.last, channel.clock, arrival
        same = said == before
        late = overtaken = same_stamp = False
        queued = 0.0
        if stamp is not None:
            sent = None if reading.sent is None else self._stamp(reading.sent, reading, arrival)
            late = self._is_late(channel, sent or stamp, delivery, same=same)
            if old and source:
                clock.newest = None
            same_stamp = stamp == clock.newest
            overtaken = clock.overtaken(stamp)
            ts = max(min(stamp + clock.error, arrival), 0.0)
        else:
            queued = self._backlog.queued_for(arrival)
            if signal.settings.sampled and before and not old:
                ts = max(arrival - signal.settings.sampled / 2, min(channel.heard, arrival))
        if message.retained and (same or overtaken):
            return None
        if self._gateway_died is not None and not message.retained and ts > self._gateway_died:
            tracker.mute(channel.asset, GATEWAY_OFFLINE, False, ts)
        if late and self._silent:
            self._end_silence(ts)  # So that the backlog can fill it.
        if same and role == "state":
            channel.repeated(arrival)
        elif role == "level" and not message.retained:
            channel.level_told(arrival, same=same)
        revived = channel.lapsed
        self._heard = channel.heard = arrival
        channel.source = source
        if overtaken and role not in _EVENT_ROLES:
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
            tracker.event(channel, value, reading, (ts, stamp), overtaken)
        else:
            tracker.apply(channel, value, ts, said[2], old or revived or queued > 0)
        if said[1] is not None and not overtaken and (before is None or said[:2] != before[:2]):
            tracker.machines.expect(channel.index, said[1], arrival if stamp is None else ts)
        recalled = (old and (stamp is None or bool(source))) or (revived and same) or queued > 0
        if role in _SIGNS_OF_LIFE:
            if (revived and role == "heartbeat") or (before and value == "true" != before[0]):
                self._delays[channel.asset], self._on_time = 0.0, []
            return Change(ts, recalled)
        if stamp is None:
            return Change(ts, recalled, queued, not recalled)
        guessed = clock.error > 0 and (bool(clock.doubt) or not clock.confirmed)
        return Change(ts, recalled, clock.doubt, not (recalled or guessed), late)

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
