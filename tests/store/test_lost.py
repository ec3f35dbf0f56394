"""A store that is emptied or deleted."""

import shutil
from contextlib import closing

import pytest

from mowd.errors import InputError
from mowd.store.database import Store
from mowd.store.export import journalled
from tests.service.rig import Embedded, level_topic


@pytest.mark.parametrize("damage", ["empty", "missing"])
def test_it_is_refused_until_it_is_moved_away(tmp_path, damage):
    Store(tmp_path, "paint").close()
    path = tmp_path / "mowd.db"
    path.write_bytes(b"") if damage == "empty" else path.unlink()
    with pytest.raises(InputError, match=f"is damaged: it is {damage}"):
        Store(tmp_path, "paint")
    for file in tmp_path.glob("mowd.db*"):
        file.unlink()
    Store(tmp_path, "paint").close()


def test_an_empty_file_is_a_first_start_unless_an_earlier_release_left_its_token(tmp_path):
    for name in ("mowd.db", "http-token"):
        (tmp_path / name).touch()
    with pytest.raises(InputError, match="it is empty"):
        Store(tmp_path, "paint")
    (tmp_path / "http-token").unlink()
    with closing(Store(tmp_path, "paint")) as store:
        assert store.meta["line"] == "paint"


@pytest.mark.parametrize("damage", ["folder", "log", "emptied"])
def test_a_running_daemon_writes_it_anew(tmp_path, mosquitto, damage):
    with Embedded(tmp_path / "mowd", mosquitto.url) as daemon, mosquitto.client("mowd/#") as plant:
        instance = daemon.start().wait(lambda status: status["advising"])["instance"]
        assert daemon.change("job", action="add", job="oil", machine="M3", duration=60)[0] == 200
        if damage == "folder":
            shutil.rmtree(daemon.state)
        else:
            (daemon.state / "mowd.db-wal").unlink()
        if damage == "emptied":
            (daemon.state / "mowd.db").write_bytes(b"")
        status = daemon.wait(lambda status: status["alarms"] == ["disk"])
        assert "was deleted or emptied" in status["problems"][0]
        with pytest.raises(InputError, match="already running"):
            Store(daemon.state, "paint")
        plant.publish(level_topic("B1"), "3")
        daemon.wait(lambda status: status["received"] == 2)
        daemon.stop()
        kept = len(list(journalled(daemon.state)))
        assert kept == (2 if "nothing is lost" in status["problems"][0] else 1)
        assert kept == 2 or damage == "emptied"
        plant.messages.clear()
        assert daemon.start().wait(lambda status: status["advising"])["instance"] == instance
        assert [job["id"] for job in plant.wait("mowd/paint/plan")["jobs"]] == ["oil"]
