"""`mowd plan lot-size`: how much stock, and at what age to maintain."""

from dataclasses import asdict, fields
from typing import TYPE_CHECKING

import numpy as np

from mowd.studies import measuring
from mowd.studies.answer import Answer, cost_table, figure, mark_best
from mowd.studies.schema import Amount, DistributionSettings, Positive, StudyFile, TimeUnit
from mowd_models.planning.lot_size import Method, Process, best_plan, best_stock, evaluate

if TYPE_CHECKING:
    from matplotlib.axes import Axes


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
    never = best_stock(process, None, method, file.stock_step)
    age = plan.maintenance_age
    exact = evaluate(process, age, plan.stock, "exact")

    advice = [
        "Do no preventive maintenance: it does not pay."
        if age is None
        else f"Maintain the machine each time it has run for {unit.times(age)} in control.",
        f"Build up a stock of {figure(plan.stock)}. A lot, from one restoration to the next, "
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
        notes.append(
            "The age is the shortest that was tried, as the model gives maintenance no duration: "
            "add the cost of its time to maintenance_cost."
        )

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
        "exact_cost_rate": exact.cost_rate,
        "cost_rate_without_maintenance": never.cost_rate,
    }
    columns = {"Advised": plan.costs, "No maintenance": never.costs}
    return Answer(values, advice, [cost_table(f"Cost per {unit.name}", columns)], draw, notes)
