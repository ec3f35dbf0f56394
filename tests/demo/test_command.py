import json
import os
import pty
import re
import signal
import socket
import subprocess
import sys
import threading
import urllib.request
from contextlib import contextmanager, suppress

import pytest

from tests.servers import Client, free_port, until


class Demo:
    def __init__(self, process, source):
        self.process, self.text = process, ""
        self.reader = threading.Thread(target=self._read, args=[source], daemon=True)
        self.reader.start()

    def _read(self, source):
        with suppress(OSError):  # how a terminal ends
            while chunk := os.read(source, 65536):
                self.text += chunk.decode(errors="replace")

    def says(self, pattern):
        def found():
            assert self.process.poll() is None, self.process.stderr.read()
            return re.search(pattern, self.text)

        return until(found, 240, pattern)

    def press(self, about, **body):
        url, token = self.says(r"Board: +(\S+)#token=(\S+)").groups()
        headers = {"Authorization": f"Bearer {token}"}
        request = urllib.request.Request(
            f"{url}api/request/{about}", json.dumps(body).encode(), headers
        )
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with direct.open(request, timeout=60) as answer:
            assert json.load(answer)["ok"]

    def stops_cleanly(self, how):
        self.process.send_signal(how)
        assert self.process.wait(60) == 0
        assert "Traceback" not in self.process.stderr.read()
        self.reader.join(60)


@contextmanager
def demo(folder, *options, terminal=False):
    source, sink = pty.openpty() if terminal else os.pipe()
    with subprocess.Popen(
        [sys.executable, "-m", "mowd", "demo", *options],
        stdout=sink,
        stderr=subprocess.PIPE,
        text=True,
        cwd=folder,
        env=os.environ | {"TMPDIR": str(folder), "TERM": "xterm", "COLUMNS": "80", "LINES": "24"},
    ) as process:
        os.close(sink)
        try:
            yield Demo(process, source)
        finally:
            process.kill()
            os.close(source)


def test_into_a_pipe_it_prints_each_change_and_the_line_obeys_the_board(tmp_path):
    address = f"127.0.0.1:{free_port()}"
    with demo(tmp_path, "--listen", address) as run:
        run.says(f"Board:  http://{address}/#token=")
        run.says("Mill +failed: spindle fault, back in")
        run.says(r"Hone +idle in \w+, for \w+: starved by Mill")

        with Client(int(run.says(r"mqtt://127.0.0.1:(\d+)")[1]), "plant/#") as plant:
            hone, mill = (f"plant/demo/machine/{name}/state" for name in ("Hone", "Mill"))
            run.press("job", action="start", job="hone-stones")
            began = plant.wait(hone, lambda said: said["state"] == "maintenance")
            assert began["reason"] == "Dress the stones"
            run.says("Hone +maintenance: Dress the stones")
            run.press("job", action="finish", job="hone-stones")
            plant.wait(hone, lambda said: said["ts"] > began["ts"] and said["state"] == "running")

            run.press("estimate", machine="Mill", expected_duration=2)
            run.says("Mill +is back")
            assert plant.wait(mill, lambda said: said["state"] != "failed")
        run.stops_cleanly(signal.SIGINT)
    assert "\x1b" not in run.text
    assert list(tmp_path.iterdir()) == []


def test_on_a_terminal_it_draws_the_line_and_gives_the_cursor_back(tmp_path):
    with demo(tmp_path, "--listen", "127.0.0.1:0", terminal=True) as run:
        run.says(r"Hone .*in \w+, for \w+.*starved by Mill")
        run.stops_cleanly(signal.SIGTERM)
    assert run.text.rindex("\x1b[?25h") > run.text.rindex("\x1b[?25l")
    assert list(tmp_path.iterdir()) == []


def test_it_runs_an_example_line(tmp_path):
    with demo(tmp_path, "bottling", "--listen", "127.0.0.1:0") as run:
        run.says("Labeller +failed: drive fault, back in")
        run.says(r"Filler +idle (likely )?in \w+, for \w+: blocked by Labeller")
        run.stops_cleanly(signal.SIGINT)


def test_a_line_that_is_not_there_is_refused(mowd):
    assert "bottling" in mowd("demo", "botling", code=2).stderr


@pytest.mark.parametrize(("address", "fix"), [("8470", "write HOST:PORT"), (None, "is in use")])
def test_an_address_that_cannot_be_used_is_refused(mowd, address, fix):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = address or f"127.0.0.1:{taken.getsockname()[1]}"
        errors = mowd("demo", "--listen", address, code=2).stderr
    assert f'--listen "{address}"' in errors
    assert fix in errors
