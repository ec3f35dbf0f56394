"""The private names of aiomqtt and paho that `BrokerConnection` relies on."""

import asyncio
import gc
import inspect
import re
from unittest.mock import Mock

import aiomqtt
from paho.mqtt.client import MQTTMessage

from mowd.linefile.connections import MqttSettings
from mowd.service.mqtt import broker, retained_values
from mowd.service.mqtt.connection import BrokerConnection, LimitedClient
from tests.servers import Relay, until

SOURCE = inspect.getsource(LimitedClient) + inspect.getsource(BrokerConnection)


def test_each_private_name_that_is_used_exists():
    async def main():
        client = aiomqtt.Client("127.0.0.1")
        own = {*re.findall(r"def (_\w+)", SOURCE), *re.findall(r"self\.(_\w+)(?:,|:| =) ", SOURCE)}
        for owner, pattern, ours in (
            (client, r"self\.(_[a-z]\w*)", own),
            (client._client, r"self\._client\.(_\w+)", set()),
            (MQTTMessage(), r"message\.(_\w+)", set()),
        ):
            names = set(re.findall(pattern, SOURCE)) - ours
            assert names
            assert [name for name in names if not hasattr(owner, name)] == []

    asyncio.run(main())


def test_paho_calls_each_method_that_is_overridden():
    async def main():
        connection = BrokerConnection(Mock(), hostname="127.0.0.1")
        callbacks = re.findall(r"def _(on_\w+)", SOURCE)
        assert callbacks
        for name in callbacks:
            assert getattr(connection._client, name) == getattr(connection, f"_{name}")

    asyncio.run(main())


def test_many_publications_share_a_write_and_all_arrive_in_order(mosquitto):
    # The large ones fill the socket, so that writes end in the middle of a packet.
    sent = [b"%d" % i * (500_000 if i % 10 == 5 else 1) for i in range(100)]

    async def main():
        options = {"hostname": "127.0.0.1", "port": mosquitto.port, "max_inflight_messages": 200}
        async with BrokerConnection(Mock(), **options) as connection, asyncio.timeout(60):
            paho = connection._client
            paho._sock_send = writes = Mock(wraps=paho._sock_send)
            for payload in sent:
                connection.send("t", payload, retain=False)
            while connection.unconfirmed:
                await asyncio.sleep(0.01)
            assert len(writes.call_args_list[0].args[0]) > sum(map(len, sent))

    with mosquitto.client("t") as plant:
        asyncio.run(main())
        until(lambda: len(plant.messages) == len(sent))
        assert [message.payload for message in plant.messages] == sent


def test_a_link_that_is_cut_while_retained_values_are_fetched(mosquitto, monkeypatch, caplog):
    async def cut_first(client, topics):
        link.cut()
        await asyncio.wait([client._disconnected])
        await client.unsubscribe(topics[0])

    monkeypatch.setattr(broker, "unsubscribe", cut_first)
    with Relay(mosquitto) as link:
        assert asyncio.run(retained_values.fetch(MqttSettings(url=link.url), "r", ["t"])) == {}
    gc.collect()
    assert [record.message for record in caplog.records if record.levelname == "ERROR"] == []


def test_reading_stops_without_room_and_only_acknowledged_messages_leave_the_broker(mosquitto):
    receiver = Mock()

    def received():
        return [call.args[1].payload for call in receiver.received.call_args_list]

    async def until_received(count):
        async with asyncio.timeout(60):
            while len(received()) < count:
                await asyncio.sleep(0.01)

    async def main(plant):
        options = {"hostname": "127.0.0.1", "port": mosquitto.port, "clean_session": False}
        async with BrokerConnection(receiver, identifier="test", **options) as connection:
            await connection.subscribe("t", 1)
            receiver.has_room.return_value = False
            plant.publish("t", "first")
            await until_received(1)
            assert connection._unread.getvalue().endswith(b"first"), "paho reads through `_take`"
            acknowledge = connection.acknowledger()
            plant.publish("t", "second")
            await asyncio.sleep(0.1)
            assert received() == [b"first"]
            receiver.has_room.return_value = True
            await until_received(2)
            acknowledge()
        async with BrokerConnection(receiver, identifier="test", **options):
            await until_received(3)
        assert received() == [b"first", b"second", b"second"]

    with mosquitto.client() as plant:
        asyncio.run(main(plant))
