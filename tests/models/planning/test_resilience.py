from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from pytest import approx
from scipy.stats import binom

from mowd_models import Buffer, Line, Machine, ModelError
from mowd_models.planning.design import Appraisal, best_for_life, hull
from mowd_models.planning.resilience import Abilities, Stage, StagedLine, impact, impacts

ABLE = Abilities(speed_up=0.2, reconfiguration_time=300)


def staged(machines, reliabilities, capacities, cycle=150):
    stages = tuple(Stage("s", m, p) for m, p in zip(machines, reliabilities, strict=True))
    return StagedLine(stages, tuple(capacities), cycle)


def whole_chain(line, counts):
    """The line's transition matrix and output, state by state and with no decomposition."""
    states = list(product(*(range(c + 1) for c in line.capacities)))
    moves, made = np.zeros((len(states), len(states))), np.zeros(len(states))
    chances = [
        binom.pmf(range(n + 1), n, s.reliability) for n, s in zip(counts, line.stages, strict=True)
    ]
    for ups in product(*(range(n + 1) for n in counts)):
        chance = np.prod([c[up] for c, up in zip(chances, ups, strict=True)])
        for row, state in enumerate(states):
            levels = list(state)
            for i in reversed(range(len(ups))):
                parts = min(ups[i], levels[i - 1]) if i else ups[i]
                if i == len(levels):
                    made[row] += chance * parts
                else:
                    parts = min(parts, line.capacities[i] - levels[i])
                    levels[i] += parts
                if i:
                    levels[i - 1] -= parts
            moves[row, states.index(tuple(levels))] += chance
    return moves, made


def by_whole_chain(line, stage, cycles):
    """The steady rate, and the output of each cycle from a stop under policy O."""
    counts = [s.machines for s in line.stages]
    normal = whole_chain(line, counts)
    stopped = whole_chain(line, [n - (i == stage) for i, n in enumerate(counts)])
    state = np.linalg.matrix_power(normal[0], 2**14)[0]
    state /= state.sum()
    rate, output = state @ normal[1], []
    for moves, made in [stopped] * cycles + [normal] * 6000:
        output.append(state @ made)
        state = state @ moves
    return rate, np.array(output)


@pytest.mark.parametrize(
    "line",
    [
        staged((3, 3), (0.95, 0.95), [10]),
        staged((2, 3), (0.9, 0.7), [6]),
        staged((3, 3), (0.8, 0.9), [2]),
        staged((1, 2), (1.0, 0.6), [4]),
    ],
)
@pytest.mark.parametrize("stage", [0, 1])
def test_two_stages_are_exact_and_the_closed_tail_equals_the_long_sum(line, stage):
    rate, output = by_whole_chain(line, stage, 12)
    found = impact(line, stage, 1800)
    under = np.flatnonzero(output < 0.98 * rate)
    assert line.rate == approx(rate, abs=1e-9)
    assert found.production_loss == approx((rate - output).sum(), abs=1e-6)
    assert found.underproduction_time == 150 * len(under)
    assert found.recovery_time == 150 * max(under.max() + 1 - 12, 0)


def test_one_machine_a_stage_gives_the_two_machine_line():
    p, c = 0.95, 20
    line = staged((1, 1), (p, p), [c], cycle=1)
    assert line.rate == approx(c * p / (c + 1 - p))
    # A long stop of the first machine delivers the buffer, and the line restarts empty (3.9b).
    from_empty = c * (c + 1) * (2 * c + 1) / (6 * (c + 1 - p) ** 2)
    expected = 100 * line.rate - line.mean_levels[0] + from_empty
    assert impact(line, 0, 100).production_loss == approx(expected, abs=1e-6)


def test_one_machine_a_stage_gives_the_levels_of_line_8():
    line = staged([1] * 5, [0.9, 0.9, 0.9, 0.9, 0.85], [10] * 4)
    assert line.mean_levels == approx([8.39, 8.37, 8.37, 8.37], abs=0.005)


@pytest.mark.parametrize("stage", [0, 1, 2])
def test_the_decomposition_is_near_the_whole_chain(stage):
    line = staged((2, 2, 2), (0.95, 0.95, 0.95), [5, 5], cycle=100)
    rate, output = by_whole_chain(line, stage, 18)
    assert line.rate == approx(rate, rel=0.005)
    assert impact(line, stage, 1800).production_loss == approx((rate - output).sum(), rel=0.03)


def test_five_stages_are_near_a_simulation_with_and_without_the_stop():
    line, runs, random = staged([2] * 5, [0.9] * 5, [6] * 4), 1000, np.random.default_rng(0)
    levels, made = np.zeros((4, 2, runs), int), np.zeros((2, runs))
    for cycle in range(-300, 600):
        for i in reversed(range(5)):
            first, second = random.random((2, runs)) < 0.9
            parts = np.array([first, first & (i != 2 or not 0 <= cycle < 18)], int) + second
            parts = np.minimum(parts, levels[i - 1]) if i else parts
            if i < 4:
                parts = np.minimum(parts, 6 - levels[i])
            (levels[i] if i < 4 else made)[:] += parts
            if i:
                levels[i - 1] -= parts
    assert impact(line, 2, 18 * 150).production_loss == approx((made[0] - made[1]).mean(), rel=0.04)


@pytest.mark.parametrize("policy, stage", [("A", 0), ("A", 1), ("B", 0), ("B", 1)])
def test_policies_agree_with_a_simulation_of_each_stage_s_own_cycle(policy, stage):
    line, runs = staged((3, 3), (0.9, 0.9), [6]), 40_000
    found = impact(line, stage, 1800, policy, ABLE)
    random, level, made = np.random.default_rng(1), np.full(runs, 3), 0.0
    change = 300 if policy == "B" else 0
    for now in [*range(-150 * 80, 0, 150), *range(0, 1800, 30), *range(1800, 6001, 150)]:
        ups = []
        for i, cycle in enumerate(map(round, found.cycle_times)):
            if not 0 < now <= 1800:
                ups.append(3)
            else:
                ends = change < now <= 1800 - change and (now - change) % cycle == 0
                ups.append(ends * (3 - (i == stage)))
        taken = np.minimum(random.binomial(ups[1], 0.9, runs), level)
        level = np.minimum(level - taken + random.binomial(ups[0], 0.9, runs), 6)
        made += taken.mean() * (now > 0)
    assert found.output[:40].sum() + line.rate * (40 - len(found.output[:40])) == approx(
        made, abs=0.06
    )


def test_reconfiguring_pays_for_long_stops_only():
    line, flexible = staged((2, 2, 2), [0.95] * 3, [10, 10], 100), Abilities(0, 300)

    def best(duration):
        return min(impacts(line, 1, duration, flexible), key=lambda i: i.production_loss).policy

    assert [best(600), best(900), best(9000)] == ["O", "O", "B"]


def test_a_line_file_s_parallel_machines_become_a_stage():
    machines = (
        Machine("A", 60, reliability=0.9),
        Machine("B1", 120),
        Machine("B2", 120, 0, 90, 10),
    )
    line = StagedLine.from_line(Line(machines, (Buffer("b", (0,), (1, 2), 7),)))
    assert line.stages == (Stage("A", 1, 0.9), Stage("B1+B2", 2, approx(0.475)))
    assert (line.capacities, line.cycle_time) == ((7,), 60)


def test_nonsense_is_refused():
    serial = Line.serial([Machine(n, 60, reliability=0.9) for n in "ABC"], [2, 2])
    with pytest.raises(ModelError, match="branch or a loop"):
        StagedLine.from_line(replace(serial, buffers=(*serial.buffers, Buffer("r", (2,), (0,), 2))))
    with pytest.raises(ModelError, match="no machine ever fails"):
        staged((1, 1), (1, 1), [3])
    with pytest.raises(ModelError, match="needs another"):
        impact(StagedLine.from_line(serial), 0, 600, "B", ABLE)


def test_the_hull_holds_just_the_designs_that_some_weight_makes_best():
    costs = np.random.default_rng(3).uniform(1, 100, (60, 2))
    appraisals = [Appraisal(a, 1, b, 0, True) for a, b in costs]
    winners = {int(np.argmin(costs @ [1, weight])) for weight in np.geomspace(1e-5, 1e5, 5000)}
    assert set(hull(appraisals)) == winners
    assert best_for_life(appraisals, 3, 0.5) == np.argmin(costs @ [1, 1.75])
