"""The schema of a snapshot: every key under which a record's fields are stored.

A snapshot of any release must open, whole, in every later one. So these rules hold:

- A key in `SCHEMA` never changes and is never removed. To rename a field in the code, write
  `key=new_name` here.
- A new field needs a default, a new key and a higher `VERSION`. So does a field that changes its
  meaning.
- A record whose fields differ from its keys stops the import. A key that is not listed stops the
  reading. Thus nothing is lost in silence.
"""

from collections.abc import Callable, Collection, Mapping
from copy import deepcopy
from dataclasses import fields, is_dataclass
from functools import partial
from typing import Any, TypeVar

from pydantic import ConfigDict, TypeAdapter

from mowd.errors import InputError

VERSION = 2

SCHEMA = {
    # The engine.
    "engine": """
        now line learned learn_at offers score charts shift_end made_before plan levels prices
        handling
    """,
    "line": "machines buffers ratios last_move announced backlog late_machines",
    "machine": """
        state heard since reason idle_since active_since stop health made_when_worn health_raised
        phase started worked resumed signs released waited regular shows_parts counts_parts made
        last_put in_turn evidence wear restart_began restarted restart_took tunnel product
    """,
    "machine_evidence": """
        operations handovers repairs maintenances working failures lost wearing wear_steps
        estimated restarts changeovers by_product yields
    """,
    "tunnel": "entries halted since timed",
    "product": """
        runs supposed told believed working started_then working_then schedule schedule_from
        changeover_since changeover_timed changeover_estimate
    """,
    "wear": """
        states better better_since readings_needed fell_at worked_at in_maintenance last_stop
        renewed_from breakdowns reached
    """,
    "wear_state": "parts lost jobs",
    "stop": "kind since timed levels reason suspected announced doubt queue",
    "queue_place": "waited waiting_since attended claimed",
    "buffer": "level entries jumpiness changed lag overfull fullest transits full_levels",
    "levels": "sensors contents waits strays",
    "strays": "count waited",
    "sensor": "reading read_at readings lag jumps gaps offset puts ages",
    "level_estimate": "at content variance drift drift_variance covariance end inflow",
    "learned": "machines buffers priors",
    "quality_chart": "high low shifted mean sigma learned readings",
    "windows": "machines ended repaired",
    "window": "start end kind cause sure announced",
    "ended_stop": "machine start end levels",
    "score": "promises held idle foreseen caution machines usable cautions odds_shifts",
    "usable_totals": "length promises held idle foreseen",
    "caution": "level promises",
    "machine_promises": "pending covered last_made usable bets last_bet",
    "bet": "end chance weight kind",
    "promise": "start end weight kind usable",
    "jobs": """
        jobs closed rest_until finished worked worked_in_production scene history undo repairs
        set_aside own_stops
    """,
    "undo_point": "ts action request_id machine job finished health_raised stops",
    "repair_order": "machines ts facts",
    "job": """
        order status slot reason since parts_then done_before parts_due put_off_until pressed_at
        looked_at usual searched stopped_at self_started cause health wanted_at isolation
        listed planned by note running_since
    """,
    "work_order": """
        id machine duration title origin priority due interval interval_parts skill people fixed
        crew assignee
    """,
    "slot": "start end crew window loss agreed",
    "price_history": "counts lowest noted_at seconds",
    "planning_basis": "ts levels facts",
    # The decoder.
    "channel": "clock counter heard last lapsed source period repeats repeating on_beat conditions",
    "device_clock": "error confirmed found_at sent newest lag lag_since lag_count heard_at",
    "backlog": """
        assets machines began last_late last_long reach usual_until away away_at link_lost link_back
        missed told owes_tick
    """,
    "chatter": "since ended state reason due",
    "part_counter": "value at step before_reset fraction",
    "edge_node": """
        born session seq missing missing_since trouble asked_at doubted_at dead aliases types
    """,
    "machine_signals": """
        words said said_reason reason_tag estimate estimate_is_new reported known shown
        shown_reason suspected since firm_since mutes
    """,
    "parts_in_machine": """
        tells holding part taken_from since finished_at unreleased uncounted state state_since
        stalled polled lost recent implied inside
    """,
    "branches": "on_the_way taken followed",
    "level_range": """
        low high parts keeps_ids beyond_since correction corrected_at seeming_drift reported lag
        given shown mutes
    """,
}

Record = TypeVar("Record")

_KEYS: dict[type, dict[str, str]] = {}
"""For each stored class, the key of each field."""


def stored(name: str, unsaved: Collection[str] = ()) -> Callable[[type[Record]], type[Record]]:
    """Mark a dataclass as the record `name` of the schema. `unsaved` fields are left out."""

    def register(kind: Any) -> Any:
        entries = (entry.split("=") for entry in SCHEMA[name].split())
        keys = {entry[-1]: entry[0] for entry in entries}
        if differing := keys.keys() ^ {f.name for f in fields(kind) if f.name not in unsaved}:
            raise TypeError(
                f'{kind.__name__} and the snapshot record "{name}" differ in '
                f"{', '.join(sorted(differing))}; see the rules in {__name__}"
            )
        _KEYS[kind] = keys
        kind.__pydantic_config__ = ConfigDict(
            extra="forbid", alias_generator=lambda field: keys.get(field, field)
        )
        return kind

    return register


def check_version(version: int) -> None:
    """Refuse a snapshot that a later release has written."""
    if version > VERSION:
        raise InputError(
            f"the saved state has version {version}, and this mowd reads up to {VERSION}; "
            "upgrade mowd"
        )


def writer_and_reader(
    kind: type[Record],
) -> tuple[Callable[[Record], Any], Callable[[Any], Record]]:
    """For a tree of records: to plain JSON values, and back with the types checked."""
    adapter = TypeAdapter(kind)
    return partial(adapter.dump_python, mode="json", by_alias=True), adapter.validate_python


def to_stored(record: Any) -> dict[str, Any]:
    """A copy of a record whose fields hold plain JSON values, or further such records."""
    values = ((key, getattr(record, field)) for field, key in _KEYS[type(record)].items())
    return {key: to_stored(v) if is_dataclass(v) else deepcopy(v) for key, v in values}


def from_stored(record: Record, saved: Mapping[str, Any] | None) -> Record:
    """Fill a new record from what `to_stored` gave. A field that was not saved stays as it is."""
    names = {key: field for field, key in _KEYS[type(record)].items()}
    for key, value in (saved or {}).items():
        inner = getattr(record, names[key])
        value = from_stored(inner, value) if is_dataclass(inner) else deepcopy(value)
        setattr(record, names[key], value)
    return record
