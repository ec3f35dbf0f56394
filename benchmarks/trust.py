"""How sure windows hold on random noisy, failing lines that run in SimPROCESD.

The publications are scored here against the log, without the engine's own scorecard. A promise is
a sure window with a minute or more still to come. "First" takes each window once, as it was when
first promised; "every" also takes each later revision. The thesis's formula has no sure part, so
its whole window is taken as the promise.

    python -m benchmarks.trust [LINES [HOURS [FIRST_SEED]]]
"""

import json
import random
import sys
from bisect import bisect_right
from collections import Counter, defaultdict
from itertools import pairwise

from benchmarks.peer import Peer
from mowd.common.times import epoch
from mowd.config import Config, parse_config
from mowd.events import Message
from mowd.pipeline import Pipeline

MINUTE, LONG_SPELL = 60.0, 5
Spans = dict[str, list[tuple[float, float]]]


def random_line(seed: int, *, parallel: bool = False, **sections: dict) -> Config:
    """With `parallel`, one stage is two machines that each take twice as long."""
    rng = random.Random(seed)
    count, pace = rng.randint(4, 10), rng.uniform(20, 60)
    machines = [
        {
            "name": f"M{i}",
            "cycle_time": round(pace * rng.uniform(0.8, 1.0), 1),
            "cycle_cv": round(rng.uniform(0.05, 0.25), 2),
            "mtbf": round(rng.uniform(1, 4) * 3600),
            "mttr": round(rng.uniform(4, 15) * 60),
        }
        for i in range(count)
    ]
    buffers = [
        {
            "name": f"B{i}",
            "from": f"M{i}",
            "to": f"M{i + 1}",
            "capacity": rng.randint(2, 10),
            "transit": rng.choice([0, 0, round(rng.uniform(0.1, 0.8) * pace, 1)]),
        }
        for i in range(count - 1)
    ]
    if parallel:
        stage = rng.randrange(1, count - 1)
        machines[stage]["cycle_time"] *= 2
        machines.insert(stage + 1, machines[stage] | {"name": f"M{stage}b"})
        buffers[stage - 1]["to"] = buffers[stage]["from"] = [f"M{stage}", f"M{stage}b"]
    tables = {"machine": machines, "buffer": buffers, **sections}
    return parse_config({"line": {"name": "random"}, **tables})


def spans_in(messages: list[Message], states: set[str]) -> Spans:
    """For each machine, the spells in any of these states that ended within the log."""
    edges = defaultdict(list)
    for message in messages:
        *_, name, signal = message.topic.split("/")
        if signal == "state":
            inside = json.loads(message.payload)["state"] in states
            edges[name] += [message.ts] * (inside != len(edges[name]) % 2)
    return defaultdict(list, {name: list(pairwise(own))[::2] for name, own in edges.items()})


def score(config: Config, messages: list[Message]) -> Counter:
    running = spans_in(messages, {"running"})
    known_until = {name: spans[-1][1] for name, spans in running.items()}
    keys = ("start", "end") if config.passive.method == "epsl" else ("sure_start", "sure_end")
    counts, seen, firsts, promised = Counter(), set(), defaultdict(list), defaultdict(list)
    pipeline = Pipeline(config, passive_only=lambda _: True)
    for step in pipeline.replay(messages):
        for publication in step.publications:
            name = publication.machine
            for window in publication.payload["windows"] if publication.kind == "passive" else ():
                if window[keys[0]] is None or (name, *map(window.get, keys)) in seen:
                    continue
                seen.add((name, *map(window.get, keys)))
                start, end = max(epoch(window[keys[0]]), step.ts), epoch(window[keys[1]])
                promised[name].append((start, end))
                if end - start < MINUTE or end > known_until[name]:
                    continue
                run = running[name][bisect_right(running[name], start + 0.01, key=lambda s: s[1])]
                held = run[0] >= end - 0.01
                whole = epoch(window["start"]), epoch(window["end"])
                first = not any(a < whole[1] and whole[0] < b for a, b in firsts[name])
                firsts[name].append(whole)
                counts.update(every=1, every_held=held, first=first, first_held=first and held)
    for name, spells in spans_in(messages, {"starved", "blocked"}).items():
        cycle = config.machine[config.machine_index[name]].cycle_time
        for start, end in (spell for spell in spells if spell[1] - spell[0] >= LONG_SPELL * cycle):
            counts["idle"] += end - start
            for a, b in sorted(promised[name]):
                if (covered := min(b, end) - max(a, start)) > 0:
                    counts["covered"] += covered
                    start = min(b, end)
    return counts


def measure(lines: int = 18, hours: float = 8, first_seed: int = 1000) -> dict:
    """Half of the lines have exponential repairs, as mowd supposes at first, and half lognormal.

    A third have parallel stations, which the thesis's formula does not cover.
    """
    found = defaultdict(Counter)
    for seed in range(first_seed, first_seed + lines):
        for told in ("announced", "unannounced"):
            parallel = seed % 3 == 0
            config = random_line(seed, parallel=parallel)
            peer = Peer(config, seed, repair_cv=0.6 if seed % 2 else None)
            messages = peer.record(hours * 3600, announce=told == "announced")
            found[f"{'parallel' if parallel else 'serial'}, {told}"].update(score(config, messages))
            if not parallel:
                thesis = random_line(seed, passive={"method": "epsl"})
                found[f"thesis, {told}"].update(score(thesis, messages))
    return {
        name: {
            "first": n["first"],
            "first_held": n["first_held"] / max(n["first"], 1),
            "every": n["every"],
            "every_held": n["every_held"] / max(n["every"], 1),
            "covered": n["covered"] / n["idle"],
        }
        for name, n in sorted(found.items())
    }


if __name__ == "__main__":
    for name, row in measure(*map(int, sys.argv[1:])).items():
        text = "first {first:5} held {first_held:6.1%}   every {every:6} held {every_held:6.1%}"
        print(f"{name:22}", text.format(**row), f"  idle time covered {row['covered']:6.1%}")
