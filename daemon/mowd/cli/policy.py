"""`mowd policy`: solve a line's maintenance policy, and say what it gains."""

from __future__ import annotations

import json
from dataclasses import asdict
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from rich.console import Console

from mowd.cli._shared import LineFile, console, table
from mowd.config import load_config
from mowd.errors import InputError

if TYPE_CHECKING:
    from collections.abc import Iterator

    from rich.table import Table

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
    "threshold": "A plain rule: each machine is maintained from its threshold on.",
    "control_limit": "The control limit: each machine is maintained when it reaches its own.",
}
_ORDERS = {
    "wear": "the most worn machine first",
    "limit": "the machine furthest beyond its threshold first",
    "place": "the machine nearest to the {} first",
    "asking": "in the order of asking",
}
_RULES = {
    "control_limit": "Control limit",
    "plain_rule": "Best plain rule",
    "policy": "This policy",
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
    """Solve when to maintain each degrading machine, and what that gains with this crew."""
    config = load_config(line)
    if method:
        settings = config.policy.model_copy(update={"method": method.value})
        config = config.model_copy(update={"policy": settings})
    if buffer and not plot:
        raise InputError(f"--buffer {buffer} only chooses what is drawn; add --plot FILE")

    from mowd.policies import load_or_solve, policy_line
    from mowd_models.policy import decomposed_rate

    if plot:
        from mowd.report.policy_maps import check_picture, choose_buffer, draw_maps

        check_picture(plot)
        drawn = choose_buffer(config.model, buffer)
    errors = Console(stderr=True)
    with errors.status("Solving the policy. The first run also compiles, and can take a minute."):
        decomposed = decomposed_rate(policy_line(config)) if decompose else None
        policy = load_or_solve(config)
    if plot:
        draw_maps(policy, drawn, plot)
        errors.print(f"Drew {plot}", markup=False, highlight=False, soft_wrap=True)
    if as_json:
        print(json.dumps(_summary(policy, decomposed), indent=2))
    else:
        _show(policy, decomposed, [crew.name for crew in config.crew])


def _summary(policy: Policy, decomposed: float | None) -> dict[str, Any]:
    machines, rates, found = policy.line.machines, policy.rates, policy.outcomes
    return {
        "method": policy.method,
        "control_limits": {machines[i].name: limit for i, limit in policy.control_limits.items()},
        "control_limit_rate": rates and round(rates.control_limit, 6),
        "rate": rates and round(rates.policy, 6),
        "rate_margin": rates and round(rates.margin, 6),
        "decomposed_rate": decomposed and round(decomposed, 6),
        "cycle_s": max(machine.cycle_time for machine in machines),
        "crews": policy.crews,
        "notice_s": policy.terms.notice,
        "plain_rule": policy.plain
        and {
            "thresholds": {machines[i].name: s for i, s in policy.plain.thresholds.items()},
            "order": policy.plain.order,
            "ranked_from": policy.plain.ranked_from,
        },
        "plain_rule_rate": round(found["plain_rule"].rate, 6) if found else None,
        "gain": round(found["control_limit"].gain, 6) if found else None,
        "gain_margin": round(found["control_limit"].gain_margin, 6) if found else None,
        "outcomes": {
            name: {key: round(value, 6) for key, value in asdict(outcome).items()}
            for name, outcome in found.items()
        },
        "converged": policy.converged,
        "notes": policy.notes,
    }


def _show(policy: Policy, decomposed: float | None, crews: list[str]) -> None:
    out = console()
    if policy.control_limits:
        out.print(_METHODS[policy.method])
        out.print(_crews(policy, crews))
        out.print(_machines(policy))
    if policy.rule:
        out.print(
            "Maintenance is brought forward or put off from these states, so that stops overlap, "
            "buffers cover them and the crew is free in time. `mowd windows` gives the action for "
            "any state."
        )
    if policy.outcomes:
        out.print(_outcomes(policy))
        for sentence in _comparisons(policy):
            out.print(sentence)
    if decomposed is not None:
        an_hour = decomposed * 3600 / max(machine.cycle_time for machine in policy.line.machines)
        out.print(
            f"Control limit, by decomposition: {decomposed:.4f} parts a cycle, {an_hour:,.1f} an "
            "hour, with no limit on the crew."
        )
        if len(policy.line.machines) > 2:
            out.print("Note: The decomposition runs high on long lines with small buffers.")
    for note in policy.notes:
        out.print(f"Note: {note}")


def _crews(policy: Policy, names: list[str]) -> str:
    from mowd_models.policy.reasons import spoken

    if not policy.crews:
        return (
            "The line file has no [[crew]], so these figures need as many people as there are "
            "jobs, with no notice."
        )
    crews = [
        f"{name}: {crew.size}, "
        + (f"with {spoken(crew.notice)} of notice" if crew.notice else "with no notice")
        + (f", less {crew.per_repair} for each repair" if crew.per_repair else "")
        for name, crew in zip(names, policy.terms.crews, strict=True)
    ]
    return f"At most {policy.crews} in maintenance at a time ({'; '.join(crews)})."


def _machines(policy: Policy) -> Table:
    from mowd_models.policy.reasons import spoken

    grid = table(
        "Machine",
        "Control limit",
        "Due in state",
        ">Parts until due",
        ">Takes",
        ">A breakdown takes",
    )
    for index, due in policy.thresholds.items():
        machine = policy.line.machines[index]
        assert machine.degradation
        jobs = [cycles * machine.cycle_time for cycles in machine.degradation.maintenance_cycles]
        states = (policy.control_limits[index], due)
        grid.add_row(
            machine.name,
            *(f"{s} of {len(jobs)}" if s <= len(jobs) else "on breakdown" for s in states),
            f"{(due - 1) / machine.degradation.rate:,.0f}",
            spoken(jobs[due - 2]),
            spoken(jobs[-1]),
        )
    return grid


def _outcomes(policy: Policy) -> Table:
    cycles = 3600 / max(machine.cycle_time for machine in policy.line.machines)
    priced = [">Less job costs"] if policy.terms.prices else []
    columns = ">Parts an hour", *priced, ">Maintenance hours in 100", ">Jobs in 100 hours"
    grid = table("Output", "Parts a cycle", *columns)
    for key, name in _RULES.items():
        found = policy.outcomes[key]
        gain = f" ({policy.outcomes['control_limit'].gain:+.1%})" if key == "policy" else ""
        grid.add_row(
            name + gain,
            f"{found.rate:.4f}" + (f" ± {found.margin:.4f}" if found.margin else ""),
            f"{found.rate * cycles:,.1f}",
            *(f"{found.net_rate * cycles:,.1f}" for _ in priced),
            f"{100 * found.hours:,.1f}",
            f"{100 * found.jobs:,.1f}",
        )
    return grid


def _comparisons(policy: Policy) -> Iterator[str]:
    assert policy.plain
    low, high = min(policy.plain.thresholds.values()), max(policy.plain.thresholds.values())
    states = f"state {low}" if low == high else "the due states above"
    order = _ORDERS[policy.plain.order].format(policy.plain.ranked_from)
    yield f"The best plain rule maintains from {states} on, {order}."
    own = policy.outcomes["policy"]
    for key in ("control_limit", "plain_rule"):
        other = policy.outcomes[key]
        if (other.rate, other.hours) == (own.rate, own.hours):
            continue
        error = f" ± {other.gain_margin:.1%}" if other.gain_margin else ""
        hours = f", and maintenance hours {own.hours / other.hours - 1:+.0%}" if other.hours else ""
        yield f"Against the {_RULES[key].lower()}: parts {other.gain:+.1%}{error}{hours}."
    if any(found.margin for found in policy.outcomes.values()):
        yield "Each ± is half of a 95% confidence interval, from simulation."
    limit = policy.outcomes["control_limit"]
    if own.hours > 1.1 * limit.hours > 0 and not policy.terms.prices:
        yield "The extra work counts as free. To weigh it, set job_cost or hour_cost in [policy]."
