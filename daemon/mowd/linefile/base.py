"""What the sections of a line file or a study file are made of.

A validator raises ValueError with the rest of a sentence whose subject is the value: the loader
puts the place and the value in front.
"""

import difflib
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationInfo,
    WithJsonSchema,
)

from mowd.common.times import parse_duration

LONGEST_DURATION = 10 * 366 * 86400.0


class Section(BaseModel):
    """The base of every table in a line file or a study file.

    It refuses unknown keys. A key's docstring becomes its description in the JSON Schema.
    """

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        use_attribute_docstrings=True,
        str_strip_whitespace=True,
    )


def suggest(word: str, known: Iterable[str]) -> str:
    """The fix to suggest for a word that is not one of `known`."""
    by_case = {name.lower(): name for name in known}
    close = difflib.get_close_matches(word.lower(), by_case, n=1, cutoff=0.65)
    if close:
        return f'did you mean "{by_case[close[0]]}"?'
    names = list(by_case.values())
    return f"use one of {', '.join(names[:20])}{', ...' if len(names) > 20 else ''}"


def _fits_a_topic(name: str) -> str:
    if not name or any(c in "/+#" or not c.isprintable() for c in name):
        raise ValueError("goes into MQTT topics, so write some text without /, + or #")
    return name


def _declared(kind: str) -> AfterValidator:
    def check(name: str, info: ValidationInfo) -> str:
        known = (info.context or {}).get(kind)
        if known is not None and name not in known:
            fix = suggest(name, known) if known else f"add a [[{kind}]] with that name"
            raise ValueError(f"is not a {kind} of this line; {fix}")
        return name

    return AfterValidator(check)


def _beside_the_file(path: Path, info: ValidationInfo) -> Path:
    folder: Path = (info.context or {}).get("folder", Path())
    return folder / path


def _duration(value: Any) -> float:
    if (seconds := parse_duration(value)) > LONGEST_DURATION:
        raise ValueError("is longer than ten years; give less")
    return seconds


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


Duration = Annotated[
    float,
    BeforeValidator(_duration),
    WithJsonSchema({"type": ["number", "string"], "examples": [90, "90s", "1h30m"]}),
]
Name = Annotated[str, Field(max_length=100), AfterValidator(_fits_a_topic)]
MachineName = Annotated[str, _declared("machine")]
BufferName = Annotated[str, _declared("buffer")]
MachineNames = Annotated[
    tuple[MachineName, ...],
    Field(min_length=1),
    BeforeValidator(_listed),
    WithJsonSchema({"type": ["string", "array"], "items": {"type": "string"}}),
]
"""One name, or a list of them."""
RelativePath = Annotated[Path, AfterValidator(_beside_the_file)]
"""A path that counts from the folder of the file that names it."""
