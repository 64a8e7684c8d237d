"""Just enough of C's types to tell arrays from pointers, and to know the members of a struct."""

import re
from collections.abc import Mapping
from enum import Enum, auto
from functools import cache
from typing import NamedTuple, TypeAlias

from pycparser import c_ast

from pipdsl.frontends.c.reading.program import Function, span_of
from pipdsl.frontends.c.symbols.entities import Entity, Routine, Scope, Variable
from pipdsl.frontends.c.symbols.index import Index

Type: TypeAlias = c_ast.Node | None
"""With typedefs resolved; None if not known."""

_MAX_TYPEDEF_CHAIN = 64
_NUMBER = re.compile(r"char|short|float|double|bool|_Bool|s?size_t|time_t|u?int(8|16|64)_t")


class Member(NamedTuple):
    name: str | None
    """None for an anonymous struct or union."""
    type: Type


class Layout(Enum):
    """Where a member lies in its struct or union."""

    FIRST = auto()
    LATER = auto()
    IN_UNION = auto()
    UNKNOWN = auto()


class Types:
    def __init__(
        self, index: Index, bindings: Mapping[c_ast.Node, Entity], layouts: Mapping[str, tuple[str, ...]]
    ) -> None:
        self._index = index
        self._bindings = bindings
        self._layouts = layouts
        self._known: dict[c_ast.Node, Type] = {}
        self._members: dict[c_ast.Node, list[Member]] = {}
        self._positions: dict[tuple[Type, str], Layout] = {}

    def resolve(self, type_: Type, scope: Scope | None) -> Type:
        for _ in range(_MAX_TYPEDEF_CHAIN):
            if isinstance(type_, (c_ast.TypeDecl, c_ast.Typename)):
                type_ = type_.type
            elif scope is None:
                break
            elif isinstance(type_, c_ast.IdentifierType) and type_.names[-1] not in self._layouts:
                definition = self._index.typedefs.find_anywhere(type_.names[-1], scope)
                if definition is None:
                    break
                type_ = definition
            elif isinstance(type_, (c_ast.Struct, c_ast.Union)) and type_.decls is None:
                return self._index.structs.find_anywhere(type_.name, scope) or type_
            else:
                break
        return type_

    def members(self, type_: Type, scope: Scope | None) -> list[Member]:
        """From the sources, or else from an API table."""
        if type_ is None:
            return []
        if type_ not in self._members:
            declarations = [each for each in getattr(type_, "decls", None) or () if isinstance(each, c_ast.Decl)]
            declared = [Member(each.name, self.resolve(each.type, scope)) for each in declarations]
            listed = [Member(name, None) for name in self._layouts.get(struct_name(type_) or "", ())]
            self._members[type_] = declared or listed
        return self._members[type_]

    def member_type(self, type_: Type, name: str, scope: Scope | None) -> Type:
        return next((member.type for member in self.members(type_, scope) if member.name == name), None)

    def layout(self, type_: Type, name: str, scope: Scope | None) -> Layout:
        if (type_, name) not in self._positions:
            self._positions[type_, name] = self._find_layout(type_, name, scope)
        return self._positions[type_, name]

    def _find_layout(self, type_: Type, name: str, scope: Scope | None) -> Layout:
        if not getattr(type_, "decls", None):
            return Layout.UNKNOWN
        members = self.members(type_, scope)
        unnamed = (self.layout(each.type, name, scope) for each in members if each.name is None)
        if Layout.IN_UNION in unnamed:
            return Layout.IN_UNION
        if not any(each.name == name for each in members):
            return Layout.UNKNOWN
        if isinstance(type_, c_ast.Union):
            return Layout.IN_UNION
        return Layout.FIRST if members[0].name == name else Layout.LATER

    def element_type(self, type_: Type, scope: Scope | None) -> Type:
        return self.resolve(type_.type, scope) if isinstance(type_, (c_ast.ArrayDecl, c_ast.PtrDecl)) else None

    def struct_of(self, node: c_ast.StructRef, scope: Scope | None) -> Type:
        base = self.of(node.name, scope)
        return self.element_type(base, scope) if node.type == "->" else base

    def of(self, node: c_ast.Node, scope: Scope | None) -> Type:
        """The type of an expression."""
        if node not in self._known:
            self._known[node] = self._infer(node, scope)
        return self._known[node]

    def _infer(self, node: c_ast.Node, scope: Scope | None) -> Type:
        if isinstance(node, c_ast.ID):
            variable = self._bindings.get(node)
            return self.resolve(variable.type, variable.scope) if isinstance(variable, Variable) else None
        if isinstance(node, c_ast.StructRef):
            return self.member_type(self.struct_of(node, scope), node.field.name, scope)
        if isinstance(node, c_ast.ArrayRef):
            return self.element_type(self.of(node.name, scope), scope)
        if isinstance(node, c_ast.UnaryOp) and node.op == "*":
            return self.element_type(self.of(node.expr, scope), scope)
        if isinstance(node, c_ast.UnaryOp) and node.op == "&":
            return c_ast.PtrDecl([], self.of(node.expr, scope))
        if isinstance(node, c_ast.Cast):
            return self.resolve(node.to_type, scope)
        if isinstance(node, c_ast.FuncCall):
            callee = self._bindings.get(node.name)
            return self.result_of(callee) if isinstance(callee, Routine) else None
        return None

    def result_of(self, routine: Routine) -> Type:
        function = routine.definition.node.decl.type if isinstance(routine.definition, Function) else None
        return self.resolve(getattr(function, "type", None), routine.scope)


def is_number(type_: Type) -> bool:
    """Plain `int` and `uint32_t` do not count: some kernels' handles are of those types."""
    return isinstance(type_, c_ast.Enum) or (
        isinstance(type_, c_ast.IdentifierType) and bool(_NUMBER.fullmatch(type_.names[-1]))
    )


def is_unsigned(type_: Type) -> bool:
    held = integer_range(tuple(type_.names)) if isinstance(type_, c_ast.IdentifierType) else None
    return held is not None and held.start == 0


@cache
def integer_range(names: tuple[str, ...]) -> range | None:
    """What a type of these words surely holds; None for floating point."""
    name = " ".join(names).lower()
    if "float" in name or "double" in name:
        return None
    bits = 8 if "8" in name or "char" in name else 16 if "16" in name or "short" in name else 64 if "64" in name else 32
    if "bool" in name:
        return range(2)
    return (
        range(2**bits)
        if name.startswith(("u", "size_t", "ticktype_t"))
        else range(-(2 ** (bits - 1)), 2 ** (bits - (bits < 32)))
    )


def struct_name(type_: Type) -> str | None:
    """What tells one struct type from another: its tag, else where it is defined, else its undefined typedef name."""
    if isinstance(type_, (c_ast.Struct, c_ast.Union)):
        return str(type_.name or span_of(type_))
    return str(type_.names[-1]) if isinstance(type_, c_ast.IdentifierType) else None
