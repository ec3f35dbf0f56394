"""Reads a recording of the line, and measures the line file's parameters from it."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

from mowd.engine.state import wear_learning
from mowd.engine.state.learning import (
    OF_PRODUCT,
    LearnedValues,
    Measures,
    learn,
    measure,
    tidy,
    with_values,
)
from mowd.engine.state.live import LiveLine
from mowd.engine.state.records import LineRecord
from mowd.errors import InputError
from mowd.events import Event, HealthEvent, LevelEvent, Message, PartEvent, ProductEvent, StateEvent
from mowd.fitting.second_look import SecondLook
from mowd.intake.decoder import Decoder
from mowd.intake.tracking.machines import STOPS
from mowd.intake.tracking.silence import LONG_SILENCE, silence_limit
from mowd.linefile import Config
from mowd.linefile.loader import parse_config
from mowd.shifts import Calendar

__all__ = ["fit"]

_MEMORY = 20_000
_FEWEST = 3
_WHOLE = ("capacity", "batch", "holds")
_LONGEST_OUTAGE = 600.0
"""Over a longer outage of the daemon, a machine is not assumed to have kept its state."""


class Recording:
    """Decodes a log or a journal into events, in one pass, for `fit` and the studies.

    The daemon soon distrusts a silent line. But a recording of states alone is silent from one stop
    to the next. So unless the line file sets `silence`, the decoder's limit is off, and the states
    are unknown only during a gap. A gap is a long outage of the daemon, or a long silence in
    scheduled time of a running line whose parts were heard to move.
    """

    def __init__(self, config: Config, second_look: SecondLook | None = None) -> None:
        self._second_look = second_look
        self._silence = math.inf
        if config.input.silence is None:
            self._silence = silence_limit(config, LONG_SILENCE)
            no_limit = config.input.model_copy(update={"silence": 0.0})
            config = config.model_copy(update={"input": no_limit})
        self.decoder = Decoder(config)
        self.scheduled = Calendar(config.calendar, config.active.horizon).scheduled
        self.end: float | None = None
        """The time of the latest message."""
        self._states: dict[str, StateEvent] = {}
        self._before_gap: dict[str, StateEvent] = {}
        self._parts_move = False

    def events(self, messages: Iterable[Message]) -> Iterator[Event]:
        """With the decoder's ticks between the messages. In a silence, ticks grow further apart."""
        tick, due = self.decoder.config.line.tick, None
        for message in messages:
            if self.end is not None and message.ts - self.end > _LONGEST_OUTAGE:
                yield from self._gap(self.end, message)
            self.end, step = message.ts, tick
            due = message.ts if due is None else due
            while due < message.ts:
                yield from self._noted(self.decoder.tick(due))
                due, step = min(due + step, message.ts + tick), step * 1.2
            events = self.decoder.decode(message)
            if self._second_look:
                self._second_look.add(message, events)
            yield from self._noted(events)
            while self._before_gap:
                # The decoder gives only changes, so it will not repeat a state that still holds.
                _, event = self._before_gap.popitem()
                yield replace(event, ts=message.ts, retained=True)
        if self.end is not None:
            yield from self.decoder.tick(self.end)

    def _gap(self, start: float, message: Message) -> list[Event]:
        """An unknown state for each machine, if the time from `start` to the message is a gap."""
        states = {event.state for event in self._states.values()}
        # A stop anywhere explains a silence, as it can bring the whole line to a standstill.
        moving = self._parts_move and "running" in states and states.isdisjoint(STOPS)
        unknown: list[Event] = [StateEvent(start, name, "unknown") for name in self._states]
        if any(mark.get("kind") == "skip" for mark in message.marks):
            self._states.clear()
            return unknown
        if moving and self.scheduled(start, message.ts) > self._silence:
            self._before_gap = dict(self._states)
            return unknown
        return []

    def _noted(self, events: list[Event]) -> list[Event]:
        for event in events:
            if isinstance(event, StateEvent):
                self._before_gap.pop(event.machine, None)
                if not event.suspected:
                    self._states[event.machine] = event
            elif isinstance(event, LevelEvent | PartEvent):
                self._parts_move = True
        return events


def fit(config: Config, messages: Iterable[Message]) -> Config:
    """The line file with the values that the log gives enough evidence for. Others stay."""
    return with_measures(config, *measure_log(config, messages)[:2])


def measure_log(
    config: Config, messages: Iterable[Message]
) -> tuple[Measures, Measures, dict[str, str]]:
    """What a log shows of the machines and of the buffers, and a note on some machines."""
    second_look = SecondLook(config)
    machines, buffers = measure_events(config, Recording(config, second_look).events(messages))
    second_look.correct(machines)
    try:
        parse_config(_tables_with(config, machines, buffers))
    except InputError:
        for name, own in machines.items():
            if batch := own.pop("batch", None):
                cycle = own["cycle_time"]
                own["cycle_time"] = cycle._replace(value=cycle.value / batch.value)
                second_look.notes[name] += (
                    "; its buffers have no room for that batch, so the cycle is that of one part"
                )
    return machines, buffers, second_look.notes


def fit_events(config: Config, events: Iterable[Event]) -> Config:
    """As `fit`, from the events of a `Recording`."""
    return with_measures(config, *measure_events(config, events))


def with_measures(config: Config, machines: Measures, buffers: Measures) -> Config:
    return Config.model_validate(_tables_with(config, machines, buffers))


def _tables_with(config: Config, machines: Measures, buffers: Measures) -> dict[str, Any]:
    tables = config.model_dump(by_alias=True, exclude_unset=True)
    put_values(tables, machines, buffers)
    return tables


def measure_events(config: Config, events: Iterable[Event]) -> tuple[Measures, Measures]:
    """What the events show of the machines and of the buffers, by line-file key."""
    calendar = Calendar(config.calendar, config.active.horizon)
    live, learned = LiveLine(config, calendar, LineRecord(), _MEMORY), LearnedValues()
    now, next_look = 0.0, 200
    for count, event in enumerate(events):
        now = max(now, event.ts)
        if isinstance(event, HealthEvent):
            live.wear.settle(now)
        match event:
            case LevelEvent():
                live.level(event)
            case StateEvent():
                live.state(event)
            case HealthEvent():
                live.health(event)
            case PartEvent():
                live.progress.counted(config.machine_index[event.machine], event.count, event.ts)
            case ProductEvent():
                live.product(event)
        if count % 50 == 0:
            live.tick(now)
        if count == next_look:
            # Operations are told apart by the cycle times, which the file may have far wrong.
            next_look *= 2
            learned = learn(learned, config.model, *measure(live, now))
            live.progress.line = with_values(config.model, learned)
    machines, buffers = measure(live, now)
    for measures in machines.values():
        for key in [key for key, measured in measures.items() if measured.samples < _FEWEST]:
            del measures[key]
    return machines, buffers


def put_values(tables: Any, machines: Measures, buffers: Measures) -> None:
    """Write measured values into a line file's tables."""
    for kind, measures in (("machine", machines), ("buffer", buffers)):
        for table in tables.get(kind, ()):
            own = measures[table["name"].strip()]
            for key, measured in own.items():
                if key == "mtbf" and "mttr" not in own and "mttr" not in table:
                    continue
                value = round(measured.value) if key in _WHOLE else tidy(measured.value)
                if key.startswith(wear_learning.PREFIX):
                    wear_learning.put_value(table["degradation"], key, value)
                elif key.startswith(OF_PRODUCT):
                    named = {product["name"].strip(): product for product in tables["product"]}
                    named[key.removeprefix(OF_PRODUCT)]["cycle_time"][table["name"].strip()] = value
                elif key == "cycle_time" and "rate" in table:
                    table["rate"] = f"{tidy(3600 * table.get('batch', 1) / measured.value):.10g}/h"
                else:
                    table[key] = round(value) if key.startswith("resume_") else value
