"""The lines of Gu 2016, chapter 4, and random ones."""

from dataclasses import replace

import numpy as np

from mowd_models import Buffer, Degradation, Line, Machine

TABLE_4_6 = Degradation((0.02, 0.05, 0.1, 0.15), 0.01, (8, 10, 15, 20))
CASE_STUDY_1 = Degradation((0.02, 0.05, 0.1, 0.2), 0.002, (25, 30, 40, 60))
LINE_7 = (
    Degradation((0.02, 0.05, 0.1, 0.15), 0.002, (25, 30, 35, 40)),
    Degradation((0.01, 0.03, 0.04, 0.1), 0.005, (15, 17, 20, 25)),
    Degradation((0.01, 0.025, 0.05, 0.1), 0.0025, (15, 20, 25, 30)),
    Degradation((0.02, 0.04, 0.06, 0.1), 0.003, (20, 25, 30, 40)),
    Degradation((0.01, 0.04, 0.1, 0.2), 0.004, (15, 17, 20, 25)),
)


def row(degradations, capacities):
    machines = [Machine(f"M{i + 1}", 60, degradation=d) for i, d in enumerate(degradations)]
    return Line.serial(machines, capacities)


def alike(count, capacity, degradation=TABLE_4_6):
    return row([degradation] * count, [capacity] * (count - 1))


def network(links, capacity, degradation=TABLE_4_6):
    """Like machines, with a buffer for each (source, target)."""
    buffers = [Buffer(f"B{b + 1}", (s,), (t,), capacity) for b, (s, t) in enumerate(links)]
    return replace(alike(1 + int(np.max(links)), capacity, degradation), buffers=tuple(buffers))


def random_degradation(rng, shortest=(4, 16), rates=(0.003, 0.02), states=(3, 6)):
    """One that meets the thesis's conditions: failures rise, and durations rise convexly."""
    steps = int(rng.integers(*states)) - 1
    failure = rng.uniform(0.005, 0.05) + np.cumsum([0, *rng.uniform(0.01, 0.07, steps)])
    cycles = rng.integers(*shortest) + np.cumsum(
        [0, *sorted(rng.integers(0, shortest[1] // 2, steps))]
    )
    rate = float(np.exp(rng.uniform(*np.log(rates))))
    return Degradation(tuple(failure.tolist()), rate, tuple(cycles.tolist()))


def random_line(seed):
    """5 to 15 unlike machines with buffers of 1 to 12. Odd seeds have unequal cycle times, and
    machines that only break down; every fourth is an assembly line."""
    rng = np.random.default_rng(seed)
    count = int(rng.integers(5, 16))
    line = row(
        [random_degradation(rng) for _ in range(count)], rng.integers(1, 13, count - 1).tolist()
    )
    machines, buffers = list(line.machines), list(line.buffers)
    if seed % 2:
        machines = [replace(m, cycle_time=float(rng.uniform(48, 60))) for m in machines]
        for i in rng.choice(count, count // 4, replace=False):
            machines[i] = replace(machines[i], degradation=None, mtbf=12_000.0, mttr=600.0)
    if seed % 4 == 0:
        buffers[1] = replace(buffers[1], targets=(count - 2,))
    return Line(tuple(machines), tuple(buffers))


def crew_line(seed):
    """5 to 30 machines in a row, with 3 to 10 states, and wear from slow to fast. Odd seeds have
    like machines. The machines need from a third of a person to two people for their jobs."""
    rng = np.random.default_rng(seed)
    count, states = round(5 * 6 ** rng.random()), int(rng.integers(3, 11))
    rate = 0.004 * 100 ** rng.random()
    job = np.clip(rng.uniform(0.3, 2) / count * states / 2 / rate, 1.5, 25)

    def machine():
        worn = np.linspace(0, 1, states)
        failure = rng.uniform(0, 0.02) + rng.choice([0, 0.1, 0.2, 0.3]) * worn ** rng.uniform(
            1, 2.5
        )
        cycles = job * rng.uniform(0.7, 1.3) * (1 + rng.uniform(0, 1) * worn)
        cycles[-1] *= rng.uniform(1.5, 4)
        own = rate * rng.uniform(0.7, 1.3)
        return Degradation(tuple(failure.tolist()), own, tuple(round(n) for n in cycles.tolist()))

    machines = [machine()] * count if seed % 2 else [machine() for _ in range(count)]
    return row(machines, rng.integers(2, 9, count - 1).tolist())


def with_parallel(count, capacity, stages, degradation=TABLE_4_6):
    """A row of `count` stages, of which these are two machines of twice the cycle time."""
    machines, ends = [], []
    for stage in range(count):
        twins = "ab" if stage in stages else [""]
        ends.append(tuple(range(len(machines), len(machines) + len(twins))))
        for twin in twins:
            machines.append(
                Machine(f"M{stage + 1}{twin}", 60 * len(twins), degradation=degradation)
            )
    buffers = [Buffer(f"B{i + 1}", ends[i], ends[i + 1], capacity) for i in range(count - 1)]
    return Line(tuple(machines), tuple(buffers))


def with_split(capacity, puts="share", shares=(1, 1), degradation=TABLE_4_6):
    """M1 and M2, then M3 and M4 or else M5 and M6 at twice the cycle time, then M7 and M8."""
    links = [(0, 1), (1, 2), (1, 4), (2, 3), (4, 5), (3, 6), (5, 6), (6, 7)]
    line = network(links, capacity, degradation)
    machines, buffers = list(line.machines), list(line.buffers)
    machines[2:6] = [replace(m, cycle_time=120) for m in machines[2:6]]
    machines[1], machines[6] = replace(machines[1], puts=puts), replace(machines[6], takes="any")
    buffers[1:3] = [replace(b, share=share) for b, share in zip(buffers[1:3], shares, strict=True)]
    return Line(tuple(machines), tuple(buffers))


def line_file(line, extra=""):
    """The text of a line file, for machines that give only a degradation."""
    text = '[line]\nname = "test"\n'
    for machine in line.machines:
        text += f'[[machine]]\nname = "{machine.name}"\ncycle_time = {machine.cycle_time}\n'
        if wear := machine.degradation:
            text += f"[machine.degradation]\nfailure = {list(wear.failure)}\nrate = {wear.rate}\n"
            text += f"maintenance_cycles = {list(wear.maintenance_cycles)}\n"
    for buffer in line.buffers:
        source, target = line.machines[buffer.source].name, line.machines[buffer.target].name
        text += f'[[buffer]]\nname = "{buffer.name}"\nfrom = "{source}"\nto = "{target}"\n'
        text += f"capacity = {buffer.capacity}\n"
    return text + extra
