"""The time that a machine takes to change its part, in which the finished part already moves on.

A learned cycle time includes that handling, and the forecast passes a part on at the end of its
cycle. So the forecast's transit after the machine must be shorter by as much. Otherwise each
station on the way would make a window end too late.
"""

from collections.abc import Mapping
from dataclasses import replace

from mowd.engine.state.learning import Measures
from mowd.engine.state.live import LiveLine
from mowd_models import Line
from mowd_models.estimate.measures import operation_time

_WORTH_A_CHANGE = 0.03
"""Of the machine's cycle."""


def measure(live: LiveLine, machines: Measures, before: Mapping[str, float]) -> dict[str, float]:
    """The handling times to use from now on, of the machines that have a transit after them."""
    line, found = live.progress.line, {}
    for m, spec in enumerate(line.machines):
        cycle = machines[spec.name].get("cycle_time")
        if cycle and any(line.buffers[b].transit for b in line.outputs[m]):
            handling = cycle.value - operation_time(live.machines[m].evidence.operations)[0].value
            old = before.get(spec.name, 0.0)
            moved = abs(handling - old) > _WORTH_A_CHANGE * cycle.value
            if (value := round(handling, 2) if moved else old) > 0:
                found[spec.name] = value
    return found


def with_head_starts(line: Line, handling: Mapping[str, float]) -> Line:
    """The line to forecast."""
    if not handling:
        return line
    buffers = []
    for buffer in line.buffers:
        start = max(handling.get(line.machines[m].name, 0.0) for m in buffer.sources)
        buffers.append(replace(buffer, transit=max(buffer.transit - start, 0.0)))
    return replace(line, buffers=tuple(buffers))
