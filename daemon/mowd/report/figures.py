"""The figures that the report shows, worked out from a closed tally."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import accumulate

from mowd.report.tally import StopTotals, Tally
from mowd.report.windows import ReportedWindow, ReportedWindows, union

_MOST_CAUSES = 15


@dataclass(frozen=True)
class WindowTotals:
    """The totals of a set of windows, for jobs of one length."""

    job: float
    offered: int
    held: int
    broken: int
    used: int
    used_s: float
    usable_s: float
    """Scheduled time in which at least one of them was usable. Overlaps count once."""


def worth(
    tally: Tally, windows: ReportedWindows, chosen: Iterable[ReportedWindow] | None = None
) -> WindowTotals:
    some = windows.all if chosen is None else list(chosen)
    outcomes = Counter(window.outcome for window in some)
    usable = union(filter(None, map(windows.usable, some)))
    return WindowTotals(
        job=windows.job,
        offered=len(some),
        held=outcomes["held"],
        broken=outcomes["broken"],
        used=sum(window.used > 0 for window in some),
        used_s=sum(window.used for window in some),
        usable_s=sum(tally.calendar.scheduled(*span) for span in usable),
    )


def fallback(tally: Tally) -> WindowTotals | None:
    """Where no window fitted the job: the longest of the shorter jobs that one did fit."""
    shorter = (worth(tally, o) for job, o in reversed(tally.windows.items()) if job <= tally.job)
    found = next((some for some in shorter if some.usable_s), None)
    return None if found is None or found.job == tally.job else found


def worth_by_machine(tally: Tally) -> dict[str, WindowTotals]:
    windows = tally.windows[tally.job]
    own = defaultdict(list)
    for window in windows.all:
        own[window.machine].append(window)
    return {name: worth(tally, windows, own[name]) for name in tally.machines}


def median(counts: Counter[float]) -> float | None:
    values = sorted(counts)
    totals = accumulate(counts[value] for value in values)
    half = counts.total() / 2
    return next((v for v, total in zip(values, totals, strict=True) if total >= half), None)


def stops_by_cause(tally: Tally) -> list[tuple[str, str, StopTotals]]:
    """Machine, reason and stops, the longest in total first, with the small ones in a last row."""
    rows = []
    for (machine, state, reason), stops in tally.stops.items():
        if state == "maintenance":
            rows.append((machine, f"maintenance: {reason}" if reason else "maintenance", stops))
        else:
            rows.append((machine, reason or "no reason given", stops))
    rows.sort(key=lambda row: -row[2].seconds)
    if len(rows) <= _MOST_CAUSES + 1:
        return rows
    rest = [stops for _, _, stops in rows[_MOST_CAUSES:]]
    total = StopTotals(
        sum(s.count for s in rest), sum(s.seconds for s in rest), max(s.longest for s in rest)
    )
    return [*rows[:_MOST_CAUSES], ("", f"{len(rest)} other causes", total)]


def scorecard(tally: Tally) -> dict[str, float]:
    """The engine's own totals within the report's span. Those of usable promises have a prefix."""
    both = ("promises", "held", "idle_s", "foreseen_s")
    keys = (*both, *(f"usable_{key}" for key in both), "preventive_s", "preventive_in_production_s")
    return {key: max(0.0, tally.score[key]) for key in keys}
