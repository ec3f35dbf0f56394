"""The same lines, cycle times and stops in NIST's SimPROCESD give the same state changes."""

import random

import pytest
from simprocesd.model import System
from simprocesd.model.factory_floor import Buffer, PartProcessor, Sink, Source

from mowd.simulator import Plant
from mowd.simulator.draws import RandomStreams
from tests.simulator.lines import changes, line

END = 3_000_000  # Milliseconds, which SimPROCESD counts in so that its sums are exact too.


def peer(config, seed, stops):
    system = System()
    buffers = [Buffer(b.name, None, round(b.transit * 1000), b.capacity) for b in config.buffer]
    machines = []
    for spec, inputs in zip(config.model.machines, config.model.inputs, strict=True):
        machine = PartProcessor(spec.name, [buffers[b] for b in inputs] or [Source()])
        draws = RandomStreams(spec, seed, None)
        machine.add_receive_part_callback(
            lambda machine, _, draws=draws: machine.offset_next_cycle_time(draws.operation())
        )
        machines.append(machine)
    for buffer, spec in zip(buffers, config.model.buffers, strict=True):
        buffer.set_upstream([machines[m] for m in spec.sources])
    sink = Sink(upstream=[machines[m] for m in config.model.exits])

    env, told = system.env, {machine.name: [] for machine in machines}
    step = env.step

    def step_and_look():
        step()
        if env._events and env._events[0].time == env.now:
            return
        for m in machines:
            state = "running" if m._part else "blocked" if m._output else "starved"
            state = state if m.is_operational() else "failed"
            if not told[m.name] or told[m.name][-1][1] != state:
                told[m.name].append((env.now / 1000, state))

    env.step = step_and_look
    for name, start, length in stops:
        machine = machines[config.machine_index[name]]
        env.schedule_event(round(start * 1000), -2, machine.shutdown)
        env.schedule_event(round((start + length) * 1000), -2, machine.restore_functionality)
    system.simulate(END, print_summary=False)
    return told, sink.received_parts_count


@pytest.mark.parametrize("seed", range(20))
def test_random_lines_with_noise_transit_parallel_stations_and_stops(seed):
    rng = random.Random(seed)
    widths = [1, *(rng.choice([1, 1, 2, 3]) for _ in range(rng.randint(1, 4))), 1]
    stages = [[f"M{i}{'abc'[k]}" for k in range(width)] for i, width in enumerate(widths)]
    machines = {
        name: {"cycle_time": rng.uniform(20, 30) * len(stage), "cycle_cv": 0.3}
        for stage in stages
        for name in stage
    }
    buffers = [
        (stages[i], stages[i + 1], rng.randint(1, 4), {"transit": rng.choice([0, 7.003, 31.007])})
        for i in range(len(stages) - 1)
    ]
    # SimPROCESD has its own rule for which of several blocked or restarted stations goes first,
    # so parallel stations here feed a buffer that never fills, and are never stopped.
    config = line(machines, [(a, b, 999 if len(a) > 1 else n, keys) for a, b, n, keys in buffers])
    single = [stage[0] for stage in stages if len(stage) == 1]
    stops = [
        (name, round(slot + rng.uniform(1, 400), 3), round(rng.uniform(5, 300), 3))
        for slot in range(0, 2800, 710)
        for name in rng.sample(single, 2)
    ]
    plant = Plant(config, seed, start=0)
    for name, start, length in stops:
        plant.fail(name, length, at=start)

    ours = changes(plant.run_until(END / 1000))

    theirs, made = peer(config, seed, stops)
    assert ours == theirs
    assert plant.made == made > 20
