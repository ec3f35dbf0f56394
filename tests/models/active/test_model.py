import math
from dataclasses import replace

import numpy as np
import pytest

from mowd_models import Buffer, Degradation, Line, Machine, ModelError
from mowd_models.active import BernoulliModel
from tests.models.active.reference import (
    ASSEMBLY,
    CYCLE,
    DIAMOND,
    ask,
    cycles,
    exact_output,
    layout,
    recursion,
    serial,
    simulated_output,
    step,
    stopped,
)

LINE_1 = serial([0.8943, 0.9038, 0.9038, 0.9038, 0.8943], 10)
TABLE_3_3 = {
    (6, 6, 6, 6): [5, 5, 4, 4, 3],
    (6, 6, 6, 4): [1, 1, 0, 0, 0],
    (6, 6, 6, 8): [8, 7, 7, 7, 4],
    (4, 6, 6, 6): [3, 5, 4, 4, 3],
    (8, 6, 6, 6): [7, 5, 5, 4, 3],
    (6, 8, 4, 6): [5, 5, 2, 4, 3],
    (6, 4, 8, 6): [5, 5, 7, 4, 3],
}
COLUMN_H = "44432 21101 55653 23322 54433 44232 44633"
THESIS = {"requirement": "steady_state", "allowed_loss": 0}


def test_column_r_of_table_3_3():
    differences = {
        (case, machine): found
        for case, (levels, printed) in enumerate(TABLE_3_3.items(), 1)
        for machine, found in enumerate(cycles(ask(LINE_1, levels, **THESIS)), 1)
        if found != printed[machine - 1]
    }
    assert differences == {(2, 5): 1, (6, 2): 4}


def test_the_two_cells_that_differ_follow_from_the_plain_recursion():
    def loss(levels, machine, stop):
        made = recursion(LINE_1, levels, 5000, stopped(LINE_1, machine, stop))[0]
        return len(made) * made[-1] - made.sum()

    assert loss((6, 6, 6, 4), 4, 1) == pytest.approx(-0.007, abs=5e-4)
    assert loss((6, 8, 4, 6), 1, 5) > 0


def test_line_8_has_the_printed_levels_and_windows_in_case_3_alone():
    line = serial([0.9, 0.9, 0.9, 0.9, 0.85], 10)
    assert BernoulliModel(line).steady_levels == pytest.approx([8.39, 8.37, 8.37, 8.37], abs=5e-3)
    assert [n for n in TABLE_3_3 if any(cycles(ask(line, n, **THESIS)))] == [(6, 6, 6, 8)]


def test_two_machines_get_the_closed_form_in_either_order():
    for link, way in [((0, 1), 1), ((1, 0), -1)]:
        windows = ask(layout([0.95, 0.95], [link], [20]), [15], **THESIS)
        assert cycles(windows)[::way] == pytest.approx([6.316, 3.158], abs=5e-4)


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.parametrize("limit", [0, 5])
def test_theorem_3_3(seed, limit):
    rng = np.random.default_rng(seed)
    size = rng.integers(3, 7)
    capacities = rng.integers(1, 12, size - 1)
    line = serial(rng.uniform(0.85, 0.95, size).tolist(), capacities)
    low = rng.integers(capacities // 2, capacities + 1)
    high = rng.integers(low, capacities + 1)
    options = THESIS | {"allowed_loss": limit}
    fewer, more = (np.array(cycles(ask(line, n.tolist(), **options))) for n in (low, high))
    assert (more >= fewer).all()
    assert more.any() or limit == 0


@pytest.mark.parametrize("down", [{}, {0: 6 * CYCLE}, {1: 9 * CYCLE}])
def test_no_loss_is_exact_for_two_machines(down):
    line, until = serial([0.95, 0.93], 20), np.array([down.get(m, 0) / CYCLE for m in (0, 1)])
    base = exact_output(line, [15], 480, until)
    for machine, window in enumerate(ask(line, [15], down=down)):
        stop = window.duration / CYCLE
        loss, longer = (
            base - exact_output(line, [15], 480, np.maximum(until, stopped(line, machine, length)))
            for length in (stop, stop + 1)
        )
        assert window.expected_loss == pytest.approx(loss, abs=1e-9)
        assert loss <= 0.5 < longer
        assert stop >= until[machine]


def test_a_stop_in_the_shadow_of_a_failure_is_longer():
    plain, shadowed = (cycles(ask(LINE_1, [6] * 4, down=d)) for d in ({}, {4: 30 * CYCLE}))
    assert all(b > a + 10 for a, b in zip(plain, shadowed, strict=True))


def test_a_machine_that_stays_down_frees_the_horizon_and_ends_the_steady_rate():
    assert cycles(ask(LINE_1, [6] * 4, down={4: math.inf}))[3:] == [480, 480]
    assert cycles(ask(LINE_1, [6] * 4, down={4: math.inf}, **THESIS)) == [0] * 5


@pytest.mark.parametrize("target", [80, 85, 95])
def test_a_target_is_equation_3_23(target):
    line, levels = layout([0.94, 0.95, 0.96, 0.9], ASSEMBLY, [10] * 3), [6, 5, 7]
    options = {"requirement": "target", "allowed_loss": 0, "horizon": 100 * CYCLE}
    for machine, stop in enumerate(cycles(ask(line, levels, target=target, **options))):
        made, less = (
            recursion(line, levels, 100, stopped(line, machine, n))[0].sum()
            for n in (stop, stop + 1)
        )
        assert less < target
        assert made >= target if target < 90 else stop == 0


def test_a_bottleneck_far_from_the_exit_is_not_free_to_stop():
    line, levels = serial([0.7] + [0.95] * 59, 10), [9] * 59
    base = simulated_output(line, levels, 480, stopped(line), 20, seed=1)
    assert (simulated_output(line, levels, 480, stopped(line, 0, 20), 20, seed=1) == base).all()
    assert cycles(ask(line, levels))[0] <= 1


def test_a_large_buffer_is_slack_however_far_it_puts_the_exit():
    assert 400 <= cycles(ask(serial([0.9, 0.9], 1000), [500]))[0] <= 480


def test_perfect_machines_can_use_all_but_one_part_of_each_buffer():
    line = serial([1, 1, 1], 10)
    for options in (THESIS, {"allowed_loss": 0}):
        assert cycles(ask(line, [6, 4], **options)) == [8, 3, 0]


def test_one_machine():
    assert cycles(ask(serial([0.9], []), [], allowed_loss=2)) == [2]
    assert cycles(ask(serial([0.9], []), [], requirement="steady_state", allowed_loss=2)) == [2]


def test_health_sets_the_reliability():
    wear = Degradation((0.02, 0.05, 0.15), 0.01, (8, 10, 15))
    worn = Line.serial([Machine(f"M{i}", CYCLE, degradation=wear) for i in range(3)], [8, 8])
    assert ask(worn, [5, 5], health={1: 3}) == ask(serial([0.98, 0.85, 0.98], 8), [5, 5])


def test_unequal_cycles_keep_the_slowest_machines_rate():
    machines = [Machine("A", 30), Machine("B", 50, mtbf=900, mttr=100), Machine("C", 40)]
    assert BernoulliModel(Line.serial(machines, [200, 200])).steady_rate == pytest.approx(0.9 / 50)


def test_parts_on_a_conveyor_are_no_slack():
    line = serial([1, 1], 10)
    line = replace(line, buffers=(replace(line.buffers[0], transit=3 * CYCLE),))
    assert cycles(ask(line, [8], allowed_loss=0)) == [4, 0]


def test_long_repairs_are_modelled_in_batches():
    """Ten machines at 97% with ten-cycle repairs, where one-cycle failures promise too much."""
    machine = Machine("M", CYCLE, mtbf=CYCLE * 10 * 97 / 3, mttr=CYCLE * 10)
    line, levels = Line.serial([machine] * 10, [20] * 9), [12] * 9

    def made(down_until):
        rng = np.random.default_rng(2)
        now, up, total = np.tile(levels, (1500, 1)), np.ones((1500, 10), dtype=bool), 0
        for cycle in range(480):
            draw = rng.random(up.shape)
            up = np.where(up, draw > CYCLE / machine.mtbf, draw < CYCLE / machine.mttr)
            now, parts = step(line, now, up & (cycle >= down_until))
            total += parts.mean()
        return total

    stop, one_cycle = (cycles(ask(each, levels))[4] for each in (line, serial([0.97] * 10, 20)))
    base = made(stopped(line))
    assert stop > 0
    assert base - made(stopped(line, 4, stop)) < 0.7
    assert base - made(stopped(line, 4, one_cycle)) > 1


def test_answers_do_not_depend_on_earlier_calls():
    line = layout([0.92, 0.9, 0.93, 0.88], DIAMOND, [9] * 4)
    used = BernoulliModel(line)
    for requirement in ("steady_state", "no_loss"):
        options = {"requirement": requirement, "allowed_loss": 0.5, "horizon": 3600}
        for levels in ([8, 2, 3, 9], [7, 7, 7, 7], [1, 5, 9, 4]):
            assert used.windows(levels, **options) == ask(line, levels, **options)


def heuristic(line, levels, **options):
    return BernoulliModel(line).heuristic_windows(
        levels, allowed_loss=0, horizon=480 * CYCLE, **options
    )


def test_the_heuristic_gives_the_first_machine_equation_3_20():
    assert [cycles(heuristic(LINE_1, n))[0] for n in TABLE_3_3] == [4, 2, 6, 2, 6, 4, 4]


def test_column_h_of_table_3_3_is_up_to_two_cycles_shorter_than_its_equations():
    printed = [[int(n) for n in case] for case in COLUMN_H.split()]
    longer = np.array([cycles(heuristic(LINE_1, n)) for n in TABLE_3_3]) - printed
    assert set(longer.ravel()) == {0, 1, 2}
    assert (longer == 0).sum() == 12


def test_the_heuristic_is_near_the_recursion_and_states_its_loss():
    for levels, printed in TABLE_3_3.items():
        assert cycles(heuristic(LINE_1, levels)) == pytest.approx(printed, abs=3)
    window = heuristic(LINE_1, [6] * 4)[2]
    base, made = (
        recursion(LINE_1, [6] * 4, 480, stopped(LINE_1, 2, n))[0].sum()
        for n in (0, window.duration / CYCLE)
    )
    assert window.expected_loss == pytest.approx(base - made)


def test_the_heuristic_leaves_a_down_machine_its_slack():
    assert cycles(heuristic(LINE_1, [6] * 4, down={1: 3 * CYCLE})) == [1, 4, 1, 1, 1]


def test_the_heuristic_refuses_branches():
    with pytest.raises(ModelError, match="in a row"):
        heuristic(layout([0.9] * 4, ASSEMBLY, [5] * 3), [2] * 3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"requirement": "none"}, "no requirement 'none'"),
        ({"requirement": "target"}, "parts still to make"),
        ({"allowed_loss": math.nan}, "allowed loss is nan"),
        ({"horizon": -1}, "horizon is -1"),
        ({"down": {7: 60}}, "no machine 7"),
        ({"down": {1: -60}}, "M2 cannot be down for -60"),
    ],
)
def test_bad_questions_are_refused(options, message):
    with pytest.raises(ModelError, match=message):
        ask(LINE_1, [6] * 4, **options)


def test_bad_lines_and_states_are_refused():
    with pytest.raises(ModelError, match="B4 cannot hold 11"):
        ask(LINE_1, [6, 6, 6, 11])
    worn = Line((Machine("M", CYCLE, degradation=Degradation((0.1, 0.2), 0.01, (5, 9))),), ())
    with pytest.raises(ModelError, match="no health state 3"):
        ask(worn, [], health={0: 3})
    with pytest.raises(ModelError, match="parallel"):
        BernoulliModel(Line(LINE_1.machines[:3], (Buffer("B", (0,), (1, 2), 4),)))
