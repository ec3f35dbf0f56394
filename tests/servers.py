"""Real servers for tests, on free loopback ports.

The fixtures `mosquitto` and `influxdb` give each test a broker and a database of its own.
Benchmarks use the classes, as context managers.
"""

import json
import os
import pwd
import random
import shutil
import signal
import socket
import subprocess
import threading
import time
import urllib.parse
import urllib.request
import uuid
from collections import deque
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import NamedTuple

import paho.mqtt.client as paho
import pytest

_claims = deque()


def free_port():
    """One that stays free until its server starts, and while that restarts.

    It is below those that the system gives to connections. Other test processes pass it over for
    as long as this one holds the UDP port of the same number.
    """
    while True:
        address = "127.0.0.1", random.SystemRandom().randrange(20_000, 32_000)
        claim = socket.socket(type=socket.SOCK_DGRAM)
        try:
            claim.bind(address)
            with socket.socket() as probe:
                probe.bind(address)
        except OSError:
            claim.close()
            continue
        _claims.append(claim)
        if len(_claims) > 100:
            _claims.popleft().close()
        return address[1]


def until(condition, timeout=120, what="the condition"):
    """Poll until `condition()` is true, and return its value."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.02)
    return value


def program(name):
    """The path of a program. Skips the test where it is missing."""
    path = shutil.which(name, path=f"{os.environ.get('PATH', '')}:/usr/sbin:/usr/local/sbin")
    return path or pytest.skip(f"{name} is not installed")


class Server:
    """A process that listens on `port`, and can be stopped and started again with its data."""

    def __init__(self, folder):
        self.folder = Path(folder)
        self.folder.mkdir(parents=True, exist_ok=True)
        self.port = free_port()
        self.process = None

    def start(self):
        with (self.folder / "log").open("ab") as log:
            self.process = subprocess.Popen(self.command, stdout=log, stderr=log)
        until(self._listening, what=f"{self.command[0]} to listen")
        return self

    def stop(self, how=signal.SIGTERM):
        if self.process and self.process.poll() is None:
            self.process.send_signal(how)
            self.process.wait(60)

    def _listening(self):
        assert self.process.poll() is None, (self.folder / "log").read_text()
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.stop(signal.SIGKILL)


class Mosquitto(Server):
    """A broker that keeps its sessions over a restart. `settings` follow its listener."""

    def __init__(self, folder, settings="allow_anonymous true"):
        super().__init__(folder)
        self.url = f"mqtt://127.0.0.1:{self.port}"
        conf = self.folder / "mosquitto.conf"
        conf.write_text(
            f"user {pwd.getpwuid(os.getuid()).pw_name}\n"
            f"persistence true\npersistence_location {self.folder}/\n"
            "max_queued_messages 1000000\nset_tcp_nodelay true\n"
            f"listener {self.port} 127.0.0.1\n{settings}\n"
        )
        self.command = [program("mosquitto"), "-c", str(conf)]

    def client(self, *filters, **options):
        return Client(self.port, *filters, **options)


class RabbitMQ(Server):
    """RabbitMQ with only its MQTT listener. Erlang's own ports stay on loopback too."""

    def __init__(self, folder):
        super().__init__(folder)
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self._epmd_port = free_port()
        (self.folder / "plugins").write_text("[rabbitmq_mqtt].")
        (self.folder / "rabbitmq.conf").write_text(
            f"listeners.tcp = none\nmqtt.listeners.tcp.1 = 127.0.0.1:{self.port}\n"
            "distribution.listener.interface = 127.0.0.1\nlog.console = true\nlog.file = false\n"
            "mqtt.sparkplug = true\n"  # Or it delivers spBv1.0 as spBv1/0.
        )
        settings = {
            "HOME": self.folder,
            "ERL_EPMD_ADDRESS": "127.0.0.1",
            "ERL_EPMD_PORT": self._epmd_port,
            "RABBITMQ_NODENAME": "mowd@localhost",
            "RABBITMQ_DIST_PORT": free_port(),
            "RABBITMQ_CONFIG_FILE": self.folder / "rabbitmq.conf",
            "RABBITMQ_ENABLED_PLUGINS_FILE": self.folder / "plugins",
            "RABBITMQ_MNESIA_BASE": self.folder / "data",
            "RABBITMQ_LOG_BASE": self.folder / "logs",
            "RABBITMQ_ALLOW_INPUT": "true",  # So that the script gives its process to the server.
            "RABBITMQ_SERVER_ADDITIONAL_ERL_ARGS": "+S 1 +sbwt none -noinput -start_epmd false "
            "-kernel inet_dist_use_interface {127,0,0,1}",
        }
        pairs = (f"{name}={value}" for name, value in settings.items())
        self.command = ["env", *pairs, program("rabbitmq-server")]

    def __enter__(self):
        # One that Erlang started by itself would outlive the test.
        epmd = [program("epmd"), "-address", "127.0.0.1", "-port", str(self._epmd_port)]
        self._epmd = subprocess.Popen(epmd)
        try:
            return self.start()
        except BaseException:
            self.__exit__()
            raise

    def __exit__(self, *_):
        super().__exit__()
        self._epmd.kill()
        self._epmd.wait()

    def client(self, *filters, **options):
        return Client(self.port, *filters, **options)


class Relay:
    """A link to a broker that can be cut. What clients send through it gathers in `sent`."""

    def __init__(self, broker):
        self.sent = deque(maxlen=10_000)
        self._target = "127.0.0.1", broker.port
        self._listener = socket.create_server(("127.0.0.1", free_port()))
        self.url = f"mqtt://127.0.0.1:{self._listener.getsockname()[1]}"
        self._ends, self._up, self._lock = set(), True, threading.Lock()
        self.stalled = False
        """While set, the broker's bytes are swallowed, and nobody is told."""
        threading.Thread(target=self._accept, daemon=True).start()

    def cut(self):
        with self._lock:
            self._up = False
            for end in list(self._ends):
                with suppress(OSError):
                    end.shutdown(socket.SHUT_RDWR)

    def restore(self):
        self._up, self.stalled = True, False

    def _accept(self):
        with suppress(OSError):
            while True:
                threading.Thread(
                    target=self._serve, args=self._listener.accept(), daemon=True
                ).start()

    def _serve(self, near, _):
        with near, suppress(OSError), socket.create_connection(self._target) as far:
            with self._lock:
                if not self._up:
                    return
                self._ends |= {near, far}
            back = threading.Thread(target=self._pass, args=(far, near, False), daemon=True)
            back.start()
            self._pass(near, far, True)
            back.join()
            self._ends -= {near, far}

    def _pass(self, source, sink, outward):
        with suppress(OSError):
            sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while data := source.recv(65536):
                if outward:
                    self.sent.append(data)
                if outward or not self.stalled:
                    sink.sendall(data)
        with suppress(OSError):
            sink.shutdown(socket.SHUT_RDWR)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.cut()
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()


class Request(NamedTuple):
    path: str
    headers: dict
    body: bytes


class StandIn(ThreadingHTTPServer):
    """An HTTP server that keeps its `requests`, and answers as its `answer(request)` says.

    An answer is a status, a text and headers. In place of the text, pieces of it may be yielded.
    """

    database = "mowd"

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _StandInHandler)
        self.requests, self.answer = [], lambda request: (204, "", {})
        self.url = f"http://127.0.0.1:{self.server_port}"

    def handle_error(self, *_):
        """A client may hang up, or be killed."""

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()


class _StandInHandler(BaseHTTPRequestHandler):
    def do_POST(self):
        body = self.rfile.read(length := int(self.headers["Content-Length"]))
        if len(body) < length:
            return
        self.server.requests.append(request := Request(self.path, dict(self.headers), body))
        status, text, headers = self.server.answer(request)
        self.send_response(status)
        whole = isinstance(text, str)
        if whole:
            self.send_header("Content-Length", len(text.encode()))
        for name, value in headers.items():
            self.send_header(name, value)
        self.end_headers()
        for piece in [text] if whole else text:
            self.wfile.write(piece.encode())

    def log_message(self, *_):
        pass


class Client:
    """A plain MQTT client. What its filters match gathers in `messages`."""

    def __init__(self, port, *filters, login=None, tls=None, will=None):
        self.messages = []
        ready = threading.Event()

        def connected(*_):
            if filters:
                self.paho.subscribe([(topic, 1) for topic in filters])
            else:
                ready.set()

        self.paho = paho.Client(paho.CallbackAPIVersion.VERSION2)
        self.paho.on_connect = connected
        self.paho.on_subscribe = lambda *_: ready.set()
        self.paho.on_message = lambda _client, _data, message: self.messages.append(message)
        self.paho.reconnect_delay_set(0.1, 0.5)
        if login:
            self.paho.username_pw_set(*login)
        if will:
            self.paho.will_set(*will)
        if tls:
            self.paho.tls_set_context(tls)
        self.paho.connect("127.0.0.1", port)
        self.paho.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.paho.loop_start()
        assert ready.wait(60), "the broker did not answer"

    def publish(self, topic, payload, retain=False):
        """Publish at QoS 1, and wait for the broker to take it. A dict goes as JSON."""
        body = json.dumps(payload) if isinstance(payload, dict) else payload
        until(self.paho.is_connected, what="the broker")
        self.paho.publish(topic, body, 1, retain).wait_for_publish(60)

    def payloads(self, topic):
        """The JSON payloads seen on a topic so far."""
        return [json.loads(m.payload) for m in self.messages[:] if m.topic == topic and m.payload]

    def wait(self, topic, wanted=lambda payload: True, timeout=120):
        """The latest payload on the topic that is `wanted`, once there is one."""
        found = until(lambda: list(filter(wanted, self.payloads(topic))), timeout, topic)
        return found[-1]

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.paho.disconnect()
        self.paho.loop_stop()


class InfluxDB(Server):
    """InfluxDB 1.x, with usage reporting off. `settings` go into its [http] section."""

    database = "mowd"

    def __init__(self, folder, settings=""):
        super().__init__(folder)
        self.url = f"http://127.0.0.1:{self.port}"
        conf = self.folder / "influxdb.conf"
        conf.write_text(
            f'reporting-enabled = false\nbind-address = "127.0.0.1:{free_port()}"\n'
            f'[meta]\ndir = "{self.folder}/meta"\n'
            f'[data]\ndir = "{self.folder}/data"\nwal-dir = "{self.folder}/wal"\n'
            "query-log-enabled = false\n[monitor]\nstore-enabled = false\n"
            f'[http]\nbind-address = "127.0.0.1:{self.port}"\nlog-enabled = false\n{settings}\n'
        )
        self.command = [program("influxd"), "run", "-config", str(conf)]

    def query(self, text, context=None, **parameters):
        """The rows of an InfluxQL query on `database`, as dicts with their tags. Times are ms."""
        form = urllib.parse.urlencode({"q": text, "db": self.database, "epoch": "ms", **parameters})
        with urllib.request.urlopen(f"{self.url}/query?{form}", b"", 60, context=context) as got:
            results = json.load(got)["results"]
        assert not [result["error"] for result in results if "error" in result], results
        return [
            {**series.get("tags", {}), **dict(zip(series["columns"], row, strict=True))}
            for result in results
            for series in result.get("series", [])
            for row in series.get("values", [])
        ]


@pytest.fixture
def mosquitto(tmp_path):
    with Mosquitto(tmp_path / "mosquitto") as server:
        yield server


@pytest.fixture
def stand_in():
    with StandIn() as server:
        yield server


@pytest.fixture(scope="session")
def _influxd(tmp_path_factory):
    with InfluxDB(tmp_path_factory.mktemp("influxdb")) as server:
        yield server


@pytest.fixture
def influxdb(_influxd):
    """The shared server, with `database` naming a new and empty one."""
    _influxd.database = f"mowd_{uuid.uuid4().hex[:8]}"
    _influxd.query(f"CREATE DATABASE {_influxd.database}")
    return _influxd
