"""Restores the daemon's state from the store: the snapshot, then the journal after it."""

import logging
import sqlite3
import time
from collections.abc import Callable
from itertools import islice

from mowd.journalled_pipeline import JournalledPipeline
from mowd.linefile import Config
from mowd.service.journal.worker import EngineWorker, WorkerOutput
from mowd.store import format
from mowd.store.database import Store
from mowd_models.policy import Policy

log = logging.getLogger(__name__)


def recover(
    store: Store,
    config: Config,
    policy: Callable[[Config], Policy | None],
    report: Callable[[WorkerOutput], None],
) -> EngineWorker:
    """A worker that has applied the whole journal, and whose thread has not started.

    Only entries whose points had not reached the outbox are reported. Raises InputError.
    """
    began = time.monotonic()
    seq, snapshot = store.saved
    try:
        worker = EngineWorker(JournalledPipeline(config, snapshot, policy), config, report, seq)
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        if snapshot is None:
            raise
        raise format.damaged(store.path, f"its snapshot cannot be restored ({error!r})") from None
    applied = max(store.meta.get("applied", 0), seq)
    try:
        worker.redo(store.entries(seq, applied))
        rest = store.entries(applied)
        while entries := list(islice(rest, 1000)):
            worker.apply(entries)
    except sqlite3.Error as error:
        raise format.damaged(store.path, error) from None
    if worker.seq:
        log.info(
            "Restored the state in %.1f s, from a snapshot and %d journal entries",
            time.monotonic() - began,
            worker.seq - seq,
        )
    return worker
