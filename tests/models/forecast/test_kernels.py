"""The tuned kernels against a plain recursion, and against each other."""

import random
from dataclasses import replace

import numpy as np
import pytest

from mowd_models import Line, Machine
from mowd_models.forecast import Downtime, LineState, Outage, Outlook, Sampler
from mowd_models.forecast.draws import DrawParameters, draws, work_left
from mowd_models.forecast.idle import longest_common
from mowd_models.forecast.network import Network
from tests.models.forecast.reference import random_line, random_state, schedule

SCENARIOS, PARTS = 16, 40


def starts_of(sampler, state, outages=(), traced=PARTS):
    count = len(sampler.line.machines)
    start = sampler.start(state, SCENARIOS, outages)
    ends, trace = sampler.run(
        start, sampler.draw_parameters(state), 4 * PARTS, np.full(count, traced)
    )
    return start, ends, trace.start.reshape(count, traced, SCENARIOS)


@pytest.mark.parametrize("seed", range(30))
def test_the_recursion_matches_the_plain_one(seed):
    rng = random.Random(seed)
    line = random_line(rng, noisy=True)
    state = random_state(rng, line, down={0: Downtime(50, np.linspace(20, 90, 16))})
    sampler = Sampler(line, SCENARIOS, seed)
    start, ends, starts = starts_of(sampler, state, traced=PARTS)
    drawn = draws(sampler.draw_parameters(state), SCENARIOS, 4 * PARTS, seed)
    for s in (0, 7, 15):

        def length(m, k, s=s):
            in_hand = k == 0 and m in state.worked
            work = float(start.work[m, s] if in_hand else drawn.pool[m, drawn.shift[k, m] + s])
            failures = range(drawn.first_failure[k, m], drawn.first_failure[k + 1, m])
            repairs = sum(
                float(drawn.repair[i]) for i in failures if drawn.failure_scenario[i] == s
            )
            return work + repairs * (not in_hand or work > line.machines[m].cycle_time / 2)

        plain, release = schedule(line, state, length, lambda m, s=s: float(start.down[m, s]))
        for m in range(len(line.machines)):
            assert starts[m, :, s] == pytest.approx([plain(m, k) for k in range(PARTS)], abs=0.01)
        # The operations past the traced ones take the quick way through the kernel.
        halfway = max(release(m, k) for k in range(2 * PARTS) for m in line.exits)
        assert ends.half[s] == pytest.approx(halfway, abs=0.02)


@pytest.mark.parametrize("seed", range(60))
def test_it_does_so_with_buffers_empty_full_or_vast_and_finds_a_jam(seed):
    rng = random.Random(seed)
    line = random_line(rng)
    buffers = [replace(b, capacity=rng.choice([1, 1, 2, 500])) for b in line.buffers]
    line = replace(line, buffers=tuple(buffers))
    worked = {m: rng.randint(0, 7) for m in range(len(line.machines)) if rng.random() < 0.5}
    state = LineState([rng.choice([0, b.capacity]) for b in buffers], worked)
    start, ends, starts = starts_of(Sampler(line, SCENARIOS), state)

    def length(m, k):
        return float(start.work[m, 0]) if k == 0 and m in worked else line.machines[m].cycle_time

    plain, _ = schedule(line, state, length)

    def time_or_never(m, k):
        try:
            return plain(m, k)
        except RecursionError:  # It waits for itself.
            return np.inf

    wanted = [[time_or_never(m, k) for m in range(len(line.machines))] for k in range(PARTS)]
    assert starts[:, :, 0] == pytest.approx(np.transpose(wanted), abs=0.01)
    assert ends is None or np.isfinite(wanted).all()


@pytest.mark.parametrize("seed", range(30))
def test_events_and_the_recursion_agree_where_both_apply(seed):
    rng = random.Random(seed)
    line = random_line(rng, noisy=True)
    state = random_state(rng, line, down={1: Downtime(70.0)}, arrivals={0: [3.0]})
    outages = [Outage(0, 33.3, 40.0), Outage(0, 200.7, 15.0), Outage(1, 0.0, 90.5)]
    samplers = (Sampler(line, SCENARIOS, network=Network(line, by_events=e)) for e in (False, True))
    found = [starts_of(sampler, state, outages)[2] for sampler in samplers]
    assert found[0] == pytest.approx(found[1], abs=0.01)


@pytest.mark.parametrize("seed", range(20))
def test_the_backward_pass_prices_a_stop_as_a_second_forward_run_does(seed):
    rng = random.Random(seed)
    line = random_line(rng, noisy=True)
    machine = rng.randrange(len(line.machines))
    outlook = Outlook(Sampler(line, 32), random_state(rng, line), 1800, watch={machine: 300})
    stops = [(0.0, 30.0), (0.0, 300.0), (41.3, 100.0), (287.9, 200.0)]
    paired = [outlook.cost([Outage(machine, *stop)]) for stop in stops]
    assert outlook.losses(machine, *zip(*stops, strict=True)) == pytest.approx(paired, abs=0.01)
    assert max(paired) > 1


@pytest.mark.parametrize("seed", range(10))
def test_a_free_window_is_free_beside_a_planned_stop(seed):
    rng = random.Random(seed)
    line = random_line(rng)
    outages = [Outage(0, 35.5, 60.0), Outage(1, 100.5, 45.0)]
    outlook = Outlook(Sampler(line), random_state(rng, line), 3600, outages=outages)
    for m, duration in enumerate(outlook.windows(0)[0]):
        assert outlook.cost([Outage(m, 0, duration - 0.3)]) == 0
        if m > 1:
            assert outlook.cost([Outage(m, 0, duration + 1)]) >= 1


@pytest.mark.parametrize(
    "parameters",
    [DrawParameters(60, 0.3, 0, 0.01, 600, 1), DrawParameters(5, 0, 0.1, 0.2, 30, 0.4)],
)
def test_the_draws_have_the_stated_mean_and_variance(parameters):
    drawn = draws((parameters,), 256, 1000, seed=3)
    lengths = np.array([drawn.pool[0, shift : shift + 256] for shift in drawn.shift[:, 0]], float)
    ops = np.repeat(np.arange(len(lengths)), np.diff(drawn.first_failure[:, 0]))
    assert len({*zip(ops, drawn.failure_scenario, strict=True)}) == len(ops)
    lengths[ops, drawn.failure_scenario] += drawn.repair
    assert lengths.mean() == pytest.approx(parameters.mean, rel=0.005)
    # A failure comes at most once an operation, which takes a little from the variance.
    variance = parameters.variance - (parameters.failures * parameters.mttr) ** 2
    assert lengths.var() == pytest.approx(variance, rel=0.04)


def test_the_work_left_is_that_of_the_operations_that_have_lasted_so_long():
    sigma = np.sqrt(np.log1p(0.3**2))
    lengths = np.random.default_rng(0).lognormal(np.log(60) - sigma**2 / 2, sigma, 10**6)
    left = work_left((DrawParameters(60, 0.3),), {0: 70.0}, 4096, 0)[0]
    chances = [0.1, 0.5, 0.9]
    wanted = np.quantile(lengths[lengths > 70] - 70, chances)
    assert np.quantile(left, chances) == pytest.approx(wanted, rel=0.02)


def test_the_rate_of_a_lone_failing_machine_is_its_closed_form():
    line = Line((Machine("M", 30, 0.2, 1800, 300),), ())
    outlook = Outlook(Sampler(line), LineState([]), 8 * 3600)
    assert outlook.rate == pytest.approx(1800 / 2100 / 30, rel=0.01)


def test_the_sure_span_is_the_longest_that_enough_intervals_hold():
    rng = np.random.default_rng(1)
    begins = rng.normal(100, 20, (20, 99)).astype(np.float32)
    ends = begins + rng.exponential(600, begins.shape).astype(np.float32)
    for a, b, (begin, end) in zip(begins, ends, longest_common(begins, ends, 0.8), strict=True):
        holding = ((a <= a[:, None, None]) & (b >= b[None, :, None])).sum(axis=2)
        lengths = np.where(holding >= 99 - 17, b[None, :] - a[:, None], -np.inf)
        assert end - begin >= lengths.max()
        assert ((a <= begin) & (b >= end)).sum() >= 99 - 18


def test_a_fresh_interval_holds_the_sure_span_with_the_confidence():
    rng = np.random.default_rng(2)
    begins = rng.normal(100, 20, (2000, 306)).astype(np.float32)
    ends = begins + rng.lognormal(6, 0.5, begins.shape).astype(np.float32)
    sure = longest_common(begins[:, :256], ends[:, :256], 0.9)
    held = (begins[:, 256:] <= sure[:, :1]) & (ends[:, 256:] >= sure[:, 1:])
    assert 0.89 < held.mean() < 0.91
