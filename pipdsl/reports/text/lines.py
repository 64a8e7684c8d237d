"""Lines of toned text. Whatever `render` puts out is safe for a terminal."""

import textwrap
from collections.abc import Iterable, Sequence
from enum import Enum
from typing import NamedTuple, TypeAlias

from pipdsl.reports.wording.characters import printable, width

PAGE_WIDTH = 100


class Tone(Enum):
    """The values are ANSI attributes."""

    PLAIN = ""
    STRONG = "1"
    FAINT = "2"
    BAD = "1;31"
    GOOD = "32"
    DOUBTFUL = "33"
    GUIDE = "36"


class Toned(NamedTuple):
    text: str
    tone: Tone = Tone.PLAIN


Line: TypeAlias = Sequence[str | Toned]


def render(lines: Iterable[Line], colour: bool) -> str:
    return "".join("".join(_paint(piece, colour) for piece in line).rstrip(" ") + "\n" for line in lines)


def _paint(piece: str | Toned, colour: bool) -> str:
    text, tone = toned(piece)
    return f"\x1b[{tone.value}m{text}\x1b[0m" if colour and text and tone.value else text


def toned(piece: str | Toned) -> Toned:
    """The piece as it will be shown: control characters are spelled out."""
    text, tone = piece if isinstance(piece, Toned) else Toned(piece)
    return Toned(printable(text), tone)


def wrapped(text: str, room: int) -> list[str]:
    """Lines break at spaces only, so that names and paths stay whole."""
    return textwrap.wrap(printable(text), room, break_long_words=False, break_on_hyphens=False)


def paragraph(text: str, lead: str | Toned = "", tone: Tone = Tone.PLAIN) -> list[Line]:
    """The text wrapped to the page, hanging from `lead`."""
    indent = width(toned(lead).text)
    first, *rest = wrapped(text, max(PAGE_WIDTH - indent, 1)) or [""]
    return [(lead, Toned(first, tone)), *((" " * indent, Toned(line, tone)) for line in rest)]


def heading(text: str) -> Line:
    return (Toned(text, Tone.STRONG),)


def separated(blocks: Iterable[Sequence[Line]]) -> list[Line]:
    """The blocks that are not empty, with a blank line between them."""
    return [line for block in blocks if block for line in ((), *block)][1:]
