"""The exact decision process of Gu 2016, section 4.4, for any small line.

At its turn a machine runs, holds or begins maintenance (see `graph` for what it knows by then).
With g the parts a step, and U(e, n) the value of the node at the end of edge e with the levels n,
less g for each step that the edge takes:

    hold     = U(stay, n)
    run      = hold + p (reward + (1 − q) U(stay, n') + q U(wear, n') − hold)
    maintain = U(maintain, n) − the job's price
    value    = max(run, hold, maintain)

The price of a breakdown is paid with the part that wears the machine out.

These are equations 4.15 to 4.18, one machine at a time, with no transition matrix. They are solved
by relative value iteration in Gauss-Seidel order. A sweep first repeats each set of nodes in which
all machines run for about as long as the line stays there, then goes once through the stops from
their ends backwards, so it carries values across a whole round of wear and maintenance. The drift
of the all-new node then corrects g. No value moving by more than δ in a sweep proves g to be
within δ of the optimum. In a loop, each number of pallets has a g of its own.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from mowd_models._jit import kernel
from mowd_models.policy.exact.graph import MAINTAIN, STAY, WEAR, StateSpace, build_graph
from mowd_models.policy.slots import Floats, Ints, SlottedLine

TIE = 1e-3
"""Actions whose values differ by fewer parts than this are equally good."""

_MOST_REPEATS = 20_000
_MOST_SWEEPS = 20_000


@dataclass(frozen=True)
class Solution:
    """A solved decision process: its rate of output, and its tables by node and column."""

    rate: float
    """Parts a slot, less the prices; in a loop, with the best number of pallets."""
    error: float
    """A bound on the error of `rate`."""
    converged: bool
    values: Floats
    advantage: NDArray[np.float32]
    """The parts gained by beginning maintenance now; −inf where it is not allowed."""
    holds: NDArray[np.bool_]
    """Whether holding is better than running."""


def memory_needed(space: StateSpace) -> int:
    """The bytes that solving takes."""
    nodes, columns = space.size
    return nodes * (13 * columns + 80) + 32 * columns * len(space.actors)


def work_needed(space: StateSpace) -> int:
    """A rough count of the updates that solving takes."""
    line = space.line
    slowest = min((m.wear for m in line.machines if m.degrades and m.wear), default=1.0)
    for_wear = 50 + 20 / (slowest * _repeats(line))
    # Levels settle by diffusion, a sweep moving them by about the length of a job.
    widest = max((capacity for _, _, capacity in line.buffers), default=0)
    sweeps = min(for_wear + 60 * (widest / line.longest_job) ** 2, 1e18)
    return _sweep_work(space) * math.ceil(sweeps)


def _repeats(line: SlottedLine) -> int:
    """Roughly how many slots pass before any machine changes its state."""
    wear = sum(m.wear for m in line.machines)
    return math.ceil(min(_MOST_REPEATS, 1 / wear)) if wear else 100


def _sweep_work(space: StateSpace) -> int:
    nodes, columns = space.size
    running = len(space.actors) * math.prod(m.states for m in space.line.machines)
    return (nodes + running * _repeats(space.line)) * (columns + 4)


def solve_mdp(
    space: StateSpace,
    *,
    crews: int | None = None,
    limits: Mapping[int, int] | None = None,
    tolerance: float = 1e-6,
    most_work: float = math.inf,
) -> Solution:
    """Find the best policy or, given `limits`, evaluate the policy that maintains at them."""
    line = space.line
    graph = build_graph(space, crews, limits)
    count = len(space.actors)
    machines = [line.machines[i] for i in space.actors]
    success = np.zeros((count, max(m.states for m in machines)))
    prices = np.zeros((2, *success.shape))
    for turn, machine in enumerate(machines):
        success[turn, : machine.states] = machine.success
        if machine.prices:
            prices[0, turn, 1 : machine.states] = machine.prices[:-1]
            prices[1, turn, machine.states - 1] = machine.prices[-1]
    wear = np.array([m.wear for m in machines], dtype=float)
    free = np.array([m.degrades and limits is None for m in machines])
    rewards = np.eye(1, count, count - len(line.machines))[0]
    classes = _classes(space.moves)
    class_sizes = np.bincount(classes)
    values = np.zeros(space.size)
    advantage = np.empty(space.size, dtype=np.float32)
    holds = np.empty(space.size, dtype=bool)
    gains = np.full(len(classes), 0.8 * success[:, 0].min() / count)
    repeats = _repeats(line)

    def sweep(blocks: Ints, times: int, record: bool = False) -> float:
        return _sweep(
            blocks, times, graph.turns, graph.states, graph.targets, graph.steps, space.moves,
            success, prices, wear, rewards, free, gains, values, record, advantage, holds,
        )  # fmt: skip

    # Overstating the steps that a sweep looks ahead keeps the correction of g from overshooting.
    reach = count * (1.5 * repeats + max(max(m.durations) for m in machines))
    error = math.inf
    for _ in range(max(1, int(min(_MOST_SWEEPS, most_work / _sweep_work(space))))):
        before = values[0].copy()
        moved = max(sweep(graph.running, repeats), sweep(graph.stopped[:, None], 1))
        error = count * moved
        if error <= tolerance:
            break
        gains += (np.bincount(classes, values[0] - before) / class_sizes)[classes] / reach
    sweep(np.arange(len(values))[:, None], 1, record=True)
    return Solution(count * float(gains.max()), error, error <= tolerance, values, advantage, holds)


def _classes(moves: Ints) -> Ints:
    """Number the sets of columns that can be reached from each other: one, except in loops."""
    turns, columns = np.nonzero(moves >= 0)
    size = moves.shape[1]
    links = coo_array((np.ones(len(turns)), (columns, moves[turns, columns])), shape=(size, size))
    return np.asarray(connected_components(links, directed=False)[1], dtype=np.int64)


@kernel
def _sweep(
    blocks: Ints,
    times: int,
    turns: NDArray[np.int32],
    states: NDArray[np.int32],
    targets: NDArray[np.int32],
    steps: NDArray[np.int32],
    moves: Ints,
    success: Floats,
    prices: Floats,
    wear: Floats,
    rewards: Floats,
    free: NDArray[np.bool_],
    gains: Floats,
    values: Floats,
    record: bool,
    advantage: NDArray[np.float32],
    holds: NDArray[np.bool_],
) -> float:
    """Update each block of nodes `times` times, and return how far a value moved at most."""
    moved = 0.0
    for block in range(len(blocks)):
        for _ in range(times):
            for place in range(blocks.shape[1]):
                node = blocks[block, place]
                turn = turns[node]
                p, q = success[turn, states[node]], wear[turn]
                stay, worn, maintained = (
                    targets[node, STAY],
                    targets[node, WEAR],
                    targets[node, MAINTAIN],
                )
                to_stay, to_worn = steps[node, STAY], steps[node, WEAR]
                to_maintained = steps[node, MAINTAIN]
                price = prices[0, turn, states[node]]
                reward = rewards[turn] - q * prices[1, turn, states[node]]
                chooses = free[turn]
                for n in range(values.shape[1]):
                    g, after = gains[n], moves[turn, n]
                    run = hold = values[stay, n] - g * to_stay
                    if after >= 0:
                        made = (1 - q) * (values[stay, after] - g * to_stay)
                        made += q * (values[worn, after] - g * to_worn)
                        run += p * (reward + made - hold)
                    best = max(run, hold) if chooses else run
                    maintain = (
                        values[maintained, n] - g * to_maintained - price
                        if maintained >= 0
                        else -np.inf
                    )
                    if record:
                        advantage[node, n] = maintain - best
                        holds[node, n] = best > run + TIE
                        continue
                    if maintained >= 0:
                        best = max(best, maintain) if chooses else maintain
                    moved = max(moved, abs(best - values[node, n]))
                    values[node, n] = best
    return moved
