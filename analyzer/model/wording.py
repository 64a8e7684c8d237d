"""The pieces of English that diagnostics and reports share."""

from collections.abc import Iterable


def listed(words: Iterable[str], most: int = 12) -> str:
    """`a, b and c`. A long list ends in `and 5 more`."""
    shown = list(words)
    if len(shown) > most:
        shown[most - 1 :] = [f"{len(shown) - most + 1} more"]
    return f"{', '.join(shown[:-1])} and {shown[-1]}" if len(shown) > 1 else "".join(shown)


def counted(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"
