"""The live line at one moment, as the models take it. Nothing here changes the engine."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Literal

from mowd.common.times import iso
from mowd.engine.state.downtime import Scheduled, begun_earlier, downtime
from mowd.engine.state.levels import BufferLevels
from mowd.engine.state.live import CHANGEOVERS, LiveLine
from mowd.engine.state.records import DOWN, MachineRecord
from mowd.payloads import Advice
from mowd.shifts import ProductionTime
from mowd_models.estimate import announcement_law
from mowd_models.forecast import FINISHED, UNDER_WAY, Downtime, LineState, Outage, Outlook, Sampler
from mowd_models.forecast.draws import strata
from mowd_models.forecast.idle import Rhythm
from mowd_models.forecast.outlook import spare_runs

VALID_TICKS = 3

_MOST_NAMED = 20
_LONGEST_LOOK = 64 * 86400.0


class ModelInput:
    """The live line at one instant, in the form that the models take.

    `job_spans` has the start and the length of the job under way on a machine. `accepted`
    gives the stops that the crew has accepted and not yet begun.

    With `exact`, announced durations are taken as certain. At an event, the rest of the same
    instant's messages may be still to come, which is not so at a `tick`.
    """

    def __init__(
        self,
        live: LiveLine,
        levels: BufferLevels,
        sampler: Sampler,
        now: float,
        *,
        tick: bool,
        job_spans: Mapping[int, tuple[float, float]],
        accepted: Callable[["ModelInput"], list[Outage]],
        exact: bool = False,
    ) -> None:
        self.live, self.sampler, self.now, self.config = live, sampler, now, live.config
        self.line = live.progress.line
        """With the parameters in use."""
        self.tick, self.exact, self._accepted = tick, exact, accepted
        self.buffers = levels.at(now)
        self.unknown = [
            *(name for name in self.config.machine_index if name in live.unknown),
            *(
                b.name
                for b, n in zip(self.line.buffers, self.buffers.levels, strict=True)
                if n is None
            ),
        ]
        self.clock, scheduled = self._clock()
        self.paused = bool(self.clock.pauses) and self.clock.pauses[0][0] <= now
        self.unestimated: list[int] = []
        """Stopped machines with nothing to tell for how long. They are taken to restart now."""
        self.at_job = {
            m for m in job_spans if (stop := live.machines[m].stop) and stop.kind == "maintenance"
        }
        """The machines that are in maintenance for a job of their own."""
        self.changing_over = {m for m, r in enumerate(live.machines) if r.state == "changeover"}
        down: dict[int, Downtime] = {}
        for m, machine in enumerate(live.machines):
            found = None
            if self.config.machine[m].name in live.record.late_machines:
                continue  # Its stop may be long over.
            if exact and machine.stop and machine.stop.announced:
                found = Downtime(scheduled(now, sum(machine.stop.announced[-1])))
            elif machine.stop and machine.state != "unknown":
                found = downtime(live, m, now, scheduled, job_spans.get(m))
            if found is not None and machine.stop and machine.stop.doubt:
                found = begun_earlier(found, scheduled(now - machine.stop.doubt, now))
            if machine.restart_began or machine.state == "changeover":
                found = self._getting_ready(m, scheduled, exact=exact)
            if found is not None:
                down[m] = found
            elif machine.state in DOWN or (machine.state == "off" and not self.paused):
                self.unestimated.append(m)
        best = self._levels()
        self.state = LineState(
            best,
            self._worked(),
            down,
            self._arrivals(),
            self._wear(),
            level_draws=self.buffers.draws(best),
            inside={m: r.tunnel.ages(now) for m, r in enumerate(live.machines) if r.tunnel.entries},
            waiting=self._waiting(best) if self.line.rules else {},
            runs=live.products.runs(now, best),
        )
        if self.line.routed:
            self.state = self._with_order(self.state)

    def advice(self, note: str | None = None, *, depends: bool = True) -> Advice:
        """The fields that all advice has. If it `depends` on the state, what of that is unknown."""
        fields = Advice(ts=iso(self.now), valid_until=self._valid_until)
        if depends and self.unknown:
            fields["unknown"] = self.unknown[:_MOST_NAMED]
        if note:
            fields["note"] = note
        return fields

    def estimated(self, machines: Iterable[int]) -> bool:
        """Whether somebody has said how long each of these machines' open stops will last."""
        stops = (self.live.machines[m].stop for m in machines)
        return all(not stop or stop.announced or stop.kind == "maintenance" for stop in stops)

    @cached_property
    def planned(self) -> list[Outage]:
        """The accepted jobs whose machines have not yet stopped for them."""
        return self._accepted(self)

    @property
    def rhythm(self) -> Rhythm:
        """Idle time that no stop causes is a window if a crew can use it, and the plan sees it."""
        return Rhythm(self.config.passive.usable_length, self.config.plan.lookahead)

    @cached_property
    def unknown_note(self) -> str:
        names = self.unknown
        listed = ", ".join(names[:5]) + (f" and {len(names) - 5} more" if len(names) > 5 else "")
        never_read = (
            self.buffers.never_read and self.live.record.machines.keys() - self.live.unknown
        )
        hint = " (a buffer with no level signal needs sensed = false)" if never_read else ""
        return f"the state of {listed} is not known{hint}"

    @cached_property
    def spare_runs(self) -> float:
        """How many further forecasts there is time for."""
        return spare_runs(self.sampler, self.state)

    @cached_property
    def pause_began(self) -> float:
        """When the pause that is now on began, or a fortnight ago."""
        earlier = self.live.calendar.pauses(self.now - 14 * 86400, self.now)
        return earlier[-1][0] if earlier and earlier[-1][1] == self.now else self.now

    def outlook(
        self,
        outages: Sequence[Outage] = (),
        watch: Mapping[int, float] | None = None,
        scenarios: int | None = None,
    ) -> Outlook:
        """The futures with these planned stops, in production time. Raises Jammed."""
        state, horizon = self.state, self.config.active.horizon
        # A parallel station that may stay off cannot be counted on to cover for another.
        if absent := [m for m in self.unestimated if m in self.sampler.bypassed]:
            outages = [*outages, *(Outage(m, 0.0, horizon) for m in absent)]
        return Outlook(
            self.sampler, state, horizon, outages=outages, watch=watch, scenarios=scenarios
        )

    def stopping(self, stops: Mapping[int, float]) -> LineState:
        """The state if these machines were stopped from now for so long."""
        down = dict(self.state.down)
        for m, seconds in stops.items():
            restart = self.line.machines[m].restart if m in down and down[m].kind != "stop" else 0
            if m not in down or down[m].expected < seconds + restart:
                down[m] = Downtime(seconds)
        return replace(self.state, down=down)

    @cached_property
    def _valid_until(self) -> str:
        return iso(self.now + VALID_TICKS * self.config.line.tick)

    def _clock(self) -> tuple[ProductionTime, Scheduled]:
        now, calendar = self.now, self.live.calendar
        needed = span = max(self.config.active.horizon, self.config.plan.lookahead)
        while calendar.scheduled(now, now + span) < needed and span < _LONGEST_LOOK:
            span *= 4
        pauses = calendar.pauses(now, now + 2 * span)
        # A line that goes on making parts after the calendar has stopped it is on overtime.
        grace = 3 * float(self.sampler.cycles.max())
        moved = self.live.record.last_move or -math.inf
        moving = bool(pauses) and pauses[0][0] <= now < moved + grace
        if moving and not calendar.scheduled(moved - grace / 2, now):
            return ProductionTime(now, pauses[1:]), lambda start, end: max(0.0, end - start)
        return ProductionTime(now, pauses), calendar.scheduled

    def _getting_ready(self, m: int, scheduled: Scheduled, *, exact: bool) -> Downtime | None:
        """What is left of a restart or a changeover. None if nothing tells."""
        live, now = self.live, self.now
        restart = scheduled(now, end) if (end := live.progress.restart_end(m)) > now else 0.0
        at, said = live.changeover_length(m)
        if live.machines[m].state != "changeover" or said <= 0:
            return Downtime(restart, kind="restart") if restart else None
        done = scheduled(at, now) / said
        if exact:
            return Downtime(max(said * (1 - done), restart), kind="changeover")
        ratios = live.record.ratios.get(CHANGEOVERS, ()) if self.config.line.learn else ()
        law = announcement_law(tuple(ratios))
        left = (said * law.remaining(done, strata(live.scenarios))).clip(restart)
        if not live.machines[m].product.changeover_timed and live.machines[m].since == at:
            left = left * strata(live.scenarios)  # It began at some earlier time.
        return Downtime(float(left[len(left) // 2]), left, "changeover")

    def _waiting(self, levels: Sequence[int]) -> dict[int, Literal["starved", "blocked"]]:
        """The machines that wait for a resume mark. The levels tell why an `idle` one does."""
        line, found = self.line, dict[int, Literal["starved", "blocked"]]()
        for m, machine in enumerate(self.live.machines):
            if machine.state in ("starved", "idle") and any(
                levels[b] < line.buffers[b].resume_above for b in line.inputs[m]
            ):
                found[m] = "starved"
            elif machine.state in ("blocked", "idle") and any(
                (mark := line.buffers[b].resume_below) is not None and levels[b] > mark
                for b in line.outputs[m]
            ):
                found[m] = "blocked"
        return found

    def _levels(self) -> list[int]:
        levels = []
        for b, (known, spec) in enumerate(zip(self.buffers.levels, self.line.buffers, strict=True)):
            level = spec.capacity // 2 if known is None else known
            if not self.tick and b not in self.buffers.estimates:
                level = max(0, level + self.live.progress.unreported(b, self.now))
            levels.append(min(level, spec.capacity))
        return levels

    def _worked(self) -> dict[int, float]:
        live, line, worked = self.live, self.line, {}
        for m, machine in enumerate(live.machines):
            if live.progress.holds_part(m, self.now, settled=self.tick):
                worked[m] = self._progress(m, machine)
            elif not self.tick and live.progress.is_being_fed(m, self.now):
                worked[m] = 0.0
            elif machine.state == "unknown" and all(self.buffers.levels[b] for b in line.inputs[m]):
                worked[m] = UNDER_WAY  # Were it free, it would have taken a part.
        return worked

    def _progress(self, m: int, machine: MachineRecord) -> float:
        if machine.phase == "finished":
            return FINISHED
        if machine.started is None:
            return UNDER_WAY
        work, cycle = round(machine.work(self.now), 3), self.live.progress.cycle(m)
        if self.line.machines[m].cycle_cv:
            return work if machine.shows_parts or work < cycle else UNDER_WAY
        if work < cycle - 1e-3:
            return work
        late = not machine.regular and machine.shows_parts and work < 2 * cycle
        # One that stopped just as its part was done has not passed it on.
        if late or (work < cycle + 1e-3 and (not self.tick or machine.resumed is None)):
            return cycle
        # It is in step with its neighbours, and has gone on to further parts unseen.
        return max(0.0, (work + 1e-3) % cycle - 1e-3)

    def _arrivals(self) -> dict[int, list[float]]:
        arrivals = {}
        for b, spec in enumerate(self.line.buffers):
            entries, since = self.live.buffers[b].entries, self.now - spec.transit
            if spec.transit and not self.tick and self.live.progress.unreported(b, self.now) > 0:
                entries = [*entries, self.now]
            if entries and entries[-1] > since:
                arrivals[b] = [entered - since for entered in entries if entered > since]
        return arrivals | self.buffers.arrivals

    def _with_order(self, state: LineState) -> LineState:
        """What decides the next routes: which part and machine have waited longest, and turns."""
        line, live, arrivals = self.line, self.live, dict(state.arrivals)
        waited, turns = {}, {}
        for m, (machine, spec) in enumerate(zip(live.machines, line.machines, strict=True)):
            if machine.idle_since is not None:
                waited[m] = max(0.0, self.now - machine.idle_since)
            if spec.puts == "alternate" and (turn := live.progress.turn(m)) is not None:
                turns[m] = turn
            for b in line.inputs[m] if spec.takes == "any" else ():
                since = self.now - line.buffers[b].transit
                arrivals[b] = [entered - since for entered in live.buffers[b].entries]
        return replace(state, arrivals=arrivals, waited=waited, turns=turns)

    def _wear(self) -> dict[int, int]:
        worn = (m for m, spec in enumerate(self.line.machines) if spec.degradation)
        return {m: health for m in worn if (health := self.live.health_of(m) or 1) > 1}
