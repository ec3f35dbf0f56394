"""What the report counts, on advice and spells that are simple enough to add up on paper."""

import math
import random
from itertools import pairwise

import numpy as np
import pytest

from mowd.common.times import iso
from mowd.config import parse_config
from mowd.payloads import Publication, Spell, Step
from mowd.report import figures, page
from mowd.report.tally import Tally
from mowd.report.timeline import BANDS, Timeline
from mowd.shifts import Calendar

ALWAYS = (-math.inf, math.inf)


def tally_of(*items, job=300.0, span=ALWAYS, end=5000, machines="AB", **sections):
    """Items are spells and publications. Time 0 is midnight, UTC."""
    buffers = pairwise(machines)
    config = parse_config(
        {
            "line": {"name": "paint"},
            "machine": [{"name": name, "cycle_time": 10} for name in machines],
            "buffer": [{"name": f"to {b}", "from": a, "to": b, "capacity": 2} for a, b in buffers],
            **sections,
        }
    )
    tally = Tally(config, Calendar(config.calendar, 28800), span, job)
    steps = [
        Step(item.end, spells=[item])
        if isinstance(item, Spell)
        else Step(item.ts, tick=True, publications=[item])
        for item in items
    ]
    for step in [Step(0), *sorted(steps, key=lambda step: step.ts), Step(end)]:
        tally.add(step)
    tally.close()
    return tally


def advice(ts, machine, *sure, kind="starved", valid=10_000):
    windows = [
        {"sure_start": iso(start), "sure_end": iso(end), "kind": kind, "cause": []}
        for start, end in sure
    ]
    payload = {"windows": windows, "valid_until": iso(ts + valid)}
    return Publication(ts, "", "passive", machine, payload)


def idle(machine, start, end):
    return Spell(machine, "starved", start, end), Spell(machine, "running", end, end + 1000)


def worth(tally, job=None):
    return figures.worth(tally, tally.windows[job or tally.job])


def test_a_window_that_is_published_on_every_tick_counts_once():
    ticks = [advice(t, "A", (max(t, 100), 700)) for t in range(0, 700, 10)]
    found = worth(tally_of(*ticks, *idle("A", 90, 720)))
    assert (found.offered, found.held, found.usable_s) == (1, 1, 600)


def test_windows_at_the_same_time_count_once_in_the_headline():
    a, b = advice(0, "A", (100, 700)), advice(0, "B", (400, 1000))
    tally = tally_of(a, b, *idle("A", 100, 700), *idle("B", 400, 1000))
    assert worth(tally).usable_s == 900
    assert [own.usable_s for own in figures.worth_by_machine(tally).values()] == [600, 600]


def test_a_long_wait_that_was_only_ever_promised_in_short_pieces_fits_no_long_job():
    ticks = [advice(t, "A", (t, t + 130)) for t in range(0, 1680, 10)]
    tally = tally_of(*ticks, *idle("A", 0, 1800))
    assert worth(tally).offered == 0
    assert figures.fallback(tally).job == 120
    assert (worth(tally, 120).offered, worth(tally, 120).usable_s) == (1, 1800)


@pytest.mark.parametrize(("ran_at", "usable"), [(500, 400), (350, 0)])
def test_a_broken_window_counts_only_as_far_as_the_job_really_fitted(ran_at, usable):
    withdrawn = advice(ran_at - 20, "A")
    found = worth(tally_of(advice(0, "A", (100, 700)), withdrawn, *idle("A", 100, ran_at)))
    assert (found.held, found.broken, found.usable_s) == (0, 1, usable)


def test_idle_time_in_two_pieces_is_not_one_window():
    spells = [
        Spell("A", "starved", 100, 350),
        Spell("A", "running", 350, 360),
        Spell("A", "blocked", 360, 600),
    ]
    assert worth(tally_of(advice(0, "A", (100, 600)), *spells)).usable_s == 0


@pytest.mark.parametrize(
    "told",
    [
        [advice(0, "A", (100, 700)), advice(50, "A")],
        [advice(0, "A", (100, 700), valid=30)],
        [advice(0, "A", (100, 700), kind="break")],
        [advice(450, "A", (100, 700))],
    ],
    ids=["withdrawn", "expired", "a break", "announced too late"],
)
def test_what_is_no_offer(told):
    assert worth(tally_of(*told, *idle("A", 100, 700))).offered == 0


def test_the_crew_needs_its_notice():
    ticks = [advice(t, "A", (t, 700)) for t in range(100, 700, 10)]
    tally = tally_of(*ticks, *idle("A", 100, 700), crew=[{"name": "C", "lead_time": "2m"}])
    assert worth(tally).usable_s == 480


def test_a_break_inside_a_window_is_left_out():
    shift = {"name": "night", "start": "00:00", "end": "08:00", "breaks": [["00:05", "00:10"]]}
    tally = tally_of(advice(0, "A", (100, 900)), *idle("A", 100, 900), calendar={"shift": [shift]})
    assert worth(tally).usable_s == 500


def test_a_window_is_used_by_maintenance_or_by_a_finished_job():
    done = {"machine": "B", "start": iso(600), "end": iso(900)}
    plans = [Publication(t, "", "plan", None, {"finished": [done]}) for t in (900, 910)]
    spells = [
        Spell("A", "starved", 100, 200),
        Spell("A", "maintenance", 200, 450),
        *idle("A", 450, 700),
        *idle("B", 100, 700),
    ]
    tally = tally_of(advice(0, "A", (100, 700)), advice(0, "B", (100, 700)), *spells, *plans)
    own = figures.worth_by_machine(tally)
    assert [(w.used, w.used_s, w.usable_s) for w in own.values()] == [(1, 250, 600), (1, 100, 600)]


def test_time_in_an_unknown_state_neither_holds_nor_counts():
    found = worth(tally_of(advice(0, "A", (100, 700)), Spell("A", "unknown", 0, 900)))
    assert (found.offered, found.held, found.broken, found.usable_s) == (1, 0, 0, 0)


def test_a_span_cuts_windows_stops_and_the_score():
    scores = [
        Publication(t, "", "score", None, {"promises": n, "held": n - 1})
        for t, n in [(150, 3), (500, 8), (900, 20)]
    ]
    stop = Spell("B", "failed", 50, 690, "jam")
    waits = Spell("A", "starved", 100, 700, cause=("B",))
    tally = tally_of(advice(0, "A", (100, 700)), stop, waits, *scores, span=(200, 600))
    assert (worth(tally).usable_s, worth(tally).held) == (400, 0)
    assert [(m, why, s.seconds) for m, why, s in figures.stops_by_cause(tally)] == [
        ("B", "jam", 400)
    ]
    assert tally.machines["B"].caused == 400
    assert figures.scorecard(tally)["promises"] == 5


def test_active_windows_are_described_and_never_added():
    lengths = [0, 100, 400, 400, 900]
    ticks = [
        Publication(300 * i, "", "active", "A", {"duration_s": s}) for i, s in enumerate(lengths)
    ]
    tally = tally_of(*ticks)
    assert (figures.median(tally.machines["A"].active), tally.machines["A"].job_fits) == (400, 3)
    assert worth(tally).usable_s == 0


def test_rare_causes_share_the_last_row():
    stops = [Spell("A", "failed", 100 * i, 100 * i + i, f"code {i}") for i in range(1, 41)]
    rows = figures.stops_by_cause(tally_of(*stops))
    assert [reason for _, reason, _ in rows[::15]] == ["code 40", "25 other causes"]
    assert sum(stops.seconds for _, _, stops in rows) == 40 * 41 / 2


def test_the_timeline_agrees_with_a_count_second_by_second():
    draw = random.Random(1)
    timeline, seconds = Timeline(1, 1000.0), []
    while len(seconds) < 100_000:
        band, length = draw.choice(BANDS), draw.choice([1, 7, 60, 900])
        timeline.add(0, band, 1000 + len(seconds), 1000 + len(seconds) + length)
        seconds += [BANDS.index(band)] * length
    shares = timeline.shares(1000 + len(seconds))[0]
    width = int(timeline.width)
    bins = [np.array(seconds[i : i + width]) for i in range(0, len(seconds), width)]
    assert shares == pytest.approx(np.array([[np.mean(b == k) for b in bins] for k in range(5)]))


def test_a_month_of_120_machines_makes_a_page_under_a_megabyte():
    draw = random.Random(2)
    names, month, spells = [f"M{i}" for i in range(120)], 31 * 86400, []
    for name in names:
        start = 0
        while start < month:
            state = draw.choice(["running", "running", "starved", "failed"])
            spells.append(Spell(name, state, start, start := start + draw.uniform(60, 12_000)))
    tally = tally_of(*spells, machines=names, end=month)
    html = page.render(tally, title=None, log="log", sheet="windows.csv", problems=[])
    assert html.count("<svg") == 120
    assert len(html) < 1_000_000
