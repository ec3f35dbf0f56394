"""A line as the kernels see it. Each of its rules becomes an entry of `LineTables` here.

- A machine that holds several parts is two stations, its head and its tail, with a conveyor between
  them. The head has the machine's number, and all of its scatter and failures.
- A buffer with no capacity is the place of the machine before it: one place, which that machine
  must have before it starts.
- Stations between the same buffers are one stage.
- On a fast line an operation is a lot of several cycles, so the work does not grow with the rate.

A run's length is given in operations of the busiest stage.
"""

import math
import statistics
from collections import defaultdict
from dataclasses import replace
from typing import Any, get_args

import numpy as np

from mowd_models.forecast.kernels.tables import Counts, LineTables, ragged
from mowd_models.line import Buffer, Line, Puts

FAST = 2.0
"""A line is fast if a machine has a cycle of so many seconds, or less."""
_LOTS_IN_A_BUFFER = 12
_MOST_SIBLINGS = 255
_STEADY: dict[str, Any] = {"cycle_cv": 0.0, "mtbf": None, "reliability": None, "degradation": None}


def lot_time(line: Line, longest: float) -> float:
    """How long a lot may take on this line. The usual buffer must hold many."""
    if not line.buffers or min(machine.cycle_time for machine in line.machines) > FAST:
        return 0.0 if line.buffers else longest * (line.machines[0].cycle_time <= FAST)
    takers = ((b.capacity, line.machines[b.targets[0]]) for b in line.buffers if b.capacity)
    lasts = [capacity * machine.cycle_time / machine.batch for capacity, machine in takers]
    return min(longest, statistics.median(lasts or [0.0]) / _LOTS_IN_A_BUFFER)


class Network:
    """A line's stations and stages, with lots of at most `lot_time` seconds."""

    def __init__(self, line: Line, lot_time: float = 0.0, *, by_events: bool = False) -> None:
        self.line, (self.stations, self.tails) = line, _unfolded(line)
        self.machine = np.array([*range(len(line.machines)), *self.tails])
        """The machine of each station."""
        stations, groups = self.stations, defaultdict(list)
        for m, ends in enumerate(zip(stations.inputs, stations.outputs, strict=True)):
            groups[ends].append(m)
        self.by_events = by_events or not _has_one_order(stations, list(groups.values()))
        """Whether each scenario must be run by itself."""
        self.lots = np.ones(len(self.machine), np.int64)
        visits = np.array(line.visits)[self.machine]
        rates = np.empty_like(visits)
        for group in groups.values():
            slowest = max(stations.machines[m].cycle_time for m in group)
            self.lots[group] = max(1, int(lot_time / slowest + 1e-9))
            rates[group] = visits[group].sum() / self.lots[group]
        self.unit = 1 / float(rates.max())
        """The line's good parts for one operation of the busiest stage."""
        self.stages = [[m] for m in range(len(visits))] if self.by_events else list(groups.values())
        self.shares = (visits / self.lots if self.by_events else rates) * self.unit
        """For each station, its stage's operations for one of the busiest."""
        self.sizes = np.zeros(len(visits), np.int64)
        """For the first station of each stage, how many it has."""
        for stage in self.stages:
            self.sizes[stage[0]] = len(stage)
        self.parallel = {m: stage for stage in self.stages if len(stage) > 1 for m in stage}
        self.scrapping = [
            m
            for m, station in enumerate(stations.machines)
            if 0 < station.scrap < 1 and self.sizes[m] and (self.by_events or stations.outputs[m])
        ]
        self.restarts = np.array([machine.restart for machine in line.machines], np.float32)
        self.tables = self._tables()
        taken = self.tables.batch * visits * self.unit
        self.ops_a_part = np.array([1 / taken[list(b.targets)].sum() for b in stations.buffers])
        """For each buffer, the operations of the busiest stage that one part there stands for."""

    def operations(self, ops: float) -> Counts:
        """Those of each stage in a run of this length."""
        own = np.maximum(np.ceil(self.shares * ops - 1e-6), 2 * self.sizes)
        return np.where(self.sizes > 0, own, 0).astype(np.int64)

    def _tables(self) -> LineTables:
        stations, line, rules = self.stations, self.line, get_args(Puts)
        machines, buffers, count = stations.machines, stations.buffers, len(stations.machines)
        cycle = np.array([m.cycle_time for m in machines], np.float32)
        scrap_row = np.full(count, -1)
        scrap_row[self.scrapping] = range(len(self.scrapping))
        sizes = np.array([self._size(b) for b in buffers], np.int64).reshape(-1, 3)
        leaving = np.array([self.tails.get(m, m) for m in range(len(line.machines))])
        firsts = {stage[0]: stage for stage in self.stages}
        return LineTables(
            *ragged(stations.inputs),
            *ragged(stations.outputs),
            *ragged([b.sources for b in buffers]),
            *ragged([b.targets for b in buffers]),
            *ragged([firsts.get(m, ()) for m in range(count)]),
            takes=np.array([rules.index(m.takes) for m in machines], np.int64),
            puts=np.array([rules.index(m.puts) for m in machines], np.int64),
            batch=np.array([m.batch for m in machines], np.int64),
            makes=np.array([m.output for m in machines], np.int64),
            cycle=cycle,
            lot=self.lots,
            lot_time=np.where(self.lots > 1, self.lots * cycle, 0).astype(np.float32),
            scrap_row=scrap_row,
            is_exit=np.isin(np.arange(count), leaving[list(line.exits)]),
            counted=np.isin(np.arange(count), leaving[list(line.counted_exits)]),
            capacity=sizes[:, 0].copy(),
            transit=np.array([b.transit for b in buffers], np.float32),
            share=np.array([b.share for b in buffers], np.float32),
            reserved=np.array([_is_reserved(stations, b) for b in buffers], np.bool_),
            inner=np.arange(len(buffers)) >= len(line.buffers),
            resume=sizes[:, 1:].flatten(),
        )

    def _size(self, buffer: Buffer) -> tuple[int, int, int]:
        """Its capacity, and the parts and the free places that its resume marks stand for."""
        machines, lots = self.stations.machines, self.lots
        put = max(machines[m].output for m in buffer.sources)
        take = max(machines[m].batch for m in buffer.targets)
        capacity = buffer.capacity or put * len(buffer.sources)
        parts = buffer.resume_above if buffer.resume_above > take else 0
        places = 0 if buffer.resume_below is None else buffer.capacity - buffer.resume_below
        places = places if places > put else 0
        if self.by_events and (lots[[*buffer.sources, *buffer.targets]] > 1).any():
            # There a lot moves as one, and must fit.
            put, take = (
                put * lots[list(buffer.sources)].max(),
                take * lots[list(buffer.targets)].max(),
            )
            capacity = max(capacity, put * len(buffer.sources) + take - 1)
            parts, places = min(parts, capacity - put + 1), min(places, capacity - take + 1)
        return capacity, parts, places


def _is_reserved(line: Line, buffer: Buffer) -> bool:
    """A machine that holds several parts does not know when they will come out."""
    single = line.machines[buffer.source].holds == 1
    return (line.blocking == "before_service" and single) or not buffer.capacity


def _unfolded(line: Line) -> tuple[Line, dict[int, int]]:
    """The line with a tail for each machine that holds several parts, and each one's number."""
    long = [m for m in range(len(line.machines)) if line.holds(m) > 1]
    if not long:
        return line, {}
    tails = {m: len(line.machines) + n for n, m in enumerate(long)}
    machines = list(line.machines)
    buffers = [replace(b, sources=tuple(tails.get(m, m) for m in b.sources)) for b in line.buffers]
    for m, tail in tails.items():
        whole, between = line.machines[m], line.holds(m) - 2
        machines[m] = replace(whole, makes=None, scrap=0.0, puts="each")
        machines.append(replace(whole, **_STEADY, takes="each"))
        inside = between * whole.batch, between * whole.cycle_time
        buffers.append(Buffer(whole.name, (m,), (tail,), *inside))
    return Line(tuple(machines), tuple(buffers), line.blocking), tails


def _has_one_order(line: Line, groups: list[list[int]]) -> bool:
    """Whether the operations can be worked out in the same order in every scenario."""
    for machine, inputs, outputs in zip(line.machines, line.inputs, line.outputs, strict=True):
        if (machine.takes != "each" and len(inputs) > 1) or (
            machine.puts != "each" and len(outputs) > 1
        ):
            return False
    stages = {frozenset(group) for group in groups}
    for group in groups:
        moves = {(m.batch, m.output, m.scrap) for m in (line.machines[n] for n in group)}
        if len(moves) > 1 or len(group) > _MOST_SIBLINGS:
            return False
    looks_ahead = len(groups) < len(line.machines)
    for buffer in line.buffers:
        if not {frozenset(buffer.sources), frozenset(buffer.targets)} <= stages:
            return False
        looks_ahead |= buffer.resume_above > 1 or buffer.resume_below is not None
        source, take = line.machines[buffer.source], line.machines[buffer.target].batch
        reserved = len(buffer.sources) * source.output + max(take, buffer.resume_above)
        reserved -= 1 if source.scrap else math.gcd(source.output, take)
        crowded = len(buffer.sources) > 1 and 0 < buffer.capacity < reserved
        if crowded and _is_reserved(line, buffer):
            return False
    # In a loop, the parts that a step looks ahead to may depend on that step.
    return not (looks_ahead and len(line.buffers) >= len(groups))
