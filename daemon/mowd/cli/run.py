"""`mowd run`: the daemon."""

import asyncio
import gc
import signal
import sys
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from mowd.cli._shared import LineFile
from mowd.config import load_config
from mowd.linefile import Config
from mowd.service.runtime.systemd import log_to_stderr, state_directory
from mowd.service.runtime.tasks import cancel_on

if TYPE_CHECKING:
    from mowd.service.daemon import Daemon


def command(
    line: LineFile,
    state_dir: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            help="For the journal and the state. By default $STATE_DIRECTORY, else "
            "~/.local/state/mowd/LINE.",
        ),
    ] = None,
) -> None:
    """Run the daemon: signals in over MQTT, advice out. SIGHUP reloads, and SIGTERM stops."""
    config = load_config(line)
    log_to_stderr()
    # The event loop gives up the GIL at each system call, and waits this long to have it back.
    sys.setswitchinterval(0.001)
    with suppress(asyncio.CancelledError):
        asyncio.run(_run(line, config, state_dir or state_directory(config.line.name)))


async def _run(path: Path, config: Config, state_dir: Path) -> None:
    loop, hangup = asyncio.get_running_loop(), asyncio.Event()
    loop.add_signal_handler(signal.SIGHUP, hangup.set)
    cancel_on(signal.SIGTERM, signal.SIGINT)

    from mowd.board.endpoints import add_routes
    from mowd.service.daemon import serve

    async def reload_on_hangup(daemon: "Daemon") -> None:
        while await hangup.wait():
            hangup.clear()
            await daemon.reload(lambda: load_config(path))

    def ready(daemon: "Daemon") -> None:
        # A full collection would go through all of the compiler's objects, and hold up a window.
        gc.collect()
        gc.freeze()
        tasks.append(loop.create_task(reload_on_hangup(daemon)))

    tasks: list[asyncio.Task[None]] = []
    await serve(config, state_dir, add_routes, ready)
