"""A line file's parameters, measured from a log."""

from collections.abc import Iterable, Iterator
from typing import Any

from mowd.engine.state.learning import LearnedValues, Measures, learn, measure, tidy, with_values
from mowd.engine.state.live import LiveLine
from mowd.engine.state.records import LineRecord
from mowd.events import Event, HealthEvent, LevelEvent, Message, PartEvent, StateEvent
from mowd.intake.decoder import Decoder
from mowd.linefile import Config
from mowd.shifts import Calendar

__all__ = ["fit"]

_MEMORY = 20_000
_FEWEST = 3
_LONGEST_SILENCE = 48 * 3600.0


def fit(config: Config, messages: Iterable[Message]) -> Config:
    """The line file with each value that the log gives enough evidence for. Any other stays."""
    tables = config.model_dump(by_alias=True, exclude_unset=True)
    put_values(tables, *measure_log(config, messages))
    return Config.model_validate(tables)


def measure_log(config: Config, messages: Iterable[Message]) -> tuple[Measures, Measures]:
    """What the log shows of the machines and of the buffers, by line-file key."""
    calendar = Calendar(config.calendar, config.active.horizon)
    live, learned = LiveLine(config, calendar, LineRecord(), _MEMORY), LearnedValues()
    now, next_look = 0.0, 200
    for count, event in enumerate(_events(config, messages)):
        now = max(now, event.ts)
        match event:
            case LevelEvent():
                live.level(event)
            case StateEvent():
                live.state(event)
            case HealthEvent():
                live.health(event)
            case PartEvent():
                live.progress.counted(config.machine_index[event.machine], event.count, event.ts)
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
                *path, last = key.split(".")
                if key == "mtbf" and "mttr" not in own and "mttr" not in table:
                    continue
                value = round(measured.value) if key == "capacity" else tidy(measured.value)
                (table[path[0]] if path else table)[last] = value


def _events(config: Config, messages: Iterable[Message]) -> Iterator[Event]:
    """With the decoder's ticks, of which a long silence gets only the first few and the last."""
    if config.input.silence is None:
        # A log of states alone is silent between its stops, and the line runs on.
        patient = config.input.model_copy(update={"silence": _LONGEST_SILENCE})
        config = config.model_copy(update={"input": patient})
    decoder, tick = Decoder(config), config.line.tick
    due = last = None
    for message in messages:
        last, due = message.ts, message.ts if due is None else due
        step = tick
        while due < last:
            yield from decoder.tick(due)
            due, step = min(due + step, last + tick), step * 1.2
        yield from decoder.decode(message)
    if last is not None:
        yield from decoder.tick(last)
