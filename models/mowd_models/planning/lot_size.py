"""Lot size and maintenance age for one machine that drifts out of control (Chelbi et al. 2008).

The machine makes P a time unit against a demand of D until its stock reaches Z, and D after that.
It is maintained, in no time and to as good as new, whenever it reaches age T in control. So it
shifts out of control after a time X with, for life distribution F = 1 − R,

    P(X > nT + t) = R(T)ⁿ R(t)        E[X] = ∫₀ᵀ R / F(T)        E[maintenances] = R(T) / F(T)

For the next L time units it makes α rejects a time unit. Then it is restored, in a random time
during which demand is met from the stock s that is left, and is short beyond that. The stock is
held until it is used up, s² / 2D, and the next cycle starts with none. The cost rate is a cycle's
expected cost over its expected length, E[X] + L + E[restoration].

In scenario 1 the stock reaches Z after the shift, and in scenario 2 before it. The paper prices
the one cycle whose X is E[X] (method "mean"). Method "exact" averages over X, so that it weighs
both scenarios, and the cycles in which Z is never reached.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from mowd_models.line import ModelError
from mowd_models.planning._checks import not_negative, positive
from mowd_models.planning.laws import Floats, LifeDistribution

__all__ = ["LotPlan", "LotProcess", "Method", "Process", "best_plan", "best_stock", "evaluate"]

Method = Literal["exact", "mean"]

SELDOM = 0.02
"""A stock that gets full in no more of the cycles is no real target."""

_CELLS = 128
_RARE = 1e-6
_WORTH_MAINTAINING = 1e-3
_SAME_COST = 2e-5
"""Both are shares of the cost."""


@dataclass(frozen=True)
class LotProcess:
    """A machine that makes lots, with its demand and its costs. Times are in any one unit."""

    life: LifeDistribution
    """The time from new to the shift out of control."""
    repair: LifeDistribution
    production_rate: float
    demand_rate: float
    reject_rate: float
    """Rejects a time unit while out of control."""
    repair_delay: float
    """The time from the shift to the start of restoration."""
    setup_cost: float
    repair_cost: float
    maintenance_cost: float
    holding_cost: float
    """For one item and one time unit."""
    shortage_cost: float
    """For one item."""
    reject_cost: float = 0.0
    """For one reject."""
    reject_holding_cost: float = 0.0
    """For one reject and each time unit until restoration starts: the paper's way."""

    def __post_init__(self) -> None:
        not_negative(**{k: v for k, v in vars(self).items() if not isinstance(v, LifeDistribution)})
        positive(demand_rate=self.demand_rate, maintenance_cost=self.maintenance_cost)
        if self.production_rate <= self.demand_rate:
            raise ModelError(
                f"production_rate is {self.production_rate:g} and demand_rate "
                f"{self.demand_rate:g}: no stock builds up unless production is the greater"
            )
        if self.reject_rate > self.demand_rate:
            raise ModelError(
                f"reject_rate is {self.reject_rate:g}: a machine that runs at the demand_rate of "
                f"{self.demand_rate:g} cannot make more rejects than that"
            )
        if self.life.family == "fixed":
            raise ModelError(
                f"the life is fixed at {self.life.scale:g}, so there is no risk to weigh: "
                "maintain just before that age, or give a life with some spread"
            )


Process = LotProcess
"""The name under which the class was first released."""


@dataclass(frozen=True)
class LotPlan:
    """A choice of stock and maintenance age, with its lot size and its costs."""

    maintenance_age: float | None
    """None for no preventive maintenance."""
    stock: float
    lot_size: float
    """The items made from one restoration to the next, rejects included."""
    cost_rate: float
    costs: dict[str, float]
    """The cost rate by cause."""
    scenario: int
    """That of the cycle of mean length."""
    time_to_shift: float
    maintenances: float
    cycle_length: float
    stock_reached: float = 1.0
    """The share of the cycles in which the stock gets full."""


def evaluate(process: LotProcess, age: float | None, stock: float, method: Method) -> LotPlan:
    """Price maintenance at `age`, or none, with stock built up to `stock`."""
    not_negative(stock=stock)
    if age is not None:
        positive(maintenance_age=age)
    shift, maintenances = _until_shift(process.life, age)
    costs, made = _cost_rates(process, age, np.array([stock], dtype=float), method)
    by_cause = {cause: float(rate[0]) for cause, rate in costs.items()}
    return LotPlan(
        maintenance_age=age,
        stock=stock,
        lot_size=float(made[0]),
        cost_rate=sum(by_cause.values()),
        costs=by_cause,
        scenario=2 if stock <= (process.production_rate - process.demand_rate) * shift else 1,
        time_to_shift=shift,
        maintenances=maintenances,
        cycle_length=shift + process.repair_delay + process.repair.mean,
        stock_reached=_reached(process, age, stock),
    )


def best_stock(
    process: LotProcess, age: float | None, method: Method, stock_step: float | None = None
) -> LotPlan:
    """The cheapest plan with this maintenance age."""
    p = process
    # More stock than covers the rejects and the longest repair can only add to the cost.
    most = p.reject_rate * p.repair_delay + p.demand_rate * p.repair.quantile(1 - _RARE)
    if method == "mean":
        rise = p.production_rate - p.demand_rate
        late = max(rise - p.reject_rate, 0) * p.repair_delay
        most = min(most, rise * _until_shift(p.life, age)[0] + late)

    def cost(stocks: Floats) -> Floats:
        return np.asarray(np.sum(list(_cost_rates(p, age, stocks, method)[0].values()), axis=0))

    stocks = np.append(0.0, np.geomspace(most * 1e-4, most, 40))
    return evaluate(p, age, _minimise(cost, stocks, stock_step), method)


def _least_stock(p: LotProcess, plan: LotPlan, stock_step: float | None) -> LotPlan:
    """A stock that is seldom reached hardly changes the cost. Take the least that is as good."""
    if plan.stock_reached > SELDOM:
        return plan
    stocks = np.geomspace(plan.stock * 1e-4, plan.stock, 400)
    if stock_step:
        stocks = np.ceil(stocks / stock_step - 1e-9) * stock_step
    costs = sum(_cost_rates(p, plan.maintenance_age, stocks, "exact")[0].values())
    least = stocks[np.argmax(costs <= plan.cost_rate * (1 + _SAME_COST))]
    return evaluate(p, plan.maintenance_age, float(least), "exact")


def best_plan(
    process: LotProcess,
    method: Method = "exact",
    age_step: float | None = None,
    stock_step: float | None = None,
) -> LotPlan:
    """The cheapest stock and age, each a multiple of its step if it has one.

    The age is None if the life does not wear, or maintenance saves less than a thousandth.
    """

    def cost(ages: Floats) -> Floats:
        return np.array([best_stock(process, a, method, stock_step).cost_rate for a in ages])

    best, life = best_stock(process, None, method, stock_step), process.life
    if life.shape > 1 or life.family == "lognormal":
        ages = np.geomspace(life.quantile(0.5) * 1e-3, life.quantile(1 - _RARE), 30)
        if age_step is not None:
            ages = np.maximum(ages, age_step)
        plan = best_stock(process, _minimise(cost, ages, age_step), method, stock_step)
        best = plan if plan.cost_rate < best.cost_rate * (1 - _WORTH_MAINTAINING) else best
    return _least_stock(process, best, stock_step) if method == "exact" else best


def _minimise(cost: Callable[[Floats], Floats], points: Floats, step: float | None) -> float:
    """Take the best of `points`, and close in between its neighbours, a quarter at a time."""
    for _ in range(8):
        points = np.unique(points if step is None else np.round(np.round(points / step) * step, 12))
        at = int(np.argmin(cost(points)))
        best = float(points[at])
        below, above = points[max(at - 1, 0)], points[min(at + 1, len(points) - 1)]
        points = np.append(np.linspace(below, above, 9), best)
    return best


def _until_shift(life: LifeDistribution, age: float | None) -> tuple[float, float]:
    """The mean time to the shift, and the mean number of maintenances before it."""
    if age is None:
        return life.mean, 0.0
    fails = max(float(life.cdf(age)), 1e-100)
    return float(life.limited_mean(age)) / fails, (1 - fails) / fails


def _survival(life: LifeDistribution, age: float | None, times: Floats) -> tuple[Floats, Floats]:
    """The chance that the shift comes after each time, and the mean time in control until then."""
    if age is None:
        return 1 - life.cdf(times), life.limited_mean(times)
    fails = min(max(float(life.cdf(age)), 1e-100), 1 - 1e-16)
    rounds, rest = np.divmod(times, age)
    lasted = rounds * math.log1p(-fails)
    before = -np.expm1(lasted) / fails * life.limited_mean(age)
    return np.exp(lasted) * (1 - life.cdf(rest)), before + np.exp(lasted) * life.limited_mean(rest)


def _reached(p: LotProcess, age: float | None, stock: float) -> float:
    rise = p.production_rate - p.demand_rate
    needed = max(stock - max(rise - p.reject_rate, 0) * p.repair_delay, 0) / rise
    return float(_survival(p.life, age, np.array(needed))[0])


def _cost_rates(
    p: LotProcess, age: float | None, stocks: Floats, method: Method
) -> tuple[dict[str, Floats], Floats]:
    """For each stock level, the cost rate by cause and the lot size."""
    shift, maintenances = _until_shift(p.life, age)
    if method == "mean":
        held, short, made = _cycle(p, np.full_like(stocks, shift), stocks)
    else:
        held, short, made = _averaged(p, age, shift, stocks)
    rejects = p.reject_rate * p.repair_delay
    costs = {
        "setup": p.setup_cost,
        "maintenance": p.maintenance_cost * maintenances,
        "repair": p.repair_cost,
        "holding": p.holding_cost * held,
        "shortage": p.shortage_cost * short,
        "rejects": rejects * (p.reject_cost + p.reject_holding_cost * p.repair_delay / 2),
    }
    length = np.full_like(stocks, shift + p.repair_delay + p.repair.mean)
    return {cause: cost / length for cause, cost in costs.items()}, made


def _averaged(p: LotProcess, age: float | None, mean_shift: float, stocks: Floats) -> Floats:
    """`_cycle` averaged over the time of the shift.

    It is a straight line in that time once the stock is full, so only the difference from that
    line over the time of filling needs a quadrature. Each cell counts at its own mean time.
    """
    full = stocks / (p.production_rate - p.demand_rate)
    slope = np.array([stocks, np.zeros_like(stocks), np.full_like(stocks, p.demand_rate)])
    at_full = _cycle(p, full, stocks)
    latest = p.life.quantile(1 - _RARE)
    if age is not None and age < latest:
        latest = age * (1 + math.log(_RARE) / math.log1p(-max(float(p.life.cdf(age)), 1e-100)))
    # Most of a long tail's weight is near 0, so the cells are narrow there.
    edges = np.linspace(0, 1, _CELLS + 1)[:, None] ** 2 * np.minimum(full, latest)
    survival, within = _survival(p.life, age, edges)
    weights = -np.diff(survival, axis=0)
    moments = np.diff(within - edges * survival, axis=0)
    shifts = np.clip(moments / np.maximum(weights, 1e-200), edges[:-1], edges[1:])
    off_line = _cycle(p, shifts, stocks) - at_full[:, None] - slope[:, None] * (shifts - full)
    correction = (off_line * weights).sum(axis=1)
    return np.asarray(at_full + slope * (mean_shift - full) + correction)


def _cycle(p: LotProcess, shift: Floats, stock: Floats) -> Floats:
    """The item-time held, items short and items made in a cycle that shifts at `shift`."""
    rise = p.production_rate - p.demand_rate
    filling = np.minimum(shift, stock / rise)
    level = rise * filling
    held = level * (shift - filling / 2)

    late_rise = rise - p.reject_rate
    if late_rise > 0:
        late_filling = np.clip((stock - level) / late_rise, 0, p.repair_delay)
    else:
        late_filling = np.where(shift < stock / rise, p.repair_delay, 0.0)

    short = np.zeros_like(level)
    for rate, time in ((late_rise, late_filling), (-p.reject_rate, p.repair_delay - late_filling)):
        end = np.maximum(level + rate * time, 0)
        held = held + ((end**2 - level**2) / (2 * rate) if rate else level * time)
        short += end - (level + rate * time)
        level = end

    held = held + level**2 / (2 * p.demand_rate)
    short += p.demand_rate * (p.repair.mean - p.repair.limited_mean(level / p.demand_rate))
    made = p.demand_rate * (shift + p.repair_delay) + rise * (filling + late_filling)
    return np.array([held, short, made])
