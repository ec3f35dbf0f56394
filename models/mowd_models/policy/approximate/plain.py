"""The plain rules: a threshold for each machine, and an order in which the crew serves them.

The search tries every threshold that is common to all machines, every common shift of the control
limits, and the thresholds that would be best for each machine alone if the crew came late and its
time had a price. The best few of these are tried in each order.
"""

from collections.abc import Iterator, Mapping
from itertools import product

import numpy as np

from mowd_models.policy.approximate.runs import PolicyRuns
from mowd_models.policy.approximate.scores import WAITING, WEIGHTS, ScoreTables
from mowd_models.policy.approximate.tables import IN, OUT, PER_REPAIR
from mowd_models.policy.limits import control_limits
from mowd_models.policy.policy import PlainRule, RankedFrom, ServiceOrder
from mowd_models.policy.slots import Floats

_ORDERS: tuple[tuple[ServiceOrder, RankedFrom], ...] = (
    ("wear", "end"),
    ("wear", "start"),
    ("wear", "bottleneck"),
    ("limit", "start"),
    ("place", "bottleneck"),
    ("place", "start"),
    ("place", "end"),
    ("asking", "start"),
)
_DELAYS = (0.0, 1.0, 3.0, 9.0)
"""The crew's mean delay beyond its notice, in jobs."""
_JOB_WEIGHTS = (0.3, 1.0, 3.0)
"""What a cycle of a job costs, beside a cycle that is lost in running."""
_ROUNDS = ((4, 0.5), (8, 0.5), (3, 1.5), (1, 4.0))
"""How many rules go on from each round, and the length of its runs."""


class LineLoads:
    """How the parts flow under the control limit, and so how near each machine is to its limit."""

    def __init__(self, runs: PolicyRuns) -> None:
        layout, wear = runs.layout, runs.wear
        flows, limits = np.zeros(layout.buffers.shape), control_limits(runs.line)
        runs.totals(threshold_scores(runs, limits), [0], length=0.25, flows=flows)
        flows += 1e-9
        through = np.zeros(len(layout.capacities))
        places = [
            (side, i, k, b)
            for side, lists in ((IN, runs.line.inputs), (OUT, runs.line.outputs))
            for i, own in enumerate(lists)
            for k, b in enumerate(own, 1)
        ]
        for side, i, k, b in places:
            through[b] += flows[side, i, k] / 2
        self.parts = np.zeros(flows.shape)
        for side, i, k, b in places:
            alone = layout.far_ends[1 - side, b, 0] == 1
            self.parts[side, i, k] = 1.0 if alone else flows[side, i, k] / through[b]
        # Without routes, each machine and each buffer sees every part.
        made = flows[IN, :, 0] if runs.line.routed else np.ones(len(wear.speeds))
        through = through if runs.line.routed else np.ones(len(through))
        working = np.array([_steps_a_part(runs, i, limits.get(i, 2)) for i in range(len(made))])
        self.loads: Floats = made * working / (made * working).max()
        """The share of its time that each machine needs, beside the bottleneck."""
        self.paces: Floats = (made / wear.speeds).max() / through
        """The steps from one part to the next through each buffer, while the line runs."""


def _steps_a_part(runs: PolicyRuns, i: int, limit: int) -> float:
    """For a machine that stands alone, and is maintained at its control limit."""
    wear, states = runs.wear, limit - 1
    cycles = np.mean(1 / np.maximum(wear.success[i, :states], 1e-9)) / wear.speeds[i]
    jobs = wear.wear[i] / states * runs.layout.durations[i, states]
    return float(cycles + jobs + wear.failure[i] * wear.mean_repairs[i])


def threshold_scores(runs: PolicyRuns, thresholds: Mapping[int, int]) -> ScoreTables:
    """Maintain each machine from its threshold on, the furthest beyond it first."""
    shape = runs.wear.success.shape
    bias, due = np.full(shape, -np.inf), np.full(shape[0], shape[1], dtype=np.int64)
    for i, threshold in thresholds.items():
        due[i] = threshold - 1
        states = np.arange(due[i], runs.wear.states[i])
        bias[i, states] = 1 + states - due[i]
        bias[i, runs.wear.states[i]] = 0.0
    return ScoreTables(
        bias,
        np.zeros(WEIGHTS),
        due,
        np.full(shape[0], -1, dtype=np.int64),
        np.zeros(shape),
        np.ones(shape),
        np.ones(shape[0]),
        np.ones(len(runs.layout.capacities)),
        np.ones(runs.layout.buffers.shape),
        np.zeros((0, 0), np.int64),
        np.zeros(0, np.int64),
        np.zeros(0, np.int16),
        1.0,
    )


def plain_scores(runs: PolicyRuns, rule: PlainRule) -> ScoreTables:
    """A plain rule as scores."""
    scores = threshold_scores(runs, rule.thresholds)
    bias, width = scores.bias, scores.bias.shape[1]
    if rule.order == "place":
        bias[np.isfinite(bias)] = 1.0
    elif rule.order != "limit":
        # The most worn is the one with the fewest states to go.
        bias += (scores.due - runs.wear.states + width)[:, None]
    for rank, i in enumerate(rule.ranking):
        bias[i, runs.wear.states[i]] = 0.0
        bias[i] -= rank / len(rule.ranking)
    scores.weights[WAITING] = 2 * width * (rule.order == "asking")
    return scores


def best_plain_rule(runs: PolicyRuns, loads: LineLoads) -> PlainRule:
    """The best by simulation. Each round drops the worst rules, and runs longer on a new seed."""
    from_end = tuple(int(i) for i in runs.layout.order if i in runs.wearing)
    load, turns = np.round(loads.loads, 2), np.argsort(runs.layout.order)
    bottleneck = np.median(turns[load == load.max()])
    nearest = tuple(sorted(from_end, key=lambda i: (-load[i], abs(turns[i] - bottleneck))))
    distinct = {tuple(found.items()): found for found in _thresholds(runs)}
    rules = [PlainRule(found, "wear", from_end) for found in distinct.values()]
    people = runs.terms.people or len(from_end)
    has_queue = people < len(from_end) or runs.wear.crews[:, PER_REPAIR].any()
    for seed, (kept, length) in enumerate(_ROUNDS):
        if seed == 1 and has_queue:
            rules = [
                PlainRule(rule.thresholds, order, ranking, ranked_from)
                for order, ranked_from in _ORDERS
                for ranking in [
                    {"end": from_end, "start": from_end[::-1]}.get(ranked_from, nearest)
                ]
                for rule in rules
            ]
        if len(rules) > kept:
            values = [runs.value(plain_scores(runs, rule), seed, length) for rule in rules]
            rules = [rules[k] for k in np.argsort(np.negative(values), kind="stable")[:kept]]
    return rules[0]


def _thresholds(runs: PolicyRuns) -> Iterator[dict[int, int]]:
    limits = control_limits(runs.line)
    breakdown = {i: int(runs.wear.states[i]) + 1 for i in limits}
    most = max(breakdown.values())
    for shift in sorted(range(2 - most, most - 1), key=abs):
        yield {i: min(max(limits[i] + shift, 2), breakdown[i]) for i in limits}
    for common in range(2, most + 1):
        yield {i: min(common, breakdown[i]) for i in limits}
    job = float(np.mean([runs.layout.durations[i, limits[i] - 1] for i in limits]))
    for delay, weight in product(_DELAYS, _JOB_WEIGHTS):
        steps = delay * job + runs.terms.notice / runs.step
        yield {i: _best_alone(runs, i, steps, weight) for i in limits}


def _best_alone(runs: PolicyRuns, i: int, delay: float, job_weight: float) -> int:
    """The threshold with the least cost for each part, if the crew comes `delay` steps late.

    The delay is exponential, so the machine wears on before the crew comes with a fixed chance.
    """
    wear, worst = runs.wear, int(runs.wear.states[i])
    rate, speed = wear.wear[i], wear.speeds[i]
    lost = (1 / np.maximum(wear.success[i, :worst], 1e-9) - 1) / speed
    jobs = job_weight * runs.layout.durations[i] + wear.prices[i] / wear.speeds.min()
    onward = rate * speed * delay / (1 + rate * speed * delay)
    # From the call in each state: the parts still made, and the steps that are lost.
    parts, cost, costs = 0.0, jobs[worst] + delay, {}
    for state in range(worst, 0, -1):
        if state < worst:
            parts = onward * (1 / rate + parts)
            cost = onward * (lost[state] / rate + cost) + (1 - onward) * jobs[state]
        costs[state + 1] = (lost[:state].sum() / rate + cost) / (state / rate + parts)
    return min(costs, key=costs.__getitem__)
