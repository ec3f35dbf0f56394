"""The starts that are worth pricing for one job, and the choice among them."""

import math
from collections.abc import Sequence
from itertools import takewhile
from typing import NamedTuple

from mowd.engine.advice.passive import OfferedWindow
from mowd.engine.schedule import timing
from mowd.engine.schedule.crews import Roster
from mowd.engine.schedule.jobs import Job, WindowKind
from mowd.engine.schedule.timing import Allowance, Urgency
from mowd.engine.state.model_input import ModelInput

_GRID = (1 / 30, 1 / 15, 1 / 8, 1 / 5, 1 / 3, 1 / 2, 3 / 4, 1)
"""Shares of the lookahead. The near future is better known, so it is searched more closely."""
_MOST_STARTS = 24
_DIP, _LEVEL = 0.9, 1.03
"""A price is in a dip below this share of the usual one, and level up to this ratio."""


class StartOption(NamedTuple):
    """A possible start of a job, with its crew and its expected loss."""

    start: float
    crew: str | None
    loss: float
    window: WindowKind

    @property
    def idle(self) -> bool:
        """Whether the machine would stand still anyway."""
        return self.window in ("passive", "break")


def reach(model_input: ModelInput) -> float:
    """How far ahead a job may start."""
    notice = max((crew.lead_time for crew in model_input.config.crew), default=0.0)
    return notice + model_input.config.plan.lookahead


def starts(
    job: Job,
    urgent: Urgency,
    model_input: ModelInput,
    offers: Sequence[OfferedWindow],
    roster: Roster,
) -> dict[float, str | None]:
    """In order of time, each with a crew that is free then."""
    order, now, lookahead = job.order, model_input.now, model_input.config.plan.lookahead
    soonest = [now + notice for notice in roster.notices(order)]
    if not soonest:
        return {}
    times = [*soonest, *(60 * math.floor((soonest[0] + s * lookahead) / 60) for s in _GRID)]
    for offer in offers:
        times += [offer.start, (offer.start + offer.end - job.stop) / 2]
        times += offer.sure[:1] if offer.sure else []
    times += [start for start, _ in model_input.clock.pauses]
    times += [booking.end for booking in roster.bookings]
    if urgent.pressing:
        times.append(math.floor(timing.latest_start(job, urgent, model_input)))
        times += [math.floor(booking.start - job.stop) for booking in roster.bookings]
    found: dict[float, str | None] = {}
    for start in sorted(
        {float(math.ceil(t)) for t in times if now <= t <= now + reach(model_input)}
    ):
        end = start + job.stop
        pause = next((p for p in model_input.clock.pauses if p[0] < end and start < p[1]), None)
        if pause and not timing.may_take_break(job, urgent, model_input, pause[1]):
            continue
        if crew := roster.free_crew(order, start, end, start - now):
            found[start] = crew.name or None
        if len(found) == _MOST_STARTS:
            break
    return found


def window_kind(
    job: Job, start: float, loss: float, model_input: ModelInput, offers: Sequence[OfferedWindow]
) -> WindowKind:
    end, until = start + job.stop, model_input.clock.until
    free = loss <= model_input.config.plan.allowed_loss
    if until(end) - until(start) < (job.stop / 2 if free else 1e-3):
        return "break"
    if any(o.sure and o.sure[0] <= start and end <= o.sure[1] for o in offers):
        return "passive"
    if free and any(min(o.end, end) - max(o.start, start) > 0.9 * (end - start) for o in offers):
        return "passive"
    return "active" if free else "cheapest"


def choose(
    job: Job,
    urgent: Urgency,
    allowed: Allowance,
    model_input: ModelInput,
    options: Sequence[StartOption],
) -> StartOption | None:
    """The start to plan, if any is worth taking. A pressing job takes one at any price."""
    if urgent.pressing:
        options = _soon_enough(job, urgent, model_input, options)
    if worthwhile := [o for o in options if o.loss <= allowed.most or o.window == "break"]:
        best = _cheapest(worthwhile, model_input)[0]
        in_a_dip = best.loss < _DIP * (job.usual or 0.0) and not job.order.renews
        if best.loss <= allowed.at_once or best.window == "break" or not in_a_dip:
            return best
        # While the price stays level, waiting costs nothing and may show a better one.
        best = min(worthwhile, key=lambda option: option.loss)
        later = options[options.index(best) :]
        return [*takewhile(lambda option: option.loss <= _LEVEL * best.loss, later)][-1]
    if not (urgent.pressing and options):
        return None
    # Until it is due, a free window may yet come.
    in_time = (urgent.due or 0.0) >= options[-1].start + job.stop
    return _cheapest(options, model_input)[-1 if in_time and not job.order.renews else 0]


def _soon_enough(
    job: Job, urgent: Urgency, model_input: ModelInput, options: Sequence[StartOption]
) -> Sequence[StartOption]:
    """Each limit is a fixed time, so that a job cannot wait for ever for a cheaper start."""
    limits = [timing.latest_start(job, urgent, model_input)]
    if urgent.due is not None and urgent.due < model_input.now:
        limits.append(urgent.due + model_input.config.plan.lookahead)
    for limit in limits:
        if within := [option for option in options if option.start <= limit]:
            return within
    return [*options[:1], *(o for o in options[1:] if o.idle and len(limits) > 1)]


def _cheapest(options: Sequence[StartOption], model_input: ModelInput) -> list[StartOption]:
    """Those that the forecast can hardly tell from the very cheapest."""
    least, free = min(option.loss for option in options), model_input.config.plan.allowed_loss
    alike = [option for option in options if option.loss <= 1.05 * least + free / 10]
    return [option for option in alike if option.window != "cheapest"] or alike
