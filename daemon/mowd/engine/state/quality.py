"""A two-sided CUSUM on one machine's quality readings.

- A target or sigma that the line file leaves out is learned. The chart starts once it has 20
  readings, and refines its estimates until it has `learn_from`. It learns 20 readings behind, so
  that a shift is found before it can be learned as normal.
- A wild reading counts for no more than 3.5 deviations beyond k, so that with a usual limit one
  glitch of a gauge is no shift.
- A shift is signalled once. It is over when its sum is back at 0, or after maintenance.
"""

import math
import statistics
from dataclasses import dataclass, field

from mowd.common.snapshots import stored
from mowd.linefile.quality import FEWEST_READINGS, QualitySettings
from mowd_models.planning.cusum import advance

_LAG = 20
_WILD = 3.5
_LARGEST = 1e150


@stored("quality_chart")
@dataclass
class QualityChart:
    """All that the chart remembers, in plain values that go into a snapshot."""

    high: float = 0.0
    low: float = 0.0
    shifted: int = 0
    """1 or -1 while a shift up or down stands."""
    mean: float | None = None
    sigma: float | None = None
    learned: int = 0
    """The number of readings behind `mean` and `sigma`."""
    readings: list[float] = field(default_factory=list)
    """The readings so far, while it still learns."""


def observe(chart: QualityChart, settings: QualitySettings, value: float) -> str | None:
    """Add a reading. Returns a description of the shift if this reading shows a new one."""
    if not abs(value) < _LARGEST:
        return None
    target = chart.mean if settings.target is None else settings.target
    sigma = chart.sigma if settings.sigma is None else settings.sigma
    if settings.target is None or settings.sigma is None:
        _learn(chart, settings, value)
    if target is None or sigma is None:
        return None

    most = settings.k + _WILD
    z = min(max((value - target) / max(sigma, 1e-9 * abs(target), 1 / _LARGEST), -most), most)
    sums = advance(chart.high, chart.low, z, settings.k)
    # Without a cap, a long shift would take as long again to be seen to have ended.
    chart.high, chart.low = (min(total, 2 * settings.h + _WILD) for total in sums)
    if chart.shifted and (chart.high if chart.shifted > 0 else chart.low) == 0:
        chart.shifted = 0
    if chart.shifted or max(chart.high, chart.low) <= settings.h:
        return None
    chart.shifted = 1 if chart.high > chart.low else -1
    del chart.readings[chart.learned :]
    return (
        f"quality readings have shifted {'above' if chart.shifted > 0 else 'below'} "
        f"{'their usual' if settings.target is None else 'the target of'} {target:.6g} "
        f"(the latest is {value:.6g}, and sigma is {sigma:.3g})"
    )


def reset(chart: QualityChart) -> None:
    """Start afresh after maintenance. What was learned stays."""
    chart.high = chart.low = 0.0
    chart.shifted = 0


def _learn(chart: QualityChart, settings: QualitySettings, value: float) -> None:
    if chart.shifted or chart.learned >= settings.learn_from:
        return
    chart.readings.append(value)
    count = max(len(chart.readings) - _LAG, FEWEST_READINGS)
    if not chart.learned < count <= len(chart.readings):
        return
    usual = _without_outliers(chart.readings[:count])
    n = len(usual)
    mean = statistics.fmean(usual)
    # The deviation of a new reading from an estimated mean, by Student's t.
    chart.sigma = math.sqrt(math.fsum((x - mean) ** 2 for x in usual) / (n - 3) * (n + 1) / n)
    chart.mean, chart.learned = mean, count
    if count >= settings.learn_from:
        chart.readings = []


def _without_outliers(readings: list[float]) -> list[float]:
    """Those within about 6 deviations of the median, as the nearest nine in ten measure them."""
    middle = statistics.median(readings)
    reach = 4 * sorted(abs(x - middle) for x in readings)[len(readings) * 9 // 10 - 1]
    return [x for x in readings if abs(x - middle) <= reach] if reach else readings
