"""The bottleneck's passive windows by the thesis's pseudo serial lines."""

from dataclasses import dataclass

from mowd.common.snapshots import stored
from mowd.engine.state.model_input import ModelInput
from mowd_models.forecast import Gap
from mowd_models.passive import Stop, passive_windows

_MOST_ENDED = 100


@stored("ended_stop")
@dataclass(slots=True)
class EndedStop:
    """A stop that is over, and may still idle the bottleneck or delay another's window."""

    machine: str
    start: float
    end: float
    levels: dict[str, int]


def bottleneck_gaps(model_input: ModelInput, ended: list[EndedStop]) -> dict[int, list[Gap]]:
    """The windows that are not over. Stops that no longer matter are taken out of `ended`."""
    line, live, now = model_input.line, model_input.live, model_input.now
    index, scheduled = model_input.config.machine_index, live.calendar.scheduled

    def stop(m: int, since: float, length: float, levels: dict[str, int]) -> Stop:
        then = zip(line.buffers, model_input.state.levels, strict=True)
        known = [min(levels.get(b.name, present), b.capacity) for b, present in then]
        return Stop(m, -scheduled(since, now), length, known)

    stops = [
        stop(index[old.machine], old.start, scheduled(old.start, old.end), old.levels)
        for old in ended
        if old.machine in index
    ]
    for m, downtime in model_input.state.down.items():
        if (open_ := live.machines[m].stop) is not None:
            length = scheduled(open_.since, now) + downtime.expected
            stops.append(stop(m, open_.since, length, open_.levels))
    windows = passive_windows(line, stops, regroup=model_input.config.passive.regroup)
    gaps = [Gap(w.start, w.end, w.kind, w.causes) for w in windows if w.end > 0]
    del ended[: -_MOST_ENDED if gaps or model_input.state.down else None]
    return {line.bottleneck: gaps} if gaps else {}
