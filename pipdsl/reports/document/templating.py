"""What the two formats share: a Jinja2 environment in which no value reaches the output unescaped."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from pipdsl.reports.document.blocks import Piece, Text, pieces
from pipdsl.reports.document.figures.drawing import FONT_SIZE, Ink
from pipdsl.reports.wording import clip, printable

LONGEST_TEXT = 10_000
LONGEST_CELL = 240
"""In characters. Longer texts lose their middle, so that a row of a table fits on a page."""


def visible(text: str, longest: int = LONGEST_TEXT) -> str:
    return printable(clip(text, longest, len))


def _cell(text: Text) -> Text:
    return tuple(map(_shortened, pieces(text)))


def _shortened(piece: Piece) -> Piece:
    if isinstance(piece, str):
        return clip(piece, LONGEST_CELL, len)
    return piece if len(piece.text) <= LONGEST_CELL else replace(piece, text=clip(piece.text, LONGEST_CELL, len))


def environment(escape: Callable[[str], Markup], measure: Callable[[str], int], **syntax: Any) -> Environment:
    def finalize(value: object) -> Markup:
        if isinstance(value, Markup):
            return value
        if isinstance(value, (int, float)):
            return Markup(f"{value:.2f}".rstrip("0").rstrip("."))
        return escape(visible(str(value)))

    templates = Environment(
        loader=PackageLoader(__package__),
        autoescape=True,
        finalize=finalize,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
        **syntax,
    )
    templates.filters.update(pieces=pieces, cell=_cell, kind=lambda value: type(value).__name__)
    templates.globals.update(inks=list(Ink), font_size=FONT_SIZE, measure=measure)
    return templates
