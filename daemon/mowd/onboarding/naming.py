"""What the name of a value says: its role, and the machine or buffer that it belongs to."""

import re
from typing import NamedTuple

from mowd.intake.logs.headers import plain
from mowd.intake.logs.words import flag_role
from mowd.onboarding import words
from mowd.onboarding.shapes import PayloadRecord

_BUFFER = re.compile(r"[bq]\d{1,3}")


class ParsedName(NamedTuple):
    """The role and the asset that the name of a value suggests."""

    role: str | None
    asset: str | None
    scope: tuple[str, ...]
    """What stands before the asset, such as the site and the line."""
    joined: bool = False
    """Whether the asset shares a level with the role, as in DoorState."""


def name_of(record: PayloadRecord, path: str) -> ParsedName:
    """Reads the topic, the tag and the field's path as one row of levels."""
    levels = _levels(record, path)
    named = [level for level in levels if plain(level) not in words.NEUTRAL]
    role, rest = _split(named[-1]) if named else (None, "")
    if role is None and named and (flag := flag_role(named[-1])):
        role, rest = flag, ""
    if role is None:
        if named and len(named) > 1 and (before := _split(named[-2]))[0] and not before[1]:
            return ParsedName(before[0], named[-1], tuple(named[:-2]))
        told = (
            [plain(level) for level in levels[levels.index(named[-1]) :]] if named else ["status"]
        )
        role = "state" if "status" in told else "level" if is_buffer(rest) else None
        return ParsedName(role, rest or None, tuple(named[:-1]))
    parent = named[-2] if len(named) > 1 else None
    if not rest:
        role = "level" if role == "count" and is_buffer(parent or "") else role
        return ParsedName(role, parent, tuple(named[:-2]))
    return ParsedName(role, rest, tuple(named[:-1]), True)


def is_buffer(name: str) -> bool:
    return bool(_BUFFER.fullmatch(plain(name)) or _words(name) & words.BUFFER_WORDS)


def is_no_station(name: str) -> bool:
    """Whether it names a part of a machine, or a fluid."""
    return bool(_words(name)) and _words(name) <= words.NOT_PARTS


def _words(name: str) -> set[str]:
    return {word[0].casefold().rstrip("0123456789") for word in words.words(name)}


def _levels(record: PayloadRecord, path: str) -> list[str]:
    levels = record.topic.split("/")
    if record.topic.startswith("spBv1.0/"):
        levels = [level for level in levels[1:] if level != "+"]
    elif record.shape == "MTConnect":
        # MTConnect/Observation/DEVICE/COMPONENT/.../ITEM
        levels = [*levels[2:3], levels[-1]] if record.tag is None else []
    elif record.topic.startswith("log/"):
        levels = [part for level in levels for part in level.split(".")]
    elif len(levels) > 1:
        levels[-1:] = levels[-1].split(".")
    tag = re.split(r"[./:\\]", record.tag) if record.tag else []
    if tag and levels[-len(tag) :] == tag:
        tag = []
    levels = [level.strip() for level in (*levels, *tag, *path.split(".")) if level.strip()]
    # A field often repeats the last level of its topic.
    named = [i for i, level in enumerate(levels) if plain(level) not in words.NEUTRAL]
    if path and len(named) > 1 and _split(levels[named[-1]])[0]:
        role, rest = _split(levels[named[-2]])
        if role and not rest:
            del levels[named[-2]]
    return levels


def _split(level: str) -> tuple[str | None, str]:
    """The role that a level such as "Press2_GoodCount" ends or starts with, and the rest of it."""
    found = words.words(level)
    lower = [word[0].casefold() for word in found]
    if lower[-2:] == ["fill", "level"]:
        lower[-2] = "level"
    own = [
        i for i, word in enumerate(lower) if word not in words.ROLES and word not in words.FILLERS
    ]
    if own and own[0] and (lower[own[0] - 1] == "machine" or lower[own[0]].isdigit()):
        own.insert(0, own[0] - 1)
    inside = range(own[0], own[-1] + 1) if own else range(0)
    after = lower[inside.stop :]
    # What follows the role is the subject in AlarmText, and a machine in state_Press.
    separated = bool(own) and not level[found[own[0]].start() - 1].isalnum()
    around = after or (lower[: inside.start] if separated else [])
    roles = {words.ROLES.get(word) for word in around}
    role = next((role for role in words.STRONGEST_FIRST if role in roles), None)
    if role is None or not own:
        return role, "" if role else level
    rest = level[found[own[0]].start() : found[own[-1]].end()]
    if role == "count" and is_buffer(rest):
        role = "level"
    return role, "" if plain(rest) in words.BUFFER_WORDS - {"infeed", "outfeed"} else rest
