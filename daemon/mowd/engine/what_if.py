"""Advice on a state that is given outright."""

from collections.abc import Mapping

from mowd.engine.core import Engine
from mowd.events import Event, HealthEvent, LevelEvent, StateEvent
from mowd.linefile import Config
from mowd.payloads import MachineAdvice
from mowd_models.policy import Policy


def suppose(
    config: Config,
    now: float,
    levels: Mapping[str, int],
    down: Mapping[str, float],
    health: Mapping[str, int],
    policy: Policy | None = None,
) -> dict[str, MachineAdvice]:
    """Each machine's advice, with the machines empty and those that are `down` so for so long.

    A buffer that is not named is empty, and a machine that is not named is new.
    """
    events: list[Event] = [
        LevelEvent(now, name, levels.get(name, 0)) for name in config.buffer_index
    ]
    for name in config.machine_index:
        events.append(HealthEvent(now, name, health.get(name, 1)))
        events.append(StateEvent(now, name, "failed" if name in down else "idle", down.get(name)))
    engine = Engine(config, exact=True)
    if policy is not None:
        engine.use_policy(policy)
    engine.tick(now, events)
    return engine.advice()


def warm_up(config: Config) -> None:
    """Compile the kernels that this line needs, or load them from the cache."""
    levels = {buffer.name: (buffer.capacity + 1) // 2 for buffer in config.buffer}
    first = config.machine[0]
    suppose(config, 1e9, levels, {first.name: 2 * first.cycle_time}, {})
