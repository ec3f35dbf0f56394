"""The control limit's rate on a serial line, by decomposition (Gu 2016, section 4.3.2).

Two machines and their buffer are a Markov chain, whose steady state gives the rate (equation 4.9)
and, for each state, the chance that the first is not blocked (4.12) and the second not starved
(4.10). Procedure 4.1 treats each buffer of a longer line as such a pair, whose machines' chances
to make a part are cut by the starvation and blockage that the pairs beside it show. It passes
backwards and forwards until those settle. It is exact for two machines.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from mowd_models.line import Line, ModelError
from mowd_models.policy.limits import control_limits
from mowd_models.policy.slots import Floats, SlottedMachine, slots_per_cycle, slotted

_MOST_STATES = 200_000
_MOST_PASSES = 500
_NEARLY_ALWAYS = 1 - 1e-9
"""Two machines that never fail would have no single steady state."""


@dataclass(frozen=True)
class _Limited:
    """A machine under its control limit: its working states, then the slots of its maintenance."""

    success: Floats
    wear: float
    duration: int

    @classmethod
    def of(cls, machine: SlottedMachine, limit: int) -> "_Limited":
        success = np.minimum(machine.success[: limit - 1], _NEARLY_ALWAYS)
        return cls(success, machine.wear, machine.durations[limit - 2])

    @property
    def size(self) -> int:
        return len(self.success) + self.duration

    def turn(self, unhindered: Floats) -> tuple[Floats, sparse.csr_array, sparse.csr_array]:
        """By state, the chance of a part; and the transitions with a part, and while idle."""
        chance = np.pad(self.success * unhindered, (0, self.duration))
        stay = sparse.eye_array(self.size)
        onward = sparse.eye_array(self.size, k=1) + sparse.eye_array(self.size, k=1 - self.size)
        working = sparse.diags_array((np.arange(self.size) < len(self.success)).astype(float))
        made = sparse.diags_array(chance) @ ((1 - self.wear) * stay + self.wear * onward)
        return chance, made, working + (stay - working) @ onward


def decomposed_rate(line: Line, *, tolerance: float = 1e-6) -> float:
    """Parts a cycle under the control limit, with no limit on crews."""
    line.check_rules("the decomposition")
    count = len(line.machines)
    model = slotted(line)
    row = model.order[::-1]
    capacities = {(source, target): capacity for source, target, capacity in model.buffers}
    links = [(row[i], row[i + 1]) for i in range(count - 1)]
    if count < 2 or len(line.buffers) != count - 1 or line.routed or set(links) != set(capacities):
        raise ModelError("the decomposition is for two or more machines in a row, and this is not")
    limits = control_limits(line)
    machines = [_Limited.of(model.machines[i], limits.get(i, 2)) for i in row]
    fed = [np.ones(len(m.success)) for m in machines]
    free = [np.ones(len(m.success)) for m in machines]

    def pair(i: int) -> tuple[float, Floats, Floats]:
        return _pair(machines[i], fed[i], machines[i + 1], free[i + 1], capacities[links[i]])

    for _ in range(_MOST_PASSES):
        before = np.concatenate(fed + free)
        for i in reversed(range(1, count - 1)):
            _, free[i], _ = pair(i)
        for i in range(count - 1):
            rate, _, fed[i + 1] = pair(i)
        if np.abs(np.concatenate(fed + free) - before).max() <= tolerance:
            return rate * slots_per_cycle(line)
    raise ModelError(
        f"the decomposition did not converge in {_MOST_PASSES} passes; use the simulated rate"
    )


def _pair(
    first: _Limited, fed: Floats, second: _Limited, free: Floats, capacity: int
) -> tuple[float, Floats, Floats]:
    """The rate, and by state the chances that the first is not blocked, the second not starved."""
    shape = (first.size, second.size, capacity + 1)
    size = first.size * second.size * (capacity + 1)
    if size > _MOST_STATES:
        raise ModelError(
            f"two neighbouring machines have {size:,} states, and the decomposition solves at most "
            f"{_MOST_STATES:,}; use the simulated rate"
        )

    def turn(machine: _Limited, unhindered: Floats, change: int) -> tuple[Floats, sparse.csr_array]:
        chance, made, idle = machine.turn(unhindered)
        move = sparse.eye_array(capacity + 1, k=change)

        def lifted(own: sparse.csr_array, levels: sparse.csr_array) -> sparse.csr_array:
            other = sparse.eye_array(second.size if change > 0 else first.size)
            both = sparse.kron(own, other) if change > 0 else sparse.kron(other, own)
            return sparse.kron(both, levels, format="csr")

        return chance, (
            lifted(idle, sparse.eye_array(capacity + 1))
            + lifted(made, move)
            - lifted(sparse.diags_array(chance), move @ move.T)
        )

    _, puts = turn(first, fed, +1)
    chance, takes = turn(second, free, -1)
    # The balance equations, with the sum of the chances added to the first of them.
    total = sparse.coo_array((np.ones(size), (np.zeros(size, int), np.arange(size))), (size, size))
    balance = ((takes @ puts).T - sparse.eye_array(size) + total).tocsc()
    steady = spsolve(balance, np.eye(1, size)[0]).reshape(shape)
    supplied = steady[:, :, 1:].sum(axis=(0, 2))
    blocked = steady[:, :, -1] @ (1 - chance)
    ours, theirs = slice(len(fed)), slice(len(free))
    return (
        float(supplied @ chance),
        1 - blocked[ours] / steady.sum(axis=(1, 2))[ours],
        supplied[theirs] / steady.sum(axis=(0, 2))[theirs],
    )
