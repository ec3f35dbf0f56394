"""Follows which product each machine makes, and works out when each will change over.

- Where parts enter the line, a run ends after its number of parts: the schedule's, or else the line
  file's. A run whose beginning was not seen, or that is well overdue, has no known end.
- Parts keep their order. So any other machine has the runs of the stage before it, later by the
  parts that lie between them. That needs no count over a whole run, and so allows for scrap.
- A changeover with no word of the product is to the product that comes next.

Counts are in parts of the line's output, so that they compare across batches and scrap.
"""

import math
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

from mowd.engine.state.operations import OperationTracker
from mowd.engine.state.records import MachineRecord
from mowd.events import ProductEvent
from mowd_models import Line
from mowd_models.forecast import Run

_MOST_RUNS = 12
"""Those that are remembered."""
_OVERDUE = 0.05
"""A run that is longer than planned by this share, and by two cycles, follows no known plan."""

Runs = list[tuple[str, float]]
"""Products in order, each with its parts."""


class _Flow(NamedTuple):
    """What a stage has started, the oldest first, and what it is still to start."""

    past: Runs
    coming: Runs


class ProductTracker:
    """Keeps the machines' product records. It does nothing on a line with no [[product]]."""

    def __init__(self, line: Line, machines: list[MachineRecord], progress: OperationTracker):
        self._line, self._machines, self._progress = line, machines, progress
        self._index = {product.name: p for p, product in enumerate(line.products)}
        ends = list(zip(line.inputs, line.outputs, strict=True)) if line.products else []
        stages: dict[object, list[int]] = {}
        for m, own in enumerate(ends):
            stages.setdefault(own, []).append(m)
        self._stages = [stages[own] for own in ends]
        place = {m: n for n, m in enumerate(line.flow_order)}
        self._feeds = [
            next((b for b in inputs if place[line.buffers[b].source] < place[m]), None)
            for m, (inputs, _) in enumerate(ends)
        ]
        """The buffer that brings each machine its products. None where parts enter."""
        for record in (machine.product for machine in machines):
            if not {name for name, _ in (*record.runs, *record.schedule)} <= self._index.keys():
                record.runs, record.schedule = [], []

    def read(self, m: int, event: ProductEvent) -> bool:
        """Gives whether the event is news."""
        record, name = self._machines[m].product, event.product
        if name not in self._index:
            news, record.runs, record.schedule = bool(record.runs), [], []
            return news
        assert name is not None
        names, fresh = [own for own, _ in record.runs], self._is_fresh(m, event.ts)
        news = names[-1:] != [name]
        if news and fresh and record.supposed:
            if names[-2:-1] == [name] and self._machines[m].state == "changeover":
                news = False  # It names the old product until the changeover is done.
            else:
                record.runs[-1] = name, record.runs[-1][1]
        elif news:
            self._begin(m, name, event.ts, seen=not event.retained)
        record.supposed &= name != record.runs[-1][0]
        record.told = True
        if event.schedule:
            for n in self._stages[m]:
                own = self._machines[n].product
                own.schedule = _joined([(name, float(parts)) for name, parts in event.schedule])
                own.schedule_from = self._count(m, event.ts)
        return news or bool(event.schedule)

    def changeover_began(self, m: int, ts: float) -> None:
        record = self._machines[m].product
        if self._index and not self._is_fresh(m, ts) and (name := self._next_product(m, ts)):
            self._begin(m, name, ts, seen=True)
            record.supposed = True

    def runs(self, now: float, levels: Sequence[int]) -> dict[int, list[Run]]:
        """For each machine whose product is known, its runs from now on."""
        line, found, flows = self._line, {}, dict[int, _Flow]()
        for m in line.flow_order if self._index else ():
            if (first := self._stages[m][0]) not in flows:
                flows[first] = self._flow(first, now, levels, flows)
            coming, own = flows[first].coming, self._machines[m].product.runs
            if own and coming and own[-1][0] != coming[0][0]:
                coming = [(own[-1][0], 0.0), *coming]  # A parallel station has changed first.
            if coming:
                found[m] = [Run(self._index[p], parts * line.visits[m]) for p, parts in coming]
        return found

    def believe(self, runs: Mapping[int, Sequence[Run]]) -> None:
        """Take the machines that tell nothing of their product to make what these runs say."""
        for m, own in runs.items():
            self._machines[m].product.believed = self._line.products[own[0].product].name

    def _count(self, m: int, ts: float, *, in_hand: bool = True) -> float:
        """The parts that a machine's stage has started. Without `in_hand`, not one just begun."""
        stage = self._stages[m]
        cycles = sum(self._progress.started(n, ts) for n in stage)
        cycles -= not in_hand and self._progress.just_started(m, ts)
        return cycles / self._visits(m)

    def _visits(self, m: int) -> float:
        return max(sum(self._line.visits[n] for n in self._stages[m]), 1e-9)

    def _is_fresh(self, m: int, ts: float) -> bool:
        """Whether the machine has made no part since its run was seen to begin."""
        record = self._machines[m].product
        seen = bool(record.runs) and record.runs[-1][1] is not None
        return seen and self._progress.started(m, ts) - record.started_then <= 1

    def _begin(self, m: int, name: str, ts: float, *, seen: bool) -> None:
        machine = self._machines[m]
        record, count = machine.product, self._count(m, ts, in_hand=False) if seen else None
        for other in (self._machines[n].product.runs for n in self._stages[m] if n != m):
            if other and other[-1][0] == name and other[-1][1] is not None:
                count = other[-1][1]
        record.runs = [*record.runs[1 - _MOST_RUNS :], (name, count)]
        record.started_then, record.supposed = self._progress.started(m, ts), False
        record.working_then = self._progress.worked(m, ts)
        names = [own for own, _ in record.schedule]
        record.schedule = record.schedule[names.index(name) :] if name in names else []
        record.schedule_from = count or 0.0

    def _next_product(self, m: int, ts: float) -> str | None:
        record, feed = self._machines[m].product, self._feeds[m]
        now = record.runs[-1][0] if record.runs else None
        while feed is not None:
            source = self._line.buffers[feed].source
            if names := [name for name, _ in self._leader(source).product.runs]:
                after = [b for a, b in pairwise(names) if a == now]
                if (name := after[-1] if after else names[-1]) != now:
                    return name
                break
            feed = self._feeds[source]
        if len(record.schedule) > 1:
            return record.schedule[1][0]
        products = self._line.products
        if not all(product.run for product in products) or len(products) < 2:
            return None
        return products[(self._last_product(m, ts) + 1) % len(products)].name

    def _last_product(self, m: int, ts: float) -> int:
        """Where nothing names it, the product whose run takes about as long as the last one did."""
        line, record = self._line, self._machines[m].product
        known = self._index[record.runs[-1][0]] if record.runs else 0
        if record.told or not record.runs:
            return known
        took = self._progress.worked(m, ts) - record.working_then

        def misfit(p: int) -> float:
            cycles = (line.products[p].run or 0) * line.visits[m] / line.entering
            return abs(took - cycles * line.cycle_time(m, p)) - 0.02 * took * (p == known)

        return min(range(len(line.products)), key=misfit)

    def _leader(self, m: int) -> MachineRecord:
        """Of a stage's stations, the one whose run began last."""
        stations = (self._machines[n] for n in self._stages[m])
        return max(stations, key=lambda s: (s.product.runs[-1][1] or 0.0) if s.product.runs else -1)

    def _flow(self, m: int, now: float, levels: Sequence[int], flows: Mapping[int, _Flow]) -> _Flow:
        record, count = self._leader(m).product, self._count(m, now)
        begins = [-math.inf if at is None else at for _, at in record.runs]
        ends = [*begins[1:], count]
        past = [
            (name, max(end - begin, 0.0) if begin > -math.inf else math.inf)
            for (name, _), begin, end in zip(record.runs, begins, ends, strict=False)
        ]
        if record.schedule:
            return _Flow(past, self._planned(m, record.schedule, count - record.schedule_from))
        if (feed := self._feeds[m]) is not None:
            before = flows.get(self._stages[self._line.buffers[feed].source][0])
            if before and before.coming:
                flow = _behind(before, self._between(feed, now, levels))
                return _Flow(past, _from_own(past[-1], flow)) if past else flow
        if not past:
            return _Flow([], [])
        name, done = past[-1]
        run = self._line.products[self._index[name]].run
        if not run or any(machine.product.schedule for machine in self._machines):
            return _Flow(past, [(name, math.inf)])
        return _Flow(past, self._planned(m, [(name, run)], done))

    def _planned(self, m: int, plan: Runs, done: float) -> Runs:
        """What is left of a plan, in parts that enter. The forecast adds what follows."""
        entering = self._line.entering
        (name, parts), *rest = [(name, parts / entering) for name, parts in plan]
        if done > parts * (1 + _OVERDUE) + 2 / self._visits(m):
            return [(name, math.inf)]
        return [(name, max(parts - done, 0.0)), *rest]

    def _between(self, b: int, now: float, levels: Sequence[int]) -> float:
        """The parts that a buffer's sources have started, and its targets have not."""
        line, spec = self._line, self._line.buffers[b]
        taken = sum(
            line.visits[m] * machine.batch / (len(line.inputs[m]) if machine.takes == "any" else 1)
            for m, machine in ((m, line.machines[m]) for m in spec.targets)
        )
        inside = sum(self._progress.in_hand(m) for m in spec.sources)
        return levels[b] / max(taken, 1e-9) + inside / self._visits(spec.source)


def _behind(flow: _Flow, parts: float) -> _Flow:
    """The same flow, at a place that is so many parts further on."""
    past, coming = list(flow.past), list(flow.coming)
    while past and parts > 1e-6:
        name, made = past.pop()
        coming.insert(0, (name, min(made, parts)))
        past += [(name, made - parts)] * (made > parts)
        parts -= made
    return _Flow(past, _joined(coming))


def _from_own(own: tuple[str, float], flow: _Flow) -> Runs:
    """The runs to come, put right by the product that the machine itself is known to be on."""
    (name, done), coming = own, flow.coming
    first, left = coming[0]
    passed = flow.past[-1][1] if flow.past and flow.past[-1][0] == first else 0.0
    if first == name:
        return coming
    # Either the last parts of the run before were miscounted, or its own run has just ended.
    if len(coming) > 1 and coming[1][0] == name and left <= passed:
        return coming[1:]
    return [(name, 0.0), *coming] if passed <= 0.1 * done + 2 else [(name, math.inf)]


def _joined(runs: Runs) -> Runs:
    joined: Runs = []
    for name, parts in runs:
        if joined and joined[-1][0] == name:
            parts += joined.pop()[1]
        joined.append((name, parts))
    return joined
