"""`mowd simulate`: a seeded stand-in for the plant, as a log or on a broker."""

import contextlib
import math
import signal
import sys
import time
from datetime import datetime
from enum import StrEnum
from pathlib import Path
from typing import Annotated
from zoneinfo import ZoneInfo

import typer

from mowd.cli._shared import (
    LineFile,
    given_duration,
    given_levels,
    named_values,
    refuse_overwrite,
    whole_number,
)
from mowd.cli.log_output import log_output
from mowd.common.times import format_duration
from mowd.config import load_config
from mowd.errors import InputError
from mowd.linefile import Config
from mowd.linefile.base import LONGEST_DURATION
from mowd.simulator import DEFAULT_START, Plant

_LOG_LENGTH, _TRIAL_LENGTH = 8 * 3600.0, 24 * 3600.0


class Announce(StrEnum):
    """The choices of `mowd simulate --announce`: how well repair estimates are given."""

    exact = "exact"
    rough = "rough"
    none = "none"


def command(
    line: LineFile,
    duration: Annotated[
        str | None,
        typer.Option(
            metavar="TIME", help="By default 8h; 24h with --follow-advice; no end with --mqtt."
        ),
    ] = None,
    seed: Annotated[int, typer.Option(help="The same seed gives the same run.")] = 0,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Write the log here, not to stdout.")
    ] = None,
    mqtt: Annotated[
        bool, typer.Option("--mqtt", help="Publish to the line file's broker, in real time.")
    ] = False,
    start: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="When the log begins. By default 2026-01-05T06:00Z."),
    ] = None,
    level: Annotated[
        list[str] | None,
        typer.Option(metavar="BUFFER=N", help="A level at the start; the others are empty."),
    ] = None,
    health: Annotated[
        list[str] | None, typer.Option(metavar="MACHINE=N", help="Wear at the start, 1 being new.")
    ] = None,
    fail: Annotated[
        list[str] | None,
        typer.Option(metavar="MACHINE=TIME@AFTER", help="Script a failure, as M2=10m@1h."),
    ] = None,
    announce: Annotated[
        Announce, typer.Option(help="How well a failure tells its repair time.")
    ] = Announce.exact,
    repair_cv: Annotated[
        float | None,
        typer.Option(metavar="CV", help="Lognormal repairs with this spread, for all machines."),
    ] = None,
    follow_advice: Annotated[
        bool,
        typer.Option(
            "--follow-advice",
            help="Let a crew follow mowd's plan, and compare the cost with plain rules.",
        ),
    ] = False,
) -> None:
    """Simulate the line, with noisy cycles, failures and wear: write a log, or publish it live."""
    config = load_config(line)
    refuse_overwrite("--output", output, {"the line file": line})
    if mqtt and (output or start):
        raise InputError(
            "--mqtt publishes from now on, and writes no log; drop --output and --start"
        )
    if follow_advice and (mqtt or output):
        raise InputError(
            "--follow-advice prints a comparison, and no log; drop --mqtt and --output"
        )
    if repair_cv is not None and not 0 <= repair_cv <= 10:
        raise InputError(f"--repair-cv {repair_cv} is out of range; give 0 to 10")
    began = round(time.time(), 3) if mqtt else _start(start, config)
    usual = math.inf if mqtt else _TRIAL_LENGTH if follow_advice else _LOG_LENGTH
    length = _seconds("--duration", duration) if duration else usual
    worn = list(named_values("--health", health, config.machine_index, "machine", "2"))

    def new_plant() -> Plant:
        plant = Plant(
            config,
            seed,
            given_levels(config, level) or None,
            began,
            health={name: whole_number("--health", name, text, 1, 20) for name, text in worn},
            announce=announce.value,
            repair_cv=repair_cv,
        )
        for text in fail or ():
            machine, equals, times = text.rpartition("=")
            if not equals:
                raise InputError(
                    f'--fail "{text}" has no duration; write it as M2=10m, or M2=10m@1h'
                )
            lasts, _, after = times.partition("@")
            plant.fail(
                machine, _seconds("--fail", lasts), at=began + _seconds("--fail", after or "0")
            )
        return plant

    plant = new_plant()
    if follow_advice:
        from mowd.cli import _trial

        _trial.follow_advice(config, new_plant, length)
        return
    if mqtt:
        _publish(plant, config, began + length)
    else:
        with log_output(output) as write:
            for message in plant.run_until(began + length):
                write(message)
    print(f"Made {plant.made:,} parts in {format_duration(plant.now - began)}.", file=sys.stderr)
    if plant.jammed:
        print(
            "mowd: the line has jammed for good. A loop needs a pallet and a free place; "
            "set them with --level.",
            file=sys.stderr,
        )


def _publish(plant: Plant, config: Config, end: float) -> None:
    import asyncio

    from mowd.simulator.live import publish

    print(f"Publishing {config.line.name} to {config.mqtt.url}. Ctrl-C ends it.", file=sys.stderr)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with contextlib.suppress(KeyboardInterrupt):
        asyncio.run(publish(plant, config.mqtt, end))


def _seconds(flag: str, text: str) -> float:
    if (seconds := given_duration(flag, text)) > LONGEST_DURATION:
        raise InputError(f'{flag} "{text}" is over ten years; give less')
    return seconds


def _start(text: str | None, config: Config) -> float:
    if text is None:
        return DEFAULT_START
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        raise InputError(f'--start "{text}" is not a time; write 2026-01-05T06:00') from None
    if not 2000 <= moment.year < 2100:
        raise InputError(f'--start "{text}" is out of range; give a year from 2000 to 2099')
    return moment.replace(tzinfo=moment.tzinfo or ZoneInfo(config.calendar.timezone)).timestamp()
