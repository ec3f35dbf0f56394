"""How a machine moves its parts: in batches, several at once, or with scrap."""

from collections import Counter
from collections.abc import Iterable

import numpy as np

from mowd.onboarding.history import ObservedLine, ObservedMachine
from mowd.onboarding.links import DraftBuffer, DraftValue
from mowd.onboarding.part_paths import Trip

_FEWEST = 5


def batch_keys(
    machine: ObservedMachine, history: ObservedLine, links: list[DraftBuffer]
) -> dict[str, DraftValue]:
    """`batch` and `makes`, where a counter or the levels nearly always move by several parts."""
    steps: dict[int, list[int]] = {1: [], -1: []}
    for link in links:
        if link.sure and (buffer := history.buffers.get(link.name or "")):
            for ends, sign in ((link.sources, 1), (link.targets, -1)):
                if ends == (machine.name,):
                    steps[sign] += [int(n) for n in np.diff(buffer.levels) * sign if n > 0]
    counts = machine.counts
    times = np.diff([ts for ts, _ in counts])
    if machine.period and (len(times) < _FEWEST or np.median(times) < 3 * machine.period):
        return {}  # Several parts pass between two samples.
    taken, put = _usual_step(steps[-1]), _usual_step(steps[1]) or _usual_step(n for _, n in counts)
    batch = taken or put or 1
    keys = {"batch": DraftValue(batch, "the parts that move together", False)} if batch > 1 else {}
    if put and put != batch:
        keys["makes"] = DraftValue(put, "the parts that leave it together", False)
    return keys


def scrap_key(
    machine: ObservedMachine, links: list[DraftBuffer], trips: list[Trip]
) -> dict[str, DraftValue]:
    """From scrap events, from a scrap counter, or from parts that are never seen again."""
    good = sum(count for _, count in machine.output)
    if machine.scrapped and good:
        total = good + machine.scrapped
        doubt = "" if machine.finishes else ", if the other counter has only good parts"
        grounds = f"{machine.scrapped:,} of {total:,} parts{doubt}"
        return {
            "scrap": DraftValue(_share(machine.scrapped, total), grounds, not doubt and total > 50)
        }
    left = [trip.left for trip in trips if trip.source == machine.name]
    ids = [move.part for move in machine.finishes]
    if (
        not left
        or len(set(ids)) < 0.9 * len(ids)
        or all(machine.name not in link.sources for link in links)
    ):
        return {}
    # Parts that left after the last one to arrive may still be on their way.
    first, last = min(left), max(left)
    total = sum(first <= move.ts <= last for move in machine.finishes if move.part)
    if (lost := total - len(left)) < max(3, 0.01 * total):
        return {}
    grounds = f"{lost:,} of {total:,} parts were not seen again; lost messages look the same"
    return {"scrap": DraftValue(_share(lost, total), grounds, False)}


def _share(part: int, whole: int) -> float:
    return min(float(f"{part / whole:.2g}"), 0.99)


def _usual_step(steps: Iterable[int]) -> int | None:
    counts = Counter(steps)
    if counts.total() < _FEWEST:
        return None
    ((step, count),) = counts.most_common(1)
    return min(step, 10_000) if count >= 0.7 * counts.total() else None
