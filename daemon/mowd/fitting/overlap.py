"""Machines with several parts inside at once: a batch, a tunnel, or stations under one name."""

import math
from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Move = tuple[float, bool, str | None]
"""A time, True for a start and False for a finish, and the part's id if there is one."""

_FEWEST = 6
_OFTEN = 0.2


class PartOverlap(NamedTuple):
    """The line-file values of a machine whose parts overlap."""

    cycle_time: float
    cycle_cv: float
    batch: int
    holds: int
    stay: float
    """How long a part is usually inside."""
    parts: int
    steady: bool
    """False if stays differ so much that parts may be queueing, and not being worked on."""

    def note(self) -> str:
        together = (
            f"in batches of {self.batch}" if self.batch > 1 else f"up to {self.holds} at once"
        )
        doubt = ". The stays differ much: if a start is joining a queue, take holds out"
        return f"its parts overlap, {together}, and each stays {self.stay:.3g} s" + doubt * (
            not self.steady
        )


def part_overlap(moves: Iterable[Move]) -> PartOverlap | None:
    """From one machine's moves in time order. None if it works on one part at a time."""
    stays = _stays(list(moves))
    if len(stays) < _FEWEST or not (stay := float(np.median(lengths := np.diff(stays)[:, 0]))):
        return None
    inside = _inside(stays, 0.05 * stay)
    if (inside > 1).mean() < _OFTEN:
        return None
    loads = _loads(stays, stay)
    if len(loads) >= 3 and (_inside(loads[:, :2], 0.05 * stay) > 1).mean() < _OFTEN:
        batch = int(np.quantile(loads[:, 2], 0.9, method="higher"))
        if np.median(loads[:, 2]) > 1:
            change = float(np.quantile(loads[1:, 0] - loads[:-1, 1], 0.25))
            cycles = loads[:, 1] - loads[:, 0] + (change if 0 < change < stay / 4 else 0.0)
            mean = float(cycles.mean())
            return PartOverlap(mean, float(cycles.std()) / mean, batch, 1, stay, len(stays), True)
    holds = max(2, int(np.quantile(inside, 0.95, method="higher")))
    low, high = np.quantile(lengths, (0.1, 0.6))
    if steady := bool(high - low < 0.35 * stay):
        cycles = lengths[lengths < 2 * stay] / holds
    else:
        # Parts that wait leave at the machine's own pace.
        ends = stays[np.argsort(stays[:, 1])]
        cycles = np.diff(ends[:, 1])[ends[1:, 0] < ends[:-1, 1]]
    if not (len(cycles) and (mean := float(cycles.mean()))):
        return None
    # Rounded up, as it is the least that the stays allow.
    step = 10 ** (math.floor(math.log10(mean)) - 2)
    cycle = round(math.ceil(mean / step - 1e-6) * step, 6)
    return PartOverlap(cycle, float(cycles.std()) / mean, 1, holds, stay, len(stays), steady)


def _stays(moves: list[Move]) -> NDArray[np.float64]:
    """Each part's start and finish, by its start. Parts without ids leave in the order of entry."""
    stays = []
    named = all(part is not None for _, _, part in moves)
    started: dict[str | None, deque[float]] = {}
    emptied = most = 0
    for ts, starts, part in moves:
        own = started.setdefault(part if named else None, deque(maxlen=1 if named else None))
        if starts:
            own.append(ts)
            most = max(most, len(own))
        elif own:
            stays.append((own.popleft(), ts))
            emptied += most > 1 and not own
    rows = np.array(sorted(stays), dtype=float).reshape(-1, 2)
    if not named and len(rows) >= _FEWEST and not emptied:
        # Each finish that is lost looks like one more part inside, from then on.
        first, _, last = (part.max() for part in np.array_split(_inside(rows, 0.0), 3))
        return rows if first == last > 2 else rows[:0]
    return rows


def _inside(stays: NDArray[np.float64], slack: float) -> NDArray[np.intp]:
    """How many parts are inside as each enters. One that is about to leave does not count."""
    gone = np.searchsorted(np.sort(stays[:, 1]), stays[:, 0] + min(slack, 1.0), "right")
    return np.arange(1, len(stays) + 1) - gone


def _loads(stays: NDArray[np.float64], stay: float) -> NDArray[np.float64]:
    """The start, the finish and the size of each group of parts that leave together."""
    loads: list[list[float]] = []
    for start, finish in stays[np.argsort(stays[:, 1], kind="stable")]:
        if loads and finish - loads[-1][3] <= 0.1 * stay:
            loads[-1][:3] = max(start, loads[-1][0]), finish, loads[-1][2] + 1
        else:
            loads.append([start, finish, 1, finish])
    return np.array(loads)[:, :3]
