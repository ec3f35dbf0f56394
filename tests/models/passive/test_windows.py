import math
import random
import subprocess
import sys
from dataclasses import replace

import pytest

from mowd_models import Buffer, ModelError
from mowd_models.passive import IdleWindow, MachineStop, critical_downtime, passive_windows
from mowd_models.passive.pseudo_lines import find_routes
from tests.models.passive.reference import (
    LOOP_LEVELS,
    closed_loop,
    every_route,
    exact_idle,
    layout,
    random_layout,
)


def spans(line, *stops, **options):
    return [(w.start, w.end) for w in passive_windows(line, stops, **options)]


def total(found):
    return sum(end - start for start, end in found)


def test_the_closed_loop_has_the_printed_routes():
    assert find_routes(closed_loop(), LOOP_LEVELS)[1] == [
        (325, 60, "starved"),
        (390, 240, "starved"),
    ]
    assert critical_downtime(closed_loop(), LOOP_LEVELS)[1] == 150


@pytest.mark.parametrize("downtime", range(0, 501, 50))
def test_table_2_3(downtime):
    line, idle = closed_loop(), max(0, downtime - 150)
    assert total(spans(line, MachineStop(1, 0, downtime, LOOP_LEVELS))) == idle
    assert total(exact_idle(line, LOOP_LEVELS, {1: downtime})) == idle


def test_the_split_of_the_idle_time_depends_on_the_blocking_rule():
    stop = MachineStop(1, 0, 350, LOOP_LEVELS)
    after, before = closed_loop(), closed_loop(blocking="before_service")
    assert spans(after, stop) == [(325, 410), (475, 590)]
    assert exact_idle(after, LOOP_LEVELS, {1: 350}) == [(390, 590)]
    assert spans(before, stop) == [(325, 471), (536, 590)]
    assert exact_idle(before, LOOP_LEVELS, {1: 350}) == [(325, 471), (536, 590)]


@pytest.mark.parametrize("order", [1, -1])
def test_case_study_2(order):
    line = layout([30, 60], [(0, 1, 30, 643)])
    stops = [MachineStop(0, 0, 900, (25,)), MachineStop(0, 1200, 600, (11,))]
    assert spans(line, *stops[::order]) == [(1500, 1573), (1933, 2473)]


def test_equation_2_1():
    line = layout([50, 55, 60, 45, 40], [(i, i + 1, 6) for i in range(4)])
    assert critical_downtime(line, (3, 2, 1, 4)) == (5 * 60 - 105, 2 * 60 - 55, 0, 300, 420)
    assert critical_downtime(line, (0, 0, 6, 6)) == (0, 0, 0, 0, 0)


def test_a_conveyor_delays_parts_and_not_free_places():
    line = layout([50, 60, 50], [(0, 1, 6, 100), (1, 2, 6, 100)])
    assert critical_downtime(line, (4, 2)) == (90, 0, 240)
    assert spans(line, MachineStop(0, 0, 300, (4, 2))) == exact_idle(line, (4, 2), {0: 300})


@pytest.mark.parametrize("seed", range(60))
def test_the_search_agrees_with_every_route_and_theorem_2_2(seed):
    rng = random.Random(seed)
    line, levels = random_layout(rng)
    for machine, critical in enumerate(critical_downtime(line, levels)):
        routes = every_route(line, levels, machine)
        assert critical == min(consume - resume for consume, resume in routes)
        if machine == line.bottleneck:
            continue
        downtime, expected = rng.randint(1, 900), set()
        for consume, resume in routes:
            expected |= set(range(int(consume) + len(expected), downtime + int(resume)))
        found = spans(line, MachineStop(machine, 0, downtime, levels))
        assert {t for start, end in found for t in range(int(start), int(end))} == expected
        assert total(found) == max(0, downtime - critical)


@pytest.mark.parametrize("seed", range(60))
def test_stops_at_once_are_exact_when_blocking_before_service(seed):
    rng = random.Random(seed)
    line, levels = random_layout(rng, blocking="before_service")
    others = [m for m in range(len(line.machines)) if m != line.bottleneck]
    ready = {m: rng.randint(1, 900) for m in rng.sample(others, rng.randint(1, 2))}
    stops = [MachineStop(m, 0, downtime, levels) for m, downtime in ready.items()]
    assert spans(line, *stops) == exact_idle(line, levels, ready)


@pytest.mark.parametrize("seed", range(60))
def test_a_stop_of_the_critical_downtime_costs_nothing(seed):
    line, levels = random_layout(random.Random(seed))
    for machine, critical in enumerate(critical_downtime(line, levels)):
        assert exact_idle(line, levels, {machine: critical}) == []


@pytest.mark.parametrize("seed", range(40))
def test_proposition_2_1(seed):
    rng = random.Random(seed)
    line, levels = random_layout(rng, blocking="before_service")
    machine = rng.choice([m for m in range(len(line.machines)) if m != line.bottleneck])
    stop = MachineStop(machine, 0, 1500, levels)
    split, ((start, end),) = spans(line, stop), spans(line, stop, regroup=True)
    assert (start, end - start) == (split[0][0], total(split))
    ready = {machine: 1500, line.bottleneck: end - start}
    assert exact_idle(line, levels, ready) == [(0, end - start)]


def test_regrouping_moves_no_idle_time_to_before_a_stop():
    assert spans(closed_loop(), MachineStop(1, 0, 350, LOOP_LEVELS), regroup=True) == [(325, 525)]
    line = layout([30, 60], [(0, 1, 30)])
    stops = [MachineStop(0, 0, 200, (2,)), MachineStop(0, 1000, 200, (2,))]
    assert spans(line, *stops, regroup=True) == [(120, 230), (1120, 1230)]


def test_a_later_stop_that_strikes_first_delays_the_earlier():
    line = layout([50, 60, 50], [(0, 1, 10), (1, 2, 4)])
    assert passive_windows(
        line, [MachineStop(0, 0, 900, (10, 1)), MachineStop(2, 60, 240, (9, 2))]
    ) == (
        IdleWindow(180, 300, "blocked", (2,)),
        IdleWindow(720, 950, "starved", (0,)),
    )


def test_windows_that_touch_are_one():
    line = layout([40, 50, 60], [(0, 1, 5), (1, 2, 5)])
    stops = [MachineStop(0, 0, 600, (0, 2)), MachineStop(1, 0, 300, (0, 2))]
    (window,) = passive_windows(line, stops)
    assert (window.start, window.end) == (120, 690)


def test_the_bottlenecks_own_stop_is_no_window_and_delays_the_others():
    line = layout([50, 60], [(0, 1, 5)])
    stop = MachineStop(0, 0, 600, (3,))
    assert spans(line, MachineStop(1, 0, 100, (3,))) == []
    assert spans(line, stop, MachineStop(1, 60, 100, (2,))) == [(280, 650)]
    assert spans(line, stop, MachineStop(1, 300, 100, (0,))) == [(180, 300), (400, 650)]


@pytest.mark.parametrize("fill", ["empty", "full", "random"])
def test_a_long_line_with_a_billion_routes(fill):
    rng = random.Random(1)
    links = [(i, i + 1, 10) for i in range(119)] + [(i, i + 3, 10) for i in range(0, 117, 3)]
    line = layout([rng.uniform(30, 59) for _ in range(119)] + [60], links)
    levels = [{"empty": 0, "full": 10, "random": rng.randint(1, 9)}[fill] for _ in links]
    critical = critical_downtime(line, levels)[0]
    found = spans(line, MachineStop(0, 1.8e9, 90_000, levels))
    if fill == "empty":
        assert total(found) == pytest.approx(90_000 + sum(m.cycle_time for m in line.machines[:-1]))
    else:
        assert total(found) == pytest.approx(90_000 - critical)


@pytest.mark.parametrize("way", [1, -1], ids=["branches", "loops"])
def test_stops_all_over_120_machines_with_30_more_buffers_are_exact(way):
    rng = random.Random(2)
    links = [(i, i + 1, 6) for i in range(119)] + [
        (*(i, i + 3)[::way], 6) for i in range(0, 117, 4)
    ]
    times = [rng.randint(20, 59) for _ in range(120)]
    line = layout([*times[:60], 60, *times[61:]], links, blocking="before_service")
    levels = [rng.randint(1, 5) for _ in links]
    ready = {m: 150 * abs(m - 60) + rng.randint(1, 900) for m in range(1, 120, 4)}
    found = spans(line, *(MachineStop(m, 0, downtime, levels) for m, downtime in ready.items()))
    assert len(found) > 1
    assert found == exact_idle(line, levels, ready, parts=200)


@pytest.mark.parametrize("seed", range(40))
def test_the_update_under_a_second_failure_is_equation_2_15(seed):
    rng = random.Random(seed)
    line = layout([50, 60, 40], [(0, 1, 12), (1, 2, 12)])
    parts, places, later = rng.randint(1, 12), rng.randint(1, 12), rng.randint(0, 600)
    stops = [
        MachineStop(0, 0, rng.randint(1, 900), (parts, 0)),
        MachineStop(2, later, rng.randint(1, 900), (0, 12 - places)),
    ]
    (start, end, _), (second_start, second_end, at) = sorted(
        [
            (60 * parts, stops[0].downtime + 50, 0),
            (later + 60 * places, later + stops[1].downtime, later),
        ]
    )
    delay = len(range(max(start, at), end))
    expected = {*range(start, end), *range(second_start + delay, second_end)}
    assert {t for a, b in spans(line, *stops) for t in range(int(a), int(b))} == expected


@pytest.mark.parametrize(
    ("stop", "message"),
    [
        (MachineStop(6, 0, 10, LOOP_LEVELS), "no machine 6"),
        (MachineStop(1, 0, -1, LOOP_LEVELS), "M2 is at 0 and lasts -1"),
        (MachineStop(1, 0, math.inf, LOOP_LEVELS), "finite"),
        (MachineStop(1, 0, 10, (1, 2)), "2 levels were given for 6 buffers"),
        (MachineStop(1, 0, 10, (9, 2, 1, 2, 1, 2)), "B0 cannot hold 9"),
    ],
)
def test_bad_stops_are_refused(stop, message):
    with pytest.raises(ModelError, match=message):
        passive_windows(closed_loop(), [stop])


def test_routed_lines_are_refused():
    line = replace(layout([50, 60, 60], []), buffers=(Buffer("B", (0,), (1, 2), 4),))
    with pytest.raises(ModelError, match="parallel"):
        critical_downtime(line, [1])
    with pytest.raises(ModelError, match="parallel"):
        passive_windows(line, [])


def test_no_compiler_is_loaded():
    code = "import sys, mowd_models.passive; assert not {'numba', 'scipy'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
