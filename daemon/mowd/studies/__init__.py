"""The planning studies: a study file in, an answer out.

Each study is the module of its name, with three things in it: `SCHEMA`, the class of its file;
`MEASURES`, the keys that may be "measured" and how; and `answer`. An answer names the
assumptions that do not hold, compares itself with doing nothing, and is checked by a simulation.
Importing this package loads no numerical library.

It may import `mowd.fitting`, `mowd.store` and what those import, but not `mowd.config`.
"""

import importlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mowd.errors import InputError
from mowd.linefile.base import suggest
from mowd.linefile.loader import read_toml, validate
from mowd_models import ModelError

if TYPE_CHECKING:
    from mowd.studies.answer import Answer
    from mowd.studies.measured_line import LogReader

__all__ = ["maintenance_interval", "run_study"]

STUDIES = ("resilience", "design", "network", "lot-size", "control-chart", "sequence", "leasing")


def run_study(
    study: str,
    path: Path,
    sources: dict[str, Any] | None = None,
    read_log: "LogReader | None" = None,
) -> "Answer":
    """Answer a study file. `sources` overrides the keys of its [measure]."""
    import numpy as np

    from mowd.studies.measured_line import MeasuredLine
    from mowd.studies.measuring import fill
    from mowd.studies.schema import MeasureOnly

    study = _plain(study)
    if study not in STUDIES:
        raise InputError(f'"{study}" is not a study; {suggest(study, STUDIES)}')
    raw = read_toml(path)
    if _plain(named := raw.pop("study", study)) != study:
        raise InputError(f'{path} says study = "{named}", and not "{study}": change either')
    module = importlib.import_module(f"mowd.studies.{study.replace('-', '_')}")

    settings = validate(MeasureOnly, raw, path).measure
    if sources and ("log" in sources or "state_dir" in sources):
        sources = {"log": None, "state_dir": None, **sources}
    measured_line = MeasuredLine(settings.model_copy(update=sources), read_log)
    measured = fill(raw, module.MEASURES, measured_line, path)
    if sources and not measured:
        raise InputError(
            f"{path} asks for no measurement, so a line, a log or a store would change nothing: "
            f'write "measured" as the value of any of {", ".join(module.MEASURES)}'
        )
    file = validate(module.SCHEMA, raw, path)
    with _blamed_on(path), np.errstate(over="raise", invalid="raise"):
        answer: Answer = module.answer(file)
    if measured:
        answer.warnings |= measured_line.warnings()
    answer.conclude()
    answer.values = {"study": study, **answer.values, "measured": measured}
    answer.notes[:0] = measured_line.notes
    return answer


def maintenance_interval(path: str | Path) -> float:
    """The seconds of work between maintenances that a lot-size or control-chart study advises."""
    raw = read_toml(Path(path))
    study = _plain(raw.get("study", "lot-size" if "demand_rate" in raw else "control-chart"))
    if study not in ("lot-size", "control-chart"):
        raise InputError(
            f"{path} is a {study} study, which gives no maintenance age: "
            "name a lot-size or control-chart study"
        )
    seconds: float | None = run_study(study, Path(path)).values["maintenance_interval_s"]
    if seconds is None:
        raise InputError(
            f"{path} finds that preventive maintenance does not pay, so it gives no interval: "
            "give the job an interval of its own, or check the study's life and costs"
        )
    return seconds


def _plain(name: Any) -> str:
    return str(name).strip().lower().replace("_", "-")


@contextmanager
def _blamed_on(path: Path) -> Iterator[None]:
    try:
        yield
    except ModelError as error:
        raise InputError(f"{path}: {error}") from None
    except (OverflowError, FloatingPointError):
        raise InputError(
            f"{path}: the numbers grow too large to work with; check that the times and rates "
            "are in the same unit, and the shapes of the distributions"
        ) from None
