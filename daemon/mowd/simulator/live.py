"""A simulated plant on a broker, in real time."""

import asyncio
import logging
import math
import time

import aiomqtt

from mowd.errors import InputError
from mowd.events import Message
from mowd.linefile.connections import MqttSettings
from mowd.service.mqtt.broker import client_options, explain
from mowd.simulator.plant import Plant

log = logging.getLogger(__name__)

_STEP = 0.05


async def publish(
    plant: Plant, settings: MqttSettings, end: float = math.inf, *, retain: bool = True
) -> None:
    """Publish the plant's messages as the wall clock reaches them, up to the time `end`.

    Raises InputError if the broker cannot be reached at first. Later it reconnects and catches up.
    """
    reached = False
    unsent: Message | None = None
    while True:
        try:
            async with aiomqtt.Client(**client_options(settings)) as client:
                reached = True
                while True:
                    now = min(time.time(), end)
                    while unsent := unsent or next(plant.run_until(now), None):
                        await client.publish(unsent.topic, unsent.payload, qos=1, retain=retain)
                        unsent = None
                    if now == end:
                        return
                    await asyncio.sleep(_STEP)
        except aiomqtt.MqttError as error:
            if not reached:
                raise InputError(explain(settings, error)) from None
            log.warning("%s. The plant will catch up.", explain(settings, error))
            await asyncio.sleep(1)
