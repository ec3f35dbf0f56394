"""The decoder's records from what `asdict` made of them. The two share no list."""

from copy import deepcopy
from typing import Any, TypeVar

Record = TypeVar("Record")


def restored(kind: type[Record], fields: dict[str, Any] | None) -> Record:
    """A field that this version does not know is passed over, and one that is absent is new."""
    known = getattr(kind, "__dataclass_fields__", ())
    return kind(**{name: deepcopy(v) for name, v in (fields or {}).items() if name in known})
