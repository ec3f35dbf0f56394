"""A device's timestamps to true time.

The lag of a message, its arrival less its stamp, is the delay on the way plus the error of the
device's clock. One message cannot tell the two apart, so:

- A stamp in the future is the clock's error.
- So is a lag of over ten minutes on the first message, or a stamp that jumps that far back.
- Any other lag is delay, and the stamp is believed, until the lag has held steady while time
  passed. A backlog does not do that: it arrives in a burst, and its lag shrinks.
- A lag that shrinks within a burst was delay after all, however large.
- A steady lag of under half an hour, the least by which time zones differ, may still be either.
  Its stamps are corrected, and the advice allows for the doubt.
"""

from dataclasses import dataclass

from mowd.common.snapshots import stored

LONGEST_DELAY = 600.0

_STEADY_MESSAGES = 3
_BURST = 2.0
_LONGEST_STEADY_DELAY = 1740.0


@stored("device_clock")
@dataclass(slots=True)
class DeviceClock:
    """Estimates the error of the clock that stamps one signal of one asset."""

    error: float = 0.0
    """What is added to its stamps."""
    confirmed: bool = False
    """Whether more than one message speaks for the error."""
    found_at: float = 0.0
    sent: float | None = None
    newest: float | None = None
    lag: float = 0.0
    lag_since: float = 0.0
    lag_count: int = 0
    heard_at: float = 0.0

    @property
    def doubt(self) -> float:
        """How much of the error may really be delay."""
        return round(self.error, 3) if 0 < self.error < _LONGEST_STEADY_DELAY else 0.0

    def observe(
        self, sent: float, arrival: float, tolerance: float, recalled: bool, backlog: float = 0.0
    ) -> None:
        """Learn from a message. One that is `recalled`, as a retained one is, may be of any age.

        `backlog` is the delay that other signals' messages are known to have at present.
        """
        lag, before = arrival - sent, self.error
        if -tolerance <= lag <= tolerance:
            if self.error or self.lag_count:
                self._correct(0.0)
        elif sent == self.sent:
            pass
        elif lag < self.error - tolerance:
            burst = arrival - self.heard_at <= _BURST and (self.doubt or not self.confirmed)
            delayed = 0 < lag <= LONGEST_DELAY or (lag > 0 and burst and not recalled)
            self._correct(0.0 if delayed else lag, confirmed=lag < 0)
        elif recalled:
            pass
        elif lag <= self.error + tolerance:
            self.confirmed |= arrival - self.found_at > _BURST
            self.lag_count = 0
        elif (lag - backlog if self.sent is None else self.sent - sent) > LONGEST_DELAY:
            self._correct(lag)
        elif self.lag_count and abs(lag - self.lag) <= tolerance:
            self.lag_count += 1
            if self.lag_count >= _STEADY_MESSAGES and arrival - self.lag_since > 2 * tolerance:
                self._correct(min(lag, self.lag), confirmed=True)
        else:
            self.lag, self.lag_since, self.lag_count = lag, arrival, 1
        if self.error != before:
            self.found_at = arrival
        if not recalled:
            self.sent, self.heard_at = sent, arrival

    def was_delay(self) -> None:
        """The error turns out to have been a backlog's delay."""
        self._correct(0.0)

    def overtaken(self, stamp: float) -> bool:
        """Whether a message with a later stamp has come before this one."""
        if self.newest is not None and stamp < self.newest:
            return True
        self.newest = stamp
        return False

    def _correct(self, error: float, confirmed: bool = False) -> None:
        if error != self.error:
            self.newest = None
        self.error, self.confirmed, self.lag_count = error, confirmed, 0
