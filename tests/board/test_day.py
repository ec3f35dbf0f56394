"""The board as the day's tool, on a phone and on a wall, and the safety rules that it shows."""

import colorsys
import csv
import io
import re
from datetime import UTC, datetime

import pytest
from openpyxl import load_workbook
from playwright.sync_api import expect

from mowd.service.publish import notify
from tests.board.conftest import PHONE, WALL, card, press
from tests.servers import until
from tests.web_server import WebServer

LOCKOUT = 'isolation = "2m"\nlockout = ["Open and lock Q1", "Bleed the air"]\n'
EXPORT = """Work Order,Asset,Description,Estimated minutes,Status
WO-0417,M3,Change the filter,10,Approved
WO-0399,M1,Grease the rails,5,Closed
"""
SCREENS = pytest.mark.parametrize("screen", [PHONE, WALL], ids=["phone", "wall"])
COLOURS = """() => [...document.querySelectorAll("body *")].flatMap((node) => {
    const style = getComputedStyle(node);
    return [style.color, style.backgroundColor, style.fill, style.stroke, style.borderLeftColor];
})"""


def downloaded(page, link):
    with page.expect_download() as download:
        page.get_by_role("link", name=link).click()
    return download.value.path().read_bytes()


def rows(data):
    return list(csv.DictReader(io.StringIO(data.decode(), newline="")))


def assert_nothing_looks_safe(page):
    assert not re.search(
        r"\b(safe|free now|free for|clear|ok|sure)\b", page.inner_text("body"), re.I
    )
    for colour in set(page.evaluate(COLOURS)):
        if colour.startswith("rgb"):
            red, green, blue = (int(n) / 255 for n in re.findall(r"\d+", colour)[:3])
            hue, saturation, value = colorsys.rgb_to_hsv(red, green, blue)
            assert not (70 < 360 * hue < 180 and saturation > 0.15 and value > 0.1), colour


def test_a_work_order_goes_from_an_export_through_a_failure_and_back(
    run_site, open_board, tmp_path, monkeypatch
):
    monkeypatch.setattr(notify, "SETTLE", 0.5)
    (tmp_path / "orders.csv").write_text(EXPORT)
    with WebServer() as chat:
        site = run_site(
            machine=LOCKOUT,
            more=f'[plan]\njobs_file = "{tmp_path}/orders.csv"\n'
            '[[crew]]\nname = "Fitters"\nsize = 2\nper_repair = 1\n'
            f'[[notify]]\nname = "fitters"\ncrew = "Fitters"\nurl = "json://{chat.address}/"\n',
        )
        page = open_board(site, f"#token={site.token}", PHONE)
        dialog, job = page.get_by_role("dialog"), card(page, "M3", "Change the filter")
        expect(job).to_contain_text("Waits for a window")

        site.starve_the_last()
        (message,) = until(lambda: chat.posted("/"))
        assert message["title"] == "paint: M2 is down"
        assert re.search(r"- M3: .*\(\d\d min\)", message["message"])
        assert "Change the filter (WO-0417, 10m, 2m to isolate, Fitters)" in message["message"]
        assert "Isolate it before any work" in message["message"]

        expect(job).to_contain_text("Job now: isolate first")
        alerts = site.plant.payloads("mowd/paint/alert")
        press(job, "Start")
        expect(dialog.get_by_role("listitem")).to_have_text(["Open and lock Q1", "Bleed the air"])
        assert_nothing_looks_safe(page)
        site.state("M3", "maintenance")
        expect(page.locator('[aria-label^="M3, maintenance"]')).to_have_count(1)
        dialog.get_by_label("Your name").fill("Ana")
        press(dialog, "I have isolated it: start")
        expect(job).to_contain_text("In progress")

        press(job, "Done")
        dialog.get_by_label("Note").fill('=2+3 litres; "très" sale')
        press(dialog, "Finish")
        expect(page.locator(".finished")).to_contain_text("Change the filter, M3")
        press(page, "Jobs")
        (row,) = rows(downloaded(page, "CSV"))
        assert len(chat.requests) == 1
    assert site.plant.payloads("mowd/paint/alert") == alerts
    assert (row["id"], row["status"], row["by"]) == ("WO-0417", "finished", "Ana")
    assert row["note"] == """'=2+3 litres; "très" sale"""
    times = {
        key: datetime.fromisoformat(text).replace(tzinfo=UTC).timestamp()
        for key, text in row.items()
        if key.endswith(("_start", "_end"))
    }
    assert times["planned_end"] - times["planned_start"] >= 720
    assert 0 <= times["actual_end"] - times["actual_start"] < 300
    assert abs(times["actual_end"] - datetime.now(UTC).timestamp()) < 300


@SCREENS
def test_jobs_are_added_found_edited_assigned_and_undone(run_site, open_board, screen):
    site = run_site(more='[[crew]]\nname = "Fitters"\n[[crew]]\nname = "Sparks"\n')
    site.daemon.change("job", action="add", job="belt", machine="M1", duration="40m")
    page = open_board(site, viewport=screen)
    dialog, title = page.get_by_role("dialog"), "@SUM(1) <b>Oil</b>"

    def planned(wanted):
        plans = site.plant.payloads
        return until(lambda: [j for j in plans("mowd/paint/plan")[-1]["jobs"] if wanted(j)])[0]

    press(page, "Jobs")
    press(dialog, "Add a job")
    dialog.get_by_label("What is to be done").fill(title)
    dialog.get_by_label("Machine").select_option("M2")
    dialog.get_by_label("Minutes of work").fill("30")
    dialog.get_by_label("Work order").fill("007")
    press(dialog, "Add")
    dialog.get_by_label("Token", exact=True).fill(site.token)
    dialog.get_by_label("Your name").fill("Bo")
    press(dialog, "Continue")
    assert planned(lambda job: job["id"] == "007")["title"] == title

    press(page, "Jobs")
    expect(dialog.get_by_role("listitem")).to_have_count(2)
    dialog.get_by_label("Search").fill("oil m2")
    dialog.get_by_role("listitem").click()
    dialog.get_by_label("Crew").select_option("Sparks")
    dialog.get_by_label("Assigned to").fill("Ana")
    dialog.get_by_label("People").fill("2")
    press(dialog, "Save")
    expect(dialog).to_contain_text("lacks the skill or the people")
    dialog.get_by_label("People").fill("1")
    dialog.get_by_label("Minutes of work").fill("25")
    assert dialog.evaluate("node => node.scrollWidth <= node.clientWidth")
    press(dialog, "Save")
    job = planned(lambda job: job["assignee"] == "Ana")
    assert (job["assigned_crew"], job["duration_s"]) == ("Sparks", 1500)

    press(card(page, "M2", title), "Put off")
    press(dialog, "4 h")
    expect(card(page, "M2", "Put off until")).to_be_visible()
    press(page.locator("#toasts"), "Undo")
    expect(card(page, "M2", "Put off until")).to_have_count(0)

    press(page, "History")
    dialog.get_by_label("Machine").select_option("M2")
    expect(dialog.get_by_role("listitem")).to_have_count(4)
    assert page.locator("dialog li b").count() == 0
    done = [(row["action"], row["by"], row["id"]) for row in rows(downloaded(page, "CSV"))]
    assert done == [(action, "Bo", "007") for action in ("add", "edit", "put_off", "undo")]
    press(dialog, "Close")
    press(page, "Jobs")
    sheet = load_workbook(io.BytesIO(downloaded(page, "Excel"))).active
    assert [(cell.value, cell.data_type) for cell in sheet[2][:3]] == [
        ("007", "s"), ("M2", "s"), (title, "s"),
    ]  # fmt: skip


@SCREENS
def test_an_estimate_takes_two_taps_and_a_running_machine_warns(run_site, open_board, screen):
    site = run_site(
        machine=LOCKOUT + 'mttr = "20m"',
        more='[[crew]]\nname = "Fitters"\nper_repair = 1\n',
    )
    page = open_board(site, f"#token={site.token}", screen)
    dialog, stop = page.get_by_role("dialog"), page.locator(".stop", has_text="M2")
    site.starve_the_last(None)
    bet = r"A 10-minute job now has \d chances in 10 of fitting the idle time, and costs [\d.]+ "
    expect(card(page, "M3", re.compile(bet))).to_contain_text("Isolate first")

    press(stop, "Estimate")
    press(dialog, "45 min")
    expect(stop).to_contain_text(re.compile(r"Back in ~4\d min"))
    expect(card(page, "M3", "Idle now")).to_contain_text("Isolate first")
    assert_nothing_looks_safe(page)
    for offer in page.locator(".card:is(.window, .coming)").all():
        expect(offer).to_contain_text("Isolate")

    site.state("M1", "failed", expected_duration=3600)
    waiting = page.locator(".stop", has_text="Waits for people")
    name = waiting.get_by_role("heading").inner_text()
    press(waiting, "Estimate")
    press(dialog, "I am repairing this now")
    expect(page.locator(".stop").first).to_contain_text(re.compile(f"1{name}Being repaired"))

    site.daemon.change("job", action="add", job="oil", machine="M3", duration="5m")
    site.daemon.change("job", action="start", job="oil")
    press(page, "History")
    site.state("M3", "running")
    expect(dialog.get_by_role("alert")).to_contain_text("Danger: M3 is running")
    page.reload()
    expect(page.get_by_role("alert")).to_be_in_viewport()
    expect(page).to_have_title(re.compile("^DANGER"))
    site.state("M3", "maintenance")
    expect(page.get_by_role("alert")).to_have_count(0)


def test_the_usable_score_leads_and_an_inferred_level_is_marked(run_site, open_board):
    site = run_site(sensed=False)
    site.state("M3", "starved")
    page = open_board(site)
    expect(page.locator(".stat").first).to_contain_text("Windows held, 5 min or more")
    for screen in (WALL, PHONE):
        page.set_viewport_size(screen)
        expect(page.get_by_role("img", name="B2, ~0/3, inferred")).to_contain_text("~")
        expect(page.get_by_text("~ level inferred")).to_be_visible()
