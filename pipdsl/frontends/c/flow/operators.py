"""C's constants and operators, on abstract values."""

import operator
import re
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from functools import cache

from pipdsl.frontends.c.flow.locations import Allocation, Link, Location
from pipdsl.frontends.c.flow.values import (
    MAX_NUMBERS,
    UNKNOWN,
    Duration,
    Later,
    OneOf,
    Pointer,
    Rate,
    Term,
    Unknown,
    Value,
    is_anchored,
    is_doubtful,
    members,
    one_of,
    presumed,
    term,
)
from pipdsl.frontends.c.symbols.entities import Routine, Variable

_NANOSECONDS_PER_SECOND = 10**9
_CARRY = Later(0, None)
"""The whole seconds in the nanoseconds of a timespec."""
_MAX_BITS = 64
_INTEGER = re.compile(r"(0[xX][0-9a-fA-F]+|0[bB][01]+|\d{1,30})[uUlL]*")


def _divide(a: int, b: int) -> int | None:
    return None if b == 0 else abs(a) // abs(b) * (1 if (a < 0) == (b < 0) else -1)


def _remainder(a: int, b: int) -> int | None:
    return None if b == 0 else abs(a) % abs(b) * (-1 if a < 0 else 1)


_ON_INTEGERS: dict[str, Callable[[int, int], int | None]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": _divide,
    "%": _remainder,
    "&": operator.and_,
    "|": operator.or_,
    "^": operator.xor,
    "<<": lambda a, b: a << b if 0 <= b < _MAX_BITS else None,
    ">>": lambda a, b: a >> b if 0 <= b < _MAX_BITS else None,
    "==": operator.eq,
    "<": operator.lt,
}


@cache
def constant(text: str) -> Value:
    if text.endswith('"'):
        return text[text.index('"') + 1 : -1]
    if len(text) == 3 and text[0] == "'":
        return ord(text[1])
    match = _INTEGER.fullmatch(text)
    if match is None:
        return UNKNOWN
    digits = match[1]
    return int(digits, 8) if re.fullmatch("0[0-7]+", digits) else int(digits, 10 if digits.isdigit() else 0)


def truth(value: Value) -> bool | None:
    """None if it may be either."""
    if isinstance(value, int):
        return value != 0
    if isinstance(value, Pointer):
        return None if value.may_be_null else True
    if isinstance(value, (Routine, str)):
        return True
    if isinstance(value, Duration) and value.nanoseconds is not None:
        return value.nanoseconds != 0
    if isinstance(value, OneOf) and not value.doubtful:
        truths = {truth(member) for member in value.members}
        return truths.pop() if len(truths) == 1 else None
    return None


def question(value: Value) -> tuple[Value, bool]:
    """What testing a value asks, with negations taken off, and whether their number was even."""
    positive, value = True, _identity(value)
    while isinstance(value, Unknown) and isinstance(value.origin, Term) and value.origin.operator == "!":
        value, positive = value.origin.operands[0], not positive
    return value, positive


def negation(value: Value) -> Value:
    known = truth(value)
    if known is not None:
        return int(not known)
    asked, positive = question(value)
    return term("!", asked if positive else term("!", asked))


def unary(symbol: str, value: Value) -> Value:
    if symbol == "!":
        return negation(value)
    if symbol == "~":
        return binary("-", -1, value)
    return binary("-", 0, value) if symbol == "-" else value


def binary(symbol: str, left: Value, right: Value) -> Value:
    if symbol == "!=":
        return negation(binary("==", left, right))
    if symbol == ">":
        return binary("<", right, left)
    if symbol in (">=", "<="):
        return negation(binary("<", left, right) if symbol == ">=" else binary("<", right, left))
    if symbol == "==" and (left == 0 or right == 0):
        return negation(right if left == 0 else left)
    if symbol in ("+", "-") and is_anchored(left):
        return _advanced(symbol, left, right)
    if isinstance(left, OneOf) or isinstance(right, OneOf):
        return _on_members(symbol, left, right)
    result = _on_single_values(symbol, left, right)
    return term(symbol, left, right) if result is None else result


def _advanced(symbol: str, time: Later, amount: Value) -> Later:
    step: Value | None = None
    if amount == _CARRY or (symbol == "-" and amount == _NANOSECONDS_PER_SECOND):
        step = time.step
    elif symbol == "+" and time.step is not None:
        step = binary("+", time.step, presumed(amount)) if time.step else presumed(amount)
    return Later(step if isinstance(step, (int, Duration)) else None, term(symbol, time, amount).origin, True)


def _on_members(symbol: str, left: Value, right: Value) -> Value:
    unknown = term(symbol, _identity(left), _identity(right))
    doubtful = is_doubtful(left) or is_doubtful(right)
    if len(members(left)) * len(members(right)) > MAX_NUMBERS**2 or (doubtful and symbol in ("==", "<")):
        return unknown
    if doubtful and any(isinstance(each, Pointer) for each in members(left)) and is_doubtful(right):
        right = UNKNOWN
    return one_of((binary(symbol, a, b) for a in members(left) for b in members(right)), unknown.origin, doubtful)


def _identity(value: Value) -> Value:
    return Unknown(value.origin) if isinstance(value, (OneOf, Later)) else value


def _on_single_values(symbol: str, left: Value, right: Value) -> Value | None:
    if isinstance(left, int) and isinstance(right, int):
        return _on_integers(symbol, left, right)
    if symbol == "==":
        return _equal(left, right)
    if symbol == "&" and isinstance(right, int) and right and _known_bits(left) & right == right:
        return right
    if symbol in ("+", "*") and isinstance(left, (int, Duration)) and not isinstance(right, (int, Rate)):
        left, right = right, left
    if isinstance(left, Pointer) and symbol in ("+", "-"):
        moved = isinstance(right, Pointer)
        return None if moved else Pointer(offset(left.target, binary("-", 0, right) if symbol == "-" else right))
    if symbol == "+" and isinstance(left, (Unknown, Later)) and isinstance(right, (int, Duration)):
        return Later(right, term(symbol, left, right).origin)
    if isinstance(left, Later) and symbol in ("-", "%") and right == _NANOSECONDS_PER_SECOND:
        return replace(left, origin=term(symbol, left, right).origin)  # a timespec is being normalized
    if is_anchored(left) and symbol == "/" and right == _NANOSECONDS_PER_SECOND:
        return _CARRY
    return _on_times(symbol, left, right)


def _known_bits(value: Value) -> int:
    """Those that are surely set, as in `FLAG | undefined`."""
    if isinstance(value, Unknown) and isinstance(value.origin, Term) and value.origin.operator == "|":
        first, second = value.origin.operands
        return _known_bits(first) | _known_bits(second)
    return value if isinstance(value, int) else 0


def _on_integers(symbol: str, left: int, right: int) -> Value:
    if symbol in ("==", "<") and min(left, right) < 0 and max(left, right) >= 2**31:
        return int((left - right) % 2**32 == 0) if symbol == "==" else UNKNOWN  # signed against unsigned
    result = _ON_INTEGERS[symbol](left, right)
    return UNKNOWN if result is None or result.bit_length() > _MAX_BITS else int(result)


def _equal(left: Value, right: Value) -> int | None:
    if isinstance(left, Pointer) and isinstance(right, Pointer):
        places = (left.target, right.target)
        if any(each.is_pattern or (isinstance(each.root, Allocation) and each.root.many) for each in places):
            return None
        if left.target.root != right.target.root and all(map(_is_defined_elsewhere, places)):
            return None
        if left.target.root != right.target.root or len(left.target.path) == len(right.target.path):
            return None if Link.POINTEE in left.target.path + right.target.path else int(left.target == right.target)
    if isinstance(left, Routine) and isinstance(right, Routine):
        return int(left is right)
    if {type(left), type(right)} == {Duration, int}:
        number = left if isinstance(left, int) else right
        return 0 if number in (-1, 2**32 - 1) else None
    return None


def _is_defined_elsewhere(place: Location) -> bool:
    """The linker may give two such names one address, as with the start and the end of a section."""
    return isinstance(place.root, Variable) and not place.root.defined and not place.root.owner


def _on_times(symbol: str, left: Value, right: Value) -> Value | None:
    if isinstance(right, Rate) and symbol == "/":
        return duration(left, right.nanoseconds)
    if isinstance(right, Duration) and right.nanoseconds and symbol == "/" and isinstance(left, int) and left:
        return Rate(right.nanoseconds / left)
    if not isinstance(left, Duration) or symbol not in ("+", "*", "/"):
        return None
    if left.nanoseconds is None:
        return left
    if symbol == "+":
        other = right.nanoseconds if isinstance(right, Duration) else None
        return Duration(None if other is None else left.nanoseconds + other)
    if symbol == "*":
        return duration(right, left.nanoseconds)
    return Duration(left.nanoseconds / right if isinstance(right, int) and right > 0 else None)


def duration(count: Value, nanoseconds: Fraction) -> Value:
    return one_of(Duration(n * nanoseconds if isinstance(n, int) and n >= 0 else None) for n in sure_members(count))


def sure_members(value: Value) -> tuple[Value, ...]:
    return (UNKNOWN,) if is_doubtful(value) else members(value)


def offset(place: Location, distance: Value) -> Location:
    """The place that lies some elements further on."""
    if distance == 0:
        return place
    path, last = place.path[:-1], place.path[-1] if place.path else None
    if isinstance(last, int) and isinstance(distance, int):
        return Location(place.root, (*path, last + distance))
    if isinstance(last, int) or last is Link.ANY_INDEX:
        return Location(place.root, (*path, Link.ANY_INDEX))
    return place.then(distance if isinstance(distance, int) else Link.ANY_INDEX)
