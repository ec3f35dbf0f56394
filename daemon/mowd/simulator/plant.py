"""A discrete-event simulation of the line, which shares no mathematics with the forecast.

The clock counts whole milliseconds, so events that coincide do so exactly. At each instant:

1. The events that are due happen: work ends, stops begin and end, parts arrive.
2. Machines release and take parts until none can. Each change of a level is a message.
3. Each machine whose state now differs from its last message says so.

A stop interrupts the part, which is resumed afterwards. A stopped machine neither takes nor
releases parts. `mowd_models.line` states the other rules.
"""

import json
import math
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from heapq import heappop, heappush
from itertools import count
from typing import Any

from mowd.common import topics
from mowd.errors import InputError
from mowd.events import Message, State
from mowd.linefile import Config
from mowd.linefile.base import suggest
from mowd.simulator.draws import Announce, RandomStreams
from mowd.simulator.pauses import Pauses
from mowd.simulator.stations import (
    ProductRuns,
    SimulatedBuffer,
    SimulatedMachine,
    SimulatedPart,
    SimulatedStop,
    default_levels,
)

DEFAULT_START = 1_767_592_800.0
"""Monday 5 January 2026, 06:00 UTC."""

_OFF = SimulatedStop("off")
_LOST_CYCLES = "short stop"


class Plant:
    """Simulates a line, and gives the messages that a real one would publish.

    The line of a line file, running from `start` with its machines empty.

    A buffer that `levels` does not name starts empty. With no levels, here or in the file, those on
    a loop start half full. A machine that `health` does not name starts new. Repairs are
    exponential, or lognormal with a machine's `mttr_cv` other than 1, or with `repair_cv` for all.
    With `poll`, the levels that have changed are told only every so many seconds.
    """

    def __init__(
        self,
        config: Config,
        seed: int = 0,
        levels: Mapping[str, int] | None = None,
        start: float = DEFAULT_START,
        *,
        health: Mapping[str, int] | None = None,
        announce: Announce = "exact",
        repair_cv: float | None = None,
        poll: float | None = None,
    ) -> None:
        line, name = config.model, config.line.name
        if levels is None:
            levels = config.input.initial_levels or default_levels(line)
        _check_levels(config, levels)
        self._now = round(start * 1000)
        self._announce = announce
        self._line, self._poll = line, poll and max(round(poll * 1000), 1)
        self._has_marks = any(b.resume_above or b.resume_below is not None for b in line.buffers)
        product = 0 if line.products else None
        self._pauses = Pauses(config)
        self._coming_pauses = self._pauses.after(self._now)
        self._events: list[tuple[int, int, Callable[..., None], tuple[Any, ...]]] = []
        self._numbers = count()
        self._outbox: deque[Message] = deque()
        self._stores = [
            SimulatedBuffer(
                b,
                topics.signal(name, b.name, "level"),
                deque([SimulatedPart(self._now, product)] * levels.get(b.name, 0)),
                round(b.transit * 1000),
            )
            for b in line.buffers
        ]
        self._stations: dict[str, SimulatedMachine] = {}
        for m, machine in enumerate(line.machines):
            draws = RandomStreams(machine, seed, repair_cv)
            station = self._stations[machine.name] = SimulatedMachine(
                machine,
                m,
                draws,
                [self._stores[b] for b in line.inputs[m]],
                [self._stores[b] for b in line.outputs[m]],
                topics.signal(name, machine.name, "state"),
                topics.signal(name, machine.name, "health"),
                topics.signal(name, machine.name, "product"),
                draws.uptime(),
                line.holds(m),
                reserves=line.blocking == "before_service" and machine.holds == 1,
                product=product,
            )
            for store in station.inputs:
                store.targets.append(station)
            for store in station.outputs:
                store.sources.append(station)
        for worn, level in (health or {}).items():
            self._station(worn).wear_to(level)
        self._exits = [self._stations[line.machines[i].name] for i in line.counted_exits]
        self._entries = self._find_entries() if line.products else []
        self._awake: deque[SimulatedMachine] = deque()
        self._at(self._now, self._open)

    @property
    def now(self) -> float:
        return self._now / 1000

    @property
    def made(self) -> int:
        """The good parts that have left the line."""
        return sum(station.made for station in self._exits)

    @property
    def states(self) -> dict[str, State]:
        """Each machine's state, as last told."""
        told = {name: station.told or "unknown" for name, station in self._stations.items()}
        return {name: s.state if isinstance(s, SimulatedStop) else s for name, s in told.items()}

    @property
    def levels(self) -> dict[str, int]:
        return {store.spec.name: store.level for store in self._stores}

    @property
    def health(self) -> dict[str, int]:
        """The state of each degrading machine, 1 being new."""
        return {name: s.health for name, s in self._stations.items() if s.spec.degradation}

    @property
    def jammed(self) -> bool:
        """Whether no part can ever move again, as in a loop with no pallet or no free place."""
        return all(state in ("starved", "blocked") for state in self.states.values()) and all(
            not store.parts or store.parts[-1].ready <= self._now for store in self._stores
        )

    def run_until(self, t: float) -> Iterator[Message]:
        """Run through the instant `t`. The plant moves on only as its messages are taken.

        A stop may be ordered between two messages, and a run that is dropped loses none.
        """
        end, events, outbox = round(t * 1000), self._events, self._outbox
        while True:
            while outbox:
                yield outbox.popleft()
            if not events or events[0][0] > end:
                break
            now = self._now = events[0][0]
            while events and events[0][0] == now:
                _, _, happen, arguments = heappop(events)
                happen(*arguments)
            self._settle()
        self._now = max(self._now, end)

    def fail(
        self,
        machine: str,
        duration: float,
        reason: str = "jam",
        *,
        at: float | None = None,
        estimated: bool = True,
    ) -> None:
        """Script a failure, now or `at` a later time. The machine's random draws do not change."""
        station, start, length = self._order(machine, duration, at)
        expected_end = start + length if estimated and self._announce != "none" else None
        self._at(
            start,
            self._stop,
            station,
            SimulatedStop("failed", reason, expected_end),
            start + length,
        )

    def maintain(
        self,
        machine: str,
        duration: float | None = None,
        reason: str | None = None,
        *,
        at: float | None = None,
        renews: bool = True,
    ) -> float:
        """Stop a machine for maintenance, now or `at` a later time, and return when that ends.

        By default it takes as long as the machine's wear now calls for. It runs alongside any
        other stop, goes on through breaks, and leaves the machine as new if it `renews`.
        """
        if duration is None:
            worn = self._station(machine)
            if worn.spec.degradation is None:
                raise InputError(f"{machine} does not degrade; say how long its maintenance takes")
            cycles = worn.spec.degradation.maintenance_cycles[max(worn.health - 2, 0)]
            duration = cycles * worn.spec.cycle_time
        station, start, length = self._order(machine, duration, at)
        end = start + length
        self._at(start, self._stop, station, SimulatedStop("maintenance", reason, end, renews), end)
        return end / 1000

    def reschedule(self, machine: str, state: State, duration: float) -> None:
        """End the machine's open stops in that `state` after `duration` more, and announce it."""
        station, end = self._station(machine), self._now + max(round(duration * 1000), 0)
        for stop in [stop for stop in station.stops if stop.state == state]:
            self._stop(station, replace(stop, expected_end=end), end)
            station.stops.remove(stop)
        self._at(self._now, self._wake, [station])

    def schedule(self, runs: Sequence[tuple[str, int]]) -> None:
        """Let so many parts of each product enter next, and send that as a schedule."""
        index = {product.name: p for p, product in enumerate(self._line.products)}
        if not runs or not index:
            raise InputError("a schedule needs a run, and a line file with [[product]] tables")
        for name, _ in runs:
            if name not in index:
                raise InputError(f'"{name}" is no product of this line; {suggest(name, index)}')
        for station in self._entries:
            assert station.runs is not None
            station.runs.follow([(index[name], parts) for name, parts in runs])
        self._tell_product(self._entries[0], [{"product": name, "parts": n} for name, n in runs])

    def _find_entries(self) -> list[SimulatedMachine]:
        """Give the products to the machines at which parts enter. Parallel ones share them."""
        line, stations = self._line, list(self._stations.values())
        runs: dict[tuple[SimulatedMachine, ...], ProductRuns] = {}
        entries = [stations[m] for m in line.flow_order if not line.inputs[m]]
        for station in (entries := entries or [stations[line.flow_order[0]]]):
            group = tuple(station.outputs[0].sources if station.outputs else [station])
            parts = sum(line.visits[s.number] * s.spec.batch for s in group) / line.entering
            station.runs = runs.setdefault(group, ProductRuns(line, parts))
        return entries

    def _station(self, name: str) -> SimulatedMachine:
        if name not in self._stations:
            raise InputError(
                f'"{name}" is no machine of this line; {suggest(name, self._stations)}'
            )
        return self._stations[name]

    def _order(
        self, machine: str, duration: float, at: float | None
    ) -> tuple[SimulatedMachine, int, int]:
        if not 0 < duration < math.inf:
            raise InputError(f"{machine} cannot stop for {duration:g} s; give a duration above 0")
        start = self._now if at is None else max(round(at * 1000), self._now)
        return self._station(machine), start, round(duration * 1000) or 1

    def _at(self, moment: int, happen: Callable[..., None], *arguments: Any) -> None:
        heappush(self._events, (moment, next(self._numbers), happen, arguments))

    # What happens when an event is due.

    def _open(self) -> None:
        self._tell_levels()
        for station in self._stations.values():
            if station.product is not None:
                self._tell_product(station)
            if station.spec.degradation:
                self._tell_level(station.health_topic, station.health)
        self._awake.extend(self._stations.values())
        self._await_pause()

    def _await_pause(self) -> None:
        if pause := next(self._coming_pauses, None):
            self._at(pause[0], self._pause, pause[1])

    def _pause(self, end: int) -> None:
        for station in self._stations.values():
            self._stop(station, _OFF, end)
        self._await_pause()

    def _stop(self, station: SimulatedMachine, stop: SimulatedStop, end: int) -> None:
        self._interrupt(station)
        if not station.stops:
            station.stopped_at = self._now
        station.stops.append(stop)
        self._at(end, self._restart, station, stop)
        self._awake.append(station)

    def _restart(self, station: SimulatedMachine, stop: SimulatedStop) -> None:
        if stop not in station.stops:
            return  # It was rescheduled.
        if (
            station.spec.restart
            and stop.state in ("failed", "maintenance")
            and stop.reason != _LOST_CYCLES
        ):
            self._stop(
                station, SimulatedStop("running"), self._now + round(station.spec.restart * 1000)
            )
        station.stops.remove(stop)
        if not station.stops:
            self._resume(station)
        if stop.renews and station.health != 1:
            station.health = 1
            self._tell_level(station.health_topic, 1)
        self._awake.append(station)

    def _resume(self, station: SimulatedMachine) -> None:
        """The parts inside it move on, and one that it keeps can be taken."""
        since, halt = station.stopped_at, self._now - station.stopped_at
        if station.passing:
            moved = (p._replace(ready=max(p.ready, since) + halt) for p in station.passing)
            station.passing = deque(moved)
            self._at(station.passing[0].ready, self._wake, [station])
        for store in station.outputs if station.kept else ():
            self._wake(store.targets)

    def _end_changeover(self, station: SimulatedMachine) -> None:
        station.changeover = None
        self._awake.append(station)

    def _end_work(self, station: SimulatedMachine, alarm: int) -> None:
        if alarm == station.alarm:
            self._interrupt(station)
            self._awake.append(station)

    def _interrupt(self, station: SimulatedMachine) -> None:
        if station.working_since is not None and station.work is not None:
            worked = self._now - station.working_since
            station.work -= worked
            if station.uptime is not None:
                station.uptime -= worked
            station.working_since, station.alarm, station.waiting_since = None, -1, self._now

    def _wake(self, stations: list[SimulatedMachine]) -> None:
        """Of parallel stations, the one that has waited longest goes first."""
        if len(stations) > 1:
            stations = sorted(stations, key=lambda station: station.waiting_since)
        self._awake.extend(stations)

    # What the machines do at an instant.

    def _settle(self) -> None:
        awake, touched = self._awake, dict[SimulatedMachine, None]()
        while awake:
            station = awake.popleft()
            if station.passing and not station.stops:
                touched[station] = None
                self._pass_out(station)
            if station.working_since is None:
                touched[station] = None
                self._act(station)
        for station in touched:
            if self._has_marks and not station.stops:
                station.note_waits(self._now)
            if (state := station.state(self._now)) != station.told:
                self._tell_state(station, state)

    def _act(self, station: SimulatedMachine) -> None:
        if station.work == 0 and not station.stops:
            self._release(station)
        if station.work is None and not (
            station.changeover or (station.kept and station.holds == 1)
        ):
            self._take(station)
        if not station.work or station.stops:
            return
        if station.uptime == 0:
            length, reason = station.draws.repair()
            station.uptime = station.draws.uptime()
            self._break_down(station, length, reason)
            return
        station.working_since, station.alarm = self._now, next(self._numbers)
        stretch = min(station.work, station.uptime or station.work)
        self._at(self._now + stretch, self._end_work, station, station.alarm)

    def _take(self, station: SimulatedMachine) -> None:
        """A changeover can also begin during a job, but nothing else can."""
        if station.stops and not all(stop.state == "maintenance" for stop in station.stops):
            return
        spec, supply = station.spec, station.supply(self._now)
        if (
            supply is None
            or (room := station.room(spec.output) if station.reserves else []) is None
        ):
            return
        if (station.product is not None and self._changes_over(station, supply)) or station.stops:
            return
        if (spec.reliability is not None or spec.degradation) and not station.losses_drawn:
            station.losses_drawn = True
            if lost := station.draws.lost_cycles(station.health):
                self._break_down(station, lost * station.draws.cycle, _LOST_CYCLES)
                return
        station.losses_drawn, station.destinations = False, room
        station.work = station.draws.operation(
            self._line.cycle_time(station.number, station.product)
        )
        if station.runs:
            station.runs.take(spec.batch)
        for store in room:
            store.reserved += spec.output
        for store in supply:
            for _ in range(spec.batch):
                if keeper := store.parts.popleft().keeper:
                    keeper.kept -= 1
                    self._emptied(keeper)
            self._level_changed(store)
            self._wake(store.sources)
            if len(store.targets) > 1:
                self._wake(store.targets)  # One that waited for room may now lack a part.

    def _changes_over(self, station: SimulatedMachine, supply: list[SimulatedBuffer]) -> bool:
        product = station.runs.next_product() if station.runs else supply[0].parts[0].product
        if product == station.product:
            return False
        station.product = product
        self._tell_product(station)
        if length := round(station.spec.changeover * 1000):
            end = self._pauses.end_of(self._now, length)
            station.changeover = SimulatedStop(
                "changeover", None, None if self._announce == "none" else end
            )
            self._at(end, self._end_changeover, station)
        return length > 0

    def _cycle(self, station: SimulatedMachine, product: int | None) -> int:
        return round(self._line.cycle_time(station.number, product) * 1000)

    def _pass_out(self, station: SimulatedMachine) -> None:
        """Of a machine that holds several parts, release the first if it has come through."""
        first = station.passing[0]
        if first.ready <= self._now and not station.kept and self._put(station, first.product):
            station.passing.popleft()
            self._emptied(station)

    def _emptied(self, station: SimulatedMachine) -> None:
        """Its last place is free, so the next part inside it can have its last cycle."""
        if station.kept:
            return
        if station.holds == 1:
            station.waiting_since = self._now
        elif station.passing:
            first = station.passing[0]
            ready = max(first.ready, self._now + self._cycle(station, first.product))
            station.passing[0] = first._replace(ready=ready)
            self._at(ready, self._wake, [station])

    def _put(self, station: SimulatedMachine, product: int | None) -> bool:
        """Put an operation's good parts, if there is room."""
        good = station.good = station.draws.good_parts() if station.good is None else station.good
        room = station.destinations if station.reserves else station.room(good) if good else []
        if room is None:
            return False
        for store in room:
            store.reserved -= station.spec.output * station.reserves
            ready = self._pauses.end_of(self._now, store.transit) if store.transit else self._now
            keeper = None if store.spec.capacity else station
            station.kept += good if keeper else 0
            store.parts.extend([SimulatedPart(ready, product, keeper)] * good)
            if store.transit:
                self._at(ready, self._wake, store.targets)
            if store.ran_dry or not store.transit:
                self._wake(store.targets)
            if good:
                self._level_changed(store)
        station.made, station.releases = station.made + good, station.releases + 1
        station.route = station.good = None
        return True

    def _release(self, station: SimulatedMachine) -> None:
        if station.holds == 1:
            if not self._put(station, station.product):
                return
        elif len(station.passing) + (station.kept > 0) < station.holds - 1:
            ready = self._now + (station.holds - 1) * self._cycle(station, station.product)
            station.passing.append(SimulatedPart(ready, station.product))
            self._at(ready, self._wake, [station])
        else:
            return
        station.work, station.waiting_since = None, self._now
        if (wear := station.spec.degradation) and station.draws.wears(wear.rate):
            if station.health < len(wear.failure):
                station.health += 1
                self._tell_level(station.health_topic, station.health)
            else:
                length = wear.maintenance_cycles[-1] * station.draws.cycle
                self._break_down(station, length, "worn out", renews=True)

    def _break_down(
        self, station: SimulatedMachine, length: int, reason: str, renews: bool = False
    ) -> None:
        """A repair needs scheduled time: nobody works on it during a break or overnight."""
        guess = station.draws.estimate(length, self._announce)
        expected_end = None if guess is None else self._pauses.end_of(self._now, guess)
        stop = SimulatedStop("failed", reason, expected_end, renews)
        self._stop(station, stop, self._pauses.end_of(self._now, length))

    # The messages.

    def _tell_levels(self) -> None:
        for store in self._stores:
            if store.level != store.told:
                store.told = store.level
                self._tell_level(store.topic, store.level)
        if self._poll:
            self._at(self._now + self._poll, self._tell_levels)

    def _level_changed(self, store: SimulatedBuffer) -> None:
        if self._has_marks:
            store.check_marks()
        if store.spec.capacity and not self._poll:
            self._tell_level(store.topic, len(store.parts))

    def _tell_product(self, station: SimulatedMachine, schedule: object = None) -> None:
        body = {"product": self._line.products[station.product or 0].name, "ts": self.now}
        payload = json.dumps(body | ({"schedule": schedule} if schedule else {}))
        self._outbox.append(Message(self.now, station.product_topic, payload.encode()))

    def _tell_level(self, topic: str, level: int) -> None:
        payload = b'{"level":%d,"ts":%d.%03d}' % (level, *divmod(self._now, 1000))
        self._outbox.append(Message(self._now / 1000, topic, payload))

    def _tell_state(self, station: SimulatedMachine, state: State | SimulatedStop) -> None:
        station.told, now = state, self._now
        if isinstance(state, SimulatedStop):
            body: dict[str, Any] = {"state": state.state}
            if state.expected_end is not None and state.expected_end > now:
                body["expected_duration"] = (state.expected_end - now) / 1000
            if state.reason:
                body["reason"] = state.reason
            payload = json.dumps(body | {"ts": now / 1000}, separators=(",", ":")).encode()
        else:
            payload = b'{"state":"%b","ts":%d.%03d}' % (state.encode(), *divmod(now, 1000))
        self._outbox.append(Message(now / 1000, station.state_topic, payload))


def _check_levels(config: Config, levels: Mapping[str, int]) -> None:
    for name, level in levels.items():
        if name not in config.buffer_index:
            fix = suggest(name, config.buffer_index) if config.buffer else "it has none"
            raise InputError(f'"{name}" is no buffer of this line; {fix}')
        capacity = config.buffer[config.buffer_index[name]].capacity
        if not 0 <= level <= capacity:
            raise InputError(f"{name} cannot start with {level} parts; give 0 to {capacity}")
