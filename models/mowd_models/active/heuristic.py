"""The heuristic for balanced serial lines (Gu 2016, section 3.4.3).

A machine may use what the buffers after it hold beyond half their capacity, (3.20). To that comes
its window as the second of two machines, behind one buffer that stands for all those before it.
"""

import math
from collections.abc import Sequence

from mowd_models.active.two_machines import TOLERANCE, TwoMachineLine
from mowd_models.line import Line, ModelError


def serial_order(line: Line) -> list[int]:
    """The buffers of a serial line, in the order of flow."""
    heads = [m for m, inputs in enumerate(line.inputs) if not inputs]
    if len(heads) != 1 or any(len(buffers) > 1 for buffers in (*line.inputs, *line.outputs)):
        raise ModelError(
            "the heuristic is for machines in a row, and this line has branches or loops; "
            'use the method "bernoulli" or "forecast"'
        )
    order: list[int] = []
    machine = heads[0]
    while line.outputs[machine]:
        order.append(line.outputs[machine][0])
        machine = line.buffers[order[-1]].target
    return order


def heuristic_cycles(
    reliability: float, capacities: Sequence[int], levels: Sequence[int], allowed_loss: float
) -> list[int]:
    """Each machine's window in cycles, along a row of buffers: (3.21)."""
    excess = sum(levels) - sum(capacities) / 2
    cycles = [excess / reliability]
    capacity = level = 0.0
    for own_capacity, own_level in zip(capacities, levels, strict=True):
        excess -= own_level - own_capacity / 2
        capacity = capacity * reliability + own_capacity
        level = level * reliability + own_level
        pair = TwoMachineLine(reliability, reliability, round(capacity))
        filled = min(max(round(round(level) + excess), 0), pair.capacity)
        cycles.append(excess / reliability + pair.windows(filled, allowed_loss)[1])
    return [max(0, math.floor(count + TOLERANCE)) for count in cycles]
