"""What Bernoulli windows with an allowed loss of half a part really cost: docs/models.md's table.

python -m benchmarks.bernoulli_accuracy
"""

import numpy as np

from tests.models.active import reference as lines

SEEDS = range(1000, 1020)
CYCLES = 100
LAYOUTS = {
    "serial": [(0, 1), (1, 2), (2, 3)],
    "assembly": lines.ASSEMBLY,
    "disassembly": lines.DISASSEMBLY,
    "branches": lines.DIAMOND,
    "pallet loop": lines.PALLET_LOOP,
}


def exact_losses(links, seed):
    """The loss of each window of a random line, by the exact Markov chain."""
    rng = np.random.default_rng(seed)
    capacities = rng.integers(2, 7, len(links))
    line = lines.layout(rng.uniform(0.85, 0.97, 4).tolist(), links, capacities)
    levels = rng.integers(1, capacities + 1).tolist()
    windows = lines.cycles(lines.ask(line, levels, horizon=CYCLES * lines.CYCLE))
    base, *made = (
        lines.exact_output(line, levels, CYCLES, lines.stopped(line, *stop))
        for stop in [(0, 0), *((m, n) for m, n in enumerate(windows) if n)]
    )
    return [base - output for output in made]


def measure() -> dict:
    """For each kind of line, the count of windows and their losses in parts."""
    losses = {
        name: [loss for seed in SEEDS for loss in exact_losses(links, seed)]
        for name, links in LAYOUTS.items()
    }
    losses["converted"] = [loss for seed in SEEDS for loss in lines.converted_losses(seed, 1000)]
    return {
        name: {
            "windows": len(found),
            "mean": float(np.mean(found)),
            "p95": float(np.quantile(found, 0.95)),
            "worst": float(max(found)),
        }
        for name, found in losses.items()
    }


if __name__ == "__main__":
    for name, row in measure().items():
        print(
            "{:12} {windows:3} windows  mean {mean:.2f}  95% {p95:.2f}  worst {worst:.2f}".format(
                name, **row
            )
        )
