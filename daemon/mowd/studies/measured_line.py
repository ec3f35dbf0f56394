"""What is known of the real line: its line file, and a log or the daemon's store."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cached_property
from pathlib import Path

from mowd.errors import InputError
from mowd.events import Message
from mowd.linefile import Config
from mowd.linefile.base import suggest
from mowd.linefile.loader import read_line_file
from mowd.studies.history import MachineHistory
from mowd.studies.schema import MeasureSettings
from mowd_models import Line, Machine

LogReader = Callable[[Path, Config], Iterable[Message]]

_IN_THE_RATES = ("batch", "makes")
"""The rules that a measured rate allows for."""


class MeasuredLine:
    """Gives a study the real line's values. It reads its files when they are first needed."""

    def __init__(self, settings: MeasureSettings, reader: LogReader | None = None) -> None:
        self.settings = settings
        self.recording = settings.log or settings.state_dir
        self.notes: list[str] = []
        self._reader = reader

    @cached_property
    def config(self) -> Config:
        if self.settings.line is None:
            raise InputError("no line file is named; give --line, or line under [measure]")
        if self.settings.log is not None and self.settings.state_dir is not None:
            raise InputError("both a log and a state_dir are named; keep one")
        return read_line_file(self.settings.line)

    @cached_property
    def line(self) -> Line:
        """The line file's line, with the recording's values in place of the file's."""
        line = self._measured[0]
        return replace(line, machines=tuple(map(self._as_new, line.machines)))

    def warnings(self) -> dict[str, str]:
        """Name the line's rules that no measured value allows for."""
        left_out = [rule for rule in self.config.model.rules if rule not in _IN_THE_RATES]
        sentence = (
            f"The line file has {', '.join(left_out)}, which the measured values leave out. So "
            "this answer is for a line without that. Correct those values by hand, and give them "
            "in the study file."
        )
        return {"rules_left_out": sentence} if left_out else {}

    def name(self, name: str | None = None) -> str:
        """The machine's name, checked. By default, that of the study's machine."""
        known = self.config.machine_index
        name = name or self.settings.machine or (next(iter(known)) if len(known) == 1 else None)
        if name is None:
            raise InputError("no machine is named; give --machine, or machine under [measure]")
        if name not in known:
            raise InputError(
                f'"{name}" is not a machine of {self.settings.line}; {suggest(name, known)}'
            )
        return name

    def machine(self, name: str | None = None) -> Machine:
        at = self.config.machine_index[self.name(name)]
        return self.line.machines[at]

    def history(self, name: str | None = None) -> MachineHistory:
        """Empty if there is no log or store."""
        name = self.name(name)
        return self._measured[1][name]

    def note(self, sentence: str) -> None:
        if sentence not in self.notes:
            self.notes.append(sentence)

    def _as_new(self, machine: Machine) -> Machine:
        """Give a machine that only wears its reliability when new.

        Otherwise it would never fail.
        """
        if machine.degradation is None or machine.availability < 1:
            return machine
        self.note("Machines with only [machine.degradation] are taken to be as reliable as new.")
        return replace(machine, reliability=1 - machine.degradation.failure[0])

    @cached_property
    def _measured(self) -> tuple[Line, dict[str, MachineHistory]]:
        if self.recording is None:
            return self.config.model, {name: MachineHistory() for name in self.config.machine_index}
        # These bring in the whole engine, which a study with no recording can do without.
        from mowd.intake.logs import read_log
        from mowd.store.export import journalled
        from mowd.studies.recording import measure_recording

        config, path = self.config, self.recording
        read = self._reader or read_log
        messages = read(path, config) if self.settings.log else journalled(path)
        line, histories, rejected = measure_recording(config, messages, path)
        if rejected:
            self.note(f"Left out {rejected:,} recorded messages that could not be read.")
        return line, histories
