"""How well a line file fits a log: output and idle time beside a twin's, and the promises held."""

import math
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator
from itertools import takewhile

from mowd.common.times import format_duration
from mowd.events import Event, Message, PartEvent, StateEvent
from mowd.fitting import Recording
from mowd.fitting.second_look import SecondLook
from mowd.linefile import Config
from mowd.report import figures
from mowd.report.replay import replay
from mowd.report.tally import Tally
from mowd.report.twin import LoggedHistory, logged_history, twin_plant
from mowd.shifts import Calendar

LONGEST = 8 * 3600.0
"""Of a longer log, this much is replayed."""

_WAITS = ("starved", "blocked", "idle")
_MOST_CYCLES = 200_000
_MOST_TICKS = 240
_OUTPUT_OFF, _IDLE_OFF = 0.1, 0.1


def fit_check(
    config: Config, messages: Callable[[], Iterator[Message]], start: float, end: float
) -> list[str]:
    """A few lines for a person. `messages` gives the log afresh each time."""
    calendar = Calendar(config.calendar, config.active.horizon)
    rate = sum(1 / machine.cycle_time for machine in config.machine)
    opening = next(iter(calendar.stretches(start, end)), (start, end))[0]
    length = min(end - opening, LONGEST, _MOST_CYCLES / rate)
    history = logged_history(config, messages(), opening, opening + length)
    # Where the first machine runs out of orders, the line empties, and its twin would not.
    first = config.machine[0].name
    fed = [e.ts for e in history.events if isinstance(e, PartEvent) and e.machine == first]
    if fed and history.start + length / 2 < fed[-1] < history.end:
        history = logged_history(config, messages(), opening, fed[-1])
    start, end = history.start, history.end
    tick = max(config.line.tick, round((end - start) / _MOST_TICKS))
    slower = config.model_copy(update={"line": config.line.model_copy(update={"tick": tick})})
    tally = Tally(slower, calendar, (start, end), 300.0)
    replay(messages(), tally)

    plant = twin_plant(config, history)
    bare = config.model_copy(update={"signal": (), "input": type(config.input)()})
    heard = {e.machine: e.ts for e in reversed(history.events) if isinstance(e, StateEvent)}
    since = max([start, *(ts for ts in heard.values() if ts < (start + end) / 2)])
    modelled = _shares(Recording(bare).events(plant.run_until(end)), _WAITS, config, since, end)
    logged = _shares(history.events, _WAITS, config, since, end)
    made = _made(config, history, messages)
    doubts = []
    lines = [f"Replayed {format_duration(end - start)} of the log on this line file."]
    if made is None:
        lines.append(
            f"Output: the log does not show it. With its stops, the file gives {plant.made:,}."
        )
    else:
        lines.append(
            f"Output: {made:,} parts in the log. With the same stops, the file gives "
            f"{plant.made:,}{f' ({plant.made / made - 1:+.0%})' if made else ''}."
        )
        in_line = len(config.machine) + sum(b.capacity for b in config.buffer) / 4
        if abs(plant.made - made) > _OUTPUT_OFF * made + in_line:
            doubts.append("the cycle times of the slowest machines")
    worst = max(logged, key=lambda name: abs(logged[name] - modelled[name]))
    mean = [sum(shares.values()) / len(shares) for shares in (logged, modelled)]
    if history.shows_waits:
        lines.append(
            f"Idle time: {mean[0]:.0%} in the log, and {mean[1]:.0%} by the file. It differs most "
            f"on {worst}: {logged[worst]:.0%} and {modelled[worst]:.0%}."
        )
        if abs(logged[worst] - modelled[worst]) > _IDLE_OFF + 0.3 / math.sqrt(plant.made + 1):
            doubts.append(f"the cycle time of {worst} and the buffers beside it")
    else:
        lines.append(f"Idle time: the log does not show it. The file gives {mean[1]:.0%}.")
    score = figures.scorecard(tally)
    held = [
        f"{score[f'{kind}held']:,.0f} of {score[f'{kind}promises']:,.0f} {name}"
        for kind, name in (("usable_", "usable ones"), ("", "in all"))
        if score[f"{kind}promises"]
    ]
    lines.append(f"Promises held: {', and '.join(held) or 'none fell due'}.")
    if (
        score["promises"] >= 20
        and score["held"] < (config.passive.confidence - 0.1) * score["promises"]
    ):
        doubts.append("the capacities, the spreads and the repair times")
    if doubts:
        lines.append(f"It fits badly. Check {'; and '.join(doubts)}.")
    elif made is None or not history.shows_waits:
        lines.append("The log shows too little to say that it fits.")
    else:
        lines.append("Output and idle time fit.")
    return lines + tally.evidence.remarks()[:1] * bool(tally.evidence.never_read)


def _made(
    config: Config, history: LoggedHistory, messages: Callable[[], Iterator[Message]]
) -> int | None:
    """The parts that left the line, by its counts or else by its levels and states."""
    line = config.model
    exits = [line.machines[m].name for m in line.counted_exits]
    counts = [e.count for e in history.events if isinstance(e, PartEvent) and e.machine in exits]
    if counts:
        return sum(counts)
    look = SecondLook(config)
    deque(Recording(config, look).events(takewhile(lambda m: m.ts <= history.end, messages())), 0)
    counted = look.counted()
    if not exits or any(name not in counted for name in exits):
        return None
    running = _shares(history.events, ("running",), config, history.start, history.end)
    scheduled = Calendar(config.calendar, math.inf).scheduled(history.start, history.end)
    return round(sum(running[name] * scheduled / counted[name].mean for name in exits))


def _shares(
    events: Iterable[Event], states: tuple[str, ...], config: Config, start: float, end: float
) -> dict[str, float]:
    """The share of the scheduled time that each machine spent in some states."""
    scheduled = Calendar(config.calendar, config.active.horizon).scheduled
    since: dict[str, float] = {}
    seconds: defaultdict[str, float] = defaultdict(float)
    closing = (StateEvent(end, name, "unknown") for name in config.machine_index)
    for event in (*events, *closing):
        if isinstance(event, StateEvent):
            ts = min(max(event.ts, start), end)
            if event.machine in since:
                seconds[event.machine] += scheduled(since.pop(event.machine), ts)
            if event.state in states:
                since[event.machine] = ts
    whole = scheduled(start, end) or 1.0
    return {name: seconds[name] / whole for name in config.machine_index}
