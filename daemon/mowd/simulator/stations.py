"""The simulator's machines and buffers, and how a machine chooses its buffers."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from mowd.errors import InputError
from mowd.events import State
from mowd.simulator.draws import RandomStreams
from mowd_models import Buffer, Line, Machine


@dataclass(frozen=True, slots=True, eq=False)
class SimulatedStop:
    """One reason for a machine to stand. Several can overlap."""

    state: State
    reason: str | None = None
    expected_end: int | None = None
    renews: bool = False


class SimulatedPart(NamedTuple):
    """A part in a buffer, or a batch on its way through a machine."""

    ready: int
    """When it reaches the far end."""
    product: int | None = None
    keeper: "SimulatedMachine | None" = None
    """Where there is no buffer, the machine that it is still in."""


@dataclass(slots=True, eq=False)
class SimulatedBuffer:
    """A buffer of the simulated line, with the parts in it."""

    spec: Buffer
    topic: str
    parts: deque[SimulatedPart]
    """The oldest first."""
    transit: int
    reserved: int = 0
    """Places kept for parts still being worked on, under blocking before service."""
    ran_dry: bool = False
    ran_full: bool = False
    """Whether a machine has had to wait here, and the level has not yet reached its mark."""
    told: int | None = None
    sources: list["SimulatedMachine"] = field(default_factory=list)
    targets: list["SimulatedMachine"] = field(default_factory=list)

    @property
    def level(self) -> int:
        return len(self.parts) if self.spec.capacity else 0

    def has_parts(self, count: int, now: int) -> bool:
        if self.ran_dry or len(self.parts) < count or self.parts[count - 1].ready > now:
            return False
        if self.spec.capacity:
            return True
        keeper = self.parts[0].keeper
        return not (keeper and keeper.stops)

    def has_room(self, count: int) -> bool:
        filled, capacity = len(self.parts) + self.reserved, self.spec.capacity
        return not capacity or (filled + count <= capacity and not self.ran_full)

    def check_marks(self) -> None:
        mark = self.spec.resume_below
        self.ran_dry &= len(self.parts) < self.spec.resume_above
        self.ran_full &= mark is not None and len(self.parts) + self.reserved > mark


@dataclass(slots=True, eq=False)
class SimulatedMachine:
    """A machine: empty, working on a part, or holding a finished one."""

    spec: Machine
    number: int
    draws: RandomStreams
    inputs: list[SimulatedBuffer]
    outputs: list[SimulatedBuffer]
    state_topic: str
    health_topic: str
    product_topic: str
    uptime: int | None
    """Working time left until it fails."""
    holds: int = 1
    reserves: bool = False
    work: int | None = None
    """Working time left on its part: None while empty, and 0 for a finished part."""
    working_since: int | None = None
    alarm: int = -1
    """The number of the event that ends this stretch of work. Any other is out of date."""
    waiting_since: int = 0
    stops: list[SimulatedStop] = field(default_factory=list)
    stopped_at: int = 0
    health: int = 1
    made: int = 0
    """Good parts."""
    releases: int = 0
    losses_drawn: bool = False
    route: int | None = None
    good: int | None = None
    """Of the parts that it is about to put."""
    destinations: list[SimulatedBuffer] = field(default_factory=list)
    passing: deque[SimulatedPart] = field(default_factory=deque)
    """If it holds several: those that have had their first cycle."""
    kept: int = 0
    """Its finished parts that a coupled machine has yet to take."""
    product: int | None = None
    changeover: SimulatedStop | None = None
    runs: "ProductRuns | None" = None
    """If parts enter the line here, their products."""
    told: State | SimulatedStop | None = None
    """What its last state message said."""

    def wear_to(self, level: int) -> None:
        name, wear = self.spec.name, self.spec.degradation
        if wear is None:
            raise InputError(f"{name} has no health; give it a [machine.degradation] first")
        if not 1 <= level <= len(wear.failure):
            raise InputError(f"{name} cannot start in state {level}; give 1 to {len(wear.failure)}")
        self.health = level

    def supply(self, now: int) -> list[SimulatedBuffer] | None:
        """The buffers to take a batch from, or None if it is starved."""
        batch = self.spec.batch
        if self.spec.takes == "each" or not self.inputs:
            for store in self.inputs:
                if not store.has_parts(batch, now):
                    return None
            return self.inputs
        ready = [store for store in self.inputs if store.has_parts(batch, now)]
        return [min(ready, key=lambda store: store.parts[batch - 1].ready)] if ready else None

    def room(self, count: int) -> list[SimulatedBuffer] | None:
        """The buffers to put so many parts into, or None if it is blocked."""
        if self.spec.puts == "any" and len(self.outputs) > 1:
            free = [store for store in self.outputs if store.has_room(count)]
            return [min(free, key=lambda s: len(s.parts) + s.reserved)] if free else None
        wanted = self._wanted()
        for store in wanted:
            if not store.has_room(count):
                return None
        return wanted

    def _wanted(self) -> list[SimulatedBuffer]:
        if self.spec.puts in ("each", "any") or len(self.outputs) < 2:
            return self.outputs
        if self.route is None:
            shares = [store.spec.share for store in self.outputs]
            self.route = self.draws.route(shares) if self.spec.puts == "share" else self.releases
        return [self.outputs[self.route % len(self.outputs)]]

    def note_waits(self, now: int) -> None:
        """At a settled instant: where it lacks parts or room, it now waits for the resume mark."""
        empty = self.work is None and not (self.kept and self.holds == 1)
        for store in self.inputs if empty and not self.changeover else ():
            store.ran_dry |= not store.has_parts(self.spec.batch, now)
            store.check_marks()
        count = self.good or (self.spec.output if empty and self.reserves else 0)
        for store in self._wanted() if count else ():
            store.ran_full |= not store.has_room(count)
            store.check_marks()

    def state(self, now: int) -> State | SimulatedStop:
        """At a settled instant: its state, or the stop that names its state."""
        if self.stops:
            stop = min(reversed(self.stops), key=lambda stop: _PRECEDENCE[stop.state])
            return "running" if stop.state == "running" else stop
        if self.working_since is not None:
            return "running"
        if self.passing and not self.kept and self.passing[0].ready > now:
            return "running"
        if self.changeover:
            return self.changeover
        empty = self.work is None and not (self.passing or self.kept)
        return "starved" if empty and self.supply(now) is None else "blocked"


_PRECEDENCE = {"failed": 0, "maintenance": 1, "off": 2, "running": 3}
"""A machine that restarts says that it is running."""


class ProductRuns:
    """The products of the parts that enter the line at one place."""

    def __init__(self, line: Line, parts_a_part: float) -> None:
        """`parts_a_part` enter here for each that counts towards a run."""
        self._products, self._scale = line.products, parts_a_part
        self.follow([(0, line.products[0].run or math.inf)])

    def follow(self, schedule: Sequence[tuple[int, float]]) -> None:
        """These runs come next, and after them the line's products in turn."""
        self._coming = deque(schedule)
        self._product, self._left = self._coming[0][0], 0.0

    def next_product(self) -> int:
        while self._left < 0.5:
            if not self._coming and self._products[self._product].run:
                following = (self._product + 1) % len(self._products)
                self._coming.append((following, self._products[following].run or math.inf))
            self._product, parts = (self._coming or deque([(self._product, math.inf)])).popleft()
            self._left += parts * self._scale
        return self._product

    def take(self, parts: int) -> None:
        self._left -= parts


def default_levels(line: Line) -> dict[str, int]:
    """Pallets for the loops: each buffer on a loop is half full, and no loop is empty."""
    levels = {}
    for buffer in line.buffers:
        reached, frontier = set(buffer.targets), list(buffer.targets)
        while frontier:
            for b in line.outputs[frontier.pop()]:
                frontier += (m for m in line.buffers[b].targets if m not in reached)
                reached.update(line.buffers[b].targets)
        if reached.intersection(buffer.sources):
            leads_back = min(buffer.targets) < max(buffer.sources)
            levels[buffer.name] = min(max(buffer.capacity // 2, int(leads_back)), buffer.capacity)
    return levels
