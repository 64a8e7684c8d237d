"""The `.pip` front end: `markup` and `statements` prepare the text, `syntax` parses it, `builder` makes the IR."""

from pipdsl.frontends.notation.builder import parse

__all__ = ["parse"]
