"""What goes into the engine: messages as they arrive, and the events that they decode to.

`ts` is epoch seconds. On a message it is the time of arrival, and on an event it is the true time
at which the thing happened, never later than its arrival. Machines and buffers go by their names
in the line file, and the decoder passes on no other names.
"""

from dataclasses import dataclass
from typing import Any, Literal, get_args

State = Literal[
    "running", "starved", "blocked", "idle", "failed", "maintenance", "off", "unknown", "changeover"
]
STATES: tuple[State, ...] = get_args(State)

JobAction = Literal[
    "add", "accept", "start", "finish", "put_off", "remove",
    "edit", "assign", "note", "undo", "repair", "list",
]  # fmt: skip


@dataclass(frozen=True, slots=True)
class Message:
    """An MQTT message, or a line of a log."""

    ts: float
    topic: str
    payload: bytes
    retained: bool = False
    """Whether the broker sent it because of a subscription: old state, not a new event."""
    marks: tuple[dict[str, Any], ...] = ()
    """In an exported journal, what happened to the daemon just before this message."""


@dataclass(frozen=True, slots=True)
class StateEvent:
    """A machine's state. A repeat of the current state changes only the estimate and the reason."""

    ts: float
    machine: str
    state: State
    expected_duration: float | None = None
    """How long a stop is expected to go on, counted from `ts`."""
    reason: str | None = None
    retained: bool = False
    """True where `ts` is only when we heard of it: it began at some earlier time."""
    suspected: bool = False
    """A stop that nobody reported, inferred from an operation far over its time."""
    doubt: float = 0.0
    """It may have happened up to so many seconds before `ts`."""
    backdated: bool = False
    """True where it came late, and is dated before the machine's last event, which was a guess."""


@dataclass(frozen=True, slots=True)
class LevelEvent:
    """A buffer's level, or None where it is no longer known. It may exceed the capacity."""

    ts: float
    buffer: str
    level: int | None
    moved: bool = True
    """False for a correction or a sample: the change does not mean that a part moved at `ts`."""
    lag: float = 0.0
    """For a level that is polled, how often."""


@dataclass(frozen=True, slots=True)
class HealthEvent:
    """A machine's degradation state, 1 being new, or None where it is no longer known."""

    ts: float
    machine: str
    level: int | None
    measured: bool = False
    """True if the state comes from a measurement, which may be noisy."""
    borderline: bool = False
    """True if that measurement is close to the next worse state."""


@dataclass(frozen=True, slots=True)
class PartEvent:
    """A machine finished parts. Without these, the engine counts parts from the levels."""

    ts: float
    machine: str
    count: int = 1


@dataclass(frozen=True, slots=True)
class ProductEvent:
    """The product that a machine now makes or changes over to, or None where that is not known."""

    ts: float
    machine: str
    product: str | None
    schedule: tuple[tuple[str, int], ...] = ()
    """The runs from now on, this product's first: each a product and its parts still to enter."""
    retained: bool = False
    """True where the run began at some earlier time."""


@dataclass(frozen=True, slots=True)
class QualityEvent:
    """A measurement on a part that the machine made."""

    ts: float
    machine: str
    value: float


@dataclass(frozen=True, slots=True)
class EstimateEvent:
    """Somebody's estimate of how much longer the machine's open stop will take."""

    ts: float
    machine: str
    expected_duration: float
    reason: str | None = None
    request_id: str | None = None
    by: str | None = None


@dataclass(frozen=True, slots=True)
class JobEvent:
    """A request about a job. `job` is empty in one about a repair, and in a `list`."""

    ts: float
    action: JobAction
    job: str
    request_id: str | None = None
    machine: str | None = None
    duration: float | None = None
    title: str | None = None
    priority: int | None = None
    due: float | None = None
    interval: float | None = None
    interval_parts: int | None = None
    skill: str | None = None
    people: int | None = None
    delay: float | None = None
    """For `put_off`: how long to leave the job out of the plan."""
    crew: str | None = None
    assignee: str | None = None
    by: str | None = None
    note: str | None = None
    cleared: tuple[str, ...] = ()
    """For `edit` and `assign`: the fields to empty."""
    undoes: str | None = None
    """For `undo`: the `request_id` of the change, which must be the latest."""
    orders: "tuple[JobEvent, ...]" = ()
    """For `list`: all open work orders of a maintenance system, each as an `add`."""


@dataclass(frozen=True, slots=True)
class BacklogEvent:
    """Whether the line's past is still arriving. It comes first among the events of its step."""

    ts: float
    note: str | None = None
    """Why the advice must wait. None once the backlog has drained."""
    machines: tuple[str, ...] = ()
    """Those whose latest state came late, and may be long over."""
    late: bool = False
    """Whether this step brings no news of the present, so that the windows stay as they are."""


Event = (
    StateEvent
    | LevelEvent
    | HealthEvent
    | PartEvent
    | ProductEvent
    | QualityEvent
    | EstimateEvent
    | JobEvent
    | BacklogEvent
)
