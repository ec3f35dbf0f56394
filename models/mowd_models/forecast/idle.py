"""Passive windows: the gaps between a machine's operations that the open stops cause.

The best estimate comes from a nominal run, with mean cycles, the expected repairs and no further
failure. Beside it run the same line with no stop, and with each stop alone. A gap is a window if
it is longer than with no stop, and longer than the machine's wait in every cycle.

The sure part is the longest interval throughout which the machine is idle in the required share of
the sampled futures.

Planned stops cause gaps too. A crew may start one late or not at all, so a sure part must hold both
with them and without them.

Changeovers, batches and resume marks leave long gaps with no stop at all. Those are windows too.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mowd_models._jit import kernel
from mowd_models.forecast.futures import Sampler
from mowd_models.forecast.kernels.tables import Counts, Times, Trace, with_outages
from mowd_models.forecast.state import LineState, Outage

_ALL, _NONE, _ALONE = 0, 1, 2
"""The nominal runs: with every stop, with none, and from there on with each alone."""
_FEWEST_ROUTED_PARTS = 32
_MOST_ROWS = 400_000
_MOST_AHEAD = 1500
"""The operations before a planned stop or a changeover."""
_MOST_WINDOWS = 6
"""For one machine. On a loop the echo of a stop can come round for ever."""
_MOST_SPLITS = 32
_LEAST_CHANCE = 0.4
_AGREEMENT, _CLEARLY_LONGER = 0.95, 1.5
_EDGE_LOTS = 2
"""On a fast line, the start and the end of a gap are known only to about so many lots."""
_RHYTHMS = frozenset({"changeover", "batch", "resume_above", "resume_below"})
_EVEN = frozenset({"holds", "restart", "capacity = 0"})
"""The rules under which a machine still waits for the same time in every cycle."""

GapKind = Literal["starved", "blocked", "changeover"]


class Rhythm(NamedTuple):
    """Which gaps that no stop causes are windows: how long at least, and how far ahead."""

    shortest: float = 300.0
    ahead: float = 3600.0


@dataclass(frozen=True)
class Gap:
    """A period in which a machine will be idle, and the stopped machines that cause it.

    Times are seconds from now.
    """

    start: float
    end: float
    kind: GapKind
    causes: tuple[int, ...]
    """There are none if it comes from the line's own rhythm."""
    sure: tuple[float, float] | None = None


class SampledGaps(NamedTuple):
    """The windows that the stops cause, and when each begins and ends in each scenario."""

    gaps: list[tuple[int, Gap]]
    """Each with its machine, in order."""
    begins: Times
    ends: Times

    def sure(self, rows: Sequence[int], confidence: ArrayLike) -> list[tuple[float, float] | None]:
        """The sure parts of these gaps, at one confidence or at one for each."""
        if not rows:
            return []
        spans = longest_common(self.begins[list(rows)], self.ends[list(rows)], confidence)
        found: list[tuple[float, float] | None] = []
        for row, (begin, end) in zip(rows, spans.tolist(), strict=True):
            gap = self.gaps[row][1]
            begin, end = max(begin, gap.start), min(end, gap.end)
            found.append((begin, end) if begin < end else None)
        return found


def idle_windows(
    sampler: Sampler,
    state: LineState,
    confidence: float = 0.9,
    earlier: Mapping[int, Sequence[Gap]] | None = None,
) -> dict[int, list[Gap]]:
    """The windows of each machine that has any, in order.

    Idle time outlasts the stop that caused it. So a gap that overlaps one of the machine's
    `earlier` windows, given on the present time axis, is a window still.
    """
    sampled = sample_gaps(sampler, state, earlier or {})
    sure = sampled.sure(range(len(sampled.gaps)), confidence)
    windows: dict[int, list[Gap]] = {}
    for (m, gap), span in zip(sampled.gaps, sure, strict=True):
        windows.setdefault(m, []).append(replace(gap, sure=span))
    return windows


def sample_gaps(
    sampler: Sampler,
    state: LineState,
    earlier: Mapping[int, Sequence[Gap]],
    planned: Sequence[Outage] = (),
    rhythm: Rhythm | None = None,
) -> SampledGaps:
    """As `idle_windows`, with the `planned` stops too, and before a confidence is chosen."""
    sampled = _between_operations(sampler, state, earlier, planned, rhythm or Rhythm())
    changing = [m for m, down in state.down.items() if down.kind == "changeover" and down.expected]
    if not changing:
        return sampled
    # A changeover that is under way comes before the run.
    ends = sampler.start(state, sampler.scenarios).down[changing]
    own = [(m, Gap(0.0, state.down[m].expected, "changeover", ())) for m in changing]
    return SampledGaps(
        [*own, *sampled.gaps],
        np.vstack([0 * ends, sampled.begins]),
        np.vstack([ends, sampled.ends]),
    )


def _between_operations(
    sampler: Sampler,
    state: LineState,
    earlier: Mapping[int, Sequence[Gap]],
    planned: Sequence[Outage],
    rhythm: Rhythm,
) -> SampledGaps:
    found: list[tuple[int, int, Gap]] = []
    if _RHYTHMS.isdisjoint(sampler.line.rules):
        rhythm = Rhythm(math.inf, 0.0)
    if state.down or earlier or planned or rhythm.ahead:
        found = _best_estimate(sampler, state, earlier, planned, rhythm)
    if not found:
        return SampledGaps([], *np.empty((2, 0, sampler.scenarios), np.float32))
    machines, ops = np.array([(m, op) for m, op, _ in found]).T
    spans = np.array([(gap.start, gap.end) for _, _, gap in found], np.float32)
    parts, rows, first_op = sampler.around(sampler.start(state, sampler.scenarios), machines, ops)
    until = float(spans.max()) + 1
    parameters, traces = sampler.draw_parameters(state), []
    match = _matching_gaps if sampler.regular else _gaps_that_agree
    for outages in (planned, ()) if planned else ((),):
        start = sampler.start(state, sampler.scenarios, outages)
        traces.append(sampler.run(start, parameters, parts, rows, first_op, until=until)[1])
    matches = [match(trace, machines, spans) for trace in traces]
    kept = list(range(len(found)))
    if not sampler.regular:
        # There a stop also reshuffles the parts, and with them the gaps that come anyway.
        begins, ends = _matching_gaps(traces[0], machines, spans)
        middles = spans.mean(axis=1, keepdims=True)
        likely = ((begins <= middles) & (middles <= ends)).mean(axis=1) >= _LEAST_CHANCE
        kept = [
            n
            for n, (m, _, gap) in enumerate(found)
            if likely[n]
            or gap.kind == "changeover"
            or (gap.causes and not sampler.line.routed)
            or (gap.causes and _overlapping(earlier.get(m, ()), gap.start, gap.end))
        ]
    begins = np.maximum.reduce([begins for begins, _ in matches])
    ends = np.minimum.reduce([ends for _, ends in matches])
    if edge := _EDGE_LOTS * float(sampler.net.lot_time.max()):
        begins, ends = np.where(begins > 0, begins + edge, begins), ends - edge
    return SampledGaps([(found[n][0], found[n][2]) for n in kept], begins[kept], ends[kept])


def next_starts(
    sampler: Sampler, state: LineState, planned: Sequence[Outage], until: float
) -> Times:
    """For each machine and scenario, when it next starts on a part. Exact only up to `until`."""
    start, count = sampler.start(state, sampler.scenarios, planned), len(sampler.cycles)
    parts = _FEWEST_ROUTED_PARTS if sampler.network.by_events else 4
    _, trace = sampler.run(
        start, sampler.draw_parameters(state), parts, np.full(count, 2), until=until
    )
    return np.asarray(trace.start[(trace.first_row[:-1] + start.holding)[:count]])


def _nominal_runs(
    sampler: Sampler, state: LineState, planned: Sequence[Outage], parts: int
) -> Trace:
    """A trace whose columns are `_ALL`, `_NONE`, each open stop alone, and each planned one."""
    start, count = sampler.start(state, sampler.scenarios), len(sampler.cycles)
    work = start.work.mean(axis=1, keepdims=True)

    def run(down: Times, outages: Sequence[Outage]) -> Trace:
        nominal = start._replace(
            work=np.repeat(work, down.shape[1], axis=1), down=down, turn=np.maximum(start.turn, 0)
        )
        nominal = with_outages(nominal, outages) if outages else nominal
        return sampler.run(nominal, sampler.nominal_parameters, parts, np.full(count, parts))[1]

    down = np.zeros((count, _ALONE + len(state.down)), np.float32)
    for n, m in enumerate(sorted(state.down)):
        down[m, [_ALL, _ALONE + n]] = state.down[m].expected
    trace = run(down, ())
    if not planned:
        return trace
    together = run(down[:, [_ALL]].copy(), planned)
    alone = [run(down[:, [_NONE]].copy(), [outage]) for outage in planned]
    joined: list[Any] = [
        np.hstack([together[n], trace[n][:, _NONE:], *(one[n] for one in alone)])
        for n in range(2, len(trace))
    ]
    return Trace(trace.first_row, trace.first_op, *joined)


def _best_estimate(
    sampler: Sampler,
    state: LineState,
    earlier: Mapping[int, Sequence[Gap]],
    planned: Sequence[Outage],
    rhythm: Rhythm,
) -> list[tuple[int, int, Gap]]:
    """Each window, with its machine and the operation that ends it."""
    line, cycles = sampler.line, sampler.cycles
    stops = [*sorted(state.down), *(outage.machine for outage in planned)]
    # A gap comes within so many operations: the parts that the line holds, or those that it makes
    # while the stops last and the first part after them passes through.
    repaired = [0.0, *(downtime.expected for downtime in state.down.values())]
    repaired += [outage.start + outage.duration for outage in planned]
    ends = [max(repaired), *(gap.end for gaps in earlier.values() for gap in gaps)]
    passage, pace = sampler.passage, sampler.pace
    # Only a changeover is foreseen for longer than the line takes to fill.
    foreseen = rhythm.ahead if state.runs else min(rhythm.ahead, rhythm.shortest)
    reach = max(*ends, foreseen) + passage
    before = math.ceil(
        max([foreseen * bool(state.runs), *(outage.start for outage in planned)]) * pace
    )
    most = min(
        sampler.places * (2 if sampler.regular else 1.25) + min(before, _MOST_AHEAD),
        _MOST_ROWS // len(cycles),
    )
    parts = math.ceil(min(reach * pace, most)) + 4
    if line.routed:
        parts = max(parts, _FEWEST_ROUTED_PARTS)
    trace = _nominal_runs(sampler, state, planned, parts)

    with np.errstate(invalid="ignore"):
        gaps = (trace.start - trace.free)[: len(cycles) * parts]
    gaps[~np.isfinite(gaps)] = 0
    gaps = gaps.reshape(len(cycles), parts, -1)
    wait = cycles.max() - cycles
    if line.routed or sampler.net.lot.max() > 1 or not _EVEN.issuperset(line.rules):
        # Its waits are irregular. The first may be for a line that is still filling.
        usual = gaps[:, 2:, _NONE]
        wait = usual.max(axis=1, where=usual < rhythm.shortest, initial=0) + cycles / 2
        wait = np.minimum(wait, rhythm.shortest)
    least = 0.02 + 1e-6 * reach
    begun = trace.free[: len(cycles) * parts, _ALL].reshape(len(cycles), parts) == 0
    machines, ops = np.nonzero(gaps[:, :, _ALL] > np.where(begun, 0, wait[:, None]) + least)
    at = machines * parts + ops
    spans = np.stack([trace.free[at, _ALL], trace.start[at, _ALL]], axis=1)
    begins, finishes = _matching_gaps(trace, machines, spans)
    begins, finishes = np.maximum(begins, spans[:, :1]), np.minimum(finishes, spans[:, 1:])
    idle = np.maximum(gaps[machines, ops], finishes - begins)
    extra = idle - np.maximum(idle[:, _NONE], wait[machines])[:, None]
    # A stop whose own idle time lies within another's adds nothing to the window.
    a, b = begins[:, _ALONE:, None], finishes[:, _ALONE:, None]
    other_a, other_b = begins[:, None, _ALONE:], finishes[:, None, _ALONE:]
    within = (other_a <= a) & (a < b) & (b <= other_b) & (b - a < other_b - other_a - least)
    extra[:, _ALONE:][within.any(axis=2)] = 0
    blocked = 2 * trace.room[at, _ALL] > spans.sum(axis=1)

    found: list[tuple[int, int, Gap]] = []
    counts, changeovers = (
        [0] * len(cycles),
        sampler.changeovers(sampler.start(state, sampler.scenarios)),
    )
    for m, op, (begin, end), more, is_blocked in zip(
        machines.tolist(), ops.tolist(), spans.tolist(), extra.tolist(), blocked, strict=True
    ):
        known = _overlapping(earlier.get(m, ()), begin, end)
        # What is within the scatter of the cycles would come and go from tick to tick.
        noise = 0.0 if known else line.machines[m].cycle_cv * cycles[m]
        causes: set[int] = set()
        if more[_ALL] > least + noise and begin < ends[0] + passage:
            causes = {stop for n, stop in enumerate(stops) if more[_ALONE + n] > least} or {*stops}
        elif known:
            causes = {cause for gap in known for cause in gap.causes}
        own = (m, op) in changeovers or end - begin >= rhythm.shortest or (known and rhythm.ahead)
        own = own and begin < foreseen
        if (causes or own) and counts[m] < _MOST_WINDOWS:
            counts[m] += 1
            kind: GapKind = "blocked" if is_blocked else "starved"
            if (others := tuple(sorted(causes - {m}))) or own:
                found.append(
                    (
                        m,
                        op,
                        Gap(begin, end, "changeover" if (m, op) in changeovers else kind, others),
                    )
                )
    return found


def _overlapping(gaps: Sequence[Gap], start: float, end: float) -> list[Gap]:
    return [gap for gap in gaps if gap.start < end and start < gap.end]


def _matching_gaps(trace: Trace, machines: Counts, spans: Times) -> tuple[Times, Times]:
    """For each span and scenario, the machine's gap that overlaps it most; empty if none does."""
    begins, ends = np.empty((2, len(machines), trace.start.shape[1]), np.float32)
    _match(trace, np.ascontiguousarray(machines), spans, begins, ends)
    return begins, ends


def _gaps_that_agree(trace: Trace, machines: Counts, spans: Times) -> tuple[Times, Times]:
    """As `_matching_gaps`, but by the span's start or end where the scenarios then agree more.

    One part more or less can split a window, and its larger piece is not the same in each scenario.
    """
    first, last = spans.T
    third = (last - first) / 3
    pieces = np.vstack([spans, np.c_[first, first + third], np.c_[last - third, last]])
    begins, ends = _matching_gaps(trace, np.tile(machines, 3), pieces)
    sure = longest_common(begins, ends, _AGREEMENT).reshape(3, -1, 2)
    lengths = np.maximum(np.minimum(sure[..., 1], last) - np.maximum(sure[..., 0], first), 0)
    lengths[0] *= _CLEARLY_LONGER
    rows = lengths.argmax(axis=0) * len(spans) + np.arange(len(spans))
    return begins[rows], ends[rows]


@kernel
def _match(trace: Trace, machines: Counts, spans: Times, begins: Times, ends: Times) -> None:
    most = np.empty(begins.shape[1], np.float32)
    for w in range(len(machines)):
        m, first, last = machines[w], spans[w, 0], spans[w, 1]
        most[:], begins[w], ends[w] = 0.0, np.inf, 0.0
        for row in range(trace.first_row[m], trace.first_row[m + 1]):
            for s in range(len(most)):
                free, start = trace.free[row, s], trace.start[row, s]
                overlap = min(start, last) - max(free, first)
                better = overlap > most[s]
                most[s] = overlap if better else most[s]
                begins[w, s] = free if better else begins[w, s]
                ends[w, s] = start if better else ends[w, s]


def longest_common(begins: Times, ends: Times, confidence: ArrayLike) -> NDArray[np.float32]:
    """For each row of intervals, the longest span that a new one holds with its confidence.

    Of n intervals, q may miss it: j by beginning too late and q − j by ending too soon. A new one
    then misses it with a chance of (q + 2) / (n + 1), as it has two ends. Where there is no such
    span, the end comes before the beginning.
    """
    rows, n = np.arange(len(begins))[:, None], begins.shape[1]
    misses = np.floor((1 - np.asarray(confidence)) * (n + 1)).astype(int) - 2
    q = np.broadcast_to(np.maximum(misses, 0), len(begins))[:, None]
    most = int(q.max())
    latest = np.argsort(-begins, axis=1, kind="stable")
    lateness = np.empty_like(latest)
    lateness[rows, latest] = np.arange(n)
    soonest = np.argsort(ends, axis=1, kind="stable")[:, : most + 1]
    j = (np.linspace(0, 1, min(most + 1, _MOST_SPLITS)) * q).round().astype(int)
    kept = lateness[rows, soonest][:, None, :] >= j[:, :, None]
    binding = (np.cumsum(kept, axis=2) > (q - j)[:, :, None]).argmax(axis=2)
    options = np.stack([begins[rows, latest[rows, j]], ends[rows, soonest[rows, binding]]], axis=2)
    with np.errstate(invalid="ignore"):
        lengths = np.fmax(options[:, :, 1] - options[:, :, 0], -np.inf)
    best: NDArray[np.float32] = options[rows[:, 0], lengths.argmax(axis=1)]
    return best
