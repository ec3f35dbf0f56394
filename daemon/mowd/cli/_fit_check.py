"""How `mowd init` and `mowd fit` end: they replay the log on their own result."""

import sys
from typing import Annotated

import typer

from mowd.cli._shared import telling_of_compiling
from mowd.cli.log_options import ShownLog
from mowd.common.wording import printable
from mowd.errors import InputError
from mowd.events import Message
from mowd.linefile import Config
from mowd_models import ModelError

NoReplay = Annotated[
    bool, typer.Option("--no-replay", help="Do not try the result on the log. It is faster.")
]

_FEWEST_CYCLES = 3


def print_fit(config: Config, source: ShownLog | list[Message]) -> None:
    """Say on stderr how well the line file fits. A check that fails does not undo the file."""
    if isinstance(source, list):
        start, end, messages = source[0].ts, source[-1].ts, source.__iter__
    else:
        config, messages = source.log.line_file(config), source.log.messages
        start, end = source.log.summary.start, source.log.summary.end
    if end - start < _FEWEST_CYCLES * max(machine.cycle_time for machine in config.machine):
        print("That is too short a time to try the line file on.", file=sys.stderr)
        return
    try:
        with telling_of_compiling():
            from mowd.report.fit_check import fit_check

            lines = fit_check(config, messages, start, end)
    except (InputError, ModelError) as error:
        lines = [f"The line file cannot be tried on the log yet: {error}"]
    print("\n  ".join(printable(line, " ") for line in lines), file=sys.stderr)
