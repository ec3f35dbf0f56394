"""What must hold on any broker. The tests for Mosquitto and for RabbitMQ both run these."""

import socket

from mowd.common.times import epoch
from tests.intake.formats.test_sparkplug import PAYLOADS
from tests.servers import Relay, until
from tests.service.rig import (
    LINE,
    advice_topic,
    level_topic,
    report_running,
    serial_line,
    state_topic,
)

VIEW = f"mowd/{LINE}/line"
OVERLAPPING = """
[[signal]]
topic = "cell/{asset}/pulse"
role = "event"
codes = { finish = "*" }
[[signal]]
topic = "cell/M3/+"
role = "reason"
asset = "M3"
"""
SPARKPLUG = """
[[signal]]
topic = "spBv1.0/G/+/N/{asset}"
preset = "sparkplug"
tag = "State"
codes = { running = 1, failed = -3 }
timestamps = "arrival"
"""


def overlapping_filters_count_each_message_once(broker, daemons, protocol):
    daemon = daemons(more=OVERLAPPING, url=broker.url, mqtt=f'protocol = "{protocol}"').start()
    with broker.client(VIEW) as plant:
        for _ in range(5):
            plant.publish("cell/M3/pulse", "1")
        plant.publish(level_topic("B1"), "3")
        view = plant.wait(VIEW, lambda view: view["buffers"]["B1"]["level"] == 3)
    assert (view["output"]["made"], daemon.wait(lambda status: True)["received"]) == (5, 6)


def retained_values_come_at_the_start_and_for_what_a_reload_adds(broker, daemons, protocol):
    topics = {state_topic(f"M{i}"): "running" for i in (1, 2, 3, 4)}
    topics |= {level_topic(f"B{i}"): "2" for i in (1, 2, 3)}
    with broker.client(VIEW) as plant:
        for topic, value in topics.items():
            plant.publish(topic, value, retain=True)
        daemon = daemons(url=broker.url, mqtt=f'protocol = "{protocol}"').start()
        plant.wait(VIEW, lambda view: "unknown" not in view and "note" not in view)
        daemon.write(serial_line(4))
        daemon.reload()
        plant.wait(VIEW, lambda view: "M4" in view["machines"] and "unknown" not in view)
        counted = daemon.query("SELECT count(*) FROM journal WHERE topic LIKE '%M1/state'")
        assert counted == [(2,)], "once for each connection"
        for topic in topics:
            plant.publish(topic, "", retain=True)


def what_was_queued_in_an_outage_gives_only_the_windows_that_hold(broker, daemons, protocol):
    with Relay(broker) as link, broker.client(f"mowd/{LINE}/#") as plant:
        daemon = daemons(url=link.url, mqtt=f'protocol = "{protocol}"').start()
        report_running(plant)
        daemon.wait(lambda status: status["received"] == 5)
        link.cut()
        cut_at = epoch(daemon.wait(lambda status: not status["online"])["ts"])
        plant.publish(state_topic("M1"), {"state": "failed", "expected_duration": 3000})
        for i in range(300):
            plant.paho.publish(level_topic("B1"), str(1 + i % 2), 1)
        plant.publish(state_topic("M1"), "running")
        plant.publish(state_topic("M2"), {"state": "failed", "expected_duration": 1800})
        daemon.wait(lambda status: epoch(status["ts"]) > cut_at + 1.2)
        link.restore()
        failure = plant.wait(advice_topic("M2", "failure"), lambda said: said["expected_loss"])
        assert epoch(failure["expected_end"]) <= cut_at + 1800
        until(lambda: plant.payloads(f"mowd/{LINE}/alert"))
        causes = {
            name
            for machine in ("M2", "M3")
            for advice in plant.payloads(advice_topic(machine))
            for window in advice["windows"]
            for name in window["cause"]
        }
        assert causes == {"M2"}
        assert daemon.wait(lambda status: status["advising"])["received"] == 308


def the_last_will_of_a_gateway_takes_the_advice(broker, daemons, protocol):
    daemon = daemons(serial_line(tick=3600), url=broker.url, mqtt=f'protocol = "{protocol}"')
    will = f"plant/{LINE}/gateway/status", "offline", 1
    with broker.client(f"mowd/{LINE}/#") as plant:
        daemon.start().wait(lambda status: status["advising"])
        with broker.client(will=will) as gateway:
            report_running(gateway)
            gateway.publish(state_topic("M2"), {"state": "failed", "expected_duration": 1800})
            plant.wait(advice_topic("M3"), lambda advice: advice["windows"])
            gateway.paho.loop_stop()
            gateway.paho.socket().shutdown(socket.SHUT_RDWR)
        daemon.wait(lambda status: will[0] in str(status["problems"]))
        until(lambda: not plant.payloads(advice_topic("M3"))[-1]["windows"])


def a_sparkplug_node_is_unknown_after_a_lost_link_until_it_is_reborn(broker, daemons, protocol):
    def shows(state):
        until(lambda: [v["machines"]["M2"]["state"] for v in plant.payloads(VIEW)[-1:]] == [state])

    def born_again():
        until(lambda: node.messages, what="a rebirth request")
        node.messages.clear()
        node.publish("spBv1.0/G/NBIRTH/N", PAYLOADS["node birth"])
        node.publish("spBv1.0/G/DBIRTH/N/M2", PAYLOADS["device birth"])
        shows("running")

    with (
        Relay(broker) as link,
        broker.client(VIEW) as plant,
        broker.client("spBv1.0/G/NCMD/N") as node,
    ):
        daemon = daemons(more=SPARKPLUG, url=link.url, mqtt=f'protocol = "{protocol}"').start()
        born_again()
        link.cut()
        daemon.wait(lambda status: not status["online"])
        link.restore()
        shows("unknown")
        born_again()


CHECKS = [
    the_last_will_of_a_gateway_takes_the_advice,
    a_sparkplug_node_is_unknown_after_a_lost_link_until_it_is_reborn,
    overlapping_filters_count_each_message_once,
    retained_values_come_at_the_start_and_for_what_a_reload_adds,
    what_was_queued_in_an_outage_gives_only_the_windows_that_hold,
]
