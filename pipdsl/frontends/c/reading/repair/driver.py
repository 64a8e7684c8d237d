"""Repairs a tree of brackets from the outside in: each level settles the role of the brackets within it."""

from collections.abc import Callable

from pipdsl.frontends.c.reading.lexer import Token
from pipdsl.frontends.c.reading.repair import declarations, expressions, statements
from pipdsl.frontends.c.reading.repair.groups import Group, Item, Role
from pipdsl.frontends.c.reading.repair.words import Names

_REPAIRS: dict[Role, Callable[[list[Item], Names], list[Item]]] = {
    Role.BLOCK: statements.block,
    Role.LOOP_HEAD: statements.loop_head,
    Role.EXPRESSION: expressions.expression,
    Role.ARGUMENTS: expressions.arguments,
    Role.INITIALIZERS: expressions.initializers,
    Role.TYPE: declarations.type_name,
    Role.DECLARATOR: declarations.nested_declarator,
    Role.PARAMETERS: declarations.parameters,
    Role.MEMBERS: declarations.members,
}


def repair_within(items: list[Item], names: Names) -> list[Token]:
    """The tokens of `items`, whose outermost level is repaired already."""
    tokens: list[Token] = []
    pending = items[::-1]
    while pending:
        item = pending.pop()
        if isinstance(item, Group):
            inner = _REPAIRS[item.role](item.items, names) if item.items else []
            pending += [item.closing, *reversed(inner), item.opening]
        else:
            tokens.append(item)
    return tokens
