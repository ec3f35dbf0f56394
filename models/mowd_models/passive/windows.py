"""The bottleneck's idle windows under any number of stops (Gu 2016, section 2.4).

Each route of each stop is one failure of a serial line. Begun at T and lasting DT, it idles the
bottleneck over [T + consume + D, T + DT + resume), where D is the time since T that the bottleneck
has already lost to failures that struck earlier: (2.9), (2.16) and (2.19).
"""

import heapq
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from mowd_models._checks import check_machine, check_plain
from mowd_models.line import Line, ModelError
from mowd_models.passive.pseudo_lines import Kind, PseudoLine, find_routes

_INSTANT = 1e-5
"""Seconds. Anything shorter is rounding error on an axis of epoch times."""


@dataclass(frozen=True)
class MachineStop:
    """A stop that began at time `at`, with the buffer levels at that moment."""

    machine: int
    at: float
    downtime: float
    levels: Sequence[int]


Stop = MachineStop
"""The name under which the class was first released."""


@dataclass(frozen=True)
class IdleWindow:
    """A period in which the bottleneck is idle, because the machines in `causes` stopped.

    `kind` is how the idle time begins.
    """

    start: float
    end: float
    kind: Kind
    causes: tuple[int, ...]


def passive_windows(
    line: Line, stops: Sequence[MachineStop], *, regroup: bool = False
) -> tuple[IdleWindow, ...]:
    """The bottleneck's idle windows, in order, on the time axis of the stops.

    A stop of the bottleneck itself is no window, but it delays the others. Any stop delays those
    that began before its windows ended, so keep it in `stops` for as long as they are.

    With `regroup`, split windows are joined into one stop as long as all of them, from the start
    of the first, which costs nothing more (proposition 2.1).
    """
    check_plain(line, "the method of pseudo serial lines")
    for stop in stops:
        _check(line, stop)
    stops = [stop for stop in stops if stop.downtime > 0]
    routes = {levels: find_routes(line, levels) for levels in {tuple(s.levels) for s in stops}}
    idle = _propagate([(s, r) for s in stops for r in routes[tuple(s.levels)][s.machine]])
    own = [(s.at, s.at + s.downtime) for s in stops if s.machine == line.bottleneck]
    for start, end in own:
        idle = [piece for window in idle for piece in _outside(window, start, end)]

    # Idle time that is moved to before a stop began would no longer delay that stop.
    barriers = [stop.at for stop in stops]
    joined: list[IdleWindow] = []
    for window in idle:
        if joined and _joins(joined[-1], window, barriers if regroup else None):
            last = joined.pop()
            causes = tuple(sorted({*last.causes, *window.causes}))
            window = replace(last, end=window.end - (window.start - last.end), causes=causes)
        joined.append(window)
    return tuple(joined)


def _check(line: Line, stop: MachineStop) -> None:
    check_machine(line, stop.machine)
    if not (math.isfinite(stop.at) and 0 <= stop.downtime < math.inf):
        raise ModelError(
            f"the stop of {line.machines[stop.machine].name} is at {stop.at} and lasts "
            f"{stop.downtime} s; give a finite time and a finite downtime of 0 or more"
        )


def _propagate(failures: list[tuple[MachineStop, PseudoLine]]) -> list[IdleWindow]:
    """Let the failures strike in turn, each delayed by the idle time of those before it."""
    idle: list[IdleWindow] = []
    # An entry's start allows for the first `counted` windows, and can only grow with more.
    heap = [(s.at + r.consume, s.machine, i, 0) for i, (s, r) in enumerate(failures)]
    heapq.heapify(heap)
    while heap:
        start, machine, index, counted = heapq.heappop(heap)
        stop, route = failures[index]
        end = stop.at + stop.downtime + route.resume
        if end - start < _INSTANT:
            continue
        if counted == len(idle):
            idle.append(IdleWindow(start, end, route.kind, (machine,)))
            continue
        start += sum(max(0.0, w.end - max(w.start, stop.at)) for w in idle[counted:])
        heapq.heappush(heap, (start, machine, index, len(idle)))
    return idle


def _outside(window: IdleWindow, start: float, end: float) -> Iterator[IdleWindow]:
    if start - window.start >= _INSTANT:
        yield replace(window, end=min(window.end, start))
    if window.end - end >= _INSTANT:
        yield replace(window, start=max(window.start, end))


def _joins(last: IdleWindow, window: IdleWindow, barriers: list[float] | None) -> bool:
    if window.start - last.end < _INSTANT:
        return True
    return barriers is not None and not any(last.end <= at < window.end for at in barriers)
