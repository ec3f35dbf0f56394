"""A production line as every model sees it: machines, joined by buffers of finite capacity.

Times are seconds. Machines and buffers are referred to by their position in the line's tuples.
A buffer's level counts parts in transit, and not parts inside machines. A machine with no buffer
into it is never starved, and one with no buffer out of it is never blocked.

The rules by which parts move are stated here, beside their fields. A model that cannot follow one
learns so from `Line.plain` and `Line.rules`.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

Blocking = Literal["after_service", "before_service"]
Takes = Literal["each", "any"]
Puts = Literal["each", "any", "alternate", "share"]


class ModelError(ValueError):
    """Raised when a model cannot answer for an input. The message gives the cause and the fix."""


@dataclass(frozen=True)
class Degradation:
    """How a machine wears, in states 1 (new) to `len(failure)`.

    The fields are f, q and T of Gu 2016, chapter 4.
    """

    failure: tuple[float, ...]
    """The chance to fail in a cycle, by state."""
    rate: float
    """The chance to move to the next state in a working cycle."""
    maintenance_cycles: tuple[int, ...]
    """The cycles that maintenance takes from states 2, 3, ..., and last from a breakdown."""


@dataclass(frozen=True)
class Machine:
    """One station. It fails by `mtbf` and `mttr`, or by `reliability`, or never."""

    name: str
    cycle_time: float
    cycle_cv: float = 0.0
    mtbf: float | None = None
    """Mean working time between failures."""
    mttr: float | None = None
    reliability: float | None = None
    """The Bernoulli chance to be up in a cycle."""
    degradation: Degradation | None = None
    takes: Takes = "each"
    """A part from each buffer into it (assembly), or the longest-waiting part of any (a merge)."""
    puts: Puts = "each"
    """A part into each buffer out of it (disassembly), or into one of them (a split): the emptiest
    with room, each in turn, or at random by the buffers' shares."""
    mttr_cv: float = 1.0
    """The repair time's standard deviation over its mean: 1 for exponential repairs."""
    batch: int = 1
    """The parts that one operation takes. It starts when all of them are there."""
    makes: int | None = None
    """The parts that one operation puts, once there is room for all. By default `batch`."""
    holds: int = 1
    """The operations under way at once. They pass through as many equal stations, with no buffer
    between, which stop together. A machine with no buffer into it is always full."""
    scrap: float = 0.0
    """The chance that a finished part leaves the line, and needs no room."""
    restart: float = 0.0
    """For so long after a failure or a job, it neither takes, works on nor puts a part."""
    changeover: float = 0.0
    """When a part of another product is there, it stands for so long before it takes that part."""

    @property
    def output(self) -> int:
        """The parts that one operation puts, if none is scrap."""
        return self.batch if self.makes is None else self.makes

    @property
    def good_output(self) -> float:
        """The mean number of good parts from one operation."""
        return self.output * (1 - self.scrap)

    @property
    def availability(self) -> float:
        """The share of its time that the machine is up, if never starved or blocked."""
        if self.reliability is not None:
            return self.reliability
        if self.mtbf is not None and self.mttr is not None:
            return self.mtbf / (self.mtbf + self.mttr + self.restart)
        return 1.0


@dataclass(frozen=True)
class Buffer:
    """A first-in, first-out store. Several sources or targets are parallel stations sharing it."""

    name: str
    sources: tuple[int, ...]
    targets: tuple[int, ...]
    capacity: int
    """With 0, a machine keeps its finished part until the next one takes it."""
    transit: float = 0.0
    share: float = 1.0
    """Its weight among the buffers out of a machine that puts by share."""
    resume_above: int = 0
    """A machine that finds no part here waits until the level has risen to this."""
    resume_below: int | None = None
    """A machine that finds no room here waits until the level has fallen to this."""

    @property
    def source(self) -> int:
        """The machine that fills it, on a line that is not routed."""
        return self.sources[0]

    @property
    def target(self) -> int:
        """The machine that empties it, on a line that is not routed."""
        return self.targets[0]


@dataclass(frozen=True)
class Product:
    """A kind of part. Parts keep their product as they move along the line."""

    name: str
    run: int | None = None
    """The parts that enter the line in a row, before the next product. None for no end."""
    cycle_times: tuple[tuple[int, float], ...] = ()
    """The machines that have another cycle time for it, each with that time."""


@dataclass(frozen=True)
class Line:
    """Machines and buffers in any connected layout."""

    machines: tuple[Machine, ...]
    buffers: tuple[Buffer, ...]
    blocking: Blocking = "after_service"
    named_bottleneck: int | None = None
    products: tuple[Product, ...] = ()

    @classmethod
    def serial(
        cls,
        machines: "list[Machine] | tuple[Machine, ...]",
        capacities: "list[int] | tuple[int, ...]",
        blocking: Blocking = "after_service",
    ) -> "Line":
        """The machines in a row, with buffers B1, B2, ... between them."""
        if len(capacities) != len(machines) - 1:
            raise ModelError(
                f"{len(machines)} machines in a row need {len(machines) - 1} capacities, "
                f"not {len(capacities)}"
            )
        buffers = tuple(Buffer(f"B{i + 1}", (i,), (i + 1,), c) for i, c in enumerate(capacities))
        return cls(tuple(machines), buffers, blocking)

    @cached_property
    def inputs(self) -> tuple[tuple[int, ...], ...]:
        """For each machine, the buffers into it."""
        return self._attached([b.targets for b in self.buffers])

    @cached_property
    def outputs(self) -> tuple[tuple[int, ...], ...]:
        """For each machine, the buffers out of it."""
        return self._attached([b.sources for b in self.buffers])

    @cached_property
    def routed(self) -> bool:
        """Whether parts can take different ways: parallel stations, splits or merges."""
        return any(len(b.sources) > 1 or len(b.targets) > 1 for b in self.buffers) or any(
            (m.takes != "each" and len(ins) > 1) or (m.puts != "each" and len(outs) > 1)
            for m, ins, outs in zip(self.machines, self.inputs, self.outputs, strict=True)
        )

    @cached_property
    def rules(self) -> tuple[str, ...]:
        """The line-file keys in use that go beyond single parts of one kind, moving freely."""
        machines, buffers = self.machines, self.buffers
        used = {
            "batch": any(m.batch > 1 for m in machines),
            "makes": any(m.output != m.batch for m in machines),
            "holds": any(m.holds > 1 for m in machines),
            "scrap": any(m.scrap for m in machines),
            "restart": any(m.restart for m in machines),
            "changeover": len(self.products) > 1 and any(m.changeover for m in machines),
            "capacity = 0": any(not b.capacity for b in buffers),
            "resume_above": any(b.resume_above > 1 for b in buffers),
            "resume_below": any(b.resume_below is not None for b in buffers),
            "[[product]]": any(product.cycle_times for product in self.products),
        }
        return tuple(key for key, in_use in used.items() if in_use)

    @property
    def plain(self) -> bool:
        """Whether it is a line of the thesis: every machine works once on every part."""
        return not (self.routed or self.rules)

    def check_rules(self, model: str) -> None:
        """Refuse to let a `model` that knows none of the `rules` answer for this line."""
        if self.rules:
            raise ModelError(
                f"{model} does not cover {', '.join(self.rules)}, which this line has; "
                "only the forecast does"
            )

    def cycle_time(self, m: int, product: int | None) -> float:
        """A machine's cycle time for a product, which may be unknown."""
        own = () if product is None else self.products[product].cycle_times
        return next((time for machine, time in own if machine == m), self.machines[m].cycle_time)

    def holds(self, m: int) -> int:
        """The operations of a machine that must be followed. One that is always full needs one."""
        return self.machines[m].holds if self.inputs[m] else 1

    @cached_property
    def bottleneck(self) -> int:
        """The named bottleneck, else the slowest machine, failures included; the last of equals."""
        if self.named_bottleneck is not None:
            return self.named_bottleneck
        return max(range(len(self.machines)), key=lambda m: (self._loads[m], m))

    def pace(self, m: int | None = None) -> float:
        """The time from one part to the next, at a machine or else at the line's end.

        It is for a line that runs as fast as its bottleneck, with no failures.
        """
        pace = self.visits[self.bottleneck] * self._usual_cycle(self.bottleneck)
        return pace if m is None else pace / max(self.visits[m] * self.machines[m].output, 1e-9)

    @cached_property
    def exits(self) -> tuple[int, ...]:
        """The machines whose good parts leave the line.

        Those that feed no buffer. In a closed loop, the last machine and any in parallel with it.
        """
        good = [m for m, machine in enumerate(self.machines) if machine.scrap < 1]
        ends = tuple(m for m in good if not self.outputs[m])
        last = self.outputs[good[-1]]
        return ends or self.buffers[last[0]].sources

    @cached_property
    def counted_exits(self) -> tuple[int, ...]:
        """The exits at which output is counted. Of the pieces of a disassembly, one counts."""
        if not self.routed:
            return self.exits[-1:]
        exits, twins = set(self.exits), set[int]()
        for machine, outputs in zip(self.machines, self.outputs, strict=True):
            if machine.puts == "each" and len(outputs) > 1:
                ways = [exits & self._reached(self.buffers[b].targets) for b in outputs]
                twins |= set().union(*ways) - max(ways, key=lambda way: sorted(way)[::-1])
        return tuple(sorted(exits - twins)) or self.exits

    @cached_property
    def visits(self) -> tuple[float, ...]:
        """Each machine's operations for one good part of output.

        Stations that share work do so by their speeds. Parts that go round again are left out.
        """
        if self.plain:
            return (1.0,) * len(self.machines)
        ahead, offered, rates = self.flow_order, [0.0] * len(self.buffers), {}
        for m in ahead:
            machine = self.machines[m]
            supply = [offered[b] * self._share(m, self.buffers[b].targets) for b in self.inputs[m]]
            join = sum if machine.takes == "any" else min
            supply = [parts / machine.batch for parts in supply if parts]
            rates[m] = join(supply) if supply else 1 / machine.cycle_time
            for b, share in self._destinations(m):
                offered[b] += rates[m] * machine.good_output * share
        # A feeder makes only what the assembly after it takes.
        used: dict[int, float] = {}
        for m in reversed(ahead):
            rates[m] *= min((used[b] for b in self.outputs[m] if b in used), default=1.0)
            taken = rates[m] * self.machines[m].batch
            fed = [b for b in self.inputs[m] if offered[b]]
            supply = [offered[b] * self._share(m, self.buffers[b].targets) for b in fed]
            for b, parts in zip(fed, supply, strict=True):
                used[b] = taken / (sum(supply) if self.machines[m].takes == "any" else parts)
        made = sum(rates[m] * self.machines[m].good_output for m in self.counted_exits)
        return tuple(round(rates[m] / made, 9) for m in range(len(self.machines)))

    @cached_property
    def entering(self) -> float:
        """The parts that the first machine, with any in parallel, takes for one of output."""
        first = self.flow_order[0]
        stations = self.buffers[self.outputs[first][0]].sources if self.outputs[first] else (first,)
        return sum(self.visits[m] * self.machines[m].batch for m in stations)

    @cached_property
    def flow_order(self) -> tuple[int, ...]:
        """The machines, each after those that feed it. A loop is opened at its first machine."""
        feeds = [sum(len(self.buffers[b].sources) for b in inputs) for inputs in self.inputs]
        order = dict.fromkeys(m for m, count in enumerate(feeds) if not count)
        waiting, rest = list(order), iter(range(len(feeds)))
        while len(order) < len(feeds):
            if not waiting:
                waiting.append(next(m for m in rest if m not in order))
                order[waiting[0]] = None
            for target in self._fed_by(waiting.pop(0)):
                feeds[target] -= 1
                if not feeds[target] and target not in order:
                    order[target] = None
                    waiting.append(target)
        return tuple(order)

    def unbalanced(self) -> list[int]:
        """The buffers that must run dry or fill up for ever, as in a loop that loses pallets."""

        def balanced(buffer: Buffer) -> bool:
            put = self.visits[buffer.source] * self.machines[buffer.source].good_output
            taken = self.visits[buffer.target] * self.machines[buffer.target].batch
            return math.isclose(put, taken, rel_tol=1e-4)

        return [b for b, spec in enumerate(self.buffers) if not (self.routed or balanced(spec))]

    @cached_property
    def _loads(self) -> list[float]:
        """Each machine's time for one part of output."""
        return [
            visits * self._usual_cycle(m) / self.machines[m].availability
            for m, visits in enumerate(self.visits)
        ]

    def _usual_cycle(self, m: int) -> float:
        """The mean over one run of each product, with the changeovers."""
        runs = [product.run or 0 for product in self.products]
        if len(runs) < 2 or not all(runs):
            return self.machines[m].cycle_time
        operations = max(sum(runs) * self.visits[m] / self.entering, 1e-9)
        work = sum(run * self.cycle_time(m, p) for p, run in enumerate(runs)) / sum(runs)
        return work + len(runs) * self.machines[m].changeover / operations

    def _share(self, m: int, stations: tuple[int, ...]) -> float:
        """A station's share of the parts in a buffer that several empty."""
        speeds = {n: self.machines[n].batch / self.machines[n].cycle_time for n in stations}
        return speeds[m] / sum(speeds.values())

    def _destinations(self, m: int) -> Iterator[tuple[int, float]]:
        """Each buffer out of a machine, with the share of its parts that goes there."""
        puts, buffers = self.machines[m].puts, [self.buffers[b] for b in self.outputs[m]]
        weights = [buffer.share if puts == "share" else 1.0 for buffer in buffers]
        if puts == "any":
            weights = [sum(1 / self.machines[t].cycle_time for t in b.targets) for b in buffers]
        for b, weight in zip(self.outputs[m], weights, strict=True):
            yield b, 1.0 if puts == "each" else weight / sum(weights)

    def _fed_by(self, m: int) -> Iterator[int]:
        return (target for b in self.outputs[m] for target in self.buffers[b].targets)

    def _reached(self, machines: Iterable[int]) -> set[int]:
        found, ahead = set(machines), list(machines)
        while ahead:
            new = set(self._fed_by(ahead.pop())) - found
            found |= new
            ahead += new
        return found

    def _attached(self, ends: list[tuple[int, ...]]) -> tuple[tuple[int, ...], ...]:
        found: list[list[int]] = [[] for _ in self.machines]
        for buffer, machines in enumerate(ends):
            for machine in machines:
                found[machine].append(buffer)
        return tuple(map(tuple, found))
