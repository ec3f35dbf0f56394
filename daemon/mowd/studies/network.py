"""`mowd plan network`: the chance to meet demand within a maintenance budget."""

from collections import defaultdict
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from pydantic import Field, model_validator

from mowd.errors import InputError
from mowd.linefile.base import Section, suggest
from mowd.studies import measuring
from mowd.studies.answer import Answer, AnswerTable, Confirmation, DoingNothing, figure, mark_best
from mowd.studies.schema import Amount, Positive, Share, StudyFile, TimeUnit, repeated
from mowd_models import Machine
from mowd_models.planning.network import (
    Network,
    Station,
    assess,
    minimal_vectors,
    reliability_by_budget,
)
from mowd_models.planning.simulations import network as simulation

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SHOWN = 10


class StationSettings(Section):
    """A [[station]] table: one station's capacities, yield and costs."""

    name: str
    machines: tuple[str, ...] = ()
    """Its machines in the line file, for measuring. Default: the one of its name."""
    capacities: tuple[Amount, ...] = Field(min_length=1, max_length=200)
    probabilities: tuple[Share, ...]
    success_rate: Share = 1.0
    rework_from: str | None = None
    unit_cost: Amount | None = None
    machine_cost: Amount | None = None
    machine_capacity: Positive | None = None

    @model_validator(mode="after")
    def _priced_one_way(self) -> Self:
        by_machine = [self.machine_cost is not None, self.machine_capacity is not None]
        if by_machine != [self.unit_cost is None] * 2:
            raise ValueError("needs either unit_cost, or machine_cost with machine_capacity")
        return self

    @property
    def price(self) -> float:
        return self.unit_cost or (self.machine_cost or 0.0) / (self.machine_capacity or 1.0)


class NetworkFile(StudyFile):
    """The schema of a network study file."""

    time_unit: TimeUnit
    demand: Positive
    budget: Amount
    station: tuple[StationSettings, ...] = Field(min_length=1, max_length=200)

    @model_validator(mode="after")
    def _names_agree(self) -> Self:
        names = [station.name for station in self.station]
        repeated(names)
        for station in self.station:
            if (back := station.rework_from) is not None and back not in names:
                raise ValueError(
                    f'rework_from = "{back}" of {station.name} is no station; '
                    f"{suggest(back, names)}"
                )
        return self


def _machines(request: measuring.MeasurementRequest) -> list[Machine]:
    if any(m.output != m.batch for m in request.measured_line.line.machines):
        raise InputError(
            "the line has `makes`, and in this study every station handles the same parts; give "
            "the capacities by hand, counted in finished parts"
        )
    names = request.table.get("machines") or [request.table.get("name")]
    if not isinstance(names, list) or not all(isinstance(name, str) for name in names):
        raise InputError('the station needs a name, or a list such as machines = ["M1", "M2"]')
    return [request.measured_line.machine(name) for name in names]


def _capacities(request: measuring.MeasurementRequest) -> measuring.SeveralValues:
    """Each machine gives its full rate while it is up, whatever the others do."""
    chances = {0.0: 1.0}
    for machine in _machines(request):
        rate = float(f"{request.unit * machine.batch / machine.cycle_time:.4g}")
        grown: dict[float, float] = defaultdict(float)
        for capacity, chance in chances.items():
            grown[capacity] += chance * (1 - machine.availability)
            grown[round(capacity + rate, 9)] += chance * machine.availability
        chances = grown
    levels = sorted(chances)
    return measuring.SeveralValues(capacities=levels, probabilities=[chances[c] for c in levels])


def _machine_capacity(request: measuring.MeasurementRequest) -> float:
    return float(np.mean([request.unit * m.batch / m.cycle_time for m in _machines(request)]))


MEASURES: measuring.Measures = {
    "station.capacities": _capacities,
    "station.probabilities": _capacities,
    "station.machine_capacity": _machine_capacity,
}


SCHEMA = NetworkFile


def answer(file: NetworkFile) -> Answer:
    names = [station.name for station in file.station]
    stations = tuple(
        Station(
            s.name,
            s.capacities,
            s.probabilities,
            s.price,
            s.success_rate,
            None if s.rework_from is None else names.index(s.rework_from),
        )
        for s in file.station
    )
    network = Network(stations, file.demand)
    found = assess(network, file.budget)
    vectors, complete = minimal_vectors(network, file.budget)
    ceiling = found.unlimited_reliability
    gain = max(found.gains)
    first = [n for n, g in zip(names, found.gains, strict=True) if 1e-12 < g > gain * (1 - 1e-9)]

    advice = [
        f"The chance to make {figure(file.demand)} good parts per {file.time_unit.name}, with "
        f"every station restorable within a budget of {figure(file.budget)}, is "
        f"{found.reliability:.5f}.",
        f"Improve {' or '.join(first[:5])} first: were it always at full capacity, the chance "
        f"would be {found.reliability + gain:.5f}."
        if first
        else "No one station's improvement would raise it.",
        f"A budget of {figure(found.sufficient_budget)} would give the most, {ceiling:.5f}."
        if file.budget < found.sufficient_budget
        else f"The budget does not bind: {figure(found.sufficient_budget)} would do as well.",
    ]
    rows: list[Any] = list(
        zip(names, network.workloads, found.least_capacities, found.gains, strict=True)
    )
    count = f"{len(vectors)}{'' if complete else ' or more'}"
    tables = [
        AnswerTable(
            "Stations", ["Station", "Workload", "Least capacity", "Gain if always full"], rows
        ),
        AnswerTable(
            f"Minimal capacity vectors within the budget ({min(len(vectors), _SHOWN)} of {count})",
            ["Capacities, in the stations' order"],
            [[" ".join(f"{c:g}" for c in vector)] for vector in vectors[:_SHOWN]],
        ),
    ]

    def draw(left: "Axes", right: "Axes") -> None:
        most = min(found.sufficient_budget, 3 * file.budget or found.sufficient_budget)
        budgets = np.union1d(np.linspace(0, 1.1 * max(most, file.budget) or 1, 200), file.budget)
        left.step(budgets, reliability_by_budget(network, budgets.tolist()), where="post")
        left.axhline(ceiling, color="grey", linestyle="--", label="with no limit")
        mark_best(left, file.budget, found.reliability, "this budget")
        left.set(title="What a budget buys", xlabel="maintenance budget", ylabel="reliability")
        right.bar(names, found.gains, color=["C1" if n in first else "C0" for n in names])
        right.tick_params(axis="x", rotation=90 if len(names) > 8 else 0)
        right.set(title="Which station matters", ylabel="gain if always at full capacity")

    values = {
        "reliability": found.reliability,
        "reliability_error": found.error,
        "reliability_without_budget": ceiling,
        "sufficient_budget": found.sufficient_budget,
        "most_important_station": first[0] if first else None,
        "time_unit": file.time_unit.name,
        "raw_material": network.raw_material,
        "stations": names,
        "workloads": network.workloads,
        "least_capacities": found.least_capacities,
        "gains": found.gains,
        "minimal_vectors": vectors,
        "minimal_vectors_complete": complete,
    }
    notes = []
    if found.error:
        notes.append(
            "The costs add up in too many ways to count, so they were rounded up: the chance may "
            f"be too low by {found.error:.1g}. Costs with fewer digits give it exactly."
        )
    warnings = {}
    if ceiling < 0.5:
        warnings["demand_seldom_met"] = (
            f"With any budget the chance is only {ceiling:.2g}. The model has no buffers, so if "
            "the real line has some, it does better. If not, add capacity or lower the demand."
        )
    unfunded = reliability_by_budget(network, [0.0])[0]
    nothing = DoingNothing("With no budget", "the chance", unfunded, found.reliability, True)
    simulated = simulation.reliability(network, file.budget)
    slack = found.error / (found.reliability or 1.0)
    check = Confirmation("the chance", found.reliability, *simulated, tolerance=slack)
    return Answer(values, advice, tables, draw, notes, warnings, nothing, [check])
