"""A buffer of the draft, and a value with the grounds for it."""

from dataclasses import dataclass
from typing import NamedTuple


class DraftValue(NamedTuple):
    """A value for the drafted line file, with the evidence for it."""

    value: float
    grounds: str
    sure: bool = True
    """False where a person must check it."""


@dataclass
class DraftBuffer:
    """A buffer for the drafted line file, with the machines that it joins."""

    sources: tuple[str, ...]
    targets: tuple[str, ...]
    grounds: str
    """Why it is thought to join these machines."""
    sure: bool = True
    name: str | None = None
    """The plant's name for it, if it has one."""
    capacity: DraftValue | None = None
    transit: DraftValue | None = None
    parts: int = 0
    """How many were followed through it."""
