"""Ways to get a line file's jobs done on the simulated plant. Every job takes just its duration."""

import json
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from mowd.common import topics
from mowd.common.times import epoch
from mowd.engine.schedule import WorkOrder, listed_orders
from mowd.engine.schedule.crews import Booking, Roster
from mowd.engine.state.records import DOWN
from mowd.events import Message
from mowd.linefile import Config
from mowd.payloads import PlannedJob, Step
from mowd.pipeline import Pipeline
from mowd.shifts import Calendar
from mowd.simulator.plant import Plant
from mowd_models.policy import Policy, control_limit_policy

_INSTANT = 0.001
_LONG_STOP, _LAST_HOUR = 300.0, 3600.0


class CrewWork(NamedTuple):
    """One job that a simulated crew did, with its start and end."""

    job: str
    start: float
    end: float


def period(order: WorkOrder, config: Config) -> float:
    """A job's interval by the clock, with parts made at the bottleneck's pace."""
    pace = config.machine[config.model.bottleneck].cycle_time
    return min(order.interval or math.inf, (order.interval_parts or math.inf) * pace)


class SimulatedCrew:
    """The base of the simulated crews. It does no jobs, and is the baseline for the others.

    Like them, it renews a worn machine as soon as that reaches its control limit.
    """

    def __init__(self, config: Config, plant: Plant) -> None:
        self.config, self.plant = config, plant
        self.orders = listed_orders(config, Calendar(config.calendar, config.active.horizon).zone)
        self.done: list[CrewWork] = []
        self._limits = control_limit_policy(config.model, crews=config.crew_count).control_limits

    def run_until(self, end: float) -> None:
        plant, tick = self.plant, self.config.line.tick
        while plant.now < end:
            next_tick = (math.floor((plant.now + _INSTANT) / tick) + 1) * tick
            until = max(min(next_tick, self._next_act(), end), plant.now + _INSTANT)
            self._hear(plant.run_until(until))
            self._act()

    def _next_act(self) -> float:
        return math.inf

    def _hear(self, messages: Iterable[Message]) -> None:
        for _ in messages:
            pass

    def _act(self) -> None:
        for m, limit in self._limits.items():
            name = self.config.machine[m].name
            if self.plant.health[name] >= limit and self.plant.states[name] == "running":
                self.plant.maintain(name)


@dataclass
class _Task:
    order: WorkOrder
    period: float
    due: float


class FixedTimes(SimulatedCrew):
    """A crew that does each job by the clock. The jobs are spread evenly over their intervals."""

    def __init__(self, config: Config, plant: Plant) -> None:
        super().__init__(config, plant)
        self._roster, self._tasks = Roster(config.crew), []
        for n, order in enumerate(self.orders):
            every = period(order, config)
            first = every * (n + 1) / (len(self.orders) + 1) if order.recurs else 0.0
            self._tasks.append(_Task(order, every, order.due or plant.now + first))

    def _act(self) -> None:
        super()._act()
        now, roster = self.plant.now, self._roster
        roster.bookings = [booking for booking in roster.bookings if booking.end > now]
        for task in self._tasks:
            order = task.order
            stop = self._stop(order)
            pressing = now + self.config.line.tick + stop > task.due
            if (pressing or self._seems_free(task)) and (
                crew := roster.free_crew(order, now, now + stop, math.inf)
            ):
                end = self.plant.maintain(order.machine, stop, renews=False)
                roster.bookings.append(Booking(now, end, order.machine, crew.name, order.people))
                self.done.append(CrewWork(order.id, now, end))
                task.due = self._counts_from(task, end) + task.period

    def _stop(self, order: WorkOrder) -> float:
        machine = self.config.machine[self.config.machine_index[order.machine]]
        return order.duration + machine.isolation

    def _seems_free(self, task: _Task) -> bool:
        return False

    def _counts_from(self, task: _Task, end: float) -> float:
        return task.due


class BufferRule(FixedTimes):
    """A crew that starts a job when the buffers seem to cover it.

    A machine is free for the parts buffered towards the bottleneck times that one's cycle.

    After the bottleneck, free places count for parts. A job that finds no such time in the last
    part of its interval is done when it is due.
    """

    def _seems_free(self, task: _Task) -> bool:
        config, line = self.config, self.config.model
        left = task.due - self.plant.now
        early = 1.0 if task.order.fixed else config.plan.early
        if left == math.inf or left > early * task.period:
            return False
        parts = self._buffered()[config.machine_index[task.order.machine]]
        return parts * line.machines[line.bottleneck].cycle_time >= self._stop(task.order)

    def _counts_from(self, task: _Task, end: float) -> float:
        return task.due if task.order.fixed else end

    def _buffered(self) -> list[float]:
        """For each machine, by the way to the bottleneck that runs out first."""
        line = self.config.model
        ways = [
            way
            for buffer, level in zip(line.buffers, self.plant.levels.values(), strict=True)
            for source in buffer.sources
            for target in buffer.targets
            for way in ((source, target, level), (target, source, buffer.capacity - level))
        ]
        parts = [0 if m == line.bottleneck else math.inf for m in range(len(line.machines))]
        while shorter := [(m, parts[to] + n) for m, to, n in ways if parts[to] + n < parts[m]]:
            for m, count in shorter:
                parts[m] = min(parts[m], count)
        return parts


class IdleRule(FixedTimes):
    """A crew that works on an idle machine once another has been down for five minutes.

    It needs its notice, and turns back if the machine runs again by then. A job that finds no such
    time is done in the last hour before it is due.
    """

    def __init__(self, config: Config, plant: Plant) -> None:
        super().__init__(config, plant)
        self._notice = min((crew.lead_time for crew in config.crew), default=0.0)
        self._down_since: dict[str, float] = {}
        self._called: dict[str, float] = {}

    def _act(self) -> None:
        down = (name for name, state in self.plant.states.items() if state in DOWN)
        self._down_since = {name: self._down_since.get(name, self.plant.now) for name in down}
        super()._act()

    def _seems_free(self, task: _Task) -> bool:
        now, order = self.plant.now, task.order
        left, early = task.due - now, 1.0 if order.fixed else self.config.plan.early_if_scarce
        long_stop = any(now - since >= _LONG_STOP for since in self._down_since.values())
        idle = long_stop and self.plant.states[order.machine] in ("starved", "blocked")
        if left < math.inf and left <= early * task.period and (idle or left <= _LAST_HOUR):
            return now >= self._called.setdefault(order.id, now) + self._notice
        self._called.pop(order.id, None)
        return False

    def _counts_from(self, task: _Task, end: float) -> float:
        self._called.pop(task.order.id, None)
        return task.due if task.order.fixed else end


class PlanFollower(SimulatedCrew):
    """A crew that follows mowd's plan.

    It sees only what mowd publishes. mowd sees only the plant's messages and the crew's requests.

    It accepts a job when it must set out, and drops it if the window then collapses.
    """

    def __init__(self, config: Config, plant: Plant, policy: Policy | None = None) -> None:
        super().__init__(config, plant)
        self.collapses = 0
        self.expected_loss = 0.0
        """Of the line file's jobs, as the plan had it when each was started."""
        self._pipeline = Pipeline(config)
        if policy is not None:
            self._pipeline.engine.use_policy(policy)
        self._notice = {crew.name: crew.lead_time for crew in config.crew}
        self._jobs: list[PlannedJob] = []
        self._ends: dict[str, float] = {}

    def _next_act(self) -> float:
        starts = (epoch(job["start"] or "") for job in self._jobs if job["status"] == "accepted")
        return min([*starts, *self._ends.values()], default=math.inf)

    def _hear(self, messages: Iterable[Message]) -> None:
        for message in messages:
            self._read(self._pipeline.feed(message))
        # A tick comes after the messages of its instant, so the next instant must be reached.
        self._read(self._pipeline.advance(self.plant.now + _INSTANT / 2))

    def _read(self, steps: Iterable[Step]) -> None:
        for step in steps:
            for publication in step.publications:
                if publication.kind == "plan":
                    self._jobs = [job for job in publication.payload["jobs"] if job["start"]]
                elif publication.kind == "alert":
                    self.collapses += publication.payload["kind"] == "job_window_collapsed"

    def _act(self) -> None:
        now = self.plant.now
        for name in [name for name, end in self._ends.items() if end <= now]:
            del self._ends[name]
            self._ask("finish", name)
        # Each answer comes with a new plan. A job that keeps collapsing waits for the next tick.
        accepted: set[str] = set()
        while job := next((job for job in self._jobs if self._calls(job, accepted)), None):
            if job["status"] == "planned":
                accepted.add(job["id"])
                self._ask("accept", job["id"])
                continue
            renews = job["origin"] in ("policy", "quality")
            self._ask("start", job["id"])
            stop = job["duration_s"] + job["isolation_s"]
            end = self.plant.maintain(job["machine"], stop, renews=renews)
            self._ends[job["id"]] = end
            self.done.append(CrewWork(job["id"], now, end))
            self.expected_loss += 0.0 if renews else job["expected_loss"] or 0.0

    def _calls(self, job: PlannedJob, accepted: set[str]) -> bool:
        left = epoch(job["start"] or "") - self.plant.now
        if job["status"] == "planned" and job["id"] not in accepted:
            return left < self._notice.get(job["crew"] or "", 0.0) + self.config.line.tick
        return job["status"] == "accepted" and left < _INSTANT

    def _ask(self, action: str, job: str) -> None:
        topic = topics.request(self.config.line.name, "job")
        payload = json.dumps({"action": action, "job": job}).encode()
        self._read(self._pipeline.feed(Message(self.plant.now, topic, payload)))
