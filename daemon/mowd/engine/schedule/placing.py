"""One round of placing: accepted jobs are checked, and the rest take their turns by priority.

Each job is priced with every stop before it in place, so jobs that are each free are never planned
together unless they are free together.
"""

import math
from collections.abc import Iterable, Sequence
from hashlib import sha256

from mowd.common.times import iso
from mowd.engine.advice.passive import OfferedWindow, OfferedWindows
from mowd.engine.schedule import reasons, search, timing
from mowd.engine.schedule.crews import Booking, Roster, called_away, unstaffed
from mowd.engine.schedule.jobs import Job, PlanningBasis, Slot
from mowd.engine.schedule.price_history import PriceHistory
from mowd.engine.schedule.pricing import Pricer, outages, span
from mowd.engine.schedule.search import StartOption
from mowd.engine.schedule.timing import Allowance, Urgency
from mowd.engine.state.model_input import ModelInput
from mowd.payloads import Alert

_FEWEST_SEARCHED, _MOST_SEARCHED = 4, 24
"""Waiting jobs a round. Any more take turns."""
_MOST_OPERATIONS = 8000
"""The forecast keeps each operation of a watched machine, so a fast line searches fewer at once."""
_MOST_CHECKED = 3
"""Accepted jobs a round, likewise."""
_FEWEST_FORECASTS, _MOST_FORECASTS, _MACHINE_FORECASTS = 4, 16, 480
_CALM = 30.0
_GRACE = 60.0
"""For so long after its start, a planned job stays where it is."""
_WORTH_MOVING = 300.0
_LEAST_COLLAPSE = 0.75
"""Parts. A smaller rise in an accepted job's cost may be the forecast's own scatter."""


def scene(jobs: Sequence[Job], model_input: ModelInput) -> PlanningBasis:
    stops = [
        m.stop and [m.stop.queue.attended, *map(iso, (m.stop.since, *map(sum, m.stop.announced)))]
        for m in model_input.live.machines
    ]
    work = [
        (job.order, job.slot and iso(job.slot.start), job.put_off_until > model_input.now)
        for job in jobs
    ]
    crews = [crew.model_dump() for crew in model_input.config.crew]
    facts = repr((stops, model_input.unknown, model_input.paused, crews, work))
    return PlanningBasis(
        model_input.now, list(model_input.state.levels), sha256(facts.encode()).hexdigest()[:16]
    )


def is_due(last: PlanningBasis | None, jobs: Sequence[Job], model_input: ModelInput) -> bool:
    """Whether it is time for a round. While nothing much happens, not every tick needs one."""
    if (
        last is None
        or model_input.now >= last.ts + _CALM
        or scene(jobs, model_input).facts != last.facts
    ):
        return True
    levels = zip(model_input.line.buffers, last.levels, model_input.state.levels, strict=False)
    return any(abs(new - old) > max(1, spec.capacity / 4) for spec, old, new in levels)


def in_turn(jobs: Iterable[Job], model_input: ModelInput) -> list[tuple[Job, Urgency]]:
    """The jobs to place in this round, the most urgent first."""
    open_ = [(job, timing.urgency(job, model_input)) for job in jobs if not job.firm]
    waiting = [pair for pair in open_ if pair[1].near and pair[0].slot is None]
    waiting.sort(key=lambda pair: (pair[0].looked_at, _rank(*pair)))
    planned = [pair for pair in open_ if pair[0].slot]
    operations = search.reach(model_input) / float(model_input.sampler.cycles.min())
    count = min(max(int(_MOST_OPERATIONS / operations), _FEWEST_SEARCHED), _MOST_SEARCHED)
    return sorted(planned + waiting[:count], key=lambda pair: _rank(*pair))


def watched(jobs: Iterable[Job], model_input: ModelInput) -> dict[int, float]:
    index = model_input.config.machine_index
    return {index[job.order.machine]: search.reach(model_input) for job in jobs}


def at_work(job: Job, model_input: ModelInput) -> bool:
    """Whether a started job holds its crew. One that nobody reported finished must not for ever."""
    running = model_input.live.record.machines[job.order.machine].state == "running"
    return span(job, model_input.now)[1] > model_input.now or not running


def _rank(job: Job, urgent: Urgency) -> tuple[int, bool, bool, float, float, str]:
    """Among equals, one that has a slot keeps it, and then the one that is seldom free is first."""
    due = math.inf if urgent.due is None else urgent.due
    return (
        job.order.priority,
        not urgent.pressing,
        job.slot is None,
        round(urgent.opens, 1),
        due,
        job.order.id,
    )


class PlacingRound:
    """Checks the accepted jobs, and then gives each other job a slot or a reason to wait."""

    def __init__(
        self,
        jobs: Sequence[Job],
        model_input: ModelInput,
        pricer: Pricer,
        prices: PriceHistory,
        offers: OfferedWindows,
    ) -> None:
        self._jobs, self._model_input, self._offers = jobs, model_input, offers
        self._pricer, self._prices = pricer, prices
        self._free = model_input.config.plan.allowed_loss

    def run(self, repairs: list[Booking]) -> list[Alert]:
        """`repairs` take people before any job does."""
        model_input = self._model_input
        alerts = self._check_accepted(repairs)
        held = [job for job in self._jobs if job.firm]
        bookings = (
            self._booking(j) for j in held if j.status == "accepted" or at_work(j, model_input)
        )
        roster = Roster(model_input.config.crew, [*repairs, *bookings])
        turns = in_turn(self._jobs, model_input)
        share = _MACHINE_FORECASTS // len(model_input.line.machines)
        share = min(max(share, _FEWEST_FORECASTS), _MOST_FORECASTS)
        most = self._pricer.forecasts + min(share, model_input.spare_runs)
        for n, (job, urgent) in enumerate(turns):
            if self._pricer.forecasts >= most:
                job.release("More urgent jobs come first.")
                continue
            self._place(job, urgent, roster, held, [later for later, _ in turns[n:]])
            if job.slot:
                held.append(job)
                roster.bookings.append(self._booking(job))
        return alerts

    def _booking(self, job: Job) -> Booking:
        assert job.slot is not None
        now, order = self._model_input.now, job.order
        start, end = span(job, now)
        if job.status != "started":
            start, end = job.slot.start, job.slot.end
        elif end < now:
            end = now + _GRACE
        return Booking(start, end, order.machine, job.slot.crew, order.people, order.assignee)

    def _own_offers(self, job: Job) -> Sequence[OfferedWindow]:
        return self._offers.machines.get(job.order.machine, ())

    def _check_accepted(self, repairs: list[Booking]) -> list[Alert]:
        model_input, alerts = self._model_input, []
        accepted = [job for job in self._jobs if job.status == "accepted"]
        for n, job in enumerate(sorted(accepted, key=lambda job: job.looked_at)):
            slot, why = job.slot, None
            assert slot is not None
            if model_input.now >= max(slot.end, slot.start + _WORTH_MOVING):
                why = "it was not started in its window"
            elif repairs and called_away(
                model_input.config.crew,
                self._booking(job),
                repairs,
                [self._booking(j) for j in self._jobs if j.firm and j is not job],
            ):
                why = "its people are needed for a repair"
            elif n < _MOST_CHECKED:
                why = self._collapse(job, slot)
            if why:
                title, machine = job.order.title, job.order.machine
                alerts.append(
                    Alert(
                        ts=iso(model_input.now),
                        kind="job_window_collapsed",
                        machine=machine,
                        message=f'The window for "{title}" on {machine} is gone: {why}',
                        start=iso(slot.start),
                        end=iso(slot.end),
                        job=job.order.id,
                    )
                )
                job.release("Its window is gone.")
        return alerts

    def _collapse(self, job: Job, slot: Slot) -> str | None:
        model_input, start = self._model_input, max(slot.start, self._model_input.now)
        others = outages(model_input, [j for j in self._jobs if j.firm and j is not job])
        watch = dict.fromkeys(watched([job], model_input), start - model_input.now)
        (loss,) = self._pricer.losses(job, [start], others, watch)
        job.looked_at = model_input.now
        if loss is None:
            slot.loss, job.reason = None, reasons.waiting(job, model_input, True, [])
            return None
        urgent, limit = timing.urgency(job, model_input), 1.5 * slot.agreed
        margin = max(1.5 * self._free, _LEAST_COLLAPSE)
        if not urgent.pressing:
            # With time in hand, it is enough that the job would be better off waiting.
            allowed = timing.allowance(job, urgent, model_input, self._prices)
            margin = min(margin, max(1.25 * allowed.most - limit, 0.0) + allowed.at_once)
        if loss > limit + margin:
            return f"stopping then would now cost about {reasons.parts(loss)}"
        self._describe(job, urgent, self._option(job, start, slot.crew, loss))
        return None

    def _place(
        self, job: Job, urgent: Urgency, roster: Roster, held: list[Job], to_come: list[Job]
    ) -> None:
        model_input, slot, now = self._model_input, job.slot, self._model_input.now
        if why := unstaffed(model_input.config.crew, job.order):
            job.looked_at = now
            job.release(why)
            return
        if not urgent.pressing or job.pressed_at is None:
            job.pressed_at = now if urgent.pressing else None
        crews = search.starts(job, urgent, model_input, self._own_offers(job), roster)
        kept_start = None
        missed = slot and now > slot.start + _GRACE + model_input.config.line.tick
        if slot and not missed and roster.still_free(job.order, slot.start, slot.end, slot.crew):
            kept_start = max(slot.start, now)
        times = sorted({*crews, *([] if kept_start is None else [kept_start])})
        losses = self._pricer.losses(
            job, times, outages(model_input, held), watched(to_come, model_input)
        )
        priced = {t: loss for t, loss in zip(times, losses, strict=True) if loss is not None}
        options = [self._option(job, t, crews[t], priced[t]) for t in crews if t in priced]
        if in_production := [option.loss for option in options if option.window != "break"]:
            timing.note_cost(job, min(in_production), now)
        job.looked_at = now
        if not (urgent.ripe or slot):
            return
        allowed = timing.allowance(job, urgent, model_input, self._prices)
        best = search.choose(job, urgent, allowed, model_input, options)
        if slot and kept_start in priced:
            kept = self._option(job, kept_start, slot.crew, priced[kept_start])
            if self._stays(urgent, allowed, kept, best):
                self._describe(job, urgent, kept)
                return
        if best is None:
            job.release(reasons.waiting(job, model_input, bool(crews), options))
            return
        end = best.start + job.stop
        job.status, job.slot = "planned", Slot(best.start, end, best.crew, agreed=best.loss)
        self._describe(job, urgent, best)

    def _stays(
        self, urgent: Urgency, allowed: Allowance, kept: StartOption, best: StartOption | None
    ) -> bool:
        """A slot is given up only for a clear reason, so that the plan does not flicker."""
        margin = allowed.at_once / 4
        if best is not None:
            if best.loss < 0.9 * kept.loss - 2 * margin:
                return False
            sooner = best.start < kept.start - _WORTH_MOVING
            if sooner and best.window != "cheapest" and best.loss <= kept.loss + margin:
                return False
        if urgent.pressing or kept.window == "break":
            return True
        return kept.loss <= 1.1 * allowed.most + margin

    def _option(self, job: Job, start: float, crew: str | None, loss: float) -> StartOption:
        kind = search.window_kind(job, start, loss, self._model_input, self._own_offers(job))
        return StartOption(start, crew, loss, kind)

    def _describe(self, job: Job, urgent: Urgency, option: StartOption) -> None:
        slot = job.slot
        assert slot is not None
        barely = option.window == "cheapest" and option.loss <= 1.5 * self._free
        if not (barely and slot.window):
            slot.window = option.window
        slot.loss = round(option.loss, 2) + 0.0
        job.reason = reasons.placed(job, urgent, self._model_input, self._own_offers(job))
