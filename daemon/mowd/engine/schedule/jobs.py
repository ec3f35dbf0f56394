"""What the plan remembers. All of it goes into a snapshot."""

from dataclasses import dataclass, field
from typing import Literal

from mowd.common.snapshots import stored
from mowd.engine.state.records import StopRecord
from mowd.payloads import FinishedJob, HistoryEntry, Origin

Status = Literal["waiting", "planned", "accepted", "started"]
WindowKind = Literal["passive", "active", "break", "cheapest"]


@stored("work_order")
@dataclass(frozen=True, slots=True)
class WorkOrder:
    """A job as it was asked for."""

    id: str
    machine: str
    duration: float
    title: str
    origin: Origin
    priority: int = 3
    due: float | None = None
    interval: float | None = None
    interval_parts: int | None = None
    skill: str | None = None
    people: int = 1
    fixed: bool = False
    crew: str | None = None
    """The crew that it is assigned to."""
    assignee: str | None = None
    """The person whom it is assigned to."""

    @property
    def recurs(self) -> bool:
        return bool(self.interval or self.interval_parts)

    @property
    def renews(self) -> bool:
        """Whether it repairs wear or a drift in quality, and so is better done soon."""
        return self.origin in ("policy", "quality")


@stored("slot")
@dataclass(slots=True)
class Slot:
    """A job's place in the plan, on the wall clock."""

    start: float
    end: float
    crew: str | None
    window: WindowKind | None = None
    loss: float | None = None
    agreed: float = 0.0
    """Its loss when it was placed, or accepted."""


@stored("job")
@dataclass(slots=True)
class Job:
    """An open job: its work order, its status and its place in the plan."""

    order: WorkOrder
    status: Status = "waiting"
    slot: Slot | None = None
    reason: str = ""
    isolation: float = 0.0
    """Its machine's time to lock out and release."""
    listed: WorkOrder | None = None
    """If it has been edited: its order as the file or the list last gave it."""
    planned: tuple[float, float] | None = None
    """Once it is started: the start and the end that the plan had given it."""
    by: str | None = None
    """Who started it."""
    note: str | None = None
    running_since: float | None = None
    """Since when its machine reports `running`, though the job is started."""

    since: float | None = None
    """When it was last done (if it is fixed, last due), or else first seen."""
    parts_then: int = 0
    done_before: bool = False
    parts_due: float | None = None
    """When its parts are expected to have been made, or when they were."""
    put_off_until: float = 0.0
    pressed_at: float | None = None
    """When its due time came within the lookahead."""

    looked_at: float = 0.0
    usual: float | None = None
    """What its cheapest start has cost, on average over the last hours of searching."""
    searched: float = 0.0
    """The seconds of searching that `usual` rests on."""

    stopped_at: float | None = None
    """When its machine was last seen in maintenance, since it was started."""
    self_started: bool = False
    cause: str | None = None
    """Why the policy or the quality chart asked for it."""
    health: int | None = None
    wanted_at: float = 0.0
    """The machine's wear, and the time, when the policy last asked for it."""

    @property
    def stop(self) -> float:
        """For how long it takes its machine and its people: the work and the isolation."""
        return self.order.duration + self.isolation

    @property
    def firm(self) -> bool:
        return self.status in ("accepted", "started")

    def release(self, reason: str = "") -> None:
        """Give up its slot."""
        self.status, self.slot, self.reason = "waiting", None, reason
        self.stopped_at, self.self_started = None, False
        self.planned = self.by = self.running_since = None


@stored("planning_basis")
@dataclass(slots=True)
class PlanningBasis:
    """The facts on which the last round of placing was based."""

    ts: float
    levels: list[int]
    facts: str
    """A digest of the stops, what is unknown, and the jobs."""


@stored("undo_point")
@dataclass(slots=True)
class UndoPoint:
    """How things stood before the latest change to a job, or to a repair."""

    ts: float
    action: str
    request_id: str | None
    machine: str
    job: Job | None = None
    """None before it was added."""
    finished: FinishedJob | None = None
    """What the change added to the finished jobs."""
    health_raised: bool = False
    stops: dict[str, StopRecord] = field(default_factory=dict)


@stored("repair_order")
@dataclass(slots=True)
class RepairOrder:
    """The order in which the repairs that are not yet under way were last put."""

    machines: list[str] = field(default_factory=list)
    ts: float = 0.0
    facts: str = ""
    """The stops and the estimates that it rests on."""


@stored("jobs")
@dataclass(slots=True)
class JobRecords:
    """All open jobs, the latest finished ones, and the total of their hours."""

    jobs: dict[str, Job] = field(default_factory=dict)
    closed: dict[str, WorkOrder] = field(default_factory=dict)
    """Jobs that are done or removed, though the line file or the list still has them."""
    set_aside: dict[str, Job] = field(default_factory=dict)
    """People's jobs for which the line file has no place at present."""
    own_stops: dict[str, float] = field(default_factory=dict)
    """For each machine, when its latest maintenance stop for a job began."""
    rest_until: dict[str, float] = field(default_factory=dict)
    """For a machine whose wear job was just closed, when the policy may open another."""
    finished: list[FinishedJob] = field(default_factory=list)
    worked: float = 0.0
    worked_in_production: float = 0.0
    scene: PlanningBasis | None = None
    history: list[HistoryEntry] = field(default_factory=list)
    """The latest entries. The daemon keeps them all, and fills a gap from here after a crash."""
    undo: dict[str, UndoPoint] = field(default_factory=dict)
    repairs: RepairOrder = field(default_factory=RepairOrder)

    def in_order(self) -> list[Job]:
        """By id, as a stored snapshot need not keep the order of its keys."""
        return [job for _, job in sorted(self.jobs.items())]
