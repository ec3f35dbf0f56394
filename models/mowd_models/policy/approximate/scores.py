"""Policies that maintain a machine when its score is above 0, and their simulation.

A machine's score is a bias for its state, plus the mean advantage in its neighbourhoods. With no
neighbourhoods, that is a threshold policy such as the control limit.

The rest of the line reaches a neighbourhood through idle time. A stop with r slots left will idle
another machine for r less the slack between the two: the parts on the way down to it, or the free
places on the way up. A neighbour that will be idled from outside is looked up as stopped for that
long. So a stop anywhere is an opportunity for every machine that it will reach.

The machine with the best score begins first. Then the scores are taken again, since its stop is an
opportunity too, until no score is above 0 or no crew is free.
"""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mowd_models._jit import inlined, kernel, lean_kernel
from mowd_models.policy.approximate.neighbourhoods import (
    BATCH,
    BUFFER,
    CODE_STRIDE,
    CODES,
    LEVEL_STRIDE,
    LEVELS,
    MACHINE,
    NEIGHBOUR,
    OFFSET,
    SIDE_FIELDS,
    SIDES,
    STATE_STRIDE,
    UNIT,
    VIEW_FIELDS,
)
from mowd_models.policy.reasons import Action, Situation
from mowd_models.policy.slots import Floats, Ints, SlottedLine, slots_left

_SOURCE, _TARGET, _CAPACITY = range(3)


class SlottedTables(NamedTuple):
    """A slotted line, as the arrays that the simulation kernels read."""

    order: Ints
    states: Ints
    degrades: NDArray[np.bool_]
    success: Floats
    wear: Floats
    durations: Ints
    """By machine and the state that maintenance begins in."""
    buffers: Ints
    first_link: Ints
    links: Ints
    """Machine i's buffers are `links[first_link[i] : first_link[i + 1]]`."""


class ScorePolicy(NamedTuple):
    """A policy, as the arrays from which each machine's score is calculated."""

    bias: Floats
    """By machine and state; −inf where there is nothing to decide."""
    views: Ints
    first_view: Ints
    advantages: NDArray[np.int16]


def layout_of(line: SlottedLine) -> SlottedTables:
    """The arrays of a line."""
    machines = line.machines
    states = np.array([m.states for m in machines])
    success = np.zeros((len(machines), states.max() + 1))
    durations = np.zeros(success.shape, dtype=np.int64)
    for i, machine in enumerate(machines):
        success[i, : machine.states] = machine.success
        durations[i, 1 : machine.states + 1] = machine.durations
    buffers = np.array(line.buffers, dtype=np.int64).reshape(-1, 3)
    ends = buffers[:, :2].ravel()
    return SlottedTables(
        np.array(line.order),
        states,
        np.array([m.degrades for m in machines]),
        success,
        np.array([m.wear for m in machines], dtype=float),
        durations,
        buffers,
        np.searchsorted(np.sort(ends), np.arange(len(machines) + 1)),
        np.argsort(ends, kind="stable") // 2,
    )


def scores_of(bias: Floats, views: Ints, advantages: NDArray[np.int16]) -> ScorePolicy:
    """A policy from its parts."""
    first_view = np.searchsorted(views[:, MACHINE], np.arange(len(bias) + 1))
    return ScorePolicy(bias, views, first_view, advantages)


def threshold_scores(layout: SlottedTables, limits: Mapping[int, int]) -> ScorePolicy:
    """Maintain each machine from its limit on, states being counted from 1."""
    bias = np.full(layout.success.shape, -np.inf)
    for machine, limit in limits.items():
        states = np.arange(1, layout.states[machine])
        bias[machine, states] = states + 1.5 - limit
    return scores_of(bias, np.zeros((0, VIEW_FIELDS), dtype=np.int64), np.zeros(0, dtype=np.int16))


def state_arrays(layout: SlottedTables, now: Situation, slot: float) -> tuple[Ints, Ints, Ints]:
    """The levels, the states, and the slots that each machine is still stopped for."""
    states = np.array(now.health, dtype=np.int64) - 1
    left = np.where(states == layout.states, layout.durations[np.arange(len(states)), states], 0)
    for machine, seconds in now.down.items():
        left[machine] = slots_left(seconds, slot)
    return np.array(now.levels, dtype=np.int64), states, left


def wishes_of(layout: SlottedTables, begun: list[int], left: Ints) -> dict[int, Action]:
    """The actions: maintain the machines in `begun`, in order, and run the others that wear."""
    wishes: dict[int, Action] = dict.fromkeys(begun, "maintain")
    working = np.flatnonzero(layout.degrades & (left == 0)).tolist()
    return wishes | {m: "run" for m in working if m not in wishes}


def begin_now(
    layout: SlottedTables,
    scores: ScorePolicy,
    levels: Ints,
    states: Ints,
    left: Ints,
    free_crews: int,
) -> list[int]:
    """The machines to maintain now, in order. `left` is each one's remaining stop, in slots."""
    work = np.empty((4, len(states)), dtype=np.int64)
    count = _begin(
        layout, scores, levels, states, left.copy(), free_crews, work, np.empty(len(states))
    )
    return list(map(int, work[0, :count]))


def simulate(
    layout: SlottedTables, scores: ScorePolicy, crews: int | None, slots: int, seeds: Iterable[int]
) -> Floats:
    """Parts a slot, for each seed, after a warm-up of a tenth of `slots`.

    A seed gives each machine the same random number in each slot under every policy. Buffers start
    half full, which in a loop sets the number of pallets.
    """
    source, target, capacity = layout.buffers.T
    turns = np.argsort(layout.order)
    levels = (capacity + (turns[target] < turns[source])) // 2
    limit = len(turns) if crews is None else crews
    made = [_run(layout, scores, limit, levels.copy(), slots, seed_state(seed)) for seed in seeds]
    return np.array([parts / slots for parts in made])


def seed_state(seed: int) -> np.uint64:
    """The first state of `draw`."""
    return np.uint64(np.random.SeedSequence(seed).generate_state(1, np.uint64)[0])


@inlined
def draw(state: np.uint64) -> tuple[np.uint64, float]:
    """The next state of Knuth's 64-bit congruential generator, and its high bits as a fraction."""
    state = state * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    return state, float(np.int64(state >> np.uint64(11))) * 2.0**-53


@inlined
def begin_repairs(line: SlottedTables, states: Ints, left: Ints, free: int) -> int:
    """Begin the repairs that can start, set their `left`, and count the crews that they take."""
    taken = 0
    for i in line.order:
        if states[i] == line.states[i] and not left[i] and (taken < free or not line.degrades[i]):
            left[i] = line.durations[i, states[i]]
            taken += line.degrades[i]
    return taken


@inlined
def begin_best(line: SlottedTables, merits: Floats, states: Ints, left: Ints) -> int:
    """Begin maintenance on the working machine with the highest merit, if that is 0 or more.

    Of equal machines, the last is chosen. Sets its `left` and returns it, or else returns -1.
    """
    best, chosen = 0.0, -1
    for i in range(len(states)):
        if not left[i] and merits[i] >= best:
            best, chosen = merits[i], i
    if chosen >= 0:
        left[chosen] = line.durations[chosen, states[chosen]]
    return chosen


@inlined
def count_down(line: SlottedTables, states: Ints, left: Ints, i: int) -> bool:
    """Pass one slot of machine i's stop, which ends with it as new. True if that frees a crew."""
    left[i] -= 1
    if left[i]:
        return False
    states[i] = 0
    return bool(line.degrades[i])


@lean_kernel
def _begin(
    line: SlottedTables,
    scores: ScorePolicy,
    levels: Ints,
    states: Ints,
    left: Ints,
    free: int,
    work: Ints,
    merits: Floats,
) -> int:
    """Set `left` for the machines that begin, list them in `work[0]`, and count them."""
    begun, idle, via, waiting = work[0], work[1], work[2], work[3]
    _, working_states, _, _, _, durations, buffers, first_link, links = line
    bias, views, first_view, advantages = scores
    machines = len(states)
    for count in range(free):
        for i in range(machines):
            idle[i], via[i], waiting[i] = left[i], -1, left[i] > 0
        spreading = len(views) > 0
        while spreading:
            spreading = False
            for visit in range(2 * machines):
                i = visit if visit < machines else 2 * machines - 1 - visit
                if not waiting[i]:
                    continue
                waiting[i] = False
                for link in range(first_link[i], first_link[i + 1]):
                    b = links[link]
                    if buffers[b, _SOURCE] == i:
                        other, slack = buffers[b, _TARGET], max(0, levels[b] - 1)
                    else:
                        other, slack = buffers[b, _SOURCE], buffers[b, _CAPACITY] - levels[b]
                    if idle[i] - slack > idle[other]:
                        idle[other], via[other], waiting[other] = idle[i] - slack, b, True
                        spreading |= visit >= machines and other > i
        for i in range(machines):
            score, merits[i] = bias[i, states[i]], -np.inf
            if left[i] or score == -np.inf:
                continue
            if len(views) and idle[i] >= durations[i, states[i]]:
                # No better stop is worth waiting for; and where now and later tie, now is safer.
                score = max(score, 2 * UNIT)
            for v in range(first_view[i], first_view[i + 1]):
                batch = views[v, BATCH]
                index = views[v, OFFSET] + states[i] * views[v, STATE_STRIDE]
                for side in range(SIDES, VIEW_FIELDS, SIDE_FIELDS):
                    if views[v, side + CODE_STRIDE] == 0:
                        break
                    b, other = views[v, side + BUFFER], views[v, side + NEIGHBOUR]
                    stop = left[other] if via[other] == b else idle[other]
                    level, capacity = levels[b], buffers[b, _CAPACITY]
                    room, top = capacity - level, views[v, side + LEVELS] - 1
                    if batch > 1:
                        stop = (stop + batch - 1) // batch
                        level, room = (level + batch // 2) // batch, (room + batch // 2) // batch
                    level = min(level, top // 2) if level <= room else top - min(room, top // 2)
                    code = working_states[other] + 1 + stop if stop else states[other]
                    if buffers[b, _TARGET] == other:  # It has had its turn in this slot.
                        if stop:
                            code -= 1
                        else:
                            level = max(0, level - 1)
                    index += min(code, views[v, side + CODES] - 1) * views[v, side + CODE_STRIDE]
                    index += level * views[v, side + LEVEL_STRIDE]
                score += advantages[index] * UNIT * batch / (first_view[i + 1] - first_view[i])
            if score > 0:
                merits[i] = score
        begun[count] = begin_best(line, merits, states, left)
        if begun[count] < 0:
            return count
    return free


@kernel
def _run(
    line: SlottedTables, scores: ScorePolicy, crews: int, levels: Ints, slots: int, seed: np.uint64
) -> int:
    order, working_states, _, success, wear, _, buffers, first_link, links = line
    machines = len(order)
    states, left = np.zeros(machines, np.int64), np.zeros(machines, np.int64)
    work, merits = np.empty((4, machines), np.int64), np.empty(machines)
    bias, least = scores.bias, -np.inf if len(scores.views) else 0.0
    made = busy = 0
    for slot in range(-(slots // 10), slots):
        # Each call costs as much as several turns, so it is made only if it can do something.
        broken = choice = False
        for i in order:
            if not left[i]:
                broken |= states[i] == working_states[i]
                choice |= bias[i, states[i]] > least
        if broken:
            busy += begin_repairs(line, states, left, crews - busy)
        if choice:
            busy += _begin(line, scores, levels, states, left, crews - busy, work, merits)
        for i in order:
            seed, roll = draw(seed)
            if left[i]:
                busy -= count_down(line, states, left, i)
                continue
            chance = success[i, states[i]]
            works = roll < chance
            for link in range(first_link[i], first_link[i + 1]):
                b = links[link]
                works &= levels[b] != (buffers[b, _CAPACITY] if buffers[b, _SOURCE] == i else 0)
            if works:
                for link in range(first_link[i], first_link[i + 1]):
                    b = links[link]
                    levels[b] += 1 if buffers[b, _SOURCE] == i else -1
                states[i] += roll < chance * wear[i]
                made += slot >= 0 and i == order[0]
    return made
