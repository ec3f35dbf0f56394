"""`mowd plan leasing`: machines and hours for each period, and then the maintenance interval."""

import ctypes
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, fields, replace
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from pydantic import Field, StrictBool
from scipy.special import ndtr

from mowd.linefile.base import Section
from mowd.studies import measuring
from mowd.studies.answer import (
    Answer,
    AnswerTable,
    Confirmation,
    DoingNothing,
    cost_table,
    figure,
    mark_best,
)
from mowd.studies.schema import (
    Amount,
    Count,
    DistributionSettings,
    Number,
    Positive,
    Share,
    StudyFile,
)
from mowd_models.planning.leasing import Lease, LeasePlan, best_plan, steady_plan
from mowd_models.planning.simulations import leasing as simulation
from mowd_models.planning.wear import maintenance_options

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Machines = Annotated[int, Field(strict=True, ge=0, le=1000)]


class WearSettings(Section):
    """How a leased machine wears, and what its maintenance and repair cost."""

    life: DistributionSettings
    """In hours of running."""
    maintenance_cost: Amount
    repair_cost: Amount


class LeasingFile(StudyFile):
    """The schema of a leasing study file."""

    demand: tuple[Amount, ...] = Field(min_length=1, max_length=60)
    demand_deviation: Amount
    service_level: Share
    return_share: Share = 0.0
    return_delay: Count = 1
    days: Positive
    hourly_output: Positive
    normal_hours: Positive
    overtime_hours: Amount = 0.0
    whole_hours: StrictBool = False
    fewest_machines: Machines = 0
    most_machines: Machines
    initial_machines: Machines | None = None
    initial_stock: Number = 0.0
    machine_cost: Amount
    period_cost: Amount = 0.0
    change_cost: Amount = 0.0
    change_offset: Number = 0.0
    overtime_cost: Amount = 0.0
    idle_cost: Amount = 0.0
    stock_cost: Amount
    stock_target: Amount = 0.0
    stock_target_share: Amount = 0.0
    wear: WearSettings | None = None


def _hourly_output(request: measuring.MeasurementRequest) -> float:
    machine = request.measured_line.machine()
    return 3600 * machine.output / machine.cycle_time * machine.availability


MEASURES: measuring.Measures = {
    "hourly_output": _hourly_output,
    "wear.life": lambda request: measuring.life_since_maintenance(replace(request, unit=3600.0)),
}


@contextmanager
def _solver_silenced() -> Iterator[None]:
    """HiGHS prints debugging lines from C whatever its options, and they would spoil --json."""
    stdout, nowhere = os.dup(1), os.open(os.devnull, os.O_WRONLY)
    os.dup2(nowhere, 1)
    try:
        yield
    finally:
        ctypes.CDLL(None).fflush(None)
        os.dup2(stdout, 1)
        os.close(stdout)
        os.close(nowhere)


SCHEMA = LeasingFile


def answer(file: LeasingFile) -> Answer:
    lease = Lease(**{field.name: getattr(file, field.name) for field in fields(Lease)})
    with _solver_silenced():
        plan = best_plan(lease)
    hours = plan.machine_hours(lease.whole_hours)
    periods = np.arange(1, len(hours) + 1)
    advice = [
        f"Lease {', '.join(map(str, plan.machines))} machines, period by period, and work the "
        f"hours below. The expected cost is {figure(plan.cost)}, and each period ends with no "
        f"shortage with a chance of {lease.service_level:g} or more."
    ]
    columns = {
        "Period": periods.tolist(),
        "Demand": lease.demand,
        "Machines": plan.machines,
        "Hours a day": plan.hours,
        "Of it overtime": plan.overtime,
        "Made": plan.production,
        "Stock": plan.stock,
        "Least stock": lease.safety_stock.tolist(),
    }
    tables = [
        AnswerTable(
            "Plan, all machines together", list(columns), list(zip(*columns.values(), strict=True))
        ),
        cost_table("Production cost", {"Expected": plan.costs}),
    ]
    values: dict[str, Any] = asdict(plan) | {
        "cost": plan.cost,
        "machine_hours": hours,
        "safety_stock": lease.safety_stock.tolist(),
        "maintenance_interval": None,
        "maintenance_cost": None,
        "maintenance_options": [],
    }

    cost, service = simulation.cost_and_service(lease, plan)
    checks = [Confirmation("the production cost", plan.cost, *cost)]
    checks.append(Confirmation("the worst period's service level", _service(lease, plan), *service))
    steady = steady_plan(lease)
    nothing = DoingNothing(
        f"With {steady.machines[0]} machines in every period",
        "the production cost",
        steady.cost,
        plan.cost,
    )

    options, best = [], None
    if (wear := file.wear) is not None:
        loads = [[worked / lease.longest_day for worked in row] for row in hours]
        period, life = lease.days * lease.longest_day, wear.life.to_model()
        options = maintenance_options(
            loads, period, life, wear.maintenance_cost, wear.repair_cost, only_staying=True
        )
        best = min(options, key=lambda option: (round(option.cost, 9), option.actions))
        failures, maintained = simulation.upkeep(loads, period, life, best.interval)
        followed = failures * wear.repair_cost + maintained * wear.maintenance_cost
        checks.append(Confirmation("the cost of upkeep", best.cost, followed, 0.0))
        often = "every period" if best.interval == 1 else f"every {best.interval} periods"
        advice.append(
            (f"Maintain the machines {often}." if best.actions else "Do no preventive maintenance.")
            + f" Expect {best.failures:.3g} failures, and {figure(best.cost)} for upkeep"
            + (
                f", against {figure(options[-1].cost)} with no maintenance."
                if best.actions
                else "."
            )
        )
        tables.append(
            AnswerTable(
                "Maintenance",
                ["Interval (periods)", "Rounds", "Machines maintained", "Failures", "Cost"],
                [list(asdict(option).values()) for option in options],
            )
        )
        values["maintenance_interval"] = best.interval if best.actions else None
        values["maintenance_cost"] = best.cost
        values["maintenance_options"] = [asdict(option) for option in options]

    def draw(left: "Axes", right: "Axes") -> None:
        an_hour = lease.hourly_output * lease.days
        extra = an_hour * np.array(plan.overtime)
        normal = np.array(plan.production) - extra
        left.bar(periods, normal, label="made in normal hours")
        left.bar(periods, extra, bottom=normal, label="made in overtime")
        room = an_hour * lease.normal_hours * np.array(plan.machines)
        left.bar(periods, room, fill=False, linestyle=":", label="normal capacity leased")
        left.plot(periods, lease.demand, "kd", label="demand")
        tallest = max(*room, *plan.production, *lease.demand, 1)
        left.set(title="The plan", xlabel="period", ylabel="parts", ylim=(0, 1.4 * tallest))
        if wear is None or best is None:
            right.plot(periods, plan.stock, "o-", label="mean stock")
            right.plot(periods, lease.safety_stock, "--", label="least for the service level")
            right.set(title="Stock", xlabel="period", ylabel="parts")
        else:
            upkeep = [wear.maintenance_cost * option.actions for option in options]
            right.plot(periods, [option.cost for option in options], "o-", label="total")
            right.plot(periods, upkeep, "--", label="maintenance")
            right.plot(
                periods, [wear.repair_cost * o.failures for o in options], "--", label="repairs"
            )
            mark_best(right, best.interval, best.cost)
            right.set(title="How often to maintain", xlabel="interval (periods)", ylabel="cost")
        for panel in (left, right):
            panel.set_xticks(periods[:: len(periods) // 15 + 1])

    notes = []
    if plan.gap > 1e-4:
        notes.append(f"The search stopped early: a plan up to {plan.gap:.2%} cheaper may exist.")
    warnings = _doubts(lease, plan, best.failures if best else 0.0)
    return Answer(values, advice, tables, draw, notes, warnings, nothing, checks)


def _service(lease: Lease, plan: LeasePlan) -> float:
    """The chance of no shortage in the plan's worst period."""
    if not lease.demand_deviation:
        return 1.0
    return float(ndtr(np.array(plan.stock) / lease.stock_deviations).min())


def _doubts(lease: Lease, plan: LeasePlan, failures: float) -> dict[str, str]:
    """The assumptions that this plan breaks."""
    found = {}
    if lease.service_level < 0.5 and lease.demand_deviation:
        found["planned_shortage"] = (
            f"A service_level of {lease.service_level:g} allows a shortage in most periods."
        )
    if lease.demand_deviation > min(lease.demand) / 2:
        found["negative_demand"] = (
            "demand_deviation is over half of a period's demand. The model's normal demand is then "
            "often below 0, so the safety stock is rough."
        )
    if failures > lease.days * sum(plan.machines):
        found["repairs_take_no_time"] = (
            "A machine fails more than once a day, and the model gives repairs no duration: lower "
            "hourly_output to allow for them, and check that the life is in hours."
        )
    return found
