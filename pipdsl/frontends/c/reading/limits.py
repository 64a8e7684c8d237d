"""The limits on C input. Each lies far above real use; beyond one, the input is refused."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from analyzer.model.diagnostics import InputError, Span, refusal
from pipdsl.frontends.codes import LIMIT_EXCEEDED

MAX_INCLUDE_DEPTH = 200
MAX_INCLUDES = 100_000
"""Followed in one translation unit."""
MAX_NESTING = 1_000
"""Of brackets, of `#if`s, and of macro uses in macro arguments."""
MAX_TREE_DEPTH = 5_000
"""Each `else if` arm and each term of a sum is one level."""
MAX_EXPANSION = 500_000
"""Tokens that one use of a macro may produce on its way, and that any file may."""
MAX_EXPANSION_RATIO = 200
"""Further tokens that macros may produce for each token of the text."""
MAX_TOKEN_LENGTH = 100_000
"""Of a token that `#` or `##` makes."""

_FRAMES_PER_LEVEL = 40


def exceeded(what: str, limit: int, span: Span, remedy: str) -> InputError:
    return refusal(LIMIT_EXCEEDED, f"{what} exceeds the limit of {limit:,}", remedy, span)


@contextmanager
def deep_recursion() -> Iterator[None]:
    """Let plain Python functions recurse over the deepest tree. Such calls do not use the machine's stack."""
    before = sys.getrecursionlimit()
    sys.setrecursionlimit(max(before, MAX_TREE_DEPTH * _FRAMES_PER_LEVEL))
    try:
        yield
    finally:
        sys.setrecursionlimit(before)
