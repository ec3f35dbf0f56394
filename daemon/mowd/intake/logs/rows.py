"""What the readers of all formats have in common."""

from collections.abc import Callable
from typing import Any

Row = tuple[int, Any, str, bytes, tuple[Any, ...]]
"""A row's number, its time as written, a topic, a payload, and any further fields of a Message.

If the time is a `Period`, the last item is the row's state (None for an operation) and the payload
of its end.
"""

Period = tuple[str, str, float, float | None]
"""A start and an end as written, the seconds in which the end's clock repeats, and a duration."""

TimedRow = tuple[int, float, int, str, bytes, tuple[Any, ...], tuple[Any, ...]]
"""A row's number, a time, 0 for an end and else 1, a topic, a payload, further fields of a Message,
and for a period of a machine's state its start, its end and the state."""

Reject = Callable[[int, str], None]
"""Takes the number of a bad row, and what is wrong with it."""


class AmbiguousError(ValueError):
    """Raised for a value with two meanings. It stops the reading, as other rows will be alike."""


def quoted(value: object) -> str:
    """A value for a message: short, and on one line."""
    text = "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(value)[:61])
    return f'"{text}"' if len(text) <= 60 else f'"{text[:57]}..."'
