"""The forecast's speed beside SimPROCESD: a whole tick, operations a second, and a replay."""

import statistics
import time
from itertools import pairwise

from benchmarks.gauges import timed
from benchmarks.peer import Peer
from mowd.config import Config, parse_config
from mowd.engine import warm_up
from mowd.journalled_pipeline import JournalledPipeline
from mowd.pipeline import Pipeline
from mowd.simulator import Plant
from mowd_models.forecast import LineState, Outlook, Sampler

SHIFT = 8 * 3600
WEAR = {"failure": [0.0, 0.002, 0.01, 0.03], "rate": 0.002, "maintenance_cycles": [8, 10, 15, 20]}


def failing_line(
    machines: int, capacity: int = 10, *, crew: bool = False, pairs: str = "", **active
) -> Config:
    """Cycles of 60 s ± 10%, and a repair of ten minutes every two hours.

    With a `crew`, every tenth machine wears, and each machine has a job every second shift. With
    `pairs`, the fifth and the sixth of every ten work side by side, and take twice as long. They
    are "parallel" stations, or on "branches" with buffers of their own.
    """
    failing = {"cycle_cv": 0.1, "mtbf": 7200, "mttr": 600}
    stages = [[f"M{i}"] for i in range(machines) if not (pairs and i % 10 == 5)]
    for stage in stages[4::9] if pairs else ():
        stage.append(f"M{int(stage[0][1:]) + 1}")
    tables = {
        "line": {"name": "bench"},
        "machine": [
            {"name": name, **failing, "cycle_time": 60 * len(stage)}
            for stage in stages
            for name in stage
        ],
        "buffer": [
            {"name": f"B{i}", "from": sources, "to": targets, "capacity": capacity}
            for i, (sources, targets) in enumerate(pairwise(stages))
        ],
        "active": active,
    }
    if pairs == "branches":
        _branch_out(tables)
    if crew:
        for machine in tables["machine"][::10]:
            machine["degradation"] = WEAR
        tables["crew"] = [{"name": "Crew", "size": 3}]
        tables["job"] = [
            {"id": f"J{i}", "machine": f"M{i}", "duration": 900, "interval": 2 * SHIFT}
            for i in range(machines)
        ]
    return parse_config(tables)


def _branch_out(tables: dict) -> None:
    machines = {machine["name"]: machine for machine in tables["machine"]}
    for buffer in tables["buffer"][:]:
        for many, one, key in (("to", "from", "puts"), ("from", "to", "takes")):
            if len(buffer[many]) > 1:
                machines[buffer[one][0]][key] = "any"
                buffer["capacity"] //= 2
                tables["buffer"].append(
                    buffer | {"name": buffer["name"] + "b", many: buffer[many][1:]}
                )
                buffer[many] = buffer[many][:1]


def running_plant(config: Config, seed: int = 1) -> Plant:
    return Plant(config, seed, {buffer.name: buffer.capacity // 2 for buffer in config.buffer})


def tick_seconds(config: Config, seed: int, ticks: int = 60) -> list[float]:
    """The ticks of a line that has run for an hour, with its publications encoded."""
    warm_up(config)
    pipeline, plant = JournalledPipeline(config).pipeline, running_plant(config, seed)
    pipeline.skip_to(plant.now + 3600)
    for message in plant.run_until(plant.now + 3600):
        pipeline.engine.apply(pipeline.decoder.decode(message))
    seconds = []

    def tick() -> None:
        for publication in pipeline.engine.tick(plant.now).publications:
            publication.encode()

    for _ in range(ticks + 1):
        seconds.append(timed(tick))
        for message in plant.run_until(plant.now + config.line.tick):
            pipeline.engine.apply(pipeline.decoder.decode(message))
    return seconds[1:]


def whole_tick(pairs: str = "") -> dict:
    """SimPROCESD cannot start with parts in its buffers, so its shift is the one after it fills.

    The two take turns, so that a busy spell of the host slows both.
    """
    config, ours, shifts = failing_line(120, crew=True, pairs=pairs), [], []
    for seed in range(1, 6):
        ours += tick_seconds(config, seed)
        peer = Peer(failing_line(120), seed=seed)
        peer.run(SHIFT)
        shifts.append(timed(peer.run, SHIFT))
    mean, theirs = statistics.fmean(ours), statistics.fmean(shifts)
    return {"mowd": mean, "longest": max(ours), "simprocesd": theirs, "times": theirs / mean}


def operations() -> dict:
    """Each of mowd's runs has a new seed, so it makes all its draws. It also runs backwards."""
    config = failing_line(10)
    warm_up(config)
    state, ours = LineState([5] * 9), []
    for seed in range(1, 21):
        began = time.perf_counter()
        outlook = Outlook(Sampler(config.model, 256, seed), state, SHIFT)
        ours.append(256 * 10 * outlook.parts / (time.perf_counter() - began))
    peer = Peer(config, seed=1)
    peer.run(SHIFT)
    before = peer.made
    seconds = timed(lambda: peer.run(5 * SHIFT))
    theirs, rate = 10 * (peer.made - before) / seconds, statistics.median(ours)
    return {"mowd": rate, "simprocesd": theirs, "times": rate / theirs}


def replay() -> dict:
    config = failing_line(20)
    warm_up(config)
    plant = running_plant(config)
    messages = list(plant.run_until(plant.now + SHIFT))

    def run() -> None:
        for step in Pipeline(config).replay(messages):
            for publication in step.publications:
                publication.encode()

    seconds = timed(run)
    return {"seconds": seconds, "times": SHIFT / seconds}


def measure() -> dict:
    return {
        "tick": whole_tick(),
        "parallel": whole_tick("parallel"),
        "operations": operations(),
        "replay": replay(),
    }


if __name__ == "__main__":
    for name, figures in measure().items():
        print(name, {key: float(f"{value:.3g}") for key, value in figures.items()})
