"""The drill: kill the daemon and its servers under load, and account for every message and point.

    python -m benchmarks.drill [--short] [--no-month]

It needs Mosquitto and InfluxDB 1.x installed, starts its own on loopback, and exits 1 on a miss.
"""

import argparse
import json
import random
import re
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

from mowd.config import Config
from mowd.influx.points import points
from mowd.intake.logs import read_log
from mowd.journalled_pipeline import JournalledPipeline
from mowd.service.publish.retained import withhold
from mowd.simulator import DEFAULT_START, Plant
from tests.servers import Client, InfluxDB, Mosquitto, until
from tests.service.rig import LINE, STATUS, Mowd, influx_section, serial_line

FULL = {"messages": 100_000, "kills": 20, "restarts": 5}
SHORT = {"messages": 4000, "kills": 3, "restarts": 1}

_MACHINES = 8
_LINE = serial_line(_MACHINES, tick=1, machine='cycle_cv = 0.1\nmtbf = "6h"\nmttr = "10m"') + (
    '[[job]]\nid = "oil"\nmachine = "M8"\nduration = "5m"\n'
)
_BROKER = "allow_anonymous true\nmax_inflight_messages 1000"

Sent = tuple[str, bytes]


def measure(messages: int = 100_000, kills: int = 20, restarts: int = 5) -> dict[str, Any]:
    with (
        tempfile.TemporaryDirectory() as folder,
        Mosquitto(Path(folder, "broker"), _BROKER) as broker,
        InfluxDB(Path(folder, "influxdb")) as influxdb,
        Mowd(Path(folder, "mowd"), broker.url, _LINE, influx_section(influxdb)) as daemon,
        broker.client(f"mowd/{LINE}/#") as plant,
    ):
        sent = list(islice(_traffic(daemon.config), messages))
        figures = _batter(daemon.start(), broker, influxdb, plant, sent, kills, restarts)
        heard = [
            m for m in plant.messages[:] if m.topic != STATUS and b"Withdrawn" not in m.payload
        ]

        # An export ends with its last message, so one more takes in the ticks that were heard.
        sent.append(sent[-1])
        plant.publish(*sent[-1])
        daemon.wait(lambda status: status["received"] >= len(sent) and not status["points_waiting"])
        figures["redelivered"] = round(daemon.metric("mowd_redelivered_total"))
        figures["exit_code"] = daemon.stop()
        log = Path(folder, "journal.jsonl")
        export = ["export", "--state-dir", str(daemon.state), "-o", str(log)]
        subprocess.run([sys.executable, "-m", "mowd", *export], check=True)
        live = {(m.topic, bytes(m.payload)) for m in heard}
        return figures | _account(daemon.config, log, sent, live, influxdb)


def misses(figures: dict[str, Any]) -> list[str]:
    """The names of the figures that should be 0 and are not."""
    names = ("lost", "doubled", "out_of_order", "advice_differing", "points_missing", "exit_code")
    return [name for name in names if figures[name]]


def _traffic(config: Config) -> Iterator[Sent]:
    """A simulated plant, as fast as it can go. Levels are bare, so many messages are equal."""
    for number, message in enumerate(Plant(config, 1).run_until(DEFAULT_START + 1e8)):
        body = json.loads(message.payload)
        body.pop("ts", None)
        payload = body["level"] if "level" in body else body | {"number": number}
        yield message.topic, json.dumps(payload).encode()


def _batter(
    daemon: Mowd,
    broker: Mosquitto,
    influxdb: InfluxDB,
    plant: Client,
    sent: list[Sent],
    kills: int,
    restarts: int,
) -> dict[str, Any]:
    draw = random.Random(1)
    with_restart = draw.sample(range(kills), restarts)
    outage = range(kills // 3, kills // 3 + max(kills // 4, 1))
    recoveries = []
    for turn in range(kills):
        if turn == outage.start:
            influxdb.stop(signal.SIGKILL)
        elif turn == outage.stop:
            influxdb.start()
        first, last = len(sent) * turn // kills, len(sent) * (turn + 1) // kills
        receipts = [plant.paho.publish(*message, qos=1) for message in sent[first:last]]
        receipts[draw.randrange(len(receipts) // 2)].wait_for_publish(120)
        daemon.stop(signal.SIGKILL)
        # A publisher cut off in mid-flow would itself send twice, which is not mowd's to fix.
        receipts[-1].wait_for_publish(120)
        began = time.monotonic()
        daemon.start(online=False)
        recoveries.append(time.monotonic() - began)
        if turn in with_restart:
            taken = daemon.wait(lambda status: True)["received"]
            daemon.wait(lambda status, taken=taken: status["received"] > taken or status["online"])
            broker.stop()
            broker.start()
        _await_advice(daemon, plant, last)
        print(f"Recovered from kill {turn + 1} of {kills}", file=sys.stderr)
    return {
        "messages": len(sent),
        "kills": kills,
        "broker_restarts": restarts,
        "kills_in_influxdb_outage": len(outage),
        "slowest_recovery_s": round(max(recoveries), 1),
    }


def _await_advice(daemon: Mowd, plant: Client, received: int) -> None:
    """Until the daemon has caught up, and the advice of a later tick has been heard."""
    daemon.wait(lambda s: s["received"] >= received and s["advising"] and not s["lag_s"])
    seen = len(plant.messages)
    until(
        lambda: any(
            m.topic.endswith("/active") and not m.retain and b"Withdrawn" not in m.payload
            for m in plant.messages[seen:]
        ),
        what="advice",
    )


def _account(
    config: Config, log: Path, sent: list[Sent], live: set[Sent], influxdb: InfluxDB
) -> dict[str, Any]:
    messages = list(read_log(log, config))
    kept = [(message.topic, message.payload) for message in messages]
    noted = influxdb.query("SELECT note FROM mowd_active WHERE note =~ /^Withdrawn/")
    withdrawn = {row["time"] for row in noted}  # The points of such a tick say so.
    differing, expected = set(live), set[tuple[Any, ...]]()
    for step in list(JournalledPipeline(config).replay(messages))[
        :-1
    ]:  # The closing tick is a replay's own.
        differing.difference_update((p.topic, p.encode()) for p in step.publications)
        if step.tick and round(step.ts * 1000) in withdrawn:
            step = withhold("Withdrawn", step)
        expected.update(map(_key, points(config, step)))
    missing = expected - _stored(influxdb)
    for example in (*islice(missing, 5), *islice(differing, 5)):
        print(f"Missing or differing: {example}", file=sys.stderr)
    return {
        "lost": (Counter(sent) - Counter(kept)).total(),
        "doubled": (Counter(kept) - Counter(sent)).total(),
        "out_of_order": kept != sent,
        "advice_compared": len(live),
        "advice_differing": len(differing),
        "ticks_withdrawn": len(withdrawn),
        "points_expected": len(expected),
        "points_missing": len(missing),
    }


def _key(point: str) -> tuple[Any, ...]:
    """What names a point: its measurement, its time and its tags."""
    name, *tags = re.split(r"(?<!\\),", re.split(r"(?<!\\) ", point)[0])
    return name, int(point.rpartition(" ")[2]), *sorted(tag.replace("\\", "") for tag in tags)


def _stored(influxdb: InfluxDB) -> set[tuple[Any, ...]]:
    keys = set()
    for name in (row["name"] for row in influxdb.query("SHOW MEASUREMENTS")):
        tags = sorted(row["tagKey"] for row in influxdb.query(f"SHOW TAG KEYS FROM {name}"))
        for row in influxdb.query(f"SELECT * FROM {name}"):
            keys.add((name, row["time"], *(f"{tag}={row[tag]}" for tag in tags if row[tag])))
    return keys


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--short", action="store_true", help="a small drill, and no month")
    parser.add_argument("--no-month", action="store_true", help="leave out the simulated month")
    options = parser.parse_args()
    figures = measure(**(SHORT if options.short else FULL))
    print(json.dumps(figures, indent=2), flush=True)
    if missed := misses(figures):
        sys.exit(f"The drill failed on: {', '.join(missed)}")
    if not (options.short or options.no_month):
        # In a process of its own, whose memory is the measure.
        sys.exit(subprocess.run([sys.executable, "-m", "benchmarks.month"]).returncode)


if __name__ == "__main__":
    main()
