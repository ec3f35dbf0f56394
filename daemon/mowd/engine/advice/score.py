"""The scorecard: every sure part is a promise, and is checked against what then happens.

- A promise counts from when it is made. It is broken if the machine runs within it, even where a
  later tick withdrew it, and it is void if the machine's state is lost.
- A promise is *usable* if it starts within a minute and is long enough for a crew to act on. A
  machine's next usable promise starts after its last has ended, so revisions do not count.
- The plain totals count every revision, however short. There, idle time counts in periods of five
  cycles or more. For usable promises it counts in periods of twice their least length.
- Usable promises calibrate the long sure parts, and the others calibrate the short ones. A
  revision counts for that only by its new share.
- The published odds are sampled as *bets*, which calibrate the later odds.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

from mowd.common.snapshots import stored
from mowd.engine.advice.calibration import (
    LEAST_WITHOUT_ESTIMATE,
    Caution,
    bands,
    kind,
    moved_shift,
    shifted,
)
from mowd.linefile.advice import PassiveSettings
from mowd.payloads import Odds

Span = tuple[float, float]

USABLE_WITHIN = 60.0

_TOLERANCE = 0.05
_LONG_IDLE = 5
_REVISION = 0.3
"""The weight of a revision beside a window's first promise, which is the one that people act on."""
_BET_EVERY = 300.0


class Basis(NamedTuple):
    """What a promise rests on."""

    estimated: bool
    """Whether each of the stops that cause it has an estimate."""
    machines: int
    """How many machines are promised idle time because of those stops."""

    @property
    def weight(self) -> float:
        """Such promises often break together, so each tells less than one alone would."""
        return float(self.machines**-0.5)


@stored("promise")
@dataclass(slots=True)
class Promise:
    """A sure part that was published. Its `weight` is how much it counts for calibration."""

    start: float
    end: float
    weight: float
    kind: str | None = None
    """The kind of promise that it calibrates, if any."""
    usable: bool = False


@stored("bet")
@dataclass(slots=True)
class Bet:
    """A published chance that a machine stays idle until `end`."""

    end: float
    chance: float
    weight: float
    kind: str


@stored("machine_promises")
@dataclass(slots=True)
class MachinePromises:
    """The promises made to one machine."""

    pending: list[Promise] = field(default_factory=list)
    covered: list[Span] = field(default_factory=list)
    """The union of the promises that may overlap its present or its next idle period."""
    last_made: float = 0.0
    usable: list[Span] = field(default_factory=list)
    """Its usable promises that may do so, in order."""
    bets: list[Bet] = field(default_factory=list)
    last_bet: float = 0.0


@stored("usable_totals")
@dataclass(slots=True)
class UsableTotals:
    """The totals of the usable promises, and of the idle time in long periods."""

    length: float = 0.0
    promises: int = 0
    held: int = 0
    idle: float = 0.0
    foreseen: float = 0.0


@stored("score")
@dataclass(slots=True)
class Scorecard:
    """The totals of promises and idle time, and the cautions that follow from them."""

    promises: int = 0
    held: int = 0
    idle: float = 0.0
    foreseen: float = 0.0
    caution: float = 0.0
    """The least caution that a kind of promise starts with, as an earlier release found it."""
    machines: dict[str, MachinePromises] = field(default_factory=dict)
    usable: UsableTotals = field(default_factory=UsableTotals)
    cautions: dict[str, Caution] = field(default_factory=dict)
    odds_shifts: dict[str, float] = field(default_factory=dict)
    """For stops with estimates, and for those without."""


class Scorer:
    """Keeps a scorecard, under the line file's settings."""

    def __init__(self, card: Scorecard, settings: PassiveSettings) -> None:
        self.card, self._confidence = card, settings.confidence
        self.bands = list(bands(settings.usable_length))
        if card.usable.length != settings.usable_length:
            card.usable = UsableTotals(settings.usable_length)

    def cautions(self, *, estimated: bool) -> list[Caution]:
        """For each band, the caution to draw its sure parts with."""
        found = self._calibrated(estimated=estimated)
        if not estimated:
            for caution in found[1:]:  # The usable and the long band.
                caution.level = max(caution.level, LEAST_WITHOUT_ESTIMATE)
        return found

    def _calibrated(self, *, estimated: bool) -> list[Caution]:
        """A band that is not yet tested is as careful as the band before it."""
        found: list[Caution] = []
        for band in self.bands:
            own = self._caution(kind(band, estimated=estimated))
            borrows = found and not own.tested and found[-1].level > own.level
            found.append(found[-1] if borrows else own)
        tested = sum(caution.promises for caution in self.card.cautions.values())
        return [caution.with_margin(tested) for caution in found]

    def confidence(self) -> float:
        """The highest confidence that the calibration now asks for."""
        in_use = *self._calibrated(estimated=True), *self._calibrated(estimated=False)
        return max(caution.confidence(self._confidence) for caution in in_use)

    def promise(self, machine: str, sure: Span, now: float, basis: Basis) -> None:
        """Count a sure part that is new or revised."""
        own = self.card.machines.setdefault(machine, MachinePromises())
        start, end = max(sure[0], now), sure[1]
        if end - start <= 2 * _TOLERANCE:
            return
        repeats = any(p.start < end and start < p.end for p in own.pending)
        new_share = min(1.0, (now - own.last_made) / (end - start))
        weight = _REVISION * new_share * basis.weight if repeats else 1.0
        short = self.bands[0]
        calibrates = kind(short, estimated=basis.estimated) if end - start < short.longest else None
        own.pending.append(Promise(start, end, weight, calibrates))
        own.last_made = now
        apart = [(a, b) for a, b in own.covered if b < start or end < a]
        joined = [(start, end), *(span for span in own.covered if span not in apart)]
        own.covered = [*apart, (min(a for a, _ in joined), max(b for _, b in joined))]

    def published(self, machine: str, sure: Span, now: float, basis: Basis) -> None:
        """Count a sure part that is being published, if it makes a usable promise."""
        start, end = max(sure[0], now), sure[1]
        if start > now + USABLE_WITHIN or end - start < self.card.usable.length:
            return
        own = self.card.machines.setdefault(machine, MachinePromises())
        if not own.usable or start >= own.usable[-1][1]:
            band = next(band for band in self.bands if end - start < band.longest)
            own.usable.append((start, end))
            calibrates = kind(band, estimated=basis.estimated)
            own.pending.append(Promise(start, end, basis.weight, calibrates, usable=True))

    def calibrated_odds(
        self, machine: str, odds: list[Odds], now: float, basis: Basis
    ) -> list[Odds]:
        """The forecast's odds as they are to be published. Now and then they count as bets."""
        sort = "estimated" if basis.estimated else "unestimated"
        shift = self.card.odds_shifts.get(sort, 0.0)
        odds = [Odds(duration_s=o["duration_s"], chance=shifted(o["chance"], shift)) for o in odds]
        if open_odds := [o for o in odds if 0 < o["chance"] < 1]:
            own = self.card.machines.setdefault(machine, MachinePromises())
            if now >= own.last_bet + _BET_EVERY:
                own.last_bet, weight = now, 1 / basis.machines
                own.bets += [
                    Bet(now + o["duration_s"], o["chance"], weight, sort) for o in open_odds
                ]
        return odds

    def ran(self, machine: str, start: float, end: float) -> None:
        """The machine ran over this span."""
        if own := self.card.machines.get(machine):
            self._settle(own, end, ran=(start + _TOLERANCE, end - _TOLERANCE))
            own.covered = [span for span in own.covered if span[1] > end]
            own.usable = [span for span in own.usable if span[1] > end]
            if not (own.pending or own.covered or own.usable):
                del self.card.machines[machine]

    def stood(self, machine: str, until: float) -> None:
        """The machine has not run since the last span that `ran` was told of."""
        self._settle(self.card.machines[machine], until, ran=None)

    def lost(self, machine: str) -> None:
        self.card.machines.pop(machine, None)

    def idled(self, machine: str, spans: list[Span], cycle: float) -> None:
        """An idle period has ended. `spans` are its parts in production time."""
        card, length = self.card, sum(end - start for start, end in spans)
        own = card.machines.get(machine) or MachinePromises()
        if length >= _LONG_IDLE * cycle:
            card.idle += length
            card.foreseen += _overlap(own.covered, spans)
        if length >= 2 * card.usable.length:
            card.usable.idle += length
            card.usable.foreseen += _overlap(own.usable, spans)

    def _caution(self, name: str) -> Caution:
        return self.card.cautions.get(name) or Caution(max(Caution().level, self.card.caution))

    def _settle(self, own: MachinePromises, now: float, ran: Span | None) -> None:
        waiting = []
        for promise in own.pending:
            broken = ran is not None and ran[0] < promise.end and promise.start < ran[1]
            if not broken and now < promise.end - _TOLERANCE:
                waiting.append(promise)
                continue
            totals = self.card.usable if promise.usable else self.card
            totals.promises += 1
            totals.held += not broken
            if promise.kind:
                caution = self.card.cautions[promise.kind] = self._caution(promise.kind)
                caution.count(self._confidence, promise.weight, broken=broken)
        own.pending = waiting
        if own.bets:
            self._settle_bets(own, ran[0] if ran else now, has_run=ran is not None)

    def _settle_bets(self, own: MachinePromises, idle_until: float, *, has_run: bool) -> None:
        shifts = self.card.odds_shifts
        for bet in own.bets:
            if (won := bet.end <= idle_until) or has_run:
                surprise = bet.weight * (won - bet.chance)
                shifts[bet.kind] = moved_shift(shifts.get(bet.kind, 0.0), surprise)
        own.bets = [] if has_run else [bet for bet in own.bets if bet.end > idle_until]


def _overlap(these: list[Span], those: list[Span]) -> float:
    return sum(max(0.0, min(b, end) - max(a, start)) for a, b in these for start, end in those)
