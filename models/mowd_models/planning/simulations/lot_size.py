"""Production cycles of a machine that builds up stock, shifts out of control and is restored."""

from typing import Any

import numpy as np
from scipy import stats

from mowd_models.planning.laws import Floats, LifeDistribution
from mowd_models.planning.lot_size import LotProcess
from mowd_models.planning.simulations import SimulatedMean, mean_of

_CYCLES = 100_000


def cost_rate(p: LotProcess, age: float | None, stock: float) -> SimulatedMean:
    """The cost for each unit of time, with maintenance at `age`, and stock built up to `stock`."""
    rng, life = np.random.default_rng(0), _distribution(p.life)
    shifts = 1.0 if age is None else max(float(life.cdf(age)), 1e-15)
    maintenances = rng.geometric(shifts, _CYCLES) - 1.0
    in_control = maintenances * (age or 0.0) + life.ppf(shifts * rng.random(_CYCLES))
    repairs = np.full(_CYCLES, p.repair.scale)
    if p.repair.family != "fixed":
        repairs = _distribution(p.repair).rvs(_CYCLES, random_state=rng)
    level, held, short = np.zeros((3, _CYCLES))

    def run(time: Floats, change: float) -> None:
        """Let the stock change at a steady rate. Below 0, demand is lost."""
        lasts = np.minimum(time, level / -change) if change < 0 else time
        held[:] += (level + change * lasts / 2) * lasts
        short[:] -= change * (time - lasts)
        level[:] = np.maximum(level + change * lasts, 0.0)

    spare = p.production_rate - p.demand_rate
    filling = np.minimum(in_control, stock / spare)
    run(filling, spare)
    run(in_control - filling, 0.0)
    # Out of control, it stays at full speed until the stock has been full once.
    late = np.where(filling < in_control, 0.0, p.repair_delay)
    if spare > p.reject_rate:
        late = np.minimum(late, np.maximum(stock - level, 0.0) / (spare - p.reject_rate))
    run(late, spare - p.reject_rate)
    run(p.repair_delay - late, -p.reject_rate)
    run(repairs, -p.demand_rate)
    run(level / p.demand_rate, -p.demand_rate)

    rejects = p.reject_rate * p.repair_delay
    costs = p.setup_cost + p.repair_cost + p.maintenance_cost * maintenances
    costs += p.holding_cost * held + p.shortage_cost * short
    costs += rejects * (p.reject_cost + p.reject_holding_cost * p.repair_delay / 2)
    lengths = in_control + p.repair_delay + repairs
    rate = float(costs.sum() / lengths.sum())
    return SimulatedMean(rate, mean_of((costs - rate * lengths) / lengths.mean()).error)


def _distribution(law: LifeDistribution) -> Any:
    families = {"gamma": stats.gamma, "lognormal": stats.lognorm}
    return families.get(law.family, stats.weibull_min)(law.shape, scale=law.scale)
