"""Follows each machine's state of wear, and gathers the evidence on how it wears.

Wear does not heal, but a noisy reading near the boundary of two states goes to and fro. So a worse
state counts at once, and a better one counts at once only if:

- it is better by two states or more, or
- the machine is being worked on, or has just been, or
- the plant itself says "state 1", and its readings have not just gone to and fro.

Any other better state must stand for `[policy] settle_time`. If it comes from a measurement, it
must also be read several times in a row, and clear of the boundary.
"""

from mowd.engine.state.operations import OperationTracker
from mowd.engine.state.records import MachineRecord, StopRecord
from mowd.engine.state.wear_record import WearStateEvidence
from mowd.events import HealthEvent
from mowd.linefile import Config

_READINGS_IN_A_ROW = 10
_LOST_CYCLES = 3.5
"""On a machine that wears, a failure shorter than this many cycles is always lost cycles."""
_RARE = 0.002
"""A longer failure is lost cycles too, unless the chance to lose so many in a row is below this."""
_MOST_LOST_CYCLES = 12
FEWEST_CYCLES = 50
"""In one state, for a measure of the chance to lose a cycle."""


class WearTracker:
    """Keeps each machine's `health` and its wear record up to date."""

    def __init__(
        self, config: Config, machines: list[MachineRecord], progress: OperationTracker
    ) -> None:
        self._config, self._machines, self._progress = config, machines, progress
        self._settle = config.policy.settle_time
        for m, machine in enumerate(machines):
            if not self._has_state(m, machine.health):  # The line file had more states before.
                machine.health = None

    def read(self, event: HealthEvent) -> bool:
        """Take a reading. Gives whether the machine has been renewed."""
        m = self._config.machine_index[event.machine]
        machine, level, ts = self._machines[m], event.level, event.ts
        record, was = machine.wear, machine.health
        if not self._has_state(m, level):
            return False
        worked_on = self._is_worked_on(m, ts)
        if record.worked_at is not None and ts - record.worked_at > self._settle:
            record.worked_at = None  # However seldom it is read, one reading can show the work.
        if was is None or level is None or level >= was:
            machine.evidence.wear_steps += level - was if was and level else 0
            self._enter(m, level, ts)
            return False
        explained = level < was - 1 or worked_on
        if event.borderline and not explained and self._settle:
            record.better = None
            return False
        steady = record.fell_at is None or ts - record.fell_at >= self._settle
        if not explained and record.better != level:
            record.better, record.better_since, record.fell_at = level, ts, ts
            record.readings_needed = _READINGS_IN_A_ROW if event.measured else 0
        record.readings_needed = max(0, record.readings_needed - 1)
        if explained or not self._settle or (level == 1 and steady and not event.measured):
            self._enter(m, level, ts)
            self._note_renewal(m, was, ts)
            return True
        return False

    def settle(self, now: float) -> None:
        """Believe the better states that have stood for long enough."""
        for m, machine in enumerate(self._machines):
            record = machine.wear
            if record.better is None or record.readings_needed:
                continue
            if now - record.better_since >= self._settle:
                # The worse state was noise, and so no step of wear.
                machine.evidence.wear_steps = max(0, machine.evidence.wear_steps - 1)
                self._enter(m, record.better, now)

    def worked_on(self, m: int, ts: float) -> None:
        """Maintenance has ended, so the next better reading is no noise."""
        record = self._machines[m].wear
        record.worked_at = ts
        if record.better is not None and ts - record.better_since < self._settle:
            # A measurement may have shown the work before anybody reported it.
            record.readings_needed, record.better_since = 0, ts - self._settle

    def stop_ended(self, m: int, stop: StopRecord, ts: float, length: float) -> None:
        """Take a stop of `length` scheduled seconds, or of 0 if its length is not known."""
        machine = self._machines[m]
        record = machine.wear
        work, record.in_maintenance = record.in_maintenance, 0.0
        renewed_from, record.renewed_from = record.renewed_from, None
        failed = stop.kind == "failed"
        if (renewed_from is None or machine.health != 1) and (work or not failed):
            record.worked_at = ts
        if not (length and self._config.machine[m].degradation):
            return
        if failed and not work and renewed_from is None and self.is_short(m, length):
            if machine.health is not None:
                self._evidence(m, machine.health).lost += length
            return
        # A machine that has broken down may wait for the crew, and that is no part of the job.
        record.last_stop = ts, work if failed and work else length, length if failed else None
        if renewed_from is not None:
            self._note_job(m, renewed_from)

    def is_short(self, m: int, length: float) -> bool:
        """Whether a failure of a machine that wears is no more than a run of lost cycles."""
        spec = self._config.machine[m]
        if spec.degradation is None:
            return False
        cycles = length / self._progress.line.machines[m].cycle_time
        if not _LOST_CYCLES <= cycles < _MOST_LOST_CYCLES:
            return cycles < _LOST_CYCLES
        chances = list(spec.degradation.failure)
        for seen in self._machines[m].wear.states.values():
            lost = seen.lost * cycles / length
            chances.append(lost / max(lost + seen.parts, FEWEST_CYCLES))
        return bool(max(chances) ** (cycles - 1.5) >= _RARE)

    def explains(self, m: int, length: float) -> bool:
        """Whether wear accounts for a failure of this length: lost cycles, or a breakdown."""
        return self.is_short(m, length) or length in self._machines[m].wear.breakdowns

    def parts_since_change(self, m: int, now: float) -> int:
        """The parts made in the present state that are not yet in the evidence."""
        machine, wear = self._machines[m], self._config.machine[m].degradation
        if wear is None or machine.health is None or machine.health > len(wear.failure):
            return 0
        return max(0, self._progress.cycles(m, now) - machine.made_when_worn)

    def _is_worked_on(self, m: int, ts: float) -> bool:
        machine = self._machines[m]
        if stop := machine.stop:
            maintained = "maintenance" in (stop.kind, machine.state)
            if maintained or not self.is_short(m, ts - stop.since):
                return True
        return machine.wear.worked_at is not None

    def _has_state(self, m: int, level: int | None) -> bool:
        wear = self._config.machine[m].degradation
        return wear is None or level is None or 1 <= level <= len(wear.failure) + 1

    def _enter(self, m: int, level: int | None, ts: float) -> None:
        machine = self._machines[m]
        if (parts := self.parts_since_change(m, ts)) and machine.health is not None:
            machine.evidence.wearing += parts
            self._evidence(m, machine.health).parts += parts
        machine.made_when_worn = self._progress.cycles(m, ts)
        machine.health, machine.wear.better = level, None
        if level is not None and self._config.machine[m].degradation:
            reached = machine.wear.reached
            machine.wear.reached = {s: reached.get(s, ts) for s in range(2, level + 1)}

    def _note_renewal(self, m: int, was: int, ts: float) -> None:
        """The stop that renewed the machine is the open one, or else the last."""
        machine = self._machines[m]
        record = machine.wear
        if machine.health == 1:
            record.worked_at = None
        if machine.stop:
            record.renewed_from = max(was, record.renewed_from or 0)
        elif record.last_stop and ts - record.last_stop[0] <= max(self._settle, 60.0):
            self._note_job(m, was)
        record.last_stop = None

    def _note_job(self, m: int, state: int) -> None:
        machine, wear = self._machines[m], self._config.machine[m].degradation
        record, evidence = machine.wear, machine.evidence
        assert record.last_stop
        (_, work, failure), record.last_stop = record.last_stop, None
        if wear is None:
            return
        if failure is not None:
            last = len(wear.failure)
            if state < last:
                return  # It failed for another reason, and was renewed on the way.
            # Many plants report a breakdown as a failure, and never as a state of wear.
            evidence.wear_steps += state == last
            if not self.explains(m, failure):
                evidence.failures = max(0.0, evidence.failures - 1)
            self._progress.keep(record.breakdowns, failure)
            state = last + 1
        self._progress.keep(self._evidence(m, state).jobs, work)

    def _evidence(self, m: int, state: int) -> WearStateEvidence:
        return self._machines[m].wear.states.setdefault(state, WearStateEvidence())
