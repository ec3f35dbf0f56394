"""Remembers how cheap it has been to stop each machine, and so what waiting is worth.

For each machine and length of stop, there is a histogram of the lowest price in each hour of
production. It is kept whether or not there is a job, so a new job can draw on it at once. Prices
are counted as shares of what the line makes meanwhile.
"""

from bisect import bisect_right
from dataclasses import dataclass, field

import numpy as np

from mowd.common.snapshots import stored
from mowd.engine.advice.odds import JOB_LENGTHS
from mowd.engine.state.model_input import ModelInput
from mowd_models.estimate.waiting import cost_of_waiting
from mowd_models.forecast import Outlook

_EDGES = (0.0, *(2.0**power for power in range(-9, 0)), 0.75, 1.0)
_HOUR = 3600.0
_MEMORY = 400
"""Hours. Older ones fade."""
_EVERY, _LONGEST_STEP = 30.0, 600.0
_PERIOD = 2.5 * _HOUR
"""The time that offers one hour's lowest price. It is longer than an hour because a cheap spell
spans several hours, and because a crew that needs notice seldom catches the very lowest price."""


@stored("price_history")
@dataclass(slots=True)
class PriceHistory:
    """By machine and then by length of stop: the histograms, and this hour's lowest prices."""

    counts: dict[str, list[list[float]]] = field(default_factory=dict)
    lowest: dict[str, list[float]] = field(default_factory=dict)
    noted_at: float = 0.0
    seconds: float = 0.0
    """The production time that this hour has had."""

    def note(self, model_input: ModelInput, outlook: Outlook) -> None:
        """Take in the prices of this moment."""
        if (step := model_input.now - self.noted_at) < _EVERY or model_input.paused:
            return
        self.seconds += step if step <= _LONGEST_STEP else 0.0
        self.noted_at = model_input.now
        shares = outlook.prices(JOB_LENGTHS) * model_input.line.pace() / JOB_LENGTHS
        # A machine is cheap to stop during its own job, which the next job cannot count on.
        booked = {outage.machine for outage in outlook.outages}
        for m, own in enumerate(shares.round(4).tolist()):
            if m not in booked:
                name = model_input.config.machine[m].name
                self.lowest[name] = list(map(min, own, self.lowest.get(name, own)))
        if self.seconds >= _HOUR:
            self._end_hour(model_input)

    def hours(self, machine: str) -> float:
        return sum(self.counts[machine][0]) if machine in self.counts else 0.0

    def cost_of_waiting(
        self, model_input: ModelInput, machine: str, stop: float, usual: float, left: float
    ) -> float:
        """In parts, for a stop that usually costs `usual`, with `left` seconds of production."""
        counts = np.zeros(len(_EDGES) - 1)
        if machine in self.counts:
            place = float(np.interp(stop, JOB_LENGTHS, range(len(JOB_LENGTHS))))
            counts = (
                np.maximum(0, 1 - abs(np.arange(len(JOB_LENGTHS)) - place)) @ self.counts[machine]
            )
        made = stop / model_input.line.pace()
        return made * cost_of_waiting(_EDGES, counts.tolist(), usual / made, left / _PERIOD)

    def _end_hour(self, model_input: ModelInput) -> None:
        names, bins = model_input.config.machine_index, len(_EDGES) - 1
        self.counts = {name: own for name, own in self.counts.items() if name in names}
        for name in (name for name in names if name in self.lowest):
            kept = 1 - 1 / _MEMORY if self.hours(name) >= _MEMORY else 1.0
            before = self.counts.get(name) or [[0.0] * bins] * len(JOB_LENGTHS)
            self.counts[name] = [[round(kept * n, 3) for n in counts] for counts in before]
            for counts, share in zip(self.counts[name], self.lowest[name], strict=True):
                counts[min(bisect_right(_EDGES, share), bins) - 1] += 1
        self.lowest, self.seconds = {}, 0.0
