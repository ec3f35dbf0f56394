"""Job lifecycle: open, accept, start, finish."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import asdict, replace
from datetime import date, datetime, time
from zoneinfo import ZoneInfo

from mowd.common.times import iso
from mowd.engine.schedule import carrying_over, undo
from mowd.engine.schedule.history import JobHistory, finished_report, open_report
from mowd.engine.schedule.jobs import Job, JobRecords, Slot, WorkOrder
from mowd.engine.state.downtime import JOBS
from mowd.engine.state.live import LiveLine
from mowd.linefile import Config
from mowd.linefile.jobs import MOST_JOBS, JobSettings
from mowd.payloads import Action, Alert, FinishedJob, Origin

_FINISHED_KEPT = 20
_WEAR_PRIORITY = 2
_MOST_OVERRUN = 4.0
_EARLY_START = 300.0
"""A maintenance stop so long before a job's planned start is taken to be for that job."""


class JobRegister:
    """Opens, starts, finishes and closes jobs. Its `records` may be of an earlier line file."""

    def __init__(self, live: LiveLine, records: JobRecords) -> None:
        self.live, self.records, self.config = live, records, live.config
        self.renewed: list[str] = []
        self.history = JobHistory(records)
        machines = live.config.machine_index
        self._rows = {order.id: order for order in listed_orders(live.config, live.calendar.zone)}
        carrying_over.carry_over(records, self._rows, machines)
        for job in records.jobs.values():
            self._fit(job)
        records.undo = {k: point for k, point in records.undo.items() if point.machine in machines}
        self.take_list("file", self._rows.values())

    def problems(self) -> list[str]:
        """The jobs that a change of the line file has left without a place."""
        return list(carrying_over.problems(self.records, self._rows, self.config.machine_index))

    def take_list(self, origin: Origin, orders: Iterable[WorkOrder]) -> None:
        """Make the jobs of this origin those that their source now lists."""
        records, listed = self.records, {order.id: order for order in orders}
        records.closed = {
            name: was
            for name, was in records.closed.items()
            if was.origin != origin
            or ((new := listed.get(name)) and (was.machine, was.due) == (new.machine, new.due))
        }
        for name, job in list(records.jobs.items()):
            # Work under way goes on, though its source has dropped it.
            if job.order.origin == origin and name not in listed and job.status != "started":
                del records.jobs[name]
                records.undo.pop(undo.key_of(name, None), None)
        for name, order in listed.items():
            taken = origin == "file" and carrying_over.is_requested(records, name)
            if name not in records.closed and not taken:
                self._relist(order)

    def _relist(self, order: WorkOrder) -> None:
        """An edit stands until the source changes that same field."""
        known, edited = self.records.jobs.get(order.id), order
        if known and known.listed:
            same = (k for k, value in asdict(known.listed).items() if getattr(order, k) == value)
            edited = replace(order, **{k: getattr(known.order, k) for k in same})
        self.enter(edited).listed = None if edited == order else order

    def edit(self, job: Job, order: WorkOrder) -> None:
        listed = job.listed or (job.order if order.origin in ("file", "list") else None)
        job = self.enter(order)
        job.listed = None if listed == order else listed
        if job.slot and order.crew not in (None, job.slot.crew):
            job.slot.crew = order.crew
            if job.status != "started":
                job.release()

    @property
    def full(self) -> bool:
        return len(self.records.jobs) >= MOST_JOBS

    def enter(self, order: WorkOrder) -> Job:
        """Open a job, or change the one with its id."""
        job = self.records.jobs.get(order.id)
        if job is None or job.order.machine != order.machine:
            job = self.records.jobs[order.id] = Job(order)
        was, job.order = job.order, order
        if was.due != order.due and order.due is not None:
            job.done_before, job.pressed_at = False, None
        if was.interval_parts != order.interval_parts:
            job.parts_due = None
        if was.duration != order.duration:
            job.usual, job.searched = None, 0.0
        if was != order and not job.firm:
            job.release()
        self._fit(job)
        return job

    def _fit(self, job: Job) -> None:
        """Make its stop, and its slot, as long as the work and the machine's isolation."""
        job.isolation = self.config.machine[self.config.machine_index[job.order.machine]].isolation
        if job.slot:
            job.slot.end = job.slot.start + job.stop

    def start(self, job: Job, ts: float, crew: str | None) -> None:
        slot = job.slot
        job.planned = (slot.start, slot.end) if slot else None
        if slot is None or abs(ts - slot.start) > _EARLY_START:
            slot = Slot(ts, ts, crew)  # What was forecast for another time says nothing now.
        job.slot = replace(slot, start=ts, end=ts + job.stop)
        job.status, job.reason, job.put_off_until = "started", "It is under way.", 0.0

    def finish(self, job: Job, ts: float) -> FinishedJob:
        """One that nobody started is taken to have lasted as long as it should."""
        records, order = self.records, job.order
        start = job.slot.start if job.slot and job.status == "started" else ts - job.stop
        ts = max(ts, start)
        in_production = round(self.live.calendar.scheduled(start, ts), 3)
        records.worked += ts - start
        records.worked_in_production += in_production
        ratio = (ts - start) / job.stop
        # Far outside that range, the report was forgotten or the job was not done.
        if job.status == "started" and 1 / _MOST_OVERRUN < ratio < _MOST_OVERRUN:
            self.live.progress.keep(self.live.record.ratios.setdefault(JOBS, []), round(ratio, 3))
        report = open_report(job)
        done = FinishedJob(
            id=order.id,
            title=order.title,
            machine=order.machine,
            start=iso(start),
            end=iso(ts),
            in_production_s=in_production,
            origin=order.origin,
            planned_start=report["planned_start"],
            planned_end=report["planned_end"],
            by=job.by,
            note=job.note,
        )
        records.finished = [*records.finished[1 - _FINISHED_KEPT :], done]
        if not order.recurs or (order.origin == "file" and not self._listed(order)):
            self.close(job, ts)
            return done
        made = self.live.progress.made(self.config.machine_index[order.machine], ts)
        records.jobs[order.id] = Job(
            order,
            isolation=job.isolation,
            since=_last_due(job, ts) if order.fixed else ts,
            parts_then=made,
            done_before=True,
            usual=job.usual,
            searched=job.searched,
            listed=job.listed,
        )
        return done

    def close(self, job: Job, ts: float) -> None:
        order = job.order
        del self.records.jobs[order.id]
        if order.origin == "list" or (order.origin == "file" and self._listed(order)):
            self.records.closed[order.id] = job.listed or order
        elif order.origin == "request" and (row := self._rows.get(order.id)):
            if row.machine == order.machine and not row.recurs:
                self.records.closed[row.id] = row  # It was the same work.
            else:
                self.enter(row)
        if order.renews:
            # The health signal may be slow to show the work.
            self.records.rest_until[order.machine] = ts + self.config.plan.lookahead

    def state_changed(self, machine: str, now: float) -> bool:
        """Follow the machines if this one has a job in hand. Gives whether the plan shows it."""

        def in_hand() -> list[tuple[str, str, float | None]]:
            own = (j for j in self.records.jobs.values() if j.firm and j.order.machine == machine)
            return [(job.order.id, job.status, job.running_since) for job in own]

        for job in self.records.jobs.values():
            if job.order.machine == machine and job.slot and job.slot.start - _EARLY_START <= now:
                self._note_own_stop(machine)
        if before := in_hand():
            self.follow_machines(now)
        return bool(before) and in_hand() != before

    def own_stops(self) -> set[int]:
        """The machines that are in maintenance for a job.

        People lock out before they start a job, and finish it before they release the machine.
        So the stop counts from the job's planned time on, and outlasts the job.
        """
        index, machines = self.config.machine_index, self.live.record.machines
        return {
            index[name]
            for name, since in self.records.own_stops.items()
            if name in index and (stop := machines[name].stop)
            if (stop.kind, stop.since) == ("maintenance", since)
        }

    def _note_own_stop(self, machine: str) -> None:
        if (stop := self.live.record.machines[machine].stop) and stop.kind == "maintenance":
            self.records.own_stops[machine] = stop.since

    def follow_machines(self, now: float) -> None:
        """Start accepted jobs, finish started ones and warn, as their machines' states show."""
        carrying_over.forget_past(self.records, now)
        jobs = sorted(self.records.in_order(), key=lambda job: job.slot.start if job.slot else 0.0)
        busy = {job.order.machine for job in jobs if job.status == "started"}
        for job in jobs:
            machine, slot = self.live.record.machines[job.order.machine], job.slot
            stop = machine.stop
            in_maintenance = stop is not None and "maintenance" in (stop.kind, machine.state)
            if slot and job.status == "accepted" and in_maintenance:
                began = (
                    stop.since if stop and stop.kind == "maintenance" else machine.since
                ) or now
                if began >= slot.start - _EARLY_START and job.order.machine not in busy:
                    self.start(job, began, slot.crew)
                    job.self_started = True
                    busy.add(job.order.machine)
                    self._follow(
                        job, began, "start", "is started, as its machine is in maintenance"
                    )
            self._warn_if_running(job, now)
            if job.status == "started" and in_maintenance:
                job.stopped_at = now
                self._note_own_stop(job.order.machine)
            elif job.stopped_at is not None and stop is None:
                self._ended(job, max(job.stopped_at, machine.since or now))
            elif job.order.origin == "quality" and not (machine.health_raised or stop or job.firm):
                del self.records.jobs[job.order.id]

    def follow_policy(self, actions: Mapping[int, Action], now: float) -> None:
        """A job outlasts the policy's passing changes of mind, which follow the buffer levels."""
        records, lookahead = self.records, self.config.plan.lookahead
        records.rest_until = {name: t for name, t in records.rest_until.items() if t > now}
        renewing = {job.order.machine: job for job in records.in_order() if job.order.renews}
        for m, spec in enumerate(self.config.machine):
            job, action = renewing.get(spec.name), actions.get(m)
            health = action["health"] if action else None
            if job and (job.order.origin == "quality" or job.status == "started"):
                continue
            if job and health is not None and health < (job.health or 0):
                del records.jobs[job.order.id]
            elif action and health and spec.degradation and action["action"] == "maintain":
                if job is None and (self.full or spec.name in records.rest_until):
                    continue
                wear = self.live.progress.line.machines[m].degradation or spec.degradation
                cycles = wear.maintenance_cycles
                duration = cycles[min(max(health - 2, 0), len(cycles) - 1)] * spec.cycle_time
                order = job.order if job else self._renewal("wear", spec.name, duration, now)
                job = self.enter(replace(order, duration=duration))
                job.health, job.wanted_at = health, now
                job.cause = f"{spec.name} has worn to state {health}."
            elif job and not job.firm and now > job.wanted_at + lookahead:
                del records.jobs[job.order.id]

    def quality_shift(
        self, machine: str, reason: str, duration: float, priority: int, ts: float
    ) -> None:
        jobs = self.records.jobs.values()
        if not any(j.order.origin == "quality" and j.order.machine == machine for j in jobs):
            order = replace(self._renewal("quality", machine, duration, ts), priority=priority)
            self.enter(order).cause = f"{reason[:1].upper()}{reason[1:].rstrip('.')}."

    def _renewal(self, what: str, machine: str, duration: float, now: float) -> WorkOrder:
        name = f"{what}-{machine}"
        while name in self.records.jobs or name in self.records.closed:
            name += "+"
        duration = float(duration)
        isolation = self.config.machine[self.config.machine_index[machine]].isolation
        due = float(math.ceil(now + self.config.plan.lookahead + duration + isolation))
        if what == "wear":
            title = "Renew the worn parts"
            return WorkOrder(name, machine, duration, title, "policy", _WEAR_PRIORITY, due)
        return WorkOrder(
            name, machine, duration, "Correct the shift in quality", "quality", due=due
        )

    def _warn_if_running(self, job: Job, now: float) -> None:
        """A lost signal does not end the warning, as the machine may well be running still."""
        machine = self.live.record.machines[job.order.machine]
        if job.slot is None or job.status != "started":
            job.running_since = None
        elif machine.state == "running":
            # A machine that is released from maintenance once the work's time is up ends its job.
            worked = (machine.since or now) - job.slot.start
            released = job.stopped_at is not None and worked >= job.order.duration - 1e-3
            if job.running_since is None and not released:
                job.running_since = now
                alert = running_alert(job)
                self.history.news.append(("alert", alert))
                report = open_report(job)
                self.history.add(now, alert["machine"], alert["kind"], alert["message"], report)
        elif machine.state != "unknown":
            job.running_since = None

    def _ended(self, job: Job, ts: float) -> None:
        """Its machine is out of maintenance. After too short a stop, the job cannot be done."""
        assert job.slot is not None
        order = job.order
        if ts - job.slot.start >= order.duration / 2:
            point = undo.job_point(self.live, self.records, order.id, order.machine, "finish", ts)
            point.finished = self.finish(job, ts).copy()
            undo.keep(self.records, undo.key_of(order.id, None), point)
            message = f"{named(order)} is finished, as its machine has left maintenance"
            self.history.add(ts, order.machine, "finish", message, finished_report(point.finished))
        elif job.self_started:
            job.release()
            self._follow(job, ts, "release", "is open again, as the stop was too short for it")
        else:
            job.stopped_at = None

    def _follow(self, job: Job, ts: float, action: str, what: str) -> None:
        """Note a change that the machine made. What a person did before it cannot be undone."""
        order = job.order
        self.records.undo.pop(undo.key_of(order.id, None), None)
        self.history.add(ts, order.machine, action, f"{named(order)} {what}", open_report(job))

    def _listed(self, order: WorkOrder) -> bool:
        return any(job.id == order.id for job in self.config.job)


def named(order: WorkOrder) -> str:
    return f'"{order.title}" on {order.machine}'


def running_alert(job: Job) -> Alert:
    """The warning that a started job's machine reports `running`."""
    order, who = job.order, f" by {job.by}" if job.by else ""
    assert job.running_since is not None
    return Alert(
        ts=iso(job.running_since),
        kind="running_during_job",
        machine=order.machine,
        message=(
            f'{order.machine} reports running, and the job "{order.title}" on it was started{who}. '
            "Get everyone away from it, and isolate it before any more work"
        ),
        job=order.id,
    )


def listed_orders(config: Config, zone: ZoneInfo) -> list[WorkOrder]:
    """The line file's jobs."""
    return [_order(job, config, zone) for job in config.job]


def _last_due(job: Job, ts: float) -> float:
    """The due time that a finish meets. It also stands for any that have passed since."""
    interval = job.order.interval or 0.0
    due = None if job.done_before else job.order.due
    due = due or (ts if job.since is None else job.since) + interval
    if due - ts > interval:
        return due - interval  # It was done again within the interval before.
    return due + interval * max(0, math.floor((ts - due) / interval))


def _order(job: JobSettings, config: Config, zone: ZoneInfo) -> WorkOrder:
    counts = [job.interval_parts] if job.interval_parts else []
    if job.interval_running:
        cycle = config.machine[config.machine_index[job.machine]].cycle_time
        counts.append(max(1, round(job.interval_running / cycle)))
    return WorkOrder(
        id=job.id,
        machine=job.machine,
        duration=job.duration,
        title=job.title or job.id,
        origin="file",
        priority=job.priority,
        due=deadline(job.due, zone) if job.due else None,
        interval=job.interval,
        interval_parts=min(counts, default=None),
        skill=job.skill,
        people=job.people,
        fixed=job.fixed,
    )


def deadline(due: datetime | date, zone: ZoneInfo) -> float:
    if not isinstance(due, datetime):
        due = datetime.combine(due, time(23, 59, 59))
    return due.replace(tzinfo=due.tzinfo or zone).timestamp()
