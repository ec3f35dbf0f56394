"""How promises hold behind a gateway that is away for 15 minutes of each hour.

Afterwards the gateway sends everything, with its true timestamps. The same simulated lines are also
replayed without delays. Promises are scored twice: by mowd's own scorecard, and here against what
the machines really did. Here a promise is each sure part with a minute or more still to come.

    python -m benchmarks.backlog [LINES [HOURS [FIRST_SEED]]]
"""

import json
import random
import sys
from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace

from mowd.common.times import epoch
from mowd.config import Config, parse_config
from mowd.events import Message
from mowd.pipeline import Pipeline
from mowd.simulator import Plant

AWAY = 900.0

_HOUR, _MINUTE = 3600.0, 60.0


def four_machines(seed: int) -> Config:
    draw = random.Random(seed)
    machine = {"cycle_cv": 0.1, "mtbf": "2h", "mttr": "10m"}
    machines = [{"name": f"M{i}", "cycle_time": draw.randint(45, 60), **machine} for i in range(4)]
    buffers = [
        {"name": f"B{i}", "from": f"M{i}", "to": f"M{i + 1}", "capacity": draw.randint(3, 8)}
        for i in range(3)
    ]
    return parse_config({"line": {"name": "late"}, "machine": machines, "buffer": buffers})


def delayed(messages: list[Message]) -> Iterator[Message]:
    """Those of each hour's last quarter come at its end, 2 ms apart."""
    start, arrival = messages[0].ts, 0.0
    for message in messages:
        left = _HOUR - (message.ts - start) % _HOUR
        due = message.ts + left if left < AWAY else message.ts
        arrival = due if due > arrival else arrival + 0.002 * (left < AWAY)
        yield replace(message, ts=round(arrival, 3))


def score(config: Config, truth: list[Message], heard: list[Message]) -> Counter[str]:
    changes: dict[str, list[tuple[float, bool]]] = defaultdict(list)
    for message in truth:
        *_, name, signal = message.topic.split("/")
        if signal == "state":
            changes[name].append((message.ts, json.loads(message.payload)["state"] == "running"))
    counts, seen, card = Counter[str](), set(), {}
    for step in Pipeline(config, passive_only=lambda _: True).replay(heard):
        for one in step.publications:
            card = one.payload if one.kind == "score" else card
            for window in one.payload["windows"] if one.kind == "passive" else ():
                key = one.machine, window["sure_start"], window["sure_end"]
                if window["sure_start"] is None or key in seen:
                    continue
                seen.add(key)
                start, end = max(epoch(key[1]), step.ts) + 0.05, epoch(key[2]) - 0.05
                if end - start >= _MINUTE and end < truth[-1].ts:
                    own = changes[one.machine]
                    first, last = (bisect_right(own, (ts, True)) for ts in (start, end))
                    counts.update(made=1, held=not any(ran for _, ran in own[first - 1 : last]))
    return counts + Counter(card_made=card["promises"], card_held=card["held"])


def measure(lines: int = 12, hours: float = 8, first_seed: int = 500) -> dict[str, dict[str, int]]:
    found: dict[str, Counter[str]] = defaultdict(Counter)
    for seed in range(first_seed, first_seed + lines):
        config = four_machines(seed)
        plant = Plant(config, seed)
        truth = list(plant.run_until(plant.now + hours * _HOUR))
        found["on time"] += score(config, truth, truth)
        found["with backlogs"] += score(config, truth, list(delayed(truth)))
    return {name: dict(counts) for name, counts in found.items()}


if __name__ == "__main__":
    for name, n in measure(*map(int, sys.argv[1:])).items():
        shares = (
            f"{label} {n[held]} of {n[made]} held ({n[held] / n[made]:.1%})"
            for label, held, made in (
                ("in truth", "held", "made"),
                ("by the scorecard", "card_held", "card_made"),
            )
        )
        print(f"{name:14}", ";  ".join(shares))
