"""The broker's rules, on Mosquitto."""

import pytest

from mowd.intake import decoder
from mowd.service.mqtt import session
from tests.servers import Mosquitto, Relay, until
from tests.service.mqtt.any_broker import CHECKS, VIEW
from tests.service.rig import STATUS, advice_topic, report_running, serial_line

OPEN = "allow_anonymous true\n"
PUBLISH, SUBSCRIBE, UNSUBSCRIBE = 3, 8, 10


def packets(link, kind):
    """The bodies of the packets of this kind that went to the broker."""
    data, found = b"".join(list(link.sent)), []
    while data:
        end = next(i for i in range(1, 5) if data[i] < 128) + 1
        size = sum((byte & 127) << 7 * i for i, byte in enumerate(data[1:end]))
        found += [data[end : end + size]] * (data[0] >> 4 == kind)
        data = data[end + size :]
    return found


@pytest.mark.parametrize("check", CHECKS)
def test_what_holds_on_any_broker(check, mosquitto, daemons):
    check(mosquitto, daemons, "5")


def test_no_more_is_in_flight_than_the_broker_allows(daemons, tmp_path):
    with (
        Mosquitto(tmp_path / "b", f"{OPEN}max_inflight_messages 7") as broker,
        Relay(broker) as link,
    ):
        daemon = daemons(serial_line(8), url=link.url, mqtt='protocol = "5"').start()
        daemon.wait(lambda status: status["advising"])
        connection = daemon.daemon._session._connection
        until(lambda: not connection.unconfirmed)
        link.stalled = True
        before = len(packets(link, PUBLISH))
        until(lambda: len(connection.unconfirmed) > 40)
        assert 0 < len(packets(link, PUBLISH)) - before <= 7
        link.cut()


def test_at_most_eight_filters_go_in_a_packet(daemons, mosquitto):
    signal = '[[signal]]\ntopic = "own/{}"\nasset = "M1"\nrole = "event"\n'
    with Relay(mosquitto) as link:
        daemon = daemons(more="".join(map(signal.format, range(20))), url=link.url).start()
        daemon.write()
        daemon.reload()
        until(lambda: daemon.metric("mowd_connections_total") == 2)
        for kind in (SUBSCRIBE, UNSUBSCRIBE):
            counts = [body.count(b"own/") for body in packets(link, kind)]
            assert (sum(counts), max(counts)) == (20, 8)


@pytest.mark.parametrize("protocol", ["3.1.1", "5"])
def test_a_broker_without_retained_messages(daemons, tmp_path, protocol):
    with Mosquitto(tmp_path / "b", f"{OPEN}retain_available false") as broker:
        daemon = daemons(url=broker.url, mqtt=f'protocol = "{protocol}"').start(online=False)
        problem = daemon.wait(lambda status: status["alarms"])["problems"][0]
    assert "is there" in problem
    assert "needs retained messages" in problem


def test_under_mqtt_5_a_topic_that_is_too_large_is_left_out(daemons, tmp_path):
    with (
        Mosquitto(tmp_path / "b", f"{OPEN}max_packet_size 450") as broker,
        broker.client("mowd/#") as plant,
    ):
        daemon = daemons(url=broker.url, mqtt='protocol = "5"').start()
        status = daemon.wait(lambda status: status["alarms"] == ["publish"] and status["advising"])
        assert "450 bytes" in status["problems"][0]
        assert VIEW in status["problems"][0]
        plant.wait(STATUS, lambda status: status.get("alarms") == ["publish"])
        plant.wait(advice_topic("M1"))
        assert daemon.metric("mowd_connections_total") == 1


def test_under_mqtt_3_a_broker_that_hangs_up_on_a_large_packet_is_named(daemons, tmp_path):
    with Mosquitto(tmp_path / "b", f"{OPEN}max_packet_size 450") as broker:
        daemon = daemons(url=broker.url).start(online=False)
        status = daemon.wait(lambda status: "hangs up when mowd publishes" in str(status))
    assert int(status["problems"][0].split(" bytes")[0].split()[-1]) > 450


def test_an_access_list_that_delivers_nothing_is_pointed_to(daemons, tmp_path, monkeypatch):
    monkeypatch.setattr(decoder, "FIRST_WORDS", 0.5)
    monkeypatch.setattr(session, "_QUIET_LOOKS", 4)
    # It does not even let mowd hear its own status.
    (tmp_path / "acl").write_text("topic write #\ntopic read plant/#\n")
    with (
        Mosquitto(tmp_path / "b", f"{OPEN}acl_file {tmp_path}/acl") as broker,
        broker.client() as plant,
    ):
        daemon = daemons(more='[[signal]]\ntopic = "plc"\nasset = "M1"\n', url=broker.url).start()
        plant.publish("plc", "running")
        report_running(plant)
        status = daemon.wait(lambda s: s["advising"] and s["problems"] and "heard of" not in str(s))
    assert "Nothing has ever come on plc;" in status["problems"][0]
