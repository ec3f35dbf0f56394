"""Long waits that follow a stop, on a line where parts can take different ways.

There a stop also reshuffles the parts. So the nominal run often misses a gap that the stop leaves,
and once the stop has ended nothing ties that gap to it. But the machine's state shows the gap when
it comes. If it is long, it is put down to the stops that are open or whose parts are still on the
line.
"""

from collections.abc import Collection, Mapping

from mowd.engine.state.model_input import ModelInput
from mowd_models.forecast import Gap

Gaps = dict[int, list[Gap]]

_LONG = 4
"""Cycles of the machine."""


def supposed_gaps(
    model_input: ModelInput, repaired: Mapping[str, float], offered: Collection[int]
) -> Gaps:
    """A gap from now, for each idle machine that has no window."""
    line, now, index = model_input.line, model_input.now, model_input.config.machine_index
    if not line.routed:
        return {}
    passage = sum(m.cycle_time for m in line.machines) + sum(b.transit for b in line.buffers)
    stops = {index[name] for name, ts in repaired.items() if name in index and now - ts < passage}
    stops |= model_input.state.down.keys()
    return {
        m: [Gap(0.0, 1.0, "starved", tuple(sorted(stops - {m})))]
        for m, machine in enumerate(model_input.live.machines)
        if machine.idle_since is not None and stops - {m} and m not in offered
    }


def confirmed(model_input: ModelInput, supposed: Gaps, found: Gaps) -> Gaps:
    """The windows that were `found` for those machines, without the waits that are ordinary."""
    kept = {}
    for m in supposed.keys() & found.keys():
        waited = model_input.now - (model_input.live.machines[m].idle_since or model_input.now)
        long = _LONG * model_input.line.machines[m].cycle_time
        kept[m] = [
            gap
            for gap in found[m]
            if gap.start or waited + gap.end >= long or gap.causes != supposed[m][0].causes
        ]
    return kept
