"""The queue for repairs, where crews have a `per_repair`. docs/repairs.md has the rules.

- Each open failure takes one team: `per_repair` people of every crew that names some.
- Nobody tells mowd where the fitters are, so it takes them to follow its order. A repair that has
  had people for a while keeps them. So does one that somebody has claimed.
- An estimate, like an `mttr`, is the repair's own time. A failure that waits is back that long
  after a team comes free.
- A sure window must hold whichever order the crew takes. So the earliest outcomes of each waiting
  repair are those of its being next, behind only the repairs that people are known to be at.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from mowd.common.times import iso
from mowd.engine.advice.repair_order import best_order, starts
from mowd.engine.schedule.crews import Booking
from mowd.engine.schedule.jobs import JobRecords, RepairOrder
from mowd.engine.state.live import LiveLine
from mowd.engine.state.model_input import ModelInput
from mowd.engine.state.queue_record import QueuePlace
from mowd.engine.state.records import StopRecord
from mowd.linefile import Config
from mowd.payloads import Repair
from mowd_models.forecast import Downtime

_SETTLING_IN = 120.0
"""For so long, a team may still be sent to a more urgent failure."""
_REORDER_EVERY = 60.0
_UNESTIMATED = 600.0
"""The length by which a repair is put in order if nothing tells how long it takes."""
_UNTIL_FURTHER_NOTICE = 7 * 86400.0
_EARLY = 0.25


def open_failures(live: LiveLine) -> dict[str, StopRecord]:
    """Oldest first. A stop that nobody has reported calls nobody away."""
    stops = ((name, machine.stop) for name, machine in live.record.machines.items())
    failed = [
        (n, stop) for n, stop in stops if stop and stop.kind == "failed" and not stop.suspected
    ]
    return dict(sorted(failed, key=lambda pair: pair[1].since))


def claim(live: LiveLine, name: str, now: float) -> None:
    """People are at this failure. If no team was free, they have left another."""
    failures = open_failures(live)
    place = failures.pop(name).queue
    others = [stop.queue for stop in failures.values() if stop.queue.attended is not None]
    if place.attended is None and len(others) >= _team_count(live.config):
        unclaimed = [other for other in others if not other.claimed]
        (unclaimed[-1] if unclaimed else others[0]).wait(now)
    place.attend(now)
    place.claimed = True


class RepairQueue:
    """Who repairs what at one instant. Making it changes nothing."""

    def __init__(self, model_input: ModelInput, records: JobRecords) -> None:
        self._model_input, self._records = model_input, records
        live, index = model_input.live, model_input.config.machine_index
        self._names = list(index)
        queues = _team_count(live.config) > 0
        self._stops = {index[n]: stop for n, stop in open_failures(live).items()} if queues else {}
        self._own = {m: d for m in self._stops if (d := model_input.state.down.get(m))}
        self._starts: dict[int, float] = {}
        """When each repair begins, in production time and in order."""
        self._order = RepairOrder()
        if self._stops:
            self._put_in_order()

    def downtimes(self) -> dict[int, Downtime]:
        """The line's stops, with the waits added."""
        down = dict(self._model_input.state.down)
        waiting = [m for m, start in self._starts.items() if start > 0 and m in self._own]
        if waiting and all(own.outcomes is None for own in self._own.values()):
            return down | {m: Downtime(self._starts[m] + self._length(m)) for m in waiting}
        if waiting:
            lengths = self._sampled_lengths()
            waits = self._sampled_waits(lengths)
            for m in waiting:
                outcomes = np.sort(waits[m] + lengths[m])
                early = slice(round(_EARLY * len(outcomes)))
                outcomes[early] = np.sort(self._least_wait(m, lengths) + lengths[m])[early]
                expected = self._starts[m] + self._length(m)
                down[m] = replace(down[m], expected=expected, outcomes=np.sort(outcomes))
        return down

    def remember(self) -> None:
        """Take the teams to be where this queue has them."""
        self._records.repairs, now = self._order, self._model_input.now
        for m, machine in enumerate(self._model_input.live.machines):
            if machine.stop is None:
                continue
            place = machine.stop.queue
            if m not in self._starts:
                machine.stop.queue = QueuePlace(place.waited)
            elif self._starts[m] > 0:
                place.wait(now)
            else:
                place.attend(now)

    def bookings(self) -> list[Booking]:
        """The people whom the repairs take. A team is taken until its last repair has ended."""
        now, clock = self._model_input.now, self._model_input.clock
        spans: list[tuple[float, float, bool]] = []
        for m, start in self._starts.items():
            begin, known = start, m in self._own
            if before := next((span for span in spans if span[1] == start), None):
                spans.remove(before)
                begin, known = before[0], known and before[2]
            spans.append((begin, start + self._length(m), known))
        return [
            Booking(
                clock.wall_time(start),
                clock.wall_time(end) if known else now + _UNTIL_FURTHER_NOTICE,
                "",
                crew.name,
                crew.per_repair,
            )
            for start, end, known in spans
            for crew in self._model_input.config.crew
            if crew.per_repair
        ]

    def people_at_work(self) -> int:
        team = sum(crew.per_repair for crew in self._model_input.config.crew)
        return team * sum(start <= 0 for start in self._starts.values())

    def shown(self) -> list[Repair]:
        """In the order in which they should be done."""
        wall_time, found, known = self._model_input.clock.wall_time, [], True
        for m, start in self._starts.items():
            timed = start <= 0 or known
            end = wall_time(round(start + self._length(m), 2))
            found.append(
                Repair(
                    machine=self._names[m],
                    waiting=start > 0,
                    confirmed=self._confirmed(m),
                    start=iso(wall_time(round(start, 2))) if start > 0 and timed else None,
                    end=iso(end) if timed and m in self._own else None,
                )
            )
            known &= m in self._own
        return found

    def _put_in_order(self) -> None:
        model_input, last = self._model_input, self._records.repairs
        under_way = [m for m in self._stops if self._settled(m)]
        rank = {name: n for n, name in enumerate(last.machines)}
        rest = [m for m in self._stops if m not in under_way]
        rest.sort(key=lambda m: rank.get(self._names[m], len(rank)))
        self._teams = self._free_of_jobs()
        teams = _taken(self._teams, [self._length(m) for m in under_way])
        stops = [(self._names[m], s.since, s.announced[-1:]) for m, s in self._stops.items()]
        facts = repr((stops, under_way, [free > 0 for free in self._teams]))
        self._order = last
        if facts != last.facts or model_input.now >= last.ts + _REORDER_EVERY:
            lengths = {m: self._length(m) if m in self._own else _UNESTIMATED for m in rest}
            rest = best_order(model_input, lengths, teams)
            self._order = RepairOrder([self._names[m] for m in rest], model_input.now, facts)
        self._under_way, self._rest = under_way, rest
        self._starts = dict.fromkeys(under_way, 0.0)
        self._starts |= starts(rest, {m: self._length(m) for m in rest}, teams)

    def _length(self, m: int) -> float:
        """A repair that is open holds its team, however soon it may end."""
        return max(self._own[m].expected if m in self._own else 0.0, 1.0)

    def _confirmed(self, m: int) -> bool:
        machine = self._model_input.live.machines[m]
        return self._stops[m].queue.claimed or machine.state == "maintenance"

    def _settled(self, m: int) -> bool:
        attended = self._stops[m].queue.attended
        long_enough = attended is not None and self._model_input.now - attended >= _SETTLING_IN
        return long_enough or self._confirmed(m)

    def _free_of_jobs(self) -> list[float]:
        """For each team that is needed, when started jobs leave enough people for it."""
        model_input, config = self._model_input, self._model_input.config
        teams = [0.0] * min(_team_count(config), len(self._stops))
        started = [j for j in self._records.in_order() if j.status == "started"]
        for crew in (crew for crew in config.crew if crew.per_repair):
            busy = sorted(
                model_input.clock.until(job.slot.end)
                for job in started
                if job.slot and job.slot.crew == crew.name and job.slot.end > model_input.now
                for _ in range(job.order.people)
            )
            for n in range(len(teams)):
                if (missing := (n + 1) * crew.per_repair - crew.size + len(busy)) > 0:
                    teams[n] = max(teams[n], busy[missing - 1])
        return teams

    def _sampled_lengths(self) -> dict[int, NDArray[np.float64]]:
        """Each repair's own time in each scenario, independent of the others."""
        count, lengths = self._model_input.live.scenarios, {}
        for m in self._stops:
            own = self._own.get(m)
            if own is None or own.outcomes is None:
                lengths[m] = np.full(count, self._length(m))
            else:
                shuffle = np.random.default_rng([self._model_input.config.forecast.seed, m])
                lengths[m] = shuffle.permutation(own.outcomes)
        return lengths

    def _sampled_waits(
        self, lengths: Mapping[int, NDArray[np.float64]]
    ) -> dict[int, NDArray[np.float64]]:
        scenario = np.arange(len(next(iter(lengths.values()))))
        free = np.repeat(np.array(self._teams)[:, None], len(scenario), axis=1)
        for n, m in enumerate(self._under_way[: len(free)]):
            free[n] = np.maximum(free[n], lengths[m])
        waits = {}
        for m in self._rest:
            team = free.argmin(axis=0)
            waits[m] = free[team, scenario]
            free[team, scenario] += lengths[m]
        return waits

    def _least_wait(
        self, m: int, lengths: Mapping[int, NDArray[np.float64]]
    ) -> NDArray[np.float64] | float:
        """People are known to be at a repair that is confirmed, or that had no rival at first."""
        began = self._stops[m].since
        known = [
            lengths[other]
            for other in self._under_way
            if self._confirmed(other)
            or (
                not (stop := self._stops[other]).queue.waited and stop.since + _SETTLING_IN <= began
            )
        ]
        if len(known) < len(self._teams):
            return 0.0
        return np.asarray(np.min(known, axis=0))


def _team_count(config: Config) -> int:
    """How many repairs can be done at once, or 0 if they take nobody."""
    return min((c.size // c.per_repair for c in config.crew if c.per_repair), default=0)


def _taken(teams: Sequence[float], lengths: Sequence[float]) -> list[float]:
    """When the teams come free, with the first of them at repairs of these lengths."""
    return [max(free, *lengths[n : n + 1], 0.0) for n, free in enumerate(teams)]
