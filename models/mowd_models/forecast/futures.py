"""Sampled futures of a line from one state: what the passive and the active windows both read."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from mowd_models._checks import check_levels, check_machine
from mowd_models.forecast.draws import (
    DrawParameters,
    draws,
    line_parameters,
    shuffled_strata,
    work_left,
)
from mowd_models.forecast.kernels import flow, routed
from mowd_models.forecast.kernels.order import StepOrder, order
from mowd_models.forecast.kernels.tables import (
    Counts,
    Marks,
    RunEnds,
    StartTables,
    Trace,
    empty_trace,
    network,
    with_outages,
)
from mowd_models.forecast.state import LineState, Outage
from mowd_models.line import Line, ModelError


class Sampler:
    """Simulates a line's futures, for a number of scenarios and a seed.

    The same state always gives the same futures.
    """

    def __init__(self, line: Line, scenarios: int = 256, seed: int = 0) -> None:
        if scenarios < 1:
            raise ModelError(f"scenarios is {scenarios}; give 1 or more")
        self.line, self.scenarios, self.seed = line, scenarios, seed
        self.net = network(line)
        self.cycles = np.array([machine.cycle_time for machine in line.machines])
        self.places = int(self.net.capacity.sum()) + len(line.machines)
        """The most parts that the line holds."""
        self._last_order: tuple[object, StepOrder] | None = None

    @cached_property
    def nominal_parameters(self) -> tuple[DrawParameters, ...]:
        """Parameters with which every operation takes its mean time, and nothing fails."""
        return tuple(DrawParameters(machine.cycle_time) for machine in self.line.machines)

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
        return (
            line_parameters(self.line, state.health) if state.health else self._parameters_when_new
        )

    @cached_property
    def _parameters_when_new(self) -> tuple[DrawParameters, ...]:
        return line_parameters(self.line, {})

    def start(
        self, state: LineState, scenarios: int, outages: Sequence[Outage] = ()
    ) -> StartTables:
        """The state in each scenario. The remaining work and repair times are drawn at random."""
        for outage in outages:
            check_machine(self.line, outage.machine)
        drawn = state.drawn.get((self, scenarios))
        if drawn is None:
            drawn = state.drawn[self, scenarios] = self._draw(state, scenarios)
        return with_outages(drawn, outages) if outages else drawn

    def _draw(self, state: LineState, scenarios: int) -> StartTables:
        line, machines = self.line, len(self.line.machines)
        for levels_ in (state.levels, *state.level_draws):
            check_levels(line, levels_)
        for machine in (*state.worked, *state.down):
            check_machine(line, machine)
        holding = np.zeros(machines, np.int64)
        holding[list(state.worked)] = 1
        down = np.zeros((machines, scenarios), np.float32)
        for m, downtime in state.down.items():
            if (outcomes := downtime.outcomes) is None:
                down[m] = downtime.expected
            else:
                chances = shuffled_strata(machines, scenarios, self.seed, 1)[m]
                down[m] = outcomes[(chances * len(outcomes)).astype(int)]
        levels = np.array(state.levels, np.int64)
        level_draws = np.array(state.level_draws, np.int64).reshape(-1, max(1, len(levels)))
        first_part = np.concatenate(([0], np.cumsum(np.vstack([levels, *level_draws]).max(0))))
        arrivals = np.zeros(first_part[-1], np.float32)
        for b, coming in state.arrivals.items():
            if count := min(len(coming), levels[b]):
                end = first_part[b] + levels[b]
                arrivals[first_part[b] : first_part[b + 1]] = min(0.0, coming[0])
                arrivals[end - count : end] = coming[-count:]
                arrivals[end : first_part[b + 1]] = coming[-1]
        work = work_left(self.draw_parameters(state), state.worked, scenarios, self.seed)
        no_outages = np.zeros(machines + 1, np.int64), np.empty((0, 2), np.float32)
        waited, turn = np.zeros(machines, np.float32), np.full(machines, -1, np.int64)
        waited[list(state.waited)] = list(state.waited.values())
        turn[list(state.turns)] = list(state.turns.values())
        return StartTables(
            levels,
            holding,
            work,
            down,
            first_part,
            arrivals,
            *no_outages,
            waited,
            turn,
            level_draws,
        )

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
    ) -> tuple[RunEnds | None, Trace]:
        """Run until `parts` have left the line, and trace `rows[m]` operations of machine m.

        There are no ends if the line jams. The trace has the latest times that delay no last part
        marked as `due`. Only a line that is not routed can be traced from a `first_op` above 0.
        A routed line's run can also end at the time `until`, or after its `first` scenarios.

        With `nominal_parameters` it starts from the best estimate of the levels. Otherwise each
        block of scenarios has its own draw of them. The blocks then reach a gap at different
        operations, so a trace that has a `first_op` is widened by as many rows.
        """
        if not len(start.level_draws) or parameters is self.nominal_parameters:
            return self._run(start, parameters, parts, rows, first_op, due, until, first, self.seed)
        if first_op is not None and rows is not None:
            spread = int(np.abs(start.level_draws - start.levels).sum(axis=1).max())
            earlier = np.minimum(first_op, spread)
            first_op, rows = first_op - earlier, np.where(rows > 0, rows + earlier + spread, 0)
            parts += spread
        blocks = np.array_split(np.arange(start.work.shape[1]), len(start.level_draws))
        ends, traces = [], []
        for n, own in enumerate(block for block in blocks if len(block)):
            block = start._replace(
                levels=start.level_draws[n],
                work=start.work.take(own, 1),
                down=start.down.take(own, 1),
            )
            marks, seed = None if due is None else due.take(own, 1), self.seed + 1000 * n
            end, trace = self._run(
                block, parameters, parts, rows, first_op, marks, until, None, seed
            )
            ends.append(end)
            traces.append(trace[2:])
        trace = Trace(*trace[:2], *(np.hstack(times) for times in zip(*traces, strict=True)))
        if any(end is None for end in ends):
            return None, trace
        return RunEnds(*(np.hstack(times) for times in zip(*ends, strict=True))), trace

    def _run(
        self,
        start: StartTables,
        parameters: tuple[DrawParameters, ...],
        parts: int,
        rows: Counts | None,
        first_op: Counts | None,
        due: Marks | None,
        until: float,
        first: int | None,
        seed: int,
    ) -> tuple[RunEnds | None, Trace]:
        none, scenarios = np.zeros(len(parameters), np.int64), start.work.shape[1]
        first_op = none if first_op is None else first_op
        rows = none if rows is None else rows
        late = due is not None
        blank = self.line.routed or not late
        trace = empty_trace(first_op, rows, first or scenarios, late=late, blank=blank)
        drawn = draws(parameters, scenarios, parts, seed)
        if self.line.routed:
            # Where nothing is random, the last part comes by one branch in every scenario. A delay
            # on another shows in those just before it.
            steady = (
                late and all(one.steady for one in parameters) and not np.ptp(start.down, 1).any()
            )
            on_time = min(len(parameters), parts // 4) if steady else 0
            ends = routed.run(self.net, start, drawn, parts, trace, due, until, None, on_time)
            return ends, trace
        steps = self._order(start, parts)
        return flow.run(self.net, start, drawn, steps, parts, trace, due), trace

    def _order(self, start: StartTables, parts: int) -> StepOrder:
        """The order of steps. The last is kept, because an outlook runs one state many times."""
        key = start.levels.tobytes(), start.holding.tobytes(), parts
        if (last := self._last_order) is None or last[0] != key:
            last = self._last_order = key, order(self.net, start.levels, start.holding, parts)
        return last[1]
