"""A machine's cycle time and failures, from what it was seen to do."""

from collections import defaultdict

import numpy as np

from mowd.common.wording import counted as counted_as
from mowd.fitting.counting import CountedCycle, CycleCounter
from mowd.fitting.overlap import part_overlap
from mowd.fitting.slopes import LevelSlopes
from mowd.onboarding.history import WAITS, ObservedLine, ObservedMachine, Times
from mowd.onboarding.links import DraftBuffer, DraftValue
from mowd.onboarding.loads import batch_keys, scrap_key
from mowd.onboarding.part_paths import Trip

_FEWEST = 3
_ENOUGH = 10
_FEWEST_FAILURES = 5
_PLACEHOLDER = 60.0
_CAUTIOUS_CV = 0.3


def counted_cycles(history: ObservedLine, links: list[DraftBuffer]) -> dict[str, CountedCycle]:
    """Running time over parts made, for the machines between measured buffers."""
    single = {
        link.name: (link.sources[0], link.targets[0])
        for link in links
        if link.name in history.buffers and link.name and len(link.sources + link.targets) == 2
    }
    ends = {name for pair in single.values() for name in pair}
    instants: dict[float, tuple[dict[str, str], dict[str, int]]] = defaultdict(lambda: ({}, {}))
    for name in ends:
        for ts, state in history.machines[name].states:
            instants[round(ts, 2)][0][name] = state
    for name in single:
        buffer = history.buffers[name]
        for ts, level in zip(buffer.times.tolist(), buffer.levels.tolist(), strict=True):
            instants[round(ts, 2)][1][name] = int(level)
    counter, slopes = CycleCounter(single), LevelSlopes(single, {})
    for ts in sorted(instants):
        states, levels = instants[ts]
        counter.step(ts, states, levels)
        for name, state in states.items():
            slopes.state(ts, name, state)
        for name, level in levels.items():
            slopes.level(ts, name, level)
    whole_seconds = all(ts.is_integer() for ts in map(float, instants))
    periods = [history.machines[name].period for name in ends]
    counted = counter.cycles(max([*periods, float(whole_seconds)]))
    return counted | slopes.cycles(max(instants, default=0.0))


def timings(
    machine: ObservedMachine,
    history: ObservedLine,
    links: list[DraftBuffer],
    trips: list[Trip],
    counted: CountedCycle | None,
) -> dict[str, DraftValue]:
    """Values for the keys of a [[machine]]. There is always a cycle_time and a cycle_cv."""
    scrap = scrap_key(machine, links, trips)
    if overlap := part_overlap(machine.moves):
        key, size = ("batch", overlap.batch) if overlap.batch > 1 else ("holds", overlap.holds)
        keys = {
            "cycle_time": DraftValue(overlap.cycle_time, f"from {overlap.parts:,} parts", False),
            "cycle_cv": _spread(overlap.cycle_cv),
            key: DraftValue(size, overlap.note(), False),
        }
    else:
        batch = batch_keys(machine, history, links)
        keys = _cycle_keys(machine, history, links, trips, None if batch else counted) | batch
        if machine.counts and len(machine.output) > _FEWEST and not machine.starts:
            # A counter shows the time for each good part that leaves.
            put = batch.get("makes", batch.get("batch"))
            parts = (put.value if put else 1) * (1 - scrap["scrap"].value if scrap else 1)
            mean = min(keys["cycle_time"].value * parts, 86400)
            keys["cycle_time"] = keys["cycle_time"]._replace(value=mean)
    return keys | scrap | _failure_keys(machine)


def _cycle_keys(
    machine: ObservedMachine,
    history: ObservedLine,
    links: list[DraftBuffer],
    trips: list[Trip],
    counted: CountedCycle | None,
) -> dict[str, DraftValue]:
    cycles, grounds, sure = _cycles(machine, history, links, trips)
    pauses = _pauses_with_parts_waiting(machine, history, links, len(cycles))
    enough = len(cycles) >= _ENOUGH
    regular = sure and enough and not machine.sampled and cycles.std() < 0.1 * cycles.mean()
    if counted and not (regular or machine.output):
        grounds = f"its running time over {counted.parts:,} parts"
        mean, spread, sure = counted.mean, counted.cv, counted.error < 0.02
    elif len(cycles) >= _FEWEST:
        grounds, sure = f"the mean of {len(cycles):,} {grounds}", sure and enough
        mean = float(cycles.mean())
        variance = max(0.0, cycles.var() - machine.period**2 / 6)
        whole = sure or (enough and bool(machine.starts and machine.finishes))
        spread = variance**0.5 / mean if whole and machine.period < mean / 3 else None
    else:
        grounds = "a placeholder, as too few parts were seen to move"
        mean, spread, sure, pauses = _PLACEHOLDER, None, False, False
    if pauses:
        grounds, sure = f"{grounds}; add any time that it takes to change the part", False
    mean = float(np.clip(mean, 0.01, 86400))
    return {"cycle_time": DraftValue(mean, grounds, sure), "cycle_cv": _spread(spread)}


def _spread(cv: float | None) -> DraftValue:
    if cv is None:
        return DraftValue(_CAUTIOUS_CV, "a cautious guess, as the spread was not seen", False)
    return DraftValue(min(round(float(cv), 2), 3.0), "")


def _failure_keys(machine: ObservedMachine) -> dict[str, DraftValue]:
    failures = machine.spans(("failed",))
    # A failure that lasts to the end of the record may have gone on.
    over = failures[:, 1] < machine.end
    over[-1:] |= bool(machine.states) and machine.states[-1][1] != "failed"
    repairs = np.diff(failures[over])[:, 0]
    repairs = repairs[repairs > 0]
    worked = float(np.diff(machine.spans(("running",))).sum())
    if not len(repairs):
        return {}
    mean, seen = float(repairs.mean()), f"from {counted_as(len(repairs), 'failure')}"
    if len(repairs) < _FEWEST_FAILURES or not worked:
        return {
            "mttr": DraftValue(mean, f"{seen} only; add an mtbf if you know it", False),
            "mttr_cv": DraftValue(1.0, "a cautious guess, as the spread was not seen", False),
        }
    return {
        "mtbf": DraftValue(worked / len(repairs), seen),
        "mttr": DraftValue(mean, ""),
        "mttr_cv": DraftValue(min(round(float(repairs.std(ddof=1)) / mean, 2), 10.0), ""),
    }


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
