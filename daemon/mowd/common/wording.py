"""Small pieces of the text that people read."""


def counted(number: int, thing: str) -> str:
    """Such as "1 machine" or "3 machines"."""
    return f"{number} {thing}{'s' * (number != 1)}"


def printable(text: str, stand_in: str = "?") -> str:
    """Text from outside, without the characters that could break a line or steer a terminal."""
    return "".join(c if c.isprintable() else stand_in for c in text)
