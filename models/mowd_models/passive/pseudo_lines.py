"""The pseudo serial lines by which a stop reaches the bottleneck (Gu 2016, section 2.3).

A route is a chain of buffers from a machine to the bottleneck. Crossed with the flow, a buffer
gives its parts; crossed against it, its free places (theorem 2.1). The bottleneck works on for
`consume` = those parts and places × its cycle time, and restarts `resume` after the repair: the
time that the first new part spends in machines and on conveyors. Free places travel at once.

Routes can be exponentially many, but one matters only if its slack, consume − resume, is less
than that of every route that strikes earlier. That order survives when routes are extended, so a
search outward from the bottleneck keeps only such routes, in polynomial time. It is exact unless
a loop or a conveyor holds too few parts to keep the bottleneck busy, which the method rules out.
"""

import heapq
import math
from collections.abc import Sequence
from typing import Literal, NamedTuple

from mowd_models._checks import check_levels, check_plain
from mowd_models.line import Line

Kind = Literal["starved", "blocked"]


class PseudoLine(NamedTuple):
    """One pseudo serial line, and how it leaves the bottleneck idle."""

    consume: float
    resume: float
    kind: Kind


def critical_downtime(line: Line, levels: Sequence[int]) -> tuple[float, ...]:
    """For each machine, the longest stop that leaves the bottleneck untouched: (2.1) and (2.4)."""
    return tuple(
        max(0.0, min((r.consume - r.resume for r in routes), default=math.inf))
        for routes in find_routes(line, levels)
    )


def find_routes(line: Line, levels: Sequence[int]) -> list[list[PseudoLine]]:
    """For each machine, the routes that can idle the bottleneck, earliest first."""
    check_plain(line, "the method of pseudo serial lines")
    check_levels(line, levels)
    pace = line.machines[line.bottleneck].cycle_time
    # Blocked after service, a machine holds a finished part, and passes it on with no cycle.
    unblocking_takes_a_cycle = line.blocking == "before_service"
    routes: list[list[PseudoLine]] = [[] for _ in line.machines]
    least_slack: dict[tuple[int, bool], float] = {}
    # Taking equal counts of parts by their hops bounds the work where many buffers are empty.
    # `lead` is minus the time to resume without the machine's own cycle; `seen` is a bit set.
    heap: list[tuple[int, int, float, int, bool, Kind, int]] = [
        (0, 0, 0.0, line.bottleneck, False, "starved", 1 << line.bottleneck)
    ]
    while heap:
        parts, hops, lead, machine, feeds, kind, seen = heapq.heappop(heap)
        consume = parts * pace
        if consume + lead >= least_slack.get((machine, feeds), math.inf):
            continue
        least_slack[machine, feeds] = consume + lead
        worked = lead - line.machines[machine].cycle_time if feeds else lead
        found = routes[machine]
        if not found or consume + worked < found[-1].consume - found[-1].resume:
            found.append(PseudoLine(consume, abs(worked), kind))
        for index in line.inputs[machine]:
            buffer = line.buffers[index]
            bit = 1 << buffer.source
            if not seen & bit:
                count, time = parts + levels[index], worked - buffer.transit
                heapq.heappush(heap, (count, hops + 1, time, buffer.source, True, kind, seen | bit))
        for index in line.outputs[machine]:
            buffer = line.buffers[index]
            bit = 1 << buffer.target
            if not seen & bit:
                count = parts + buffer.capacity - levels[index]
                time = worked if unblocking_takes_a_cycle else lead
                how = kind if hops else "blocked"
                heapq.heappush(heap, (count, hops + 1, time, buffer.target, False, how, seen | bit))
    return routes
