"""The price of stopping one of several parallel stations, from reruns of its stage."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mowd_models.forecast.kernels import stages
from mowd_models.forecast.kernels.tables import Draws, StageTrace, StartTables
from mowd_models.forecast.network import Network

Floats = NDArray[np.float64]

_STEP = 3.0
"""Each length on a station's curve is so many times the one before."""


@dataclass
class StationPrices:
    """Prices stops within the run that left `trace`. `parts_lost` turns delays into a loss."""

    network: Network
    start: StartTables
    draws: Draws
    trace: StageTrace
    parts_lost: Callable[[NDArray[Any]], Floats]
    _curves: dict[int, tuple[Floats, Floats]] = field(default_factory=dict)

    def losses(self, m: int, starts: Floats, durations: Floats) -> Floats:
        """A stop that would outlast the trace is moved forward, or else extrapolated."""
        reach = self._reach(m)
        lengths = np.minimum(durations, reach)
        losses = self._rerun(m, np.minimum(starts, reach - lengths), lengths)
        if (durations > reach).any():
            lengths, known = self._curve(m)
            slope = (known[-1] - known[-2]) / (lengths[-1] - lengths[-2])
            losses += slope * np.maximum(durations - reach, 0)
        return np.where(durations > 0, losses, 0.0)

    def window(self, m: int, allowed: float, *, in_steps: bool) -> tuple[float, float]:
        """The longest stop from now within the allowance, and its loss.

        Where the loss rises `in_steps`, it is not interpolated.
        """
        lengths, losses = self._curve(m)
        for _ in range(4 if in_steps else 1):
            if (over := int(np.searchsorted(losses, allowed + 1e-6))) in (0, len(losses)):
                break
            lengths = np.linspace(lengths[over - 1], lengths[over], 5)
            ends = losses[over - 1 : over + 1]
            between = self._rerun(m, np.zeros(3), lengths[1:-1])
            losses = np.maximum.accumulate(np.concatenate([ends[:1], between, ends[1:]]))
        if not (over := int(np.searchsorted(losses, allowed + 1e-6))):
            return 0.0, 0.0
        if over == len(losses) or in_steps:
            return float(lengths[over - 1]), float(losses[over - 1])
        around = slice(over - 1, over + 1)
        return float(np.interp(allowed, losses[around], lengths[around])), allowed

    def _cycle(self, m: int) -> float:
        return float(self.draws.cycle[m])

    def _reach(self, m: int) -> float:
        """The latest end of a stop after which the stage can settle within the trace."""
        first = self.network.parallel[m][0]
        low, high = self.trace.first_row[first : first + 2].tolist()
        release = self.trace.release[max(high - stages.SETTLING, (low + high) // 2)]
        return max(float(release.sum()) / len(release), self._cycle(m))

    def _rerun(self, m: int, starts: Floats, durations: Floats) -> Floats:
        stops = np.empty((len(starts), 2), np.float32)
        stops[:, 0], stops[:, 1] = starts, starts + durations + self.network.restarts[m]
        stage = self.network.parallel[m]
        return self.parts_lost(stages.delays(self.start, self.draws, self.trace, stage, m, stops))

    def _curve(self, m: int) -> tuple[Floats, Floats]:
        """Lengths of a stop from now, up to the reach, and their losses."""
        if m not in self._curves:
            reach = self._reach(m)
            count = max(1, math.floor(math.log(reach / self._cycle(m), _STEP)))
            lengths = np.append(0.0, reach / _STEP ** np.arange(count, -1, -1))
            self._curves[m] = lengths, np.maximum.accumulate(self._rerun(m, 0 * lengths, lengths))
        return self._curves[m]
