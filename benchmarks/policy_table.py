"""The tables of docs/policies.md: what the policy makes with a given crew.

    python -m benchmarks.policy_table [PART]...

The parts are crews, random, small, layouts, continuous, decomposition and speed, and all of them
take about a quarter of an hour. The first three measure in `crew_line`, a second simulator.
"""

import sys
from dataclasses import replace
from itertools import product

import numpy as np

from benchmarks.crew_line import CrewLine
from benchmarks.gauges import cpu_timed
from mowd_models.policy import Crew, control_limit_policy, decomposed_rate, solve_policy
from mowd_models.policy.approximate.runs import margin
from tests.models.policy.lines import alike, crew_line, network, with_parallel, with_split
from tests.models.policy.reference import drive_in_seconds

SEEDS = range(1000, 1012)
RANDOM_LINES = range(400, 416)
TURNS = 1_500_000
"""In each run, over all machines."""


def best_plain(plant, cycles):
    """The best common threshold, or common shift of the control limits, in its best order."""
    most, row = plant.broken.max(), list(range(len(plant.broken)))
    levels = [*(np.full(len(row), s) for s in range(2, most + 1))]
    levels += [plant.limits + shift for shift in range(-most, most)]
    distinct = dict.fromkeys(tuple(np.clip(states, 2, plant.broken)) for states in levels)

    def best(rules, length, kept):
        return sorted(rules, key=lambda rule: -plant.plain(*rule, length, [kept])[0, 0])[:kept]

    thresholds = [rule[0] for rule in best([(t, "wear", row) for t in distinct], cycles // 4, 3)]
    orders = [("wear", row), ("wear", row[::-1]), ("asking", row), ("place", plant.slowest_first)]
    rules = best([(t, *order) for t, order in product(thresholds, orders)], cycles // 2, 4)
    return best(rules, 3 * cycles, 1)[0]


def gain(own, other):
    """In per cent, with its margin."""
    ratio = own.mean() / other.mean()
    return 100 * (ratio - 1), 100 * np.hypot(margin(own), ratio * margin(other)) / other.mean()


def compare(name, line, people, notice=0):
    """Print a row. Gives the gain over the best plain rule, and whether the printed gain holds."""
    crews = people and [Crew(people, notice * line.machines[0].cycle_time)]
    policy = solve_policy(line, method="scalable", crews=crews)
    plant, cycles = CrewLine(line, people, notice), TURNS // len(line.machines)
    limit = plant.plain(plant.limits, "limit", range(len(plant.limits))[::-1], cycles, SEEDS)
    plain = plant.plain(*best_plain(plant, cycles), cycles, SEEDS)
    own = plant.following(policy, cycles, SEEDS)
    over_limit, over_plain = gain(own[:, 0], limit[:, 0]), gain(own[:, 0], plain[:, 0])
    said = policy.outcomes["control_limit"]
    cells = [f"{runs[:, 0].mean():.4f}" for runs in (limit, plain, own)]
    gains = over_plain, over_limit, (100 * said.gain, 100 * said.gain_margin)
    cells += ["{:+.1f} ± {:.1f}".format(*found) for found in gains]
    hours = f"{100 * (own[:, 1].mean() / limit[:, 1].mean() - 1):+.0f}"
    crew = f"{people or 'no limit'}" + (f", {notice} cycles of notice" if notice else "")
    print("|", " | ".join([name, crew, *cells, hours]), "|", flush=True)
    holds = abs(100 * said.gain - over_limit[0]) <= np.hypot(100 * said.gain_margin, over_limit[1])
    return *over_plain, holds, own[:, 0]


def head():
    names = ["Line", "Crew", "Control limit", "Best plain rule", "Policy", "Over the plain rule, %"]
    names += ["Over the control limit, %", "As printed, %", "Maintenance hours, %"]
    print("\n|", " | ".join(names), "|\n" + "|---" * len(names) + "|")


def crews():
    head()
    for count, people, notice in [
        (10, 1, 0),
        (10, 2, 0),
        (10, 2, 5),
        (10, None, 0),
        (30, 3, 0),
        (30, None, 0),
    ]:
        compare(f"{count} machines", alike(count, 4), people, notice)


def random(lines=RANDOM_LINES):
    head()
    for people in (1, 2):
        found = []
        for seed in lines:
            line = crew_line(seed)
            wear = line.machines[0].degradation
            name = (
                f"{len(line.machines)} machines, {len(wear.failure)} states, rate {wear.rate:.3f}"
            )
            notice = wear.maintenance_cycles[0] if seed % 4 >= 3 or seed % 8 == 0 else 0
            found.append(compare(name, line, people, notice)[:3])
        gains, margins, holds = np.array(found).T
        print(
            f"A crew of {people}, over the best plain rule: mean {gains.mean():+.1f}%, median "
            f"{np.median(gains):+.1f}%, from {gains.min():+.1f}% to {gains.max():+.1f}%, below it "
            f"beyond the margin on {(gains < -margins).sum()}. The printed gain holds on "
            f"{holds.sum():.0f} of {len(holds)}."
        )


def small():
    head()
    for people in (1, 2, None):
        line = alike(3, 2)
        own = compare("3 machines", line, people)[3]
        exact = solve_policy(line, method="mdp", crews=people).rates
        won = 100 * (own - exact.control_limit) / (exact.policy - exact.control_limit)
        print(f"Exact {exact.policy:.4f}; share of its gain {won.mean():.0f} ± {margin(won):.0f}%")


def layouts():
    print(
        "\n| Line | Crew | Over the plain rule, % | Over the control limit, % |\n"
        + "|---" * 4
        + "|"
    )
    chain = [(i, i + 1) for i in range(9)]
    lines = {
        "10 machines, assembly": network([(2, 7) if c == (2, 3) else c for c in chain], 4),
        "10 machines, pallet loop": network([*chain, (9, 0)], 4),
        "10 stages, one of two machines": with_parallel(10, 4, [4]),
        "8 machines, a split by shares and a merge": with_split(4),
    }
    for (name, line), people in product(lines.items(), (2, None)):
        found = solve_policy(line, crews=people).outcomes
        rules = found["plain_rule"], found["control_limit"]
        cells = [f"{100 * rule.gain:+.1f} ± {100 * rule.gain_margin:.1f}" for rule in rules]
        print("|", " | ".join([name, f"{people or 'no limit'}", *cells]), "|", flush=True)


def continuous():
    print("\n| Cycle times, s | Gain, % | As printed, % |\n|---|---|---|")
    for cycles in [(60,) * 8, (50, 55, 45, 60, 50, 55, 40, 50), (30, 35, 20, 60, 30, 40, 25, 30)]:
        line = alike(8, 4)
        machines = [replace(m, cycle_time=c) for m, c in zip(line.machines, cycles, strict=True)]
        line = replace(line, machines=tuple(machines))
        solved = solve_policy(line)
        own, limit = (
            np.array([drive_in_seconds(policy, 300_000, seed) for seed in SEEDS[:6]])
            for policy in (solved, control_limit_policy(line))
        )
        gains, said = 100 * (own - limit) / limit.mean(), solved.outcomes["control_limit"]
        print(
            f"| {', '.join(map(str, cycles))} | {gains.mean():+.1f} ± {margin(gains):.1f} | "
            f"{100 * said.gain:+.1f} ± {100 * said.gain_margin:.1f} |",
            flush=True,
        )


def decomposition():
    print("\n| Machines | Buffers of 2 | Buffers of 4 | Buffers of 10 |\n|---|---|---|---|")
    for count in (3, 5, 10):
        errors = []
        for line in (alike(count, capacity) for capacity in (2, 4, 10)):
            plant = CrewLine(line, None)
            simulated = plant.plain(plant.limits, "limit", range(count), TURNS // count, SEEDS)[
                :, 0
            ].mean()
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
        for part in (crews, random, small, layouts, continuous, decomposition, speed)
    }
    for chosen in sys.argv[1:] or parts:
        parts[chosen]()
