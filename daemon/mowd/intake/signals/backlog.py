"""Whether the line's past is still arriving. While it is, the advice waits.

- A late message begins a backlog. It has drained after a second without another, or once each of
  its assets has been heard with an on-time stamp. An on-time stamp of another asset may have come
  through another gateway, and shows nothing.
- A gateway that comes back may be about to send one, so it counts as late too.
- From the loss of mowd's own link until the broker's queue is empty, every message is late.
- Short delays that go on and on are how this plant is. They are then no longer waited for.
- A backlog begins as a silence. So while the line is quiet and may be holding one back, the windows
  stay as they are: that nothing was heard does not show that a stop goes on.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from mowd.common.snapshots import stored
from mowd.common.times import iso
from mowd.events import BacklogEvent, Event, StateEvent
from mowd.intake.signals.problems import REMEMBERED_FOR

QUIET = 1.0

_SHORT_DELAY = 60.0
_LONGEST_WAIT = 20.0
"""For messages with short delays."""
_AWAY_REMEMBERED = 20
"""A gateway is distrusted for so many times as long as it was away, and at most a day."""
_NO_LINK = "Withdrawn: mowd is not connected to the broker, or is catching up"
_ARRIVING = "Withheld: late messages are still arriving"


@stored("backlog")
@dataclass(slots=True)
class Backlog:
    """Follows the late messages and mowd's own link, and tells the engine when to wait."""

    assets: dict[str, None] = field(default_factory=dict)
    machines: list[str] = field(default_factory=list)
    """Those whose state has changed in it."""
    began: float = 0.0
    last_late: float = 0.0
    last_long: float = 0.0
    """When it began, or a message last had a long delay."""
    reach: float = 0.0
    """The longest delay in it that is surely no error of a clock."""
    usual_until: float = 0.0
    """Until then, short delays are not waited for."""
    away: float = 0.0
    away_at: float = 0.0
    """For how long a gateway has lately held its messages back, and when it last did."""
    link_lost: float | None = None
    """Since when messages may have waited at the broker."""
    link_back: float | None = None
    missed: list[float] | None = None
    """The last outage for which the broker kept nothing."""
    told: bool = False
    """Whether the engine is waiting."""
    owes_tick: bool = False
    """Whether all the advice must be given afresh at its end."""

    @property
    def waiting(self) -> bool:
        return bool(self.assets) or self.link_lost is not None

    @property
    def due(self) -> float | None:
        """When it will have drained, if nothing more comes."""
        return self.last_late + QUIET if self.assets else None

    def came_late(self, assets: Iterable[str], arrival: float, delay: float) -> bool:
        """Note a late message. Gives whether the advice waits for more."""
        if not self.assets:
            self.began = self.last_long = arrival
        if delay > _SHORT_DELAY:
            self.last_long = arrival
            if self.link_lost is None and self.reach > _SHORT_DELAY:
                self.away, self.away_at = max(self.reach, self.longest_away(arrival)), arrival
        elif delay and (arrival < self.usual_until or arrival - self.last_long > _LONGEST_WAIT):
            self.usual_until = arrival + _SHORT_DELAY
            return False
        self.assets.update(dict.fromkeys(assets))
        self.last_late = arrival
        return True

    def longest_away(self, now: float) -> float:
        remembered = min(_AWAY_REMEMBERED * self.away, 86400.0)
        return self.away if now - self.away_at < remembered else 0.0

    def came_on_time(self, asset: str) -> None:
        if asset in self.assets:
            del self.assets[asset]
            self.machines = [name for name in self.machines if name != asset]
            if not self.assets:
                self.drained()

    def drained(self) -> None:
        self.assets, self.machines, self.reach = {}, [], 0.0

    def lose_link(self, since: float) -> None:
        self.link_lost = since if self.link_lost is None else min(self.link_lost, since)
        self.link_back, self.owes_tick = None, True

    def restore_link(self, now: float, *, missed: bool) -> None:
        if missed and self.link_lost is not None:
            self.missed = [self.link_lost, now]
        self.link_lost, self.link_back = None, now

    def queued_for(self, arrival: float) -> float:
        """How long a message that arrives now may have waited at the broker. 0 for a moment."""
        waited = 0.0 if self.link_lost is None else arrival - self.link_lost
        return round(waited, 3) if waited > QUIET else 0.0

    def event(self, now: float, events: list[Event], *, late: bool) -> BacklogEvent:
        """What the engine must know before it takes these events."""
        no_link = self.link_lost is not None
        if late and self.assets:
            changed = (event.machine for event in events if type(event) is StateEvent)
            self.machines += [name for name in dict.fromkeys(changed) if name not in self.machines]
        self.told = self.waiting
        note = _NO_LINK if no_link else _ARRIVING if self.assets else None
        return BacklogEvent(now, note, tuple(self.machines), no_link or late)

    def problems(self, now: float) -> Iterator[str]:
        if self.assets and now - self.began > _LONGEST_WAIT:
            yield (
                f"Late messages have been arriving since {iso(self.began)}, and the advice waits "
                "for their end; if this lasts, check the gateway's connection and its clock"
            )
        if self.missed and now - self.missed[1] <= REMEMBERED_FOR:
            start, end = map(iso, self.missed)
            yield (
                f"The broker lost mowd's session, so messages from {start} to {end} may be "
                "missing; turn on its persistence, and have the gateways retain their values"
            )
