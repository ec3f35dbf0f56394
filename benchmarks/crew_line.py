"""A second simulator of a row of machines and its crew. It shares no code with the solver's.

It follows chapter 4's rules cycle by cycle, with numpy's random numbers. A job takes its person
from the call, begins `notice` cycles later, and lasts as long as the machine's state then calls
for. The plain rules are written here afresh. A solved rule is asked through the two
compiled parts of `Policy.decide`, as asking from Python would take a hundred times as long.
"""

import numba
import numpy as np

from mowd_models.policy.approximate.scores import SCRATCH_ROWS, breakdown_score, choose_jobs

ORDERS = ("wear", "limit", "asking", "place")
_ASKING = ORDERS.index("asking")


class CrewLine:
    """Machines of equal cycle times in a row, all of which wear."""

    def __init__(self, line, people, notice=0):
        wear = [machine.degradation for machine in line.machines]
        self.broken = np.array([len(w.failure) + 1 for w in wear])
        losses = np.zeros((len(wear), self.broken.max() + 1))
        jobs = np.zeros(losses.shape, dtype=np.int64)
        for m, w in enumerate(wear):
            losses[m, 1 : self.broken[m]] = w.failure
            jobs[m, 2 : self.broken[m] + 1] = w.maintenance_cycles
        room = np.array([buffer.capacity for buffer in line.buffers])
        rates = np.array([w.rate for w in wear])
        self._line = losses, rates, jobs, self.broken, room, people or len(wear), notice
        alone = [
            {
                s: (s - 1) / (sum(1 / (1 - f) for f in w.failure[: s - 1]) + w.rate * jobs[m, s])
                for s in range(self.broken[m], 1, -1)
            }
            for m, w in enumerate(wear)
        ]
        self.limits = np.array([max(rates, key=rates.get) for rates in alone])
        middle = (len(wear) - 1) / 2
        self.slowest_first = sorted(
            range(len(wear)), key=lambda m: (max(alone[m].values()), abs(m - middle))
        )

    def plain(self, thresholds, order, ranking, cycles, seeds):
        """For each seed: the parts, and the cycles of work, in a cycle. `ranking` settles ties."""
        rule = np.array(thresholds), ORDERS.index(order), np.array(ranking)
        return np.array([_run(self._line, rule, None, None, cycles, seed) for seed in seeds])

    def following(self, policy, cycles, seeds):
        """The same under a policy that is not the exact MDP."""
        if policy.rule is None:
            rule = policy.plain if policy.method == "threshold" else policy.limit_rule
            due = [rule.thresholds[m] for m in range(len(self.broken))]
            return self.plain(due, rule.order, rule.ranking, cycles, seeds)
        breakdowns = self.broken, 0, np.arange(len(self.broken))[::-1].copy()
        layout, scores = policy.rule.layout, policy.rule.scores
        return np.array([_run(self._line, breakdowns, layout, scores, cycles, s) for s in seeds])


@numba.njit
def _run(line, rule, layout, scores, cycles, seed):
    losses, rates, jobs, broken, room, people, notice = line
    thresholds, order, ranking = rule
    due, held = thresholds, np.zeros(len(rates), np.int64)
    if scores is not None:
        due, held = scores.due + 1, scores.holds + 1
    np.random.seed(seed)
    count = len(rates)
    health, levels = np.ones(count, np.int64), room // 2
    asked, ends = np.zeros((2, count), np.int64)
    begins, chosen = np.full(count, -1), np.zeros(count, np.int64)
    stops, waits, is_open = np.zeros(count), np.zeros(count), np.zeros(count, np.bool_)
    scratch, states = np.zeros((SCRATCH_ROWS, count)), np.zeros(count, np.int64)
    free, made, worked, start = people, 0, 0, cycles // 5
    for now in range(start + cycles):
        if scores is not None:
            for m in range(count):
                waits[m] = now - asked[m]
        while free:
            best, first = -np.inf, -1
            for m in ranking:
                if begins[m] < 0 and health[m] >= thresholds[m]:
                    claim = (health[m] - broken[m], health[m] - thresholds[m], -asked[m], 0)[order]
                    if health[m] == broken[m]:
                        claim = 10**12 - asked[m] * (order == _ASKING)
                    if scores is not None:
                        claim = breakdown_score(layout, scores, levels, m, health[m] - 1, waits[m])
                    if claim > best:
                        best, first = claim, m
            if first < 0:
                break
            begins[first], free = now + notice, free - 1
        if scores is not None and free:
            for m in range(count):
                states[m], is_open[m] = health[m] - 1, begins[m] < 0 and health[m] > 1
                stops[m] = jobs[m, health[m]] * (health[m] == broken[m])
                if ends[m] > now:
                    stops[m] = max(ends[m] - now - notice, 0)
            found = choose_jobs(
                layout, scores, levels, states, stops, is_open, waits, free, chosen, scratch
            )
            for m in chosen[:found]:
                begins[m], free = now + notice, free - 1
        nobody = not free
        for m in range(count - 1, -1, -1):
            if begins[m] == now:
                ends[m] = now + jobs[m, health[m]]
            if ends[m] > now:
                worked += now >= start
                if ends[m] == now + 1:
                    health[m], begins[m], free = 1, -1, free + 1
                continue
            starved, blocked = m > 0 and not levels[m - 1], m < count - 1 and levels[m] == room[m]
            if starved or blocked or health[m] == broken[m]:
                continue
            if nobody and health[m] == held[m]:
                continue
            roll, makes = np.random.random(), 1 - losses[m, health[m]]
            if roll >= makes:
                continue
            if m > 0:
                levels[m - 1] -= 1
            if m < count - 1:
                levels[m] += 1
            made += m == count - 1 and now >= start
            if roll < makes * rates[m]:
                health[m] += 1
                asked[m] = now if health[m] == due[m] else asked[m]
    return made / cycles, worked / cycles
