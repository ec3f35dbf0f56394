"""What the line's jobs would have cost over a log, by each way of choosing their times.

At moments a few minutes apart, an engine prices a stop of each machine with what the log had said
by then. A second engine, which knows each repair's true length and every level, says what that
stop would really have cost. More engines are given what a plant could add: rough estimates, or a
sensor. A log that lacks levels or waits is replaced by its twin (twin.py).
"""

import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from random import Random
from typing import Literal, NamedTuple

import numpy as np

from mowd.engine import Engine
from mowd.events import Event, JobEvent, LevelEvent, Message, PartEvent, StateEvent
from mowd.fitting import Recording
from mowd.linefile import Config
from mowd.report import timing_rules as rules
from mowd.report.twin import LoggedHistory, LoggedStop, logged_history, twin_plant
from mowd.report.workers import in_order
from mowd.shifts import Calendar

USUAL_JOB = 900.0
USUAL_INTERVAL = 16 * 3600.0

_LONGEST = 48 * 3600.0
"""The scheduled time that is studied."""
_MOST_MOMENTS = 576
_QUIET_MOMENTS = 4
"""With no stop anywhere, one price stands for so many moments."""
_RULE_WAITS = 300.0
_SCENARIOS = 64
_MOST_CYCLES = 400_000
_MOST_SENSORS = 3
_ROUGH_SIGMA, _ROUGH_STEP = 0.4, 300.0
_WORTH_WORKERS = 1500

Estimates = Literal["logged", "rough", "true"]


class ComparedJob(NamedTuple):
    """A job of the comparison. Its duration includes the machine's isolation."""

    machine: str
    duration: float
    interval: float


@dataclass(frozen=True)
class ComparedWay:
    """The totals of one way to time the jobs, over the report's scheduled time."""

    name: str
    hours_in_stops: float
    parts: float


@dataclass(frozen=True)
class Comparison:
    """The ways side by side: fixed times, the crew's rule, mowd, and mowd with more to go by."""

    ways: list[ComparedWay]
    hours: float
    jobs: list[ComparedJob]
    own_jobs: bool
    studied: float
    stops: int
    simulated: bool


@dataclass(frozen=True)
class _View:
    """What one engine is told."""

    config: Config
    events: list[Event]
    moments: list[float]
    exact: bool = False


def compare(
    config: Config,
    messages: Iterable[Message],
    span: tuple[float, float],
    job: float | None = None,
    sensors: Sequence[str] = (),
    tell: Callable[[float], None] = lambda share: None,
) -> Comparison | str:
    """The comparison, or why there is none. `job` is the length of each machine's usual job."""
    calendar = Calendar(config.calendar, config.active.horizon)
    longest = min(_LONGEST, _MOST_CYCLES / sum(1 / m.cycle_time for m in config.machine))
    history = logged_history(config, messages, *_first_hours(calendar, span, longest))
    studied = calendar.scheduled(history.start, history.end)
    jobs = _jobs(config, job)
    if studied < 3 * min(job.duration for job in jobs):
        return "The log is too short for it: it must be three times as long as a job."
    if not history.stops:
        return "The log shows no stop in the time that is studied, so no job can go into one."
    unread = [b.name for b in config.buffer if b.capacity and b.name not in history.first_levels]
    simulated = bool(unread) or not history.shows_waits
    events = _twin_events(config, history) if simulated else history.events
    step = max(60.0, min(300.0, studied / 96), studied / _MOST_MOMENTS)
    moments = [
        float(ts)
        for start, end in calendar.stretches(history.start, history.end)
        for ts in np.arange(start + step / 2, end, step)
    ]
    since_stop = _stop_ages(history.stops, moments)
    priced = [ts for i, ts in enumerate(moments) if since_stop[i] >= 0 or not i % _QUIET_MOMENTS]

    def view(estimates: Estimates, without: Sequence[str]) -> _View:
        told = _with_estimates(events, history.stops, estimates)
        told = [e for e in told if not (isinstance(e, LevelEvent) and e.buffer in without)]
        if without:
            told = [event for event in told if not isinstance(event, PartEvent)]
        return _View(_light(config, without), told, priced, estimates == "true")

    views = {"": view("true", ()), "mowd's prices": view("logged", unread)}
    if 2 * _estimated(history) < len(history.stops):
        views["mowd, with rough repair estimates"] = view("rough", unread)
    tried = [name for name in sensors if name in unread] or unread * (len(unread) <= _MOST_SENSORS)
    for name in tried:
        views[f"mowd, with a sensor on {name}"] = view("logged", [n for n in unread if n != name])
    if unread and not tried:
        views["mowd, with a sensor on every buffer"] = view("logged", ())
    many = len(priced) * len(views) > _WORTH_WORKERS
    prices = {}
    for name, found in zip(
        views, (in_order if many else map)(_prices, views.values()), strict=True
    ):
        prices[name] = found
        tell(len(prices) / len(views))

    whole = calendar.scheduled(*span)
    totals: defaultdict[str, list[float]] = defaultdict(lambda: [0.0, 0.0])
    states = _states(events, moments, config)
    latest = [max(0, bisect_right(priced, ts) - 1) for ts in moments]
    # A price from within a stop does not stand for the quiet time after it.
    quiet = [i for i, ts in enumerate(priced) if since_stop[moments.index(ts)] < 0]
    for i, ts in enumerate(moments):
        if since_stop[i] < 0 and priced[latest[i]] != ts and quiet:
            latest[i] = min(quiet, key=lambda k: abs(priced[k] - ts))
    for own in jobs:
        m = config.machine_index[own.machine]
        series = {
            name: np.array([_price(found[k], m, own.duration) for k in latest])
            for name, found in prices.items()
        }
        free = np.isin(states[m], ("running", "starved", "blocked", "idle"))
        free &= ~np.isnan(series[""])
        if free.sum() < 3:
            return (
                f"The state of {own.machine} or the levels were not known, or it stood still, for "
                "most of the time, so its jobs have no prices."
            )
        cost = series.pop("")[free]
        idle = (states[m] != "running")[free]
        in_stop, long_stop = (
            idle & (since_stop >= 0)[free],
            idle & (since_stop >= _RULE_WAITS)[free],
        )
        interval = max(1, min(round(own.interval / step), len(cost)))
        last_hour = min(round(3600 / step), max(1, interval // 4))
        outcomes = {
            "Fixed times": rules.at_fixed_times(cost, in_stop),
            "The crew's rule": rules.by_the_crews_rule(
                cost, in_stop, long_stop, interval, last_hour
            ),
        }
        for name, price in series.items():
            offered = np.nan_to_num(price[free], nan=float(cost.max()) + 1)
            outcomes[name] = rules.by_the_price(cost, in_stop, offered, interval)
        times = max(1.0, whole / own.interval)
        for name, outcome in outcomes.items():
            totals[name][0] += times * outcome.in_stops * own.duration / 3600
            totals[name][1] += times * outcome.parts
    return Comparison(
        ways=[ComparedWay(name, *total) for name, total in totals.items()],
        hours=sum(max(1.0, whole / own.interval) * own.duration for own in jobs) / 3600,
        jobs=jobs,
        own_jobs=bool(config.job) and job is None,
        studied=studied,
        stops=len(history.stops),
        simulated=simulated,
    )


def _first_hours(calendar: Calendar, span: tuple[float, float], most: float) -> tuple[float, float]:
    for start, end in calendar.stretches(*span):
        if end - start >= most:
            return span[0], start + most
        most -= end - start
    return span


def _jobs(config: Config, length: float | None) -> list[ComparedJob]:
    """The line file's, or else the same job on every machine."""
    machines = {machine.name: machine for machine in config.machine}
    if length is not None or not config.job:
        length = length or USUAL_JOB
        return [ComparedJob(m.name, length + m.isolation, USUAL_INTERVAL) for m in config.machine]
    pace = config.machine[config.model.bottleneck].cycle_time
    return [
        ComparedJob(
            job.machine,
            job.duration + machines[job.machine].isolation,
            job.interval or job.interval_running or (job.interval_parts or 1e9) * pace,
        )
        for job in config.job
    ]


def _light(config: Config, unsensed: Sequence[str]) -> Config:
    """The line, with no plan to work out and with fewer scenarios."""
    tables = config.model_dump(
        by_alias=True, exclude_unset=True, exclude={"job", "crew", "plan", "signal", "quality"}
    )
    for buffer in tables.get("buffer", ()):
        buffer["sensed"] = buffer["name"] not in unsensed
    tables["forecast"] = tables.get("forecast", {}) | {
        "scenarios": min(config.forecast.scenarios, _SCENARIOS)
    }
    return Config.model_validate(tables)


def _twin_events(config: Config, history: LoggedHistory) -> list[Event]:
    bare = _light(config, ()).model_copy(update={"input": type(config.input)()})
    events = list(Recording(bare).events(twin_plant(config, history).run_until(history.end)))
    told = [e for e in history.events if isinstance(e, StateEvent) and e.expected_duration]
    # An estimate follows the stop that it is for.
    return sorted([*events, *(replace(e, ts=e.ts + 0.01) for e in told)], key=lambda e: e.ts)


def _estimated(history: LoggedHistory) -> int:
    told = (e for e in history.events if isinstance(e, StateEvent) and e.expected_duration)
    return len({(event.machine, event.ts) for event in told})


def _with_estimates(events: list[Event], stops: list[LoggedStop], kind: Estimates) -> list[Event]:
    events = [event for event in events if not isinstance(event, JobEvent)]
    if kind == "logged":
        return events
    own: defaultdict[str, list[LoggedStop]] = defaultdict(list)
    for stop in stops:
        own[stop.machine].append(stop)

    def changed(event: StateEvent) -> StateEvent:
        some = own[event.machine]
        i = bisect_right(some, event.ts + 0.1, key=lambda stop: stop.start) - 1
        if i < 0 or (left := some[i].end - event.ts) <= 0:
            return event
        if kind == "rough":
            guess = left * math.exp(Random(f"{event.machine}/{i}").gauss(0, _ROUGH_SIGMA))
            left = event.expected_duration or max(1, round(guess / _ROUGH_STEP)) * _ROUGH_STEP
        return replace(event, expected_duration=left)

    down = ("failed", "maintenance")
    return [changed(e) if isinstance(e, StateEvent) and e.state in down else e for e in events]


def _prices(view: _View) -> list[dict[int, list[tuple[float, float]]]]:
    """At each moment and for each machine: lengths of a stop, with their costs."""
    engine, found, done = Engine(view.config, exact=view.exact), [], 0
    index = view.config.machine_index
    for ts in view.moments:
        until = done
        while until < len(view.events) and view.events[until].ts <= ts:
            until += 1
        step, done = engine.tick(ts, view.events[done:until]), until
        found.append(
            {
                index[p.machine or ""]: [(x["duration_s"], x["expected_loss"]) for x in prices]
                for p in step.publications
                if p.kind == "active" and (prices := p.payload.get("prices"))
            }
        )
    return found


def _price(prices: dict[int, list[tuple[float, float]]], m: int, length: float) -> float:
    """Between the lengths that have a price it is interpolated, and beyond them extended."""
    if m not in prices:
        return math.nan
    lengths, losses = zip((0.0, 0.0), *prices[m], strict=True)
    slope = (losses[-1] - losses[-2]) / (lengths[-1] - lengths[-2])
    return float(np.interp(length, lengths, losses) + slope * max(0.0, length - lengths[-1]))


def _stop_ages(stops: list[LoggedStop], moments: list[float]) -> rules.Floats:
    """At each moment, how long the oldest open stop has lasted, or -1."""
    times, ages = np.array(moments), np.full(len(moments), -1.0)
    for stop in stops:
        within = slice(*np.searchsorted(times, (stop.start, stop.end)))
        ages[within] = np.maximum(ages[within], times[within] - stop.start)
    return ages


def _states(
    events: list[Event], moments: list[float], config: Config
) -> np.typing.NDArray[np.str_]:
    """By machine and moment."""
    changes = {name: [(-math.inf, "unknown")] for name in config.machine_index}
    for event in events:
        if isinstance(event, StateEvent):
            changes[event.machine].append((event.ts, event.state))
    return np.array(
        [
            [own[bisect_right(own, ts, key=lambda change: change[0]) - 1][1] for ts in moments]
            for own in changes.values()
        ]
    )
