"""What the line makes from now on, with and without one more stop."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from mowd_models.active._lanes import LANES, rows
from mowd_models.active.conversion import Conversion
from mowd_models.active.recursion import BernoulliNetwork, Floats
from mowd_models.active.search import Trial
from mowd_models.active.steady import SteadyState

NO_STOP: Trial = (0, 0)
Groups = Sequence[Sequence[int]]

_SETTLED = 1e-3
"""Parts. Near the steady state, a loss has settled when a run half as long again moves it less."""
_NEAR = 0.05
"""No chance is further than this from its steady value."""
_WORK = 1.5e8
"""Cells × cycles, for one future of each machine, after which the futures are cut short."""
_ROUGHLY = 0.02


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

    @property
    def resolution(self) -> float:
        """The share of a stop's length to which `shortfall` tells its loss. 0 on a short line."""
        return _ROUGHLY if len(self.down) > 2 * LANES else 0.0

    @property
    def _work(self) -> int:
        return (self.network.cells + 4 * len(self.down)) * math.ceil(len(self.down) / LANES)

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

    def shortfall(
        self, trials: list[Trial], groups: Groups, steady: SteadyState
    ) -> tuple[Floats, Floats]:
        """For each trial, the parts by which all future output trails the steady rate: (3.19).

        A trial stops all the machines of one of the `groups`. Returns an estimate and an upper
        bound. They are the same once the future has settled, and within the `resolution` on a long
        line. If the future is cut short before that, the estimate can be far too low.
        """
        found = [self._settle(*block, steady) for block in self._blocks(trials, groups)]
        estimate, bound = self.form.batch * np.concatenate(found, axis=1)[:, : len(trials)]
        return estimate, bound

    def _settle(self, states: Floats, down: Floats, steady: SteadyState) -> tuple[Floats, Floats]:
        restart, now, run, behind = math.ceil(down.max()), 0, 64, np.zeros(LANES)
        close = _SETTLED + self.resolution * steady.rate * down.max(axis=0) / 2
        before = None
        while True:
            end = restart + run
            behind += (end - now) * steady.rate - self._run(states, down, now, end)
            own = _Progress.of(states, behind, steady)
            bound, done = own.most, False
            if before:
                settled = own.has_settled(before, self.network.size)
                # The end of a stop takes a cycle for each machine to be felt along the line.
                if self.resolution and now > restart + len(down):
                    bound = own.bound(before)
                    done = bool((settled | (bound - own.loss < close)).all())
                bound, done = np.where(settled, own.loss, bound), done or bool(settled.all())
            before, now, run = own, end, run + run // 2
            if done or run * self._work > _WORK:
                return own.loss, bound

    def _run(self, states: Floats, down: Floats, start: int, end: int) -> Floats:
        return self.network.advance(states, self.reliabilities, down, start, end)[0]

    def _blocks(self, trials: list[Trial], groups: Groups = ()) -> Iterator[tuple[Floats, Floats]]:
        state = self.network.state(self.batches)
        for start in range(0, len(trials), LANES):
            down = rows(self.down)
            for lane, (at, cycles) in enumerate(trials[start : start + LANES]):
                for machine in groups[at] if groups else [at]:
                    down[machine, lane] = max(down[machine, lane], cycles)
            down /= self.form.batch
            yield rows(state), down


class _Progress(NamedTuple):
    """How far some futures have come. The last axis of each field is the lane."""

    away: Floats
    """The state, less the steady state."""
    loss: Floats
    """The parts lost so far, less what that state is worth."""
    lags: Floats
    """The parts by which each machine is behind the steady rate."""

    @classmethod
    def of(cls, states: Floats, behind: Floats, steady: SteadyState) -> Self:
        away = states - steady.state[:, None]
        return cls(away, behind - _value(steady.lasting_worth, away), behind + steady.lags(away))

    @property
    def most(self) -> Floats:
        """The line ends no further behind than the machine that is furthest behind now."""
        return np.asarray(np.maximum(self.loss, self.lags.max(axis=0)))

    def has_settled(self, before: Self, buffers: int) -> NDArray[np.bool_]:
        # One buffer alone is linear. Perfect machines come to rest at any level.
        at_rest = _largest(self.away - before.away) < 1e-9
        near = (_largest(self.away) < _NEAR) | at_rest | (buffers < 2)
        return np.asarray(near & (np.abs(self.loss - before.loss) < _SETTLED))

    def bound(self, before: Self) -> Floats:
        """The loss, if the stop spreads on at its present pace until all machines have caught up.

        A long line takes 100,000 cycles to catch up, but its loss is made much sooner. The spread
        can only slow down: no machine falls behind faster than some machine did before.
        """
        falling = (self.lags - np.maximum(before.lags, self.loss)).max(axis=0)
        spread = np.maximum(np.abs(self.loss - before.loss), falling)
        runs = (self.most - self.loss) / np.maximum(before.most - self.most, 1e-12)
        return np.asarray(np.minimum(self.most, self.loss + spread * np.maximum(runs, 2.0)))


def _largest(cells: Floats) -> Floats:
    largest: Floats = np.abs(cells).max(axis=0, initial=0.0)
    return largest


def _value(worth: Floats, states: Floats) -> Floats:
    # Not a matrix product, whose last bits depend on the threads that BLAS uses.
    value: Floats = np.einsum("c,cl->l", worth, states)
    return value
