"""What systemd expects of a service: notifications, log lines with priorities, its directories."""

import logging
import os
import socket
import sys
from contextlib import suppress
from pathlib import Path

_PRIORITIES = {logging.DEBUG: 7, logging.INFO: 6, logging.WARNING: 4, logging.ERROR: 3}


def notify(*assignments: str) -> None:
    """Such as "READY=1". Without systemd it does nothing."""
    if address := os.environ.get("NOTIFY_SOCKET"):
        text = "\n".join(" ".join(one.split()) for one in assignments).encode(errors="replace")
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sock:
            sock.setblocking(False)
            sock.sendto(text, "\0" + address[1:] if address[0] == "@" else address)


def state_directory(line: str) -> Path:
    """systemd's $STATE_DIRECTORY, else mowd/LINE in the XDG state directory."""
    if systemd := os.environ.get("STATE_DIRECTORY"):
        return Path(systemd.split(":")[0])
    xdg = Path(os.environ.get("XDG_STATE_HOME", ""))
    home = xdg if xdg.is_absolute() else Path.home() / ".local" / "state"
    return home / "mowd" / (line if line.strip(".") else f"_{line}")


class _Formatter(logging.Formatter):
    """Text from a payload cannot start a line of its own, or steer a terminal."""

    def __init__(self, journal: bool) -> None:
        super().__init__()
        self._journal = journal

    def format(self, record: logging.LogRecord) -> str:
        first, *rest = super().format(record).split("\n")
        lines = [first, *(f"  {line}" for line in rest)]
        if self._journal:
            head = f"<{_PRIORITIES.get(record.levelno, 2)}>"
        else:
            head = f"{self.formatTime(record, '%Y-%m-%d %H:%M:%S')} {record.levelname.lower()}: "
        return "\n".join(
            head + "".join(c if c.isprintable() else ascii(c)[1:-1] for c in line) for line in lines
        )


def log_to_stderr() -> None:
    """Under journald, which adds the time itself, lines carry their priority instead."""
    stream = os.fstat(2)
    journal = os.environ.get("JOURNAL_STREAM") == f"{stream.st_dev}:{stream.st_ino}"
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_Formatter(journal))
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.getLogger("mowd").setLevel(logging.INFO)
    logging.raiseExceptions = False  # A log on a full disk must not stop the daemon.
