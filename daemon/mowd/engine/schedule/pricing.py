"""What a stop would cost, on top of others. Times here are on the wall clock."""

from collections.abc import Mapping, Sequence
from functools import lru_cache

import numpy as np

from mowd.engine.schedule.jobs import Job
from mowd.engine.state.downtime import JOBS
from mowd.engine.state.model_input import ModelInput
from mowd_models.estimate.distributions import PRIOR_WEIGHT
from mowd_models.forecast import Jammed, Outage, Outlook
from mowd_models.forecast.draws import strata

_OVERRUNS = 8
_LONG_LINE, _FEW_SCENARIOS = 60, 64
"""A round forecasts several times, so on a long line it does that with fewer scenarios."""


def outage(model_input: ModelInput, machine: str, start: float, end: float) -> Outage:
    """The part of a stop that is still to come, in production time."""
    begin, finish = (model_input.clock.until(max(t, model_input.now)) for t in (start, end))
    return Outage(
        model_input.config.machine_index[machine], round(begin, 3), round(finish - begin, 3)
    )


def overruns(model_input: ModelInput) -> list[float]:
    """Equally likely ratios of a job's real stop to its planned one, from the finished jobs."""
    seen = model_input.live.record.ratios.get(JOBS, ()) if model_input.config.line.learn else ()
    return _typical(tuple(seen))


@lru_cache(maxsize=4)
def _typical(seen: tuple[float, ...]) -> list[float]:
    ratios = np.quantile([*seen, *[1.0] * PRIOR_WEIGHT], strata(_OVERRUNS)).round(2)
    return ratios.tolist() if np.ptp(ratios) else [float(ratios[0])]


def span(job: Job, now: float) -> tuple[float, float]:
    """When a job with a slot will stop its machine. One that is late to start takes no less."""
    assert job.slot is not None
    start = job.slot.start if job.status == "started" else max(job.slot.start, now)
    return start, start + job.stop


def outages(model_input: ModelInput, jobs: Sequence[Job]) -> list[Outage]:
    found = (outage(model_input, job.order.machine, *span(job, model_input.now)) for job in jobs)
    return sorted(stop for stop in found if stop.duration > 0)


class Pricer:
    """Gives the expected loss of a job at given starts.

    It forecasts afresh only when the other stops change. `forecasts` counts the runs.
    """

    def __init__(
        self,
        model_input: ModelInput,
        outlook: Outlook | None,
        stops: Sequence[Outage],
        watch: Mapping[int, float],
    ) -> None:
        self.blind = outlook is None and bool(model_input.unknown or watch or stops)
        """Whether there can be no forecast."""
        self.forecasts = 0
        self._model_input = model_input
        self._given = self._last = list(stops), watch, outlook

    def losses(
        self, job: Job, starts: Sequence[float], others: list[Outage], watch: Mapping[int, float]
    ) -> list[float | None]:
        """For each start, the job's expected loss with overruns; None if that cannot be known.

        A new forecast will `watch` these machines, among them the job's.
        """
        model_input, machine = self._model_input, job.order.machine
        stops = [
            [
                outage(model_input, machine, t, t + ratio * job.stop)
                for ratio in overruns(model_input)
            ]
            for t in starts
        ]
        lengths = np.array([[stop.duration for stop in own] for own in stops])
        # A job that fits a break as planned is free. It needs no forecast.
        open_ = [
            n for n, t in enumerate(starts) if outage(model_input, machine, t, t + job.stop)[2]
        ]
        losses: list[float | None] = [None if n in open_ else 0.0 for n in range(len(starts))]
        m = model_input.config.machine_index[machine]
        if not open_ or (outlook := self._outlook(m, others, watch)) is None:
            return losses
        found = outlook.losses(m, [stops[n][0].start for n in open_], lengths[open_].T).mean(axis=0)
        for n, loss in zip(open_, found.tolist(), strict=True):
            losses[n] = loss
        # Slack overstates a stop that a parallel station covers for.
        if m in outlook.bypassed and losses[first := open_[0]]:
            usual = stops[first][0]._replace(duration=float(lengths[first].mean()))
            losses[first] = outlook.cost([usual])
        return losses

    def _outlook(self, m: int, others: list[Outage], watch: Mapping[int, float]) -> Outlook | None:
        if self.blind:
            return None
        for stops, watched, outlook in (self._given, self._last):
            if outlook and stops == others and watched.get(m, -1.0) >= watch[m]:
                return outlook
        self.forecasts += 1
        scenarios = _FEW_SCENARIOS if len(self._model_input.line.machines) > _LONG_LINE else None
        try:
            self._last = list(others), watch, self._model_input.outlook(others, watch, scenarios)
        except Jammed:
            return None
        return self._last[2]
