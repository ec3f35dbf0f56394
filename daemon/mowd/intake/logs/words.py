"""The words that plants' exports use for states and for flags, in their `plain` forms."""

import re

from mowd.events import STATES
from mowd.intake.logs.headers import plain, tokens


def word_table(**lists: str) -> dict[str, str]:
    """The meaning of each word, from the words of each meaning."""
    return {word: meaning for meaning, words in lists.items() for word in words.split()}


def word_list(text: str) -> list[str]:
    return text.split()


def word_set(text: str) -> frozenset[str]:
    return frozenset(text.split())


STOPS = ("failed", "maintenance", "off")

STATE_WORDS = word_table(
    running="run executing execute active producing production productive working busy operating "
    "incycle up lauft produktion betrieb marche",
    starved="starving nomaterial nopart noparts lackofmaterial inletjam materialmangel",
    blocked="blocking full backup outletjam stau ruckstau",
    waiting="wait waiting ready standby suspended",
    failed="fault faulted fail failure error alarm down downtime breakdown jam jammed aborted "
    "estop unplanned unplannedstop unplanneddowntime unscheduled storung stoerung ausfall "
    "ungeplant panne averia guasto",
    maintenance="maint service repair pm plannedmaintenance preventivemaintenance wartung",
    idle="stop stopped paused held hold setup changeover",
    off="poweroff poweredoff shutdown",
    unknown="unavailable offline disconnected",
) | {state: state for state in STATES}

STOP_WORDS = STATE_WORDS | word_table(
    failed="stop stopped stoppage stillstand",
    maintenance="planned plannedstop planneddowntime scheduled geplant",
)
"""In a table with a row for each period, where "stopped" is no idle machine."""

TRUTHS = {
    **dict.fromkeys(("1", "-1", "1.0", "true", "wahr", "vrai", "on", "yes", "y", "ja", "x"), True),
    **dict.fromkeys(("0", "0.0", "false", "falsch", "faux", "off", "no", "n", "nein", ""), False),
}
"""A flag's cell, in lower case."""

_FLAGS = word_table(
    maintenance="maintenance wartung",
    fault="error err fault faulted failed failure alarm down storung stoerung fehler",
    blocked="blocked",
    starved="starved",
    running="busy running run working producing operating incycle active lauft",
)
_BESIDE_A_FLAG = frozenset(("is", "has", "in", "machine", "flag", "bit", "active", "x", "b"))
_FAULT_CLASS = re.compile(r"l|lvl|level|class|code|no|nr|number|id|\d\d?")
_FORMER = word_set("old previous prev last prior former from before alt alter vorher von")


def is_former(name: str) -> bool:
    """Whether a column such as "old_state" has the state that a change leaves."""
    return not _FORMER.isdisjoint(tokens(name))


def is_raised(cell: str, role: str) -> bool | None:
    """Whether a flag is set, if the cell says. A fault's code is 0 while there is none."""
    if role == "fault" and cell.isdecimal():
        return bool(cell.strip("0"))
    return TRUTHS.get(cell.lower())


def flag_role(name: str) -> str | None:
    """The role of a flag with a name such as "Busy", "isRunning" or "ErrorL1"."""
    words = [word for word in tokens(name) if word not in _BESIDE_A_FLAG]
    if whole := _FLAGS.get(plain(name)) or _FLAGS.get(plain(name).removeprefix("is")):
        return whole
    if _FLAGS.get(re.sub(r"(l|lvl|level|class)\d\d?$", "", plain(name))) == "fault":
        return "fault"
    if not words:
        return None
    role = _FLAGS.get(words[0])
    graded = role == "fault" and all(map(_FAULT_CLASS.fullmatch, words[1:]))
    return role if graded or len(words) == 1 else None
