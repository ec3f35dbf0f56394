"""The state of a machine that reports none, read from its parts and the buffers beside it."""

from collections.abc import Callable

from mowd.intake.tracking.buffers import BufferTracker
from mowd.intake.tracking.flow import PartFlow
from mowd.linefile import Config


class ActivityTracker:
    """Infers the state of a machine that reports none, from its parts and its buffers."""

    def __init__(self, config: Config, buffers: BufferTracker, flow: PartFlow) -> None:
        self._line = config.model
        self._suspect_after = config.input.suspect_after
        products = [None, *range(len(self._line.products))]
        self._longest = [
            max(self._line.cycle_time(m, p) for p in products) for m in range(len(config.machine))
        ]
        self._buffers = buffers
        self._flow = flow
        self._scheduled: Callable[[float, float], float] = lambda start, end: end - start
        if config.calendar.shift and any(s.tells_of_parts for s in config.signal):
            # Importing the engine loads numba, which most callers of the decoder can do without.
            from mowd.shifts import Calendar

            self._scheduled = Calendar(config.calendar, config.active.horizon).scheduled

    def state(self, m: int, now: float) -> tuple[str, float | None]:
        """The state, and for a suspected stop the time at which the operation should have ended."""
        held, machine = self._flow.in_machine[m], self._line.machines[m]
        if held.lost:
            return "unknown", None
        starved, may_starve = self._buffers.starved(m, now)
        blocked, may_block = self._buffers.blocked(m)
        paired = held.tells == "both"
        if paired and not held.holding:
            if blocked and self._line.blocking == "before_service":
                return "blocked", None
            return "starved" if self._line.inputs[m] else "idle", None
        inputs = self._line.inputs[m]
        followed = held.tells != "start" and len(self._buffers.derived(inputs)) == len(inputs)
        if paired or (followed and held.holding):
            starved = may_starve = False
        if held.stalled and not (starved if held.stalled == "starved" else blocked):
            held.stalled, held.since = None, now
        cycle, spread = self._longest[m], machine.cycle_cv
        due = cycle * (1.1 + 2 * spread) + held.polled
        taken = now - held.since
        if taken > due:
            taken = self._scheduled(held.since, now)
        if (starved and followed) or (taken > due and (starved or blocked)):
            held.stalled = held.stalled or ("starved" if starved else "blocked")
        if held.stalled:
            return held.stalled, None
        overdue = cycle * max(self._suspect_after, 1 + 4 * spread) + held.polled
        overdue += machine.changeover + (machine.holds - 1) * cycle
        if not self._suspect_after or taken <= overdue:
            return "running", None
        if not paired and (may_starve or may_block):
            return "unknown", None
        return "failed", now - (taken - cycle)
