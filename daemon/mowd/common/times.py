"""Times and durations as text. Inside mowd a time is epoch seconds, and a duration is seconds."""

import math
import re
from datetime import UTC, datetime
from functools import lru_cache

_UNITS = {"d": 86400.0, "h": 3600.0, "m": 60.0, "min": 60.0, "s": 1.0, "sec": 1.0, "ms": 0.001}
_PART = r"\s*(\d+(?:\.\d*)?|\.\d+)\s*(ms|min|sec|d|h|m|s)"


def parse_duration(value: object) -> float:
    """Seconds from a number, or from text such as "90s" and "1h30m". Raises ValueError."""
    seconds = math.nan
    if isinstance(value, str) and re.fullmatch(f"(?:{_PART})+", value.strip().lower()):
        seconds = sum(float(n) * _UNITS[unit] for n, unit in re.findall(_PART, value.lower()))
    elif isinstance(value, str | int | float) and not isinstance(value, bool):
        try:
            seconds = float(value)
        except (ValueError, OverflowError):
            seconds = math.nan
    if not math.isfinite(seconds):
        raise ValueError('is not a duration; write seconds, or text such as "90s", "10m", "1h30m"')
    if seconds < 0:
        raise ValueError("is negative; a duration is 0 or more")
    return seconds


def format_duration(seconds: float) -> str:
    """Such as "4.5s", "6m30s" or "2h05m": for people, and `parse_duration` reads it."""
    if seconds < 59.95:
        return f"{round(seconds, 1):g}s"
    minutes, rest = divmod(round(seconds), 60)
    if minutes < 60:
        return f"{minutes}m{rest:02d}s" if rest else f"{minutes}m"
    hours, rest = divmod(round(seconds / 60), 60)
    return f"{hours}h{rest:02d}m" if rest else f"{hours}h"


@lru_cache(maxsize=256)
def iso(ts: float) -> str:
    """ISO 8601 in UTC, to the millisecond."""
    moment = datetime.fromtimestamp(round(ts, 3), UTC)
    return moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")


def epoch(text: str) -> float:
    """The inverse of `iso`."""
    return datetime.fromisoformat(text).timestamp()
