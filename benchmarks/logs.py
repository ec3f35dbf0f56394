"""The CPU time and the memory that reading a log takes, in each format."""

import gzip
import json
import resource
import tempfile
from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path

from benchmarks.gauges import cpu_timed
from mowd.common.times import iso
from mowd.config import parse_config
from mowd.events import Message
from mowd.intake.logs import encode_line, read_log

START = 1_774_072_800
HEADER = "time,asset,signal,value\n"


def _json(i: int) -> str:
    topic = f"plant/bench/buffer/B{i % 9}/level"
    return encode_line(Message(START + i * 0.37, topic, b'{"level": %d}' % (i % 7))) + "\n"


def _csv(i: int) -> str:
    return f"{iso(START + i * 0.37)},B{i % 9},level,{i % 7}\n"


def _german(i: int) -> str:
    return f"{datetime.fromtimestamp(START + i, UTC):%d.%m.%Y %H:%M:%S};B{i % 9};level;{i % 7}\n"


def _shdr(i: int) -> str:
    return f"{iso(START + i * 0.37)}|X{i % 9}|{i % 1000 / 7:.3f}\n"


FORMATS: dict[str, tuple[str, Callable[[int], str]]] = {
    "JSON Lines": ("", _json),
    "JSON Lines, gzip": ("", _json),
    "CSV": (HEADER, _csv),
    "CSV, newest first": (HEADER, lambda i: _csv(-i)),
    "CSV, local day-first dates": (HEADER.replace(",", ";"), _german),
    "SHDR": ("", _shdr),
}


def measure(rows: int = 500_000) -> dict[str, float]:
    """CPU microseconds a row in each format, and the process's peak memory."""
    results = {}
    config = parse_config(
        {
            "line": {"name": "bench"},
            "machine": [{"name": f"M{i}", "cycle_time": 10} for i in range(10)],
            "buffer": [
                {"name": f"B{i}", "from": f"M{i}", "to": f"M{i + 1}", "capacity": 6}
                for i in range(9)
            ],
            "log": {"timezone": "America/Phoenix"},
        }
    )
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "log"
        for name, (header, line) in FORMATS.items():
            with gzip.open(path, "wt", 1) if "gzip" in name else path.open("w") as file:
                file.write(header)
                file.writelines(map(line, range(rows)))
            seconds, count = cpu_timed(lambda: sum(1 for _ in read_log(path, config)))
            results[f"{name}, µs a row"] = round(seconds / count * 1e6, 1)
    return results | {"peak MB": round(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)}


if __name__ == "__main__":
    print(json.dumps(measure(), indent=2, ensure_ascii=False))
