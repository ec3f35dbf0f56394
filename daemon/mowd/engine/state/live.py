"""The line as the events show it: states, stops, health and levels."""

import math

from mowd.engine.state.operations import OperationTracker
from mowd.engine.state.products import ProductTracker
from mowd.engine.state.records import (
    DOWN,
    IDLE,
    BufferRecord,
    LineRecord,
    MachineRecord,
    StopRecord,
)
from mowd.engine.state.wear import WearTracker
from mowd.events import HealthEvent, LevelEvent, ProductEvent, State, StateEvent
from mowd.linefile import Config
from mowd.payloads import Spell
from mowd.shifts import Calendar

MEMORY = 200
"""The samples of each kind that the estimates rest on."""
CHANGEOVERS = "changeover"
"""The key of the ratios of changeovers: how long each took, over how long it should have."""

_MOST_ANNOUNCEMENTS = 4
_AT_ONCE = 60.0
"""An estimate that is given within so many seconds came with its failure."""
_SAME_DOUBT = 1.0
"""A stop's length is known if both its ends may be off by the same time, to within this."""


def _go_back(machine: MachineRecord, ts: float) -> None:
    """Make way for a late event: what was supposed of the time after it counts no more."""
    machine.since = ts
    machine.idle_since = machine.idle_since and min(machine.idle_since, ts)
    machine.active_since = machine.active_since and min(machine.active_since, ts)
    if (stop := machine.stop) and ts < stop.since:
        stop.since, stop.announced, stop.doubt = ts, [], 0.0


class LiveLine:
    """Keeps `record` up to date as events come. The record may be of an earlier line file."""

    def __init__(
        self, config: Config, calendar: Calendar, record: LineRecord, memory: int = MEMORY
    ) -> None:
        self.config, self.calendar, self.record = config, calendar, record
        record.machines = {
            name: record.machines.get(name) or MachineRecord() for name in config.machine_index
        }
        record.buffers = {
            name: record.buffers.get(name) or BufferRecord() for name in config.buffer_index
        }
        self.scenarios = max(config.forecast.scenarios, round(3 / (1 - config.passive.confidence)))
        """No fewer can show that anything is as sure as the confidence asks."""
        self.machines = list(record.machines.values())
        self.buffers = list(record.buffers.values())
        self.progress = OperationTracker(config.model, record, memory)
        self.products = ProductTracker(config.model, self.machines, self.progress)
        self.wear = WearTracker(config, self.machines, self.progress)
        self.unknown = {name for name, m in record.machines.items() if m.state == "unknown"}
        self.unknown_buffers = {
            b.name for b in config.buffer if b.capacity and record.buffers[b.name].level is None
        }

    def tick(self, now: float) -> None:
        self.progress.advance(now)
        self.progress.note_yields(now)

    def product(self, event: ProductEvent) -> bool:
        """Gives whether the event changes the passive windows."""
        self.progress.advance(event.ts)
        return self.products.read(self.config.machine_index[event.machine], event)

    def state(self, event: StateEvent) -> tuple[Spell | None, bool]:
        """Gives the spell that the event ends, and whether it changes the passive windows."""
        m = self.config.machine_index[event.machine]
        machine, state = self.machines[m], event.state
        self.progress.advance(event.ts)
        if event.backdated:
            _go_back(machine, event.ts)
        was, since = machine.state, machine.since
        if state == was == "changeover" and event.expected_duration and not event.retained:
            machine.product.changeover_estimate = event.ts, event.expected_duration
            return None, True
        if state == was and machine.heard:
            return None, state in DOWN and not event.retained and self.revise(event)
        ts = event.ts if since is None else max(event.ts, since)
        spell = None
        if since is not None and ts > since:
            spell = Spell(event.machine, was, since, ts, machine.reason)
            if was == "running":
                working = ts - min(max(since, self.progress.restart_end(m)), ts)
                machine.evidence.working += working
                machine.product.working += working
            if was == "maintenance":
                machine.wear.in_maintenance += self.calendar.scheduled(since, ts)
        if was == "blocked" and spell and spell.end - spell.start > 1:
            self._note_full(m)

        had_stop = machine.stop
        if state in DOWN and had_stop is None:
            timed = not event.retained and (was != "unknown" or not machine.heard)
            machine.stop = StopRecord(state, ts, timed, self._levels_for_epsl(), doubt=event.doubt)
        elif had_stop and (state == "running" or state in IDLE):
            timed = not event.retained and abs(event.doubt - had_stop.doubt) < _SAME_DOUBT
            length = self._learn_from(m, had_stop, ts) if timed else 0.0
            self.wear.stop_ended(m, had_stop, ts, length)
            machine.stop = None
            if self.config.machine[m].restart and self._needs_restart(m, had_stop, event):
                self.progress.begin_restart(m, ts)
        if state in IDLE:
            machine.idle_since = machine.idle_since if was in IDLE else ts
        else:
            machine.idle_since = None
        # Time passes in an idle state before it ends an active period.
        if state == "unknown" or (was in IDLE and spell):
            machine.active_since = None
        if machine.active_since is None and (state == "running" or state in DOWN):
            machine.active_since = ts
        machine.state, machine.since, machine.reason = state, ts, event.reason
        machine.heard = machine.heard or state != "unknown"
        self.progress.state_changed(m, was, ts, timed=not event.retained)
        changes_over = "changeover" in (state, was)
        if changes_over or machine.product.changeover_since is not None:
            self._follow_changeover(m, was, event, ts)
        if state in DOWN and not (had_stop and event.retained):
            self.revise(event)

        settled = self._know(self.unknown, event.machine, state != "unknown")
        return spell, settled or machine.stop is not had_stop or state in DOWN or changes_over

    def revise(self, event: StateEvent) -> bool:
        """Take a stop's new estimate or reason. Gives whether there was one."""
        machine = self.record.machines[event.machine]
        stop, length = machine.stop, event.expected_duration
        assert stop is not None
        news = event.reason not in (None, stop.reason) or event.suspected != stop.suspected
        stop.reason = machine.reason = event.reason or stop.reason
        stop.suspected = event.suspected
        if length is not None and not (stop.announced and stop.announced[-1][1] == length):
            self.announce(stop, event.ts, length, event.doubt)
            return True
        return news

    def announce(self, stop: StopRecord, ts: float, length: float, doubt: float = 0.0) -> None:
        stop.doubt = doubt
        # A countdown is one estimate said again, and is judged once.
        if len(stop.announced) > 1:
            before, last = (sum(announced) for announced in stop.announced[-2:])
            same = abs(last - before) < 0.1 * stop.announced[-1][1] + 1
            if same or len(stop.announced) >= _MOST_ANNOUNCEMENTS:
                stop.announced.pop()
        stop.announced.append((ts, length))

    def level(self, event: LevelEvent) -> bool:
        """Gives whether the event changes the passive windows."""
        b = self.config.buffer_index[event.buffer]
        buffer, level = self.buffers[b], event.level
        self.progress.advance(event.ts)
        was, buffer.level = buffer.level, level
        if level == was:
            return False
        still_since, buffer.changed = buffer.changed, event.ts
        if event.lag != buffer.lag:
            self.progress.polled(b, event.lag)
        buffer.fullest = None if level is None else max(level, was or 0)
        if level is not None and level > self.config.buffer[b].capacity:
            buffer.overfull = max(level, buffer.overfull or 0)
            if was == level - 1 and level > self.progress.line.buffers[b].capacity:
                self.progress.keep(buffer.full_levels, level)
        self.progress.level_changed(b, was, still_since, event.ts, moved=event.moved)
        if was is not None and level is not None:
            return False
        return self._know(self.unknown_buffers, event.buffer, level is not None)

    def health(self, event: HealthEvent) -> bool:
        """Gives whether the machine has been renewed."""
        return self.wear.read(event)

    def health_of(self, m: int) -> int | None:
        """The reported state of wear, or the next one after a shift in quality."""
        machine, wear = self.machines[m], self.config.machine[m].degradation
        if not (machine.health_raised and wear):
            return machine.health
        return max(machine.health or 1, min((machine.health or 1) + 1, len(wear.failure)))

    def bottleneck(self) -> str | None:
        """The machine that has been active the longest without a break (Roser's method)."""
        active = {
            name: machine.active_since
            for name, machine in self.record.machines.items()
            if machine.active_since is not None
            and (machine.state == "running" or machine.state in DOWN)
        }
        return min(active, key=active.__getitem__, default=None)

    def made(self, now: float) -> int:
        """The good parts that have left the line."""
        return sum(self.progress.good(m, now) for m in self.config.model.counted_exits)

    def _needs_restart(self, m: int, stop: StopRecord, end: StateEvent) -> bool:
        """A lost cycle needs none, and nor does a stop that nobody reported."""
        spec = self.config.machine[m]
        lost = stop.kind == "failed" and spec.mtbf is None and spec.reliability is not None
        lost |= stop.kind == "failed" and self.wear.explains(m, end.ts - stop.since)
        return not (lost or stop.suspected or end.retained)

    def _follow_changeover(self, m: int, was: State, event: StateEvent, ts: float) -> None:
        """It lasts through a break or a job, until the machine works or waits for parts again."""
        record, state = self.machines[m].product, event.state
        if state == "changeover":
            if record.changeover_since is None:
                record.changeover_since = ts
                record.changeover_timed = not event.retained and was != "unknown"
                self.products.changeover_began(m, ts)
            if event.expected_duration:
                record.changeover_estimate = ts, event.expected_duration
        elif state == "running" or state in IDLE:
            if record.changeover_timed and record.changeover_since and not event.retained:
                self._learn_changeover(m, record.changeover_since, ts)
            record.changeover_since = record.changeover_estimate = None
        elif state != "off":
            record.changeover_timed = False

    def _learn_changeover(self, m: int, since: float, ts: float) -> None:
        machine, keep, scheduled = self.machines[m], self.progress.keep, self.calendar.scheduled
        keep(machine.evidence.changeovers, round(scheduled(since, ts), 3))
        at, said = self.changeover_length(m)
        if said >= 1 and (took := scheduled(at, ts)) > 0:
            keep(self.record.ratios.setdefault(CHANGEOVERS, []), round(took / said, 4) or 1e-4)

    def changeover_length(self, m: int) -> tuple[float, float]:
        """From when the open changeover should take how long, in scheduled time."""
        record = self.machines[m].product
        if record.changeover_estimate is None:
            return record.changeover_since or 0.0, self.progress.line.machines[m].changeover
        at, length = record.changeover_estimate
        return at, self.calendar.scheduled(at, at + length)

    def _know(self, unknown: set[str], name: str, known: bool) -> bool:
        """Gives whether something was lost, or the last unknown thing is now known."""
        if known == (name not in unknown):
            return False
        unknown ^= {name}
        return not known or not (self.unknown or self.unknown_buffers)

    def _levels_for_epsl(self) -> dict[str, int]:
        if self.config.passive.method != "epsl":
            return {}
        return {name: b.level for name, b in self.record.buffers.items() if b.level is not None}

    def _note_full(self, m: int) -> None:
        """A blocked machine's buffer is full. Its level may just have dipped and risen again."""
        line = self.config.model
        if len(line.outputs[m]) == 1 and len(line.buffers[line.outputs[m][0]].sources) == 1:
            buffer, spec = self.buffers[line.outputs[m][0]], line.buffers[line.outputs[m][0]]
            singly = line.machines[m].output == line.machines[spec.target].batch == 1
            if buffer.fullest and singly and spec.resume_below is None:
                self.progress.keep(buffer.full_levels, buffer.fullest)

    def _learn_from(self, m: int, stop: StopRecord, ts: float) -> float:
        """Gives the stop's length in scheduled time, or 0 if that is not known."""
        machine, spec, keep = self.machines[m], self.config.machine[m], self.progress.keep
        evidence, scheduled = machine.evidence, self.calendar.scheduled
        if machine.state == "unknown":
            return 0.0  # It ended at some time in the silence.
        if machine.state == "off" and machine.since is not None:
            ts = machine.since
        began = stop.since + stop.queue.waited
        for at, announced in stop.announced:
            said, took = scheduled(at, at + announced), scheduled(max(at, began), ts)
            if said >= 1 and took > 0:
                keep(self.record.ratios.setdefault(stop.kind, []), round(took / said, 4) or 1e-4)
                keep(self.record.announced.setdefault(stop.kind, []), round(said, 1))
        length = round(scheduled(began, ts), 3)
        if not (stop.timed and length):
            return 0.0
        if stop.kind == "maintenance":
            keep(evidence.maintenances, (length, stop.reason))
            return length
        keep(evidence.repairs, (length, stop.reason))
        told = stop.announced[0][0] - stop.since if stop.announced else math.inf
        keep(evidence.estimated, told <= _AT_ONCE)
        if self.loses_cycles(m, length):
            evidence.lost += length
        else:
            evidence.failures += 1
        if evidence.failures > self.progress.memory or (
            evidence.lost > 10 * self.progress.memory * spec.cycle_time
        ):
            evidence.working *= 0.99
            evidence.failures *= 0.99
            evidence.lost *= 0.99
        return length

    def loses_cycles(self, m: int, length: float) -> bool:
        """Whether the machine's reliability or its wear accounts for a failure of this length."""
        return self.config.machine[m].reliability is not None or self.wear.explains(m, length)
