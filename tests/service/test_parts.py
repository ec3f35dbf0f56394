"""The daemon's parts by themselves, where the whole is too slow a way to reach a case."""

import asyncio
import itertools
import logging
import sqlite3
import time
from contextlib import closing

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mowd.common.times import iso
from mowd.config import load_config
from mowd.journalled_pipeline import describe, digest
from mowd.linefile import Config
from mowd.linefile.connections import StoreSettings
from mowd.payloads import Publication
from mowd.service.journal import store_writer
from mowd.service.journal.sequencer import Journal
from mowd.service.publish import retained
from mowd.service.runtime import systemd
from mowd.service.runtime.clock import DaemonClock
from mowd.service.runtime.status import Health
from mowd.store.database import Store
from mowd.store.rows import JournalEntry, Snapshot, pack
from tests.conftest import ROOT


@settings(derandomize=True, deadline=None, database=None)
@given(st.lists(st.floats(-1e5, 1e5), max_size=30))
def test_the_clock_never_stands_or_runs_back_and_is_never_behind(jumps):
    wall, seconds = [1.7e9], itertools.count()
    clock = DaemonClock(0, lambda: wall[0], lambda: next(seconds))
    before = clock.now_ms()
    for jump in jumps:
        wall[0] += 1 + jump
        now = clock.now_ms()
        assert now >= max(before + 899, wall[0] * 1000 - 1)
        before = now


@pytest.mark.parametrize(
    "path",
    sorted([*ROOT.glob("config/*.toml"), *ROOT.glob("config/plants/*.toml")]),
    ids=lambda path: path.stem,
)
def test_a_line_file_comes_back_from_the_journal_the_same(path):
    config = load_config(path)
    assert digest(Config.model_validate(describe(config))) == digest(config)


def alert(kind, machine, end):
    body = {"ts": iso(0), "kind": kind, "machine": machine, "end": iso(time.time() + end)}
    return Publication(0, "alert", "alert", None, body)


def test_a_window_from_a_time_of_doubt_is_announced_afterwards_if_it_still_stands():
    sent = []
    board = retained.RetainedTopics(sent.extend)
    board.set_doubt("away")
    board.post(
        [alert("window_new", name, end) for name, end in [("A", 900), ("B", -1), ("C", 900)]]
    )
    board.post([alert("window_cancelled", "C", 900)])
    assert [p.payload["kind"] for p in sent] == ["window_cancelled"]
    board.set_doubt(None)
    assert [p.payload["machine"] for p in sent[1:]] == ["A"]


def test_a_withdrawn_plan_keeps_only_what_the_crew_has_taken_on():
    jobs = [{"status": status, "start": "soon"} for status in ("planned", "accepted", "started")]
    shown = retained.withdrawn("plan", {"jobs": jobs}, "why")["jobs"]
    assert [(job["status"], job["start"]) for job in shown] == [
        ("waiting", None),
        ("accepted", "soon"),
        ("started", "soon"),
    ]


def test_a_listener_that_falls_behind_is_cut_off():
    async def main():
        board = retained.RetainedTopics(lambda _: None)
        with board.listen() as slow, board.listen() as quick:
            for _ in range(retained.MOST_BEHIND + 1):
                board.post([alert("window_new", "A", 0)])
                await anext(quick)
            assert await anext(slow, None) is None

    asyncio.run(main())


def test_what_a_long_full_disk_costs_is_counted_and_a_snapshot_covers_it(tmp_path, monkeypatch):
    def full(changes):
        raise sqlite3.OperationalError("database or disk is full")

    async def main(store):
        health = Health()
        keep = store_writer.StoreWriter(store, StoreSettings(), health)
        with monkeypatch.context() as patch:
            patch.setattr(store, "write", full)
            for seq in range(1, 101):
                await keep.write([JournalEntry(seq, 0, "t", bytes(1000))], 0, everything=seq % 2)
        assert "disk is full" in health.alarms["disk"]
        await keep.write([], 0, everything=True)
        kept = [entry.seq for entry in store.entries(0)]
        assert 0 < len(kept) <= 20
        assert kept == list(range(keep.gap + 1, 101))
        assert health.counts["messages_unjournalled"] == keep.gap
        keep.add_snapshot(Snapshot(100, pack(0)))
        await keep.write([], 0, everything=True)
        assert keep.gap == 0
        keep.close()

    monkeypatch.setattr(store_writer, "MOST_UNWRITTEN", 20_000)
    monkeypatch.setattr(store_writer, "_RETRY", 0)
    with closing(Store(tmp_path, "paint")) as store:
        asyncio.run(main(store))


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


def test_text_from_a_payload_cannot_forge_a_log_line():
    record = logging.makeLogRecord({"msg": "jam\n<0>forged\x1b[2J", "levelno": logging.WARNING})
    assert systemd._Formatter(journal=True).format(record) == "<4>jam\n<4>  <0>forged\\x1b[2J"


def test_the_default_state_directory(monkeypatch, tmp_path):
    monkeypatch.delenv("STATE_DIRECTORY", raising=False)
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))
    assert systemd.state_directory("paint") == tmp_path / "mowd" / "paint"
    assert systemd.state_directory("..").resolve().parent == tmp_path / "mowd"
