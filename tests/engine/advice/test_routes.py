"""Windows on steady lines whose parts have a choice of routes, against the simulator."""

import pytest

from mowd.simulator import Plant
from tests.engine.rig import T0, replayed, simulated, spans
from tests.engine.state.test_signs import assert_sure_parts_hold
from tests.simulator.lines import line


def split(cycles, capacities):
    first, upper, lower, last = cycles
    machines = {
        "M1": {"cycle_time": first, "puts": "alternate"},
        "M2": upper,
        "M3": lower,
        "M4": {"cycle_time": last, "takes": "any"},
    }
    ends = [("M1", "M2"), ("M1", "M3"), ("M2", "M4"), ("M3", "M4")]
    buffers = [(*pair, capacity) for pair, capacity in zip(ends, capacities, strict=True)]
    return line(machines, buffers, active={"horizon": "15m"})


def windows_between(history, name, start, end):
    return [spans(payload) for at, payload in history[f"{name}/passive"] if start <= at <= end]


def test_a_split_that_alternates_goes_on_from_its_turn():
    config = split([8, 22, 24, 7], [1, 4, 2, 5])
    _, history = replayed(config, simulated(config, 450, ("M3", 241, 175)))
    assert all((345, 431) in windows for windows in windows_between(history, "M4", 241, 410))


def test_a_merge_takes_the_part_that_has_waited_longest():
    config = split([7, 13.4, 18, 8.9], [5, 1, 4, 3])
    messages = simulated(config, 750, ("M1", 478.11, 65), ("M4", 478.11, 157))
    assert_sure_parts_hold(config, messages, replayed(config, messages)[1])


def test_the_parallel_station_that_has_waited_longest_gets_the_next_part():
    stations = ["M2", "M3"]
    machines = {"M1": 12, "M2": 12, "M3": 21.8, "M4": 8}
    config = line(machines, [("M1", stations, 5), (stations, "M4", 2)], "before_service")
    _, history = replayed(config, simulated(config, 460, ("M4", 257.41, 188), ("M1", 257.41, 153)))
    assert all(windows == [(264, 448)] for windows in windows_between(history, "M2", 260, 440))


@pytest.mark.parametrize("name", ["M1", "M2", "M4"])
def test_an_active_window_delays_neither_branch(name):
    config = split([8, 22, 24, 7], [1, 4, 2, 5])
    engine = replayed(config, simulated(config, 170))[0].engine
    engine.tick(T0 + 170)
    free = engine.advice()[name]["active"]["duration_s"]

    def output(seconds):
        plant = Plant(config, start=T0)
        if seconds:
            plant.maintain(name, seconds, at=T0 + 170.001)
        return [list(plant.run_until(T0 + t)) and plant.made for t in range(1200, 1260, 12)]

    assert free > 0 and output(free - 0.1) == output(0)
