"""The daemon's alarms, its counts, and the payload of mowd/LINE/status."""

import logging
from collections import Counter
from typing import Literal, get_args

from typing_extensions import TypedDict

log = logging.getLogger(__name__)

Alarm = Literal[
    "broker", "subscription", "publish", "clash", "engine", "overrun", "clock", "disk",
    "influxdb", "points", "payload", "webhook", "reload", "policy",
    "notify", "history", "work_orders", "work_orders_post",
]  # fmt: skip
ALARMS: tuple[Alarm, ...] = get_args(Alarm)

COUNTS = {
    "received": "Messages taken in",
    "redelivered": "Messages that the broker sent again, and that counted once",
    "oversized": "Messages refused for their size",
    "ticks": "Ticks worked out",
    "ticks_skipped": "Ticks left out after an overrun or a jump of the clock",
    "faults": "Computations that failed",
    "connections": "Connections made to the broker",
    "messages_dropped": "Messages that retention removed from the journal",
    "messages_unjournalled": "Messages applied, but kept from the journal by a full disk",
    "points_written": "Points that InfluxDB took",
    "points_refused": "Points that InfluxDB refused, and that were set aside",
    "points_dropped": "Points that retention or a full disk removed before InfluxDB took them",
    "news_dropped": "Alerts and responses that the broker, a webhook or a [[notify]] did not take",
}
"""What is counted over the life of the store."""


class Status(TypedDict, total=False):
    """The daemon's state. Its last will has only `ts`, `online`, `instance` and `problems`."""

    ts: str
    valid_until: str
    online: bool
    """True once subscribed. False after a stop, and by last will."""
    instance: str
    """The id of the daemon's store."""
    version: str
    problems: list[str]
    """All that is wrong, in plain words."""
    alarms: list[Alarm]
    """The names of the daemon's own problems. Those of the input have none."""
    advising: bool
    """False while the advice is withdrawn."""
    received: int
    rejected: int
    """Messages set aside as bad."""
    dropped: int
    """Messages and points that retention or a full disk cost, and points that were refused."""
    points_waiting: int
    lag_s: float
    """How long the oldest message that is not yet applied has waited."""
    store_bytes: int


class Health:
    """Holds the daemon's active alarms and its counts. Each change of an alarm is logged once."""

    def __init__(self, counts: dict[str, int] | None = None) -> None:
        self.counts = Counter(counts or {})
        self.alarms: dict[Alarm, str] = {}
        self._lapse: dict[Alarm, float] = {}

    def alarm(self, name: Alarm, problem: str, lasting: float | None = None) -> None:
        """Raise an alarm until it is cleared, or for `lasting` seconds."""
        if self.alarms.get(name) != problem and (lasting is None or name not in self.alarms):
            log.warning("%s", problem)
        self.alarms[name] = problem
        if lasting is not None:
            self._lapse[name] = lasting

    def clear(self, name: Alarm) -> None:
        self._lapse.pop(name, None)
        if self.alarms.pop(name, None):
            log.info("The %s alarm is over", name)

    def age(self, seconds: float) -> None:
        for name in list(self._lapse):
            self._lapse[name] -= seconds
            if self._lapse[name] <= 0:
                self.clear(name)
