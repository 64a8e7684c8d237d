"""Exact time. A whole number of units is an `int`, anything else a `Fraction`."""

from fractions import Fraction
from typing import TypeAlias

Time: TypeAlias = int | Fraction

NANOSECONDS_PER_UNIT = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}


def simplest(time: Time) -> Time:
    """The same time, as an `int` if it is whole."""
    return time.numerator if time.denominator == 1 else time


def format_number(time: Time) -> str:
    """A decimal if one is exact (`1.5`), else a ratio (`10/3`). `Fraction` reads both back."""
    numerator, denominator = time.numerator, time.denominator
    if denominator == 1:
        return str(numerator)
    places = next((n for n in range(1, denominator.bit_length() + 1) if 10**n % denominator == 0), None)
    if places is None:
        return f"{numerator}/{denominator}"
    whole, part = divmod(abs(numerator) * 10**places // denominator, 10**places)
    return f"{'-' if numerator < 0 else ''}{whole}.{part:0{places}}"


def format_time(time: Time, unit: str | None) -> str:
    """The time with the largest unit that leaves it at 1 or more: 1500 in `us` gives `1.5ms`."""
    if unit is None or time == 0:
        return format_number(time) + (unit or "")
    nanoseconds = Fraction(time * NANOSECONDS_PER_UNIT[unit])
    shown = next((name for name, size in NANOSECONDS_PER_UNIT.items() if abs(nanoseconds) >= size), "ns")
    return format_number(Fraction(nanoseconds, NANOSECONDS_PER_UNIT[shown])) + shown
