"""Abstract values, and how two of them are joined."""

from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple, TypeAlias, TypeGuard

from analyzer.model.ir import Protocol
from pipdsl.frontends.c.flow.locations import ANY_OBJECT, Anywhere, Field, Link, Location, Step, is_hidden
from pipdsl.frontends.c.symbols.entities import Routine

MAX_NUMBERS = 16
_MAX_LINKS = 3
_MAX_VAGUE = 6


class Unknown(NamedTuple):
    origin: Hashable = None
    """Equal origins mean equal values: a `Location` for what it holds, a `Term`, or a place in the code."""


class Term(NamedTuple):
    """An operation on values that are not all known."""

    operator: Hashable
    operands: "tuple[Value, ...]"
    depth: int


class Pointer(NamedTuple):
    target: Location
    may_be_null: bool = False
    """It comes from an allocator, which may fail."""


@dataclass(frozen=True, slots=True)
class Duration:
    """A timeout or period that the code gives in real time, such as `pdMS_TO_TICKS(10)`. It is finite."""

    nanoseconds: Fraction | None


@dataclass(frozen=True, slots=True)
class Rate:
    """The reciprocal of a duration, such as `portTICK_PERIOD_MS`: dividing by it makes a duration."""

    nanoseconds: Fraction


@dataclass(frozen=True, slots=True)
class Later:
    """An unknown number, just increased by a known step: the wake-up time of a periodic task."""

    step: int | Duration | None
    origin: Hashable
    anchored: bool = False
    """The step is all that was added since the last wake-up, at the least; None if that is not known."""


@dataclass(frozen=True, slots=True)
class MutexKind:
    """How a mutex or semaphore was created."""

    protocol: Protocol | None
    """None if the code leaves it open."""
    ceiling: int | None = None
    recursive: bool = False
    semaphore: bool = False
    counting: bool = False
    empty: bool = False
    """A semaphore that is created with a count of zero."""


class OneOf(NamedTuple):
    members: "tuple[Value, ...]"
    origin: Hashable = None
    doubtful: bool = False
    """It was read from shared memory. Unseen code may have changed it, so it decides no branch."""


@dataclass(eq=False, frozen=True, slots=True)
class Record:
    """A struct or an array."""

    parts: "Mapping[Step, Value]"
    rest: "Value"
    """The earlier value of the whole, which still holds for the other parts."""


Value: TypeAlias = int | str | Routine | Pointer | Duration | Rate | Later | MutexKind | Unknown | OneOf | Record

UNKNOWN = Unknown()
_MAX_TERM_DEPTH = 4


def members(value: Value) -> tuple[Value, ...]:
    return value.members if isinstance(value, OneOf) else (value,)


def alike(first: Value, second: Value) -> bool:
    """Equality that looks into records, which otherwise compare by identity."""
    if first is second or not (isinstance(first, Record) and isinstance(second, Record)):
        return first == second
    return (
        first.parts.keys() == second.parts.keys()
        and alike(first.rest, second.rest)
        and all(alike(inner, second.parts[step]) for step, inner in first.parts.items())
    )


def contents_of(value: Value) -> Location | None:
    """The shared place, if the value is whatever that holds."""
    return value.origin if isinstance(value, Unknown) and isinstance(value.origin, Location) else None


def is_address(value: Value) -> bool:
    return isinstance(value, (Pointer, Routine))


def is_reference(value: Value) -> bool:
    """Whether it may lead to a mutex or a function."""
    return is_address(value) or contents_of(value) is not None


def is_doubtful(value: Value) -> bool:
    return isinstance(value, OneOf) and value.doubtful


def presumed(value: Value) -> Value:
    """The value, trusting that nothing unseen has changed it and that memory did not run out."""
    only, *others = members(value)
    return value if others else Pointer(only.target) if isinstance(only, Pointer) else only


def term(operator: Hashable, *operands: Value) -> Unknown:
    depth = 1
    for operand in operands:
        if isinstance(operand, (Unknown, OneOf, Later)):
            if operand.origin is None:
                return UNKNOWN
            if isinstance(operand.origin, Term):
                depth = max(depth, operand.origin.depth + 1)
    return Unknown(Term(operator, operands, depth)) if depth <= _MAX_TERM_DEPTH else UNKNOWN


def origins(value: Value) -> Iterator[Hashable]:
    """What an unknown value was computed from."""
    origin = getattr(value, "origin", None)
    if isinstance(origin, Term):
        for operand in origin.operands:
            yield from origins(operand)
    elif origin is not None:
        yield origin


def one_of(values: Iterable[Value], origin: Hashable = None, doubtful: bool = False) -> Value:
    """Any of the values. Pointers to known objects are all kept; too many others become an unknown value."""
    found: dict[Value, None] = {}
    for value in values:
        found.update(dict.fromkeys(members(value)))
    if len(found) == 1 and not doubtful:
        (only,) = found
        return only
    known: list[Value] = []
    vague: list[Value] = []
    others: list[Value] = []
    for member in found:
        (others if not is_reference(member) else vague if _is_vague(member) else known).append(member)
    if len(others) > MAX_NUMBERS or any(isinstance(member, (Unknown, Later, Record)) for member in others):
        others = [UNKNOWN]
    if len(vague) > (0 if others == [UNKNOWN] else _MAX_VAGUE):
        vague, others = [], [UNKNOWN]
    if not known and not vague and others in ([], [UNKNOWN]):
        return Unknown(origin)
    return OneOf((*known, *vague, *others), origin, doubtful)


def _is_vague(reference: Value) -> bool:
    """Whether it leads to nothing that the sources create."""
    if isinstance(reference, Pointer):
        return isinstance(reference.target.root, Anywhere) or Link.POINTEE in reference.target.path
    return isinstance(reference, Unknown)


def join(old: Value, new: Value, origin: Hashable, widen: bool) -> Value:
    """A value that covers both: `old` itself if it does. With `widen`, a chain of joins soon ends."""
    if old is new or old == new:
        return old
    if isinstance(old, Record) or isinstance(new, Record):
        return _join_records(old, new, origin, widen)
    if isinstance(old, Pointer) and isinstance(new, Pointer) and old.target == new.target:
        return old if old.may_be_null else new
    if is_anchored(old) or is_anchored(new):
        return _join_wake_ups(old, new, origin, widen)
    known = members(old)
    fresh = [member for member in members(new) if member not in known]
    if widen:
        fresh = [_widened(member, len(known)) for member in fresh]
    joined = one_of([old, *fresh], origin, is_doubtful(old) or is_doubtful(new))
    if joined == UNKNOWN or (widen and all(isinstance(member, Unknown) for member in members(joined))):
        joined = Unknown(origin)
    return old if joined == old else joined


def is_anchored(value: Value) -> TypeGuard[Later]:
    return isinstance(value, Later) and value.anchored


def _join_wake_ups(old: Value, new: Value, origin: Hashable, widen: bool) -> Value:
    """The time before a loop's first wait does not count, nor does one that was read from the clock anew."""
    counted: list[Value] = [each for each in (old, new) if not isinstance(each, Unknown)]
    if widen:
        counted = [old, new] if is_anchored(old) else [new]
    steps = {each.step if is_anchored(each) else None for each in counted}
    numbers = [step for step in steps if isinstance(step, int)]
    joined = Later(min(numbers) if len(numbers) == 2 else steps.pop() if len(steps) == 1 else None, origin, True)
    return old if joined == old else joined


def _widened(value: Value, known: int) -> Value:
    if isinstance(value, Pointer) and known > MAX_NUMBERS:
        path = tuple(Link.ANY_INDEX if isinstance(step, int) else step for step in value.target.path)
        return Pointer(Location(value.target.root, path))
    return value if is_address(value) else UNKNOWN


def _join_records(old: Value, new: Value, origin: Hashable, widen: bool) -> Value:
    first, second = (each if isinstance(each, Record) else Record({}, each) for each in (old, new))
    rest = first.rest if first.rest == second.rest else Unknown(origin)
    changed = rest != first.rest
    parts = {}
    for step in {**first.parts, **second.parts}:
        before = part(first, step)
        parts[step] = join(before, part(second, step), (origin, step), widen)
        changed = changed or parts[step] is not before
    return Record(parts, rest) if changed else old


def part(value: Value, step: Step) -> Value:
    """A field or an element of a value."""
    if isinstance(value, Record):
        if step is Link.ANY_INDEX:
            elements = list(value.parts.values())
            if any(isinstance(element, Record) for element in elements):
                return _merged(elements)
            return one_of([*elements, part(value.rest, step)])
        return value.parts[step] if step in value.parts else part(value.rest, step)
    if source := contents_of(value):
        return Unknown(source.then(step))
    return 0 if value == 0 else term(step, value)


def _merged(values: list[Value]) -> Value:
    merged = values[0]
    for value in values[1:]:
        merged = join(merged, value, None, widen=False)
    return merged


def with_part(value: Value, path: tuple[Step, ...], new: Value) -> Value:
    if not path:
        return new
    record = value if isinstance(value, Record) else Record({}, value)
    return Record({**record.parts, path[0]: with_part(part(record, path[0]), path[1:], new)}, record.rest)


def without_numbers(value: Value, unknown: Value) -> Value:
    """What is left after unseen code had the chance to change it. Handles inside, and the API's own fields, stay."""
    if not isinstance(value, Record):
        return unknown
    parts = {
        step: without_numbers(inner, part(unknown, step)) if isinstance(inner, Record) else inner
        for step, inner in value.parts.items()
        if isinstance(inner, Record) or any(map(is_reference, members(inner))) or is_hidden(step)
    }
    return Record(parts, unknown)


def targets(value: Value) -> list[Location]:
    """The places that a pointer may lead to."""
    found: dict[Location, None] = {}
    for member in members(value):
        if isinstance(member, Pointer):
            found[member.target] = None
        elif isinstance(member, Unknown):
            found[_pointee(member.origin)] = None
    if not found:
        return [_pointee(value.origin if isinstance(value, OneOf) else None)]
    return list(found)


def _pointee(origin: Hashable) -> Location:
    """A chain of pointers that is long, or that repeats a field as in a list, leads anywhere."""
    if not isinstance(origin, Location):
        return Location(Anywhere(origin), (0,))
    fields = [step for step in origin.path if isinstance(step, Field)]
    if origin.path.count(Link.POINTEE) < _MAX_LINKS and len(set(fields)) == len(fields):
        return origin.then(Link.POINTEE, 0)
    return ANY_OBJECT
