"""Withdrawn advice, and listeners to the retained topics."""

import asyncio
import time

from mowd.common.times import iso
from mowd.payloads import Publication
from mowd.service.publish import retained


def alert(kind, machine, end):
    body = {"ts": iso(0), "kind": kind, "machine": machine, "end": iso(time.time() + end)}
    return Publication(0, "alert", "alert", None, body)


def test_a_window_that_opens_while_advice_is_withdrawn_is_announced_later_if_still_open():
    sent = []
    topics = retained.RetainedTopics(sent.extend)
    topics.set_doubt("away")
    topics.post(
        [alert("window_new", name, end) for name, end in [("A", 900), ("B", -1), ("C", 900)]]
    )
    topics.post([alert("window_cancelled", "C", 900)])
    assert [p.payload["kind"] for p in sent] == ["window_cancelled"]
    topics.set_doubt(None)
    assert [p.payload["machine"] for p in sent[1:]] == ["A"]


def test_a_withdrawn_plan_keeps_only_what_the_crew_has_taken_on():
    jobs = [{"status": status, "start": "soon"} for status in ("planned", "accepted", "started")]
    shown = retained.withdrawn("plan", {"jobs": jobs}, "why")["jobs"]
    assert [(job["status"], job["start"]) for job in shown] == [
        ("waiting", None),
        ("accepted", "soon"),
        ("started", "soon"),
    ]


def test_a_listener_that_falls_behind_is_cut_off():
    async def main():
        topics = retained.RetainedTopics(lambda _: None)
        with topics.listen() as slow, topics.listen() as quick:
            for _ in range(retained.MOST_BEHIND + 1):
                topics.post([alert("window_new", "A", 0)])
                await anext(quick)
            assert await anext(slow, None) is None

    asyncio.run(main())
