"""Lines that publish only counters, or starts and finishes."""

import pytest

from mowd.config import parse_config
from mowd.events import StateEvent
from mowd.intake.signals.counters import PartCounter
from tests.intake.rig import T0, Bench, line

COUNT = {"topic": "{asset}/count", "role": "count"}
SCRAP = {"topic": "{asset}/scrap", "role": "scrap"}
EVENT = {"topic": "{asset}", "role": "event", "part_field": "part", "buffer_field": "to"}
EMPTY = {"B1": 0, "B2": 0}


@pytest.mark.parametrize(
    ("values", "parts", "options"),
    [
        ([500, 501, 501, 503], [0, 1, 0, 2], {}),
        ([500, 0, 1], [0, 0, 1], {}),
        ([500, 2], [0, 2], {}),
        ([65534, 65535, 1], [0, 1, 2], {}),
        ([32767, -32768, -32767], [0, 1, 1], {}),
        ([2**32 - 1, 0], [0, 1], {}),
        ([9998, 1], [0, 3], {"rollover": 10_000}),
        ([5000, 1], [0, 1], {"rollover": 10_000}),
        ([500, 0, 501], [0, 0, 1], {}),
        ([500, 502, 501, 503], [0, 2, 0, 1], {}),
        ([500, 90_000, 90_001], [0, None, 1], {}),
        ([600, 604, 606, 618], [0, 0, 1, 2], {"scale": 1 / 6}),
    ],
)
def test_a_counter_through_resets_roll_overs_and_glitches(values, parts, options):
    counter, options = PartCounter(), {"cycle": 10, "scale": 1, "rollover": None, **options}
    assert [counter.parts(v, 10.0 * i, **options) for i, v in enumerate(values)] == parts


def counting(*signals, **settings):
    bench = Bench(line(COUNT, *signals, **settings))
    for machine in ("M1", "M2", "M3"):
        bench.send(f"{machine}/count", 100)
    return bench


def test_a_level_is_unknown_until_a_neighbour_is_starved_or_blocked():
    bench = counting()
    bench.send("M1/count", 101, at=10)
    assert bench.levels == {}
    bench.state("M3", "starved", at=16)
    bench.state("M1", "blocked")
    assert bench.levels == {"B1": 3, "B2": 0}


@pytest.mark.parametrize(("includes_scrap", "count"), [(False, 100), (True, 101)])
def test_scrap_leaves_the_line(includes_scrap, count):
    config = line(
        {**COUNT, "includes_scrap": includes_scrap}, SCRAP, initial_levels={"B1": 3, "B2": 1}
    )
    bench = Bench(config)
    bench.state("M3", "failed")
    for topic in ("M1/count", "M2/count", "M3/count", "M2/scrap"):
        bench.send(topic, 100)
    assert bench.levels == {"B1": 2, "B2": 1}
    bench.send("M2/count", count, at=10)
    bench.send("M2/scrap", 101)
    assert bench.levels == {"B1": 1, "B2": 1}


def test_a_counter_that_jumps_or_cannot_be_trusted_makes_its_levels_unknown():
    bench = counting(initial_levels=EMPTY)
    bench.send("M1/count", "")
    assert (bench.levels["B1"], bench.states["M1"]) == (None, "unknown")
    bench.send("M1/count", 100)
    assert bench.levels == EMPTY
    bench.send("M3/count", 7000, at=1)
    assert bench.levels == {"B1": 0, "B2": None}
    assert "M3 count jumped from 100 to 7000" in bench.problem()


def test_counters_alone_tell_a_stop_from_its_consequences():
    bench = counting(initial_levels=EMPTY)
    for i in range(1, 5):
        bench.send("M1/count", 100 + i, at=10 * i)
    bench.wait(75)
    assert bench.states == {"M1": "blocked", "M2": "failed", "M3": "starved"}
    assert StateEvent(T0 + 20, "M2", "failed", suspected=True) in bench.events
    bench.send("M2/count", 101)
    assert set(bench.states.values()) == {"running"}
    assert bench.levels == {"B1": 2, "B2": 0}


def test_a_message_for_each_part_is_a_count():
    pulse = {"topic": "{asset}/done", "role": "event", "codes": {"finish": "*"}}
    bench = Bench(line(pulse, initial_levels=EMPTY))
    for at, payload in enumerate([{"serial": 1}, "x", ""]):
        bench.send("M1/done", payload, at=at)
    assert (bench.made, bench.levels["B1"]) == ({"M1": 3}, 3)


def tell(bench, *script):
    """Each step is "TIME MACHINE EVENT [PART [BUFFER]]"."""
    for step in script:
        at, machine, *words = step.split()
        bench.send(machine, dict(zip(("event", "part", "to"), words, strict=False)), float(at))
    return bench


def eventful(**settings):
    return Bench(line(EVENT, **{"initial_levels": EMPTY, **settings}))


def test_an_operation_far_over_its_time_is_a_suspected_stop():
    bench = tell(eventful(), "0 M1 start", "10 M1 finish", "11 M2 start")
    assert bench.wait(35) == []
    assert bench.wait(45) == [StateEvent(T0 + 21, "M2", "failed", suspected=True)]
    tell(bench, "90 M2 finish")
    assert (bench.states["M2"], bench.levels) == ("starved", {"B1": 0, "B2": 1})


def test_a_long_operation_before_a_full_buffer_is_blocked():
    bench = tell(eventful(initial_levels={"B1": 3}), "0 M1 start")
    bench.wait(100)
    assert bench.history("M1") == [(0, "running"), (20, "blocked")]
    tell(bench, "101 M2 start")
    assert bench.states["M1"] == "running"


def test_no_stop_is_suspected_when_turned_off_or_during_a_break():
    shift = {"name": "a", "start": "00:00", "end": "08:00", "breaks": [["03:00", "03:04"]]}
    shift["days"] = ["sun"]
    off = tell(eventful(suspect_after=0), "0 M1 start")
    resting = tell(eventful(sections={"calendar": {"shift": [shift]}}), "0 M1 start")
    assert off.wait(260) == resting.wait(260) == []
    assert resting.wait(280) == [StateEvent(T0 + 250, "M1", "failed", suspected=True)]


def test_a_reported_stop_ends_when_a_part_moves():
    bench = tell(eventful(), "0 M2 start", "5 M2 failed", "200 M2 finish")
    assert bench.history("M2") == [(0, "running"), (5, "failed"), (200, "starved")]


@pytest.mark.parametrize("part", ["", "p"])
def test_a_duplicate_counts_once(part):
    steps = ["0 M1 start", "0.1 M1 start", "10 M1 finish", "10.1 M1 finish"]
    bench = tell(eventful(), *(f"{step} {part}" for step in steps))
    assert (bench.made, bench.levels["B1"]) == ({"M1": 1}, 1)


def test_a_lost_event_is_implied_by_the_next():
    bench = tell(eventful(initial_levels={"B1": 3, "B2": 0}), "0 M2 start", "10 M2 start")
    tell(bench, "20 M2 finish", "30 M2 finish")
    assert bench.levels == {"B1": 0, "B2": 3}


@pytest.mark.parametrize("order", [(0, 2, 1, 3), (1, 0, 3, 2), (2, 3, 0, 1), (0, 3, 1, 2)])
def test_events_out_of_order_give_the_same_levels(order):
    bench = eventful(initial_levels={"B1": 3, "B2": 0})
    events = [("start", 0), ("finish", 1), ("start", 2), ("finish", 3)]
    for i in order:
        bench.send("M2", {"event": events[i][0], "ts": T0 + events[i][1]}, at=4)
    assert (bench.levels, bench.states["M2"]) == ({"B1": 1, "B2": 2}, "starved")


@pytest.mark.parametrize("part", ["", "p"])
def test_a_start_may_be_heard_before_the_finish_that_fed_it(part):
    steps = ["0 M1 start", "10 M2 start", "10 M1 finish"]
    bench = tell(eventful(), *(f"{step} {part}" for step in steps))
    assert bench.levels["B1"] == 0


def test_part_ids_find_a_level_that_was_unknown():
    bench = tell(eventful(initial_levels={}), "0 M2 start old", "1 M1 finish a", "2 M1 finish b")
    assert bench.levels == {}
    tell(bench, "10 M2 start a")
    assert bench.levels["B1"] == 1


def test_two_starts_after_a_wait_correct_the_drift():
    bench = tell(eventful(initial_levels={"B1": 3}), "0 M2 start", "10 M2 finish")
    tell(bench, "50 M1 finish", "51 M2 start")
    assert bench.levels["B1"] == 2
    tell(bench, "61 M2 finish", "90 M1 finish", "91 M2 start")
    assert bench.levels["B1"] == 0


def split():
    buffers = [("in", "A", "S"), ("left", "S", "L"), ("right", "S", "R")]
    raw = {
        "line": {"name": "l"},
        "machine": [{"name": name, "cycle_time": 10, "puts": "any"} for name in "ASLR"],
        "buffer": [{"name": n, "from": a, "to": b, "capacity": 5} for n, a, b in buffers],
        "input": {"initial_levels": {"in": 5, "left": 0, "right": 0}},
        "signal": [EVENT],
    }
    return Bench(parse_config(raw))


def test_at_a_split_the_event_names_the_buffer_or_the_part_turns_up():
    bench = tell(split(), "0 S finish a right", "10 S finish b")
    assert (bench.levels["left"], bench.levels["right"]) == (1, 1)
    tell(bench, "11 R start a", "20 R start b")
    assert (bench.levels["left"], bench.levels["right"]) == (0, 0)


def test_a_split_that_nothing_explains_is_not_guessed():
    bench = tell(split(), "0 S finish")
    assert (bench.levels["left"], bench.levels["right"]) == (None, None)


def test_a_reported_level_is_never_derived():
    bench = eventful()
    bench.level("B1", 2)
    tell(bench, "0 M1 start", "10 M1 finish")
    assert bench.levels["B1"] == 2
