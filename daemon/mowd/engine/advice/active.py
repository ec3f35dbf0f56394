"""Active windows, by the method and under the requirement that the line file names."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mowd.engine.state.model_input import ModelInput
from mowd.payloads import Active
from mowd_models.active import BernoulliModel
from mowd_models.forecast import Outage, Outlook
from mowd_models.forecast.requirements import ahead_of_steady_state, ahead_of_target
from mowd_models.passive import critical_downtime

Windows = list[tuple[float, float]]
"""For each machine, a duration in production time and its expected loss."""


class ShiftTarget(NamedTuple):
    """What is left of the shift."""

    parts: int
    seconds: float


def by_forecast(model_input: ModelInput, outlook: Outlook, target: ShiftTarget | None) -> Windows:
    settings = model_input.config.active
    allowed = settings.allowed_loss
    if settings.requirement == "steady_state":
        allowed += ahead_of_steady_state(outlook)
    if target is None:
        durations, losses = outlook.windows(allowed)
    else:
        near, lead = ahead_of_target(outlook, target.parts, target.seconds)
        durations = np.minimum(near.windows(allowed + lead)[0], target.seconds)
        if target.parts <= 0:
            durations[:] = target.seconds
        losses = outlook.losses_from_now(durations)
    return list(zip(durations.tolist(), losses.tolist(), strict=True))


def by_bernoulli(
    model_input: ModelInput, outages: Sequence[Outage], target: ShiftTarget | None
) -> Windows:
    """The thesis's models know of stops only from now, so a job counts once it begins."""
    settings, state, model = model_input.config.active, model_input.state, _model(model_input.line)
    down = {m: downtime.expected for m, downtime in state.down.items()}
    for m, start, duration in outages:
        if start < model_input.config.line.tick:
            down[m] = max(down.get(m, 0.0), start + duration)
    if settings.method == "heuristic":
        found = model.heuristic_windows(
            state.levels,
            allowed_loss=settings.allowed_loss,
            horizon=settings.horizon,
            down=down,
            health=state.health,
        )
    else:
        found = model.windows(
            state.levels,
            requirement=settings.requirement,
            allowed_loss=settings.allowed_loss,
            horizon=settings.horizon if target is None else target.seconds,
            down=down,
            health=state.health,
            target=None if target is None else target.parts,
        )
    return [(window.duration, window.expected_loss) for window in found]


def payloads(model_input: ModelInput, windows: Windows | None, note: str | None) -> list[Active]:
    """With no `windows`, the advice is withheld for the reason in the `note`."""
    config, line, shared = model_input.config, model_input.line, model_input.advice(note)
    critical: Sequence[float] = [math.inf] * len(line.machines)
    if line.plain and None not in model_input.buffers.levels:
        critical = critical_downtime(line, model_input.state.levels)
    found = []
    for m, (duration, loss) in enumerate(windows or [(0.0, 0.0)] * len(line.machines)):
        if windows:
            duration = model_input.clock.wall_time(duration, resuming=True) - model_input.now
        found.append(
            Active(
                **shared,  # type: ignore[typeddict-item]
                duration_s=round(duration, 1),
                expected_loss=round(loss, 3) + 0.0,
                method=config.active_method,
                requirement=config.active.requirement,
                critical_downtime_s=round(critical[m], 1) if critical[m] < math.inf else None,
            )
        )
    return found


_model = lru_cache(maxsize=2)(BernoulliModel)
