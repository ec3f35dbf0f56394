"""Lines with parallel stations, splits and merges."""

from dataclasses import replace

import numpy as np
import pytest

from mowd_models import Degradation, Line, Machine, ModelError
from mowd_models.policy import control_limit_policy, solve_policy
from mowd_models.policy.approximate.runs import margin
from mowd_models.policy.approximate.tables import IN, OUT
from mowd_models.policy.limits import renewal_rates
from mowd_models.policy.stored import from_arrays, to_arrays
from tests.models.policy.lines import TABLE_4_6, with_parallel, with_split
from tests.models.policy.simulated import at_limits, runs_and_scores, simulated


def test_parallel_stations_that_are_never_starved_add_their_own_rates():
    twins = with_parallel(2, 5, [1])
    slow = replace(twins.machines[2], cycle_time=180)
    line = Line((Machine("feed", 60), twins.machines[1], slow), twins.buffers)
    rates = at_limits(line, 30_000)
    expected = renewal_rates(TABLE_4_6)[3] * (3 / 2 + 3 / 3)
    assert rates.mean() == pytest.approx(expected, abs=1.5 * margin(rates))


@pytest.mark.parametrize(("puts", "share"), [("share", 3 / 4), ("alternate", 1 / 2)])
def test_a_split_divides_the_parts_as_it_is_told_and_a_merge_loses_none(puts, share):
    line = with_split(3, puts, (3, 1))
    runs, scores = runs_and_scores(control_limit_policy(line))
    flows = np.zeros(runs.layout.buffers.shape)
    runs.totals(scores, [1], length=100_000 / runs.steps, flows=flows)
    made = flows[IN, :, 0]
    assert flows[OUT, 1, 1] / made[1] == pytest.approx(share, abs=0.01)
    assert made[7] == pytest.approx(made[0], abs=30 / 100_000)
    assert made[7] > 0.5


def test_a_split_to_any_buffer_goes_round_a_slow_way():
    def rate(puts):
        line = with_split(3, puts, degradation=Degradation((0.0,), 1e-12, (1,)))
        machines = [replace(m, cycle_time=240) if m.name == "M6" else m for m in line.machines]
        return at_limits(replace(line, machines=tuple(machines)), 4000).mean() / 4

    assert rate("any") == pytest.approx(1 / 2 + 1 / 4, abs=1e-3)
    assert rate("alternate") == pytest.approx(2 / 4, abs=1e-3)


@pytest.mark.parametrize("line", [with_parallel(8, 4, [3]), with_split(4)])
def test_the_tuned_rule_beats_the_control_limit_on_other_seeds(line):
    policy = solve_policy(line)
    assert policy.method == "scalable"
    assert simulated(policy, 30_000).mean() > 1.04 * at_limits(line, 30_000).mean()


def test_a_stop_is_cover_only_if_it_cuts_every_way():
    line = with_parallel(5, 4, [2])  # M1, M2, M3a and M3b, M4, M5
    policy = from_arrays(line, to_arrays(solve_policy(line, crews=5)))

    def decision(machine, down):
        health = [2 if m == machine else 1 for m in range(6)]
        return policy.decide([2] * 4, health, down, busy_crews=len(down))[machine]

    assert decision(4, {2: 7200}).action == decision(3, {2: 7200}).action == "run"
    assert decision(4, {2: 7200, 3: 7200}).reason.startswith(
        "Brought forward from state 3 to 2: M3a and M3b are stopped"
    )
    assert decision(5, {0: 7200}).action == decision(0, {5: 7200}).action == "maintain"
    assert decision(5, {0: 300}).action == "run"


def test_a_twin_s_stop_is_not_given_as_a_reason():
    policy = control_limit_policy(with_parallel(3, 4, [1]))
    assert "M2a" not in policy.decide([2, 2], [1, 1, 3, 1], {1: 7200})[2].reason


def test_the_exact_mdp_is_refused():
    with pytest.raises(ModelError, match="parallel stations"):
        solve_policy(with_split(2), method="mdp")
