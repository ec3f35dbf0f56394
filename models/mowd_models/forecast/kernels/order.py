"""An order in which a line's steps can be worked out. It is the same in every scenario.

An operation is two steps, its start and its release. Each buffer is a ring of places, which its
parts take in turn. A start visits the place of the part that it takes from each input, and a
release the place of the part that it puts into each output. With blocking before service, the
start visits those too. A step can be done when each of its places is ready for it.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mowd_models._jit import inlined, kernel
from mowd_models.forecast.kernels.tables import Counts, LineTables, ring_place

Steps = NDArray[np.uint32]

START, RELEASE = 0, 1
KIND, OP, PLACE, VISIT = range(4)
"""The columns of a step: twice its machine plus START or RELEASE, its operation, a place that it
takes from or puts into, and where its `visits` begin."""


class StepOrder(NamedTuple):
    """The steps of a run, in an order in which each can be calculated from earlier ones."""

    steps: Steps
    """In a jam, some are missing."""
    visits: NDArray[np.uint32]
    """The places of one step after another: those in its outputs, and then in its inputs."""
    first_place: Counts
    """Of each buffer, where its oldest part lies. The first places are not in buffers: one for
    each machine, and then one for each kind of step, as the PLACE of a step that has none."""


@kernel
def order(net: LineTables, levels: Counts, holding: Counts, ops: int) -> StepOrder:
    """Order the steps of `ops` operations of each machine. Unreachable places are left out."""
    put, taken = np.minimum(levels, ops + 1), np.zeros_like(levels)
    size = put + np.minimum(net.capacity - levels, ops + 1)
    first_place = np.full(len(size) + 1, 3 * len(holding))
    first_place[1:] += np.cumsum(size)
    steps = np.empty((2 * ops * len(holding), 4), np.uint32)
    visits = np.empty(3 * ops * len(size), np.uint32)
    done = np.zeros_like(holding)
    count, visited, before = 0, 0, -1
    while count > before:
        before = count
        for kind in range(2 * len(holding)):
            m, phase = np.uint64(kind >> 1), kind & 1
            k = done[m] >> 1
            if k == ops or done[m] & 1 != phase:
                continue
            fills, takes = visit_counts(net, holding, m, k, phase)
            outputs = range(net.first_output[m], net.first_output[m] + fills)
            inputs = range(net.first_input[m], net.first_input[m] + takes)
            ready, visit = True, visited
            for i in outputs:
                b = np.uint64(net.outputs[np.uint64(i)])
                ready &= put[b] - taken[b] < size[b]
                visits[np.uint64(visit)] = ring_place(first_place, size, b, put[b])
                visit += 1
            for i in inputs:
                b = np.uint64(net.inputs[np.uint64(i)])
                ready &= taken[b] < put[b]
                visits[np.uint64(visit)] = ring_place(first_place, size, b, taken[b])
                visit += 1
            if not ready:
                continue
            new = np.uint64(count)
            steps[new, KIND], steps[new, OP], steps[new, VISIT] = kind, k, visited
            has_one = len(inputs if phase == START else outputs) > 0
            steps[new, PLACE] = visits[visit - 1] if has_one else len(holding) + kind
            count, visited = count + 1, visit
            done[m] += 1
            for i in outputs:
                put[np.uint64(net.outputs[np.uint64(i)])] += phase == RELEASE
            for i in inputs:
                # The start after the last is not worked out, and must hold nobody up.
                taken[np.uint64(net.inputs[np.uint64(i)])] += 2 if k == ops - 1 else 1
    return StepOrder(steps[:count], visits[:visited], first_place)


@inlined
def visit_counts(
    net: LineTables, holding: Counts, m: np.uint64, k: int, phase: int
) -> tuple[int, int]:
    """How many places a step visits in the machine's outputs, and in its inputs."""
    takes = phase == START and k >= holding[m]
    fills = phase == RELEASE or (takes and net.reserves)
    after = m + np.uint64(1)
    outputs = net.first_output[after] - net.first_output[m]
    return outputs if fills else 0, net.first_input[after] - net.first_input[m] if takes else 0
