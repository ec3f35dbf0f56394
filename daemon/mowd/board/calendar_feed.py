"""The plan as an iCalendar feed."""

from datetime import UTC, datetime, timedelta
from urllib.parse import quote

from mowd.common.times import epoch
from mowd.common.wording import ISOLATE_FIRST, printable
from mowd.payloads import Plan, PlannedJob

_REFRESH = timedelta(minutes=5)


def calendar_feed(line: str, plan: Plan, jobs: list[PlannedJob]) -> bytes:
    """An event for each job that has a time. It keeps its UID when the job moves."""
    from icalendar import Calendar, Event, vDuration

    feed = Calendar()
    feed.add("prodid", "-//mowd//plan//EN")
    feed.add("version", "2.0")
    feed.add("x-wr-calname", f"mowd: {line}")
    feed.add("refresh-interval", vDuration(_REFRESH), parameters={"VALUE": "DURATION"})
    for job in jobs:
        if not (job["start"] and job["end"]):
            continue
        who = job["assignee"] or job["crew"]
        lines = [
            ISOLATE_FIRST,
            *(f"{number}. {step}" for number, step in enumerate(job["lockout"], 1)),
            f"{job['id']} is {job['status']}{f', for {who}' if who else ''}. {job['reason']}",
            "A calendar lags behind the line. Look at the board before you start.",
        ]
        event = Event()
        event.add("uid", f"{quote(job['id'], safe='')}@{quote(line, safe='')}.mowd")
        event.add("dtstamp", _moment(plan["ts"]))
        event.add("dtstart", _moment(job["start"]))
        event.add("dtend", _moment(job["end"]))
        event.add("summary", printable(f"{job['machine']}: {job['title']}", " "))
        event.add("location", f"{line}, {job['machine']}")
        event.add("description", "\n".join(printable(text, " ") for text in lines))
        event.add("status", "TENTATIVE" if job["status"] == "planned" else "CONFIRMED")
        feed.add_component(event)
    return bytes(feed.to_ical())


def _moment(time: str) -> datetime:
    return datetime.fromtimestamp(round(epoch(time)), UTC)
