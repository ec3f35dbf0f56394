"""Follows each machine through its operations, from whatever signs of them the plant gives.

- An operation starts when the machine leaves an idle state, or a buffer into it falls. It ends when
  the machine goes idle, a buffer out of it rises, or it counts a part.
- One boundary between operations shows in several ways, in any order. A sign that comes just after
  a start, and is of a kind not yet seen for it, belongs to that start.
- A level that is published only when it changes hides a part that goes in as another comes out. A
  neighbour that ceases to be blocked or starved shows that boundary too.
- A level that is polled changes late, and by the sum of several parts. It is no sign of any.
- A stop interrupts the part, which is resumed afterwards. During the restart that follows, what the
  machine says counts for nothing. A part that it finishes ends the restart early.
- An operation of a batch moves several parts, at once or one by one.
- A machine that holds several parts has no phase. Its `tunnel` follows them.
"""

import math
from typing import TypeVar

from mowd.engine.state.records import DOWN, IDLE, BufferRecord, LineRecord, MachineRecord
from mowd.events import State
from mowd_models import Line

T = TypeVar("T")

_STATE, _COUNT, _PUT, _UNBLOCKED = "state", "count", "put", "unblocked"
_LONGEST_ECHO = 2.0
_INSTANT = 0.1
_JUMPY = 0.1
_HIDDEN_CYCLES = 3
COARSE_POLLS = 0.05
"""Polls further apart than this share of a cycle often miss a part."""
_YIELD_EVERY = 25
"""Cycles."""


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
        self._products = {product.name: p for p, product in enumerate(line.products)}
        self._tunnels = [m for m in range(len(line.machines)) if line.holds(m) > 1]
        self._restarting = [m for m, r in enumerate(self._machines) if r.restart_began is not None]

    def keep(self, samples: list[T], sample: T) -> None:
        samples.append(sample)
        del samples[: -self.memory]

    def cycle(self, m: int) -> float:
        """The machine's cycle time for the product that it makes."""
        if not self._products:
            return self.line.machines[m].cycle_time
        return self.line.cycle_time(m, self._products.get(self._machines[m].product.name or ""))

    def advance(self, now: float) -> None:
        """Do what the passing of time alone does: restarts end, and parts pass through tunnels."""
        for m in sorted(self._restarting) if self._restarting else ():
            if (end := self.restart_end(m)) <= now:
                self._end_restart(m, end)
        for m in self._tunnels:
            self._pass_through(m, now)

    def begin_restart(self, m: int, ts: float) -> None:
        self._machines[m].restart_began = ts
        self._restarting += [m] * (m not in self._restarting)

    def restart_end(self, m: int) -> float:
        """When the restart that is under way will be over, or else when the last one was."""
        machine = self._machines[m]
        if machine.restart_began is None:
            return machine.restarted
        return machine.restart_began + self.line.machines[m].restart

    def state_changed(self, m: int, was: State, ts: float, *, timed: bool) -> None:
        machine = self._machines[m]
        state = machine.state
        if machine.restart_began is not None:
            if state not in DOWN and state != "unknown":
                return
            machine.restart_began = None
            self._restarting.remove(m)
        if m in self._tunnels:
            self._tunnel_changed(m, was, ts, timed=timed)
            return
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
            for b in self.line.inputs[m]:
                self._machines[self.line.buffers[b].source].evidence.yields.clear()
            machine.evidence.yields.clear()
        else:
            machine.worked, machine.resumed, machine.released = machine.work(ts), None, None
            machine.restart_took = None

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

    def level_changed(
        self, b: int, was: int | None, still_since: float | None, ts: float, *, moved: bool
    ) -> None:
        buffer, spec = self._buffers[b], self.line.buffers[b]
        if buffer.level is None or was is None:
            buffer.entries.clear()
            return
        change, machines = buffer.level - was, self.line.machines
        step = machines[spec.source].output if change > 0 else machines[spec.target].batch
        if moved:
            self._record.last_move = ts
            jumps = abs(change) > step or self._hid_parts(b, still_since or ts, ts)
            buffer.jumpiness += 0.05 * (jumps - buffer.jumpiness)
        one_part = moved and abs(change) <= step and buffer.jumpiness < _JUMPY and not self._late(b)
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
            last = buffer.level + 1  # Of the parts that it took, counted from the newest.
            entered = buffer.entries[-last] if len(buffer.entries) >= last else None
            if -change < step:
                entered = ts  # The part that filled the batch came in this instant.
            if spec.target in self._tunnels:
                self._enter(spec.target, ts, None if entered is None else entered + spec.transit)
            else:
                self._time_handover(spec.target, buffer, entered, ts)
                self._took(spec.target, ts, f"take {spec.name}")
        del buffer.entries[: max(0, len(buffer.entries) - min(buffer.level, 2 * spec.capacity))]

    def counted(self, m: int, count: int, ts: float) -> None:
        self.advance(ts)
        machine, output = self._machines[m], self.line.machines[m].output
        self._record.last_move, one_cycle = ts, 0 < count <= output
        if not machine.counts_parts and ts in (machine.released, machine.started):
            count -= min(machine.made, output)  # This one was counted from the levels.
        machine.counts_parts = True
        machine.made += count
        if one_cycle:
            machine.shows_parts = True
            self._passed_on(m, ts, _COUNT)

    def made(self, m: int, now: float) -> int:
        """The machine's parts so far, with those that it must have made unseen."""
        machine = self._machines[m]
        if machine.phase != "working" or machine.counts_parts or not self._hides_parts(machine):
            return machine.made
        unseen = int(machine.work(now) / self.cycle(m) + 1e-6)
        return machine.made + unseen * self.line.machines[m].output

    def good(self, m: int, now: float) -> int:
        """Its parts without the scrap, which is estimated where no counter leaves it out."""
        counts = self._machines[m].counts_parts
        return round(self.made(m, now) * (1 if counts else 1 - self.line.machines[m].scrap))

    def cycles(self, m: int, now: float) -> int:
        """The cycles that it has finished."""
        spec, counts = self.line.machines[m], self._machines[m].counts_parts
        return round(self.made(m, now) / ((counts and spec.good_output) or spec.output))

    def started(self, m: int, now: float) -> int:
        """The cycles that it has begun."""
        machine = self._machines[m]
        return self.cycles(m, now) + (machine.phase == "working") + len(machine.tunnel.entries)

    def in_hand(self, m: int) -> int:
        """The parts, or batches, that are in it."""
        return (self._machines[m].phase != "empty") + len(self._machines[m].tunnel.entries)

    def just_started(self, m: int, now: float) -> bool:
        entries = self._machines[m].tunnel.entries
        return now - entries[-1] < self._echo(m) if entries else self._echoes(m, now)

    def worked(self, m: int, now: float) -> float:
        """Its running time so far."""
        machine = self._machines[m]
        running = machine.state == "running" and machine.since is not None
        return machine.product.working + (now - (machine.since or now)) * running

    def holds_part(self, m: int, now: float, *, settled: bool) -> bool:
        """Until an instant has `settled`, one that has just passed a part on may get no other."""
        machine = self._machines[m]
        if machine.phase != "working" or settled:
            return machine.phase != "empty"
        return not (now - (machine.started or 0) < _INSTANT and _supposed(machine))

    def is_being_fed(self, m: int, now: float) -> bool:
        """Whether a part was passed straight to it in this instant, and it has not said so yet."""
        if self._machines[m].state != "starved" or len(self.line.inputs[m]) != 1:
            return False
        (b,) = self.line.inputs[m]
        spec, buffer = self.line.buffers[b], self._buffers[b]
        counted = spec.capacity and (buffer.level or self.unreported(b, now))
        if counted or spec.transit or spec.resume_above > 1 or self.line.machines[m].batch > 1:
            return False
        released = (self._machines[n].released for n in spec.sources)
        return any(ts is not None and now - ts < _INSTANT for ts in released)

    def unreported(self, b: int, now: float) -> int:
        """The change of a level that the states have shown in this instant, and it has not yet."""
        spec, changed = self.line.buffers[b], self._buffers[b].changed
        if self.line.routed or changed is None or not self._moves_singly(b):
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

    def _moves_singly(self, b: int) -> bool:
        spec, machines = self.line.buffers[b], self.line.machines
        source, target = machines[spec.source], machines[spec.target]
        return (
            source.output == target.batch == source.holds == target.holds == 1 and not source.scrap
        )

    def _hid_parts(self, b: int, since: float, ts: float) -> bool:
        """Whether the level stood still while both of its sides ran for several cycles.

        Polled between machines of nearly the same rate, a level creeps by single parts.
        """
        ends = *self.line.buffers[b].sources, *self.line.buffers[b].targets
        if ts - since <= _HIDDEN_CYCLES * self.cycle(ends[0]):
            return False
        return all(
            self._machines[m].state == "running"
            and ts - max(since, self._machines[m].since or ts, self.restart_end(m))
            > _HIDDEN_CYCLES * self.cycle(m)
            for m in ends
        )

    def _late(self, b: int) -> bool:
        """Whether the level is polled too seldom to time an operation by."""
        lag = self._buffers[b].lag
        return lag > 0 and lag >= min(_LONGEST_ECHO, COARSE_POLLS * self._quickest(b))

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

    def _same_batch(self, m: int, ts: float) -> bool:
        """Whether a sign belongs to a batch that is loaded, or unloaded, part by part."""
        machine, spec = self._machines[m], self.line.machines[m]
        lumps = spec.batch > 1 or spec.output > 1
        timed = machine.phase == "working" and machine.started is not None
        return lumps and timed and machine.work(ts) < self.cycle(m) / 2

    def _took(self, m: int, ts: float, sign: str) -> None:
        machine = self._machines[m]
        if machine.state in DOWN and machine.phase == "working":
            machine.started = None  # Word of the repair is on its way.
        if self._echoes(m, ts) and sign not in machine.signs:
            machine.signs.append(sign)
        elif machine.state != "unknown" and not self._same_batch(m, ts):
            self._start(m, ts, sign)

    def _passed_on(self, m: int, ts: float, sign: str) -> None:
        machine = self._machines[m]
        if machine.restart_began is not None and machine.phase == "working":
            self._end_restart(m, ts)
        if m in self._tunnels:
            self._leave(m, ts)
        elif self._echoes(m, ts) and not {sign, _PUT} & {*machine.signs}:
            machine.signs.append(sign)
        elif self._same_batch(m, ts) and not machine.worked:
            return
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
        machine.resumed = None if machine.state in DOWN or machine.restart_began else ts

    def _release(self, m: int, ts: float) -> None:
        machine = self._machines[m]
        if machine.phase != "empty":
            self._finish(m, ts)
            machine.phase, machine.released = "empty", ts
            if self._tunnels:
                self._feed_tunnels(m, ts)

    def _finish(self, m: int, ts: float) -> None:
        machine = self._machines[m]
        if machine.phase == "working":
            work = machine.work(ts)
            spec, cycles = self.line.machines[m], work / self.cycle(m)
            # Where only its good parts show, scrap looks like a long operation.
            shown = machine.shows_parts and not (spec.scrap and not self._shows_takes(m))
            if machine.started is not None and work > 0:
                machine.regular = round(cycles) > 0 and abs(cycles - round(cycles)) < 0.01
                if not machine.worked and (shown or cycles < 1.5):
                    self._time_operation(m, work)
                if machine.restart_took is not None and shown:
                    took = max(0.0, machine.restart_took + work - self.cycle(m))
                    self.keep(machine.evidence.restarts, round(took, 3))
                if machine.waited is not None and not self._sole_feed[m]:
                    self.keep(machine.evidence.handovers, (machine.waited, None))
            if not machine.counts_parts and work > 0:
                hidden = self._hides_parts(machine) or not shown
                machine.made += spec.output * (max(1, round(cycles)) if hidden else 1)
        machine.phase, machine.resumed, machine.restart_took = "finished", None, None

    def _shows_takes(self, m: int) -> bool:
        inputs = self.line.inputs[m]
        return any(self._buffers[b].level is not None and not self._late(b) for b in inputs)

    def _time_operation(self, m: int, seconds: float) -> None:
        machine, name = self._machines[m], self._machines[m].product.name or ""
        samples = machine.evidence.operations
        if name in self._products and m in dict(
            self.line.products[self._products[name]].cycle_times
        ):
            samples = machine.evidence.by_product.setdefault(name, [])
        self.keep(samples, round(seconds, 3))

    def note_yields(self, now: float) -> None:
        """For each machine that makes scrap, compare its count with that of the next machine."""
        line = self.line
        for m, spec in enumerate(line.machines):
            if not spec.scrap or len(line.outputs[m]) != 1 or self._machines[m].counts_parts:
                continue
            buffer, yields = (
                line.buffers[b := line.outputs[m][0]],
                self._machines[m].evidence.yields,
            )
            level = self._buffers[b].level if buffer.capacity else 0
            if level is None or any(line.machines[n].takes == "any" for n in buffer.targets):
                continue
            made = sum(self.made(n, now) for n in buffer.sources)
            taken = sum(self.started(n, now) * line.machines[n].batch for n in buffer.targets)
            if not yields or made - yields[-1][0] >= _YIELD_EVERY * spec.output:
                self.keep(yields, (made, level + taken))

    def _end_restart(self, m: int, ts: float) -> None:
        machine, began = self._machines[m], self._machines[m].restart_began or ts
        machine.restart_began, machine.restarted = None, ts
        self._restarting.remove(m)
        interrupted = machine.phase == "working" and machine.worked > 0
        supplied = all(self._buffers[b].level != 0 for b in self.line.inputs[m])
        if machine.state != "running" or machine.phase != "empty" or supplied or m in self._tunnels:
            self.state_changed(m, "failed", ts, timed=True)
        machine.restart_took = ts - began if interrupted and machine.phase == "working" else None

    # Machines that hold several parts.

    def _tunnel_changed(self, m: int, was: State, ts: float, *, timed: bool) -> None:
        machine, holds, cycle = self._machines[m], self.line.holds(m), self.cycle(m)
        state, tunnel = machine.state, machine.tunnel
        machine.phase, tunnel.timed = "empty", False
        if state != "running" and state not in IDLE:
            tunnel.halt(ts)
            return
        tunnel.resume(ts)
        if was == "unknown":
            # One that was at work before it was heard of is taken to be full.
            tunnel.entries = []
            tunnel.since = ts - (holds + 0.1) * cycle * (state == "blocked" or not timed)
        if was == "blocked" or state == "starved":
            self._leave(m, ts)
            tunnel.since = ts
        if state == "starved" and not self._shows_takes(m):
            tunnel.entries = []
        if state == "running" and timed and (was in IDLE or was == "unknown"):
            if was != "blocked":
                self._enter(m, ts)
            if was in ("starved", "blocked"):
                self._show_neighbour(m, was, ts)

    def _enter(self, m: int, ts: float, arrived: float | None = None) -> None:
        """If the part had `arrived` before the last one went in, the time between is a cycle."""
        machine, cycle = self._machines[m], self.cycle(m)
        tunnel = machine.tunnel
        last = tunnel.entries[-1] if tunnel.entries else -math.inf
        if tunnel.timed and arrived is not None and arrived <= last < ts - cycle / 2:
            self._time_operation(m, ts - last)
        timed = arrived is not None or (tunnel.timed and ts == last)
        self._count_out(m, tunnel.enter(tunnel.halted or ts, cycle, self.line.holds(m)))
        tunnel.timed = timed and machine.state == "running"

    def _leave(self, m: int, ts: float) -> None:
        tunnel = self._machines[m].tunnel
        self._count_out(
            m, left := tunnel.leave(tunnel.halted or ts, self.cycle(m), self.line.holds(m))
        )
        if left:
            self._feed_tunnels(m, ts)

    def _count_out(self, m: int, cycles: int) -> None:
        if not self._machines[m].counts_parts:
            self._machines[m].made += cycles * self.line.machines[m].output

    def _feed_tunnels(self, m: int, ts: float) -> None:
        """A part that goes straight into a tunnel may show in no level, and in no state."""
        line = self.line
        for b in line.outputs[m]:
            spec, v = line.buffers[b], line.buffers[b].target
            direct = not spec.capacity or (self._buffers[b].level == 0 and not spec.transit)
            if v in self._tunnels and direct and len(spec.targets) == line.machines[v].batch == 1:
                tunnel = self._machines[v].tunnel
                free = not tunnel.entries or ts - tunnel.entries[-1] > 0.7 * self.cycle(v)
                if free and tunnel.halted is None and len(tunnel.entries) < line.holds(v):
                    self._enter(v, ts)

    def _pass_through(self, m: int, now: float) -> None:
        line, machine, cycle = self.line, self._machines[m], self.cycle(m)
        tunnel, holds, b = machine.tunnel, line.holds(m), line.inputs[m][0]
        if tunnel.halted is not None or machine.state == "unknown":
            return
        spec, buffer, shown = line.buffers[b], self._buffers[b], self._shows_takes(m)
        feeding = [n for n in spec.sources if self._machines[n].state == "running"]
        most = holds if machine.state == "blocked" else math.inf
        if machine.state in ("running", "blocked"):
            coming = sum(entered + spec.transit > now for entered in buffer.entries)
            if (buffer.level or 0) - coming >= line.machines[m].batch or (
                buffer.level is None and spec.capacity
            ):
                since = (buffer.changed or 0.0) + spec.transit if buffer.entries else 0.0
                tunnel.suppose(now, since * shown, cycle, most)
            elif feeding and not any(self._machines[n].shows_parts for n in feeding):
                supply = sum(line.machines[n].good_output / self.cycle(n) for n in feeding)
                since = min(self._machines[n].since or now for n in feeding) + spec.transit
                tunnel.suppose(now, since, max(cycle, line.machines[m].batch / supply), most)
        if machine.state != "blocked":
            self._count_out(m, tunnel.drop_overdue(now, cycle, holds))

    # What one machine shows of another.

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
        spec = line.buffers[b]
        level = self._buffers[b].level if spec.capacity else 0
        others = spec.targets if was == "blocked" else spec.sources
        # A parallel station can also cease to be blocked because another took the part.
        lost_part = len(spec.sources) > 1 and line.blocking == "before_service"
        if len(others) > 1 or (lost_part and self._machines[m].state != "running"):
            return
        (other,) = others
        if self._machines[other].state != "running" or self._machines[other].restart_began:
            return
        if other in self._tunnels:
            if was == "starved" and not spec.transit:
                self._leave(other, ts)
            elif was == "blocked" and line.machines[m].output == 1:
                self._enter(other, ts)
            return
        if self._echoes(other, ts):
            self._machines[other].signs += [_UNBLOCKED] * (was == "blocked")
            return
        # Unless it is about due, the machine may have been waiting for something else.
        cycles = self._machines[other].work(ts) / self.cycle(other)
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
