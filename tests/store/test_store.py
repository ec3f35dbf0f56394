"""The store by itself: what it refuses, how it migrates, and what retention drops."""

import os
import sqlite3
from collections import Counter
from contextlib import closing

import pytest

from mowd.errors import InputError
from mowd.linefile.connections import StoreSettings
from mowd.store import format
from mowd.store.database import Store
from mowd.store.export import journalled
from mowd.store.rows import Changes, JournalEntry, PointBatch, Snapshot, pack

TOPIC = "plant/'); DROP TABLE journal; --"


def entries(first, last, size=10):
    return [
        JournalEntry(seq, seq * 1000, TOPIC, os.urandom(size)) for seq in range(first, last + 1)
    ]


def files(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def execute(folder, statement):
    with closing(sqlite3.connect(folder / format.FILE_NAME)) as db, db:
        return db.execute(statement).fetchall()


@pytest.fixture
def filled(tmp_path):
    with closing(Store(tmp_path, "paint")) as store:
        store.write(Changes(entries(1, 2000), snapshot=Snapshot(1500, pack({"a": 1}))))
    return tmp_path


def test_what_was_written_is_there_again(tmp_path):
    written = entries(1, 400)
    with closing(Store(tmp_path / "a b?#", "paint")) as store:
        store.write(
            Changes(written, [PointBatch(7, 0, 2, b"x")], Snapshot(300, pack([1])), {"k": "v"})
        )
    with closing(Store(tmp_path / "a b?#", "paint")) as store:
        assert list(store.entries(0)) == written
        assert (store.saved, store.outbox(), store.meta["k"]) == ((300, [1]), (7, 2), "v")
        assert list(journalled(tmp_path / "a b?#")) == [entry.message() for entry in written]


def overwrite(folder, offset, data):
    with (folder / format.FILE_NAME).open("r+b") as file:
        file.seek(offset)
        file.write(data)


@pytest.mark.parametrize(
    ("spoil", "said"),
    [
        (lambda folder: execute(folder, "PRAGMA user_version = 99"), "format 99, from a newer"),
        (lambda folder: execute(folder, "PRAGMA application_id = 1"), "of another program"),
        (lambda folder: execute(folder, "UPDATE snapshot SET body = x'00'"), "is damaged"),
        (lambda folder: execute(folder, "DROP TABLE outbox"), "is damaged"),
        (lambda folder: overwrite(folder, 0, b"not a database"), "is damaged"),
        (lambda folder: overwrite(folder, 4096 * 20, b"\xff" * 4096), "is damaged"),
        (lambda folder: os.truncate(folder / format.FILE_NAME, 30_000), "is damaged"),
        (
            lambda folder: execute(
                folder, """UPDATE meta SET value = '"weld"' WHERE key = 'line'"""
            ),
            'belongs to the line "weld"',
        ),
    ],
)
def test_an_unfit_store_is_refused_and_left_untouched(filled, spoil, said):
    spoil(filled)
    before = files(filled)
    with pytest.raises(InputError, match=said):
        Store(filled, "paint")
    assert files(filled) == before


def test_a_directory_has_one_user_at_a_time(filled):
    with closing(Store(filled, "paint")), pytest.raises(InputError, match="already running"):
        Store(filled, "paint")
    Store(filled, "paint").close()


def test_a_file_is_no_state_directory(filled):
    with pytest.raises(InputError, match="cannot be used"):
        Store(filled / format.FILE_NAME, "paint")


def test_a_migration_is_whole_or_nothing_and_keeps_a_copy(filled, monkeypatch):
    def add_table(db):
        db.execute("CREATE TABLE later (x)")

    released, version = format.MIGRATIONS, len(format.MIGRATIONS)
    monkeypatch.setattr(format, "MIGRATIONS", (*released, add_table, add_table))
    with pytest.raises(InputError, match="already exists"):
        Store(filled, "paint")
    assert execute(filled, "PRAGMA user_version") == [(version,)]

    monkeypatch.setattr(format, "MIGRATIONS", (*released, add_table))
    with closing(Store(filled, "paint")) as store:
        assert len(list(store.entries(0))) == 2000
    assert execute(filled, "SELECT * FROM later") == []

    monkeypatch.undo()
    (filled / f"mowd.db.format{version}").replace(filled / "mowd.db")
    with closing(Store(filled, "paint")) as store:
        assert store.saved == (1500, {"a": 1})


@pytest.mark.parametrize(("now", "first"), [(1060, 1000), (9999, 1501)])
def test_old_messages_go_but_not_before_a_snapshot_covers_them(filled, now, first):
    dropped = Counter()
    with closing(Store(filled, "paint")) as store:
        store.trim(now * 1000, StoreSettings(max_age=60), 0, dropped)
        assert (next(store.entries(0)).seq, dropped["messages"]) == (first, first - 1)


def test_the_size_limit_holds_and_history_goes_before_points(tmp_path):
    limits, dropped = StoreSettings(max_size_mb=8), Counter()
    with closing(Store(tmp_path, "paint")) as store:
        for n in range(1, 201):
            batch = entries(50 * n - 49, 50 * n, size=1000)
            points = PointBatch(n, 0, 100, os.urandom(50_000))
            store.trim(0, limits, 0, dropped)
            store.write(Changes(batch, [points], Snapshot(batch[-1].seq, pack(0))))
            assert sum(path.stat().st_size for path in tmp_path.iterdir()) <= 8 * 2**20
            if n == 110:
                assert dropped["messages"] > 0 == dropped["points"]
        assert dropped["messages"] + len(list(store.entries(0))) == 10_000
        assert 0 < dropped["points"] == 20_000 - store.outbox()[1]


def test_export_of_nothing_is_a_clear_error_and_writes_no_file(tmp_path, mowd):
    done = mowd("export", "--state-dir", tmp_path, "-o", tmp_path / "log", code=2)
    assert "no store" in done.stderr
    assert files(tmp_path) == {}
