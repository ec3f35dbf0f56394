"""How much longer an open stop will last, in production time.

An announced duration is stretched by the errors of past announcements. Without one, the stop
follows the machine's repair times, or those of its reason, given how long it has lasted.

A sure window rests on the earliest outcomes, which a few repairs tell least about. Repairs more
regular than supposed end sooner once they have lasted a while. So the earliest quarter is taken
from whichever of the two distributions is sooner, and shortened by a margin. That hardly moves the
mean.
"""

from collections.abc import Callable

import numpy as np

from mowd.engine.state.live import LiveLine
from mowd.engine.state.records import StopRecord
from mowd_models.estimate import Law, announcement_law, repair_law
from mowd_models.forecast import Downtime
from mowd_models.forecast.draws import strata

Scheduled = Callable[[float, float], float]

_EARLY, _MARGIN = 0.25, 0.85
_FEWEST_ALIKE = 5
"""The stops with a reason that it takes for the reason to have a distribution of its own."""


def downtime(
    live: LiveLine, m: int, now: float, scheduled: Scheduled, job_span: tuple[float, float] | None
) -> Downtime | None:
    """None if there is nothing to go by. `job_span` is the start and length of a job on it."""
    stop, spec = live.machines[m].stop, live.config.machine[m]
    assert stop is not None
    chances = strata(live.scenarios)
    announced = stop.announced[-1] if stop.announced else None
    if announced is None and stop.kind == "maintenance":
        announced = job_span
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
            ratios = live.record.ratios.get(stop.kind, ()) if live.config.line.learn else ()
            errors, share = announcement_law(tuple(ratios)), scheduled(at, now) / said
            # The announcement stands, stretched as they usually are, until it has run out.
            usual = round(float(errors.remaining(0.0, strata(1))[0]), 2) - share
            if usual <= 0:
                usual = float(errors.remaining(share, strata(1))[0])
            return Downtime(said * usual, said * errors.remaining(share, chances))
    if (own := _repair_times(live, m, stop, spec.mttr_cv)) is None:
        return None
    elapsed = scheduled(stop.since, now)
    outcomes, regular = (
        own.remaining(elapsed, chances),
        _repair_times(live, m, stop, spec.mttr_cv / 2) or own,
    )
    early = slice(round(_EARLY * len(chances)))
    outcomes[early] = np.minimum(outcomes[early], regular.remaining(elapsed, chances[early]))
    outcomes[early] *= _MARGIN
    return Downtime(own.mean_remaining(elapsed), outcomes)


def _repair_times(live: LiveLine, m: int, stop: StopRecord, cv: float) -> Law | None:
    spec, evidence = live.config.machine[m], live.machines[m].evidence
    seen = evidence.maintenances if stop.kind == "maintenance" else evidence.repairs
    seen = seen if live.config.line.learn else []
    mean = spec.mttr
    if mean is None and stop.kind == "failed" and (spec.reliability or spec.degradation):
        mean = spec.cycle_time / (spec.reliability or 1.0)
    alike = tuple(t for t, reason in seen if stop.reason and reason == stop.reason)
    if mean is None and len(seen) < 2:
        return None
    lengths = tuple(t for t, _ in seen)
    return repair_law(mean, cv, lengths, alike if len(alike) >= _FEWEST_ALIKE else ())
