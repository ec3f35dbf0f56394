"""`mowd export`: the journal as a log."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from mowd.cli._shared import refuse_overwrite
from mowd.cli.log_output import log_output
from mowd.config import load_config
from mowd.errors import InputError
from mowd.service.runtime.systemd import state_directory
from mowd.store.export import journalled
from mowd.store.format import FILE_NAME


def command(
    line: Annotated[
        Path | None, typer.Argument(help="The line file, to find its default state directory.")
    ] = None,
    state_dir: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The daemon's state directory.")
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", help="Write here, not to stdout; packed if it ends in .gz."),
    ] = None,
) -> None:
    """Print the daemon's journal as a JSON Lines log, payloads as received. It may be running."""
    if state_dir is None:
        if line is None:
            raise InputError("name the daemon's state directory with --state-dir, or its line file")
        state_dir = state_directory(load_config(line).line.name)
    inputs = {"the line file": line, "the store": state_dir / FILE_NAME}
    refuse_overwrite("--output", output, inputs)
    messages, count = journalled(state_dir), 0
    with log_output(output) as write:
        for count, message in enumerate(messages, 1):  # noqa: B007
            write(message)
    if output:
        print(f"Wrote {count:,} messages to {output}.", file=sys.stderr)
