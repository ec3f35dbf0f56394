"""When a line that says nothing is no longer believed.

Plants publish on change, so one quiet topic means nothing, and neither does a quiet line that has
come to a standstill. But a line that claims to be moving must be heard from.
"""

from mowd.common.times import format_duration
from mowd.intake.tracking.machines import STOPS
from mowd.intake.tracking.tracker import LINE_SILENT, LineTracker
from mowd.linefile import Config

SHORT_SILENCE = 300.0
LONG_SILENCE = 1800.0

_CYCLES = 10
_ENOUGH_MOVES = 20


def is_silent(config: Config, tracker: LineTracker, quiet_for: float) -> bool:
    configured = config.input.silence
    if configured == 0 or quiet_for <= (configured or SHORT_SILENCE):
        return False
    moving, talkative = _movement(tracker)
    if not moving or configured:
        return moving
    return quiet_for > silence_limit(config, SHORT_SILENCE if talkative else LONG_SILENCE)


def may_hold_back(config: Config, tracker: LineTracker, quiet_for: float, away: float) -> bool:
    """Whether a silence may be the start of a backlog. A gateway has lately been `away` so long."""
    cycle = max(machine.cycle_time for machine in config.machine)
    if quiet_for <= max(cycle, config.line.tick):
        return False
    # In a standstill, it may go away at any time after its last message.
    return away > 0 or (quiet_for > 2 * cycle and all(_movement(tracker)))


def _movement(tracker: LineTracker) -> tuple[bool, bool]:
    """Whether the line claims to be moving, and whether its parts would then be heard."""
    signals_of, buffers = tracker.machines.signals_of, tracker.buffers
    moving = [m for m, s in enumerate(signals_of) if s.shown == "running" or s.suspected]
    explained = _stop_explains_it(tracker)
    now = tracker.machines.now
    if explained:
        moving = [m for m in moving if not (buffers.starved(m, now)[0] or buffers.blocked(m)[0])]
    lone_suspect = len(moving) == 1 and signals_of[moving[0]].suspected
    talkative = tracker.moves >= _ENOUGH_MOVES and not explained and not lone_suspect
    return bool(moving), talkative


def silence_limit(config: Config, least: float) -> float:
    """How long a moving line may be silent: `least` seconds, or longer if a machine is slow."""
    return max(least, _CYCLES * max(machine.cycle_time for machine in config.machine))


def unwatched(config: Config) -> str | None:
    """How long a dead gateway goes unnoticed, if some machine has no signal that would show it."""
    watched = [
        signal
        for signal in config.signal
        if signal.role == "online" or signal.heartbeat or "sparkplug" in signal.preset
    ]
    if config.input.heartbeat or all(
        any(name in signal.asset or not signal.asset for signal in watched)
        for name in config.machine_index
    ):
        return None
    if config.input.silence is None:
        limits = (silence_limit(config, least) for least in (SHORT_SILENCE, LONG_SILENCE))
        time = "for " + " to ".join(dict.fromkeys(map(format_duration, limits)))
    else:
        time = (
            f"for {format_duration(config.input.silence)}" if config.input.silence else "for ever"
        )
    fix = "Give it an online or heartbeat signal"
    if config.input.default_topics:
        fix += f', or the last will "offline" on plant/{config.line.name}/gateway/status'
    return f"A dead gateway goes unnoticed {time}, or for as long as the line stands still. {fix}."


def mute_line(config: Config, tracker: LineTracker, muted: bool, ts: float) -> None:
    spare_stops = muted and _stop_explains_it(tracker)
    for name, signals in zip(config.machine_index, tracker.machines.signals_of, strict=True):
        if not (spare_stops and signals.reported in STOPS):
            tracker.mute(name, LINE_SILENT, muted, ts)
    for name in config.buffer_index:
        tracker.mute(name, LINE_SILENT, muted, ts)


def _stop_explains_it(tracker: LineTracker) -> bool:
    """Some plants call a machine running whenever it has no fault, even while it waits."""
    signals_of = tracker.machines.signals_of
    return not tracker.says_waiting and any(signals.reported in STOPS for signals in signals_of)
