"""Nothing lost, and nothing stale: the daemon when things around it and inside it go wrong."""

import resource
import signal
import threading
import time

import pytest

from mowd.engine import Engine
from mowd.service import daemon as daemon_module
from mowd.service import monitor
from mowd.service.journal import sequencer
from mowd.service.mqtt.connection import BrokerConnection
from mowd.service.runtime.clock import DaemonClock
from mowd.store.export import journalled
from tests.servers import InfluxDB, until
from tests.service.rig import (
    STATUS,
    advice_topic,
    influx_section,
    level_topic,
    report_running,
    serial_line,
    state_topic,
)

FAILURE = {"state": "failed", "expected_duration": 1800}


def fail_m2(plant, retain=False):
    report_running(plant)
    plant.publish(state_topic("M2"), FAILURE, retain)
    return plant.wait(advice_topic("M3"), lambda advice: advice["windows"])


def withdrawal(plant, why):
    advice = plant.wait(advice_topic("M3"), lambda advice: why in advice.get("note", ""))
    assert advice["windows"] == []


def comes_back(plant):
    plant.messages.clear()
    plant.wait(advice_topic("M3"), lambda advice: advice["windows"])


@pytest.mark.parametrize("protocol", ["3.1.1", "5"])
def test_a_redelivery_counts_once_and_equal_messages_twice(daemons, plant, monkeypatch, protocol):
    daemon = daemons(mqtt=f'protocol = "{protocol}"')
    with monkeypatch.context() as patch:
        # As if it were killed between the commit and the acknowledgement.
        patch.setattr(BrokerConnection, "acknowledger", lambda connection: lambda: None)
        daemon.start()
        for _ in range(3):
            plant.publish(level_topic("B1"), "2")
        daemon.wait(lambda status: status["received"] == 3)
        daemon.stop()
    plant.publish(level_topic("B1"), "2")
    plant.publish(level_topic("B1"), "4")
    daemon.start().wait(lambda status: status["received"] >= 5)
    assert daemon.metric("mowd_redelivered_total") == 3
    daemon.stop()
    assert [m.payload for m in journalled(daemon.state)] == [b"2"] * 4 + [b"4"]

    daemon.start()
    plant.publish(level_topic("B1"), "5")
    daemon.wait(lambda status: status["received"] == 6)
    assert daemon.metric("mowd_redelivered_total") == 3, "they were acknowledged this time"


def test_a_retained_failure_stays_one_failure_and_jobs_stay(daemons, plant):
    daemon = daemons().start()
    fail_m2(plant, retain=True)
    since = plant.wait(advice_topic("M2", "failure"))["since"]
    assert daemon.change("job", action="add", job="oil", machine="M3", duration=60)[0] == 200
    daemon.stop()
    daemon.start().wait(lambda status: status["received"] == 8)
    comes_back(plant)
    assert plant.wait(advice_topic("M2", "failure"))["since"] == since
    assert [job["id"] for job in plant.wait("mowd/paint/plan")["jobs"]] == ["oil"]


def test_advice_is_withdrawn_while_the_broker_is_away_and_it_may_forget_us(
    daemons, plant, mosquitto
):
    daemon = daemons().start()
    fail_m2(plant)
    mosquitto.stop(signal.SIGKILL)
    status = daemon.wait(lambda status: status["alarms"] == ["broker"])
    assert not (status["online"] or status["advising"])
    assert daemon.http("/healthz")[0] == daemon.http("/api/what-if?stop=M1=60")[0] == 503
    advice = daemon.http("/api/state")[1]["machines"]["M3"]
    assert (advice["passive"]["windows"], advice["active"]["duration_s"]) == ([], 0)
    assert "broker" in advice["passive"]["note"]

    mosquitto.start()
    assert daemon.wait(lambda status: status["online"])["alarms"] == []
    comes_back(plant)
    plant.publish(state_topic("M2"), "running")
    plant.wait(advice_topic("M2", "failure"), lambda failure: not failure["open"])


def test_it_starts_without_a_broker(daemons, mosquitto):
    mosquitto.stop()
    daemon = daemons().start(online=False)
    assert mosquitto.url in daemon.wait(lambda status: status["alarms"])["problems"][0]
    mosquitto.start()
    daemon.wait(lambda status: status["advising"])


def test_bad_payloads_are_counted_and_intake_goes_on(daemons, plant, caplog):
    daemon = daemons().start()
    for payload in [b"True", b"{", b"NaN", b"\xff\xfe"] * 250:
        plant.paho.publish(level_topic("B1"), payload, 1)
    plant.publish(level_topic("B1"), b" " * (sequencer.LARGEST_PAYLOAD + 1))
    fail_m2(plant)
    status = daemon.wait(lambda status: status["rejected"] == 1000)
    assert (status["received"], status["alarms"]) == (1006, ["payload"])
    until(lambda: any("B1" in m and "A payload of" not in m for m in caplog.messages))
    assert len(caplog.records) < 30


def test_points_wait_through_an_outage_and_a_restart(daemons, plant, tmp_path):
    influxdb = InfluxDB(tmp_path / "influxdb")
    daemon = daemons(more=influx_section(influxdb)).start()
    fail_m2(plant)
    assert daemon.wait(lambda status: status["alarms"] == ["influxdb"])["advising"]
    daemon.stop()
    with influxdb:
        daemon.start()
        until(lambda: daemon.metric("mowd_points_written_total"))
        assert influxdb.query("SELECT * FROM mowd_state WHERE machine = 'M2' AND state = 'failed'")
        assert daemon.wait(lambda status: not status["alarms"])["dropped"] == 0
        daemon.stop()
    assert daemon.query("SELECT count(*) FROM outbox") == [(0,)]


def test_on_a_full_disk_advice_goes_on_and_the_journal_catches_up(daemons, plant):
    daemon = daemons(process=True).start()
    limits = resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (1, limits[1]))
    assert plant.wait(STATUS, lambda status: status["alarms"] == ["disk"])["advising"]
    fail_m2(plant)
    assert list(journalled(daemon.state)) == []
    resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, limits)
    until(lambda: len(list(journalled(daemon.state))) == 6)


def test_a_failed_computation_withdraws_advice_until_one_succeeds(daemons, plant, monkeypatch):
    daemon = daemons().start()
    fail_m2(plant)
    with monkeypatch.context() as patch:
        patch.setattr(Engine, "tick", lambda *_, **__: 1 / 0)
        withdrawal(plant, "a computation failed")
        assert "ZeroDivisionError" in daemon.wait(lambda s: not s["advising"])["problems"][0]
    comes_back(plant)


def test_a_hung_engine_withdraws_advice_starves_the_watchdog_and_holds_intake(
    daemons, plant, monkeypatch
):
    notified, free, tick = [], threading.Event(), Engine.tick
    monkeypatch.setattr(monitor, "LEAST_OVERRUN", 0)
    monkeypatch.setattr(monitor, "notify", notified.append)
    monkeypatch.setattr(sequencer, "MOST_WAITING", 10_000)
    daemon = daemons().start()
    fail_m2(plant)
    until(lambda: "WATCHDOG=1" in notified)
    monkeypatch.setattr(
        Engine, "tick", lambda *given, **named: free.wait() and tick(*given, **named)
    )
    try:
        lag = daemon.wait(lambda status: status["lag_s"] > 1.5)["lag_s"]
        withdrawal(plant, "fallen behind")
        notified.clear()
        for _ in range(300):
            plant.publish(level_topic("B1"), "2" + " " * 2000)
        lag = daemon.wait(lambda status: True)["lag_s"]
        assert daemon.wait(lambda status: status["lag_s"] > lag + 1)["received"] < 100
        assert "WATCHDOG=1" not in notified
    finally:
        free.set()
    daemon.wait(lambda status: status["received"] == 306 and status["advising"])
    assert daemon.metric("mowd_ticks_skipped_total") > 0


def test_jumps_of_the_clock(daemons, plant, monkeypatch):
    offset = [0.0]
    monkeypatch.setattr(
        daemon_module, "DaemonClock", lambda ms: DaemonClock(ms, lambda: time.time() + offset[0])
    )
    daemon = daemons().start()
    fail_m2(plant)
    ticks, began = daemon.metric("mowd_ticks_total"), time.monotonic()
    offset[0] = 600
    until(lambda: daemon.metric("mowd_ticks_skipped_total") > 1000)
    until(lambda: daemon.metric("mowd_ticks_total") > ticks + 1)
    assert daemon.metric("mowd_ticks_total") - ticks <= (time.monotonic() - began) / 0.5 + 4

    offset[0] = 0
    withdrawal(plant, "clock was set back")
    assert daemon.wait(lambda status: True)["alarms"] == ["clock"]
    offset[0] = 601
    comes_back(plant)
    stamps = [ms for (ms,) in daemon.query("SELECT ms FROM journal ORDER BY seq")]
    assert stamps == sorted(stamps)


def test_two_daemons_for_one_line_report_the_clash(daemons):
    for daemon in [daemons().start(), daemons().start()]:
        daemon.wait(lambda status: "clash" in status["alarms"])


def test_a_machine_that_leaves_the_line_file_leaves_the_broker(daemons, plant, mosquitto):
    daemon = daemons(serial_line(4)).start()
    plant.wait(advice_topic("M4"))
    daemon.stop()
    daemon.write(serial_line(3))
    daemon.start()
    until(lambda: any(m.topic == advice_topic("M4") and not m.payload for m in plant.messages[:]))
    fail_m2(plant)
    with mosquitto.client(advice_topic("M4"), advice_topic("M3")) as latecomer:
        latecomer.wait(advice_topic("M3"))
        assert latecomer.payloads(advice_topic("M4")) == []


def test_a_reload_takes_new_topics_and_refuses_another_line(daemons, plant):
    daemon = daemons().start()
    fail_m2(plant)
    daemon.write(serial_line().replace('"paint"', '"weld"'))
    daemon.reload()
    assert "name cannot change" in daemon.wait(lambda status: status["alarms"])["problems"][0]

    daemon.write(more='[[signal]]\ntopic = "plc/b1"\nasset = "B1"\nrole = "level"\n')
    daemon.reload()
    until(lambda: daemon.metric("mowd_connections_total") == 2)
    plant.publish("plc/b1", "4")
    view = plant.wait("mowd/paint/line", lambda view: view["buffers"]["B1"]["level"] == 4)
    assert view["machines"]["M2"]["state"] == "failed"
    assert daemon.wait(lambda status: status["advising"])["alarms"] == []
