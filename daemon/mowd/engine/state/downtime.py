"""How much longer an open stop will last, in production time.

An announced duration is stretched by the errors of past announcements. Without one, the stop
follows the past stops that were like it, given how long it has lasted. Stops are alike if they have
the same reason, or else if neither came with an estimate. So short jams and long faults are learned
apart, and where nothing tells them apart, a stop's age does.

One machine has few stops. Those of the other machines count too, as far as the machines have
proved alike, each scaled by its `mttr`.

A sure window rests on the earliest outcomes, which a few repairs tell least about. Repairs more
regular than supposed end sooner once they have lasted a while. So the earliest quarter is taken
from whichever of the two distributions is sooner.
"""

from collections import defaultdict
from collections.abc import Callable

import numpy as np

from mowd.engine.state.live import MEMORY, LiveLine
from mowd.engine.state.records import StopRecord
from mowd_models.estimate import announcement_law
from mowd_models.estimate.distributions import PRIOR_WEIGHT, Layer, layered_law, pooling_weight
from mowd_models.forecast import Downtime
from mowd_models.forecast.draws import strata

Scheduled = Callable[[float, float], float]

JOBS = "job"
"""The key of the ratios of finished jobs: how long each took, over how long it was planned for."""

_EARLY = 0.25
_MACHINES_DIFFER, _SORTS_DIFFER = 0.3, 0.8
"""The usual spread of the logarithm of a mean repair time, between machines and between sorts."""
_ESTIMATED = ("estimated",)
Sort = str | tuple[str] | None
"""A stop's reason. Without one, whether it came with an estimate."""


def downtime(
    live: LiveLine, m: int, now: float, scheduled: Scheduled, job_span: tuple[float, float] | None
) -> Downtime | None:
    """None if there is nothing to go by. `job_span` is the start and length of a job on it."""
    stop, spec = live.machines[m].stop, live.config.machine[m]
    assert stop is not None
    chances, began = strata(live.scenarios), stop.since + stop.queue.total_wait(now)
    announced = stop.announced[-1] if stop.announced else None
    source: str = stop.kind
    if announced is None and stop.kind == "maintenance":
        announced, source = job_span, JOBS if job_span else source
        if announced is None and spec.degradation and (health := live.machines[m].health):
            cycles = (
                live.progress.line.machines[m].degradation or spec.degradation
            ).maintenance_cycles
            announced = (
                stop.since,
                cycles[min(max(health - 2, 0), len(cycles) - 1)] * spec.cycle_time,
            )
    if announced is not None:
        at, length = announced
        said = scheduled(at, at + length)
        if said <= 0 and now <= at + length:
            return Downtime(0.0)
        if said > 0:
            ratios = live.record.ratios.get(source, ()) if live.config.line.learn else ()
            lengths = live.record.announced.get(source, ())
            errors = announcement_law(tuple(ratios), tuple(lengths), round(said, 1))
            share = scheduled(max(at, began) if began > stop.since else at, now) / said
            # The announcement stands, stretched as they usually are, until it has run out.
            usual = round(float(errors.remaining(0.0, strata(1))[0]), 2) - share
            if usual <= 0:
                usual = float(errors.remaining(share, strata(1))[0])
            return Downtime(said * usual, said * errors.remaining(share, chances))
    mean, layers = _usual_length(live, m, stop), _past_stops(live, m, stop)
    if (own := layered_law(mean, spec.mttr_cv, layers)) is None:
        return None
    regular, elapsed = layered_law(mean, spec.mttr_cv / 2, layers), scheduled(began, now)
    outcomes, early = own.remaining(elapsed, chances), slice(round(_EARLY * len(chances)))
    sooner = (regular or own).remaining(elapsed, chances[early])
    outcomes[early] = np.minimum(outcomes[early], sooner)
    return Downtime(own.mean_remaining(elapsed), outcomes)


def begun_earlier(found: Downtime, seconds: float) -> Downtime:
    """The same, for a stop that began so much earlier."""
    outcomes = None if found.outcomes is None else np.maximum(found.outcomes - seconds, 0.0)
    return Downtime(max(found.expected - seconds, 0.0), outcomes)


def _usual_length(live: LiveLine, m: int, stop: StopRecord) -> float | None:
    """What the line file says of such a stop."""
    spec = live.config.machine[m]
    if spec.mttr is None and stop.kind == "failed" and (spec.reliability or spec.degradation):
        return spec.cycle_time / (spec.reliability or 1.0)
    return spec.mttr


def _past_stops(live: LiveLine, m: int, stop: StopRecord) -> tuple[Layer, ...]:
    """The others' stops and its own, and then the same for the stops of this one's sort."""
    mean, own = _usual_length(live, m, stop), _lengths(live, m, stop, MEMORY, 1.0)
    if not live.config.line.learn or (mean is None and len(own) < 2):
        return ()
    each, others = max(3, MEMORY // len(live.machines)), []
    for n in range(len(live.machines)):
        theirs = _usual_length(live, n, stop)
        if n != m and (mean is None) == (theirs is None):
            others.append(_lengths(live, n, stop, each, (mean or 1.0) / (theirs or 1.0)))
    by_sort: dict[Sort, list[float]] = defaultdict(list)
    for length, sort in (seen for machine in (*others, own) for seen in machine):
        by_sort[sort].append(length)

    def layers(chosen: Callable[[Sort], bool], weight: float) -> tuple[Layer, Layer]:
        groups = tuple(tuple(t for t, sort in seen if chosen(sort)) for seen in (*others, own))
        pooled = tuple(length for group in groups[:-1] for length in group)
        alike = pooling_weight(groups, _MACHINES_DIFFER) if pooled else weight
        return Layer(pooled, weight), Layer(groups[-1], alike)

    general = layers(lambda _: True, PRIOR_WEIGHT)
    if len(by_sort) < 2 or stop.reason not in by_sort:
        return general
    weight = pooling_weight(tuple(map(tuple, by_sort.values())), _SORTS_DIFFER)
    return *general, *layers(lambda sort: sort == stop.reason, weight)


def _lengths(
    live: LiveLine, m: int, stop: StopRecord, count: int, scale: float
) -> list[tuple[float, Sort]]:
    """A machine's latest stops of this one's kind, each with its sort."""
    evidence = live.machines[m].evidence
    if stop.kind == "maintenance":
        return [(scale * length, reason) for length, reason in evidence.maintenances[-count:]]
    seen = evidence.repairs[-count:]
    estimated = ([False] * len(seen) + evidence.estimated)[-len(seen) :]
    return [
        (scale * length, reason or (_ESTIMATED if told else None))
        for (length, reason), told in zip(seen, estimated, strict=False)
    ]
