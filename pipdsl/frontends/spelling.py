"""Keys and names as people type and mistype them."""

from collections.abc import Iterable


def canonical_key(spelling: str) -> str:
    return spelling.casefold().replace("-", "_")


def suggest(word: str, known: Iterable[str]) -> str | None:
    """The known word that `word` most likely mistypes or abbreviates, if any."""
    from difflib import get_close_matches

    spellings = {candidate.casefold(): candidate for candidate in known}
    word = word.casefold()
    abbreviated = [candidate for candidate in spellings if len(word) > 2 and candidate.startswith(word)]
    matches = sorted(abbreviated, key=len) or get_close_matches(word, spellings, n=1, cutoff=0.65)
    return spellings[matches[0]] if matches else None


def did_you_mean(word: str, known: Iterable[str]) -> str | None:
    suggestion = suggest(word, known)
    return suggestion and f"did you mean '{suggestion}'?"


def remedy_for_unknown(word: str, known: Iterable[str]) -> str:
    """A suggestion if there is one, else the list to choose from."""
    choices = list(known)
    return did_you_mean(word, choices) or f"use one of: {', '.join(choices)}"
