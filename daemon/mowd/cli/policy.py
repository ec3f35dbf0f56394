"""`mowd policy`: solve a line's maintenance policy, and say what it gains."""

from __future__ import annotations

import json
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from rich.console import Console

from mowd.cli._shared import LineFile, console, table
from mowd.config import load_config
from mowd.errors import InputError

if TYPE_CHECKING:
    from mowd_models.policy import Policy


class Method(StrEnum):
    """The choices of `mowd policy --method`."""

    auto = "auto"
    mdp = "mdp"
    scalable = "scalable"
    control_limit = "control_limit"


_METHODS = {
    "mdp": "The exact MDP: the best there is for the model of this line.",
    "scalable": "The scalable policy: each machine is judged by the buffers and stops around it.",
    "control_limit": "The control limit: each machine is maintained when it reaches its own.",
}


def command(
    line: LineFile,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    method: Annotated[Method | None, typer.Option(help="In place of the line file's.")] = None,
    decompose: Annotated[
        bool,
        typer.Option("--decompose", help="Also rate the control limit by decomposition."),
    ] = False,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the policy as PNG, SVG or PDF.")
    ] = None,
    buffer: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Draw the machines at the two ends of this buffer."),
    ] = None,
) -> None:
    """Solve when to maintain each degrading machine, and compare that with the control limit."""
    config = load_config(line)
    if method:
        settings = config.policy.model_copy(update={"method": method.value})
        config = config.model_copy(update={"policy": settings})
    if buffer and not plot:
        raise InputError(f"--buffer {buffer} only chooses what is drawn; add --plot FILE")

    from mowd.policies import load_or_solve
    from mowd_models.policy import decomposed_rate

    if plot:
        from mowd.report.policy_maps import check_picture, choose_buffer, draw_maps

        check_picture(plot)
        drawn = choose_buffer(config.model, buffer)
    errors = Console(stderr=True)
    with errors.status("Solving the policy. The first run also compiles, and can take a minute."):
        decomposed = decomposed_rate(config.model) if decompose else None
        policy = load_or_solve(config)
    if plot:
        draw_maps(policy, drawn, plot)
        errors.print(f"Drew {plot}", markup=False, highlight=False, soft_wrap=True)
    if as_json:
        print(json.dumps(_summary(policy, decomposed), indent=2))
    else:
        _show(policy, decomposed)


def _summary(policy: Policy, decomposed: float | None) -> dict[str, Any]:
    machines, rates = policy.line.machines, policy.rates
    return {
        "method": policy.method,
        "control_limits": {machines[i].name: limit for i, limit in policy.control_limits.items()},
        "control_limit_rate": rates and round(rates.control_limit, 6),
        "rate": rates and round(rates.policy, 6),
        "rate_margin": rates and round(rates.margin, 6),
        "decomposed_rate": decomposed and round(decomposed, 6),
        "cycle_s": max(machine.cycle_time for machine in machines),
        "crews": policy.crews,
        "converged": policy.converged,
        "notes": policy.notes,
    }


def _show(policy: Policy, decomposed: float | None) -> None:
    from mowd_models.policy.reasons import spoken

    out = console()
    if policy.control_limits:
        out.print(_METHODS[policy.method])
        if policy.crews:
            out.print(f"At most {policy.crews} in maintenance at a time.")
        grid = table("Machine", "Due in state", ">Parts until due", ">Takes", ">A breakdown takes")
        for index, limit in policy.control_limits.items():
            machine = policy.line.machines[index]
            assert machine.degradation
            jobs = [
                cycles * machine.cycle_time for cycles in machine.degradation.maintenance_cycles
            ]
            grid.add_row(
                machine.name,
                f"{limit} of {len(jobs)}" if limit <= len(jobs) else "on breakdown",
                f"{(limit - 1) / machine.degradation.rate:,.0f}",
                spoken(jobs[limit - 2]),
                spoken(jobs[-1]),
            )
        out.print(grid)
    if policy.rule:
        out.print(
            "Maintenance is brought forward or put off from these control limits, so that stops "
            "overlap and buffers cover them. `mowd windows` gives the action for any state."
        )
    if rows := _rates(policy, decomposed):
        cycles_an_hour = 3600 / max(machine.cycle_time for machine in policy.line.machines)
        grid = table("Output", "Parts a cycle", ">Parts an hour")
        for name, rate, margin in rows:
            spread = f" ± {margin:.4f}" if margin else ""
            grid.add_row(name, f"{rate:.4f}{spread}", f"{rate * cycles_an_hour:,.1f}")
        out.print(grid)
    if decomposed is not None and len(policy.line.machines) > 2:
        out.print("Note: The decomposition runs high on long lines with small buffers.")
    for note in policy.notes:
        out.print(f"Note: {note}")


def _rates(policy: Policy, decomposed: float | None) -> list[tuple[str, float, float]]:
    rows = []
    if rates := policy.rates:
        rows.append(("Control limit", rates.control_limit, rates.margin))
        if policy.rule and rates.control_limit > 0:
            gain = rates.policy / rates.control_limit - 1
            rows.append((f"This policy ({gain:+.1%})", rates.policy, rates.margin))
    if decomposed is not None:
        rows.append(("Control limit, by decomposition", decomposed, 0.0))
    return rows
