"""The buffer levels to forecast from: a sensor's reading where it is current, or else an estimate.

A level is estimated from the machines' states in these cases:

- The line file says that the buffer has no sensor.
- The sensor is polled. The signal may say so, or its readings jump by several parts.
- A sensor that has proved itself goes quiet: its value lapses, or stays while the parts move.

The states also correct a sensor that reads too high, as after a missed count. Such an *offset*
shows in two ways. A machine stays starved beside a level above zero. Or the starved machine starts
on each part at a time that is better predicted, from the parts put in, with the offset than
without it. A reading below the offset ends it.
"""

from dataclasses import dataclass, field, replace
from functools import cache
from random import Random
from statistics import NormalDist, median, pstdev
from typing import NamedTuple

from mowd.common.snapshots import stored
from mowd.common.times import format_duration
from mowd.engine.state.level_estimates import (
    ContentRecord,
    Estimate,
    LevelEstimator,
    largest_step,
    waits_singly,
)
from mowd.engine.state.live import LiveLine
from mowd.engine.state.operations import COARSE_POLLS
from mowd.engine.state.records import IDLE
from mowd.engine.state.strays import StrayParts
from mowd.events import LevelEvent, State

_PROVEN = 20
"""After so many readings or waits, a sensor's silence says something."""
_POLLED = 0.25
"""The share of its latest readings that have jumped, from which a sensor counts as polled."""
_DRAWS = 8
_NEGLIGIBLE = 2.0
"""A level's error is left out of the forecast if it is worth less than so many seconds."""
_KEPT, _FEWEST_STARTS, _MOST_OFFSET = 8, 3, 3


@stored("sensor")
@dataclass(slots=True)
class SensorRecord:
    """What one buffer's readings have shown of its sensor."""

    reading: int | None = None
    read_at: float = 0.0
    readings: int = 0
    lag: float = 0.0
    """How often it is polled, if the signal says so."""
    jumps: float = 0.0
    gaps: list[float] = field(default_factory=list)
    """The times between its latest readings."""
    offset: int = 0
    puts: list[float] = field(default_factory=list)
    """When the latest parts were seen to go in."""
    ages: list[list[float]] = field(default_factory=list)
    """For the latest starts after a wait: how long the part had been in, by each further offset."""


@stored("levels")
@dataclass(slots=True)
class LevelRecords:
    """All that is remembered of the buffers' sensors and estimates, by name."""

    sensors: dict[str, SensorRecord] = field(default_factory=dict)
    contents: dict[str, ContentRecord] = field(default_factory=dict)
    waits: int = 0
    """How often the plant has said that a machine waits. If never, `running` tells too little."""
    strays: dict[str, StrayParts] = field(default_factory=dict)
    """By machine."""


class CurrentLevels(NamedTuple):
    """The levels at one moment. Buffers go by their position in the line."""

    levels: list[int | None]
    inferred: set[int]
    """The buffers whose level is not what a sensor says."""
    estimates: dict[int, list[int]]
    """For each level that is estimated, equally likely values; none if it is sure enough."""
    arrivals: dict[int, list[float]]
    never_read: bool
    """Whether a buffer that should have a sensor has given no reading yet."""
    stray_rates: dict[int, float]
    """For the machines that get parts which no buffer showed: how many in a second of waiting."""

    def draws(self, best: list[int]) -> list[list[int]]:
        """Equally likely sets of all the levels, or none if they are sure."""
        if not any(self.estimates.values()):
            return []
        columns = [self.estimates.get(b) or [level] * _DRAWS for b, level in enumerate(best)]
        return [list(levels) for levels in zip(*columns, strict=True)]


class BufferLevels:
    """Corrects the readings, and says which levels to estimate."""

    def __init__(self, live: LiveLine, records: LevelRecords) -> None:
        self._live, self._records, self._specs = live, records, live.config.buffer
        records.sensors = {
            b.name: records.sensors.get(b.name) or SensorRecord() for b in self._specs
        }
        self._sensors = list(records.sensors.values())
        line, buffers = live.config.model, range(len(self._specs))
        self._steps = [largest_step(line, b) for b in buffers]
        self._timed = [waits_singly(line, b, "empty") for b in buffers]
        self.estimator = LevelEstimator(live, records.contents)

    def state_changed(self, m: int, was: State, since: float | None, ts: float) -> None:
        """The machine has left the state that it `was` in `since` then."""
        line = self._live.progress.line
        if (was, self._live.machines[m].state) == ("starved", "running") and since is not None:
            current = (not self._estimate(b, ts) for b in line.inputs[m] if line.buffers[b].transit)
            if any(current):
                strays = self._records.strays.setdefault(line.machines[m].name, StrayParts())
                strays.note_start(self._live, m, since, ts)
        self._records.waits += self._live.machines[m].state in IDLE
        self.estimator.state_changed(m, was, ts)

    def corrected(self, event: LevelEvent) -> LevelEvent:
        """Take a reading. Gives it without the sensor's offset, and with its polls' period."""
        b = self._live.config.buffer_index[event.buffer]
        sensor, reading, offset = self._sensors[b], event.level, self._sensors[b].offset
        was, sensor.reading, sensor.lag = sensor.reading, reading, event.lag
        if reading is None:
            sensor.puts.clear()
            return event
        if was is not None and reading != was:
            self._note_change(b, event, reading - was)
        if reading < sensor.offset:
            self._set_offset(b, reading)
        sensor.read_at = event.ts
        period = self._period(b)
        self.estimator.read(b, reading - sensor.offset, event.ts, polled=period > 0)
        if not (offset or sensor.offset) and period == event.lag:
            return event
        moved = event.moved and offset == sensor.offset
        return replace(event, level=reading - sensor.offset, moved=moved, lag=period)

    def correct_offsets(self, now: float) -> None:
        """Empty the buffers beside which a machine has stayed starved for too long."""
        line = self._live.progress.line
        for b, (spec, sensor) in enumerate(zip(line.buffers, self._sensors, strict=True)):
            if (sensor.reading or 0) <= sensor.offset or self.estimator.end(b) != "empty":
                continue
            targets = [self._live.machines[m] for m in spec.targets]
            sources = [self._live.machines[m] for m in spec.sources]
            since = max(sensor.read_at, *(m.since or now for m in (*sources, *targets)))
            # While parts still go in, a transit that is longer than stated would look the same.
            if any(m.state != "starved" for m in targets) or any(
                m.state in ("running", "unknown") for m in sources
            ):
                continue
            cycle = max(line.machines[m].cycle_time for m in spec.targets)
            patience = 1.5 * spec.transit + 2 * cycle + 2 * self._period(b)
            if self._live.calendar.scheduled(since, now) > patience:
                self._set_offset(b, sensor.reading or 0)
                self._live.level(LevelEvent(now, spec.name, 0, moved=False, lag=self._period(b)))

    def at(self, now: float) -> CurrentLevels:
        levels = [buffer.level for buffer in self._live.buffers]
        never_read = any(
            spec.sensed and spec.capacity and level is None and not sensor.read_at
            for spec, level, sensor in zip(self._specs, levels, self._sensors, strict=True)
        )
        current = CurrentLevels(levels, set(), {}, {}, never_read, self._stray_rates())
        for b, spec in enumerate(self._live.progress.line.buffers):
            if not spec.capacity:
                levels[b] = 0
            elif found := self._estimate(b, now):
                mean = min(max(found.level, 0), spec.capacity)
                levels[b] = round(mean)
                matters = found.error > 0.25 and found.error * self._cycle(b) > _NEGLIGIBLE
                values = (round(mean + found.error * z) for z in (_normal_draws(b) * matters))
                current.estimates[b] = [min(max(value, 0), spec.capacity) for value in values]
                if spec.transit:
                    current.arrivals[b] = self.estimator.arrivals(b, now)
            corrected = b in current.estimates or self._sensors[b].offset
            if corrected and levels[b] != self._sensors[b].reading:
                current.inferred.add(b)
        return current

    def _estimate(self, b: int, now: float) -> Estimate | None:
        """The estimate to use in place of the buffer's reading, if there is cause to."""
        sensor, level = self._sensors[b], self._live.buffers[b].level
        if not self._specs[b].sensed:
            return self.estimator.estimate(b, now)
        if level is not None and (lag := self._period(b)) >= COARSE_POLLS * (
            cycle := self._cycle(b)
        ):
            if (found := self.estimator.estimate(b, now)) and (
                lag < cycle / 2 or not self._records.waits
            ):
                reach = lag / cycle
                return found._replace(level=min(max(found.level, level - reach), level + reach))
            return found
        proven = sensor.readings >= _PROVEN and self._records.waits
        if level is None:
            return self.estimator.estimate(b, now) if proven else None
        if proven or self._records.waits >= _PROVEN:
            return self._against_reading(b, level, now)
        return None

    def problems(self, now: float) -> list[str]:
        """What is wrong with the sensors, in plain words."""
        found = []
        for b, (spec, sensor) in enumerate(zip(self._specs, self._sensors, strict=True)):
            if sensor.offset:
                found.append(
                    f"{spec.name} reads {sensor.offset} too high, as the machine after it starves "
                    "at that level. mowd corrects this offset; check the sensor or reset its count"
                )
            elif not (spec.sensed and spec.capacity and self._estimate(b, now)) or sensor.lag:
                continue
            elif (period := self._period(b)) > self._cycle(b):
                found.append(
                    f"The level of {spec.name} comes only every {format_duration(period)}. mowd "
                    "infers it in between from the machines' states; poll it more often if you can"
                )
            elif not period:
                found.append(
                    f"The sensor of {spec.name} has gone quiet. mowd infers its level from the "
                    "machines' states; check the sensor"
                )
        return found + [
            f"{self._live.config.machine[m].name} gets a part that no buffer showed about once in "
            f"{format_duration(round(1 / rate, -1) or 1 / rate)} of waiting, so little is "
            "sure for it; check whether parts skip stations or are put in by hand"
            for m, rate in self._stray_rates().items()
        ]

    def _stray_rates(self) -> dict[int, float]:
        index, strays = self._live.config.machine_index, self._records.strays
        return {m: own.rate for name, m in index.items() if (own := strays.get(name)) and own.rate}

    def _against_reading(self, b: int, level: int, now: float) -> Estimate | None:
        """The estimate, if the machines have long since left the reading behind."""
        spec, sensor = self._live.progress.line.buffers[b], self._sensors[b]
        if now - sensor.read_at < 2 * self._cycle(b) + spec.transit:
            return None
        beside = (self._live.machines[m] for m in (*spec.sources, *spec.targets))
        if all((machine.since or 0.0) < sensor.read_at for machine in beside):
            return None
        found = self.estimator.estimate(b, now)
        return found if found and abs(found.level - level) > 1.5 + 2 * found.error else None

    def _cycle(self, b: int) -> float:
        """Of the quickest machine beside the buffer."""
        line = self._live.progress.line
        spec = line.buffers[b]
        return min(line.machines[m].cycle_time for m in (*spec.sources, *spec.targets))

    def _period(self, b: int) -> float:
        """How often the sensor is polled; 0 if it tells of each part."""
        sensor = self._sensors[b]
        if sensor.lag or not sensor.jumps or self._records.waits < _PROVEN:
            return sensor.lag
        gap = round(min(sensor.gaps), 1)
        return gap if sensor.jumps > _POLLED or gap > 2 * self._cycle(b) else 0.0

    def _note_change(self, b: int, event: LevelEvent, change: int) -> None:
        sensor, line = self._sensors[b], self._live.progress.line
        gap, jumped = event.ts - sensor.read_at, abs(change) > self._steps[b]
        sensor.readings += 1
        if event.moved and gap > 0:
            sensor.gaps = [*sensor.gaps[1 - _KEPT :], gap]
            # A polled level can change by one too, but never sooner than its polls.
            if jumped or gap < self._cycle(b) or gap < 0.9 * self._period(b):
                sensor.jumps += 0.2 * (jumped - sensor.jumps)
        if jumped and not self._period(b):
            self._set_offset(b, 0)  # It has been reset, or has come back from a silence.
        if abs(change) > 1 or not event.moved or self._period(b):
            sensor.puts.clear()
        elif change > 0:
            sensor.puts = [*sensor.puts[-line.buffers[b].capacity - _MOST_OFFSET :], event.ts]
        elif self._timed[b]:
            self._note_start(b, (event.level or 0) + 1 - sensor.offset, event.ts)

    def _note_start(self, b: int, level: int, ts: float) -> None:
        """A part is taken from so many. If the machine waited for it, it has only just arrived."""
        sensor, line = self._sensors[b], self._live.progress.line
        spec, machine = line.buffers[b], self._live.machines[line.buffers[b].targets[0]]
        half = line.machines[spec.targets[0]].cycle_time / 2
        waited = machine.waited if machine.started == ts else None
        if machine.state == "starved":  # The level has come before the state.
            waited = ts - (machine.since or ts)
        alone = len(spec.targets) == len(line.inputs[spec.targets[0]]) == 1
        if not (alone and (waited or 0.0) > half and 0 < level <= len(sensor.puts)):
            return
        ages = [round(ts - put, 3) for put in sensor.puts[-level:][: _MOST_OFFSET + 1]]
        sensor.ages = [*sensor.ages[1 - _KEPT :], ages]
        by_offset = list(zip(*sensor.ages, strict=False))
        stated = self._specs[b].transit
        if len(sensor.ages) >= (_FEWEST_STARTS if stated else _KEPT):
            errors = [_prediction_error(own, stated) for own in by_offset]
            best = errors.index(min(errors))
            # A transit that is longer than stated also fits an offset, but less regularly.
            scatter, without = (_prediction_error(by_offset[n], 0.0) for n in (best, 0))
            if errors[0] > max(3 * errors[best], half / 2) and scatter <= 1.5 * without + 0.1:
                self._set_offset(b, sensor.offset + best)

    def _set_offset(self, b: int, offset: int) -> None:
        """What was learned of the buffer under another offset counts no more."""
        sensor, buffer = self._sensors[b], self._live.buffers[b]
        if offset != sensor.offset:
            sensor.offset, sensor.ages = offset, []
            buffer.transits, buffer.full_levels, buffer.overfull = [], [], None
            for m in self._live.progress.line.buffers[b].targets:
                self._live.machines[m].evidence.handovers.clear()


@cache
def _normal_draws(b: int) -> list[float]:
    """Evenly spread values with a standard deviation of 1, in an order of the buffer's own."""
    values = [NormalDist().inv_cdf((n + 0.5) / _DRAWS) for n in range(_DRAWS)]
    return [value / pstdev(values) for value in Random(b).sample(values, _DRAWS)]


def _prediction_error(ages: tuple[float, ...], stated: float) -> float:
    """How far these times in transit are from the line file's, or from their own if it has none."""
    usual = stated or median(ages)
    return median(abs(age - usual) for age in ages)
