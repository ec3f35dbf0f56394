"""`mowd plan sequence`: the order of batches, and the place of maintenance."""

from dataclasses import replace
from itertools import permutations
from typing import TYPE_CHECKING, Any, Literal, Self

from pydantic import Field, model_validator

from mowd.errors import InputError
from mowd.linefile.base import Section
from mowd.studies import measuring
from mowd.studies.answer import Answer, AnswerTable, Confirmation, DoingNothing, figure
from mowd.studies.schema import (
    Amount,
    Count,
    DistributionSettings,
    Number,
    Positive,
    Share,
    StudyFile,
    TimeUnit,
    repeated,
)
from mowd_models.planning.sequence import (
    EXACT_BATCHES,
    Batch,
    Schedule,
    Upkeep,
    best_schedule,
    evaluate,
    maintained,
)
from mowd_models.planning.simulations import sequence as simulation

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LISTED_BATCHES = 3
_NAMED_BATCHES = 10


class BatchSettings(Section):
    """A [[batch]] table: one batch to make, with its due time and costs."""

    name: str
    size: Count
    item_time: Positive
    setup_time: Amount = 0.0
    due: Number
    penalty: Amount
    carrying_cost: Amount = 0.0


class UpkeepSettings(Section):
    """The [machine] section: the machine's life, repair and maintenance."""

    life: DistributionSettings
    age: Amount = 0.0
    repair_time: Amount
    maintenance_time: Amount
    repair_cost: Amount = 0.0
    maintenance_cost: Amount = 0.0
    restoration: Share = 1.0
    maintenance: Literal["any", "once"] = "any"
    failures: Literal["any", "one_per_batch"] = "any"


class SequenceFile(StudyFile):
    """The schema of a sequence study file."""

    time_unit: TimeUnit
    machine: UpkeepSettings | None = None
    batch: tuple[BatchSettings, ...] = Field(min_length=1)

    @model_validator(mode="after")
    def _names_differ(self) -> Self:
        repeated([batch.name for batch in self.batch])
        return self


def _age(request: measuring.MeasurementRequest) -> float:
    age = request.measured_line.history().age
    if age is None:
        raise InputError(
            f"the last maintenance of {request.measured_line.name()} is not on record; "
            "give the value"
        )
    return age / request.unit


MEASURES: measuring.Measures = {
    "machine.life": measuring.life_since_maintenance,
    "machine.age": _age,
    "machine.repair_time": measuring.repair_time,
    "machine.maintenance_time": measuring.maintenance_time,
    "batch.item_time": lambda request: 1 / measuring.production_rate(request),
}


SCHEMA = SequenceFile


def answer(file: SequenceFile) -> Answer:
    batches, unit = [Batch(**batch.model_dump()) for batch in file.batch], file.time_unit
    upkeep = None
    if file.machine is not None:
        upkeep = Upkeep(file.machine.life.to_model(), **file.machine.model_dump(exclude={"life"}))
    best, n = best_schedule(batches, upkeep), len(batches)
    once = upkeep is not None and upkeep.maintenance == "once"

    def places(schedule: Schedule) -> str:
        words = [
            f"before {batches[schedule.order[at]].name}" if at < n else "after the last batch"
            for at in schedule.maintenance
        ]
        return ", ".join(words) or "none"

    def described(schedule: Schedule) -> dict[str, Any]:
        keys = "cost", "cost_rate", "penalty_cost", "inventory_cost", "upkeep_cost", "failures"
        return {
            "sequence": [batches[b].name for b in schedule.order],
            "maintenance_places": schedule.maintenance,
            **{key: getattr(schedule, key) for key in (*keys, "length", "completion", "tardiness")},
        }

    by_due = maintained(batches, upkeep, sorted(range(n), key=lambda b: batches[b].due))
    # A local search can end above a plain order.
    plain = min(by_due, maintained(batches, upkeep, range(n)), key=lambda found: found.cost)
    best = plain if plain.cost < best.cost * (1 - 1e-9) else best
    names = ", ".join(described(best)["sequence"]) if n <= _NAMED_BATCHES else "below"
    advice = [f"Run the batches in the order {names}."]
    if upkeep is not None:
        count = len(best.maintenance)
        advice.append(
            f"Maintain the machine {places(best) if count <= 3 else f'{count} times, as below'}."
            if best.maintenance
            else "Do no maintenance within this schedule."
        )
    advice += [
        f"The expected cost is {figure(best.cost)} over {unit.times(best.length)}"
        + (
            f", against {figure(by_due.cost)} in the order of the due dates."
            if by_due != best
            else "."
        ),
        f"No schedule{' with one maintenance' if once else ''} is cheaper."
        if n <= EXACT_BATCHES
        else f"With over {EXACT_BATCHES} batches this is the best that a local search found.",
    ]
    rows: list[list[str | float]] = []
    for at, b in enumerate(best.order):
        name, first = batches[b].name, "maintain" if at in best.maintenance else ""
        late = round(best.tardiness[at], 4)
        rows.append([name, first, best.completion[at], batches[b].due, late])
    columns = ["Batch", "First", "Expected end", "Due", "Expected lateness"]
    tables = [AnswerTable(f"Schedule, by the {unit.name}", columns, rows)]

    orders = list(permutations(range(n))) if n <= _LISTED_BATCHES else []
    others = [
        (maintained(batches, upkeep, order), evaluate(batches, None, order)) for order in orders
    ]
    tables.append(
        AnswerTable(
            "Every order",
            ["Order", "Maintenance", "Cost", "Penalty", "Inventory", "Penalty with no stops"],
            [
                [
                    " ".join(batches[b].name for b in s.order),
                    places(s),
                    *(s.cost, s.penalty_cost, s.inventory_cost, ideal.penalty_cost),
                ]
                for s, ideal in others
            ],
        )
    )

    def draw(left: "Axes", right: "Axes") -> None:
        _draw_schedule(left, batches, upkeep, best)
        left.set_xlabel(f"expected time ({unit.name})")
        shown = {"by due date": by_due}
        shown |= {" ".join(described(s)["sequence"]): s for s, _ in others}
        if upkeep is not None:
            shown["advised order, no maintenance"] = evaluate(batches, upkeep, best.order)
            some = range(0, n + 1, n // 8 + 1)
            singles = [evaluate(batches, upkeep, best.order, [at]) for at in some]
            shown |= {f"maintained only {places(s)}": s for s in singles}
        extra = [schedule.cost - best.cost for schedule in shown.values()]
        right.bar_label(right.barh(list(shown), extra), list(map(figure, extra)), padding=3)
        right.invert_yaxis()
        right.margins(x=0.25)
        right.set(title="The alternatives", xlabel="expected cost over the advised schedule's")

    values = described(best) | {
        "time_unit": unit.name,
        "method": "exact" if n <= EXACT_BATCHES else "local_search",
        "by_due_date": described(by_due),
        "orders": [described(s) | {"without_stops": described(ideal)} for s, ideal in others],
    }
    nothing = DoingNothing(
        "In the file's order" + (", with no maintenance" if upkeep else ""),
        "the expected cost",
        evaluate(batches, upkeep, range(n)).cost,
        best.cost,
    )
    check = Confirmation("the expected cost", best.cost, *simulation.cost(batches, upkeep, best))
    warnings = _doubts(batches, upkeep, best) if upkeep else {}
    return Answer(values, advice, tables, draw, [], warnings, nothing, [check])


def _doubts(batches: list[Batch], upkeep: Upkeep, best: Schedule) -> dict[str, str]:
    """The assumptions that this schedule breaks."""
    found = {}
    without = evaluate(batches, upkeep, best.order).cost
    if without < best.cost * (1 - 1e-9):
        found["maintenance_forced"] = (
            f'maintenance = "once" forces a stop that does not pay here: without it, this order '
            f"costs {figure(without)}."
        )
    true = evaluate(batches, replace(upkeep, failures="any"), best.order, best.maintenance)
    if true.cost > 1.02 * best.cost:
        found["several_failures_a_batch"] = (
            'A batch often meets more than one failure. With failures = "any", this schedule '
            f"costs {figure(true.cost)}."
        )
    return found


def _draw_schedule(
    panel: "Axes", batches: list[Batch], upkeep: Upkeep | None, schedule: Schedule
) -> None:
    rows, ends = range(len(batches)), schedule.completion
    stop = upkeep.maintenance_time if upkeep else 0.0
    free = [0.0, *ends]
    starts = [free[at] + stop * (at in schedule.maintenance) for at in rows]
    panel.barh(rows, [ends[at] - starts[at] for at in rows], left=starts, label="batch")
    if schedule.maintenance:
        beside = [min(at, rows[-1]) for at in schedule.maintenance]
        begins = [free[at] for at in schedule.maintenance]
        panel.barh(beside, stop, left=begins, label="maintenance", edgecolor="C1", linewidth=2)
    panel.plot([batches[b].due for b in schedule.order], rows, "kd", markersize=5, label="due")
    names = [batches[b].name for b in schedule.order]
    panel.set_yticks(rows, names, fontsize=min(10, 280 / len(names)))
    panel.invert_yaxis()
    panel.set_title("The schedule")
