"""`mowd fit`: write a line file with the values that a log shows."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from mowd.cli._fit_check import NoReplay, print_fit
from mowd.cli._shared import LineFile, refuse_overwrite
from mowd.cli.log_options import LogFiles, LogOptions, ShownLog, shown_log, with_log_options
from mowd.common.text_files import read_text
from mowd.config import load_config
from mowd.errors import InputError
from mowd.linefile import Config
from mowd.linefile.slips import as_typed
from mowd_models import Buffer, Machine


@with_log_options
def command(
    line: LineFile,
    log: LogFiles,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="Write here, and not to stdout."),
    ] = None,
    no_replay: NoReplay = False,
    *,
    log_options: LogOptions,
) -> None:
    """Measure the line from a log, and write the line file with those values and its comments."""
    config = load_config(line)
    for path in log:
        refuse_overwrite("--output", output, {"the log": path})
    with shown_log(log, config, log_options) as shown:
        shown.require_length()
        fitted = _fit(line, config, shown, output)
        if not no_replay:
            print_fit(fitted, shown)


def _fit(line: Path, config: Config, shown: ShownLog, output: Path | None) -> Config:
    import tomlkit

    from mowd.engine.state.learning import configured, tidy
    from mowd.engine.state.wear_learning import values_of
    from mowd.fitting import measure_log, put_values, with_measures

    machines, buffers, notes = measure_log(shown.log.line_file(config), shown.messages())
    if not any((*machines.values(), *buffers.values())):
        raise InputError(
            f"{shown.log.summary.name} shows too little of this line to measure anything; check "
            "its names and topics with `mowd discover`, or give a longer log"
        )
    document = tomlkit.parse(as_typed(read_text(line)))
    put_values(document, machines, buffers)
    if output is None:
        sys.stdout.buffer.write(tomlkit.dumps(document).encode())
    else:
        try:
            output.write_text(tomlkit.dumps(document), encoding="utf-8")
        except OSError as error:
            raise InputError(f"{output} cannot be written: {error.strerror}") from None

    sys.stdout.flush()
    model = config.model
    specs: list[Machine | Buffer] = [*model.machines, *model.buffers]
    for spec in specs:
        found = [
            f"{key} {'none' if (was := configured(model, spec, key)) is None else f'{was:g}'} -> "
            f"{tidy(measured.value):g} (from {measured.samples}, error {measured.error:.2g})"
            for key, measured in (machines | buffers)[spec.name].items()
        ]
        print(f"{spec.name}: {', '.join(found) or 'too little seen; kept'}", file=sys.stderr)
        if spec.name in notes:
            print(f"{spec.name}: {notes[spec.name]}", file=sys.stderr)
        wear = values_of(spec.degradation) if isinstance(spec, Machine) and found else {}
        if kept := [key for key in wear if key not in machines[spec.name]]:
            print(f"{spec.name}: not measured, and kept: {', '.join(kept)}", file=sys.stderr)
    return with_measures(config, machines, buffers)
