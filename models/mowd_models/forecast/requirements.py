"""How far ahead of a requirement the line is. That many parts are added to the allowed loss."""

from dataclasses import replace

import numpy as np

from mowd_models.forecast.draws import draws
from mowd_models.forecast.kernels import routed
from mowd_models.forecast.kernels.tables import empty_trace
from mowd_models.forecast.outlook import Outlook
from mowd_models.forecast.state import UNDER_WAY, LineState

_SETTLING_SCENARIOS = 32


def ahead_of_target(outlook: Outlook, parts: int, within: float) -> tuple[Outlook, float]:
    """Compare the line with a target of `parts` more parts in `within` seconds.

    Returns the futures up to the target's last part, and the expected surplus in parts.
    """
    if parts < 2:
        return outlook, outlook.rate * within - parts
    near = Outlook(outlook.sampler, outlook.state, within, outages=outlook.outages, parts=parts)
    near.rate = outlook.rate  # A short run measures it badly.
    return near, outlook.rate * (within - near.end) - (parts - near.parts)


def ahead_of_steady_state(outlook: Outlook) -> float:
    """The line's lead, in parts, over one that starts from its mean levels with the same draws."""
    sampler, state = outlook.sampler, replace(outlook.state, down={})
    settled = _settled_routed(outlook, state) if sampler.line.routed else _settled(outlook, state)
    usual = Outlook(sampler, settled, outlook.horizon, parts=outlook.parts)
    return outlook.rate * (usual.end - outlook.end) - (usual.parts - outlook.parts)


def _settled(outlook: Outlook, state: LineState) -> LineState:
    """The state after each machine's mean count of operations, which keeps a loop's pallets."""
    sampler, parameters = outlook.sampler, outlook.sampler.draw_parameters(state)
    start, parts = sampler.start(state, _SETTLING_SCENARIOS), outlook.parts + sampler.places
    _, trace = sampler.run(start, parameters, parts, np.full(len(parameters), parts))
    shape = (len(parameters), parts, _SETTLING_SCENARIOS)
    started = trace.start.reshape(shape)
    released = (trace.free if sampler.net.reserves else trace.room).reshape(shape)[:, 1:]
    moments = np.linspace(0.5, 0.99, 8)[:, None] * started[:, -1].min(axis=0)
    taken, put = (
        np.floor(np.mean([(times <= t).sum(axis=1) for t in moments], axis=(0, 2)) + 0.5).astype(
            int
        )
        for times in (started, released)
    )
    net = sampler.net
    levels = start.levels + put[net.sources] - (taken - start.holding)[net.targets]
    worked = dict.fromkeys(np.flatnonzero(taken > put).tolist(), UNDER_WAY)
    return LineState(np.clip(levels, 0, net.capacity).tolist(), worked, health=state.health)


def _settled_routed(outlook: Outlook, state: LineState) -> LineState:
    """The final state of the scenario that ends nearest to the mean of all."""
    sampler, parameters = outlook.sampler, outlook.sampler.draw_parameters(state)
    buffers, none = len(state.levels), np.zeros(len(parameters), np.int64)
    ends = np.empty((_SETTLING_SCENARIOS, buffers + len(parameters)), np.int64)
    routed.run(
        sampler.net,
        sampler.start(state, _SETTLING_SCENARIOS),
        draws(parameters, _SETTLING_SCENARIOS, outlook.parts, sampler.seed),
        outlook.parts,
        empty_trace(none, none, _SETTLING_SCENARIOS, late=False),
        None,
        levels=ends,
    )
    nearest = ends[((ends - ends.mean(axis=0)) ** 2).sum(axis=1).argmin()]
    worked = dict.fromkeys(np.flatnonzero(nearest[buffers:]).tolist(), UNDER_WAY)
    return LineState(nearest[:buffers].tolist(), worked, health=state.health)
