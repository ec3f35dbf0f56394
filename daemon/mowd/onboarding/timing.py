"""A machine's cycle time and failures, from what it was seen to do."""

import numpy as np

from mowd.onboarding.history import WAITS, ObservedLine, ObservedMachine, Times
from mowd.onboarding.links import DraftBuffer, DraftValue
from mowd.onboarding.part_paths import Trip

_FEWEST = 3
_ENOUGH = 10
_FEWEST_FAILURES = 5
_PLACEHOLDER = 60.0


def timings(
    machine: ObservedMachine, history: ObservedLine, links: list[DraftBuffer], trips: list[Trip]
) -> dict[str, DraftValue]:
    """Values for the keys of a [[machine]]. There is always a cycle_time."""
    cycles, grounds, sure = _cycles(machine, history, links, trips)
    if len(cycles) < _FEWEST:
        grounds = "a placeholder, as too few parts were seen to move"
        return {"cycle_time": DraftValue(_PLACEHOLDER, grounds, False)}
    if _pauses_with_parts_waiting(machine, history, links, len(cycles)):
        grounds, sure = f"{grounds}; add any time that it takes to change the part", False
    mean = float(np.clip(cycles.mean(), 0.01, 86400))
    sure = sure and len(cycles) >= _ENOUGH
    keys = {"cycle_time": DraftValue(mean, f"the mean of {len(cycles):,} {grounds}", sure)}
    if sure and not machine.sampled and (spread := round(cycles.std() / mean, 2)):
        keys["cycle_cv"] = DraftValue(min(spread, 3.0), "")
    failures = machine.spans(("failed",))
    failures = failures[failures[:, 1] < machine.end]
    worked = float(np.diff(machine.spans(("running",))).sum())
    if len(failures) >= _FEWEST_FAILURES and worked and np.diff(failures).sum():
        keys["mtbf"] = DraftValue(worked / len(failures), f"from {len(failures):,} failures")
        keys["mttr"] = DraftValue(float(np.diff(failures).mean()), "")
    return keys


def _pauses_with_parts_waiting(
    machine: ObservedMachine, history: ObservedLine, links: list[DraftBuffer], cycles: int
) -> bool:
    """Some machines call themselves starved in every cycle, while they fetch the next part."""
    inputs = [history.buffers.get(k.name or "") for k in links if machine.name in k.targets]
    pauses = machine.spans(("starved",))[:, 0]
    stocked = [buffer.at(pauses) > 0 for buffer in inputs if buffer]
    return bool(stocked and np.all(stocked, axis=0).sum() > cycles / 2)


def _cycles(
    machine: ObservedMachine, history: ObservedLine, links: list[DraftBuffer], trips: list[Trip]
) -> tuple[Times, str, bool]:
    """Cycle times, what they are, and whether they can be trusted."""
    has_states = bool(len(machine.spans(("running",))))
    if machine.starts and machine.finishes:
        cycles = _operations(machine, links, trips)
        usual = _usual(cycles, 2.5)
        if len(usual) < 0.9 * len(cycles):
            return cycles, "operations of very different lengths, which may hold stops", False
        return usual, "operations, with the change of part", True
    if len(machine.output) > _FEWEST:
        times, parts = np.array(machine.output, dtype=float).T
        gaps = np.diff(machine.worked(times)) / parts[1:]
        if not has_states:
            return _quickest(gaps), "quick gaps between parts, which may hold waits", False
        return _usual(gaps, 3.0), "running times between parts", True

    # On the clock of its running time, a machine takes and gives parts at the ends of cycles.
    marks, sure = [machine.changes(("running",), WAITS)], False
    own = [link for link in links if machine.name in link.sources + link.targets]
    for link in [link for link in own if link.sure] or own:
        if buffer := history.buffers.get(link.name or ""):
            for ends, sign in ((link.sources, 1), (link.targets, -1)):
                if ends == (machine.name,):
                    marks.append(buffer.moves(sign))
                    sure |= link.sure and len(marks[-1]) >= _ENOUGH
    gaps = np.diff(np.sort(machine.worked(np.concatenate(marks))))
    gaps = gaps[gaps > 0.1 * np.quantile(gaps, 0.75)] if len(gaps) else gaps
    # A part that passes straight through a buffer moves no level, which doubles a gap.
    if sure and has_states and len(gaps) and np.quantile(gaps, 0.1) > 0.55 * np.median(gaps):
        return _usual(gaps, 1.8), "running times between moves of its buffers", True
    return _quickest(gaps), "short runs, each taken for one cycle", False


def _operations(machine: ObservedMachine, links: list[DraftBuffer], trips: list[Trip]) -> Times:
    starts, finishes = (
        np.array([move.ts for move in moves]) for moves in (machine.starts, machine.finishes)
    )
    latest = np.searchsorted(starts, finishes) - 1
    whole = (latest >= 0) & (np.diff(latest, prepend=-1) > 0)
    # A part that leaves just as the next machine takes another was held for want of room.
    near = 0.01 * np.median(np.diff(starts)) if len(starts) > 1 else 0.0
    room = sorted(
        t.arrived for t in trips if t.source == machine.name and t.arrived > t.left + near
    )
    whole &= np.searchsorted(room, finishes + near, "right") == np.searchsorted(
        room, finishes - near
    )
    lengths = machine.worked(finishes[whole]) - machine.worked(starts[latest[whole]])
    lengths = lengths[lengths > 0]
    if not len(lengths):
        return lengths

    # The time from a finish to the next start is handling only if the next part was there.
    transit = {
        source: link.transit.value
        for link in links
        if link.transit and machine.name in link.targets
        for source in link.sources
    }
    ready = {
        trip.arrived: trip.left + transit[trip.source]
        for trip in trips
        if trip.target == machine.name and trip.source in transit
    }
    starts = starts[starts >= finishes[0]]
    freed = finishes[np.searchsorted(finishes, starts, "right") - 1]
    changes = starts - freed
    if ready:
        changes = changes[np.array([ready.get(ts, np.inf) for ts in starts]) <= freed]
    if len(changes) < _FEWEST:
        return lengths
    change = float(np.median(changes) if ready else np.quantile(changes, 0.25))
    return lengths + (change if ready or change < 0.5 * lengths.mean() else 0.0)


def _usual(times: Times, factor: float) -> Times:
    """Leave out times far above the median, which contain a stop or a missed message."""
    times = times[times > 0]
    return times[times < factor * np.median(times)] if len(times) else times


def _quickest(times: Times) -> Times:
    times = times[times > 0]
    return times[times < 1.3 * np.quantile(times, 0.2)] if len(times) else times
