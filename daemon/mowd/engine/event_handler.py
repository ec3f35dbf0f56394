"""Takes events into the engine's memory, and notes what they leave to be published."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

from mowd.common.times import iso
from mowd.engine.advice.epsl import EndedStop
from mowd.engine.advice.score import Scorer
from mowd.engine.memory import EngineState
from mowd.engine.schedule import Planner
from mowd.engine.state import quality
from mowd.engine.state.levels import BufferLevels
from mowd.engine.state.live import LiveLine
from mowd.engine.state.records import IDLE, StopRecord
from mowd.events import (
    BacklogEvent,
    EstimateEvent,
    Event,
    HealthEvent,
    JobEvent,
    LevelEvent,
    PartEvent,
    ProductEvent,
    QualityEvent,
    StateEvent,
)
from mowd.linefile.quality import QualitySettings
from mowd.payloads import Alert, HistoryEntry, Response, Step


@dataclass(slots=True)
class PendingOutput:
    """What the events of one step leave to be published."""

    step: Step
    passive: bool = False
    plan: bool = False
    late: bool = False
    """Whether the step brings no news of the present, so that the windows stay as they are."""
    stops: dict[int, StopRecord | None] = field(default_factory=dict)
    """The machines whose stop has changed, each with the stop that ended, if one did."""
    news: list[tuple[str, Alert | Response | HistoryEntry]] = field(default_factory=list)


class EventHandler:
    """Applies events to the engine's state."""

    def __init__(
        self,
        live: LiveLine,
        levels: BufferLevels,
        planner: Planner,
        scorer: Scorer,
        memory: EngineState,
    ) -> None:
        self.config, self._live, self._planner, self._memory = live.config, live, planner, memory
        self._levels, self._scorer = levels, scorer
        self._quality = {settings.machine: settings for settings in self.config.quality}

    def take(self, events: Iterable[Event], step: Step) -> PendingOutput:
        pending, live, remembered = PendingOutput(step), self._live, self._memory
        for event in events:
            if isinstance(event, LevelEvent):
                event = self._levels.corrected(event)
            if not isinstance(event, BacklogEvent):
                step.events.append(event)
            if remembered.now is None or event.ts > remembered.now:
                remembered.now = event.ts
            step.ts = max(step.ts, remembered.now)
            match event:
                case LevelEvent():
                    pending.passive |= live.level(event)
                case StateEvent():
                    self._take_state(event, pending)
                case PartEvent():
                    m = self.config.machine_index[event.machine]
                    live.progress.counted(m, event.count, event.ts)
                case ProductEvent():
                    pending.passive |= live.product(event)
                case HealthEvent():
                    if live.health(event):
                        self._renew(event.machine)
                case QualityEvent():
                    self._take_quality(event, pending)
                case EstimateEvent():
                    self._respond(event, *self._take_estimate(event, pending), pending)
                case BacklogEvent():
                    self._take_backlog(event, pending)
                case JobEvent():
                    self._respond(event, *self._planner.request(event), pending)
                    pending.plan = True
                    if event.action in ("repair", "undo") and not event.job:
                        pending.passive = True
                        pending.stops |= {m: None for m, r in enumerate(live.machines) if r.stop}
                    while self._planner.renewed:
                        self._renew(name := self._planner.renewed.pop())
                        live.wear.worked_on(self.config.machine_index[name], event.ts)
        if pending.late:
            pending.passive = False
            pending.stops = {m: ended for m, ended in pending.stops.items() if ended}
        pending.news += self._planner.take_news()
        return pending

    def _take_backlog(self, event: BacklogEvent, pending: PendingOutput) -> None:
        record, index = self._live.record, self.config.machine_index
        current = [m for m in record.late_machines if m in index and m not in event.machines]
        pending.passive |= bool(current or (record.backlog and not event.note))
        pending.stops |= {index[name]: None for name in current if record.machines[name].stop}
        pending.late = event.late
        record.backlog, record.late_machines = event.note, event.machines

    def _take_state(self, event: StateEvent, pending: PendingOutput) -> None:
        name, score, offers = event.machine, self._scorer, self._memory.offers
        m = self.config.machine_index[name]
        machine = self._live.machines[m]
        stop, idle_since = machine.stop, machine.idle_since
        was, since = machine.state, machine.since
        self._levels.estimator.advance(m, event.ts)
        spell, news = self._live.state(event)
        stop_changed = machine.stop is not stop
        pending.plan |= self._planner.state_changed(name, pending.step.ts, stop_changed)
        if machine.state != was:
            self._levels.state_changed(m, was, since, event.ts)
        if spell is not None:
            if spell.state == "running":
                score.ran(name, spell.start, spell.end)
            elif spell.state in IDLE and name in offers.machines:
                spell = replace(spell, cause=offers.causes(name, spell.start, spell.end))
            pending.step.spells.append(spell)
        if idle_since is not None and machine.idle_since is None:
            cycle = self._live.progress.line.machines[m].cycle_time
            if event.ts - idle_since >= min(cycle, self.config.passive.usable_length):
                score.idled(name, self._live.calendar.stretches(idle_since, event.ts), cycle)
        if machine.state == "running" and offers.promised(name, event.ts):
            pending.passive = True
        if not news:
            return
        pending.passive = True
        if machine.state == "unknown":
            score.lost(name)
        if machine.stop or stop:
            pending.stops[m] = None if machine.stop else stop
        if stop and not machine.stop:
            offers.repaired[name] = event.ts
            if self.config.passive.method == "epsl":
                offers.ended.append(EndedStop(name, stop.since, event.ts, stop.levels))
            if stop.kind == "maintenance":
                self._renew(name)

    def _take_estimate(self, event: EstimateEvent, pending: PendingOutput) -> tuple[bool, str]:
        m = self.config.machine_index[event.machine]
        machine = self._live.machines[m]
        if machine.stop is None:
            return False, f"{event.machine} is not stopped, so there is no repair to estimate"
        self._planner.note_estimate(event)
        self._live.announce(machine.stop, event.ts, event.expected_duration)
        machine.stop.reason = machine.reason = event.reason or machine.stop.reason
        pending.passive, pending.plan, pending.stops[m] = True, True, None
        return True, f"The estimate for {event.machine} is noted"

    def _take_quality(self, event: QualityEvent, pending: PendingOutput) -> None:
        name = event.machine
        if name not in self._quality:
            self._quality[name] = QualitySettings(machine=name)
        settings, chart = (
            self._quality[name],
            self._memory.charts.setdefault(name, quality.QualityChart()),
        )
        if shift := quality.observe(chart, settings, event.value):
            self._live.record.machines[name].health_raised = True
            self._planner.quality_shift(name, shift, settings.duration, settings.priority, event.ts)
            pending.plan, message = True, f"{name}: {shift}"
            alert = Alert(ts=iso(event.ts), kind="quality_shift", machine=name, message=message)
            pending.news.append(("alert", alert))

    def _renew(self, name: str) -> None:
        self._live.record.machines[name].health_raised = False
        if name in self._memory.charts:
            quality.reset(self._memory.charts[name])

    def _respond(
        self, event: EstimateEvent | JobEvent, ok: bool, message: str, pending: PendingOutput
    ) -> None:
        answer = Response(
            ts=iso(pending.step.ts), request_id=event.request_id, ok=ok, message=message
        )
        pending.news.append(("response", answer))
