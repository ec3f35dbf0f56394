"""Whether the values that were heard fit a role, and what each then means."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

from mowd.intake.formats import presets
from mowd.intake.formats.values import as_code
from mowd.intake.logs.headers import plain
from mowd.intake.logs.words import STATE_WORDS
from mowd.intake.signals.codes import CodeTable
from mowd.linefile.inputs import ANY_CODE, FLAGS, code_range
from mowd.linefile.line import LARGEST_CAPACITY
from mowd.onboarding import words

Code = str | float

_MOST_CODES = 40


@dataclass
class Meanings:
    """How to read a field's values in one role: the preset, the codes and any doubt."""

    role: str
    of: Callable[[Code], Any]
    """A code's meaning or number, or None."""
    preset: str | None = None
    codes: dict[str, list[Code]] = field(default_factory=dict)
    """What a signal needs besides the preset."""
    unmapped: list[Code] = field(default_factory=list)
    """The most frequent first."""
    doubt: str | None = None


def meanings(
    role: str | None,
    codes: list[Code],
    preset: str | None,
    name: str,
    by_asset: Iterable[list[Code]] = (),
) -> Meanings | None:
    """The reading of the values in the role that their name suggests, or in one that they show."""
    heard = Counter(code for code in codes if code not in ("", "null"))
    if not heard:
        return None
    whole = [c for c in codes if isinstance(c, float) and c.is_integer() and c >= 0]
    numeric = len(whole) >= 0.9 * heard.total()
    if role in ("level", "health") and numeric:
        fits = sum(n <= LARGEST_CAPACITY if role == "level" else 1 <= n <= 21 for n in whole)
        # One that only ever rises is a count of what has passed.
        endless = len(set(whole)) > 50 and _rises(whole)
        return (
            Meanings(role, _number(LARGEST_CAPACITY))
            if fits >= 0.9 * len(whole) and not endless
            else None
        )
    if role in ("count", "scrap") and numeric:
        return Meanings(role, _number(2**53)) if _rises(whole) else None
    if len(heard) > _MOST_CODES:
        return None
    truths = CodeTable(presets.FLAG_WORDS)
    if all(code in ("online", "offline") for code in heard):
        role = "online"
    if role in (*FLAGS, "online") and all(map(truths.meaning, heard)):
        return Meanings(role, lambda code: truths.meaning(code) == "true")
    if role == "state" and set(heard) <= {"true", "false"}:
        doubt = "true is taken to mean running"
        return Meanings("running", lambda code: code == "true", doubt=doubt)
    events = {words.EVENT_WORDS.get(_word(code)) for code in heard}
    if {"start", "finish"} <= events or (role == "event" and events & {"start", "finish"}):
        return _events(heard, [set(own) for own in by_asset])
    return _states(role == "state", heard, preset, name)


def _number(largest: int) -> Callable[[Code], float | None]:
    return lambda c: c if isinstance(c, float) and c.is_integer() and 0 <= c <= largest else None


def _rises(numbers: list[float]) -> bool:
    steps = Counter(b > a for a, b in pairwise(numbers) if a != b)
    return steps[False] <= 1 + steps[True] / 10


def _word(code: Code) -> str:
    return plain(code) if isinstance(code, str) else ""


def _by_meaning(heard: Counter[Code], table: Mapping[str, str]) -> dict[str, list[Code]]:
    codes: dict[str, list[Code]] = {}
    for code, _ in heard.most_common():
        if meaning := table.get(_word(code)):
            codes.setdefault(meaning, []).append(code)
    return codes


def _events(heard: Counter[Code], by_asset: list[set[Code]]) -> Meanings:
    codes = _by_meaning(heard, words.EVENT_WORDS)
    weaker = []
    for move in ("start", "finish"):
        for weak in (words.BESIDE_THE_WORK, words.HANDLING):
            strong = {code for code in codes.get(move, ()) if _word(code) not in weak}
            for code in [code for code in codes.get(move, ()) if code not in strong]:
                beside = [bool(own & strong) for own in by_asset if code in own]
                if 2 * sum(beside) > len(beside):
                    weaker.append(code)
                    codes[move].remove(code)
    table = CodeTable(codes)
    others = [c for c in heard if not (table.meaning(c) or code_range(c) or c == ANY_CODE)]
    doubt = "the events under ignore are taken to move no part" if others else None
    if weaker:
        doubt = (
            f"{', '.join(map(str, weaker))} is taken for joining or leaving the station's queue, "
            f"and not for the work; {doubt}"
        )
    codes |= {"ignore": others} if others else {}
    return Meanings("event", table.meaning, codes=codes, doubt=doubt)


def _states(named: bool, heard: Counter[Code], preset: str | None, name: str) -> Meanings | None:
    doubt = None
    if preset not in presets.CODES:
        preset, doubt = _preset(named, heard, name)
    known = CodeTable(presets.CODES.get(preset or "", {}), presets.STATE_WORDS)
    strange = Counter({code: n for code, n in heard.items() if not known.meaning(code)})
    codes = _by_meaning(strange, STATE_WORDS)
    if preset == "mtconnect" and codes.get("unknown") == ["unavailable"]:
        del codes["unknown"]
    table = CodeTable(codes, presets.CODES.get(preset or "", {}), presets.STATE_WORDS)

    def of(code: Code) -> str:
        return table.meaning(code) or "unknown"

    unmapped = [c for c, _ in strange.most_common() if _word(c) not in STATE_WORDS]
    told = {table.meaning(code) for code in heard}
    if named:
        # Words of which none is a state's are those of something else, such as a door.
        numbers = all(isinstance(code, float) and code.is_integer() for code in heard)
        fits = numbers or len(unmapped) < len(heard)
    else:
        fits = "running" in told and len(told - {None}) > 1 and len(unmapped) <= len(heard) / 2
    if codes and not doubt:
        doubt = "these codes are read by their words; add those that were not heard"
    return Meanings("state", of, preset, codes, unmapped, doubt) if fits else None


def _preset(named: bool, heard: Counter[Code], name: str) -> tuple[str | None, str | None]:
    def covers(preset: str) -> bool:
        table = CodeTable(presets.CODES[preset])
        return all(table.meaning(code) or code == as_code("UNAVAILABLE") for code in heard)

    said = plain(name)
    if "packml" in said or "statecurrent" in said or (covers("packml") and "execute" in heard):
        return "packml", None
    if "execution" in said and covers("mtconnect"):
        return "mtconnect", None
    if named and covers("packml") and 6 in dict(heard.most_common(2)):
        return "packml", "the codes look like PackML's, with 6 for running, but vendors renumber"
    if named and covers("umh"):
        return "umh", "the codes look like those of the United Manufacturing Hub"
    return None, None
