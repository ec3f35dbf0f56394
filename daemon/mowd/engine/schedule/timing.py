"""How near a job is to its time, and so which windows it may take.

One rule decides: start when the price is below the expected cost of waiting, and is not about to
fall. That cost rises as the due time comes nearer. It is nothing if a break will come in time.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

from mowd.engine.schedule.jobs import Job
from mowd.engine.schedule.price_history import PriceHistory
from mowd.engine.schedule.pricing import overruns
from mowd.engine.state.model_input import ModelInput

_SCARCE = 0.3
"""A job is seldom free if it usually costs this share of what the line makes in its duration."""
_NEGLIGIBLE = 0.1
"""Of the loss that counts as free. No job waits for less."""
_UNTRIED = 3.0
"""With so many hours of prices, a job takes half of the loss that counts as free."""
_MEMORY = 8 * 3600.0
_PROOF = 3600.0
_LONGEST_STEP = 300.0
_FURTHEST_BREAK = 14 * 86400.0


@dataclass(frozen=True, slots=True)
class Urgency:
    """How near a job is to its due time, and what it may therefore do."""

    due: float | None
    spent: float
    """The share of its time that has gone."""
    opens: float
    """The share of its interval from which it may be done: the less, the costlier it usually is."""
    scarce: bool
    """Whether it is costly enough to count on the last break before it is due."""
    ripe: bool
    """Whether it may be placed."""
    near: bool
    """Whether to search for it: it is ripe, or it has yet to show how scarce its windows are."""
    pressing: bool
    """Whether it must now be placed, at whatever cost."""


def urgency(job: Job, model_input: ModelInput) -> Urgency:
    order, settings, now = job.order, model_input.config.plan, model_input.now
    since = now if job.since is None else job.since
    due = None if job.done_before else order.due
    # Nobody knows when a job was last done that is new to us and has no date.
    known = order.recurs and (job.done_before or order.due is not None)
    if due is None and order.interval:
        due = since + order.interval
    spent = 0.0
    if due is not None:
        spent = 1 - (due - now) / (order.interval or max(due - since, 1.0))
    if order.interval_parts:
        spent = max(spent, _parts_made(job, model_input) / order.interval_parts)
        due = min((t for t in (due, job.parts_due) if t is not None), default=None)
    scarcity = (job.usual or 0.0) / max(_SCARCE * job.stop / model_input.line.pace(), 1e-6)
    scarcity = min(scarcity, 1.0) if (job.usual or 0.0) > settings.allowed_loss else 0.0
    # A costly period, such as a start with empty buffers, must not make it scarce for long.
    unproven = job.usual is None or (scarcity > 0 and job.searched < _PROOF)
    scarcity = 0.0 if unproven else scarcity
    earliest = 1 - max(settings.early, settings.early_if_scarce)
    opens = 1 - settings.early - scarcity * (1 - settings.early - earliest)
    if order.fixed:  # Doing it early makes no more work.
        earliest = opens = 0.0
    ripe = not known or spent >= opens
    pressing = due is not None and due - job.stop <= now + settings.lookahead
    if pressing and not ripe:
        # An interval may be so short that its end is always in sight.
        notice = max((crew.lead_time for crew in model_input.config.crew), default=0.0)
        left = (due or now) - job.stop - now
        ripe = pressing = left <= notice + 2 * model_input.config.line.tick
    near = ripe or (unproven and spent >= earliest)
    return Urgency(
        due, spent, opens, scarcity >= 0.5, ripe, near and now >= job.put_off_until, pressing
    )


class Allowance(NamedTuple):
    """The parts that it is now worth losing to have a job done."""

    at_once: float
    """Up to this price, nothing better is worth waiting for."""
    most: float


def allowance(
    job: Job, urgent: Urgency, model_input: ModelInput, prices: PriceHistory
) -> Allowance:
    """Free windows add up. So the more a job knows of its prices, the less it settles for one."""
    free, order, now = model_input.config.plan.allowed_loss, job.order, model_input.now
    undated = order.renews or (order.due is None and not job.done_before and not order.fixed)
    if urgent.due is None or job.usual is None:
        return Allowance(free, free)
    least = free * max(_NEGLIGIBLE, _UNTRIED / (_UNTRIED + prices.hours(order.machine)))
    least = free if undated else least
    if (urgent.scarce or not order.recurs) and break_ahead(job, urgent, model_input, now):
        return Allowance(min(least, free / 2), min(least, free / 2))
    until = min(max(now, urgent.due - job.stop), now + _FURTHEST_BREAK)
    left = model_input.live.calendar.scheduled(now, until)
    waiting = prices.cost_of_waiting(model_input, order.machine, job.stop, job.usual, left)
    return Allowance(least, max(least, waiting))


def may_take_break(job: Job, urgent: Urgency, model_input: ModelInput, end: float) -> bool:
    """Breaks are few and short, so routine jobs that can be done in production leave them free."""
    if not job.order.recurs or urgent.pressing:
        return True
    if urgent.spent >= 1 - model_input.config.plan.early:
        return (job.usual or 0.0) > model_input.config.plan.allowed_loss
    return urgent.scarce and not break_ahead(job, urgent, model_input, end)


def break_ahead(job: Job, urgent: Urgency, model_input: ModelInput, after: float) -> bool:
    """Whether a break that is long enough comes before the job is due."""
    if urgent.due is None or urgent.due <= after:
        return False
    pauses = model_input.live.calendar.pauses(after, min(urgent.due, after + _FURTHEST_BREAK))
    return any(end - start >= job.stop for start, end in pauses)


def latest_start(job: Job, urgent: Urgency, model_input: ModelInput) -> float:
    """For a pressing job. One that was late from the first has one lookahead, and no more."""
    assert urgent.due is not None
    pressed_at = model_input.now if job.pressed_at is None else job.pressed_at
    if urgent.due - job.stop < pressed_at:
        return pressed_at + model_input.config.plan.lookahead
    return max(pressed_at, urgent.due - job.stop * max(1.0, *overruns(model_input)))


def keep_time(job: Job, model_input: ModelInput) -> None:
    """Start a new job's interval, and reckon when its parts will have been made."""
    order, now = job.order, model_input.now
    if job.since is None:
        job.since = now
        job.parts_then = model_input.live.progress.made(
            model_input.config.machine_index[order.machine], now
        )
    if not order.interval_parts:
        return
    m = model_input.config.machine_index[order.machine]
    left = order.interval_parts - _parts_made(job, model_input)
    if left <= 0:
        job.parts_due = min(job.parts_due or now, now)
        return
    due = model_input.clock.wall_time(min(left * model_input.line.pace(m), 1e9))
    if job.parts_due is None or abs(due - job.parts_due) > (due - now) / 10:
        job.parts_due = float(math.ceil(due))


def note_cost(job: Job, cost: float, now: float) -> None:
    """Take what its cheapest start costs now into what it usually does."""
    step = min(max(now - job.looked_at, 1.0), _LONGEST_STEP)
    job.searched = min(job.searched + step, _MEMORY)
    usual = cost if job.usual is None else job.usual
    job.usual = round(usual + (cost - usual) * step / job.searched, 5)


def _parts_made(job: Job, model_input: ModelInput) -> int:
    if job.since is None:
        return 0
    m = model_input.config.machine_index[job.order.machine]
    return max(0, model_input.live.progress.made(m, model_input.now) - job.parts_then)
