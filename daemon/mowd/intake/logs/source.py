"""The bytes of a log: a file or standard input, unpacked if it is gzip."""

import gzip
import io
import itertools
import logging
import os
import sys
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from mowd.common.text_files import decode_lines, unreadable
from mowd.errors import InputError

LARGEST_UNPACKED = 64 << 30
PACKED_FREELY = 64 << 20
"""Up to this size, a file may unpack to any multiple of its own size."""
TIGHTEST_PACKING = 300

_CHUNK = 1 << 17
_UNREAD = {
    b"\xd0\xcf\x11\xe0": "is an old or encrypted Excel file; save it as .xlsx or CSV",
    b"SQLite format 3": "is a database; export a table as CSV, or a journal with mowd export",
    b"PAR1": "is a Parquet file; export it as CSV",
    b"\xfd7zXZ": "is packed with xz; unpack it, or pipe xzcat into mowd with - as the log",
    b"\x28\xb5\x2f\xfd": "is packed with zstd; unpack it, or pipe it into mowd with - as the log",
}

log = logging.getLogger(__name__)


class _Counted(io.RawIOBase):
    """A file that counts what is read of it, and whose first bytes can be seen beforehand."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self.count = 0
        self.head = self._ahead = file.read(2)

    def read(self, size: int = -1) -> bytes:
        data, self._ahead = self._ahead + self._file.read(size - len(self._ahead)), b""
        self.count += len(data)
        return data


@dataclass(frozen=True)
class LogSource:
    """An open log, which can be read once."""

    name: str
    is_workbook: bool
    chunks: Iterator[bytes]
    _file: _Counted
    _size: int

    def lines(self, encoding: str | None) -> Iterator[str]:
        return decode_lines(self.chunks, self.name, encoding)

    def share_read(self) -> float | None:
        """From 0 to 1, or None where that cannot be told."""
        return self._file.count / self._size if self._size and not self.is_workbook else None


@contextmanager
def open_source(path: str | Path) -> Iterator[LogSource]:
    """Open a log, "-" being standard input."""
    piped = str(path) == "-"
    name = "standard input" if piped else str(path)
    with ExitStack() as stack:
        try:
            raw = sys.stdin.buffer if piped else stack.enter_context(Path(path).open("rb"))
            size = 0 if piped else os.fstat(raw.fileno()).st_size
            file = _Counted(raw)
        except OSError as error:
            raise unreadable(name, error) from None
        chunks = _unpacked(file, name) if file.head == b"\x1f\x8b" else _plain(file, name)
        head = next(chunks, b"")
        for mark, complaint in _UNREAD.items():
            if head.startswith(mark):
                raise InputError(f"{name} {complaint}")
        yield LogSource(
            name, head.startswith(b"PK\3\4"), itertools.chain([head], chunks), file, size
        )


def _plain(file: _Counted, name: str) -> Iterator[bytes]:
    try:
        while chunk := file.read(_CHUNK):
            yield chunk
    except OSError as error:
        raise unreadable(name, error) from None


def _unpacked(file: _Counted, name: str) -> Iterator[bytes]:
    size, chunk = 0, b""
    try:
        with gzip.GzipFile(fileobj=file, mode="rb") as packed:
            while piece := packed.read1(_CHUNK):
                size += len(piece)
                if size > min(LARGEST_UNPACKED, max(PACKED_FREELY, TIGHTEST_PACKING * file.count)):
                    raise InputError(
                        f"{name} unpacks to more than {TIGHTEST_PACKING} times its size or "
                        f"{LARGEST_UNPACKED >> 30} GB; if it really is a log, unpack it first"
                    )
                if len(chunk) >= _CHUNK:
                    # The last line is held back, in case the file turns out to be cut short.
                    end = chunk.rfind(b"\n") + 1 or len(chunk)
                    yield chunk[:end]
                    chunk = chunk[end:]
                chunk += piece
    except EOFError:
        log.warning("%s is cut short; the rows before the cut are read", name)
        chunk = chunk[: chunk.rfind(b"\n") + 1]
    except (OSError, zlib.error) as error:
        raise InputError(f"{name} is a damaged gzip file ({error}); copy it again") from None
    yield chunk
