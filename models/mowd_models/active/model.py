"""The active windows of a line in Bernoulli form, under each kind of requirement."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from types import MappingProxyType
from typing import Literal, get_args

import numpy as np

from mowd_models.active.conversion import Conversion
from mowd_models.active.futures import NO_STOP, Futures
from mowd_models.active.heuristic import heuristic_cycles, serial_order
from mowd_models.active.recursion import BernoulliNetwork
from mowd_models.active.search import Trial, longest_stops
from mowd_models.active.steady import SteadyState
from mowd_models.active.steady_stops import steady_stops
from mowd_models.active.two_machines import TOLERANCE, TwoMachineLine
from mowd_models.line import Line, ModelError

Requirement = Literal["no_loss", "steady_state", "tightened", "target"]

_NONE: Mapping[int, int] = MappingProxyType({})
_FAR = {"no_loss": 0.1, "target": 0.5}
"""A machine is far from the exit if the parts ahead of it last this share of the horizon."""
_LEAST_RATE = 1e-4
"""Parts a cycle. A line that settles below this has no steady rate to keep."""
_LONGEST_STOP = 100_000
"""Cycles, where there is no horizon."""


@dataclass(frozen=True)
class ActiveWindow:
    """A stop that starts now and lasts `duration` seconds, and the parts that it loses."""

    duration: float
    expected_loss: float


class BernoulliModel:
    """Calculates a line's active windows with the Bernoulli model.

    Each answer depends only on its own arguments.
    """

    def __init__(self, line: Line) -> None:
        self._line = line
        self._form = Conversion(line)
        self._network = BernoulliNetwork(line, self._form.places)
        self._half_full = tuple(places / 2 for places in self._form.places)
        self._no_windows = (ActiveWindow(0.0, 0.0),) * len(line.machines)
        self._steady = lru_cache(maxsize=64)(self._solve_steady)

    @property
    def steady_rate(self) -> float:
        """Parts a second in the long run, with new machines, and any loops half full."""
        return self._steady(self._form.reliabilities({}), self._half_full).rate / self._form.cycle

    @property
    def steady_levels(self) -> tuple[float, ...]:
        """The mean level of each buffer at that rate."""
        state = self._steady(self._form.reliabilities({}), self._half_full).state
        return tuple(self._form.parts(self._network.levels(state)).tolist())

    def windows(
        self,
        levels: Sequence[int],
        *,
        requirement: Requirement,
        allowed_loss: float,
        horizon: float,
        down: Mapping[int, float] = _NONE,
        health: Mapping[int, int] = _NONE,
        target: float | None = None,
    ) -> tuple[ActiveWindow, ...]:
        """For each machine, the longest stop from now that loses at most `allowed_loss` parts.

        The loss is against not stopping, within `horizon` seconds ("no_loss"); against the steady
        rate, for ever ("steady_state"); or against `target` parts within `horizon` ("target").
        "tightened" is "steady_state", where parts above the steady levels are output still owed,
        and `allowed_loss` is only how many of those are forgiven.

        `down` gives the seconds for which machines stay down, and `health` their states of wear.
        Each window holds only if no other is taken. A loop too empty or too full for the model
        gives no windows: the model would halt and call every stop free, while the plant may run.
        """
        if requirement not in get_args(Requirement):
            raise ModelError(
                f"there is no requirement {requirement!r}; give one of {get_args(Requirement)}"
            )
        futures = self._futures(levels, down, health, allowed_loss)
        if self._network.jams(futures.batches):
            return self._no_windows
        if requirement in ("steady_state", "tightened"):
            return self._steady_windows(futures, allowed_loss, requirement == "tightened")
        cycles = self._cycles(horizon)
        output, losses = self._horizon_losses(futures, cycles, _FAR[requirement])
        if requirement == "target":
            if target is None or not math.isfinite(target):
                raise ModelError(
                    f'the requirement "target" has a target of {target}; '
                    "give the parts still to make within the horizon"
                )
            allowed_loss += output - target
        return self._windows(self._search(futures, losses, cycles, allowed_loss))

    def heuristic_windows(
        self,
        levels: Sequence[int],
        *,
        allowed_loss: float,
        horizon: float,
        down: Mapping[int, float] = _NONE,
        health: Mapping[int, int] = _NONE,
    ) -> tuple[ActiveWindow, ...]:
        """The heuristic's windows for a balanced serial line, with their loss as in "no_loss".

        A machine that is down is using the same slack, so its time is taken from the others'.
        """
        order = serial_order(self._line)
        futures = self._futures(levels, down, health, allowed_loss)
        cycles = self._cycles(horizon)
        along = heuristic_cycles(
            float(futures.reliabilities.min()),
            [self._form.capacities[b] for b in order],
            [futures.levels[b] for b in order],
            allowed_loss,
        )
        machines = [*(self._line.buffers[b].source for b in order), *self._line.exits]
        trials = [
            (m, int(np.clip(count - np.delete(futures.down, m).max(initial=0), 0, cycles)))
            for m, count in sorted(zip(machines, along, strict=True))
        ]
        losses = self._horizon_losses(futures, cycles, _FAR["no_loss"])[1](trials)
        return self._windows((n, loss) for (_, n), loss in zip(trials, losses, strict=True))

    def _futures(
        self,
        levels: Sequence[int],
        down: Mapping[int, float],
        health: Mapping[int, int],
        allowed_loss: float,
    ) -> Futures:
        if not math.isfinite(allowed_loss):
            raise ModelError(f"the allowed loss is {allowed_loss}; give a finite number of parts")
        form = self._form
        reliabilities = np.array(form.reliabilities(health))
        cycles_down = form.cycles_down(down)
        return Futures(form, self._network, form.levels(levels), reliabilities, cycles_down)

    def _cycles(self, horizon: float) -> int:
        if not 0 <= horizon < math.inf:
            raise ModelError(f"the horizon is {horizon} s; give a finite time of 0 or more")
        return math.floor(horizon / self._form.cycle + TOLERANCE)

    def _solve_steady(
        self, reliabilities: tuple[float, ...], levels: tuple[float, ...]
    ) -> SteadyState:
        return SteadyState(self._network, reliabilities, levels)

    def _search(
        self,
        futures: Futures,
        losses: Callable[[list[Trial]], list[float]],
        longest: int,
        limit: float,
    ) -> list[tuple[int, float]]:
        if limit + TOLERANCE <= 0:
            return [(0, 0.0)] * len(self._line.machines)
        free = [int(min(cycles, longest)) for cycles in futures.down]
        return longest_stops(losses, free, longest, limit + TOLERANCE)

    def _windows(self, stops: Iterable[tuple[float, float]]) -> tuple[ActiveWindow, ...]:
        """Windows from their cycles and losses."""
        return tuple(ActiveWindow(n * self._form.cycle, max(0.0, loss)) for n, loss in stops)

    def _horizon_losses(
        self, futures: Futures, cycles: int, far_share: float
    ) -> tuple[float, Callable[[list[Trial]], list[float]]]:
        """The output within the horizon with no stop, and the loss of stops against it.

        The loss of a machine far from the exit may still be on its way when the horizon ends. It
        is then charged for the worth of the parts that are missing from the buffers.
        """
        pace = futures.reliabilities.min()
        far = [parts / pace > far_share * cycles for parts in self._parts_ahead(futures.levels)]
        worth = None
        if any(far):
            worth = self._steady(tuple(futures.reliabilities), self._half_full).near_worth
        (output,), (left,) = futures.within([NO_STOP], cycles, worth)

        def losses(trials: list[Trial]) -> list[float]:
            outputs, lefts = futures.within(trials, cycles, worth)
            pending = np.maximum(left - lefts, 0.0) * [far[machine] for machine, _ in trials]
            return [float(loss) for loss in output - outputs + pending]

        return float(output), losses

    def _parts_ahead(self, levels: Sequence[int]) -> list[int]:
        """For each machine, the parts on its way to an exit; an empty buffer delays like one."""
        line = self._line
        ahead = dict.fromkeys(line.exits, 0)
        queue = list(ahead)
        for machine in queue:
            for index in line.inputs[machine]:
                source = line.buffers[index].source
                if source not in ahead:
                    ahead[source] = ahead[machine] + max(1, levels[index])
                    queue.append(source)
        return [ahead.get(machine, 0) for machine in range(len(line.machines))]

    def _steady_windows(
        self, futures: Futures, allowed_loss: float, tightened: bool
    ) -> tuple[ActiveWindow, ...]:
        network, batch = self._network, self._form.batch
        is_pair = len(self._line.machines) == 2 and network.size == 1
        if is_pair and batch == 1 and not futures.down.any():
            return self._closed_form(futures, allowed_loss, tightened)
        start = futures.batches if network.has_loops else self._half_full
        steady = self._steady(tuple(futures.reliabilities), start)
        if tightened:
            owed = batch * (sum(futures.batches) - steady.state.sum())
            allowed_loss = min(0.0, allowed_loss - owed)
        # No stop can be made up for by more than all the line's places, emptied and filled again.
        places = (network.cells + 1) * batch
        most = (max(allowed_loss, 0.0) + 2 * places) / max(steady.rate, _LEAST_RATE)
        longest = int(min(most, _LONGEST_STOP))
        if steady.rate < _LEAST_RATE or futures.down.max() > longest:
            return self._no_windows
        return self._windows(steady_stops(futures, steady, allowed_loss, longest))

    def _closed_form(
        self, futures: Futures, allowed_loss: float, tightened: bool
    ) -> tuple[ActiveWindow, ...]:
        (buffer,), (level,) = self._line.buffers, futures.levels
        first, second = futures.reliabilities[[buffer.source, buffer.target]].tolist()
        pair = TwoMachineLine(first, second, self._form.capacities[0])
        if tightened:
            allowed_loss = pair.tightened_limit(level, allowed_loss)
        windows = [
            ActiveWindow(cycles * self._form.cycle, pair.loss(level, n) - pair.loss(level, level))
            for cycles, n in zip(
                pair.windows(level, allowed_loss), pair.bounds(level, allowed_loss), strict=True
            )
        ]
        return windows[buffer.source], windows[buffer.target]
