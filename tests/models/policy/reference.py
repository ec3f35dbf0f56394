"""Plain versions of the policy models, which share no code with them."""

import math
import random
from functools import cache

import numpy as np


def finite_horizon(line, horizon, sees_wear=False):
    """V_t(S1, S2, N) for t up to `horizon`: equations 4.15 to 4.19, with states counted from 1.

    With `sees_wear`, the first machine also knows whether the second has worn in this cycle.
    """
    one, two = (machine.degradation for machine in line.machines)
    full = line.buffers[0].capacity

    def last(m):
        return len(m.failure) + m.maintenance_cycles[-1]

    def onward(m, s):
        return s + 1 if s < last(m) else 1

    def maintained(m, s):
        return [onward(m, last(m) - m.maintenance_cycles[s - 2] + 1)] if s > 1 else []

    def step(old):
        def phi(s1, s2, n):
            if n == full:
                return old[s1, s2, n]
            f = one.failure[s1 - 1]
            made = (1 - one.rate) * old[s1, s2, n + 1] + one.rate * old[s1 + 1, s2, n + 1]
            return (1 - f) * made + f * old[s1, s2, n]

        def first(s1, outcomes, n):
            def mean(s):
                return sum(chance * old[s, s2, n] for s2, chance in outcomes)

            if s1 > len(one.failure):
                return mean(onward(one, s1))
            run = sum(chance * phi(s1, s2, n) for s2, chance in outcomes)
            return max(run, *map(mean, [s1, *maintained(one, s1)]))

        @cache
        def case_b(s1, s2, n):
            return first(s1, [(s2, 1)], n)

        def value(s1, s2, n):
            if s2 > len(two.failure):
                return case_b(s1, onward(two, s2), n)
            options = [case_b(s1, s, n) for s in [s2, *maintained(two, s2)]]
            if n:
                f = two.failure[s2 - 1]
                outcomes = [(s2, 1 - two.rate), (s2 + 1, two.rate)]
                if sees_wear:
                    case_a = 1 + sum(chance * case_b(s1, s, n - 1) for s, chance in outcomes)
                else:
                    case_a = 1 + first(s1, outcomes, n - 1)
                options.append((1 - f) * case_a + f * options[0])
            return max(options)

        return {state: value(*state) for state in old}

    states = [(a + 1, b + 1, n) for a, b, n in np.ndindex(last(one), last(two), full + 1)]
    values = [dict.fromkeys(states, 0.0)]
    for _ in range(horizon):
        values.append(step(values[-1]))
    return values


def drive(policy, cycles, draws=None, levels=None, health=None, notice=0, tell=True):
    """Run a line of degrading machines, numbered in the order of flow, by `policy.decide`.

    A job takes its person from the call, and begins `notice` cycles later. With `tell`, the policy
    hears who has been called and how long machines have waited. `draws` gives each machine's random
    numbers for its cycles and its wear. Returns the parts made by cycle, and the most people that
    were taken at once.
    """
    line = policy.line
    draws = draws or [[random.Random(1).random] * len(line.machines)] * 2
    levels = list(levels or [buffer.capacity // 2 for buffer in line.buffers])
    health, left, called, reached = list(health or [1] * len(line.machines)), {}, {}, {}
    made, most, cycle = [], 0, line.machines[0].cycle_time
    for now in range(cycles):
        down = {m: count * cycle for m, count in left.items()}
        told = {"called": called, "waited": {m: (now - t) * cycle for m, t in reached.items()}}
        decisions = policy.decide(
            levels, health, down, busy_crews=len(left) + len(called), **(told if tell else {})
        )
        for m, decision in decisions.items():
            has_room = tell or len(left) + len(called) < policy.crews
            if decision.action == "maintain" and m not in left and has_room:
                called.setdefault(m, now + notice)
        for m in [m for m in called if called[m] == now]:
            left[m] = line.machines[m].degradation.maintenance_cycles[health[m] - 2]
            del called[m]
        most = max(most, len(left) + len(called))
        made.append(0)
        for m in reversed(range(len(health))):
            wear = line.machines[m].degradation
            if m in left:
                left[m] -= 1
                if not left[m]:
                    del left[m]
                    health[m] = 1
            elif (
                decisions[m].action != "hold"
                and health[m] <= len(wear.failure)
                and all(levels[b] for b in line.inputs[m])
                and all(levels[b] < line.buffers[b].capacity for b in line.outputs[m])
                and draws[0][m]() < 1 - wear.failure[health[m] - 1]
            ):
                for b in line.inputs[m]:
                    levels[b] -= 1
                for b in line.outputs[m]:
                    levels[b] += 1
                if draws[1][m]() < wear.rate:
                    health[m] += 1
                    if health[m] <= policy.thresholds[m]:
                        reached[m] = now
                made[-1] += m == len(health) - 1
    return np.array(made), most


def drive_in_seconds(policy, seconds, seed):
    """Parts a second from a row that breaks the model's assumptions, in steps of 5 s.

    Machines keep their own cycle times, hold a part, and block after service. Advice comes every
    20 s, and maintenance interrupts the part in hand.
    """
    machines, buffers = policy.line.machines, policy.line.buffers
    count, made = len(machines), 0
    draws = [random.Random(f"{seed} {m}").random for m in range(count)]
    levels = [math.inf, *(b.capacity // 2 for b in buffers), 0]
    capacities = [math.inf, *(b.capacity for b in buffers), math.inf]
    health, work, back = [1] * count, [None] * count, {}
    for now in range(-seconds // 100 * 20, seconds, 5):
        for m in [m for m in back if back[m] <= now]:
            health[m] = 1
            del back[m]
        if now % 20 == 0:
            down = {m: end - now for m, end in back.items()}
            for m, decision in policy.decide(levels[1:-1], health, down).items():
                if decision.action == "maintain" and m not in back:
                    cycles = machines[m].degradation.maintenance_cycles[health[m] - 2]
                    back[m] = now + cycles * machines[m].cycle_time
        for m in reversed(range(count)):
            wear = machines[m].degradation
            if m not in back and work[m] == 0 and levels[m + 1] < capacities[m + 1]:
                levels[m + 1], work[m] = levels[m + 1] + 1, None
                health[m] += draws[m]() < wear.rate
                made += m == count - 1 and now >= 0
            if m in back or health[m] > len(wear.failure):
                continue
            if work[m] is None and levels[m]:
                levels[m], work[m] = levels[m] - 1, machines[m].cycle_time
                while draws[m]() < wear.failure[health[m] - 1]:
                    work[m] += machines[m].cycle_time
            if work[m]:
                work[m] = max(0, work[m] - 5)
    return made / seconds


def kernel_draws(seed, machines):
    """The random numbers that the simulation kernel uses for a seed, by purpose and machine."""

    def stream(state):
        def draw():
            nonlocal state
            state = (state * 6364136223846793005 + 1442695040888963407) % 2**64
            return (state >> 11) / 2**53

        return draw

    states = np.random.SeedSequence(seed).generate_state(3 * machines, np.uint64)
    return [[stream(int(state)) for state in row] for row in states.reshape(3, -1)]


def limit_chain_rate(line):
    """The control limit's rate on a row of machines with limit 3, from its whole Markov chain."""
    wear = line.machines[0].degradation
    codes = 2 + wear.maintenance_cycles[1]
    count = len(line.machines)
    chances = np.zeros((codes,) * count + tuple(b.capacity + 1 for b in line.buffers))
    chances.flat[0] = 1
    for _ in range(3000):
        for m in reversed(range(count)):
            before, after = np.moveaxis(chances, m, 0), np.zeros_like(chances)
            now = np.moveaxis(after, m, 0)
            now[:2], now[3:], now[0] = before[:2], before[2:-1], before[0] + before[-1]
            origin, result = [slice(None)] * (2 * count - 2), [slice(None)] * (2 * count - 2)
            if m > 0:
                origin[count + m - 2], result[count + m - 2] = slice(1, None), slice(-1)
            if m < count - 1:
                origin[count + m - 1], result[count + m - 1] = slice(-1), slice(1, None)
            rate = 0
            for state in (0, 1):
                flow = before[state][*origin] * (1 - wear.failure[state])
                now[state][*origin] -= flow
                now[state][*result] += flow * (1 - wear.rate)
                now[state + 1][*result] += flow * wear.rate
                rate += flow.sum()
            chances = after
    return rate
