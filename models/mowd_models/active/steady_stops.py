"""The longest stop of each machine that keeps a line's steady rate.

Each trial of a stop needs a long future. So on a long line, neighbours are stopped together, which
loses no less than a stop of any one of them. The machines with the shortest stops would give up the
largest share by that, so they are then tried alone.
"""

import numpy as np

from mowd_models.active._lanes import LANES
from mowd_models.active.futures import NO_STOP, Futures, Groups
from mowd_models.active.search import Trial, longest_stops
from mowd_models.active.steady import SteadyState
from mowd_models.active.two_machines import TOLERANCE


def steady_stops(
    futures: Futures, steady: SteadyState, allowed_loss: float, longest: int
) -> list[tuple[int, float]]:
    """For each machine: the cycles, and the parts lost against not stopping."""
    machines = range(len(futures.down))
    (behind,), (most_behind,) = futures.shortfall([NO_STOP], (), steady)
    limit = allowed_loss - most_behind + TOLERANCE
    if limit <= 0:
        return [(0, 0.0) for _ in machines]
    stops = [(int(cycles), 0.0) for cycles in futures.down]

    def lengthen(groups: Groups) -> None:
        expected: dict[Trial, float] = {}

        def losses(trials: list[Trial]) -> list[float]:
            estimates, bounds = futures.shortfall(trials, groups, steady)
            expected.update(zip(trials, np.maximum(estimates - behind, 0).tolist(), strict=True))
            return [float(bound) for bound in bounds - most_behind]

        known = [min(stops[m][0] for m in group) for group in groups]
        # Too long a stop shows by how much it is too long, and too short a one shows nothing.
        places = futures.network.cells * futures.form.batch * len(groups[0]) / LANES / 2
        guess = 1 + int((limit + places) / steady.rate)
        found = longest_stops(losses, known, longest, limit, guess, futures.resolution)
        for at, (cycles, _) in enumerate(found):
            for m in groups[at]:
                if cycles > stops[m][0]:
                    stops[m] = cycles, expected[at, cycles]

    alone = list(machines)
    if futures.resolution:
        lengthen([group.tolist() for group in np.array_split(machines, LANES)])
        alone = sorted(machines, key=lambda m: stops[m][0])[:LANES]
    lengthen([[m] for m in alone])
    return stops
