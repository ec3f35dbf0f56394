"""MTConnect's conditions. Several stand side by side in one data item, each under its code.

An observation replaces the one with its code, and a Normal without a code ends all of its item. A
current document lists all that stand. The signal's value is the gravest of them.
"""

from dataclasses import replace

from mowd.intake.formats.values import as_text
from mowd.intake.signals.channels import Channel
from mowd.intake.signals.mapping import Reading

_GRAVITY = {"fault": 0, "warning": 1, "normal": 2, "unavailable": 3}
_ACTIVE = ("fault", "warning")
_MOST_STANDING = 100


def combined(
    channel: Channel, observed: list[tuple[float | None, Reading]], *, complete: bool
) -> list[Reading]:
    """What the signal says after each of one message's observations, which have their stamps.

    A `complete` message gives one reading.
    """
    observed = sorted(observed, key=lambda pair: pair[0] or 0.0)
    newest = channel.clock.newest or 0.0
    if not complete:
        fresh = (one for stamp, one in observed if stamp is None or stamp >= newest)
        return [_after(channel, one) for one in fresh]
    channel.conditions = []
    # A Normal of another item, or one that was listed by mistake, ends nothing.
    observed.sort(key=lambda pair: _level(pair[1]) != "normal")
    readings = [(stamp, _after(channel, one)) for stamp, one in observed]
    stamp, reading = next(pair for pair in readings if pair[1].value == readings[-1][1].value)
    last = readings[-1][1]
    # A fault has ended and left an older warning, so nothing tells when.
    time = last.sent if stamp is not None and stamp < newest else reading.time
    return [replace(last, time=time)]


def _level(reading: Reading) -> str:
    return "unavailable" if reading.value is None else str(reading.value).strip().lower()


def _after(channel: Channel, reading: Reading) -> Reading:
    assert reading.condition is not None
    (item, code), level = reading.condition, _level(reading)
    ends_all = level == "unavailable" or (level == "normal" and not code)
    standing = [
        old
        for old in channel.conditions
        if old[0] != item or (old[2] in _ACTIVE and old[1] != code and not ends_all)
    ]
    text = as_text(reading.reason) if level == "fault" and reading.reason is not None else None
    standing.append([item, code, level, text])
    standing.sort(key=lambda one: _GRAVITY[one[2]])
    channel.conditions = standing[:_MOST_STANDING]
    _, _, gravest, text = standing[0]
    return replace(reading, value=None if gravest == "unavailable" else gravest, reason=text)
