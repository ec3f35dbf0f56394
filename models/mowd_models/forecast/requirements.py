"""How far ahead of a requirement the line is. That many parts are added to the allowed loss."""

from dataclasses import replace

import numpy as np

from mowd_models.forecast.futures import Sampler
from mowd_models.forecast.network import Network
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
    sampler, state = outlook.sampler, replace(outlook.state, down={}, level_draws=())
    settle = _settled if sampler.in_large_lots.regular else _settled_by_events
    settled = replace(settle(outlook, state), health=state.health, runs=state.runs)
    usual = Outlook(sampler, settled, outlook.horizon, parts=round(outlook.parts))
    return outlook.rate * (usual.end - outlook.end) - (usual.parts - outlook.parts)


def _settled(outlook: Outlook, state: LineState) -> LineState:
    """The state after each machine's mean count of operations, which keeps a loop's pallets."""
    sampler, parameters = outlook.sampler, outlook.sampler.draw_parameters(state)
    start, parts = sampler.start(state, _SETTLING_SCENARIOS), round(outlook.parts) + sampler.places
    _, trace = sampler.run(start, parameters, parts, np.full(len(parameters), parts))
    shape = (len(parameters), parts, _SETTLING_SCENARIOS)
    started = trace.start.reshape(shape)
    released = (trace.free if sampler.net.reserved.any() else trace.room).reshape(shape)[:, 1:]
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
    return LineState(np.clip(levels, 0, net.capacity).tolist(), worked)


def _settled_by_events(outlook: Outlook, state: LineState) -> LineState:
    """The final state of the scenario that ends nearest to the mean of all."""
    line, lots = outlook.sampler.line, outlook.sampler.in_large_lots.net.lot_time.max()
    network = Network(line, float(lots), by_events=True)
    sampler = Sampler(line, _SETTLING_SCENARIOS, outlook.sampler.seed, network=network)
    start = sampler.start(state, _SETTLING_SCENARIOS)
    ends = np.empty((_SETTLING_SCENARIOS, len(start.levels) + len(start.holding)), np.int64)
    length = max(2, round(outlook.parts / network.unit))
    sampler.run(start, sampler.draw_parameters(state), length, levels=ends)
    nearest = ends[((ends - ends.mean(axis=0)) ** 2).sum(axis=1).argmin()].tolist()
    holding = nearest[len(start.levels) :]
    worked = {m: UNDER_WAY for m in range(len(line.machines)) if holding[m]}
    inside = {}
    for n, (m, tail) in enumerate(network.tails.items(), len(line.buffers)):
        count = nearest[n] // line.machines[m].batch + holding[m] + holding[tail]
        inside[m] = [(age + 0.5) * line.machines[m].cycle_time for age in reversed(range(count))]
    levels = [min(level, b.capacity) for level, b in zip(nearest, line.buffers, strict=False)]
    return LineState(levels, worked, inside=inside)
