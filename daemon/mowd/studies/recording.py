"""Measures the line and each machine's history from a log or the daemon's store.

It takes one pass, as a log may be a pipe or too large to hold.
"""

from collections.abc import Iterable, Iterator
from pathlib import Path

from mowd.errors import InputError
from mowd.events import Event, Message, QualityEvent, StateEvent
from mowd.fitting import Recording, fit_events
from mowd.linefile import Config
from mowd.studies.history import MachineHistory
from mowd_models import Line


def measure_recording(
    config: Config, messages: Iterable[Message], path: Path
) -> tuple[Line, dict[str, MachineHistory], int]:
    """The line as measured, each machine's history, and the number of unreadable messages."""
    recording = Recording(config)
    histories = {name: MachineHistory(recording.scheduled) for name in config.machine_index}

    def events() -> Iterator[Event]:
        event = None
        for event in recording.events(messages):
            if isinstance(event, StateEvent):
                histories[event.machine].add(event)
            elif isinstance(event, QualityEvent):
                histories[event.machine].readings.append(event.value)
            yield event
        if event is None or recording.end is None:
            raise InputError(
                f"{path} holds nothing about the line {config.line.name}; "
                "check that it and the line file belong together"
            )
        for history in histories.values():
            history.close(recording.end)

    return fit_events(config, events()).model, histories, recording.decoder.rejected
