"""Whatever comes, the decoder raises nothing, says only what events.py allows, and restores."""

import json
import math
from dataclasses import astuple

from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from mowd.config import parse_config
from mowd.events import STATES, LevelEvent, PartEvent, StateEvent
from tests.intake.formats.test_sparkplug import PAYLOADS, SIGNALS
from tests.intake.rig import T0, Bench

ROLES = [
    *("state", "health", "quality", "count", "scrap", "reason", "expected_duration"),
    *("online", "fault", "running", "blocked"),
]
EVENT = {"role": "event", "part_field": "part", "buffer_field": "to"}
CONFIG = parse_config(
    {
        "line": {"name": "l"},
        "machine": [
            {"name": "M1", "cycle_time": 10, "puts": "any"},
            {"name": "M2", "cycle_time": 0.5},
            {"name": "M3", "cycle_time": 10, "takes": "any"},
        ],
        "buffer": [
            {"name": "B1", "from": "M1", "to": "M2", "capacity": 2, "transit": 3},
            {"name": "B2", "from": "M2", "to": "M3", "capacity": 1},
            {"name": "B3", "from": "M1", "to": "M3", "capacity": 3},
        ],
        "input": {"initial_levels": {"B1": 1}},
        "signal": [
            *({"topic": f"{role}/{{asset}}", "role": role} for role in ROLES),
            {"topic": "event/{asset}", **EVENT},
            {"topic": "scaled", "role": "level", "asset": "B3", "scale": 1e9},
            {"topic": "scaled", "role": "count", "asset": "M3", "scale": 1e-9, "rollover": 5},
            {"topic": "doc", "preset": "kepware", "tag": "{asset}*"},
            {"topic": "doc", "preset": "mtconnect", "asset_field": "name"},
            {"topic": "doc", "tag": "{asset}", "sampled": 5, "heartbeat": 5},
            {"topic": "doc", "each": "values.0", "asset_field": "id", "where": {"q": 1}},
            *SIGNALS,
        ],
    }
)
MACHINES = st.sampled_from(["M1", "M2", "M3"])
TOPICS = st.builds(
    str.format,
    st.sampled_from(
        [
            *(f"{role}/{{}}" for role in (*ROLES, "event")),
            *(f"plant/l/machine/{{}}/{name}" for name in ("state", "health", "quality")),
            *("plant/l/buffer/B1/level", "scaled", "doc", "doc", "doc"),
            *("mowd/l/request/job", "mowd/l/request/estimate"),
        ]
    ),
    MACHINES,
)
FIELDS = [
    *("state", "level", "value", "ts", "timestamp", "expected_duration", "reason", "event"),
    *("part", "to", "values", "id", "v", "q", "t", "quality", "name", "M1", "action", "job"),
    *("machine", "duration", "due", "MTConnectStreams", "DeviceStream", "Events", "Execution"),
]
ODD = [
    *(*STATES, "start", "finish", "M1", "add", "", "\ud800", "²", "1e999", "9" * 400, 10**400),
    *("0001-01-01T00:00", "9999-12-31T23:59:59-23:00", T0 - 5, T0 + 9000, 1e308, 0, 1, 2),
]
SCALARS = st.sampled_from(ODD) | st.none() | st.booleans() | st.floats() | st.text(max_size=5)
DOCUMENTS = st.recursive(
    SCALARS,
    lambda inner: (
        st.dictionaries(st.sampled_from(FIELDS), inner, max_size=6) | st.lists(inner, max_size=2)
    ),
    max_leaves=8,
)
GAPS = st.sampled_from([0, 0, 0.1, 3, 12, 60, -20])
QUICK = settings(
    max_examples=40,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)


def follow(script):
    bench = Bench(CONFIG, restoring=False)
    for i, (gap, topic, payload, retained) in enumerate(script):
        bench.restoring = i == len(script) - 1
        for event in bench.send(topic, payload, bench.now + gap, retained):
            assert math.isfinite(event.ts)
            assert event.ts <= T0 + bench.now
    for event in bench.events:
        json.dumps(astuple(event), allow_nan=False, ensure_ascii=False).encode()
        if isinstance(event, LevelEvent):
            assert event.level is None or (type(event.level) is int and event.level >= 0)
        assert not isinstance(event, StateEvent) or event.state in STATES
        assert not isinstance(event, PartEvent) or event.count > 0
    "".join(bench.decoder.problems()).encode()
    bench.decoder.findings()


def scripts(topics, payloads, length):
    step = st.tuples(GAPS, topics, payloads, st.sampled_from([False, False, False, True]))
    return st.lists(step, min_size=length // 2, max_size=length)


@QUICK
@given(scripts(TOPICS, DOCUMENTS.map(json.dumps) | st.binary(max_size=12), 10))
def test_any_payload(script):
    follow(script)


@QUICK
@given(
    st.lists(
        st.tuples(GAPS, MACHINES, st.sampled_from(["event", "count", "state"]), st.integers(0, 35)),
        min_size=20,
        max_size=40,
    )
)
def test_good_messages_in_any_order(steps):
    def payload(role, n):
        if role == "event":
            kind = ["start", "finish", "scrap", "failed"][n % 4]
            return {
                "event": kind,
                "part": [None, "a", "b"][n % 3],
                "ts": T0 + n if n > 24 else None,
            }
        return n if role == "count" else [*STATES, "waiting"][n % 9]

    follow([(gap, f"{role}/{m}", payload(role, n), False) for gap, m, role, n in steps])


def damaged(payload, place, byte):
    place %= len(payload)
    return payload if byte is None else payload[:place] + byte + payload[place + 1 :]


@QUICK
@given(
    scripts(
        st.sampled_from(["NBIRTH/N", "NDATA/N", "NDEATH/N", "DBIRTH/N/M2", "DDATA/N/M2", "/N"]).map(
            "spBv1.0/G/{}".format
        ),
        st.builds(
            damaged,
            st.sampled_from(list(PAYLOADS.values())),
            st.integers(0, 200),
            st.none() | st.binary(max_size=2),
        ),
        12,
    )
)
def test_damaged_sparkplug(script):
    follow(script)
