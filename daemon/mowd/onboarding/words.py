"""The words by which plants name their signals, their fields and their states."""

import re
from functools import lru_cache

from mowd.intake.logs.columns import ASSET_HEADERS, PART_HEADERS
from mowd.intake.logs.words import word_table

ROLES = word_table(
    state="state states status statecurrent execution zustand",
    level="level levels fill occupancy wip fullstand füllstand fuellstand",
    health="health wear degradation",
    count="count counts counter good produced processed output parts pieces pcs stückzahl",
    scrap="scrap scrapped reject rejects rejected defect defective bad nok ausschuss",
    running="running run busy",
    fault="fault faulted failed failure alarm error störung stoerung",
    blocked="blocked",
    starved="starved",
    maintenance="maintenance",
    online="online connected lwt",
    event="event events",
)
STRONGEST_FIRST = (
    "scrap", "fault", "blocked", "starved", "maintenance", "running", "online", "health", "level",
    "count", "state", "event",
)  # fmt: skip
"""Which role a name has that holds words of several, as RejectCount and FaultStatus do."""

FILLERS = frozenset(
    "is in current actual act total part prod production machine value code id packml bit flag "  # noqa: SIM905
    "active of ok num number".split()
)
"""Words beside a role's that name no machine."""
NEUTRAL = frozenset(
    "value val v data payload add json d tags tag metrics signals status admin analytics historian "  # noqa: SIM905
    "raw telemetry events samples counters packml log machine machines buffer buffers "
    "body header operation phase description desc label".split()
)
"""Levels of a topic or a path that name neither a role nor a machine."""
BUFFER_WORDS = frozenset(
    ("buffer", "buf", "queue", "puffer", "conveyor", "accumulator", "infeed", "outfeed", "store")
)
NOT_PARTS = frozenset(
    "oil coolant water tank battery door signal log glue ink noise sound access user wifi cpu "  # noqa: SIM905
    "mode tool spindle pump lamp light valve fan message hours time speed temperature "
    "seq sequence version shift".split()
)

FIELDS = word_table(
    time_field="ts time timestamp timestampms timems t datetime eventtime sourcetimestamp",
    asset_field=" ".join([*ASSET_HEADERS, "cell"]),
    part_field=" ".join(PART_HEADERS),
    buffer_field="buffer bufferid buffername queue queueid",
    reason_field="reason stopreason reasontext cause",
    duration_field="expectedduration",
    quality_field="q quality qualitycode",
)
TAG_FIELDS = ("tag", "tagname", "name", "id", "key", "metric", "nodeid")
VALUE_FIELDS = ("value", "val", "v")

EVENT_WORDS = word_table(
    start="s start started starts begin load loaded enter entered entry in arrive arrived arrival",
    finish="f finish finished end ended complete completed done unload unloaded exit leave out "
    "exited left depart departed departure",
    scrap="scrap scrapped reject rejected",
    failed="fail failed failure fault error breakdown",
    blocked="block blocked",
)
BESIDE_THE_WORK = frozenset(
    "enter entered entry in arrive arrived arrival exit exited leave left out depart departed "  # noqa: SIM905
    "departure".split()
)
"""Events of coming and going. They stand for the work only where no other word does."""
HANDLING = frozenset(("load", "loaded", "unload", "unloaded"))

_WORD = re.compile(r"[A-Z]+(?![a-zà-ÿ])[0-9]*|[^\W_][^\WA-Z_]*")


@lru_cache(maxsize=4096)
def words(name: str) -> tuple[re.Match[str], ...]:
    """The words of a name such as "Press2_goodCount", with their places."""
    return tuple(_WORD.finditer(name))
