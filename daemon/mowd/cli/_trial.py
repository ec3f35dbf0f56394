"""`mowd simulate --follow-advice`: the plan's cost beside that of three plain rules."""

import sys
from collections.abc import Callable
from typing import TYPE_CHECKING

from mowd.cli._shared import console, table, telling_of_compiling
from mowd.common.times import format_duration
from mowd.errors import InputError
from mowd.linefile import Config
from mowd.simulator import Plant

if TYPE_CHECKING:
    from mowd.simulator.trial import TrialResult

_SHORTEST_TICK = 120.0
"""At a daemon's tick, a day would take many minutes."""
_WAYS = {
    "no_jobs": "No jobs",
    "plan": "mowd's plan",
    "idle_rule": "The crew's own rule",
    "fixed_times": "Fixed times",
    "buffer_rule": "Buffer rule",
}


def follow_advice(config: Config, new_plant: Callable[[], Plant], seconds: float) -> None:
    wears = any(machine.degradation for machine in config.machine)
    if not (config.job or wears):
        raise InputError(
            "--follow-advice needs work to plan; add a [[job]] with an id, a machine, a duration "
            "and an interval to the line file"
        )
    from mowd.policies import load_or_solve
    from mowd.simulator.trial import compare

    tick = max(config.line.tick, _SHORTEST_TICK)
    config = config.model_copy(update={"line": config.line.model_copy(update={"tick": tick})})
    print(
        f"Simulating {format_duration(seconds)} five times over, with advice every "
        f"{format_duration(tick)}.",
        file=sys.stderr,
    )
    with telling_of_compiling():
        policy = load_or_solve(config) if wears else None
        outcomes = compare(config, new_plant, seconds, policy, _progress)
    grid = table("Way", ">Parts", ">Output lost", ">Jobs", ">Hours", ">In production", ">Late")
    for way, result in outcomes.items():
        grid.add_row(_WAYS[way], f"{result.parts:,}", *([] if way == "no_jobs" else _row(result)))
    plan, out = outcomes["plan"], console()
    out.print(f"{config.line.name}, {format_duration(seconds)}, the same random draws each time\n")
    out.print(grid)
    out.print(
        f"\n{plan.hours_needed:.1f} hours of jobs fell due. Any left undone count against the "
        "share in production time.\n± is a standard error; a longer --duration narrows it."
    )
    out.print(f"The plan itself expected to lose {plan.forecast_share or 0:.2%}.")
    out.print(
        "The crew's own rule: work on an idle machine once another has been down for 5 minutes, "
        "or else in the last hour before the job is due."
    )
    if plan.collapses:
        out.print(f"Accepted windows that collapsed, and were planned again: {plan.collapses}.")
    if wears:
        out.print("Worn machines are renewed by the plan, or else at once at their control limits.")


def _row(result: "TrialResult") -> list[str]:
    share = result.in_production_share
    return [
        f"{result.lost_share:.2%} ± {result.lost_share_error:.2%}",
        str(result.jobs),
        f"{result.hours:.1f}",
        "" if share is None else f"{share:.0%}",
        str(result.late),
    ]


def _progress(share: float) -> None:
    if sys.stderr.isatty():
        print(f"\r{share:4.0%}" if share < 1 else "\r    \r", end="", file=sys.stderr, flush=True)
