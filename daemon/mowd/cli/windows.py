"""`mowd windows`: one what-if from now."""

import json
import sys
import time
from collections.abc import Mapping, Sequence
from typing import Annotated

import typer

from mowd.cli._repairs import repair_advice
from mowd.cli._shared import (
    Levels,
    LineFile,
    console,
    given_levels,
    named_values,
    table,
    telling_of_compiling,
    whole_number,
)
from mowd.common.times import epoch, format_duration, parse_duration
from mowd.common.wording import ISOLATE_FIRST
from mowd.config import load_config
from mowd.errors import InputError
from mowd.linefile import Config
from mowd.linefile.advice import LONGEST_HORIZON
from mowd.payloads import MachineAdvice, Window


def command(
    line: LineFile,
    level: Levels = None,
    down: Annotated[
        list[str] | None,
        typer.Option(metavar="MACHINE=DURATION", help="A stop from now, as M2=350s. Repeatable."),
    ] = None,
    health: Annotated[
        list[str] | None,
        typer.Option(metavar="MACHINE=STATE", help="A state of wear, 1 being new. Repeatable."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Work out the windows for one state of the line, with the machines starting empty."""
    config = load_config(line)
    levels, stops, wear = given_levels(config, level), _stops(config, down), _wear(config, health)
    if empty := [name for name in config.buffer_index if name not in levels]:
        listed = ", ".join(empty[:8]) + ", ..." * (len(empty) > 8)
        print(f"mowd: taken to be empty, as no --level names them: {listed}", file=sys.stderr)

    now = float(round(time.time()))
    with telling_of_compiling():
        from mowd.engine import suppose
        from mowd.journalled_pipeline import needs_policy
        from mowd.policies import load_or_solve

        policy = load_or_solve(config) if needs_policy(config) else None
        machines = suppose(config, now, levels, stops, wear, policy)
        repairs = [] if as_json else repair_advice(config, now, levels, stops, machines)
    if as_json:
        print(json.dumps({"machines": machines}))
    else:
        _print(machines, stops, now)
        for text in (*repairs, ISOLATE_FIRST):
            console().print(text)


def _stops(config: Config, texts: Sequence[str] | None) -> dict[str, float]:
    stops = {}
    for name, text in named_values("--down", texts, config.machine_index, "machine", "10m"):
        try:
            stops[name] = parse_duration(text)
        except ValueError as error:
            raise InputError(f'--down {name}={text}: "{text}" {error}') from None
        if stops[name] > LONGEST_HORIZON:
            raise InputError(f"--down {name}={text}: mowd looks a week ahead at most; give less")
    return stops


def _wear(config: Config, texts: Sequence[str] | None) -> dict[str, int]:
    health = {}
    for name, text in named_values("--health", texts, config.machine_index, "machine", "2"):
        wear = config.machine[config.machine_index[name]].degradation
        if wear is None:
            raise InputError(
                f"--health {name}={text}: {name} has no [machine.degradation]; add one"
            )
        health[name] = whole_number("--health", name, text, 1, len(wear.failure) + 1)
    return health


def _print(machines: Mapping[str, MachineAdvice], stops: Mapping[str, float], now: float) -> None:
    out, grid = console(), table("Machine", "Will stand idle", "Sure", ">Can stop for", ">Costing")
    for name, advice in machines.items():
        active, windows = advice["active"], advice["passive"]["windows"]
        back = advice["repair"]["end"] if "repair" in advice else None
        down = epoch(back) - now if back else stops.get(name)
        idle = [] if down is None else [f"down for {format_duration(down)}"]
        sure = [""] * len(idle)
        for window in windows:
            idle.append(f"{_span(window['start'], window['end'], now)}, {_why(window)}")
            sure.append(_span(window["sure_start"], window["sure_end"], now))
        free = format_duration(active["duration_s"]) if active["duration_s"] else "-"
        cost = f"{active['expected_loss']:.2f} parts" * bool(active["duration_s"])
        grid.add_row(name, "\n".join(idle), "\n".join(sure), free, cost)
    out.print(grid)
    out.print("\nTimes count from now. Each machine can stop for so long if no other does.")
    for name, advice in machines.items():
        if action := advice["action"]:
            out.print(f"{name}: {action['action']}. {action['reason']}")
    notes = (part.get("note") for a in machines.values() for part in (a["passive"], a["active"]))
    for note in dict.fromkeys(filter(None, notes)):
        out.print(f"Note: {note}.")


def _span(start: str | None, end: str | None, now: float) -> str:
    if start is None or end is None:
        return "-"
    begins = format_duration(epoch(start) - now) if epoch(start) > now else "now"
    return f"{begins} to {format_duration(epoch(end) - now)}"


def _why(window: Window) -> str:
    return (
        "a break"
        if window["kind"] == "break"
        else f"{window['kind']} by {', '.join(window['cause'])}".removesuffix(" by ")
    )
