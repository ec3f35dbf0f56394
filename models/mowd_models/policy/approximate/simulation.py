"""Simulates a line that wears, with its crews, under a rule.

At the start of each step, free people are called: first to breakdowns, then to failed machines that
are due, then as the rule says. A job begins when its crew's notice has passed, and takes as long as
the machine's state then calls for. A failure that is not from wear waits only for the people that
it takes, and has the first claim on them. Its length is not known to the rule.

Each machine has its own random numbers, drawn by the cycle and by the part. So under one seed it
wears at the same parts under every rule, which makes their difference more exact.
"""

import numpy as np
from numpy.typing import NDArray

from mowd_models._jit import inlined, kernel
from mowd_models.policy.approximate.scores import (
    COVER,
    SAVING,
    SCRATCH_ROWS,
    ScoreTables,
    breakdown_score,
    choose_jobs,
)
from mowd_models.policy.approximate.tables import (
    ALTERNATE,
    ANY,
    EACH,
    IN,
    NOTICE,
    OUT,
    PER_REPAIR,
    SHARE,
    SIZE,
    LayoutTables,
    WearTables,
)
from mowd_models.policy.exact.rule import HOLD, MAINTAIN, ExactTables, choose_exactly
from mowd_models.policy.slots import Floats, Ints

Streams = NDArray[np.uint64]

PARTS, WORK, JOBS, COSTS, TOTALS = range(5)
CYCLE, WEAR, FAILURE, STREAMS = range(4)


def streams_of(seed: int, machines: int) -> Streams:
    """The first states of `draw`, by purpose and machine."""
    states = np.random.SeedSequence(seed).generate_state(STREAMS * machines, np.uint64)
    return np.asarray(states, dtype=np.uint64).reshape(STREAMS, machines)


@inlined
def draw(streams: Streams, purpose: int, i: int) -> float:
    """The high bits of the next state of Knuth's 64-bit congruential generator, as a fraction."""
    state = streams[purpose, i] * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    streams[purpose, i] = state
    return float(np.int64(state >> np.uint64(11))) * 2.0**-53


@inlined
def _free(crews: Ints, busy: Ints, failures: int, c: int) -> int:
    return int(max(0, crews[c, SIZE] - busy[c] - crews[c, PER_REPAIR] * failures))


@inlined
def _has_team(crews: Ints, busy: Ints, repairs: int) -> bool:
    """Whether there are people for one more repair."""
    missing = False
    for c in range(len(crews)):
        missing |= busy[c] + crews[c, PER_REPAIR] * (repairs + 1) > crews[c, SIZE]
    return not missing


@kernel
def run(
    line: LayoutTables,
    wear: WearTables,
    rule: ScoreTables,
    exact: ExactTables,
    steps: int,
    stride: int,
    streams: Streams,
    levels: Ints,
    flows: Floats,
) -> Floats:
    """The totals of `steps` steps, after a warm-up of a tenth as many.

    Machines start in any state below their thresholds, so that they do not wear in step.

    `exact` decides if it has any actions, and else `rule`. While nothing but the levels changes, it
    is asked only every `stride` steps. If `flows` has rows, they get the parts that each machine
    takes from and puts into each of its buffers, with all that it makes in place 0.
    """
    order, modes, buffers, _, capacities, durations, _ = line
    speeds, success, rates, worst, prices, failure, repairs, _, _, shares, exits, crews = wear
    machines, by_table = len(order), exact.actions.size > 0
    states, job, repair, begun, wishes, codes = np.zeros((6, machines), np.int64)
    crew_of, starts_at = np.full((2, machines), -1, np.int64)
    progress, left, waited, due_at, repair_from, ranks = np.zeros((6, machines))
    queue = np.zeros(machines, np.int64)  # The failures that wait for people, the oldest first.
    is_open, scratch = np.zeros(machines, np.bool_), np.zeros((SCRATCH_ROWS, machines))
    picks = np.ones((2, machines), np.int64)  # The place, in each list, of the buffer in use.
    busy, totals = np.zeros(len(crews), np.int64), np.zeros(TOTALS)
    notice, failures, queued, coming, next_look = crews[0, NOTICE], 0, 0, 0, -steps
    looks_around = by_table or rule.weights[COVER] != 0 or rule.weights[SAVING] != 0
    for i in order:
        states[i] = int(draw(streams, FAILURE, i) * min(rule.due[i], worst[i]))
    for now in range(-(steps // 10), steps):
        if now == 0:
            totals[:] = 0
            flows[:] = 0
        while queued and _has_team(crews, busy, failures - queued):
            repair_from[queue[0]], queued = now, queued - 1
            for k in range(queued):
                queue[k] = queue[k + 1]
        free = 0
        for c in range(len(crews)):
            free += _free(crews, busy, failures, c)
        if by_table or (free and now >= next_look):
            count, choice = 0, False
            for i in order:
                left[i] = job[i]
                if repair[i]:
                    mean = wear.mean_repairs[i]
                    expected = max(
                        mean - max(now - repair_from[i], 0.0), mean * wear.repair_cvs[i], 1.0
                    )
                    left[i] = max(left[i], expected)
                is_open[i] = crew_of[i] < 0 and states[i] > 0
                if states[i] == worst[i] and not job[i]:
                    left[i] = durations[i, states[i]] + notice
                    if is_open[i]:
                        # Insert it among the breakdowns, which are kept in order.
                        score = breakdown_score(line, rule, levels, i, states[i], now - due_at[i])
                        place, count = count, count + 1
                        while place and ranks[place - 1] < score and not by_table:
                            begun[place], ranks[place] = begun[place - 1], ranks[place - 1]
                            place -= 1
                        begun[place], ranks[place] = i, score
                    is_open[i] = False
            count = min(count, free)
            for i in order:
                if is_open[i] and repair[i]:
                    is_open[i] = False
                    if count < free and (
                        states[i] >= rule.due[i] or left[i] >= durations[i, states[i]]
                    ):
                        begun[count] = i
                        count += 1
                choice |= is_open[i] and rule.bias[i, states[i]] > -np.inf
                left[i], waited[i] = max(left[i] - notice, 0.0), now - due_at[i]
            if by_table:
                for i in order:
                    if states[i] == worst[i] and crew_of[i] < 0:
                        left[i] = 0.0  # It waits for a crew, unless it has just got one.
                for k in range(count):
                    left[begun[k]] = max(left[begun[k]], durations[begun[k], states[begun[k]]])
                choose_exactly(exact, levels, states, left, free - count, codes, wishes)
                for i in order:
                    if wishes[i] == MAINTAIN and is_open[i] and count < free:
                        begun[count] = i
                        count += 1
            elif choice and count < free:
                count += choose_jobs(
                    line, rule, levels, states, left, is_open, waited, free - count,
                    begun[count:], scratch,
                )  # fmt: skip
            next_look = now + (1 if count else stride if choice and looks_around else steps)
            for k in range(count):
                c = 0
                while not _free(crews, busy, failures, c):
                    c += 1
                crew_of[begun[k]], starts_at[begun[k]] = c, now + crews[c, NOTICE]
                busy[c] += 1
                coming, free = coming + 1, free - 1
        for i in order:
            if coming and crew_of[i] >= 0 and starts_at[i] == now:
                job[i], coming, next_look = durations[i, states[i]], coming - 1, now
                totals[JOBS] += 1
                totals[WORK] += job[i]
                totals[COSTS] += prices[i, states[i]]
            if job[i] or repair[i]:
                if repair[i] and repair_from[i] <= now:
                    repair[i] -= 1
                    if not repair[i]:
                        failures, next_look = failures - 1, now
                if job[i]:
                    job[i] -= 1
                    if not job[i]:
                        busy[crew_of[i]] -= 1
                        states[i], crew_of[i], next_look = 0, -1, now
                continue
            works = states[i] < worst[i] and wishes[i] != HOLD
            works &= free > 0 or states[i] != rule.holds[i]
            for side in (IN, OUT):
                mode, least, most = modes[side, i], 1, 0
                for k in range(1, buffers[side, i, 0] + 1):
                    b = buffers[side, i, k]
                    stock = levels[b] if side == IN else capacities[b] - levels[b]
                    if mode == ANY:
                        if stock > most:
                            picks[side, i], most = k, stock
                        least = most
                    elif mode == EACH or k == picks[side, i]:
                        least = min(least, stock)
                works &= least > 0
            if not works:
                continue
            progress[i] += speeds[i]
            if progress[i] < 1:
                continue
            progress[i] -= 1
            if draw(streams, CYCLE, i) >= success[i, states[i]]:
                continue
            totals[PARTS] += exits[i]
            if draw(streams, WEAR, i) < rates[i]:
                states[i], next_look = states[i] + 1, now
                if states[i] <= rule.due[i]:
                    due_at[i] = now
            if failure[i] and draw(streams, FAILURE, i) < failure[i]:
                repair[i] = repairs[i, int(draw(streams, FAILURE, i) * repairs.shape[1])]
                if repair[i]:
                    queue[queued], repair_from[i] = i, np.inf
                    failures, queued, next_look = failures + 1, queued + 1, now
            for side in (IN, OUT):
                for k in range(1, buffers[side, i, 0] + 1):
                    if modes[side, i] == EACH or k == picks[side, i]:
                        levels[buffers[side, i, k]] += 1 if side == OUT else -1
                        if len(flows):
                            flows[side, i, k] += 1
            if len(flows):
                flows[IN, i, 0] += 1
            ways = buffers[OUT, i, 0]
            if modes[OUT, i] == ALTERNATE and ways:
                picks[OUT, i] = picks[OUT, i] % ways + 1
            elif modes[OUT, i] == SHARE:
                way = 0.0
                for k in range(1, ways + 1):
                    way += shares[buffers[OUT, i, k]]
                way *= draw(streams, FAILURE, i)
                for k in range(1, ways + 1):
                    if way >= 0:
                        picks[OUT, i] = k
                    way -= shares[buffers[OUT, i, k]]
    return totals
