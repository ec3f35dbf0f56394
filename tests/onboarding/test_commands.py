"""discover, init and check --live as a user runs them, on a real broker and on logs."""

import contextlib
import json
import signal
import subprocess
import sys
from datetime import UTC, datetime

import pytest
from typer.testing import CliRunner

from mowd.cli import app
from mowd.config import load_config
from mowd.errors import InputError
from mowd.events import StateEvent
from mowd.intake.decoder import Decoder
from mowd.intake.formats.sparkplug import REBIRTH, read_payload
from mowd.intake.logs import read_log
from mowd.onboarding.live import check_live
from tests.conftest import ROOT
from tests.onboarding import plants
from tests.servers import Mosquitto, free_port, until

SPARKPLUG = {
    name: bytes.fromhex(text)
    for name, text in json.loads((ROOT / "tests/intake/formats/sparkplug.json").read_text()).items()
}
LINE = plants.Line(seed=101, parts=200, failing=0.04)


def init(*args):
    """In this process, which is quicker."""
    return (
        CliRunner()
        .invoke(app, ["init", "--no-replay", *map(str, args)], catch_exceptions=False)
        .stdout
    )


@contextlib.contextmanager
def listening(client, *args):
    """Runs a command until the block ends, and it has heard all that was published in it.

    A broker keeps one client's messages in order, so once the command has answered a last
    Sparkplug message it has heard the others.
    """
    command = [sys.executable, "-m", "mowd", *map(str, args)]
    with subprocess.Popen(command, stdout=-1, stderr=-1, text=True) as process:
        try:
            assert (line := process.stderr.readline()).startswith("Listening"), line
            yield process
            client.publish("spBv1.0/G/NDATA/Last", SPARKPLUG["node birth"])
            until(lambda: any(m.topic.endswith("Last") for m in client.messages))
            process.send_signal(signal.SIGINT)
            process.out, process.err = process.communicate(timeout=120)
        finally:
            process.kill()
    assert "Traceback" not in process.err, process.err


def publish_every_shape(client):
    """One machine for each gateway, the last a Sparkplug node that was born long ago."""
    for number, gateway in enumerate(plants.GATEWAYS, 1):
        client.publish(*gateway(plants.T0 * 1000, "state", f"M{number}", "running"))
    client.publish("works/L1/B1/level", b"\xff")
    client.publish("works/L1/B1/level", "2")
    client.publish("spBv1.0/G/DDATA/N/M11", SPARKPLUG["failed"])
    request = until(lambda: client.messages)[0]
    assert read_payload(request.payload).metrics[0].name == REBIRTH
    client.publish("spBv1.0/G/NBIRTH/N", SPARKPLUG["node birth"])
    client.publish("spBv1.0/G/DBIRTH/N/M11", SPARKPLUG["device birth"])


def test_from_an_unknown_broker_to_a_line_file_that_hears_it(mosquitto, tmp_path):
    path, url = tmp_path / "line.toml", mosquitto.url
    with mosquitto.client("spBv1.0/+/NCMD/#") as client:
        with listening(client, "discover", url, "--rebirth", "--json", "--duration", "5m") as run:
            publish_every_shape(client)
        shapes = {e["asset"]: e["shape"] for e in json.loads(run.out) if e["role"] == "state"}
        assert [shapes[f"M{n}"] for n in range(1, 12)] == [
            *("bare value", "bare value", "Kepware", "Ignition", "UMH", *["MTConnect"] * 3),
            *("JSON", "JSON tags", "Sparkplug B"),
        ]

        client.messages.clear()
        with listening(client, "init", url, "--rebirth", "-o", path) as run:
            publish_every_shape(client)
        assert run.returncode == 0 and "Drafted 11 machines, 10 buffers" in run.err
        assert load_config(path).mqtt.url == url

        last = '\n[[signal]]\ntopic = "spBv1.0/G/+/+"\npreset = "sparkplug"\ntag = "bdSeq"\n'
        path.write_text(path.read_text() + last + 'role = "count"\nasset = "M1"\n')
        client.messages.clear()
        with listening(client, "check", path, "--live", "--seconds", 300) as run:
            publish_every_shape(client)
        heard, rest = run.out.split("Codes with no meaning")
        assert all(f"M{n} state on" in heard.split("Not heard")[0] for n in range(1, 12))
        assert "M11 state: 1" in rest and "not UTF-8" in rest
        assert run.returncode == 1


def test_the_live_check_passes_once_everything_is_heard(mosquitto, tmp_path, capsys):
    messages = list(LINE.messages(plants.node_red))[:7]
    text, _ = plants.drafted(messages)
    (path := tmp_path / "line.toml").write_text(f'{text}[mqtt]\nurl = "{mosquitto.url}"\n')
    with mosquitto.client() as client:
        for message in messages[1:]:
            client.publish(message.topic, message.payload, retain=True)
        assert not check_live(load_config(path), 0.5)
        assert messages[0].topic in capsys.readouterr().out.split("Not heard")[1]
        client.publish(messages[0].topic, messages[0].payload, retain=True)
    until(lambda: check_live(load_config(path), 0.5))


def test_a_broker_that_cannot_be_used(mowd, tmp_path):
    with pytest.raises(InputError, match="cannot be reached"):
        init(f"mqtt://127.0.0.1:{free_port()}")
    with Mosquitto(tmp_path, "allow_anonymous false") as closed:
        with pytest.raises(InputError, match="MOWD_MQTT_PASSWORD"):
            init(closed.url)
        told = mowd("discover", closed.url.replace("//", "//me:hunter2@"), code=2).stderr
    assert "holds a password" in told and "hunter2" not in told


def local(ts):
    return f"{datetime.fromtimestamp(ts, UTC):%d.%m.%Y %H:%M:%S.%f}"


def signals_table():
    yield "time;asset;signal;value"
    for ts, kind, name, value in LINE.changes:
        if kind in ("state", "level"):
            yield f"{local(ts)};{name};{kind};{plants.WORDS.get(value, value)}"


def tags_table():
    yield "Timestamp;TagName;Value;Quality"
    for ts, kind, name, value in LINE.changes:
        if kind in ("state", "level"):
            yield f"{local(ts)};{name}.{kind};{plants.UMH.get(value, value)};Good"


def wide_table():
    names = LINE.machines + LINE.buffers
    yield ";".join(["Time", *(f"{name} state" for name in LINE.machines), *LINE.buffers])
    for ts, kind, name, value in LINE.changes:
        if kind in ("state", "level"):
            cells = [str(plants.PACKML.get(value, value)) * (n == name) for n in names]
            yield ";".join([local(ts), *cells])


@pytest.mark.parametrize("table", [signals_table, tags_table, wide_table])
def test_a_draft_reads_the_export_that_it_came_from(tmp_path, table):
    log, path = tmp_path / "export.csv", tmp_path / "line.toml"
    log.write_text("\n".join(table()), encoding="utf-16")
    path.write_text(init(log, "--timezone", "UTC").replace('"line"', '"mine"'))
    config = load_config(path)
    assert [m.name for m in config.machine] == LINE.machines
    decoder = Decoder(config)
    events = [event for message in read_log(log, config) for event in decoder.decode(message)]
    assert [e.ts for e in events if type(e) is StateEvent and e.state == "failed"] == [
        ts for ts, _, _, value in LINE.changes if value == "failed"
    ]
    assert not decoder.rejected and not decoder.findings().unheard


def test_discover_prints_a_table(tmp_path):
    (log := tmp_path / "log").write_text("2026-03-21T06:00:00Z|execution|ACTIVE|note|\x1b[2J\n")
    _, state, note = CliRunner().invoke(app, ["discover", str(log)]).stdout.splitlines()
    assert state.startswith("log/execution") and state.endswith("state of Machine1 (mtconnect)")
    assert note.endswith("?[2J")


def test_init_overwrites_nothing(tmp_path):
    (path := tmp_path / "line.toml").write_text("mine")
    with pytest.raises(InputError, match="exists"):
        init("-", "-o", path)
    assert path.read_text() == "mine"


@pytest.mark.field
def test_cycle_times_that_leave_out_the_change_of_part_are_marked(field_data):
    lines = init(field_data / "lego-loop/events.csv").splitlines()
    assert ["CHECK" in line for line in lines if line.startswith("cycle_time")] == [True, True]


@pytest.mark.field
@pytest.mark.parametrize(
    ("log", "options", "order"),
    [
        ("lego-loop/raw.txt", [], "1 2"),
        ("lego-five-stations/events.csv", ["--column", "time=timestamp_real"], "1 2 3 4 5"),
        ("lego-factory/events.csv", ["--timezone", "UTC"], "11 21 22 31 41 51 52 61 71"),
        ("nist-cnc/GFAgie01-20161020-20161021.txt", [], "1"),
    ],
)
def test_recordings_of_real_lines(field_data, tmp_path, log, options, order):
    init(field_data / log, "-o", path := tmp_path / "line.toml", *options)
    config = load_config(path)
    assert " ".join("".join(filter(str.isdigit, m.name)) for m in config.machine) == order
    decoder = Decoder(config)
    for message in read_log(field_data / log, config):
        decoder.decode(message)
    found = decoder.findings()
    assert (decoder.rejected, found.unheard, found.unmapped) == (0, [], [])
    assert not [problem for problem in decoder.problems() if "clock" in problem]
