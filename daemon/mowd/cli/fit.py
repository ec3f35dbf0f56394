"""`mowd fit`: write a line file with the values that a log shows."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from mowd.cli._shared import LineFile, LogFile, refuse_overwrite
from mowd.cli.log_options import LogOptions, open_log, with_log_options
from mowd.common.text_files import read_text
from mowd.config import load_config
from mowd.errors import InputError
from mowd_models import Buffer, Machine


@with_log_options
def command(
    line: LineFile,
    log: LogFile,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="Write here, and not to stdout."),
    ] = None,
    *,
    log_options: LogOptions,
) -> None:
    """Measure the line from a log, and write the line file with those values and its comments."""
    config = load_config(line)
    refuse_overwrite("--output", output, {"the log": log})
    import tomlkit

    from mowd.engine.state.learning import configured, tidy
    from mowd.engine.state.wear_learning import values_of
    from mowd.fitting import Recording, measure_events, put_values

    events = Recording(config).events(open_log(log, config, log_options))
    machines, buffers = measure_events(config, events)
    if not any((*machines.values(), *buffers.values())):
        raise InputError(
            f"{log} shows too little of this line to measure anything; check its names and topics "
            "with `mowd discover`, or give a longer log"
        )
    document = tomlkit.parse(read_text(line).replace("\r\n", "\n").replace("\r", "\n"))
    put_values(document, machines, buffers)
    if output is None:
        sys.stdout.buffer.write(tomlkit.dumps(document).encode())
    else:
        try:
            output.write_text(tomlkit.dumps(document), encoding="utf-8")
        except OSError as error:
            raise InputError(f"{output} cannot be written: {error.strerror}") from None

    specs: list[Machine | Buffer] = [*config.model.machines, *config.model.buffers]
    for spec in specs:
        found = [
            f"{key} {'none' if (was := configured(spec, key)) is None else f'{was:g}'} -> "
            f"{tidy(measured.value):g} (from {measured.samples}, error {measured.error:.2g})"
            for key, measured in (machines | buffers)[spec.name].items()
        ]
        print(f"{spec.name}: {', '.join(found) or 'too little seen; kept'}", file=sys.stderr)
        wear = values_of(spec.degradation) if isinstance(spec, Machine) and found else {}
        if kept := [key for key in wear if key not in machines[spec.name]]:
            print(f"{spec.name}: not measured, and kept: {', '.join(kept)}", file=sys.stderr)
