"""A simulated month of a 30-machine line through the whole daemon, watching memory and the store.

    python -m benchmarks.month [--days 30] [--tick 600] [--cycle 120]

The daemon runs in this process on a simulated clock, and publishes to a real Mosquitto. Messages go
straight into its journal, since each needs its simulated arrival. InfluxDB is away throughout,
which is the worst case for the store. The long tick and cycle keep the run to about ten minutes.
It exits 1 on a miss.
"""

import argparse
import asyncio
import json
import resource
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import Any
from unittest.mock import patch

from mowd.board.endpoints import add_routes
from mowd.service.daemon import Daemon, serve
from mowd.service.runtime.clock import DaemonClock
from mowd.simulator import DEFAULT_START, Plant
from tests.servers import InfluxDB, Mosquitto
from tests.service.rig import Mowd, influx_section, serial_line

STORE_MB = 64
MEMORY_MB = 400
GROWTH = 0.05
"""Memory is flat if it grows by less than this share after the first quarter of the run."""

_MACHINE = 'cycle_cv = 0.1\nmtbf = "8h"\nmttr = "10m"'
_JOB = '[[job]]\nid = "oil"\nmachine = "M30"\nduration = "5m"\ninterval = "1d"\n'


def measure(days: int = 30, tick: float = 600, cycle: float = 120) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder, Mosquitto(Path(folder, "broker")) as broker:
        influxdb = InfluxDB(Path(folder, "influxdb"))
        line = serial_line(30, tick, _MACHINE, settings="", cycle=cycle) + _JOB
        more = f"{influx_section(influxdb)}[store]\nmax_size_mb = {STORE_MB}\n"
        with Mowd(Path(folder, "mowd"), broker.url, line, more) as rig:
            figures = asyncio.run(_live(rig, days))
            began = time.monotonic()
            rig.start()
            return figures | {"restart_s": round(time.monotonic() - began, 1)}


def misses(figures: dict[str, Any]) -> list[str]:
    daily = figures["memory_mb_by_day"]
    checks = {
        "memory": figures["peak_memory_mb"] < MEMORY_MB,
        "flat memory": max(daily) < (1 + GROWTH) * max(daily[: len(daily) // 4 + 1]),
        "the store's size": figures["peak_store_mb"] <= STORE_MB,
        "faults": not figures["faults"],
    }
    return [name for name, held in checks.items() if not held]


async def _live(rig: Mowd, days: int) -> dict[str, Any]:
    config, now = rig.config, DEFAULT_START
    plant, ready = Plant(config, 1), asyncio.Future[Daemon]()
    with patch(
        "mowd.service.daemon.DaemonClock", lambda ms: DaemonClock(ms, lambda: now, lambda: now)
    ):
        task = asyncio.create_task(serve(config, rig.state, add_routes, ready.set_result))
        await asyncio.wait([task, ready], return_when=asyncio.FIRST_COMPLETED)
    daemon = ready.result() if ready.done() else task.result()
    journal, memory, store = daemon.journal, [], 0
    ticks_a_day = round(86400 / config.line.tick)
    for tick in range(1, days * ticks_a_day + 1):
        end = DEFAULT_START + tick * config.line.tick
        for message in plant.run_until(end):
            now = max(now, message.ts)
            journal.receive(message.topic, message.payload)
        now = end + 0.001
        journal.stamp()
        while journal.applied < journal.seq and not task.done():
            await asyncio.sleep(0.002)
        store = max(store, sum(path.stat().st_size for path in rig.state.iterdir()))
        if tick % ticks_a_day == 0:
            pages = int(Path("/proc/self/statm").read_text().split()[1])
            memory.append(round(pages * resource.getpagesize() / 2**20))
            print(f"Day {len(memory)}: {memory[-1]} MB, store {store >> 20} MB", file=sys.stderr)
    task.cancel()
    with suppress(asyncio.CancelledError):
        await task
    counts = daemon.backend.health.counts
    return {
        "days": days,
        "tick_s": config.line.tick,
        **{
            k: counts[k]
            for k in ("received", "ticks", "faults", "messages_dropped", "points_dropped")
        },
        "memory_mb_by_day": memory,
        "peak_memory_mb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss >> 10,
        "peak_store_mb": round(store / 2**20, 1),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=30)
    parser.add_argument("--tick", type=float, default=600, help="in seconds")
    parser.add_argument("--cycle", type=float, default=120, help="the slowest, in seconds")
    figures = measure(**vars(parser.parse_args()))
    print(json.dumps(figures, indent=2))
    if missed := misses(figures):
        sys.exit(f"The month failed on: {', '.join(missed)}")


if __name__ == "__main__":
    main()
