"""The view for a pipe or a file: a line for each thing that is new."""

import time
from collections.abc import Iterator
from typing import NamedTuple

from mowd.common.times import epoch
from mowd.demo.summary import AdviceSummary, span

_LEAST_CHANGE = 60.0
"""Seconds by which a time must move to be printed again."""


class _Item(NamedTuple):
    machine: str
    text: str
    gone: str
    """What to say once it no longer holds."""
    state_key: object
    at: float


class TextView:
    """Turns each change of the advice into a line of text."""

    def __init__(self, machines: list[str]) -> None:
        self._machines, self._width = machines, max(map(len, machines))
        self._printed: dict[tuple[str, str], _Item] = {}

    def lines(self, summary: AdviceSummary) -> Iterator[str]:
        items = dict(_items(summary, self._machines))
        clock = time.strftime("%H:%M:%S", time.localtime(summary.now))
        for key in [key for key in self._printed if key not in items]:
            old = self._printed.pop(key)
            yield f"{clock}  {old.machine:<{self._width}}  {old.gone}"
        for key, item in items.items():
            old = self._printed.get(key, item._replace(state_key=None))
            if old.state_key != item.state_key or abs(old.at - item.at) > _LEAST_CHANGE:
                self._printed[key] = item
                yield f"{clock}  {item.machine:<{self._width}}  {item.text}"


def _items(summary: AdviceSummary, machines: list[str]) -> Iterator[tuple[tuple[str, str], _Item]]:
    now = summary.now
    for name in machines:
        if stop := summary.stop(name):
            state, end = summary.state(name), summary.back_at(name)
            yield ("stop", name), _Item(name, f"{state}: {stop}", "is back", state, end)
    for name in machines:
        if free := summary.free(name):
            text, state_key = f"idle {free.words(now)}: {free.why}", (free.sure, free.start <= now)
            yield ("window", name), _Item(name, text, "has no window any more", state_key, free.end)
        if (action := summary.get("action", name, "action")) not in (None, "run"):
            text = f"{action}: {summary.get('action', name, 'reason')}"
            yield ("action", name), _Item(name, text, "may run on", action, 0)
    for job in summary.jobs():
        title, when = f'job "{job["title"]}"', summary.when(job)
        ahead = when.startswith("in ")
        text = f"{title}: {when}, takes {span(job['duration_s'])}"
        start = epoch(job["start"]) if ahead and job["start"] else 0
        gone = f"{title} is {'over' if when == 'started' else 'off the plan'}"
        yield ("job", job["id"]), _Item(job["machine"], text, gone, ahead or when, start)
