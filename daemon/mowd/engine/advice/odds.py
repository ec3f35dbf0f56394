"""A job as a bet: the chance that it fits into a machine's idle time, and what it would cost."""

from collections.abc import Collection, Sequence

import numpy as np

from mowd.engine.advice.score import Basis
from mowd.engine.state.model_input import ModelInput
from mowd.payloads import Odds, Price
from mowd_models.forecast import Outlook
from mowd_models.forecast.idle import next_starts

JOB_LENGTHS = (300.0, 600.0, 900.0, 1800.0, 3600.0)


def idle_odds(
    model_input: ModelInput, names: Sequence[str], offered: Collection[str]
) -> dict[str, list[Odds]]:
    """For those of the machines that are idle, the chance to stay idle for each length.

    While something is unknown, only the machines that are still `offered` a window get odds.
    """
    index, machines = model_input.config.machine_index, model_input.live.machines
    in_doubt = bool(model_input.unknown or model_input.unestimated)
    idle = [
        name
        for name in names
        if machines[index[name]].idle_since is not None and (name in offered or not in_doubt)
    ]
    if not idle:
        return {}
    lengths = _in_production(model_input)
    starts = next_starts(model_input.sampler, model_input.state, model_input.planned, max(lengths))
    own = starts[[index[name] for name in idle]]
    chances = (own[:, None, :] >= np.array(lengths)[:, None] - 0.01).mean(axis=2).round(3)
    return {
        name: [Odds(duration_s=s, chance=c) for s, c in zip(JOB_LENGTHS, row, strict=True)]
        for name, row in zip(idle, chances.tolist(), strict=True)
    }


def basis(model_input: ModelInput) -> Basis:
    """What all odds of this moment rest on: the open stops, and how many machines are idle."""
    idle = sum(machine.idle_since is not None for machine in model_input.live.machines)
    return Basis(model_input.estimated(model_input.state.down), max(idle, 1))


def stop_prices(model_input: ModelInput, outlook: Outlook) -> list[list[Price]]:
    """For each machine, what a stop of each length from now is expected to cost."""
    losses = outlook.prices(_in_production(model_input)).round(2) + 0.0
    return [
        [Price(duration_s=s, expected_loss=loss) for s, loss in zip(JOB_LENGTHS, row, strict=True)]
        for row in losses.tolist()
    ]


def _in_production(model_input: ModelInput) -> list[float]:
    return [model_input.clock.until(model_input.now + length) for length in JOB_LENGTHS]
