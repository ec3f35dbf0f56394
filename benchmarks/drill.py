"""The drill: a seeded schedule of mixed faults, and then an account of every message and point.

    python -m benchmarks.drill [--kills 1000] [--seed 1] [--short] [--no-month]

It needs Mosquitto and InfluxDB 1.x installed, starts its own on loopback, and exits 1 on a miss.
"""

import argparse
import json
import re
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import nullcontext
from itertools import islice
from pathlib import Path
from typing import Any

from benchmarks.drill_daemon import LINE_FILE, ForkedMowd
from benchmarks.drill_faults import GATEWAY, GHOST, Faults, Sent
from mowd.config import Config
from mowd.events import Message
from mowd.influx.points import points
from mowd.intake.logs import read_log
from mowd.journalled_pipeline import JournalledPipeline
from mowd.payloads import Step
from mowd.service.publish.retained import withhold
from tests.servers import InfluxDB, Mosquitto, Relay, StandIn
from tests.service.rig import LINE, STATUS, influx_section

SHORT_KILLS = 12

_BROKER = "allow_anonymous true\nmax_inflight_messages 1000"
_MUST_BE_0 = (
    *("lost", "doubled", "out_of_order", "advice_differing", "offers_on_unknown_facts"),
    *("offers_on_ghost_stops", "jobs_lost", "points_missing", "errors_logged", "exit_code"),
)


def measure(kills: int = 1000, seed: int = 1, keep: Path | None = None) -> dict[str, Any]:
    began = time.monotonic()
    with (
        nullcontext(keep) if keep else tempfile.TemporaryDirectory() as folder,
        Mosquitto(Path(folder, "broker"), _BROKER) as broker,
        Relay(broker) as relay,
        InfluxDB(Path(folder, "influxdb")) as influxdb,
        StandIn() as front,
        ForkedMowd(
            Path(folder, "mowd"), relay.url, LINE_FILE, influx_section(front), mqtt="keepalive = 2"
        ) as daemon,
        broker.client(f"mowd/{LINE}/#") as plant,
    ):
        config = daemon.config
        faults = Faults(seed, daemon, (broker, relay, influxdb, front), plant)
        for count in faults.run(kills):
            if count % 50 == 0:
                print(f"{count} kills after {time.monotonic() - began:.0f} s", file=sys.stderr)
        own = (m for m in plant.messages[:] if m.topic != STATUS and "/request/" not in m.topic)
        live = {(m.topic, bytes(m.payload)) for m in own}

        # An export ends with its last message, so one more takes in the ticks that were heard.
        faults.send_one_more()
        daemon.wait(lambda status: not status["points_waiting"])
        figures = {"seed": seed, "messages": len(faults.sent), **dict(sorted(faults.done.items()))}
        figures["redelivered"] = round(daemon.metric("mowd_redelivered_total"))
        figures["exit_code"] = daemon.stop()
        figures["errors_logged"] = len(re.findall(" error: |Traceback", daemon.log))
        log = Path(folder, "journal.jsonl")
        export = ["export", "--state-dir", str(daemon.state), "-o", str(log)]
        subprocess.run([sys.executable, "-m", "mowd", *export], check=True)
        messages = list(read_log(log, config))
        figures |= _count_messages(faults.sent, messages)
        figures |= _check_advice(config, messages, live, faults.jobs, influxdb)
        return figures | {"minutes": round((time.monotonic() - began) / 60, 1)}


def misses(figures: dict[str, Any]) -> list[str]:
    """The figures that should be 0 and are not, and the checks that had nothing to judge."""
    idle = ("advice_compared", "offers", "steps_on_unknown_facts", "ghost_stop", "points_expected")
    return [n for n in _MUST_BE_0 if figures[n]] + [n for n in idle if not figures[n]]


def _count_messages(sent: list[Sent], messages: list[Message]) -> dict[str, Any]:
    kept = [(message.topic, message.payload) for message in messages]
    return {
        "lost": (Counter(sent) - Counter(kept)).total(),
        "doubled": (Counter(kept) - Counter(sent)).total(),
        "out_of_order": kept != sent,
    }


def _replay(journalled: JournalledPipeline, messages: list[Message]) -> Iterator[tuple[Step, bool]]:
    """Each step, and whether the link or the gateway was down. The log alone says that."""
    no_link = no_gateway = False
    for message in messages:
        for mark in message.marks:
            no_link = not mark["up"] if mark["kind"] == "link" else no_link
            yield from ((step, no_link or no_gateway) for step in journalled.follow(mark))
        yield from ((s, no_link or no_gateway) for s in journalled.pipeline.advance(message.ts))
        no_gateway = message.payload == b"offline" if message.topic == GATEWAY else no_gateway
        yield from ((step, no_link or no_gateway) for step in journalled.pipeline.feed(message))


def _offers(payload: dict[str, Any]) -> bool:
    """Whether it sends a crew somewhere."""
    planned = any(job["status"] == "planned" for job in payload.get("jobs", ()))
    free = payload.get("windows") or payload.get("duration_s")
    return bool(planned or free or payload.get("kind") == "window_new")


def _check_advice(
    config: Config, messages: list[Message], live: set[Sent], jobs: list[str], influxdb: InfluxDB
) -> dict[str, Any]:
    # The daemon withdraws advice for troubles of its own too, which a replay does not have.
    withdrawn = {one for one in live if b'"Withdrawn' in one[1]}
    differing, expected, found = live - withdrawn, set[tuple[Any, ...]](), Counter[str]()
    found["advice_compared"] = len(differing)
    found["offers_on_unknown_facts"] = sum(_offers(json.loads(body)) for _, body in withdrawn)
    journalled, plan = JournalledPipeline(config), {"jobs": []}
    for step, unknown in _replay(journalled, messages):
        found["steps_on_unknown_facts"] += unknown
        for one in step.publications:
            differing.discard((one.topic, one.encode()))
            plan = one.payload if one.kind == "plan" else plan
            found["offers"] += (offer := _offers(one.payload))
            found["offers_on_unknown_facts"] += offer and unknown
            ghosts = any(GHOST in window["cause"] for window in one.payload.get("windows", ()))
            found["offers_on_ghost_stops"] += ghosts
            if ghosts or (offer and unknown):
                print(f"Wrongly offered: {one.topic} {one.payload}", file=sys.stderr)
        # Those points that the step has whether or not its advice was withdrawn.
        either = (step, withhold("Withdrawn", step)) if step.publications else (step,)
        line = journalled.pipeline.config
        expected |= set.intersection(*({*map(_key, points(line, one))} for one in either))
    missing = expected - _stored(influxdb)
    for example in (*islice(missing, 5), *islice(differing, 5)):
        print(f"Missing or differing: {example}", file=sys.stderr)
    return dict(found) | {
        "advice_differing": len(differing),
        "jobs_lost": len({*jobs} - {job["id"] for job in plan["jobs"]}),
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
    parser.add_argument("--kills", type=int, default=1000, help="the other faults go by this")
    parser.add_argument("--seed", type=int, default=1, help="for the schedule and the plant")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="keep the store and logs here")
    options = parser.parse_args()
    figures = measure(SHORT_KILLS if options.short else options.kills, options.seed, options.keep)
    print(json.dumps(figures, indent=2), flush=True)
    if missed := misses(figures):
        sys.exit(f"The drill failed on: {', '.join(missed)}")
    if not (options.short or options.no_month):
        # In a process of its own, whose memory is the measure.
        sys.exit(subprocess.run([sys.executable, "-m", "benchmarks.month"]).returncode)


if __name__ == "__main__":
    main()
