"""The round trip: orders from a URL, and their results as a table, a webhook and a calendar."""

import base64
import csv
import io
import json
import re

import pytest

from mowd.common.times import epoch
from mowd.common.wording import spreadsheet_text
from mowd.config import parse_config
from mowd.errors import InputError
from mowd.journalled_pipeline import JournalledPipeline
from mowd.service.http.order_poller import read_orders
from mowd.service.publish.work_order_webhook import signature
from mowd.store.export import journalled
from tests.conftest import ROOT
from tests.engine.schedule.floor import tables
from tests.servers import until
from tests.service.rig import report_running
from tests.store.test_released import RELEASED, unpacked
from tests.web_server import WebServer

KEY = b"0123456789abcdef01234567"


def recipe(address):
    """The manual's settings for ERPNext, for a server at this address."""
    page = (ROOT / "docs" / "work-orders.md").read_text().partition("## A recipe for ERPNext")[2]
    text = re.search(r"```toml\n(.*?)```", page, re.DOTALL)[1]
    return text.replace("https://erp.example.com", f"http://{address}").replace("Press", "M1")


def log(name, asset="M1", **fields):
    """An Asset Maintenance Log, as ERPNext lists it."""
    row = {
        "name": name,
        "asset_name": asset,
        "task_name": "Oil, then wipe",
        "due_date": "2099-03-01",
    }
    return row | {"custom_minutes": 1} | fields


def test_the_signature_is_that_of_the_standard_webhooks_example():
    key, body = base64.b64decode("MfKQ9r8GKYqrTwjUPD8ILPZIo2LaLaSw"), b'{"test": 2432232314}'
    signed = signature(key, "msg_p5jXN8AQM9LWM0D4loKWxJek", 1614265330, body)
    assert signed == "v1,g0hM9SsE+OTPJTGt/tmIKtSyZlE3uFJELVlNIOLJ1OE="


def test_orders_are_polled_and_go_back_whatever_is_away_meanwhile(daemons, plant, monkeypatch):
    monkeypatch.setenv("MOWD_WORK_ORDERS_TOKEN", "key:secret")
    monkeypatch.setenv("MOWD_WORK_ORDERS_SECRET", f"whsec_{base64.b64encode(KEY).decode()}")
    orders, away = (
        [log("AML-1"), log("AML-2", custom_minutes=0), log("AML-3", due_date="soon")],
        set(),
    )

    def answer(request):
        if request.path == "/back":
            return 503 if "back" in away else 204, ""
        assert request.headers["Authorization"] == "token key:secret"
        return 200, "<html>Sign in</html>" if "list" in away else json.dumps({"data": orders})

    def jobs():
        plan = plant.wait("mowd/paint/plan")
        return {job["id"]: job for job in plan["jobs"]}

    with WebServer() as erp:
        erp.answer = answer
        more = f'[work_orders]\nevery = 1\npost_url = "http://{erp.address}/back"\n'
        mowd = daemons(more=recipe(erp.address).replace("[work_orders]\n", more)).start()
        report_running(plant)
        until(lambda: jobs().get("AML-1", {}).get("start"))
        assert {name: job["duration_s"] for name, job in jobs().items()} == {
            "AML-1": 60,
            "AML-2": 1800,
        }
        assert jobs()["AML-1"]["due"] == "2099-03-01T23:59:59.000Z"
        mowd.wait(lambda status: "soon" in str(status["problems"]))

        feed = mowd.http("/api/plan.ics")[1].replace("\r\n ", "")
        assert "SUMMARY:M1: Oil\\, then wipe\r\n" in feed
        assert "UID:AML-1@paint.mowd" in feed
        assert "Isolate it before any work" in feed

        away |= {"list", "back"}
        mowd.change("job", action="start", job="AML-1", by="Ana")
        mowd.change("job", action="finish", job="AML-1", note="Dry")
        status = mowd.wait(
            lambda s: "work_orders_post" in s["alarms"] and "login" in str(s["problems"])
        )
        assert status["advising"]
        assert list(jobs()) == ["AML-2"]
        mowd.stop()
        away.clear()
        orders[1:] = [log("AML-4")]
        mowd.start()
        until(lambda: list(jobs()) == ["AML-4"])
        until(lambda: "work_order.finished" in str(erp.posted("/back")))

    posted = [request for request in erp.taken if request.path == "/back"]
    for request in posted:
        name, ts = (request.headers[f"webhook-{key}"] for key in ("id", "timestamp"))
        assert request.headers["webhook-signature"] == signature(KEY, name, int(ts), request.body)
    assert len({request.headers["webhook-id"] for request in posted}) == len(posted)
    first, *_, last = (body["data"] for body in erp.posted("/back"))
    assert (first["action"], last["id"], last["by"], last["note"]) == (
        "start",
        "AML-1",
        "Ana",
        "Dry",
    )
    assert epoch(last["planned_end"]) - epoch(last["planned_start"]) == pytest.approx(60, abs=30)

    text = mowd.http("/api/work-orders.csv?status=finished&origin=list")[1]
    (row,) = csv.DictReader(io.StringIO(text))
    assert (row["name"], row["maintenance_status"], row["actions_performed"]) == (
        "AML-1",
        "Completed",
        "Dry",
    )
    assert row["completion_date"] == row["custom_actual_end"][:10]
    assert re.fullmatch(r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d", row["custom_planned_start"])
    assert mowd.http("/api/work-orders.csv?status=done")[0] == 400
    assert mowd.http("/api/history.csv?machine=M9")[0] == 400

    # The history is written again from the engine's memory, and a replay tells the same story.
    mowd.stop()
    (mowd.state / "history.db").unlink()
    entries = mowd.start().http("/api/history")[1]["entries"]
    assert entries[::-1] == plant.payloads("mowd/paint/history")
    steps = JournalledPipeline(mowd.config).replay(journalled(mowd.state))
    replayed = [p.payload for step in steps for p in step.publications if p.kind == "history"]
    assert replayed == entries[::-1]


@pytest.mark.parametrize(
    "body",
    [
        "Work order;Asset;Minutes;Status\n7;Cut;1,5;open\n8;Cut;5;closed\n",
        '[{"id": 7, "asset": "Cut", "minutes": 1.5, "tags": ["a"]}]',
        '\ufeff{"errors": [], "data": [{"id": "7", "asset": {"name": "Cut"}, "minutes": 1.5}]}',
    ],
)
def test_a_list_is_read_as_csv_or_json(body):
    ((order,), set_aside) = read_orders(body.encode(), parse_config(tables(work_orders={})))
    assert (order["job"], order["machine"], order["duration"], set_aside) == ("7", "Cut", 90, [])


@pytest.mark.parametrize(
    "body", ["", "<html>", '{"message": "no"}', '{"errors": []}', "[{", "Not found"]
)
def test_an_answer_that_is_no_list_is_not_taken_for_an_empty_one(body):
    with pytest.raises(InputError, match="the answer"):
        read_orders(body.encode(), parse_config(tables(work_orders={})))


def test_no_piece_of_a_cell_can_run_as_a_formula():
    for cell in ("=1", " +1", '"-1', "\t@a", "a;=1", "a\n=1", "a\r\n -1", "a\t=1"):
        pieces = re.split(r"[;\t\r\n]", spreadsheet_text(cell))
        assert not any(piece.lstrip(' "').startswith(tuple("=+-@")) for piece in pieces)
        assert spreadsheet_text(cell).replace("'", "") == cell
    assert spreadsheet_text("WO-17: a = b; ok") == "WO-17: a = b; ok"


def test_a_released_store_opens_with_its_jobs_whole_and_they_go_back(daemons):
    mowd = daemons((RELEASED / "format1-learned" / "line.toml").read_text())
    mowd.state.mkdir()
    unpacked("format1-learned", mowd.state)
    mowd.start()
    assert mowd.change("job", action="finish", job="filter", by="Ana")[0] == 200
    reports = {report["id"]: report for report in mowd.http("/api/work-orders")[1]["work_orders"]}
    assert set(reports) == {"belt", "filter", "guard", "oil"}
    assert (reports["guard"]["status"], reports["filter"]["status"]) == ("finished", "finished")
    assert reports["guard"]["actual_end"] < reports["filter"]["actual_start"]
    assert reports["filter"]["by"] == "Ana"


def test_a_damaged_history_costs_no_advice_and_no_entry(daemons):
    mowd = daemons()
    mowd.state.mkdir()
    (mowd.state / "history.db").write_text("not a database" * 100)
    assert mowd.start().change("job", action="add", job="oil", machine="M1", duration=60)[0] == 200
    assert mowd.http("/api/history")[0] == 503
    assert mowd.wait(lambda status: "history" in status["alarms"])["advising"]
    (mowd.state / "history.db").unlink()
    assert [entry["action"] for entry in mowd.http("/api/history")[1]["entries"]] == ["add"]
