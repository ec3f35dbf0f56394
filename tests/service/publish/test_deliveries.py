"""What goes to InfluxDB and to the webhook, whatever they answer."""

import json
import ssl
import time

import pytest

from mowd.errors import InputError
from mowd.events import Message
from mowd.journalled_pipeline import JournalledPipeline
from mowd.linefile.connections import InfluxSettings
from mowd.service.publish import influx_writer
from mowd.service.publish.influx_writer import InfluxWriter, UnavailableError
from mowd.service.publish.sinks import publish_steps
from tests.servers import until
from tests.service.rig import advice_topic, influx_section, level_topic, report_running, state_topic

POINTS = [f"m v={i} {i}" for i in range(8)]
BAD = "unable to parse"


@pytest.fixture(params=[{"database": "d"}, {"org": "o", "bucket": "b"}], ids=["1.x", "2"])
def writer(request, stand_in, monkeypatch):
    monkeypatch.setenv("MOWD_INFLUXDB_TOKEN", "s3cret")
    return InfluxWriter(InfluxSettings(url=stand_in.url, **request.param))


def test_a_batch_that_is_too_large_is_split(writer, stand_in):
    stand_in.answer = lambda r: (413 if r.body.count(b"\n") > 1 else 204, "", {})
    assert writer.write(POINTS) == []
    taken = [r.body.decode() for r in stand_in.requests if r.body.count(b"\n") <= 1]
    assert "\n".join(taken).splitlines() == POINTS
    assert all("precision=ms" in request.path for request in stand_in.requests)


@pytest.mark.parametrize("status", [400, 422])
def test_only_the_bad_point_is_set_aside(writer, stand_in, status):
    stand_in.answer = lambda r: (status, BAD, {}) if b"v=5" in r.body else (204, "", {})
    assert writer.write(POINTS) == [("m v=5 5", BAD)]


@pytest.mark.parametrize(
    ("status", "headers", "wait"),
    [(429, {"Retry-After": "7"}, 7), (503, {}, None), (401, {}, 15), (403, {}, 15), (404, {}, 15)],
)
def test_other_refusals_keep_the_points_and_hide_the_token(writer, stand_in, status, headers, wait):
    stand_in.answer = lambda request: (status, f"no: {request.headers['Authorization']}", headers)
    with pytest.raises(UnavailableError, match=rf"{status}: no: Token \*\*\*") as refusal:
        writer.write(POINTS)
    assert (refusal.value.wait, len(stand_in.requests)) == (wait, 1)


def test_influxdb_2_over_tls_with_a_client_certificate(stand_in, pki, monkeypatch):
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH, cafile=pki / "ca.pem")
    context.load_cert_chain(pki / "server.pem", pki / "server.key")
    context.verify_mode = ssl.CERT_REQUIRED
    stand_in.get_request = lambda: (
        context.wrap_socket(stand_in.socket.accept()[0], server_side=True),
        ("127.0.0.1", 0),
    )
    monkeypatch.setenv("MOWD_INFLUXDB_TOKEN", "s3cret")
    keys = {"url": stand_in.url.replace("http", "https"), "org": "o", "bucket": "b"}
    keys |= {"cert_file": pki / "client.pem", "key_file": pki / "client.key"}
    with pytest.raises(UnavailableError, match="certificate verify failed"):
        InfluxWriter(InfluxSettings(**keys, ca_file=pki / "other.pem")).write(POINTS)
    assert InfluxWriter(InfluxSettings(**keys, ca_file=pki / "ca.pem")).write(POINTS) == []
    (request,) = stand_in.requests
    assert request.path == "/api/v2/write?org=o&bucket=b&precision=ms"
    assert request.headers["Authorization"] == "Token s3cret"


def test_a_real_server_takes_the_good_points_among_bad_ones(influxdb):
    influxdb.database += ' "new"'
    writer = InfluxWriter(InfluxSettings(url=influxdb.url, database=influxdb.database))
    refused = writer.write([*POINTS[:4], "m v=NaN 10", *POINTS[4:], "m v=1i 11"])
    assert [refusal.point for refusal in refused] == ["m v=NaN 10", "m v=1i 11"]
    assert [row["v"] for row in influxdb.query("SELECT * FROM m")] == list(range(8))


def test_points_too_old_for_the_database_are_counted(influxdb):
    influxdb.query(f"ALTER RETENTION POLICY autogen ON {influxdb.database} DURATION 52w")
    writer = InfluxWriter(InfluxSettings(url=influxdb.url, database=influxdb.database))
    assert len(writer.write([*POINTS, f"m v=9 {round(time.time() * 1000)}"])) == len(POINTS)
    assert [row["v"] for row in influxdb.query("SELECT * FROM m")] == [9]


def test_a_bucket_on_a_1x_server_is_not_lost_in_silence(influxdb):
    with pytest.raises(UnavailableError, match="takes database instead"):
        InfluxWriter(InfluxSettings(url=influxdb.url, bucket="b")).write(POINTS)


def test_the_daemon_sets_refused_points_aside_and_goes_on(daemons, plant, stand_in):
    stand_in.database = "d"
    stand_in.answer = lambda r: (400, BAD, {}) if b"mowd_health" in r.body else (204, "", {})
    daemon = daemons(more=influx_section(stand_in)).start()
    plant.publish("plant/paint/machine/M1/health", "1")
    status = daemon.wait(lambda s: s["alarms"] == ["points"] and not s["points_waiting"])
    assert status["dropped"] == 1
    daemon.stop()
    ((kept,),) = daemon.query("SELECT value FROM meta WHERE key = 'refused'")
    assert json.loads(kept)[0][0].startswith("mowd_health")


def test_the_webhook_gets_new_and_cancelled_windows(daemons, plant, stand_in, monkeypatch, caplog):
    monkeypatch.setenv("MOWD_WEBHOOK_URL", f"{stand_in.url}/s3cret-path")
    monkeypatch.setenv("MOWD_WEBHOOK_TOKEN", "s3cret-token")
    stand_in.answer = lambda request: (503, "", {})
    daemon = daemons(more="[webhook]\n").start()
    report_running(plant)
    plant.publish(state_topic("M2"), {"state": "failed", "expected_duration": 1800})
    assert daemon.wait(lambda status: status["alarms"] == ["webhook"])["advising"]
    plant.publish(state_topic("M2"), "running")
    taken = []
    stand_in.answer = lambda request: taken.append(json.loads(request.body)) or (200, "", {})

    def on_m3():
        return [alert for alert in taken if alert["machine"] == "M3"]

    until(lambda: len(on_m3()) == 2)
    assert [alert["kind"] for alert in on_m3()] == ["window_new", "window_cancelled"]
    assert on_m3()[0]["text"] == f"paint: {on_m3()[0]['message']}"
    assert stand_in.requests[0].headers["Authorization"] == "Bearer s3cret-token"
    daemon.wait(lambda status: not status["alarms"])
    assert "s3cret" not in caplog.text


def test_a_replay_is_published(daemons, plant, influxdb, mosquitto):
    config = daemons(more=influx_section(influxdb)).config
    messages = [
        *(Message(1.7e9, state_topic(name), b"running") for name in ("M1", "M2", "M3")),
        *(Message(1.7e9, level_topic(name), b"2") for name in ("B1", "B2")),
        Message(1.7e9 + 2, state_topic("M2"), b'{"state": "failed", "expected_duration": 1800}'),
    ]
    steps = list(JournalledPipeline(config).replay(messages))

    def paced():
        yield from steps[:-1]
        until(lambda: influxdb.query("SELECT * FROM mowd_window WHERE duration_s > 0"))
        yield steps[-1]

    publish_steps(config, paced())
    expected = [(p.topic, p.encode()) for step in steps for p in step.publications]
    until(lambda: len(plant.messages) == len(expected))
    assert [(m.topic, m.payload) for m in plant.messages] == expected
    assert plant.wait(advice_topic("M3"))["windows"]
    mosquitto.stop()
    with pytest.raises(InputError, match="cannot be reached"):
        publish_steps(config, steps)


@pytest.mark.parametrize(
    ("status", "text", "said"),
    [
        (400, '{"error": "Adding a new database would exceed limit"}', "not at fault"),
        (422, '{"error": "engine: write-ahead log is closed"}', "not at fault"),
        (200, "<html>Sign in</html>", "Something else"),
        (200, "", "no receipt"),
        (302, "", "no receipt"),
    ],
)
def test_an_answer_that_blames_no_point_costs_none(writer, stand_in, status, text, said):
    stand_in.answer = lambda request: (status, text, {})
    with pytest.raises(UnavailableError, match=said):
        writer.write(POINTS)
    assert len(stand_in.requests) == 1


def test_a_limit_too_low_for_any_point_costs_none(writer, stand_in):
    stand_in.answer = lambda request: (413, "", {})
    with pytest.raises(UnavailableError, match="limit on the size"):
        writer.write(POINTS)


@pytest.mark.parametrize(("pause", "said"), [(0.05, "not finished its answer"), (0, "no receipt")])
def test_an_endless_answer_meets_a_deadline_or_a_cap(writer, stand_in, monkeypatch, pause, said):
    def endless():
        while True:
            time.sleep(pause)
            yield "x" if pause else "x" * 10_000

    monkeypatch.setattr(influx_writer, "DEADLINE", 0.3 if pause else 60)
    stand_in.answer = lambda request: (200, endless(), {"Content-Length": 10**12})
    with pytest.raises(UnavailableError, match=said):
        writer.write(POINTS)


def test_the_newer_words_for_old_points_take_one_request(writer, stand_in):
    words = "partial write: dropped 6 points outside retention policy of duration 24h0m0s - "
    text = json.dumps({"message": f"{words}{'oldest point ' * 40} dropped=6 for database: d"})
    stand_in.answer = lambda request: (422, text, {})
    assert (len(writer.write(POINTS)), len(stand_in.requests)) == (6, 1)
