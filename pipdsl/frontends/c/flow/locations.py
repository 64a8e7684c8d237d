"""Places in memory. A mutex is known by its place; a place with an unknown part is a pattern for several."""

from collections.abc import Hashable
from dataclasses import dataclass
from enum import Enum
from functools import cached_property
from typing import NamedTuple, TypeAlias

from pycparser import c_ast

from pipdsl.frontends.c.symbols.entities import Name, Scope, Variable
from pipdsl.frontends.c.symbols.types import Layout, Type, Types, struct_name


class Allocation(NamedTuple):
    """An object made at run time, told from others by where and on whose behalf."""

    site: c_ast.Node
    context: Hashable
    many: bool
    """It stands for an unknown number of objects."""


class Anywhere(NamedTuple):
    """What an unresolved pointer points to."""

    origin: Hashable


@dataclass(frozen=True)
class AnyOf:
    """One of more mutexes than are worth telling apart."""

    members: "tuple[Location, ...]"

    @cached_property
    def _hash(self) -> int:
        return hash(self.members)

    def __hash__(self) -> int:
        return self._hash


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
    layout: Layout

    def __new__(cls, name: str, owner: str | None = None, layout: Layout = Layout.UNKNOWN) -> "Field":
        field = super().__new__(cls, name)
        field.owner, field.layout = owner, layout
        return field


def field_of(struct: Type, name: str, types: Types, scope: Scope) -> Field:
    return Field(name, struct_name(struct), types.layout(struct, name, scope))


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
        if self.path[-2:] == (field, field):  # a pointer that is cast to and fro would lead ever deeper
            return self
        root = Anywhere(field.owner) if self.root == Anywhere(None) else self.root
        return Location(root, (*self._path_to_owner(field), field))

    def _path_to_owner(self, field: Field) -> tuple[Step, ...]:
        """No struct contains itself, so a pointer into one of this type has been cast back, as by `container_of`."""
        for index in reversed(range(len(self.path))) if field.layout is not Layout.UNKNOWN else ():
            step = self.path[index]
            if step is Link.POINTEE:
                break
            if isinstance(step, Field) and step.owner == field.owner:
                return self.path[:index]
        return self.path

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


ANY_OBJECT = Location(Anywhere(None), (0,))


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


def may_start_together(first: Location, second: Location) -> bool:
    """Whether casts or a union may give the two one address. A struct starts where its first member does."""
    one, other = _offsets(first.path), _offsets(second.path)
    if Layout.IN_UNION in (*one, *other):
        length = min(each.index(Layout.IN_UNION) for each in (one, other) if Layout.IN_UNION in each)
        one, other = one[:length], other[:length]
    return first.root == second.root and one == other


def _offsets(path: tuple[Step, ...]) -> list[Step | Layout]:
    layouts = [step.layout if isinstance(step, Field) else None for step in path]
    pairs = zip(path, layouts, strict=True)
    return [Layout.IN_UNION if at is Layout.IN_UNION else step for step, at in pairs if step and at is not Layout.FIRST]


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
