"""`mowd demo`: see mowd at work, with nothing to set up."""

import asyncio
import signal
from collections.abc import Awaitable
from contextlib import suppress
from typing import Annotated

import typer

from mowd.errors import InputError
from mowd.linefile.connections import split_address
from mowd.service.runtime.tasks import cancel_on


def command(
    listen: Annotated[
        str | None,
        typer.Option(
            metavar="HOST:PORT",
            help="The board's address. By default 127.0.0.1:8470, or a free port if that is taken.",
        ),
    ] = None,
) -> None:
    """Run a broker, a simulated line and the daemon on this machine, until interrupted."""
    if listen not in (None, "off"):
        try:
            split_address(listen or "")
        except ValueError as error:
            raise InputError(f'--listen "{listen}" {error}') from None
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt, asyncio.CancelledError):
        from mowd.demo.run import run

        try:
            asyncio.run(_until_signalled(run(listen)))
        except InputError as error:
            raise InputError(str(error).replace("[http] listen:", "--listen")) from None


async def _until_signalled(work: Awaitable[None]) -> None:
    cancel_on(signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
    await work
