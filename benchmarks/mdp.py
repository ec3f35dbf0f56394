"""The exact MDP of a three-machine line, built and solved by mowd, QuantEcon and mdpsolver.

    python -m benchmarks.mdp

The line is table 4.6's with buffers of 3: 221,184 states. Each solver is asked for the rate to
1e-5, in a process of its own and on one core, after a small line has warmed it up. Memory is how
far the process's resident size rises while it builds and solves (Linux only).

All three decide at the start of each cycle, as the advice does. The peers get a sparse matrix of
whole cycles, built by vectorised NumPy, and are spared the stop action, which changes nothing here.
"""

import ctypes
import itertools
from pathlib import Path

import numpy as np
from scipy import sparse

from benchmarks.gauges import cpu_timed, in_new_process, memory_mib
from tests.models.policy.lines import alike

TOLERANCE = 1e-5
CAPACITY = 3
SWEEPS = 50
"""Of modified policy iteration: the fastest of 20, 50, 100 and 200 for both peers."""


def explicit_mdp(line):
    """For each pair of a state and an action: the two, the reward, and the next states."""
    wear = line.machines[0].degradation
    count, working, longest = len(line.machines), len(wear.failure), max(wear.maintenance_cycles)
    codes = working + longest
    shape = (codes,) * count + tuple(buffer.capacity + 1 for buffer in line.buffers)
    size = int(np.prod(shape))
    strides = [int(np.prod(shape[axis + 1 :])) for axis in range(len(shape))]
    digits = np.indices(shape, dtype=np.int8).reshape(len(shape), -1)
    success = np.pad(1 - np.array(wear.failure), (0, longest))
    restarts = np.pad([codes + 1 - cycles for cycles in wear.maintenance_cycles], (1, longest))
    own = np.arange(size, dtype=np.int32)

    def turn(i, maintain):
        code = digits[i].astype(np.int32)
        idle = restarts[code] if maintain else code + (code >= working)
        chance = success[code] * (not maintain)
        made = own.copy()
        if i > 0:
            chance *= digits[count + i - 1] > 0
            made -= strides[count + i - 1]
        if i < count - 1:
            chance *= digits[count + i] < line.buffers[i].capacity
            made += strides[count + i]
        works = np.flatnonzero(chance)
        rows = np.concatenate([own, works, works]).astype(np.int32)
        columns = [own + (idle % codes - code) * strides[i], made[works], made[works] + strides[i]]
        chances = [1 - chance, chance[works] * (1 - wear.rate), chance[works] * wear.rate]
        entries = np.concatenate(chances), (rows, np.concatenate(columns).astype(np.int32))
        return sparse.csr_matrix(entries, shape=(size, size)), chance

    turns = [[turn(i, maintain) for maintain in (False, True)] for i in range(count)]
    parts = []
    for action, choices in enumerate(itertools.product((0, 1), repeat=count)):
        chosen = digits[np.flatnonzero(choices)]
        states = np.flatnonzero(((chosen > 0) & (chosen < working)).all(axis=0))
        matrix, reward = (x[states] for x in turns[-1][choices[-1]])
        for i in reversed(range(count - 1)):
            matrix = matrix @ turns[i][choices[i]][0]
        parts.append((states, np.full(len(states), action), reward, matrix))
    states, actions, rewards, matrices = zip(*parts, strict=True)
    order = np.argsort(np.concatenate(states), kind="stable")
    flat = (np.concatenate(x)[order] for x in (states, actions, rewards))
    return *flat, sparse.vstack(matrices, format="csr")[order]


def by_mowd(line):
    from mowd_models.policy.exact.graph import StateSpace
    from mowd_models.policy.exact.mdp import solve_mdp
    from mowd_models.policy.exact.rule import ExactRule
    from mowd_models.policy.slots import slotted

    solution = solve_mdp(StateSpace(slotted(line), at_start=True), tolerance=TOLERANCE)
    ExactRule.of(line, solution)
    return solution.rate


def by_quantecon(line):
    from quantecon.markov import DiscreteDP

    states, actions, rewards, matrix = explicit_mdp(line)
    discount = 1 - TOLERANCE / 10  # It has no average criterion.
    problem = DiscreteDP(rewards, matrix, discount, states, actions)
    result = problem.solve("mpi", epsilon=2 * TOLERANCE / (1 - discount), k=SWEEPS, max_iter=10_000)
    return (1 - discount) * result.v[0]


def by_mdpsolver(line):
    import mdpsolver

    states, _, rewards, matrix = explicit_mdp(line)

    def grouped(items, starts):
        return [items[a:b] for a, b in itertools.pairwise(starts)]

    pairs, firsts = matrix.indptr.tolist(), np.searchsorted(states, range(states[-1] + 2)).tolist()
    model = mdpsolver.model()
    model.mdp(
        rewards=grouped(rewards.tolist(), firsts),
        tranMatProbs=grouped(grouped(matrix.data.tolist(), pairs), firsts),
        tranMatColumns=grouped(grouped(matrix.indices.tolist(), pairs), firsts),
    )
    model.solve(criterion="average", tolerance=2 * TOLERANCE, parIterLim=SWEEPS, parallel=False)
    values = np.array(model.getValueVector())
    return (rewards + matrix @ values)[: firsts[1]].max() - values[0]


def _run(solver):
    solver(alike(2, 1))
    ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")  # Start the peak afresh.
    resident = memory_mib("VmRSS")
    seconds, rate = cpu_timed(lambda: float(solver(alike(3, CAPACITY))))
    return {"seconds": seconds, "mib": memory_mib("VmHWM") - resident, "rate": rate}


def measure() -> dict:
    """Each solver's CPU seconds, MiB and rate, and mowd's ratios to the faster peer."""
    found = {}
    for solver in (by_mowd, by_quantecon, by_mdpsolver):
        found[solver.__name__.removeprefix("by_")] = in_new_process(_run, solver)
    peer = min(("quantecon", "mdpsolver"), key=lambda name: found[name]["seconds"])
    return found | {
        "peer": peer,
        "times_faster": found[peer]["seconds"] / found["mowd"]["seconds"],
        "times_less_memory": found[peer]["mib"] / found["mowd"]["mib"],
    }


if __name__ == "__main__":
    result = measure()
    for name in ("mowd", "quantecon", "mdpsolver"):
        print("{:10} {seconds:7.3f} s {mib:7.1f} MiB  rate {rate:.6f}".format(name, **result[name]))
    print(
        "Beside {peer}: {times_faster:.0f} times faster (target 5), "
        "in 1/{times_less_memory:.0f} of the memory (target 1/5)".format(**result)
    )
