"""Rules that call the crew to the machine with the highest score, if that is above 0.

A machine's score is a bias for its state of wear, plus these terms, each with a weight:

- *Cover*: the share of its job for which the present stops will keep it idle anyway. A stop passes
  through a buffer when every machine at that end is idle, less the time that the buffer's parts or
  free places last.
- *Saving*: how much less idle time its stop would add to the line now than it usually does. Idle
  time counts the more, the closer a machine is to being the bottleneck.
- *Advantage*: the parts gained by beginning now, in the exact solution of the machine and its
  neighbours (see `neighbourhoods`). A neighbour that will be idled from outside counts as stopped.
- *Company*: how much cover its stop would give to other worn machines, if people are free for them.
- *Queue*: how close the other machines are to needing the crew.
- *Spare*: whether somebody else would still be free.
- *Waiting*: how long ago it reached its threshold.

With no weights, that is a plain rule, such as the control limit. The machine that is chosen counts
as stopped, and the scores are taken again, until none is above 0 or nobody is free.

Breakdowns come before all that. Their order has a bias and the waiting too, and the *pull*: how
full the buffers before a machine are, and how empty those after it.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mowd_models._jit import inlined, kernel, lean_kernel
from mowd_models.policy.approximate.neighbourhoods import (
    BATCH,
    BUFFER,
    CODE_STRIDE,
    CODES,
    DOWNSTREAM,
    LEVEL_STRIDE,
    LEVELS,
    NEIGHBOUR,
    OFFSET,
    SIDE_FIELDS,
    SIDES,
    STATE_STRIDE,
    STOPPED,
    UNIT,
    VIEW_FIELDS,
)
from mowd_models.policy.approximate.tables import ANY, IN, OUT, Flags, LayoutTables
from mowd_models.policy.slots import Floats, Ints

COVER, SAVING, COMPANY, QUEUE, SPARE, ADVANTAGE, WAITING, PULL, WEIGHTS = range(9)
_IDLE, _VIA, _REACH, _FOUND, SCRATCH_ROWS = range(5)

_WORST_SAVING = -1.5
_CROWD = 4.0
"""The queue's term is 0 when one machine in so many is due."""


class ScoreTables(NamedTuple):
    """A rule, as the arrays from which each machine's score is calculated."""

    bias: Floats
    """By machine and state; −inf where it is not to be maintained. Breakdowns have one too."""
    weights: Floats
    due: Ints
    """Each machine's threshold."""
    holds: Ints
    """The state in which each machine stands still while nobody is free for it, or else −1."""
    claims: Floats
    """By machine and state: how close it is to its threshold, from 0 to 1."""
    usual: Floats
    """By machine and state: the idle time that its job usually adds to the line."""
    importance: Floats
    """By machine: what a step of its idle time counts for."""
    paces: Floats
    """The steps from one part to the next through each buffer."""
    parts: Floats
    """By side, machine and place in its list of buffers: its share of that buffer's parts."""
    views: Ints
    first_view: Ints
    """Machine i's views of `advantages` are `views[first_view[i] : first_view[i + 1]]`."""
    advantages: NDArray[np.int16]
    slots: float
    """The neighbourhoods' slots in a step."""


@lean_kernel
def choose_jobs(
    line: LayoutTables,
    rule: ScoreTables,
    levels: Ints,
    states: Ints,
    left: Floats,
    is_open: Flags,
    waited: Floats,
    free: int,
    begun: Ints,
    scratch: Floats,
) -> int:
    """List the machines to call the crew to in `begun`, in order, and count them.

    `left` is each machine's stop from when the crew would begin, and `is_open` whether it can be
    chosen. Both are changed for the chosen machines.
    """
    bias, weights, claims = rule.bias, rule.weights, rule.claims
    idle, machines = scratch[_IDLE], len(states)
    looks_around = weights[COVER] != 0 or weights[SAVING] != 0
    for count in range(free):
        claimed = 0.0
        for i in range(machines):
            claimed += claims[i, states[i]] if is_open[i] else 0.0
        if looks_around:
            _spread_stops(line, rule, levels, left, scratch)
        best, chosen = 0.0, -1
        for i in range(machines):
            state = states[i]
            score = bias[i, state]
            if not is_open[i] or score == -np.inf:
                continue
            others, spare = (claimed - claims[i, state]) * _CROWD / machines, free - count > 1
            score += weights[QUEUE] * (others / (1 + others) - 0.5) + weights[WAITING] * waited[i]
            score += weights[SPARE] * spare
            if looks_around:
                job = line.durations[i, state]
                score += weights[COVER] * min(idle[i] / job, 1.0)
                if len(rule.views) and idle[i] < job:  # No better stop is worth waiting for.
                    gained = _advantage(line, rule, levels, states, left, i, scratch)
                    score += weights[ADVANTAGE] * min(max(gained, -1.0), 1.0)
                if score + weights[SAVING] + spare * max(weights[COMPANY], 0.0) < best:
                    continue
                added, offered = _effects(line, rule, levels, states, i, job, scratch)
                score += weights[COMPANY] * spare * offered / (1 + offered)
                score += weights[SAVING] * max(1 - added / rule.usual[i, state], _WORST_SAVING)
            if score >= best and score > 0:
                best, chosen = score, i
        if chosen < 0:
            return count
        begun[count], is_open[chosen] = chosen, False
        left[chosen] = line.durations[chosen, states[chosen]]
    return free


@lean_kernel
def breakdown_score(
    line: LayoutTables, rule: ScoreTables, levels: Ints, i: int, state: int, waited: float
) -> float:
    """Of the machines that have broken down, the one with the highest gets a crew first."""
    pull = 0.0
    for side in (IN, OUT):
        least = 1.0
        for k in range(1, line.buffers[side, i, 0] + 1):
            b = line.buffers[side, i, k]
            fill = levels[b] / line.capacities[b]
            least = min(least, fill if side == IN else 1 - fill)
        pull += least
    return float(rule.bias[i, state] + rule.weights[WAITING] * waited + rule.weights[PULL] * pull)


@inlined
def _slack(line: LayoutTables, rule: ScoreTables, levels: Ints, b: int, side: int) -> float:
    """How long a buffer lasts the machine on whose `side` it is. A new part takes a step."""
    parts = max(levels[b] - 1, 0) if side == IN else line.capacities[b] - levels[b]
    return float(rule.paces[b] * parts)


@inlined
def _spread_stops(
    line: LayoutTables, rule: ScoreTables, levels: Ints, left: Floats, scratch: Floats
) -> None:
    """Set how long the stops in `left` will keep each machine idle, and through which buffer."""
    idle, via = scratch[_IDLE], scratch[_VIA]
    order, modes, buffers, far_ends = line.order, line.modes, line.buffers, line.far_ends
    machines, spreading = len(idle), False
    for i in range(machines):
        idle[i], via[i] = left[i], -1
        spreading |= left[i] > 0
    while spreading:
        spreading = False
        for visit in range(2 * machines):
            # Blockage passes upstream, in the order of the turns, and starvation back down.
            side = OUT if visit < machines else IN
            i = order[visit if visit < machines else 2 * machines - 1 - visit]
            reach, way = 0.0, -1
            for k in range(1, buffers[side, i, 0] + 1):
                b, stop = buffers[side, i, k], np.inf
                for end in range(1, far_ends[side, b, 0] + 1):
                    stop = min(stop, idle[far_ends[side, b, end]])
                stop -= _slack(line, rule, levels, b, side)
                if k == 1 or (stop < reach) == (modes[side, i] == ANY):
                    reach, way = stop, b
            if reach > idle[i]:
                idle[i], via[i], spreading = reach, way, line.branches


@inlined
def _advantage(
    line: LayoutTables,
    rule: ScoreTables,
    levels: Ints,
    states: Ints,
    left: Floats,
    i: int,
    scratch: Floats,
) -> float:
    """The machine's mean advantage in its neighbourhoods, in tenths of its job."""
    views, first, last, total = rule.views, rule.first_view[i], rule.first_view[i + 1], 0.0
    for v in range(first, last):
        batch = views[v, BATCH]
        index = views[v, OFFSET] + states[i] * views[v, STATE_STRIDE]
        for side in range(SIDES, VIEW_FIELDS, SIDE_FIELDS):
            if views[v, side + CODE_STRIDE] == 0:
                break
            b, other = views[v, side + BUFFER], views[v, side + NEIGHBOUR]
            steps = left[other] if scratch[_VIA, other] == b else scratch[_IDLE, other]
            stop = int(np.ceil(steps * rule.slots / batch))
            level, top = levels[b], views[v, side + LEVELS] - 1
            room = (line.capacities[b] - level + batch // 2) // batch
            level = (level + batch // 2) // batch
            level = min(level, top // 2) if level <= room else top - min(room, top // 2)
            code = views[v, side + STOPPED] + stop if stop else states[other]
            if views[v, side + DOWNSTREAM]:  # It has had its turn in this slot.
                if stop:
                    code -= 1
                else:
                    level = max(0, level - 1)
            index += min(code, views[v, side + CODES] - 1) * views[v, side + CODE_STRIDE]
            index += level * views[v, side + LEVEL_STRIDE]
        total += rule.advantages[index] * UNIT * batch
    return float(10 * total / ((last - first) * line.durations[i, states[i]] * rule.slots))


@kernel
def set_usual(line: LayoutTables, rule: ScoreTables, levels: Ints) -> None:
    """Set the idle time that each job adds at these levels, while no machine is stopped."""
    machines, width = rule.usual.shape
    scratch, states = np.zeros((SCRATCH_ROWS, machines)), np.zeros(machines, np.int64)
    for i in range(machines):
        for state in range(width):
            job = line.durations[i, state]
            rule.usual[i, state] = _effects(line, rule, levels, states, i, job, scratch)[0]


@inlined
def _effects(
    line: LayoutTables,
    rule: ScoreTables,
    levels: Ints,
    states: Ints,
    machine: int,
    job: int,
    scratch: Floats,
) -> tuple[float, float]:
    """What a job adds to the line's idle time, and the cover that it gives to others.

    The stop of one of several parallel stations passes on only its share. The row `_REACH` must
    hold zeros, and does so again afterwards.
    """
    idle, reach, queue = scratch[_IDLE], scratch[_REACH], scratch[_FOUND]
    reach[machine], queue[0] = job, machine
    added, offered, done, found = 0.0, 0.0, 0, int(job > idle[machine])
    while done < found:
        i = int(queue[done])
        done += 1
        added += rule.importance[i] * (reach[i] - idle[i])
        if i != machine:
            covered = min((reach[i] - idle[i]) / line.durations[i, states[i]], 1.0)
            offered += rule.claims[i, states[i]] * covered
        for side in (IN, OUT):
            for k in range(1, line.buffers[side, i, 0] + 1):
                b = line.buffers[side, i, k]
                stop = reach[i] * rule.parts[side, i, k] - _slack(line, rule, levels, b, 1 - side)
                for end in range(1, line.far_ends[side, b, 0] + 1):
                    other = line.far_ends[side, b, end]
                    if stop > idle[other] and not reach[other]:
                        reach[other], queue[found] = stop, other
                        found += 1
    for place in range(max(found, 1)):
        reach[int(queue[place])] = 0.0
    return added, offered
