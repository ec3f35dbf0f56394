"""The plan's reasons, in plain words."""

from collections.abc import Sequence
from datetime import datetime
from zoneinfo import ZoneInfo

from mowd.common.times import format_duration
from mowd.engine.advice.passive import OfferedWindow
from mowd.engine.schedule.jobs import Job
from mowd.engine.schedule.search import StartOption
from mowd.engine.schedule.timing import Urgency
from mowd.engine.state.model_input import ModelInput


def parts(loss: float) -> str:
    return f"{loss:.1f} parts" if loss < 0.95 else f"{loss:.0f} part{'s' * (loss >= 1.5)}"


def when(ts: float, now: float, zone: ZoneInfo) -> str:
    """In the plant's time, with the day unless it is today."""
    then, today = (datetime.fromtimestamp(t, zone) for t in (ts, now))
    return f"{then:%H:%M}" if then.date() == today.date() else f"{then.day} {then:%b %H:%M}"


def placed(
    job: Job, urgent: Urgency, model_input: ModelInput, offers: Sequence[OfferedWindow]
) -> str:
    slot, machine = job.slot, job.order.machine
    assert slot is not None
    causes = list(dict.fromkeys(name for o in offers if o.end > slot.start for name in o.cause))
    stopped = f"{' and '.join(causes)} {'is' if len(causes) == 1 else 'are'} stopped"
    down = model_input.state.down.get(model_input.config.machine_index[machine])
    anyway = down is not None and down.expected > model_input.clock.until(
        max(slot.start, model_input.now)
    )
    cost = f"about {parts(slot.loss or 0.0)}"
    if slot.window == "break":
        return "The line has a break then."
    own = (o for o in offers if o.kind == "changeover")
    if slot.window != "cheapest" and any(o.overlaps(slot.start, slot.end) for o in own):
        return f"{machine} changes over to another product then."
    if slot.window == "passive":
        return f"{machine} stands idle then{f', as {stopped}' if causes else ''}."
    if slot.window == "active":
        if anyway:
            return f"{machine} is stopped anyway."
        if causes:
            return f"{machine} has time to spare, as {stopped}."
        return f"The buffers carry the line while {machine} is stopped."
    if urgent.due is not None and urgent.due < model_input.now:
        return f"It is overdue and no window is free. This is the cheapest, at {cost}."
    if job.usual is not None and (slot.loss or 0.0) < 0.9 * job.usual:
        why = f", as {machine} is stopped anyway" if anyway else f", as {stopped}" if causes else ""
        return f"Not free, but cheap: {cost} against the usual {parts(job.usual)}{why}."
    return f"No window is free before it is due. This is the cheapest, at {cost}."


def waiting(
    job: Job, model_input: ModelInput, had_starts: bool, options: Sequence[StartOption]
) -> str:
    ahead = format_duration(model_input.config.plan.lookahead)
    if not had_starts:
        work = (
            "repairs or other jobs"
            if any(c.per_repair for c in model_input.config.crew)
            else "other jobs"
        )
        return f"The crew, or {job.order.machine}, is taken up by {work} for the next {ahead}."
    if not options:
        why = model_input.unknown_note if model_input.unknown else "the line cannot be forecast"
        return f"No window can be promised, as {why}."
    return (
        f"No free window of {format_duration(job.stop)} in the next {ahead}. "
        f"The cheapest would cost about {parts(min(option.loss for option in options))}."
    )


def resting(job: Job, model_input: ModelInput) -> str:
    if model_input.now < job.put_off_until:
        zone = model_input.live.calendar.zone
        return f"Put off until {when(job.put_off_until, model_input.now, zone)}."
    return "It is too early in its interval."
