"""The whole engine on random lines that mix the rules with missing sensors, a crew and jobs."""

import json
import random

import pytest

from mowd.config import parse_config
from mowd.pipeline import Pipeline
from mowd.simulator import Plant
from tests.models.forecast.test_rules import mixed_line


def plant_as_it_is(seed):
    rng = random.Random(seed)
    noise = {"cycle_cv": rng.choice([0, 0.1]), "mtbf": 2000, "mttr": 400}
    tables = mixed_line(rng, **noise).model_dump(mode="json", by_alias=True, exclude_unset=True)
    for machine in tables["machine"]:
        machine |= rng.choice([{}, {}, {"scrap": 0.1}, {"changeover": 200}, {"isolation": 60}])
    for buffer in tables["buffer"]:
        buffer["sensed"] = rng.random() < 0.6
    tables["line"] |= {"tick": 60, "blocking": rng.choice(["after_service", "before_service"])}
    tables["forecast"], tables["active"] = {"scenarios": 32}, {"horizon": "1h"}
    tables["crew"] = [{"name": "Fitters", "size": 1, "per_repair": 1}]
    tables["job"] = [
        {"id": m["name"], "machine": m["name"], "duration": 240, "interval": 3600}
        for m in tables["machine"][:3]
    ]
    if rng.random() < 0.5:
        tables["product"] = [{"name": "A", "run": 30}, {"name": "B", "run": 18}]
    return parse_config(tables), rng.choice(["exact", "rough", "none"])


@pytest.mark.parametrize("seed", range(3))
def test_it_advises_and_goes_on_from_a_snapshot_byte_for_byte(seed):
    config, announce = plant_as_it_is(seed)
    plant, pipeline = Plant(config, seed, announce=announce), Pipeline(config)
    for message in plant.run_until(plant.now + 1800):
        list(pipeline.feed(message))
    restored = Pipeline(config, json.loads(json.dumps(pipeline.snapshot())))
    later = list(plant.run_until(plant.now + 900))
    advice, again = (
        [(p.kind, p.encode()) for step in one.replay(later) for p in step.publications]
        for one in (pipeline, restored)
    )
    assert advice == again
    assert any(kind == "active" and b'"prices":[{' in payload for kind, payload in advice)
