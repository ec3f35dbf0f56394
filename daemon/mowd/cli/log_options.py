"""What the commands that read a log have in common: its options, bad rows and progress."""

import functools
import inspect
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mowd.common.wording import printable
from mowd.errors import InputError
from mowd.events import Message
from mowd.linefile import Config
from mowd.linefile.loader import validate
from mowd.linefile.log import LogSettings

if TYPE_CHECKING:
    from mowd.intake.logs.reader import OpenLog

LogFiles = Annotated[
    list[Path],
    typer.Argument(metavar="LOG...", help="A recorded or exported log, in one file or several."),
]
LogOptions = dict[str, Any]
"""The keys of [log] that were given on the command line."""

_MOST_BAD_ROWS_SHOWN = 20
_OPTIONS = {
    "timezone": ("--timezone", "ZONE", "The zone of times that name none, as Europe/Berlin."),
    "date_order": ("--date-order", "ORDER", "dmy, mdy or ymd, for dates such as 01/02/2026."),
    "columns": ("--column", "ROLE=HEADER", "Name or number a column, as time=Stamp. Repeatable."),
    "layout": (
        "--layout",
        "LAYOUT",
        "signals, stops, operations, flags, messages, tags, wide or rows.",
    ),
    "topic": ("--topic", "TEMPLATE", "The topic of rows that name none, as lab/{station}."),
    "format": ("--log-format", "FORMAT", "jsonl, table or shdr."),
    "encoding": ("--encoding", "NAME", "The code page, as windows-1250."),
    "delimiter": ("--delimiter", "CHAR", "One character, tab or space."),
    "decimal": ("--decimal", "MARK", "The decimal mark: a point or a comma."),
    "sheet": ("--sheet", "TITLE", "The sheet of a workbook."),
    "time_format": ("--time-format", "PATTERN", "A strptime pattern for the times."),
    "time_unit": ("--time-unit", "UNIT", "s, ms, us, ns, min, h or excel, for plain numbers."),
    "duration_unit": ("--duration-unit", "UNIT", "s, ms, min, h or d, for a column of durations."),
    "start_time": ("--start-time", "TIME", "What times that are plain numbers count from."),
}


def with_log_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the options, in place of its keyword parameter `log_options`."""

    @functools.wraps(command)
    def wrapper(**arguments: Any) -> None:
        given = {key: value for key in _OPTIONS if (value := arguments.pop(f"log_{key}"))}
        if "columns" in given:
            given["columns"] = dict(map(_role_and_header, given["columns"]))
        command(**arguments, log_options=given)

    parameters = dict(inspect.signature(command).parameters)
    del parameters["log_options"]
    for key, (flag, metavar, text) in _OPTIONS.items():
        option = typer.Option(flag, metavar=metavar, help=text, rich_help_panel="Reading a log")
        kind = list[str] | None if key == "columns" else str | None
        parameters[f"log_{key}"] = inspect.Parameter(
            f"log_{key}",
            inspect.Parameter.KEYWORD_ONLY,
            default=None,
            annotation=Annotated[kind, option],
        )
    wrapper.__signature__ = inspect.Signature(list(parameters.values()))  # type: ignore[attr-defined]
    wrapper.__annotations__ = {name: p.annotation for name, p in parameters.items()}
    return wrapper


def log_settings(config: Config | None, log_options: LogOptions) -> LogSettings:
    """The line file's [log], with the command line's options laid over it."""
    keys = config.log.model_dump(exclude_unset=True) if config else {}
    columns = keys.get("columns", {}) | log_options.get("columns", {})
    keys |= log_options | ({"columns": columns} if columns else {})
    return validate(LogSettings, keys, Path("the command line"))


@dataclass(frozen=True)
class ShownLog:
    """A log that has been read, and whose progress is shown on stderr."""

    log: "OpenLog"
    progress: "ProgressLine"

    def messages(self) -> Iterator[Message]:
        try:
            yield from self.log.messages(self.progress.show)
        finally:
            self.progress.clear()

    def require_length(self, *, snapshot_will_do: bool = False) -> None:
        """Refuse a log whose rows all have one time, unless it can be the line at one moment."""
        summary = self.log.summary
        if summary.end > summary.start:
            return
        values = {(message.topic, message.payload) for message in self.log.messages()}
        if not snapshot_will_do or len(values) > len({topic for topic, _ in values}) + 1:
            raise InputError(
                f"{summary.name} has no length: all its rows have the same time. If the time of "
                "day stands in another column, name it, as --column time=HEADER"
            )
        print("mowd: all rows have the same time, so the log shows one moment", file=sys.stderr)


@contextmanager
def shown_log(
    paths: Sequence[Path], config: Config | None, log_options: LogOptions
) -> Iterator[ShownLog]:
    """Read a log, and say on stderr what was read and which rows were bad."""
    from mowd.intake.logs.reader import opened_log

    settings = log_settings(config, log_options)
    progress = ProgressLine()
    bad_rows = 0

    def on_bad_row(problem: str) -> None:
        nonlocal bad_rows
        bad_rows += 1
        if bad_rows <= _MOST_BAD_ROWS_SHOWN:
            progress.clear()
            print(f"mowd: {printable(problem)}", file=sys.stderr)

    try:
        with opened_log(
            paths, config, settings, on_bad_row=on_bad_row, progress=progress.show
        ) as log:
            progress.clear()
            if bad_rows:
                count = "1 bad row" if bad_rows == 1 else f"{bad_rows:,} bad rows"
                shown = f"; the first {_MOST_BAD_ROWS_SHOWN} are shown"
                shown *= bad_rows > _MOST_BAD_ROWS_SHOWN
                print(f"mowd: the log has {count}{shown}", file=sys.stderr)
            print("\n  ".join(log.summary.lines()), file=sys.stderr)
            yield ShownLog(log, progress)
    finally:
        progress.clear()


def open_log(path: Path, config: Config | None, log_options: LogOptions) -> Iterator[Message]:
    """The messages of a log in one file."""
    with shown_log([path], config, log_options) as shown:
        yield from shown.messages()


def _role_and_header(text: str) -> tuple[str, str]:
    role, equals, header = text.partition("=")
    if not equals:
        raise InputError(f'--column "{text}" is not ROLE=HEADER; write it as --column time=Stamp')
    return role.strip().lower(), header


class ProgressLine:
    """Shows nothing in a short run. Then one line that is redrawn, or a line every ten seconds."""

    def __init__(self, *, beside_results: bool = True) -> None:
        # Results on the same terminal would run into a line that is redrawn.
        self._redraws = sys.stderr.isatty() and not (beside_results and sys.stdout.isatty())
        self._due = time.monotonic() + (2 if sys.stderr.isatty() else 5)
        self._stage, self._began = "", 0.0
        self._drawn = False

    def show(self, stage: str, count: int, share: float | None) -> None:
        now = time.monotonic()
        if stage != self._stage:
            self._stage, self._began = stage, now
        if now < self._due or not (count or share):
            return
        text = f"{stage}: {count:,} messages" if count else stage
        if share:
            text = f"[{'#' * round(20 * share):<20}] {text}" if self._redraws else text
            left = (now - self._began) * (1 - share) / share
            text += f", {share:.0%}, about {left:.0f} s to go"
        self._drawn = self._redraws
        self._due = now + (0.2 if self._redraws else 10)
        print(
            f"\r{text}\033[K" if self._redraws else f"{text}\n", end="", file=sys.stderr, flush=True
        )

    def share(self, stage: str) -> Callable[[float], None]:
        """A function that shows how much of a stage is done."""
        return lambda share: self.show(stage, 0, share)

    def clear(self) -> None:
        if self._drawn:
            print("\r\033[K", end="", file=sys.stderr, flush=True)
            self._drawn = False
