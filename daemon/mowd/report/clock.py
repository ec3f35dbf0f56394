"""Times as a report or a replay shows them: on the plant's clock, or as elapsed time."""

from datetime import datetime, tzinfo

from mowd.intake.logs.timestamps import CALENDAR_FROM


def is_dated(ts: float) -> bool:
    """False for a time that counts from the start of a recording."""
    return ts >= CALENDAR_FROM


def shown_time(ts: float, zone: tzinfo, style: str) -> str:
    """In a strftime style. Elapsed time is hours, minutes and seconds, whatever the style."""
    if is_dated(ts):
        return f"{datetime.fromtimestamp(ts, zone):{style}}"
    minutes, seconds = divmod(round(ts), 60)
    return f"{minutes // 60:02d}:{minutes % 60:02d}:{seconds:02d}"
