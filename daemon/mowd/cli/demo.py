"""`mowd demo`: see mowd at work, with nothing to set up."""

import asyncio
import signal
from collections.abc import Awaitable
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from mowd.cli.example import example_files
from mowd.errors import InputError
from mowd.linefile.base import suggest
from mowd.linefile.connections import split_address
from mowd.service.runtime.tasks import cancel_on


def command(
    line: Annotated[
        str | None,
        typer.Argument(help="An example line, such as bottling, or a line file to simulate."),
    ] = None,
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
    path = None if line is None else _line_file(line)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt, asyncio.CancelledError):
        from mowd.demo.run import run

        try:
            asyncio.run(_until_signalled(run(listen, path)))
        except InputError as error:
            raise InputError(str(error).replace("[http] listen:", "--listen")) from None


def _line_file(name: str) -> Path:
    lines = {
        known: path for known, path in example_files().items() if path.parent.name != "studies"
    }
    if Path(name).is_file():
        return Path(name)
    if name not in lines:
        raise InputError(f'"{name}" is no file and no example line; {suggest(name, lines)}')
    return lines[name]


async def _until_signalled(work: Awaitable[None]) -> None:
    cancel_on(signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
    await work
