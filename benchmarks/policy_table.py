"""The policy table: parts a cycle under each policy, by simulation with common random numbers.

    python -m benchmarks.policy_table [PART]...

The parts are thesis, long, routed, random, continuous, decomposition and speed, and all of them
take about a quarter of an hour. The seeds here are used neither by `solve_policy` nor to tune the
thresholds.
"""

import sys
from dataclasses import replace
from functools import cache

import numpy as np

from benchmarks.gauges import cpu_timed
from mowd_models.policy import control_limit_policy, decomposed_rate, solve_policy
from mowd_models.policy.approximate import routed_simulation, scores
from mowd_models.policy.approximate.routed import threshold_cover
from mowd_models.policy.approximate.runs import margin
from mowd_models.policy.limits import control_limits
from mowd_models.policy.slots import slots_per_cycle, slotted
from tests.models.policy.lines import alike, network, random_line, with_parallel, with_split
from tests.models.policy.reference import drive_in_seconds

SEEDS = range(1000, 1020)
RANDOM_LINES = range(100, 120)
TURNS = 2_000_000
"""In each run, over all machines."""


def simulator(line, crews):
    """A function from thresholds, or a solved rule, to its parts a cycle on each seed."""
    if line.routed:
        model, run, of_thresholds = (
            routed_simulation.routes_of(line),
            routed_simulation.simulate,
            threshold_cover,
        )
    else:
        model, run = scores.layout_of(slotted(line)), scores.simulate
        of_thresholds = scores.threshold_scores

    def rates(policy, seeds=SEEDS, turns=TURNS):
        if isinstance(policy, dict):
            arrays = of_thresholds(model, policy)
        else:
            arrays = policy.cover if line.routed else policy.scores
        return slots_per_cycle(line) * run(model, arrays, crews, turns // len(line.machines), seeds)

    return rates


def best_thresholds(line, rates):
    """The best common shift of the control limits, and then of each machine's on its own."""
    limits = control_limits(line)
    worst = {m: len(line.machines[m].degradation.failure) + 1 for m in limits}

    @cache
    def rate(thresholds):
        return rates(dict(zip(limits, thresholds, strict=True)), [500], 2 * TURNS)[0]

    def shifted(thresholds, step, moved):
        pairs = zip(limits, thresholds, strict=True)
        return tuple(min(max(t + step * (m in moved), 2), worst[m]) for m, t in pairs)

    best = tuple(limits.values())
    # On longer lines one machine's threshold moves the rate by less than a run's noise.
    for moved in [limits, *([m] for m in limits if len(limits) <= 15)]:
        best = max((shifted(best, step, moved) for step in (0, -1, 1)), key=rate)
    return dict(zip(limits, best, strict=True))


def compare(line, crews=None):
    """Each policy's rate on each seed."""
    policy = solve_policy(line, method="scalable", crews=crews)
    rates = simulator(line, crews)
    policies = {
        "run to failure": {},
        "control limit": policy.control_limits,
        "best thresholds": best_thresholds(line, rates),
        "scalable": policy.rule or policy.control_limits,
    }
    return {name: rates(found) for name, found in policies.items()}


def gain(rates):
    """The scalable policy's gain over the control limit in percent, and its margin."""
    gains = 100 * (rates["scalable"] - rates["control limit"]) / rates["control limit"].mean()
    return gains.mean(), margin(gains)


def show(name, rates, *more):
    cells = [f"{r.mean():.4f} ± {margin(r):.4f}" for r in rates.values()]
    print("|", " | ".join([name, *cells, "{:+.2f} ± {:.2f}".format(*gain(rates)), *more]), "|")


def head(*more):
    names = ["Line", "Run to failure", "Control limit", "Best thresholds", "Scalable", "Gain, %"]
    print("\n|", " | ".join([*names, *more]), "|\n" + "|---" * (len(names) + len(more)) + "|")


def thesis():
    head("Exact MDP", "Share of its gain, %")
    for capacity in range(1, 6):
        line = alike(3, capacity)
        rates = compare(line)
        exact = solve_policy(line, method="mdp").rates
        won = 100 * (rates["scalable"] - rates["control limit"])
        won /= exact.policy - exact.control_limit
        share = f"{won.mean():.1f} ± {margin(won):.1f}"
        show(f"3 machines, buffers of {capacity}", rates, f"{exact.policy:.4f}", share)


def long():
    head()
    chain = [(i, i + 1) for i in range(9)]
    for name, line, crews in [
        ("10 machines", alike(10, 4), None),
        ("30 machines", alike(30, 4), None),
        ("120 machines", alike(120, 4), None),
        ("10, one crew", alike(10, 4), 1),
        ("10, two crews", alike(10, 4), 2),
        ("30, three crews", alike(30, 4), 3),
        ("10, assembly", network([(2, 7) if link == (2, 3) else link for link in chain], 4), None),
        ("10, pallet loop", network([*chain, (9, 0)], 4), None),
    ]:
        rates = compare(line, crews)
        show(name, rates)


def routed():
    head()
    for name, line in [
        ("10 stages, one of two machines", with_parallel(10, 4, [4])),
        ("30 stages, three of two machines", with_parallel(30, 4, [4, 12, 20])),
        ("8 machines, a split by shares and a merge", with_split(4)),
    ]:
        rates = compare(line)
        show(name, rates)


def random():
    head()
    worse = 0
    for seed in RANDOM_LINES:
        line = random_line(seed)
        rates = compare(line)
        show(f"seed {seed}, {len(line.machines)} machines", rates)
        worse += sum(gain(rates)) < 0
    print(f"\nSignificantly worse than the control limit on {worse} of {len(RANDOM_LINES)} lines")


def continuous():
    print("\n| Cycle times, s | Control limit | Scalable | Gain, % |\n|---|---|---|---|")
    for cycles in [(60,) * 8, (50, 55, 45, 60, 50, 55, 40, 50), (30, 35, 20, 60, 30, 40, 25, 30)]:
        line = alike(8, 4)
        machines = [replace(m, cycle_time=c) for m, c in zip(line.machines, cycles, strict=True)]
        line = replace(line, machines=tuple(machines))
        policies = {"control limit": control_limit_policy(line), "scalable": solve_policy(line)}
        rates = {
            name: np.array([60 * drive_in_seconds(policy, 400_000, seed) for seed in SEEDS[:10]])
            for name, policy in policies.items()
        }
        show(", ".join(map(str, cycles)), rates)


def decomposition():
    print("\n| Machines | Buffers of 2 | Buffers of 4 | Buffers of 10 |\n|---|---|---|---|")
    for count in (3, 5, 10):
        errors = []
        for line in (alike(count, capacity) for capacity in (2, 4, 10)):
            simulated = simulator(line, None)(control_limits(line)).mean()
            errors.append(f"{decomposed_rate(line) / simulated - 1:+.1%}")
        print("|", count, "|", " | ".join(errors), "|")


def measure() -> dict:
    """By number of machines: the method, and the CPU time to solve and to decide."""
    rng, found = np.random.default_rng(0), {}
    for count in (3, 20, 120):
        solving, policy = cpu_timed(solve_policy, alike(count, 10))
        times = []
        for _ in range(2000):
            levels = rng.integers(0, 11, count - 1).tolist()
            health = rng.choice([1, 2, 3, 4], count, p=[0.45, 0.4, 0.13, 0.02]).tolist()
            down = {m: rng.uniform(60, 900) for m in range(count) if rng.random() < 0.07}
            times.append(1000 * cpu_timed(policy.decide, levels, health, down)[0])
        found[f"{count} machines"] = {
            "method": policy.method,
            "solve_s": solving,
            "decide_ms": float(np.mean(times)),
            "decide_p99_ms": float(np.quantile(times, 0.99)),
        }
    return found


def speed():
    print(
        "\n| Line | Method | Solved in, s | A decision, ms | 99th percentile |\n" + "|---" * 5 + "|"
    )
    for name, row in measure().items():
        cells = "{method} | {solve_s:.1f} | {decide_ms:.2f} | {decide_p99_ms:.2f}".format(**row)
        print("|", name, "|", cells, "|")


if __name__ == "__main__":
    parts = {
        part.__name__: part
        for part in (thesis, long, routed, random, continuous, decomposition, speed)
    }
    for chosen in sys.argv[1:] or parts:
        parts[chosen]()
