"""The simulator's machines and buffers, and how a machine chooses its buffers."""

from collections import deque
from dataclasses import dataclass, field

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


@dataclass(slots=True, eq=False)
class SimulatedBuffer:
    """A buffer of the simulated line, with the parts in it."""

    spec: Buffer
    topic: str
    parts: deque[int]
    """When each part reaches the far end, the oldest first."""
    transit: int
    reserved: int = 0
    """Places kept for parts still being worked on, under blocking before service."""
    sources: list["SimulatedMachine"] = field(default_factory=list)
    targets: list["SimulatedMachine"] = field(default_factory=list)


@dataclass(slots=True, eq=False)
class SimulatedMachine:
    """A machine: empty, working on a part, or holding a finished one."""

    spec: Machine
    draws: RandomStreams
    inputs: list[SimulatedBuffer]
    outputs: list[SimulatedBuffer]
    state_topic: str
    health_topic: str
    uptime: int | None
    """Working time left until it fails."""
    work: int | None = None
    """Working time left on its part: None while empty, and 0 for a finished part."""
    working_since: int | None = None
    alarm: int = -1
    """The number of the event that ends this stretch of work. Any other is out of date."""
    waiting_since: int = 0
    stops: list[SimulatedStop] = field(default_factory=list)
    health: int = 1
    made: int = 0
    losses_drawn: bool = False
    route: int | None = None
    destinations: list[SimulatedBuffer] = field(default_factory=list)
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
        """The buffers to take a part from, or None if it is starved."""
        if self.spec.takes == "each" or not self.inputs:
            for store in self.inputs:
                if not store.parts or store.parts[0] > now:
                    return None
            return self.inputs
        ready = [store for store in self.inputs if store.parts and store.parts[0] <= now]
        return [min(ready, key=lambda store: store.parts[0])] if ready else None

    def room(self) -> list[SimulatedBuffer] | None:
        """The buffers to put a part into, or None if it is blocked."""
        wanted, puts = self.outputs, self.spec.puts
        if puts != "each" and len(wanted) > 1:
            if puts == "any":
                free = [s for s in wanted if len(s.parts) + s.reserved < s.spec.capacity]
                return [min(free, key=lambda s: len(s.parts) + s.reserved)] if free else None
            if self.route is None:
                shares = [store.spec.share for store in wanted]
                self.route = self.draws.route(shares) if puts == "share" else self.made
            wanted = [wanted[self.route % len(wanted)]]
        for store in wanted:
            if len(store.parts) + store.reserved >= store.spec.capacity:
                return None
        return wanted

    def state(self, now: int) -> State | SimulatedStop:
        """At a settled instant: its state, or the stop that names its state."""
        if self.stops:
            return min(reversed(self.stops), key=lambda stop: _PRECEDENCE[stop.state])
        if self.working_since is not None:
            return "running"
        return "starved" if self.work is None and self.supply(now) is None else "blocked"


_PRECEDENCE = {"failed": 0, "maintenance": 1, "off": 2}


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
            levels[buffer.name] = max(buffer.capacity // 2, int(leads_back))
    return levels
