"""The live view, for a terminal of 80 by 24 or more."""

from rich.console import Group
from rich.table import Table
from rich.text import Text

from mowd.demo.summary import AdviceSummary, span
from mowd.linefile import Config
from mowd.payloads import LineView

_STATE_STYLES = {
    "running": "green",
    "starved": "yellow",
    "blocked": "yellow",
    "failed": "bold red",
    "maintenance": "bold magenta",
}
_JOBS_SHOWN = 4


def screen(config: Config, summary: AdviceSummary) -> Group:
    problems = summary.get("status", None, "problems") or ()
    return Group(
        _machines(config, summary),
        _buffers(config, summary.line),
        Text(),
        _plan(summary),
        Text(),
        _footer(config, summary),
        *(Text(problem, "red") for problem in problems[:1]),
    )


def _footer(config: Config, summary: AdviceSummary) -> Text:
    sentences = [f"Made {summary.line['output']['made']}."] if summary.line else []
    sentences += (
        f"{action.capitalize()} {name}."
        for name in config.machine_index
        if (action := summary.get("action", name, "action")) not in (None, "run")
    )
    return Text(" ".join([*sentences, "Ctrl-C ends the demo."]), "dim")


def _table(**widths: int) -> Table:
    table = Table(box=None, pad_edge=False, header_style="bold underline")
    for header, width in widths.items():
        table.add_column(header.replace("_", " "), width=width, no_wrap=True)
    return table


def _machines(config: Config, summary: AdviceSummary) -> Table:
    table = _table(Machine=7, State=11, Idle=46, Can_stop=8)
    for name in config.machine_index:
        state = summary.state(name)
        style = _STATE_STYLES.get(state, "dim")
        news, slack = Text(), summary.get("active", name, "duration_s") or 0
        if stop := summary.stop(name):
            news = Text(stop, style)
        elif free := summary.free(name):
            shade = "" if not free.sure else "bold blue" if free.start <= summary.now else "cyan"
            news = Text.assemble((free.words(summary.now), shade), (f"  {free.why}", "dim"))
        can_stop = span(slack) if slack >= 1 and not stop else "-"
        table.add_row(name, Text(state, style), news, can_stop)
    return table


def _buffers(config: Config, line: LineView | None) -> Text:
    text = Text()
    for buffer in config.buffer:
        level = line["buffers"][buffer.name]["level"] if line else None
        text.append(f"{buffer.name} ", "dim")
        text.append(f"{'?' if level is None else level}/{buffer.capacity} ")
    return text


def _plan(summary: AdviceSummary) -> Table:
    table = _table(Machine=7, When=11, Job=46, Takes=8)
    for job in summary.jobs()[:_JOBS_SHOWN]:
        when = summary.when(job)
        style = {"now": "bold blue", "started": "bold magenta"}.get(when, "cyan")
        table.add_row(
            job["machine"], Text(when, style), Text(job["title"]), span(job["duration_s"])
        )
    if not table.rows:
        table.add_row("", "", Text("No job fits a window yet", "dim"), "")
    return table
