"""A production line as every model sees it: machines, joined by buffers of finite capacity.

Times are seconds. Machines and buffers are referred to by their position in the line's tuples.
A buffer's level counts parts in transit, and not parts inside machines. A machine with no buffer
into it is never starved, and one with no buffer out of it is never blocked.
"""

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

    @property
    def availability(self) -> float:
        """The share of its time that the machine is up, if never starved or blocked."""
        if self.reliability is not None:
            return self.reliability
        if self.mtbf is not None and self.mttr is not None:
            return self.mtbf / (self.mtbf + self.mttr)
        return 1.0


@dataclass(frozen=True)
class Buffer:
    """A first-in, first-out store. Several sources or targets are parallel stations sharing it."""

    name: str
    sources: tuple[int, ...]
    targets: tuple[int, ...]
    capacity: int
    transit: float = 0.0
    share: float = 1.0
    """Its weight among the buffers out of a machine that puts by share."""

    @property
    def source(self) -> int:
        """The machine that fills it, on a line that is not routed."""
        return self.sources[0]

    @property
    def target(self) -> int:
        """The machine that empties it, on a line that is not routed."""
        return self.targets[0]


@dataclass(frozen=True)
class Line:
    """Machines and buffers in any connected layout."""

    machines: tuple[Machine, ...]
    buffers: tuple[Buffer, ...]
    blocking: Blocking = "after_service"
    named_bottleneck: int | None = None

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
        """Whether parts can take different ways: parallel stations, splits or merges.

        On a line that is not routed, every machine works once for each finished part.
        """
        return any(len(b.sources) > 1 or len(b.targets) > 1 for b in self.buffers) or any(
            (m.takes != "each" and len(ins) > 1) or (m.puts != "each" and len(outs) > 1)
            for m, ins, outs in zip(self.machines, self.inputs, self.outputs, strict=True)
        )

    @cached_property
    def bottleneck(self) -> int:
        """The named bottleneck, else the slowest machine, failures included; the last of equals."""
        if self.named_bottleneck is not None:
            return self.named_bottleneck
        pace = [m.cycle_time / m.availability for m in self.machines]
        return max(range(len(pace)), key=lambda i: (pace[i], i))

    @cached_property
    def exits(self) -> tuple[int, ...]:
        """The machines whose parts are the line's output.

        Those that feed no buffer. In a closed loop, the last machine and any in parallel with it.
        """
        ends = tuple(i for i, outs in enumerate(self.outputs) if not outs)
        return ends or self.buffers[self.outputs[-1][0]].sources

    def _attached(self, ends: list[tuple[int, ...]]) -> tuple[tuple[int, ...], ...]:
        found: list[list[int]] = [[] for _ in self.machines]
        for buffer, machines in enumerate(ends):
            for machine in machines:
                found[machine].append(buffer)
        return tuple(map(tuple, found))
