"""The buffers of a line, from the ways that its parts take.

Where events name their buffers, and the parts' ids agree, those are the buffers. Otherwise each id
is followed from one machine to the next. A way is kept if it carries a quarter of what leaves its
first machine or of what reaches its second. Ways that lead back are rework, which a line file
cannot describe, unless they lead from the end of the line to its start, as pallets do.
"""

from collections import Counter, defaultdict
from itertools import accumulate, product
from operator import attrgetter
from typing import NamedTuple

from mowd.onboarding.history import ObservedLine
from mowd.onboarding.links import DraftBuffer, DraftValue

_MAIN_SHARE = 0.25

Way = tuple[str, str]


class Trip(NamedTuple):
    """A part's time between two machines."""

    source: str
    target: str
    left: float
    arrived: float


def trips(history: ObservedLine) -> list[Trip]:
    """Where a machine tells only of starts or only of finishes, they stand for both."""
    moves = sorted(
        (move.ts, arrives, name, move.part)
        for name, m in history.machines.items()
        for arrives, some in ((False, m.finishes or m.starts), (True, m.starts or m.finishes))
        for move in some
        if move.part is not None
    )
    found = []
    last: dict[str, tuple[str, float]] = {}
    before: dict[str, tuple[str, float]] = {}
    for ts, arrives, name, part in moves:
        if not arrives:
            if part in last:
                before[part] = last[part]
            last[part] = (name, ts)
            continue
        # An instant's departures are sorted before its arrivals, its own among them.
        came = before.pop(part, None) if last.get(part) == (name, ts) else last.pop(part, None)
        if came and came[0] != name:
            found.append(Trip(came[0], name, came[1], ts))
    return found


def contradicts_ids(history: ObservedLine, trips: list[Trip]) -> int:
    """How many parts went another way than their events' buffers say, if over a tenth did."""
    put, taken = (
        {(name, move.ts): move.buffer for name, m in history.machines.items() for move in moves(m)}
        for moves in (attrgetter("finishes"), attrgetter("starts"))
    )
    if not (any(put.values()) or any(taken.values())):
        return 0
    ways = {way for link in _named(history) for way in product(link.sources, link.targets)}
    wrong = sum(
        (trip.source, trip.target) not in ways
        or len({put.get((trip.source, trip.left)), taken.get((trip.target, trip.arrived))} - {None})
        > 1
        for trip in trips
    )
    return wrong if ways and wrong > len(trips) / 10 else 0


def routed_links(history: ObservedLine, trips: list[Trip], notes: list[str]) -> list[DraftBuffer]:
    """The buffers that part events show. What had to be left out is added to `notes`."""
    by_way = defaultdict(list)
    for trip in trips:
        by_way[trip.source, trip.target].append(trip)
    links = _named(history) or _joined(_main_ways(history, trips, notes))
    for link in links:
        own = [trip for way in product(link.sources, link.targets) for trip in by_way[way]]
        if not own:
            continue
        link.parts = len(own)
        link.grounds = link.grounds or f"{len(own):,} parts went this way"
        steps = sorted([(trip.left, 1) for trip in own] + [(trip.arrived, -1) for trip in own])
        most = max(1, *accumulate(step for _, step in steps))
        link.capacity = DraftValue(
            most, "the most parts seen in it; there may be room for more", False
        )
        ends = [history.machines[name] for name in link.sources + link.targets]
        if all(machine.starts and machine.finishes for machine in ends):
            times = sorted(trip.arrived - trip.left for trip in own)[len(own) // 100 :]
            # Where parts nearly always queue, few show how long the way itself takes.
            agreed = len(times) > 3 and times[3] <= 1.25 * times[0] + 1
            link.transit = DraftValue(times[0], "what the quickest parts took", agreed)
    return links


def _named(history: ObservedLine) -> list[DraftBuffer]:
    steps: dict[str, list[tuple[float, int, str]]] = defaultdict(list)
    for name, machine in history.machines.items():
        for step, moves in ((1, machine.finishes), (-1, machine.starts)):
            for move in moves:
                if move.buffer:
                    steps[move.buffer].append((move.ts, step, name))
    links = []
    for buffer, moves_in_it in steps.items():
        sources, targets = (
            tuple(sorted({name for _, step, name in moves_in_it if step == sign}))
            for sign in (1, -1)
        )
        if sources and targets and not set(sources) & set(targets):
            levels = [0, *accumulate(step for _, step, _ in sorted(moves_in_it))]
            most = max(1, max(levels) - min(levels))
            capacity = DraftValue(
                most, "how far its level ranged; there may be room for more", False
            )
            links.append(
                DraftBuffer(sources, targets, "as the events name it", True, buffer, capacity)
            )
    return links


def _main_ways(history: ObservedLine, trips: list[Trip], notes: list[str]) -> list[Way]:
    counts = Counter((trip.source, trip.target) for trip in trips)
    leaving, reaching = (Counter(trip[end] for trip in trips) for end in (0, 1))
    onward: dict[str, list[str]] = {name: [] for name in history.machines}
    for (a, b), count in counts.most_common():
        if count >= _MAIN_SHARE * min(leaving[a], reaching[b]):
            onward[a].append(b)
    moving = [name for name in onward if onward[name]]
    if not moving:
        return []
    entries = [name for name in moving if not any(name in ways for ways in onward.values())]
    entries = entries or [name for name in moving if set(onward[name]) == set(onward[moving[0]])]

    kept: list[Way] = []
    seen = set(entries)

    def follow(path: list[str]) -> None:
        here = path[-1]
        ahead = [name for name in onward[here] if name not in path and name not in entries]
        back = [name for name in onward[here] if name in entries]
        kept.extend((here, name) for name in ahead or back)
        for name in ahead:
            if name not in seen:
                seen.add(name)
                follow([*path, name])

    for entry in entries:
        follow([entry])
    if others := [(way, count) for way, count in counts.most_common() if way not in kept]:
        share = sum(count for _, count in others) / len(trips)
        if share > 0.02:
            ways = ", ".join(f"{a} > {b} ({count:,})" for (a, b), count in others[:4])
            notes.append(
                f"{share:.0%} of the parts' moves skip a machine or go back, most often {ways}. "
                "These ways are left out, so derived levels will drift, and a machine that sees "
                "parts twice is busier than its cycle time says."
            )
    return kept


def _joined(ways: list[Way]) -> list[DraftBuffer]:
    """One buffer for parallel machines with the same neighbours, and else one for each way."""
    targets: dict[str, set[str]] = defaultdict(set)
    sources: dict[str, set[str]] = defaultdict(set)
    for a, b in ways:
        targets[a].add(b)
        sources[b].add(a)
    ends = {}
    for a, b in ways:
        shared = (
            all(targets[other] == targets[a] for other in sources[b])
            and all(sources[other] == sources[b] for other in targets[a])
            and not sources[b] & targets[a]
        )
        ends[(tuple(sorted(sources[b])), tuple(sorted(targets[a]))) if shared else ((a,), (b,))] = 1
    return [DraftBuffer(first, second, "") for first, second in ends]
