"""Parts through machines: from counts and events to the movements of the buffers beside them.

A machine that tells of both starts and finishes takes a part at the one and puts it at the other,
and where a message is lost the next one implies it. A machine that only counts is taken to fetch
its next part as soon as it can.

On a machine with a batch, an event that names a part is about that part, and any other is about a
whole batch. A count is of the parts that come out.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Any

from mowd.common.snapshots import from_stored, stored, to_stored
from mowd.events import Event, PartEvent
from mowd.intake.tracking import routing
from mowd.intake.tracking.buffers import BufferTracker, PartMove
from mowd.linefile import Config

_REMEMBERED = 16
_ROUNDING = 1e-3


@stored("parts_in_machine")
@dataclass(slots=True)
class PartsInMachine:
    """Whether one machine holds a part, as far as its part events and counts show."""

    tells: str | None = None
    """Which moves it tells of: "both", "start", "finish" or "count". None until it is heard."""
    holding: bool = False
    part: str | None = None
    taken_from: list[str] = field(default_factory=list)
    since: float = 0.0
    """When it last took or finished a part, or became able to."""
    finished_at: float | None = None
    unreleased: bool = False
    """It counted a part on completing it, and is blocked with it."""
    uncounted: bool = False
    """It said that it was starved before it counted its last part."""
    state: str | None = None
    """As the plant reports it."""
    state_since: float = 0.0
    stalled: str | None = None
    polled: float = 0.0
    lost: list[str] = field(default_factory=list)
    """Why its parts cannot be followed at present."""
    recent: list[list[Any]] = field(default_factory=list)
    implied: dict[str, float] = field(default_factory=dict)
    """Each kind of move that was implied, and when."""
    inside: float = 0.0
    """If it can have several parts in it: how many it has taken and not yet used up."""


class PartFlow:
    """Follows parts through the machines, and changes the derived buffer levels to match."""

    def __init__(
        self, config: Config, buffers: BufferTracker, out: list[Event], snapshot: dict[str, Any]
    ) -> None:
        self.line = config.model
        self.in_machine = [
            from_stored(PartsInMachine(), snapshot.get(m.name)) for m in self.line.machines
        ]
        self._config = config
        self._buffers = buffers
        self._out = out
        for b in range(len(self.line.buffers)):
            self._survey(b)

    def snapshot(self) -> dict[str, Any]:
        return {
            m.name: to_stored(w) for m, w in zip(self.line.machines, self.in_machine, strict=True)
        }

    def keep_only(self, causes: set[str]) -> None:
        for m, held in enumerate(self.in_machine):
            held.lost = [cause for cause in held.lost if cause in causes]
            self._survey_beside(m)

    def begin(self, ts: float) -> None:
        """Start from the line file's levels."""
        for name, level in self._config.input.initial_levels.items():
            for b in self._buffers.derived([self._config.buffer_index[name]]):
                self._buffers.ranges[b].given = True
                self._survey(b)
                self._buffers.correct(b, level, level, ts)

    def hear(self, m: int, tells: str, ts: float, polled: float) -> bool:
        """Note which part signals a machine sends. False for a counter that events replace."""
        held = self.in_machine[m]
        if held.tells == tells or held.tells == "both" or (held.tells and tells == "count"):
            return held.tells == tells or tells != "count"
        first = held.tells is None
        held.tells = tells if held.tells in (None, "count") else "both"
        held.polled = polled
        self._survey_beside(m)
        if first:
            held.since = ts
            unknown = [b for b in self._beside(m) if not self._buffers.ranges[b].given]
            for b in unknown:
                self._buffers.forget(b, ts)
            for near in self._neighbours(m):
                # A machine's first event comes before the state that goes with it.
                if unknown and (near != m or tells == "count"):
                    self._anchor(near, ts)
                self.feed(near, ts)
        return True

    def lose(self, m: int, cause: str, lost: bool, ts: float) -> None:
        """Note that a machine's messages are missing or untrusted, or are good again."""
        held = self.in_machine[m]
        if lost == (cause in held.lost):
            return
        held.lost = [*held.lost, cause] if lost else [c for c in held.lost if c != cause]
        held.since = ts
        self._survey_beside(m)
        for b in self._beside(m):
            self._buffers.update(b, ts)

    def forget(self, m: int, ts: float) -> None:
        """Make the levels beside a machine unknown, because some of its parts were not seen."""
        for b in self._beside(m):
            self._buffers.forget(b, ts)

    def count(self, m: int, parts: int, ts: float, *, good: bool, moved: bool) -> None:
        held, soon = self.in_machine[m], self._soon(m)
        inside = held.holding or (held.uncounted and ts - held.state_since <= soon)
        after = held.since
        if self._has_several(m):
            self._use_up(m, parts, ts)
            if good:
                self._out.append(PartEvent(ts, self.line.machines[m].name, parts))
                self._put(m, PartMove(ts, parts, after=None if moved else after))
            self.feed(m, ts)
            return
        self._hold(m, False, ts)
        held.uncounted = False
        if parts > inside:
            routing.take(self._buffers, m, PartMove(ts, parts - inside, after=after))
        if good:
            held.finished_at = ts
            self._out.append(PartEvent(ts, self.line.machines[m].name, parts))
            if held.state == "blocked" and ts - held.state_since < soon and not held.unreleased:
                held.unreleased, parts = True, parts - 1
            self._put(m, PartMove(ts, parts, after=None if moved else after))
        self.feed(m, ts)

    def retract(self, m: int, parts: int, ts: float) -> None:
        """Parts that were counted turn out to be scrap."""
        outputs = self.line.outputs[m]
        sure = len(outputs) == 1 or self.line.machines[m].puts == "each"
        for b in self._buffers.derived(outputs):
            self._buffers.shift(b, -parts, -parts * sure, ts)

    def move(self, m: int, kind: str, move: PartMove, stamp: float | None, late: bool) -> bool:
        """Follow a start, a finish or a scrap. False for a duplicate."""
        held, ts, starting = self.in_machine[m], move.ts, kind == "start"
        if self._repeats(m, kind, move, stamp):
            return False
        if self._has_several(m):
            self._move_several(m, kind, move)
        elif late and held.tells != "finish":
            # Unless a later event has implied it already, it still counts for the levels.
            implied = held.implied.pop("start" if starting else "finish", None)
            if implied is not None and implied >= ts:
                return True
            if starting:
                routing.take(self._buffers, m, replace(move, after=ts))
            else:
                self._finish(m, kind, replace(move, after=ts))
        elif starting:
            if held.holding:
                held.implied["finish"] = ts
                self._finish(m, "finish", PartMove(ts, part=held.part, after=held.since))
            else:
                self._after_waiting(m, ts)
            routing.take(self._buffers, m, move)
            held.part = move.part
            self._hold(m, True, ts)
        else:
            if not held.holding:
                held.implied["start"] = ts
                routing.take(self._buffers, m, PartMove(ts, part=move.part, after=held.since))
            held.part = None
            self._hold(m, False, ts)
            self._finish(m, kind, move)
            self.feed(m, ts)
        return True

    def note_state(self, m: int, state: str | None, ts: float) -> None:
        """The plant reports a new state, or with None no longer reports one."""
        held = self.in_machine[m]
        before, held.state, held.state_since = held.state, state, ts
        if held.tells is None:
            return
        if state is None:
            held.since = ts
        if self._has_several(m):
            if state == "starved" and held.tells != "both":
                self._give_back(m, ts, held.holding)
        elif held.tells in ("count", "finish"):
            just_counted = held.finished_at is not None and ts - held.finished_at < self._soon(m)
            if state == "starved" and held.holding:
                held.uncounted = not just_counted
                self._give_back(m, ts, just_counted)
            elif state == "blocked" and just_counted and before == "running":
                held.unreleased = True
                self._give_back(m, ts, held.holding)
            elif held.unreleased and state not in ("blocked", "unknown"):
                held.unreleased = False
                self._put(m, PartMove(ts))
        self._anchor(m, ts)
        self.feed(m, ts, told=True)

    def feed(self, m: int, ts: float, told: bool = False) -> None:
        """Let a machine that does not tell of its starts take a part, if it can."""
        held = self.in_machine[m]
        if held.tells not in ("count", "finish") or held.holding or held.unreleased:
            return
        starved, may_starve = self._buffers.starved(m, ts)
        if held.state == "running":
            inputs = self._buffers.derived(self.line.inputs[m])
            able = not starved or (told and all(self._buffers.ranges[b].high > 0 for b in inputs))
        else:
            able = held.state is None and not may_starve
        if able:
            batch = self.line.machines[m].batch
            taken, held.inside = routing.take(self._buffers, m, PartMove(ts, batch)), batch
            held.taken_from = [self.line.buffers[b].name for b in taken]
            self._hold(m, True, ts)

    def _has_several(self, m: int) -> bool:
        machine = self.line.machines[m]
        return max(machine.batch, machine.output, machine.holds) > 1

    def _move_several(self, m: int, kind: str, move: PartMove) -> None:
        """Here a start does not imply that the part before it has finished."""
        held, machine = self.in_machine[m], self.line.machines[m]
        if kind != "start":
            move = replace(move, count=1 if move.part or kind == "scrap" else machine.output)
            self._use_up(m, move.count, move.ts)
            self._finish(m, kind, move)
            self.feed(m, move.ts)
            return
        move = replace(move, count=1 if move.part else machine.batch)
        if held.tells == "start" and held.inside + move.count > machine.batch * machine.holds:
            held.inside -= machine.batch
            self._finish(m, "finish", PartMove(move.ts, machine.output, after=held.since))
        routing.take(self._buffers, m, move)
        held.inside = min(held.inside + move.count, machine.batch * machine.holds)
        self._hold(m, True, move.ts)

    def _use_up(self, m: int, made: int, ts: float) -> None:
        """So many parts have come out. Those that they were made of must have been taken."""
        held, machine = self.in_machine[m], self.line.machines[m]
        held.inside = round(held.inside - made * machine.batch / machine.output, 6)
        if held.inside < -_ROUNDING:
            missing = machine.batch * math.ceil((-held.inside - _ROUNDING) / machine.batch)
            routing.take(self._buffers, m, PartMove(ts, missing, after=held.since))
            held.inside += missing
        held.inside *= held.inside > _ROUNDING
        self._hold(m, held.inside > 0, ts)

    def _soon(self, m: int) -> float:
        """The time within which two messages count as being about the same moment."""
        return min(self._buffers.grace, self.line.machines[m].cycle_time / 2)

    def _repeats(self, m: int, kind: str, move: PartMove, stamp: float | None) -> bool:
        held, key = self.in_machine[m], [kind, move.part, stamp]
        paired = held.tells == "both"
        # Stamps in whole seconds do not tell the parts of a fast machine apart.
        exact = stamp is not None and (move.part or self.line.machines[m].cycle_time > 1)
        for age, (*seen, at) in enumerate(reversed(held.recent)):
            if seen == key:
                close = move.ts - at < self._soon(m)
                again = paired and age == 0
                if exact or (move.part and (again or close)) or (again and close):
                    return True
        held.recent = [*held.recent[-_REMEMBERED:], [*key, move.ts]]
        return False

    def _hold(self, m: int, holding: bool, ts: float) -> None:
        held = self.in_machine[m]
        held.holding, held.since, held.stalled = holding, ts, None
        self._buffers.touched[m] = None
        for b in self.line.inputs[m]:
            self._survey(b)

    def _give_back(self, m: int, ts: float, wrongly_taken: bool) -> None:
        self._hold(m, False, ts)
        batch, self.in_machine[m].inside = self.line.machines[m].batch, 0.0
        for b in self._buffers.derived(self.line.inputs[m]) if wrongly_taken else ():
            if self.line.buffers[b].name in self.in_machine[m].taken_from:
                self._buffers.shift(b, batch, batch, ts)

    def _anchor(self, m: int, ts: float) -> None:
        if self.in_machine[m].state == "starved":
            self._buffers.found_starved(m, ts)
        elif self.in_machine[m].state == "blocked":
            self._buffers.found_blocked(m, ts)

    def _after_waiting(self, m: int, ts: float) -> None:
        """A machine that stood for over a cycle, and starts just as a part arrives, was starved."""
        held, cycle = self.in_machine[m], self.line.machines[m].cycle_time
        inputs = self.line.inputs[m]
        if len(inputs) != 1 or held.finished_at is None or ts - held.since <= cycle:
            return
        for b in self._buffers.derived(inputs):
            level_range, transit = self._buffers.ranges[b], self.line.buffers[b].transit
            newer = level_range.put_after(held.since - transit)
            if newer and not level_range.keeps_ids:
                arrival = level_range.parts[-newer][0] + transit
                if abs(ts - arrival) <= (transit + cycle) / 4:
                    # One pallet may have been held up, so a known level yields only to two.
                    drift, before = level_range.high - newer, level_range.seeming_drift
                    level_range.seeming_drift = (
                        0 if level_range.low != level_range.high or drift == before else drift
                    )
                    if not level_range.seeming_drift:
                        self._buffers.correct(b, newer, newer, ts)

    def _finish(self, m: int, kind: str, move: PartMove) -> None:
        self.in_machine[m].finished_at = move.ts
        if kind != "scrap":
            self._out.append(PartEvent(move.ts, self.line.machines[m].name, move.count))
            self._put(m, move)

    def _put(self, m: int, move: PartMove) -> None:
        def has_it(b: int) -> bool:
            """The next machine's start was heard first."""
            targets = self.line.buffers[b].targets
            return move.part is not None and any(
                self.in_machine[t].part == move.part for t in targets
            )

        for b in routing.put(self._buffers, m, move, has_it):
            for target in self.line.buffers[b].targets:
                self.feed(target, move.ts)

    def _beside(self, m: int) -> list[int]:
        return self._buffers.derived((*self.line.inputs[m], *self.line.outputs[m]))

    def _neighbours(self, m: int) -> list[int]:
        specs = [self.line.buffers[b] for b in self._beside(m)]
        return sorted({m, *(end for spec in specs for end in (*spec.sources, *spec.targets))})

    def _survey_beside(self, m: int) -> None:
        self._buffers.touched[m] = None
        for b in self._beside(m):
            self._survey(b)

    def _survey(self, b: int) -> None:
        spec, given = self.line.buffers[b], self._buffers.ranges[b].given
        ends = [self.in_machine[m] for m in (*spec.sources, *spec.targets)]
        self._buffers.blind[b] = any(w.lost or not (w.tells or given) for w in ends)
        takers = ends[len(spec.sources) :]
        self._buffers.unseen[b] = sum(
            machine.batch * (machine.holds - held.holding) * (held.tells != "both")
            for machine, held in zip(
                (self.line.machines[m] for m in spec.targets), takers, strict=True
            )
        )
