"""`mowd init`: a first line file, drafted from a broker or a log."""

import shlex
import sys
import tomllib
from pathlib import Path
from typing import Annotated

import typer

from mowd.cli import survey_options as options
from mowd.cli._fit_check import NoReplay, print_fit
from mowd.cli.log_options import LogOptions, log_settings, with_log_options
from mowd.common.wording import counted
from mowd.config import parse_config
from mowd.errors import InputError


@with_log_options
def command(
    source: options.Source,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Write this new file, not to stdout.")
    ] = None,
    order: Annotated[
        str,
        typer.Option(metavar="A,B,C", help="The machines of a serial line, from first to last."),
    ] = "",
    only: options.Only = "",
    duration: options.Duration = "5m",
    filters: options.Filters = None,
    rebirth: options.Rebirth = False,
    ca_file: options.CaFile = None,
    cert_file: options.CertFile = None,
    key_file: options.KeyFile = None,
    no_replay: NoReplay = False,
    *,
    log_options: LogOptions,
) -> None:
    """Draft a commented line file from a broker or a log, marking what you must check."""
    from mowd.onboarding.draft import MARK, draft

    if output and output.exists():
        raise InputError(f"{output} exists, and init overwrites nothing; name another file")
    if output and not output.parent.is_dir():
        raise InputError(f"{output} cannot be written, as there is no folder {output.parent}")
    broker = options.broker_keys(source, ca_file=ca_file, cert_file=cert_file, key_file=key_file)
    with options.taken_survey(
        source, broker, log_options, only=only, duration=duration, filters=filters, rebirth=rebirth
    ) as (survey, heard):
        if not isinstance(heard, list):
            heard.require_length(snapshot_will_do=True)
        sections = {
            "mqtt": broker,
            "log": log_settings(None, log_options).model_dump(exclude_unset=True),
        }
        machines = [name.strip() for name in order.split(",") if name.strip()]
        text = draft(survey, output.stem if output else "line", sections, machines)
        _write(text, output)
        config = parse_config(tomllib.loads(text), output or Path("the draft"))
        if not no_replay:
            print_fit(config, heard)
    counts = {
        "machine": len(config.machine),
        "buffer": len(config.buffer),
        "signal": len(config.signal),
    }
    made = ", ".join(counted(n, kind) for kind, n in counts.items())
    marks = text.count(f"# {MARK}")
    path = output or "LINE"
    logs = shlex.join(source[:3]) + " ..." * (len(source) > 3)
    then = f"mowd check {path} --live" if broker else f"mowd replay {path} {logs}"
    first = f"Settle what is marked {MARK} ({marks} in all), then" if marks else "Next,"
    print(f"Drafted {made}. {first} run: {then}", file=sys.stderr)


def _write(text: str, output: Path | None) -> None:
    try:
        if output:
            with output.open("x", encoding="utf-8") as file:
                file.write(text)
        else:
            sys.stdout.buffer.write(text.encode())
    except OSError as error:
        sys.stdout.buffer.write(text.encode())
        raise InputError(
            f"{output} cannot be written: {error.strerror}; the draft is above"
        ) from None
    sys.stdout.flush()
