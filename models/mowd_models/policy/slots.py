"""Any line in the form of Gu 2016, chapter 4: machines that act in turn, once a slot.

Within a slot the machines act from the last to the first, so a part needs a slot for each machine
while a free place passes upstream at once. A machine that can work makes a part with the chance
`success`, and only then may it wear by one state. A line of equal cycle times whose machines give
only their degradation is in this form already. Any other is converted:

- The slot is the shortest cycle time, but at least 0.8 of the longest. A slower machine succeeds
  less often and a faster one more often, up to always; durations are rounded to whole slots.
- A machine with only `mtbf` and `mttr` has one state, from which it breaks down for `mttr`.
- `reliability`, repairs shorter than a slot, and the `mtbf` and `mttr` of a degrading machine
  become one-slot failures of the same availability.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from mowd_models.line import Line, Machine
from mowd_models.policy.terms import JobPrices

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

_SHORTEST_SLOT = 0.8
"""Of the longest cycle. A shorter slot makes the slow machines more random than they are."""


@dataclass(frozen=True)
class SlottedMachine:
    """A machine that acts once in each slot, with its probabilities and maintenance times.

    States count from 0 (new) here, and the state `states` is a breakdown.
    """

    success: tuple[float, ...]
    """The chance to make a part in a slot, by state."""
    wear: float
    """The chance to move to the next state with each part."""
    durations: tuple[int, ...]
    """The slots that maintenance takes from states 1, 2, ..., and last from a breakdown."""
    degrades: bool
    """Whether its maintenance is ours to decide, and takes a crew."""
    prices: tuple[float, ...] = ()
    """The parts that each of those jobs costs besides its stop; none if they are free."""

    @property
    def states(self) -> int:
        """How many states it can work in."""
        return len(self.success)


@dataclass(frozen=True)
class SlottedLine:
    """A line whose machines act in turn, once a slot. Buffers are (source, target, capacity)."""

    machines: tuple[SlottedMachine, ...]
    buffers: tuple[tuple[int, int, int], ...]

    @cached_property
    def order(self) -> tuple[int, ...]:
        """The machines, in the order in which they act."""
        return turn_order(len(self.machines), [buffer[:2] for buffer in self.buffers])

    @cached_property
    def longest_job(self) -> int:
        """The slots that the longest maintenance of a degrading machine takes."""
        return max((max(m.durations) for m in self.machines if m.degrades), default=1)


def turn_order(machines: int, links: Iterable[tuple[int, ...]]) -> tuple[int, ...]:
    """Each machine after those that it feeds, by (source, target); a loop is cut at its last."""
    feeds: dict[int, set[int]] = {i: set() for i in range(machines)}
    for source, target in links:
        feeds[source].add(target)
    order = []
    while feeds:
        ready = [i for i, targets in feeds.items() if targets.isdisjoint(feeds)]
        order.append(max(ready or feeds))
        del feeds[order[-1]]
    return tuple(order)


def line_order(line: Line) -> tuple[int, ...]:
    """The machines of any line, in the order in which they act."""
    links = [(s, t) for b in line.buffers for s in b.sources for t in b.targets]
    return turn_order(len(line.machines), links)


def slot_seconds(line: Line) -> float:
    """The length of a slot."""
    cycles = [m.cycle_time for m in line.machines]
    return max(min(cycles), max(cycles) * _SHORTEST_SLOT)


def slots_per_cycle(line: Line) -> float:
    """The factor from parts a slot to parts a cycle of the slowest machine."""
    return max(m.cycle_time for m in line.machines) / slot_seconds(line)


def slotted(line: Line, prices: JobPrices | None = None) -> SlottedLine:
    """Convert a line. Of the machines that share an end of a buffer, this names only the first."""
    slot = slot_seconds(line)
    machines = [_slotted_machine(m, slot) for m in line.machines]
    if prices:
        machines = [replace(m, prices=prices.of(line, i)) for i, m in enumerate(machines)]
    return SlottedLine(
        tuple(machines),
        tuple((b.source, b.target, b.capacity) for b in line.buffers),
    )


def _slotted_machine(machine: Machine, slot: float) -> SlottedMachine:
    speed = slot / machine.cycle_time
    if wear := machine.degradation:
        return SlottedMachine(
            tuple(min(1.0, speed * machine.availability * (1 - f)) for f in wear.failure),
            wear.rate,
            tuple(max(1, round(cycles / speed)) for cycles in wear.maintenance_cycles),
            degrades=True,
        )
    if machine.mtbf and machine.mttr and machine.mttr >= slot:
        repair = round(machine.mttr / slot)
        # The chance is set so that rounding the repair leaves the availability as it was.
        chance = machine.cycle_time / machine.mtbf * machine.mttr / (repair * slot)
        if chance <= 1:
            return SlottedMachine((min(1.0, speed),), chance, (repair,), degrades=False)
    return SlottedMachine((min(1.0, speed * machine.availability),), 0.0, (1,), degrades=False)
