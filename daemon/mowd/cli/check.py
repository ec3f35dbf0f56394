"""`mowd check`: validate a line file, and describe the line as it was understood."""

import math
from collections.abc import Iterator
from typing import Annotated

import typer
from rich.table import Table

from mowd.cli._shared import Levels, LineFile, console, given_levels, table
from mowd.common.times import format_duration
from mowd.common.wording import counted
from mowd.config import load_config
from mowd.intake.tracking.silence import unwatched
from mowd.linefile import Config
from mowd_models import Line, Machine
from mowd_models.passive import critical_downtime


def command(
    line: LineFile,
    level: Levels = None,
    live: Annotated[
        bool, typer.Option("--live", help="Listen to the broker, and say which signals are heard.")
    ] = False,
    seconds: Annotated[float, typer.Option(min=0.1, help="How long --live listens.")] = 30.0,
) -> None:
    """Validate a line file, and describe the line as it was understood."""
    config = load_config(line)
    given = given_levels(config, level)
    levels = [given.get(b.name, b.capacity // 2) for b in config.buffer]
    out = console()
    out.print(f"{line} is valid. {_summary(config)}\n", soft_wrap=True)
    out.print(_machines(config.model, levels))
    if config.buffer:
        out.print()
        out.print(_buffers(config.model, levels))
    out.print()
    for sentence in _settings(config, all_given=len(given) == len(levels)):
        out.print(sentence)
    if live:
        from mowd.onboarding.live import check_live

        out.print()
        if not check_live(config, seconds):
            raise typer.Exit(1)


def _summary(config: Config) -> str:
    line = config.model
    return (
        f'The line "{config.line.name}" has {counted(len(line.machines), "machine")} and '
        f"{counted(len(line.buffers), 'buffer')}: {', '.join(_shapes(line)) or 'serial'}."
    )


def _shapes(line: Line) -> Iterator[str]:
    machines = list(zip(line.machines, line.inputs, line.outputs, strict=True))
    found = {
        "a loop": _has_loop(line),
        "assembly": any(len(ins) > 1 and m.takes == "each" for m, ins, _ in machines),
        "disassembly": any(len(outs) > 1 and m.puts == "each" for m, _, outs in machines),
        "parallel stations": any(len(b.sources) > 1 or len(b.targets) > 1 for b in line.buffers),
        "a split": any(len(outs) > 1 and m.puts != "each" for m, _, outs in machines),
        "a merge": any(len(ins) > 1 and m.takes != "each" for m, ins, _ in machines),
    }
    return (shape for shape, present in found.items() if present)


def _has_loop(line: Line) -> bool:
    """Whether parts can return to a machine. It removes unfed machines until none is left."""
    feeds = [sum(len(line.buffers[b].sources) for b in inputs) for inputs in line.inputs]
    gone = [m for m, count in enumerate(feeds) if not count]
    for m in gone:
        for target in (t for b in line.outputs[m] for t in line.buffers[b].targets):
            feeds[target] -= 1
            gone += [] if feeds[target] else [target]
    return len(gone) < len(feeds)


def _machines(line: Line, levels: list[int]) -> Table:
    grid = table("Machine", ">Cycle", "Fails", ">Critical downtime", "")
    critical = critical_downtime(line, levels) if line.plain else [math.inf] * len(line.machines)
    for m, machine in enumerate(line.machines):
        roles = {"bottleneck": m == line.bottleneck, "exit": m in line.exits}
        grid.add_row(
            machine.name,
            f"{machine.cycle_time:g} s" + f" ± {machine.cycle_cv:.0%}" * bool(machine.cycle_cv),
            _failures(machine),
            f"{critical[m]:.0f} s" if critical[m] < math.inf else "",
            ", ".join([*(role for role, has in roles.items() if has), *_rules(machine)]),
        )
    return grid


def _rules(machine: Machine) -> Iterator[str]:
    if (machine.batch, machine.output) != (1, 1):
        yield f"takes {machine.batch} and puts {machine.output}"
    if machine.holds > 1:
        passage = format_duration(machine.holds * machine.cycle_time)
        yield f"holds {machine.holds}, each for {passage}"
    if machine.scrap:
        yield f"{100 * machine.scrap:g}% scrap"
    if machine.restart:
        yield f"restarts in {format_duration(machine.restart)}"
    if machine.changeover:
        yield f"changes over in {format_duration(machine.changeover)}"


def _failures(machine: Machine) -> str:
    ways = []
    if machine.mtbf and machine.mttr:
        ways.append(f"every {format_duration(machine.mtbf)} for {format_duration(machine.mttr)}")
    elif machine.mttr:
        ways.append(f"rarely, for {format_duration(machine.mttr)}")
    if machine.reliability is not None:
        ways.append(f"in {1 - machine.reliability:.1%} of cycles")
    if machine.degradation:
        ways.append(f"wears through {len(machine.degradation.failure)} states")
    return "; ".join(ways) or "never"


def _buffers(line: Line, levels: list[int]) -> Table:
    grid = table("Buffer", "From", "To", ">Capacity", ">Transit", ">Level", "")
    for buffer, level in zip(line.buffers, levels, strict=True):
        sources, targets = (
            " or ".join(line.machines[m].name for m in ends)
            for ends in (buffer.sources, buffer.targets)
        )
        transit = f"{buffer.transit:g} s" * bool(buffer.transit)
        notes = [f"feeds again from {buffer.resume_above}"] * bool(buffer.resume_above)
        notes += [f"fills again from {buffer.resume_below}"] * (buffer.resume_below is not None)
        note = ", ".join(notes) if buffer.capacity else "couples its machines"
        grid.add_row(buffer.name, sources, targets, str(buffer.capacity), transit, str(level), note)
    return grid


def _settings(config: Config, *, all_given: bool) -> Iterator[str]:
    passive, active = config.passive, config.active
    if config.buffer and config.model.plain:
        yield (
            "Critical downtime is the longest stop that leaves the bottleneck untouched, at these "
            "levels." + " A buffer that --level does not name is half full." * (not all_given)
        )
    if config.product:
        runs = (p.name + (f" (runs of {p.run})" if p.run else "") for p in config.product)
        yield f"Products: {', '.join(runs)}."
    yield f"Machines are blocked {config.line.blocking.replace('_', ' ')}."
    yield f"Passive windows: {passive.method}, sure at a confidence of {passive.confidence:g}."
    yield (
        f"Active windows: {config.active_method}, every {format_duration(config.line.tick)}, "
        f"losing at most {active.allowed_loss:g} parts ({active.requirement}) over "
        f"{format_duration(active.horizon)}."
    )
    if shifts := config.calendar.shift:
        spans = ", ".join(f"{s.name} {s.start:%H:%M}-{s.end:%H:%M}" for s in shifts)
        yield f"Shifts ({config.calendar.timezone}): {spans}."
    if config.job or config.crew:
        jobs, crews = counted(len(config.job), "job"), counted(len(config.crew), "crew")
        yield f"The plan has {jobs} and {crews}."
    if config.signal:
        yield f"Inputs: {counted(len(config.signal), 'mapped signal')}."
    else:
        yield f"Inputs: the default topics under plant/{config.line.name}/."
    if warning := unwatched(config):
        yield warning
