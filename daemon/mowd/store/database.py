"""The store of one line, open for writing.

A commit is on the disk when `write` returns. The state directory is locked for as long as the store
is open, and the kernel lifts the lock however the process ends.

Once the store has had its first commit, a small file beside it says so. Thus a store that was
emptied or deleted is not mistaken for a first start.
"""

import fcntl
import json
import os
import secrets
import sqlite3
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, closing, suppress
from itertools import chain
from pathlib import Path
from typing import Any

from mowd.errors import InputError
from mowd.linefile.connections import StoreSettings
from mowd.store import format
from mowd.store.rows import Changes, JournalEntry, PointBatch, unpack

_WITNESS = f"{format.FILE_NAME}.in-use"
_NO_ROOM = ("SQLITE_FULL", "SQLITE_IOERR_WRITE", "SQLITE_CANTOPEN")
_ROWS_A_STATEMENT = 150
_LOG_SIZE = 2**20
"""The write-ahead log is folded into the file at this size."""
_FILL = 0.85
"""The share of the size limit that the tables may take. The rest is for the log and one commit."""


class Store:
    """Reads and writes one line's SQLite store. It belongs to one thread at a time."""

    def __init__(self, folder: Path, line: str) -> None:
        """Open or create the store. Raises InputError, having changed nothing, if it is unfit."""
        self.path = folder / format.FILE_NAME
        self.meta: dict[str, Any] = {}
        """Small values by name, as they were on opening."""
        self.saved: tuple[int, dict[str, Any] | None] = (0, None)
        """The snapshot's place in the journal and its state, as they were on opening."""
        with ExitStack() as stack:
            try:
                self._lock = _lock(folder)
                stack.callback(lambda: os.close(self._lock))
                has_content = self.path.exists() and self.path.stat().st_size
                version = self._inspect(line) if has_content else 0
                if not version:
                    self._refuse_if_lost()
                self._db = _connect(self.path)
                stack.callback(lambda: self._db.close())
                self._prepare(version, line)
            except (OSError, sqlite3.Error) as error:
                raise InputError(
                    f"the state directory {folder} cannot be used: {error}; "
                    "name one that this user can write to, on a disk with room"
                ) from None
            self.close = stack.pop_all().close

    def _refuse_if_lost(self) -> None:
        folder, exists = self.path.parent, self.path.exists()
        # An earlier release left no witness, but made its token only after the store.
        if (folder / _WITNESS).exists() or (exists and (folder / "http-token").exists()):
            raise InputError(
                f"{self.path} is damaged: it is {'empty' if exists else 'missing'}, though mowd "
                f"has run here before. Restore a backup, or move {self.path}* away to start afresh"
            )

    def _inspect(self, line: str) -> int:
        try:
            with closing(format.read_only(self.path, at_rest=True)) as db:
                version = format.version_of(db, self.path)
                if (verdict := db.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
                    raise format.damaged(self.path, verdict.splitlines()[-1])
                if version:
                    self._load(db)
                    db.execute("SELECT 1 FROM journal, outbox LIMIT 1")
        except (sqlite3.Error, ValueError) as error:
            if getattr(error, "sqlite_errorname", "").startswith(_NOT_THE_FILES_FAULT):
                raise
            raise format.damaged(self.path, error) from None
        if self.meta.get("line", line) != line:
            raise InputError(
                f'{self.path} belongs to the line "{self.meta["line"]}", not to "{line}"; '
                "give each line a state directory of its own"
            )
        return version

    def _load(self, db: sqlite3.Connection) -> None:
        self.meta = {key: json.loads(value) for key, value in db.execute("SELECT * FROM meta")}
        for seq, body in db.execute("SELECT seq, body FROM snapshot"):
            self.saved = (seq, unpack(body))

    def _prepare(self, version: int, line: str) -> None:
        if not version:
            self._db.execute("PRAGMA auto_vacuum = INCREMENTAL")
        self._db.execute("PRAGMA journal_mode = WAL")
        self._db.execute("PRAGMA synchronous = FULL")
        self._page = self._one("PRAGMA page_size")
        self._db.execute(f"PRAGMA wal_autocheckpoint = {_LOG_SIZE // 2 // self._page}")
        self._db.execute(f"PRAGMA journal_size_limit = {_LOG_SIZE}")
        format.migrate(self._db, self.path, version)
        self._load(self._db)
        if "id" not in self.meta:
            self.meta |= {"id": secrets.token_hex(4), "line": line}
            self.write(Changes(meta=self.meta))
        if not (witness := self.path.with_name(_WITNESS)).exists():
            with suppress(OSError):  # A full disk must not keep mowd from starting.
                witness.touch()
        self._files = self._identity()

    def _identity(self) -> list[int]:
        """Which files have the store's names. 0 for one that is gone or empty."""
        found = []
        for name in (f"{self.path}", f"{self.path}-wal"):
            try:
                stat = Path(name).stat()
            except FileNotFoundError:
                found.append(0)
            else:
                found.append(stat.st_ino if stat.st_size or name.endswith("-wal") else 0)
        return found

    def in_place(self) -> bool:
        """Whether what is written goes to the files that the next start will open."""
        return self._identity() == self._files

    def write_anew(self, meta: dict[str, Any]) -> bool:
        """Put back a store that was deleted or emptied while open. Gives whether it is whole.

        If not, it has only `meta`. Raises OSError or sqlite3.Error, and can then be called again.
        """
        folder, draft = self.path.parent, Path(f"{self.path}.new")
        if not (folder.exists() and os.path.samestat(folder.stat(), os.fstat(self._lock))):
            try:
                former, self._lock = self._lock, _lock(folder)
            except InputError as error:
                raise OSError(str(error)) from None
            os.close(former)
        if self._identity()[0] not in (0, self._files[0]):
            raise OSError("another file has taken its place; restart mowd to use that one")
        whole = self._copy_to(draft)
        self._db.close()
        for ending in ("-wal", "-shm", ""):
            Path(f"{self.path}{ending}").unlink(missing_ok=True)
        if whole:
            draft.replace(self.path)
        self._db, self._files = _connect(self.path), [self._identity()[0], -1]
        self._prepare(len(format.MIGRATIONS) if whole else 0, meta["line"])
        self.write(Changes(meta=meta))
        return whole

    def _copy_to(self, draft: Path) -> bool:
        """A deleted file can be read for as long as it is open."""
        draft.unlink(missing_ok=True)
        try:
            with closing(sqlite3.connect(draft)) as copy:
                self._db.backup(copy)
                sound = copy.execute("PRAGMA quick_check(1)").fetchone()[0] == "ok"
                if sound and copy.execute("SELECT count(*) FROM meta").fetchone()[0]:
                    return True
        except sqlite3.Error as error:
            if getattr(error, "sqlite_errorname", "") in _NO_ROOM:
                raise
        draft.unlink(missing_ok=True)
        return False

    def write(self, changes: Changes) -> None:
        """Write all the changes or none. Raises sqlite3.Error.

        Point batches up to the id in the meta value "sent" are deleted.
        """
        db = self._db
        with db:
            db.execute("BEGIN IMMEDIATE")
            # One statement for many rows: each step of a statement gives up the GIL.
            for start in range(0, len(changes.entries), _ROWS_A_STATEMENT):
                rows = changes.entries[start : start + _ROWS_A_STATEMENT]
                slots = ",".join(["(?,?,?,?,?,?)"] * len(rows))
                db.execute(f"REPLACE INTO journal VALUES {slots}", list(chain.from_iterable(rows)))
            for batch in changes.point_batches:
                db.execute("REPLACE INTO outbox VALUES (?,?,?,?)", batch)
            if changes.snapshot:
                db.execute("DELETE FROM snapshot")
                db.execute("INSERT INTO snapshot VALUES (?,?)", changes.snapshot)
            for key, value in changes.meta.items():
                db.execute("REPLACE INTO meta VALUES (?,?)", (key, json.dumps(value)))
            if "sent" in changes.meta:
                db.execute("DELETE FROM outbox WHERE id <= ?", (changes.meta["sent"],))

    def entries(self, after: int, through: int = 2**62) -> Iterator[JournalEntry]:
        query = "SELECT * FROM journal WHERE seq > ? AND seq <= ? ORDER BY seq"
        return map(JournalEntry._make, self._db.execute(query, (after, through)))

    def last_entry(self) -> JournalEntry | None:
        return next(self.entries(self._one("SELECT max(seq) FROM journal") - 1), None)

    def parcels(self, after: int, points: int) -> list[PointBatch]:
        """The oldest point batches after an id, up to the one that reaches so many points."""
        found: list[PointBatch] = []
        with closing(self._db.cursor()) as cursor:
            for row in cursor.execute("SELECT * FROM outbox WHERE id > ? ORDER BY id", (after,)):
                found.append(PointBatch(*row))
                if (points := points - found[-1].points) <= 0:
                    break
        return found

    def outbox(self) -> tuple[int, int]:
        """The id of the last batch, and the number of points in all."""
        return self._one("SELECT max(id) FROM outbox"), self._one("SELECT sum(points) FROM outbox")

    def size(self) -> int:
        """The bytes that its files take."""
        files = (Path(f"{self.path}{ending}") for ending in ("", "-wal", "-shm"))
        return sum(file.stat().st_size for file in files if file.exists())

    def trim(self, now_ms: int, limits: StoreSettings, sent: int, dropped: Counter[str]) -> None:
        """Drop what is too old, then the oldest until it fits, counting "messages" and "points".

        What the snapshot does not cover stays. History goes before points that InfluxDB waits for.
        Point batches up to the id `sent` count as no loss.
        """
        covered = self._one("SELECT max(seq) FROM snapshot")
        oldest = now_ms - round(limits.max_age * 1000)
        room = int(limits.max_size_mb * 2**20 * _FILL) // self._page
        for table, key, last, rows, name, loss in (
            ("journal", "seq", covered, 500, "messages", "count(topic)"),
            ("outbox", "id", 2**62, 5, "points", f"sum(points * (id > {sent}))"),
        ):
            for _ in range(200):
                head = f"SELECT {key}, ms FROM {table} WHERE {key} <= ? ORDER BY {key} LIMIT ?"
                used = self._one("PRAGMA page_count") - self._one("PRAGMA freelist_count")
                if (
                    used <= room
                    and self._one(f"SELECT min(ms) < ? FROM ({head})", oldest, last, 1) == 0
                ):
                    break
                before = oldest if used <= room else 2**62
                end = self._one(f"SELECT max({key}) FROM ({head}) WHERE ms < ?", last, rows, before)
                if not end:
                    break
                count = self._one(f"SELECT {loss} FROM {table} WHERE {key} <= ?", end)
                self._db.execute(f"DELETE FROM {table} WHERE {key} <= ?", (end,))
                dropped[name] += count
            else:
                break  # Enough for one call: intake waits meanwhile.
        if (spare := self._one("PRAGMA page_count") - room) > 0:
            self._db.executescript(f"PRAGMA incremental_vacuum({min(spare, 5000)})")

    def _one(self, query: str, *values: int) -> int:
        return int(self._db.execute(query, values).fetchone()[0] or 0)


_NOT_THE_FILES_FAULT = ("SQLITE_CANTOPEN", "SQLITE_READONLY", "SQLITE_IOERR", "SQLITE_FULL")


def _connect(path: Path) -> sqlite3.Connection:
    return sqlite3.connect(path, isolation_level=None, check_same_thread=False)


def _lock(folder: Path) -> int:
    """Gives the handle that holds the lock."""
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    handle = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        os.close(handle)
        raise InputError(
            f"another mowd is already running on the state directory {folder}; stop it first, or "
            "give this line a state directory of its own"
        ) from None
    return handle
