"""What real routed lines do and their models do not: fixed routes, strays, and who is first."""

import math

import pytest

from benchmarks import recorded
from mowd.config import load_config
from mowd.events import LevelEvent, StateEvent
from mowd.intake.logs import read_log
from mowd.intake.tracking.branches import BranchHistory
from tests.engine.rig import T0, payloads, spans, started
from tests.simulator.lines import line

FEW = {"forecast": {"scenarios": 64}, "active": {"horizon": "10m"}}


def test_a_part_that_goes_round_twice_has_its_branch_foreseen():
    history, right = BranchHistory(), []
    for branch in ["again", "on"] * 3:
        for part in "abcd":
            right.append(history.guess(part, ["again", "on"]) == branch)
            history.turned_up(part, [branch, "other"])
    assert not any(right[:4]) and all(right[-12:])


def test_branches_by_chance_are_not_guessed_from_history():
    history = BranchHistory()
    for branch in ["left", "left", "right", "right"] * 5:
        history.guess("a", ["left", "right"])
        history.turned_up("a", [branch])
    assert history.guess("a", ["left", "right"]) is None


def test_parts_that_no_buffer_showed_shorten_the_sure_parts_and_are_reported():
    engine = started(
        line({"A": 10, "B": 10}, [("A", "B", 5, {"transit": 8})], **FEW), [0], B="starved"
    )
    for n in range(1, 5):
        engine.apply([StateEvent(T0 + 510 * n - 10, "B", "running")])
        engine.apply([StateEvent(T0 + 510 * n, "B", "starved")])
    step = engine.apply([StateEvent(T0 + 2100, "A", "failed", 900)])
    ((_, end),) = spans(payloads(step, "passive")["B"], "sure_start", "sure_end")
    assert end - 2100 == pytest.approx(-500 * math.log(0.95), abs=0.3)  # An untested line.
    assert "B gets a part that no buffer showed about once in 8m20s" in engine.problems()[0]


def test_a_part_that_came_through_the_buffer_is_no_stray():
    engine = started(
        line({"A": 10, "B": 10}, [("A", "B", 5, {"transit": 8})], **FEW), [0], B="starved"
    )
    for at in (T0 + 100 * n for n in range(1, 6)):
        engine.apply([LevelEvent(at, "B1", 1)])
        engine.apply([LevelEvent(at + 8, "B1", 0), StateEvent(at + 8, "B", "running")])
        engine.apply([StateEvent(at + 18, "B", "starved")])
    assert engine.problems() == []


def test_either_of_two_idle_stations_may_get_the_first_part():
    config = line({"A": 30, "B": 50, "C": 50}, [("A", ["B", "C"], 5)], **FEW)
    engine = started(config, [0], B="starved", C="starved")
    passive = payloads(engine.apply([StateEvent(T0 + 5, "A", "failed", 600)]), "passive")
    (b,), (c,) = (spans(passive[name], "end", "sure_end") for name in "BC")
    assert abs(b[0] - c[0]) == 30 and b[1] == c[1]


def test_a_part_moves_on_while_its_machine_changes_parts():
    # A works for 15 s and needs 6 s to take the next part, while the last is 10 s on its way.
    engine = started(
        line({"A": 21, "B": 5}, [("A", "B", 5, {"transit": 10})], **FEW), [0], B="starved"
    )
    for at in (T0 + 21 * n for n in range(40)):
        engine.apply([StateEvent(at, "A", "running")])
        if at > T0:
            engine.apply([LevelEvent(at + 4, "B1", 0), StateEvent(at + 4, "B", "running")])
            engine.apply([StateEvent(at + 9, "B", "starved")])
        engine.apply([LevelEvent(at + 15, "B1", 1), StateEvent(at + 15, "A", "idle")])
    engine.apply([StateEvent(T0 + 840, "A", "running")])
    engine.tick(T0 + 841)
    passive = payloads(engine.apply([StateEvent(T0 + 842, "A", "failed", 100)]), "passive")
    assert spans(passive["B"])[-1][1] == pytest.approx(840 + 100 + 15 + 10, abs=0.1)


@pytest.mark.field
def test_most_promises_hold_on_the_recorded_factory_and_cover_much(field_data):
    config = load_config("config/plants/lego-factory.toml")
    messages = list(read_log(field_data / "lego-factory" / "events.csv", config))
    counts = recorded.count(config, messages[: len(messages) // 2]).values()
    held, promises, covered, idle = (
        sum(n[key] for n in counts) for key in ("held", "promises", "covered", "idle")
    )
    assert held >= 0.75 * promises and covered >= 0.35 * idle
