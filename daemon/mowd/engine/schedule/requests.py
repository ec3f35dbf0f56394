"""What a crew may ask of the plan. docs/plan.md has the payloads."""

from mowd.common.times import epoch
from mowd.engine.schedule.crews import able, unstaffed
from mowd.engine.schedule.jobs import Job, WorkOrder
from mowd.engine.schedule.reasons import when
from mowd.engine.schedule.register import JobRegister
from mowd.events import JobEvent
from mowd.linefile.base import LONGEST_DURATION, suggest
from mowd.linefile.jobs import MOST_JOBS

_USUAL_DELAY = 3600.0
_REPEAT = 600.0
"""A second finish within so long is the same one."""


class RequestRefused(Exception):
    """The request changes nothing, for the reason given."""


def answer(register: JobRegister, event: JobEvent) -> str:
    """Do what is asked, and say what was done. Raises RequestRefused."""
    if event.action == "add":
        return _add(register, event)
    job = register.records.jobs.get(event.job)
    if event.action == "finish" and (job is None or (job.done_before and not job.firm)):
        for done in register.records.finished:
            if done["id"] == event.job and event.ts - epoch(done["end"]) <= _REPEAT:
                return f'"{done["title"]}" on {done["machine"]} is already finished'
    if job is None:
        known = sorted(register.records.jobs)
        fix = suggest(event.job, known) if known else "the plan is empty"
        raise RequestRefused(f'There is no open job "{event.job}"; {fix}')
    name = f'"{job.order.title}" on {job.order.machine}'
    match event.action:
        case "accept":
            return f"{name} {_accept(register, job, name, event.ts)}"
        case "start":
            return f"{name} {_start(register, job, event.ts)}"
        case "put_off":
            delay = _USUAL_DELAY if event.delay is None else min(event.delay, LONGEST_DURATION)
            job.release()
            job.put_off_until, job.pressed_at = event.ts + delay, None
            until = when(job.put_off_until, event.ts, register.live.calendar.zone)
            return f"{name} is put off until {until}"
    if job.order.renews:
        register.renewed.append(job.order.machine)
    if event.action == "finish":
        register.finish(job, event.ts)
        return f"{name} is finished"
    register.close(job, event.ts)
    return f"{name} is removed"


def _add(register: JobRegister, event: JobEvent) -> str:
    config, known = register.config, register.records.jobs.get(event.job)
    if event.machine not in config.machine_index or event.machine is None:
        raise RequestRefused(
            f"The job needs a machine; {suggest(event.machine or '', config.machine_index)}"
        )
    if not 0 < (event.duration or 0) <= LONGEST_DURATION or event.duration is None:
        raise RequestRefused('The job needs a duration above 0, such as "15m"')
    if event.interval is not None and not event.duration < event.interval <= LONGEST_DURATION:
        raise RequestRefused("The interval must be longer than the job, and at most ten years")
    if event.job in register.records.closed or (known and known.order.origin != "request"):
        raise RequestRefused(f'The id "{event.job}" is taken; give the job another')
    if known is None and register.full:
        raise RequestRefused(
            f"The plan is full, with {MOST_JOBS:,} jobs; finish or remove some first"
        )
    order = WorkOrder(
        id=event.job,
        machine=event.machine,
        duration=float(event.duration),
        title=event.title or event.job,
        origin="request",
        priority=3 if event.priority is None else event.priority,
        due=None if event.due is None else float(event.due),
        interval=None if event.interval is None else float(event.interval),
        interval_parts=event.interval_parts,
        skill=event.skill,
        people=event.people or 1,
    )
    if why := unstaffed(config.crew, order):
        raise RequestRefused(why)
    if known and known.firm and known.order != order:
        raise RequestRefused(
            f'"{known.order.title}" is {known.status}; put it off before you change it'
        )
    register.enter(order)
    return f'"{order.title}" on {order.machine} is {"updated" if known else "added"}'


def _accept(register: JobRegister, job: Job, name: str, now: float) -> str:
    if job.firm:
        return f"is already {job.status}"
    if job.slot is None:
        raise RequestRefused(
            f"{name} has no window to accept yet; wait for one, or start it anyway"
        )
    job.status, job.slot.agreed = "accepted", job.slot.loss or 0.0
    return f"is accepted for {when(job.slot.start, now, register.live.calendar.zone)}"


def _start(register: JobRegister, job: Job, now: float) -> str:
    """The crew knows best, so a start is never refused."""
    if job.status == "started":
        job.self_started = False
        return "is already started"
    crews = [crew.name for crew in able(register.config.crew, job.order)]
    register.start(job, now, job.slot.crew if job.slot else next(iter(crews), None))
    planned = job.slot is not None and job.slot.window is not None
    return "is started" if planned else "is started, outside any window of the plan"
