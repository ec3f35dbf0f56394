"""The order of commit, acknowledgement and engine, and repeated messages."""

import asyncio
import sqlite3
import threading
from contextlib import closing

from mowd.linefile.connections import StoreSettings
from mowd.service.journal import store_writer
from mowd.service.journal.sequencer import Journal
from mowd.service.runtime.clock import DaemonClock
from mowd.service.runtime.status import Health
from mowd.store.database import Store


def test_packet_ids_that_come_round_do_not_make_a_new_message_a_repeat():
    health = Health()
    journal = Journal(None, health, DaemonClock(), 0, None)
    for packet in (1, 2, 3, 4):
        journal.receive("t", b"1", packet=packet)
    journal.connected(session_present=True)
    # 3 and 4 are repeats. 5 never arrived, so neither did the 1 after it, but then that is resent.
    for packet in (3, 4, 5, 1, 1):
        journal.receive("t", b"1", packet=packet, again=True)
    assert (journal.seq, health.counts["redelivered"]) == (6, 3)


def test_the_engine_gets_entries_after_their_commit_without_the_event_loop(tmp_path, monkeypatch):
    steps, may_commit, applied = [], threading.Event(), threading.Event()

    def apply(entries):
        steps.append(("applied", [entry.payload for entry in entries]))
        applied.set()

    async def main(store):
        write = store.write

        def slow_write(changes):
            assert may_commit.wait(60)
            write(changes)
            steps.append(("committed", [entry.payload for entry in store.entries(0)]))

        monkeypatch.setattr(store, "write", slow_write)
        health = Health()
        with closing(store_writer.StoreWriter(store, StoreSettings(), health)) as writer:
            journal = Journal(writer, health, DaemonClock(), 0, apply)
            journal.acknowledger = lambda: lambda: steps.append("acknowledged")
            journal.receive("t", b"1")
            journal.receive("t", b"2")
            commit = asyncio.create_task(journal.commit(everything=False))
            await asyncio.sleep(0.05)
            assert steps == []
            may_commit.set()
            assert applied.wait(60)  # This blocks the event loop.
            await commit

    with closing(Store(tmp_path, "paint")) as store:
        asyncio.run(main(store))
    assert steps == [("committed", [b"1", b"2"]), ("applied", [b"1", b"2"]), "acknowledged"]


def test_entries_that_the_disk_refuses_are_applied_once_and_in_order(tmp_path, monkeypatch):
    applied = []

    def full(changes):
        raise sqlite3.OperationalError("database or disk is full")

    async def main(store):
        health, write = Health(), store.write
        with closing(store_writer.StoreWriter(store, StoreSettings(), health)) as writer:
            journal = Journal(writer, health, DaemonClock(), 0, applied.extend)
            for disk in (write, full, full, write):
                monkeypatch.setattr(store, "write", disk)
                journal.receive("t", b"1")
                await journal.commit(everything=False)

    monkeypatch.setattr(store_writer, "_RETRY", 0)
    with closing(Store(tmp_path, "paint")) as store:
        asyncio.run(main(store))
        assert list(store.entries(0)) == applied
    assert [entry.seq for entry in applied] == [1, 2, 3, 4]


def test_repeats_under_new_packet_ids_are_known_by_their_content():
    health = Health()
    journal = Journal(None, health, DaemonClock(), 0, None)
    for packet, payload in enumerate([b"1", b"2", b"3", b"3"], 7):
        journal.receive("t", payload, packet=packet)
    journal.receive_renumbered([("t", b"3", 1), ("t", b"3", 2), ("t", b"2", 3)])
    assert (journal.seq, health.counts["redelivered"]) == (5, 2)
    journal.receive_renumbered([("t", b"1", 1), ("t", b"2", 2)])
    assert (journal.seq, health.counts["redelivered"]) == (7, 2)
