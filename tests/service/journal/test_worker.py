"""What the worker lets out, and in which order."""

import json
import tomllib

import pytest

from mowd.config import parse_config
from mowd.journalled_pipeline import JournalledPipeline
from mowd.pipeline import Pipeline
from mowd.service.journal.worker import EngineWorker, WorkerOutput
from mowd.store.rows import JournalEntry
from mowd_models.forecast import Outlook
from tests.service import rig

CONFIG = parse_config(tomllib.loads(rig.serial_line(tick=10)))
FAILURE = json.dumps({"state": "failed", "expected_duration": 1800})
SIGNALS = [
    *((rig.state_topic(f"M{i}"), "running") for i in (1, 2, 3)),
    *((rig.level_topic(f"B{i}"), "2") for i in (1, 2)),
    (rig.state_topic("M2"), FAILURE),
]
# The failure comes just after a tick.
ENTRIES = [
    JournalEntry(n + 1, 1_700_000_001_000 + 2000 * n, topic, payload.encode())
    for n, (topic, payload) in enumerate(SIGNALS)
]


@pytest.fixture
def reports():
    return []


@pytest.fixture
def worker(reports):
    """Its outputs, and the windows that it announces early, gather in `reports`."""
    worker = EngineWorker(JournalledPipeline(CONFIG), CONFIG, reports.append)
    worker.start(reports.append, reports.append)
    yield worker
    worker.stop()


def apply(worker, entries):
    worker.submit(entries)
    worker.call(lambda: None).result(120)


def published(reports):
    return [
        p
        for report in reports
        for p in (report.publications if isinstance(report, WorkerOutput) else report)
    ]


def test_windows_go_out_before_the_cost_of_their_stop_is_worked_out(worker, reports, monkeypatch):
    repair_losses, out_by_then = Outlook.repair_losses, []

    def noting(outlook, machines):
        out_by_then[:] = published(reports)
        return repair_losses(outlook, machines)

    monkeypatch.setattr(Outlook, "repair_losses", noting)
    apply(worker, ENTRIES)
    last = [p.payload for p in out_by_then if p.topic == rig.advice_topic("M3")][-1]
    assert [window["cause"] for window in last["windows"]] == [["M2"]]
    assert [p.kind for p in published(reports)[len(out_by_then) :]] == ["failure"]


def test_all_goes_out_once_and_in_the_order_of_a_replay(worker, reports):
    apply(worker, ENTRIES)
    pipeline = Pipeline(CONFIG)
    steps = [step for entry in ENTRIES for step in pipeline.feed(entry.message())]
    assert [step.tick for step in steps[-2:]] == [True, False]
    assert published(reports) == [p for step in steps for p in step.publications]


def test_advice_does_not_wait_for_a_snapshot(worker, reports):
    apply(worker, ENTRIES[:-1])
    reports.clear()
    worker.wants_snapshot = True
    apply(worker, ENTRIES[-1:])
    (saved,) = (
        n
        for n, report in enumerate(reports)
        if isinstance(report, WorkerOutput) and report.snapshot
    )
    assert "failure" in [p.kind for p in published(reports[:saved])]
    assert reports[saved].snapshot.seq == len(ENTRIES)
