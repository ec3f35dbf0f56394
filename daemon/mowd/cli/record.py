"""`mowd record`: what a broker carries, as a log."""

import asyncio
import signal
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer
from pydantic import ValidationError

from mowd.cli._shared import given_duration, refuse_overwrite
from mowd.cli.log_output import log_output
from mowd.config import load_config
from mowd.errors import InputError
from mowd.events import Message
from mowd.linefile.connections import MqttSettings
from mowd.service.runtime.systemd import log_to_stderr


def command(
    line: Annotated[
        Path | None, typer.Argument(help="The line file, for its broker and its topics.")
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", help="Add to this file; packed if it ends in .gz."),
    ] = None,
    duration: Annotated[
        str | None, typer.Option(metavar="TIME", help="By default until interrupted.")
    ] = None,
    topic: Annotated[
        list[str] | None,
        typer.Option(metavar="FILTER", help="In place of the line's topics; without a line, #."),
    ] = None,
    url: Annotated[
        str | None,
        typer.Option(help="The broker, as mqtt://USER@HOST:PORT with $MOWD_MQTT_PASSWORD."),
    ] = None,
) -> None:
    """Record the line's messages from the broker, as a log that `mowd replay` reads."""
    from mowd.intake.decoder import Decoder

    if line is None and url is None:
        raise InputError("name a line file, or a broker with --url mqtt://HOST:1883")
    refuse_overwrite("--output", output, {"the line file": line})
    config = load_config(line) if line else None
    settings = config.mqtt if config and not url else _broker(url)
    filters = topic or (Decoder(config).subscriptions() if config else ["#"])
    seconds = given_duration("--duration", duration) if duration else None
    log_to_stderr()
    with log_output(output, live=True) as write:
        count = asyncio.run(_record(settings, filters, seconds, write))
    hint = "" if count else f" Nothing was published on {', '.join(filters[:5])}."
    print(f"Recorded {count:,} messages.{hint}", file=sys.stderr)


def _broker(url: str | None) -> MqttSettings:
    try:
        return MqttSettings(url=url or "")
    except ValidationError as error:
        raise InputError(
            f"--url {error.errors()[0]['msg'].removeprefix('Value error, ')}"
        ) from None


async def _record(
    settings: MqttSettings,
    filters: list[str],
    seconds: float | None,
    write: Callable[[Message], None],
) -> int:
    import aiomqtt

    from mowd.service.mqtt.broker import listen

    for wanted in filters:
        try:
            aiomqtt.Wildcard(wanted)
        except ValueError:
            raise InputError(
                f'--topic "{wanted}" is no MQTT filter; + is a whole level, and # comes last'
            ) from None
    count, loop = 0, asyncio.get_running_loop()
    with suppress(TimeoutError):
        async with asyncio.timeout(seconds) as end:
            for stop in (signal.SIGTERM, signal.SIGINT):
                loop.add_signal_handler(stop, lambda: None if end.expired() else end.reschedule(0))
            async for message in listen(settings, filters):
                write(message)
                count += 1
    return count
