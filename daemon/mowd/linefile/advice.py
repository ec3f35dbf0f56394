"""The sections that say how windows are worked out: [passive], [active] and [forecast]."""

from typing import Literal

from pydantic import Field, StrictInt

from mowd.linefile.base import Duration, Section

LONGEST_HORIZON = 7 * 86400.0


class PassiveSettings(Section):
    """The [passive] section: how passive windows are found and announced."""

    method: Literal["forecast", "epsl"] = "forecast"
    """The forecast, or the thesis's pseudo serial lines, which cover the bottleneck only."""
    confidence: float = Field(default=0.9, ge=0.5, le=0.999)
    """The least chance that a machine is idle throughout the sure part of a window."""
    regroup: bool = False
    """With "epsl": join the pieces of a split window into one earlier stop."""
    alert_after: Duration = 60.0
    """The shortest sure window that is announced as an alert."""
    usable_length: Duration = Field(default=300.0, ge=1, le=86400)
    """The shortest sure part that a crew can use. The score leads with promises of this length."""


class ActiveSettings(Section):
    """The [active] section: how active windows are found, and what a stop may cost."""

    method: Literal["auto", "forecast", "bernoulli", "heuristic"] = "auto"
    """"auto" is "bernoulli" where machines give a reliability, else "forecast"."""
    requirement: Literal["no_loss", "steady_state", "target", "tightened"] = "no_loss"
    """What the loss counts against: not stopping, the long-run rate, or the shift's target.
    "tightened" is the thesis's stricter form of "steady_state", for the method "bernoulli"."""
    allowed_loss: float = Field(default=0.5, ge=0, le=100_000)
    """The expected parts that a stop may cost and still count as free."""
    horizon: Duration = Field(default=8 * 3600.0, ge=1, le=LONGEST_HORIZON)
    """How far ahead the output is counted."""
    target: StrictInt | None = Field(default=None, ge=1)
    """Parts a shift, where the shift has no target of its own."""


class ForecastSettings(Section):
    """The [forecast] section: the number of scenarios, and their seed."""

    scenarios: StrictInt = Field(default=256, ge=16, le=4096)
    """How many futures are simulated."""
    seed: StrictInt = Field(default=0, ge=0, lt=2**32)
