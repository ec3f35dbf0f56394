"""`mowd plan lot-size`: how much stock, and at what age to maintain."""

from dataclasses import asdict, fields
from typing import TYPE_CHECKING

import numpy as np

from mowd.studies import measuring
from mowd.studies.answer import Answer, Confirmation, DoingNothing, cost_table, figure, mark_best
from mowd.studies.schema import Amount, DistributionSettings, Positive, StudyFile, TimeUnit
from mowd_models.planning.lot_size import (
    SELDOM,
    LotPlan,
    Method,
    Process,
    best_plan,
    best_stock,
    evaluate,
)
from mowd_models.planning.simulations import lot_size as simulation

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MUCH_LOST = 0.05


class LotSizeFile(StudyFile):
    """The schema of a lot-size study file."""

    time_unit: TimeUnit
    life: DistributionSettings
    repair: DistributionSettings
    production_rate: Positive
    demand_rate: Positive
    reject_rate: Amount
    repair_delay: Amount
    setup_cost: Amount
    repair_cost: Amount
    maintenance_cost: Positive
    holding_cost: Amount
    shortage_cost: Amount
    reject_cost: Amount = 0.0
    reject_holding_cost: Amount = 0.0
    method: Method = "exact"
    age_step: Positive | None = None
    stock_step: Positive | None = None


MEASURES: measuring.Measures = {
    "life": measuring.life_from_new,
    "repair": measuring.repair_distribution,
    "production_rate": measuring.production_rate,
}


SCHEMA = LotSizeFile


def answer(file: LotSizeFile) -> Answer:
    given = {field.name: getattr(file, field.name) for field in fields(Process)}
    given.update(life=file.life.to_model(), repair=file.repair.to_model())
    process = Process(**given)
    unit, method = file.time_unit, file.method
    plan = best_plan(process, method, file.age_step, file.stock_step)
    nothing, warnings = evaluate(process, None, 0.0, "exact"), {}
    if method == "mean" and _misleads(process, plan, file.stock_step):
        method, plan = "exact", best_plan(process, "exact", file.age_step, file.stock_step)
        warnings["mean_cycle_misleads"] = (
            'Over all cycles, the plan of method = "mean" costs more than one with no maintenance '
            'or no stock. So this answer is by method = "exact".'
        )
    age = plan.maintenance_age
    never = plan if age is None else best_stock(process, None, method, file.stock_step)
    exact = evaluate(process, age, plan.stock, "exact")

    advice = [
        "Do no preventive maintenance: it does not pay."
        if age is None
        else f"Maintain the machine each time it has run for {unit.times(age)} in control.",
        f"{_stock_advice(process, plan)} A lot, from one restoration to the next, "
        f"is then {figure(plan.lot_size)} items over {unit.times(plan.cycle_length)}.",
        f"That costs {figure(plan.cost_rate)} per {unit.name}"
        + ("." if age is None else f", against {figure(never.cost_rate)} with no maintenance."),
        f"The shift out of control comes after {unit.times(plan.time_to_shift)} and "
        f"{plan.maintenances:.3g} maintenances on average, "
        f"{'after' if plan.scenario == 2 else 'before'} the stock is full "
        f"(scenario {plan.scenario}).",
    ]
    notes = []
    if method == "mean":
        notes.append(
            f'method = "mean" prices the average cycle only. Over all cycles this plan costs '
            f'{figure(exact.cost_rate)} per {unit.name}; method = "exact" minimises that.'
        )
    if age is not None and file.age_step is None and age < 1.01e-3 * process.life.quantile(0.5):
        warnings["maintenance_takes_no_time"] = (
            "The age is the shortest that was tried, as the model gives maintenance no duration: "
            "add the cost of its time to maintenance_cost."
        )
    if plan.stock_reached <= SELDOM:
        warnings["stock_not_reached"] = (
            f"The machine gains only {figure(process.production_rate - process.demand_rate)} items "
            f"per {unit.name} on the demand, so it nearly always shifts before the stock is full."
        )
    lost = exact.costs["shortage"] / (process.shortage_cost * process.demand_rate or np.inf)
    if lost > _MUCH_LOST:
        warnings["demand_lost"] = f"Even with this plan, {lost:.0%} of the demand is not met."

    def draw(left: "Axes", right: "Axes") -> None:
        middle = age or process.life.mean
        ages = np.linspace(middle / 4, middle * 5, 50)
        costs = [best_stock(process, a, method).cost_rate for a in ages]
        left.plot(ages, costs, label="with the best stock for each age")
        left.axhline(never.cost_rate, color="grey", linestyle="--", label="no maintenance")
        if age is not None:
            mark_best(left, age, plan.cost_rate)
        left.set(title="When to maintain", xlabel=f"maintenance age ({unit.name})")
        reach = plan.stock or process.demand_rate * process.repair.mean
        stocks = np.linspace(plan.stock / 2, 2 * reach, 60)
        plans = [evaluate(process, age, stock, method) for stock in stocks]
        right.plot(stocks, [p.cost_rate for p in plans], label="total")
        for cause in ("holding", "shortage"):
            right.plot(stocks, [p.costs[cause] for p in plans], "--", label=cause)
        mark_best(right, plan.stock, plan.cost_rate)
        right.set(title="How much stock", xlabel="stock (items)")
        for panel in (left, right):
            panel.set_ylabel(f"cost per {unit.name}")

    values = asdict(plan) | {
        "time_unit": unit.name,
        "maintenance_interval_s": None if age is None else age * unit.seconds,
        "method": method,
        "full_speed": plan.stock_reached <= SELDOM,
        "exact_cost_rate": exact.cost_rate,
        "cost_rate_without_maintenance": never.cost_rate,
    }
    columns = {"Advised": plan.costs, "No maintenance": never.costs}
    cost = f"the cost per {unit.name}"
    return Answer(
        values,
        advice,
        [cost_table(f"Cost per {unit.name}", columns)],
        draw,
        notes,
        warnings,
        DoingNothing("With no stock and no maintenance", cost, nothing.cost_rate, exact.cost_rate),
        [Confirmation(cost, exact.cost_rate, *simulation.cost_rate(process, age, plan.stock))],
    )


def _misleads(process: Process, plan: LotPlan, stock_step: float | None) -> bool:
    cost = evaluate(process, plan.maintenance_age, plan.stock, "exact").cost_rate
    simpler = [evaluate(process, None, 0.0, "exact")]
    if plan.maintenance_age is not None:
        simpler.append(best_stock(process, None, "exact", stock_step))
    return any(other.cost_rate < cost for other in simpler)


def _stock_advice(process: Process, plan: LotPlan) -> str:
    if not plan.stock:
        return "Hold no stock: it does not pay."
    if plan.stock_reached > SELDOM:
        return f"Build up a stock of {figure(plan.stock)}."
    usual = (process.production_rate - process.demand_rate) * plan.time_to_shift
    return (
        "Run the machine at full speed throughout: no stock worth having is reached. The stock at "
        f"the shift is about {figure(usual)} on average, and any target from {figure(plan.stock)} "
        "up costs the same."
    )
