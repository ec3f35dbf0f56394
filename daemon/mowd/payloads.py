"""What comes out of the engine. docs/payloads.md is the reference.

Times are ISO 8601 in UTC, and a name that ends in `_s` is seconds. Advice is void after its
`valid_until`.
"""

import json
from dataclasses import dataclass, field
from typing import Any, Literal, NotRequired

from pydantic_core import PydanticSerializationError, to_json
from typing_extensions import TypedDict

from mowd.events import Event, State

_ENCODER = json.JSONEncoder(separators=(",", ":"), allow_nan=False, check_circular=False)


AlertKind = Literal[
    "window_new", "window_cancelled", "job_window_collapsed", "quality_shift", "running_during_job"
]
Origin = Literal["file", "request", "policy", "quality", "list"]
ReportStatus = Literal["waiting", "planned", "accepted", "started", "finished", "removed"]


class Advice(TypedDict):
    """The fields that every retained payload has."""

    ts: str
    valid_until: str
    unknown: NotRequired[list[str]]
    """The machines and buffers that this advice depends on, and whose state is not known."""
    note: NotRequired[str]
    """Why the advice is withheld or limited, in plain words."""


class Window(TypedDict):
    """One passive window of a machine, with its sure part if it has one."""

    start: str
    end: str
    duration_s: float
    kind: Literal["starved", "blocked", "break", "changeover"]
    cause: list[str]
    sure_start: str | None
    sure_end: str | None


class Odds(TypedDict):
    """The chance that a machine stands idle from `ts` for at least this long."""

    duration_s: float
    chance: float


class Price(TypedDict):
    """The parts that a stop of this length from `ts` is expected to cost."""

    duration_s: float
    expected_loss: float


class Passive(Advice):
    """When a machine will stand idle. A window that is already open starts when it opened."""

    windows: list[Window]
    method: str
    confidence: float
    odds: NotRequired[list[Odds]]
    """Only while the machine is idle."""


class Active(Advice):
    """How long a machine can be stopped from `ts`. Withheld advice has a duration of 0."""

    duration_s: float
    expected_loss: float
    method: str
    requirement: str
    critical_downtime_s: float | None
    prices: NotRequired[list[Price]]
    """Left out while the advice is withheld."""


class Action(Advice):
    """What to do about a degrading machine's wear."""

    action: Literal["run", "maintain", "hold"]
    reason: str
    method: str
    health: int | None


class Repair(TypedDict):
    """An open failure's place in the queue for the crew."""

    machine: str
    waiting: bool
    """True while it waits for people."""
    confirmed: bool
    """Whether somebody has said that they are at it. Otherwise mowd only supposes so."""
    start: str | None
    """When a repair that waits is expected to begin."""
    end: str | None


class MachineAdvice(TypedDict):
    """All the current advice for one machine."""

    passive: Passive
    active: Active
    action: Action | None
    repair: NotRequired[Repair]


class Failure(Advice):
    """What a machine's open stop is expected to cost. Once it is over, `open` is false."""

    open: bool
    state: State
    """What it began as: `failed` or `maintenance`."""
    since: str
    reason: str | None
    expected_end: str | None
    estimated: NotRequired[bool]
    """While it is open: whether somebody has said how long it will take."""
    expected_loss: float | None
    """The parts that it will still cost, compared with a repair that ends now."""
    recovery_s: float | None
    """From now until the stop has cost all that it will, and the line is back to its pace."""


class MachineView(TypedDict):
    """One machine's state, in the `line` payload."""

    state: State
    since: str | None
    reason: str | None
    expected_end: str | None
    suspected: bool
    health: int | None


class BufferView(TypedDict):
    """One buffer's level, in the `line` payload."""

    level: int | None
    capacity: int
    inferred: NotRequired[bool]
    """True if `level` is mowd's estimate from the machines' states, and not a reading."""


class Output(TypedDict):
    """The parts made in the current shift. Without a calendar, a shift is one horizon long."""

    shift: str | None
    start: str
    end: str
    made: int
    target: int | None


class LineView(Advice):
    """The line's states, levels, bottleneck and output, as mowd sees them."""

    machines: dict[str, MachineView]
    buffers: dict[str, BufferView]
    bottleneck: str | None
    """The bottleneck at this moment, by the active-period method."""
    output: Output


class PlannedJob(TypedDict):
    """An open job, with the window that the plan gives it."""

    id: str
    title: str
    machine: str
    duration_s: float
    """The work alone. From `start` to `end` there is also `isolation_s`."""
    isolation_s: float
    lockout: list[str]
    """The steps that isolate its machine."""
    priority: int
    skill: str | None
    due: str | None
    overdue: bool
    origin: Origin
    recurs: bool
    people: int
    assigned_crew: str | None
    assignee: str | None
    note: str | None
    status: Literal["waiting", "planned", "accepted", "started"]
    start: str | None
    """None while it waits for a window."""
    end: str | None
    window: Literal["passive", "active", "break", "cheapest"] | None
    expected_loss: float | None
    crew: str | None
    reason: str


class FinishedJob(TypedDict):
    """A job that the crew has done."""

    id: str
    title: str
    machine: str
    start: str
    end: str
    in_production_s: float
    """The part of it that was done in scheduled production time."""
    origin: NotRequired[Origin]
    planned_start: NotRequired[str | None]
    planned_end: NotRequired[str | None]
    by: NotRequired[str | None]
    note: NotRequired[str | None]


class Plan(Advice):
    """The crew's open jobs, each with its window, and the latest finished jobs."""

    jobs: list[PlannedJob]
    finished: list[FinishedJob]
    """The last few jobs that were done."""
    repairs: list[Repair]
    """The open failures in the order to repair them. Empty unless a crew has a `per_repair`."""
    warnings: "list[Alert]"
    """Each `running_during_job` alert, for as long as it stands."""


class Alert(TypedDict):
    """A message about the line that is published once and is not retained."""

    ts: str
    kind: AlertKind
    machine: str
    message: str
    start: NotRequired[str]
    end: NotRequired[str]
    job: NotRequired[str]


class WorkOrderReport(TypedDict):
    """A job's state as it goes back to a maintenance system, under the work order's own id."""

    id: str
    machine: str
    title: str
    origin: Origin | None
    status: ReportStatus
    planned_start: str | None
    planned_end: str | None
    actual_start: str | None
    actual_end: str | None
    by: str | None
    note: str | None


class HistoryEntry(TypedDict):
    """One thing that somebody did about a job or a repair. It is published once."""

    ts: str
    number: int
    machine: str
    action: str
    message: str
    by: str | None
    note: str | None
    work_order: WorkOrderReport | None
    """The job's state afterwards."""


class Response(TypedDict):
    """The answer to a request, not retained."""

    ts: str
    request_id: str | None
    ok: bool
    message: str


class UsableScore(TypedDict):
    """How the promises held that were long enough for a crew to act on, each counted once."""

    length_s: float
    promises: int
    held_share: float | None
    foreseen_share: float | None
    """Their share of the idle time in spells of twice `length_s` or more."""
    idle_s: float
    """The time in those spells."""


class Score(Advice):
    """The scorecard: how many of mowd's promises held. Totals count from the first start."""

    usable: UsableScore
    promises: int
    held: int
    held_share: float | None
    idle_s: float
    """Time in idle spells of five cycles or more."""
    foreseen_s: float
    foreseen_share: float | None
    confidence: float
    """The confidence now used for sure windows. Broken promises raise it above the setting."""
    preventive_s: float
    preventive_in_production_s: float


class Drift(TypedDict):
    """A measured value that differs from the line file's by too much to be chance."""

    asset: str
    key: str
    configured: float | None
    measured: float


class Estimates(Advice):
    """The parameters in use, by machine or buffer and line-file key, and their drift."""

    machines: dict[str, dict[str, float]]
    buffers: dict[str, dict[str, float]]
    errors: NotRequired[dict[str, dict[str, float]]]
    """The standard error of each value that has been measured, by machine or buffer and key."""
    drift: list[Drift]


PAYLOADS: dict[str, Any] = {
    "passive": Passive,
    "active": Active,
    "action": Action,
    "failure": Failure,
    "line": LineView,
    "plan": Plan,
    "score": Score,
    "estimates": Estimates,
    "alert": Alert,
    "response": Response,
    "history": HistoryEntry,
}
"""The payload of each kind of publication."""


@dataclass(frozen=True, slots=True)
class Publication:
    """One message to publish, about one machine or the line. `kind` is a key of `PAYLOADS`."""

    ts: float
    topic: str
    kind: str
    machine: str | None
    payload: Any

    @property
    def retain(self) -> bool:
        return self.kind not in ("alert", "response", "history")

    def encode(self) -> bytes:
        """The payload as it goes on the wire: strict JSON, in ASCII."""
        try:
            text = to_json(self.payload)  # Several times faster, but it keeps to neither rule.
            if text.isascii() and b"NaN" not in text and b"Infinity" not in text:
                return text
        except PydanticSerializationError:
            pass
        return _ENCODER.encode(self.payload).encode()


@dataclass(frozen=True, slots=True)
class Spell:
    """A finished stretch of time that a machine spent in one state."""

    machine: str
    state: State
    start: float
    end: float
    reason: str | None = None
    cause: tuple[str, ...] = ()
    """For idle time that mowd traced to stops: the stopped machines."""


@dataclass(slots=True)
class Step:
    """All the results of one message or one tick."""

    ts: float
    tick: bool = False
    events: list[Event] = field(default_factory=list)
    spells: list[Spell] = field(default_factory=list)
    publications: list[Publication] = field(default_factory=list)
