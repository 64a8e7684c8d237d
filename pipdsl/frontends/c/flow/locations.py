"""Places in memory. A mutex is known by its place; a place with an unknown part is a pattern for several."""

from collections.abc import Hashable
from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple, TypeAlias

from pycparser import c_ast

from pipdsl.frontends.c.symbols.entities import Name, Variable


class Allocation(NamedTuple):
    """An object made at run time, told from others by where and on whose behalf."""

    site: c_ast.Node
    context: Hashable
    many: bool
    """It stands for an unknown number of objects."""


class Anywhere(NamedTuple):
    """What an unresolved pointer points to."""

    origin: Hashable


@dataclass(frozen=True, slots=True)
class AnyOf:
    """One of more mutexes than are worth telling apart."""

    members: "tuple[Location, ...]"


class Marker(Enum):
    """Hashes by identity, which is far quicker than by name."""

    __hash__ = object.__hash__


class Special(Marker):
    SCHEDULER = "scheduler lock"
    INTERRUPTS = "interrupt lock"
    RESULT = "result"
    TASK_ARGUMENT = "task argument"


class Field(str):
    """A step into a struct. It compares by name alone."""

    owner: str | None
    """The struct, if its type is known."""

    def __new__(cls, name: str, owner: str | None = None) -> "Field":
        field = super().__new__(cls, name)
        field.owner = owner
        return field


class Link(Marker):
    ANY_INDEX = "[]"
    POINTEE = "*"
    """Where a pointer that the sources never set leads."""


Root: TypeAlias = Variable | Allocation | Anywhere | AnyOf | Special
Step: TypeAlias = Field | int | Link


class Location(NamedTuple):
    root: Root
    path: tuple[Step, ...] = ()

    def then(self, *steps: Step) -> "Location":
        return Location(self.root, self.path + steps)

    def member(self, field: Field) -> "Location":
        """Where nothing else tells unresolved places apart, the type of their struct does."""
        return Location(Anywhere(field.owner) if self.root == Anywhere(None) else self.root, (*self.path, field))

    @property
    def is_pattern(self) -> bool:
        return isinstance(self.root, (Anywhere, AnyOf)) or Link.ANY_INDEX in self.path

    @property
    def last_name(self) -> Name | None:
        for step in reversed(self.path):
            if isinstance(step, Field):
                return step
        return self.root if isinstance(self.root, Variable) else None

    @property
    def is_unresolved(self) -> bool:
        """Nothing at all narrows it down."""
        return isinstance(self.root, Anywhere) and self.last_name is None


def is_hidden(step: object) -> bool:
    """Whether it is a field in which an API table keeps its own state."""
    return isinstance(step, str) and step.startswith("_")


def overlap(first: Location, second: Location) -> bool:
    """Whether the two may be one place. Behind an unresolved pointer, a place is known by its fields alone."""
    if isinstance(first.root, AnyOf):
        return any(overlap(member, second) for member in first.root.members)
    if isinstance(second.root, AnyOf):
        return overlap(second, first)
    if isinstance(first.root, Anywhere) or isinstance(second.root, Anywhere):
        tails = [_from_first_field(each.path) for each in (first, second) if isinstance(each.root, Anywhere)]
        length = min(map(len, tails))
        return length > 0 and _same_path(first.path[-length:], second.path[-length:], same_owner=True)
    return first.root == second.root and _same_path(first.path, second.path, same_owner=False)


def contains(outer: Location, inner: Location) -> bool:
    """Whether `inner` may be `outer` or a part of it."""
    return outer.root == inner.root and _same_path(outer.path, inner.path[: len(outer.path)], same_owner=False)


def _from_first_field(path: tuple[Step, ...]) -> tuple[Step, ...]:
    return next((path[index:] for index, step in enumerate(path) if isinstance(step, Field)), ())


def _same_path(first: tuple[Step, ...], second: tuple[Step, ...], same_owner: bool) -> bool:
    return len(first) == len(second) and all(_same_step(a, b, same_owner) for a, b in zip(first, second, strict=True))


def _same_step(first: Step, second: Step, same_owner: bool) -> bool:
    if isinstance(first, Field) and isinstance(second, Field):
        return first == second and not (same_owner and first.owner and second.owner and first.owner != second.owner)
    if Link.ANY_INDEX in (first, second):
        return all(step is Link.ANY_INDEX or isinstance(step, int) for step in (first, second))
    return first == second
