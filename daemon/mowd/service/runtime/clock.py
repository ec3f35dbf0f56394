"""The daemon's time: the system's, in whole milliseconds, but never going back.

After the system clock is set back, this one runs on at nine tenths of the true rate until the two
meet. Standing still instead would stop the ticks, and make every cycle look instantaneous.
"""

import time
from collections.abc import Callable

_SLOW = 0.9


class DaemonClock:
    """Gives the journal its timestamps, which never go back."""

    def __init__(
        self,
        not_before_ms: int = 0,
        wall: Callable[[], float] = time.time,
        steady: Callable[[], float] = time.monotonic,
    ) -> None:
        self._wall, self._steady = wall, steady
        self._now, self._read_at = not_before_ms / 1000, steady()
        self.ahead = 0.0
        """The seconds by which it was ahead of the system clock at the last reading."""

    @property
    def meets_at(self) -> float:
        """When the system clock will have caught up."""
        return self._wall() + self.ahead / (1 - _SLOW)

    def now_ms(self) -> int:
        wall, steady = self._wall(), self._steady()
        self._now = max(wall, self._now + _SLOW * (steady - self._read_at))
        self._read_at, self.ahead = steady, self._now - wall
        return round(self._now * 1000)
