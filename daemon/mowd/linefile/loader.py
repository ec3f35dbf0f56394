"""Reads a TOML file against a schema, and reports all that is wrong with it at once."""

import json
import logging
import tomllib
import typing
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from mowd.common.text_files import read_text
from mowd.errors import InputError
from mowd.linefile.base import suggest
from mowd.linefile.coherence import declared_names, incoherences, jams
from mowd.linefile.line import build_line
from mowd.linefile.root import Config
from mowd.linefile.slips import as_typed, without_slips

Model = TypeVar("Model", bound=BaseModel)

_SECRET_WORDS = ("password", "token", "secret", "url")

log = logging.getLogger(__name__)


def read_line_file(path: Path) -> Config:
    """Read a line file, but not the files that it names. `mowd.config` reads those too."""
    raw = read_toml(path)
    try:
        return parse_config(raw, path)
    except InputError as error:
        tables, changes = without_slips(raw)
        try:
            config = parse_config(tables, path)
        except InputError:
            raise error from None
    log.warning("%s: %s", path, "; ".join(changes))
    return config


def parse_config(raw: dict[str, Any], path: Path = Path("line file")) -> Config:
    """Check the tables of a line file. Relative paths in it count from the folder of `path`."""
    names = {kind: declared_names(raw, kind) for kind in ("machine", "buffer")}
    config = validate(Config, raw, path, context=names, also=incoherences(raw))
    line = build_line(config.line, config.machine, config.buffer, config.product)
    _refuse(path, jams(line, {"passive": config.passive.method, "active": config.active.method}))
    return config


def read_toml(path: Path) -> dict[str, Any]:
    """The tables of a TOML file."""
    text = as_typed(read_text(path))
    try:
        return tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except RecursionError:
        raise InputError(f"{path} is nested too deeply to be read") from None
    except ValueError as error:
        fix = 'put text and durations in straight quotes, as in cycle_time = "62s"'
        if "\N{NO-BREAK SPACE}" in text:
            fix = "it has no-break spaces, as pasted text may; replace them with plain ones"
        raise InputError(f"{path} is not valid TOML: {error}; {fix}") from None


def validate(
    model: type[Model],
    raw: dict[str, Any],
    path: Path,
    *,
    context: dict[str, Any] | None = None,
    also: Sequence[str] = (),
) -> Model:
    """Check `raw` against `model`. The problems in `also` are reported with those found here."""
    problems = list(also)
    try:
        checked = model.model_validate(raw, context={"folder": path.parent, **(context or {})})
    except ValidationError as invalid:
        errors = invalid.errors()
        # A list whose items are all wrong is also reported as too short, which helps nobody.
        inner = {error["loc"][:n] for error in errors for n in range(len(error["loc"]))}
        errors = [e for e in errors if not (e["type"] == "too_short" and e["loc"] in inner)]
        problems[:0] = [_describe(model, raw, error) for error in errors]
    _refuse(path, problems)
    return checked


def _refuse(path: Path, problems: Sequence[str]) -> None:
    if problems:
        count = "1 problem" if len(problems) == 1 else f"{len(problems)} problems"
        raise InputError(f"{path} has {count}:" + "".join(f"\n  {p}" for p in problems))


def _describe(model: type[BaseModel], raw: dict[str, Any], error: ErrorDetails) -> str:
    place, value = _place(raw, error["loc"]), error["input"]
    if error["type"] == "extra_forbidden":
        *parents, key = error["loc"]
        return f"{place}: unknown key; {suggest(str(key), _keys(model, parents))}"
    if error["type"] == "missing":
        if model is Config and len(error["loc"]) == 1:
            header = "[line]" if place == "line" else f"[[{place}]]"
            return f"{place}: missing; add a {header} table"
        return f"{place}: missing; add it"
    rule = error["msg"].removeprefix("Value error, ").replace("Input should", "must")
    if error["type"] in ("tuple_type", "list_type") and isinstance(value, dict):
        rule = f"must be a list; write its header in double brackets, [[{error['loc'][-1]}]]"
    elif error["type"] == "model_type":
        rule = "must be a table of keys, with its header in single brackets"
    elif error["type"] == "tuple_type":
        rule = "must be a list, in square brackets"
    if isinstance(value, dict) or any(word in place for word in _SECRET_WORDS):
        return f"{place}: {rule}"
    shown = json.dumps(value, default=str, ensure_ascii=False)
    return f"{place}: {shown if len(shown) <= 60 else shown[:57] + '...'} {rule}"


def _place(raw: dict[str, Any], location: Sequence[str | int]) -> str:
    """Such as "[[machine]] M2, cycle_time"."""
    words: list[str] = []
    node: Any = raw
    for step in location:
        if isinstance(step, str) and isinstance(node, dict):
            node = node.get(step)
            words.append(f"[{step}]" if isinstance(node, dict) and not words else step)
        elif isinstance(step, int) and isinstance(node, list) and step < len(node):
            node = node[step]
            if isinstance(node, dict):
                label = node.get("name") or node.get("id") or f"number {step + 1}"
                words[-1] = f"[[{words[-1]}]] {label}"
            else:
                words[-1] += f" (item {step + 1})"
    return ", ".join(words) or "the file"


def _keys(model: type[BaseModel], parents: Sequence[str | int]) -> list[str]:
    """The keys of the table that `parents` leads to."""
    for step in parents:
        fields = {field.alias or name: field for name, field in model.model_fields.items()}
        if step in fields:
            model = _model_in(fields[step].annotation) or model
    return [field.alias or name for name, field in model.model_fields.items()]


def _model_in(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_model_in, typing.get_args(annotation))), None)
