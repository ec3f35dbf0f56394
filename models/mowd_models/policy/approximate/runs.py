"""How long, and on which seeds, a policy is simulated while it is tuned and then checked."""

import math
import statistics
from dataclasses import dataclass

from scipy.special import stdtrit

from mowd_models.line import Line
from mowd_models.policy.policy import Rates, Rule
from mowd_models.policy.slots import Floats, slots_per_cycle

TUNING_SEEDS = (0,)
CHECKING_SEEDS = range(1, 9)

_WEAR_STEPS = 30_000
"""What each tuning run aims to see, over all machines."""
_MOST_TURNS = 10_000_000


@dataclass(frozen=True)
class TunedPolicy:
    """The result of tuning a scalable policy for one line."""

    rule: Rule
    rates: Rates
    converged: bool = True
    notes: tuple[str, ...] = ()


def run_length(line: Line) -> int:
    """The slots of a tuning run."""
    turns = _WEAR_STEPS / max(_typical_wear(line), _WEAR_STEPS / _MOST_TURNS)
    return max(20_000, round(turns / len(line.machines)))


def wears_too_slowly(line: Line) -> bool:
    """Whether the simulated runs are too short to see the typical machine's wear settle."""
    return run_length(line) * _typical_wear(line) < 50


def rates_of(line: Line, own: Floats, limit: Floats) -> Rates:
    """The rates of a policy and of the control limit, from each seed's parts per slot."""
    own, limit = own * slots_per_cycle(line), limit * slots_per_cycle(line)
    return Rates(float(own.mean()), float(limit.mean()), max(margin(own), margin(limit)))


def margin(samples: Floats) -> float:
    """Half the width of the 95% confidence interval of the mean."""
    count = len(samples)
    return float(stdtrit(count - 1, 0.975) * samples.std(ddof=1) / math.sqrt(count))


def _typical_wear(line: Line) -> float:
    return statistics.median(m.degradation.rate for m in line.machines if m.degradation)
