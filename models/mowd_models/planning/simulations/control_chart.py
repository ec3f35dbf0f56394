"""A machine that ages, fails and shifts, watched sample by sample.

Unlike the model, it has shifts come more often as the machine ages, and lets the sums be anywhere
when one comes.
"""

import math

import numpy as np
from numpy.typing import NDArray

from mowd_models._jit import kernel
from mowd_models.planning.control_chart import ChartDesign, ChartedProcess
from mowd_models.planning.laws import Floats
from mowd_models.planning.simulations import SimulatedMean, mean_of

_RUNS = 20
_MOST_SAMPLES, _MOST_FAILURES = 200_000, 1_000
"""In each run."""


def cost_rate(p: ChartedProcess, design: ChartDesign | None, every: float | None) -> SimulatedMean:
    """The cost for each unit of running time, with maintenance `every` so often."""
    rng, life = np.random.default_rng(0), p.life
    period = every or life.mean
    shape, scale = (life.shape, life.scale) if every else (1.0, life.mean)
    youngest = period * (1 - p.restoration) / p.restoration
    a_period = ((youngest + period) / scale) ** shape - (youngest / scale) ** shape
    horizon = _MOST_FAILURES / (a_period / period + p.outside_rate)
    if design:
        horizon = min(horizon, _MOST_SAMPLES * design.sample_interval)
    horizon = period * math.ceil(horizon / period) if horizon > period else horizon
    runs = []
    for _ in range(_RUNS):
        # Failures are even in cumulative hazard. Each run begins at a random age.
        periods = math.ceil(horizon / period) + 1
        whole, part = np.divmod(rng.uniform(0, periods, rng.poisson(periods * a_period)), 1.0)
        ages = scale * ((youngest / scale) ** shape + part * a_period) ** (1 / shape)
        failures = (whole - rng.random()) * period + ages - youngest
        failures = failures[(failures >= 0) & (failures < horizon)]
        breaks = rng.random(len(failures)) < p.breakdown_share
        outside = rng.uniform(0, horizon, rng.poisson(p.outside_rate * horizon))
        times = np.concatenate([failures[~breaks], outside])
        order = np.argsort(times)
        causes = (order >= len(times) - len(outside)).astype(np.int64)
        cost = p.repair_cost * breaks.sum() + (p.maintenance_cost * horizon / every if every else 0)
        cost += _quality_cost(p, design, times[order], causes, horizon, rng)
        runs.append(cost / horizon)
    return mean_of(runs)


def _quality_cost(
    p: ChartedProcess,
    design: ChartDesign | None,
    times: Floats,
    causes: NDArray[np.int64],
    horizon: float,
    rng: np.random.Generator,
) -> float:
    sizes = np.array([p.machine_shift, p.outside_shift])
    extra = np.array([p.reject_share(size) - p.reject_share(0) for size in sizes])
    rejects = p.production_rate * p.reject_cost * extra
    if design is None:
        # Nothing ends a shift, so a run's first one stands for all time. Each could be the first.
        return float(rejects[causes].mean() * horizon) if len(causes) else 0.0
    n, interval = design.sample_size, design.sample_interval
    k, h = (design.reference, design.limit) if design.kind == "cusum" else (design.limit, 0.0)
    shifted, found = np.zeros((2, 2))
    noise = rng.standard_normal(int(horizon / interval))
    false_alarms = _watch(
        times, causes, sizes * math.sqrt(n), noise, interval, n * p.item_time, k, h, shifted, found
    )
    fixes = p.search_cost + np.array([p.repair_cost, p.reset_cost])
    sampling = (p.sample_cost + n * p.item_cost) * horizon / interval
    return float(sampling + false_alarms * p.false_alarm_cost + shifted @ rejects + found @ fixes)


@kernel
def _watch(
    times: Floats,
    causes: NDArray[np.int64],
    sizes: Floats,
    noise: Floats,
    interval: float,
    measuring: float,
    k: float,
    h: float,
    shifted: Floats,
    found: Floats,
) -> int:
    """Count the false alarms. By cause, add up the time out of control, and the shifts found."""
    high = low = now = 0.0
    false_alarms = at = 0
    for sample in range(len(noise)):
        now = (sample + 1) * interval
        is_out = at < len(times) and times[at] < now
        z = noise[sample] + (sizes[causes[at]] if is_out else 0.0)
        high, low = max(0.0, high + z - k), max(0.0, low - z - k)
        if max(high, low) <= h:
            continue
        high = low = 0.0
        false_alarms += not is_out
        if is_out:
            shifted[causes[at]] += now + measuring - times[at]
            found[causes[at]] += 1
            while at < len(times) and times[at] < now + measuring:
                at += 1
    if at < len(times) and times[at] < now:
        shifted[causes[at]] += now - times[at]
    return false_alarms
