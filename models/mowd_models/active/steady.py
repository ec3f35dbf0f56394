"""The steady state of the recursion, and what a state away from it is worth.

Running the recursion until it settles takes a number of cycles that grows with the squares of the
line's length and its capacities. Instead, with F(S) the change in a cycle and A its Jacobian,
implicit steps (I/h − A) ΔS = F(S) of growing length h become Newton's method. Like the recursion,
they keep the number of parts in each loop, on which the steady state depends.

Near the steady state S*, the output still to come exceeds the steady rate by w · (S − S*) in all,
where (I/h − A)ᵀ w is the gradient of a cycle's output, and output h cycles away counts 1/e.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import null_space
from scipy.sparse.linalg import splu

from mowd_models.active._lanes import rows
from mowd_models.active.aggregation import aggregate
from mowd_models.active.recursion import BernoulliNetwork, Floats
from mowd_models.line import ModelError

_FOR_EVER = 1e11
_MOST_STEPS = 5000
_ROUGH_STEPS = 20
_MARGIN = 1e-3
_SETTLED = 1e-12


class SteadyState:
    """The long-run state of a Bernoulli line.

    The recursion starts from the mean `levels`. They change the result only if the line has a loop.
    """

    def __init__(
        self, network: BernoulliNetwork, reliabilities: Sequence[float], levels: Sequence[float]
    ) -> None:
        self._network = network
        self._reliabilities = np.array(reliabilities)
        self._loops = _loop_basis(network)[network.buffer_of]
        in_loop = (np.abs(self._loops) > 1e-9).any(axis=1)
        guess = aggregate(network, self._reliabilities)
        self._start = np.where(in_loop, network.state(levels), guess)

    @cached_property
    def state(self) -> Floats:
        """The steady state."""
        # Letting chances stray outside [0, 1] allows long steps, but can lose a line that jams.
        for margin in (_MARGIN, 1e-9):
            state, settled = self._settle(margin, _MOST_STEPS)
            if settled:
                return state
        raise ModelError(
            f"the Bernoulli model's steady state was not found in {_MOST_STEPS} steps; "
            'use the requirement "no_loss" or the method "forecast"'
        )

    @cached_property
    def rate(self) -> float:
        """The steady output of a cycle."""
        return float(self._cycle(self.state)[1][2 * self._network.size :].mean())

    @cached_property
    def lasting_worth(self) -> Floats:
        """For each cell, the output that it adds over all time."""
        return self._worth(self.state, _FOR_EVER)

    @cached_property
    def near_worth(self) -> Floats:
        """Like `lasting_worth`, over ten times the cycles that a part needs to pass all places.

        A rough steady state serves for this, so it takes little time, and cannot fail.
        """
        span = 10 * self._network.cells / self._reliabilities.min()
        return self._worth(self._settle(_MARGIN, _ROUGH_STEPS)[0], span)

    def lags(self, away: Floats) -> Floats:
        """For lanes of S − S*: how many more parts each machine is behind the exits than at S*."""
        surplus = np.add.reduceat(away, self._network.offsets[:-1])
        ahead = np.einsum("mb,bl->ml", self._parts_made, surplus)
        lags: Floats = ahead[list(self._network.line.exits)].mean(axis=0) - ahead
        return lags

    @cached_property
    def _parts_made(self) -> Floats:
        return np.linalg.pinv(_moves(self._network).T).astype(np.float64)

    def _worth(self, state: Floats, span: float) -> Floats:
        network, loops = self._network, self._loops
        matrix = self._linearise(state, self._cycle(state)[1], span)
        gradient = np.zeros(matrix.shape[0])
        gradient[network.cells + 2 * network.size :] = 1 / len(network.line.exits)
        worth: Floats = splu(matrix).solve(gradient, "T")[: network.cells]
        # A part more in a loop changes the rate for ever. No stop adds one, so leave that out.
        if loops.size:
            worth -= loops @ np.linalg.lstsq(loops, worth)[0]
        return worth

    def _settle(self, margin: float, steps: int) -> tuple[Floats, bool]:
        state, span = self._start, 1.0
        change, rates = self._cycle(state)
        for _ in range(steps):
            if np.abs(change).max(initial=0.0) < _SETTLED:
                return np.clip(state, 0.0, 1.0), True
            matrix = self._linearise(state, rates, span)
            right = np.concatenate([change, np.zeros(len(rates))])
            step = splu(matrix).solve(right)[: len(state)]
            trial = state + step
            if np.abs(trial - 0.5).max() < 0.5 + margin:
                trial_change, trial_rates = self._cycle(trial)
                # A true implicit step ends where the change in a cycle is step / span.
                error = np.abs(trial_change - step / span).max()
                if error < max(np.abs(change).max(), 1e-4):
                    state, change, rates = trial, trial_change, trial_rates
                    span = min(3 * span, _FOR_EVER)
                    continue
            span /= 4
            if span < 1e-3:
                break
        return np.clip(state, 0.0, 1.0), False

    def _cycle(self, state: Floats) -> tuple[Floats, Floats]:
        """The change of the state in one cycle, and the rates in it."""
        after = rows(state)
        running = rows(np.zeros(len(self._reliabilities)))
        rates = self._network.advance(after, self._reliabilities, running, 0, 1)[1]
        return after[:, 0] - state, rates[:, 0]

    def _linearise(self, state: Floats, rates: Floats, span: float) -> sparse.csc_matrix:
        """I/h − A, kept sparse by having the rates as further unknowns after the cells."""
        net = self._network
        cells, size, buffer = net.cells, net.size, net.buffer_of
        cell, first, last = np.arange(cells), net.offsets[:-1], net.offsets[1:] - 1
        bottom, top = net.level_of == 1, net.level_of == net.capacities[buffer]
        u, d = rates[buffer], rates[size + buffer]
        below = np.where(bottom, 1.0, np.roll(state, 1)) - state
        here = state - np.where(top, 0.0, np.roll(state, -1))
        stays = np.where(bottom, 1.0, 1 - d)
        up, down = u * stays, d * (1 - u)
        entries = [
            (cell, cell, 1 / span + up + down),
            (cell[~bottom], cell[~bottom] - 1, -up[~bottom]),
            (cell[~top], cell[~top] + 1, -down[~top]),
            (cell, cells + buffer, -stays * below - d * here),
            (cell, cells + size + buffer, u * below * ~bottom + (1 - u) * here),
        ]
        rate = cells + np.arange(len(rates))
        entries.append((rate, rate, np.ones(len(rates))))
        demand = rates[size : 2 * size]
        chances = np.concatenate([state[first], 1 - state[last] * (1 - demand), [1.0]])
        for column, factor in enumerate(net.factors.T):
            others = chances[np.delete(net.factors, column, axis=1)].prod(axis=1)
            slope = self._reliabilities[net.owners] * others
            part, room = factor < size, (factor >= size) & (factor < 2 * size)
            full = factor[room] - size
            entries += [
                (rate[part], first[factor[part]], -slope[part]),
                (rate[room], last[full], slope[room] * (1 - demand[full])),
                (rate[room], cells + size + full, -slope[room] * state[last[full]]),
            ]
        i, j, values = (np.concatenate(part) for part in zip(*entries, strict=True))
        return sparse.csc_matrix((values, (i, j)), shape=(cells + len(rates),) * 2)


def _moves(network: BernoulliNetwork) -> Floats:
    """For each machine, what one part of its work does to each level."""
    moves = np.zeros((len(network.line.machines), network.size))
    for index, buffer in enumerate(network.line.buffers):
        moves[buffer.source, index] += 1
        moves[buffer.target, index] -= 1
    return moves


def _loop_basis(network: BernoulliNetwork) -> Floats:
    """Orthonormal columns of buffer weights, one a loop, under which no work changes the levels."""
    return null_space(_moves(network)) if network.has_loops else np.zeros((network.size, 0))
