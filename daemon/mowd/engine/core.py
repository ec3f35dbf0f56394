"""The engine: events and ticks in, publications out.

- It has no clock. Its time is that of the latest event or tick, and never runs backwards.
- What it publishes depends only on its line file, its policy and its memory. So the same events and
  ticks give the same bytes, with or without a snapshot in between.
- A tick publishes everything. An event publishes the passive windows that it changes, its own
  stop's cost, and the answer to a request with the plan.
- `advice`, `estimates` and `what_if` change nothing.
"""

from collections.abc import Callable, Iterable, Mapping
from copy import deepcopy
from typing import Any

from mowd.common import topics
from mowd.common.times import iso
from mowd.engine import memory
from mowd.engine.advice import active, odds, passive, views, wear
from mowd.engine.advice.score import Scorer
from mowd.engine.advice.sure_parts import calibrated_gaps
from mowd.engine.advice.withdrawal import withdrawn
from mowd.engine.event_handler import EventHandler, PendingOutput
from mowd.engine.schedule import Planner
from mowd.engine.state import handling, learning
from mowd.engine.state.levels import BufferLevels
from mowd.engine.state.live import LiveLine
from mowd.engine.state.model_input import VALID_TICKS, ModelInput
from mowd.engine.state.records import StopRecord
from mowd.errors import InputError
from mowd.events import Event
from mowd.linefile import Config
from mowd.linefile.base import suggest
from mowd.payloads import Action, Active, Estimates, HistoryEntry, MachineAdvice, Publication, Step
from mowd.shifts import Calendar, Shift
from mowd_models import ModelError
from mowd_models.forecast import Jammed, Outage, Outlook, Sampler
from mowd_models.policy import Policy, control_limit_policy

Early = Callable[[list[Publication]], None]

_LEARN_EVERY = 120.0
_RUNS_TO_COST = 8
"""With time for fewer, a stop's cost is left to the tick, so as not to hold up the next stop."""


class Engine:
    """One line's live state and advice. It belongs to one thread at a time.

    A `snapshot` may come from an earlier line file. With `exact`, announced durations are taken as
    certain, as a what-if's are.
    """

    def __init__(
        self, config: Config, snapshot: dict[str, Any] | None = None, *, exact: bool = False
    ) -> None:
        self.config = config
        self.latest: dict[str, Publication] = {}
        """The last retained publication of each topic."""
        self._exact = exact
        self._memory = memory.load(snapshot)
        self._calendar = Calendar(config.calendar, config.active.horizon)
        self._live = LiveLine(config, self._calendar, self._memory.line)
        self._levels = BufferLevels(self._live, self._memory.levels)
        self._planner = Planner(self._live, self._memory.plan, self._memory.prices)
        self._policy = control_limit_policy(config.model, crews=config.crew_count)
        self._scorer = Scorer(self._memory.score, config.passive)
        self._listener = EventHandler(
            self._live, self._levels, self._planner, self._scorer, self._memory
        )
        self._topics: dict[tuple[str, str | None], str] = {}
        self._sampler = self._sample()

    @property
    def now(self) -> float | None:
        return self._memory.now

    def use_policy(self, policy: Policy) -> None:
        """From the next tick, decide on worn machines by this policy."""
        self._policy = policy

    def snapshot(self) -> dict[str, Any]:
        """The whole state, as plain JSON values."""
        return memory.dump(self._memory)

    def problems(self) -> list[str]:
        """What is wrong with the input at present, in plain words."""
        return (
            [warning["message"] for warning in self._planner.warnings()]
            + [
                f"{spec.name} has reported more parts than its capacity of {spec.capacity}; "
                "check the capacity and the signal"
                for spec, buffer in zip(self.config.buffer, self._live.buffers, strict=True)
                if (buffer.overfull or 0) > spec.capacity
            ]
            + self._levels.problems(self.now or 0.0)
            + self._planner.problems()
        )

    def apply(self, events: Iterable[Event], early: Early | None = None) -> Step:
        """Take the events of one message.

        `early` is shown the step's first publications, the passive windows, before the costs of
        its stops and the plan are worked out.
        """
        pending = self._take(events, Step(self.now or 0.0))
        if pending.passive or pending.plan or pending.stops:
            model_input = self._model_input(tick=False)
            if pending.passive:
                self._publish_passive(model_input, pending.step)
                if early and pending.step.publications:
                    early(list(pending.step.publications))
            stopped = any(self._live.machines[m].stop for m in pending.stops)
            costed = stopped and model_input.spare_runs >= _RUNS_TO_COST
            outlook = self._outlook(model_input)[0] if costed or pending.plan else None
            self._publish_failures(model_input, outlook, pending.stops, pending.step)
            if pending.plan:
                self._publish_plan(model_input, outlook, None, pending.step)
        return pending.step

    def tick(self, now: float, events: Iterable[Event] = (), *, passive_only: bool = False) -> Step:
        """Take the events that the passing of time caused, and advise afresh.

        `passive_only` leaves out the slow advice: active windows, actions, costs and the plan.
        """
        remembered = self._memory
        pending = self._take(events, Step(now, tick=True))
        step = pending.step
        now = step.ts = remembered.now = max(now, remembered.now or now)
        current = not (pending.late or self._live.record.backlog)
        if current:
            self._check_promises(now)
        self._live.tick(now)
        self._live.wear.settle(now)
        if current:
            self._levels.correct_offsets(now)
        if now >= remembered.learn_at:
            self._learn(now, step)
        model_input = self._model_input(tick=True)
        self._live.products.believe(model_input.state.runs)
        shift, made = self._shift(now)
        remembered.shift_end, remembered.made_before = shift.end, self._live.made(now) - made

        self._publish_passive(model_input, step, afresh=current)
        if not passive_only:
            self._publish_slow_advice(model_input, pending)
        self._publish(step, "line", views.line_view(model_input, shift, made))
        score = views.score_view(model_input, self._scorer, self._planner.preventive)
        self._publish(step, "score", score)
        return step

    def advice(self) -> dict[str, MachineAdvice]:
        """The advice that stands for each machine; worked out on the side before the first tick."""
        found: dict[str, Any] = {name: {"action": None} for name in self.config.machine_index}
        for publication in self.latest.values():
            if publication.machine and publication.kind in ("passive", "active", "action"):
                found[publication.machine][publication.kind] = publication.payload
        if not all("active" in advice for advice in found.values()):
            twin = Engine(self.config, self.snapshot(), exact=self._exact)
            twin.use_policy(self._policy)
            twin.tick(self.now or 0.0)
            return twin.advice()
        advice = {
            name: MachineAdvice(passive=a["passive"], active=a["active"], action=a["action"])
            for name, a in found.items()
        }
        for repair in self.latest[self._topics["plan", None]].payload["repairs"]:
            advice[repair["machine"]]["repair"] = repair
        return advice

    def history(self) -> list[HistoryEntry]:
        """The latest entries of the history."""
        return deepcopy(self._memory.plan.history)

    def bottleneck(self) -> str | None:
        """The momentary one, by the active-period method."""
        return self._live.bottleneck()

    def estimates(self) -> Estimates:
        """The parameters in use, and where the stream differs from the line file."""
        return self._estimates(learning.measure(self._live, self.now or 0.0))

    def what_if(self, stops: Mapping[str, float]) -> dict[str, Any]:
        """The cost of stopping these machines from now for so many seconds, and who goes idle."""
        index, model_input = self.config.machine_index, self._model_input(tick=True, remember=False)
        for name, seconds in stops.items():
            if name not in index:
                raise InputError(f'"{name}" is no machine of this line; {suggest(name, index)}')
            if not 0 < seconds <= self.config.active.horizon:
                raise InputError(
                    f"{name} cannot be stopped for {seconds:g} s; give more than 0, and no more "
                    f"than the horizon of {self.config.active.horizon:g} s"
                )
        outlook, note = self._outlook(model_input)
        answer: dict[str, Any] = {"ts": iso(model_input.now), "expected_loss": None, "windows": {}}
        if outlook is None:
            return answer | {"note": note}
        lengths = {
            index[name]: model_input.clock.until(model_input.now + s) for name, s in stops.items()
        }
        gaps = calibrated_gaps(model_input, model_input.stopping(lengths), self._scorer, {})
        gaps = {m: [g for g in own if lengths.keys() & g.causes] for m, own in gaps.items()}
        offers = passive.as_offers(gaps, model_input)
        loss = outlook.cost([Outage(m, 0.0, length) for m, length in lengths.items()])
        windows = {name: passive.windows(own, model_input) for name, own in offers.items()}
        return answer | {"expected_loss": round(loss, 2), "windows": windows}

    def _take(self, events: Iterable[Event], step: Step) -> PendingOutput:
        pending = self._listener.take(events, step)
        for kind, payload in pending.news:
            self._publish(step, kind, payload)
        return pending

    # Ticks.

    def _publish_slow_advice(self, model_input: ModelInput, pending: PendingOutput) -> None:
        config, step = self.config, pending.step
        outlook, note = self._outlook(model_input)
        payloads = self._active(model_input, outlook, note)
        if outlook is not None:
            self._memory.prices.note(model_input, outlook)
            for payload, prices in zip(
                payloads, odds.stop_prices(model_input, outlook), strict=True
            ):
                payload["prices"] = prices
        for machine, payload in zip(config.machine, payloads, strict=True):
            self._publish(step, "active", payload, machine.name)
        actions = self._actions(model_input)
        for m, action in actions.items():
            self._publish(step, "action", action, config.machine[m].name)
        stops = {m: None for m, machine in enumerate(self._live.machines) if machine.stop}
        self._publish_failures(model_input, outlook, stops | pending.stops, step)
        self._publish_plan(model_input, outlook, actions, step)

    def _check_promises(self, now: float) -> None:
        score = self._scorer
        for name in list(score.card.machines):
            machine = self._live.record.machines.get(name)
            if machine is None or machine.since is None:
                score.lost(name)
            elif machine.state == "running":
                score.ran(name, machine.since, now)
            else:
                score.stood(name, now)

    def _learn(self, now: float, step: Step) -> None:
        remembered, measures = self._memory, learning.measure(self._live, now)
        learned = learning.learn(remembered.learned, self.config.model, *measures)
        remembered.learn_at = now + _LEARN_EVERY
        handling_times = handling.measure(self._live, measures[0], remembered.handling)
        if (learned, handling_times) != (remembered.learned, remembered.handling):
            remembered.learned, remembered.handling = learned, handling_times
            self._sampler = self._sample()
        self._publish(step, "estimates", self._estimates(measures))

    def _estimates(self, measures: tuple[learning.Measures, learning.Measures]) -> Estimates:
        now, (machines, buffers) = self.now or 0.0, learning.in_use(self._live.progress.line)
        return Estimates(
            ts=iso(now),
            valid_until=iso(now + VALID_TICKS * max(_LEARN_EVERY, self.config.line.tick)),
            machines=machines,
            buffers=buffers,
            errors=learning.errors(*measures),
            drift=learning.drift(self.config.model, *measures),
        )

    def _sample(self) -> Sampler:
        config, line = self.config, self.config.model
        if config.line.learn:
            line = learning.with_values(line, self._memory.learned)
        self._live.progress.line = line
        if config.line.learn:
            line = handling.with_head_starts(line, self._memory.handling)
        return Sampler(line, self._live.scenarios, config.forecast.seed)

    def _shift(self, now: float) -> tuple[Shift, int]:
        """The shift, and the parts made in it."""
        shift, remembered = self._calendar.shift_at(now), self._memory
        if remembered.shift_end is None:
            made = self._live.made(now)
        elif remembered.shift_end == shift.end and now >= shift.start:
            made = max(0, self._live.made(now) - remembered.made_before)
        else:
            made = 0
        return shift._replace(target=shift.target or self.config.active.target), made

    # Advice.

    def _model_input(self, *, tick: bool, remember: bool = True) -> ModelInput:
        model_input = ModelInput(
            self._live,
            self._levels,
            self._sampler,
            self.now or 0.0,
            tick=tick,
            job_spans=self._planner.job_spans(),
            accepted=self._planner.to_come,
            exact=self._exact,
        )
        self._planner.queue_repairs(model_input, remember=remember)
        return model_input

    def _outlook(self, model_input: ModelInput) -> tuple[Outlook | None, str | None]:
        """The futures with the crew's commitments, or why there are none."""
        if backlog := self._live.record.backlog:
            return None, backlog
        if model_input.unknown:
            return None, model_input.unknown_note
        outages, watch = self._planner.commitments(model_input), self._planner.watch(model_input)
        try:
            return model_input.outlook(outages, watch), None
        except Jammed as jam:
            return None, str(jam)

    def _active(
        self, model_input: ModelInput, outlook: Outlook | None, note: str | None
    ) -> list[Active]:
        if note:
            return active.payloads(model_input, None, note)
        target = None
        if self.config.active.requirement == "target":
            shift, made = self._shift(model_input.now)
            if shift.target is None:
                return active.payloads(model_input, None, f"the shift {shift.name} has no target")
            target = active.ShiftTarget(shift.target - made, model_input.clock.until(shift.end))
        try:
            if outlook is not None and self.config.active_method == "forecast":
                windows = active.by_forecast(model_input, outlook, target)
            else:
                windows = active.by_bernoulli(
                    model_input, self._planner.commitments(model_input), target
                )
        except ModelError as error:
            return active.payloads(model_input, None, str(error))
        return active.payloads(model_input, windows, None)

    def _actions(self, model_input: ModelInput) -> dict[int, Action]:
        states = (machine.state for machine in self._live.machines)
        busy = max(self._planner.busy_crews(), sum(state == "maintenance" for state in states))
        return wear.actions(model_input, self._policy, busy, self._planner.accepted_renewals())

    def _publish_passive(self, model_input: ModelInput, step: Step, *, afresh: bool = True) -> None:
        """At a tick every machine's windows, and at an event those that have changed."""
        offers = self._memory.offers
        changed, alerts = set[str](), list[Any]()
        if afresh:
            changed, alerts = passive.refresh(offers, model_input, self._scorer)
        names = [name for name in self.config.machine_index if step.tick or name in changed]
        basis = odds.basis(model_input)
        for name, payload in passive.payloads(offers, model_input, names):
            if "odds" in payload and afresh:
                payload["odds"] = self._scorer.calibrated_odds(
                    name, payload["odds"], model_input.now, basis
                )
            self._publish(step, "passive", payload, name)
        for alert in alerts:
            self._publish(step, "alert", alert)

    def _publish_failures(
        self,
        model_input: ModelInput,
        outlook: Outlook | None,
        stops: Mapping[int, StopRecord | None],
        step: Step,
    ) -> None:
        still_open = [m for m, ended in stops.items() if ended is None]
        losses = outlook.repair_losses(still_open) if outlook else {}
        for m, ended in stops.items():
            if ended is None:
                payload = views.open_failure(model_input, m, losses, self._memory.offers)
            else:
                payload = views.ended_failure(model_input, ended)
            self._publish(step, "failure", payload, self.config.machine[m].name)

    def _publish_plan(
        self,
        model_input: ModelInput,
        outlook: Outlook | None,
        actions: dict[int, Action] | None,
        step: Step,
    ) -> None:
        plan, alerts = self._planner.update(model_input, outlook, self._memory.offers, actions)
        self._publish(step, "plan", plan)
        for kind, payload in self._planner.take_news():
            self._publish(step, kind, payload)
        for alert in alerts:
            self._publish(step, "alert", alert)

    def _publish(self, step: Step, kind: str, payload: Any, machine: str | None = None) -> None:
        topic = self._topics.get((kind, machine))
        if topic is None:
            topic = self._topics[kind, machine] = topics.output(
                self.config.line.name, kind, machine
            )
        if (backlog := self._live.record.backlog) and (step.tick or kind == "plan"):
            payload = withdrawn(kind, payload, backlog)
        publication = Publication(step.ts, topic, kind, machine, payload)
        step.publications.append(publication)
        if publication.retain:
            self.latest[topic] = publication
