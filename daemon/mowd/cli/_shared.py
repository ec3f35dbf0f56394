"""What several commands have in common: their arguments, and how they print."""

import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Annotated

import typer
from rich import box
from rich.console import Console
from rich.table import Table

from mowd.common.times import parse_duration
from mowd.errors import InputError
from mowd.linefile import Config
from mowd.linefile.base import suggest

LineFile = Annotated[Path, typer.Argument(metavar="LINE", help="The line file.")]
LogFile = Annotated[Path, typer.Argument(metavar="LOG", help="A recorded or exported log.")]
Levels = Annotated[
    list[str] | None,
    typer.Option("--level", metavar="BUFFER=PARTS", help="A buffer's level. Repeatable."),
]

_WIDE = 110


def named_values(
    option: str, texts: Sequence[str] | None, names: Mapping[str, int], kind: str, example: str
) -> Iterator[tuple[str, str]]:
    """The names and the values of a repeated option such as `--level B1=3`."""
    seen = set()
    for text in texts or ():
        name, equals, value = (part.strip() for part in text.rpartition("="))
        if not (equals and name):
            sample = f"{next(iter(names), 'NAME')}={example}"
            raise InputError(f'{option} "{text}" is not NAME=VALUE; write it as {option} {sample}')
        if name not in names:
            fix = suggest(name, names) if names else "it has none"
            raise InputError(f'{option} {text}: "{name}" is no {kind} of this line; {fix}')
        if name in seen:
            raise InputError(f"{option} names {name} twice; keep one")
        seen.add(name)
        yield name, value


def whole_number(option: str, name: str, text: str, least: int, most: int) -> int:
    if not (text.isascii() and text.isdigit() and len(text) < 10 and least <= int(text) <= most):
        raise InputError(f"{option} {name}={text}: give a whole number from {least} to {most}")
    return int(text)


def given_duration(option: str, text: str) -> float:
    """The seconds in an option's value."""
    try:
        return parse_duration(text)
    except ValueError as error:
        raise InputError(f'{option} "{text}" {error}') from None


def given_levels(config: Config, texts: Sequence[str] | None) -> dict[str, int]:
    index = config.buffer_index
    return {
        name: whole_number("--level", name, text, 0, config.buffer[index[name]].capacity)
        for name, text in named_values("--level", texts, index, "buffer", "3")
    }


def refuse_overwrite(option: str, path: Path | None, others: Mapping[str, Path | None]) -> None:
    """Refuse an output that is one of the `others`. Their keys describe them to the user."""
    for name, other in others.items():
        if path and other and path.resolve() == other.resolve():
            raise InputError(f"{path} would overwrite {name}; name another file with {option}")


def console() -> Console:
    """The console for results. Names are shown as typed, and a pipe gets readable lines."""
    width = None if sys.stdout.isatty() else _WIDE
    return Console(markup=False, highlight=False, emoji=False, width=width)


def table(*headers: str) -> Table:
    """A table to print. A header that begins with ">" marks a column of numbers."""
    grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for header in headers:
        justify = "right" if header.startswith(">") else "left"
        grid.add_column(header.lstrip(">"), justify=justify, overflow="fold")  # type: ignore[arg-type]
    return grid


def telling_of_compiling() -> AbstractContextManager[None]:
    """Within this, say on stderr why the first run is slow."""
    from mowd_models._jit import on_first_compile

    text = "mowd: compiling the numerical kernels. That is done once, and can take a minute."
    return on_first_compile(lambda: print(text, file=sys.stderr, flush=True))
