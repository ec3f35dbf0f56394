"""A whole tick of lines with parallel stations, whose scenarios run one by one.

python -m benchmarks.routed
"""

import statistics

from benchmarks.forecast import failing_line, tick_seconds


def measure() -> dict[int, float]:
    """The mean seconds, by the number of machines."""
    return {
        machines: statistics.fmean(
            tick_seconds(failing_line(machines, crew=True, pairs=True), seed=1, ticks=12)
        )
        for machines in (10, 30, 60, 120)
    }


if __name__ == "__main__":
    for machines, seconds in measure().items():
        print(f"{machines:4} machines {seconds:6.2f} s")
