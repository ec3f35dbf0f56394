"""`mowd run`, `record` and `export` as processes, on real servers."""

import gzip
import json
import os
import signal
import socket
import subprocess
import sys

import pytest

from mowd.common.times import epoch
from tests.servers import until
from tests.service.rig import (
    STATUS,
    advice_topic,
    influx_section,
    level_topic,
    report_running,
    serial_line,
    state_topic,
)

FAILURE = {"state": "failed", "expected_duration": 1800, "reason": 'C:\\ "jam",\nagain'}
WEAR = "[machine.degradation]\nfailure = [0.02, 0.1]\nrate = 0.01\nmaintenance_cycles = [4, 9]\n"


def has_window(payload):
    return payload["windows"]


def test_a_failure_gives_a_window_on_mqtt_and_in_influxdb(daemons, plant, influxdb, mosquitto):
    daemon = daemons(serial_line(tick=3600), influx_section(influxdb), process=True).start()
    plant.wait(STATUS, lambda status: status["online"])
    report_running(plant)
    plant.publish(state_topic("M2"), FAILURE)

    advice = plant.wait(advice_topic("M3"), has_window)
    window = advice["windows"][0]
    assert (window["kind"], window["cause"]) == ("starved", ["M2"])
    # M3 has two parts waiting and up to one inside. M2 then needs up to a cycle after its repair.
    assert 120 <= epoch(window["start"]) - epoch(advice["ts"]) <= 181
    assert 1799 <= epoch(window["end"]) - epoch(advice["ts"]) <= 1851

    query = "SELECT start_ms, cause FROM mowd_window WHERE machine = 'M3' AND duration_s > 0"
    row = until(lambda: influxdb.query(query))[0]
    assert (row["start_ms"], row["cause"]) == (round(epoch(window["start"]) * 1000), "M2")
    shown = daemon.http("/api/state")[1]["machines"]["M3"]
    assert set(shown) == {"passive", "active", "action"}
    assert shown["passive"]["windows"][0]["cause"] == ["M2"]

    assert daemon.stop() == 0
    assert plant.wait(STATUS, lambda status: not status["online"])["problems"] == [
        "mowd was stopped"
    ]
    with mosquitto.client(advice_topic("M3")) as latecomer:
        assert latecomer.wait(advice_topic("M3"))["windows"]


def test_the_replay_of_an_export_gives_the_live_advice(daemons, plant, mowd, tmp_path):
    """Through a crash, a policy solved in the background and a reload, byte for byte."""
    line = serial_line(machine=WEAR)
    daemon = daemons(line, process=True).start()
    report_running(plant)
    for machine in ("M1", "M2", "M3"):
        plant.publish(f"plant/paint/machine/{machine}/health", "2")
    plant.publish(state_topic("M2"), FAILURE)
    plant.wait(advice_topic("M3"), has_window)
    until(lambda: "The policy is ready" in daemon.log)

    daemon.stop(signal.SIGKILL)
    assert (
        "without a word" in plant.wait(STATUS, lambda status: not status["online"])["problems"][0]
    )
    plant.publish(level_topic("B2"), "1")
    daemon.start()
    daemon.write(line.replace("capacity = 5", "capacity = 4"))
    daemon.process.send_signal(signal.SIGHUP)
    view = plant.wait("mowd/paint/line", lambda view: view["buffers"]["B2"]["capacity"] == 4)
    assert (view["machines"]["M2"]["state"], view["buffers"]["B2"]["level"]) == ("failed", 1)
    live = [m for m in plant.messages[:] if m.topic != STATUS and b"Withdrawn" not in m.payload]
    plant.publish(state_topic("M2"), "running")
    daemon.wait(lambda status: status["received"] == 11)
    assert daemon.stop() == 0

    daemon.write(line)
    mowd("export", "--state-dir", daemon.state, "-o", tmp_path / "log.jsonl.gz")
    printed = mowd("replay", daemon.file, tmp_path / "log.jsonl.gz", "--json").stdout
    replayed = [(one["topic"], one["payload"]) for one in map(json.loads, printed.splitlines())]
    assert {m.topic.rpartition("/")[2] for m in live} >= {"passive", "active", "action", "failure"}
    assert [m.topic for m in live if (m.topic, json.loads(m.payload)) not in replayed] == []


def test_a_recording_holds_what_came_and_replays_to_the_same_window(daemons, plant, mowd, tmp_path):
    daemon, log = daemons().start(), tmp_path / "shift.jsonl"
    log.write_text('{"ts": "cut short')
    command = [sys.executable, "-m", "mowd", "record", daemon.file, "-o", log]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as recorder:
        try:
            assert "Listening" in recorder.stderr.readline()
            report_running(plant)
            plant.publish(level_topic("B1"), b"\xff\x00")
            plant.publish(state_topic("M2"), FAILURE)
            live = plant.wait(advice_topic("M3"), has_window)["windows"][0]
            until(lambda: log.read_text().count("\n") == 8)
        finally:
            recorder.terminate()
        assert "Recorded 7 messages" in recorder.stderr.read()
    assert recorder.returncode == 0

    printed = map(json.loads, mowd("replay", daemon.file, log, "--json").stdout.splitlines())
    last = [one["payload"] for one in printed if one["topic"] == advice_topic("M3")][-1]
    # The recorder has arrival times of its own.
    for edge in ("start", "end"):
        assert epoch(last["windows"][0][edge]) == pytest.approx(epoch(live[edge]), abs=5)


def test_record_needs_no_line_file_and_ends_on_time(plant, mosquitto, mowd, tmp_path):
    plant.publish("any/topic", "12", retain=True)
    mowd("record", "--url", mosquitto.url, "--duration", "2s", "-o", tmp_path / "log.gz")
    (line,) = gzip.decompress((tmp_path / "log.gz").read_bytes()).splitlines()
    assert json.loads(line) | {"ts": 0} == {
        "ts": 0,
        "topic": "any/topic",
        "payload": "12",
        "retain": True,
    }
    wrong = mowd("record", "--url", mosquitto.url, "--topic", "a/#/b", code=2)
    assert "no MQTT filter" in wrong.stderr
    mosquitto.stop()
    assert "cannot be reached" in mowd("record", "--url", mosquitto.url, code=2).stderr


def test_under_systemd(daemons, mowd, tmp_path):
    """Notifications, the state directory, a credential, priorities in the log, a bad reload."""
    daemon = daemons(process=True)
    (tmp_path / "secrets_http-token").write_text("from-a-credential\n")
    address, log = f"mowd-test-{daemon.port}", daemon.folder / "log"
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager, log.open("ab") as stream:
        manager.bind(f"\0{address}")
        manager.settimeout(240)

        def told(word):
            while word not in manager.recv(4096).decode():
                pass

        environment = os.environ | {
            "NOTIFY_SOCKET": f"@{address}",
            "STATE_DIRECTORY": str(daemon.state),
            "CREDENTIALS_DIRECTORY": str(tmp_path),
            "JOURNAL_STREAM": f"{log.stat().st_dev}:{log.stat().st_ino}",
        }
        command = [sys.executable, "-m", "mowd", "run", daemon.file]
        daemon.process = subprocess.Popen(command, stderr=stream, env=environment)
        told("READY=1")
        told("WATCHDOG=1")
        job = {"action": "add", "job": "oil", "machine": "M1", "duration": 60}
        assert (
            daemon.http("/api/request/job", job, Authorization="Bearer from-a-credential")[0] == 200
        )

        second = mowd("run", daemon.file, "--state-dir", daemon.state, code=2)
        assert "already running" in second.stderr

        daemon.write(serial_line().replace("capacity", "capcity"))
        daemon.process.send_signal(signal.SIGHUP)
        told("capcity")
        assert daemon.wait(lambda status: status["advising"])["alarms"] == ["reload"]
        daemon.process.terminate()
        told("STOPPING=1")
        assert daemon.process.wait(60) == 0
    assert (daemon.state / "mowd.db").exists()
    assert {line[:3] for line in daemon.log.splitlines()} == {"<6>", "<4>"}
    assert "from-a-credential" not in daemon.log
