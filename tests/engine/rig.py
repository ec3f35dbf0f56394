"""Drives an engine, and reads its publications with times as seconds from the start."""

import json
from collections import defaultdict

from mowd.common.times import epoch
from mowd.engine import Engine
from mowd.events import LevelEvent, StateEvent
from mowd.pipeline import Pipeline
from mowd.simulator import Plant

T0 = 1_767_592_800.0  # Monday 5 January 2026, 06:00 UTC.


def since(text):
    return text and round(epoch(text) - T0, 3)


def spans(payload, *keys):
    return [tuple(since(w[key]) for key in keys or ("start", "end")) for w in payload["windows"]]


def payloads(step, kind):
    """The step's payloads of one kind, by machine."""
    return {p.machine: p.payload for p in step.publications if p.kind == kind}


def alerts(steps):
    return [p.payload for step in steps for p in step.publications if p.kind == "alert"]


def started(config, levels, **states):
    """An engine that has heard at T0 of these levels, and of each machine starting a part."""
    engine = Engine(config)
    engine.apply(
        LevelEvent(T0, name, n) for name, n in zip(config.buffer_index, levels, strict=True)
    )
    engine.apply(StateEvent(T0, name, states.get(name, "running")) for name in config.machine_index)
    return engine


def simulated(config, seconds, *stops, seed=0, levels=None, **options):
    """The messages of the simulated line, with scripted failures of (machine, at, length)."""
    plant = Plant(config, seed, levels, T0, **options)
    for name, at, length in stops:
        plant.fail(name, length, at=T0 + at)
    return list(plant.run_until(T0 + seconds))


def replayed(config, messages):
    """The pipeline after the messages, and each topic's publications as (seconds, payload)."""
    pipeline, history = Pipeline(config), defaultdict(list)
    for step in pipeline.replay(messages):
        for p in step.publications:
            history[p.topic.split("/", 2)[2]].append((round(p.ts - T0, 3), json.loads(p.encode())))
    return pipeline, history
