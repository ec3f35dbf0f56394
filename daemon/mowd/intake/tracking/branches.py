"""Guesses a part's branch at a split from the branch that the same part took there last time.

A route is often fixed, though it looks like chance: on some lines each part passes a pair of
stations twice, and so goes back once and on once. A guess is checked when the part turns up.
"""

from dataclasses import dataclass, field

from mowd.common.snapshots import stored

_MOST_PARTS = 1000
_FEWEST, _CLEAR = 3, 0.75


@stored("branches")
@dataclass(slots=True)
class BranchHistory:
    """The branches that named parts have taken. A branch goes by its buffer's name."""

    on_the_way: list[list[str]] = field(default_factory=list)
    """Each part that has left a split and not yet turned up: its id, and then the branches."""
    taken: list[list[str]] = field(default_factory=list)
    """A part's id, and the branch that it last took at a split."""
    followed: dict[str, dict[str, int]] = field(default_factory=dict)
    """For each branch, how often a part then took each branch at its next visit."""

    def guess(self, part: str, branches: list[str]) -> str | None:
        """A part leaves a split. Gives its branch, if the history is clear."""
        others = [entry for entry in self.on_the_way[-_MOST_PARTS:] if entry[0] != part]
        self.on_the_way = [*others, [part, *branches]]
        counts = self.followed.get(self._last(part, branches) or "", {})
        total = sum(counts.values())
        clear = (name for name in branches if counts.get(name, 0) >= _CLEAR * total)
        return next(clear, None) if total >= _FEWEST else None

    def turned_up(self, part: str, buffers: list[str]) -> None:
        """A machine has taken the part from one of these buffers."""
        entry = next((entry for entry in self.on_the_way if entry[0] == part), None)
        if entry is None:
            return
        self.on_the_way.remove(entry)
        if len(found := [name for name in entry[1:] if name in buffers]) != 1:
            return
        if last := self._last(part, entry[1:]):
            counts = self.followed.setdefault(last, {})
            counts[found[0]] = counts.get(found[0], 0) + 1
            self.taken.remove([part, last])
        self.taken = [*self.taken[-_MOST_PARTS:], [part, found[0]]]

    def _last(self, part: str, branches: list[str]) -> str | None:
        return next((name for own, name in self.taken if own == part and name in branches), None)
