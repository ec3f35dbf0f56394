"""Parts through machines: from counts and events to the movements of the buffers beside them.

A machine that tells of both starts and finishes takes a part at the one and puts it at the other,
and where a message is lost the next one implies it. A machine that only counts is taken to fetch
its next part as soon as it can.
"""

from dataclasses import dataclass, field, replace
from typing import Any

from mowd.common.snapshots import from_stored, stored, to_stored
from mowd.events import Event, PartEvent
from mowd.intake.tracking import routing
from mowd.intake.tracking.buffers import BufferTracker, PartMove
from mowd.linefile import Config

_REMEMBERED = 16


@stored("parts_in_machine")
@dataclass(slots=True)
class PartsInMachine:
    """What one machine is doing, as far as its parts tell."""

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


class PartFlow:
    def __init__(
        self, config: Config, buffers: BufferTracker, out: list[Event], snapshot: dict[str, Any]
    ) -> None:
        self.line = config.model
        self.works = [
            from_stored(PartsInMachine(), snapshot.get(m.name)) for m in self.line.machines
        ]
        self._config = config
        self._buffers = buffers
        self._out = out
        for b in range(len(self.line.buffers)):
            self._survey(b)

    def snapshot(self) -> dict[str, Any]:
        return {m.name: to_stored(w) for m, w in zip(self.line.machines, self.works, strict=True)}

    def keep_only(self, causes: set[str]) -> None:
        for m, work in enumerate(self.works):
            work.lost = [cause for cause in work.lost if cause in causes]
            self._survey_beside(m)

    def begin(self, ts: float) -> None:
        """Start from the line file's levels."""
        for name, level in self._config.input.initial_levels.items():
            for b in self._buffers.derived([self._config.buffer_index[name]]):
                self._buffers.stocks[b].given = True
                self._survey(b)
                self._buffers.correct(b, level, level, ts)

    def hear(self, m: int, tells: str, ts: float, polled: float) -> bool:
        """Note how a machine tells of its parts. False for a counter that events make needless."""
        work = self.works[m]
        if work.tells == tells or work.tells == "both" or (work.tells and tells == "count"):
            return work.tells == tells or tells != "count"
        first = work.tells is None
        work.tells = tells if work.tells in (None, "count") else "both"
        work.polled = polled
        self._survey_beside(m)
        if first:
            work.since = ts
            afresh = [b for b in self._beside(m) if not self._buffers.stocks[b].given]
            for b in afresh:
                self._buffers.forget(b, ts)
            for near in self._neighbours(m):
                # A machine's first event comes before the state that goes with it.
                if afresh and (near != m or tells == "count"):
                    self._anchor(near, ts)
                self.feed(near, ts)
        return True

    def lose(self, m: int, cause: str, lost: bool, ts: float) -> None:
        """Its messages are missing or cannot be trusted, or that is over."""
        work = self.works[m]
        if lost == (cause in work.lost):
            return
        work.lost = [*work.lost, cause] if lost else [c for c in work.lost if c != cause]
        work.since = ts
        self._survey_beside(m)
        for b in self._beside(m):
            self._buffers.update(b, ts)

    def forget(self, m: int, ts: float) -> None:
        """Some of its parts went by unseen."""
        for b in self._beside(m):
            self._buffers.forget(b, ts)

    def count(self, m: int, parts: int, ts: float, *, good: bool, moved: bool) -> None:
        work, soon = self.works[m], self._soon(m)
        inside = work.holding or (work.uncounted and ts - work.state_since <= soon)
        after = work.since
        self._hold(m, False, ts)
        work.uncounted = False
        if parts > inside:
            routing.take(self._buffers, m, PartMove(ts, parts - inside, after=after))
        if good:
            work.finished_at = ts
            self._out.append(PartEvent(ts, self.line.machines[m].name, parts))
            if work.state == "blocked" and ts - work.state_since < soon and not work.unreleased:
                work.unreleased, parts = True, parts - 1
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
        work, ts, starting = self.works[m], move.ts, kind == "start"
        if self._repeats(m, kind, move, stamp):
            return False
        if late and work.tells != "finish":
            # Unless a later event has implied it already, it still counts for the levels.
            implied = work.implied.pop("start" if starting else "finish", None)
            if implied is not None and implied >= ts:
                return True
            if starting:
                routing.take(self._buffers, m, replace(move, after=ts))
            else:
                self._finish(m, kind, replace(move, after=ts))
        elif starting:
            if work.holding:
                work.implied["finish"] = ts
                self._finish(m, "finish", PartMove(ts, part=work.part, after=work.since))
            else:
                self._after_waiting(m, ts)
            routing.take(self._buffers, m, move)
            work.part = move.part
            self._hold(m, True, ts)
        else:
            if not work.holding:
                work.implied["start"] = ts
                routing.take(self._buffers, m, PartMove(ts, part=move.part, after=work.since))
            work.part = None
            self._hold(m, False, ts)
            self._finish(m, kind, move)
            self.feed(m, ts)
        return True

    def note_state(self, m: int, state: str | None, ts: float) -> None:
        """The plant reports a new state, or with None no longer reports one."""
        work = self.works[m]
        before, work.state, work.state_since = work.state, state, ts
        if work.tells is None:
            return
        if state is None:
            work.since = ts
        if work.tells in ("count", "finish"):
            just_counted = work.finished_at is not None and ts - work.finished_at < self._soon(m)
            if state == "starved" and work.holding:
                work.uncounted = not just_counted
                self._give_back(m, ts, just_counted)
            elif state == "blocked" and just_counted and before == "running":
                work.unreleased = True
                self._give_back(m, ts, work.holding)
            elif work.unreleased and state not in ("blocked", "unknown"):
                work.unreleased = False
                self._put(m, PartMove(ts))
        self._anchor(m, ts)
        self.feed(m, ts, told=True)

    def feed(self, m: int, ts: float, told: bool = False) -> None:
        """Let a machine that does not tell of its starts take a part, if it can."""
        work = self.works[m]
        if work.tells not in ("count", "finish") or work.holding or work.unreleased:
            return
        starved, may_starve = self._buffers.starved(m, ts)
        if work.state == "running":
            inputs = self._buffers.derived(self.line.inputs[m])
            able = not starved or (told and all(self._buffers.stocks[b].high > 0 for b in inputs))
        else:
            able = work.state is None and not may_starve
        if able:
            taken = routing.take(self._buffers, m, PartMove(ts))
            work.taken_from = [self.line.buffers[b].name for b in taken]
            self._hold(m, True, ts)

    def _soon(self, m: int) -> float:
        """Messages this close together are about one moment."""
        return min(self._buffers.grace, self.line.machines[m].cycle_time / 2)

    def _repeats(self, m: int, kind: str, move: PartMove, stamp: float | None) -> bool:
        work, key = self.works[m], [kind, move.part, stamp]
        paired = work.tells == "both"
        # Stamps in whole seconds do not tell the parts of a fast machine apart.
        exact = stamp is not None and (move.part or self.line.machines[m].cycle_time > 1)
        for age, (*seen, at) in enumerate(reversed(work.recent)):
            if seen == key:
                close = move.ts - at < self._soon(m)
                again = paired and age == 0
                if exact or (move.part and (again or close)) or (again and close):
                    return True
        work.recent = [*work.recent[-_REMEMBERED:], [*key, move.ts]]
        return False

    def _hold(self, m: int, holding: bool, ts: float) -> None:
        work = self.works[m]
        work.holding, work.since, work.stalled = holding, ts, None
        self._buffers.touched[m] = None
        for b in self.line.inputs[m]:
            self._survey(b)

    def _give_back(self, m: int, ts: float, wrongly_taken: bool) -> None:
        self._hold(m, False, ts)
        for b in self._buffers.derived(self.line.inputs[m]) if wrongly_taken else ():
            if self.line.buffers[b].name in self.works[m].taken_from:
                self._buffers.shift(b, 1, 1, ts)

    def _anchor(self, m: int, ts: float) -> None:
        if self.works[m].state == "starved":
            self._buffers.found_starved(m, ts)
        elif self.works[m].state == "blocked":
            self._buffers.found_blocked(m, ts)

    def _after_waiting(self, m: int, ts: float) -> None:
        """A machine that stood for over a cycle, and starts just as a part arrives, was starved."""
        work, cycle = self.works[m], self.line.machines[m].cycle_time
        inputs = self.line.inputs[m]
        if len(inputs) != 1 or work.finished_at is None or ts - work.since <= cycle:
            return
        for b in self._buffers.derived(inputs):
            stock, transit = self._buffers.stocks[b], self.line.buffers[b].transit
            newer = stock.put_after(work.since - transit)
            if newer and not stock.keeps_ids:
                arrival = stock.parts[-newer][0] + transit
                if abs(ts - arrival) <= (transit + cycle) / 4:
                    # One pallet may have been held up, so a known level yields only to two.
                    drift, before = stock.high - newer, stock.seeming_drift
                    stock.seeming_drift = 0 if stock.low != stock.high or drift == before else drift
                    if not stock.seeming_drift:
                        self._buffers.correct(b, newer, newer, ts)

    def _finish(self, m: int, kind: str, move: PartMove) -> None:
        self.works[m].finished_at = move.ts
        if kind != "scrap":
            self._out.append(PartEvent(move.ts, self.line.machines[m].name))
            self._put(m, move)

    def _put(self, m: int, move: PartMove) -> None:
        def has_it(b: int) -> bool:
            """The next machine's start was heard first."""
            targets = self.line.buffers[b].targets
            return move.part is not None and any(self.works[t].part == move.part for t in targets)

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
        spec, given = self.line.buffers[b], self._buffers.stocks[b].given
        ends = [self.works[m] for m in (*spec.sources, *spec.targets)]
        self._buffers.blind[b] = any(w.lost or not (w.tells or given) for w in ends)
        takers = ends[len(spec.sources) :]
        self._buffers.unseen[b] = sum(w.tells != "both" and not w.holding for w in takers)
