"""Writes to the store while the disk is full."""

import asyncio
import sqlite3
from contextlib import closing

from mowd.linefile.connections import StoreSettings
from mowd.service.journal import store_writer
from mowd.service.runtime.status import Health
from mowd.store.database import Store
from mowd.store.rows import JournalEntry, Snapshot, pack


def test_what_a_long_full_disk_costs_is_counted_and_a_snapshot_covers_it(tmp_path, monkeypatch):
    def full(changes):
        raise sqlite3.OperationalError("database or disk is full")

    async def main(store):
        health = Health()
        writer = store_writer.StoreWriter(store, StoreSettings(), health)
        with monkeypatch.context() as patch:
            patch.setattr(store, "write", full)
            for seq in range(1, 101):
                await writer.write([JournalEntry(seq, 0, "t", bytes(1000))], 0, everything=seq % 2)
        assert "disk is full" in health.alarms["disk"]
        await writer.write([], 0, everything=True)
        kept = [entry.seq for entry in store.entries(0)]
        assert 0 < len(kept) <= 20
        assert kept == list(range(writer.gap + 1, 101))
        assert health.counts["messages_unjournalled"] == writer.gap
        writer.add_snapshot(Snapshot(100, pack(0)))
        await writer.write([], 0, everything=True)
        assert writer.gap == 0
        writer.close()

    monkeypatch.setattr(store_writer, "MOST_UNWRITTEN", 20_000)
    monkeypatch.setattr(store_writer, "_RETRY", 0)
    with closing(Store(tmp_path, "paint")) as store:
        asyncio.run(main(store))
