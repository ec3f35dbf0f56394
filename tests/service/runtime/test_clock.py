"""The daemon's clock, when the system clock jumps."""

import itertools

from hypothesis import given, settings
from hypothesis import strategies as st

from mowd.service.runtime.clock import DaemonClock


@settings(derandomize=True, deadline=None, database=None)
@given(st.lists(st.floats(-1e5, 1e5), max_size=30))
def test_the_clock_never_stands_or_runs_back_and_is_never_behind(jumps):
    wall, seconds = [1.7e9], itertools.count()
    clock = DaemonClock(0, lambda: wall[0], lambda: next(seconds))
    before = clock.now_ms()
    for jump in jumps:
        wall[0] += 1 + jump
        now = clock.now_ms()
        assert now >= max(before + 899, wall[0] * 1000 - 1)
        before = now
