"""Who may do what through HTTP."""

import socket
import stat

import pytest
from prometheus_client.parser import text_string_to_metric_families

from mowd.errors import InputError
from mowd.service.runtime.status import ALARMS
from mowd.store.export import journalled
from tests.servers import until
from tests.service.rig import report_running, serial_line

JOB = {"action": "add", "job": "oil", "machine": "M1", "duration": 60}


def test_a_change_needs_the_token_and_our_own_site(daemons, caplog):
    daemon = daemons(http='hosts = ["board.plant.example"]').start()
    token = daemon.daemon.token
    assert stat.S_IMODE((daemon.state / "http-token").stat().st_mode) == 0o600
    right = {"Authorization": f"Bearer {token}"}
    for headers, refusal in [
        ({}, 401),
        ({"Authorization": "Bearer "}, 401),
        ({"Authorization": "Bearer wröng"}, 401),
        ({"Authorization": f"Basic {token}"}, 401),
        ({"Cookie": f"token={token}"}, 401),
        (right | {"Origin": "http://other.example"}, 403),
        (right | {"Origin": "null"}, 403),
        (right | {"Sec-Fetch-Site": "same-site"}, 403),
        (right | {"Host": "other.example"}, 421),
    ]:
        assert daemon.http("/api/request/job", JOB, **headers)[0] == refusal, headers
    assert daemon.http("/api/request/job", JOB | {"title": "x" * 70_000}, **right)[0] == 413
    assert daemon.http("/api/state", Host="other.example")[0] == 421
    assert daemon.http("/api/what-if?stop=M1=60", Sec_Fetch_Site="cross-site")[0] == 403
    assert list(journalled(daemon.state)) == []

    ours = {"Host": "Board.plant.example:8470", "Origin": "http://Board.plant.example:8470"}
    status, answer, _ = daemon.http("/api/request/job", JOB | {"request_id": "a"}, **right, **ours)
    assert (status, answer["ok"], answer["request_id"]) == (200, True, "a")
    assert [message.topic for message in journalled(daemon.state)] == ["mowd/paint/request/job"]
    assert token not in caplog.text

    daemon.stop()
    assert daemon.start().daemon.token == token


def test_what_is_served(daemons, plant):
    daemon = daemons(serial_line(tick=3600)).start()
    assert set(daemon.http("/api/state")[1]["machines"]) == {"M1", "M2", "M3"}
    report_running(plant)
    loss = until(lambda: daemon.http("/api/what-if?stop=M3=10m")[1]["expected_loss"])
    assert loss == pytest.approx(10, abs=1)
    assert daemon.http("/api/what-if?stop=M9=10m")[0] == 400
    status, answer = daemon.change("job", **JOB | {"machine": "M11"})
    assert (status, "M11" in answer["message"]) == (422, True)
    assert daemon.change("job", action="accept", job="nobody's")[0] == 422

    for path in ("/", "/healthz", "/nothing"):
        headers = daemon.http(path)[2]
        assert "default-src 'self'" in headers["Content-Security-Policy"]
        assert headers["X-Content-Type-Options"] == "nosniff"
        assert "Access-Control-Allow-Origin" not in headers

    families = {
        f.name: f.samples for f in text_string_to_metric_families(daemon.http("/metrics")[1])
    }
    (received,) = families["mowd_received"]
    assert (received.labels, received.value) == ({"line": "paint"}, 6)
    assert {s.labels["alarm"]: s.value for s in families["mowd_alarm"]} == dict.fromkeys(ALARMS, 0)


def test_a_port_clash_is_a_clear_error_and_http_can_be_off(daemons, plant):
    daemon = daemons()
    with socket.create_server(("127.0.0.1", daemon.port)):
        with pytest.raises(InputError, match=rf'listen: "127.0.0.1:{daemon.port}" is in use'):
            daemon.start()
        daemon.file.write_text(daemon.file.read_text().replace(f"127.0.0.1:{daemon.port}", "off"))
        daemon.wait = lambda _: plant.wait("mowd/paint/status", lambda status: status["online"])
        assert daemon.start().daemon.url is None
