"""`mowd example`: the example files that come with mowd."""

from pathlib import Path
from typing import Annotated

import typer

from mowd.cli._shared import console, table
from mowd.errors import InputError
from mowd.linefile.base import suggest

_PACKAGE = Path(__file__).parent.parent
_FOLDERS = (_PACKAGE / "examples", _PACKAGE.parent.parent / "config")
"""Where a wheel has them, and where the source tree does."""


def command(
    name: Annotated[
        str | None, typer.Argument(help="The example to print, such as serial.")
    ] = None,
) -> None:
    """List the example line files and studies, or print one: mowd example serial > line.toml"""
    examples = example_files()
    if name is None:
        grid = table("Name", "Kind", "About")
        for known, path in examples.items():
            kind = {"studies": "study", "plants": "recorded plant"}.get(path.parent.name, "line")
            grid.add_row(known, kind, _summary(path))
        console().print(grid)
        console().print("\nTo use one: mowd example serial > line.toml")
    elif found := examples.get(Path(name).stem):
        print(found.read_text(encoding="utf-8"), end="")
    else:
        raise InputError(f'there is no example "{name}"; {suggest(name, examples)}')


def example_files() -> dict[str, Path]:
    """By name, the first to read first."""
    folder = next((folder for folder in _FOLDERS if folder.is_dir()), _FOLDERS[0])
    paths = sorted(folder.rglob("*.toml"), key=lambda p: (len(p.parts), p.stem != "serial", p))
    return {path.stem: path for path in paths}


def _summary(path: Path) -> str:
    """The first sentence of its opening comment."""
    opening = path.read_text(encoding="utf-8").partition("\n#\n")[0].replace("#", "")
    return " ".join(opening.split()).partition(". ")[0].rstrip(".")
