"""What the engine remembers of one machine's wear. All of it goes into a snapshot."""

from dataclasses import dataclass, field

from mowd.common.snapshots import stored


@stored("wear_state")
@dataclass(slots=True)
class WearStateEvidence:
    """What was seen of a machine while it was in one state of wear."""

    parts: int = 0
    lost: float = 0.0
    """The seconds in short stops."""
    jobs: list[float] = field(default_factory=list)
    """The seconds that the latest renewals from this state took."""


@stored("wear")
@dataclass(slots=True)
class WearRecord:
    """A machine's evidence by state of wear, and what is needed to judge a better reading."""

    states: dict[int, WearStateEvidence] = field(default_factory=dict)
    reached: dict[int, float] = field(default_factory=dict)
    """When it reached each state, up to its present one."""
    better: int | None = None
    """A better state that is being reported, and is not believed yet."""
    better_since: float = 0.0
    readings_needed: int = 0
    """How many more readings must show `better`."""
    fell_at: float | None = None
    """When its state last fell with no work to explain it."""
    worked_at: float | None = None
    """When maintenance on it last ended, if the readings have not shown that yet."""
    in_maintenance: float = 0.0
    """The seconds of its open stop in which it reported `maintenance`."""
    last_stop: tuple[float, float, float | None] | None = None
    """Its last long stop: the end, the seconds of work, and the whole length of a failure."""
    renewed_from: int | None = None
    """The state from which it has been renewed during its open stop."""
    breakdowns: list[float] = field(default_factory=list)
    """The lengths of the latest failures that were breakdowns from wear."""
