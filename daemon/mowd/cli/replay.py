"""`mowd replay`: run a log through the engine."""

import json
import sys
import time
from collections import deque
from collections.abc import Iterable, Iterator
from typing import Annotated

import typer

from mowd.cli._shared import LineFile, telling_of_compiling
from mowd.cli.log_options import LogFiles, LogOptions, ShownLog, shown_log, with_log_options
from mowd.common.times import iso
from mowd.config import load_config
from mowd.errors import InputError
from mowd.linefile import Config
from mowd.payloads import Step


@with_log_options
def command(
    line: LineFile,
    log: LogFiles,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print each publication as a line of JSON.")
    ] = False,
    speed: Annotated[
        float | None,
        typer.Option(metavar="TIMES", help="Keep this many times the log's own pace."),
    ] = None,
    publish: Annotated[
        bool, typer.Option("--publish", help="Also publish to the line file's broker and InfluxDB.")
    ] = False,
    *,
    log_options: LogOptions,
) -> None:
    """Run a log through the engine, and show the windows that it gives and how they held."""
    config = load_config(line)
    if speed is not None and not speed > 0:
        raise InputError(f"--speed {speed:g} is no pace; give a number above 0, such as 60")
    with shown_log(log, config, log_options) as shown:
        shown.require_length(snapshot_will_do=True)
        _replay(shown.log.line_file(config), shown, speed, as_json=as_json, publish=publish)


def _replay(
    config: Config, log: ShownLog, speed: float | None, *, as_json: bool, publish: bool
) -> None:
    with telling_of_compiling():
        from mowd.cli._replay_printer import ReplayPrinter
        from mowd.engine import warm_up
        from mowd.journalled_pipeline import JournalledPipeline

        warm_up(config)
        journalled = JournalledPipeline(config)
    printer = ReplayPrinter(config, quiet=as_json)

    def shown(steps: Iterable[Step]) -> Iterator[Step]:
        for step in steps:
            printer.add(step)
            if as_json:
                _print_json(step)
            if speed:
                sys.stdout.flush()
            yield step

    steps = journalled.replay(log.messages())
    steps = shown(_paced(steps, speed) if speed else steps)
    if publish:
        from mowd.service.publish.sinks import publish_steps

        publish_steps(config, steps)
    else:
        deque(steps, maxlen=0)

    pipeline = journalled.pipeline
    for problem in pipeline.problems():
        print(f"mowd: {problem}", file=sys.stderr)
    if not printer.events:
        raise InputError(
            f"{log.log.summary.name} has no message for a machine or a buffer of this line; "
            "compare its names and topics, which `mowd discover` lists, with the line file's"
        )
    printer.close(pipeline.engine.estimates(), pipeline.decoder.rejected)


def _print_json(step: Step) -> None:
    for publication in step.publications:
        head = f'{{"ts":"{iso(publication.ts)}","topic":{json.dumps(publication.topic)}'
        sys.stdout.write(f'{head},"payload":{publication.encode().decode()}}}\n')


def _paced(steps: Iterable[Step], speed: float) -> Iterator[Step]:
    began: tuple[float, float] | None = None
    for step in steps:
        if step.tick or step.events:
            began = began or (time.monotonic(), step.ts)
            time.sleep(max(0.0, began[0] + (step.ts - began[1]) / speed - time.monotonic()))
        yield step
