"""The things that identifiers name. Each compares by identity."""

from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

from pycparser import c_ast

from analyzer.model.diagnostics import Span
from pipdsl.frontends.c.apis.model import Role
from pipdsl.frontends.c.reading.program import Function, ParsedFile, Unparsed


@dataclass(eq=False, slots=True)
class Scope:
    """A file, and the files that are compiled with it."""

    file: ParsedFile
    unit: frozenset[ParsedFile]
    resolved: "dict[str, Entity]" = field(default_factory=dict)


@dataclass(eq=False, slots=True)
class Variable:
    """Any name that the sources do not declare is taken for a variable too."""

    name: str
    span: Span | None = None
    type: c_ast.Node | None = None
    scope: Scope | None = None
    owner: "Routine | None" = None
    """The function on whose stack it lives."""
    initializer: c_ast.Node | None = None
    defined: bool = False
    constant: bool = False
    private: bool = False
    """Other files cannot name it."""
    addressed: bool = False
    """A pointer may lead to it."""


@dataclass(eq=False, slots=True)
class Enumerator:
    base: c_ast.Node | None
    """The last explicit value in its enumeration."""
    offset: int


class Write(NamedTuple):
    """An assignment, or an address that allows one."""

    names: "tuple[Name, ...]"
    """From the variable down to the last field."""
    indirect: bool = False
    """It goes through a pointer, and leaves the variable itself alone."""


class Declare(NamedTuple):
    variable: Variable


class Pass(NamedTuple):
    """What a call is given. The callee may write through it, or call it."""

    names: "list[Name]"


class Lend(NamedTuple):
    """What is given to code that the sources may lack."""

    names: "list[Name]"


class Jump(NamedTuple):
    target: int
    """Where the statement that it leaves starts among the effects; -1 if it goes further."""


class PointerCall(NamedTuple):
    """A call that does not name its function."""


class Text(NamedTuple):
    """A statement's share of its function's effects and mentions."""

    effects: slice
    mentions: slice
    """Without those of the statements inside it."""


@dataclass(eq=False, slots=True)
class Routine:
    """A function that the sources define."""

    name: str
    scope: Scope
    definition: Function | Unparsed | None
    """None for the stand-in that holds code outside functions."""
    parameters: list[Variable] = field(default_factory=list)
    effects: "list[Effect]" = field(default_factory=list)
    """In the order of the text."""
    mentions: "list[Name]" = field(default_factory=list)
    """Every variable, field and function, in the order of the text."""
    statements: "dict[c_ast.Node, Text]" = field(default_factory=dict)
    """Inner ones before those around them."""
    api_calls: set[str] = field(default_factory=set)
    backward_labels: set[str] = field(default_factory=set)
    may_not_return: bool = False


Entity: TypeAlias = Variable | Enumerator | Routine
Name: TypeAlias = Variable | Routine | str
"""A string is a field, of whichever struct."""
Effect: TypeAlias = Routine | Role | Write | Declare | Pass | Lend | Jump | PointerCall
