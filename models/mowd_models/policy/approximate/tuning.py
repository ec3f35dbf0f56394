"""Tunes the weights of a rule of scores by simulating the line with its crews.

A state's bias is a weighted sum too, of how it stands to the threshold of the best plain rule.
The search starts from the best of a few sets of weights. It goes on as an evolution strategy: each
round tries pairs of opposite changes on one new seed, and moves to a mean of the best of them.
"""

from itertools import product

import numpy as np

from mowd_models.policy.approximate.neighbourhoods import MACHINE, Neighbourhoods
from mowd_models.policy.approximate.plain import LineLoads, plain_scores
from mowd_models.policy.approximate.runs import PolicyRuns
from mowd_models.policy.approximate.scores import PULL, QUEUE, WEIGHTS, ScoreTables, set_usual
from mowd_models.policy.policy import PlainRule
from mowd_models.policy.slots import Floats, slot_seconds

_BIASES = 7
"""A constant, and: before the threshold, the life that is thrown away, beyond the threshold, the
last working state, a short job, and a place upstream. The weights of `scores` follow them."""
_START = (0.0, -0.5, 0.8, 0.8, 0.5, 0.0, 0.0, 0.8, 0.9, 0.4, 0.6, 0.0)
_START_WITH_ADVANTAGES = (0.15, -0.35, 0.35, 0.65, 0.45, 0, 0, 0.55, 0.4, 0.2, 0.45, 0.0, 1.0)
_CAUTIOUS_START = (0.1, -0.3, 0.8, 1.2, 0.5, 0.0, 0.1, 0.3, 0.25, 0.2, 0.3, 0.0)

_ROUNDS, _PAIRS = 18, 5
_FIRST_STEP, _SHRINK = 0.22, 0.94
_BEST_SHARES = np.array([0.4, 0.3, 0.2, 0.1])
_WORTH_A_HOLD = 1.01
_PULLS = (0.0, 0.5, 10.0)
_SHARPNESS = 8.0
"""A machine with an eighth of its time to spare counts for 1/e of the bottleneck."""


class ScoreFamily:
    """The rules that are made from one set of thresholds by a vector of weights."""

    def __init__(
        self,
        runs: PolicyRuns,
        loads: LineLoads,
        plain: PlainRule,
        solved: Neighbourhoods | None,
    ) -> None:
        thresholds = plain.thresholds
        rule = plain_scores(runs, plain)._replace(
            importance=np.exp(_SHARPNESS * (loads.loads - 1)), paces=loads.paces, parts=loads.parts
        )
        if solved:
            rule = rule._replace(
                views=solved.views,
                first_view=np.searchsorted(solved.views[:, MACHINE], np.arange(len(rule.due) + 1)),
                advantages=solved.advantages,
                slots=runs.step / slot_seconds(runs.line),
            )
        set_usual(runs.layout, rule, runs.first_levels())
        self._features = np.full((*rule.bias.shape, _BIASES), np.nan)
        mean_job = np.mean([runs.layout.durations[i, rule.due[i]] for i in thresholds])
        upstream = np.argsort(runs.layout.order) / len(rule.due) - 0.5
        for i in thresholds:
            due, worst = int(rule.due[i]), int(runs.wear.states[i])
            states = np.arange(1, worst)
            rule.claims[i, states] = np.minimum(states / due, 1.0) ** 4
            self._features[i, states] = np.column_stack(
                [
                    np.ones(len(states)),
                    states < due,
                    -_waste(runs, i, due)[states],
                    np.maximum(states - due, 0) / max(worst - due, 1),
                    states == worst - 1,
                    np.log(mean_job / runs.layout.durations[i, states]),
                    np.full(len(states), upstream[i]),
                ]
            )
        self._rule = rule
        self._broken = runs.wearing, runs.wear.states[runs.wearing]

    def rule(self, weights: Floats, pull: float) -> ScoreTables:
        """The rule of these weights. Those that are left out at the end are 0."""
        own = np.zeros(WEIGHTS)
        own[: len(weights) - _BIASES] = weights[_BIASES:]
        bias = self._features @ weights[:_BIASES]
        # A state in which the score cannot reach 0 need not be looked at.
        most = np.abs(own).sum() - abs(own[QUEUE]) / 2
        hopeful = np.nan_to_num(bias, nan=-np.inf) > -most
        bias, own[PULL] = np.where(hopeful, bias, -np.inf), pull
        bias[self._broken] = self._rule.bias[self._broken]
        return self._rule._replace(bias=bias, weights=own)


def _waste(runs: PolicyRuns, i: int, due: int) -> Floats:
    """By state: what a job loses by coming before the threshold, as a share of its own length.

    A job is worth the excess of the mean cost of a state over that of each state already passed.
    """
    wear, durations = runs.wear, runs.layout.durations[i]
    jobs = durations + wear.prices[i] / wear.speeds.min()
    lost = (1 / np.maximum(wear.success[i, :due], 1e-9) - 1) / wear.speeds[i] / wear.wear[i]
    worth = np.cumsum([0, *((lost.sum() + jobs[due]) / due - lost)])
    waste = np.zeros(len(jobs))
    waste[:due] = np.maximum(jobs[:due] - worth[:due], 0) / durations[:due]
    return waste


def tuned_scores(
    runs: PolicyRuns, loads: LineLoads, plain: PlainRule, solved: Neighbourhoods | None
) -> ScoreTables:
    """The best rule that the search finds. That may be the `plain` one."""
    family, rng = ScoreFamily(runs, loads, plain, solved), np.random.default_rng(0)
    size = len(_START_WITH_ADVANTAGES if solved else _START)
    pull = 0.0

    def ranked(trials: Floats, seed: int, length: float) -> Floats:
        values = [runs.value(family.rule(weights, pull), seed, length) for weights in trials]
        return trials[np.argsort(np.negative(values), kind="stable")]

    usual = (_START_WITH_ADVANTAGES if solved else _START, _CAUTIOUS_START)
    starts = np.zeros((3 * len(usual), size))
    for row, (weights, shift) in zip(starts, product(usual, (0.0, -0.4, 0.3)), strict=True):
        row[: len(weights)] = weights
        row[0] += shift
    path = [ranked(starts, 100, 1.0)[0]]
    pull = max(_PULLS, key=lambda pull: runs.value(family.rule(path[0], pull), 99, 1.0))
    for round_ in range(_ROUNDS):
        changes = np.linalg.qr(rng.normal(size=(size, _PAIRS)))[0].T * np.sqrt(size)
        trials = path[-1] + _FIRST_STEP * _SHRINK**round_ * np.vstack([changes, -changes])
        path.append(_BEST_SHARES @ ranked(trials, 101 + round_, 0.5)[: len(_BEST_SHARES)])
    # Each step holds some noise, which a mean of the steps evens out.
    ends = [np.mean(path[-len(path) // 3 :], axis=0), np.mean(path, axis=0), path[0]]
    rules = [*(family.rule(weights, pull) for weights in ends), plain_scores(runs, plain)]
    return _with_holds(runs, max(rules, key=lambda rule: runs.value(rule, 200, 3.0)))


def _with_holds(runs: PolicyRuns, rule: ScoreTables) -> ScoreTables:
    """Hold machines that wait for the crew in their last state, if that clearly pays.

    This comes after the tuning, so that the rule is still good where nobody heeds a hold.
    """
    if runs.terms.people is None or any(crew.notice for crew in runs.terms.crews):
        return rule
    holds = rule.holds.copy()
    for i in runs.wearing:
        worst = runs.wear.states[i]
        if worst > 1 and runs.layout.durations[i, worst] > runs.layout.durations[i, worst - 1]:
            holds[i] = worst - 1
    holding = rule._replace(holds=holds)
    pays = runs.value(holding, 201, 3.0) > _WORTH_A_HOLD * runs.value(rule, 201, 3.0) > 0
    return holding if pays else rule
