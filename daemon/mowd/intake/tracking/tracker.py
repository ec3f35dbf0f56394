"""The line as its signals describe it. Readings go in, and events come out in `out`."""

from collections.abc import Iterable
from typing import Any

from mowd.common.snapshots import from_stored, to_stored
from mowd.events import STATES, Event, QualityEvent
from mowd.intake.formats.values import (
    BadValue,
    as_code,
    as_duration,
    as_number,
    as_text,
    as_whole,
    shown,
)
from mowd.intake.signals.channels import Channel
from mowd.intake.signals.health import health_event, state_of_wear
from mowd.intake.signals.mapping import Reading
from mowd.intake.signals.names import AssetNames
from mowd.intake.signals.problems import InputProblems
from mowd.intake.signals.products import product_event, read_product
from mowd.intake.tracking.buffers import BufferTracker, PartMove
from mowd.intake.tracking.flow import PartFlow
from mowd.intake.tracking.levels import LevelRange
from mowd.intake.tracking.machines import MachineSignals, MachineTracker
from mowd.linefile import Config
from mowd.linefile.base import suggest
from mowd.linefile.inputs import FLAGS, MOVES

LARGEST_LEVEL = 1_000_000
LINE_SILENT = "silence"
GATEWAY_OFFLINE = "gateway"

_STATE_NAMES = frozenset(STATES)
_CODED = frozenset((*FLAGS, "state", "event", "online"))


class LineTracker:
    """Turns the readings of all signals into events, which it appends to `out`."""

    def __init__(
        self, config: Config, names: AssetNames, problems: InputProblems, snapshot: dict[str, Any]
    ) -> None:
        self.out: list[Event] = []
        self.buffers = BufferTracker(config, self.out, snapshot.get("buffers", {}))
        from_stored(self.buffers.branches, snapshot.get("branches"))
        self.flow = PartFlow(config, self.buffers, self.out, snapshot.get("flow", {}))
        self.machines = MachineTracker(
            config, self.buffers, self.flow, self.out, snapshot.get("machines", {})
        )
        self.moves: int = snapshot.get("moves", 0)
        """How many movements of parts have been heard."""
        self.says_waiting: bool = snapshot.get("says_waiting", False)
        """Whether the plant has ever said that a machine waits."""
        self._config = config
        self._names = names
        self._problems = problems

    def snapshot(self) -> dict[str, Any]:
        return {
            "buffers": self.buffers.snapshot(),
            "branches": to_stored(self.buffers.branches),
            "flow": self.flow.snapshot(),
            "machines": self.machines.snapshot(),
            "moves": self.moves,
            "says_waiting": self.says_waiting,
        }

    def interpret(self, reading: Reading) -> Any:
        """The reading's value in mowd's terms, or None for "not known". Raises BadValue."""
        signal, value = reading.signal, reading.value
        role, scale = signal.role, signal.settings.scale
        if value is None or value == "null":
            return None
        if role == "health":
            return state_of_wear(reading, self._config)
        if role == "level":
            if scale != 1:
                value = round(min(max(as_number(value) * scale, -1), 1e15))
            return as_whole(value, 0, LARGEST_LEVEL)
        if role in _CODED:
            if signal.default:
                word = value if type(value) is str and value in _STATE_NAMES else as_code(value)
                if word not in _STATE_NAMES:
                    fix = suggest(as_text(value)[:40], STATES)
                    raise BadValue(f"{shown(value)} is not a state; {fix}")
                return word
            if (meaning := signal.codes.meaning(value)) is None:
                self._problems.unmapped(f"{reading.asset} {role}", value)
                return "ignore" if role == "event" else None
            return meaning
        if role == "product":
            return read_product(self._config, value)
        if role == "quality":
            return as_number(as_number(value) * scale)
        if role == "expected_duration":
            return as_duration(value if scale == 1 else as_number(value) * scale) or None
        if role == "count" or role == "scrap":
            if abs(number := as_number(value)) > 2**64:
                raise BadValue(f"{shown(value)} is not a count")
            return number
        return as_text(value)

    def apply(self, channel: Channel, value: Any, ts: float, reason: str | None, old: bool) -> None:
        """Follow a value that is the channel's newest. One that is `old` did not change at `ts`."""
        signal, i = channel.signal, channel.index
        role = signal.role
        if role == "level":
            self.moves += not old
            self.buffers.report(i, value, ts, not (old or signal.settings.sampled), channel.lag)
        elif role == "state" or role in FLAGS:
            if value in ("starved", "blocked", "waiting") or role in ("starved", "blocked"):
                self.says_waiting = True
            self.machines.say(i, signal.key, role, value or "unknown", reason)
        elif role == "health":
            self.out.append(health_event(ts, channel, value))
        elif role == "product":
            self.out.append(product_event(ts, channel.asset, value, old))
        elif role == "quality" and value is not None:
            self.out.append(QualityEvent(ts, channel.asset, value))
        elif role == "count" or role == "scrap":
            self._count(channel, value, ts, old)
        elif role == "reason":
            self.machines.signals_of[i].reason_tag = value
            self.buffers.touched[i] = None
        elif role == "expected_duration" and value is not None:
            self.machines.expect(i, value, ts)
        elif role == "online":
            self.mute(channel.asset, signal.key, value != "true", ts)
        elif role == "heartbeat":
            self.mute(channel.asset, signal.key, value is None, ts)
        elif role == "event" and value is None:
            self.flow.lose(i, signal.key, True, ts)
            self.flow.forget(i, ts)
            self.machines.say(i, signal.key, role, "unknown", None)

    def event(
        self,
        channel: Channel,
        meaning: str,
        reading: Reading,
        times: tuple[float, float | None],
        late: bool,
    ) -> None:
        """Follow an event, at its true time and with its stamp."""
        signal, m, (ts, stamp) = channel.signal, channel.index, times
        self.flow.lose(m, signal.key, False, ts)
        if meaning not in MOVES:
            resumed = meaning == "running" and self.flow.in_machine[m].tells
            reason = None if reading.reason is None else as_text(reading.reason)
            if not late:
                self.machines.say(m, signal.key, "event", None if resumed else meaning, reason)
            return
        self.moves += 1
        self.says_waiting = True
        self.flow.hear(m, signal.settings.moves_told, ts, signal.settings.sampled or 0)
        name = self._names.find(reading.buffer, ("buffer",))
        buffer = None if name is None else self._config.buffer_index[name]
        part = None if reading.part is None else as_text(reading.part)[:100]
        if self.flow.move(m, meaning, PartMove(ts, 1, part, buffer), stamp, late) and not late:
            self.machines.end_events(m)

    def mute(self, asset: str, cause: str, muted: bool, ts: float) -> None:
        """Make an asset unknown for as long as the cause lasts."""
        m, b = self._config.machine_index.get(asset), self._config.buffer_index.get(asset, -1)
        known = self.buffers.ranges[b] if m is None else self.machines.signals_of[m]
        if muted == (cause in known.mutes):
            return
        known.mutes = [*known.mutes, cause] if muted else [c for c in known.mutes if c != cause]
        if m is None:
            self.buffers.update(b, ts)
            return
        self.flow.lose(m, cause, muted, ts)
        # A counter makes up for what was missed, and events do not.
        if muted and cause != LINE_SILENT and self.flow.in_machine[m].tells not in (None, "count"):
            self.flow.forget(m, ts)

    def any_muted(self, cause: str) -> bool:
        return any(cause in s.mutes for s in self.machines.signals_of) or any(
            cause in level_range.mutes for level_range in self.buffers.ranges
        )

    def keep_only(self, channels: Iterable[Channel]) -> None:
        """Drop what was said by signals that the line file no longer has."""
        keys, told = {LINE_SILENT, GATEWAY_OFFLINE}, set()
        for channel in channels:
            keys.add(channel.signal.key)
            told.add((channel.asset, channel.signal.role))
        for spec, level_range in zip(self._config.buffer, self.buffers.ranges, strict=True):
            if level_range.reported and (spec.name, "level") not in told:
                level_range.reported, level_range.low, level_range.high = (
                    False,
                    0,
                    spec.capacity + 1,
                )
        for name, held in zip(self._config.machine_index, self.flow.in_machine, strict=True):
            if not any((name, role) in told for role in ("count", "scrap", "event")):
                held.tells = None
        for m, signals in enumerate(self.machines.signals_of):
            for key in [key for key in signals.words if key not in keys]:
                self.machines.say(m, key, "", None, None)
        assets: list[MachineSignals | LevelRange] = [
            *self.machines.signals_of,
            *self.buffers.ranges,
        ]
        for asset in assets:
            asset.mutes = [cause for cause in asset.mutes if cause in keys]
        self.flow.keep_only(keys)
        self.buffers.touched.clear()

    def tick(self, now: float) -> None:
        """Let the time pass."""
        for b in range(len(self.buffers.ranges)):
            self.buffers.update(b, now)
        for m in range(len(self.machines.signals_of)):
            self.flow.feed(m, now)
            self.buffers.touched[m] = None
        self.machines.settle(now)

    def _count(self, channel: Channel, value: float | None, ts: float, old: bool) -> None:
        m, settings = channel.index, channel.signal.settings
        if not self.flow.hear(m, "count", ts, settings.sampled or settings.heartbeat or 0):
            return
        self.flow.lose(m, channel.signal.key, value is None, ts)
        if value is None:
            return
        cycle = self._config.machine[m].cycle_time
        before = channel.counter.value
        parts = channel.counter.parts(value, ts, cycle, settings.scale, settings.rollover)
        if parts is None:
            jump = f"{channel.name} jumped from {before:.15g} to {value:.15g}"
            self._problems.add(channel.name, f"{jump}, so the levels beside it are found afresh")
            self.flow.forget(m, ts)
        elif parts and not (old and before is None):
            self.moves += 1
            if settings.role == "scrap" and self._counts_scrap(channel.asset):
                self.flow.retract(m, parts, ts)
            else:
                moved = parts == 1 and not (old or settings.sampled)
                self.flow.count(m, parts, ts, good=settings.role == "count", moved=moved)

    def _counts_scrap(self, name: str) -> bool:
        signals = self._config.signal
        return any(s.includes_scrap and (name in s.asset or not s.asset) for s in signals)
