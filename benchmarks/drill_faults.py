"""The drill's plant, and each fault that it puts the daemon through."""

import json
import random
import resource
import signal
import time
import urllib.error
import urllib.request
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any

from benchmarks.drill_daemon import LINE_FILE, ForkedMowd
from mowd.simulator import DEFAULT_START, Plant
from tests.servers import Client, InfluxDB, Mosquitto, Relay, Request, StandIn, until
from tests.service.rig import LINE, influx_section, level_topic, state_topic

GHOST = "M2"
"""The only stops that it reports are over before mowd can hear of them. None may give a window."""
GATEWAY = f"plant/{LINE}/gateway/status"

EVERY = {
    "cut_link": 10, "stalled_link": 100, "broker_restart": 25, "full_disk": 40,
    "database_refusal": 20, "database_kill": 200, "reload": 15, "backlog": 12,
    "clock_step": 25, "last_will": 30, "job_request": 150,
}  # fmt: skip
"""Each fault comes once for so many kills, and at least once."""

_MESSAGES_A_KILL = 60
_STOP = b'{"state": "failed", "expected_duration": 3600}'
_REFUSALS = [
    (400, '{"error": "engine: cannot write to the write-ahead log"}', {}),
    (422, '{"error": "Adding a new database would exceed limit of 5 databases"}', {}),
    (200, "<html>Sign in</html>", {"Content-Type": "text/html"}),
    (401, '{"error": "authorization failed"}', {}),
    (503, "", {"Retry-After": "1"}),
]
_EDITS = [
    LINE_FILE,
    LINE_FILE.replace("capacity = 5", "capacity = 6"),
    LINE_FILE + '[[signal]]\ntopic = "plc/{asset}/why"\nrole = "reason"\n',
]

Sent = tuple[str, bytes]


class Faults:
    """Sends a plant's messages through a seeded schedule of faults, and notes all that it did."""

    def __init__(
        self,
        seed: int,
        daemon: ForkedMowd,
        servers: tuple[Mosquitto, Relay, InfluxDB, StandIn],
        plant: Client,
    ) -> None:
        self.sent: list[Sent] = []
        self.done = Counter[str]()
        self.jobs: list[str] = []
        self._draw, self._daemon, self._plant = random.Random(seed), daemon, plant
        self._broker, self._relay, self._influxdb, self._front = servers
        self._traffic = self._simulated(seed)
        self._receipts: list[Any] = []
        self._refusal: Any = None
        self._mend_in: dict[str, int] = {}
        self._front.answer = self._answer

    def run(self, kills: int) -> Iterator[int]:
        """Yields the kills so far. It ends with all faults ended, and the daemon caught up."""
        turns: list[list[str]] = [[] for _ in range(kills)]
        for fault, every in EVERY.items():
            for turn in self._draw.sample(turns, max(1, kills // every)):
                turn.insert(self._draw.randint(0, len(turn)), fault)
        self._daemon.launch()
        self.catch_up()
        self._send(islice(self._traffic, _MESSAGES_A_KILL))
        for turn in turns:
            self._recover(1)
            for fault in turn:
                self.catch_up()
                getattr(self, f"_{fault}")()
                self.done[fault] += 1
            self._kill()
            yield self.done["kill"]
        self._recover(kills)
        self.catch_up()

    def send_one_more(self) -> None:
        self._send(islice(self._traffic, 1))
        self.catch_up()

    def catch_up(self) -> None:
        self._await_receipts()
        self._daemon.wait(
            lambda status: (
                status["received"] >= len(self.sent)
                and not status["lag_s"]
                and (status["advising"] or (status["online"] and "clock" in status["alarms"]))
            )
        )

    def _kill(self) -> None:
        """While messages flow; and one time in five without waiting for the last start to end."""
        if self._draw.random() < 0.8:
            self.catch_up()
            if self._draw.random() < 0.5:
                self._send([(state_topic("M3"), _STOP)])  # This one does give windows.
                self.catch_up()
        self._send(islice(self._traffic, _MESSAGES_A_KILL))
        time.sleep(self._draw.choice([0.0, 0.005, 0.02, 0.1]) * self._draw.random())
        assert self._daemon.stop(signal.SIGKILL) == -signal.SIGKILL, self._daemon.log[-2000:]
        self.done["kill"] += 1
        if self._draw.random() < 0.3:
            self._ghost_stop()
        self._await_receipts()
        self._daemon.launch()
        if self._draw.random() < 0.2:
            time.sleep(0.3 * self._draw.random())

    def _cut_link(self) -> None:
        self._send(islice(self._traffic, _MESSAGES_A_KILL))
        self._relay.cut()
        self._ghost_stop()
        self._await_receipts()
        self._relay.restore()

    def _stalled_link(self) -> None:
        self._relay.stalled = True
        self._ghost_stop()
        self._daemon.wait(lambda status: not status["online"])
        self._relay.cut()
        self._relay.restore()

    def _broker_restart(self) -> None:
        # A publisher cut off in mid-flow would itself send twice, which is not mowd's to fix.
        self._send(islice(self._traffic, 5 * _MESSAGES_A_KILL))
        self._await_receipts()
        self._broker.stop()
        until(lambda: not self._plant.paho.is_connected(), what="the plant to notice")
        self._broker.start()

    def _full_disk(self) -> None:
        """mowd keeps in memory what the disk refuses, so no kill comes until that is written."""
        daemon, pid = self._daemon, self._daemon.process.pid
        limits = resource.prlimit(pid, resource.RLIMIT_FSIZE)
        resource.prlimit(pid, resource.RLIMIT_FSIZE, (1, limits[1]))
        self._send(islice(self._traffic, _MESSAGES_A_KILL))
        self.catch_up()
        daemon.wait(lambda status: "disk" in status["alarms"])
        resource.prlimit(pid, resource.RLIMIT_FSIZE, limits)
        count = "SELECT count(topic) FROM journal"
        until(lambda: daemon.query(count)[0][0] >= len(self.sent), what="the journal")

    def _database_refusal(self) -> None:
        self._refusal, self._mend_in["refusal"] = self._draw.choice(_REFUSALS), 4

    def _database_kill(self) -> None:
        self._influxdb.stop(signal.SIGKILL)
        self._mend_in["database"] = 4

    def _reload(self) -> None:
        now = self._daemon.file.read_text()
        edits = [edit for edit in _EDITS if not now.startswith(f"{edit}[mqtt]")]
        reloads = self._daemon.log.count("Reloaded")
        self._daemon.write(self._draw.choice(edits), influx_section(self._front))
        self._daemon.process.send_signal(signal.SIGHUP)
        until(lambda: self._daemon.log.count("Reloaded") > reloads, what="the reload")

    def _backlog(self) -> None:
        """Some minutes pass without a word, and then the gateway sends what happened in them."""
        away = self._draw.uniform(120, 900)
        self._daemon.offset.value += away
        start = self._now() - away
        past = [
            (state_topic(GHOST), {"state": "failed", "expected_duration": 3600, "ts": start + 20}),
            *((level_topic("B2"), {"level": 3 - i, "ts": start + 30 + 10 * i}) for i in range(4)),
            (state_topic(GHOST), {"state": "running", "ts": start + 90}),
        ]
        self._send((topic, json.dumps(body).encode()) for topic, body in past)
        self.done["ghost_stop"] += 1
        if self._draw.random() < 0.5:
            time.sleep(1.2)  # It drains. Otherwise the kill may come in the middle of it.

    def _clock_step(self) -> None:
        step = self._draw.choice([-3, -20, -100, 30, 600])
        self._daemon.offset.value += step
        if step < 0:
            self._mend_in["clock"] = 2

    def _last_will(self) -> None:
        self._send([(GATEWAY, b"offline")])
        time.sleep(1.2)  # Through a tick.
        self._send([(GATEWAY, b"online")])

    def _job_request(self) -> None:
        self.jobs.append(f"WO-{len(self.jobs)}")
        job = {"action": "add", "job": self.jobs[-1], "machine": "M3", "duration": 300}
        self._send([(f"mowd/{LINE}/request/job", json.dumps(job).encode())])

    def _ghost_stop(self) -> None:
        self._send([(state_topic(GHOST), _STOP), (state_topic(GHOST), b"running")])
        self.done["ghost_stop"] += 1

    def _recover(self, turns: int) -> None:
        self._mend_in = {what: left - turns for what, left in self._mend_in.items()}
        for what in [what for what, left in self._mend_in.items() if left <= 0 or turns > 1]:
            del self._mend_in[what]
            if what == "refusal":
                self._refusal = None
            elif what == "database":
                self._influxdb.start()
            else:
                self._daemon.offset.value += 300  # mowd's own time has waited for this.

    def _answer(self, request: Request) -> Any:
        """InfluxDB's own answer, unless a refusal stands in for it."""
        self._front.requests.clear()
        if self._refusal:
            return self._refusal
        try:
            with urllib.request.urlopen(self._influxdb.url + request.path, request.body) as got:
                return got.status, got.read().decode(), {}
        except urllib.error.HTTPError as error:
            return error.code, error.read().decode(), {}

    def _now(self) -> float:
        return time.time() + self._daemon.offset.value

    def _send(self, messages: Iterable[Sent]) -> None:
        until(self._plant.paho.is_connected, what="the broker")
        for message in list(messages):
            self._receipts.append(self._plant.paho.publish(*message, qos=1))
            self.sent.append(message)

    def _await_receipts(self) -> None:
        while self._receipts:
            self._receipts.pop().wait_for_publish(120)

    def _simulated(self, seed: int) -> Iterator[Sent]:
        """A simulated plant, as fast as it can go. Levels are bare, so many messages are equal."""
        messages = Plant(self._daemon.config, seed).run_until(DEFAULT_START + 1e9)
        for number, message in enumerate(messages):
            body = json.loads(message.payload)
            body.pop("ts", None)
            if message.topic == state_topic(GHOST) and body["state"] == "failed":
                body = {"state": "idle"}
            payload = body["level"] if "level" in body else body | {"number": number}
            yield message.topic, json.dumps(payload).encode()
