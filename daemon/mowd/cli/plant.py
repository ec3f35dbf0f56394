"""`mowd plant`: one page for all the lines on a broker."""

import asyncio
import signal
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from mowd.cli.survey_options import CaFile, CertFile, KeyFile
from mowd.errors import InputError
from mowd.linefile.connections import HttpSettings, MqttSettings, check_url
from mowd.linefile.loader import validate
from mowd.service.runtime.systemd import log_to_stderr
from mowd.service.runtime.tasks import cancel_on


def command(
    broker: Annotated[
        str,
        typer.Argument(
            help="mqtt://HOST:1883, or mqtts://USER@HOST with the password in $MOWD_MQTT_PASSWORD."
        ),
    ] = "mqtt://127.0.0.1:1883",
    listen: Annotated[
        str, typer.Option(metavar="HOST:PORT", help="Where to serve the page.")
    ] = "127.0.0.1:8469",
    line: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME[=URL]",
            help="A line to show even if it was never heard, and its board's address. Repeatable.",
        ),
    ] = None,
    host: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="A further name by which browsers reach the page."),
    ] = None,
    ca_file: CaFile = None,
    cert_file: CertFile = None,
    key_file: KeyFile = None,
) -> None:
    """Serve a page of all lines: what is down, the next windows, and which daemons are silent."""
    files = {"ca_file": ca_file, "cert_file": cert_file, "key_file": key_file}
    mqtt = validate(MqttSettings, {"url": broker, **files}, Path("the command line"))
    http = validate(HttpSettings, {"listen": listen, "hosts": host or []}, Path("the command line"))
    if http.listen == "off":
        raise InputError('--listen "off" would serve nothing; write HOST:PORT')
    boards = dict(map(_board, line or ()))
    log_to_stderr()

    async def run() -> None:
        cancel_on(signal.SIGTERM, signal.SIGINT)
        from mowd.board.plant import serve_plant

        await serve_plant(mqtt, http, boards, lambda url: print(f"Plant page: {url}", flush=True))

    try:
        with suppress(asyncio.CancelledError):
            asyncio.run(run())
    except InputError as error:
        raise InputError(str(error).replace("[mqtt] ", "the ")) from None


def _board(text: str) -> tuple[str, str | None]:
    name, _, url = text.partition("=")
    try:
        return name, check_url(url, ("http", "https")) if url else None
    except ValueError as error:
        raise InputError(f"--line {name}: the address {error}") from None
