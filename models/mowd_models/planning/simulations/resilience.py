"""Stages of parallel machines, followed part by part through a long stop and beside it."""

import math
from collections.abc import Sequence

import numpy as np

from mowd_models._jit import kernel
from mowd_models.planning._stages import Floats, Ints
from mowd_models.planning.resilience import StagedLine
from mowd_models.planning.simulations import SimulatedMean, mean_of

_RUNS = 12
_DRAWS = 2_000_000
"""In each run, over all machines."""
_MOST_STOPS = 400


def rate(line: StagedLine) -> SimulatedMean:
    """Parts a cycle in the long run."""
    runs, cycles = [], _DRAWS // 4 // sum(stage.machines for stage in line.stages)
    for seed in range(_RUNS):
        rng, (machines, chances, room, levels) = np.random.default_rng(seed), _arrays(line)
        _run(rng, machines, chances, room, levels, cycles // 4)
        runs.append(_run(rng, machines, chances, room, levels, cycles) / cycles)
    return mean_of(runs)


def production_loss(
    line: StagedLine, stage: int, duration: float, cycle_times: Sequence[float], change: float
) -> SimulatedMean | None:
    """The parts lost by a stop of one machine. None if the buffers settle too slowly to tell.

    During the stop the stages have these `cycle_times`, and the line stands for `change` seconds at
    each end of it. Afterwards it runs beside a twin that had no stop, on the same random numbers,
    until their buffers hold the same.
    """
    cycles = max(math.ceil(duration / line.cycle_time - 1e-9), 1)
    working = cycles - 2 * change / line.cycle_time
    paces = np.array(cycle_times) / line.cycle_time
    runs, budget = [], _DRAWS // sum(stage.machines for stage in line.stages)
    for seed in range(_RUNS):
        rng, (machines, chances, room, levels) = np.random.default_rng(seed), _arrays(line)
        gap = int(min(budget // 20, 20 + room.max() ** 2))
        _run(rng, machines, chances, room, levels, 10 * gap)
        losses: list[int] = []
        spent, left = 0, machines - (np.arange(len(machines)) == stage)
        while spent < budget and len(losses) < _MOST_STOPS:
            twin, stopped = levels.copy(), levels.copy()
            lost = _run(rng, machines, chances, room, twin, cycles)
            lost -= _run_at_paces(rng, left, chances, room, stopped, paces, working)
            later, taken = _run_both(rng, machines, chances, room, twin, stopped, budget)
            if taken == budget:
                return None
            losses.append(lost + later)
            _run(rng, machines, chances, room, levels, gap)
            spent += 2 * cycles + taken + gap
        runs.append(np.mean(losses))
    return mean_of(runs)


def _arrays(line: StagedLine) -> tuple[Ints, Floats, Ints, Ints]:
    room = np.array(line.capacities, dtype=np.int64)
    machines = np.array([stage.machines for stage in line.stages], dtype=np.int64)
    return machines, np.array([float(s.reliability) for s in line.stages]), room, room // 2


@kernel
def _up(rng: np.random.Generator, machines: int, chance: float) -> int:
    count = 0
    for _ in range(machines):
        count += rng.random() < chance
    return count


@kernel
def _work(room: Ints, levels: Ints, at: int, up: int) -> int:
    """Let a stage work on as many parts as it can. Gives those that leave the line."""
    parts = min(up, levels[at - 1]) if at else up
    if at < len(levels):
        parts = min(parts, room[at] - levels[at])
        levels[at] += parts
    if at:
        levels[at - 1] -= parts
    return int(parts) if at == len(levels) else 0


@kernel
def _run(
    rng: np.random.Generator,
    machines: Ints,
    chances: Floats,
    room: Ints,
    levels: Ints,
    cycles: int,
) -> int:
    made = 0
    for _ in range(cycles):
        for at in range(len(levels), -1, -1):
            made += _work(room, levels, at, _up(rng, machines[at], chances[at]))
    return made


@kernel
def _run_at_paces(
    rng: np.random.Generator,
    machines: Ints,
    chances: Floats,
    room: Ints,
    levels: Ints,
    paces: Floats,
    time: float,
) -> int:
    made, ends = 0, paces.copy()
    while ends.min() <= time + 1e-7:
        now = ends.min() + 1e-7
        for at in range(len(levels), -1, -1):
            if ends[at] <= now:
                made += _work(room, levels, at, _up(rng, machines[at], chances[at]))
                ends[at] += paces[at]
    return made


@kernel
def _run_both(
    rng: np.random.Generator,
    machines: Ints,
    chances: Floats,
    room: Ints,
    first: Ints,
    second: Ints,
    most: int,
) -> tuple[int, int]:
    """How many more parts the first makes until the two are alike, and the cycles that it takes."""
    lead = 0
    for cycle in range(most):
        alike = True
        for b in range(len(first)):
            alike &= first[b] == second[b]
        if alike:
            return lead, cycle
        for at in range(len(first), -1, -1):
            up = _up(rng, machines[at], chances[at])
            lead += _work(room, first, at, up) - _work(room, second, at, up)
    return lead, most
