"""Times and words as people type them, for every front end."""

import re
from collections.abc import Iterable
from fractions import Fraction

from analyzer.model.time import NANOSECONDS_PER_UNIT

MAX_TIME_LENGTH = 100
MAX_EXPONENT = 30

_TIME = re.compile(
    r"(?P<sign>[-+−]?)(?P<digits>[0-9.,_]+)(?:e(?P<exponent>[-+]?[0-9]+)|/(?P<divisor>[0-9]+))?\s*(?P<unit>[^\W\d_]*)"
)
_DECIMAL = re.compile(r"(?:[0-9]+(?:_[0-9]+)*)?(?:[.,][0-9]+(?:_[0-9]+)*)?|[0-9]+\.")
_THOUSANDS_OR_DECIMAL = re.compile(r"[1-9][0-9]{0,2},[0-9]{3}")
_UNIT_PREFIXES = {"s": ("",), "ms": ("m", "milli"), "us": ("u", "μ", "micro"), "ns": ("n", "nano")}
_UNIT_SPELLINGS = {
    prefix + second: unit
    for unit, prefixes in _UNIT_PREFIXES.items()
    for prefix in prefixes
    for second in ("s", "sec", "secs", "second", "seconds")
}


def parse_time(text: str) -> tuple[Fraction, str | None]:
    """The exact value and the unit of `10`, `1.5ms`, `1,5 MS`, `200µs`, `1e3ns` or `10/3ms`.

    Raises `ValueError`, with a message for the user, if the text is no time, or is negative or ambiguous.
    """
    text = text.strip()
    if len(text) > MAX_TIME_LENGTH:
        raise ValueError(f"'{text[:10]}...' is too long for a time: the limit is {MAX_TIME_LENGTH} characters")
    match = _TIME.fullmatch(text.casefold())
    if match is None:
        raise ValueError(f"'{text}' is not a time such as 10, 1.5ms or 200us")
    value = _decimal(match["digits"])
    if match["exponent"]:
        if abs(int(match["exponent"])) > MAX_EXPONENT:
            raise ValueError(f"the exponent of '{text}' is beyond the limit of ±{MAX_EXPONENT}")
        value *= Fraction(10) ** int(match["exponent"])
    if match["divisor"]:
        if not int(match["divisor"]):
            raise ValueError(f"'{text}' divides by zero")
        value /= int(match["divisor"])
    if value and match["sign"] not in ("", "+"):
        raise ValueError(f"a time cannot be negative, and '{text}' is")
    return value, _unit(match["unit"])


def _decimal(digits: str) -> Fraction:
    if _THOUSANDS_OR_DECIMAL.fullmatch(digits):
        whole, decimal = digits.replace(",", ""), digits.replace(",", ".")
        raise ValueError(f"the comma in '{digits}' is ambiguous: write {whole} or {decimal}")
    if not _DECIMAL.fullmatch(digits):
        raise ValueError(f"'{digits}' is not a number: write it with one decimal point and no thousands separators")
    return Fraction(digits.replace(",", "."))


def _unit(spelling: str) -> str | None:
    if spelling and spelling not in _UNIT_SPELLINGS:
        raise ValueError(f"'{spelling}' is not a unit of time: use one of {', '.join(NANOSECONDS_PER_UNIT)}")
    return _UNIT_SPELLINGS.get(spelling)


def suggest(word: str, known: Iterable[str]) -> str | None:
    """The known word that `word` most likely mistypes or abbreviates, if any."""
    from difflib import get_close_matches

    spellings = {candidate.casefold(): candidate for candidate in known}
    word = word.casefold()
    abbreviated = [candidate for candidate in spellings if len(word) > 2 and candidate.startswith(word)]
    matches = sorted(abbreviated, key=len) or get_close_matches(word, spellings, n=1, cutoff=0.65)
    return spellings[matches[0]] if matches else None


def remedy_for_unknown(word: str, known: Iterable[str]) -> str:
    """A suggestion if there is one, else the list to choose from."""
    choices = list(known)
    suggestion = suggest(word, choices)
    return f"did you mean '{suggestion}'?" if suggestion else f"use one of: {', '.join(choices)}"
