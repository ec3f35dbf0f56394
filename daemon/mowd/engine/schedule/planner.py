"""What the engine asks of the crew's plan. docs/plan.md has the rules."""

import math
from collections.abc import Mapping
from dataclasses import replace

from mowd.common.times import iso
from mowd.engine.advice.passive import OfferedWindows
from mowd.engine.schedule import placing, reasons, requests, timing
from mowd.engine.schedule.jobs import Job, JobRecords
from mowd.engine.schedule.price_history import PriceHistory
from mowd.engine.schedule.pricing import Pricer, outages
from mowd.engine.schedule.register import JobRegister, running_alert
from mowd.engine.schedule.repairs import RepairQueue
from mowd.engine.state.live import LiveLine
from mowd.engine.state.model_input import ModelInput
from mowd.events import EstimateEvent, JobEvent
from mowd.payloads import Action, Alert, HistoryEntry, Plan, PlannedJob
from mowd_models.forecast import Outage, Outlook


class Planner:
    """The engine's way into the crew's plan: requests in, the plan out."""

    def __init__(self, live: LiveLine, records: JobRecords, prices: PriceHistory) -> None:
        self._live, self._prices = live, prices
        self._records = records
        self._register = JobRegister(live, self._records)
        self.renewed = self._register.renewed
        """Machines on which a job that renews them has finished. The engine empties the list."""
        self._queue: RepairQueue | None = None

    @property
    def preventive(self) -> tuple[float, float]:
        """The seconds of finished jobs, and the part of that in production time."""
        return self._records.worked, self._records.worked_in_production

    def problems(self) -> list[str]:
        return self._register.problems()

    def request(self, event: JobEvent) -> tuple[bool, str]:
        """Do what a request asks. Gives whether that worked, and the answer in words."""
        try:
            message = requests.answer(self._register, event)
        except requests.RequestRefused as refusal:
            return False, str(refusal)
        self._register.follow_machines(event.ts)
        return True, message

    def note_estimate(self, event: EstimateEvent) -> None:
        requests.note_estimate(self._register, event)

    def state_changed(self, machine: str, now: float, stop_changed: bool) -> bool:
        """Follow a machine's new state. Gives whether the plan must be published at once."""
        return self._register.state_changed(machine, now) or (
            stop_changed and any(crew.per_repair for crew in self._live.config.crew)
        )

    def take_news(self) -> list[tuple[str, Alert | HistoryEntry]]:
        """The warnings and the entries of the history that are yet to be published."""
        news, self._register.history.news = self._register.history.news, []
        return news

    def warnings(self) -> list[Alert]:
        jobs = self._records.in_order()
        return [running_alert(job) for job in jobs if job.running_since is not None]

    def queue_repairs(self, model_input: ModelInput, *, remember: bool) -> None:
        """Add to a new model input the waits for people, and which stops are for jobs."""
        model_input.at_job |= self._register.own_stops()
        queue = RepairQueue(model_input, self._records)
        model_input.state = replace(model_input.state, down=queue.downtimes())
        if remember:
            self._queue = queue
            queue.remember()

    def quality_shift(
        self, machine: str, reason: str, duration: float, priority: int, ts: float
    ) -> None:
        """Open a job for a shift in a machine's quality readings."""
        self._register.quality_shift(machine, reason, duration, priority, ts)

    def job_spans(self) -> dict[int, tuple[float, float]]:
        """The start and the length of the job under way on a machine."""
        index = self._live.config.machine_index
        spans = sorted(
            (job.slot.end, index[job.order.machine], job.slot.start, job.stop)
            for job in self._records.in_order()
            if job.slot and job.status == "started"
        )
        return {m: (start, length) for _, m, start, length in spans}

    def busy_crews(self) -> int:
        """The people who are at work on jobs and repairs."""
        machines = self._live.record.machines
        started = (job.order for job in self._records.in_order() if job.status == "started")
        on_jobs = sum(job.people for job in started if machines[job.machine].state != "running")
        return on_jobs + (self._queue.people_at_work() if self._queue else 0)

    def accepted_renewals(self) -> dict[int, float]:
        """The start of each accepted job that renews a machine, by machine."""
        index, jobs = self._live.config.machine_index, self._records.in_order()
        accepted = (job for job in jobs if job.order.renews and job.status == "accepted")
        return {index[job.order.machine]: job.slot.start for job in accepted if job.slot}

    def commitments(self, model_input: ModelInput) -> list[Outage]:
        """The accepted and the started jobs, which every active window must allow for."""
        return outages(model_input, [job for job in self._records.in_order() if job.firm])

    def to_come(self, model_input: ModelInput) -> list[Outage]:
        """The commitments that no machine's state shows yet."""
        machines = self._live.record.machines
        jobs = [
            job
            for job in self._records.in_order()
            if job.status == "accepted" or (job.firm and not machines[job.order.machine].stop)
        ]
        return outages(model_input, jobs)

    def watch(self, model_input: ModelInput) -> dict[int, float]:
        """The machines for which `update` will ask the outlook about later starts."""
        jobs = self._records.in_order()
        if not (jobs and placing.is_due(self._records.scene, jobs, model_input)):
            return {}
        return placing.watched((job for job, _ in placing.in_turn(jobs, model_input)), model_input)

    def update(
        self,
        model_input: ModelInput,
        outlook: Outlook | None,
        offers: OfferedWindows,
        actions: Mapping[int, Action] | None,
    ) -> tuple[Plan, list[Alert]]:
        """Place the jobs. There is no outlook while the line's state is not known, or it is jammed.

        `actions` are the policy's, at a tick.
        """
        pricer = Pricer(
            model_input, outlook, self.commitments(model_input), self.watch(model_input)
        )
        self._register.follow_machines(model_input.now)
        if actions is not None:
            self._register.follow_policy(actions, model_input.now)
        jobs = self._records.in_order()
        for job in jobs:
            timing.keep_time(job, model_input)
        alerts, queue = [], self._queue
        assert queue is not None
        waiting = self._live.record.backlog
        if jobs and not waiting and placing.is_due(self._records.scene, jobs, model_input):
            alerts = placing.PlacingRound(jobs, model_input, pricer, self._prices, offers).run(
                queue.bookings()
            )
            self._records.scene = placing.scene(jobs, model_input)
        note = None
        if model_input.unknown and jobs:
            note = f"{model_input.unknown_note}, so jobs are placed only in breaks"
        shown = [_shown(job, model_input) for job in jobs]
        shown.sort(key=lambda j: (j["start"] or "~", j["priority"], j["due"] or "~", j["id"]))
        finished = [done.copy() for done in self._records.finished]
        plan = Plan(
            **model_input.advice(note),
            jobs=shown,
            finished=finished,
            repairs=queue.shown(),
            warnings=self.warnings(),
        )
        return plan, alerts


def _shown(job: Job, model_input: ModelInput) -> PlannedJob:
    order, slot, urgent = job.order, job.slot, timing.urgency(job, model_input)
    spec = model_input.config.machine[model_input.config.machine_index[order.machine]]
    reason = job.reason or "It waits for its turn to be placed."
    if slot is None and not (urgent.ripe and urgent.near):
        reason = reasons.resting(job, model_input)
    elif slot and job.status == "started" and slot.end < model_input.now:
        reason = "Its time is up. Report it finished, or give a new estimate."
    return PlannedJob(
        id=order.id,
        title=order.title,
        machine=order.machine,
        duration_s=order.duration,
        isolation_s=job.isolation,
        lockout=list(spec.lockout),
        priority=order.priority,
        skill=order.skill,
        due=None if urgent.due is None else iso(urgent.due),
        overdue=model_input.now > (math.inf if urgent.due is None else urgent.due),
        origin=order.origin,
        recurs=order.recurs,
        people=order.people,
        assigned_crew=order.crew,
        assignee=order.assignee,
        note=job.note,
        status=job.status,
        start=iso(slot.start) if slot else None,
        end=iso(slot.end) if slot else None,
        window=slot.window if slot else None,
        expected_loss=slot.loss if slot else None,
        crew=slot.crew if slot else None,
        reason=f"{job.cause} {reason}" if job.cause else reason,
    )
