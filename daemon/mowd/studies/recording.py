"""One pass over a log or the daemon's store, which may be a pipe or too large to hold.

Live, a line that falls silent is soon not believed. But a record of states alone is silent from one
stop to the next, so here a silence counts only in a record that shows parts moving, or where the
line file sets one.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from mowd.errors import InputError
from mowd.events import Event, LevelEvent, Message, PartEvent, QualityEvent, StateEvent
from mowd.fitting import fit
from mowd.intake.decoder import Decoder
from mowd.intake.logs import read_log
from mowd.linefile import Config
from mowd.shifts import Calendar
from mowd.store.export import journalled
from mowd.studies.history import MachineHistory
from mowd_models import Line

_LONGEST_OUTAGE = 600.0
"""Over a longer outage of the daemon, a machine is not taken to have kept its state."""
_LONGEST_SILENCE = 1800.0
_SILENT_CYCLES = 10


class Recording:
    """Reading it returns the line as measured, and fills in `histories` and `rejected`."""

    def __init__(self, config: Config, path: Path) -> None:
        if config.input.silence is None:
            slowest = max(machine.cycle_time for machine in config.machine)
            self._silence = max(_LONGEST_SILENCE, _SILENT_CYCLES * slowest)
            patient = config.input.model_copy(update={"silence": 0.0})
            config = config.model_copy(update={"input": patient})
        else:
            self._silence = math.inf
        self._scheduled = Calendar(config.calendar, config.active.horizon).scheduled
        self.histories = {name: MachineHistory(self._scheduled) for name in config.machine_index}
        self.rejected = 0
        self._config, self._path = config, path
        self._heard = self._moving = False

    def read_log(self, reader: Callable[[Path, Config], Iterable[Message]] | None) -> Line:
        messages = (reader or read_log)(self._path, self._config)
        return fit(self._config, self._watched(messages)).model

    def read_store(self) -> Line:
        return fit(self._config, self._watched(journalled(self._path))).model

    def _watched(self, messages: Iterable[Message]) -> Iterator[Message]:
        """Pass the messages on, and add their events to the histories."""
        decoder, line = Decoder(self._config), self._config.line
        last = due = 0.0
        for message in messages:
            if message.ts - last > _LONGEST_OUTAGE:
                self._mind_the_gap(last, message)
            if message.ts > due:
                self._add(decoder.tick(message.ts))
                due = message.ts + line.tick
            self._add(decoder.decode(message))
            decoder.outgoing.clear()
            last = message.ts
            yield message
        self._add(decoder.tick(last))
        if not self._heard:
            raise InputError(
                f"{self._path} holds nothing about the line {line.name}; "
                "check that it and the line file belong together"
            )
        for history in self.histories.values():
            history.close(last)
        self.rejected = decoder.rejected

    def _mind_the_gap(self, last: float, message: Message) -> None:
        outage = any(mark.get("kind") == "skip" for mark in message.marks)
        silent = self._moving and self._scheduled(last, message.ts) > self._silence
        # A stop anywhere explains a silence, as it can bring the whole line to a standstill.
        states = {history.state for history in self.histories.values()}
        if outage or (silent and "running" in states and not states & {"failed", "maintenance"}):
            for name, history in self.histories.items():
                history.add(StateEvent(last, name, "unknown"))

    def _add(self, events: list[Event]) -> None:
        for event in events:
            self._heard = True
            if isinstance(event, StateEvent):
                self.histories[event.machine].add(event)
            elif isinstance(event, QualityEvent):
                self.histories[event.machine].readings.append(event.value)
            elif isinstance(event, LevelEvent | PartEvent):
                self._moving = True
