"""The policy for lines too large for the exact MDP.

It scores each machine by the exact solution of its neighbourhood (see `scores`). A neighbourhood
cannot see that the rest of the line offers more stops to wait for, or competes for its crews. Two
biases make up for that, one below the control limit and one from it on, and they are chosen by
simulating the line. Then the policy is simulated beside the control limit on other seeds.
"""

from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mowd_models.line import Line
from mowd_models.policy.approximate.neighbourhoods import solve_neighbourhoods
from mowd_models.policy.approximate.runs import (
    CHECKING_SEEDS,
    TUNING_SEEDS,
    TunedPolicy,
    rates_of,
    run_length,
)
from mowd_models.policy.approximate.scores import (
    ScorePolicy,
    begin_now,
    layout_of,
    scores_of,
    simulate,
    state_arrays,
    threshold_scores,
    wishes_of,
)
from mowd_models.policy.limits import control_limits
from mowd_models.policy.policy import Rates
from mowd_models.policy.reasons import Action, Situation
from mowd_models.policy.slots import slot_seconds, slotted

_DUE_BIASES = (0.002, -0.1, -0.05, -0.02, 0.05, 0.3)
_EARLY_BIASES = (0.0, -0.1, 0.1)
"""In parts. The search starts from the first of each, which leaves the advantages as they are."""


class ScalableRule:
    """Decides when to maintain on a long line, from each machine's score.

    It uses the same kernel as the simulation.
    """

    def __init__(self, line: Line, arrays: Mapping[str, NDArray[Any]]) -> None:
        self._layout = layout_of(slotted(line))
        self._slot = slot_seconds(line)
        self.scores = scores_of(arrays["bias"], arrays["views"], arrays["advantages"])
        if self.scores.bias.shape != self._layout.success.shape:
            raise ValueError("the scores are those of another line")
        # Load the kernel here, in the background, and not in the first tick.
        self.choose(Situation([0] * len(line.buffers), [1] * len(line.machines), {}), 1)

    def arrays(self) -> dict[str, NDArray[Any]]:
        bias, views, _, advantages = self.scores
        return {"bias": bias, "views": views, "advantages": advantages}

    def choose(self, now: Situation, free_crews: int) -> dict[int, Action]:
        levels, states, left = state_arrays(self._layout, now, self._slot)
        begun = begin_now(self._layout, self.scores, levels, states, left, free_crews)
        return wishes_of(self._layout, begun, left)


def solve_scalable(line: Line, crews: int | None, memory_limit: int) -> TunedPolicy:
    """Solve the neighbourhoods, choose the biases, and measure the result."""
    model = slotted(line)
    layout = layout_of(model)
    solved = solve_neighbourhoods(model, crews, memory_limit)
    at_limit = threshold_scores(layout, control_limits(line)).bias
    slots = run_length(line)

    def biased(early: float, due: float) -> ScorePolicy:
        bias = np.where(np.isinf(at_limit), at_limit, np.where(at_limit > 0, due, early))
        return scores_of(bias, solved.views, solved.advantages)

    @cache
    def rate(early: float, due: float) -> float:
        return float(simulate(layout, biased(early, due), crews, slots, TUNING_SEEDS).mean())

    due = max(_DUE_BIASES, key=lambda bias: rate(_EARLY_BIASES[0], bias))
    early = max(_EARLY_BIASES, key=lambda bias: rate(bias, due))
    rule = ScalableRule(line, biased(early, due)._asdict())
    notes = []
    if solved.largest_batch > 1:
        notes.append(
            f"To bound the work, parts and cycles were counted in batches of up to "
            f"{solved.largest_batch}."
        )
    if not solved.converged:
        notes.append(
            "Some neighbourhoods did not converge, so the policy may be short of its best."
        )
    return TunedPolicy(
        rule, simulated_rates(line, crews, rule.scores), solved.converged, tuple(notes)
    )


def simulated_rates(line: Line, crews: int | None, scores: ScorePolicy | None = None) -> Rates:
    """The rates of a policy and of the control limit, on seeds that no tuning has seen."""
    layout = layout_of(slotted(line))
    slots, baseline = run_length(line) // 2, threshold_scores(layout, control_limits(line))
    limit = simulate(layout, baseline, crews, slots, CHECKING_SEEDS)
    own = simulate(layout, scores, crews, slots, CHECKING_SEEDS) if scores else limit
    return rates_of(line, own, limit)
