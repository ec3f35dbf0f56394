"""TLS, certificates and passwords on real servers, and the Mosquitto files of deploy/."""

import ssl
import subprocess

import pytest

from mowd.errors import InputError
from mowd.linefile.connections import InfluxSettings, MqttSettings
from mowd.service.mqtt.broker import client_options
from mowd.service.publish.influx_writer import InfluxWriter, UnavailableError
from mowd.store.export import journalled
from tests.conftest import ROOT
from tests.servers import InfluxDB, Mosquitto, free_port, program, until
from tests.service.rig import STATUS, level_topic

PASSWORD = "pässword #1"


def passwords(path, *users):
    path.touch(0o600)
    for user in users:
        subprocess.run([program("mosquitto_passwd"), "-b", path, user, PASSWORD], check=True)
    return path


def test_mqtt_with_a_private_ca_a_certificate_and_a_password(daemons, pki, tmp_path, caplog):
    settings = (
        f"cafile {pki}/ca.pem\ncertfile {pki}/server.pem\nkeyfile {pki}/server.key\n"
        f"require_certificate true\npassword_file {passwords(tmp_path / 'users', 'mowd')}"
    )
    (tmp_path / "right").write_text(f"{PASSWORD}\r\n", encoding="utf-8-sig")
    (tmp_path / "wrong").write_text("not-the-password")
    right = {
        "username": "mowd",
        "password_file": tmp_path / "right",
        "ca_file": pki / "ca.pem",
        "cert_file": pki / "client.pem",
        "key_file": pki / "client.key",
    }
    with Mosquitto(tmp_path / "secure", settings) as broker:

        def start(host="127.0.0.1", **changes):
            keys = "".join(f'{k} = "{v}"\n' for k, v in (right | changes).items() if v)
            daemon = daemons(url=f"mqtts://{host}:{broker.port}", mqtt=keys).start(online=False)
            return daemon, daemon.wait(lambda status: status["online"] or status["alarms"])

        for changes, said in [
            ({"ca_file": pki / "other.pem"}, "certificate verify failed"),
            ({"host": "localhost"}, "mismatch"),
            ({"cert_file": None, "key_file": None}, "cannot be reached"),
            ({"password_file": tmp_path / "wrong"}, "username and the password"),
        ]:
            daemon, status = start(**changes)
            assert not status["online"]
            assert said in status["problems"][0]
            daemon.stop()

        daemon, status = start()
        assert status["online"]
        context = ssl.create_default_context(cafile=pki / "ca.pem")
        context.load_cert_chain(pki / "client.pem", pki / "client.key")
        with broker.client(login=("mowd", PASSWORD), tls=context) as plant:
            for _ in range(500):
                plant.paho.publish(level_topic("B1"), "1" + " " * 500, 1)
            daemon.wait(lambda status: status["received"] == 500)
        daemon.stop()
    assert PASSWORD not in caplog.text
    assert "not-the-password" not in caplog.text
    assert PASSWORD.encode() not in (daemon.state / "mowd.db").read_bytes()


def test_mqtt_over_websockets(daemons, tmp_path):
    port = free_port()
    settings = (
        f"allow_anonymous true\nlistener {port} 127.0.0.1\nprotocol websockets\nsocket_domain ipv4"
    )
    with Mosquitto(tmp_path / "web", settings) as broker, broker.client() as plant:
        daemon = daemons(url=f"ws://127.0.0.1:{port}").start()
        for _ in range(200):
            plant.paho.publish(level_topic("B1"), "1", 1)
        daemon.wait(lambda status: status["received"] == 200)
        daemon.stop()


def test_the_shipped_broker_keeps_a_backlog_and_keeps_each_user_to_its_part(
    daemons, tmp_path, monkeypatch
):
    shipped = ROOT / "deploy" / "mosquitto"
    passwords(tmp_path / "mowd.passwd", "mowd-paint", "gateway", "crew")
    (tmp_path / "mowd.acl").write_text((shipped / "mowd.acl").read_text())
    broker = Mosquitto(tmp_path / "shipped")
    conf = broker.folder / "mosquitto.conf"
    user = conf.read_text().splitlines()[0]
    text = (shipped / "mowd.conf").read_text().replace("/etc/mosquitto", str(tmp_path))
    text = text.replace("listener 1883", f"listener {broker.port}")
    conf.write_text(f"{user}\npersistence_location {broker.folder}/\n{text}")
    monkeypatch.setenv("MOWD_MQTT_PASSWORD", PASSWORD)
    with broker:
        daemon = daemons(url=broker.url, mqtt='username = "mowd-paint"').start()
        daemon.stop()
        with broker.client(login=("gateway", PASSWORD)) as gateway:
            for _ in range(1500):
                gateway.paho.publish(level_topic("B1"), "1", 1)
            gateway.publish("mowd/paint/request/job", "not a gateway's to ask")
        broker.stop()
        broker.start()
        with broker.client("mowd/#", login=("crew", PASSWORD)) as crew:
            crew.publish(level_topic("B1"), "not the crew's to tell")
            crew.publish(STATUS, {"online": True, "forged": True})
            daemon.start()
            job = {"action": "add", "job": "oil", "machine": "M1", "duration": 60}
            crew.publish("mowd/paint/request/job", job)
            assert crew.wait("mowd/paint/response")["ok"]
            assert not any("forged" in status for status in crew.payloads(STATUS))
        daemon.stop()
    assert len(list(journalled(daemon.state))) == 1501


def test_influxdb_with_tls_and_a_password(pki, tmp_path, monkeypatch):
    settings = (
        f'auth-enabled = true\nhttps-enabled = true\nhttps-certificate = "{pki}/server.pem"\n'
        f'https-private-key = "{pki}/server.key"'
    )
    context = ssl.create_default_context(cafile=pki / "ca.pem")
    with InfluxDB(tmp_path, settings) as server:
        server.url = server.url.replace("http", "https")
        server.query("CREATE USER mowd WITH PASSWORD 'sesame' WITH ALL PRIVILEGES", context)

        def write(password, ca):
            monkeypatch.setenv("MOWD_INFLUXDB_PASSWORD", password)
            keys = {"database": "mowd", "username": "mowd", "ca_file": pki / ca}
            return InfluxWriter(InfluxSettings(url=server.url, **keys)).write(["m v=1 1000"])

        with pytest.raises(UnavailableError, match="certificate verify failed"):
            write("sesame", "other.pem")
        with pytest.raises(UnavailableError, match=r"401.*check the token or password"):
            write("barley", "ca.pem")
        assert write("sesame", "ca.pem") == []
        rows = until(lambda: server.query("SELECT * FROM m", context, u="mowd", p="sesame"))
        assert rows == [{"time": 1000, "v": 1}]


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"username": "a", "password_file": "missing"}, "password_file: missing cannot be read"),
        ({"username": "a", "password_env": "NOT_SET"}, r"\$NOT_SET must hold the password"),
        ({"url": "mqtts://127.0.0.1", "ca_file": __file__}, "ca_file.*in PEM form"),
        ({"url": "mqtts://127.0.0.1", "cert_file": __file__}, "cert_file.*matching pair"),
    ],
)
def test_a_secret_that_cannot_be_read_is_a_clear_error(keys, said):
    with pytest.raises(InputError, match=said):
        client_options(MqttSettings(**keys))
