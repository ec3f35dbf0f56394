"""The view for a pipe or a file: a line for each thing that is new."""

import time
from collections.abc import Iterator
from typing import NamedTuple

from mowd.common.times import epoch
from mowd.demo.summary import AdviceSummary, span

_WORTH_TELLING = 60.0
"""Seconds by which a time must move to be told again."""


class _Item(NamedTuple):
    machine: str
    text: str
    gone: str
    """What to say once it no longer holds."""
    gist: object
    moment: float


class TextView:
    def __init__(self, machines: list[str]) -> None:
        self._machines = machines
        self._told: dict[tuple[str, str], _Item] = {}

    def lines(self, picture: AdviceSummary) -> Iterator[str]:
        items = dict(_items(picture, self._machines))
        clock = time.strftime("%H:%M:%S", time.localtime(picture.now))
        for key in [key for key in self._told if key not in items]:
            old = self._told.pop(key)
            yield f"{clock}  {old.machine:<6}  {old.gone}"
        for key, item in items.items():
            old = self._told.get(key, item._replace(gist=None))
            if old.gist != item.gist or abs(old.moment - item.moment) > _WORTH_TELLING:
                self._told[key] = item
                yield f"{clock}  {item.machine:<6}  {item.text}"


def _items(picture: AdviceSummary, machines: list[str]) -> Iterator[tuple[tuple[str, str], _Item]]:
    now = picture.now
    for name in machines:
        if stop := picture.stop(name):
            state, end = picture.state(name), picture.back_at(name)
            yield ("stop", name), _Item(name, f"{state}: {stop}", "is back", state, end)
    for name in machines:
        if free := picture.free(name):
            text, gist = f"free {free.words(now)}: {free.why}", (free.sure, free.start <= now)
            yield ("window", name), _Item(name, text, "has no window any more", gist, free.end)
        if (action := picture.get("action", name, "action")) not in (None, "run"):
            text = f"{action}: {picture.get('action', name, 'reason')}"
            yield ("action", name), _Item(name, text, "may run on", action, 0)
    for job in picture.jobs():
        title, when = f'job "{job["title"]}"', picture.when(job)
        ahead = when.startswith("in ")
        text = f"{title}: {when}, takes {span(job['duration_s'])}"
        start = epoch(job["start"]) if ahead and job["start"] else 0
        gone = f"{title} is {'over' if when == 'started' else 'off the plan'}"
        yield ("job", job["id"]), _Item(job["machine"], text, gone, ahead or when, start)
