"""What the line makes from now on, with and without one more stop."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from mowd_models.active._lanes import LANES, rows
from mowd_models.active.conversion import Conversion
from mowd_models.active.recursion import BernoulliNetwork, Floats
from mowd_models.active.search import Trial
from mowd_models.active.steady import SteadyState

NO_STOP: Trial = (0, 0)

_SETTLED = 1e-3
"""Parts. Near the steady state, a loss has settled when a run half as long again moves it less."""
_NEAR = 0.05
"""No chance is further than this from its steady value."""
_WORK = 1.5e8
"""Cells × cycles, for one future of each machine, after which the futures are cut short."""


@dataclass(frozen=True)
class Futures:
    """Predicts a Bernoulli line's output from its present state, with and without a stop.

    The state is its levels, its reliabilities, and the cycles for which machines stay down.

    Arguments and results are in parts and cycles; the recursion runs in batches and steps.
    """

    form: Conversion
    network: BernoulliNetwork
    levels: Sequence[int]
    reliabilities: Floats
    down: Floats

    @property
    def batches(self) -> tuple[float, ...]:
        """The levels in batches."""
        form = self.form
        return tuple(min(form.batches(n), c) for n, c in zip(self.levels, form.places, strict=True))

    def within(
        self, trials: list[Trial], cycles: int, worth: Floats | None
    ) -> tuple[Floats, Floats]:
        """For each trial, the output in `cycles`, and the `worth` of the state that it leaves."""
        batch = self.form.batch
        whole, part = divmod(cycles / batch, 1)
        steps = int(whole)
        outputs, left = [], []
        for states, down in self._blocks(trials):
            output = self._run(states, down, 0, steps)
            if part:
                output += part * self._run(states, down, steps, steps + 1)
            outputs.append(batch * output)
            left.append(np.zeros(LANES) if worth is None else batch * _value(worth, states))
        return np.concatenate(outputs)[: len(trials)], np.concatenate(left)[: len(trials)]

    def shortfall(self, trials: list[Trial], steady: SteadyState) -> tuple[Floats, Floats]:
        """For each trial, the parts by which all future output trails the steady rate: (3.19).

        Returns an estimate and an upper bound. They are the same unless the line settles so slowly
        that its future is cut short, when the estimate can be far too low.
        """
        found = [self._settle(states, down, steady) for states, down in self._blocks(trials)]
        estimate, bound = self.form.batch * np.concatenate(found, axis=1)[:, : len(trials)]
        return estimate, bound

    def _settle(self, states: Floats, down: Floats, steady: SteadyState) -> tuple[Floats, Floats]:
        network = self.network
        work = (network.cells + 4 * len(down)) * math.ceil(len(down) / LANES)
        restart, now, run = math.ceil(down.max()), 0, 64
        behind, loss, away = np.zeros(LANES), np.full(LANES, np.inf), states - steady.state[:, None]
        while True:
            end = restart + run
            behind += (end - now) * steady.rate - self._run(states, down, now, end)
            was_away, away = away, states - steady.state[:, None]
            before, loss = loss, behind - _value(steady.lasting_worth, away)
            # One buffer alone is linear. Perfect machines come to rest at any level.
            near = (
                (_largest(away) < _NEAR) | (_largest(away - was_away) < 1e-9) | (network.size < 2)
            )
            settled = near & (np.abs(loss - before) < _SETTLED)
            now, run = end, run + run // 2
            if settled.all() or run * work > _WORK:
                return loss, np.where(settled, loss, np.maximum(loss, behind + steady.lag(away)))

    def _run(self, states: Floats, down: Floats, start: int, end: int) -> Floats:
        return self.network.advance(states, self.reliabilities, down, start, end)[0]

    def _blocks(self, trials: list[Trial]) -> Iterator[tuple[Floats, Floats]]:
        state = self.network.state(self.batches)
        for start in range(0, len(trials), LANES):
            down = rows(self.down)
            for lane, (machine, cycles) in enumerate(trials[start : start + LANES]):
                down[machine, lane] = max(down[machine, lane], cycles)
            down /= self.form.batch
            yield rows(state), down


def _largest(cells: Floats) -> Floats:
    largest: Floats = np.abs(cells).max(axis=0, initial=0.0)
    return largest


def _value(worth: Floats, states: Floats) -> Floats:
    # Not a matrix product, whose last bits depend on the threads that BLAS uses.
    value: Floats = np.einsum("c,cl->l", worth, states)
    return value
