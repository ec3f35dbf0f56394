"""A line and its crews, as the arrays that the simulation and the rules read.

Time passes in steps of the shortest cycle. Within a step the machines act from the last to the
first, as in `slots`. But each keeps its own cycle time: it advances through its cycle while it has
a part to take and room to put it. On a line of equal cycle times, a step is a slot.

States count from 0 (new) here, and a machine's state `states` is a breakdown.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaincinv

from mowd_models.line import Line, Machine
from mowd_models.policy.slots import Floats, Ints, line_order
from mowd_models.policy.terms import Crew, Terms

Flags = NDArray[np.bool_]

EACH, ANY, ALTERNATE, SHARE = range(4)
IN, OUT = range(2)
SIZE, NOTICE, PER_REPAIR = range(3)

_MODES = {"each": EACH, "any": ANY, "alternate": ALTERNATE, "share": SHARE}
_SHORTEST_STEP, _SHORTEST_ROUTED_STEP = 0.25, 0.05
"""Of the longest cycle, to bound the work. A faster machine counts as this fast."""
_REPAIR_LENGTHS = 256


class LayoutTables(NamedTuple):
    """How the machines are joined. Lists are rows that begin with their length."""

    order: Ints
    modes: Ints
    """By side (in, out) and machine: how it takes, and how it puts."""
    buffers: Ints
    """By side and machine: the list of its buffers."""
    far_ends: Ints
    """By side and buffer: the list of its sources, and of its targets."""
    capacities: Ints
    durations: Ints
    """The steps that a job takes, by machine and the state that it begins in."""
    branches: bool
    """Whether the line is more than one row of stages."""


class WearTables(NamedTuple):
    """How the machines work, wear and fail, and who maintains them."""

    speeds: Floats
    """The part of its cycle that each machine does in a step."""
    success: Floats
    """The chance that a cycle makes a part, by machine and state."""
    wear: Floats
    states: Ints
    prices: Floats
    failure: Floats
    """The chance of a failure that is not from wear, with each part."""
    repairs: Ints
    """By machine: equally likely lengths of its repairs."""
    mean_repairs: Floats
    repair_cvs: Floats
    shares: Floats
    exits: Flags
    crews: Ints
    """A row for each crew, with the shortest notice first."""


def step_seconds(line: Line) -> float:
    """The length of a step."""
    cycles = [m.cycle_time for m in line.machines]
    shortest = _SHORTEST_ROUTED_STEP if line.routed else _SHORTEST_STEP
    return max(min(cycles), shortest * max(cycles))


def has_long_repairs(machine: Machine, step: float) -> bool:
    """Whether its failures are stops. Short or very frequent ones count as lost cycles."""
    mtbf, mttr = machine.mtbf, machine.mttr
    return bool(mtbf and mttr and mttr >= step and mtbf >= machine.cycle_time)


def layout_tables(line: Line) -> LayoutTables:
    """The arrays of a line's layout and of its jobs."""
    machines, buffers, step = line.machines, line.buffers, step_seconds(line)
    jobs = [m.degradation.maintenance_cycles if m.degradation else (1,) for m in machines]
    durations = np.ones((len(machines), max(map(len, jobs)) + 1), dtype=np.int64)
    for i, machine in enumerate(machines):
        steps = np.rint(np.array(jobs[i]) * machine.cycle_time / step)
        durations[i, 1 : len(steps) + 1] = np.maximum(steps, 1)
    in_a_row = all(len(own) <= 1 for own in (*line.inputs, *line.outputs))
    return LayoutTables(
        np.array(line_order(line)),
        np.array([[_MODES[m.takes] for m in machines], [_MODES[m.puts] for m in machines]]),
        _lists(line.inputs, line.outputs),
        _lists([b.sources for b in buffers], [b.targets for b in buffers]),
        np.array([b.capacity for b in buffers], dtype=np.int64),
        durations,
        not (in_a_row and not all(line.inputs)),
    )


def wear_tables(line: Line, terms: Terms) -> WearTables:
    """The arrays of a line's machines and crews."""
    machines, step = line.machines, step_seconds(line)
    count = len(machines)
    losses = [m.degradation.failure if m.degradation else (0.0,) for m in machines]
    success, prices = np.zeros((2, count, max(map(len, losses)) + 1))
    failure, mean_repairs = np.zeros((2, count))
    repairs = np.zeros((count, _REPAIR_LENGTHS), dtype=np.int64)
    for i, machine in enumerate(machines):
        chances = (1 - np.array(losses[i])) * max(1.0, step / machine.cycle_time)
        if has_long_repairs(machine, step):
            assert machine.mtbf
            assert machine.mttr
            failure[i], mean_repairs[i] = machine.cycle_time / machine.mtbf, machine.mttr / step
            repairs[i] = _repair_lengths(mean_repairs[i], machine.mttr_cv)
        else:
            chances *= machine.availability
        success[i, : len(chances)] = np.minimum(chances, 1.0)
        own = terms.prices.of(line, i)
        prices[i, 1 : len(own) + 1] = own
    crews = sorted(terms.crews or [Crew(count)], key=lambda crew: crew.notice)
    return WearTables(
        np.minimum(1.0, step / np.array([m.cycle_time for m in machines])),
        success,
        np.array([m.degradation.rate if m.degradation else 0.0 for m in machines], dtype=float),
        np.array([len(own) for own in losses]),
        prices,
        failure,
        repairs,
        mean_repairs,
        np.array([min(m.mttr_cv, 1.0) for m in machines], dtype=float),
        np.array([b.share for b in line.buffers], dtype=float),
        np.isin(np.arange(count), line.exits if line.routed else line_order(line)[:1]),
        np.array([[c.size, round(c.notice / step), c.per_repair] for c in crews], dtype=np.int64),
    )


def _repair_lengths(mean: float, cv: float) -> Ints:
    """Quantiles of a gamma distribution, in whole steps that keep the mean."""
    chances = (np.arange(_REPAIR_LENGTHS) + 0.5) / _REPAIR_LENGTHS
    lengths = gammaincinv(1 / max(cv, 1e-3) ** 2, chances)
    ends = np.rint(np.cumsum(lengths * mean / lengths.mean())).astype(np.int64)
    return np.asarray(np.diff(ends, prepend=0), dtype=np.int64)


def _lists(*sides: Sequence[tuple[int, ...]]) -> Ints:
    width = max((len(row) for side in sides for row in side), default=0)
    rows = [[[len(r), *r, *[0] * (width - len(r))] for r in side] for side in sides]
    return np.array(rows, dtype=np.int64).reshape(2, -1, width + 1)
