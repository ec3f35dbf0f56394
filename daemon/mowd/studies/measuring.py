"""Puts a measurement in place of each value that a study file gives as "measured"."""

import math
import statistics
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mowd.errors import InputError
from mowd.studies.measured_line import MeasuredLine
from mowd.studies.schema import unit_seconds
from mowd_models import ModelError
from mowd_models.planning.laws import FEWEST_TO_FIT, Law, fit_hazard, fit_law

_TRUSTED = 30


@dataclass(frozen=True)
class MeasurementRequest:
    """What a function needs to measure one key of a study file."""

    measured_line: MeasuredLine
    table: dict[str, Any]
    """The table that holds the key, not yet checked."""
    unit: float
    """The file's unit of time, in seconds."""


class SeveralValues(dict[str, Any]):
    """A measurement that sets several keys of its table."""


Measures = dict[str, Callable[[MeasurementRequest], Any]]
"""By key, with the names of its tables in front: "stop.duration"."""


def fill(
    raw: dict[str, Any], measures: Measures, measured_line: MeasuredLine, path: Path
) -> dict[str, Any]:
    """Change `raw` in place. Returns what was measured, by its place in the file."""
    measured: dict[str, Any] = {}
    for table, key, kind, place in list(_wanted(raw, "", "")):
        if kind not in measures:
            raise InputError(
                f"{path}: {place}{key} cannot be measured; give its value. "
                f"This study can measure {', '.join(measures)}"
            )
        try:
            value = measures[kind](MeasurementRequest(measured_line, table, unit_seconds(raw)))
        except (InputError, ModelError) as error:
            raise InputError(f"{path}: {place}{key} cannot be measured: {error}") from None
        values = value if isinstance(value, SeveralValues) else {key: value}
        for other in values.keys() - {key}:
            if table.get(other, "measured") != "measured":
                raise InputError(f"{path}: {place}{other} is measured with {key}; take it out")
        table.update(values)
        measured |= {place + name: found for name, found in values.items()}
    return measured


def _wanted(
    table: dict[str, Any], kind: str, place: str
) -> Iterator[tuple[dict[str, Any], str, str, str]]:
    for key, value in table.items():
        if isinstance(value, str) and value.strip().lower() == "measured" and key != "name":
            yield table, key, kind + key, place
        elif isinstance(value, dict):
            yield from _wanted(value, f"{kind}{key}.", f"{place}{key}.")
        elif isinstance(value, list):
            for at, row in enumerate(value, start=1):
                if isinstance(row, dict):
                    yield from _wanted(row, f"{kind}{key}.", f"{place}{key}.{row.get('name', at)}.")


def life_from_new(request: MeasurementRequest) -> dict[str, Any]:
    """The life of a machine that every stop leaves as good as new."""
    history = request.measured_line.history()
    if not _enough(request, history.lives, "whole times between failures"):
        return _memoryless(request, "mtbf")
    lives = history.lives, history.lives_cut_short
    _doubt_wear(request, fit_law(*lives, families=["weibull"]), len(history.lives))
    return _settings(fit_law(*lives), request.unit)


def life_since_maintenance(request: MeasurementRequest) -> dict[str, Any]:
    """The life of a machine that maintenance renews, and repair does not."""
    history = request.measured_line.history()
    if not _enough(request, history.failure_ages, "failures after a maintenance"):
        return _memoryless(request, "mtbf")
    distribution = fit_hazard(history.failure_ages, history.spans)
    _doubt_wear(request, distribution, len(history.failure_ages))
    return _settings(distribution, request.unit)


def repair_distribution(request: MeasurementRequest) -> dict[str, Any]:
    repairs = request.measured_line.history().repairs
    if not _enough(request, repairs, "repairs"):
        return _memoryless(request, "mttr")
    return _settings(fit_law(repairs), request.unit)


def repair_time(request: MeasurementRequest) -> float:
    """The mean of the repairs that end the measured lives, so that the two agree."""
    repairs = request.measured_line.history().repairs
    if _enough(request, repairs, "repairs"):
        return statistics.fmean(repairs) / request.unit
    return mean_time(request.measured_line, "mttr") / request.unit


def maintenance_time(request: MeasurementRequest) -> float:
    measured_line = request.measured_line
    if times := measured_line.history().maintenances:
        return statistics.fmean(times) / request.unit
    machine = measured_line.machine()
    if machine.degradation is None:
        raise InputError(
            f"no maintenance of {machine.name} is on record, and it has no [machine.degradation]; "
            "give the value"
        )
    cycles = machine.degradation.maintenance_cycles
    return statistics.fmean(cycles[:-1] or cycles) * machine.cycle_time / request.unit


def production_rate(request: MeasurementRequest) -> float:
    machine = request.measured_line.machine()
    return request.unit * machine.output / machine.cycle_time


def mean_time(measured_line: MeasuredLine, key: str, name: str | None = None) -> float:
    """A machine's "mtbf" or "mttr"."""
    machine = measured_line.machine(name)
    mean: float | None = getattr(machine, key)
    if mean is None:
        raise InputError(
            f"{machine.name} has no {key} in the line file, and too few failures are on record; "
            "add mtbf and mttr there, or give a longer log"
        )
    return mean


def _enough(request: MeasurementRequest, samples: list[float], what: str) -> bool:
    measured_line, count = request.measured_line, len(samples)
    if measured_line.recording and count < _TRUSTED:
        outcome = "too few to fit" if count < FEWEST_TO_FIT else "so the fit is rough"
        measured_line.note(f"The record holds {count} {what} of {measured_line.name()}, {outcome}.")
    return count >= FEWEST_TO_FIT


def _doubt_wear(request: MeasurementRequest, weibull: Law, failures: int) -> None:
    """The logarithm of a fitted shape has a standard error of about 1 / √failures, or less."""
    if 0 < math.log(weibull.shape) < 2 / math.sqrt(failures):
        request.measured_line.note(
            f"The wear of {request.measured_line.name()} may be chance: {failures} failures "
            f"cannot tell a Weibull shape of {weibull.shape:.3g} from 1, at which maintenance "
            "does not pay."
        )


def _memoryless(request: MeasurementRequest, key: str) -> dict[str, Any]:
    mean = mean_time(request.measured_line, key)
    if key == "mtbf":
        request.measured_line.note(
            f"Only the mean life of {request.measured_line.name()} is known, so it is taken not "
            "to wear. A log with its failures and maintenance would show whether it does."
        )
    return {"distribution": "exponential", "scale": mean / request.unit}


def _settings(distribution: Law, unit: float) -> dict[str, Any]:
    return {
        "distribution": distribution.family,
        "shape": distribution.shape,
        "scale": distribution.scale / unit,
    }
