"""How a machine wears ([machine.degradation]), and how to decide on maintenance ([policy])."""

from typing import Annotated, Literal, Self

from pydantic import Field, StrictInt, model_validator

from mowd.linefile.base import Duration, MachineName, Section

Chance = Annotated[float, Field(ge=0, lt=1)]
Parts = Annotated[float, Field(ge=0, le=1e9)]


class DegradationSettings(Section):
    """A [machine.degradation] table: how a machine wears, and how long maintenance takes."""

    failure: tuple[Chance, ...] = Field(min_length=1, max_length=20)
    """The chance to lose a cycle, in each state from new to worn."""
    rate: float = Field(gt=0, le=1)
    """The chance to move to the next state in a working cycle."""
    maintenance_cycles: tuple[Annotated[StrictInt, Field(ge=1, le=10_000)], ...]
    """The cycles that maintenance takes from states 2, 3, ..., and last from a breakdown."""

    @model_validator(mode="after")
    def _one_duration_a_state(self) -> Self:
        if len(self.failure) != len(self.maintenance_cycles):
            raise ValueError(
                f"failure has {len(self.failure)} values and maintenance_cycles has "
                f"{len(self.maintenance_cycles)}; give one of each for every state"
            )
        return self


class PolicySettings(Section):
    """The [policy] section: how the policy for machines that wear is solved."""

    method: Literal["auto", "mdp", "scalable", "control_limit"] = "auto"
    """By default the exact MDP where the line is small enough, and else the scalable policy."""
    memory_limit_mb: StrictInt = Field(default=512, ge=1, le=2**20)
    """The mebibytes that the exact MDP's tables may take while it is solved."""
    job_cost: Parts = 0.0
    """What each job of wear costs besides its stop, such as spares, counted in parts."""
    job_costs: dict[MachineName, Parts] = Field(default_factory=dict)
    """The same, for the machines where it differs."""
    hour_cost: Parts = 0.0
    """What an hour of work on such a job costs, counted in parts."""
    settle_time: Duration = Field(default=3600.0, le=30 * 86400)
    """How long a slightly better health must be reported, with no maintenance, before it counts."""
