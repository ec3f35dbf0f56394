"""A real daemon on a real broker, and Chromium to look at its board."""

import json
from contextlib import ExitStack

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.servers import program
from tests.service.rig import Embedded, level_topic, state_topic

WALL = {"width": 1920, "height": 1080}
PHONE = {"width": 390, "height": 844}
PATIENCE_MS = 90_000


def card(page, machine, words):
    heading = page.get_by_role("heading", name=machine, exact=True)
    return page.locator(".card", has=heading, has_text=words)


def press(within, name):
    within.get_by_role("button", name=name, exact=True).click()


def line_file(names, machine="", sensed=True):
    """A serial line whose machines take a minute, with three places between them."""
    quoted = [json.dumps(name) for name in names]
    return (
        f'[line]\nname = "paint"\ntick = {1 if len(names) < 20 else 3}\n'
        '[active]\nhorizon = "1h"\n[forecast]\nscenarios = 32\n'
        + "".join(f"[[machine]]\nname = {name}\ncycle_time = 60\n{machine}\n" for name in quoted)
        + "".join(
            f'[[buffer]]\nname = "B{i}"\nfrom = {quoted[i - 1]}\nto = {quoted[i]}\ncapacity = 3\n'
            f"sensed = {json.dumps(sensed)}\n"
            for i in range(1, len(names))
        )
    )


class Site:
    """A daemon, and the plant that publishes to it."""

    def __init__(self, daemon, plant, names):
        self.daemon, self.plant, self.names = daemon, plant, names
        self.token = (daemon.state / "http-token").read_text().strip()

    def state(self, machine, state, **fields):
        self.plant.publish(state_topic(machine), {"state": state, **fields})

    def level(self, buffer, level):
        self.plant.publish(level_topic(buffer), str(level))

    def starve_the_last(self, seconds=1800, reason="jam"):
        """The last machine but one fails, with nothing between it and the last."""
        *_, failing, last = self.names
        self.level(f"B{len(self.names) - 1}", 0)
        self.state(last, "starved")
        self.state(failing, "failed", expected_duration=seconds, reason=reason)

    def windows(self, machine):
        return self.daemon.http("/api/state")[1]["machines"][machine]["passive"]["windows"]


@pytest.fixture
def run_site(tmp_path, mosquitto):
    """Start a daemon, with every machine running and one part in each buffer."""

    def run(names=("M1", "M2", "M3"), more="", kind=Embedded, machine="", sensed=True):
        line = line_file(names, machine, sensed)
        daemon = stack.enter_context(kind(tmp_path / "mowd", mosquitto.url, line, more))
        plant = stack.enter_context(
            mosquitto.client(*(f"mowd/paint/{t}" for t in ("plan", "line", "alert")))
        )
        site = Site(daemon.start(), plant, names)
        for i, name in enumerate(names):
            site.state(name, "running")
            if i and sensed:
                site.level(f"B{i}", 1)
        return site

    with ExitStack() as stack:
        yield run


@pytest.fixture(scope="module")
def browser():
    # Playwright keeps an event loop running in this thread, so it must not outlive the module.
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=program("chromium"),
            args=["--disable-gpu", "--disable-quic", "--disable-background-networking"],
        )


@pytest.fixture
def open_board(browser):
    """Open a daemon's board. The test fails on a script error, or on a request to anywhere else."""
    expect.set_options(timeout=PATIENCE_MS)
    pages, faults = [], []

    def open_(site, fragment="", viewport=WALL, before=None, **options):
        url = f"{site.daemon.url}/"
        page = browser.new_page(viewport=viewport, **options)
        pages.append(page)
        page.set_default_timeout(PATIENCE_MS)
        page.on("pageerror", lambda error: faults.append(error.stack))
        page.on("console", lambda m: "Content Security" in m.text and faults.append(m.text))
        page.on("request", lambda r: r.url.startswith(url) or faults.append(r.url))
        if before:
            page.add_init_script(before)
        page.goto(url + fragment)
        expect(page.locator(".pulse")).to_have_text("Live")
        return page

    yield open_
    for page in pages:
        page.close()
    assert not faults
