"""Which machines a measured buffer joins.

A level cannot rise while the machine that fills it stands still, nor fall while the one that
empties it does. So every machine is ruled out in whose stops the level moved. Of the rest, the
likeliest are those that stood still longest, above all with the buffer full or empty.
"""

import math
from itertools import product

import numpy as np

from mowd.onboarding.history import (
    OWN_STOPS,
    WAITS,
    ObservedBuffer,
    ObservedLine,
    ObservedMachine,
    Times,
)
from mowd.onboarding.links import DraftBuffer, DraftValue

_FEWEST_MOVES = 3
_ENOUGH_MOVES = 40
_CLEAR_LEAD = 2.0
"""By how many moves that did not happen the best pair of machines must beat the next."""

Stops = dict[str, Times]
"""A machine's own stops, and its waits of each kind."""


def level_links(history: ObservedLine, ways: set[tuple[str, str]]) -> list[DraftBuffer]:
    """The buffers whose machines are known, the clearest first. `ways` limits the pairs."""
    stops = {name: _standstills(machine) for name, machine in history.machines.items()}
    pairs = {name: _pairs(buffer, stops) for name, buffer in history.buffers.items()}
    if ways:
        pairs = {name: {w: s[w] for w in s if w in ways} for name, s in pairs.items()}
    busy = {name for name, b in history.buffers.items() if len(b.moves(-1)) >= _ENOUGH_MOVES}
    links: list[DraftBuffer] = []
    while leads := {name: _lead(scores) for name, scores in pairs.items() if scores}:
        name = max(leads, key=leads.__getitem__)
        scores, clear = pairs.pop(name), leads[name] >= _CLEAR_LEAD
        source, target = max(scores, key=scores.__getitem__)
        if not clear and (name not in busy or scores[source, target] < _CLEAR_LEAD):
            continue
        doubt = ", as it did for others" if not clear else "" if name in busy else ", so far"
        grounds = f"its level stood still whenever they did{doubt}"
        links.append(DraftBuffer((source,), (target,), grounds, not doubt, name))
        for others in pairs.values():
            others.pop((source, target), None)
            # Most machines have one buffer on each side.
            others |= {
                (a, b): score - 0.5 * abs(score) - 2 * _CLEAR_LEAD
                for (a, b), score in others.items()
                if a == source or b == target
            }
    # Parallel stations are each ruled out, and a machine beyond them takes their place.
    linked = {name for link in links for name in link.sources + link.targets}
    if not ways and linked != history.machines.keys() and busy & {link.name for link in links}:
        for link in links:
            link.sure = False
            link.grounds += "; parallel stations may lie between"
    return links


def measure(link: DraftBuffer, history: ObservedLine) -> None:
    """Give a link the capacity and the transit time that its levels show."""
    buffer = history.buffers[link.name or ""]
    source, target = history.machines[link.sources[0]], history.machines[link.targets[0]]
    most = max(1, buffer.levels.max())
    blocked = source.spans(("blocked",))
    when_blocked = buffer.at(blocked.mean(axis=1))
    if link.sure and len(blocked) and (when_blocked == most).mean() > 0.5:
        link.capacity = DraftValue(most, f"its level while {source.name} was blocked")
    else:
        link.capacity = DraftValue(
            most, "the highest level seen; there may be room for more", False
        )

    # A part that enters the empty buffer of a starved machine is taken as soon as it arrives.
    entered = buffer.times[1:][(buffer.levels[:-1] == 0) & (buffer.levels[1:] > 0)]
    starved = target.spans(("starved",))
    if link.sure and len(starved) and not target.sampled:
        span = starved[np.maximum(np.searchsorted(starved[:, 0], entered, "right") - 1, 0)]
        delays = (span[:, 1] - entered)[(span[:, 0] <= entered) & (entered <= span[:, 1])]
        if len(delays) >= _FEWEST_MOVES:
            quickest = float(np.quantile(delays, 0.1))
            link.transit = DraftValue(quickest, f"until a part reached the starved {target.name}")


def _standstills(machine: ObservedMachine) -> Stops:
    if machine.states or len(machine.output) < _FEWEST_MOVES:
        return {"own": machine.spans(OWN_STOPS)} | {wait: machine.spans((wait,)) for wait in WAITS}
    times = np.array([ts for ts, _ in machine.output])
    cycle = np.quantile(np.diff(times), 0.25)
    return {"waiting": np.column_stack([times[:-1] + cycle, times[1:] - cycle])}


def _pairs(buffer: ObservedBuffer, stops: dict[str, Stops]) -> dict[tuple[str, str], float]:
    """The score of each source and target that is not ruled out."""
    sources, targets = _candidates(buffer, 1, stops), _candidates(buffer, -1, stops)
    return {(a, b): sources[a] + targets[b] for a, b in product(sources, targets) if a != b}


def _candidates(buffer: ObservedBuffer, sign: int, stops: dict[str, Stops]) -> dict[str, float]:
    """Each machine that may cause the rises or the falls, with the moves its stops prevented."""
    moves = buffer.moves(sign)
    if len(moves) < _FEWEST_MOVES or not (gap := float(np.median(np.diff(moves)))):
        return {}
    extreme, caused = (buffer.levels.max(), "blocked") if sign > 0 else (0, "starved")
    scores = {}
    for name, kinds in stops.items():
        seen, score = 0, 0.0
        for kind, spans in kinds.items():
            # Messages about one instant do not come at one instant.
            inner = spans + np.array([0.1, -0.1]) * gap
            inner = inner[inner[:, 1] > inner[:, 0]]
            seen += np.diff(np.searchsorted(moves, inner)).sum()
            # Once a stop has spread along the line, it no longer tells the machines apart.
            prevented = np.minimum(np.diff(inner)[:, 0] / gap, 3.0)
            explained = buffer.at(inner[:, 0]) == extreme
            if kind == "own":
                score += 2 * prevented.sum()
            elif kind in (caused, "waiting"):
                # A long wait for what the buffer could give speaks against the machine.
                score += prevented[explained].sum()
                score -= (kind == caused) * prevented[~explained & (prevented > 2)].sum()
        if seen <= len(moves) / 500:
            scores[name] = score
    return scores


def _lead(scores: dict[tuple[str, str], float]) -> float:
    best, second, *_ = [*sorted(scores.values(), reverse=True), -math.inf]
    return best - second - 0.1 * abs(best)
