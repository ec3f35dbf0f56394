"""A failure's place in the queue for repair. It goes into a snapshot with its stop."""

from dataclasses import dataclass

from mowd.common.snapshots import stored


@stored("queue_place")
@dataclass(slots=True)
class QueuePlace:
    """Whether people are at a failure, and how long it has waited for them."""

    waited: float = 0.0
    """The seconds of its waits that have ended."""
    waiting_since: float | None = None
    attended: float | None = None
    """When people were taken to have come."""
    claimed: bool = False
    """Whether somebody has said that they are at it."""

    def total_wait(self, now: float) -> float:
        return self.waited + (0.0 if self.waiting_since is None else now - self.waiting_since)

    def wait(self, now: float) -> None:
        if self.waiting_since is None:
            self.waiting_since, self.attended, self.claimed = now, None, False

    def attend(self, now: float) -> None:
        if self.attended is None:
            self.waited, self.waiting_since, self.attended = self.total_wait(now), None, now
