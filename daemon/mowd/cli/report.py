"""`mowd report`: what mowd would have been worth over a log, as a page and a CSV."""

import os
import re
from pathlib import Path
from typing import Annotated

import typer

from mowd.cli._shared import (
    LineFile,
    LogFile,
    given_duration,
    refuse_overwrite,
    telling_of_compiling,
)
from mowd.cli.log_options import LogOptions, open_log, with_log_options
from mowd.common.times import format_duration
from mowd.config import load_config
from mowd.errors import InputError

_USUAL_JOB = 300.0


@with_log_options
def command(
    line: LineFile,
    log: LogFile,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", help="The page. By default NAME-report.html, by the line."),
    ] = None,
    csv: Annotated[
        Path | None, typer.Option(help="The windows. By default PAGE-windows.csv, beside the page.")
    ] = None,
    shift: Annotated[
        str | None, typer.Option(metavar='"DAY NAME"', help='One shift, as "2026-03-02 early".')
    ] = None,
    start: Annotated[
        str | None, typer.Option("--from", metavar="TIME", help='Such as "2026-03-02 06:00".')
    ] = None,
    end: Annotated[
        str | None, typer.Option("--to", metavar="TIME", help="A day alone means its start.")
    ] = None,
    job_length: Annotated[
        str | None,
        typer.Option(
            metavar="DURATION",
            help="The shortest window worth having. By default the line's shortest job, or 5m.",
        ),
    ] = None,
    tick: Annotated[
        str | None,
        typer.Option(metavar="DURATION", help="In place of the line's. A longer one is faster."),
    ] = None,
    *,
    log_options: LogOptions,
) -> None:
    """Write one HTML page on a shift or a log, and a CSV of its windows."""
    from mowd.report import figures, page, sheet, span
    from mowd.report.replay import replay
    from mowd.report.tally import Tally
    from mowd.shifts import Calendar

    config = load_config(line)
    if tick is not None:
        settings = config.line.model_copy(update={"tick": _duration("--tick", tick, 3600)})
        config = config.model_copy(update={"line": settings})
    job = min((job.duration for job in config.job), default=_USUAL_JOB)
    if job_length is not None:
        job = _duration("--job-length", job_length, 86400)
    calendar = Calendar(config.calendar, config.active.horizon)
    if shift is None:
        covered = span.between(start, end, calendar.zone)
    elif start is None and end is None:
        covered = span.of_shift(shift, config, calendar)
    else:
        raise InputError("--shift goes with neither --from nor --to; keep one of the two ways")
    output = output or Path(re.sub(r"[^\w-]+", "-", config.line.name).strip("-") + "-report.html")
    csv = csv or output.parent / f"{output.stem}-windows.csv"
    _check_target("--output", output, {"the line file": line, "the log": log})
    _check_target("--csv", csv, {"the line file": line, "the log": log, "the page": output})

    tally = Tally(config, calendar, covered, job)
    with telling_of_compiling():
        problems = replay(open_log(log, config, log_options), tally)
    html = page.render(
        tally,
        title=shift and f"{shift.strip().partition(' ')[2]} shift",
        log="standard input" if str(log) == "-" else log.name,
        sheet=Path(os.path.relpath(csv, output.parent)).as_posix(),
        problems=problems,
    )
    try:
        output.write_text(html, encoding="utf-8", errors="replace")
        # Without the byte-order mark, Excel takes the file for a legacy code page.
        with csv.open("w", encoding="utf-8-sig", newline="") as file:
            sheet.write_windows(tally, file)
    except OSError as error:
        raise InputError(f"cannot write {error.filename or output}: {error.strerror}") from None

    worth = figures.worth(tally, tally.windows[job])
    scheduled = calendar.scheduled(tally.start, tally.end)
    other = figures.fallback(tally)
    hint = f" For jobs of {page.amount(other.job)}, {page.amount(other.usable_s)}." if other else ""
    print(
        f"{page.amount(worth.usable_s)} of {page.amount(scheduled)} could have gone to "
        f"maintenance, for jobs of {page.amount(job)}.{hint}\n"
        f"Windows: {worth.offered} offered, {worth.held} held, {worth.broken} broken, "
        f"{worth.used} used.\nWrote {output} and {csv}."
    )


def _duration(option: str, text: str, longest: float) -> float:
    seconds = given_duration(option, text)
    if not 1 <= seconds <= longest:
        raise InputError(
            f'{option} "{text}" is out of range; give 1s to {format_duration(longest)}'
        )
    return seconds


def _check_target(option: str, path: Path, others: dict[str, Path]) -> None:
    """Refuse an output that would fail or destroy a file, before the long replay starts."""
    refuse_overwrite(option, path, others)
    if path.is_dir():
        raise InputError(f"{path} is a folder; name a file with {option}")
    if not path.parent.is_dir() or not os.access(path if path.exists() else path.parent, os.W_OK):
        raise InputError(f"cannot write {path}; name a file in a writable folder with {option}")
