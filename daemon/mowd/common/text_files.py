"""Text files as people save them: any Unicode encoding or code page, and any line ends.

A byte-order mark settles the encoding. Without one, the text is UTF-16 if every other byte is
zero, and otherwise in the encoding that the caller or a comment in the first line names, or UTF-8.
Nothing in a file tells one code page from another. Lines that are not UTF-8 are therefore read as
Windows-1252, with a warning, only where they look Western European, and are otherwise refused.
"""

import codecs
import io
import itertools
import logging
import re
import unicodedata
from collections.abc import Iterable, Iterator
from pathlib import Path

from mowd.errors import InputError

LARGEST_SMALL_FILE = 16 << 20
LONGEST_LINE = 8 << 20

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_DECLARED = re.compile(rb"[ \t]*#[ \t*-]*(?:en)?coding[ \t]*[:=][ \t]*([-\w.]+)", re.IGNORECASE)
_UNDECODED = re.compile("[\udc80-\udcff]")
_NOT_WESTERN = re.compile(
    rb"[\x80-\xff]{4}|(?<![A-Za-z])[\xc0-\xff]{3}"  # whole words of another script
    rb"|(?:[\x81-\x9f][\x40-\xfc]){2}"  # two bytes a character
    rb"|[\x81\x83\x8d\x8f\x90\x9d]|[\xa3\xa5\xb3\xb9\xbc\xbe][a-z\xc0-\xff]"  # signs as letters
)
_TERMINAL_CODE = re.compile(r"(?:\x1b\[|\x9b)[0-?]*[ -/]*[@-~]|\x1b\][^\x07\x1b]*(?:\x07|\x1b\\)")
_CONTROL = re.compile("[\x00-\x08\x0e-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ufeff\ud800-\udfff]")

log = logging.getLogger(__name__)


def read_text(path: Path) -> str:
    """The whole of a small file, each line ending in a line feed."""
    try:
        with path.open("rb") as file:
            data = file.read(LARGEST_SMALL_FILE + 1)
    except OSError as error:
        raise unreadable(path, error) from None
    if len(data) > LARGEST_SMALL_FILE:
        raise InputError(f"{path} is larger than {LARGEST_SMALL_FILE >> 20} MB; is it a log?")
    return "".join(decode_lines([data], str(path)))


def without_controls(text: str) -> str:
    """Text from a log as a person would see it: on one line, with no colour or control codes."""
    if text.isascii() and text.isprintable():
        return text
    return " ".join(
        unicodedata.normalize("NFC", _CONTROL.sub("", _TERMINAL_CODE.sub("", text))).split()
    )


def unreadable(path: str | Path, error: OSError) -> InputError:
    """The error for a file that the system would not give."""
    return InputError(f"cannot read {path}: {error.strerror or error}")


def is_encoding(name: str) -> bool:
    """Whether files can be read in the encoding of this name."""
    try:
        "a".encode(name).decode(name, "replace")
    except (LookupError, ValueError):
        return False
    return True


def decode_lines(chunks: Iterable[bytes], name: str, encoding: str | None = None) -> Iterator[str]:
    """The lines of the file called `name`, each ending in a line feed."""
    chunks = iter(chunks)
    head = next(chunks, b"")
    encoding = _encoding_of(head, name, encoding)
    errors = "replace" if encoding else "surrogateescape"
    decoder = io.IncrementalNewlineDecoder(
        codecs.getincrementaldecoder(encoding or "utf-8")(errors), translate=True
    )
    rest, count, warned = "", 0, False
    for chunk in itertools.chain([head], chunks, [None]):
        try:
            text = rest + decoder.decode(chunk or b"", final=chunk is None)
        except UnicodeError as error:
            raise InputError(f"{name} is not {encoding} text: {error}") from None
        if chunk is None and text and not text.endswith("\n"):
            text += "\n"
        lines = io.StringIO(text, newline="\n").readlines() if "\n" in text else [text]
        if len(text) > LONGEST_LINE and len(longest := max(lines, key=len)) > LONGEST_LINE:
            raise InputError(
                f"{name}, line {count + lines.index(longest) + 1} is longer than the limit of "
                f"{LONGEST_LINE >> 20} MB; is it a text file, with a record on each line?"
            )
        rest = lines.pop() if lines and not text.endswith("\n") else ""
        if not text.isascii():
            for i, line in enumerate(lines):
                if _UNDECODED.search(line):
                    line = _as_western(line, f"{name}, line {count + i + 1}", warn=not warned)
                    warned = True
                # Files that were joined have a mark at the start of each part.
                lines[i] = line.lstrip("\ufeff")
        count += len(lines)
        yield from lines


def _encoding_of(head: bytes, name: str, given: str | None) -> str | None:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if given:
        return given
    even, odd = head[0:1024:2], head[1:1024:2]
    if odd.count(0) > len(odd) / 2 > 2 * even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 2 > 2 * odd.count(0):
        return "utf-16-be"
    if head[:1024].count(0) > 3:
        raise InputError(f"{name} is not a text file; save or export it as UTF-8 text")
    if not (declared := _DECLARED.match(head)):
        return None
    if not is_encoding(encoding := declared[1].decode()):
        raise InputError(f'{name}, line 1: "{encoding}" is not an encoding such as windows-1250')
    return encoding


def _as_western(line: str, place: str, *, warn: bool) -> str:
    raw = line.encode(errors="surrogateescape")
    fix = (
        'save the file as UTF-8, or name its code page in a first line such as "# encoding: '
        'windows-1250" (for a log, also with --encoding)'
    )
    if _NOT_WESTERN.search(raw):
        raise InputError(f"{place} is not UTF-8, and its encoding cannot be told; {fix}")
    # Any UTF-8 beside a stray byte stays as it is.
    line = _UNDECODED.sub(lambda byte: bytes([ord(byte[0]) & 0xFF]).decode("cp1252"), line)
    if warn:
        word = next(word for word in line.split(" ") if not word.isascii()).strip()[-40:]
        log.warning(
            '%s is not UTF-8, so it is read as Windows-1252 ("%s"); if that is wrong, %s',
            *(place, word, fix),
        )
    return line
