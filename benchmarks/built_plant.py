"""A line with every rule of the line file, simulated without any of mowd's code.

The line is a row of stages, and a stage is one machine or several in parallel. Machines block after
service. Cycles, changeovers and repairs are lognormal. Failures come at a constant rate in working
time, and each is announced exactly. A machine that restarts says that it is running.

It tells only what has changed once an instant has settled. So a part that goes into a buffer as
another comes out shows in no level, as in a plant.
"""

import json
import math
from collections import deque
from dataclasses import dataclass, field
from random import Random

from mowd.events import Message

START = 1_767_592_800.0
_REPAIR_CV, _CHANGEOVER_CV = 0.9, 0.05
_SOON = 1e-6


def _lognormal(rng: Random, mean: float, cv: float) -> float:
    variance = math.log1p(cv * cv)
    return mean * rng.lognormvariate(-variance / 2, math.sqrt(variance)) if cv else mean


@dataclass
class Store:
    """A buffer. It keeps the product of each part."""

    table: dict
    parts: deque = field(default_factory=deque)
    dry: bool = False
    full: bool = False
    """Whether a machine waits for the resume mark."""
    told: int | None = None


@dataclass
class Load:
    """A part or a batch in a machine."""

    product: int
    left: float
    """Working time until it is through."""
    good: int


@dataclass
class Station:
    """A machine. One that holds several parts is a tunnel, in which they keep a cycle apart."""

    table: dict
    source: Store | None
    sink: Store | None
    loads: deque = field(default_factory=deque)
    entry_busy: float = 0.0
    """Working time until it can take the next part."""
    uptime: float = math.inf
    repaired_at: float = 0.0
    job_ends: float = 0.0
    back_at: float = 0.0
    changed_at: float = 0.0
    product: int = 0
    told_product: int | None = None
    free_since: float = 0.0
    history: list[tuple[float, str]] = field(default_factory=list)
    streams: dict[str, Random] = field(default_factory=dict)

    @property
    def moving(self) -> bool:
        return bool(self.loads) and self.loads[0].left > _SOON


class BuiltPlant:
    """The line of a line file's `tables`. With `poll`, levels are told so many seconds apart."""

    def __init__(self, tables: dict, seed: int, poll: float = 0.0) -> None:
        self.now, self.made, self.poll, self._polled = 0.0, 0, poll, 0.0
        self.stores = [Store(table) for table in tables["buffer"]]
        self.stations = {
            table["name"]: Station(table, self._store(table, "to"), self._store(table, "from"))
            for table in tables["machine"]
        }
        self._products, self._entered = tables.get("product", []), 0
        self._name = tables["line"]["name"]
        self.reseed(seed)

    def reseed(self, seed: int) -> None:
        """Draw another future. Plants with the same seed are paired, whatever jobs they get."""
        for name, station in self.stations.items():
            kinds = ("cycle", "failure", "scrap", "changeover")
            station.streams = {kind: Random(f"{seed} {name} {kind}") for kind in kinds}
            self._draw_uptime(station)

    def stop(self, name: str, seconds: float) -> None:
        """Begin a job."""
        station = self.stations[name]
        station.job_ends = self.now + seconds
        station.back_at = max(station.back_at, station.job_ends + station.table.get("restart", 0))

    def run_until(self, end: float, *, tell: bool = True) -> list[Message]:
        """`end` is in seconds from the start."""
        messages, stations = [], list(self.stations.values())
        while True:
            self._settle(stations)
            if tell:
                messages += self._news()
            if self.now >= end:
                return messages
            step, working = end - self.now, []
            for s in stations:
                if self.now < s.back_at or self.now < s.changed_at:
                    ends = (s.repaired_at, s.job_ends, s.back_at, s.changed_at)
                    step = min(step, *(t - self.now for t in ends if t > self.now))
                if self.now >= s.back_at and s.loads:
                    working.append(s)
                    if s.moving:
                        step = min(step, s.loads[0].left, s.uptime)
                    if s.entry_busy > _SOON:
                        step = min(step, s.entry_busy)
            if tell and self.poll:
                step = min(step, self._polled - self.now)
            self.now += max(step, _SOON / 10)
            for station in working:
                self._work(station, step)

    def _store(self, machine: dict, end: str) -> Store | None:
        return next((s for s in self.stores if machine["name"] in s.table[end]), None)

    def _draw_uptime(self, station: Station) -> None:
        if mtbf := station.table.get("mtbf"):
            station.uptime = mtbf * station.streams["failure"].expovariate(1)

    def _cycle(self, station: Station, product: int) -> float:
        own = self._products[product].get("cycle_time", {}) if self._products else {}
        return own.get(station.table["name"], station.table["cycle_time"])

    def _work(self, station: Station, seconds: float) -> None:
        station.uptime -= seconds * station.moving
        station.entry_busy -= seconds
        least = 0.0
        for load in station.loads:
            load.left = max(load.left - seconds, min(least, load.left))
            least += self._cycle(station, load.product)
        if station.uptime <= _SOON:
            repair = _lognormal(station.streams["failure"], station.table["mttr"], _REPAIR_CV)
            station.repaired_at = self.now + repair
            station.back_at = station.repaired_at + station.table.get("restart", 0)
            self._draw_uptime(station)

    def _settle(self, stations: list[Station]) -> None:
        up = [
            s for s in stations if self.now >= s.back_at and not (s.moving and s.entry_busy > _SOON)
        ]
        up.sort(key=lambda station: station.free_since)
        while sum([self._put(station) + self._take(station) for station in up]):
            pass
        for station in up:
            source, sink = station.source, station.sink
            if source and not station.loads and self.now >= station.changed_at:
                source.dry = len(source.parts) < source.table.get("resume_above", 0)
            if sink and station.loads and not station.moving:
                sink.full = len(sink.parts) > sink.table.get("resume_below", math.inf)

    def _put(self, station: Station) -> bool:
        if not station.loads or station.moving:
            return False
        load, sink = station.loads[0], station.sink
        if sink is None:
            self.made += load.good
        elif load.good and not sink.table["capacity"]:
            return False  # The next machine takes it from here.
        elif load.good:
            if sink.full or len(sink.parts) + load.good > sink.table["capacity"]:
                return False
            sink.parts.extend([load.product] * load.good)
            sink.dry &= len(sink.parts) < sink.table.get("resume_above", 0)
        station.loads.popleft()
        station.free_since = self.now
        return True

    def _take(self, station: Station) -> bool:
        table, source = station.table, station.source
        batch, holds = table.get("batch", 1), table.get("holds", 1)
        if len(station.loads) >= holds or station.entry_busy > _SOON:
            return False
        if self.now < station.changed_at or (product := self._offered(source, batch)) is None:
            return False
        if product != station.product:
            station.product, mean = product, table.get("changeover", 0)
            length = _lognormal(station.streams["changeover"], mean, _CHANGEOVER_CV)
            station.changed_at = self.now + length
            return True
        self._remove(source, batch)
        cycle = self._cycle(station, product)
        station.entry_busy = _lognormal(station.streams["cycle"], cycle, table.get("cycle_cv", 0))
        good = table.get("makes", batch)
        if scrap := table.get("scrap"):
            good = sum(station.streams["scrap"].random() >= scrap for _ in range(good))
        behind = station.loads[-1].left + cycle if station.loads else 0.0
        left = max(station.entry_busy + (holds - 1) * cycle, behind)
        station.loads.append(Load(product, left, good))
        return True

    def _offered(self, source: Store | None, batch: int) -> int | None:
        """The product of the next part, if a batch can be taken."""
        if source is None:
            runs = [product["run"] for product in self._products] or [1]
            place = self._entered % sum(runs)
            return next(p for p in range(len(runs)) if place < sum(runs[: p + 1]))
        if source.table["capacity"]:
            return source.parts[0] if len(source.parts) >= batch and not source.dry else None
        before = self.stations[source.table["from"][0]]
        done = before.loads and not before.moving and self.now >= before.back_at
        return before.loads[0].product if done and before.loads[0].good else None

    def _remove(self, source: Store | None, batch: int) -> None:
        if source is None:
            self._entered += batch
        elif source.table["capacity"]:
            for _ in range(batch):
                source.parts.popleft()
            source.full &= len(source.parts) > source.table.get("resume_below", math.inf)
        else:
            self.stations[source.table["from"][0]].loads.popleft()

    def _state(self, station: Station) -> str:
        if self.now < station.repaired_at:
            return "failed"
        if self.now < station.job_ends:
            return "maintenance"
        if self.now < station.back_at or station.moving:
            return "running"
        if self.now < station.changed_at:
            return "changeover"
        return "blocked" if station.loads else "starved"

    def _news(self) -> list[Message]:
        news: list[tuple[str, object]] = []
        if self.now >= self._polled - _SOON:
            self._polled += self.poll
            for store in self.stores:
                if store.table["capacity"] and store.told != len(store.parts):
                    store.told = len(store.parts)
                    news.append((f"buffer/{store.table['name']}/level", store.told))
        ts = round(START + self.now, 3)
        for name, station in self.stations.items():
            if self._products and station.told_product != station.product:
                station.told_product = station.product
                product = self._products[station.product]["name"]
                news.append((f"machine/{name}/product", {"product": product}))
            state = self._state(station)
            if not station.history or station.history[-1][1] != state:
                station.history.append((ts, state))
                payload: dict = {"state": state}
                if state == "failed":
                    payload["expected_duration"] = round(station.repaired_at - self.now, 3)
                news.append((f"machine/{name}/state", payload))
        return [
            Message(ts, f"plant/{self._name}/{topic}", json.dumps(payload).encode())
            for topic, payload in news
        ]
