"""One history of stops, written in many shapes, is read back as that history."""

import csv
import json
from datetime import datetime, timedelta
from itertools import groupby
from random import Random
from zoneinfo import ZoneInfo

import openpyxl
import pytest

from mowd.config import parse_config
from mowd.intake.logs import read_log
from mowd.linefile.log import LogSettings

MACHINES = ("Filler", "Capper", "Labeller")
CONFIG = parse_config(
    {
        "line": {"name": "hall"},
        "machine": [{"name": name, "cycle_time": 10} for name in MACHINES],
        "buffer": [
            {"name": f"B{i}", "from": MACHINES[i - 1], "to": MACHINES[i], "capacity": 5}
            for i in (1, 2)
        ],
    }
)
ZONE = ZoneInfo("America/Chicago")
EXCEL = datetime(1899, 12, 30)

ASSET = ("Machine", "EQUIPMENT", "Work center", "Anlage", "Unit", "Máquina")
REASON = ("Reason", "Stop reason", "Grund", "Cause")
STATE = ("State", "status", "Zustand", "Condition")
STARTS_AND_ENDS = (
    ("Start", "End"),
    ("From", "To"),
    ("Beginn", "Ende"),
    ("Down", "Up"),
    ("Started", "Finished"),
    ("Stop start", "Stop end"),
    ("Start", "Stop"),
    ("Stopped", "Restarted"),
    ("Inicio", "Fin"),
    ("Début", "Fin"),
    ("Occurred", "Recovered"),
    ("Alku", "Loppu"),
)


def history(rng):
    """Stops over two midnights, as (machine, start, end, reason), in the plant's own time."""
    stops = []
    for machine in MACHINES:
        now = datetime(2026, 4, 14, 9)
        while (now := now + timedelta(seconds=rng.randint(60, 30_000))).day < 17:
            start, now = now, now + timedelta(seconds=rng.randint(20, 20_000))
            stops.append((machine, start, now, rng.choice(("Jam", "No caps, again", "Öl"))))
    return sorted(stops, key=lambda stop: stop[1])


def serial(moment):
    return (moment - EXCEL) / timedelta(days=1)


def epoch(moment):
    return round(moment.replace(tzinfo=ZONE).timestamp())


TIMES = {
    "iso": lambda t: {"time": t.replace(tzinfo=ZONE).isoformat()},
    "local": lambda t: {"": t},
    "german": lambda t: {"": f"{t:%d.%m.%Y %H:%M:%S}"},
    "american": lambda t: {"time": f"{t.month}/{t.day}/{t.year} {t:%I:%M:%S %p}"},
    "epoch": lambda t: {"timestamp": 1000 * epoch(t)},
    "grouped epoch": lambda t: {"time": f"{epoch(t):,}"},
    "serial": lambda t: {"date": round(serial(t), 8)},
    "two columns": lambda t: {"date": t.date(), "time": t.time()},
    "odd columns": lambda t: {"day": f"{t:%d-%b-%Y}", "clock": f"{t:%H:%M:%S}"},
    "am and pm": lambda t: {"date": t.date(), "time": f"{t:%I:%M:%S}", "AM/PM": f"{t:%p}"},
    "fraction": lambda t: {"date": int(serial(t)), "time": round(serial(t) % 1, 8)},
}


def timed(spell, moment, name=""):
    return {f"{name} {key}".strip() or "When": cell for key, cell in spell(moment).items()}


def changes(stops):
    rows = [(stop[1], stop[0], True, stop[3]) for stop in stops]
    return sorted(rows + [(stop[2], stop[0], False, "") for stop in stops])


def start_and_end(stops, spell, rng):
    asset, why, (start, end) = rng.choice(ASSET), rng.choice(REASON), rng.choice(STARTS_AND_ENDS)
    return [
        {asset: m, **timed(spell, a, start), **timed(spell, b, end), why: r} for m, a, b, r in stops
    ]


def shared_date(stops, spell, rng):
    (start, end), style = rng.choice(STARTS_AND_ENDS), rng.choice(("%H:%M:%S", "%I:%M:%S %p"))
    return [
        {"Date": a.date(), "Asset": m, start: f"{a:{style}}", end: f"{b:{style}}", "Reason": r}
        for m, a, b, r in stops
    ]


def duration(stops, spell, rng):
    header, length = rng.choice(
        [
            ("Duration (s)", lambda d: d.seconds),
            ("duration_sec", lambda d: d.seconds),
            ("DurationSeconds", lambda d: d.seconds),
            ("duration_ms", lambda d: 1000 * d.seconds),
            ("Downtime [min]", lambda d: round(d.seconds / 60, 4)),
            ("Minutes lost", lambda d: round(d.seconds / 60, 4)),
            ("Dauer", lambda d: d),
            ("Length", lambda d: f"{d.seconds // 60}m {d.seconds % 60}s"),
        ]
    )
    name, at = rng.choice([("Start", 0), ("", 0), ("End", 1)])
    return [
        {**timed(spell, times[at], name), "Machine": m, header: length(b - a), "Reason": r}
        for m, a, b, r in stops
        for times in [(a, b)]
    ]


def overlapping(stops, spell, rng):
    """Each stop has a second alarm, which begins inside it and ends it."""
    halves = [
        half
        for m, a, b, r in stops
        for half in ((m, a, b - timedelta(seconds=5), r), (m, a + timedelta(seconds=5), b, "Door"))
    ]
    return start_and_end(halves, spell, rng)


def states(stops, spell, rng):
    asset, state = rng.choice(ASSET), rng.choice(STATE)
    return [
        {**timed(spell, t), asset: m, state: "FAILED" if down else "Running", "Reason": r}
        for t, m, down, r in changes(stops)
    ]


def flags(stops, spell, rng):
    busy, error = rng.choice([("Busy", "Error"), ("is_running", "has_fault"), ("RUN", "ALARM")])
    no, yes = rng.choice([(0, 1), (False, True), ("No", "Yes")])
    return [
        {**timed(spell, t), "Station": m, busy: yes, error: yes if down else no, "Reason": r}
        for t, m, down, r in changes(stops)
    ]


def as_text(cell):
    return cell if isinstance(cell, int | float) else str(cell)


def write(rows, path, rng):
    kind = rng.choice([",", ";", "\t", "xlsx", "json", "nested"])
    if kind == "xlsx":
        book = openpyxl.Workbook()
        for row in (rows[0], *(row.values() for row in rows)):
            book.active.append(list(row))
        book.save(path)
    elif kind in ("json", "nested"):
        records = [{key: as_text(cell) for key, cell in row.items()} for row in rows]
        records = [{"data": record} for record in records] if kind == "nested" else records
        path.write_text("".join(f"{json.dumps(record)}\n" for record in records))
    else:
        with path.open("w", encoding="utf-8", newline="") as file:
            table = csv.writer(file, delimiter=kind)
            table.writerow(rows[0])
            for row in rows:
                comma = kind == ";"
                table.writerow(
                    str(c).replace(".", ",") if comma and type(c) is float else c
                    for c in row.values()
                )
    return path


def in_files(rows, rng):
    """One file, one for each machine, or three that follow each other."""

    def machine(row):
        return next(cell for cell in row.values() if cell in MACHINES)

    third = len(rows) // 3
    return rng.choice(
        [
            [rows],
            [rows[::-1]],
            [list(own) for _, own in groupby(sorted(rows, key=machine), machine)],
            [rows[2 * third :], rows[:third], rows[third - 1 : 2 * third]],
        ]
    )


def stops_in(messages):
    found, down = [], {}
    for message in messages:
        machine, body = message.topic.split("/")[3], json.loads(message.payload)
        if body["state"] == "failed":
            down.setdefault(machine, (round(message.ts), body.get("reason")))
        elif machine in down:
            start, reason = down.pop(machine)
            found.append((machine, start, round(message.ts), reason))
    assert not down
    return sorted(found)


@pytest.mark.parametrize("times", TIMES)
@pytest.mark.parametrize(
    "shape", [start_and_end, shared_date, duration, overlapping, states, flags]
)
def test_each_shape_gives_the_history_back(shape, times, tmp_path, seeds=range(4)):
    for seed in seeds:
        rng = Random(f"{shape.__name__} {times} {seed}")
        stops = history(rng)
        files = in_files(shape(stops, TIMES[times], rng), rng)
        paths = [write(rows, tmp_path / f"{seed}-{i}", rng) for i, rows in enumerate(files)]
        settings, bad = LogSettings(timezone=ZONE.key), []
        found = stops_in(read_log(paths, CONFIG, settings, on_bad_row=bad.append))
        assert (found, bad) == (sorted((m, epoch(a), epoch(b), r) for m, a, b, r in stops), [])
