"""`mowd schema`: the JSON Schema of the line file or of a payload."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer
from pydantic import TypeAdapter

from mowd.errors import InputError
from mowd.linefile import Config
from mowd.linefile.base import suggest
from mowd.payloads import PAYLOADS
from mowd.service.runtime.status import Status

_PUBLISHED = {**PAYLOADS, "status": Status}
NAMES = ("line-file", *_PUBLISHED)


def command(
    name: Annotated[str, typer.Argument(help=f"One of {', '.join(NAMES)}.")] = "line-file",
    folder: Annotated[
        Path | None, typer.Option("--all", metavar="DIR", help="Write every schema to a folder.")
    ] = None,
) -> None:
    """Print the JSON Schema of the line file, or of a payload."""
    if name not in NAMES:
        raise InputError(f'there is no schema "{name}"; {suggest(name, NAMES)}')
    if folder is None:
        print(json.dumps(schema(name), indent=2))
        return
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for each in NAMES:
            (folder / f"{each}.json").write_text(json.dumps(schema(each), indent=2) + "\n")
    except OSError as error:
        raise InputError(f"{folder} cannot be written to: {error.strerror}") from None


def schema(name: str) -> dict[str, Any]:
    if name == "line-file":
        found = Config.model_json_schema()
    else:
        found = TypeAdapter(_PUBLISHED[name]).json_schema()
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **found}
