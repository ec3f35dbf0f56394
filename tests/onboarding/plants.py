"""A serial line with known values, and what different gateways would publish of it."""

import json
import random
import tomllib

from mowd.config import parse_config
from mowd.events import Message
from mowd.onboarding.draft import draft
from mowd.onboarding.survey import Survey

T0 = 1_774_072_800
NAMES = ["Saw", "Press", "Oven", "Drill", "Washer", "Lathe", "Packer", "Grinder"]


def _factor(rng, cv):
    return rng.gauss(1, cv) if cv < 0.1 else rng.gammavariate(cv**-2, cv**2)


class Line:
    """By the max-plus recursion, with blocking after service and failures during operations."""

    def __init__(self, seed, size=4, parts=400, failing=0.02, cv=0.03):
        rng = random.Random(seed)
        self.machines = rng.sample(NAMES, size)
        self.cycles = [rng.uniform(20, 26) for _ in range(size)]
        self.capacities = [rng.randint(2, 6) for _ in range(size - 1)]
        self.buffers = [f"B{n}" for n in rng.sample(range(1, size), size - 1)]
        starts, releases = ([[] for _ in range(size)] for _ in range(2))
        told = {}
        for k in range(parts):
            for m, name in enumerate(self.machines):
                start = max(releases[m][-1] if k else 0, releases[m - 1][k] if m else 0)
                finish = start + self.cycles[m] * _factor(rng, cv)
                told[start, "state", name] = "running"
                if rng.random() < failing:
                    repair = rng.uniform(60, 300)
                    at = start + min(5, (finish - start) / 2)
                    told[at, "state", name] = "failed"
                    told[at + repair, "state", name] = "running"
                    finish += repair
                room = k - self.capacities[m] if m < size - 1 else -1
                release = max(finish, starts[m + 1][room] if room >= 0 else 0)
                told[finish, "state", name] = "blocked"
                told[release, "state", name] = "starved"
                told[start, "start", name] = told[release, "finish", name] = k
                told[release, "count", name] = 1000 * m + k
                starts[m].append(start)
                releases[m].append(release)
        for b, name in enumerate(self.buffers):
            level = 0
            for t, step in sorted([(t, 1) for t in releases[b]] + [(t, -1) for t in starts[b + 1]]):
                told[t, "level", name] = level = level + step
        self.changes, last = [], {("level", name): 0 for name in self.buffers}
        for (t, kind, name), value in sorted(told.items()):
            if last.get((kind, name)) != value and t < releases[0][-1]:
                self.changes.append((round(T0 + t, 3), kind, name, value))
            last[kind, name] = value
        # Who is heard first must not give the order away.
        first = [(T0, "state", name, "starved") for name in sorted(self.machines)]
        self.changes[:0] = first + [(T0, "level", name, 0) for name in sorted(self.buffers)]

    def messages(self, gateway, kinds=("state", "level")):
        for ts, kind, name, value in self.changes:
            if kind in kinds:
                topic, body = gateway(round(ts * 1000), kind, name, value)
                text = body if isinstance(body, str) else json.dumps(body)
                yield Message(ts, topic, text.encode())


PACKML = {"running": 6, "starved": 5, "blocked": 5, "failed": 9}
UMH = {"running": 10000, "starved": 60000, "blocked": 70000, "failed": 180000}
EXECUTION = {"running": "ACTIVE", "starved": "READY", "blocked": "WAIT", "failed": "STOPPED"}
WORDS = {"running": "RUN", "starved": "STARVED", "blocked": "BLOCKED", "failed": "FAULT"}


def own(ms, kind, name, value):
    return f"plant/L1/{'buffer' if kind == 'level' else 'machine'}/{name}/{kind}", str(value)


def node_red(ms, kind, name, value):
    return f"works/L1/{name}/{kind}", str(WORDS.get(value, value))


def kepware(ms, kind, name, value):
    item = {"id": f"L1.{name}.{kind.title()}", "v": PACKML.get(value, value), "q": True, "t": ms}
    return "iotgateway", {"timestamp": ms, "values": [item]}


def ignition(ms, kind, name, value):
    body = {"name": kind.title(), "value": WORDS.get(value, value), "timestamp": ms}
    return f"site/L1/{name}/{kind.title()}", body | {"qualityCode": 192}


def umh(ms, kind, name, value):
    if kind == "state":
        body = {"state": UMH[value], "start_time_unix_ms": ms}
        return f"umh/v1/acme/L1/{name}/_analytics/state/add", body
    return f"umh/v1/acme/L1/{name}/_historian", {"timestamp_ms": ms, kind: value}


def mtconnect_flat(ms, kind, name, value):
    if kind == "level":
        return node_red(ms, kind, name, value)
    body = {"dataItemId": f"{name}_exec", "result": EXECUTION[value], "timestamp": ms}
    return f"MTConnect/Observation/{name}/Controller/Path/Events/Execution", body


def mtconnect_1(ms, kind, name, value):
    if kind == "level":
        return node_red(ms, kind, name, value)
    events = [{"Execution": {"dataItemId": "e", "timestamp": ms, "value": EXECUTION[value]}}]
    device = {"name": name, "ComponentStreams": [{"ComponentStream": {"Events": events}}]}
    return "MTConnect/Current/all", {"MTConnectStreams": {"Streams": [{"DeviceStream": device}]}}


def mtconnect_2(ms, kind, name, value):
    if kind == "level":
        return node_red(ms, kind, name, value)
    events = {"Execution": [{"dataItemId": "e", "timestamp": ms, "value": EXECUTION[value]}]}
    streams = {"DeviceStream": [{"name": name, "ComponentStream": [{"Events": events}]}]}
    return f"MTConnect/Current/{name}", {"MTConnectStreams": {"Streams": streams}}


def nested(ms, kind, name, value):
    key = "buffer" if kind == "level" else "machineId"
    return "L1/telemetry", {"meta": {key: name, "time": ms}, "data": {kind: value, "temp": 21.5}}


def tag_list(ms, kind, name, value):
    return "L1/plc", {"time": ms, "tags": [{"tag": f"{name}_{kind}", "val": value}]}


def events(ms, kind, name, value):
    return f"L1/{name}/events", {"what": kind, "serial": f"P{value}"}


GATEWAYS = [
    *(own, node_red, kepware, ignition, umh),
    *(mtconnect_flat, mtconnect_1, mtconnect_2, nested, tag_list),
]


def surveyed(messages, **options):
    survey = Survey(**options)
    for message in messages:
        survey.add(message)
    return survey


def drafted(messages, order=(), **options):
    """The draft's text, and the line file that it is."""
    text = draft(surveyed(messages, **options), "line", {}, order)
    return text, parse_config(tomllib.loads(text))


def ways(config):
    return {(b.sources, b.targets) for b in config.buffer}
