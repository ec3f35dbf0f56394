"""Runs of the simulation: how long they are, on which seeds, and what they give."""

import math
import statistics
from collections.abc import Iterable

import numpy as np
from scipy.special import stdtrit

from mowd_models.line import Line
from mowd_models.policy.approximate import simulation
from mowd_models.policy.approximate.scores import ScoreTables
from mowd_models.policy.approximate.simulation import COSTS, JOBS, PARTS, WORK
from mowd_models.policy.approximate.tables import layout_tables, step_seconds, wear_tables
from mowd_models.policy.exact.rule import ExactTables, no_exact_tables
from mowd_models.policy.policy import Outcome
from mowd_models.policy.slots import Floats, Ints
from mowd_models.policy.terms import Terms

CHECKING_SEEDS = range(1_000, 1_010)
"""No search uses these."""

_WEAR_STEPS = 8_000
"""What each run aims to see, over all machines."""
_FEWEST_TURNS, _USUAL_TURNS, _MOST_TURNS = 300_000, 2_000_000, 8_000_000
"""A run goes beyond the usual number only to see a quarter of those steps."""
_ROUGH = 100
_LOOKS_IN_A_JOB = 4


class PolicyRuns:
    """Simulates one line, on one set of terms, under any rule."""

    def __init__(self, line: Line, terms: Terms, effort: float = 1.0) -> None:
        self.line, self.terms = line, terms
        self.layout, self.wear = layout_tables(line), wear_tables(line, terms)
        self.step = step_seconds(line)
        self.wearing = np.flatnonzero(self.wear.wear)
        wear = statistics.median((self.wear.wear * self.wear.speeds)[self.wearing])
        count = len(line.machines)
        turns = _WEAR_STEPS / wear * count / len(self.wearing)
        turns = max(_FEWEST_TURNS, min(turns, _USUAL_TURNS), min(turns / 4, _MOST_TURNS))
        self.steps = round(effort * max(turns / min(count, 40), _FEWEST_TURNS / 15))
        """The length of a run."""
        self.wears_too_slowly = self.steps * wear * len(self.wearing) < _ROUGH
        """Whether a run is too short to see much wear."""
        jobs = self.layout.durations[self.wearing, 1]
        self._stride = max(1, int(statistics.median(jobs)) // _LOOKS_IN_A_JOB)

    def totals(
        self,
        rule: ScoreTables,
        seeds: Iterable[int],
        exact: ExactTables | None = None,
        *,
        length: float = 1.0,
        stride: int = 1,
        flows: Floats | None = None,
    ) -> Floats:
        """For each seed, the totals of a run of `length` times the usual steps, per step."""
        table = exact._replace(slots=exact.slots * self.step) if exact else no_exact_tables()
        steps, count = round(self.steps * length), len(self.line.machines)
        flows = np.zeros((0, 0, 0)) if flows is None else flows
        runs = [
            simulation.run(
                self.layout,
                self.wear,
                rule,
                table,
                steps,
                stride,
                simulation.streams_of(seed, count),
                self.first_levels(),
                flows,
            )
            for seed in seeds
        ]
        flows /= steps
        return np.array(runs) / steps

    def value(self, rule: ScoreTables, seed: int, length: float) -> float:
        """The parts a step less the jobs' prices, in one quick run."""
        return float(net(self.totals(rule, [seed], length=length, stride=self._stride))[0])

    def first_levels(self) -> Ints:
        """Buffers start half full, which in a loop sets the number of pallets."""
        turns = np.argsort(self.layout.order)
        forward = [turns[b.targets[0]] < turns[b.sources[0]] for b in self.line.buffers]
        return (self.layout.capacities + np.array(forward, dtype=np.int64)) // 2

    def outcome(self, totals: Floats, policy: Floats) -> Outcome:
        """What a rule's runs show, beside the `policy`'s runs on the same seeds."""
        cycle = max(m.cycle_time for m in self.line.machines) / self.step
        parts = totals[:, PARTS]
        gain = policy[:, PARTS].mean() / parts.mean() - 1 if parts.any() else 0.0
        spread = margin(policy[:, PARTS] - (1 + gain) * parts) / (parts.mean() or 1.0)
        return Outcome(
            rate=float(parts.mean() * cycle),
            margin=margin(parts) * cycle,
            hours=float(totals[:, WORK].mean()),
            jobs=float(totals[:, JOBS].mean() * 3600 / self.step),
            net_rate=float(net(totals).mean() * cycle),
            gain=float(gain),
            gain_margin=float(spread),
        )


def net(totals: Floats) -> Floats:
    """The parts less the prices of the jobs, for each run."""
    return totals[:, PARTS] - totals[:, COSTS]


def beats(totals: Floats, other: Floats) -> bool:
    """Whether one rule's runs are better than another's on the same seeds, beyond chance."""
    lead = net(totals) - net(other)
    return bool(lead.mean() > margin(lead))


def margin(samples: Floats) -> float:
    """Half the width of the 95% confidence interval of the mean."""
    count = len(samples)
    return float(stdtrit(count - 1, 0.975) * samples.std(ddof=1) / math.sqrt(count))
