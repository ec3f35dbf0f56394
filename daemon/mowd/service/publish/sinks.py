"""Sends a replay's steps to the broker and InfluxDB. Nothing is stored or retried."""

import asyncio
import logging
import time
from collections.abc import Iterable, Iterator

import aiomqtt

from mowd.errors import InputError
from mowd.influx.points import points
from mowd.linefile import Config
from mowd.payloads import Publication, Step
from mowd.service.journal.store_writer import POINTS_A_WRITE
from mowd.service.mqtt.broker import client_options, explain
from mowd.service.mqtt.connection import LimitedClient
from mowd.service.publish.influx_writer import InfluxWriter, UnavailableError
from mowd.service.runtime.threads import in_background

log = logging.getLogger(__name__)

_FLUSH_EVERY = 0.5


def publish_steps(config: Config, steps: Iterable[Step]) -> None:
    """Send each step as it is yielded, and return when all have been taken.

    The iterator runs off the event loop, so it may sleep. Raises InputError if a server is away.
    """
    try:
        asyncio.run(_publish(config, iter(steps)))
    except aiomqtt.MqttError as error:
        raise InputError(explain(config.mqtt, error)) from None
    except UnavailableError as error:
        raise InputError(str(error)) from None


async def _publish(config: Config, steps: Iterator[Step]) -> None:
    writer = InfluxWriter(config.influxdb) if config.influxdb else None
    waiting: list[str] = []
    too_large: set[str] = set()
    flush_at = time.monotonic() + _FLUSH_EVERY

    def next_to_publish() -> Step | None:
        return next(
            (s for s in steps if s.publications or (writer and (s.events or s.spells))), None
        )

    async def flush() -> None:
        nonlocal flush_at
        if writer and waiting and (refused := await in_background(writer.write, waiting)):
            log.warning("InfluxDB refused %d points: %s", len(refused), refused[-1].why)
        waiting.clear()
        flush_at = time.monotonic() + _FLUSH_EVERY

    async def send(one: Publication) -> None:
        if client.packet_size(one.topic, payload := one.encode()) <= client.largest_packet:
            await client.publish(one.topic, payload, 1, one.retain)
        elif one.topic not in too_large:
            too_large.add(one.topic)
            log.warning(
                "%s is left out: the broker takes %d bytes", one.topic, client.largest_packet
            )

    async with LimitedClient(**client_options(config.mqtt)) as client:
        while True:
            coming = asyncio.ensure_future(in_background(next_to_publish))
            if not (await asyncio.wait([coming], timeout=_FLUSH_EVERY))[0]:
                await flush()
            if (step := await coming) is None:
                break
            await asyncio.gather(*(send(one) for one in step.publications))
            waiting += points(config, step) if writer else ()
            if len(waiting) >= POINTS_A_WRITE or time.monotonic() >= flush_at:
                await flush()
        await flush()
