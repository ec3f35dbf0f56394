"""Topic filters that do not overlap. A broker may send a message once for each that matches."""

from collections.abc import Iterable
from itertools import zip_longest


def disjoint(filters: Iterable[str]) -> list[str]:
    """Filters that match all that these do. Any two that overlap give way to one wider one."""
    wild: list[str] = []
    given = list(dict.fromkeys(filters))
    for one in filter(has_wildcard, given):
        while other := next((known for known in wild if overlap(known, one)), None):
            wild.remove(other)
            one = _widened(other, one)
        wild.append(one)
    homes = (next((w for w in wild if overlap(w, one)), one) for one in given)
    return list(dict.fromkeys(homes))


def has_wildcard(topic: str) -> bool:
    return "+" in topic or "#" in topic


def overlap(one: str, other: str) -> bool:
    """Whether some topic matches both."""
    if one.startswith("$") != other.startswith("$"):
        return False  # No wildcard at the start matches such a topic.
    for a, b in zip_longest(one.split("/"), other.split("/")):
        if "#" in (a, b):
            return True
        if a is None or b is None or (a != b and "+" not in (a, b)):
            return False
    return True


def _widened(one: str, other: str) -> str:
    levels: list[str] = []
    for a, b in zip_longest(one.split("/"), other.split("/")):
        if "#" in (a, b):
            return "/".join([*levels, "#"])
        levels.append(a if a == b else "+")
    return "/".join(levels)
