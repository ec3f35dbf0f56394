"""How time and memory grow at ten times the machines, the capacity, the horizon and the log."""

import statistics
import tempfile
from pathlib import Path

from benchmarks.forecast import failing_line, running_plant
from benchmarks.gauges import in_new_process, memory_mib, timed
from mowd.engine import Engine, warm_up
from mowd.events import LevelEvent, StateEvent
from mowd.intake.logs import encode_line, read_log
from mowd.pipeline import Pipeline


def _tick(machines: int, capacity: int, horizon: str) -> float:
    """With the buffers half full, and the middle machine stopped for an hour."""
    config, now = failing_line(machines, capacity, horizon=horizon), 1.8e9
    engine = Engine(config)
    engine.apply(LevelEvent(now, buffer.name, capacity // 2) for buffer in config.buffer)
    engine.apply(StateEvent(now, machine.name, "running") for machine in config.machine)
    engine.apply([StateEvent(now, f"M{machines // 2}", "failed", 3600)])
    return statistics.median(timed(engine.tick, now + second) for second in range(30))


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
    warm_up(failing_line(2))
    loaded = memory_mib("VmRSS")
    return {
        "seconds": work(*arguments),
        "more_mib": memory_mib("VmHWM") - loaded,
        "loaded_mib": loaded,
    }


CASES = {
    "tick: 20 machines, buffers of 10, 2 h": (_tick, 20, 10, "2h"),
    "tick: 200 machines": (_tick, 200, 10, "2h"),
    "tick: buffers of 100": (_tick, 20, 100, "2h"),
    "tick: 20 h": (_tick, 20, 10, "20h"),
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
