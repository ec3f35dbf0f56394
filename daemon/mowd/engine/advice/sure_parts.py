"""Gives each of the forecast's gaps the longest sure part that is known to hold.

That is less than the scenarios allow where promises have broken, and where a real line is known to
differ from its model.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

from mowd.engine.advice.calibration import Caution
from mowd.engine.advice.score import Scorer, Span
from mowd.engine.state.model_input import ModelInput
from mowd_models.forecast import Gap, LineState
from mowd_models.forecast.idle import SampledGaps, sample_gaps

_BELOW = 0.5
"""A sure part stays so many seconds short of the next band of length."""


def calibrated_gaps(
    model_input: ModelInput, state: LineState, scorer: Scorer, earlier: Mapping[int, Sequence[Gap]]
) -> dict[int, list[Gap]]:
    """Each machine's gaps in order, with their sure parts."""
    sampled = sample_gaps(
        model_input.sampler, state, earlier, model_input.planned, model_input.rhythm
    )
    sure = _by_caution(model_input, sampled, scorer)
    open_until = {sampled.gaps[row][0]: end for row, (start, end) in sure.items() if not start}
    gaps: dict[int, list[Gap]] = {}
    for row, (m, gap) in enumerate(sampled.gaps):
        span = _limited(model_input, m, sure[row], open_until) if row in sure else None
        gaps.setdefault(m, []).append(replace(gap, sure=span))
    return gaps


def _by_caution(model_input: ModelInput, sampled: SampledGaps, scorer: Scorer) -> dict[int, Span]:
    """For each gap that has one, its sure part in the longest band whose caution allows it."""
    cautions = {estimated: scorer.cautions(estimated=estimated) for estimated in (False, True)}
    if model_input.exact:  # A supposed state has no promises to learn from.
        cautions = dict.fromkeys(cautions, [Caution(0.0)] * len(scorer.bands))
    tries = [
        (row, band, caution)
        for row, (_, gap) in enumerate(sampled.gaps)
        for band, caution in zip(
            scorer.bands, cautions[model_input.estimated(gap.causes)], strict=True
        )
        if gap.end - gap.start >= band.shortest
    ]
    configured = model_input.config.passive.confidence
    confidences = [caution.confidence(configured) for _, _, caution in tries]
    spans, sure = sampled.sure([row for row, _, _ in tries], confidences), {}
    for (row, band, caution), span in zip(tries, spans, strict=True):
        if span is not None:
            if rate := model_input.buffers.stray_rates.get(m := sampled.gaps[row][0]):
                longest = -math.log(caution.confidence(configured)) / rate
                if longest < model_input.line.machines[m].cycle_time:
                    continue  # Strays come so often that nothing worth saying is sure.
                span = span[0], min(span[1], span[0] + longest)
            cut = caution.trim * (span[1] - span[0])
            # A window that is open loses both shares at its end.
            start, end = (span[0] + cut, span[1] - cut) if span[0] else (0.0, span[1] - 2 * cut)
            if end - start >= band.shortest:
                sure[row] = start, min(end, start + band.longest - _BELOW)
    return sure


def _limited(
    model_input: ModelInput, m: int, sure: Span, open_until: Mapping[int, float]
) -> Span | None:
    line, machines, (start, end) = model_input.line, model_input.live.machines, sure
    if not line.routed:
        return start, end
    if start:
        # One part more or less on a branch moves a later gap by a cycle at each end.
        return (start, end) if end - start >= 2 * model_input.sampler.cycles.max() else None
    # Of stations that wait for the same part, the plant may serve any first.
    beside = (n for b in line.inputs[m] for n in line.buffers[b].targets if n != m)
    end = min([end, *(open_until.get(n, 0.0) for n in beside if machines[n].state == "starved")])
    return (start, end) if end else None
