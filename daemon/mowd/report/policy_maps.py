"""Pictures of a policy at the two ends of one buffer, after figures 4.7 to 4.9 of Gu 2016.

Each cell is an answer of `Policy.decide`, with all other machines new and running and all other
buffers half full.
"""

from collections.abc import Mapping
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure, SubFigure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from mowd.errors import InputError
from mowd.linefile.base import suggest
from mowd_models import Line
from mowd_models.policy import Policy

_KINDS = {
    "run": "#ffffff",
    "maintain": "#30343b",
    "brought forward": "#0072b2",
    "put off": "#e69f00",
    "hold": "#cc79a7",
}
_JOINT_COLOURS = ("#ffffff", "#a6dba0", "#c2a5cf", "#30343b")
_SUFFIXES = (".png", ".svg", ".pdf")
_MOST_COLUMNS = 80


def check_picture(path: Path) -> None:
    """Refuse a name that cannot be drawn to, before any solving."""
    if path.suffix.lower() not in _SUFFIXES:
        raise InputError(f"--plot {path}: end the name in {', '.join(_SUFFIXES)}")
    if not path.parent.is_dir():
        raise InputError(f"--plot {path}: there is no folder {path.parent}; make it first")


def choose_buffer(line: Line, name: str | None) -> int:
    """The named buffer, or else the first with the most degrading machines at its ends."""
    names = [buffer.name for buffer in line.buffers]
    worn = [sum(_states(line, m) > 1 for m in (b.source, b.target)) for b in line.buffers]
    if not any(worn):
        raise InputError(
            "--plot draws the machines at the ends of a buffer, and no buffer has a degrading one; "
            "add a [[buffer]] or a [machine.degradation] with two or more states"
        )
    if name is None:
        return worn.index(max(worn))
    if name not in names:
        raise InputError(f"--buffer {name} is not a buffer of this line; {suggest(name, names)}")
    if not worn[names.index(name)]:
        others = ", ".join(n for n, count in zip(names, worn, strict=True) if count)
        raise InputError(f"--buffer {name} has no degrading machine at either end; use {others}")
    return names.index(name)


def draw_maps(policy: Policy, buffer: int, path: Path) -> None:
    """Each end's decisions against the other's state, and then the two together."""
    line, drawn = policy.line, policy.line.buffers[buffer]
    full = drawn.capacity
    levels = sorted({0, 1, full // 2, full - 1, full})
    ends = [(drawn.target, drawn.source), (drawn.source, drawn.target)]
    ends = [(own, other) for own, other in ends if _states(line, own) > 1]
    widths = [5.5] * len(ends) + [2.6] * (len(ends) == 2)
    figure = Figure(figsize=(sum(widths) + 1, 1.6 * len(levels) + 1.6), layout="constrained")
    figure.suptitle(f"When to maintain, by the level of {drawn.name} (method: {policy.method})")
    panels = figure.subfigures(1, len(widths), width_ratios=widths, squeeze=False)[0]
    for panel, (own, other) in zip(panels, ends, strict=False):
        _draw_machine(panel, policy, buffer, levels, own, other)
    if len(ends) == 2:
        _draw_both(panels[-1], policy, buffer, levels)
    try:
        figure.savefig(path, dpi=110)
    except OSError as error:
        raise InputError(f"--plot {path}: {error.strerror}; choose another file") from None


def _cell(
    policy: Policy,
    machine: int,
    levels: Mapping[int, int],
    health: Mapping[int, int],
    down: Mapping[int, float],
) -> str:
    """One machine's action, set against its control limit."""
    line = policy.line
    action = policy.decide(
        [levels.get(b, found.capacity // 2) for b, found in enumerate(line.buffers)],
        [health.get(m, 1) for m in range(len(line.machines))],
        down,
        busy_crews=sum(m in policy.control_limits for m in down),
    )[machine].action
    due = health[machine] >= policy.control_limits[machine]
    differs = {("maintain", False): "brought forward", ("run", True): "put off"}
    return differs.get((action, due), action)


def _draw_machine(
    panel: SubFigure, policy: Policy, buffer: int, levels: list[int], own: int, other: int
) -> None:
    line = policy.line
    name, neighbour = line.machines[own].name, line.machines[other]
    jobs = [m.degradation for m in (line.machines[own], neighbour) if m.degradation]
    longest = max(max(job.maintenance_cycles) for job in jobs)
    left = range(1, longest + 1, 1 + longest // _MOST_COLUMNS)
    states, theirs = range(1, _states(line, own) + 1), range(1, _states(line, other) + 1)
    grid = panel.subplots(len(levels), 2, width_ratios=[1, 3], sharey=True, squeeze=False)
    for level, (running, stopped) in zip(levels, grid, strict=True):
        cases: list[tuple[Axes, range, list[tuple[int, dict[int, float]]]]] = [
            (running, theirs, [(state, {}) for state in theirs]),
            (stopped, left, [(1, {other: cycles * neighbour.cycle_time}) for cycles in left]),
        ]
        for axes, columns, situations in cases:
            kinds = [
                [_cell(policy, own, {buffer: level}, {own: s, other: h}, d) for h, d in situations]
                for s in states
            ]
            cells = [[list(_KINDS).index(kind) for kind in row] for row in kinds]
            _paint(axes, columns, states, cells, tuple(_KINDS.values()))
            axes.axhline(policy.control_limits[own] - 0.5, color="#d7191c", linewidth=1.5)
        stopped.invert_xaxis()
        running.set_ylabel(f"{line.buffers[buffer].name} at {level}\nstate of {name}")
    grid[-1][0].set_xlabel(f"state of {neighbour.name}")
    grid[-1][1].set_xlabel(f"cycles that {neighbour.name} is still stopped for")
    panel.suptitle(f"{name} (red: its control limit)")
    _legend(panel, _KINDS, columns=3)


def _draw_both(panel: SubFigure, policy: Policy, buffer: int, levels: list[int]) -> None:
    line = policy.line
    first, second = line.buffers[buffer].source, line.buffers[buffer].target
    names = line.machines[first].name, line.machines[second].name
    across, up = range(1, _states(line, first) + 1), range(1, _states(line, second) + 1)

    def joint(level: int, health: dict[int, int]) -> int:
        kinds = [_cell(policy, m, {buffer: level}, health, {}) for m in (first, second)]
        return sum(2**k for k, kind in enumerate(kinds) if kind in ("maintain", "brought forward"))

    for level, (axes,) in zip(levels, panel.subplots(len(levels), squeeze=False), strict=True):
        cells = [[joint(level, {first: x, second: y}) for x in across] for y in up]
        _paint(axes, across, up, cells, _JOINT_COLOURS)
        axes.set_ylabel(f"{line.buffers[buffer].name} at {level}\nstate of {names[1]}")
    axes.set_xlabel(f"state of {names[0]}")
    panel.suptitle("Which to maintain")
    labels = ("neither", f"{names[0]} only", f"{names[1]} only", "both")
    _legend(panel, dict(zip(labels, _JOINT_COLOURS, strict=True)), columns=2)


def _paint(
    axes: Axes, xs: range, ys: range, cells: list[list[int]], colours: tuple[str, ...]
) -> None:
    axes.pcolormesh(
        [x - xs.step / 2 for x in (*xs, xs[-1] + xs.step)],
        [y - 0.5 for y in (*ys, ys[-1] + 1)],
        cells,
        cmap=ListedColormap(colours),
        vmin=-0.5,
        vmax=len(colours) - 0.5,
        edgecolors="#d0d0d0",
        linewidth=0.2,
    )
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))


def _legend(panel: SubFigure, colours: Mapping[str, str], columns: int) -> None:
    patches = [Patch(facecolor=c, edgecolor="grey", label=label) for label, c in colours.items()]
    panel.legend(handles=patches, loc="outside lower center", ncols=columns, frameon=False)


def _states(line: Line, machine: int) -> int:
    degradation = line.machines[machine].degradation
    return len(degradation.failure) if degradation else 1
