"""From a failure published to its window received, through Mosquitto, beside a bare aiomqtt echo.

    python -m benchmarks.latency

The line has 30 machines and the default settings, and writes to InfluxDB. Levels arrive at 200
messages a second. Failures come at random moments, so some fall on a tick. The repairs take
only a moment, so learning and the filter for chatter are off. With them, mowd would rightly
conclude that a failure opens no window, or that it has not ended.
"""

import json
import queue
import random
import tempfile
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import echo
from tests.servers import InfluxDB, Mosquitto
from tests.service import rig

MACHINES = 30
RATE = 200

_SETTINGS = "learn = false\n[input]\nchatter = 0\n"
_LINE = rig.serial_line(MACHINES, 10, 'cycle_cv = 0.1\nmtbf = "8h"\nmttr = "10m"', _SETTINGS)


def measure(failures: int = 300) -> dict[str, Any]:
    with (
        tempfile.TemporaryDirectory() as folder,
        Mosquitto(Path(folder, "broker")) as broker,
        InfluxDB(Path(folder, "influxdb")) as influxdb,
    ):
        with echo.running(broker.port, "/state"):
            bare = _delays(
                broker, failures, echo.TOPIC, lambda body, _: "expected_duration" in body
            )
        with rig.Mowd(
            Path(folder, "mowd"), broker.url, _LINE, rig.influx_section(influxdb)
        ) as mowd:
            mowd.start()
            ours = _delays(broker, failures, rig.advice_topic(f"M{MACHINES}"), _caused_by)
    figures = {
        f"{name}_p{rank}_ms": round(float(np.percentile(delays, rank)) * 1000, 1)
        for name, delays in (("mowd", ours), ("echo", bare))
        for rank in (50, 99)
    }
    return figures | {"p99_more_ms": round(figures["mowd_p99_ms"] - figures["echo_p99_ms"], 1)}


def _caused_by(body: dict[str, Any], machine: str) -> bool:
    return any(machine in window["cause"] for window in body["windows"])


def _delays(
    broker: Mosquitto, failures: int, topic: str, answers: Callable[[Any, str], bool]
) -> list[float]:
    draw, delays, done = random.Random(1), [], threading.Event()
    heard: queue.SimpleQueue[tuple[float, bytes]] = queue.SimpleQueue()
    with broker.client(topic) as plant:
        plant.paho.on_message = lambda _c, _d, got: heard.put((time.perf_counter(), got.payload))
        rig.report_running(plant, MACHINES)
        load = threading.Thread(target=_levels, args=(plant, done), daemon=True)
        load.start()
        for turn in range(failures):
            time.sleep(draw.uniform(0.1, 0.3))
            machine = f"M{MACHINES - 1 - turn % 10}"
            began = time.perf_counter()
            failure = json.dumps({"state": "failed", "expected_duration": 7200})
            plant.paho.publish(rig.state_topic(machine), failure, 1)
            while True:
                at, payload = heard.get(timeout=60)
                assert at - began < 60, f"the failure of {machine} was not answered"
                if at > began and payload[:1] == b"{" and answers(json.loads(payload), machine):
                    break
            delays.append(at - began)
            plant.publish(rig.state_topic(machine), {"state": "running"})
        done.set()
        load.join()
    return delays


def _levels(plant: Any, done: threading.Event) -> None:
    draw, due = random.Random(2), time.monotonic()
    while not done.wait(max((due := due + 1 / RATE) - time.monotonic(), 0)):
        topic = rig.level_topic(f"B{draw.randrange(1, MACHINES)}")
        plant.paho.publish(topic, str(draw.randint(1, 3)), 1)


if __name__ == "__main__":
    print(json.dumps(measure(), indent=2))
