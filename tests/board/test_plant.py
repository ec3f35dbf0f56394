"""The plant's page, from retained topics."""

import json
import signal
import subprocess
import sys
import time
from types import SimpleNamespace

from playwright.sync_api import expect

from mowd.board.plant import PlantOverview
from mowd.common.times import iso
from mowd.events import Message
from tests.board.conftest import PATIENCE_MS, PHONE
from tests.servers import free_port

T = 1_767_592_800.0


def test_it_shows_a_live_line_a_silent_one_and_one_never_heard(run_site, mosquitto, browser):
    site, address = run_site(), f"127.0.0.1:{free_port()}"
    old = {"ts": iso(time.time() - 900), "valid_until": iso(time.time() - 870), "online": True}
    site.plant.publish("mowd/weld/status", old, retain=True)
    site.starve_the_last()
    lines = "--line", "pack", "--line", f"paint={site.daemon.url}/"
    command = [sys.executable, "-m", "mowd", "plant", mosquitto.url, "--listen", address, *lines]
    expect.set_options(timeout=PATIENCE_MS)
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as plant:
        try:
            assert address in plant.stdout.readline()
            page = browser.new_page(viewport=PHONE)
            page.goto(f"http://{address}/")
            line = SimpleNamespace(
                **{n: page.get_by_role("region", name=n) for n in ("paint", "weld", "pack")}
            )
            expect(line.paint.locator(".failed")).to_contain_text("jam")
            expect(line.paint.locator(".window", has_text="M3")).to_contain_text("idle for")
            expect(line.paint).to_contain_text("Isolate first")
            expect(line.paint.get_by_role("link")).to_have_attribute("href", f"{site.daemon.url}/")
            expect(line.paint.locator(".glyph").first).to_have_css("fill", "none")
            expect(line.weld).to_contain_text("Its daemon is silent")
            expect(line.pack).to_contain_text("Nothing has been heard")
            site.daemon.stop()
            expect(line.paint).to_contain_text("Its daemon is offline")
            assert page.locator(".window, .soon").count() == 0
            page.close()
            plant.send_signal(signal.SIGTERM)
            assert plant.wait(60) == 0
        finally:
            plant.kill()


def overview(sent=T, **payloads):
    found, times = PlantOverview({}), {"ts": iso(sent), "valid_until": iso(sent + 30)}
    for topic, payload in ({"line": {}, "status": {"online": True}} | payloads).items():
        body = json.dumps(times | payload if isinstance(payload, dict) else payload).encode()
        found.take(Message(T, f"mowd/paint/{topic.replace('_', '/')}", body))
    return found


def test_nothing_outlives_its_validity_but_a_warning():
    window = {"kind": "starved", "sure_start": iso(T), "sure_end": iso(T + 9000)}
    for ahead in (0, 3600):
        plant = overview(
            T + ahead, M3_passive={"windows": [window]}, plan={"warnings": [{"message": "M1 runs"}]}
        )
        (fresh,), (stale,) = (plant.summary(T + at)["lines"] for at in (29, 31))
        assert (fresh["silent"], len(fresh["windows"])) == (None, 1)
        assert (stale["silent"], stale["windows"]) == ("Its daemon is silent", [])
        assert stale["warnings"] == ["M1 runs"]


def test_a_payload_that_is_not_mowd_s_costs_only_its_line():
    for payload in ([1], "text", {"windows": 3}, {"windows": [{}]}, {"valid_until": 5}):
        (line,) = overview(M3_passive=payload).summary(T)["lines"]
        assert line["windows"] == []
