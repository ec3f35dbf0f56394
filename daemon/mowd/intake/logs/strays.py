"""Finds the rows whose times cannot belong to the log, as from a clock that was not set."""

import math
from collections import Counter
from dataclasses import dataclass

DAY = 86400

_APART = 300
"""Days without a row that divide a log into groups."""
_AGES_APART = 5 * 365
_UNSET_UNTIL = 11_323
"""Clocks that were never set show a day before this one, 1 January 2001."""


@dataclass
class _Group:
    first: int
    last: int
    rows: int


def plausible_times(rows_by_day: Counter[int]) -> tuple[float, float]:
    """The times from which and before which rows are kept. Days count from 1970.

    The main group of days is the largest. Another is left out if it lies five years from it, or if
    it has under a third as many rows and lies far away for a log of that length.
    """
    groups: list[_Group] = []
    for day, rows in sorted(rows_by_day.items()):
        if groups and day - groups[-1].last < _APART:
            groups[-1].last, groups[-1].rows = day, groups[-1].rows + rows
        else:
            groups.append(_Group(day, day, rows))
    main = max(groups, key=lambda g: (g.rows * (3 if g.last >= _UNSET_UNTIL else 1), g.last))
    low, high = -math.inf, math.inf
    for step in (-1, 1):
        near = main
        for group in groups[groups.index(main) :: step][1:]:
            gap = max(group.first - near.last, near.first - group.last)
            few = 3 * group.rows <= main.rows and gap > 2 * (main.last - main.first)
            if gap > _AGES_APART or few:
                low, high = (near.first * DAY, high) if step < 0 else (low, (near.last + 1) * DAY)
                break
            near = group
    return low, high


def distance(seconds: float) -> str:
    """Such as "11 months" or "decades"."""
    months = round(seconds / (30.44 * DAY))
    return (
        "decades"
        if months >= 240
        else f"{months // 12} years"
        if months >= 24
        else (f"{months} months")
    )
