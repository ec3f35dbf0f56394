"""Why a policy does what it does, in the plant's words."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

from mowd_models.line import Line

Action = Literal["run", "maintain", "hold"]


@dataclass(frozen=True)
class Situation:
    """The line's state for one decision: the arguments of `Policy.decide`, within their ranges."""

    levels: list[int]
    health: list[int]
    down: Mapping[int, float]
    waiting: frozenset[int] = frozenset()
    """The machines that have broken down, and for which no crew is free."""
    called: frozenset[int] = frozenset()
    """The machines to which a crew is on its way."""
    waited: Mapping[int, float] = field(default_factory=dict)
    """The seconds since each machine reached its threshold, as far as that is known."""


class Explainer:
    """Writes the reason for each action.

    It compares the action with the machine's threshold, and names what makes them differ. That
    threshold is the control limit, unless another is better for this line and its crews.
    """

    def __init__(self, line: Line, limits: Mapping[int, int], alone: Mapping[int, int]) -> None:
        self._line = line
        self._limits, self._alone = limits, alone
        self.breakdown = [
            len(m.degradation.failure) + 1 if m.degradation else 1 for m in line.machines
        ]
        """Each machine's highest state."""

    def is_broken(self, machine: int, now: Situation) -> bool:
        """Whether it has worn past its last working state."""
        return 1 < now.health[machine] == self.breakdown[machine]

    def broken(self, crew_free: bool) -> tuple[Action, str]:
        """The advice for a machine that has broken down, and that nobody works on yet."""
        if crew_free:
            return "maintain", "It has broken down, and needs corrective maintenance."
        return "hold", "It has broken down, and waits for a crew to be free."

    def called(self, machine: int, now: Situation) -> tuple[Action, str]:
        """The advice for a machine to which a crew is on its way."""
        if self.is_broken(machine, now):
            return self.broken(crew_free=True)
        return "maintain", f"In state {now.health[machine]}; it runs until the crew is there."

    def stopped(self, machine: int, now: Situation, crew_free: bool) -> tuple[Action, str]:
        """The advice for a machine that is failed or in maintenance."""
        state = now.health[machine]
        if self.is_broken(machine, now):
            return self.broken(crew_free)
        if state >= self._limits[machine]:
            why = f"It is stopped already, and in state {state} maintenance is due"
        elif state > 1 and now.down[machine] >= self._job_seconds(machine, state):
            why = "It is stopped already, for longer than its maintenance takes"
        else:
            return "run", "It is stopped now. Run it when it is back."
        return ("maintain", f"{why}.") if crew_free else ("run", f"{why}, but no crew is free.")

    def reason(
        self, machine: int, action: Action, now: Situation, begun: Sequence[int], crew_free: bool
    ) -> str:
        """The reason for a working machine's action. Maintenance begins now on those `begun`."""
        state, limit = now.health[machine], self._limits[machine]
        if action == "hold":
            return (
                f"Held in state {state}: running now could wear it into a longer job, "
                "which would cost more than these parts bring."
            )
        if action == "run" and state < limit:
            if limit == self.breakdown[machine]:
                return f"In state {state}; it pays to run this machine until it breaks down."
            return f"In state {state}; maintenance is not due before state {limit}."
        job = spoken(self._job_seconds(machine, state))
        if action == "run":
            why = self._obstacle(machine, now, begun, job) if crew_free else "no crew is free"
            return f"Put off, though due from state {limit}: {why}."
        chance = self._opportunity(machine, now, begun)
        if state < limit:
            chance = chance or "a stop now costs less than the longer one that it would need later"
            return f"Brought forward from state {limit} to {state}: {chance}. It takes {job}."
        name = "control limit" if limit == self._alone[machine] else "threshold on this line"
        due = f"Due in state {state}, its {name} being {limit}"
        return f"{due}, and {chance}. It takes {job}." if chance else f"{due}. It takes {job}."

    def _opportunity(self, machine: int, now: Situation, begun: Sequence[int]) -> str | None:
        line = self._line
        if stop := self._stop_nearby(machine, now, begun):
            return f"{stop}, so the two stops overlap"
        empty = [b for b in line.inputs[machine] if now.levels[b] == 0]
        if empty and (
            line.machines[machine].takes == "each" or len(empty) == len(line.inputs[machine])
        ):
            return f"{line.buffers[empty[0]].name} is empty, so it has nothing to work on"
        for b in line.outputs[machine]:
            if now.levels[b] == line.buffers[b].capacity:
                return f"{line.buffers[b].name} is full, so the machines after it have work"
        return None

    def _obstacle(self, machine: int, now: Situation, begun: Sequence[int], job: str) -> str:
        line = self._line
        if stop := self._stop_nearby(machine, now, begun):
            return f"{stop}, but {job} from now would not fit in with that stop"
        # The buffer that runs out first during a stop is the one to name.
        cover = []
        for b in line.inputs[machine]:
            room = line.buffers[b].capacity - now.levels[b]
            if len(line.buffers[b].targets) == 1:
                cover.append((room, f"block {self._names(line.buffers[b].sources)}"))
        for b in line.outputs[machine]:
            if len(line.buffers[b].sources) == 1:
                cover.append((now.levels[b], f"starve {self._names(line.buffers[b].targets)}"))
        if not cover:
            return "it pays to wait for a stop of another machine"
        parts, harm = min(cover)
        when = "at once" if parts == 0 else f"after {parts} part{'s' * (parts > 1)}"
        return (
            f"a stop of {job} now would {harm} {when}; "
            "it pays to wait for a stop of another machine, or for better buffer levels"
        )

    def _job_seconds(self, machine: int, state: int) -> float:
        found = self._line.machines[machine]
        assert found.degradation
        return found.degradation.maintenance_cycles[state - 2] * found.cycle_time

    def _names(self, machines: Sequence[int]) -> str:
        return " and ".join(self._line.machines[m].name for m in machines)

    def _stop_nearby(self, machine: int, now: Situation, begun: Sequence[int]) -> str | None:
        """The nearest stop that is next door, or long enough to reach through the buffers."""
        line = self._line
        stops = {m: self._job_seconds(m, now.health[m]) for m in begun if m != machine}
        broken = [m for m in self._limits if now.health[m] == self.breakdown[m]]
        stops |= {m: self._job_seconds(m, now.health[m]) for m in broken}
        stops.update(now.down)
        longest = max(stops.values(), default=0)
        found, crossed = [(machine, 0.0)], set()
        for here, slack in found:
            for b in line.inputs[here] + line.outputs[here]:
                if b in crossed:
                    continue
                crossed.add(b)
                buffer, level = line.buffers[b], now.levels[b]
                upstream = here in buffer.targets
                ends = buffer.sources if upstream else buffer.targets
                parts = level if upstream else buffer.capacity - level
                through = slack + parts * line.machines[here].cycle_time
                if all(m in stops and (here == machine or stops[m] > through) for m in ends):
                    if ends[0] in now.down:
                        return f"{self._names(ends)} {'are' if ends[1:] else 'is'} stopped"
                    return f"{self._names(ends)} {'stop' if ends[1:] else 'stops'} for maintenance"
                if through < longest:
                    found.extend((m, through) for m in ends)
        return None


def spoken(seconds: float) -> str:
    """A duration, rounded as one would say it."""
    if seconds < 120:
        return f"{seconds:.3g} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"
