"""How time and memory grow at more machines, capacity, horizon, speed and log."""

import statistics
import tempfile
from pathlib import Path

from benchmarks.forecast import failing_line, running_plant
from benchmarks.gauges import in_new_process, memory_mib, timed
from mowd.config import Config, parse_config
from mowd.engine import Engine, warm_up
from mowd.events import LevelEvent, StateEvent
from mowd.intake.logs import encode_line, read_log
from mowd.pipeline import Pipeline


def _ticks(config: Config) -> list[float]:
    """With the buffers half full, and a machine in the middle stopped for an hour."""
    engine, now = Engine(config), 1.8e9
    engine.apply(LevelEvent(now, buffer.name, buffer.capacity // 2) for buffer in config.buffer)
    engine.apply(StateEvent(now, machine.name, "running") for machine in config.machine)
    engine.apply([StateEvent(now, f"M{len(config.machine) // 20 * 10 + 1}", "failed", 3600)])
    return [timed(engine.tick, now + 10 * tick) for tick in range(30)]


def _tick(machines: int, capacity: int, horizon: str, pairs: str = "") -> float:
    return statistics.median(_ticks(failing_line(machines, capacity, horizon=horizon, pairs=pairs)))


def _tick_with_jobs(cycle: float) -> float:
    """Ten machines with buffers of 500, and eight jobs of ten minutes."""
    tables = failing_line(10, 500).model_dump(by_alias=True, exclude_unset=True)
    tables["machine"] = [machine | {"cycle_time": cycle} for machine in tables["machine"]]
    tables["job"] = [{"id": f"J{m}", "machine": f"M{m}", "duration": 600} for m in range(8)]
    return statistics.fmean(_ticks(parse_config(tables))[1:])


def _replay(hours: int) -> float:
    config = failing_line(5)
    plant = running_plant(config)
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "log.jsonl")
        with log.open("w") as file:
            for message in plant.run_until(plant.now + 3600 * hours):
                print(encode_line(message), file=file)
        steps = Pipeline(config).replay(read_log(log, config, config.log))
        return timed(lambda: sum(1 for _ in steps))


def _alone(work, *arguments) -> dict:
    """The seconds, and the peak memory beyond that of a process with its kernels loaded."""
    for pairs in ("", "parallel", "branches"):
        warm_up(failing_line(10, pairs=pairs))
    loaded = memory_mib("VmRSS")
    return {
        "seconds": work(*arguments),
        "more_mib": memory_mib("VmHWM") - loaded,
        "loaded_mib": loaded,
    }


CASES = {
    "tick: 20 machines, buffers of 10, 2 h": (_tick, 20, 10, "2h"),
    "tick: 200 machines": (_tick, 200, 10, "2h"),
    "tick: 20 with parallel stations": (_tick, 20, 10, "2h", "parallel"),
    "tick: 200 with parallel stations": (_tick, 200, 10, "2h", "parallel"),
    "tick: 20 with splits and merges": (_tick, 20, 10, "2h", "branches"),
    "tick: 60 with splits and merges": (_tick, 60, 10, "2h", "branches"),
    "tick: buffers of 100": (_tick, 20, 100, "2h"),
    "tick: 20 h": (_tick, 20, 10, "20h"),
    "tick: 10 machines at 60 s, with jobs": (_tick_with_jobs, 60),
    "tick: at 0.2 s": (_tick_with_jobs, 0.2),
    "replay: 5 machines, 4 h": (_replay, 4),
    "replay: 40 h": (_replay, 40),
}


def measure() -> dict:
    found = {}
    for name, case in CASES.items():
        found[name] = in_new_process(_alone, *case)
    return found


if __name__ == "__main__":
    for name, row in measure().items():
        print(f"{name:40}", "{seconds:8.4f} s {more_mib:6.0f} MiB more".format(**row))
