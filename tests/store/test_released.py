"""Every later release must open the stores that earlier ones wrote, and go on from them.

A folder in `released/` never changes. It holds the store of a daemon that was killed, and its line
file. In format1, the snapshot has M2's failure and the job "oil". The journal after it has a new
estimate for M2, a level of 1 in B2 and the job "belt". InfluxDB has had none of the points.
"""

import gzip
import json
from contextlib import closing
from pathlib import Path

import pytest

from mowd.common.times import epoch
from mowd.config import load_config
from mowd.service.journal.recovery import recover
from mowd.store import format
from mowd.store.database import Store
from mowd.store.export import journalled
from mowd.store.rows import unpack

RELEASED = Path(__file__).parent / "released"


@pytest.mark.parametrize("version", range(1, len(format.MIGRATIONS) + 1))
def test_a_released_store_is_restored(version, tmp_path):
    folder = RELEASED / f"format{version}"
    (tmp_path / "mowd.db").write_bytes(gzip.decompress((folder / "mowd.db.gz").read_bytes()))
    messages, outcomes = list(journalled(tmp_path)), []
    failed, revised = (m for m in messages if b"expected_duration" in m.payload)
    with closing(Store(tmp_path, "paint")) as store:
        assert 0 < store.saved[0] < store.last_entry().seq
        worker = recover(store, load_config(folder / "line.toml"), lambda _: None, outcomes.append)
        waiting = [point for parcel in store.parcels(0, 10**6) for point in unpack(parcel.body)]
    assert not any(outcome.faults for outcome in outcomes)
    assert any(point.startswith("mowd_window,") for point in waiting)

    *_, tick = worker.journalled.replay(())
    said = {p.topic.removeprefix("mowd/paint/"): p.payload for p in tick.publications}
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
