"""The Bernoulli active windows of all 120 machines of a line, beside the recursion in NumPy.

    python -m benchmarks.bernoulli

The line is serial, with reliabilities from 0.85 to 0.97 and buffers of 10. Each window is the
longest stop that loses half a part in 480 cycles. NumPy finds it by bisection in two ways: *plain*
runs one future at a time, with arrays across the buffers, as the thesis's flow chart does;
*batched* runs the futures of all machines together. Both must find the same windows as mowd.

All three are given the steady worth of a part in each place, which mowd solves once for a line.

The windows against the steady rate are timed too, from a new model, on five lines for each size of
buffer. Every eighth window is checked by a future that is some ten times as long as mowd's.
"""

import numpy as np

from benchmarks.gauges import cpu_timed
from mowd_models import Line, Machine
from mowd_models.active import BernoulliModel
from mowd_models.active._lanes import rows
from mowd_models.active.recursion import BernoulliNetwork
from mowd_models.active.steady import SteadyState

MACHINES, CAPACITY, HORIZON, ALLOWED_LOSS = 120, 10, 480, 0.5
LONG_RUN = 80_000


def future(reliabilities, levels, down_until):
    """The output, and the last P(level ≥ n) by n and buffer. Futures may lie along a last axis."""
    lanes = down_until.shape[1:]
    reliabilities = reliabilities.reshape(-1, *(1 for _ in lanes))
    law = np.zeros((CAPACITY + 1, MACHINES - 1, *lanes))
    law[levels, np.arange(MACHINES - 1)] = 1
    output = 0.0
    for cycle in range(HORIZON):
        up = reliabilities * (cycle >= down_until)
        demand, full = up[1:].copy(), law[-1]
        for b in range(MACHINES - 3, -1, -1):
            demand[b] *= 1 - full[b + 1] * (1 - demand[b + 1])
        up[1:] *= 1 - law[0]
        supply = up[:-1]
        output = output + up[-1]
        flow = supply * (1 - demand) * law[:-1] - demand * (1 - supply) * law[1:]
        flow[0] += supply * demand * law[0]
        law[:-1] -= flow
        law[1:] += flow
    return output, np.cumsum(law[:0:-1], axis=0)[::-1]


def by_numpy(reliabilities, levels, worth, batched):
    """Each machine's window in cycles."""
    ahead = np.append(np.cumsum(np.maximum(levels, 1)[::-1])[::-1], 0)
    far = ahead / reliabilities.min() > 0.1 * HORIZON

    def run(down_until):
        output, state = future(reliabilities, levels, down_until)
        return np.array([output, np.tensordot(worth, state, 2)])

    base = run(np.zeros(MACHINES))[:, None]
    low, high = np.zeros(MACHINES, dtype=int), np.full(MACHINES, HORIZON + 1)
    while (unsolved := np.flatnonzero(high - low > 1)).size:
        middle = (low + high) // 2
        stops = np.ascontiguousarray(np.diag(middle)[:, unsolved])
        made = run(stops) if batched else np.column_stack([run(stop) for stop in stops.T])
        lost, pending = base - made
        meets = lost + np.maximum(pending, 0) * far[unsolved] <= ALLOWED_LOSS
        low[unsolved[meets]] = middle[unsolved[meets]]
        high[unsolved[~meets]] = middle[unsolved[~meets]]
    return low.tolist()


def drawn(seed, capacity):
    """A line, its reliabilities and its levels."""
    rng = np.random.default_rng(seed)
    reliabilities = rng.uniform(0.85, 0.97, MACHINES)
    machines = [Machine(f"M{i}", 1.0, reliability=p) for i, p in enumerate(reliabilities.tolist())]
    line = Line.serial(machines, [capacity] * (MACHINES - 1))
    return line, reliabilities, rng.integers(2, capacity, MACHINES - 1)


def against_the_steady_rate(seed, capacity):
    """The CPU seconds, the mean window in cycles, and the most that every eighth one loses."""
    line, reliabilities, levels = drawn(seed, capacity)
    asked = {"requirement": "steady_state", "allowed_loss": ALLOWED_LOSS, "horizon": 0}
    seconds, windows = cpu_timed(lambda: BernoulliModel(line).windows(levels.tolist(), **asked))
    network = BernoulliNetwork(line, [capacity] * len(levels))
    steady = SteadyState(network, reliabilities, levels)
    states, down = rows(network.state(levels)), rows(np.zeros(MACHINES))
    for lane, machine in enumerate(range(0, MACHINES, 8)):
        down[machine, lane] = windows[machine].duration
    made = network.advance(states, reliabilities, down, 0, LONG_RUN)[0]
    to_come = steady.lasting_worth @ (states - steady.state[:, None])
    worst = (LONG_RUN * steady.rate - made - to_come).max()
    return seconds, float(np.mean([window.duration for window in windows])), float(worst)


def measure() -> dict:
    """The CPU seconds of each way, and mowd's ratios to the two in NumPy."""
    line, reliabilities, levels = drawn(0, CAPACITY)
    capacities = [CAPACITY] * (MACHINES - 1)
    model = BernoulliModel(line)

    def by_mowd():
        windows = model.windows(
            levels.tolist(), requirement="no_loss", allowed_loss=ALLOWED_LOSS, horizon=HORIZON
        )
        return [round(window.duration) for window in windows]

    windows = by_mowd()
    seconds = {"mowd": float(np.median([cpu_timed(by_mowd)[0] for _ in range(9)]))}
    steady = SteadyState(
        BernoulliNetwork(line, capacities), reliabilities, [CAPACITY / 2] * len(levels)
    )
    worth = steady.near_worth.reshape(-1, CAPACITY).T
    for name, batched in (("batched", True), ("plain", False)):
        seconds[name], found = cpu_timed(by_numpy, reliabilities, levels, worth, batched)
        if found != windows:
            raise RuntimeError(f"{name} NumPy found the windows {found}, and mowd {windows}")
    return {
        "seconds": seconds,
        "steady_seconds": max(against_the_steady_rate(seed, CAPACITY)[0] for seed in (10, 11)),
        "times_faster": seconds["plain"] / seconds["mowd"],
        "times_faster_than_batched": seconds["batched"] / seconds["mowd"],
    }


def steady():
    against_the_steady_rate(0, 3)
    for capacity in (CAPACITY, 30):
        found = [against_the_steady_rate(seed, capacity) for seed in range(10, 15)]
        seconds, windows, losses = np.array(found).T
        print(
            f"Against the steady rate, buffers of {capacity}: {np.median(seconds):.1f} s at the "
            f"median, {seconds.max():.1f} s at most. The mean window is {windows.mean():.0f} "
            f"cycles, and the largest loss {losses.max():.2f} parts."
        )


if __name__ == "__main__":
    steady()
    result = measure()
    for way, spent in result["seconds"].items():
        print(f"{way:8} {spent:7.3f} s")
    print(
        "{times_faster:.0f} times faster than plain NumPy (target 100), and "
        "{times_faster_than_batched:.0f} times faster than batched NumPy".format(**result)
    )
