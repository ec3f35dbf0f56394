"""What the study files have in common."""

from dataclasses import dataclass
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, ConfigDict, Field, PlainValidator, model_validator

from mowd.common.times import parse_duration
from mowd.linefile.base import RelativePath, Section
from mowd_models.planning.laws import Family, Law, fit_law

Number = Annotated[float, Field(strict=True, ge=-1e15, le=1e15)]
Amount = Annotated[float, Field(strict=True, ge=0, le=1e15)]
Positive = Annotated[float, Field(strict=True, gt=0, le=1e15)]
Share = Annotated[float, Field(strict=True, ge=0, le=1)]
Count = Annotated[int, Field(strict=True, ge=1, le=10**9)]

_DAY = 86400.0
_UNITS = {
    "second": 1.0,
    "minute": 60.0,
    "hour": 3600.0,
    "day": _DAY,
    "week": 7 * _DAY,
    "month": 30 * _DAY,
    "year": 365 * _DAY,
}


@dataclass(frozen=True)
class Unit:
    """The unit of a file's times and rates."""

    name: str
    seconds: float

    def times(self, value: float) -> str:
        """Such as "6.38 hours"."""
        shown = f"{value:,.0f}" if value >= 1000 else f"{value:.3g}"
        if self.name not in _UNITS:
            return f"{shown} × {self.name}"
        return f"{shown} {self.name}{'' if shown == '1' else 's'}"


def _unit(value: Any) -> Unit:
    name = str(value).strip().lower()
    if name.removesuffix("s") in _UNITS:
        return Unit(name.removesuffix("s"), _UNITS[name.removesuffix("s")])
    try:
        if seconds := parse_duration(value):
            return Unit(name, seconds)
    except ValueError:
        pass
    raise ValueError(f'is not a unit of time; write {", ".join(_UNITS)} or a duration such as "8h"')


TimeUnit = Annotated[Unit, PlainValidator(_unit)]


def unit_seconds(raw: dict[str, Any]) -> float:
    """The unit of a file that is not yet checked. The check will refuse one that falls back."""
    try:
        return _unit(raw.get("time_unit")).seconds
    except ValueError:
        return 3600.0


class MeasureSettings(Section):
    """Where the values come from that are given as "measured"."""

    line: RelativePath | None = None
    log: RelativePath | None = None
    state_dir: RelativePath | None = None
    machine: str | None = None


class StudyFile(Section):
    """The base of every study file's schema."""

    measure: MeasureSettings = Field(default_factory=MeasureSettings)


class MeasureOnly(StudyFile):
    """Reads only the [measure] section of a study file, before the rest can be checked."""

    model_config = ConfigDict(extra="ignore")


def _lowered(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


class DistributionSettings(Section):
    """A distribution: a shape, with one of a scale, a rate and a mean. Or times to fit one to."""

    distribution: Annotated[Family, BeforeValidator(_lowered)] = "weibull"
    shape: Annotated[float, Field(strict=True, ge=0.01, le=100)] | None = None
    scale: Positive | None = None
    rate: Positive | None = None
    mean: Positive | None = None
    samples: tuple[Positive, ...] | None = Field(default=None, min_length=5)

    @model_validator(mode="after")
    def _complete(self) -> Self:
        sizes = [k for k in ("scale", "rate", "mean", "samples") if getattr(self, k) is not None]
        if len(sizes) != 1:
            raise ValueError(f"has {len(sizes)} of scale, rate, mean and samples; give one")
        shaped = self.distribution not in ("exponential", "fixed") and self.samples is None
        if shaped and self.shape is None:
            raise ValueError(
                f"has no shape, which a {self.distribution} distribution needs; add it"
            )
        if not shaped and self.shape is not None:
            raise ValueError("has a shape that would not be used; take it out")
        return self

    def to_model(self) -> Law:
        """The distribution as the models take it."""
        if self.samples is None:
            shape = self.shape or 1.0
            scale = self.scale or 1 / (self.rate or Law(self.distribution, 1, shape).mean)
            return Law(self.distribution, scale * (self.mean or 1), shape)
        if self.distribution in ("exponential", "fixed"):
            return Law(self.distribution, sum(self.samples) / len(self.samples))
        return fit_law(self.samples, families=[self.distribution])


def repeated(names: list[str]) -> None:
    """For a validator of a list of tables."""
    for name in names:
        if names.count(name) > 1:
            raise ValueError(f'has the name "{name}" twice; give each its own')
