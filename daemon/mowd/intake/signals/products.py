"""A product reading: what a machine makes, and the runs to come if a schedule is sent with it."""

from typing import Any

from mowd.events import ProductEvent
from mowd.intake.formats.values import BadValue, as_text, as_whole, shown
from mowd.linefile import Config
from mowd.linefile.base import suggest

_MOST_RUNS = 200
_SCHEDULE = 'write "schedule": [{"product": "A", "parts": 20}, {"product": "B", "parts": 60}]'


def read_product(config: Config, value: Any) -> list[Any]:
    """The product's name, and the schedule's names and parts. Raises BadValue."""
    if type(value) is not dict:
        return [_name(config, value), []]
    runs = value.get("schedule")
    if type(runs) is not list or not 0 < len(runs) <= _MOST_RUNS:
        raise BadValue(f"{shown(runs)} is not a list of 1 to {_MOST_RUNS} runs; {_SCHEDULE}")
    schedule = []
    for run in runs:
        if type(run) is not dict or not {"product", "parts"} <= run.keys():
            raise BadValue(f"{shown(run)} is not a run; {_SCHEDULE}")
        schedule.append([_name(config, run["product"]), as_whole(run["parts"], 0, 10**9)])
    name = _name(config, value.get("product", schedule[0][0]))
    return [name, schedule if name == schedule[0][0] else [[name, 0], *schedule]]


def product_event(ts: float, machine: str, value: list[Any] | None, old: bool) -> ProductEvent:
    name, schedule = value or (None, [])
    # An old schedule does not say how much of its first run is left.
    return ProductEvent(ts, machine, name, () if old else tuple(map(tuple, schedule)), old)


def _name(config: Config, value: Any) -> str:
    """A line file with no [[product]] takes any name."""
    name = as_text(value).strip()[:100]
    known = {product.name.casefold(): product.name for product in config.product}
    if known and name.casefold() not in known:
        raise BadValue(f"{shown(value)} is not a product; {suggest(name, known.values())}")
    return known.get(name.casefold(), name)
