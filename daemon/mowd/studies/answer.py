"""A study's answer, as JSON, as text for people and as a picture."""

import sys
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import rich.box
import rich.console
import rich.table

from mowd.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

PLOT_FORMATS = (".png", ".svg", ".pdf")


@dataclass(frozen=True)
class AnswerTable:
    """A table in a study's answer."""

    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[str | float]]


@dataclass(frozen=True)
class Confirmation:
    """A figure of the answer, beside the same figure from a simulation."""

    what: str
    model: float
    simulated: float
    error: float
    """The simulation's standard error."""
    tolerance: float = 0.01
    """The share by which the model may be off beyond that error."""

    @property
    def agrees(self) -> bool:
        allowed = 4 * self.error + self.tolerance * abs(self.model) + 1e-9
        return bool(abs(self.model - self.simulated) <= allowed)


@dataclass(frozen=True)
class DoingNothing:
    """What a planner gets without the advice."""

    what: str
    """Such as "With no stock and no maintenance"."""
    measure: str
    value: float
    advised: float
    more_is_better: bool = False

    @property
    def lead(self) -> float:
        """By how much the advice is better."""
        lead = (self.advised - self.value) * (1 if self.more_is_better else -1)
        return 0.0 if abs(lead) <= 1e-9 * abs(self.value) else lead

    @property
    def sentence(self) -> str:
        start = f"{self.what}, {self.measure} is {figure(self.value)}"
        if self.lead > 0:
            return f"{start}, against {figure(self.advised)}."
        if self.lead == 0:
            return f"{start} too, so there is nothing to gain."
        return f"{start}. That is better than the {figure(self.advised)} of this plan."


@dataclass
class Answer:
    """A study's result: its values, its advice, its tables and its picture."""

    values: dict[str, Any]
    """What --json prints, with the notes."""
    advice: list[str]
    """The recommendation, in sentences."""
    tables: list[AnswerTable]
    draw: Callable[["Axes", "Axes"], None]
    """Draws the trade-off on a left and a right panel."""
    notes: list[str] = field(default_factory=list)
    """Reasons for care."""
    warnings: dict[str, str] = field(default_factory=dict)
    """The assumptions that do not hold, by name."""
    doing_nothing: DoingNothing | None = None
    checks: list[Confirmation] = field(default_factory=list)

    def conclude(self) -> None:
        """Add the comparison, the checks and the warnings to the advice, notes and values."""
        if nothing := self.doing_nothing:
            self.advice.append(nothing.sentence)
            described = {k: getattr(nothing, k) for k in ("what", "measure", "value", "advised")}
            self.values["doing_nothing"] = described | {"is_better": bool(nothing.lead < 0)}
        rows: list[list[str | float]] = [
            [c.what, c.model, c.simulated, float(f"{c.error:.2g}"), "yes" if c.agrees else "NO"]
            for c in self.checks
        ]
        columns = ["Figure", "By the model", "Simulated", "Its standard error", "Agrees"]
        self.tables.append(AnswerTable("Checked by simulation", columns, rows))
        if differing := [check for check in self.checks if not check.agrees]:
            both = (f"{c.what} is {figure(c.simulated)}, not {figure(c.model)}" for c in differing)
            self.warnings["not_confirmed"] = (
                f"A simulation does not confirm the model: {'; '.join(both)}. Trust the simulated "
                "figure, and take the advice as rough."
            )
        self.notes += [f"{sentence} [{name}]" for name, sentence in self.warnings.items()]
        self.values["warnings"] = list(self.warnings)
        self.values["checks"] = [asdict(c) | {"agrees": c.agrees} for c in self.checks]

    def show(self) -> None:
        width = None if sys.stdout.isatty() else 120
        console = rich.console.Console(markup=False, highlight=False, emoji=False, width=width)
        for sentence in self.advice:
            console.print(sentence, soft_wrap=True)
        measured = [[key, _brief(value)] for key, value in self.values["measured"].items()]
        for table in [*self.tables, AnswerTable("Measured", ["Key", "Value"], measured)]:
            if not table.rows:
                continue
            grid = rich.table.Table(box=rich.box.SIMPLE_HEAD, show_edge=False)
            for at, column in enumerate(table.columns):
                words = all(isinstance(row[at], str) for row in table.rows)
                grid.add_column(column, justify="left" if words else "right", overflow="fold")
            for row in table.rows:
                grid.add_row(*(cell if isinstance(cell, str) else figure(cell) for cell in row))
            console.print(f"\n{table.title}", style="bold")
            console.print(grid)
        for note in self.notes:
            console.print(f"\nNote: {note}", soft_wrap=True)

    def plot(self, path: Path) -> None:
        import matplotlib
        from matplotlib.figure import Figure

        with matplotlib.rc_context({"text.parse_math": False, "axes.formatter.useoffset": False}):
            picture = Figure(figsize=(12, 4.8), layout="constrained")
            panels = picture.add_subplot(1, 2, 1), picture.add_subplot(1, 2, 2)
            self.draw(*panels)
            for panel in panels:
                panel.spines[["top", "right"]].set_visible(False)
                panel.set_axisbelow(True)
                panel.grid(alpha=0.25)
                if panel.get_legend_handles_labels()[0]:
                    panel.legend()
            try:
                picture.savefig(path, dpi=110)
            except OSError as error:
                raise InputError(
                    f"--plot {path} cannot be written: {error.strerror}; name another file"
                ) from None


def figure(value: float) -> str:
    """A number to four figures, or to the unit if it is larger."""
    if abs(value) >= 1e15:
        return f"{value:.3g}"
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{round(value, 9) + 0:.4g}"


def cost_table(title: str, columns: dict[str, dict[str, float]]) -> AnswerTable:
    """Costs by cause, with their total, for one plan or several side by side."""
    plans = list(columns.values())
    rows: list[list[str | float]] = [
        [cause.replace("_", " "), *(costs[cause] for costs in plans)] for cause in plans[0]
    ]
    rows.append(["total", *(sum(costs.values()) for costs in plans)])
    return AnswerTable(title, ["Cause", *columns], rows)


def mark_best(panel: "Axes", x: float, y: float, label: str = "advised") -> None:
    panel.plot(x, y, "*", color="black", markersize=13, label=label, zorder=5)


def _brief(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{key} {_brief(inner)}" for key, inner in value.items())
    if isinstance(value, list):
        shown = "; ".join(map(_brief, value[:8]))
        return f"({shown})" if len(value) <= 8 else f"({shown}; and {len(value) - 8} more)"
    return figure(value) if isinstance(value, float) else str(value)
