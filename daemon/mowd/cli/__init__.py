"""The command line. Each command is the function `command` in the module of its name.

A command's module imports the numerical and network libraries inside `command`, so that
`mowd --help` and `mowd check` start at once. It may import every other package of mowd.
"""

import errno
import gc
import importlib
import io
import os
import sys
import threading
from importlib.metadata import version
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from mowd.errors import InputError
from mowd_models import ModelError

COMMANDS = (
    "demo", "example", "run", "plant", "notify",
    "check", "windows", "replay", "report", "policy", "plan",
    "discover", "init", "fit", "record", "export", "simulate", "schema",
)  # fmt: skip


class _Commands(TyperGroup):
    def list_commands(self, ctx: Any) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: Any, cmd_name: str) -> Any:
        if cmd_name not in COMMANDS:
            if ctx.resilient_parsing:  # The shell is completing a word.
                return None
            from mowd.linefile.base import suggest

            raise InputError(f'there is no command "{cmd_name}"; {suggest(cmd_name, COMMANDS)}')
        one = typer.Typer(add_completion=False, rich_markup_mode="markdown")
        one.command(cmd_name)(importlib.import_module(f"mowd.cli.{cmd_name}").command)
        return typer.main.get_command(one)


app = typer.Typer(cls=_Commands, no_args_is_help=True, pretty_exceptions_enable=False)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"mowd {version('mowd')}")
        raise typer.Exit


@app.callback()
def _mowd(
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Which machine can we work on, from when, and for how long, without costing a part?"""


def main() -> None:
    """Run the command line. Bad input exits 2 with a message and no traceback."""
    try:
        _run()
    except SystemExit as end:
        if any(thread.daemon for thread in threading.enumerate()):
            # All is saved. Unloading the compiler under a thread that is still in it would crash.
            os._exit(end.code if isinstance(end.code, int) else int(end.code is not None))
        raise
    finally:
        gc.freeze()  # Collecting the compiler's objects on the way out would take a second.


def _run() -> None:
    # The arrays are small: BLAS threads would only compete with intake for the cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # A name may not fit the locale.
    try:
        try:
            app(prog_name="mowd")
        finally:
            print(end="", flush=True)
    except (InputError, ModelError) as error:
        print(f"mowd: {error}", file=sys.stderr)
        sys.exit(2)
    except OSError as error:
        if error.errno not in (errno.EPIPE, errno.ENOSPC):
            raise
        # Python would try the write again on its way out, and complain.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if error.errno == errno.EPIPE:
            sys.exit(1)
        print(f"mowd: {error.filename or 'the output'} does not fit on its disk", file=sys.stderr)
        sys.exit(2)
