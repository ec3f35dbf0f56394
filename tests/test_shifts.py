from datetime import datetime

import pytest

from mowd.linefile.calendar import CalendarSettings
from mowd.shifts import Calendar, ProductionTime

NIGHT = {"name": "night", "start": "22:00", "end": "06:00", "breaks": [["01:00", "01:30"]]}


def at(text):
    return datetime.fromisoformat(text).timestamp()


def calendar(*shifts, **keys):
    return Calendar(CalendarSettings(timezone="Europe/Berlin", shift=shifts, **keys), 3600)


@pytest.mark.parametrize(
    ("day", "hours"), [("2026-03-21", 8), ("2026-03-28", 7), ("2026-10-24", 9)]
)
def test_a_night_shift_follows_the_clocks(day, hours):
    noon = at(f"{day}T12:00Z")
    shift = calendar(NIGHT).shift_at(noon)
    assert shift.end - shift.start == hours * 3600
    assert calendar(NIGHT).scheduled(noon, noon + 86400) == (hours - 0.5) * 3600


def test_a_break_in_the_hour_that_is_skipped_makes_no_negative_time():
    night = NIGHT | {"breaks": [["02:30", "03:00"]]}
    noon = at("2026-03-28T12:00Z")
    pauses = calendar(night).pauses(noon, noon + 86400)
    assert (
        all(a < b for a, b in pauses) and calendar(night).scheduled(noon, noon + 86400) == 7 * 3600
    )


def test_a_weekend_with_a_holiday_is_one_pause():
    day = {"name": "day", "start": "06:00", "end": "14:00", "days": ["mon", "fri"]}
    week = calendar(day, holidays=["2026-01-12"])
    assert week.pauses(at("2026-01-09T12:00Z"), at("2026-01-16T06:00Z")) == [
        (at("2026-01-09T13:00Z"), at("2026-01-16T05:00Z"))
    ]
    assert week.shift_at(at("2026-01-10T00:00Z")).start == at("2026-01-16T05:00Z")


def test_shifts_that_follow_each_other_leave_no_pause():
    day = {"name": "day", "start": "06:00", "end": "22:00"}
    noon = at("2026-01-05T12:00Z")
    assert calendar(day, NIGHT).pauses(noon, noon + 86400) == [
        (at("2026-01-06T00:00Z"), at("2026-01-06T00:30Z"))
    ]


def test_production_time_leaves_the_pauses_out():
    clock = ProductionTime(1000, [(1100, 1400), (1500, 1600)])
    assert [clock.until(ts) for ts in (1050, 1200, 1450, 1700)] == [50, 100, 150, 300]
    assert [clock.wall_time(seconds) for seconds in (50, 100, 150, 300)] == [1050, 1100, 1450, 1700]
    assert clock.wall_time(100, resuming=True) == 1400
