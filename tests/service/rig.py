"""A real `mowd run` beside real servers, for tests and for the drill."""

import asyncio
import json
import signal
import sqlite3
import subprocess
import sys
import threading
import urllib.error
import urllib.request
from concurrent.futures import Future
from contextlib import closing, suppress
from pathlib import Path

from mowd.config import load_config
from tests.servers import free_port, until

LINE = "paint"
STATUS = f"mowd/{LINE}/status"


def serial_line(machines=3, tick=0.5, machine="", settings=None, cycle=60):
    """The text of a line file whose last machine is the slowest. `machine` goes into each."""
    if settings is None:
        settings = '[active]\nhorizon = "1h"\n[forecast]\nscenarios = 16\n'
    text = f'[line]\nname = "{LINE}"\ntick = {tick}\n{settings}'
    for i in range(1, machines + 1):
        seconds = cycle if i == machines else cycle * 5 / 6
        text += f'[[machine]]\nname = "M{i}"\ncycle_time = {seconds}\n{machine}\n'
    for i in range(1, machines):
        text += f'[[buffer]]\nname = "B{i}"\nfrom = "M{i}"\nto = "M{i + 1}"\ncapacity = 5\n'
    return text


def state_topic(machine):
    return f"plant/{LINE}/machine/{machine}/state"


def level_topic(buffer):
    return f"plant/{LINE}/buffer/{buffer}/level"


def advice_topic(machine, kind="passive"):
    return f"mowd/{LINE}/{machine}/{kind}"


def influx_section(server):
    return f'[influxdb]\nurl = "{server.url}"\ndatabase = "{server.database}"\n'


def report_running(plant, machines=3):
    """Every machine is running, and every buffer holds two parts."""
    for i in range(1, machines + 1):
        plant.publish(state_topic(f"M{i}"), "running")
        if i < machines:
            plant.publish(level_topic(f"B{i}"), "2")


class Mowd:
    """The daemon as a process, which can be stopped and started again on its state."""

    def __init__(self, folder, broker_url, line=None, more="", mqtt="", http=""):
        self.folder = Path(folder)
        self.folder.mkdir(parents=True, exist_ok=True)
        self.file, self.state = self.folder / "line.toml", self.folder / "state"
        self.port, self.process = free_port(), None
        self.url = f"http://127.0.0.1:{self.port}"
        self._connections = (
            f'[mqtt]\nurl = "{broker_url}"\n{mqtt}\n'
            f'[http]\nlisten = "127.0.0.1:{self.port}"\n{http}\n'
        )
        self.write(line, more)

    def write(self, line=None, more=""):
        self.file.write_text((line or serial_line()) + self._connections + more)

    @property
    def config(self):
        return load_config(self.file)

    @property
    def log(self):
        return (self.folder / "log").read_text()

    def start(self, online=True, program=("-m", "mowd"), **options):
        """Start it, and wait until it is subscribed, or else only until it answers."""
        command = [sys.executable, *program, "run", self.file, "--state-dir", self.state]
        with (self.folder / "log").open("ab") as log:
            self.process = subprocess.Popen(command, stdout=log, stderr=log, **options)
        self.wait(lambda status: status["online"] or not online)
        return self

    def stop(self, how=signal.SIGTERM):
        """Its exit code."""
        if self.process:
            self.process.send_signal(how)
            return self.process.wait(60)
        return None

    def http(self, path, body=None, **headers):
        """The status, the body and the headers of an answer. A `body` is posted as JSON."""
        data = None if body is None else json.dumps(body).encode()
        names = {name.replace("_", "-"): value for name, value in headers.items()}
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        try:
            answer = direct.open(urllib.request.Request(self.url + path, data, names), timeout=240)
        except urllib.error.HTTPError as error:
            answer = error
        with answer:
            text = answer.read().decode()
        is_json = "json" in answer.headers.get("Content-Type", "")
        return answer.status, json.loads(text) if is_json else text, answer.headers

    def change(self, about, **body):
        """Post a request with the token."""
        token = (self.state / "http-token").read_text().strip()
        return self.http(f"/api/request/{about}", body, Authorization=f"Bearer {token}")[:2]

    def wait(self, wanted, timeout=240):
        """The status, once it is `wanted`."""

        def fitting():
            assert self.process is None or self.process.poll() is None, self.log
            try:
                status = self.http("/healthz")[1]
            except OSError:
                return None
            return status if wanted(status) else None

        return until(fitting, timeout, "the status")

    def metric(self, name):
        lines = self.http("/metrics")[1].splitlines()
        return next(float(one.split()[-1]) for one in lines if one.startswith(name))

    def query(self, sql):
        with closing(sqlite3.connect(f"file:{self.state}/mowd.db?mode=ro", uri=True)) as db:
            return db.execute(sql).fetchall()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stop(signal.SIGKILL)


class Embedded(Mowd):
    """The same daemon on a thread of this process: quicker to start, and open to patching."""

    _thread = None

    def start(self, online=True):
        from mowd.board.endpoints import add_routes
        from mowd.service.daemon import serve

        started = Future()

        async def main():
            self._loop, self._task = asyncio.get_running_loop(), asyncio.current_task()
            try:
                with suppress(asyncio.CancelledError):
                    await serve(self.config, self.state, add_routes, started.set_result)
            except Exception as error:
                started.set_exception(error)

        self._thread = threading.Thread(target=asyncio.run, args=(main(),), daemon=True)
        self._thread.start()
        self.daemon = started.result(240)
        self.wait(lambda status: status["online"] or not online)
        return self

    def stop(self, how=None):
        if self._thread and self._thread.is_alive():
            with suppress(RuntimeError):  # It has just ended by itself.
                self._loop.call_soon_threadsafe(self._task.cancel)
            self._thread.join(60)
            assert not self._thread.is_alive()

    def reload(self):
        reload = self.daemon.reload(lambda: self.config)
        asyncio.run_coroutine_threadsafe(reload, self._loop).result(240)
