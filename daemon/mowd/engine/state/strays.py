"""Parts that reach a machine although no buffer showed them: rework, or parts that skip stations.

The forecast cannot know of such a part. If they come at random, a wait of t seconds is free of them
with the chance exp(−rate × t). That limits the length of the machine's sure parts.

They can be seen only behind a transit time, in which an ordinary part shows in the level.
"""

from dataclasses import dataclass

from mowd.common.snapshots import stored
from mowd.engine.state.live import LiveLine

_FEWEST = 2
_MEMORY = 200
"""Waits. Older ones fade."""
_ECHO = 2.0
"""A level that fell within so many seconds before a start showed that start's part."""


@stored("strays")
@dataclass(slots=True)
class StrayParts:
    """How many such parts one machine has had, in how many seconds of waiting."""

    count: float = 0.0
    waited: float = 0.0

    @property
    def rate(self) -> float:
        return self.count / self.waited if self.count > _FEWEST - 0.5 and self.waited else 0.0

    def note_start(self, live: LiveLine, m: int, since: float, ts: float) -> None:
        """The machine starts on a part, having been starved `since`."""
        line = live.progress.line
        inputs = [(line.buffers[b], live.buffers[b]) for b in line.inputs[m]]
        stray = bool(inputs) and all(
            buffer.level == 0
            and spec.transit > _ECHO + 2 * buffer.lag
            and ts - (buffer.changed or ts) > _ECHO + 2 * buffer.lag
            for spec, buffer in inputs
        )
        kept = 1 - 1 / _MEMORY
        self.count = kept * self.count + stray
        self.waited = kept * self.waited + live.calendar.scheduled(since, ts)
