"""Any line gets a policy, and that policy does what its rates say."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from mowd_models import Degradation, Line, Machine, ModelError
from mowd_models.policy import control_limit_policy, solve, solve_policy
from mowd_models.policy.approximate.runs import margin
from mowd_models.policy.exact.graph import StateSpace
from mowd_models.policy.exact.mdp import memory_needed, solve_mdp
from mowd_models.policy.slots import slotted
from mowd_models.policy.stored import from_arrays, to_arrays
from tests.models.policy.lines import CASE_STUDY_1, TABLE_4_6, alike, network, random_line
from tests.models.policy.reference import drive, drive_in_seconds
from tests.models.policy.simulated import at_limits, simulated

QUICK = Degradation((0.02, 0.15, 0.4), 0.1, (3, 4, 9))
WORN = Machine("worn", 60, degradation=TABLE_4_6)
ASSEMBLY, DISASSEMBLY = [(0, 2), (1, 2)], [(0, 1), (0, 2)]
LOOP = [(0, 1), (1, 2), (2, 0)]


@cache
def ten():
    return solve_policy(alike(10, 4))


def beside_the_limit(policy, turns):
    """Its rates and the control limit's."""
    steps = turns // len(policy.line.machines)
    return simulated(policy, steps), at_limits(policy.line, steps, policy.crews)


def test_ten_machines_gain_six_percent():
    own, limit = beside_the_limit(ten(), 300_000)
    assert ten().method == "scalable"
    assert limit.mean() == pytest.approx(0.763, abs=0.004)
    assert own.mean() > 1.06 * limit.mean()
    assert ten().rates.policy == pytest.approx(own.mean(), abs=margin(own) + ten().rates.margin)


def test_the_gain_outlasts_parts_inside_machines_and_advice_between_cycles():
    own, limit = (
        drive_in_seconds(p, 150_000, 1) for p in (ten(), control_limit_policy(ten().line))
    )
    assert own > 1.03 * limit


def test_thirty_machines_gain_six_percent():
    own, limit = beside_the_limit(solve_policy(alike(30, 4)), 300_000)
    assert own.mean() > 1.06 * limit.mean()


def test_the_scalable_policy_wins_nine_tenths_of_the_exact_gain():
    best = solve_policy(alike(3, 2)).rates
    own, limit = beside_the_limit(solve_policy(alike(3, 2), method="scalable"), 450_000)
    assert (own - limit).mean() > 0.9 * (best.policy - best.control_limit)


@pytest.mark.parametrize("seed", [4, 11])
def test_unlike_machines_gain(seed):
    policy = solve_policy(random_line(seed))
    own, limit = beside_the_limit(policy, 200_000)
    assert (own - limit).mean() > margin(own - limit)


@pytest.mark.parametrize(
    ("line", "crews"),
    [
        (alike(3, 2, QUICK), None),
        (alike(3, 2, QUICK), 1),
        (network(ASSEMBLY, 2, QUICK), None),
        (network(DISASSEMBLY, 2, QUICK), 2),
    ],
)
def test_the_exact_policy_earns_its_rate(line, crews):
    policy = solve_policy(line, crews=crews)
    assert policy.method == "mdp"
    rate = solve_mdp(StateSpace(slotted(line), at_start=True), crews=crews).rate
    made, most = drive(policy, 12_000)
    batches = made.reshape(20, -1).mean(axis=1)
    assert batches.mean() == pytest.approx(rate, abs=1.5 * margin(batches))
    assert most == (crews or 3)


@pytest.mark.parametrize(
    "line",
    [
        network(ASSEMBLY, 2),
        network(DISASSEMBLY, 3),
        Line.serial(
            [
                Machine("a", 60, mtbf=4000, mttr=420, mttr_cv=0),
                WORN,
                Machine("c", 60, reliability=0.9),
            ],
            [2, 3],
        ),
    ],
)
def test_the_exact_control_limit_agrees_with_simulation(line):
    rates = at_limits(line, 100_000)
    exact = solve_policy(line, method="control_limit").rates
    assert exact.margin == 0
    assert exact.control_limit == pytest.approx(rates.mean(), abs=1.5 * margin(rates))


def test_a_loop_is_solved_for_every_number_of_pallets():
    line = network(LOOP, 2, QUICK)
    policy = solve_policy(line)
    assert (policy.method, policy.converged) == ("mdp", True)
    assert "loop" in policy.notes[-1]
    few, best = (drive(policy, 10_000, levels=n)[0].mean() for n in ([1, 0, 0], [2, 1, 1]))
    assert few < 0.5
    assert best == pytest.approx(policy.rates.policy, abs=0.015)
    assert policy.rates.policy < solve_policy(alike(3, 2, QUICK)).rates.policy


def test_fewer_crews_make_fewer_parts():
    rates = [solve_policy(alike(3, 2), crews=crews).rates.policy for crews in (1, 2, 3, None)]
    assert rates[0] < rates[1] < rates[2] == rates[3]


@pytest.mark.parametrize(
    ("other", "rate"),
    [
        (Machine("slow", 120), 1.0),
        (Machine("slow", 120, reliability=0.5), 0.5),
        (Machine("slow", 120, mtbf=1500, mttr=500), 0.75),
        (Machine("slow", 120, mtbf=90, mttr=30), 0.75),
    ],
)
def test_conversion_keeps_a_bottleneck_s_own_rate(other, rate):
    policy = solve_policy(Line.serial([replace(WORN, cycle_time=10), other], [30]))
    assert policy.rates.policy == pytest.approx(rate, abs=1e-3 + 1.5 * policy.rates.margin)
    assert any("Unequal cycle times" in note for note in policy.notes)


@pytest.mark.parametrize(
    "line",
    [
        alike(3, 1000),
        alike(5, 10, Degradation((0.0, 0.5), 1.0, (1, 1))),
        alike(5, 3, Degradation((0.1,), 0.01, (5,))),
        alike(5, 10, Degradation((0.01, 0.2), 1e-6, (2000, 10_000))),
        alike(2, 3, Degradation((0.0, 0.0), 0.5, (1, 1))),
        Line.serial([WORN, Machine("a", 1, mtbf=1e6, mttr=1e5), WORN, Machine("b", 900)], [5] * 3),
    ],
)
def test_awkward_lines_get_a_sound_policy(line):
    policy = solve_policy(line, memory_limit=2**20)
    assert 0 < policy.rates.control_limit <= policy.rates.policy + 2e-6 <= 1.02
    rng = np.random.default_rng(0)
    restored = from_arrays(line, to_arrays(policy))
    assert replace(restored, rule=None) == replace(policy, rule=None)
    for _ in range(200):
        levels = [int(rng.integers(-1, b.capacity + 2)) for b in line.buffers]
        health = rng.integers(0, 7, len(line.machines)).tolist()
        down = {m: rng.choice([-5, 0, 90, 1e7, np.inf]) for m in range(2) if rng.random() < 0.3}
        decisions = policy.decide(levels, health, down)
        assert decisions.keys() == policy.control_limits.keys()
        assert decisions == restored.decide(levels, health, down)


def test_batches_keep_most_of_the_gain():
    policy = solve_policy(alike(6, 10, CASE_STUDY_1), memory_limit=2**22)
    assert "batches" in policy.notes[0]
    assert policy.rates.policy > 1.03 * policy.rates.control_limit


def test_the_memory_limit_chooses_the_method():
    line = alike(3, 4)
    needed = memory_needed(StateSpace(slotted(line), at_start=True))
    assert solve_policy(line, memory_limit=needed).method == "mdp"
    assert solve_policy(line, memory_limit=needed - 1).method == "scalable"
    with pytest.raises(ModelError, match=r"needs 7 MiB, and the limit is 1 MiB; raise"):
        solve_policy(line, method="mdp", memory_limit=2**20)
    with pytest.raises(ModelError, match="billions of MiB"):
        solve_policy(alike(120, 10), method="mdp")


def test_a_solver_that_is_cut_short_says_so(monkeypatch):
    short = solve_mdp(StateSpace(slotted(alike(2, 4))), most_work=50_000)
    assert not short.converged
    assert 1e-5 < abs(short.rate - 0.8941) <= short.error
    monkeypatch.setattr(solve, "_MOST_WORK", 50_000)
    policy = solve_policy(alike(2, 4), method="mdp")
    assert not policy.converged
    assert "did not converge" in policy.notes[0]


def test_a_line_that_does_not_wear_has_no_decisions():
    plain = solve_policy(Line.serial([Machine("a", 5), Machine("b", 5, reliability=0.9)], [2]))
    assert plain.decide([0], [1, 1], {0: 60}) == {}


@pytest.mark.parametrize("options", [{"method": "best"}, {"crews": 0}])
def test_bad_options_are_refused(options):
    with pytest.raises(ModelError):
        solve_policy(alike(2, 2), **options)


def test_a_distant_stop_is_used_however_long_it_is():
    for seconds in (900, 7200):
        decision = ten().decide([0] * 9, [1] * 6 + [2, 1, 4, 1], {1: seconds})
        assert decision[6].action == decision[8].action == "maintain"
        assert decision[6].reason.startswith("Brought forward from state 3 to 2: ")
    assert ten().decide([2] * 9, [1] * 6 + [2, 1, 1, 1], {})[6].action == "run"


def test_reasons_name_the_cause():
    policy = solve_policy(alike(2, 10, CASE_STUDY_1))

    def reason(level, health, down):
        return policy.decide([level], health, down)[1].reason

    assert reason(5, [1, 2], {}) == "In state 2; maintenance is not due before state 3."
    assert reason(0, [1, 2], {0: 1800}) == (
        "Brought forward from state 3 to 2: M1 is stopped, so the two stops overlap. "
        "It takes 25 min."
    )
    assert reason(5, [1, 3], {0: 2700}).startswith(
        "Put off, though due from state 3: M1 is stopped"
    )
    assert "M1 stops for maintenance" in reason(5, [4, 3], {})
    assert "B1 is empty" in reason(0, [1, 4], {})
    assert "broken down" in reason(5, [1, 5], {})
    put_off = ten().decide([2] * 9, [1] * 4 + [3] + [1] * 5, {})[4].reason
    assert "a stop of 10 min now would block M4 after 2 parts" in put_off


def test_crews_go_to_breakdowns_first_and_busy_ones_are_counted():
    policy = control_limit_policy(alike(4, 2), crews=2)

    def actions(health, down, busy):
        return [d.action for d in policy.decide([1] * 3, health, down, busy_crews=busy).values()]

    assert actions([3, 5, 4, 3], {}, 0) == ["run", "maintain", "maintain", "run"]
    assert actions([3, 5, 4, 3], {3: 60}, 1) == ["run", "maintain", "run", "maintain"]
    assert actions([3, 5, 4, 1], {}, 2) == ["run", "hold", "run", "run"]
    assert "no crew is free" in policy.decide([1] * 3, [3, 1, 1, 1], {}, busy_crews=5)[0].reason


def test_stopped_machines_share_the_crews_too():
    policy = control_limit_policy(alike(3, 2), crews=1)
    decisions = policy.decide([1, 1], [3, 3, 3], {0: 600, 1: 600})
    assert [d.action for d in decisions.values()] == ["run", "maintain", "run"]
    assert all("no crew is free" in decisions[m].reason for m in (0, 2))


def test_a_failure_that_takes_no_crew_leaves_it_free_for_due_work():
    policy = solve_policy(alike(2, 4), crews=1)
    assert policy.decide([0], [1, 3], {0: 900})[1].action == "maintain"
    assert "no crew is free" in policy.decide([0], [1, 3], {0: 900}, busy_crews=1)[1].reason


def test_a_stop_that_the_buffers_absorb_is_not_given_as_a_reason():
    policy = control_limit_policy(alike(4, 8))

    def reason(seconds):
        return policy.decide([4] * 3, [1, 1, 1, 3], {0: seconds})[3].reason

    assert "M1" not in reason(11 * 60)
    assert "M1 is stopped" in reason(13 * 60)


def test_the_exact_policy_holds_a_machine_where_that_pays():
    """With one crew at work, a part is not worth the risk of a breakdown ten times as long."""
    policy = solve_policy(alike(2, 3, Degradation((0.02, 0.05), 0.1, (3, 30))), crews=1)
    waiting = policy.decide([0], [2, 1], {1: 120}, busy_crews=1)[0]
    assert (waiting.action, waiting.reason[:15]) == ("hold", "Held in state 2")
    assert policy.decide([0], [1, 1], {1: 120}, busy_crews=1)[0].action == "run"


@pytest.mark.parametrize(
    "state", [([1], [1, 1, 1], {}), ([1, 1], [1, 1], {}), ([1, 1], [1] * 3, {3: 5})]
)
def test_a_state_of_another_line_is_refused(state):
    with pytest.raises(ModelError):
        control_limit_policy(alike(3, 2)).decide(*state)
