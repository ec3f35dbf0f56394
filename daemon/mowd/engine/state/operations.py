"""Follows each machine through its operations, from whatever signs of them the plant gives.

- An operation starts when the machine leaves an idle state, or a buffer into it falls. It ends when
  the machine goes idle, a buffer out of it rises, or it counts a part.
- One boundary between operations shows in several ways, in any order. A sign that comes just after
  a start, and is of a kind not yet seen for it, belongs to that start.
- A level that is published only when it changes hides a part that goes in as another comes out. A
  neighbour that ceases to be blocked or starved shows that boundary too.
- A level that is polled changes late, and by the sum of several parts. It is no sign of any.
- A stop interrupts the part, which is resumed afterwards.
"""

from typing import TypeVar

from mowd.engine.state.records import DOWN, IDLE, BufferRecord, LineRecord, MachineRecord
from mowd.events import State
from mowd_models import Line

T = TypeVar("T")

_STATE, _COUNT, _PUT, _UNBLOCKED = "state", "count", "put", "unblocked"
_LONGEST_ECHO = 2.0
_INSTANT = 0.1
_JUMPY = 0.1
_COARSE = 0.05
"""Polls further apart than this share of a cycle often miss a part."""


class OperationTracker:
    """Follows each machine's place in its cycle, and times its operations.

    `line` has the parameters in use, and `memory` is how many samples of each kind are kept.
    """

    def __init__(self, line: Line, record: LineRecord, memory: int) -> None:
        self.line, self.memory, self._record = line, memory, record
        self._machines = [record.machines[machine.name] for machine in line.machines]
        self._sole_feed = [
            len(i) == 1 and len(line.buffers[i[0]].targets) == 1 for i in line.inputs
        ]
        self._buffers = [record.buffers[buffer.name] for buffer in line.buffers]

    def keep(self, samples: list[T], sample: T) -> None:
        samples.append(sample)
        del samples[: -self.memory]

    def state_changed(self, m: int, was: State, ts: float, *, timed: bool) -> None:
        machine = self._machines[m]
        state = machine.state
        if was == "blocked" and self.line.blocking == "before_service":
            machine.released = None  # A wait for room is no time to change a part.
        if state == "running":
            if machine.phase != "working":
                self._start(m, ts, _STATE)
                machine.started = ts if timed else None
            elif machine.resumed is None:
                machine.resumed = ts
            if timed and was in ("starved", "blocked"):
                self._show_neighbour(m, was, ts)
        elif state in IDLE:
            if self._echoes(m, ts) and _supposed(machine):
                machine.phase, machine.resumed = "empty", None  # It was only supposed to go on.
            holds = state == "blocked" and self.line.blocking == "after_service"
            if holds and (machine.phase == "working" or was not in IDLE):
                self._finish(m, ts)
            elif not holds:
                self._release(m, ts)
            if timed and was == "blocked":
                self._show_neighbour(m, was, ts)
        elif state == "unknown":
            machine.phase, machine.resumed, machine.released = "empty", None, None
            machine.in_turn = 0
        else:
            machine.worked, machine.resumed, machine.released = machine.work(ts), None, None

    def polled(self, b: int, lag: float) -> None:
        """What the level seemed to show of single parts, before this was known, counts no more."""
        spec, before = self.line.buffers[b], self._late(b)
        self._buffers[b].lag = lag
        if self._late(b) and not before:
            for machine in (self._machines[m] for m in (*spec.sources, *spec.targets)):
                if not machine.counts_parts:
                    machine.shows_parts, machine.regular = False, True
                    machine.in_turn = 0
                    machine.evidence.operations.clear()

    def level_changed(self, b: int, was: int | None, ts: float, *, moved: bool) -> None:
        buffer, spec = self._buffers[b], self.line.buffers[b]
        if buffer.level is None or was is None:
            buffer.entries.clear()
            return
        change = buffer.level - was
        if moved:
            self._record.last_move = ts
            buffer.jumpiness += 0.05 * ((abs(change) > 1) - buffer.jumpiness)
        one_part = moved and abs(change) == 1 and buffer.jumpiness < _JUMPY and not self._late(b)
        if change > 0:
            if moved or buffer.entries:
                buffer.entries += [ts] * min(change, spec.capacity)
            if one_part and len(spec.sources) == 1:
                self._machines[spec.source].shows_parts = True
                self._passed_on(spec.source, ts, f"{_PUT} {spec.name}")
                if self.line.machines[spec.source].puts == "alternate":
                    self._follow_turn(spec.source, b)
        elif one_part and len(spec.targets) == 1:
            self._machines[spec.target].shows_parts = True
            entered = buffer.entries[-was] if len(buffer.entries) >= was else None
            self._time_handover(spec.target, buffer, entered, ts)
            self._took(spec.target, ts, f"take {spec.name}")
        del buffer.entries[: max(0, len(buffer.entries) - min(buffer.level, 2 * spec.capacity))]

    def counted(self, m: int, count: int, ts: float) -> None:
        machine = self._machines[m]
        self._record.last_move = ts
        if not machine.counts_parts and ts in (machine.released, machine.started):
            count -= machine.made > 0  # This one was counted from the levels.
        machine.counts_parts = True
        machine.made += count
        if count == 1:
            machine.shows_parts = True
            self._passed_on(m, ts, _COUNT)

    def made(self, m: int, now: float) -> int:
        """The machine's parts so far, with those that it must have made unseen."""
        machine = self._machines[m]
        if machine.phase != "working" or machine.counts_parts or not self._hides_parts(machine):
            return machine.made
        return machine.made + int(machine.work(now) / self.line.machines[m].cycle_time + 1e-6)

    def holds_part(self, m: int, now: float, *, settled: bool) -> bool:
        """Until an instant has `settled`, one that has just passed a part on may get no other."""
        machine = self._machines[m]
        if machine.phase != "working" or settled:
            return machine.phase != "empty"
        return not (now - (machine.started or 0) < _INSTANT and _supposed(machine))

    def unreported(self, b: int, now: float) -> int:
        """The change of a level that the states have shown in this instant, and it has not yet."""
        spec, changed = self.line.buffers[b], self._buffers[b].changed
        if self.line.routed or changed is None:
            return 0
        source, target = self._machines[spec.source], self._machines[spec.target]
        put = source.released is not None and now - source.released < _INSTANT
        took = self._echoes(spec.target, now) and now - (target.started or 0) < _INSTANT
        change = put - (took and not _supposed(target))
        return change if change and now - changed > self._echo(spec.target) else 0

    def turn(self, m: int) -> int | None:
        """Which of its outputs a machine that alternates puts into next, if that is known."""
        return self._next_output(m) if self._machines[m].in_turn > 2 else None

    def _next_output(self, m: int) -> int | None:
        names = [self.line.buffers[b].name for b in self.line.outputs[m]]
        last = self._machines[m].last_put
        return (names.index(last) + 1) % len(names) if last in names else None

    def _follow_turn(self, m: int, b: int) -> None:
        machine, expected = self._machines[m], self._next_output(m)
        machine.in_turn = machine.in_turn + 1 if expected == self.line.outputs[m].index(b) else 0
        machine.last_put = self.line.buffers[b].name

    def _late(self, b: int) -> bool:
        """Whether the level is polled too seldom to time an operation by."""
        lag = self._buffers[b].lag
        return lag > 0 and lag >= min(_LONGEST_ECHO, _COARSE * self._quickest(b))

    def _quickest(self, b: int) -> float:
        spec = self.line.buffers[b]
        return min(self.line.machines[m].cycle_time for m in (*spec.sources, *spec.targets))

    def _hides_parts(self, machine: MachineRecord) -> bool:
        return machine.regular or not machine.shows_parts

    def _echoes(self, m: int, ts: float) -> bool:
        """Whether the machine's operation has only just started."""
        machine = self._machines[m]
        return (
            machine.phase == "working"
            and machine.started is not None
            and ts - machine.started < self._echo(m)
        )

    def _echo(self, m: int) -> float:
        return min(_LONGEST_ECHO, self.line.machines[m].cycle_time / 4)

    def _took(self, m: int, ts: float, sign: str) -> None:
        machine = self._machines[m]
        if machine.state in DOWN and machine.phase == "working":
            machine.started = None  # Word of the repair is on its way.
        if self._echoes(m, ts) and sign not in machine.signs:
            machine.signs.append(sign)
        elif machine.state != "unknown":
            self._start(m, ts, sign)

    def _passed_on(self, m: int, ts: float, sign: str) -> None:
        machine = self._machines[m]
        if self._echoes(m, ts) and not {sign, _PUT} & {*machine.signs}:
            machine.signs.append(sign)
        elif machine.state == "running":
            self._start(m, ts, sign)
        elif sign == _COUNT and machine.phase != "empty":
            self._finish(m, ts)
        else:
            self._release(m, ts)

    def _start(self, m: int, ts: float, sign: str) -> None:
        machine = self._machines[m]
        free_since = machine.released if machine.phase == "empty" else ts
        if machine.state == "blocked" and self.line.blocking == "before_service":
            free_since = None
        # A machine that was empty has passed on its last part before.
        machine.signs = [sign, _PUT] if machine.phase == "empty" else [sign]
        self._release(m, ts)
        machine.phase, machine.started, machine.worked = "working", ts, 0.0
        machine.waited = None if free_since is None else round(ts - free_since, 3)
        machine.resumed = None if machine.state in DOWN else ts

    def _release(self, m: int, ts: float) -> None:
        machine = self._machines[m]
        if machine.phase != "empty":
            self._finish(m, ts)
            machine.phase, machine.released = "empty", ts

    def _finish(self, m: int, ts: float) -> None:
        machine = self._machines[m]
        if machine.phase == "working":
            work = machine.work(ts)
            cycles = work / self.line.machines[m].cycle_time
            if machine.started is not None and work > 0:
                machine.regular = round(cycles) > 0 and abs(cycles - round(cycles)) < 0.01
                if not machine.worked and (machine.shows_parts or cycles < 1.5):
                    self.keep(machine.evidence.operations, round(work, 3))
                if machine.waited is not None and not self._sole_feed[m]:
                    self.keep(machine.evidence.handovers, (machine.waited, None))
            if not machine.counts_parts and work > 0:
                machine.made += max(1, round(cycles)) if self._hides_parts(machine) else 1
        machine.phase, machine.resumed = "finished", None

    def _show_neighbour(self, m: int, was: State, ts: float) -> None:
        """A machine that was waiting has gone on. The level may not show why."""
        line = self.line
        around = line.outputs[m] if was == "blocked" else line.inputs[m]
        rule = line.machines[m].puts if was == "blocked" else line.machines[m].takes
        for b in around:
            # Of several buffers that it needs, it has not waited for one that has just moved.
            still = ts - (self._buffers[b].changed or ts) > self._echo(m)
            if len(around) == 1 or (rule == "each" and still):
                self._show_across(b, m, was, ts)

    def _show_across(self, b: int, m: int, was: State, ts: float) -> None:
        line = self.line
        spec, level = line.buffers[b], self._buffers[b].level
        others = spec.targets if was == "blocked" else spec.sources
        # A parallel station can also cease to be blocked because another took the part.
        lost_part = len(spec.sources) > 1 and line.blocking == "before_service"
        if len(others) > 1 or (lost_part and self._machines[m].state != "running"):
            return
        (other,) = others
        if self._machines[other].state != "running":
            return
        if self._echoes(other, ts):
            self._machines[other].signs += [_UNBLOCKED] * (was == "blocked")
            return
        # Unless it is about due, the machine may have been waiting for something else.
        cycles = self._machines[other].work(ts) / line.machines[other].cycle_time
        if cycles > 0.5 and was == "blocked" and level is not None and level >= spec.capacity:
            self._start(other, ts, _UNBLOCKED)
        elif cycles > 0.5 and was == "starved" and level == 0 and not spec.transit:
            self._start(other, ts, _PUT + " unseen")

    def _time_handover(
        self, m: int, buffer: BufferRecord, entered: float | None, ts: float
    ) -> None:
        """A start waits for the part's transit, or for the machine's own handling of parts."""
        machine = self._machines[m]
        if not self._sole_feed[m] or machine.state not in ("running", "starved", "idle"):
            return
        going_on = machine.phase == "working" and not self._echoes(m, ts)
        if not going_on and machine.released is None:
            return
        waited = 0.0 if going_on else ts - (machine.released or 0.0)
        age = None if entered is None else round(ts - entered, 3)
        self.keep(machine.evidence.handovers, (round(waited, 3), age))
        if age is not None and (waited > self.line.machines[m].cycle_time / 2 or age < waited):
            self.keep(buffer.transits, age)


def _supposed(machine: MachineRecord) -> bool:
    """Whether all that shows its operation's start is the end of the one before."""
    return all(sign == _COUNT or sign.startswith(_PUT) for sign in machine.signs)
