"""Each machine's time by state, in a bounded number of bins however long the log is."""

import math

import numpy as np
from numpy.typing import NDArray

BANDS = ("failed", "maintenance", "idle", "running", "window")
"""What is drawn. Time that is off or unknown is left blank."""


class Timeline:
    """Keeps each machine's time by state, for the report's chart.

    Seconds by machine, band and bin. The bins double in width whenever the log outgrows them.
    """

    def __init__(self, machines: int, origin: float) -> None:
        self.origin = origin
        self.width = 0.25
        self._bins = 960 if machines <= 16 else 480 if machines <= 60 else 320
        self._seconds = np.zeros((machines, len(BANDS), self._bins))

    def add(self, machine: int, band: str, start: float, end: float) -> None:
        self._reach(end)
        low, high = (start - self.origin) / self.width, (end - self.origin) / self.width
        first, last = int(low), int(high)
        row = self._seconds[machine, BANDS.index(band)]
        if first == last:
            row[first] += end - start
        else:
            row[first] += (first + 1 - low) * self.width
            row[first + 1 : last] += self.width
            row[last] += (high - last) * self.width

    def shares(self, end: float) -> NDArray[np.float64]:
        """The share of each bin up to `end`, by machine, band and bin."""
        self._reach(end)
        starts = self.origin + self.width * np.arange(math.ceil((end - self.origin) / self.width))
        lengths = np.clip(end - starts, 1e-6, self.width)
        return np.asarray(self._seconds[:, :, : len(starts)] / lengths)

    def _reach(self, end: float) -> None:
        while (end - self.origin) / self.width >= self._bins:
            halves = self._seconds[:, :, 0::2] + self._seconds[:, :, 1::2]
            self._seconds = np.concatenate([halves, np.zeros_like(halves)], axis=2)
            self.width *= 2
