"""One state for each machine, from all that is said about it.

In order: a maintenance, fault, blocked or starved flag that is set; a state code; the running flag;
the machine's parts. A signal that is not trusted makes it unknown, unless an earlier one decides.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple, cast

from mowd.common.snapshots import from_stored, stored, to_stored
from mowd.events import Event, State, StateEvent
from mowd.intake.tracking.activity import ActivityTracker
from mowd.intake.tracking.buffers import BufferTracker
from mowd.intake.tracking.flow import PartFlow
from mowd.linefile import Config

STOPS = ("failed", "maintenance", "off")

_RANKS = {"maintenance": 0, "fault": 1, "blocked": 2, "starved": 3, "event": 4, "state": 5}
_NOT_RUNNING = "not running"
_PASSES = 3


class Change(NamedTuple):
    """When something changed, and how well that is known."""

    ts: float
    recalled: bool = False
    """It changed at some time before `ts`."""
    doubt: float = 0.0
    """It may have changed up to so many seconds before `ts`."""
    firm: bool = False
    """The plant told of it, and its time is no guess."""
    late: bool = False
    """It is part of a backlog, so it may be dated before what was only supposed."""


@stored("machine_signals")
@dataclass(slots=True)
class MachineSignals:
    """What the signals say about one machine, and the state last passed on for it."""

    words: dict[str, list[Any]] = field(default_factory=dict)
    """For each signal that speaks of its state: the role, the meaning and the reason."""
    said: str | None = None
    """The state that the signals give together. None where the parts must show it."""
    said_reason: str | None = None
    reason_tag: str | None = None
    estimate: list[float] | None = None
    """An expected duration, and the time from which it counts."""
    estimate_is_new: bool = False
    reported: str | None = None
    known: str | None = None
    """The last state shown other than unknown."""
    shown: str | None = None
    shown_reason: str | None = None
    suspected: bool = False
    since: float = 0.0
    firm_since: float = 0.0
    """The time of its last change that was firm."""
    mutes: list[str] = field(default_factory=list)


class MachineTracker:
    """Combines each machine's signals into one state.

    Machines go by their position in the line. Events are appended to `out`.
    """

    def __init__(
        self,
        config: Config,
        buffers: BufferTracker,
        flow: PartFlow,
        out: list[Event],
        snapshot: dict[str, Any],
    ) -> None:
        self._names = list(config.machine_index)
        self.signals_of = [
            from_stored(MachineSignals(), snapshot.get(name)) for name in self._names
        ]
        self.now = 0.0
        """The latest arrival or tick."""
        self._buffers = buffers
        self._flow = flow
        self._activity = ActivityTracker(config, buffers, flow)
        self._out = out

    def snapshot(self) -> dict[str, Any]:
        return {name: to_stored(s) for name, s in zip(self._names, self.signals_of, strict=True)}

    def say(self, m: int, key: str, role: str, meaning: str | None, reason: str | None) -> None:
        """Record what a signal says about the state. None withdraws it."""
        signals = self.signals_of[m]
        words = signals.words
        if meaning is None:
            words.pop(key, None)
        else:
            if reason is None and (before := words.get(key)) and before[1] == meaning:
                reason = before[2]
            words[key] = [role, meaning, reason]
        if role == "state" and meaning and len(words) == 1:
            signals.said, signals.said_reason = meaning, reason
        else:
            if role == "state":
                # Of two signals with state codes, the later word stands.
                for other in [k for k, word in words.items() if word[0] == role and k != key]:
                    del words[other]
            signals.said, signals.said_reason = _verdict(list(words.values()))
        self._buffers.touched[m] = None

    def end_events(self, m: int) -> None:
        """A part moves, so a stop that an event announced is over."""
        for key in [k for k, word in self.signals_of[m].words.items() if word[0] == "event"]:
            self.say(m, key, "event", None, None)

    def expect(self, m: int, duration: float, ts: float) -> None:
        signals = self.signals_of[m]
        signals.estimate, signals.estimate_is_new = [duration, ts], True
        self._buffers.touched[m] = None

    def settle(self, ts: float, recalled: bool = False) -> None:
        """Pass on what has changed. With `recalled`, it changed at some time before `ts`."""
        if self._buffers.touched:
            self.pass_on(Change(ts, recalled))

    def redate(self, m: int, seconds: float) -> None:
        """The machine's last change came so much earlier than was supposed."""
        signals = self.signals_of[m]
        if signals.since <= signals.firm_since or signals.shown in (None, "unknown"):
            return
        at = signals.since = signals.firm_since = max(signals.since - seconds, signals.firm_since)
        duration = None
        if signals.estimate and signals.shown in STOPS:
            duration, signals.estimate[1] = signals.estimate[0], at
        state, reason = cast(State, signals.shown), signals.shown_reason
        self._out.append(StateEvent(at, self._names[m], state, duration, reason, backdated=True))

    def pass_on(self, change: Change) -> None:
        """Give an event for each machine whose state has changed."""
        touched = self._buffers.touched
        for _ in range(_PASSES):
            batch = list(touched)
            touched.clear()
            for m in batch:
                self._settle(m, change)
            if not touched:
                return
        touched.clear()

    def _settle(self, m: int, change: Change) -> None:
        ts = change.ts
        signals, held = self.signals_of[m], self._flow.in_machine[m]
        state, overdue_since = signals.said, None
        if state == "waiting" or state == _NOT_RUNNING:
            state = self._buffers.why_waiting(m, ts, state == "waiting", signals.reported)
        if state != signals.reported:
            signals.reported = state
            self._flow.note_state(m, state, ts)
        if state is None:
            if held.tells:
                state, overdue_since = self._activity.state(m, ts)
            elif signals.words:
                state = "running"
            elif signals.shown is None:
                return
        if signals.mutes or state is None:
            state, overdue_since = "unknown", None
        stopped, suspected = state in STOPS, overdue_since is not None
        reason = signals.said_reason or (signals.reason_tag if stopped else None)
        changed = state != signals.shown or suspected != signals.suspected
        if not (changed or reason != signals.shown_reason or (stopped and signals.estimate_is_new)):
            return
        at = ts if overdue_since is None or not changed else overdue_since
        # A machine's events stay in order, unless the system clock was set far back.
        if at < signals.since <= self.now:
            at = max(at, signals.firm_since) if change.late else signals.since
        backdated = at < signals.since <= self.now
        duration = self._duration(signals, state, at, changed) if signals.estimate else None
        if change.firm and not suspected and state != "unknown":
            signals.firm_since = at
        if state != "unknown":
            signals.known = state
        signals.shown, signals.shown_reason = state, reason
        signals.suspected, signals.since = suspected, at
        self._out.append(
            StateEvent(
                at,
                self._names[m],
                cast(State, state),
                duration,
                reason,
                change.recalled and changed,
                suspected,
                change.doubt,
                backdated,
            )
        )

    def _duration(
        self, signals: MachineSignals, state: str, at: float, changed: bool
    ) -> float | None:
        """What is left of the estimate. One that belongs to an earlier stop is dropped."""
        assert signals.estimate is not None
        duration, since = signals.estimate
        new = signals.estimate_is_new
        if state == "unknown":
            return None
        if state != signals.known and not (new and at - since <= self._buffers.grace):
            signals.estimate, signals.estimate_is_new = None, False
            return None
        if state not in (*STOPS, "idle", "changeover") or not (new or changed):
            return None
        signals.estimate_is_new = False
        left = duration - (at - since)
        return left if left >= 0 else None


def _verdict(words: list[list[Any]]) -> tuple[str | None, str | None]:
    doubt = False
    for role, meaning, reason in sorted(words, key=lambda word: _RANKS.get(word[0], len(_RANKS))):
        if meaning == "unknown":
            doubt = True
        elif meaning == "true" and role != "running":
            return "failed" if role == "fault" else role, reason
        elif role in ("state", "event") and (not doubt or meaning in STOPS):
            return meaning, reason
        elif role == "running" and not doubt:
            return "running" if meaning == "true" else _NOT_RUNNING, reason
    return "unknown" if doubt else None, None
