"""The embedded broker. It keeps nothing over a restart, so it is for the demo alone."""

import logging
import socket
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager
from typing import Any

from amqtt.broker import Broker

_ANYBODY = {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}}

# It logs a traceback for every client that hangs up.
logging.getLogger("amqtt").setLevel(logging.CRITICAL)


class _Subscriptions(dict[str, Any]):
    """amqtt awaits while it goes through them for a new client, and another may subscribe then."""

    def __iter__(self) -> Iterator[str]:
        return iter(list(self.keys()))


def free_address(wanted: int = 0) -> str:
    """HOST:PORT on loopback: the `wanted` port if it is free, and else any."""
    try:
        probe = socket.create_server(("127.0.0.1", wanted))
    except OSError:
        probe = socket.create_server(("127.0.0.1", 0))
    with probe:
        return f"127.0.0.1:{probe.getsockname()[1]}"


@asynccontextmanager
async def embedded_broker(address: str) -> AsyncIterator[None]:
    listeners = {"default": {"type": "tcp", "bind": address}}
    broker = Broker({"listeners": listeners, "plugins": _ANYBODY})
    broker._subscriptions = _Subscriptions()
    await broker.start()
    try:
        yield
    finally:
        await broker.shutdown()
