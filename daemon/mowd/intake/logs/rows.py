"""What the readers of all formats have in common."""

from collections.abc import Callable
from typing import Any

Row = tuple[int, Any, str, bytes, tuple[Any, ...]]
"""A row's number, its time as written, a topic, a payload, and any further fields of a Message."""

Reject = Callable[[int, str], None]
"""Takes the number of a bad row, and what is wrong with it."""


class AmbiguousError(ValueError):
    """Raised for a value with two meanings. It stops the reading, as other rows will be alike."""


def quoted(value: object) -> str:
    """A value for a message: short, and on one line."""
    text = "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(value)[:61])
    return f'"{text}"' if len(text) <= 60 else f'"{text[:57]}..."'
