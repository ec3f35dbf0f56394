"""A line's state as the tables that a run starts from. What is not known of it is drawn."""

import math
from collections.abc import Iterable, Sequence
from itertools import chain, islice
from itertools import cycle as for_ever

import numpy as np

from mowd_models._checks import check_levels, check_machine
from mowd_models.forecast.draws import DrawParameters, shuffled_strata, work_left
from mowd_models.forecast.kernels.tables import Counts, StartTables, Times, ragged
from mowd_models.forecast.network import Network
from mowd_models.forecast.state import FINISHED, LineState, Run
from mowd_models.line import Line

_MOST_RUNS, _MOST_OPERATIONS = 200, 2500
"""Of one station. After them its last product goes on."""


def start_tables(
    network: Network,
    state: LineState,
    single_cycles: tuple[DrawParameters, ...],
    scenarios: int,
    seed: int,
) -> StartTables:
    line, count = network.line, len(network.machine)
    for own in (state.levels, *state.level_draws):
        check_levels(line, own)
    for machine in (*state.worked, *state.down, *state.inside, *state.runs):
        check_machine(line, machine)
    scales = {m: _scale(line, m, runs[0].product) for m, runs in state.runs.items()}
    worked = {m: spent / scales.get(m, 1.0) for m, spent in state.worked.items()}
    inner, arrivals = [], dict(state.arrivals)
    for n, (m, tail) in enumerate(network.tails.items()):
        scale = scales[tail] = scales.get(m, 1.0)
        ages = [age / scale for age in state.inside.get(m, ())]
        left = _spread_inside(line, m, tail, ages, worked)
        arrivals[len(line.buffers) + n] = [scale * time for time in left]
        inner.append(len(left))
    for m in state.down:
        # An empty station would take a part now, and keep it from the others until it is back.
        if m in network.parallel and all(state.levels[b] for b in line.inputs[m]):
            worked.setdefault(m, FINISHED)

    levels = np.array([*state.levels, *inner], np.int64)
    draws = np.array([[*own, *inner] for own in state.level_draws], np.int64)
    holding, waited = np.zeros(count, np.int64), np.zeros(count, np.float32)
    holding[list(worked)] = 1
    waited[list(state.waited)] = list(state.waited.values())
    turn = np.full(count, -1, np.int64)
    turn[[network.tails.get(m, m) for m in state.turns]] = list(state.turns.values())
    work = work_left(single_cycles, worked, scenarios, seed)
    for m, scale in scales.items():
        work[m] *= scale
    restart = np.repeat(network.restarts[None], 2, axis=0)
    restart[1, [m for m, downtime in state.down.items() if downtime.kind != "stop"]] = 0
    first_run, run_from, run_times = _runs(network, state, levels, holding)
    first_part, arriving = _arrivals(levels, draws.max(axis=0) if len(draws) else levels, arrivals)
    return StartTables(
        levels,
        holding,
        work,
        _down(state, len(line.machines), scenarios, seed),
        first_part,
        arriving,
        np.zeros(count + 1, np.int64),
        np.empty((0, 2), np.float32),
        waited,
        turn,
        draws.reshape(len(draws), len(levels)),
        _resuming(network, state),
        network.machine,
        restart,
        first_run,
        run_from,
        run_times,
    )


def _scale(line: Line, m: int, product: int) -> float:
    return line.cycle_time(m, product) / line.machines[m].cycle_time


def _spread_inside(
    line: Line, m: int, tail: int, ages: list[float], worked: dict[int, float]
) -> list[float]:
    """Give the head and the tail their parts. Returns when each of the others reaches the tail."""
    cycle, holds = line.machines[m].cycle_time, line.holds(m)
    # Each part has come as far as its age, or as the part before it allows.
    places, ahead = [], math.inf
    for n, age in enumerate(ages[-holds:]):
        ahead = min(age, (holds - n) * cycle, ahead - cycle)
        places.append(ahead := max(ahead, 0.0))
    if places:
        worked.pop(m, None)
    if places and (places[0] >= (holds - 1) * cycle or len(places) == holds):
        worked[tail] = _spent(places.pop(0) - (holds - 1) * cycle, cycle)
    if places and (places[-1] < cycle or len(places) == holds - 1):
        worked[m] = _spent(places.pop(), cycle)
    left = (max((holds - 1) * cycle - place, 0.0) for place in places)
    return [time for time in left for _ in range(line.machines[m].batch)]


def _spent(time: float, cycle: float) -> float:
    return FINISHED if time >= cycle - 1e-6 else max(time, 0.0)


def _down(state: LineState, machines: int, scenarios: int, seed: int) -> Times:
    down = np.zeros((machines, scenarios), np.float32)
    for m, downtime in state.down.items():
        if (outcomes := downtime.outcomes) is None:
            down[m] = downtime.expected
        else:
            chances = shuffled_strata(machines, scenarios, seed, 1)[m]
            down[m] = outcomes[(chances * len(outcomes)).astype(int)]
    return down


def _arrivals(
    levels: Counts, most: Counts, coming: dict[int, Sequence[float]]
) -> tuple[Counts, Times]:
    """A draw that has more parts than the best estimate has them arrive last."""
    first_part = np.zeros(len(levels) + 1, np.int64)
    np.cumsum(np.maximum(levels, most), out=first_part[1:])
    arrivals = np.zeros(first_part[-1], np.float32)
    for b, times in coming.items():
        if count := min(len(times), levels[b]):
            end = first_part[b] + levels[b]
            arrivals[first_part[b] : end] = min(0.0, times[0])
            arrivals[end - count : end] = times[-count:]
            arrivals[end : first_part[b + 1]] = times[-1]
    return first_part, arrivals


def _resuming(network: Network, state: LineState) -> np.ndarray:
    line, waits = network.line, np.zeros(len(network.tables.resume), np.bool_)
    for m, reason in state.waiting.items():
        around = line.inputs[m] if reason == "starved" else line.outputs[m]
        waits[[2 * b + (reason == "blocked") for b in around]] = True
    return waits


def _runs(
    network: Network, state: LineState, levels: Counts, holding: Counts
) -> tuple[Counts, Counts, Times]:
    """For each station: the operation that begins each run, its scale and its changeover."""
    line, count = network.line, len(network.machine)
    if not state.runs:
        return np.zeros(count + 1, np.int64), np.empty(0, np.int64), np.empty((0, 2), np.float32)
    inner = dict(zip(network.tails.values(), levels[len(line.buffers) :].tolist(), strict=True))
    table: list[list[tuple[float, float, float]]] = [[] for _ in range(count)]
    for station, m in enumerate(network.machine.tolist()):
        stage, spec = network.parallel.get(station, [station]), line.machines[m]
        ops_a_cycle = sum(line.visits[n] for n in network.machine[stage]) / line.visits[m]
        ops_a_cycle /= int(network.lots[station])
        op, before = float(holding[stage].sum()), None
        if station in inner:
            op += (inner[station] / spec.batch + int(holding[m])) * ops_a_cycle
        own, runs = table[station], state.runs.get(m, ())
        changeover, scales = spec.changeover * (station == m), dict[int, float]()
        for product, cycles in islice(chain(runs, _following(line, m, runs)), _MOST_RUNS):
            if product != before:
                if product not in scales:
                    scales[product] = _scale(line, m, product)
                own.append(
                    (round(op), scales[product], changeover) if own else (0, scales[product], 0)
                )
            before, op = product, op + cycles * ops_a_cycle
            if op > _MOST_OPERATIONS:
                break
    first_run, rows = ragged(table, np.float32)
    rows = rows.reshape(-1, 3)
    return first_run, rows[:, 0].astype(np.int64), rows[:, 1:].copy()


def _following(line: Line, m: int, runs: Sequence[Run]) -> Iterable[Run]:
    """After the given runs, those of the line's products in turn."""
    count, following = len(line.products), []
    if not runs or not line.products[runs[-1].product].run:
        return ()
    for product in ((runs[-1].product + 1 + n) % count for n in range(min(count, _MOST_RUNS))):
        run = line.products[product].run or math.inf
        following.append(Run(product, run * line.visits[m] / line.entering))
    return for_ever(following)
