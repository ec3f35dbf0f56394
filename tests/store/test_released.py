"""Every later release must open the stores that earlier ones wrote, and go on from them.

The files in `released/` never change. Each folder holds a store that commit 836bd98 wrote, and its
line file.

- format1 is of a daemon that was killed. Its snapshot has M2's failure and the job "oil". The
  journal after it has a new estimate for M2, a level of 1 in B2 and the job "belt". InfluxDB has
  had none of the points.
- format1-learned is of five simulated hours, on a line whose M1 is faster than its file says, and
  whose failures are more frequent and longer. It has a score, an open failure, and
  open and finished jobs.
"""

import gzip
import json
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

import pytest

from mowd.common import snapshots
from mowd.common.times import epoch
from mowd.config import load_config
from mowd.journalled_pipeline import JournalledPipeline
from mowd.service.journal.recovery import recover
from mowd.store import format
from mowd.store.database import Store
from mowd.store.export import journalled
from mowd.store.rows import unpack

RELEASED = Path(__file__).parent / "released"


def unpacked(name, folder):
    """Put a released store into the folder. Gives its line file."""
    (folder / "mowd.db").write_bytes(gzip.decompress((RELEASED / name / "mowd.db.gz").read_bytes()))
    return load_config(RELEASED / name / "line.toml")


def saved_snapshot(name, folder):
    config = unpacked(name, folder)
    with closing(Store(folder, "paint")) as store:
        return config, store.saved[1]


def last_tick(pipeline):
    *_, tick = pipeline.replay(())
    return {p.topic.removeprefix("mowd/paint/"): p.payload for p in tick.publications}


def leaves(value, path=()):
    if isinstance(value, dict | list) and value:
        for key, inner in value.items() if isinstance(value, dict) else enumerate(value):
            yield from leaves(inner, (*path, key))
    else:
        yield path, value


@pytest.mark.parametrize("version", range(1, len(format.MIGRATIONS) + 1))
def test_a_released_store_is_restored(version, tmp_path):
    config = unpacked(f"format{version}", tmp_path)
    messages, outcomes = list(journalled(tmp_path)), []
    failed, revised = (m for m in messages if b"expected_duration" in m.payload)
    with closing(Store(tmp_path, "paint")) as store:
        assert 0 < store.saved[0] < store.last_entry().seq
        worker = recover(store, config, lambda _: None, outcomes.append)
        waiting = [point for parcel in store.parcels(0, 10**6) for point in unpack(parcel.body)]
    assert not any(outcome.faults for outcome in outcomes)
    assert any(point.startswith("mowd_window,") for point in waiting)

    said = last_tick(worker.journalled)
    assert epoch(said["M2/failure"]["since"]) == failed.ts
    assert said["M2/failure"]["reason"] == json.loads(failed.payload)["reason"]
    assert epoch(said["M2/failure"]["expected_end"]) == pytest.approx(revised.ts + 2400, abs=60)
    assert said["M3/passive"]["windows"][0]["cause"] == ["M2"]
    assert {name: view["level"] for name, view in said["line"]["buffers"].items()} == {
        "B1": 2,
        "B2": 1,
    }
    assert said["line"]["machines"]["M1"]["health"] == 2
    assert {"oil", "belt"} <= {job["id"] for job in said["plan"]["jobs"]}


@pytest.mark.parametrize("name", ["format1", "format1-learned"])
def test_every_value_of_a_released_snapshot_is_read(name, tmp_path):
    config, saved = saved_snapshot(name, tmp_path)
    restored = JournalledPipeline(config, saved, lambda _: None).pipeline
    again = dict(leaves(json.loads(json.dumps(restored.snapshot()))))
    stored = dict(leaves(saved["pipeline"]))
    del stored["engine", "version"]
    assert len(stored) > 200
    assert {path: again.get(path, "lost") for path in stored} == stored


def test_a_released_store_keeps_what_it_learned_its_score_and_its_jobs(tmp_path):
    """The values are those that 836bd98 published from this store."""
    restored = JournalledPipeline(*saved_snapshot("format1-learned", tmp_path))
    said, learned = last_tick(restored), restored.pipeline.engine.estimates()["machines"]
    assert (learned["M1"]["cycle_time"], learned["M1"]["mttr"]) == (44.18, 351.0)
    assert (learned["M2"]["mtbf"], learned["M2"]["mttr"]) == (9732.0, 541.6)
    assert [said["score"][key] for key in ("promises", "held", "preventive_s")] == [118, 115, 600]
    assert (said["M2/failure"]["open"], said["M2/failure"]["reason"]) == (True, "jam")
    statuses = {job["id"]: job["status"] for job in said["plan"]["jobs"]}
    assert statuses == {"belt": "accepted", "filter": "started", "oil": "waiting"}
    assert [job["id"] for job in said["plan"]["finished"]] == ["guard", "oil"]


def test_the_schema_has_every_released_key():
    for record, keys in json.loads((RELEASED / "snapshot-keys.json").read_text()).items():
        assert {entry.split("=")[0] for entry in snapshots.SCHEMA[record].split()} >= {
            *keys.split()
        }


def test_a_field_can_be_renamed_only_under_its_stored_key(monkeypatch):
    @dataclass
    class Evidence:
        repair_times: int = 0

    monkeypatch.setitem(snapshots.SCHEMA, "trial", "repairs")
    with pytest.raises(TypeError, match="differ in repair_times, repairs"):
        snapshots.stored("trial")(Evidence)

    monkeypatch.setitem(snapshots.SCHEMA, "trial", "repairs=repair_times")
    write, read = snapshots.writer_and_reader(snapshots.stored("trial")(Evidence))
    assert read({"repairs": 3}) == snapshots.from_stored(Evidence(), {"repairs": 3}) == Evidence(3)
    assert write(Evidence(3)) == snapshots.to_stored(Evidence(3)) == {"repairs": 3}
    with pytest.raises(ValueError, match="unlisted"):
        read({"unlisted": 3})
