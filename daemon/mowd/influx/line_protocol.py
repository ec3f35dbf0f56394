"""InfluxDB's line protocol, in the subset that versions 1, 2 and 3 all read alike."""

import math
from collections.abc import Mapping
from functools import lru_cache

from mowd.common.wording import printable

Value = bool | int | float | str | None

_LONGEST_TAG = 100
_LONGEST_TEXT = 2000
_LARGEST_INTEGER = 2**63 - 1
# The versions disagree on a backslash in a tag, and all refuse one at its end: a look-alike serves.
_TAG_ESCAPES = str.maketrans({"\\": "\u29f5", ",": r"\,", "=": r"\=", " ": r"\ "})


def milliseconds(ts: float) -> int:
    return round(ts * 1000)


def point(
    measurement: str, tags: Mapping[str, str | None], fields: Mapping[str, Value], ts: float
) -> str:
    """One point, timed in milliseconds. Empty tags, and fields of None or NaN, are left out.

    A field's type is its value's, with 0 and 1 for a bool, since booleans do not chart. A text
    field may hold a newline, so a batch of points cannot be split at newlines.
    """
    key = "".join(f",{k}={tag}" for k, v in sorted(tags.items()) if v and (tag := _tag(v)))
    values = ",".join(f"{k}={text}" for k, v in fields.items() if (text := _field(v)))
    return f"{measurement}{key} {values} {milliseconds(ts)}"


@lru_cache(maxsize=8192)
def _tag(value: str) -> str:
    return printable(value[:_LONGEST_TAG], " ").strip().translate(_TAG_ESCAPES)


def _field(value: Value) -> str | None:
    if isinstance(value, str):
        text = value[:_LONGEST_TEXT].encode(errors="replace").decode()
        return '"' + text.replace("\\", "\\\\").replace('"', '\\"') + '"'
    if isinstance(value, int):
        return f"{max(-_LARGEST_INTEGER, min(int(value), _LARGEST_INTEGER))}i"
    return repr(float(value)) if value is not None and math.isfinite(value) else None
