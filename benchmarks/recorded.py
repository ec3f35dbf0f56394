"""How sure windows hold on a recorded plant, with each machine and failure counted once.

The first sure part that a failure gives a machine is its promise. All sure parts count for the idle
time that is covered, in periods of five cycles or more.

    python -m benchmarks.recorded LINE LOG [LEAST_SECONDS]
"""

import sys
from collections import Counter, defaultdict
from pathlib import Path

from benchmarks.usable import spells
from mowd.common.times import epoch
from mowd.config import Config, load_config
from mowd.events import Message, StateEvent
from mowd.intake.logs import read_log
from mowd.pipeline import Pipeline


def count(config: Config, messages: list[Message], least: float = 0.0) -> dict[str, Counter]:
    """For each machine. A promise must have `least` seconds to come."""
    histories, promised, failed_at, firsts = defaultdict(list), defaultdict(list), {}, {}
    for step in Pipeline(config, passive_only=lambda _: True).replay(messages):
        for event in (event for event in step.events if isinstance(event, StateEvent)):
            history = histories[event.machine]
            if event.state == "failed" and not (history and history[-1][1] == "failed"):
                failed_at[event.machine] = event.ts
            history.append((event.ts, event.state))
        for publication in (p for p in step.publications if p.kind == "passive"):
            name = publication.machine
            for window in (w for w in publication.payload["windows"] if w["sure_start"]):
                start, end = max(epoch(window["sure_start"]), step.ts), epoch(window["sure_end"])
                promised[name].append((start, end))
                if end - start > least:
                    cause = max((failed_at.get(m, 0.0) for m in window["cause"]), default=0.0)
                    firsts.setdefault((name, cause), (start, end))
    counts = defaultdict(Counter)
    for (name, _), (start, end) in firsts.items():
        running = spells(histories[name], {"running"})
        ran = any(a < end - 0.05 and start + 0.05 < b for a, b in running)
        counts[name].update(promises=1, held=not ran)
    for machine in config.machine:
        for start, end in spells(histories[machine.name], {"starved", "blocked", "idle"}):
            if end - start >= 5 * machine.cycle_time:
                counts[machine.name]["idle"] += end - start
                for a, b in sorted(promised[machine.name]):
                    if (covered := min(b, end) - max(a, start)) > 0:
                        counts[machine.name]["covered"] += covered
                        start = min(b, end)
    return counts


if __name__ == "__main__":
    line = load_config(sys.argv[1])
    found = count(line, list(read_log(Path(sys.argv[2]), line)), *map(float, sys.argv[3:]))
    for name, n in (*sorted(found.items()), ("all", sum(found.values(), Counter()))):
        print(
            f"{name:12} {n['held']:3} of {n['promises']:3} held, and {n['covered']:5.0f} of "
            f"{n['idle']:5.0f} idle seconds covered"
        )
