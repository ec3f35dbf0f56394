"""The policy is solved for the crew that there is, and its figures are what that crew gets."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from mowd_models import Degradation, Line, Machine, ModelError
from mowd_models.policy import Crew, JobPrices, control_limit_policy, solve_policy
from mowd_models.policy.approximate.runs import margin
from mowd_models.policy.policy import PlainRule
from mowd_models.policy.stored import from_arrays, to_arrays
from tests.models.policy.lines import TABLE_4_6, alike, network
from tests.models.policy.reference import drive, kernel_draws
from tests.models.policy.simulated import at_limits, runs_and_scores, simulated

QUICK = Degradation((0.02, 0.15, 0.4), 0.1, (3, 4, 9))
SUDDEN = Degradation((0.0,) * 6, 0.3, (3, 3, 3, 3, 3, 14))
"""Alone it is best run to its last state, where it cannot wait long for a crew."""


@cache
def solved(line, crews, method="scalable"):
    return solve_policy(line, method=method, crews=crews)


def plainly(line, crews, threshold, order):
    ranking = tuple(range(len(line.machines)))
    rule = PlainRule(dict.fromkeys(ranking, threshold), order, ranking, "start")
    return replace(control_limit_policy(line, crews=crews), method="threshold", plain=rule)


def batches(made):
    return made[len(made) // 11 :].reshape(20, -1).mean(axis=1)


@pytest.mark.parametrize(
    "make",
    [
        lambda: solved(alike(6, 3, QUICK), None),
        lambda: solved(alike(6, 3, QUICK), (Crew(2, 240.0),)),
        lambda: solved(alike(7, 3, SUDDEN), 1),
        lambda: solved(network([(0, 3), (1, 3), (2, 3), (3, 4), (3, 5)], 3, QUICK), 2),
        lambda: solved(alike(3, 2, QUICK), 1, "mdp"),
        lambda: control_limit_policy(alike(6, 3, QUICK), crews=1),
        lambda: plainly(alike(6, 3, SUDDEN), 1, 4, "wear"),
        lambda: plainly(alike(6, 3, SUDDEN), 1, 4, "place"),
        lambda: plainly(alike(6, 3, SUDDEN), (Crew(2, 120.0),), 4, "asking"),
    ],
)
def test_decide_makes_the_very_parts_that_the_simulation_does(make):
    policy = make()
    runs, scores = runs_and_scores(policy)
    draws = kernel_draws(7, len(policy.line.machines))
    firsts = zip(draws[2], scores.due, runs.wear.states, strict=True)
    health = [1 + int(draw() * min(due, worst)) for draw, due, worst in firsts]
    notice = round(policy.terms.notice / 60)
    made, most = drive(policy, 1650, draws, runs.first_levels().tolist(), health, notice)
    assert made[150:].sum() == round(1500 * simulated(policy, 1500, [7])[0])
    assert most == policy.crews if policy.crews else most > 2


def test_one_crew_gets_no_less_than_from_any_common_threshold():
    line = alike(7, 3, SUDDEN)
    policy = solved(line, 1)
    own = batches(drive(policy, 5500)[0])
    best = max(drive(plainly(line, 1, state, "wear"), 3000)[0].mean() for state in range(2, 7))
    assert own.mean() > best
    assert policy.rates.policy == pytest.approx(own.mean(), abs=margin(own) + policy.rates.margin)
    assert policy.outcomes["plain_rule"].rate == pytest.approx(best, abs=0.04)
    assert set(policy.thresholds.values()) != set(policy.control_limits.values())
    assert '"hold"' in policy.notes[0]


@pytest.mark.parametrize("tell", [True, False])
def test_the_rate_is_what_a_crew_with_notice_gets(tell):
    policy = solved(alike(6, 3, QUICK), (Crew(2, 240.0),))
    own = batches(drive(policy, 8800, notice=4, tell=tell)[0])
    assert policy.rates.policy == pytest.approx(own.mean(), abs=margin(own) + policy.rates.margin)
    assert policy.rates.control_limit < 0.9 * at_limits(policy.line, 5000, 2).mean()


@pytest.mark.parametrize("people", [1, 2])
def test_with_few_people_the_scalable_policy_is_close_to_the_exact_one(people):
    line = alike(3, 2, QUICK)
    exact = solved(line, people, "mdp").rates
    own = simulated(solved(line, people), 60_000)
    assert own.mean() < exact.policy + margin(own)
    assert own.mean() > exact.control_limit + 0.75 * (exact.policy - exact.control_limit)


def test_a_policy_that_does_not_beat_a_plain_rule_gives_way():
    lone = Line.serial([Machine("a", 60, degradation=SUDDEN)], [])
    policy = solve_policy(lone, crews=[Crew(1, 300.0)])
    assert (policy.method, policy.rule) == ("threshold", None)
    assert policy.thresholds[0] < policy.control_limits[0]
    assert "did not beat the best plain rule" in policy.notes[0]
    assert from_arrays(lone, to_arrays(policy)) == policy


def test_repairs_wait_for_their_people():
    """Two machines that only fail, and one fitter, are the textbook's machine interference."""
    failing = Machine("m", 60, mtbf=6000, mttr=3000)
    feeder = Machine("feed", 30, degradation=Degradation((0.0,), 1e-12, (1,)))
    line = Line.serial([feeder, failing], [4])
    line = Line((*line.machines, failing), (replace(line.buffers[0], targets=(1, 2)),))
    for per_repair, working in ((0, 2 * 2 / 3), (1, (2 + 1) / (1 + 1 + 0.5))):
        rates = at_limits(line, 150_000, [Crew(1, per_repair=per_repair)])
        assert rates.mean() == pytest.approx(working, abs=0.005 + 1.5 * margin(rates))


def test_repairs_keep_the_crew_from_jobs():
    line = alike(5, 3, QUICK)
    failing = Machine("f", 60, mtbf=1200, mttr=600)
    line = replace(line, machines=(*line.machines[:4], failing))
    own, shared = (at_limits(line, 10_000, [Crew(1, per_repair=n)]) for n in (0, 1))
    assert shared.mean() < own.mean() - 2 * margin(own - shared)


def test_the_hours_and_jobs_of_a_lone_machine_follow_from_its_renewals():
    found = solve_policy(alike(1, 0)).outcomes["control_limit"]
    between = (1 / 0.98 + 1 / 0.95) / TABLE_4_6.rate + 10
    assert (found.hours, found.jobs) == pytest.approx((10 / between, 60 / between), rel=0.05)


@pytest.mark.parametrize("price", [0, 8, 60])
def test_a_price_moves_a_lone_machine_s_threshold_as_its_renewals_say(price):
    def net_rate(state):
        working = sum(1 / (1 - f) for f in TABLE_4_6.failure[: state - 1]) / 0.01
        return ((state - 1) / 0.01 - price) / (working + TABLE_4_6.maintenance_cycles[state - 2])

    policy = solve_policy(alike(1, 0), prices=JobPrices({0: price}))
    first = next(s for s in range(2, 6) if policy.decide([], [s], {})[0].action == "maintain")
    assert first == max(range(2, 6), key=net_rate)
    assert policy.outcomes["policy"].net_rate == pytest.approx(net_rate(first), abs=0.01)


def test_a_price_on_work_buys_fewer_hours():
    line = alike(6, 3)
    free, priced = (solve_policy(line, crews=2, prices=JobPrices(hour=h)) for h in (0, 60))
    assert priced.outcomes["policy"].hours < 0.9 * free.outcomes["policy"].hours
    assert priced.outcomes["policy"].net_rate > priced.outcomes["control_limit"].net_rate


def test_a_crew_on_its_way_is_not_called_twice_and_leaves_the_others_free():
    policy = control_limit_policy(alike(3, 2), crews=[Crew(2, 600.0)])
    for told in ({"called": [0]}, {}):
        decisions = policy.decide([1, 1], [4, 3, 2], {}, busy_crews=1, **told)
        assert [d.action for d in decisions.values()] == ["maintain", "maintain", "run"]


def test_a_line_that_the_solvers_do_not_cover_is_not_rated_as_another():
    line = alike(3, 2)
    line = replace(line, machines=(replace(line.machines[0], scrap=0.2), *line.machines[1:]))
    policy = solve_policy(line, crews=1)
    assert (policy.rates, policy.outcomes) == (None, {})
    assert "scrap" in policy.notes[0]
    for method in ("mdp", "scalable"):
        with pytest.raises(ModelError, match="does not cover scrap"):
            solve_policy(line, method=method)


@pytest.mark.parametrize(
    "make", [lambda: Crew(1, -1.0), lambda: Crew(1, 0.0, 2), lambda: JobPrices(hour=np.nan)]
)
def test_bad_terms_are_refused(make):
    with pytest.raises(ModelError):
        make()
