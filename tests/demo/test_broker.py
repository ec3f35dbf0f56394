"""The demo's embedded broker."""

import asyncio

import aiomqtt

from mowd.demo.broker import embedded_broker, free_address


def test_a_client_can_connect_while_another_subscribes():
    address = free_address()
    host, port = address.split(":")

    async def subscribe(client):
        for n in range(10_000):
            await client.subscribe(f"more/{n}")

    async def run():
        async with embedded_broker(address), aiomqtt.Client(host, int(port)) as first:
            for n in range(30):
                await first.publish(f"kept/{n}", b"1", qos=1, retain=True)
                await first.subscribe(f"kept/{n}")
            subscribing = asyncio.create_task(subscribe(first))
            try:
                async with aiomqtt.Client(host, int(port), timeout=20) as second:
                    return await second.subscribe("any", qos=1)
            finally:
                subscribing.cancel()

    assert list(asyncio.run(run())) == [1]
