"""A station's slack at given times, from the trace of a run."""

import numpy as np

from mowd_models._jit import lean_kernel
from mowd_models.forecast.kernels.tables import Times, Trace


@lean_kernel
def limit_slack(trace: Trace, m: int, reserves: bool, starts: Times, slack: Times) -> None:
    """Lower each row of `slack` to station m's longest stop from that start that is free.

    Past the operations that were traced, the slack of the last of them stands in.
    """
    low, high = trace.first_row[m], trace.first_row[m + 1] - 1
    for n in range(len(starts)):
        at = starts[n]
        for s in range(slack.shape[1]):
            coming, last = low, high  # The row of the next operation to start.
            while coming < last:
                middle = (coming + last) // 2
                coming, last = (
                    (middle + 1, last) if trace.start[middle, s] < at else (coming, middle)
                )
            free = trace.free[coming, s]
            found = trace.late_start[coming, s] - min(at, trace.start[coming, s])
            if coming > low and at < (free if reserves else trace.room[coming, s]):
                found = trace.late_release[coming - 1, s] - max(free, at)
            slack[n, s] = min(slack[n, s], np.float32(0) if np.isnan(found) else max(found, 0))
