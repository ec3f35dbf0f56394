"""Slips in a typed or pasted line file that have only one meaning, and so are put right."""

import copy
import re
import tomllib
import unicodedata
from collections.abc import Iterable
from typing import Any

from pydantic import ValidationError

from mowd.linefile.coherence import declared_names
from mowd.linefile.root import Config

_FENCE = re.compile(r"^[ \t]*```\w*[ \t]*$", re.MULTILINE)
_CURLY_QUOTES = str.maketrans("“”„\N{NO-BREAK SPACE}", '""" ')


def as_typed(text: str) -> str:
    """TOML without the code fence, no-break spaces and curly quotes that pasting can bring."""
    for version in (text, _FENCE.sub("", text), _FENCE.sub("", text).translate(_CURLY_QUOTES)):
        try:
            tomllib.loads(version)
        except (ValueError, RecursionError):
            continue
        return version
    return text


def without_slips(raw: dict[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """The tables with numbers for "4" and 4.0, and with names as they are declared.

    Also gives each change in words.
    """
    names = {kind: declared_names(raw, kind) or [] for kind in ("machine", "buffer")}
    try:
        Config.model_validate(raw, context=names)
    except ValidationError as invalid:
        errors = invalid.errors()
    else:
        return raw, []
    tables, changes = copy.deepcopy(raw), []
    for error in errors:
        value, known = error["input"], list[str]()
        if error["type"] == "literal_error":
            known = re.findall(r"'(.*?)'", error["ctx"]["expected"])
        for kind, declared in names.items():
            known += declared if f"is not a {kind} of this line" in error["msg"] else ()
        if error["type"] == "int_type" and re.fullmatch(r"\d{1,15}(\.0*)?", str(value).strip()):
            right: object = int(float(value))
        else:
            right = _spelled_as(value, known) if isinstance(value, str) else None
        if right is not None and _put(tables, error["loc"], value, right):
            changes.append(f"{value!r} is read as {right!r}".replace("'", '"'))
    return tables, list(dict.fromkeys(changes))


def _spelled_as(word: str, known: Iterable[str]) -> str | None:
    def folded(text: str) -> str:
        return unicodedata.normalize("NFKC", text).casefold().strip(" .")

    alike = [name for name in known if folded(name) == folded(word)]
    return alike[0] if len(alike) == 1 else None


def _put(node: Any, location: tuple[str | int, ...], wrong: object, right: object) -> bool:
    """A location goes on past a single value that stands for a list of one."""
    for step in location:
        try:
            child = node[step]
        except (LookupError, TypeError):
            return False
        if not isinstance(child, dict | list):
            node[step] = right if child == wrong else child
            return bool(child == wrong)
        node = child
    return False
