"""The daemon on a second broker. `make rabbitmq` runs this, if RabbitMQ is on the PATH."""

import pytest

from mowd.service.mqtt.connection import BrokerConnection
from mowd.store.export import journalled
from tests.servers import RabbitMQ
from tests.service.mqtt.any_broker import CHECKS, VIEW
from tests.service.rig import level_topic


@pytest.fixture(scope="module")
def rabbitmq(tmp_path_factory):
    with RabbitMQ(tmp_path_factory.mktemp("rabbitmq")) as server:
        yield server


@pytest.mark.parametrize("protocol", ["3.1.1", "5"])
@pytest.mark.parametrize("check", CHECKS)
def test_what_holds_on_any_broker(check, protocol, rabbitmq, daemons):
    with rabbitmq.client() as client:
        client.publish(VIEW, "", retain=True)  # An earlier test's daemon left one.
    check(rabbitmq, daemons, protocol)


@pytest.mark.parametrize("protocol", ["3.1.1", "5"])
def test_a_redelivery_counts_once(rabbitmq, daemons, monkeypatch, protocol):
    daemon = daemons(url=rabbitmq.url, mqtt=f'protocol = "{protocol}"').start()
    with rabbitmq.client() as plant:
        for level in "12":
            plant.publish(level_topic("B1"), level)
        daemon.wait(lambda status: status["received"] == 2 and not status["lag_s"])
        with monkeypatch.context() as patch:
            # As if it were killed between the commit and the acknowledgement.
            patch.setattr(BrokerConnection, "acknowledger", lambda connection: lambda: None)
            for level in "334":
                plant.publish(level_topic("B1"), level)
            daemon.wait(lambda status: status["received"] == 5)
            daemon.stop()
        for level in "45":
            plant.publish(level_topic("B1"), level)
    daemon.start().wait(lambda status: status["advising"])
    daemon.stop()
    assert b"".join(message.payload for message in journalled(daemon.state)) == b"1233445"
