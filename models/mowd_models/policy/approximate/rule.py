"""Decisions from a rule of scores."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mowd_models.line import Line
from mowd_models.policy.approximate.scores import (
    SCRATCH_ROWS,
    ScoreTables,
    breakdown_score,
    choose_jobs,
)
from mowd_models.policy.approximate.tables import layout_tables, step_seconds
from mowd_models.policy.reasons import Action, Situation
from mowd_models.policy.terms import Terms


class ScalableRule:
    """Decides when to maintain on any line, by the same kernel as the simulation."""

    def __init__(self, line: Line, terms: Terms, arrays: Mapping[str, NDArray[Any]]) -> None:
        self.layout, self._step = layout_tables(line), step_seconds(line)
        given: dict[str, Any] = {name: arrays[name] for name in ScoreTables._fields}
        given["slots"] = float(given["slots"])
        self.scores = ScoreTables(**given)
        if self.scores.bias.shape != self.layout.durations.shape:
            raise ValueError("the scores are those of another line")
        self._notice = round(terms.notice / self._step)
        self._worst = {
            i: len(m.degradation.failure) for i, m in enumerate(line.machines) if m.degradation
        }
        # Load the kernel here, in the background, and not in the first tick.
        new = Situation([0] * len(line.buffers), [1] * len(line.machines), {})
        self.choose(new, 1)
        self.urgency(min(self._worst), new)

    def arrays(self) -> dict[str, NDArray[Any]]:
        return {name: np.asarray(value) for name, value in self.scores._asdict().items()}

    def choose(self, now: Situation, free_crews: int) -> dict[int, Action]:
        states, count = np.array(now.health, dtype=np.int64) - 1, len(now.health)
        left, is_open, working = np.zeros(count), np.zeros(count, dtype=np.bool_), []
        for i, worst in self._worst.items():
            if now.health[i] > worst:
                left[i] = self.layout.durations[i, worst]
            elif i not in now.down and i not in now.called:
                is_open[i] = now.health[i] > 1
                working.append(i)
        for i, seconds in now.down.items():
            # A stop that is overdue lasts for one more step.
            left[i] = max(round(min(max(seconds / self._step, 1), 1e9)) - self._notice, 0)
        begun, found = np.empty(count, dtype=np.int64), 0
        if free_crews:
            found = choose_jobs(
                self.layout,
                self.scores,
                np.array(now.levels, dtype=np.int64),
                states,
                left,
                is_open,
                np.array([now.waited.get(i, 0.0) / self._step for i in range(count)]),
                min(free_crews, count),
                begun,
                np.zeros((SCRATCH_ROWS, count)),
            )
        wishes: dict[int, Action] = dict.fromkeys(begun[:found].tolist(), "maintain")
        holds = self.scores.holds if found == free_crews else np.full(count, -1)
        others = (i for i in working if i not in wishes)
        return wishes | {i: "hold" if states[i] == holds[i] else "run" for i in others}

    def urgency(self, machine: int, now: Situation) -> float:
        levels, waited = np.array(now.levels, dtype=np.int64), now.waited.get(machine, 0.0)
        state = self._worst[machine]
        return breakdown_score(
            self.layout, self.scores, levels, machine, state, waited / self._step
        )
