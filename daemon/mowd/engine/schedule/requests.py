"""What a crew may ask of the plan. docs/plan.md has the payloads.

Each request that changes something leaves an entry in the history, and a point to undo it from.
"""

from copy import deepcopy
from dataclasses import asdict, replace
from typing import Any

from mowd.common.times import epoch, format_duration
from mowd.engine.schedule import carrying_over, repairs, undo
from mowd.engine.schedule.crews import able, unstaffed
from mowd.engine.schedule.history import finished_report, open_report
from mowd.engine.schedule.jobs import Job, UndoPoint, WorkOrder
from mowd.engine.schedule.reasons import when
from mowd.engine.schedule.register import JobRegister, named
from mowd.events import EstimateEvent, JobEvent
from mowd.linefile.base import LONGEST_DURATION, suggest
from mowd.linefile.jobs import MOST_JOBS
from mowd.payloads import FinishedJob, Origin

_USUAL_DELAY = 3600.0
_REPEAT = 600.0
"""A second finish within so long is the same one."""
_EDITABLE = (
    "machine", "duration", "title", "priority", "due", "interval", "interval_parts", "skill",
    "people", "crew", "assignee",
)  # fmt: skip


class RequestRefused(Exception):
    """The request changes nothing, for the reason given."""


def answer(register: JobRegister, event: JobEvent) -> str:
    """Do what is asked, and say what was done. Raises RequestRefused."""
    match event.action:
        case "list":
            return _take_list(register, event)
        case "undo":
            return _undo(register, event)
        case "repair":
            return _repair(register, event)
    records, job = register.records, register.records.jobs.get(event.job)
    ending = event.action in ("finish", "remove")
    was_aside = records.set_aside.pop(event.job, None) if ending else None
    if was_aside and job is None:
        return f'"{event.job}", which was set aside, is closed'
    if job is None or (job.done_before and not job.firm):
        done = next((j for j in reversed(records.finished) if j["id"] == event.job), None)
        again = done and event.action == "finish" and event.ts - epoch(done["end"]) <= _REPEAT
        if done and (again or event.action == "note"):
            return _amend(register, done, event)
    if job is None and event.action != "add":
        fix = suggest(event.job, sorted(records.jobs)) if records.jobs else "the plan is empty"
        raise RequestRefused(f'There is no open job "{event.job}"; {fix}')
    machine = job.order.machine if job else _machine(register, event)
    point = undo.job_point(register.live, records, event.job, machine, event.action, event.ts)
    point.request_id = event.request_id
    if job is None or event.action == "add":
        message = _add(register, event)
    else:
        message = _change(register, job, event, point)
    after = records.jobs.get(event.job)
    if after and not point.finished:
        after.note = event.note or after.note
    if point.finished or after != point.job:
        job = after or job
        assert job is not None
        report = open_report(job, None if after else "removed")
        report = finished_report(point.finished) if point.finished else report
        machine = job.order.machine
        register.history.add(event.ts, machine, event.action, message, report, event.by, event.note)
        undo.keep(records, undo.key_of(event.job, None), point)
    return message


def note_estimate(register: JobRegister, event: EstimateEvent) -> None:
    """Keep a repair estimate in the history. Call it before the estimate is taken."""
    point = _repair_point(register, event, "estimate", [event.machine])
    undo.keep(register.records, undo.key_of("", event.machine), point)
    length = format_duration(event.expected_duration)
    message = f"The repair of {event.machine} is estimated to take {length} more"
    register.history.add(event.ts, event.machine, "estimate", message, None, event.by, event.reason)


def _change(register: JobRegister, job: Job, event: JobEvent, point: UndoPoint) -> str:
    name = named(job.order)
    match event.action:
        case "accept":
            return f"{name} {_accept(register, job, name, event.ts)}"
        case "start":
            return f"{name} {_start(register, job, event)}"
        case "edit" | "assign":
            return f"{name} {_edit(register, job, event)}"
        case "note":
            return f"The note on {name} is kept"
        case "put_off":
            delay = _USUAL_DELAY if event.delay is None else min(event.delay, LONGEST_DURATION)
            job.release()
            job.put_off_until, job.pressed_at = event.ts + delay, None
            until = when(job.put_off_until, event.ts, register.live.calendar.zone)
            return f"{name} is put off until {until}"
    if job.order.renews:
        register.renewed.append(job.order.machine)
    job.by, job.note = event.by or job.by, event.note or job.note
    if event.action == "finish":
        point.finished = register.finish(job, event.ts).copy()
        return f"{name} is finished"
    register.close(job, event.ts)
    return f"{name} is removed"


def _amend(register: JobRegister, done: FinishedJob, event: JobEvent) -> str:
    """A machine often finishes its job before the fitter has said what was found."""
    name = f'"{done["title"]}" on {done["machine"]}'
    if event.note in (None, done.get("note")):
        return f"{name} is already finished"
    done["note"], done["by"] = event.note, done.get("by") or event.by
    message, report = f"The note on {name} is kept", finished_report(done)
    register.history.add(event.ts, done["machine"], "note", message, report, event.by, event.note)
    return message if event.action == "note" else f"{name} is already finished; the note is kept"


def _machine(register: JobRegister, event: JobEvent) -> str:
    index = register.config.machine_index
    if event.machine is None or event.machine not in index:
        raise RequestRefused(f"The job needs a machine; {suggest(event.machine or '', index)}")
    return event.machine


def _given(event: JobEvent) -> dict[str, Any]:
    given = {key: value for key in _EDITABLE if (value := getattr(event, key)) is not None}
    return given | {k: float(given[k]) for k in ("duration", "due", "interval") if k in given}


def _order(register: JobRegister, event: JobEvent, origin: Origin) -> WorkOrder:
    order = WorkOrder(event.job, _machine(register, event), 0.0, event.job, origin)
    return _checked(replace(order, **_given(event)))


def _checked(order: WorkOrder) -> WorkOrder:
    if not 0 < order.duration <= LONGEST_DURATION:
        raise RequestRefused('The job needs a duration above 0, such as "15m"')
    if order.interval is not None and not order.duration < order.interval <= LONGEST_DURATION:
        raise RequestRefused("The interval must be longer than the job, and at most ten years")
    return order


def _add(register: JobRegister, event: JobEvent) -> str:
    order, known = _order(register, event, "request"), register.records.jobs.get(event.job)
    if event.job in register.records.closed or (known and known.order.origin != "request"):
        raise RequestRefused(f'The id "{event.job}" is taken; give the job another')
    if known is None and register.full:
        raise RequestRefused(
            f"The plan is full, with {MOST_JOBS:,} jobs; finish or remove some first"
        )
    if known:
        was = known.order
        order = replace(order, crew=order.crew or was.crew, assignee=order.assignee or was.assignee)
    if why := unstaffed(register.config.crew, order):
        raise RequestRefused(why)
    if known and known.firm and known.order != order:
        raise RequestRefused(
            f'"{known.order.title}" is {known.status}; put it off before you change it'
        )
    register.records.set_aside.pop(order.id, None)
    register.enter(order)
    return f"{named(order)} is {'updated' if known else 'added'}"


def _edit(register: JobRegister, job: Job, event: JobEvent) -> str:
    was = job.order
    changes: dict[str, Any] = dict.fromkeys(event.cleared) | _given(event)
    order = replace(was, **changes)
    order = replace(order, fixed=order.fixed and order.interval is not None)
    changed = [key for key in _EDITABLE if getattr(order, key) != getattr(was, key)]
    if not changed:
        return "is unchanged"
    if "machine" in changed:
        _machine(register, event)
        if job.firm:
            raise RequestRefused(f"{named(was)} is {job.status}; put it off before you move it")
    if was.renews and {"machine", "duration", "interval", "interval_parts"} & {*changed}:
        raise RequestRefused(
            f"{named(was)} has its machine and its length from the line file; change them there"
        )
    if why := unstaffed(register.config.crew, _checked(order)):
        raise RequestRefused(why)
    register.edit(job, order)
    if {*changed} <= {"crew", "assignee"}:
        whom = " of ".join(filter(None, (order.assignee, order.crew)))
        return f"is assigned to {whom or 'nobody'}"
    now = asdict(order) | {
        "duration": format_duration(order.duration),
        "interval": order.interval and format_duration(order.interval),
        "due": order.due and when(order.due, event.ts, register.live.calendar.zone),
    }
    listed = (f"{key} {'none' if now[key] is None else now[key]}" for key in changed)
    return f"is changed: {', '.join(listed)}"


def _take_list(register: JobRegister, event: JobEvent) -> str:
    """An order that the line file has too is left to the line file."""
    orders = []
    for one in event.orders:
        try:
            orders.append(_order(register, one, "list"))
        except RequestRefused as refusal:
            raise RequestRefused(f"{one.job}: {refusal}") from None
    in_file = {job.id for job in register.config.job}
    orders = [order for order in orders if order.id not in in_file]
    others = {name for name, job in register.records.jobs.items() if job.order.origin != "list"}
    if (count := len(others | {order.id for order in orders})) > MOST_JOBS:
        raise RequestRefused(
            f"That makes {count:,} jobs, and a plan holds {MOST_JOBS:,}; list fewer"
        )
    carrying_over.forget_listed(register.records)
    register.take_list("list", orders)
    return f"The list of work orders is taken, with {len(orders)}"


def _accept(register: JobRegister, job: Job, name: str, now: float) -> str:
    if job.firm:
        return f"is already {job.status}"
    if job.slot is None:
        raise RequestRefused(
            f"{name} has no window to accept yet; wait for one, or start it anyway"
        )
    job.status, job.slot.agreed = "accepted", job.slot.loss or 0.0
    return f"is accepted for {when(job.slot.start, now, register.live.calendar.zone)}"


def _start(register: JobRegister, job: Job, event: JobEvent) -> str:
    """The crew knows best, so a start is never refused."""
    if job.status == "started":
        job.self_started, job.by = False, job.by or event.by
        return "is already started"
    crews = [crew.name for crew in able(register.config.crew, job.order)]
    register.start(job, event.ts, job.slot.crew if job.slot else next(iter(crews), None))
    job.by = event.by
    planned = job.slot is not None and job.slot.window is not None
    return "is started" if planned else "is started, outside any window of the plan"


def _repair_point(
    register: JobRegister, event: EstimateEvent | JobEvent, action: str, names: list[str]
) -> UndoPoint:
    machines = register.live.record.machines
    stops = {name: deepcopy(stop) for name in names if (stop := machines[name].stop)}
    return UndoPoint(event.ts, action, event.request_id, event.machine or "", stops=stops)


def _repair(register: JobRegister, event: JobEvent) -> str:
    name, live = _machine(register, event), register.live
    if not any(crew.per_repair for crew in register.config.crew):
        raise RequestRefused("Repairs do not queue on this line; give a [[crew]] a per_repair")
    if name not in (failures := repairs.open_failures(live)):
        raise RequestRefused(f"{name} has no open failure, so there is nothing to repair")
    if failures[name].queue.claimed:
        return f"{name} is already being repaired"
    point = _repair_point(register, event, "repair", list(failures))
    undo.keep(register.records, undo.key_of("", name), point)
    repairs.claim(live, name, event.ts)
    message = f"{name} is being repaired"
    register.history.add(event.ts, name, "repair", message, None, event.by, event.note)
    return message


def _undo(register: JobRegister, event: JobEvent) -> str:
    records, key = register.records, undo.key_of(event.job, event.machine)
    point, subject = records.undo.get(key), f'"{event.job}"' if event.job else event.machine
    if point is None or event.ts - point.ts > undo.UNDO_FOR:
        within = format_duration(undo.UNDO_FOR)
        raise RequestRefused(f"{subject} has no change of the last {within} to undo")
    if event.undoes not in (None, point.request_id):
        raise RequestRefused(f"{subject} has changed again since; look at it before you undo")
    report = None
    if event.job:
        job = point.job or records.jobs.get(event.job)
        undo.restore_job(register.live, records, event.job, point)
        if job:
            subject, report = named(job.order), open_report(job, None if point.job else "removed")
    elif not undo.restore_repairs(register.live, point):
        raise RequestRefused(f"That stop of {subject} is over, so there is nothing to undo")
    del records.undo[key]
    message = f"Undone: {point.action.replace('_', ' ')} of {subject}"
    register.history.add(event.ts, point.machine, "undo", message, report, event.by, event.note)
    return message
