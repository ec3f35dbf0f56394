"""The history of who did what, in a file of its own beside the store.

The store's retention does not touch it: a machine's history is wanted for the machine's life.
"""

import json
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from mowd.payloads import HistoryEntry

FILE_NAME = "history.db"

_TABLES = """
    CREATE TABLE IF NOT EXISTS entry (
        id INTEGER PRIMARY KEY, ts TEXT NOT NULL, number INTEGER NOT NULL, machine TEXT NOT NULL,
        job TEXT, words TEXT NOT NULL, body TEXT NOT NULL, UNIQUE (ts, number));
    CREATE INDEX IF NOT EXISTS entry_by_machine ON entry (machine);
    CREATE INDEX IF NOT EXISTS entry_by_job ON entry (job);
    CREATE TABLE IF NOT EXISTS meta (key TEXT PRIMARY KEY, value TEXT NOT NULL);
"""


class HistoryFile:
    """Reads and writes the history. Each method may raise sqlite3.Error."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / FILE_NAME

    def add(self, entries: Sequence[HistoryEntry]) -> None:
        """An entry that is there already, as after a recovery, is passed over."""
        rows = []
        for entry in entries:
            job = entry["work_order"] and entry["work_order"]["id"]
            texts = (entry["machine"], job, entry["message"], entry["by"], entry["note"])
            words = " ".join(filter(None, texts)).casefold()
            rows.append(
                (entry["ts"], entry["number"], entry["machine"], job, words, json.dumps(entry))
            )
        with self._open() as db:
            db.executemany("INSERT OR IGNORE INTO entry VALUES (NULL,?,?,?,?,?,?)", rows)

    def find(
        self, machine: str | None, since: str, words: Sequence[str], limit: int = -1
    ) -> list[HistoryEntry]:
        """The latest entries that hold all the words, newest first."""
        rules = {"ts >= ?": since} | ({} if machine is None else {"machine = ?": machine})
        where = " AND ".join([*rules, *("instr(words, ?)" for _ in words)])
        values = [*rules.values(), *(word.casefold() for word in words), limit]
        return self._bodies(
            f"SELECT body FROM entry WHERE {where} ORDER BY id DESC LIMIT ?", values
        )

    def latest_of_each_job(self) -> list[HistoryEntry]:
        latest = "SELECT max(id) FROM entry WHERE job IS NOT NULL GROUP BY job"
        return self._bodies(f"SELECT body FROM entry WHERE id IN ({latest}) ORDER BY id", [])

    def next_about_a_job(self, after: int) -> tuple[int, HistoryEntry] | None:
        """The first such entry after a place in the file, with its own place."""
        query = "SELECT id, body FROM entry WHERE id > ? AND job IS NOT NULL ORDER BY id LIMIT 1"
        with self._open() as db:
            row = db.execute(query, (after,)).fetchone()
        return row and (row[0], json.loads(row[1]))

    def end(self) -> int:
        """The place of the last entry."""
        with self._open() as db:
            return int(db.execute("SELECT max(id) FROM entry").fetchone()[0] or 0)

    def note(self, key: str, value: Any) -> None:
        """Keep a small JSON value."""
        with self._open() as db:
            db.execute("REPLACE INTO meta VALUES (?,?)", (key, json.dumps(value)))

    def noted(self, key: str) -> Any:
        found = self._bodies("SELECT value FROM meta WHERE key = ?", [key])
        return found[0] if found else None

    def _bodies(self, query: str, values: Sequence[Any]) -> list[Any]:
        with self._open() as db:
            return [json.loads(body) for (body,) in db.execute(query, values)]

    @contextmanager
    def _open(self) -> Iterator[sqlite3.Connection]:
        with closing(sqlite3.connect(self.path, timeout=30)) as db, db:
            db.executescript(_TABLES)
            yield db
