"""The random draws of a forecast.

They are made once for a line and used at every tick, so advice changes only when the line does.
An operation takes a lognormal time, with any lost cycles before it. Each scenario reads that from
a pool of stratified values, at an offset drawn for the operation. Failures come at a constant rate
in working time, and repairs are Weibull: exponential at an `mttr_cv` of 1.
"""

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import bdtr, ndtr, ndtri

from mowd_models.estimate.distributions import weibull_power
from mowd_models.forecast.kernels.tables import Draws, Times
from mowd_models.forecast.network import Network
from mowd_models.line import Machine

_POOL = 4096
_SCRAP_BLOCKS, _SCRAP_OPERATIONS = 16, 1024
_GOLDEN = (math.sqrt(5) - 1) / 2
_OVERDUE = 1e-3
"""An operation that had less than this chance to last so long has been followed by others."""


class DrawParameters(NamedTuple):
    """The parameters from which a machine's operation times and failures are drawn."""

    cycle: float
    cycle_cv: float = 0.0
    lost: float = 0.0
    """The chance to lose a cycle."""
    failures: float = 0.0
    """Failures an operation."""
    mttr: float = 0.0
    mttr_cv: float = 1.0
    restart: float = 0.0
    """What each repair is followed by."""
    stream: int | None = None
    """The station whose random numbers it uses, if not its own."""

    @property
    def steady(self) -> bool:
        return not (self.cycle_cv or self.lost or self.failures)

    @property
    def mean(self) -> float:
        """An operation's time, its share of the repairs included."""
        return self.cycle / (1 - self.lost) + self.failures * (self.mttr + self.restart)

    @property
    def variance(self) -> float:
        """The variance of an operation's time."""
        noise = self.cycle_cv**2 + self.lost / (1 - self.lost) ** 2
        stop = (self.mttr + self.restart) ** 2 + (self.mttr * self.mttr_cv) ** 2
        return noise * self.cycle**2 + self.failures * stop


class ParameterSets(NamedTuple):
    """For each station, the parameters of a single cycle and of an operation."""

    cycles: tuple[DrawParameters, ...]
    operations: tuple[DrawParameters, ...]


def network_parameters(network: Network, health: Mapping[int, int]) -> ParameterSets:
    """A machine's health stays fixed, but its last state can break down.

    The stations of a stage share their random numbers. Then a stop, which changes the station that
    each part goes to, does not change what happens to the part.
    """
    stations, operations = network.stations.machines, []
    cycles = tuple(_machine_parameters(spec, health.get(m, 1)) for m, spec in enumerate(stations))
    for m, (one, lot) in enumerate(zip(cycles, network.lots.tolist(), strict=True)):
        stage = network.parallel.get(m)
        operations.append(_in_lots(one._replace(stream=stage[0]) if stage else one, lot))
    return ParameterSets(cycles, tuple(operations))


def _machine_parameters(machine: Machine, health: int) -> DrawParameters:
    cycle, up = machine.cycle_time, machine.reliability or 1.0
    failures = cycle / machine.mtbf if machine.mtbf and machine.mttr else 0.0
    downtime = failures * (machine.mttr or 0.0)
    if wear := machine.degradation:
        up *= 1 - wear.failure[min(health, len(wear.failure)) - 1]
        if health >= len(wear.failure):
            failures += wear.rate
            downtime += wear.rate * wear.maintenance_cycles[-1] * cycle
    mttr = failures and downtime / failures
    return DrawParameters(
        cycle, machine.cycle_cv, 1 - up, failures, mttr, machine.mttr_cv, machine.restart
    )


def _in_lots(one: DrawParameters, lot: int) -> DrawParameters:
    """The parameters of so many cycles together."""
    if lot > 1:
        cycle = one.cycle / (1 - one.lost)
        cv = math.sqrt(one._replace(failures=0.0).variance / lot) / cycle
        one = one._replace(cycle=cycle * lot, cycle_cv=cv, lost=0.0, failures=one.failures * lot)
    if (n := one.failures) > 1:  # Several are drawn as one, which bounds their number.
        one = one._replace(failures=1.0, mttr=n * one.mttr, restart=n * one.restart)
    return one


def good_parts(network: Network, seed: int) -> NDArray[np.int32]:
    """For each block, station that makes scrap and operation, the parts that are good.

    The blocks cover each operation's chances evenly. A last one has its scrap evenly spaced.
    """
    shape = _SCRAP_BLOCKS, _SCRAP_OPERATIONS
    good = np.empty((shape[0] + 1, len(network.scrapping), shape[1]), np.int32)
    for row, m in enumerate(network.scrapping):
        station, rng = network.stations.machines[m], np.random.default_rng([seed, m, 7])
        parts, share = station.output * int(network.lots[m]), 1 - station.scrap
        chances = (rng.random(shape).argsort(axis=0) + rng.random(shape)) / shape[0]
        good[:-1, row] = np.searchsorted(bdtr(np.arange(parts), parts, share), chances)
        good[-1, row] = np.diff(np.floor(np.arange(shape[1] + 1) * parts * share + 0.5))
    return good


def draws(parameters: tuple[DrawParameters, ...], scenarios: int, ops: int, seed: int) -> Draws:
    """Draws for at least `ops` operations of each machine. Asking for more keeps the first ones."""
    return _assemble(parameters, scenarios, max(256, 1 << ops.bit_length()), seed)


@lru_cache(maxsize=12)
def _assemble(parameters: tuple[DrawParameters, ...], scenarios: int, ops: int, seed: int) -> Draws:
    pools, shifts, firsts, struck, repairs = zip(
        *(_of_machine(p, m, scenarios, ops, seed) for m, p in enumerate(parameters)),
        strict=True,
    )
    before = np.cumsum([0, *map(len, repairs[:-1])], dtype=np.int32)
    return Draws(
        np.array([p.cycle for p in parameters], np.float32),
        np.array(pools),
        np.stack(shifts, axis=1),
        np.stack(firsts, axis=1) + before,
        np.concatenate(struck),
        np.concatenate(repairs),
    )


@lru_cache(maxsize=512)
def _of_machine(
    parameters: DrawParameters, machine: int, scenarios: int, ops: int, seed: int
) -> tuple[NDArray[Any], ...]:
    chance = _chance(machine if parameters.stream is None else parameters.stream, ops, seed)
    pool, shuffles = np.full(_POOL, float(parameters.cycle)), iter(chance.shuffles)
    if parameters.cycle_cv:
        pool = np.exp(_sigma(parameters.cycle_cv) * _normal_strata()[next(shuffles)])
        pool *= parameters.cycle / pool.mean()
    if parameters.lost:
        pool += parameters.cycle * np.floor(np.log(strata(_POOL)) / math.log(parameters.lost))
        pool = pool[next(shuffles)]

    # Over all scenarios, each operation has its expected number of failures and their repairs
    # cover the distribution evenly. Which scenarios they strike, each once at most, is chance.
    rate, (place, spread) = parameters.failures * scenarios, chance.failures[:2]
    first = np.floor(np.arange(ops + 1) * rate + place).astype(np.int32)
    chances = np.maximum((np.arange(first[-1]) * _GOLDEN + spread) % 1, 1e-9)
    op = np.repeat(np.arange(ops), np.diff(first))
    apart = (np.arange(first[-1]) - first[op]) * scenarios // np.diff(first)[op]
    struck = (apart + (chance.failures[2:] * scenarios).astype(int)[op]) % scenarios
    power = weibull_power(parameters.mttr_cv)
    repairs = (
        parameters.mttr * (-np.log(chances)) ** power / math.gamma(1 + power) + parameters.restart
    )
    return (
        np.resize(pool, _POOL + scenarios).astype(np.float32),
        chance.shifts,
        first,
        struck.astype(np.uint32),
        repairs.astype(np.float32),
    )


class _Chance(NamedTuple):
    """A machine's random numbers, which stay the same when its parameters are learned."""

    shuffles: NDArray[np.uint16]
    shifts: NDArray[np.uint32]
    failures: NDArray[np.float64]


@lru_cache(maxsize=512)
def _chance(machine: int, ops: int, seed: int) -> _Chance:
    cycles, shifts, failures = (np.random.default_rng([seed, machine, n]) for n in range(3))
    return _Chance(
        np.array([cycles.permutation(_POOL) for _ in range(2)], np.uint16),
        (shifts.random(ops) * _POOL).astype(np.uint32),
        failures.random(2 + ops),
    )


def work_left(
    parameters: tuple[DrawParameters, ...], worked: Mapping[int, float], scenarios: int, seed: int
) -> Times:
    """For each machine and scenario, what is left of the operation in hand.

    A steady machine that is past its cycle has gone on to further parts unseen. A noisy one that
    is far past it, or whose progress is not known, is anywhere in its cycle.
    """
    work = np.zeros((len(parameters), scenarios), np.float32)
    chances = shuffled_strata(len(parameters), scenarios, seed, 0)
    noisy = []
    for m, spent in worked.items():
        cycle, cv = parameters[m][:2]
        if math.isnan(spent):
            work[m] = cycle * chances[m]
        elif math.isfinite(spent) and cv:
            noisy.append((m, spent, cycle, _sigma(cv)))
        elif math.isfinite(spent):
            work[m] = cycle - (spent if spent <= cycle else spent % cycle)
    if noisy:
        index, spent_, cycle_, sigma = np.array(noisy).T[:, :, None]
        rows = index[:, 0].astype(int)
        mu = np.log(cycle_) - sigma**2 / 2
        tail = ndtr((mu - np.log(np.maximum(spent_, 1e-9))) / sigma)
        total = np.exp(mu - sigma * ndtri(np.maximum(tail, _OVERDUE) * chances[rows]))
        work[rows] = np.where(tail < _OVERDUE, cycle_ * chances[rows], total - spent_)
    return np.maximum(work, 0)


@lru_cache(maxsize=8)
def shuffled_strata(machines: int, scenarios: int, seed: int, use: int) -> NDArray[np.float64]:
    """For each machine, chances that cover 0 to 1 evenly, in an order of its own for each `use`."""
    rng = np.random.default_rng([seed, machines, 3 + use])
    return rng.permuted(np.tile(strata(scenarios), (machines, 1)), axis=1)


@lru_cache(maxsize=8)
def strata(count: int) -> NDArray[np.float64]:
    """Chances that cover 0 to 1 evenly, in rising order."""
    return (np.arange(count, dtype=np.float64) + 0.5) / count


@lru_cache(maxsize=1)
def _normal_strata() -> NDArray[np.float64]:
    return np.asarray(ndtri(strata(_POOL)))


def _sigma(cv: float) -> float:
    return math.sqrt(math.log1p(cv * cv))
