"""`mowd discover`: what a broker or a log carries, and what mowd could make of it."""

import json
import sys
from typing import Annotated, Any

import typer

from mowd.cli import survey_options as options
from mowd.cli.log_options import LogOptions, with_log_options
from mowd.common.wording import printable

_MOST_OTHERS = 30


@with_log_options
def command(
    source: options.Source,
    only: options.Only = "",
    everything: Annotated[
        bool, typer.Option("--all", help="List every value, however many have no role.")
    ] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print a JSON list.")] = False,
    duration: options.Duration = "30s",
    filters: options.Filters = None,
    rebirth: options.Rebirth = False,
    ca_file: options.CaFile = None,
    cert_file: options.CertFile = None,
    key_file: options.KeyFile = None,
    *,
    log_options: LogOptions,
) -> None:
    """List the topics of a broker or a log, with their shapes and their likely roles."""
    from mowd.onboarding.listing import listing

    broker = options.broker_keys(source, ca_file=ca_file, cert_file=cert_file, key_file=key_file)
    with options.taken_survey(
        source, broker, log_options, only=only, duration=duration, filters=filters, rebirth=rebirth
    ) as (survey, _):
        entries = listing(survey)
    remarks = survey.remarks()
    if as_json:
        print(json.dumps(entries, indent=2))
    else:
        useful = sum(entry["role"] is not None for entry in entries)
        shown = entries if everything else entries[: useful + _MOST_OTHERS]
        _print_table(shown)
        if len(shown) < len(entries):
            remarks.append(f"{len(entries) - len(shown):,} more have no role; --all lists them.")
        remarks.append(
            "mowd init drafts a line file from these."
            if useful
            else "Nothing looks like a state, a counter, a part event or a level; "
            "docs/signals.md shows how to map them."
        )
    for remark in remarks:
        print(remark, file=sys.stderr)


def _print_table(entries: list[dict[str, Any]]) -> None:
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=None, pad_edge=False)
    for title in ("Topic", "Tag or field", "Shape", "Heard", "Values", "Likely role"):
        table.add_column(title, overflow="fold", justify="right" if title == "Heard" else "left")
    for entry in entries:
        role = f"{entry['role']} of {entry['asset']}" if entry["role"] else ""
        cells = (
            entry["topic"],
            " ".join(filter(None, (entry["tag"], entry["field"]))),
            entry["shape"],
            f"{entry['messages']:,}",
            entry["values"],
            role + (f" ({entry['codes']})" if entry["codes"] else ""),
        )
        table.add_row(*(Text(printable(t)) for t in cells))
    console = Console(width=None if sys.stdout.isatty() else 1000)
    with console.capture() as captured:
        console.print(table)
    print("\n".join(line.rstrip() for line in captured.get().splitlines()))
