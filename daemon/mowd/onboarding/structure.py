"""The order of the machines and the buffers between them, from the best evidence there is.

Part events come first (routes.py), and then levels (levels.py). Whatever they leave apart is put
in series: in the order in which stops spread, and failing that in the order of the names.
"""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from mowd.onboarding.history import OWN_STOPS, ObservedLine, ObservedMachine, Times
from mowd.onboarding.levels import level_links, measure
from mowd.onboarding.links import DraftBuffer, DraftValue
from mowd.onboarding.part_paths import Trip, routed_links

Votes = dict[tuple[str, str], int]
"""How often each machine was seen to lie upstream of each other."""


def structure(
    history: ObservedLine, trips: list[Trip], notes: list[str], given: Sequence[str] = ()
) -> list[DraftBuffer]:
    """Links that join all the machines, which are put in their order. Remarks go into `notes`.

    `given` is the order of a serial line, where the user knows it.
    """
    ways = set(pairwise([*given, *given[:1]]))
    if not history.machines:
        _invent_machines(history, notes)
    links = routed_links(history, trips, notes)
    if given:
        links = [link for link in links if (*link.sources, *link.targets) in ways]
    for link in level_links(history, ways):
        same = [k for k in links if link.sources[0] in k.sources and link.targets[0] in k.targets]
        if not same:
            links.append(link)
        elif same[0].name not in history.buffers:
            same[0].name = link.name
    votes = _votes(history)
    order = list(given) or _order(_by_name(history.machines), links, votes)
    history.machines = {name: history.machines[name] for name in order}
    for link in _in_series(order, links, votes):
        links.append(replace(link, grounds="as --order gives it", sure=True) if given else link)
    links.sort(key=lambda link: min(map(order.index, link.sources)))
    _place_other_buffers(history, links, notes)
    for link in links:
        if link.name in history.buffers:
            measure(link, history)
        link.capacity = link.capacity or _capacity_from_output(link, history)
    return links


def _by_name(names: Iterable[str]) -> list[str]:
    """In the order of their numbers if all have one, and else as they stand."""
    numbers = {name: [int(n) for n in re.findall(r"[0-9]{1,9}", name)] for name in names}
    return sorted(numbers, key=numbers.__getitem__) if all(numbers.values()) else list(numbers)


def _invent_machines(history: ObservedLine, notes: list[str]) -> None:
    names = [f"Machine{i}" for i in range(1, len(history.buffers) + 2)]
    history.machines = {name: ObservedMachine(name, 0.0) for name in names}
    notes.append(
        "Only levels were heard, so the machines between them are made up. There is no advice "
        "until each has a [[signal]] for its state."
    )


def _votes(history: ObservedLine) -> Votes:
    """Count the evidence that one machine is upstream of another.

    A stop starves the machines downstream and blocks those upstream. A machine that runs out of
    parts has just ended its neighbour's wait for one.
    """
    machines = history.machines.values()
    waits = {m.name: (m.spans(("starved",)), m.spans(("blocked",))) for m in machines}
    fed = {m.name: m.changes(("starved",), ("running",)) for m in machines}
    stops = {m.name: m.spans(OWN_STOPS) for m in machines}
    every_stop = np.concatenate(list(stops.values()))
    votes = {(a, b): 0 for a in waits for b in waits}
    for machine in machines:
        own, emptied = stops[machine.name], machine.changes(("running",), ("starved",))
        # Of stops that overlap, either could be the cause.
        alone = [((every_stop[:, 0] < end) & (every_stop[:, 1] > at)).sum() == 1 for at, end in own]
        own = own[np.array(alone, dtype=bool)]
        for other, (starved, blocked) in waits.items():
            if other != machine.name:
                votes[machine.name, other] += _caused(own, starved) + _together(emptied, fed[other])
                votes[other, machine.name] += _caused(own, blocked)
    return votes


def _caused(stops: Times, waits: Times) -> int:
    """How many stops ended during a wait that was more than a part of a cycle."""
    if not len(waits):
        return 0
    moments = stops[:, 1] - 0.02 * (stops[:, 1] - stops[:, 0])
    wait = waits[np.maximum(np.searchsorted(waits[:, 0], moments) - 1, 0)]
    long = wait[:, 1] - wait[:, 0] >= 0.3 * (stops[:, 1] - stops[:, 0])
    return int((long & (wait[:, 0] <= moments) & (moments < wait[:, 1])).sum())


def _together(first: Times, second: Times) -> int:
    """How many of the first moments are among the second, if most are."""
    if len(first) < 3 or len(second) < 3:
        return 0
    near = 0.02 * np.quantile(np.diff(second), 0.25)
    hits = int(
        (np.searchsorted(second, first + near) > np.searchsorted(second, first - near)).sum()
    )
    return hits if hits > 0.8 * min(len(first), len(second)) else 0


def _order(names: list[str], links: list[DraftBuffer], votes: Votes) -> list[str]:
    """Order the machines by the fewest votes against. Linked machines stay together."""
    ways = {(a, b) for link in links for a in link.sources for b in link.targets}
    order: list[str] = []
    left = list(names)

    def against(name: str) -> tuple[bool, bool, int]:
        waits_for_one = any((other, name) in ways for other in left)
        follows = any((other, name) in ways for other in order)
        outvoted = sum(votes[other, name] > votes[name, other] for other in left)
        return waits_for_one, not follows, outvoted

    while left:
        order.append(min(left, key=against))
        left.remove(order[-1])
    return order


def _in_series(order: list[str], links: list[DraftBuffer], votes: Votes) -> list[DraftBuffer]:
    group = {name: name for name in order}

    def join(a: str, b: str) -> None:
        old = group[b]
        group.update({name: group[a] for name in order if group[name] == old})

    for link in links:
        for a, b in pairwise(link.sources + link.targets):
            join(a, b)
    added = []
    for a, b in pairwise(order):
        if group[a] != group[b]:
            join(a, b)
            told = votes[a, b] > 3 * votes[b, a]
            grounds = (
                "from the way that stops spread, if the line is serial"
                if told
                else "a guess, as nothing that was heard shows the order"
            )
            added.append(DraftBuffer((a,), (b,), grounds, sure=False))
    return added


def _place_other_buffers(history: ObservedLine, links: list[DraftBuffer], notes: list[str]) -> None:
    """Measured buffers that told nothing go where their names suggest, or else in name order."""
    names = [name for name in _by_name(history.buffers) if all(k.name != name for k in links)]
    for by_name in (True, False):
        for name in list(names):
            free = [link for link in links if link.name is None]
            if by_name:
                free = [link for link in free if _names_an_end(name, link)]
            if free:
                free[0].name, free[0].sure = name, False
                free[0].grounds += f"; {name} is put here by its name"
                names.remove(name)
    if names:
        notes.append(
            f"The levels of {', '.join(names)} are left out, as it is not clear which machines "
            "they lie between. Add a [[buffer]] and a [[signal]] for each that is part of the line."
        )
    for name in names:
        del history.buffers[name]


def _names_an_end(name: str, link: DraftBuffer) -> bool:
    words = name.casefold()
    before = re.search(r"(^|[^a-z])(in|infeed|input|before|to)([^a-z]|$)", words)
    ends = link.targets if before else link.sources
    return any(re.search(rf"{re.escape(end.casefold())}(?![0-9])", words) for end in ends)


def _capacity_from_output(link: DraftBuffer, history: ObservedLine) -> DraftValue:
    ends = [history.machines[name] for name in (link.sources[0], link.targets[0])]
    if all(len(machine.output) > 10 for machine in ends):
        steps = sorted([*ends[0].output, *((ts, -n) for ts, n in ends[1].output)])
        lead = np.cumsum([n for _, n in steps])
        # One of the parts is inside the second machine.
        most = min(max(1, int(np.ptp(lead)) - 1), 10_000)
        return DraftValue(most, "how far the two machines' counts drew apart", False)
    return DraftValue(1, "a placeholder, as nothing that was heard shows it", False)
