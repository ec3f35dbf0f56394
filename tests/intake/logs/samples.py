"""A small line, a clean log of it, and the messages that the log must give."""

import json

from mowd.config import parse_config
from mowd.intake.logs import read_log
from mowd.linefile.log import LogSettings

LINE = {
    "line": {"name": "paint"},
    "machine": [{"name": "M1", "cycle_time": 10}, {"name": "Öfen", "cycle_time": 12}],
    "buffer": [{"name": "B1", "from": "M1", "to": "Öfen", "capacity": 3}],
}
CONFIG = parse_config(LINE)
T0 = 1774072800  # 2026-03-21 06:00:00 UTC

HEADER = ["time", "asset", "signal", "value", "expected_duration", "reason"]
ROWS = [
    ["2026-03-21T06:00:00Z", "M1", "state", "running", "", ""],
    ["2026-03-21T06:00:00Z", "B1", "level", "2", "", ""],
    ["2026-03-21T06:00:20.5Z", "M1", "state", "failed", "90.5", "jam"],
    ["2026-03-21T06:00:20.5Z", "B1", "level", "1", "", ""],
    ["2026-03-21T06:01:00Z", "Öfen", "state", "starved", "", ""],
]
EXPECTED = [
    (T0, "plant/paint/machine/M1/state", {"state": "running"}),
    (T0, "plant/paint/buffer/B1/level", {"level": 2}),
    (
        T0 + 20.5,
        "plant/paint/machine/M1/state",
        {"state": "failed", "expected_duration": 90.5, "reason": "jam"},
    ),
    (T0 + 20.5, "plant/paint/buffer/B1/level", {"level": 1}),
    (T0 + 60, "plant/paint/machine/Öfen/state", {"state": "starved"}),
]


def table(rows=ROWS, delimiter=",", header=HEADER):
    return "".join(delimiter.join(row) + "\n" for row in [header, *rows])


def read(folder, content, config=CONFIG, bad=None, **options):
    """The messages of a log with this content. Bad rows go into `bad`, or else fail the test."""
    path = folder / "log"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    problems = [] if bad is None else bad
    messages = list(read_log(path, config, LogSettings(**options), on_bad_row=problems.append))
    assert bad is not None or not problems, problems
    return messages


def parsed(messages):
    return [(m.ts, m.topic, json.loads(m.payload)) for m in messages]


def bare(messages):
    return [(m.ts, m.topic, m.payload.decode()) for m in messages]
