"""A part counter's readings to parts made, through resets, roll-overs and glitches."""

from dataclasses import dataclass

from mowd.common.snapshots import stored

_WORD_SIZES = (2**15, 2**16, 2**31, 2**32)
_STUTTER = 3
"""A fall of at most this, other than to the start, is a reading out of order."""


@stored("part_counter")
@dataclass(slots=True)
class PartCounter:
    """Turns a counter's readings into the number of parts made."""

    value: float | None = None
    at: float = 0.0
    step: float = 1.0
    """Its latest rise."""
    before_reset: float | None = None
    fraction: float = 0.0

    def parts(
        self, value: float, ts: float, cycle: float, scale: float, rollover: int | None
    ) -> int | None:
        """The parts since the last reading, or None where the machine cannot have made so many."""
        last, before = self.value, self.before_reset
        if value == last or (last is not None and _STUTTER < last - _STUTTER <= value < last):
            return 0
        usual = 3 * self.step + 2
        most = usual + (10 + 5 * max(ts - self.at, 0) / cycle) / scale
        self.value, self.at, self.before_reset = value, ts, None
        if last is None:
            rise = float(value == 1)
        elif value > last:
            # A gateway that cannot reach its PLC may send 0, and then the true count again.
            glitch = before is not None and value >= before and value - last > usual
            rise = value - (before if glitch and before is not None else last)
        else:
            sizes = [size for size in ((rollover,) if rollover else _WORD_SIZES) if last < size]
            rise = min(
                (value - last + size for size in sizes if value - last + size > 0), default=0
            )
            if not 0 < rise <= usual:
                rise, self.before_reset = value, last
        if not 0 <= rise <= min(most, 1e9 / scale):
            return None
        self.step = max(rise, self.step / 2, 1.0)
        whole, self.fraction = divmod(self.fraction + rise * scale + 1e-9, 1)
        self.fraction = round(self.fraction, 6)
        return int(whole)
