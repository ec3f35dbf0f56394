"""The sections that describe the line itself: [line], [[machine]] and [[buffer]]."""

from typing import Self

from pydantic import Field, StrictInt, model_validator

from mowd.linefile.base import Duration, MachineName, MachineNames, Name, Section
from mowd.linefile.policy import DegradationSettings
from mowd_models.line import Blocking, Puts, Takes

MOST_MACHINES = 2000
LARGEST_CAPACITY = 10_000


class LineSettings(Section):
    """The [line] section: the line's name, and the rules for the whole line."""

    name: Name
    tick: Duration = Field(default=10.0, ge=0.1, le=3600)
    """How often the advice is calculated again."""
    blocking: Blocking = "after_service"
    """Whether a machine holds a finished part until there is room, or starts only with room."""
    bottleneck: MachineName | None = None
    """By default the slowest machine."""
    learn: bool = True
    """Whether values measured from the stream take over from this file's."""


class MachineSettings(Section):
    """A [[machine]] table: one machine's cycle time, failures and routing."""

    name: Name
    cycle_time: Duration = Field(ge=0.01, le=86400)
    cycle_cv: float = Field(default=0.0, ge=0, le=3)
    """The cycle time's standard deviation over its mean."""
    mtbf: Duration | None = Field(default=None, gt=0)
    """Mean working time between failures. By default it never fails."""
    mttr: Duration | None = Field(default=None, gt=0)
    """Mean time to repair."""
    mttr_cv: float = Field(default=1.0, ge=0, le=10)
    """The repair time's standard deviation over its mean: 1 for exponential repairs."""
    reliability: float | None = Field(default=None, ge=0.01, le=1)
    """In place of mtbf and mttr: the chance to be up in a cycle."""
    degradation: DegradationSettings | None = None
    takes: Takes = "each"
    """A part from each buffer into it (assembly), or from any one (a merge)."""
    puts: Puts = "each"
    """A part into each buffer out of it, or into one: the emptiest, in turn, or by share."""
    isolation: Duration = Field(default=0.0, le=86400)
    """The time to lock it out and release it again. It is added to every job's stop."""
    lockout: tuple[str, ...] = ()
    """The steps that isolate it. They go with each of its jobs."""

    @model_validator(mode="after")
    def _one_failure_model(self) -> Self:
        if self.reliability is not None and (self.mtbf is not None or self.mttr is not None):
            raise ValueError("has reliability as well as mtbf or mttr; keep one of the two forms")
        if self.mtbf is not None and self.mttr is None:
            raise ValueError('has mtbf without mttr; add the mean repair time, as mttr = "10m"')
        return self


class BufferSettings(Section):
    """A [[buffer]] table: a place where parts wait between machines."""

    name: Name
    sources: MachineNames = Field(alias="from")
    """The machine that fills it, or a list of parallel ones."""
    targets: MachineNames = Field(alias="to")
    """The machine that empties it, or a list of parallel ones."""
    capacity: StrictInt = Field(ge=1, le=LARGEST_CAPACITY)
    """Parts, those in transit included and those inside machines not."""
    transit: Duration = Field(default=0.0, le=86400)
    """The time from being put in until a part can be taken."""
    share: float = Field(default=1.0, gt=0)
    """Its weight among the buffers out of a machine with puts = "share"."""
    sensed: bool = True
    """False if it has no level signal. mowd then infers the level from the machines' states."""

    @model_validator(mode="after")
    def _joins_different_machines(self) -> Self:
        ends = [*self.sources, *self.targets]
        if twice := [name for name in ends if ends.count(name) > 1]:
            raise ValueError(f"names {twice[0]} twice; a buffer joins different machines")
        return self
