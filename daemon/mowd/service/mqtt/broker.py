"""Connections to the broker, for the daemon and for the commands that publish or listen."""

import asyncio
import logging
import socket
import time
from collections.abc import AsyncIterator, Iterator, Sequence
from typing import Any
from urllib.parse import urlsplit

import aiomqtt
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from mowd.errors import InputError
from mowd.events import Message
from mowd.linefile.connections import MQTT_PORTS, MqttSettings
from mowd.service.mqtt.connection import NO_ANSWER
from mowd.service.runtime.credentials import secret, tls_context

log = logging.getLogger(__name__)

LONGEST_PAUSE = 5.0
"""Seconds between attempts to reach a broker that is away."""

_LARGEST_PACKET = 16 * 2**20
_SESSION_EXPIRY = 30 * 86400
_IN_FLIGHT = 2000
_MOST_FILTERS = 8
"""In one SUBSCRIBE or UNSUBSCRIBE. AWS IoT Core takes no more."""

# aiomqtt warns of things that are in order here, and its callers report what matters.
_library_log = logging.getLogger("mowd.service.aiomqtt")
_library_log.setLevel(logging.CRITICAL)


def client_options(settings: MqttSettings, session: str | None = None) -> dict[str, Any]:
    """The arguments of `aiomqtt.Client`. With a `session` name, the broker queues while away."""
    url = urlsplit(settings.url)
    options: dict[str, Any] = {
        "hostname": url.hostname,
        "port": url.port or MQTT_PORTS[url.scheme],
        "identifier": session,
        "username": settings.user,
        "password": secret(settings, "mqtt", "password"),
        "tls_context": tls_context(settings, "mqtt") if settings.secure else None,
        "keepalive": round(settings.keepalive),
        "max_inflight_messages": 200,
        "logger": _library_log,
    }
    if url.scheme.startswith("ws"):
        options |= {"transport": "websockets", "websocket_path": url.path or "/mqtt"}
    else:
        options["socket_options"] = [(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)]
    if settings.protocol == "3.1.1":
        return options | {"clean_session": session is None}
    properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
    properties.SessionExpiryInterval = _SESSION_EXPIRY if session else 0
    properties.ReceiveMaximum = _IN_FLIGHT
    properties.MaximumPacketSize = _LARGEST_PACKET
    version = aiomqtt.ProtocolVersion.V5
    return options | {"protocol": version, "clean_start": not session, "properties": properties}


def explain(settings: MqttSettings, error: BaseException) -> str:
    """Why the broker cannot be used, and what to look at."""
    why = str(error.__cause__ or error).rstrip(".") or type(error).__name__
    there = f"The broker at {settings.url} is there, but"
    retain = "mowd needs retained messages, so allow them (Mosquitto: retain_available true)"
    if "Retain not supported" in why:
        return f"{there} refuses the connection: {why}; {retain}"
    if why == NO_ANSWER and settings.secure and not settings.cert_file:
        why += ", as if it wanted a client certificate or allowed no retained messages"
    elif why == NO_ANSWER:
        return (
            f"{there} hangs up without an answer. A likely cause is that it allows no retained "
            f"messages: {retain}. Otherwise check [mqtt] protocol, and whether the port needs TLS"
        )
    if "authorized" in why or "password" in why:
        fix = "check [mqtt] username and the password"
    elif "SSL" in why or "certificate" in why:
        fix = "check [mqtt] ca_file, cert_file and the host's name"
    else:
        fix = "check that it runs, and [mqtt] url"
    return f"The broker at {settings.url} cannot be reached: {why}; {fix}"


def batches(filters: Sequence[str]) -> Iterator[Sequence[str]]:
    """As many filters at a time as any broker takes in one packet."""
    return (filters[i : i + _MOST_FILTERS] for i in range(0, len(filters), _MOST_FILTERS))


async def unsubscribe(client: aiomqtt.Client, filters: Sequence[str]) -> None:
    for some in batches(filters):
        await client.unsubscribe(list(some))


async def subscribe(client: aiomqtt.Client, filters: Sequence[str], qos: int = 1) -> list[str]:
    """Subscribe, and return the filters that the broker refused."""
    refused: list[str] = []
    for some in batches(filters):
        codes = await client.subscribe([(topic, qos) for topic in some])
        refused += [t for t, code in zip(some, codes, strict=False) if code not in (0, 1, 2)]
    return refused


async def listen(settings: MqttSettings, filters: Sequence[str]) -> AsyncIterator[Message]:
    """The messages on `filters`, stamped on arrival, for as long as the caller goes on.

    Raises InputError if the broker cannot be reached at first. Later it reconnects.
    """
    latest, reached = 0.0, False
    while True:
        try:
            async with aiomqtt.Client(**client_options(settings)) as client:
                if refused := await subscribe(client, filters):
                    raise InputError(f"the broker does not let this user read {refused[0]}")
                log.info("Listening at %s", settings.url)
                reached = True
                async for got in client.messages:
                    latest = max(latest, round(time.time(), 3))
                    yield Message(latest, got.topic.value, got.payload, bool(got.retain))
        except aiomqtt.MqttError as error:
            if not reached:
                raise InputError(explain(settings, error)) from None
            log.warning("%s. Messages are missed until it is back.", explain(settings, error))
            await asyncio.sleep(1)
