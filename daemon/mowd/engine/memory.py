"""All that the engine must remember, and its snapshot."""

from dataclasses import dataclass, field
from typing import Any

from mowd.common.snapshots import VERSION, check_version, stored, writer_and_reader
from mowd.engine.advice.passive import OfferedWindows
from mowd.engine.advice.score import Scorecard
from mowd.engine.schedule.jobs import JobRecords
from mowd.engine.schedule.price_history import PriceHistory
from mowd.engine.state.learning import LearnedValues
from mowd.engine.state.levels import LevelRecords
from mowd.engine.state.quality import QualityChart
from mowd.engine.state.records import LineRecord


@stored("engine")
@dataclass(slots=True)
class EngineState:
    """All that the engine remembers from one step to the next."""

    now: float | None = None
    line: LineRecord = field(default_factory=LineRecord)
    learned: LearnedValues = field(default_factory=LearnedValues)
    handling: dict[str, float] = field(default_factory=dict)
    """By machine, the part of its cycle in which it changes parts."""
    learn_at: float = 0.0
    offers: OfferedWindows = field(default_factory=OfferedWindows)
    score: Scorecard = field(default_factory=Scorecard)
    charts: dict[str, QualityChart] = field(default_factory=dict)
    shift_end: float | None = None
    made_before: int = 0
    """The line's count of parts when the shift began."""
    plan: JobRecords = field(default_factory=JobRecords)
    levels: LevelRecords = field(default_factory=LevelRecords)
    prices: PriceHistory = field(default_factory=PriceHistory)


_write, _read = writer_and_reader(EngineState)


def dump(memory: EngineState) -> dict[str, Any]:
    """The state as plain JSON values."""
    return {"version": VERSION, **_write(memory)}


def load(snapshot: dict[str, Any] | None) -> EngineState:
    """The state that `dump` gave in this release or an earlier one, or else a new one."""
    saved = dict(snapshot or {})
    check_version(saved.pop("version", 0))
    return _read(saved)
