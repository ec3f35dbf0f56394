"""`mowd plan design`: which line to buy, for how long a life."""

import math
import statistics
from collections import defaultdict
from itertools import groupby, product
from typing import TYPE_CHECKING, Any, Self

from pydantic import Field, StrictInt, model_validator

from mowd.linefile.base import Duration, Section, suggest
from mowd.studies import measuring
from mowd.studies.answer import Answer, AnswerTable, Confirmation, DoingNothing, figure
from mowd.studies.resilience import (
    DECOMPOSED,
    UNSETTLED,
    AbilitySettings,
    Machines,
    PriceSettings,
    Reliability,
    Tolerance,
    loss_check,
)
from mowd.studies.schema import Amount, Count, Positive, Share, StudyFile, repeated
from mowd_models import ModelError
from mowd_models.planning.design import Appraisal, Design, Stop, appraise, best_for_life, hull
from mowd_models.planning.resilience import Stage, StagedLine, impacts
from mowd_models.planning.simulations import resilience as simulation

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LONG_STOP = 5
"""A measured failure of more cycles than this is a stop. Shorter ones go into the reliability."""
_USUAL_LIFE = 10
_CAUSES = {
    "too_slow": "unable to meet the demand in a year's hours",
    "buffer_too_small": "the model needs a place in each buffer for each machine of a stage",
}
_VERDICTS = {"too_slow": "cannot meet the demand", "buffer_too_small": "buffer too small"}


class DesignStopSettings(Section):
    """One kind of long stop of a layout: its duration, and how often it happens."""

    duration: Duration = Field(gt=0)
    per_hour: Amount


class MachineTypeSettings(AbilitySettings):
    """A [[machine_type]] table: a kind of machine to choose from, and its abilities."""

    name: str


class LayoutSettings(Section):
    """A [[layout]] table: one line to choose from, and its costs."""

    name: str
    stages: StrictInt = Field(ge=2, le=20)
    machines: Machines
    cycle_time: Duration = Field(gt=0)
    reliability: Reliability
    hourly_cost: Amount
    machine_costs: dict[str, Amount] = Field(min_length=1)
    stops: tuple[DesignStopSettings, ...] = ()


class DesignFile(StudyFile):
    """The schema of a design study file."""

    demand: Positive
    hours_a_year: float = Field(default=8760.0, strict=True, gt=0, le=8784)
    life: StrictInt | None = Field(default=None, ge=1, le=100)
    discount: Share = 1.0
    buffer_sizes: tuple[Count, ...] = Field(min_length=1)
    buffer_cost: Amount
    tolerance: Tolerance = 0.02
    prices: PriceSettings
    machine_type: tuple[MachineTypeSettings, ...] = Field(min_length=1)
    layout: tuple[LayoutSettings, ...] = Field(min_length=1)

    @model_validator(mode="after")
    def _agrees(self) -> Self:
        kinds = [kind.name for kind in self.machine_type]
        repeated(kinds)
        repeated([layout.name for layout in self.layout])
        for layout in self.layout:
            for name in layout.machine_costs.keys() - kinds:
                raise ValueError(
                    f'layout {layout.name} prices "{name}", which is no machine_type; '
                    f"{suggest(name, kinds)}"
                )
            if min(self.buffer_sizes) < layout.stages - 1:
                raise ValueError(
                    f"a buffer size of {min(self.buffer_sizes)} cannot be shared among the "
                    f"{layout.stages - 1} buffers of layout {layout.name}; raise it"
                )
        return self


def _failures(request: measuring.MeasurementRequest) -> list[tuple[float, float, bool]]:
    """An average machine's failures: a duration, how many a running second, and if it is long."""
    measured_line = request.measured_line
    found = []
    for machine in measured_line.line.machines:
        history, long = measured_line.history(machine.name), _LONG_STOP * machine.cycle_time
        if history.repairs and history.running:
            found += [(time, 1 / history.running, time > long) for time in history.repairs]
        elif machine.mtbf and machine.mttr:
            found.append((machine.mttr, 1 / machine.mtbf, machine.mttr > long))
        else:
            found.append((1 / machine.availability - 1, 1.0, False))
    return [(time, rate / len(measured_line.line.machines), long) for time, rate, long in found]


def _reliability(request: measuring.MeasurementRequest) -> float:
    """That of the short failures if the long ones are measured as stops, and else of all."""
    apart = request.table.get("stops") is not None
    down = sum(time * rate for time, rate, long in _failures(request) if not (long and apart))
    return min(1 / (1 + down), 0.999)


def _stops(request: measuring.MeasurementRequest) -> list[dict[str, float]]:
    """The long failures, in classes that double in length, for the layout's number of machines."""
    counts = [request.table.get(key) for key in ("stages", "machines")]
    machines = math.prod(count if isinstance(count, int) else 1 for count in counts)
    classes = defaultdict(list)
    for time, rate, long in _failures(request):
        if long:
            classes[math.floor(math.log2(time))].append((time, rate))
    stops = []
    for _, members in sorted(classes.items()):
        times, rates = zip(*members, strict=True)
        duration = statistics.fmean(times, rates)
        stops.append({"duration": duration, "per_hour": 3600 * machines * sum(rates)})
    return stops


MEASURES: measuring.Measures = {"layout.reliability": _reliability, "layout.stops": _stops}


SCHEMA = DesignFile


def answer(file: DesignFile) -> Answer:
    labels, designs, appraisals = [], [], []
    for layout in file.layout:
        stage = Stage(layout.name, layout.machines, layout.reliability)
        stops = tuple(Stop(stop.duration, stop.per_hour) for stop in layout.stops)
        gaps = layout.stages - 1
        lines = {
            size: StagedLine(
                (stage,) * layout.stages,
                tuple((size + gap) // gaps for gap in range(gaps)),
                layout.cycle_time,
            )
            for size in file.buffer_sizes
        }
        kinds = [kind for kind in file.machine_type if kind.name in layout.machine_costs]
        for kind, size in product(kinds, lines):
            machines = layout.stages * layout.machines * layout.machine_costs[kind.name]
            investment = machines + size * file.buffer_cost
            design = Design(lines[size], kind.abilities, investment, layout.hourly_cost, stops)
            appraisals.append(appraise(design, file.demand, file.prices.prices, file.tolerance))
            designs.append(design)
            labels.append((layout.name, kind.name, size))

    ruled_out = _ruled_out(file, designs, appraisals)
    able = [at for at in range(len(designs)) if at not in ruled_out]
    choices = [appraisals[at] for at in able]
    on_hull = [able[at] for at in hull(choices)]
    lives = range(1, max(20, file.life or 0) + 1)
    best = {years: able[best_for_life(choices, years, file.discount)] for years in lives}

    def named(at: int) -> str:
        layout, kind, size = labels[at]
        return f"design {at + 1} (layout {layout}, {kind} machines, {size} buffer places)"

    advice = []
    if file.life is not None:
        total = appraisals[best[file.life]].life_cycle_cost(file.life, file.discount)
        advice.append(
            f"For a {file.life}-year life, buy {named(best[file.life])}. "
            f"It costs {figure(total)} in all."
        )
    advice.append(
        f"Of the {len(labels)} designs, only number{'s' * (len(on_hull) > 1)} "
        f"{', '.join(str(at + 1) for at in on_hull)} can be best, whatever the life and the "
        "discount."
    )
    by_life = []
    for at, group in groupby(lives, best.__getitem__):
        first, *rest = group
        by_life.append([f"{first} to {rest[-1]}" if rest else str(first), named(at)])
    verdicts = dict.fromkeys(on_hull, "yes") | {at: _VERDICTS[why] for at, why in ruled_out.items()}
    rows: list[list[str | float]] = [
        [at + 1, *labels[at], a.investment, a.running_cost, a.stop_cost, verdicts.get(at, "")]
        for at, a in enumerate(appraisals)
    ]
    columns = ["Design", "Layout", "Machines", "Buffer", "Investment", "Running", "Stops", "Hull"]
    tables = [
        AnswerTable("The best design for each life", ["Years", "Design"], by_life),
        AnswerTable("Designs, with a year's costs", columns, rows),
    ]
    notes = [] if all(a.converged for a in appraisals) else [UNSETTLED]
    warnings = {
        name: f"Left out of the advice, as {cause}: design{'s' * (len(own) > 1)} {', '.join(own)}."
        for name, cause in _CAUSES.items()
        if (own := [str(at + 1) for at, why in ruled_out.items() if why == name])
    }
    span = file.life or _USUAL_LIFE
    chosen, cheapest = best[span], min(able, key=lambda at: appraisals[at].investment)
    checks = _checks(file, designs[chosen], appraisals[chosen], warnings)
    nothing = DoingNothing(
        f"With the cheapest line to buy that meets the demand, design {cheapest + 1}",
        f"the cost of {span} year{'s' * (span > 1)}",
        appraisals[cheapest].life_cycle_cost(span, file.discount),
        appraisals[chosen].life_cycle_cost(span, file.discount),
    )

    def described(at: int, a: Appraisal) -> dict[str, Any]:
        costs = "investment", "hours", "running_cost", "stop_cost", "operating_cost"
        return {
            "design": at + 1,
            **dict(zip(("layout", "machine_type", "buffer_size"), labels[at], strict=True)),
            **{key: getattr(a, key) for key in costs},
            "hours_with_stops": a.hours_with_stops if a.share_lost < 1 else None,
            "feasible": at not in ruled_out,
            "ruled_out": ruled_out.get(at),
            "life_cycle_cost": file.life and a.life_cycle_cost(file.life, file.discount),
        }

    def draw(left: "Axes", right: "Axes") -> None:
        points = [(a.investment, a.operating_cost) for a in appraisals]
        for family, members in groupby(able, lambda at: labels[at][:2]):
            left.plot(
                *zip(*(points[at] for at in members), strict=True), "o", label=", ".join(family)
            )
        left.plot(*zip(*(points[at] for at in on_hull), strict=True), "k-", label="hull", zorder=1)
        least = [appraisals[best[y]].life_cycle_cost(y, file.discount) for y in lives]
        for at in on_hull:
            left.annotate(str(at + 1), points[at], xytext=(-14, -12), textcoords="offset points")
            totals = [appraisals[at].life_cycle_cost(y, file.discount) for y in lives]
            extra = [100 * (a - b) / (b or 1) for a, b in zip(totals, least, strict=True)]
            right.plot(lives, extra, ".-", label=f"design {at + 1}")
        left.margins(0.08)
        left.set(title="The designs", xlabel="investment", ylabel="operating cost a year")
        for axis in (left.xaxis, left.yaxis):
            axis.set_major_formatter("{x:,.0f}")
        left.locator_params(axis="x", nbins=5)
        right.set(
            title="Which for which life", xlabel="life (years)", ylabel="% over the best design"
        )
        right.set_xticks(lives[:: len(lives) // 10])
        right.set_ylim(-0.2, min(right.get_ylim()[1], 6))

    values = {
        "best_design": file.life and best[file.life] + 1,
        "hull": [at + 1 for at in on_hull],
        "best_by_life": {str(years): at + 1 for years, at in best.items()},
        "designs": [described(at, a) for at, a in enumerate(appraisals)],
    }
    return Answer(values, advice, tables, draw, notes, warnings, nothing, checks)


def _ruled_out(
    file: DesignFile, designs: list[Design], appraisals: list[Appraisal]
) -> dict[int, str]:
    """The designs that cannot be advised, with the cause. Raises ModelError if that is all."""
    found = {at: "buffer_too_small" for at, d in enumerate(designs) if d.line.small_buffer}
    hours = {at: a.hours_with_stops for at, a in enumerate(appraisals) if at not in found}
    if not hours:
        raise ModelError(f"in every design, {designs[-1].line.small_buffer}: raise buffer_sizes")
    fastest = min(hours, key=hours.__getitem__)
    if hours[fastest] > file.hours_a_year:
        raise ModelError(
            f"no design can meet the demand of {figure(file.demand)} a year: the fastest, design "
            f"{fastest + 1}, makes {figure(file.demand * file.hours_a_year / hours[fastest])} in "
            f"{figure(file.hours_a_year)} hours. Add a faster layout, or lower the demand"
        )
    return found | {at: "too_slow" for at, own in hours.items() if own > file.hours_a_year}


def _checks(
    file: DesignFile, design: Design, appraisal: Appraisal, warnings: dict[str, str]
) -> list[Confirmation]:
    """Simulate the advised design's hours, and the kind of stop that takes most of its time."""
    line, (rate, error) = design.line, simulation.rate(design.line)
    hours = file.demand / max(rate, 1e-9) * line.cycle_time / 3600
    spread = hours * error / max(rate, 1e-9)
    checks = [Confirmation("the hours a year", appraisal.hours, hours, spread, DECOMPOSED)]
    if design.stops:
        stop = max(design.stops, key=lambda stop: stop.duration * stop.per_hour)
        options = impacts(line, 0, stop.duration, design.abilities, file.tolerance)
        best = min(options, key=file.prices.prices.of)
        checks += loss_check(line, 0, stop.duration, best, design.abilities, warnings)
    if (down := sum(stop.duration * stop.per_hour for stop in design.stops) / 3600) > 1:
        warnings["stops_overlap"] = (
            f"On average {down:.2g} machines of the advised design are in a long stop at once. The "
            "model takes each stop alone, so its cost of stops is rough."
        )
    return checks
