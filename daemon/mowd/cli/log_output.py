"""Where `mowd record`, `mowd export` and `mowd simulate` write their logs."""

import gzip
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import IO

from mowd.errors import InputError
from mowd.events import Message


@contextmanager
def log_output(path: Path | None, *, live: bool = False) -> Iterator[Callable[[Message], None]]:
    """A function that writes a message to the file or stdout. A `live` log is appended to."""
    from mowd.intake.logs.jsonl import encode_line

    def write(message: Message) -> None:
        file.write(encode_line(message) + "\n")
        if live:
            file.flush()

    try:
        with nullcontext(sys.stdout) if path in (None, Path("-")) else _open(path, live) as file:
            yield write
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(f"{path or 'stdout'} cannot be written: {error.strerror}") from None


def _open(path: Path | None, add: bool) -> IO[str]:
    assert path is not None
    if path.suffix == ".gz":
        return gzip.open(path, "at" if add else "wt", encoding="utf-8")
    cut_short = False
    if add and path.is_file() and path.stat().st_size:
        with path.open("rb") as earlier:
            earlier.seek(-1, 2)
            cut_short = earlier.read() != b"\n"
    file = path.open("a" if add else "w", encoding="utf-8")
    file.write("\n" if cut_short else "")
    return file
