"""What has and has not been heard, and what is wrong with it, in plain words."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from mowd.common.times import format_duration
from mowd.intake.signals.channels import Channel
from mowd.intake.signals.mapping import Signal
from mowd.intake.signals.problems import REMEMBERED_FOR, InputProblems
from mowd.intake.signals.subscriptions import Subscriptions
from mowd.linefile import Config
from mowd.linefile.inputs import ASSET, FLAGS

_MOST_NAMED = 20
_PART_ROLES = ("count", "event")
_STATE_ROLES = (*FLAGS, *_PART_ROLES, "state")


@dataclass(frozen=True)
class SignalReport:
    """Which signals were heard and which were not, and the unknown codes and names."""

    heard: list[str]
    unheard: list[str]
    """Signals that the line file names, and assets of which nothing else gives a state or level."""
    unmapped: list[str]
    """Codes that have no meaning."""
    strangers: list[str]
    """Names that were passed over, as they are not of this line."""


def findings(
    config: Config,
    subscriptions: Subscriptions,
    channels: Iterable[Channel],
    problems: InputProblems,
) -> SignalReport:
    heard = {(c.signal, c.asset): None for c in channels if c.last is not None}
    roles: set[tuple[str, str]] = {(signal.role, asset) for signal, asset in heard}
    unheard = []
    for signal in subscriptions.mapped:
        unheard += [_label(signal, a) for a in signal.settings.asset if (signal, a) not in heard]
        if not signal.settings.asset and not any(s is signal for s, _ in heard):
            unheard.append(_label(signal, ASSET))
    for asset, wanted in _untold(config, roles):
        able = [s for s in (*subscriptions.mapped, *subscriptions.defaults) if s.role in wanted]
        if not any(asset in s.settings.asset for s in able):
            general = next((s for s in able if not s.settings.asset), None)
            unheard.append(_label(general, asset) if general else f"{asset}, which has no signal")
    return SignalReport(
        [_label(signal, asset) for signal, asset in heard],
        unheard,
        [f"{subject}: {', '.join(codes)}" for subject, codes in problems.codes.items()],
        [f"{topic}: {', '.join(names)}" for topic, names in problems.strangers.items()],
    )


def _untold(config: Config, roles: set[tuple[str, str]]) -> Iterator[tuple[str, tuple[str, ...]]]:
    """Each asset that lacks something, with the roles that would give it."""
    for machine in config.machine:
        if not any((role, machine.name) in roles for role in _STATE_ROLES):
            yield machine.name, _STATE_ROLES
        if machine.degradation and ("health", machine.name) not in roles:
            yield machine.name, ("health",)
    counting = [s for s in config.signal if s.tells_of_parts]
    for buffer in config.buffer:
        ends = (*buffer.sources, *buffer.targets)
        derived = all(any(end in s.asset or not s.asset for s in counting) for end in ends)
        if buffer.sensed and not derived and ("level", buffer.name) not in roles:
            yield buffer.name, ("level",)


def never_heard(
    config: Config, subscriptions: Subscriptions, channels: Iterable[Channel], spoken: set[str]
) -> Iterator[str]:
    """The filters on which nothing has ever come, and the assets that stay unknown."""
    roles: set[tuple[str, str]] = {(c.signal.role, c.asset) for c in channels if c.last is not None}
    unknown = [asset for asset, wanted in _untold(config, roles) if wanted != ("health",)]
    # A plant with topics of its own has no use for the default ones, unless something is missing.
    unused = None if unknown else subscriptions.default_filter
    if silent := [one for one in subscriptions.filters if one not in spoken and one != unused]:
        yield (
            f"Nothing has ever come on {_some(silent, _MOST_NAMED)}; check that the plant "
            "publishes there, and that the broker's access list (ACL) lets mowd read it"
        )
    if unknown:
        yield (
            f"Nothing has been heard of {_some(unknown, _MOST_NAMED)}, so the advice that needs "
            "them is withheld; have the gateway publish their present values, as retained messages"
        )


def _some(names: list[str], most: int = 3) -> str:
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def _label(signal: Signal, asset: str) -> str:
    settings = signal.settings
    tag = f", tag {settings.tag}" if settings.tag else ""
    place = f"{settings.topic}{tag}".replace(ASSET, asset)
    return f"{'any' if asset == ASSET else asset} {signal.role} on {place}"


def channel_problems(channels: Iterable[Channel], now: float) -> Iterator[str]:
    """Channels with the same trouble share a sentence."""
    troubles: dict[str, list[str]] = {}
    for channel in channels:
        clock, value = channel.clock, channel.last and channel.last[0]
        if clock.error and (clock.confirmed or now - clock.found_at <= REMEMBERED_FOR):
            size = abs(clock.error)
            off = format_duration(round(size / 60) * 60 if size > 600 else round(size))
            way = "behind" if clock.error > 0 else "ahead"
            doubt = "" if clock.confirmed else ", unless that message was old"
            text = f"The clock of {{}} is {off} {way}{doubt}; its times are corrected"
            if clock.doubt:
                text += (
                    ". It may also be a delay, so sure parts end that much sooner; set the clock"
                )
            troubles.setdefault(text, []).append(channel.name)
        if channel.lapsed and not channel.source:
            troubles.setdefault("{} has gone silent, and counts as unknown", []).append(
                channel.name
            )
        elif channel.signal.role == "online" and channel.last and value != "true":
            troubles.setdefault("{} is offline, and counts as unknown", []).append(channel.asset)
    for text, names in troubles.items():
        yield text.format(_some(names))
