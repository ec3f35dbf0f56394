"""The sections on the crew's work: [plan], [[crew]] and [[job]]."""

from datetime import date, datetime
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, StrictInt, model_validator

from mowd.linefile.base import Duration, MachineName, RelativePath, Section

MOST_JOBS = 1000
"""Every open job is in every plan that is published."""


def _day_or_moment(value: Any) -> Any:
    """A day must not turn into its first instant, as the job has until its last."""
    if isinstance(value, str):
        for kind in (date, datetime):
            try:
                value = kind.fromisoformat(value.strip())
                break
            except ValueError:
                continue
    if value is not None and not (isinstance(value, date) and 1971 <= value.year < 3000):
        raise ValueError("is not a date; write 2026-03-01, or 2026-03-01T14:00:00")
    return value


class PlanSettings(Section):
    """The [plan] section: how jobs are placed in windows."""

    allowed_loss: float = Field(default=0.5, ge=0)
    """The expected parts that one job may cost and still count as free."""
    lookahead: Duration = Field(default=3600.0, ge=60, le=86400)
    """How far ahead jobs are placed."""
    early: float = Field(default=0.2, ge=0, le=0.9)
    """The share of its interval by which a job may come early."""
    early_if_scarce: float = Field(default=0.5, ge=0, le=0.9)
    """The same for a job that is seldom free, such as one on the bottleneck."""
    jobs_file: RelativePath | None = None
    """A table of jobs, such as a maintenance system's CSV export."""


class CrewSettings(Section):
    """A [[crew]] table: a group of people who do jobs."""

    name: str
    size: StrictInt = Field(default=1, ge=1, le=1000)
    """The number of people."""
    skills: tuple[str, ...] = ()
    lead_time: Duration = 0.0
    """The notice that they need to be at a machine."""
    per_repair: StrictInt = Field(default=0, ge=0)
    """The people whom each open failure takes from this crew."""

    @model_validator(mode="after")
    def _enough_for_a_repair(self) -> Self:
        if self.per_repair > self.size:
            raise ValueError(
                f"has per_repair = {self.per_repair} and size = {self.size}, so nothing could be "
                "repaired; lower per_repair, or raise size"
            )
        return self


class JobSettings(Section):
    """A [[job]] table: one piece of maintenance work, done once or at an interval."""

    id: str = Field(min_length=1, max_length=100)
    machine: MachineName
    duration: Duration = Field(gt=0)
    title: str | None = None
    priority: StrictInt = 3
    """1 is the most urgent."""
    due: Annotated[datetime | date | None, BeforeValidator(_day_or_moment)] = None
    """In the plant's time, unless it has an offset. With an interval, when it is first due."""
    interval: Duration | None = Field(default=None, gt=0)
    """From one finish to the next, by the clock."""
    fixed: bool = False
    """Whether `interval` counts from one due time to the next, so that it is done once in each."""
    interval_parts: StrictInt | None = Field(default=None, ge=1, le=10**12)
    """The same in parts that the machine makes."""
    interval_running: Duration | None = Field(default=None, gt=0)
    """The same in time that the machine works."""
    interval_from: RelativePath | None = None
    """A lot-size or control-chart study, whose maintenance age becomes `interval_running`."""
    skill: str | None = None
    people: StrictInt = Field(default=1, ge=1)

    @model_validator(mode="after")
    def _fixed_by_the_clock(self) -> Self:
        if self.fixed and self.interval is None:
            raise ValueError('is fixed, and has no interval; add one, as interval = "16h"')
        return self
