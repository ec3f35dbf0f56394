"""`mowd plan resilience`: what one long stop costs, and what is best done about it."""

from collections.abc import Iterator
from dataclasses import asdict, replace
from itertools import pairwise
from typing import TYPE_CHECKING, Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from mowd.common.times import format_duration
from mowd.linefile.base import Duration, Section, suggest
from mowd.studies import measuring
from mowd.studies.answer import Answer, AnswerTable, Confirmation, DoingNothing, figure
from mowd.studies.schema import Amount, Count, StudyFile, repeated
from mowd_models import ModelError
from mowd_models.planning.resilience import Abilities, Impact, Prices, Stage, StagedLine, impacts
from mowd_models.planning.simulations import resilience as simulation

if TYPE_CHECKING:
    from matplotlib.axes import Axes

UNSETTLED = "The buffers had not settled when the sums were cut off, so the losses are rough."
DECOMPOSED = 0.02
"""The share by which the decomposition's rate may be off."""
_POLICIES = {"O": "do nothing", "A": "speed up", "B": "reconfigure"}

Reliability = Annotated[float, Field(strict=True, gt=0, le=1)]
Machines = Annotated[int, Field(strict=True, ge=1, le=50)]
Tolerance = Annotated[float, Field(strict=True, ge=1e-4, lt=1)]


class AbilitySettings(Section):
    """How a line can react to a long stop: by speeding up, or by reconfiguring."""

    speed_up: float = Field(default=0.0, strict=True, ge=0, lt=1)
    reconfiguration_time: Duration | None = None

    @property
    def abilities(self) -> Abilities:
        return Abilities(self.speed_up, self.reconfiguration_time)


class PriceSettings(Section):
    """The [prices] section: what lost parts and a slow recovery cost."""

    lost_part: Amount = 1.0
    recovery_hour: Amount = 0.0
    underproduction_hour: Amount = 0.0

    @property
    def prices(self) -> Prices:
        return Prices(self.lost_part, self.recovery_hour / 3600, self.underproduction_hour / 3600)


class StageSettings(Section):
    """A [[stage]] table: a group of parallel machines."""

    name: str
    machines: Machines = 1
    reliability: Reliability


class StopSettings(Section):
    """The [stop] section: where the long stop happens, and how long it lasts."""

    stage: str
    duration: Duration = Field(gt=0)


class ResilienceFile(StudyFile, AbilitySettings):
    """The schema of a resilience study file."""

    cycle_time: Duration = Field(gt=0)
    buffers: tuple[Count, ...]
    stage: tuple[StageSettings, ...] = Field(max_length=50)
    stop: StopSettings
    tolerance: Tolerance = 0.02
    prices: PriceSettings = Field(default_factory=PriceSettings)

    @model_validator(mode="after")
    def _names_differ(self) -> Self:
        repeated([stage.name for stage in self.stage])
        return self


def _stages(request: measuring.MeasurementRequest) -> measuring.SeveralValues:
    measured_line = request.measured_line
    line = StagedLine.from_line(measured_line.line)
    if any((m.mttr or 0) > 2 * m.cycle_time for m in measured_line.line.machines):
        measured_line.note(
            "This line's failures last many cycles, and the model's last one. It overstates the "
            "rate and what the buffers absorb: check the loss with `mowd windows --down`."
        )
    cycles = {machine.cycle_time for machine in measured_line.line.machines}
    if max(cycles) > 1.1 * min(cycles):
        measured_line.note(
            "The model has one cycle time, and takes a slower machine for a less reliable one. It "
            "understates the rate where buffers are small."
        )
    beside = [max(a.machines, b.machines) for a, b in pairwise(line.stages)]
    tight = any(c < 3 * n for c, n in zip(line.capacities, beside, strict=True))
    if tight and measured_line.line.blocking == "after_service":
        measured_line.note(
            "This line's machines hold parts of their own, and the model's do not. With buffers "
            "this small it understates the rate: check the loss with `mowd windows --down`."
        )
    return measuring.SeveralValues(
        stage=[asdict(stage) for stage in line.stages],
        buffers=list(line.capacities),
        cycle_time=line.cycle_time,
    )


def _reliability(request: measuring.MeasurementRequest) -> float:
    return request.measured_line.machine(str(request.table.get("name"))).availability


def _duration(request: measuring.MeasurementRequest) -> float:
    name = str(request.table.get("stage")).split("+")[0]
    return measuring.mean_time(
        request.measured_line, "mttr", request.measured_line.settings.machine or name
    )


MEASURES: measuring.Measures = {
    "stage": _stages,
    "buffers": _stages,
    "cycle_time": _stages,
    "stage.reliability": _reliability,
    "stop.duration": _duration,
}


SCHEMA = ResilienceFile


def answer(file: ResilienceFile) -> Answer:
    stages = tuple(Stage(**stage.model_dump()) for stage in file.stage)
    line, prices, stop = (
        StagedLine(stages, file.buffers, file.cycle_time),
        file.prices.prices,
        file.stop,
    )
    known = {name: at for at, s in enumerate(stages) for name in s.name.split("+")}
    known |= {s.name: at for at, s in enumerate(stages)}
    if stop.stage not in known:
        raise ModelError(f'[stop] stage "{stop.stage}" is no stage; {suggest(stop.stage, known)}')
    at = known[stop.stage]

    if line.small_buffer:
        raise ModelError(
            f"{line.small_buffer}. Count the parts that they hold into `buffers`, or try the stop "
            "on the line file with `mowd windows --down`"
        )
    abilities, warnings = file.abilities, {}
    shared_out = (sum(s.machines for s in stages) - 1) / sum(1 / s.reliability for s in stages)
    slowest = min(stage.machines * stage.reliability for stage in stages)
    if abilities.reconfiguration_time is not None and shared_out > slowest * (1 + 1e-9):
        abilities = replace(abilities, reconfiguration_time=None)
        warnings["unbalanced_stages"] = (
            "With its work shared out evenly, this line would make more without the machine than "
            "it does now with it. So policy B is left out: if the work can be moved, move it for "
            "good, and study that line."
        )

    def options(duration: float) -> list[Impact]:
        return impacts(line, at, duration, abilities, file.tolerance)

    found = options(stop.duration)
    best = min(found, key=prices.of)
    hourly = 3600 / line.cycle_time
    advice = [
        f"When a machine of {stages[at].name} stops for {format_duration(stop.duration)}, "
        f"{_POLICIES[best.policy]} (policy {best.policy}).",
        f"The line loses {figure(best.production_loss)} parts"
        + (
            ""
            if best is found[0]
            else f", against {figure(found[0].production_loss)} if nothing is done"
        )
        + f". Its rate of {figure(line.rate * hourly)} an hour is back to within "
        f"{100 * file.tolerance:g}% "
        + (
            f"{format_duration(best.recovery_time)} after the stop ends."
            if best.recovery_time
            else "as soon as the stop ends."
        ),
    ]
    rows: list[list[str | float]] = [
        [
            f"{i.policy}: {_POLICIES[i.policy]}",
            i.production_loss,
            format_duration(i.recovery_time),
            format_duration(i.underproduction_time),
            prices.of(i),
            " ".join(f"{time:.4g}s" for time in i.cycle_times),
        ]
        for i in found
    ]
    columns = ["Policy", "Parts lost", "Recovery", "Underproduction", "Cost", "Cycle times"]

    notes = [] if all(i.converged for i in found) else [UNSETTLED]
    if stages[at].machines == 1 and file.abilities != Abilities():
        notes.append(f"{stages[at].name} has one machine: policies A and B need a second.")
    elif abilities.reconfiguration_time is not None and found[-1].policy != "B":
        notes.append("The stop is too short to reconfigure the line and change it back.")

    def draw(left: "Axes", right: "Axes") -> None:
        cycles = int(np.ceil(stop.duration / line.cycle_time))
        shown = 2 * cycles + int(max(i.recovery_time for i in found) / line.cycle_time) + 2
        minutes = np.arange(shown + 1) * line.cycle_time / 60
        durations = np.unique(np.ceil(np.linspace(0.1, 4, 24) * cycles)) * line.cycle_time
        sweep = [options(d) for d in durations if d <= 50_000 * line.cycle_time]
        for colour, (policy, words) in enumerate(_POLICIES.items()):
            style: dict[str, Any] = {"color": f"C{colour}", "label": f"{policy}: {words}"}
            for i in found:
                if i.policy == policy:
                    behind = np.cumsum(np.append(0, line.rate - i.output))[: shown + 1]
                    left.plot(minutes[: len(behind)], behind, **style)
                    left.axhline(i.production_loss, color=style["color"], linestyle=":")
            points = [
                (duration / 60, prices.of(i))
                for duration, each in zip(durations, sweep, strict=False)
                for i in each
                if i.policy == policy
            ]
            if points:
                right.plot(*np.array(points).T, **style)
        left.axvspan(0, stop.duration / 60, color="grey", alpha=0.15, label="the stop")
        left.set(
            title="This stop, and its loss in the end (dotted)",
            xlabel="minutes",
            ylabel="parts behind the steady rate",
        )
        right.axvline(stop.duration / 60, color="grey", linestyle="--", label="this stop")
        right.set(title="Which policy for which stop", xlabel="stop (minutes)", ylabel="cost")

    def described(impact: Impact) -> dict[str, Any]:
        return {
            "production_loss": impact.production_loss,
            "recovery_time_s": impact.recovery_time,
            "underproduction_time_s": impact.underproduction_time,
            "cost": prices.of(impact),
            "cycle_times_s": impact.cycle_times,
            "converged": impact.converged,
        }

    values = {
        "best_policy": best.policy,
        **described(best),
        "policies": {i.policy: described(i) for i in found},
        "method": "exact" if len(stages) == 2 else "decomposition",
        "rate": line.rate,
        "rate_per_hour": line.rate * hourly,
        "mean_levels": line.mean_levels,
    }
    rate, error = simulation.rate(line)
    checks = [
        Confirmation(
            "the rate per hour", line.rate * hourly, rate * hourly, error * hourly, DECOMPOSED
        )
    ]
    checks += loss_check(line, at, stop.duration, best, abilities, warnings)
    nothing = DoingNothing("If nothing is done", "the cost", prices.of(found[0]), prices.of(best))
    tables = [AnswerTable("Policies", columns, rows)]
    return Answer(values, advice, tables, draw, notes, warnings, nothing, checks)


def loss_check(
    line: StagedLine,
    at: int,
    duration: float,
    impact: Impact,
    abilities: Abilities,
    warnings: dict[str, str],
) -> Iterator[Confirmation]:
    """Simulate a stop under its policy. If that cannot be done, add a warning."""
    change = (abilities.reconfiguration_time or 0.0) * (impact.policy == "B")
    if found := simulation.production_loss(line, at, duration, impact.cycle_times, change):
        what = f"the loss of a stop of {format_duration(duration)}"
        yield Confirmation(what, impact.production_loss, *found, tolerance=0.1)
    else:
        warnings["not_simulated"] = "The buffers settle too slowly to check the loss by simulation."
