"""Lays the values of a braced initializer out as a record."""

from collections.abc import Iterator, Mapping

from pycparser import c_ast

from pipdsl.frontends.c.flow.locations import Step, field_of
from pipdsl.frontends.c.flow.values import UNKNOWN, Record, Value, part, with_part
from pipdsl.frontends.c.symbols.entities import Scope
from pipdsl.frontends.c.symbols.types import Type, Types


def leaves(node: c_ast.Node) -> Iterator[c_ast.Node]:
    """The expressions to evaluate, in order."""
    if isinstance(node, c_ast.InitList):
        for item in node.exprs:
            yield from leaves(item)
    elif isinstance(node, c_ast.NamedInitializer):
        yield from (each.expr for each in node.name if isinstance(each, c_ast.ArrayDesignator))
        yield from leaves(node.expr)
    else:
        yield node


def build_record(
    node: c_ast.Node, type_: Type, values: Mapping[c_ast.Node, Value], types: Types, scope: Scope
) -> Value:
    """What is left out is zero, unless some value could not be placed."""
    if not isinstance(node, c_ast.InitList):
        return values[node]
    names = [member.name for member in types.members(type_, scope)]
    parts: dict[Step, Value] = {}
    rest: Value = 0
    position: Value = 0
    for item in node.exprs:
        if isinstance(item, c_ast.NamedInitializer):
            keys = [values[each.expr] if isinstance(each, c_ast.ArrayDesignator) else each.name for each in item.name]
            position, item = names.index(keys[0]) if keys[0] in names else keys[0], item.expr
        elif isinstance(type_, c_ast.ArrayDecl):
            keys = [position]
        else:
            keys = [(names[position] if isinstance(position, int) and position < len(names) else None) or UNKNOWN]
        path, inner = _path(keys, type_, types, scope)
        value = build_record(item, inner, values, types, scope)
        is_elided = isinstance(value, int) and isinstance(inner, (c_ast.Struct, c_ast.ArrayDecl))
        if path and not is_elided:
            parts[path[0]] = with_part(parts.get(path[0], part(rest, path[0])), path[1:], value)
        elif value != 0:
            rest = UNKNOWN
        position = position + 1 if isinstance(position, int) and not is_elided else UNKNOWN
    return Record(parts, rest)


def _path(keys: list[Value], type_: Type, types: Types, scope: Scope) -> tuple[tuple[Step, ...], Type]:
    path: list[Step] = []
    for key in keys:
        if isinstance(key, str):
            path.append(field_of(type_, key, types, scope))
            type_ = types.member_type(type_, key, scope)
        elif isinstance(key, int):
            path.append(key)
            type_ = types.element_type(type_, scope)
        else:
            return (), None
    return tuple(path), type_
