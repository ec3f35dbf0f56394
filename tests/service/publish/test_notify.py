"""Messages through Apprise, to servers on loopback."""

import email
import email.policy
import re
import threading
from datetime import UTC, datetime, timedelta

import pytest
from aiosmtpd.controller import Controller

from mowd.service.publish import notify
from tests.servers import free_port, until
from tests.service.rig import advice_topic, level_topic, report_running, state_topic
from tests.web_server import WebServer


@pytest.fixture
def chat(monkeypatch):
    monkeypatch.setattr(notify, "SETTLE", 0.2)
    with WebServer() as server:
        yield server


def table(chat, name, more=""):
    return f'[[notify]]\nname = "{name}"\nurl = "json://{chat.address}/{name}"\n{more}\n'


def shifts():
    """One that is on now, and one that is not."""
    edges = [f"{datetime.now(UTC) + timedelta(hours=h):%H:%M}" for h in (-2, 2, 6)]
    return "".join(
        f'[[calendar.shift]]\nname = "{name}"\nstart = "{start}"\nend = "{end}"\n'
        for name, start, end in zip(("on", "off"), edges, edges[1:], strict=False)
    )


def fail(plant):
    report_running(plant)
    plant.publish(level_topic("B2"), "0")
    plant.publish(state_topic("M3"), "starved")
    plant.publish(state_topic("M2"), {"state": "failed", "expected_duration": 1800})


def test_a_failure_goes_once_to_the_shift_that_is_on_and_a_warning_to_all(daemons, plant, chat):
    hook = f'[webhook]\nurl = "http://{chat.address}/hook"\nkinds = ["quality_shift"]\n'
    tables = [table(chat, name, f'shifts = ["{name}"]') for name in ("on", "off")]
    mowd = daemons(more=shifts() + hook + "".join(tables) + table(chat, "none", "kinds = []"))
    mowd.start()
    fail(plant)
    until(lambda: mowd.daemon.backend.history.file.noted("told.on"))
    mowd.stop()
    mowd.start()
    mowd.change("job", action="add", job="oil", machine="M3", duration="5m")
    mowd.change("job", action="start", job="oil")
    ticks = mowd.metric("mowd_ticks_total")
    until(lambda: mowd.metric("mowd_ticks_total") > ticks + 4)
    plant.publish(state_topic("M3"), "running")

    paths = "/on", "/off", "/none", "/hook"
    until(lambda: all("running" in str(chat.posted(path)) for path in paths))
    danger = "paint: DANGER: M3 is running during a job"
    titles = [[message["title"] for message in chat.posted(path)] for path in paths[:3]]
    assert titles == [["paint: M2 is down", danger], [danger], [danger]]
    (posted,) = chat.posted("/hook")
    alert = plant.wait("mowd/paint/alert", lambda alert: alert["kind"] == "running_during_job")
    assert posted == {"line": "paint", **alert, "text": f"paint: {alert['message']}"}
    mowd.wait(lambda status: alert["message"] in status["problems"])
    assert mowd.metric("mowd_running_during_job") == 1


def test_a_warning_at_every_cycle_is_thinned_out_and_one_after_a_pause_is_not():
    repeats = notify.RepeatedWarnings()
    assert [t for t in range(0, 700, 20) if repeats.is_news("oil", t)] == [0, 20, 40, 340, 640]
    assert repeats.is_news("belt", 690)
    assert repeats.is_news("oil", 800)


def test_a_service_that_hangs_or_refuses_holds_up_nothing_and_is_tried_again(daemons, plant, chat):
    released = threading.Event()

    def answer(request):
        if request.path == "/hangs":
            released.wait(120)
        return 200 if request.path == "/well" or released.is_set() else 503, ""

    chat.answer = answer
    mowd = daemons(more="".join(table(chat, name) for name in ("hangs", "refuses", "well")))
    try:
        mowd.start()
        fail(plant)
        until(lambda: chat.posted("/well"))
        status = mowd.wait(lambda status: "notify" in status["alarms"])
        assert status["advising"]
        assert chat.address not in str(status)
        plant.publish(state_topic("M2"), {"state": "failed", "expected_duration": 7200})
        plant.wait(
            advice_topic("M3"), lambda said: any(w["duration_s"] > 7000 for w in said["windows"])
        )
    finally:
        released.set()
    (late,) = until(lambda: chat.posted("/refuses"))
    assert int(re.search(r"M3: .*\((\d+) min", late["message"])[1]) > 30  # By the new estimate.


def test_the_trial_reaches_a_mail_server_and_ntfy(mowd, tmp_path, chat):
    class Mailbox(list):
        async def handle_DATA(self, server, session, envelope):
            self.append(email.message_from_bytes(envelope.content, policy=email.policy.default))
            return "250 OK"

    mails = Mailbox()
    smtp = Controller(mails, hostname="127.0.0.1", port=free_port())
    (tmp_path / "url").write_text(
        f"mailto://127.0.0.1:{smtp.port}?from=mowd@example.com&to=ana@example.com\n"
    )
    (tmp_path / "line.toml").write_text(
        '[line]\nname = "paint"\n[[machine]]\nname = "M"\ncycle_time = 1\n'
        '[[notify]]\nname = "mail"\nurl_file = "url"\n'
        f'[[notify]]\nname = "phones"\nurl = "ntfy://{chat.address}/fitters?mode=private"\n'
        + table(chat, "broken")
    )
    chat.answer = lambda request: (500 if request.path == "/broken" else 200, "")
    smtp.start()
    try:
        done = mowd("notify", tmp_path / "line.toml", code=1)
    finally:
        smtp.stop()
    assert done.stdout.splitlines() == ["mail: sent", "phones: sent", "broken: not sent"]
    assert [(mail["To"], mail["Subject"]) for mail in mails] == [
        ("ana@example.com", "paint: a trial")
    ]
    assert [(said["topic"], said["title"]) for said in chat.posted("/")] == [
        ("fitters", "paint: a trial")
    ]
