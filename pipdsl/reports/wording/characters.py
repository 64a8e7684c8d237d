"""How text takes up room, and the one place where invisible characters are made visible."""

from collections.abc import Callable
from itertools import accumulate
from unicodedata import combining, east_asian_width


def printable(text: str) -> str:
    """The text with control, format and other invisible characters spelled out, as in `<U+001B>`."""
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else f"<U+{ord(char):04X}>" for char in text)


def width(text: str) -> int:
    """How many columns of a terminal the text takes."""
    if text.isascii():
        return len(text)
    return sum(0 if combining(char) else 2 if east_asian_width(char) in "WF" else 1 for char in text)


def padding(text: str, room: int) -> str:
    """The spaces that fill the text up to this many columns."""
    return " " * (room - width(text))


def clip(text: str, room: int, measure: Callable[[str], int] = width, gap: str = "…") -> str:
    """The text, less its middle if it does not fit: names tend to differ at their ends."""
    if measure(text) <= room:
        return text
    half = max(0, room - measure(gap)) / 2
    head = sum(used <= half + 0.5 for used in accumulate(map(measure, text[:room])))
    tail = sum(used <= half for used in accumulate(map(measure, text[::-1][:room])))
    return text[:head] + gap + text[len(text) - tail :]
