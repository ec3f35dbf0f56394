"""Listens to a broker for a while, on a session of its own that leaves nothing behind."""

import asyncio
import signal
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from typing import Any

import aiomqtt

from mowd.common.times import format_duration
from mowd.errors import InputError
from mowd.events import Message
from mowd.linefile.connections import MqttSettings
from mowd.service.mqtt.broker import client_options, explain, subscribe

_MOST_QUEUED = 100_000
_PROGRESS_EVERY = 30.0

Take = Callable[[Message], object]
Ask = Callable[[float], Iterable[Message]]
"""Takes the time, several times a second, and gives any messages that are to be published."""


def listen_for(
    settings: MqttSettings, filters: Sequence[str], seconds: float, take: Take, ask: Ask
) -> None:
    """Ctrl-C, or the loss of the broker, ends it early with what was heard until then."""
    for wanted in filters:
        try:
            aiomqtt.Wildcard(wanted)
        except ValueError:
            fix = "+ stands for a whole level, and # comes last"
            raise InputError(f'"{wanted}" is no MQTT topic filter; {fix}') from None
    asyncio.run(_listen(settings, filters, seconds, take, ask))


async def _listen(
    settings: MqttSettings, filters: Sequence[str], seconds: float, take: Take, ask: Ask
) -> None:
    reached, loop = False, asyncio.get_running_loop()
    options: dict[str, Any] = client_options(settings) | {
        "max_queued_incoming_messages": _MOST_QUEUED
    }
    try:
        async with aiomqtt.Client(**options) as client:
            if refused := await subscribe(client, filters, qos=0):
                fix = "see its access list, or narrow the topics"
                raise InputError(f"the broker does not let this user read {refused[0]}; {fix}")
            reached = True
            with suppress(TimeoutError):
                async with asyncio.timeout(seconds) as end:
                    loop.add_signal_handler(
                        signal.SIGINT, lambda: None if end.expired() else end.reschedule(0)
                    )
                    span = format_duration(seconds)
                    _say(f"Listening to {settings.url} for {span}. Ctrl-C ends it sooner.")
                    await _relay(client, take, ask)
            loop.remove_signal_handler(signal.SIGINT)
    except aiomqtt.MqttError as error:
        if not reached:
            raise InputError(explain(settings, error)) from None
        _say("mowd: the link to the broker broke; what follows rests on what came before")


async def _relay(client: aiomqtt.Client, take: Take, ask: Ask) -> None:
    count = 0

    async def keep_asking() -> None:
        due = time.monotonic() + _PROGRESS_EVERY
        while True:
            for request in ask(time.time()):
                # The loss of the link is noticed by the reader.
                with suppress(aiomqtt.MqttError):
                    await client.publish(request.topic, request.payload)
            if time.monotonic() > due:
                due += _PROGRESS_EVERY
                _say(f"{count:,} messages so far")
            await asyncio.sleep(0.1)

    asking = asyncio.create_task(keep_asking())
    try:
        latest = 0.0
        async for got in client.messages:
            latest = max(latest, round(time.time(), 3))
            take(Message(latest, got.topic.value, got.payload, bool(got.retain)))
            count += 1
    finally:
        asking.cancel()


def _say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)
