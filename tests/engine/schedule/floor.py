"""A small simulated line with mowd beside it, and the crew's side of the conversation."""

import json

from mowd.common import topics
from mowd.config import parse_config
from mowd.events import Message
from mowd.pipeline import Pipeline
from mowd.simulator import Plant
from tests.engine.rig import T0, since

FULL = {"B1": 10, "B2": 0}
"""Cut and Pack can then each stop for ten of Press's cycles: ten minutes."""
BREAK = {
    "shift": [{"name": "day", "start": "06:00", "end": "22:00", "breaks": [["06:40", "07:00"]]}]
}


def tables(*jobs, **sections):
    """Cut > Press > Pack, with nothing random. Press is the bottleneck, at a part a minute."""
    return {
        "line": {"name": "shop", "tick": 30},
        "machine": [
            {"name": "Cut", "cycle_time": 40},
            {"name": "Press", "cycle_time": 60},
            {"name": "Pack", "cycle_time": 40},
        ],
        "buffer": [
            {"name": "B1", "from": "Cut", "to": "Press", "capacity": 10},
            {"name": "B2", "from": "Press", "to": "Pack", "capacity": 10},
        ],
        "active": {"horizon": "3h"},
        "forecast": {"scenarios": 16},
        "job": list(jobs),
    } | sections


def line(*jobs, **sections):
    return parse_config(tables(*jobs, **sections))


def job(name, machine, duration, **keys):
    return {"id": name, "machine": machine, "duration": duration, **keys}


class Floor:
    """It has run for a minute. With `forgetful`, mowd is restored from a snapshot at every turn."""

    def __init__(self, config, levels=FULL, forgetful=False, **options):
        self.plant = Plant(config, 0, levels, T0, **options)
        self.pipeline, self.forgetful, self.published = Pipeline(config), forgetful, []
        self.run_to(60)

    def run_to(self, seconds):
        for message in self.plant.run_until(T0 + seconds):
            self._take(self.pipeline.feed(message))
        self._take(self.pipeline.advance(T0 + seconds + 1e-4))

    def tell(self, topic, body):
        self._take(self.pipeline.feed(Message(self.plant.now, topic, json.dumps(body).encode())))

    def ask(self, action, name, ok=True, **fields):
        self.tell(topics.request("shop", "job"), {"action": action, "job": name, **fields})
        response = self.all("response")[-1]
        assert response["ok"] is ok, response
        return response["message"]

    def reload(self, config):
        saved = json.dumps(self.pipeline.snapshot(), allow_nan=False)
        self.pipeline = Pipeline(config, json.loads(saved))

    def all(self, kind):
        return [p.payload for p in self.published if p.kind == kind]

    def alerts(self, kind="job_window_collapsed"):
        return [alert for alert in self.all("alert") if alert["kind"] == kind]

    @property
    def jobs(self):
        """The latest plan, with times as seconds from the start."""
        return {
            job["id"]: job | {key: since(job[key]) for key in ("start", "end", "due")}
            for job in self.all("plan")[-1]["jobs"]
        }

    def starts(self, name):
        """Each start that the job has had."""
        found = (j["start"] for plan in self.all("plan") for j in plan["jobs"] if j["id"] == name)
        return list(dict.fromkeys(since(start) for start in found if start))

    def _take(self, steps):
        self.published += [p for step in steps for p in step.publications]
        if self.forgetful:
            self.reload(self.pipeline.config)
