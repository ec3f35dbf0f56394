"""The printed values and the theorems of Gu 2016, chapter 4."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from mowd_models import Line, Machine, ModelError
from mowd_models.policy import control_limit_policy, decomposed_rate, solve_policy
from mowd_models.policy.exact.graph import StateSpace
from mowd_models.policy.exact.mdp import solve_mdp
from mowd_models.policy.limits import control_limit, control_limits, renewal_rates
from mowd_models.policy.slots import slots_per_cycle, slotted
from tests.models.policy.lines import (
    CASE_STUDY_1,
    LINE_7,
    TABLE_4_6,
    alike,
    network,
    random_degradation,
    row,
)
from tests.models.policy.reference import finite_horizon, limit_chain_rate


@cache
def exact(count, capacity, degradation=TABLE_4_6):
    return solve_policy(alike(count, capacity, degradation))


def test_control_limits_of_table_4_4():
    assert set(control_limit_policy(alike(10, 4)).control_limits.values()) == {3}
    limits = control_limit_policy(row(LINE_7, [4] * 4)).control_limits
    assert list(limits.values())[:4] == [3, 4, 3, 3]


def test_the_last_machine_of_line_7_has_limit_3_by_its_printed_parameters():
    """The thesis says 2. Its equation 4.2 does not, and nor does the machine's own chain."""
    wear = LINE_7[4]
    by_hand = {2: 1 / (1 / 0.99 + 0.004 * 15), 3: 2 / (1 / 0.99 + 1 / 0.96 + 0.004 * 17)}
    space = StateSpace(slotted(row([wear], [])))
    for limit, rate in by_hand.items():
        assert solve_mdp(space, limits={0: limit}).rate == pytest.approx(rate, abs=1e-6)
    assert by_hand[3] > by_hand[2] + 0.009
    assert control_limit(wear) == 3


@pytest.mark.parametrize(
    ("count", "total", "at_limit", "best"),
    [
        (2, 2, 0.8677, 0.8861),
        (2, 4, 0.8781, 0.8941),
        (2, 6, 0.8847, 0.8977),
        (2, 8, 0.8905, 0.9003),
        (2, 10, 0.8959, 0.9027),
        (3, 2, 0.7966, 0.8396),
        (3, 4, 0.8273, 0.8637),
        (3, 6, 0.8393, 0.8727),
        (3, 8, 0.8479, 0.8778),
        (3, 10, None, 0.8814),  # The next test has the control limit.
    ],
)
def test_table_4_6(count, total, at_limit, best):
    policy = exact(count, total // (count - 1))
    assert (policy.method, policy.converged) == ("mdp", True)
    assert policy.rates.policy == pytest.approx(best, abs=1e-4)
    if at_limit:
        assert policy.rates.control_limit == pytest.approx(at_limit, abs=1e-4)


def test_the_one_rate_that_differs_from_table_4_6_is_that_of_the_whole_chain():
    assert exact(3, 5).rates.control_limit == pytest.approx(limit_chain_rate(alike(3, 5)), abs=2e-6)


def test_advice_between_cycles_earns_the_optimum_except_with_buffers_of_1():
    assert exact(3, 2).notes == ()
    assert "gives 0.8384" in exact(3, 1).notes[0]  # As QuantEcon finds for benchmarks/mdp.py.


def test_case_study_1_has_the_rate_of_its_stated_parameters():
    assert exact(2, 10, CASE_STUDY_1).rates.policy == pytest.approx(0.9208, abs=1e-4)


def test_case_study_1_has_the_structure_of_figures_4_7_to_4_9():
    policy = exact(2, 10, CASE_STUDY_1)

    def maintains(machine, level, health, cycles_down=0):
        down = {1 - machine: 60 * cycles_down} if cycles_down else {}
        return policy.decide([level], health, down)[machine].action == "maintain"

    def stops(level, state, action):
        return [t for t in range(1, 61) if maintains(1, level, [1, state], t) == action]

    # M2 is put off while M1 has long to go or is more worn, but never when it is starved.
    assert min(stops(5, 3, False)) > 30
    assert not maintains(1, 5, [4, 3])
    assert stops(0, 3, False) == []
    # It is brought forward near the end of M1's stop, the nearer the lower the buffer.
    assert 1 < min(stops(1, 2, True)) < min(stops(5, 2, True)) < min(stops(9, 2, True))
    # M1 is never put off when it is blocked.
    assert all(maintains(0, 10, [3, 1], t) for t in range(1, 61))
    for level in range(3, 9):
        healths = [[a, b] for a in range(1, 5) for b in range(1, 5)]
        both = [h for h in healths if maintains(0, level, h) and maintains(1, level, h)]
        assert both == [[3, 3], [4, 4]]


@pytest.mark.parametrize("seed", range(40))
def test_theorem_4_1(seed):
    wear = random_degradation(np.random.default_rng(seed), rates=(0.002, 0.1))
    limit, states = control_limit(wear), len(wear.failure)
    rate = renewal_rates(wear)[limit]
    line = row([wear], [])
    best = solve_policy(line)
    assert best.rates.policy == pytest.approx(rate, abs=1e-6)

    def excess(start, end):  # Equation 4.4
        cycles = sum(1 / ((1 - f) * wear.rate) for f in wear.failure[start - 1 : end - 1])
        return (end - start) / wear.rate - rate * (cycles + wear.maintenance_cycles[end - 2])

    for start in range(1, states + 2):
        first = max(range(max(start, 2), states + 2), key=lambda end: excess(start, end))
        assert first == max(start, limit)
        for policy in best, control_limit_policy(line):
            assert (policy.decide([], [start], {})[0].action == "maintain") == (first == start)


def quick_pair(seed):
    rng = np.random.default_rng(seed)
    wears = [random_degradation(rng, (1, 5), (0.1, 0.3), (2, 5)) for _ in range(2)]
    return row(wears, [int(rng.integers(1, 4))])


@pytest.mark.parametrize("seed", range(10))
def test_theorem_4_2_at_every_horizon_and_in_the_solver(seed):
    line = quick_pair(seed)
    printed, values = finite_horizon(line, 120), finite_horizon(line, 120, sees_wear=True)
    working = [len(machine.degradation.failure) for machine in line.machines]
    last = max(values[0])

    space = StateSpace(slotted(line))
    solution = solve_mdp(space, tolerance=1e-9)
    solved = {}
    for s1, s2, n in values[0]:
        if s2 <= working[1]:
            code = s1 - 1 if s1 <= working[0] + 1 else working[0] + 2 + last[0] - s1
            node = np.ravel_multi_index((s2 - 1, code), space.shapes[0], mode="clip")
            solved[s1, s2, n] = solution.values[node, n]

    for value in [*printed[::7], solved]:
        for state, here in value.items():
            for axis in range(3):
                onward = tuple(x + (axis == k) for k, x in enumerate(state))
                if onward in value:
                    change = value[onward] - here
                    worse = axis < 2 and state[axis] <= working[axis]
                    assert change <= 1e-7 if worse else change >= -1e-7
                    assert axis < 2 or change <= 1 + 1e-7

    # The solver's rate lies within the bounds that the plain recursion proves, and is close.
    growth = [values[-1][state] - values[-2][state] for state in values[0]]
    assert min(growth) - 1e-9 <= solution.rate <= max(growth) + 1e-9 < min(growth) + 1e-3
    assert np.ptp([solved[state] - values[-1][state] for state in solved]) < 1e-2
    # The printed recursion knows less than that, and more than advice between cycles does.
    growth = [printed[-1][state] - printed[-2][state] for state in printed[0]]
    advised = solve_mdp(StateSpace(space.line, at_start=True), tolerance=1e-9).rate
    assert min(growth) - 1e-8 <= solution.rate
    assert advised <= max(growth) + 1e-8


@pytest.mark.parametrize(
    "line",
    [
        alike(2, 2),
        alike(2, 10),
        row(LINE_7[:2], [4]),
        Line.serial([Machine("A", 50, mtbf=3000, mttr=300), alike(2, 1).machines[1]], [3]),
    ],
)
def test_the_two_machine_chain_is_exact(line):
    rate = solve_mdp(StateSpace(slotted(line)), limits=control_limits(line)).rate
    assert decomposed_rate(line) == pytest.approx(rate * slots_per_cycle(line), abs=2e-6)


def test_procedure_4_1_is_the_chain_of_the_rest_when_the_last_machine_never_stops():
    machines = (*alike(2, 4).machines, Machine("perfect", 60))
    assert decomposed_rate(Line.serial(machines, [4, 3])) == pytest.approx(0.8781, abs=1e-4)


def test_procedure_4_1_is_closer_with_larger_buffers_and_fewer_machines():
    def error(count, capacity):
        line = alike(count, capacity)
        rate = solve_policy(line, method="control_limit").rates.control_limit
        return decomposed_rate(line) / rate - 1

    assert abs(error(3, 10)) < error(3, 2) < error(5, 2)
    assert error(3, 2) < 0.02


@pytest.mark.parametrize(
    "line",
    [
        alike(1, 1),
        network([(0, 2), (1, 2)], 2),
        network([(0, 1), (1, 0)], 2),
        replace(alike(2, 2), buffers=alike(2, 5000).buffers),
    ],
)
def test_the_decomposition_refuses_what_it_cannot_do(line):
    with pytest.raises(ModelError, match="decomposition"):
        decomposed_rate(line)
