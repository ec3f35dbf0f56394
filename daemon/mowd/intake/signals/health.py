"""A health reading, as a state of wear."""

from mowd.events import HealthEvent
from mowd.intake.formats.values import BadValue, as_code, as_number, shown
from mowd.intake.signals.channels import Channel
from mowd.intake.signals.mapping import Reading, Signal
from mowd.linefile import Config
from mowd.linefile.inputs import code_range

_ANY_STATE = 1_000_000
"""The highest state of a machine for which the line file describes no wear."""
_BORDER = 0.25
"""The share of a range, next to a worse one, in which a reading may be noise from that."""


def state_of_wear(reading: Reading, config: Config) -> list[int]:
    """The reading's state, and whether it is borderline. Raises BadValue."""
    signal, value, name = reading.signal, reading.value, reading.asset
    wear = config.machine[config.machine_index[name]].degradation
    highest = len(wear.failure) + 1 if wear else _ANY_STATE
    if signal.settings.scale != 1:
        value = min(max(as_number(value) * signal.settings.scale, -1e15), 1e15)
    if signal.settings.codes:
        meaning = signal.codes.meaning(value)
        if meaning not in signal.settings.codes:
            raise BadValue(
                f"{shown(reading.value)} is in none of the codes for the health of {name}; "
                "check the sensor, or widen a range"
            )
        state = float(meaning)
        fix = f"the signal's codes put it in state {meaning}, so correct them"
    else:
        state = as_number(value) if signal.settings.scale == 1 else round(value)
        fix = 'to turn a measurement into states, add a [[signal]] with role = "health" and codes'
    if state != int(state) or not 1 <= state <= highest:
        raise BadValue(
            f"{shown(reading.value)} is not a state of wear of {name}, which is a whole number "
            f"from 1 to {highest}; {fix}"
        )
    return [int(state), _is_borderline(signal, value, int(state))]


def health_event(ts: float, channel: Channel, value: list[int] | None) -> HealthEvent:
    """The event for what `state_of_wear` gave, or for a value that is not known."""
    if value is None:
        return HealthEvent(ts, channel.asset, None)
    settings = channel.signal.settings
    ranges = any(code_range(code) for codes in settings.codes.values() for code in codes)
    return HealthEvent(ts, channel.asset, value[0], ranges or settings.scale != 1, bool(value[1]))


def _is_borderline(signal: Signal, value: object, state: int) -> bool:
    codes, number = signal.settings.codes, as_code(value)
    if not isinstance(number, float):
        return False
    if not codes:
        return number + _BORDER > state + 0.5
    for low, high in filter(None, map(code_range, codes[str(state)])):
        for step in (-_BORDER, _BORDER) if low <= number <= high else ():
            nearby = signal.codes.meaning(number + step * (high - low))
            if nearby in codes and int(nearby) > state:
                return True
    return False
