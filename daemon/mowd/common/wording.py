"""Small pieces of the text that people read."""

import re

ISOLATE_FIRST = "An idle machine can start by itself. Isolate it before any work."
"""It goes with every window that is offered to people."""

_FORMULA = re.compile(r'(?:^|(?<=[;\t\r\n]))(?=[\s"]*[=+@-])')


def spreadsheet_text(cell: str) -> str:
    """A spreadsheet runs a cell that begins like a formula, unless an apostrophe comes first.

    It may also split the cell at a semicolon, a tab or a line's end, as its locale says.
    """
    return _FORMULA.sub("'", cell)


def counted(number: int, thing: str) -> str:
    """Such as "1 machine" or "3 machines"."""
    return f"{number} {thing}{'s' * (number != 1)}"


def printable(text: str, stand_in: str = "?") -> str:
    """Text from outside, without the characters that could break a line or steer a terminal."""
    return "".join(c if c.isprintable() else stand_in for c in text)
