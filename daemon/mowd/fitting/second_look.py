"""Cycle times for the logs in which the engine cannot time single operations.

Those are sampled tables, and machines with several parts inside. The engine learns as it goes,
from the line file's values. A fit has the whole log, and needs none of them.
"""

import math
from collections import Counter, defaultdict, deque
from collections.abc import Iterable

from mowd.engine.state.learning import Measures
from mowd.events import Event, LevelEvent, Message, PartEvent, StateEvent
from mowd.fitting.counting import CountedCycle, CycleCounter
from mowd.fitting.overlap import Move, part_overlap
from mowd.fitting.slopes import LevelSlopes
from mowd.intake.formats.values import BadValue, as_text, parse_payload
from mowd.intake.signals.subscriptions import Subscriptions
from mowd.linefile import Config
from mowd.linefile.inputs import MOVES
from mowd_models.estimate.measures import Measure

_ONE_INSTANT = 0.05
_MOST_MOVES = 40_000
_FEWEST_SAMPLES = 8


class SecondLook:
    """Follows a log's messages and events, and then corrects what the engine measured."""

    def __init__(self, config: Config) -> None:
        self.notes: dict[str, str] = {}
        """By machine, how its cycle time was found."""
        self._config = config
        after = config.line.blocking == "after_service"
        sizes = {m.name: (float(m.batch), m.good_output) for m in config.model.machines}
        plain = {m.name for m in config.model.machines if (*sizes[m.name], m.holds) == (1, 1, 1)}
        links = _links(config)
        self._counter = CycleCounter(
            {name: ends for name, ends in links.items() if plain.issuperset(ends)},
            blocked_with_a_part=after,
        )
        self._slopes = LevelSlopes(links, sizes)
        has_events = any(signal.role == "event" for signal in config.signal)
        self._subscriptions = Subscriptions(config) if has_events else None
        self._moves: dict[str, deque[Move]] = defaultdict(lambda: deque(maxlen=_MOST_MOVES))
        self._instant: float | None = None
        self._gaps: Counter[float] = Counter()
        self._messages = self._repeats = 0
        self._states: dict[str, str] = {}
        self._levels: dict[str, int | None] = {}
        self._running: set[str] = set()
        self._worked: defaultdict[str, float] = defaultdict(float)
        self._made: dict[str, tuple[float, float, int]] = {}
        """For a counter: the running time at its first and last count, and the parts between."""

    def add(self, message: Message, events: Iterable[Event]) -> None:
        if self._instant is None:
            self._instant = message.ts
        elif (gap := message.ts - self._instant) > _ONE_INSTANT:
            self._end_instant()
            self._instant = message.ts
            self._gaps[float(f"{gap:.2g}")] += 1
            for name in self._running:
                self._worked[name] += gap
        self._messages += 1
        self._repeats += not events
        for event in events:
            if isinstance(event, StateEvent):
                self._states[event.machine] = event.state
                self._slopes.state(event.ts, event.machine, event.state)
                self._running.discard(event.machine)
                self._running.update([event.machine] * (event.state == "running"))
            elif isinstance(event, LevelEvent):
                self._levels[event.buffer] = event.level
                self._slopes.level(event.ts, event.buffer, event.level)
            elif isinstance(event, PartEvent):
                worked = self._worked[event.machine]
                first, _, parts = self._made.get(event.machine, (worked, 0.0, -event.count))
                self._made[event.machine] = first, worked, parts + event.count
        if self._subscriptions:
            self._note_moves(message, self._subscriptions)

    def counted(self) -> dict[str, CountedCycle]:
        """For the machines whose parts the levels and the states show."""
        self._end_instant()
        return self._counter.cycles(self._period()) | self._on_slopes()

    def _on_slopes(self) -> dict[str, CountedCycle]:
        return self._slopes.cycles(self._instant or 0.0)

    def correct(self, machines: Measures) -> None:
        """Put the better values in place of the engine's."""
        period, counted = self._period(), self.counted()
        fast = self._on_slopes()
        for spec in self._config.machine:
            name, own = spec.name, machines[spec.name]
            if overlap := part_overlap(self._moves[name]):
                _put(own, CountedCycle(overlap.cycle_time, overlap.cycle_cv, overlap.parts))
                for key in ("batch", "holds"):
                    if (seen := getattr(overlap, key)) > getattr(spec, key):
                        own[key] = Measure(seen, 0.0, overlap.parts)
                if spec.holds > overlap.holds and overlap.steady:
                    own["cycle_time"] = own["cycle_time"]._replace(value=overlap.stay / spec.holds)
                self.notes[name] = overlap.note()
            elif (period or name in fast or "cycle_time" not in own) and not self._moves[name]:
                first, last, parts = self._made.get(name, (0.0, 0.0, 0))
                if parts >= 20 and last > first and self._has_states():
                    parts_a_cycle = (spec.makes or spec.batch) * (1 - spec.scrap)
                    mean = (last - first) / parts * parts_a_cycle
                    counted[name] = CountedCycle(mean, None, parts)
                if name in counted and counted[name].mean >= 0.01:
                    _put(own, counted[name])
                    sampled = f", in samples {period:g} s apart" * bool(period)
                    self.notes[name] = f"its cycle is its running time over its parts{sampled}"
                elif "cycle_time" in own and own["cycle_time"].value < _FEWEST_SAMPLES * period:
                    del own["cycle_time"]
                    own.pop("cycle_cv", None)
                    self.notes[name] = (
                        f"samples {period:g} s apart do not show its cycle, so that is kept; "
                        "export a part counter, closer samples or a longer time"
                    )

    def _has_states(self) -> bool:
        """States that were inferred from the counts would only give back the file's cycle times."""
        return any(signal.role in ("state", "running") for signal in self._config.signal)

    def _end_instant(self) -> None:
        if self._instant is not None and (self._states or self._levels):
            self._counter.step(self._instant, self._states, self._levels)
            self._states, self._levels = {}, {}

    def _period(self) -> float:
        """How far apart the samples are, or 0 if values come when they change."""
        if self._gaps.total() < 30 or self._repeats < self._messages / 5:
            return 0.0
        ((usual, _),) = self._gaps.most_common(1)
        near = sum(count for gap, count in self._gaps.items() if abs(gap - usual) <= usual / 4)
        return usual if near >= 0.8 * self._gaps.total() else 0.0

    def _note_moves(self, message: Message, subscriptions: Subscriptions) -> None:
        """The decoder passes on no starts, so the part events are read again."""
        for signal, assets in subscriptions.find(message.topic).readers:
            try:
                is_event = signal.role == "event" and not message.retained
                readings = (
                    signal.read(parse_payload(message.payload), assets, {}) if is_event else []
                )
            except BadValue:
                continue
            signal.strangers.clear()
            for reading in readings:
                if (
                    reading.value is not None
                    and (move := signal.codes.meaning(reading.value)) in MOVES
                ):
                    part = None if reading.part is None else as_text(reading.part)
                    self._moves[reading.asset].append((message.ts, move == "start", part))


def _put(own: dict[str, Measure], cycle: CountedCycle) -> None:
    spread = 0.3 if cycle.cv is None else cycle.cv
    error = cycle.mean * math.hypot(spread / cycle.parts**0.5, cycle.error)
    own["cycle_time"] = Measure(cycle.mean, error, cycle.parts)
    own.pop("cycle_cv", None)
    if cycle.cv is not None:
        own["cycle_cv"] = Measure(
            min(round(spread, 3), 3.0), spread / cycle.parts**0.5, cycle.parts
        )


def _links(config: Config) -> dict[str, tuple[str, str]]:
    line = config.model

    def has_one_way(m: int) -> bool:
        machine = line.machines[m]
        return (machine.takes == "each" or len(line.inputs[m]) < 2) and (
            machine.puts == "each" or len(line.outputs[m]) < 2
        )

    return {
        spec.name: (spec.sources[0], spec.targets[0])
        for spec, buffer in zip(config.buffer, line.buffers, strict=True)
        if spec.sensed
        and spec.capacity
        and len(spec.sources) == len(spec.targets) == 1
        and all(map(has_one_way, (*buffer.sources, *buffer.targets)))
    }
