"""The table of steps of a run: what each operation waits for. It is the same in a whole block.

Times are kept in rows, with a column for each scenario. A step *visits* rows: it waits for the time
in one, and leaves its own time in another. Each buffer is two queues, of parts and of free places.
A start uses parts and gives places, a release does the reverse, and each entry of a queue has the
row with the time at which it was given. A step can be ordered once all that it uses has been given.

- A stage of c parallel stations releases its parts in the order of time. So its k-th start comes
  after release k − c, whichever station that is.
- A station that has to wait at a buffer with a resume mark waits for a later entry too.
- The parts of a lot are given and used one by one, which shifts the times of its visits.
- A lot, or a pair of marks, can make both sides of a buffer need entries that are not yet given.
  The time of a free place is then extrapolated from the last that is known.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mowd_models._jit import called, inlined, lean_kernel
from mowd_models.forecast.kernels.tables import (
    Block,
    Counts,
    LineTables,
    StartTables,
    Times,
    good_parts,
    product_times,
)

Records = NDArray[Any]

WHOLE, TRACED, START, RELEASE, HAND, TAKE, PUT, HALF, LAST = range(9)
"""The kinds of step. WHOLE is a start and its release, with one row on each side that both use in
place. TRACED is a WHOLE that is kept in the trace, in a run that goes only forwards. HAND, TAKE and
PUT are of parallel stations: the work in hand, a start and a release. HALF and LAST note the time
at which a stage has done half of its operations, and all."""

OWN, DOWN, CURSOR, FINISH, SINK = range(5)
"""Row `kind × stations + m` has station m's time, the time for which it is down, that of its stage
or else of an input that it lacks, its last finish, and that of an output that it lacks."""
NONE = -1
BEFORE_TRACE, UNTRACED = -1, -2

STEP = np.dtype(
    [
        ("kind", "u4"),
        ("station", "u4"),
        ("op", "u4"),
        ("first", "u4"),  # The first visit. Of a WHOLE, the row that it takes from.
        ("middle", "u4"),  # The first visit to an input. Of a WHOLE, the row that it puts into.
        ("last", "u4"),  # The end of the visits. Of a WHOLE, 1 if it reserves its place.
        ("scale", "f4"),
        ("lag", "f4"),  # The changeover before a start. Of a WHOLE, the input's transit.
        ("row", "i4"),  # In the trace. Of parallel stations, their row of choices.
        ("fixed", "i4"),  # Of a TAKE, the station, if no release has chosen one.
    ]
)
VISIT = np.dtype(
    [
        ("read", "i4"),
        ("lag", "f4"),
        ("mark", "i4"),
        ("resume", "i4"),  # The row to wait for too, if `read` holds the station up.
        ("resume_lag", "f4"),
        ("choice", "i4"),  # The row of choices that keeps whether it did.
    ]
)
_ENTRY = np.dtype([("end", "i8"), ("row", "i4"), ("time", "f4"), ("pace", "f4")], align=True)
"""Items before number `end`, given `pace` apart. The last is `time` after its row's time."""
_QUEUE = np.dtype(
    [(name, "i8") for name in ("ring", "mask", "head", "tail", "initial", "given", "used")]
    + [("single", "?"), ("resuming", "?")],
    align=True,
)
_STAGE = np.dtype(
    [(name, "i8") for name in ("started", "released", "held", "source", "sink", "traced", "choice")]
    + [("simple", "?")],
    align=True,
)
_STEPS, _VISITS, _ROWS, _FREE, _CHOICES = range(5)
_DONE, _JAMMED, _NO_SPACE = range(3)


class StepOrder(NamedTuple):
    """The steps of a run, in an order in which each can be calculated from earlier ones."""

    steps: Records
    visits: Records
    initial: Times
    """The time in each row at first."""
    choices: int
    started: Counts
    """Each stage's operations."""
    jammed: bool


class _Work(NamedTuple):
    steps: Records
    visits: Records
    initial: Times
    free: NDArray[np.int32]
    """The rows that can be used again."""
    queues: Records
    """Number 2b has the parts of buffer b, and 2b + 1 its free places."""
    entries: Records
    stages: Records
    filled: NDArray[np.bool_]
    """Whether a parallel station has had its first part."""
    counts: Counts


def order(
    net: LineTables,
    start: StartTables,
    block: Block,
    ops: Counts,
    first_op: Counts,
    rows: Counts,
    *,
    late: bool,
) -> StepOrder:
    """Order `ops[m]` operations of each stage, and any further ones that those need.

    `rows` is the trace's `first_row`. With `late`, the steps can be run backwards too.
    """
    stations, space = len(ops), 2
    while True:
        most, steps = space * int(ops.max()) + stations + 64, space * int(ops.sum()) + 64 * stations
        queues = np.zeros(2 * len(net.capacity), _QUEUE)
        entries = _lay_out(net, queues, most)
        work = _Work(
            np.empty(2 * steps, STEP),
            np.empty(4 * steps + 16 * len(queues), VISIT),
            np.empty(2 * entries + 6 * stations, np.float32),
            np.empty(2 * entries + 1, np.int32),
            queues,
            np.empty(entries, _ENTRY),
            np.zeros(stations, _STAGE),
            start.holding > 0,
            np.zeros(5, np.int64),
        )
        outcome = _order(
            net, start, block, ops, first_op, rows, late, most - int(ops.max()) - stations, work
        )
        if outcome != _NO_SPACE:
            steps, visits, used_rows, _, choices = work.counts.tolist()
            return StepOrder(
                work.steps[:steps],
                work.visits[:visits],
                work.initial[:used_rows],
                choices,
                work.stages["started"].copy(),
                outcome == _JAMMED,
            )
        space *= 4


@lean_kernel
def _lay_out(net: LineTables, queues: Records, most: int) -> int:
    """Give each queue a ring of entries. Returns the size of all."""
    total = 0
    for q in range(len(queues)):
        u, v = net.sources[net.first_source[q // 2]], net.targets[net.first_target[q // 2]]
        beyond = net.makes[u] * net.lot[u] + net.batch[v] * net.lot[v]
        size = 4
        while size < min(net.capacity[q // 2] + beyond, most) + 2:
            size *= 2
        queues[q]["ring"], queues[q]["mask"] = total, size - 1
        plain = net.resume[q] == net.resume[q ^ 1] == 0 and not net.inner[q // 2]
        queues[q]["single"] = plain and beyond == 2
        total += size
    return total


@lean_kernel
def _order(
    net: LineTables,
    start: StartTables,
    block: Block,
    ops: Counts,
    first_op: Counts,
    rows: Counts,
    late: bool,
    spare: int,
    work: _Work,
) -> int:
    """Go round the stages. When none can go on, let them start early, and then go past `ops`."""
    stations, counts = len(ops), work.counts
    unfinished = _set_up(net, start, block, work)
    extra, stalls = 0, 0
    while unfinished:
        before = counts[_STEPS]
        if before + 4 * stations > len(work.steps) or extra > spare:
            return _NO_SPACE
        if counts[_VISITS] + 8 * len(work.queues) > len(work.visits):
            return _NO_SPACE
        for m in range(stations):
            stage, size = work.stages[m], net.first_sibling[m + 1] - net.first_sibling[m]
            k = stage["started"]
            if k >= ops[m] + extra + size - 1 and k - stage["released"] < size:
                continue
            row = k - first_op[m]
            untraced = rows[m] == rows[m + 1] or not -1 <= row < rows[m + 1] - rows[m]
            released = stage["released"]
            quick = stage["simple"] and (untraced or not late) and k == released >= start.holding[m]
            row = UNTRACED if untraced else BEFORE_TRACE if row < 0 else rows[m] + row
            if stalls or not (quick and _whole(net, start, block, work, m, row)):
                if k - released < size:
                    _start(net, start, block, work, m, size, row)
                if size and stage["started"] - released == size:
                    _release(net, start, block, work, m, size)
            if stage["released"] > released:
                if net.is_exit[m] and stage["released"] == ops[m] // 2:
                    _step(work, HALF, m, 0)
                if stage["released"] == ops[m]:
                    _step(work, LAST, m, 0)
                    unfinished -= 1
        stalls = 0 if counts[_STEPS] > before else stalls + 1
        extra += stalls == 2
        if stalls == 3:
            return _JAMMED
    return _DONE


@called
def _set_up(net: LineTables, start: StartTables, block: Block, work: _Work) -> int:
    """Returns the number of stages."""
    stations, stages = len(start.holding), 0
    work.counts[_ROWS] = 5 * stations + 1  # The last of these stays at 0.
    work.initial[: work.counts[_ROWS]] = 0
    for q in range(len(work.queues)):
        level, queue = block.levels[q // 2], work.queues[q]
        queue["initial"] = queue["given"] = net.capacity[q // 2] - level if q & 1 else level
        queue["resuming"] = start.resuming[q]
    for m in range(stations):
        stage, siblings = work.stages[m], range(net.first_sibling[m], net.first_sibling[m + 1])
        stages += len(siblings) > 0
        inputs = net.first_input[m + 1] - net.first_input[m]
        outputs = net.first_output[m + 1] - net.first_output[m]
        source = 2 * net.inputs[net.first_input[m]] if inputs else NONE
        sink = 2 * net.outputs[net.first_output[m]] + 1 if outputs else NONE
        stage["source"], stage["sink"], stage["traced"] = source, sink, UNTRACED
        stage["simple"] = (
            len(siblings) == 1
            and max(inputs, outputs) <= 1
            and start.first_outage[m] == start.first_outage[m + 1]
            and (source == NONE or work.queues[source]["single"])
            and (sink == NONE or work.queues[sink]["single"])
        )
        for i in siblings:
            if len(siblings) > 1 and start.holding[net.siblings[i]]:
                _step(work, HAND, m, stage["started"])["fixed"] = net.siblings[i]
                stage["started"] += 1
                stage["held"] += 1
    return stages


@inlined
def _step(work: _Work, kind: int, m: int, k: int) -> Any:
    step = work.steps[work.counts[_STEPS]]
    step["kind"], step["station"], step["op"] = kind, m, k
    work.counts[_STEPS] += 1
    return step


@inlined
def _whole(
    net: LineTables, start: StartTables, block: Block, work: _Work, m: int, row: int
) -> bool:
    """The quick way for a single part. False if the operation needs the general way."""
    stage, stations = work.stages[m], len(work.stages)
    k, source, sink = stage["started"], stage["source"], stage["sink"]
    scale, changeover = product_times(start, block.late_runs, m, k, 1)
    reserves = sink != NONE and net.reserved[sink // 2]
    if not good_parts(net, block, m, k, net.lot[m]):
        sink = NONE
    if changeover or (reserves and sink == NONE):
        return False
    if (source != NONE and work.queues[source]["used"] >= work.queues[source]["given"]) or (
        sink != NONE and work.queues[sink]["used"] >= work.queues[sink]["given"]
    ):
        return True
    step = _step(work, WHOLE if row == UNTRACED else TRACED, m, k)
    step["first"], step["middle"], step["last"] = (
        CURSOR * stations + m,
        SINK * stations + m,
        reserves,
    )
    step["scale"], step["lag"], step["row"] = scale, 0, row
    if source != NONE:
        step["first"], step["lag"] = _turn(net, start, work, source), net.transit[source // 2]
    if sink != NONE:
        step["middle"] = _turn(net, start, work, sink)
    stage["started"] = stage["released"] = k + 1
    return True


@inlined
def _turn(net: LineTables, start: StartTables, work: _Work, q: int) -> int:
    """Use a queue's next item, and give its row to the other queue of the buffer."""
    queue, b = work.queues[q], q // 2
    if queue["used"] < queue["initial"]:
        row = work.counts[_ROWS]
        work.counts[_ROWS] += 1
        part = start.first_part[b] + queue["used"]
        work.initial[row] = 0 if q & 1 else start.arrivals[part] - net.transit[b]
    else:
        row = work.entries[queue["ring"] + (queue["head"] & queue["mask"])]["row"]
        queue["head"] += 1
    queue["used"] += 1
    _give(work, q ^ 1, row, 1, np.float32(0))
    return int(row)


@inlined
def _give(work: _Work, q: int, row: int | np.int64, count: int, pace: np.float32) -> None:
    """Parts are given up to the time in their row, and places from that time on."""
    queue = work.queues[q]
    entry = work.entries[queue["ring"] + (queue["tail"] & queue["mask"])]
    queue["tail"] += 1
    queue["given"] += count
    entry["end"], entry["row"], entry["pace"] = queue["given"], row, pace
    entry["time"] = (count - 1) * pace if q & 1 else 0


@called
def _start(
    net: LineTables, start: StartTables, block: Block, work: _Work, m: int, size: int, row: int
) -> None:
    """Order the stage's next start, if it can be."""
    stage, counts = work.stages[m], work.counts
    k, in_hand = stage["started"], size == 1 and stage["started"] < start.holding[m]
    take, put = net.batch[m] * net.lot[m], net.makes[m] * net.lot[m]
    inputs = range(net.first_input[m], net.first_input[m + (not in_hand)])
    outputs = range(net.first_output[m], net.first_output[m + (not in_hand)])
    # The other stations of the stage have reserved their places before.
    ahead = (k - stage["released"]) * put - stage["held"] * (put - net.makes[m])
    for i in inputs:
        if not _is_given(net, work, 2 * net.inputs[i], 0, take, net.lot[m]):
            return
    for i in outputs:
        b = net.outputs[i]
        if net.reserved[b] and not _is_given(net, work, 2 * b + 1, ahead, put, net.lot[m]):
            return
    scale, changeover = product_times(start, block.late_runs, m, k, size)
    step, time = _step(work, START if size == 1 else TAKE, m, k), net.lot_time[m] * scale
    step["scale"], step["lag"], step["row"] = scale, changeover, row
    step["first"], stage["traced"], stage["held"] = counts[_VISITS], row, stage["held"] + in_hand
    for i in outputs:
        if net.reserved[net.outputs[i]]:
            _wait(net, start, work, 2 * net.outputs[i] + 1, ahead, put, time, scale, True, size)
    step["middle"] = counts[_VISITS]
    for i in inputs:
        _wait(net, start, work, 2 * net.inputs[i], 0, take, time, scale, True, size)
    for i in inputs:
        _use(work, 2 * net.inputs[i], take, time)
    step["last"], stage["started"] = counts[_VISITS], k + 1
    if size > 1:
        step["row"], step["fixed"] = counts[_CHOICES], NONE
        if k < size:
            step["fixed"] = _longest_idle(net, start, work, m)
            counts[_CHOICES] += 1
        else:
            step["row"] = stage["choice"]


@inlined
def _longest_idle(net: LineTables, start: StartTables, work: _Work, m: int) -> int:
    """Of the stage's stations that have had no part yet."""
    found, longest = NONE, -np.inf
    for i in range(net.first_sibling[m], net.first_sibling[m + 1]):
        j = net.siblings[i]
        if not work.filled[j] and start.waited[j] - start.down[j, 0] > longest:
            found, longest = j, start.waited[j] - start.down[j, 0]
    work.filled[found] = True
    return int(found)


@called
def _release(
    net: LineTables, start: StartTables, block: Block, work: _Work, m: int, size: int
) -> None:
    """Order the stage's next release, if it can be."""
    stage, counts = work.stages[m], work.counts
    k, lot = stage["released"], 1 if stage["held"] else net.lot[m]
    good = good_parts(net, block, m, k, lot)
    outputs = range(net.first_output[m], net.first_output[m + (good > 0)])
    for i in outputs:
        if not _is_given(net, work, 2 * net.outputs[i] + 1, 0, good, lot):
            return
    scale = product_times(start, block.late_runs, m, k, size)[0]
    step = _step(work, RELEASE if size == 1 else PUT, m, k)
    time = net.lot_time[m] * scale * np.float32(lot > 1)
    step["scale"], step["row"], step["first"] = scale, stage["traced"], counts[_VISITS]
    for i in outputs:
        _wait(net, start, work, 2 * net.outputs[i] + 1, 0, good, time, scale, False, size)
    for i in outputs:
        _use(work, 2 * net.outputs[i] + 1, good, time)
    step["last"], stage["released"] = counts[_VISITS], k + 1
    if size > 1:
        step["row"] = stage["choice"] = counts[_CHOICES]  # The next start is on that station.
        counts[_CHOICES] += 1
    stage["held"] = max(stage["held"] - 1, 0)


@inlined
def _reach(net: LineTables, q: int, count: int, lot: int) -> int:
    """How many items an operation may wait for. A lot meets a resume mark halfway through."""
    return int(max(count, net.resume[q] + (count // 2 if lot > 1 else 0)))


@inlined
def _is_given(net: LineTables, work: _Work, q: int, skipped: int, count: int, lot: int) -> bool:
    """Whether the times are known, or may be extrapolated, of the items that an operation needs."""
    queue, parts = work.queues[q], work.queues[q & ~1]
    if queue["used"] + skipped + _reach(net, q, count, lot) <= queue["given"]:
        return True
    v = net.targets[net.first_target[q // 2]]
    loose = lot > 1 or net.lot[v] > 1 or net.resume[q] > 0
    needed = _reach(net, q & ~1, net.batch[v] * net.lot[v], net.lot[v])
    return bool(q & 1 and loose and parts["used"] + needed > parts["given"])


@called
def _wait(
    net: LineTables,
    start: StartTables,
    work: _Work,
    q: int,
    skipped: int,
    count: int,
    time: np.float32,
    scale: np.float32,
    at_start: bool,
    size: int,
) -> None:
    """Add the visits by which an operation waits for `count` items, used over `time`."""
    queue, b, pace = work.queues[q], q // 2, time / count
    first, lead = queue["used"] + skipped, 0.0 if at_start else (count - 1) * pace
    transit = 0.0 if q & 1 else net.transit[b] * (scale if net.inner[b] else 1)
    resumes, other = net.resume[q] > 0 and (at_start or not net.reserved[b]), work.queues[q ^ 1]
    if resumes and size > 1 and other["tail"] and not (q & 1 and at_start):
        # While one station waits for the mark, the others do too.
        _visit(work, work.entries[other["ring"] + (other["tail"] - 1 & other["mask"])]["row"], 0.0)
    half = count // 2 if time and not queue["resuming"] else 0
    visit = work.visits[work.counts[_VISITS]]
    # The last item, the one at the resume mark, and the first of a lot.
    for n in range(3):
        if (n == 1 and not resumes) or (n == 2 and not time):
            continue
        own = count - 1 if n == 0 else half if n == 1 else 0
        item = first + own + (net.resume[q] - 1 if n == 1 else 0)
        row, lag = _given_at(net, start, work, q, item, -1.0 if n == 1 else transit)
        if n == 1 and not queue["resuming"]:
            visit["resume"], visit["resume_lag"] = row, lag + lead - own * pace
            visit["choice"] = work.counts[_CHOICES]
            work.counts[_CHOICES] += 1
        else:
            _visit(work, row, lag + lead - own * pace)
    queue["resuming"] &= not resumes


@inlined
def _given_at(
    net: LineTables, start: StartTables, work: _Work, q: int, item: int, transit: float
) -> tuple[int, float]:
    """The row and the lag at which an item can be used; with a `transit` below 0, is given."""
    queue, b, stations = work.queues[q], q // 2, len(work.stages)
    if item < queue["initial"]:
        if q & 1 or transit < 0:
            return 5 * stations, 0.0
        row = DOWN * stations + net.sources[net.first_source[b]] if net.inner[b] else 5 * stations
        return row, start.arrivals[start.first_part[b] + item]
    n = queue["head"]
    while (
        n < queue["tail"] - 1 and work.entries[queue["ring"] + (n & queue["mask"])]["end"] <= item
    ):
        n += 1
    row, lag, end = 0, 0.0, queue["initial"]
    if n < queue["tail"]:
        entry = work.entries[queue["ring"] + (n & queue["mask"])]
        row, lag, end = entry["row"], entry["time"], entry["end"]
        if item < end:
            return row, lag - (end - 1 - item) * entry["pace"] + max(transit, 0.0)
    v = net.targets[net.first_target[b]]
    takers = net.first_target[b + 1] - net.first_target[b]
    pace = net.cycle[v] / (net.batch[v] * takers)
    return row if n < queue["tail"] else DOWN * stations + v, lag + (item + 1 - end) * pace


@inlined
def _visit(work: _Work, row: int, lag: float | np.float32) -> Any:
    visit = work.visits[work.counts[_VISITS]]
    visit["read"], visit["lag"], visit["mark"], visit["resume"] = row, lag, NONE, NONE
    work.counts[_VISITS] += 1
    return visit


@inlined
def _use(work: _Work, q: int, count: int, time: np.float32) -> None:
    """Use a queue's items, and add the visit that gives as many to the buffer's other queue."""
    queue, counts = work.queues[q], work.counts
    queue["used"] += count
    while queue["head"] < queue["tail"] - (not queue["single"]):  # The last serves to extrapolate.
        entry = work.entries[queue["ring"] + (queue["head"] & queue["mask"])]
        if entry["end"] > queue["used"]:
            break
        work.free[counts[_FREE]] = entry["row"]
        counts[_FREE] += 1
        queue["head"] += 1
    if counts[_FREE]:
        counts[_FREE] -= 1
        row = np.int64(work.free[counts[_FREE]])
    else:
        row = counts[_ROWS]
        work.initial[row] = 0
        counts[_ROWS] += 1
    _visit(work, NONE, 0.0)["mark"] = row
    _give(work, q ^ 1, row, count, np.float32(time / count))
