"""What has been wrong with the input lately. It holds only so much, however much is wrong."""

from copy import deepcopy
from typing import Any

from mowd.intake.formats.values import shown

REMEMBERED_FOR = 900.0

_MOST_COMPLAINTS = 20
_MOST_SUBJECTS = 200
_MOST_VALUES = 20


class InputProblems:
    """Keeps the recent problems with the input, for the status. Its size is bounded."""

    def __init__(self, snapshot: dict[str, Any]) -> None:
        kept = deepcopy(snapshot)
        self.now = 0.0
        self._recent: dict[str, list[Any]] = kept.get("recent", {})
        self.codes: dict[str, list[str]] = kept.get("codes", {})
        """For each asset's signal, the codes that have no meaning."""
        self.strangers: dict[str, list[str]] = kept.get("strangers", {})
        """For each signal's topic, the names that are not of this line."""

    def snapshot(self) -> dict[str, Any]:
        return deepcopy({"recent": self._recent, "codes": self.codes, "strangers": self.strangers})

    def add(self, subject: str, text: str) -> None:
        """Note a problem.

        A subject keeps its first text while it lasts, so the status is steady.
        """
        if subject in self._recent:
            self._recent[subject][1] = self.now
        elif len(self._recent) < _MOST_COMPLAINTS:
            self._recent[subject] = [text, self.now]

    def unmapped(self, subject: str, code: Any) -> None:
        text = shown(code)
        _note(self.codes, subject, text)
        self.add(f"{subject} code", f"{subject} sent the code {text}; add it to the signal's codes")

    def stranger(self, topic: str, name: str) -> None:
        _note(self.strangers, topic, shown(name))

    def expire(self) -> None:
        recent = self._recent.items()
        self._recent = {k: v for k, v in recent if abs(self.now - v[1]) <= REMEMBERED_FOR}

    def texts(self) -> list[str]:
        return [text for text, _ in self._recent.values()]


def _note(lists: dict[str, list[str]], subject: str, text: str) -> None:
    if subject in lists or len(lists) < _MOST_SUBJECTS:
        known = lists.setdefault(subject, [])
        if text not in known and len(known) < _MOST_VALUES:
            known.append(text)
