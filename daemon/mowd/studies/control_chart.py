"""`mowd plan control-chart`: how to sample quality, and how often to maintain."""

import math
import statistics
from collections.abc import Iterator
from dataclasses import asdict, replace
from functools import partial
from itertools import pairwise
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from pydantic import model_validator

from mowd.errors import InputError
from mowd.linefile.base import Section
from mowd.linefile.quality import FEWEST_READINGS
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
    TimeUnit,
)
from mowd_models import ModelError
from mowd_models.planning.control_chart import (
    ChartDesign,
    Kind,
    Priced,
    Process,
    best_design,
    price,
    without_chart,
)
from mowd_models.planning.cusum import VMask, first_signal
from mowd_models.planning.run_length import cusum_run_length, xbar_run_length
from mowd_models.planning.simulations import control_chart as simulation

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TITLES = {"cusum": "CUSUM", "xbar": "x-bar", "current": "Current"}
_MOST_SHIFTED, _IN_GOOD_TIME = 0.5, 0.25
"""Shares of the time in which the process is shifted."""
_FEW_SAMPLES = 5
_MEDIAN_STEP = 0.9539
"""The median distance between two normal readings, in deviations."""


class CurrentSettings(Section):
    """The chart in use, to be priced beside the best ones."""

    kind: Kind = "cusum"
    sample_size: Count
    sample_interval: Positive
    maintenance_interval: Positive | None = None
    limit: Amount | None = None
    reference: Amount = 0.5
    alpha: Share | None = None
    beta: Share = 0.0
    target: Number | None = None
    readings: tuple[Number, ...] = ()

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if (self.limit is None) == (self.alpha is None) or (self.alpha and self.kind != "cusum"):
            raise ValueError("needs a limit; a CUSUM may give the V-mask's alpha in its place")
        if self.readings and self.target is None:
            raise ValueError("has readings and no target to judge them by; add it")
        return self


class ControlChartFile(StudyFile):
    """The schema of a control-chart study file."""

    time_unit: TimeUnit
    life: DistributionSettings
    breakdown_share: Share
    machine_shift: Positive
    outside_shift: Positive = 1.0
    outside_rate: Amount = 0.0
    sigma: Positive
    tolerance: Positive
    production_rate: Positive
    item_time: Amount = 0.0
    false_alarm_time: Amount
    search_time: Amount
    reset_time: Amount = 0.0
    repair_time: Amount
    maintenance_time: Amount
    restoration: Share = 1.0
    sample_cost: Amount
    item_cost: Amount
    reject_cost: Amount
    lost_item_cost: Amount
    search_cost_rate: Amount
    reset_cost_rate: Amount = 0.0
    labour_cost_rate: Amount
    repair_cost: Amount
    maintenance_cost: Amount
    largest_sample: Count = 50
    longest_interval: Positive | None = None
    current: CurrentSettings | None = None

    @property
    def process(self) -> Process:
        stopped = self.production_rate * self.lost_item_cost
        worked_on = stopped + self.labour_cost_rate
        return Process(
            life=self.life.to_model(),
            breakdown_share=self.breakdown_share,
            machine_shift=self.machine_shift,
            outside_shift=self.outside_shift,
            outside_rate=self.outside_rate,
            tolerance=self.tolerance / self.sigma,
            production_rate=self.production_rate,
            item_time=self.item_time,
            sample_cost=self.sample_cost,
            item_cost=self.item_cost,
            reject_cost=self.reject_cost,
            false_alarm_cost=self.false_alarm_time * (stopped + self.search_cost_rate),
            search_cost=self.search_time * (stopped + self.search_cost_rate),
            reset_cost=self.reset_time * (stopped + self.reset_cost_rate),
            repair_cost=self.repair_cost + self.repair_time * worked_on,
            maintenance_cost=self.maintenance_cost + self.maintenance_time * worked_on,
            restoration=self.restoration,
        )


def _readings(request: measuring.MeasurementRequest) -> list[float]:
    readings = request.measured_line.history().readings
    if len(readings) < FEWEST_READINGS:
        raise InputError(
            f"{len(readings)} quality readings of {request.measured_line.name()} are on record; "
            f"give a log or a store with {FEWEST_READINGS} or more"
        )
    return readings


def _sample_means(request: measuring.MeasurementRequest) -> list[float]:
    """Group the recorded single readings into samples, and give the mean of each."""
    items, size = _readings(request), request.table.get("sample_size")
    n = size if isinstance(size, int) and size > 0 else 1
    return [statistics.fmean(items[at : at + n]) for at in range(0, len(items) - n + 1, n)]


def _stated(request: measuring.MeasurementRequest, key: str) -> float | None:
    """What the line file's [[quality]] says, unless the record can show it."""
    measured_line = request.measured_line
    if len(measured_line.history().readings) >= FEWEST_READINGS and key == "sigma":
        return None
    return next(
        (
            getattr(q, key)
            for q in measured_line.config.quality
            if q.machine == measured_line.name()
        ),
        None,
    )


def _sigma(request: measuring.MeasurementRequest) -> float:
    """From the steps between readings, which a shift of the mean hardly touches."""
    if (stated := _stated(request, "sigma")) is not None:
        return stated
    steps = [abs(b - a) for a, b in pairwise(_readings(request))]
    # Steps of over five deviations are shifts or glitches, but a coarse gauge has a median of 0.
    reach = 7 * statistics.median(steps) / _MEDIAN_STEP or math.inf
    return math.sqrt(statistics.fmean(step**2 for step in steps if step <= reach) / 2)


def _target(request: measuring.MeasurementRequest) -> float:
    stated = _stated(request, "target")
    return statistics.median(_readings(request)[:FEWEST_READINGS]) if stated is None else stated


MEASURES: measuring.Measures = {
    "life": measuring.life_since_maintenance,
    "repair_time": measuring.repair_time,
    "maintenance_time": measuring.maintenance_time,
    "production_rate": measuring.production_rate,
    "sigma": _sigma,
    "current.target": _target,
    "current.readings": _sample_means,
}


SCHEMA = ControlChartFile


def answer(file: ControlChartFile) -> Answer:
    process, unit = file.process, file.time_unit
    unwatched, unwatched_costs, rejects = without_chart(process)
    no_chart = sum(unwatched_costs.values())
    charts = {"cusum": _best(file, "cusum", no_chart), "xbar": _best(file, "xbar", no_chart)}
    if file.current is not None:
        charts["current"] = price(process, _design(file.current, file.machine_shift))
    best = charts["cusum"]
    design, pays = best.design, best.cost_rate < no_chart
    described = {name: _described(chart) for name, chart in charts.items()}
    chart = (
        f"a sample of {design.sample_size} every {unit.times(design.sample_interval)}, and "
        f"chart its mean on a CUSUM with k = {design.reference:.3g} and h = {design.limit:.3g} "
        f"deviations of the mean, each {file.sigma / math.sqrt(design.sample_size):.3g}."
    )
    present = f" and {figure(charts['current'].cost_rate)} at present." if file.current else "."
    every, cost = (design.maintenance_interval, best.cost_rate) if pays else (unwatched, no_chart)
    check = simulation.cost_rate(process, design if pays else None, every)
    warnings = _doubts(file, best) if pays else {}
    if every is not None and every > 20 * process.life.scale:
        every = None
    if pays:
        advice = [
            f"Take {chart}",
            *_as_a_mask(described["cusum"]["v_mask"]),
            _maintenance_advice(file, every),
            f"That costs {figure(cost)} per {unit.name}, against "
            f"{figure(charts['xbar'].cost_rate)} with the best x-bar chart{present}",
        ]
    else:
        advice = [
            "No chart pays at these costs: finding and fixing shifts costs more than it saves.",
            _maintenance_advice(file, every),
            f"That costs {figure(cost)} per {unit.name}, against {figure(best.cost_rate)} with the "
            f"cheapest chart that signals{present} The table has that chart.",
        ]
        warnings["left_shifted"] = (
            f"With no chart the process is left shifted for good, with {100 * rejects:.2g}% "
            f"rejects in place of {100 * process.reject_share(0):.2g}%. If that will not do, raise "
            "reject_cost, or use the CUSUM in the table."
        )
    if file.current is not None and file.current.readings:
        at = _first_signal(file.current, charts["current"].design, file.sigma)
        described["current"]["first_signal"] = at
        outcome = "does not signal" if at is None else f"first signals at number {at}"
        advice.append(f"On its {len(file.current.readings)} readings the current chart {outcome}.")

    keys = [
        key for key in described["cusum"] if key not in ("kind", "cost_rate", "costs", "v_mask")
    ]
    rows = [
        [key.replace("_", " "), *("none" if d[key] is None else d[key] for d in described.values())]
        for key in keys
    ]
    costs = {_TITLES[name]: c.costs for name, c in charts.items()} | {"No chart": unwatched_costs}
    tables = [
        AnswerTable("Designs", ["", *(_TITLES[name] for name in charts)], rows),
        cost_table(f"Cost per {unit.name}", costs),
    ]
    nothing = {"cost_rate": no_chart, "costs": unwatched_costs, "out_of_control": 1.0}
    values = {
        **(described["cusum"] if pays else dict.fromkeys(described["cusum"]) | nothing),
        "maintenance_interval": every,
        "time_unit": unit.name,
        "maintenance_interval_s": None if every is None else every * unit.seconds,
        "chart_pays": pays,
        "cusum": described["cusum"],
        "xbar": described["xbar"],
        "current": described.get("current"),
    }
    measure = f"the cost per {unit.name}"
    return Answer(
        values,
        advice,
        tables,
        lambda left, right: _draw(left, right, file, charts, no_chart),
        warnings=warnings,
        doing_nothing=DoingNothing("With no sampling", measure, no_chart, cost),
        checks=[Confirmation(measure, cost, *check, tolerance=0.05)],
    )


def _best(file: ControlChartFile, kind: Kind, no_chart: float) -> Priced:
    """The cheapest chart that works. If none pays, the cheapest that finds shifts in good time."""
    search = partial(best_design, file.process, kind, file.largest_sample, file.longest_interval)
    chart = search()
    if chart.out_of_control > _MOST_SHIFTED and chart.cost_rate < no_chart:
        chart = search(_MOST_SHIFTED)
    if chart.cost_rate >= no_chart and chart.out_of_control > _IN_GOOD_TIME:
        chart = search(_IN_GOOD_TIME)
    return chart


def _as_a_mask(mask: dict[str, float] | None) -> Iterator[str]:
    if mask is not None:
        yield (
            f"As a V-mask, that is a lead distance of {mask['lead_distance']:.3g} samples and a "
            f"half angle of {mask['angle']:.3g}°, with a sample drawn as long as 2 deviations."
        )


def _maintenance_advice(file: ControlChartFile, every: float | None) -> str:
    if every is not None:
        return f"Maintain the machine every {file.time_unit.times(every)} of running."
    wears = file.process.life.shape > 1
    return (
        f"Do no preventive maintenance: {'it does not pay' if wears else 'the life does not wear'}."
    )


def _doubts(file: ControlChartFile, chart: Priced) -> dict[str, str]:
    """The assumptions that this chart breaks."""
    design, process, found = chart.design, file.process, {}
    if design.sample_interval > 0.999 * (file.longest_interval or process.life.mean):
        found["longest_interval"] = (
            "The sample interval is the longest allowed: sampling hardly pays."
        )
    if design.sample_size == file.largest_sample > 1:
        found["largest_sample"] = (
            "The sample is the largest allowed: a higher largest_sample may be cheaper."
        )
    if chart.run_length_in_control < _FEW_SAMPLES:
        found["frequent_false_alarms"] = (
            f"One sample in {chart.run_length_in_control:.2g} raises a false alarm, as those cost "
            "so little. People stop heeding such a chart: check false_alarm_time and its costs."
        )
    if chart.out_of_control > _IN_GOOD_TIME:
        found["often_shifted"] = (
            f"The process is shifted for {chart.out_of_control:.0%} of the time, and the model "
            "takes shifts to come one at a time."
        )
    if design.maintenance_interval and design.maintenance_interval < file.maintenance_time:
        found["mostly_stopped"] = (
            "Maintenance takes longer than the running between two of them: check lost_item_cost."
        )
    return found


def _design(current: CurrentSettings, shift: float) -> ChartDesign:
    reference, limit = current.reference if current.kind == "cusum" else 0.0, current.limit
    if limit is None:
        size = shift * math.sqrt(current.sample_size)
        mask = VMask.from_risks(size, current.alpha or 0.0, current.beta)
        reference, limit = mask.k, mask.h
    if limit > 100:
        raise ModelError(f"the current limit is {limit:g}: give it in deviations, 100 at most")
    return ChartDesign(
        current.kind,
        current.sample_size,
        current.sample_interval,
        limit,
        current.maintenance_interval,
        reference,
    )


def _first_signal(current: CurrentSettings, design: ChartDesign, sigma: float) -> int | None:
    """Counted from 1. An x-bar chart is a CUSUM that signals as soon as a sum leaves 0."""
    spread = sigma / math.sqrt(design.sample_size)
    scores = [(reading - (current.target or 0.0)) / spread for reading in current.readings]
    k, h = (design.reference, design.limit) if design.kind == "cusum" else (design.limit, 0.0)
    at = first_signal(scores, k, h)
    return None if at is None else at + 1


def _described(chart: Priced) -> dict[str, Any]:
    values = asdict(chart)
    mask = None
    if chart.design.reference > 0:
        drawn = VMask(chart.design.reference, chart.design.limit)
        mask = {"lead_distance": drawn.lead_distance, "angle": drawn.angle()}
    return {**values.pop("design"), **values, "v_mask": mask}


def _draw(
    left: "Axes", right: "Axes", file: ControlChartFile, charts: dict[str, Priced], no_chart: float
) -> None:
    unit, best, process = file.time_unit.name, charts["cusum"], file.process
    key = "maintenance_interval" if best.design.maintenance_interval else "sample_interval"
    middle = getattr(best.design, key)
    times, shifts = np.linspace(middle / 3, middle * 3, 60), np.linspace(0, 2.5, 60)
    for name, chart in charts.items():
        d = chart.design
        costs = [price(process, replace(d, **{key: time})).cost_rate for time in times]
        left.plot(times, costs, "-" if name == "cusum" else "--", label=_TITLES[name])
        runs = [
            cusum_run_length(d.reference, d.limit, shift)
            if d.kind == "cusum"
            else xbar_run_length(d.limit, shift)
            for shift in shifts * math.sqrt(d.sample_size)
        ]
        right.semilogy(shifts, d.sample_interval * np.array(runs), label=_TITLES[name])
    if best.cost_rate < no_chart:
        mark_best(left, middle, best.cost_rate)
    else:
        left.axhline(no_chart, color="black", linestyle=":", label="no chart (advised)")
    left.set(
        title=f"Cost by {key.replace('_', ' ')}",
        xlabel=f"{key.replace('_', ' ')} ({unit})",
        ylabel=f"cost per {unit}",
    )
    right.yaxis.set_major_formatter("{x:g}")
    right.yaxis.set_minor_formatter("")
    right.set(
        title="How soon a shift shows",
        xlabel="shift of the mean (deviations of one item)",
        ylabel=f"mean time to a signal ({unit})",
    )
