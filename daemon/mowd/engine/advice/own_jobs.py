"""A machine that is in maintenance for its own job is using its window, and that is no news."""

from collections.abc import Callable, Iterable
from dataclasses import replace

from mowd.engine.state.model_input import ModelInput
from mowd_models.forecast import Gap, LineState

Gaps = dict[int, list[Gap]]


def with_windows_in_use(
    gaps: Gaps,
    model_input: ModelInput,
    offered: Iterable[str],
    forecast: Callable[[LineState], Gaps],
) -> Gaps:
    """A window that was open when the job began lasts for as long as it would without the job."""
    index, state = model_input.config.machine_index, model_input.state
    using = model_input.at_job & {index[name] for name in offered if name in index}
    if not using:
        return gaps
    without = forecast(replace(state, down={m: d for m, d in state.down.items() if m not in using}))
    open_ = {m: own for m, own in without.items() if m in using and own and own[0].start == 0}
    return {**gaps, **open_}


def began_before(model_input: ModelInput, name: str, ts: float) -> bool:
    """Whether the machine was stopped for its job before this time, which moves its window."""
    m = model_input.config.machine_index[name]
    stop = model_input.live.machines[m].stop
    return m in model_input.at_job and stop is not None and stop.since < ts
