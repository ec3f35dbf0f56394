"""Plain versions of what the Bernoulli model computes, to check it against."""

import itertools

import numpy as np

from mowd_models import Buffer, Line, Machine
from mowd_models.active import BernoulliModel
from mowd_models.active._lanes import rows
from mowd_models.active.recursion import BernoulliNetwork

CYCLE = 60.0

ASSEMBLY = [(0, 2), (1, 2), (2, 3)]
DISASSEMBLY = [(0, 1), (1, 2), (1, 3)]
DIAMOND = [(0, 1), (0, 2), (1, 3), (2, 3)]
PALLET_LOOP = [(0, 1), (1, 2), (2, 0), (2, 3)]


def layout(reliabilities, links, capacities):
    machines = [Machine(f"M{i + 1}", CYCLE, reliability=p) for i, p in enumerate(reliabilities)]
    buffers = [
        Buffer(f"B{i + 1}", (source,), (target,), int(capacity))
        for i, ((source, target), capacity) in enumerate(zip(links, capacities, strict=True))
    ]
    return Line(tuple(machines), tuple(buffers))


def serial(reliabilities, capacity):
    links = list(itertools.pairwise(range(len(reliabilities))))
    return layout(reliabilities, links, np.broadcast_to(capacity, len(links)))


def ask(line, levels, **options):
    defaults = {"requirement": "no_loss", "allowed_loss": 0.5, "horizon": 480 * CYCLE}
    return BernoulliModel(line).windows(levels, **(defaults | options))


def cycles(windows):
    return [window.duration / CYCLE for window in windows]


def stopped(line, machine=0, cycles=0):
    """For each machine, the cycle until which it is down."""
    until = np.zeros(len(line.machines))
    until[machine] = cycles
    return until


def transition(first, second, capacity):
    """(3.3), with a row for each level that is left."""
    up, down = first * (1 - second), second * (1 - first)
    matrix = np.diag([first] + [up] * (capacity - 1), 1) + np.diag([down] * capacity, -1)
    return matrix + np.diag(1 - matrix.sum(axis=1))


def recursion(line, levels, cycles, down_until):
    """The output in each cycle by (3.15) to (3.17), and the last distributions."""
    buffers = range(len(line.buffers))
    distributions = [np.eye(b.capacity + 1)[n] for b, n in zip(line.buffers, levels, strict=True)]
    outputs, room = [], [1.0 for _ in buffers]

    def rate(machine, cycle, without_input=None, without_output=None):
        value = line.machines[machine].reliability * (cycle >= down_until[machine])
        for b in line.inputs[machine]:
            value *= 1 if b == without_input else 1 - distributions[b][0]
        for b in line.outputs[machine]:
            value *= 1 if b == without_output else room[b]
        return value

    for cycle in range(cycles):
        demand, before = [0.0 for _ in buffers], None
        while before is None or max(abs(x - y) for x, y in zip(before, room, strict=True)) > 1e-15:
            before = list(room)
            for b in reversed(buffers):
                demand[b] = rate(line.buffers[b].target, cycle, without_input=b)
                room[b] = 1 - distributions[b][-1] * (1 - demand[b])
        outputs.append(sum(rate(m, cycle) for m in line.exits) / len(line.exits))
        supply = [rate(line.buffers[b].source, cycle, without_output=b) for b in buffers]
        distributions = [
            distributions[b] @ transition(supply[b], demand[b], line.buffers[b].capacity)
            for b in buffers
        ]
    return np.array(outputs), distributions


def step(line, levels, up):
    """One cycle of the real line, for rows of levels and of machines that are up."""
    sources, targets = [b.source for b in line.buffers], [b.target for b in line.buffers]
    full = levels == [b.capacity for b in line.buffers]
    works = up.copy()
    for b, target in enumerate(targets):
        works[:, target] &= levels[:, b] > 0
    count = -1
    while count != (count := works.sum()):
        for b in reversed(range(len(sources))):
            works[:, sources[b]] &= ~full[:, b] | works[:, targets[b]]
    return levels + works[:, sources] - works[:, targets], works[:, line.exits].mean(axis=1)


def exact_output(line, levels, cycles, down_until):
    """The expected output, by the Markov chain of all levels together."""
    shape = [b.capacity + 1 for b in line.buffers]
    states = np.array(list(np.ndindex(*shape)))
    patterns = np.array(list(itertools.product([False, True], repeat=len(line.machines))))
    after, made = step(
        line, np.repeat(states, len(patterns), axis=0), np.tile(patterns, (len(states), 1))
    )
    after = np.ravel_multi_index(after.T, shape)
    distribution = (states == levels).all(axis=1).astype(float)
    total = 0.0
    for cycle in range(cycles):
        p = np.array([m.reliability for m in line.machines]) * (cycle >= down_until)
        mass = np.outer(distribution, np.where(patterns, p, 1 - p).prod(axis=1)).ravel()
        total += mass @ made
        distribution = np.bincount(after, mass, len(states))
    return total


def simulated_output(line, levels, cycles, down_until, runs, seed):
    """The output of each run. One seed gives the same failures, whatever the stops."""
    rng = np.random.default_rng(seed)
    levels, total = np.tile(levels, (runs, 1)), np.zeros(runs)
    p = np.array([m.reliability for m in line.machines])
    for cycle in range(cycles):
        levels, made = step(line, levels, (rng.random((runs, len(p))) < p) & (cycle >= down_until))
        total += made
    return total


def timed_output(line, levels, horizon, ready, runs, seed):
    """The output of each run of a serial line in seconds, blocking after service.

    Cycle times are constant, and times to failure and to repair exponential. Machines start empty,
    at the times `ready`. One seed gives each part the same failures, whatever the stops.
    """
    rng = np.random.default_rng(seed)
    size, parts = len(line.machines), int(horizon / max(m.cycle_time for m in line.machines)) + 2
    parts += sum(b.capacity + 1 for b in line.buffers)
    start, release = np.zeros((2, size, parts, runs))
    for k, (m, machine) in itertools.product(range(parts), enumerate(line.machines)):
        begins = release[m, k - 1] if k else ready[m]
        if m and k >= levels[m - 1]:
            begins = np.maximum(begins, release[m - 1, k - levels[m - 1]])
        failures = rng.poisson(machine.cycle_time / (machine.mtbf or np.inf), runs)
        ends = begins + machine.cycle_time + rng.gamma(failures, machine.mttr or 0)
        if m < size - 1 and (taken := k + levels[m] - line.buffers[m].capacity) >= 0:
            room = (
                start[m + 1, taken] if taken < k else release[m + 1, k - 1] if k else ready[m + 1]
            )
            ends = np.maximum(ends, room)
        start[m, k], release[m, k] = begins, ends
    return (release[-1] <= horizon).sum(axis=0)


def converted_losses(seed, runs):
    """What the windows of five unlike machines with long repairs cost in a timed simulation."""
    rng = np.random.default_rng(seed)
    figures = zip(*rng.uniform([45, 120, 0.9], [60, 600, 0.98], (5, 3)).T.tolist(), strict=True)
    machines = [Machine("M", t, mtbf=r * e / (1 - e), mttr=r) for t, r, e in figures]
    line = Line.serial(machines, rng.integers(5, 25, 4).tolist())
    levels = [int(rng.integers(1, b.capacity)) for b in line.buffers]

    def made(machine, seconds):
        return timed_output(line, levels, 14400, stopped(line, machine, seconds), runs, seed).mean()

    base, windows = made(0, 0), ask(line, levels, horizon=14400)
    return [base - made(m, w.duration) for m, w in enumerate(windows) if w.duration]


def lasting_losses(line, levels, stops, length):
    """(3.19) for each (machine, cycles), by running the recursion for `length` cycles."""
    network = BernoulliNetwork(line, [b.capacity for b in line.buffers])
    down = rows(np.zeros(len(line.machines)))
    for lane, (machine, stop) in enumerate(stops):
        down[machine, lane] = stop
    reliabilities = np.array([m.reliability for m in line.machines])
    made, rates = network.advance(rows(network.state(levels)), reliabilities, down, 0, length)
    return (length * rates[-1] - made)[: len(stops)]
