"""The [policy] section: how to decide when a worn machine is maintained."""

from typing import Literal

from pydantic import Field, StrictInt

from mowd.linefile.base import Section


class PolicySettings(Section):
    """The [policy] section: how the policy for machines that wear is solved."""

    method: Literal["auto", "mdp", "scalable", "control_limit"] = "auto"
    """By default the exact MDP where the line is small enough, and else the scalable policy."""
    memory_limit_mb: StrictInt = Field(default=512, ge=1, le=2**20)
    """The mebibytes that the exact MDP's tables may take while it is solved."""
