"""The recursive decomposition of a Bernoulli line (Gu 2016, section 3.4.1).

Each buffer is a two-machine line whose machines stand for all that lies before and after it. Its
state is S(n) = P(level ≥ n) for n = 1 to C, one cell each. In a cycle it has a part to give with
the chance S(1), and room with the chance 1 − S(C)(1 − d). Its supply u and its demand d are the
reliabilities of its two machines, times those chances for their other buffers: (3.15) and (3.16).
Then (3.17) is

    S(n) += u(1 − d)(S(n − 1) − S(n)) − d(1 − u)(S(n) − S(n + 1)),

with S(0) = 1, S(C + 1) = 0, and u alone in place of u(1 − d) for n = 1.

Many futures, each with its own stops, run side by side as lanes: the last axis of every array.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mowd_models._jit import kernel
from mowd_models.active._lanes import clip, exceeds, load, rows, spread, store
from mowd_models.line import Line

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

_MOST_SWEEPS = 60
_FIXED = 1e-14
_NEGLIGIBLE = 1e-60
"""Added to each cell in each cycle, to keep it clear of denormal numbers, which are slow."""


class BernoulliNetwork:
    """A line's layout, as the index tables that the Bernoulli recursion reads.

    With B buffers, the *chances* are each buffer's to have a part (0 to B − 1) and to have room (B
    to 2B − 1). The *rates* are each buffer's supply, each buffer's demand, and each exit's output.
    Rate r is the reliability of machine `owners[r]` times the chances `factors[r]`, a row that is
    padded with chance 2B, which is 1.
    """

    def __init__(self, line: Line, capacities: Sequence[int]) -> None:
        self.line = line
        self.size = size = len(line.buffers)
        self.capacities = np.array(capacities, dtype=np.int64)
        self.offsets: Ints = np.concatenate([[0], np.cumsum(self.capacities)])
        self.cells = int(self.offsets[-1])
        self.buffer_of = np.repeat(np.arange(size), self.capacities)
        self.level_of = np.arange(self.cells) - self.offsets[self.buffer_of] + 1
        rates = [(b.source, size + i) for i, b in enumerate(line.buffers)]
        rates += [(b.target, i) for i, b in enumerate(line.buffers)]
        rates += [(machine, -1) for machine in line.exits]
        needs = [
            [c for c in (*line.inputs[m], *(size + b for b in line.outputs[m])) if c != own]
            for m, own in rates
        ]
        width = max(1, *map(len, needs))
        self.owners = np.array([machine for machine, _ in rates], dtype=np.int64)
        self.factors = np.array([row + [2 * size] * (width - len(row)) for row in needs])
        self.order, self.circular = _downstream_first(line)
        self.has_loops = size >= len(line.machines)

    def state(self, levels: Sequence[float]) -> Floats:
        """The state with these mean levels and the least spread."""
        means = np.asarray(levels, dtype=np.float64)
        return np.clip(means[self.buffer_of] - self.level_of + 1, 0.0, 1.0)

    def levels(self, state: Floats) -> Floats:
        """The mean level of each buffer."""
        return np.bincount(self.buffer_of, state, self.size).astype(np.float64)

    def jams(self, levels: Sequence[float]) -> bool:
        """Whether some loop has less than one part to pass on, or one place to pass it to.

        Going round a loop, count the parts in buffers crossed with the flow and the free places in
        those crossed against it. No work changes that count, and with none the recursion halts.
        """
        if not self.has_loops:
            return False
        least = np.full((len(self.line.machines),) * 2, np.inf)
        for b, capacity, level in zip(self.line.buffers, self.capacities, levels, strict=True):
            least[b.source, b.target] = min(least[b.source, b.target], level)
            least[b.target, b.source] = min(least[b.target, b.source], capacity - level)
        for via in range(len(least)):
            least = np.minimum(least, least[:, via, None] + least[via])
        return bool(least.diagonal().min() < 1 - 1e-9)

    def advance(
        self, states: Floats, reliabilities: Floats, down_until: Floats, start: int, end: int
    ) -> tuple[Floats, Floats]:
        """Run `states` in place from cycle `start` to `end`.

        `states` and `down_until` are tables from `rows`. Returns each lane's output in that time,
        and its rates in the last cycle.
        """
        chances = rows(np.ones(2 * self.size + 1))
        rates, output = rows(np.zeros(len(self.owners))), rows(np.zeros(1))
        tables = (self.offsets, self.owners, self.factors, self.order, self.circular)
        _advance(states, reliabilities, down_until, start, end, *tables, chances, rates, output)
        return output[0] / len(self.line.exits), rates


def _downstream_first(line: Line) -> tuple[Ints, bool]:
    """The buffers, each after those that its demand depends on; and whether a loop forbids it."""
    needs = [line.outputs[buffer.target] for buffer in line.buffers]
    order: dict[int, None] = {}
    entered: set[int] = set()
    circular = False
    stack = [(buffer, False) for buffer in range(len(needs))]
    while stack:
        buffer, ready = stack.pop()
        if ready:
            circular |= any(other not in order for other in needs[buffer])
            order[buffer] = None
        elif buffer not in entered:
            entered.add(buffer)
            stack += [(buffer, True), *((other, False) for other in needs[buffer])]
    return np.array(list(order), dtype=np.int64), circular


@kernel
def _advance(
    states: Floats,
    reliabilities: Floats,
    down_until: Floats,
    start: int,
    end: int,
    offsets: Ints,
    owners: Ints,
    factors: Ints,
    order: Ints,
    circular: bool,
    chances: Floats,
    rates: Floats,
    output: Floats,
) -> None:
    size = len(order)
    zero, one = spread(0.0), spread(1.0)

    def rate(r: int, cycle: int) -> Any:
        up = clip(spread(cycle + 1.0) - load(down_until, owners[r]), zero, one)
        value = spread(reliabilities[owners[r]]) * up
        for column in range(factors.shape[1]):
            value = value * load(chances, factors[r, column])
        store(rates, r, value)
        return value

    for cycle in range(start, end):
        for b in range(size):
            store(chances, b, load(states, offsets[b]))
        # Room passes upstream within the cycle. Round a closed loop, it is a fixed point.
        for _ in range(_MOST_SWEEPS):
            moved = False
            for i in range(size):
                b = order[i]
                room = one - load(states, offsets[b + 1] - 1) * (one - rate(size + b, cycle))
                if circular:
                    change = room - load(chances, size + b)
                    moved |= exceeds(change * change, spread(_FIXED**2))
                store(chances, size + b, room)
            if not moved:
                break
        for r in range(2 * size, len(owners)):
            store(output, 0, load(output, 0) + rate(r, cycle))
        for b in range(size):
            supply, demand = rate(b, cycle), load(rates, size + b)
            rise, fall = supply * (one - demand), demand * (one - supply)
            here = load(states, offsets[b])
            gain = supply * (one - here)
            last = offsets[b + 1] - 1
            for cell in range(offsets[b], last):
                above = load(states, cell + 1)
                store(states, cell, here + (gain - fall * (here - above)) + spread(_NEGLIGIBLE))
                gain, here = rise * (here - above), above
            store(states, last, here + (gain - fall * here) + spread(_NEGLIGIBLE))
