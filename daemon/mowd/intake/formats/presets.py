"""What is known of common gateways: the shapes of their payloads, and their codes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from mowd.events import STATES

Table = Mapping[str, Sequence[bool | float | str]]


@dataclass(frozen=True)
class PayloadShape:
    """The fields in which a gateway's payload has its tags, values and times.

    Where several fields are listed, the first one that is present is used.
    """

    each: str | None = None
    tag: tuple[str, ...] = ()
    value: tuple[str, ...] = ()
    time: tuple[str, ...] = ()
    sent: str | None = None
    """When the message left, where `time` is when the value last changed."""
    quality: tuple[str, ...] = ()
    unavailable: tuple[str, ...] = ()


PLAIN = PayloadShape(time=("ts", "timestamp"))
SHAPES = {
    "node-red": PayloadShape(value=("payload",), time=("ts", "timestamp")),
    "kepware": PayloadShape("values", ("id",), ("v",), ("t",), "timestamp", ("q",)),
    "ignition": PayloadShape(
        tag=("name", "tagPath"), time=("timestamp",), quality=("qualityCode", "quality")
    ),
    "umh": PayloadShape(time=("start_time_unix_ms", "timestamp_ms")),
    "mtconnect": PayloadShape(
        tag=("name", "dataItemId", "type"),
        value=("result",),
        time=("timestamp",),
        sent="sent",
        unavailable=("unavailable",),
    ),
    "sparkplug": PayloadShape("metrics", ("name",), ("value",), ("time",), "sent", ("quality",)),
}

GOOD = (True, "good", "ok", "192..255")
"""The usual marks of a value that can be trusted. The numbers are OPC DA's and Ignition's."""

CODES: dict[str, Table] = {
    "packml": {
        "running": (6, "execute"),
        "waiting": (5, 13, 14, "suspended", "suspending", "unsuspending"),
        "failed": (
            *(1, 8, 9, 10, 11, 12),
            *("clearing", "aborting", "aborted", "holding", "held", "unholding"),
        ),
        "idle": (
            *(2, 3, 4, 7, 15, 16, 17),
            *("stopped", "starting", "stopping", "resetting", "completing", "complete"),
            "completed",
        ),
        "unknown": (0, "undefined"),
    },
    "umh": {
        "running": ("10000..29999",),
        "unknown": ("30000..39999",),
        "failed": ("40000..59999", "180000..209999", "220000..229999"),
        "starved": ("60000..69999",),
        "blocked": ("70000..79999",),
        "waiting": ("80000..99999",),
        "idle": ("100000..149999",),
        "off": ("150000..179999",),
        "maintenance": ("210000..219999",),
    },
    "mtconnect": {
        "running": ("active",),
        "waiting": ("ready", "wait", "program_completed"),
        "failed": ("interrupted", "stopped"),
        "idle": ("feed_hold", "program_stopped", "optional_stop", "program_optional_stop"),
    },
}

STATE_WORDS: Table = {state: (state,) for state in (*STATES, "waiting")}
EVENT_WORDS: Table = {
    **STATE_WORDS,
    "start": ("start", "started"),
    "finish": ("finish", "finished"),
    "scrap": ("scrap", "scrapped"),
}
FLAG_WORDS: Table = {
    "true": (True, 1, -1, "on", "yes", "online", "available", "triggered", "fault"),
    "false": (False, 0, "off", "no", "offline", "armed", "normal", "warning"),
}
