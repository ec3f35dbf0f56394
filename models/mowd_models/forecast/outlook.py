"""Active windows: what stopping a machine would cost, read from the slack of its operations.

A stop of d seconds delays the line's last part by max(0, d − slack), where slack is that of the
operation that the stop hits. The expected loss is the mean delay times the line's rate, and one
backward pass gives it for every machine, start and length. Where nothing is random the loss comes
in whole parts, so an allowance of half a part buys no delay at all.

On a long line, a stop's loss can take longer than the horizon to reach the exit. So in each
scenario the last part must also be on time at one of the machines that set the line's pace.

Slack takes each part to keep its way. So a parallel station is priced by running its stage again,
and a machine on a branch that parts can choose by running the whole line again. Slack also
misses that a stop makes other machines wait for resume marks. Paired runs measure what that adds.
"""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mowd_models.forecast.draws import draws
from mowd_models.forecast.futures import Sampler
from mowd_models.forecast.kernels.slack import limit_slack
from mowd_models.forecast.kernels.tables import (
    Counts,
    Marks,
    StartTables,
    Trace,
    with_outages,
)
from mowd_models.forecast.network import FAST
from mowd_models.forecast.state import UNDER_WAY, LineState, Outage
from mowd_models.forecast.station_prices import StationPrices
from mowd_models.line import ModelError

Floats = NDArray[np.float64]

_FEWEST_PARTS = 16
_FEWEST_SCENARIOS = 16
_ENOUGH_PARTS = 2000
"""A stop has cost all that it will after so many parts, or four fillings of the line."""
_ENOUGH_LOTS, _WATCHED_LOTS = 640, 160
"""On a fast line: the operations of a run, and those of a machine that are kept."""
_STAGE_ROWS = 128
"""The operations over which a stop of a parallel station is run. A longer one is extrapolated."""
_EVENT_PARTS = 96
_EVENT_SCENARIOS = 64
"""Scenarios that run one by one are fewer and shorter."""
_SPARE_OPERATIONS = 10_000_000
"""About a second's work in a run by events."""
_TRIALS, _HALVINGS = 5, 10
_MEASURED_LOSSES = (0.5, 3.0, 15.0)
"""In operations: the losses at which the effect of resume marks is measured."""
_MEASURED_MACHINES = 100
"""That takes a run for each machine, or this many over the number of machines."""
_AT_ONCE = 1e-3


class Jammed(ModelError):
    """Raised when no part can leave the line from the given state."""


def spare_runs(sampler: Sampler, state: LineState) -> float:
    """How many runs from this state there is time for, for each purpose; 1 at least.

    Only a long line that is run by events is short of time.
    """
    if not sampler.network.by_events:
        return math.inf
    sampler = sampler.in_large_lots
    scenarios = min(sampler.scenarios, _EVENT_SCENARIOS)
    operations = scenarios * _event_parts(sampler, state) * len(sampler.cycles)
    return max(1, _SPARE_OPERATIONS // operations)


def _event_parts(sampler: Sampler, state: LineState) -> int:
    """A run of at least twice the parts in the line, so that any loss reaches the exit."""
    network = sampler.network
    inside = (
        sampler.places
        - (sampler.net.capacity[: len(state.levels)] - state.levels)
        @ (network.ops_a_part[: len(state.levels)])
    )
    return _EVENT_PARTS * math.ceil(2 * float(inside) / _EVENT_PARTS)


class Outlook:
    """Forecasts active windows and the cost of stops, from one state of the line.

    It allows for the planned `outages`, and looks `horizon` seconds ahead. Each stop is followed by
    its machine's restart.

    `watch` gives, for some machines, the latest start that `losses` will be asked about. With
    `parts`, the run is about that long and only the exits count. It may take fewer `scenarios` than
    the sampler's.
    """

    def __init__(
        self,
        sampler: Sampler,
        state: LineState,
        horizon: float,
        *,
        outages: Sequence[Outage] = (),
        watch: Mapping[int, float] | None = None,
        parts: int | None = None,
        scenarios: int | None = None,
    ) -> None:
        self.sampler, self.state, self.horizon, self.outages = sampler, state, horizon, outages
        self._runner = runner = sampler.in_large_lots
        self._network = network = runner.network
        self._parameters = runner.draw_parameters(state)
        self._fast = network.tables.cycle.min() <= FAST
        self.steady = (
            all(p.steady for p in self._parameters)
            and all(downtime.outcomes is None for downtime in state.down.values())
            and not (len(state.level_draws) or network.scrapping or state.runs)
        )
        """Whether every future is the same."""
        scenarios = scenarios or (_EVENT_SCENARIOS if network.by_events else sampler.scenarios)
        scenarios = min(scenarios, sampler.scenarios)
        if self.steady and not (network.by_events or any(map(math.isnan, state.worked.values()))):
            scenarios = 1
        self._start = runner.start(state, scenarios, outages)
        self._length = self._choose_length(parts)
        self._spare_runs = spare_runs(sampler, state)
        self.bypassed = []
        """The machines that are priced by further runs of the whole line, if there is time."""
        if network.by_events and len(sampler.bypassed) <= self._spare_runs:
            self.bypassed = sampler.bypassed
        self._shares_lost: dict[int, float] = {}
        self._due = self._deadlines(scenarios, only_exits=parts is not None)
        rows, stage_rows = self._rows(watch or {})
        ends, self._trace = runner.run(
            self._start, self._parameters, self._length, rows, due=self._due, stage_rows=stage_rows
        )
        if ends is None or np.isfinite(ends.whole).mean() < 0.5:
            raise Jammed(
                "parts cannot keep moving from these levels: a loop has no pallet or no free "
                "place, or a buffer no room for a batch; check the levels and the capacities"
            )
        # Parts that go round again can jam a routed line in a few scenarios, stop or no stop.
        self._moving = moving = np.flatnonzero(np.isfinite(ends.whole))
        if len(moving) < scenarios:
            kept = (np.ascontiguousarray(times[:, moving]) for times in self._trace[2:])
            self._trace = Trace(*self._trace[:2], *kept)
        self._last, self._stages = ends.last.astype(np.float64), ends.stages
        self.end = float(ends.whole[moving].mean(dtype=np.float64))
        """When the last of the run's parts is expected to have left."""
        self.parts, later = self._output()
        """The run's good parts."""
        halfway = float(ends.half[moving].mean(dtype=np.float64))
        self.rate: float = later / max(self.end - halfway, 1e-6)
        """Good parts a second, in the later half of the run."""
        self._dust = 0.01 + 4e-6 * self.end

    @cached_property
    def slack(self) -> Floats:
        """For each machine and scenario, the longest stop from now that delays nothing.

        It is negative where the restart alone is too long.
        """
        trace, network = self._trace, self._network
        slack = np.maximum(trace.late_start[trace.first_row[:-1]], 0).astype(np.float64)
        for m, tail in network.tails.items():
            np.minimum(slack[m], slack[tail], out=slack[m])
        return slack[: len(network.restarts)] - network.restarts[:, None]

    def windows(self, allowed_loss: float) -> tuple[Floats, Floats]:
        """For each machine, the longest stop from now within the allowance, and its loss.

        Each holds only if no other is taken. None is longer than the horizon.
        """
        if allowed_loss < 0:
            return np.zeros(len(self.slack)), np.zeros(len(self.slack))
        if self.steady:
            allowed_loss = math.floor(allowed_loss)
        allowed = np.full(len(self.slack), float(allowed_loss))
        marked = range(len(allowed) * bool(self._runner.net.resume.any()))
        for m in () if self.steady else marked:
            allowed[m] = self._with_marks(m, allowed[m], back=True)
        durations, losses = self._windows(allowed)
        for m in marked:
            if self.steady:
                durations[m], losses[m] = self._shorten(m, durations[m], allowed_loss)
            else:
                losses[m] = self._with_marks(m, losses[m])
        for m in self.bypassed:
            durations[m], losses[m] = self._lengthen(m, durations[m], losses[m], allowed_loss)
        return durations, losses

    def losses_from_now(self, durations: Floats) -> Floats:
        """The expected loss of stopping each machine, alone, for its duration."""
        return self._prices(durations[:, None])[:, 0]

    def prices(self, durations: Sequence[float]) -> Floats:
        """For each machine and duration, the expected loss of stopping it alone from now."""
        return self._prices(np.broadcast_to(durations, (len(self.slack), len(durations))))

    def losses(self, machine: int, starts: ArrayLike, durations: ArrayLike) -> Floats:
        """The expected loss of each of several single stops of a watched machine."""
        at, lengths = np.broadcast_arrays(np.asarray(starts, float), np.asarray(durations, float))
        price = self._stations.losses if machine in self._network.parallel else self._slack_losses
        found = price(machine, at.ravel(), lengths.ravel()) * self._share_lost(machine)
        return self._with_marks(machine, found).reshape(at.shape)

    def cost(self, stops: Sequence[Outage]) -> float:
        """The expected loss of these stops together, by running the same futures with them."""
        # By the middle of the run, it no longer matters when they come.
        if (early := min((stop.start for stop in stops), default=0.0) - self.end / 2) > 0:
            stops = [stop._replace(start=stop.start - early) for stop in stops]
        return max(0.0, float(self._parts_lost(self._delays(stops), least=-math.inf)))

    def repair_losses(self, machines: Sequence[int]) -> dict[int, float]:
        """For each given machine that is down, the parts that an instant repair would save.

        Where there is no time for all, the stops with the longest to go are costed.
        """
        stopped, losses = [m for m in machines if m in self.state.down], {}
        scenarios = self._start.down.shape[1]
        together = max(1, scenarios // _FEWEST_SCENARIOS)
        if len(stopped) > together * self._spare_runs:
            stopped.sort(key=lambda m: -self.state.down[m].expected)
            del stopped[together * int(self._spare_runs) :]
        for first in range(0, len(stopped), together):
            # One run serves several stops: each is repaired in a share of the scenarios.
            group, down = stopped[first : first + together], self._start.down.copy()
            for n, m in enumerate(group):
                down[m, n :: len(group)] = _AT_ONCE  # It has still to restart.
            gains = self._shifts(self._start._replace(down=down), sign=-1)
            for n, m in enumerate(group):
                own = gains[self._moving % len(group) == n]
                losses[m] = max(0.0, float(self._parts_lost(own, -math.inf))) if len(own) else 0.0
        return losses

    # The run.

    @cached_property
    def _loads(self) -> tuple[Floats, Floats]:
        """The mean and the variance of each stage's time for one operation of the busiest."""
        network = self._network
        means, variances = np.array([(p.mean, p.variance) for p in self._parameters]).T
        for stage in network.stages if network.parallel else ():
            if len(stage) > 1:
                speed = (1 / means[stage]).sum()
                means[stage[0]], variances[stage[0]] = (
                    1 / speed,
                    variances[stage].mean() / len(stage) ** 2,
                )
        weights = network.shares * (network.sizes > 0)
        return means * weights, variances * weights

    def _choose_length(self, parts: int | None) -> int:
        """In operations of the busiest stage."""
        runner, network = self._runner, self._network
        enough = max(_ENOUGH_PARTS, 4 * runner.places)
        if network.by_events:
            enough = _event_parts(runner, self.state)
        elif self._fast:
            enough = max(_ENOUGH_LOTS, runner.places)
        if parts is not None:
            return max(2, min(math.ceil(parts / network.unit), enough))
        if network.by_events:
            wanted = self.horizon * len(runner.line.exits) / min(p.mean for p in self._parameters)
            return min(math.ceil(wanted) + runner.places + _FEWEST_PARTS, enough)
        # Beyond the horizon by the time that a part takes to pass through, for a loss to show.
        wanted = (self.horizon + runner.passage) / self._loads[0].max()
        fewest = _FEWEST_PARTS * (4 if network.parallel else 1) / network.shares.min()
        length = min(math.ceil(wanted) + _FEWEST_PARTS, enough)
        return max(length, min(math.ceil(fewest), _ENOUGH_PARTS))

    def _rows(self, watch: Mapping[int, float]) -> tuple[Counts, Counts | None]:
        """The operations to trace of each machine, and of each stage of parallel stations."""
        runner, network = self._runner, self._network
        ops = network.operations(self._length)
        rows, stage_rows = (
            np.full(len(runner.cycles), 2),
            np.where(network.sizes > 1, _STAGE_ROWS, 0),
        )
        for m, latest in watch.items():
            stage = network.parallel.get(m, [m])
            most = _WATCHED_LOTS if self._fast else ops[stage[0]] * 3 // 4
            wanted = max(2, min(math.ceil(1.25 * latest * len(stage) / runner.cycles[m]) + 3, most))
            if len(stage) > 1:
                stage_rows[stage[0]] = max(stage_rows[stage[0]], wanted + _STAGE_ROWS // 2)
            else:
                rows[m] = wanted
        return rows, np.minimum(stage_rows, ops) if network.parallel else None

    def _deadlines(self, scenarios: int, *, only_exits: bool) -> Marks:
        """In each scenario, the stages whose last part must be on time."""
        network = self._network
        if network.by_events:
            return np.ones((1, scenarios), np.bool_)
        due = np.repeat((network.tables.is_exit & (network.sizes > 0))[:, None], scenarios, axis=1)
        if not only_exits:
            # One slowest stage. Those that are equal within a run's scatter take turns.
            means, variances = self._loads
            scatter = np.sqrt((variances + variances[means.argmax()]) / self._length)
            slow = np.flatnonzero((means.max() - means <= scatter) & (network.sizes > 0))
            every = np.arange(scenarios)
            due[slow[(every * 2 + 1) * len(slow) // (2 * scenarios)], every] = True
        return due

    def _output(self) -> tuple[float, float]:
        """The good parts of the run, and of its later half."""
        network = self._network
        if network.by_events:
            parts = max(2, round(self._length * network.unit))
            return parts, parts - parts // 2
        last = int(network.tables.counted.argmax())
        ops = int(network.operations(self._length)[last])
        good = network.stations.machines[last].good_output * int(network.lots[last])
        return ops * good, (ops - ops // 2) * good

    # Prices.

    def _parts_lost(self, delays: Floats, least: float = 0.0) -> Floats:
        """The mean over the last axis of what each delay costs."""
        delays = np.maximum(delays, least)
        if self.steady:
            lost = np.ceil((delays - self._dust) * self.rate - 1e-3)
            return np.asarray(np.maximum(lost, 0).mean(axis=-1))
        return np.asarray(delays.sum(axis=-1, dtype=np.float64) * (self.rate / delays.shape[-1]))

    def _windows(self, allowed: Floats) -> tuple[Floats, Floats]:
        # With the j least slacks used up, the delay is (j × d − their sum) / n.
        slack = np.sort(np.minimum(self.slack, self.horizon), axis=1)
        n = slack.shape[1]
        reach = (n * allowed[:, None] / self.rate + np.cumsum(slack, axis=1)) / np.arange(1, n + 1)
        durations = np.clip(reach.min(axis=1), 0, self.horizon)
        losses = self._parts_lost(durations[:, None] - self.slack) * (durations > 0)
        for m in self._network.parallel:
            duration, losses[m] = self._stations.window(m, allowed[m], in_steps=self.steady)
            durations[m] = min(duration, self.horizon)
        return durations, losses

    def _prices(self, durations: Floats) -> Floats:
        losses = self._from_now(durations)
        for m in range(len(losses)) if self._mark_losses is not None else self.bypassed:
            losses[m] = self._with_marks(m, losses[m] * self._share_lost(m))
        return losses

    def _from_now(self, durations: Floats) -> Floats:
        losses = self._parts_lost(durations[:, :, None] - self.slack[:, None, :])
        for m in self._network.parallel:
            losses[m] = self._stations.losses(m, 0 * durations[m], durations[m])
        return np.where(durations > 0, losses, 0.0)

    def _slack_losses(self, m: int, starts: Floats, durations: Floats) -> Floats:
        net, network = self._runner.net, self._network
        slack = np.full((len(starts), self._trace.start.shape[1]), np.inf, np.float32)
        for station in (m, network.tails[m]) if m in network.tails else (m,):
            reserves = any(net.reserved[b] for b in network.stations.outputs[station])
            limit_slack(self._trace, station, reserves, starts.astype(np.float32), slack)
        lengths = np.where(durations > 0, durations + network.restarts[m], 0.0)
        return self._parts_lost(lengths[:, None] - slack)

    @cached_property
    def _stations(self) -> StationPrices:
        assert self._stages is not None
        runner, scenarios = self._runner, self._start.work.shape[1]
        drawn = draws(self._parameters, scenarios, self._length, runner.seed)
        start = runner.with_restarts(self._start)
        return StationPrices(self._network, start, drawn, self._stages, self._parts_lost)

    # Resume marks.

    @cached_property
    def _mark_losses(self) -> Floats | None:
        """For each machine, some losses that slack gives, and in a second row the true ones."""
        if not self._runner.net.resume.any():
            return None
        return _losses_with_marks(self.sampler, self.horizon)

    def _with_marks(self, m: int, losses: Floats, *, back: bool = False) -> Floats:
        """The true losses for those that slack gives, or `back` the reverse."""
        if self._mark_losses is None:
            return losses
        given, wanted = self._mark_losses[m, :: -1 if back else 1]
        return np.asarray(losses + np.interp(losses, given, wanted - given))

    def _measure_marks(self) -> Floats:
        """Stop each machine for a few lengths. On a long line, several share a run's result."""
        count, scenarios = self._start.down.shape
        found = np.zeros((count, 2, 1 + len(_MEASURED_LOSSES)))
        groups = np.array_split(np.arange(count), max(1, min(count, _MEASURED_MACHINES // count)))
        for n, operations in enumerate(_MEASURED_LOSSES, 1):
            allowed = np.full(count, operations * self._network.unit)
            durations = np.maximum(self._windows(allowed)[0], _AT_ONCE)
            given = self._from_now(durations[:, None])[:, 0]
            for group in groups:
                down, stopped = self._start.down.copy(), np.resize(group, scenarios)
                down[stopped, np.arange(scenarios)] = durations[stopped]
                lost = self._parts_lost(self._shifts(self._start._replace(down=down), 1), -math.inf)
                found[group, 0, n] = given[group]
                found[group, 1, n] = given[group] + max(0.0, lost - given[stopped].mean())
        return np.asarray(np.maximum.accumulate(found, axis=2))

    def _shorten(self, m: int, longest: float, allowed: float) -> tuple[float, float]:
        """Where nothing is random, find by halving a stop that does not cost a wait for a mark."""
        good, loss, trial = 0.0, 0.0, longest
        for _ in range(_HALVINGS):
            if (cost := self.cost([Outage(m, 0.0, trial)])) <= allowed:
                good, loss = trial, cost
            else:
                longest = trial
            if (trial := (good + longest) / 2) - good < 0.5:
                break
        return good, loss

    # Further runs of the whole line.

    def _delays(self, stops: Sequence[Outage], first: int | None = None) -> Floats:
        return self._shifts(with_outages(self._start, [*self.outages, *stops]), 1, first)

    def _shifts(self, start: StartTables, sign: int, first: int | None = None) -> Floats:
        """In each scenario, the most that a last part is later (or sooner) from another start."""
        ends, _ = self._runner.run(start, self._parameters, self._length, first=first)
        kept = self._moving[self._moving < (first or math.inf)]
        before, due = self._last, self._due
        # Other routes can jam a routed line. That counts as costing the whole run.
        last = 2 * before if ends is None else ends.last
        if len(kept) < before.shape[1]:
            before, due, last = before[:, kept], due[:, kept], last[:, kept]
        shifts = sign * (np.where(np.isfinite(last), last, 2 * before) - before)
        return np.asarray(shifts.max(axis=0, where=due, initial=-np.inf))

    def _share_lost(self, m: int) -> float:
        """How much of the loss that slack gives is left when parts go round the machine."""
        if m not in self.bypassed:
            return 1.0
        if m not in self._shares_lost:
            down = self.state.down.get(m)
            stop = Outage(m, 0.0, (down.expected if down else 0.0) + self.end / 3)
            kept = float(self._parts_lost(stop.duration - self.slack[m]))
            self._shares_lost[m] = min(1.0, self.cost([stop]) / kept) if kept else 1.0
        return self._shares_lost[m]

    def _lengthen(self, m: int, good: float, loss: float, allowed: float) -> tuple[float, float]:
        """Try longer stops in paired runs: a little longer, the longest, and then in between."""
        cycle, longest = float(self._runner.cycles[m]), min(self.horizon, self.end / 2)
        bad, trial = math.inf, min(1.5 * good + 2 * cycle, longest)
        for attempt in range(_TRIALS):
            if trial - good < cycle / 2:
                break
            if (cost := self._tried(Outage(m, 0.0, trial), allowed)) is not None:
                good, loss = trial, cost
            elif attempt == 0:
                break
            else:
                bad = trial
            trial = longest if bad == math.inf else math.sqrt(max(good, cycle) * bad)
        return good, loss

    def _tried(self, stop: Outage, allowed: float) -> float | None:
        """A stop's loss, if a standard error below the limit. A few scenarios refuse most stops."""
        for first in (min(_FEWEST_SCENARIOS, self._moving[-1] + 1), None):
            if not len(delays := self._delays([stop], first)):
                continue
            cost = float(self._parts_lost(delays, least=-math.inf))
            if cost + self.rate * delays.std() / math.sqrt(len(self._moving)) > allowed + 1e-6:
                return None
        return max(cost, 0.0)


@lru_cache(maxsize=2)
def _losses_with_marks(sampler: Sampler, horizon: float) -> Floats:
    """What waiting for the marks adds hardly depends on the state, so it is measured once."""
    line = sampler.line
    levels = [min(b.capacity, max(b.capacity // 2, b.resume_above)) for b in line.buffers]
    for b, buffer in enumerate(line.buffers):
        levels[b] -= levels[b] % line.machines[buffer.target].batch
    state = LineState(levels, dict.fromkeys(range(len(line.machines)), UNDER_WAY))
    try:
        return Outlook(sampler, state, horizon)._measure_marks()
    except Jammed:
        return np.zeros((len(line.machines), 2, 1))
