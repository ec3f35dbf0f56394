"""The [[quality]] sections: control charts on a machine's quality readings."""

from pydantic import Field, StrictInt

from mowd.linefile.base import Duration, MachineName, Section

FEWEST_READINGS = 20


class QualitySettings(Section):
    """A [[quality]] table: a CUSUM chart on one machine's readings.

    A machine that has readings and no such table gets the defaults.
    """

    machine: MachineName
    target: float | None = None
    """What the readings should average. Default: learned from the first readings."""
    sigma: float | None = Field(default=None, gt=0)
    """The standard deviation of a reading when all is well. Default: learned."""
    learn_from: StrictInt = Field(default=300, ge=FEWEST_READINGS, le=2000)
    """The number of readings after which learning stops. The chart starts after 20."""
    k: float = Field(default=0.5, ge=0)
    """The reference value, in sigmas: half the shift that matters."""
    h: float = Field(default=8.0, ge=0)
    """The limit, in sigmas. A higher one gives fewer false alarms, and finds a shift later."""
    duration: Duration = Field(default=900.0, gt=0)
    """How long the job takes that a shift opens."""
    priority: StrictInt = 2
    """That job's priority; 1 is the most urgent."""
