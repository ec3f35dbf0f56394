"""Sampled futures of a line from one state: what the passive and the active windows both read."""

import math
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from mowd_models._checks import check_machine
from mowd_models.forecast import draws
from mowd_models.forecast.draws import DrawParameters
from mowd_models.forecast.kernels import flow, routed
from mowd_models.forecast.kernels.order import order
from mowd_models.forecast.kernels.tables import (
    Block,
    Counts,
    Draws,
    Marks,
    RunEnds,
    StageTrace,
    StartTables,
    Trace,
    empty_stage_trace,
    empty_trace,
    with_outages,
)
from mowd_models.forecast.network import Network, lot_time
from mowd_models.forecast.starting import start_tables
from mowd_models.forecast.state import LineState, Outage
from mowd_models.line import Line, ModelError

_SMALL_LOT, _LARGE_LOT = 1.5, 8.0
"""Seconds. The edges of passive windows need small lots, and the long runs of an outlook do not."""
_LATE_RUNS = (0, -1, 1, 0)
"""By block. The parts that are left of a run are known to about one."""
_WORTH_A_THREAD = 1_500_000
"""Operations times scenarios. One of a run by events counts as many."""
_EVENT_COST = 100
_THREADS = min(4, os.cpu_count() or 1)


class Sampler:
    """Simulates a line's futures, for a number of scenarios and a seed.

    The same state always gives the same futures. On a fast line an operation is a lot of cycles.
    """

    def __init__(
        self, line: Line, scenarios: int = 256, seed: int = 0, *, network: Network | None = None
    ) -> None:
        if scenarios < 1:
            raise ModelError(f"scenarios is {scenarios}; give 1 or more")
        self.line, self.scenarios, self.seed = line, scenarios, seed
        self.network = network = network or Network(line, lot_time(line, _SMALL_LOT))
        self.net = net = network.tables
        cycles = np.array([station.cycle_time for station in network.stations.machines])
        self.cycles = (cycles * net.lot)[: len(line.machines)]
        """The time of each machine's operation."""
        inside = (network.sizes / np.maximum(network.shares, 1e-3)).sum()
        self.places = math.ceil(net.capacity @ network.ops_a_part + inside - 1e-6)
        """The most parts that the line holds, as operations of its busiest stage."""
        self._last_parameters: tuple[object, draws.ParameterSets] | None = None
        self.regular = line.plain and net.lot.max() == 1
        """Whether each machine waits for the same time in every cycle, if nothing is random."""

    @cached_property
    def in_large_lots(self) -> "Sampler":
        """The sampler for long runs."""
        if not (seconds := lot_time(self.line, _LARGE_LOT)) > _SMALL_LOT:
            return self
        return Sampler(self.line, self.scenarios, self.seed, network=Network(self.line, seconds))

    @cached_property
    def passage(self) -> float:
        """About the longest time from a repair until parts move as before, all along the line."""
        net, network = self.net, self.network
        pace = self.line.pace() * network.unit
        waits = (net.resume.reshape(-1, 2).sum(axis=1) @ network.ops_a_part) * pace
        waits += pace * ((net.batch - 1) / net.batch / np.maximum(network.shares, 1e-3)).sum()
        waits += max(machine.restart + machine.changeover for machine in self.line.machines)
        return float((net.cycle * net.lot).sum(dtype=float) + net.transit.sum() + waits)

    @cached_property
    def pace(self) -> float:
        """The most operations that the busiest stage can have in a second."""
        net, network = self.net, self.network
        if self.regular or network.by_events:
            return len(self.line.exits if self.line.routed else [0]) / float(self.cycles.min())
        fastest = network.sizes / (net.cycle * net.lot) / np.maximum(network.shares, 1e-3)
        return float(fastest.max())

    @cached_property
    def nominal_parameters(self) -> tuple[DrawParameters, ...]:
        """Parameters with which every operation takes its mean time, and nothing fails."""
        stations, lots = self.network.stations.machines, self.net.lot.tolist()
        return tuple(DrawParameters(m.cycle_time * n) for m, n in zip(stations, lots, strict=True))

    @cached_property
    def bypassed(self) -> list[int]:
        """The machines that parts can go round: parallel stations, and those on a free branch."""
        line = self.line
        found = {m for b in line.buffers for e in (b.sources, b.targets) if len(e) > 1 for m in e}
        for machine, outputs in zip(line.machines, line.outputs, strict=True):
            ahead = list(outputs) if machine.puts == "any" and len(outputs) > 1 else []
            while ahead:
                for target in line.buffers[ahead.pop()].targets:
                    if len(line.inputs[target]) == 1 and target not in found:
                        found.add(target)
                        ahead += line.outputs[target]
        for machine, inputs in zip(line.machines, line.inputs, strict=True):
            if machine.takes == "any" and len(inputs) > 1:
                feeders = (m for b in inputs for m in line.buffers[b].sources)
                found.update(m for m in feeders if not line.inputs[m])
        return sorted(found)

    def draw_parameters(self, state: LineState) -> tuple[DrawParameters, ...]:
        """For each station, those of one operation."""
        return self._parameters(state).operations

    def _parameters(self, state: LineState) -> draws.ParameterSets:
        health = sorted(state.health.items())
        if (last := self._last_parameters) is None or last[0] != health:
            found = draws.network_parameters(self.network, state.health)
            last = self._last_parameters = health, found
        return last[1]

    def start(
        self, state: LineState, scenarios: int, outages: Sequence[Outage] = ()
    ) -> StartTables:
        """The state in each scenario. The remaining work and repair times are drawn at random."""
        for outage in outages:
            check_machine(self.line, outage.machine)
        drawn = state.drawn.get((self, scenarios))
        if drawn is None:
            drawn = state.drawn[self, scenarios] = start_tables(
                self.network, state, self._parameters(state).cycles, scenarios, self.seed
            )
        return with_outages(drawn, outages) if outages else drawn

    def blocks(self, start: StartTables, *, nominal: bool = False) -> list[Block]:
        """The scenarios, in blocks that each have their own draw of levels, scrap and products."""
        scenarios, good = start.work.shape[1], self._good_parts_from(start)
        if nominal:
            return [Block(0, scenarios, start.levels, good[-1], 0)]
        levels = start.level_draws if len(start.level_draws) else start.levels[None]
        changes = len(start.run_from) > int(np.count_nonzero(np.diff(start.first_run))) > 0
        wanted = len(good) - 1 if self.network.scrapping else len(_LATE_RUNS) if changes else 1
        count = min(math.ceil(wanted / len(levels)) * len(levels), scenarios)
        edges = pairwise(scenarios * n // count for n in range(count + 1))
        return [
            Block(a, b - a, levels[n % len(levels)], good[n % (len(good) - 1)], late * changes)
            for n, (a, b) in enumerate(edges)
            for late in [_LATE_RUNS[n % len(_LATE_RUNS)]]
        ]

    def changeovers(self, start: StartTables) -> set[tuple[int, int]]:
        """Each machine and operation that a changeover is expected to come just before."""
        found = set()
        for m in range(len(self.cycles) if len(start.run_from) else 0):
            if m not in self.network.parallel:
                runs = range(start.first_run[m], start.first_run[m + 1])
                found |= {(m, int(start.run_from[i])) for i in runs if start.run_times[i, 1]}
        return found

    def around(
        self, start: StartTables, machines: Counts, ops: Counts
    ) -> tuple[int, Counts, Counts]:
        """The `parts`, `rows` and `first_op` of a run that traces some of a nominal run's gaps.

        The gaps are those before these operations of these machines, in order.
        """
        network, (first_op, last_op) = self.network, np.zeros((2, len(self.cycles)), np.int64)
        shares = np.maximum(network.shares[: len(self.cycles)], 1e-3)
        if self.line.routed:
            np.maximum.at(last_op, machines, 2 * ops + 8)
            stations = np.array([len(network.parallel.get(m, [m])) for m in range(len(shares))])
            return math.ceil((last_op * stations / shares).max()), last_op, first_op
        # The parts between a stop and a machine are the same in every scenario, but for these.
        doubt = self.net.resume.reshape(-1, 2).sum(axis=1)
        if len(start.level_draws):
            doubt = doubt + np.abs(start.level_draws - start.levels).max(axis=0)
        spread = np.ceil((doubt @ network.ops_a_part) * shares[machines]).astype(np.int64)
        spread += (not self.regular) + (ops // 2 + 2) * bool(network.scrapping)
        first_op[:] = ops.max()
        np.minimum.at(first_op, machines, np.maximum(ops - 1 - spread, 0))
        np.maximum.at(last_op, machines, ops + 2 + spread)
        first_op = np.minimum(first_op, last_op) * (not network.by_events)
        return math.ceil((last_op / shares).max()) + 2, last_op - first_op, first_op

    def run(
        self,
        start: StartTables,
        parameters: tuple[DrawParameters, ...],
        parts: int,
        rows: Counts | None = None,
        first_op: Counts | None = None,
        due: Marks | None = None,
        until: float = math.inf,
        first: int | None = None,
        *,
        stage_rows: Counts | None = None,
        levels: Counts | None = None,
    ) -> tuple[RunEnds | None, Trace]:
        """Run for `parts` operations of the busiest stage, and trace `rows[m]` of machine m.

        There are no ends if the line jams. The trace has the latest times that delay no last part
        marked as `due`. Only a line that is not routed can be traced from a `first_op` above 0.
        With `nominal_parameters`, the levels, the scrap and the runs are as expected.

        A run by events can also end at the time `until`, or after its `first` scenarios, and it
        can fill `levels` with its last state. Any other can trace `stage_rows` of its stages.
        """
        network, none = self.network, np.zeros(len(self.cycles), np.int64)
        rows, first_op = none if rows is None else rows, none if first_op is None else first_op
        ops, late = network.operations(parts), due is not None
        start = self.with_restarts(start)
        blocks = self.blocks(start, nominal=parameters is self.nominal_parameters)
        if network.tails:
            ahead = self._inside(start) * (not late)
            rows, first_op = rows[network.machine], first_op[network.machine]
            behind = ahead if network.by_events else 0 * ahead
            rows, first_op, ops = rows + behind * (rows > 0), first_op + ahead - behind, ops + ahead
        trace = empty_trace(first_op, rows, first or start.work.shape[1], late=late)
        drawn = draws.draws(parameters, start.work.shape[1], parts, self.seed)
        if network.by_events:
            # Where nothing is random, the last part comes by one branch in every scenario. A delay
            # on another shows in those just before it.
            steady = late and all(p.steady for p in parameters) and not np.ptp(start.down, 1).any()
            made = max(2, round(parts * network.unit))
            goal = routed.Goal(made, until, late, min(len(parameters), made // 4) * steady)
            ends = self._by_events(start, drawn, blocks, goal, parts, trace, levels)
        else:
            ends = self._by_steps(start, drawn, blocks, ops, trace, due, stage_rows)
        if network.tails and not late:
            self._join_tails(trace)
        return ends, trace

    def with_restarts(self, start: StartTables) -> StartTables:
        """The start with a row of `down` for each station, and the restarts added to it."""
        down = start.down
        if self.network.restarts.any():
            down = np.where(down > 0, down + start.restart[1, :, None], down)
        down = down[self.network.machine] if self.network.tails else down
        return start if down is start.down else start._replace(down=down)

    def _by_steps(
        self,
        start: StartTables,
        drawn: Draws,
        blocks: list[Block],
        ops: Counts,
        trace: Trace,
        due: Marks | None,
        stage_rows: Counts | None,
    ) -> RunEnds | None:
        net, scenarios = self.net, start.work.shape[1]
        stages = self._no_stages if stage_rows is None else empty_stage_trace(stage_rows, scenarios)
        times = np.zeros((1 + len(ops), scenarios), np.float32)
        results, threads = (
            flow.Results(times[:1], times[1:], trace, stages),
            _threads(ops, scenarios),
        )

        def run(block: Block) -> bool:
            steps = order(
                net, start, block, ops, trace.first_op, trace.first_row, late=due is not None
            )

            def run_piece(piece: Block) -> bool:
                flow.run(net, start, drawn, steps, piece, due, results)
                return steps.jammed

            pieces = _split(block, threads if len(blocks) == 1 else 1)
            return any(_each(run_piece, pieces, threads))

        if any(_each(run, blocks, threads)):
            return None
        return RunEnds(times[0], results.last[net.is_exit].max(axis=0), results.last, stages)

    def _by_events(
        self,
        start: StartTables,
        drawn: Draws,
        blocks: list[Block],
        goal: routed.Goal,
        parts: int,
        trace: Trace,
        levels: Counts | None,
    ) -> RunEnds | None:
        scenarios = trace.start.shape[1]
        ends = np.full((2, scenarios), np.inf, np.float32)
        if levels is None:
            levels = np.empty((scenarios, len(start.levels) + len(start.holding)), np.int64)
        threads = _threads(self.network.operations(parts), scenarios * _EVENT_COST)
        cut = (b._replace(size=min(b.size, scenarios - b.first)) for b in blocks)
        pieces = [piece for block in cut if block.size > 0 for piece in _split(block, threads)]

        def run(block: Block) -> bool:
            routed.run(self.net, start, drawn, block, goal, parts, trace, ends, levels)
            return False

        _each(run, pieces, threads)
        return RunEnds(ends[0], ends[1], ends[1:]) if np.isfinite(ends[1]).any() else None

    @cached_property
    def _good_parts(self) -> NDArray[np.int32]:
        return draws.good_parts(self.network, self.seed)

    def _good_parts_from(self, start: StartTables) -> NDArray[np.int32]:
        """A finished part that waits for room is no scrap, or it would have left."""
        good = self._good_parts
        for row, m in enumerate(self.network.scrapping):
            if start.holding[m] and not start.work[m].any():
                good = good.copy()
                good[:, row, 0] = np.maximum(good[:, row, 0], 1)
        return good

    @cached_property
    def _no_stages(self) -> StageTrace:
        return empty_stage_trace(np.zeros(len(self.network.machine), np.int64), 0)

    def _inside(self, start: StartTables) -> Counts:
        """For each tail, by how many operations it comes to a part later than its head does."""
        net, ahead = self.net, np.zeros(len(start.holding), np.int64)
        for n, (m, tail) in enumerate(self.network.tails.items()):
            cycles = start.levels[len(self.line.buffers) + n] // net.batch[m] + start.holding[m]
            ahead[tail] = max(0, start.holding[tail] - start.holding[m] + cycles // net.lot[m])
        return ahead

    def _join_tails(self, trace: Trace) -> None:
        """A machine that holds several parts is starved only once the last has come out."""
        for m, tail in self.network.tails.items():
            own = slice(trace.first_row[m], trace.first_row[m + 1])
            end = trace.first_row[tail + 1]
            emptied = trace.free[end - (own.stop - own.start) : end]
            free, start = trace.free[own], trace.start[own]
            np.copyto(free, np.clip(emptied, free, start), where=start > trace.room[own] + 0.01)


def _threads(ops: Counts, scenarios: int) -> int:
    return max(1, min(_THREADS, int(ops.sum()) * scenarios // _WORTH_A_THREAD))


def _split(block: Block, pieces: int) -> list[Block]:
    """In whole vectors of scenarios."""
    size = 8 * math.ceil(block.size / pieces / 8)
    firsts = range(block.first, end := block.first + block.size, size)
    return [block._replace(first=first, size=min(size, end - first)) for first in firsts]


def _each(run: Callable[[Block], bool], blocks: list[Block], threads: int) -> list[bool]:
    """No thread outlives the call, so the process may fork."""
    if min(threads, len(blocks)) == 1:
        return [run(block) for block in blocks]
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(run, blocks))
