"""Fuzzes mowd's own parsers. Each input must give a result or a clear error, within the caps.

    python -m benchmarks.fuzz [INPUTS_FOR_EACH [SEED]]

Inputs are good samples with seeded damage. Messages go on through the engine, so that a value which
parses cannot break the advice either. It exits 1 if any input fails, and prints that input.
"""

import gzip
import json
import logging
import random
import re
import resource
import signal
import sys
import tempfile
import time
import traceback
import zlib
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC
from pathlib import Path
from typing import Any, get_args

from mowd.config import parse_config
from mowd.engine import warm_up
from mowd.errors import InputError
from mowd.events import JobAction, Message
from mowd.intake.formats.values import BadValue, as_duration, as_time
from mowd.intake.logs import read_log
from mowd.intake.logs.jobs_file import read_jobs
from mowd.pipeline import Pipeline
from tests.intake.formats import test_conditions, test_sparkplug
from tests.intake.logs.samples import table

MOST_SECONDS = 5.0
"""Of processor time, for one input."""
MOST_MEMORY = 512 * 2**20
"""More than the process has before the first input."""

_T0 = 1_766_286_000.0
_AFRESH_EVERY = 40
_CONFIG = parse_config(
    {
        "line": {"name": "l"},
        "machine": [{"name": name, "cycle_time": 60, "mttr": 600} for name in ("M1", "M2")],
        "buffer": [{"name": "B1", "from": "M1", "to": "M2", "capacity": 3}],
        "log": {"timezone": "Europe/Berlin"},
        "forecast": {"scenarios": 16},
        "active": {"horizon": "1h"},
        "signal": [
            *test_sparkplug.SIGNALS,
            test_conditions.SIGNAL,
            {"topic": "agent/+", "preset": "mtconnect", "asset": "M1"},
            {"topic": "log/execution", "preset": "mtconnect", "asset": "M1"},
        ],
    }
)
_PIECES = [
    *(b"", b"\0", b"\xff", b"\xef\xbb\xbf", b"\n", b"\r", b'"', b"\\", b"|", b",", b";", b"\t"),
    *(b"-", b"0", b"-1", b"1e308", b"1e-308", b"NaN", b"null", b"true", b"[]", b"{}", b"9" * 400),
    *(b"\\ud800", "²٣".encode(), b"0001-01-01", b"9999-12-31T23:59:59-23:00", b"24:00", b"[" * 99),
]
_ODD = [None, True, "", " ", -1, 0, 1e-9, 1e308, 10**30, "\ud800", "M2", "a", "undo", [], {}, [{}]]
_TIMES = [
    *("2026-03-21T06:00:00.123456789+01:00", "21.03.2026 06:00", "3/21/26 6:00:00 PM EST"),
    *("Sat, 21 Mar 2026 06:00:00 GMT", "1774072800123", "46102.25", "20260321060000", "1h30m"),
]
_TABLES = [
    table(),
    table(delimiter=";"),
    "time,M1 state,B1 level\n21.03.2026 06:00,running,2\n21.03.2026 06:01,failed,1\n",
    "Machine;Start;End;Reason\nM1;21.03.2026 06:00;21.03.2026 06:10;jam\nM2;21.03.2026 06:05;;\n",
    "date,time,machine,state,duration\n2026-03-21,23:59:00,M1,failed,0:10:00\n",
    '{"ts": "2026-03-21T06:00:00Z", "topic": "plant/l/buffer/B1/level", "payload": 2}',
]
_JOB = {"action": "add", "job": "a", "machine": "M1", "duration": "10m", "due": "2025-12-22"}
_REQUESTS = [
    _JOB | {"interval": "1d", "priority": 2, "people": 1, "title": "Oil", "request_id": "r"},
    _JOB | {"action": "edit", "interval_parts": 50},
    {"action": "list", "orders": [_JOB | {"job": "b"}]},
    {"action": "put_off", "job": "a", "delay": 60},
    {"action": "repair", "machine": "M2", "assignee": "Night crew"},
    *({"action": action, "job": "a", "note": "Worn", "by": "A"} for action in get_args(JobAction)),
]


def damaged(data: bytes, draw: random.Random) -> bytes:
    """With a few bytes or words changed, repeated or cut off."""
    for _ in range(draw.choice([0, 1, 1, 1, 2, 4])):
        spans = [found.span() for found in re.finditer(rb"[\w.]+", data[:5000])]
        i = draw.randint(0, len(data))
        i, j = draw.choice(spans) if spans and draw.random() < 0.5 else (i, i + draw.randint(0, 3))
        repeats = draw.choice([2, 50, 50_000]) if len(data) < 5000 else 2
        choices = [draw.choice(_PIECES), draw.randbytes(1), data[i:j] * repeats, None]
        (piece,) = draw.choices(choices, [6, 4, 1, 1])
        data = data[:i] if piece is None else data[:i] + piece + data[j:]
    return data


def odd(value: Any, draw: random.Random) -> Any:
    """The same JSON, with a value of another type here and there."""
    if draw.random() < 0.04:
        return draw.choice(_ODD)
    if isinstance(value, dict):
        return {key: odd(inner, draw) for key, inner in value.items()}
    return [odd(inner, draw) for inner in value] if isinstance(value, list) else value


class Parsers:
    """Each public method tries one input on one parser, and leaves that input in `given`."""

    def __init__(self, seed: int, folder: Path) -> None:
        self.given: Any = None
        self.refused = 0
        """How many inputs gave a clear error."""
        self._draw, self._file = random.Random(seed), folder / "input"
        self._count, self._now = 0, _T0

    def sparkplug(self) -> None:
        draw = self._draw
        payload = damaged(draw.choice(list(test_sparkplug.PAYLOADS.values())), draw)
        if draw.random() < 0.2:
            pack, name = draw.choice([(gzip.compress, b"GZIP"), (zlib.compress, None)])
            payload = damaged(test_sparkplug.packed(pack(payload), name), draw)
        kinds = ["NBIRTH/N", "NDATA/N", "NDEATH/N", "DBIRTH/N/M2", "DDATA/N/M2", "DDEATH/N/M2"]
        self._send(f"spBv1.0/G/{draw.choices(kinds, [3, 1, 1, 3, 6, 1])[0]}", payload)

    def mtconnect(self) -> None:
        draw, now = self._draw, self._now - _T0
        some = [(*change[:2], now) for change in draw.sample(test_conditions.CHANGES, 2)]
        flat = [test_conditions.observation(c, at) | {"level": level} for level, c, at in some]
        execution = {"type": "EXECUTION", "result": "ACTIVE", "timestamp": self._now}
        body = draw.choice([test_conditions.document(*some), flat, flat[0], execution])
        self._send(f"agent/{draw.choice(['Current', 'Sample'])}", self._json(body))

    def requests(self) -> None:
        if self._draw.random() < 0.15:
            self._send("plant/l/machine/M2/state", b"failed")
            estimate = {"machine": "M2", "expected_duration": "10m", "reason": "jam"}
            self._send("mowd/l/request/estimate", self._json(estimate))
        else:
            self._send("mowd/l/request/job", self._json(self._draw.choice(_REQUESTS)))

    def shdr(self) -> None:
        rows = ["execution|ACTIVE|logic|Fault|81|2||Door \\| open", "@ASSET@|t|Tool|--multiline--A"]
        self._read("".join(f"2026-03-21T06:00:0{i}.5Z|{row}\n" for i, row in enumerate(rows)))

    def times(self) -> None:
        self.given = text = damaged(self._draw.choice(_TIMES).encode(), self._draw)
        for parse in (as_duration, lambda value: as_time(value, UTC, _T0)):
            with suppress(BadValue):
                parse(text.decode(errors="replace"))
        self._read(b'time;asset;signal;value\n"' + text + b'";M1;state;running\n')

    def tables(self) -> None:
        self._read(self._draw.choice(_TABLES))

    def job_tables(self) -> None:
        rows = b"id,machine,duration (min),due,priority,interval\nWO-1,M1,15,2026-03-21,2,7d\n"
        self.given = damaged(rows, self._draw)
        (path := self._file.with_suffix(".csv")).write_bytes(self.given)
        try:
            read_jobs(path, _CONFIG)
        except InputError:
            self.refused += 1

    def _json(self, body: Any) -> bytes:
        data = json.dumps(odd(body, self._draw)).encode()
        return damaged(data, self._draw) if self._draw.random() < 0.4 else data

    def _read(self, content: str | bytes) -> None:
        """Text is damaged first."""
        self.given = damaged(content.encode(), self._draw) if isinstance(content, str) else content
        self._file.write_bytes(self.given)
        errors: list[str] = []
        try:
            deque(read_log(self._file, _CONFIG, on_bad_row=errors.append), maxlen=0)
        except InputError as error:
            errors.append(str(error))
        self.refused += bool(errors)

    def _send(self, topic: str, payload: bytes) -> None:
        messages = [Message(self._now, topic, payload, self._draw.random() < 0.05)]
        if self._count % _AFRESH_EVERY == 0:
            self._pipeline = Pipeline(_CONFIG)
            known = {"machine/M1/state": b"running", "machine/M2/state": b"running"}
            known["buffer/B1/level"] = b"1"
            messages[:0] = (Message(self._now, f"plant/l/{t}", v) for t, v in known.items())
        self.given, self._count, self._now = (topic, payload), self._count + 1, self._now + 2
        before = self._pipeline.decoder.rejected
        for step in (step for message in messages for step in self._pipeline.feed(message)):
            for publication in step.publications:
                publication.encode()
        json.dumps(self._pipeline.problems())
        self.refused += self._pipeline.decoder.rejected > before


PARSERS: list[Callable[[Parsers], None]] = [
    getattr(Parsers, name) for name in vars(Parsers) if not name.startswith("_")
]


class TooSlow(BaseException):
    """No parser can mistake this for an error of its own."""


def _too_slow(*_: Any) -> None:
    raise TooSlow


def measure(inputs: int = 5000, seed: int = 1) -> dict[str, dict[str, float]]:
    """It caps the memory of the process, for good."""
    logging.disable(logging.WARNING)
    warm_up(_CONFIG)
    size = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (size + MOST_MEMORY,) * 2)
    signal.signal(signal.SIGPROF, _too_slow)
    found = {}
    with tempfile.TemporaryDirectory() as folder:
        for parser in PARSERS:
            parsers, failed, slowest = Parsers(seed, Path(folder)), 0, 0.0
            for _ in range(inputs):
                began = time.process_time()
                signal.setitimer(signal.ITIMER_PROF, MOST_SECONDS)
                try:
                    parser(parsers)
                except (Exception, TooSlow):
                    failed += 1
                    print(f"{parsers.given!r:.600}", traceback.format_exc(-3), file=sys.stderr)
                finally:
                    signal.setitimer(signal.ITIMER_PROF, 0)
                slowest = max(slowest, round(time.process_time() - began, 3))
            counts = {"inputs": inputs, "refused": parsers.refused, "failed": failed}
            found[parser.__name__] = counts | {"slowest_s": slowest}
    return found


if __name__ == "__main__":
    figures = measure(*map(int, sys.argv[1:]))
    for name, row in figures.items():
        print(f"{name:11}", json.dumps(row))
    # If all or none are refused, the damage or the samples no longer test anything.
    sys.exit(any(r["failed"] or not 0 < r["refused"] < r["inputs"] for r in figures.values()))
