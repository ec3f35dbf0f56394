"""Any line without routing, as Bernoulli machines with one common cycle.

The cycle is the shortest cycle time. A machine is up in a cycle with the chance that keeps its
own mean rate: its availability × the cycle / its cycle time. The parts that ride a conveyor at the
line's pace protect nothing, so they are taken from its buffer's capacity and level.

A Bernoulli failure lasts one cycle. Repairs that take r cycles scatter the output k = 2er − 1 times
as much, at availability e, so the model moves batches of k parts in steps of k cycles. A buffer's
first part is no slack, so n parts are 1 + (n − 1)/k batches. k is the machines' mean, weighted by
e(1 − e), then fitted so that the median buffer holds a whole number of batches, and two or more.
"""

import math
import statistics
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from mowd_models._checks import check_levels, check_machine, check_plain
from mowd_models.line import Line, Machine, ModelError

_LEAST_RELIABILITY = 1e-6


class Conversion:
    """Converts a line's cycle times, failures and buffers to the Bernoulli model."""

    def __init__(self, line: Line) -> None:
        check_plain(line, "the Bernoulli model")
        self.line = line
        self.cycle = float(min(machine.cycle_time for machine in line.machines))
        pace = self.cycle / min(self.reliabilities({}))
        self.riding = [min(b.capacity - 1, math.floor(b.transit / pace)) for b in line.buffers]
        self.capacities = [b.capacity - r for b, r in zip(line.buffers, self.riding, strict=True)]
        self.batch = self._batch()
        self.places = [round(self.batches(capacity)) for capacity in self.capacities]

    def batches(self, parts: float) -> float:
        """A buffer's parts, as batches."""
        return 1 + (parts - 1) / self.batch

    def parts(self, batches: NDArray[np.float64]) -> NDArray[np.float64]:
        """Each buffer's batches, as the level that the plant would show."""
        return np.clip(1 + (batches - 1) * self.batch, 0, self.capacities) + self.riding

    def reliabilities(self, health: Mapping[int, int]) -> tuple[float, ...]:
        """Each machine's chance to be up in a cycle."""
        for index in health:
            check_machine(self.line, index)
        return tuple(
            max(_LEAST_RELIABILITY, _availability(m, health.get(i)) * (self.cycle / m.cycle_time))
            for i, m in enumerate(self.line.machines)
        )

    def levels(self, levels: Sequence[int]) -> list[int]:
        """The parts in each buffer that are more than its conveyor needs."""
        check_levels(self.line, levels)
        return [max(min(n, 1), n - riding) for n, riding in zip(levels, self.riding, strict=True)]

    def cycles_down(self, down: Mapping[int, float]) -> NDArray[np.float64]:
        """For each machine, the cycles for which it stays down."""
        cycles = np.zeros(len(self.line.machines))
        for index, seconds in down.items():
            check_machine(self.line, index)
            if not seconds >= 0:
                raise ModelError(
                    f"{self.line.machines[index].name} cannot be down for {seconds} s more; "
                    "give 0 or more"
                )
            cycles[index] = seconds / self.cycle
        return cycles

    def _batch(self) -> float:
        machines = self.line.machines
        weights = [m.availability * (1 - m.availability) for m in machines]
        scatter = [max(1.0, 2 * m.availability * (m.mttr or 0) / self.cycle - 1) for m in machines]
        slack = statistics.median_low(self.capacities or [1]) - 1
        if not slack or not any(weights):
            return 1.0
        return slack / max(1, round(slack / statistics.fmean(scatter, weights)))


def _availability(machine: Machine, health: int | None) -> float:
    if machine.degradation is None:
        return machine.availability
    failure = machine.degradation.failure
    if health is None:
        stated = machine.reliability is not None or machine.mtbf is not None
        return machine.availability if stated else 1 - failure[0]
    if not 1 <= health <= len(failure):
        raise ModelError(
            f"{machine.name} has no health state {health}; give one from 1 to {len(failure)}"
        )
    return 1 - failure[health - 1]
