"""Cycle times from sampled states and levels, on lines whose operations are known."""

import numpy as np
import pytest
import tomlkit

from benchmarks.built_lines import line_tables
from benchmarks.built_plant import BuiltPlant
from mowd.config import load_config
from mowd.fitting.counting import CycleCounter
from mowd.intake.logs import encode_line

DRAWS = {
    "gamma": lambda rng, cv, n: rng.gamma(cv**-2, cv**2, n),
    "lognormal": lambda rng, cv, n: rng.lognormal(-np.log1p(cv**2) / 2, np.log1p(cv**2) ** 0.5, n),
    "least time and a tail": lambda rng, cv, n: 1 - cv + rng.exponential(cv, n),
}


def errors(kind, cv, samples, capacity, seed, machines=3, parts=100):
    """For each machine that gets a cycle: how far that is from the mean of its operations."""
    rng = np.random.default_rng(seed)
    work = np.array([DRAWS[kind](rng, cv, parts + 20) for _ in range(machines)])
    work *= samples * rng.uniform(0.88, 1, (machines, 1))
    start, leave = np.zeros((2, *work.shape))
    for k in range(parts + 20):
        for m in range(machines):
            start[m, k] = max(leave[m, k - 1] if k else 0, leave[m - 1, k] if m else 0)
            room = start[m + 1, k - capacity] if m + 1 < machines and k >= capacity else 0
            leave[m, k] = max(start[m, k] + work[m, k], room)
    counter = CycleCounter({f"B{m}": (f"M{m}", f"M{m + 1}") for m in range(machines - 1)})
    for ts in range(int(leave[0, parts])):
        begun, done, left = ((times <= ts).sum(axis=1) for times in (start, start + work, leave))
        states = np.where(begun > done, "running", np.where(done > left, "blocked", "starved"))
        counter.step(
            ts,
            {f"M{m}": str(state) for m, state in enumerate(states)},
            {f"B{m}": int(level) for m, level in enumerate(left[:-1] - begun[1:])},
        )
    true = {f"M{m}": work[m, : done[m]].mean() for m in range(machines)}
    return [cycle.mean / true[name] - 1 for name, cycle in counter.cycles(1.0).items()]


@pytest.mark.parametrize(
    ("kind", "cv"),
    [("gamma", 0.03), ("gamma", 0.25), ("lognormal", 0.45), ("least time and a tail", 0.5)],
)
def test_eight_samples_a_cycle_give_it_within_five_per_cent(kind, cv):
    """Regular machines keep step and hide most parts. A long tail looks alike, and hides none."""
    found = errors(kind, cv, samples=8, capacity=2, seed=100, parts=200)
    assert found == pytest.approx([0, 0, 0], abs=0.05)


def test_too_few_samples_give_no_cycle():
    assert errors("gamma", 0.1, samples=2.5, capacity=2, seed=100) == []


def test_a_fast_line_s_cycles_come_from_the_slopes_of_its_polled_levels(mowd, tmp_path):
    tables = line_tables("bottling", 77)
    log, line, fitted = (tmp_path / name for name in ("log.jsonl", "line.toml", "fitted.toml"))
    messages = BuiltPlant(tables, 77, poll=2.0).run_until(3600)
    log.write_text("".join(f"{encode_line(message)}\n" for message in messages))
    guessed = [machine | {"cycle_time": 0.8} for machine in tables["machine"]]
    line.write_text(tomlkit.dumps(tables | {"machine": guessed}))
    mowd("fit", line, log, "-o", fitted, "--no-replay")
    true = [machine["cycle_time"] for machine in tables["machine"]]
    assert [m.cycle_time for m in load_config(fitted).machine] == pytest.approx(true, rel=0.05)
