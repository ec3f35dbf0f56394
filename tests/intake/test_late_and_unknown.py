"""What is published while the past is still arriving, or the present is not known."""

import json

import pytest

from mowd.common.times import epoch
from mowd.events import Message
from mowd.intake.tracking.silence import unwatched
from mowd.journalled_pipeline import JournalledPipeline
from tests.intake.rig import T0, encoded, line, through_json

GATEWAY = "plant/l/gateway/status"


class Run:
    """Three machines of 60 s, all running at time 0. A restored twin must agree at every step."""

    def __init__(self, *signals, silent=(), **settings):
        small = {"forecast": {"scenarios": 32}, "active": {"horizon": "1h"}}
        self.config = line(*signals, cycle=60, capacity=5, sections=small, **settings)
        self.journalled, self.steps = JournalledPipeline(self.config), []
        for name in ("B1", "B2"):
            self.level(name, 2, 0)
        for name in ("M1", "M2", "M3"):
            if name not in silent:
                self.state(name, "running", 0, ts=0)

    def send(self, topic, payload, at, retained=False):
        message = Message(T0 + at, topic, encoded(payload), retained)
        self._do(lambda journalled: journalled.pipeline.feed(message))

    def state(self, machine, state, at, ts=None, takes=None):
        body = {"state": state, "ts": None if ts is None else T0 + ts, "expected_duration": takes}
        self.send(f"plant/l/machine/{machine}/state", body, at)

    def level(self, buffer, level, at, ts=None):
        body = {"level": level, "ts": T0 + (at if ts is None else ts)}
        self.send(f"plant/l/buffer/{buffer}/level", body, at)

    def mark(self, kind, at, **more):
        self._do(lambda journalled: journalled.follow({"kind": kind, "ts": T0 + at, **more}))

    def wait(self, until):
        self.mark("clock", until)

    def said(self, kind, machine=None):
        found = (p for step in self.steps for p in step.publications if p.kind == kind)
        return [p.payload for p in found if machine in (None, p.machine)]

    def windows(self, machine=None):
        """Each window that was published, with the time of that."""
        return [
            (round(epoch(said["ts"]) - T0, 3), window)
            for said in self.said("passive", machine)
            for window in said["windows"]
        ]

    def sure_end(self, machine):
        return epoch(self.said("passive", machine)[-1]["windows"][0]["sure_end"]) - T0

    def stop(self, machine):
        failure = self.said("failure", machine)[-1]
        ends = failure["expected_end"] and round(epoch(failure["expected_end"]) - T0)
        return epoch(failure["since"]) - T0, ends

    def learned(self, machine):
        """Its repair times, and the ratios of all announcements."""
        record = self.journalled.snapshot()["pipeline"]["engine"]["line"]
        repairs = record["machines"][machine]["evidence"]["repairs"]
        return [length for length, _ in repairs], record["ratios"].get("failed", [])

    @property
    def problems(self):
        return " | ".join(self.journalled.pipeline.problems())

    def _do(self, act):
        twin = JournalledPipeline(self.config, through_json(self.journalled.snapshot()))
        steps = list(act(self.journalled))
        assert [s.publications for s in act(twin)] == [s.publications for s in steps]
        self.steps += steps


@pytest.mark.parametrize("away", ["briefly", "past the silence", "by its last will"])
def test_a_stop_that_is_over_is_learned_and_gives_no_window(away):
    run = Run(silence="2m")
    at = 95 if away == "briefly" else 299.7  # The second has a tick in its middle.
    if away == "by its last will":
        run.send(GATEWAY, "offline", 5)
        run.send(GATEWAY, "online", at - 0.1)
    run.state("M2", "failed", at, ts=20, takes=1200)
    run.level("B2", 1, at + 0.2, ts=40)
    run.state("M2", "running", at + 0.5, ts=80)
    run.wait(at + 2)
    assert (run.windows(), run.said("alert")) == ([], [])
    assert run.stop("M2") == (20, None)
    assert run.learned("M2") == ([60], [0.05])
    assert not run.said("active")[-1].get("note"), "the advice is back without waiting for a tick"


def test_a_late_stop_that_goes_on_gets_its_window_after_a_second_of_quiet():
    run = Run()
    run.state("M2", "failed", 42, ts=20, takes=1200)
    run.level("B2", 1, 42.8, ts=30)
    run.wait(45)
    assert run.windows("M3")[0][0] == 43.8
    assert run.stop("M2") == (20, 1220)


def test_an_on_time_stamp_of_the_same_machine_ends_the_wait():
    run = Run()
    run.state("M2", "failed", 42, ts=20, takes=1200)
    run.state("M2", "failed", 42.3, ts=42.3, takes=1200)
    assert run.windows("M3")[0][0] == 42.3


def test_an_on_time_stop_is_not_slowed_by_the_backlog_of_another_gateway():
    run = Run()
    run.state("M1", "failed", 42, ts=10, takes=1200)
    run.state("M3", "failed", 42.1, ts=42.1, takes=1200)
    assert {(at, *window["cause"]) for at, window in run.windows()} == {(42.1, "M3")}


def test_short_delays_without_end_do_not_withhold_the_advice_for_ever():
    run = Run()
    for i in range(70):
        run.level("B1", 1 + i % 2, 40 + i / 2, ts=30 + i / 2 - 11 * (i % 2))
    assert [bool(said.get("note")) for said in run.said("active", "M1")[-2:]] == [False, False]
    assert any("late" in said.get("note", "") for said in run.said("active", "M1"))


@pytest.mark.parametrize("age", [1500, 4 * 3600])
def test_first_words_whose_lag_shrinks_are_a_backlog(age):
    run = Run(silent=("M1", "M2"))
    run.state("M1", "failed", 3, ts=-age, takes=age + 600)
    run.state("M2", "failed", 3.1, ts=-age + 10, takes=300)
    run.state("M2", "running", 3.2, ts=-age + 310)
    assert run.windows() == []
    run.wait(5)
    assert (run.stop("M1"), run.stop("M2")) == ((-age, 600), (-age + 10, None))
    assert (run.learned("M2")[0], run.problems) == ([300], "")


def test_a_clock_that_is_hours_off_is_corrected_and_costs_no_window():
    run, right = Run(silent=["M2"]), Run()
    run.state("M2", "running", 0, ts=-7200)
    run.state("M2", "failed", 25, ts=25 - 7200, takes=1200)
    right.state("M2", "failed", 25, ts=25, takes=1200)
    assert (run.stop("M2"), run.sure_end("M3")) == ((25, 1225), pytest.approx(right.sure_end("M3")))


def test_a_steady_lag_promises_what_holds_as_delay_and_as_clock_error():
    as_clock, run = Run(), Run()
    for state, at in (("starved", 204), ("running", 214), ("failed", 224)):
        takes = 1800 if state == "failed" else None
        as_clock.state("M2", state, at, ts=at, takes=takes)
        run.state("M2", state, at, ts=at - 200, takes=takes)
    # The two also differ in how far M2 had come with its part, which is less than a cycle.
    assert 200 <= as_clock.sure_end("M3") - run.sure_end("M3") < 260
    first, second = (r.windows("M3")[-1][1]["sure_start"] for r in (run, as_clock))
    assert first >= second
    assert "may also be a delay" in run.problems


def test_no_more_is_promised_in_a_silence_of_a_gateway_that_sends_backlogs():
    runs = Run(), Run()
    for run, delay in zip(runs, (0, 900), strict=True):
        run.level("B1", 3, 910, ts=910 - delay)
        run.state("M2", "failed", 920, ts=920, takes=400)
        run.state("M1", "blocked", 921, ts=921)
        run.state("M3", "starved", 921, ts=921)
        run.level("B2", 0, 921)
        run.wait(1000)
        first = run.sure_end("M3")
        run.wait(1300)
        ends = {window["sure_end"] for at, window in run.windows("M3") if at > 1000} - {None}
        assert (max(map(epoch, ends)) - T0 > first) == (delay == 0)


def test_a_gateway_can_go_away_at_any_time_in_a_long_standstill():
    run = Run()
    run.level("B1", 4, 75, ts=10)
    run.state("M2", "failed", 80, ts=80, takes=400)
    run.state("M1", "blocked", 81, ts=81)
    run.state("M3", "starved", 81, ts=81)
    run.level("B2", 0, 81)
    for at in (140, 600, 1370, 1380):
        run.mark("skip", at)
        run.wait(at + 1)
    # The repair is overdue. It may be over, for as long as the gateway is not trusted again.
    sure = ((at, epoch(w["sure_end"]) - T0) for at, w in run.windows("M3") if w["sure_end"])
    assert [at for at, end in sure if end > at >= 600] == [1380]


def test_advice_stays_withdrawn_until_the_brokers_queue_is_applied():
    run = Run()
    run.mark("link", 1, up=False, since=T0)
    run.wait(16)
    run.state("M2", "failed", 16, ts=14, takes=1200)
    run.state("M2", "running", 16.01, ts=15)
    assert all("Withdrawn" in said["note"] for said in run.said("active")[-6:])
    run.mark("link", 16.02, up=True)
    assert (run.windows(), run.said("alert"), run.learned("M2")) == ([], [], ([], []))
    assert "note" not in run.said("active")[-1]


def test_a_queued_stop_without_a_stamp_ends_as_if_it_began_with_the_outage():
    run, heard = Run(), Run()
    run.mark("link", 5, up=False, since=T0 + 2)
    for one in (run, heard):
        one.state("M2", "failed", 102, takes=1800)
    run.mark("link", 102, up=True)
    assert run.sure_end("M3") == pytest.approx(heard.sure_end("M3") - 100, abs=1)
    assert "outage of 1m40s" in run.problems
    for one in (run, heard):
        one.state("M2", "running", 202)
    assert (run.learned("M2"), heard.learned("M2")[0]) == (([], []), [100])


@pytest.mark.parametrize("will", ["offline", {"online": False}, {"status": "OFFLINE"}])
def test_a_last_will_on_the_default_topic_takes_the_advice(will):
    run = Run()
    run.state("M2", "failed", 2, takes=1800)
    run.send(GATEWAY, will, 3)
    assert run.said("passive", "M3")[-1]["windows"] == []
    run.state("M1", "running", 4)
    run.wait(11)
    assert run.said("active")[-1]["unknown"] == ["M2", "M3", "B1", "B2"]
    assert GATEWAY in run.problems
    run.send(GATEWAY, "online", 12)
    run.wait(14)
    assert (run.windows("M3")[-1][0], run.stop("M2")[0], run.problems) == (13, 2, "")


@pytest.mark.parametrize("topic", [GATEWAY, "gateways/press"])
def test_active_windows_go_with_the_last_will_and_not_at_the_next_tick(topic):
    run = Run({"topic": "gateways/{asset}", "role": "online"}, names={"press": "M2"})
    run.wait(11)
    assert run.said("active", "M1")[-1]["duration_s"] > 0
    run.send(topic, "offline", 12)
    assert run.said("active", "M1")[-1]["duration_s"] == 0
    run.send("gateways/M3", "offline", 13)
    assert not run.steps[-1].tick, "there was nothing left to withdraw"


def test_how_long_a_dead_gateway_goes_unnoticed():
    assert "for 5m to 30m" in unwatched(line())
    assert "for 2m," in unwatched(line(silence="2m"))
    assert unwatched(line({"topic": "gw", "role": "online", "asset": ["M1", "M2"]}))
    assert unwatched(line({"topic": "gw/{asset}", "role": "online"})) is None


@pytest.mark.parametrize("lasts", [True, False])
def test_chatter_is_one_stop(lasts):
    run = Run()
    for i in range(8 + lasts):
        run.state("M2", ["failed", "running"][i % 2], 21 + 0.7 * i, takes=None if i % 2 else 900)
    run.wait(35)
    assert run.windows("M3")[0][0] == 21
    assert {said["since"] for said in run.said("failure")} == {run.said("failure")[0]["since"]}
    assert run.said("failure")[-1]["open"] == lasts
    kinds = [alert["kind"] for alert in run.said("alert") if alert["machine"] == "M3"]
    assert kinds == ["window_new"] + ["window_cancelled"] * (not lasts)
    assert (run.learned("M2"), "M2 chatters" in run.problems) == (([], []), True)


def test_what_was_never_heard_is_named_soon_after_connecting():
    signal = {"topic": "plc/{asset}/mode"}
    run = Run(signal, silent=["M3"])
    run.mark("link", 1, up=True)
    assert run.problems == ""
    run.wait(11.5)
    assert "come on plc/+/mode;" in run.problems
    assert "access list" in run.problems
    assert "heard of M3," in run.problems
    run.send("plc/M3/mode", json.dumps("running"), 12)
    assert run.problems == ""
