"""`mowd run` for the drill: quick to start again, and with a system clock that can be stepped.

Each run is a process of its own, forked from one that has imported mowd and loaded its kernels.
From there on it is the ordinary command.
"""

import gc
import multiprocessing
import os
import signal
import time
import tomllib
from pathlib import Path
from typing import Any
from unittest.mock import patch

import mowd.board.endpoints  # noqa: F401
from mowd.cli import run
from mowd.config import parse_config
from mowd.engine import warm_up
from mowd.service import daemon
from mowd.service.runtime.clock import DaemonClock
from tests.service.rig import Mowd, serial_line

LINE_FILE = serial_line(4, tick=1, machine='cycle_cv = 0.1\nmtbf = "1h"\nmttr = "10m"') + (
    '[[job]]\nid = "oil"\nmachine = "M4"\nduration = "5m"\n'
)

_FORKS = multiprocessing.get_context("forkserver")
_FORKS.set_forkserver_preload([__name__, "benchmarks.drill_faults"])
warm_up(parse_config(tomllib.loads(LINE_FILE)))
gc.freeze()


class ForkedMowd(Mowd):
    """The daemon. Its clock is `offset.value` seconds ahead of the system's."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.offset = _FORKS.RawValue("d", 0.0)

    def launch(self) -> None:
        """Start it, and do not wait."""
        arguments = self.file, self.state, self.folder / "log", self.offset
        self.process = _Process(target=_run, args=arguments)
        self.process.start()


class _Process(_FORKS.Process):
    """With the methods of `subprocess.Popen` that `Mowd` uses."""

    def poll(self) -> int | None:
        return self.exitcode

    def send_signal(self, how: signal.Signals) -> None:
        if self.exitcode is None:
            os.kill(self.pid, how)

    def wait(self, timeout: float) -> int | None:
        self.join(timeout)
        return self.exitcode


def _run(line: Path, state: Path, log: Path, offset: Any) -> None:
    os.dup2(os.open(log, os.O_WRONLY | os.O_APPEND | os.O_CREAT), 2)
    system = time.time

    def stepped() -> float:
        return system() + offset.value

    with (
        patch("time.time", stepped),
        patch.object(daemon, "DaemonClock", lambda ms: DaemonClock(ms, stepped)),
    ):
        run.command(line, state)
