"""What the engine remembers of the machines and the buffers. All of it goes into a snapshot."""

from dataclasses import dataclass, field
from typing import Literal

from mowd.common.snapshots import stored
from mowd.engine.state.queue_record import QueuePlace
from mowd.engine.state.tunnels import TunnelRecord
from mowd.engine.state.wear_record import WearRecord
from mowd.events import State

IDLE: frozenset[State] = frozenset({"starved", "blocked", "idle", "changeover"})
DOWN: frozenset[State] = frozenset({"failed", "maintenance"})


@stored("stop")
@dataclass(slots=True)
class StopRecord:
    """A failure or a maintenance stop. It lasts through `off` and `unknown`."""

    kind: State
    since: float
    timed: bool
    """False if it had begun before we heard of it."""
    levels: dict[str, int]
    """The buffer levels when it began, for the thesis's method."""
    reason: str | None = None
    suspected: bool = False
    announced: list[tuple[float, float]] = field(default_factory=list)
    """When estimates were given, and of how much longer. The last one stands."""
    doubt: float = 0.0
    """It, or its last estimate, may date from up to so many seconds earlier."""
    queue: QueuePlace = field(default_factory=QueuePlace)


@stored("machine_evidence")
@dataclass(slots=True)
class MachineEvidence:
    """The latest samples, oldest first, and totals that fade as the samples do."""

    operations: list[float] = field(default_factory=list)
    handovers: list[tuple[float, float | None]] = field(default_factory=list)
    """From releasing a part to starting the next, with how long that one had been in its buffer."""
    repairs: list[tuple[float, str | None]] = field(default_factory=list)
    maintenances: list[tuple[float, str | None]] = field(default_factory=list)
    working: float = 0.0
    failures: float = 0.0
    lost: float = 0.0
    """Time in the short stops of a machine that loses cycles."""
    wearing: int = 0
    """The parts that it made in known states of wear."""
    wear_steps: int = 0
    estimated: list[bool] = field(default_factory=list)
    """For the latest of `repairs`, whether an estimate came with the failure."""
    restarts: list[float] = field(default_factory=list)
    changeovers: list[float] = field(default_factory=list)
    by_product: dict[str, list[float]] = field(default_factory=dict)
    """The operations on the products that have their own cycle time here."""
    yields: list[tuple[float, float]] = field(default_factory=list)
    """If it makes scrap: its parts so far, and how many have gone on, every few cycles."""


@stored("product")
@dataclass(slots=True)
class ProductRecord:
    """A machine's runs of products, and its changeover."""

    runs: list[tuple[str, float | None]] = field(default_factory=list)
    """The latest, each with its stage's count when it began, if that was seen."""
    supposed: bool = False
    """Whether only a changeover has shown the last of them."""
    told: bool = False
    """Whether a signal has ever named its product."""
    believed: str | None = None
    """What the machines before it say that it makes."""
    working: float = 0.0
    """Its running time in all."""
    started_then: float = 0.0
    working_then: float = 0.0
    """Its cycles and its working time when the last run began."""
    schedule: list[tuple[str, float]] = field(default_factory=list)
    schedule_from: float = 0.0
    """The stage's count from which the schedule's first run counts."""
    changeover_since: float | None = None
    changeover_timed: bool = False
    """Whether it was seen to begin, and nothing has interrupted it."""
    changeover_estimate: tuple[float, float] | None = None
    """When an estimate was given, and of how much longer."""

    @property
    def name(self) -> str | None:
        return self.runs[-1][0] if self.runs else self.believed


@stored("machine")
@dataclass(slots=True)
class MachineRecord:
    """A machine's state, its open stop, its place in its cycle, and its evidence."""

    state: State = "unknown"
    heard: bool = False
    since: float | None = None
    reason: str | None = None
    idle_since: float | None = None
    active_since: float | None = None
    stop: StopRecord | None = None
    health: int | None = None
    made_when_worn: int = 0
    """Its count of parts when its health last changed."""
    health_raised: bool = False
    """Whether a shift in its quality readings has put it one state past the reported one."""

    phase: Literal["empty", "working", "finished"] = "empty"
    started: float | None = None
    """When its operation began. None if that was not seen."""
    worked: float = 0.0
    resumed: float | None = None
    """Its work on the part is `worked` and the time since this. None while it stands."""
    signs: list[str] = field(default_factory=list)
    """The kinds of event that have shown this operation's start."""
    released: float | None = None
    waited: float | None = None
    """From releasing its last part to starting this one."""
    regular: bool = True
    """Whether its last operation took a whole number of cycles."""
    shows_parts: bool = False
    """Whether its parts are seen one by one."""
    counts_parts: bool = False
    made: int = 0
    """Parts. Only a counter leaves out the scrap."""
    last_put: str | None = None
    in_turn: int = 0
    """If it alternates: the buffer of its last part, and how many in a row were seen in turn."""
    restart_began: float | None = None
    """Set until its restart is over."""
    restarted: float = 0.0
    """When its last restart was over."""
    restart_took: float | None = None
    """How long the restart was taken to be that has interrupted the part in hand."""

    tunnel: TunnelRecord = field(default_factory=TunnelRecord)
    product: ProductRecord = field(default_factory=ProductRecord)
    evidence: MachineEvidence = field(default_factory=MachineEvidence)
    wear: WearRecord = field(default_factory=WearRecord)

    def work(self, now: float) -> float:
        """The working time spent on the part in hand."""
        return self.worked + (0.0 if self.resumed is None else max(0.0, now - self.resumed))


@stored("buffer")
@dataclass(slots=True)
class BufferRecord:
    """A buffer's level, and the evidence on its transit time and its capacity."""

    level: int | None = None
    entries: list[float] = field(default_factory=list)
    """When its newest parts went in, oldest first. Of any others that is not known."""
    jumpiness: float = 0.0
    """The share of its late changes that were by several parts, as a sampled level's are."""
    changed: float | None = None
    """When its level last changed."""
    lag: float = 0.0
    """How often its level is polled; 0 if it is told at each change."""
    overfull: int | None = None
    """The highest level above the line file's capacity that it has reported."""
    fullest: int | None = None
    """Its level before it last fell, or its present one if that is higher."""
    transits: list[float] = field(default_factory=list)
    full_levels: list[int] = field(default_factory=list)


@stored("line")
@dataclass(slots=True)
class LineRecord:
    """The records of all machines and buffers, by name."""

    machines: dict[str, MachineRecord] = field(default_factory=dict)
    buffers: dict[str, BufferRecord] = field(default_factory=dict)
    ratios: dict[str, list[float]] = field(default_factory=dict)
    """For each kind of stop, how long the latest lasted over how long they were announced for."""
    last_move: float | None = None
    announced: dict[str, list[float]] = field(default_factory=dict)
    """For the latest of `ratios`, the length that was announced."""
    backlog: str | None = None
    """While the line's past is still arriving: why the advice waits."""
    late_machines: tuple[str, ...] = ()
    """Those whose latest state is part of that past."""
