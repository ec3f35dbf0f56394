"""All that the engine must remember, and its snapshot."""

from dataclasses import dataclass, field
from typing import Any

from pydantic import TypeAdapter

from mowd.engine.advice.passive import OfferedWindows
from mowd.engine.advice.score import Scorecard
from mowd.engine.state.learning import LearnedValues
from mowd.engine.state.quality import QualityChart
from mowd.engine.state.records import LineRecord
from mowd.errors import InputError

VERSION = 1


@dataclass(slots=True)
class EngineState:
    now: float | None = None
    line: LineRecord = field(default_factory=LineRecord)
    learned: LearnedValues = field(default_factory=LearnedValues)
    learn_at: float = 0.0
    offers: OfferedWindows = field(default_factory=OfferedWindows)
    score: Scorecard = field(default_factory=Scorecard)
    charts: dict[str, QualityChart] = field(default_factory=dict)
    shift_end: float | None = None
    made_before: int = 0
    """The line's count of parts when the shift began."""
    plan: dict[str, Any] | None = None


_ADAPTER = TypeAdapter(EngineState)


def dump(memory: EngineState) -> dict[str, Any]:
    return {"version": VERSION, **_ADAPTER.dump_python(memory, mode="json")}


def load(snapshot: dict[str, Any] | None) -> EngineState:
    if not snapshot:
        return EngineState()
    if snapshot.get("version", 0) > VERSION:
        raise InputError(
            f"the saved state has version {snapshot['version']}, and this mowd reads up to "
            f"{VERSION}; upgrade mowd"
        )
    return _ADAPTER.validate_python(snapshot)
