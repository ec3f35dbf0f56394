"""A line file's line in NIST's SimPROCESD, which shares no code with mowd."""

import json
import math
import random
from collections.abc import Callable

from simprocesd.model import System
from simprocesd.model.factory_floor import Buffer, PartProcessor, Sink, Source

from mowd.common import topics
from mowd.config import Config
from mowd.events import Message

START = 1_767_592_800.0
_NOBODY = -2
"""An asset id for stops. A machine's own events are paused while it is shut down."""


def lognormal(rng: random.Random, mean: float, cv: float) -> float:
    variance = math.log1p(cv * cv)
    return mean * math.exp(rng.gauss(-variance / 2, math.sqrt(variance)))


class Peer:
    """Serial and parallel stations, empty at the start. Its clock counts whole milliseconds.

    Each machine has a random stream of its own, so two runs with one seed are paired. Repairs are
    exponential, or lognormal with `repair_cv`.
    """

    def __init__(self, config: Config, seed: int, repair_cv: float | None = None) -> None:
        self.config, self._repair_cv = config, repair_cv
        line, self._system = config.model, System()
        self._env = self._system.env
        self._buffers = [
            Buffer(b.name, None, round(b.transit * 1000), b.capacity) for b in line.buffers
        ]
        self._machines, self._ends = {}, {}
        for spec, inputs in zip(line.machines, line.inputs, strict=True):
            machine = PartProcessor(spec.name, [self._buffers[b] for b in inputs] or [Source()])
            rng = random.Random(f"{seed} {spec.name}")
            machine.add_receive_part_callback(self._operation(spec, rng))
            self._machines[spec.name] = machine
        machines = list(self._machines.values())
        for buffer, spec in zip(self._buffers, line.buffers, strict=True):
            buffer.set_upstream([machines[m] for m in spec.sources])
        self._sink = Sink(upstream=[machines[m] for m in line.exits])

    @property
    def made(self) -> int:
        return self._sink.received_parts_count

    def stop(self, name: str, at: float, seconds: float) -> None:
        """Script a stop, `at` so many seconds after the start."""
        self._at(round(at * 1000), lambda: self._shut(name, round(seconds * 1000)))

    def run(self, seconds: float) -> None:
        self._system.simulate(round(seconds * 1000), print_summary=False)

    def record(self, seconds: float, *, announce: bool) -> list[Message]:
        """Run, and give each level and state that has changed after each settled instant."""
        env, step, line = self._env, self._env.step, self.config.line.name
        told, messages = {}, []

        def tell(asset: str, signal: str, value: object, **more: float) -> None:
            if told.get(asset) != (value, self._ends.get(asset)):
                told[asset] = value, self._ends.get(asset)
                payload = json.dumps({signal: value, **more}).encode()
                topic = topics.signal(line, asset, signal)
                messages.append(Message(START + env.now / 1000, topic, payload))

        def step_and_look() -> None:
            step()
            if env._events and env._events[0].time == env.now:
                return
            for buffer in self._buffers:
                tell(buffer.name, "level", buffer.level())
            for name, m in self._machines.items():
                if m.is_operational():
                    state = "running" if m._part else "blocked" if m._output else "starved"
                    tell(name, "state", state)
                elif announce:
                    left = (self._ends[name] - env.now) / 1000
                    tell(name, "state", "failed", expected_duration=left)
                else:
                    tell(name, "state", "failed")

        env.step = step_and_look
        self.run(seconds)
        return messages

    def _operation(self, spec, rng: random.Random) -> Callable:
        def begin(machine: PartProcessor, _part: object) -> None:
            work = lognormal(rng, spec.cycle_time, spec.cycle_cv)
            machine.offset_next_cycle_time(max(2, round(work * 1000)))
            if spec.mtbf and (uptime := rng.expovariate(1 / spec.mtbf)) < work - 0.002:
                cv = self._repair_cv
                repair = lognormal(rng, spec.mttr, cv) if cv else rng.expovariate(1 / spec.mttr)
                self.stop(spec.name, self._env.now / 1000 + uptime + 0.001, repair + 0.001)

        return begin

    def _shut(self, name: str, length: int) -> None:
        """Stops that overlap run alongside each other."""
        machine, end = self._machines[name], self._env.now + length
        if machine.is_operational():
            machine.shutdown()
        elif end <= self._ends[name]:
            return
        self._ends[name] = end
        self._at(end, lambda: self._ends[name] == end and machine.restore_functionality())

    def _at(self, moment: int, action: Callable[[], object]) -> None:
        self._env.schedule_event(moment, _NOBODY, action)
