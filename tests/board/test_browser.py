"""The board as the crew uses it."""

import re
import signal
import threading
import time
from datetime import datetime
from itertools import pairwise
from zoneinfo import ZoneInfo

from playwright.sync_api import expect

from mowd.common.times import epoch
from mowd.service.http import backend
from tests.board.conftest import PHONE, WALL, card, line_file, press
from tests.service.rig import Mowd

JOB = '[[job]]\nid = "filter"\nmachine = "M3"\ntitle = "Change the filter"\nduration = "10m"\n'
CLOCK_A_DAY_AHEAD = """
    const Real = Date;
    Date = class extends Real {
        constructor(...given) { super(...(given.length ? given : [Date.now()])); }
        static now() { return Real.now() + 86400e3; }
    };
"""


def row(page, machine):
    return page.locator(f'.row[data-machine="{machine}"]')


def test_a_failure_becomes_a_window_and_a_repair_ends_it(run_site, open_board):
    site = run_site(more='[calendar]\ntimezone = "Asia/Kathmandu"\n')
    page = open_board(site, before=CLOCK_A_DAY_AHEAD, timezone_id="America/Denver")
    expect(page.get_by_role("button", name="M2, running")).to_be_visible()
    expect(page.locator(".row .sure")).to_have_count(0)

    site.starve_the_last()
    expect(card(page, "M3", "Idle now")).to_be_visible()
    expect(card(page, "M3", "Starved by the stop of M2")).to_be_visible()
    expect(row(page, "M3").locator(".sure")).to_be_visible()
    expect(page.get_by_role("button", name="M2, failed")).to_be_visible()
    expect(page.get_by_role("img", name="B2, 0/3")).to_be_visible()
    expect(page.locator(".stop")).to_contain_text("jam")

    # The viewer's clock and zone are both wrong, and the card is right all the same.
    text = card(page, "M3", "Idle now").inner_text()
    sure_end = epoch(site.windows("M3")[0]["sure_end"])
    minutes, seconds = map(int, re.search(r"(\d+)m(\d\d)s", text).groups())
    assert abs(60 * minutes + seconds - (sure_end - time.time())) < 60
    zone = ZoneInfo("Asia/Kathmandu")
    near = [f"{datetime.fromtimestamp(sure_end + off, zone):%H:%M}" for off in (-60, 0, 60)]
    assert re.search(r"Very likely until (\d\d:\d\d)", text)[1] in near

    site.state("M2", "running")
    site.level("B2", 2)
    site.state("M3", "running")
    expect(page.locator(".stop")).to_have_count(0)
    expect(row(page, "M3").locator(".sure")).to_have_count(0)
    expect(page.get_by_text("Idle now")).to_have_count(0)


def test_a_job_is_taken_through_to_done_and_another_put_off(run_site, open_board):
    other = '[[job]]\nid = "belt"\nmachine = "M1"\ntitle = "Check the belt"\nduration = "5m"\n'
    site = run_site(more=JOB + other)
    page = open_board(site, f"#token={site.token}")
    assert site.token not in page.url
    site.starve_the_last()

    belt = page.locator(".card", has_text="Check the belt")
    press(belt, "Put off")
    press(page.get_by_role("dialog"), "4 h")
    expect(page.locator("#toasts .good")).to_be_visible()
    expect(row(page, "M1").locator(".job")).to_have_count(0)

    job = page.locator(".card", has_text="Change the filter")
    expect(row(page, "M3").locator(".job")).to_be_visible()
    press(job, "Accept")
    expect(job).to_contain_text("accepted")
    job.get_by_role("button", name="Start").dblclick(delay=100)
    expect(page.get_by_role("dialog")).to_contain_text("Follow your plant's lock-out procedure")
    page.get_by_role("button", name="I have isolated it").dblclick(delay=100)
    expect(job).to_contain_text("In progress")
    assert not any(plan["finished"] for plan in site.plant.payloads("mowd/paint/plan"))
    press(job, "Done")
    press(page.get_by_role("dialog"), "Finish")
    expect(page.locator(".finished")).to_contain_text("Change the filter, M3")
    expect(job).to_have_count(0)
    plan = site.plant.wait("mowd/paint/plan", lambda plan: plan["finished"])
    assert [done["id"] for done in plan["finished"]] == ["filter"]


def test_a_warning_replaces_advice_when_the_daemon_hangs_or_stops(run_site, open_board, mosquitto):
    site = run_site(kind=Mowd)
    daemon = site.daemon
    page = open_board(site)
    site.starve_the_last()
    warning = page.get_by_role("alert")

    def goes_stale_and_recovers(away, back):
        expect(card(page, "M3", "Idle now")).to_be_visible()
        away()
        expect(warning).to_contain_text("Stale: no connection")
        expect(page).to_have_title(re.compile("^STALE"))
        assert page.locator(".card, .row .sure, .machine.is-window").count() == 0
        back()
        expect(warning).to_have_count(0)
        expect(card(page, "M3", "Idle now")).to_be_visible()

    # A frozen daemon keeps its connection open, as a pulled cable does.
    goes_stale_and_recovers(
        lambda: daemon.process.send_signal(signal.SIGSTOP),
        lambda: daemon.process.send_signal(signal.SIGCONT),
    )
    goes_stale_and_recovers(daemon.stop, daemon.start)

    mosquitto.stop()
    expect(warning).to_contain_text("Stale: offline")
    assert page.locator(".card, .row .sure, .machine.is-window").count() == 0


def test_a_busy_daemon_says_so_and_a_late_one_withdraws(run_site, open_board, monkeypatch):
    site = run_site(more=JOB)
    page = open_board(site, f"#token={site.token}")
    site.starve_the_last()
    expect(card(page, "M3", "Job now: isolate first")).to_be_visible()
    dialog = page.get_by_role("dialog")

    with monkeypatch.context() as patch:
        patch.setattr(backend, "MOST_QUESTIONS", 0)
        press(card(page, "M3", "filter"), "Accept")
        expect(page.locator("#toasts")).to_contain_text("mowd is busy, and has not taken")
        press(page, "What if…")
        press(dialog, "Work it out")
        expect(dialog).to_contain_text("mowd has too many questions waiting")
        press(dialog, "Close")

    # The daemon leaves an accepted job in a withdrawn plan, and the board must not urge it on.
    press(card(page, "M3", "filter"), "Accept")
    expect(card(page, "M3", "accepted")).to_be_visible()
    released = threading.Event()
    try:
        site.daemon.daemon.backend._worker.call(released.wait)
        expect(page.get_by_role("alert")).to_contain_text("mowd has fallen behind the line")
        assert page.locator(".card, .row .sure, .machine.is-window").count() == 0
        status, answer, _ = site.daemon.http("/api/what-if?stop=M1=5m")
        assert (status, answer["message"]) == (503, "Withdrawn: mowd has fallen behind the line")
    finally:
        released.set()
    expect(card(page, "M3", "Job now: isolate first")).to_be_visible()

    # The repair comes early.
    site.state("M2", "running")
    site.level("B2", 2)
    site.state("M3", "running")
    expect(card(page, "M3", "Waits for a window")).to_be_visible()
    expect(page.locator("#toasts")).to_contain_text('"Change the filter" on M3 is gone')


def test_a_what_if_and_an_estimate_on_a_phone(run_site, open_board):
    site = run_site()
    page = open_board(site, viewport=PHONE)
    dialog = page.get_by_role("dialog")

    page.get_by_role("button", name="M2, running").click()
    dialog.get_by_label("For how many minutes").fill("20")
    press(dialog, "Work it out")
    # All three take a minute, so the stop costs a part a minute, less the little that is buffered.
    expect(dialog.locator(".cost")).to_have_text(re.compile(r"Costs about (1[7-9]|20) parts"))
    expect(dialog.locator("table.idle")).to_contain_text("M1, blocked")
    expect(dialog.locator("table.idle")).to_contain_text("M3, starved")
    press(dialog, "Close")
    assert not site.windows("M3")

    site.starve_the_last(600)
    press(page.locator(".stop"), "Estimate")
    dialog.get_by_label("Minutes from now").fill("50")
    dialog.get_by_label("Reason").fill("new bearing")
    press(dialog, "Send estimate")
    dialog.get_by_label("Token", exact=True).fill("not the token")
    press(dialog, "Continue")
    expect(dialog).to_contain_text("not accepted")
    expect(page.locator(".stop")).to_contain_text("jam")
    dialog.get_by_label("Token", exact=True).fill(site.token)
    press(dialog, "Continue")
    expect(page.locator(".stop")).to_contain_text("new bearing")
    expect(page.locator(".stop")).to_contain_text(re.compile(r"Back in ~(4|5)\d min"))


def test_names_and_reasons_stay_text_and_a_reload_redraws_the_line(run_site, open_board):
    name, reason = '<img src=x> & "=Co"', "<b>jam</b>"
    site = run_site(("M1", name, "M3"))
    page = open_board(site)
    site.starve_the_last(reason=reason)
    expect(card(page, "M3", f"Starved by the stop of {name}")).to_be_visible()
    expect(page.locator(".stop")).to_contain_text(reason)
    page.get_by_role("button", name=f"{name}, failed").click()
    press(page, "Work it out")
    expect(page.locator(".cost")).to_be_visible()
    assert page.locator("img").count() == 0
    press(page, "Close")

    site.daemon.write(line_file(("M1", name, "M3", "M4")))
    site.daemon.reload()
    expect(page.locator(".machine")).to_have_count(4)


def test_120_machines_fit_a_wall_and_a_phone(run_site, open_board):
    site = run_site([f"M{i}" for i in range(1, 121)])
    site.starve_the_last()
    for screen in (WALL, PHONE):
        page = open_board(site, viewport=screen)
        expect(page.get_by_role("button", name="M120, starved, window")).to_be_attached()
        expect(row(page, "M120").locator(".sure")).to_be_attached()
        tiles = page.locator(".machine > .body").evaluate_all(
            "all => all.map(tile => tile.getBoundingClientRect().toJSON())"
        )
        assert len(tiles) == 120
        assert min(tile["height"] for tile in tiles) >= 32
        assert all(tile["left"] >= 0 and tile["right"] <= screen["width"] for tile in tiles)
        for before, tile in pairwise(tiles):
            assert tile["left"] > before["right"] or tile["top"] > before["bottom"]
        size = page.locator("html").evaluate("html => [html.scrollWidth, html.scrollHeight]")
        assert size[0] == screen["width"]
        if screen is WALL:
            panel = page.locator("#line").bounding_box()
            assert size[1] == screen["height"]
            assert tiles[-1]["bottom"] < panel["y"] + panel["height"]
        page.close()
