"""Column headers, in the spellings that people and their software give them."""

import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from functools import lru_cache

from mowd.intake.logs.rows import quoted

Spellings = Mapping[str, Sequence[str]]
"""For each role that a column can have, the `plain` forms of its headers, the likeliest first."""

_REMARK = re.compile(r"\s*[(\[]([^)\]]*)[)\]]")
_TOKEN = re.compile(r"[A-ZÀ-Þ]+(?![a-zß-ÿ])|[^\W\d_][^\W\dA-ZÀ-Þ_]*|\d+")


@lru_cache(maxsize=4096)
def plain(header: str) -> str:
    """A header without its case, accents, punctuation and any remark in brackets."""
    text = unicodedata.normalize("NFKD", header).casefold()
    return "".join(filter(str.isalnum, _REMARK.sub("", text) or text))


@lru_cache(maxsize=4096)
def tokens(header: str) -> tuple[str, ...]:
    """The plain words and numbers of a header such as "StopStart_1 (UTC)", without its remark."""
    text = unicodedata.normalize("NFKC", header)
    return tuple(map(plain, _TOKEN.findall(_REMARK.sub("", text) or text)))


def remark(header: str) -> str:
    """What a header has in brackets, or else its last word: often a unit or a zone."""
    text = unicodedata.normalize("NFKC", header).casefold()
    found = _REMARK.search(text)
    return found[1].strip() if found else re.split(r"[\s_.]+", text.strip(" ._"))[-1]


def tidy_text(cell: str) -> str:
    """Free text with composed accents and plain spaces, so that equal texts are counted as one."""
    return unicodedata.normalize("NFC", cell).replace("\N{NO-BREAK SPACE}", " ")


def column_of(wanted: str | int, headers: Sequence[str]) -> int:
    """The index of a column that the user named or numbered. Raises ValueError."""
    if isinstance(wanted, str):
        if wanted in headers:
            return headers.index(wanted)
        for i, header in enumerate(headers):
            if plain(header) == plain(wanted):
                return i
    if str(wanted).isdecimal() and 1 <= int(wanted) <= len(headers):
        return int(wanted) - 1
    raise ValueError(f"has no column {quoted(wanted)}; its columns are {listed(headers)}")


def find_roles(
    headers: Sequence[str], spellings: Spellings, given: Mapping[str, str | int] | None = None
) -> dict[str, int]:
    """The index of the column in each role, those in `given` first. Raises ValueError."""
    roles = {role: column_of(wanted, headers) for role, wanted in (given or {}).items()}
    forms = [plain(header) for header in headers]
    for role, words in spellings.items():
        free = (i for w in words for i, f in enumerate(forms) if f == w and i not in roles.values())
        if role not in roles and (index := next(free, None)) is not None:
            roles[role] = index
    return roles


def listed(headers: Sequence[str]) -> str:
    """Headers for a message."""
    return ", ".join(map(quoted, headers[:20])) + (", ..." if len(headers) > 20 else "")


def spelled_as(word: str, names: Collection[str]) -> str | None:
    """The one name that differs from `word` only in case, spaces, a full stop or its coding."""

    def folded(text: str) -> str:
        return "".join(unicodedata.normalize("NFKC", text).casefold().split())

    if word in names:
        return word
    alike = [name for name in names if folded(name) == folded(word)]
    if not alike and (bare := re.sub(r"(?<=\d)[.,]0+$|\.$", "", word)) != word:
        return spelled_as(bare, names)
    return alike[0] if len(alike) == 1 else None
