"""The journal as a log. Reading disturbs no daemon that is running on the store."""

import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

from mowd.errors import InputError
from mowd.events import Message
from mowd.store import format
from mowd.store.rows import JournalEntry

_ROWS_A_READ = 200
"""A long read would keep the daemon from folding its write-ahead log into the file."""
_CLOCK_EVERY = 3600.0
"""A message implies the ticks before it, but a replay cuts short a silence of many hours."""


def journalled(folder: Path) -> Iterator[Message]:
    """Every message in the journal when reading began, each with the marks before it.

    Raises InputError, at once if there is no store.
    """
    path = folder / format.FILE_NAME
    if not os.access(path, os.R_OK):
        raise InputError(
            f"there is no store that this user can read at {path}; name mowd's state directory"
        )
    return _with_marks(_entries(path))


def _with_marks(entries: Iterator[JournalEntry]) -> Iterator[Message]:
    marks: list[dict[str, Any]] = []
    clock: dict[str, Any] | None = None
    told = 0.0
    for entry in entries:
        if entry.topic is not None:
            yield entry.message(tuple(marks))
            marks, clock, told = [], None, entry.ms / 1000
            continue
        mark = entry.mark()
        if clock and (mark["kind"] != "clock" or mark["ts"] - told > _CLOCK_EVERY):
            marks.append(clock)
            told = clock["ts"]
        clock = mark if mark["kind"] == "clock" else None
        if clock is None:
            marks.append(mark)
            told = mark["ts"]


def _entries(path: Path) -> Iterator[JournalEntry]:
    try:
        with closing(format.read_only(path, at_rest=not os.access(path.parent, os.W_OK))) as db:
            if not format.version_of(db, path):
                return
            seq, (last,) = 0, db.execute("SELECT max(seq) FROM journal").fetchone()
            query = (
                "SELECT seq, ms, topic, payload, retained FROM journal "
                "WHERE seq > ? AND seq <= ? ORDER BY seq LIMIT ?"
            )
            while rows := db.execute(query, (seq, last, _ROWS_A_READ)).fetchall():
                yield from (JournalEntry(*row) for row in rows)
                seq = rows[-1][0]
    except sqlite3.Error as error:
        raise format.damaged(path, error) from None
