"""The report as one HTML page that needs no other file, no script and no network."""

import math
from collections.abc import Sequence
from datetime import datetime, timedelta, tzinfo
from importlib.metadata import version
from itertools import groupby

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined
from numpy.typing import NDArray

from mowd.common.text_files import without_controls
from mowd.report import figures, summary
from mowd.report.clock import is_dated, shown_time
from mowd.report.comparison import Comparison
from mowd.report.summary import amount
from mowd.report.tally import Tally
from mowd.report.timeline import BANDS

_LEVELS = 20
"""The steps in which a bin's shares are drawn."""
_MOST_WINDOWS = 12
_MINUTES_BETWEEN_MARKS = (1, 2, 5, 10, 15, 30, 60, 120, 180, 360, 720, 1440, 2880, 10080)


def render(
    tally: Tally,
    *,
    title: str | None,
    log: str,
    sheet: str,
    problems: list[str],
    read: Sequence[str] = (),
    comparison: Comparison | str | None = None,
) -> str:
    """The page of a closed tally. `log` and `sheet` are the names of those files.

    `read` says what was read of the log. `comparison` is one, or why there is none.
    """
    zone = tally.calendar.zone
    pages = Environment(
        loader=PackageLoader("mowd.report", ""),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: without_controls(value) if type(value) is str else value,
    )
    pages.filters |= {
        "amount": amount,
        "share": _share,
        "median": figures.median,
        "when": lambda ts, style="%a %d %b %H:%M": shown_time(ts, zone, style),
        "parts": summary.parts_lost,
        "money": lambda parts: summary.money(parts, tally),
    }
    windows = tally.windows[tally.job]
    by_job = {job: figures.worth(tally, some) for job, some in tally.windows.items()}
    longest = sorted(windows.all, key=lambda window: window.stood[0] - window.stood[1])[
        :_MOST_WINDOWS
    ]
    return pages.get_template("report.html").render(
        tally=tally,
        line=tally.config.line.name,
        title=title,
        log=log,
        sheet=sheet,
        problems=problems,
        read=read,
        comparison=comparison,
        dated=is_dated(tally.start),
        remarks=summary.why_little(tally),
        room=summary.room(tally),
        version=version("mowd"),
        scheduled=tally.calendar.scheduled(tally.start, tally.end),
        worth=by_job[tally.job],
        fallback=figures.fallback(tally),
        by_job=list(by_job.values()),
        by_machine=figures.worth_by_machine(tally),
        longest=sorted(longest, key=lambda window: window.start),
        causes=figures.stops_by_cause(tally),
        score=figures.scorecard(tally),
        strips=dict(
            zip(tally.machines, map(_strip, tally.timeline.shares(tally.end)), strict=True)
        ),
        bins=(tally.end - tally.start) / tally.timeline.width,
        levels=_LEVELS,
        marks=_marks(tally.start, tally.end, zone),
    )


def _share(part: float, whole: float) -> str:
    if whole <= 0:
        return "–"
    return f"{part / whole:.{1 if 0 < part / whole < 0.1 or 0.99 < part / whole < 1 else 0}%}"


def _strip(shares: NDArray[np.float64]) -> dict[str, str]:
    """An SVG path for each band. The states are stacked, so they come tallest first."""
    window = BANDS.index("window")
    tops = np.vstack([np.cumsum(shares[:window], axis=0), shares[window]])
    heights = np.rint(np.clip(tops, 0, 1) * _LEVELS).astype(int)
    # A window too short to see at this scale is still worth finding.
    heights[window] = np.where(shares[window] > 0, _LEVELS // 3, 0)
    paths = {}
    for band, row in reversed(list(zip(BANDS, heights.tolist(), strict=True))):
        steps = "".join(f"V{height}h{len(list(run))}" for height, run in groupby(row))
        paths[band] = f"M0 0{steps}V0z"
    return paths


def _marks(start: float, end: float, zone: tzinfo) -> list[tuple[float, str]]:
    """Round times on the local clock: where each falls, in per cent, and its label."""
    least = (end - start) / 60 / 9
    minutes = next(
        (m for m in _MINUTES_BETWEEN_MARKS if m >= least), 1440 * math.ceil(least / 1440)
    )
    if not is_dated(start):
        times = range(math.ceil(start / 60 / minutes) * 60 * minutes, math.ceil(end), 60 * minutes)
        return [(100 * (ts - start) / (end - start), amount(ts)) for ts in times]
    moment = datetime.fromtimestamp(start, zone).replace(hour=0, minute=0, second=0, microsecond=0)
    marks = []
    while (ts := moment.timestamp()) < end:
        if ts >= start:
            style = "%H:%M" if moment.hour or moment.minute else "%d %b"
            marks.append((100 * (ts - start) / (end - start), f"{moment:{style}}"))
        moment += timedelta(minutes=minutes)
    return marks
