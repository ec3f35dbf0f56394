"""Retained values by their exact topics. Some brokers, such as RabbitMQ, give none to a wildcard.

They are fetched over a connection of their own. On the daemon's, an exact topic would overlap its
wildcard, and a new message could come twice.
"""

import asyncio
import logging
from collections.abc import Sequence
from contextlib import suppress

import aiomqtt

from mowd.errors import InputError
from mowd.linefile.connections import MqttSettings
from mowd.service.mqtt import broker
from mowd.service.mqtt.connection import LimitedClient

log = logging.getLogger(__name__)

_LAST_WORD = 0.25


async def fetch(settings: MqttSettings, name: str, topics: Sequence[str]) -> dict[str, bytes]:
    """The payload of each of these topics that has one. Empty if the connection fails."""
    try:
        return await _fetch(settings, name, topics)
    except (aiomqtt.MqttError, OSError, InputError) as error:
        log.info("Retained values could not be fetched by their exact topics: %s", error)
        return {}


async def _fetch(settings: MqttSettings, name: str, topics: Sequence[str]) -> dict[str, bytes]:
    found: dict[str, bytes] = {}

    async def gather() -> None:
        with suppress(aiomqtt.MqttError):
            async for got in client.messages:
                if got.retain:
                    found[got.topic.value] = bytes(got.payload)

    options = broker.client_options(settings)
    options["identifier"] = name
    async with LimitedClient(**options) as client:
        gathering = asyncio.create_task(gather())
        try:
            for some in broker.batches(topics):
                await broker.subscribe(client, some, qos=0)
                await broker.unsubscribe(client, some)  # A broker may limit the subscriptions.
            await asyncio.sleep(_LAST_WORD)
        finally:
            gathering.cancel()
    return found
