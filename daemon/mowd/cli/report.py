"""`mowd report`: what mowd would have been worth over a log, as a page and a CSV."""

import os
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated

import typer

from mowd.cli._shared import (
    LineFile,
    given_duration,
    refuse_overwrite,
    telling_of_compiling,
)
from mowd.cli.log_options import LogFiles, LogOptions, ProgressLine, shown_log, with_log_options
from mowd.common.text_files import without_controls
from mowd.common.times import format_duration
from mowd.config import load_config
from mowd.errors import InputError
from mowd.linefile.base import suggest

_USUAL_JOB = 300.0


@dataclass(frozen=True)
class _ReportOrder:
    """The arguments for one line's report."""

    line: Path
    logs: list[Path]
    output: Path | None
    csv: Path | None
    shift: str | None
    start: str | None
    end: str | None
    job_length: str | None
    tick: str | None
    sensors: list[str]
    costs: bool
    log_options: LogOptions


@with_log_options
def command(
    line: LineFile,
    log: LogFiles,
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
    sensor: Annotated[
        list[str] | None,
        typer.Option(metavar="BUFFER", help="Say what a sensor on it would add. Repeatable."),
    ] = None,
    no_costs: Annotated[
        bool, typer.Option("--no-costs", help="Leave out what the jobs would cost. It is faster.")
    ] = False,
    *,
    log_options: LogOptions,
) -> None:
    """Write one HTML page on a shift or a log, and a CSV of its windows.

    Give further line files (.toml) before the logs, for a page on each line.
    """
    lines = [line, *(path for path in log if path.suffix.lower() == ".toml")]
    logs = [path for path in log if path not in lines[1:]]
    if not logs:
        raise InputError("only line files were given; name a log after them")
    order = _ReportOrder(
        line, logs, output, csv, shift, start, end, job_length, tick, sensor or [], not no_costs,
        log_options,
    )  # fmt: skip
    if len(lines) == 1:
        print(_report(order))
        return
    if output or csv or sensor or Path("-") in logs:
        raise InputError(
            "--output, --csv, --sensor and standard input are for one line; report on it alone"
        )
    names = [_page(load_config(path).line.name) for path in lines]
    if len(set(names)) < len(names):
        raise InputError("two of the line files have the same [line] name; give each its own")
    from mowd.report.workers import in_order

    progress = ProgressLine(beside_results=False)
    orders = (replace(order, line=path) for path in lines)
    for done, (path, text) in enumerate(zip(lines, in_order(_report, orders), strict=True), 1):
        progress.clear()
        print(f"{path}:\n{text}\n", flush=True)
        progress.show("lines", 0, done / len(lines))
    progress.clear()


def _report(order: _ReportOrder) -> str:
    """Write the page and the CSV, and give the findings."""
    from mowd.report import figures, page, sheet, span, summary
    from mowd.report.comparison import Comparison, compare
    from mowd.report.replay import replay
    from mowd.report.summary import amount
    from mowd.report.tally import Tally
    from mowd.shifts import Calendar

    config = load_config(order.line)
    if order.tick is not None:
        settings = config.line.model_copy(update={"tick": _duration("--tick", order.tick, 3600)})
        config = config.model_copy(update={"line": settings})
    given = None if order.job_length is None else _duration("--job-length", order.job_length, 86400)
    job = given or min((job.duration for job in config.job), default=_USUAL_JOB)
    for name in order.sensors:
        if name not in config.buffer_index:
            fix = suggest(name, config.buffer_index) if config.buffer else "it has none"
            raise InputError(f'--sensor "{name}" is no buffer of this line; {fix}')
    calendar = Calendar(config.calendar, config.active.horizon)
    if order.shift is None:
        covered = span.between(order.start, order.end, calendar.zone)
    elif order.start is None and order.end is None:
        covered = span.of_shift(order.shift, config, calendar)
    else:
        raise InputError("--shift goes with neither --from nor --to; keep one of the two ways")
    output = order.output or _page(config.line.name)
    csv = order.csv or output.parent / f"{output.stem}-windows.csv"
    for log in order.logs:
        inputs = {"the line file": order.line, "the log": log}
        _check_target("--output", output, inputs)
        _check_target("--csv", csv, inputs | {"the page": output})

    progress, comparison = ProgressLine(beside_results=False), None
    with shown_log(order.logs, config, order.log_options) as shown, telling_of_compiling():
        shown.require_length()
        config, read, messages = shown.log.line_file(config), shown.log.summary, shown.log.messages
        tally = Tally(config, Calendar(config.calendar, config.active.horizon), covered, job)
        try:
            problems = replay(messages(), tally, read.end, progress.share("replaying"))
            if order.costs:
                whole, tell = (tally.start, tally.end), progress.share("costing jobs")
                comparison = compare(config, messages(), whole, given, order.sensors, tell)
        finally:
            progress.clear()
    html = page.render(
        tally,
        title=order.shift and f"{order.shift.strip().partition(' ')[2]} shift",
        log=Path(read.name).name,
        sheet=Path(os.path.relpath(csv, output.parent)).as_posix(),
        problems=problems,
        read=replace(read, names=[Path(name).name for name in read.names]).lines(),
        comparison=comparison,
    )
    try:
        output.write_text(html, encoding="utf-8", errors="replace")
        # Without the byte-order mark, Excel takes the file for a legacy code page.
        with csv.open("w", encoding="utf-8-sig", newline="") as file:
            sheet.write_windows(tally, file)
    except OSError as error:
        raise InputError(f"cannot write {error.filename or output}: {error.strerror}") from None

    worth, score = figures.worth(tally, tally.windows[job]), figures.scorecard(tally)
    other = figures.fallback(tally)
    usable = (score[f"usable_{key}"] for key in ("held", "promises", "foreseen_s", "idle_s"))
    stops = tally.stops.values()
    lines = [
        summary.usable_score(config.passive.usable_length, *usable),
        f"{amount(worth.usable_s)} of {amount(tally.calendar.scheduled(tally.start, tally.end))} "
        f"could have gone to maintenance, for jobs of {amount(job)}."
        + (f" For jobs of {amount(other.job)}, {amount(other.usable_s)}." if other else ""),
        f"Windows: {worth.offered} offered, {worth.held} held, {worth.broken} broken, "
        f"{worth.used} used.",
        f"Stops: {sum(s.count for s in stops):,}, for {amount(sum(s.seconds for s in stops))}.",
        *summary.why_little(tally),
        *filter(None, [summary.room(tally)]),
        *(summary.compared(comparison, tally) if isinstance(comparison, Comparison) else ()),
        f"Wrote {output} and {csv}.",
    ]
    return "\n".join(line if line.isprintable() else without_controls(line) for line in lines)


def _page(name: str) -> Path:
    return Path(re.sub(r"[^\w-]+", "-", name).strip("-") + "-report.html")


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
