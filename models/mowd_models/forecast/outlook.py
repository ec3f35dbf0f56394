"""Active windows: what stopping a machine would cost, read from the slack of its operations.

A stop of d seconds delays the line's last part by max(0, d − slack), where slack is that of the
operation that the stop hits. The expected loss is the mean delay times the line's rate, and one
backward pass gives it for every machine, start and length. Where nothing is random the loss comes
in whole parts, so an allowance of half a part buys no delay at all.

On a long line, a stop's loss can take longer than the horizon to reach the exit. So in each
scenario the last part must also be on time at one of the machines that set the line's pace.
"""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mowd_models.forecast.draws import DrawParameters
from mowd_models.forecast.futures import Sampler
from mowd_models.forecast.kernels.tables import Marks, StartTables, Trace, with_outages
from mowd_models.forecast.state import LineState, Outage
from mowd_models.line import ModelError

Floats = NDArray[np.float64]

_FEWEST_PARTS = 16
_FEWEST_SCENARIOS = 16
_ENOUGH_PARTS = 2000
"""A stop has cost all that it will after so many parts, or four fillings of the line."""
_ROUTED_PARTS = 96
_ROUTED_SCENARIOS = 64
"""Scenarios of a routed line run one by one, so they are fewer and shorter."""
_SPARE_OPERATIONS = 10_000_000
"""About two seconds' work on a routed line."""
_TRIALS = 5


class Jammed(ModelError):
    """Raised when no part can leave the line from the given state."""


def spare_runs(sampler: Sampler, state: LineState) -> float:
    """How many runs from this state there is time for, for each purpose; 1 at least.

    Only a long routed line is short of time: a run's work grows as the square of its length.
    """
    if not sampler.line.routed:
        return math.inf
    scenarios = min(sampler.scenarios, _ROUTED_SCENARIOS)
    operations = scenarios * _routed_parts(sampler, state) * len(sampler.cycles)
    return max(1, _SPARE_OPERATIONS // operations)


def _routed_parts(sampler: Sampler, state: LineState) -> int:
    """The parts to run: at least twice those in the line, so that any loss reaches the exit."""
    inside = sum(state.levels) + len(sampler.cycles)
    return _ROUTED_PARTS * math.ceil(2 * inside / _ROUTED_PARTS)


@lru_cache(maxsize=8)
def _pace_setters(parameters: tuple[DrawParameters, ...], parts: int, scenarios: int) -> Marks:
    """Mark one slowest machine in each scenario. Those equal within a run's scatter take turns."""
    means, variances = np.array([(p.mean, p.variance) for p in parameters]).T
    scatter = np.sqrt((variances + variances[means.argmax()]) / parts)
    slow = np.flatnonzero(means.max() - means <= scatter)
    chosen = slow[(np.arange(scenarios) * 2 + 1) * len(slow) // (2 * scenarios)]
    return np.asarray(np.arange(len(parameters))[:, None] == chosen)


class Outlook:
    """Forecasts active windows and the cost of stops, from one state of the line.

    It allows for the planned `outages`, and looks `horizon` seconds ahead.

    `watch` gives, for some machines, the latest start that `losses` will be asked about. With
    `parts`, the run is that long and only the exits count. It may take fewer `scenarios` than the
    sampler's.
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
        line = sampler.line
        self.sampler, self.state, self.horizon, self.outages = sampler, state, horizon, outages
        self._parameters = sampler.draw_parameters(state)
        self.steady = all(p.steady for p in self._parameters) and all(
            downtime.outcomes is None for downtime in state.down.values()
        )
        """Whether every future is the same."""
        self.steady &= not len(state.level_draws)
        scenarios = scenarios or (_ROUTED_SCENARIOS if line.routed else sampler.scenarios)
        scenarios = min(scenarios, sampler.scenarios)
        if self.steady and not line.routed and not any(map(math.isnan, state.worked.values())):
            scenarios = 1
        self._start = sampler.start(state, scenarios, outages)
        self.parts = self._length(parts)
        self._spare_runs = spare_runs(sampler, state)
        self.bypassed = sampler.bypassed if len(sampler.bypassed) <= self._spare_runs else []
        """The machines that parts can go round, if there is time to try that in paired runs."""
        rows = np.full(len(line.machines), 2)
        for m, latest in (watch or {}).items():
            rows[m] = min(math.ceil(1.25 * latest / sampler.cycles[m]) + 3, self.parts)
        self._due = self._deadlines(scenarios, only_exits=parts is not None)
        ends, self._trace = sampler.run(
            self._start, self._parameters, self.parts, rows, due=self._due
        )
        if ends is None or np.isfinite(ends.whole).mean() < 0.5:
            raise Jammed(
                "parts cannot keep moving from these levels: a loop has no pallet or no free "
                "place; check the levels and the capacities"
            )
        # Parts that go round again can jam a routed line in a few scenarios, stop or no stop.
        self._moving = moving = np.flatnonzero(np.isfinite(ends.whole))
        if len(moving) < scenarios:
            self._trace = Trace(*self._trace[:2], *(times[:, moving] for times in self._trace[2:]))
        self._last = ends.last.astype(np.float64)
        self.end = float(ends.whole[moving].mean(dtype=np.float64))
        """When the last of the run's parts is expected to have left."""
        later = self.parts - self.parts // 2
        halfway = float(ends.half[moving].mean(dtype=np.float64))
        self.rate: float = later / max(self.end - halfway, 1e-6)
        """Parts a second, in the later half of the run."""
        self._dust = 0.01 + 4e-6 * self.end

    @cached_property
    def slack(self) -> Floats:
        """For each machine and scenario, the longest stop from now that delays nothing."""
        trace, start = self._trace, self._start
        first = trace.first_row[:-1]
        with np.errstate(invalid="ignore"):
            work = trace.free[first + 1] - trace.start[first]
            held = trace.late_release[first] - np.where(np.isfinite(work), work, 0)
        slack = np.where(start.holding[:, None], held, trace.late_start[first])
        return np.maximum(slack, 0).astype(np.float64)

    def windows(self, allowed_loss: float) -> tuple[Floats, Floats]:
        """For each machine, the longest stop from now within the allowance, and its loss.

        Each holds only if no other is taken. None is longer than the horizon.
        """
        if allowed_loss < 0:
            return np.zeros(len(self.slack)), np.zeros(len(self.slack))
        if self.steady:
            allowed_loss = math.floor(allowed_loss)
        # With the j least slacks used up, the delay is (j × d − their sum) / n.
        slack = np.sort(np.minimum(self.slack, self.horizon), axis=1)
        n = slack.shape[1]
        reach = (n * allowed_loss / self.rate + np.cumsum(slack, axis=1)) / np.arange(1, n + 1)
        durations = np.minimum(reach.min(axis=1), self.horizon)
        losses = self.losses_from_now(durations)
        for m in self.bypassed:
            durations[m], losses[m] = self._lengthen(m, durations[m], losses[m], allowed_loss)
        return durations, losses

    def losses_from_now(self, durations: Floats) -> Floats:
        """The expected loss of stopping each machine, alone, for its duration."""
        return self._parts_lost(durations[:, None] - self.slack)

    def prices(self, durations: Sequence[float]) -> Floats:
        """For each machine and duration, the expected loss of stopping it alone from now."""
        return self._parts_lost(np.array(durations)[:, None] - self.slack[:, None, :])

    def losses(self, machine: int, starts: ArrayLike, durations: ArrayLike) -> Floats:
        """The expected loss of each of several single stops of a watched machine."""
        trace, at = self._trace, np.asarray(starts, np.float64)[:, None]
        low, high = trace.first_row[machine : machine + 2]
        scenario = np.arange(trace.start.shape[1])
        begun = (trace.start[low : high - 1, None, :] < at.astype(np.float32)).sum(axis=0)
        coming = low + begun  # The row of the next operation to start.
        free = trace.free[coming, scenario]
        held_until = free if self.sampler.net.reserves else trace.room[coming, scenario]
        with np.errstate(invalid="ignore"):
            slack = np.where(
                (begun > 0) & (held_until > at),
                trace.late_release[np.maximum(coming - 1, low), scenario] - np.maximum(free, at),
                trace.late_start[coming, scenario] - at,
            )
        slack = np.where(begun == 0, self.slack[machine] - at, slack)
        slack = np.where(
            trace.start[coming, scenario] < at - 0.01, 0, slack
        )  # Past what was watched.
        return self._parts_lost(np.asarray(durations)[..., None] - np.maximum(slack, 0))

    def cost(self, stops: Sequence[Outage]) -> float:
        """The expected loss of these stops together, by running the same futures with them."""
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
                down[m, n :: len(group)] = 0
            gains = self._shifts(self._start._replace(down=down), sign=-1)
            for n, m in enumerate(group):
                own = gains[self._moving % len(group) == n]
                losses[m] = max(0.0, float(self._parts_lost(own, -math.inf))) if len(own) else 0.0
        return losses

    def _length(self, parts: int | None) -> int:
        sampler, line = self.sampler, self.sampler.line
        enough = max(_ENOUGH_PARTS, 4 * sampler.places)
        if line.routed:
            enough = _routed_parts(sampler, self.state)
        if parts is not None:
            return max(2, min(parts, enough))
        if line.routed:
            wanted = self.horizon * len(line.exits) / min(p.mean for p in self._parameters)
            return min(math.ceil(wanted) + sampler.places + _FEWEST_PARTS, enough)
        # Beyond the horizon by the time that a part takes to pass through, for a loss to show.
        passage = sampler.cycles.sum() + sampler.net.transit.sum()
        wanted = (self.horizon + passage) / max(p.mean for p in self._parameters)
        return min(math.ceil(wanted) + _FEWEST_PARTS, enough)

    def _deadlines(self, scenarios: int, *, only_exits: bool) -> Marks:
        """In each scenario, the machines whose last part must be on time."""
        if self.sampler.line.routed:
            return np.ones((1, scenarios), np.bool_)
        due = np.repeat(self.sampler.net.is_exit[:, None], scenarios, axis=1)
        if not only_exits:
            due |= _pace_setters(self._parameters, self.parts, scenarios)
        return due

    def _parts_lost(self, delays: Floats, least: float = 0.0) -> Floats:
        """The mean over the last axis of what each delay costs."""
        delays = np.maximum(delays, least)
        if self.steady:
            lost = np.ceil((delays - self._dust) * self.rate - 1e-3)
            return np.asarray(np.maximum(lost, 0).mean(axis=-1))
        return np.asarray(delays.mean(axis=-1) * self.rate)

    def _delays(self, stops: Sequence[Outage], first: int | None = None) -> Floats:
        return self._shifts(with_outages(self._start, [*self.outages, *stops]), 1, first)

    def _shifts(self, start: StartTables, sign: int, first: int | None = None) -> Floats:
        """In each scenario, the most that a last part is later (or sooner) from another start."""
        ends, _ = self.sampler.run(start, self._parameters, self.parts, first=first)
        kept = self._moving[self._moving < (first or math.inf)]
        before = self._last[:, kept]
        # Other routes can jam a routed line. That counts as costing the whole run.
        last = 2 * before if ends is None else ends.last[:, kept]
        shifts = sign * (np.where(np.isfinite(last), last, 2 * before) - before)
        return np.asarray(shifts.max(axis=0, where=self._due[:, kept], initial=-np.inf))

    def _lengthen(self, m: int, good: float, loss: float, allowed: float) -> tuple[float, float]:
        """Try longer stops in paired runs: a little longer, the longest, and then in between."""
        cycle, longest = float(self.sampler.cycles[m]), min(self.horizon, self.end / 2)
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
            trial = longest if bad == math.inf else math.sqrt(good * bad)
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
