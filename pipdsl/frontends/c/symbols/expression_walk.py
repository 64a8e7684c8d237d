"""Scans expressions: binds identifiers, and notes calls, writes and what flows where."""

import re
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any, ClassVar

from pycparser import c_ast

from pipdsl.frontends.c.apis.model import SYMBOL, Role, Rule
from pipdsl.frontends.c.symbols.entities import (
    Entity,
    Lend,
    Name,
    Pass,
    PointerCall,
    Routine,
    Variable,
    Write,
)
from pipdsl.frontends.c.symbols.index import Index
from pipdsl.frontends.c.symbols.scan import COPYING, NEW_MUTEX, Scan, arguments_of

_FIELD = re.compile(r"(?:->|\.)\s*(\w+)")
_STEPS = ("++", "--", "p++", "p--")
_ROLES_WITH_HANDLES = (Role.LOCK, Role.UNLOCK, Role.CONDITION_WAIT)
_ROLES_WITH_SETTINGS = (Role.CREATE_MUTEX, Role.CREATE_TASK, Role.SET_PRIORITY, Role.PERIODIC_WAIT)

_ROLES_THAT_CREATE_MUTEXES = (Role.CREATE_MUTEX, Role.MUTEX_INITIALIZER)
_MUTEX_KEYS = ("mutex", "handle", SYMBOL)
_CARRIERS = (
    *(c_ast.Cast, c_ast.UnaryOp, c_ast.TernaryOp, c_ast.ExprList),
    *(c_ast.InitList, c_ast.NamedInitializer, c_ast.CompoundLiteral),
)


class ExpressionWalker:
    def __init__(self, scan: Scan, index: Index, rules: Mapping[str, Sequence[Rule]], routine: Routine) -> None:
        self._scan = scan
        self._index = index
        self._rules = rules
        self._routine = routine
        self._effects = routine.effects
        self._mentions = routine.mentions
        self._locals: dict[str, Variable] = {}
        self._in_creation = False

    def visit(self, node: c_ast.Node | None) -> None:
        if node is not None:
            visitor = self.VISITORS.get(type(node))
            if visitor is not None:
                visitor(self, node)
            else:
                for child in node:
                    self.visit(child)

    def _names_in(self, node: c_ast.Node | None) -> list[Name]:
        start = len(self._mentions)
        self.visit(node)
        return self._mentions[start:]

    def _copied(self, node: c_ast.Node | None) -> list[Name]:
        """The names in a value that is stored. A pointer that is copied can be written through under its new name."""
        names = self._names_in(node)
        if names and not isinstance(node, (c_ast.StructRef, c_ast.ArrayRef, c_ast.FuncCall)):
            self._effects.append(Pass(names))
        return names

    def _bind(self, node: c_ast.ID) -> Entity:
        entity = self._locals.get(node.name) or self._index.resolve(node.name, self._routine.scope)
        self._scan.bindings[node] = entity
        return entity

    def identifier(self, node: c_ast.ID) -> None:
        entity = self._bind(node)
        if isinstance(entity, Variable):
            self._mentions.append(entity)
            if entity.span is None and node.name.isupper() and node.name in self._rules:
                self._effects.extend(rule.role for rule in self._rules[node.name])
        elif isinstance(entity, Routine):
            self._mentions.append(entity)
            if self._in_creation:
                self._scan.entries.add(entity)
            else:
                self._scan.addressed[entity] = None

    def member(self, node: c_ast.StructRef) -> None:
        self.visit(node.name)
        self._mentions.append(node.field.name)

    def operand(self, node: c_ast.Cast | c_ast.NamedInitializer) -> None:
        for designator in node.name if isinstance(node, c_ast.NamedInitializer) else ():
            if isinstance(designator, c_ast.ArrayDesignator):
                self.visit(designator.expr)
        self.visit(node.expr)

    def unary(self, node: c_ast.UnaryOp) -> None:
        self.visit(node.expr)
        if node.op == "&" or node.op in _STEPS:
            names = self._write(node.expr)
            if node.op == "&" and names and isinstance(names[0], Variable):
                names[0].addressed = True

    def assignment(self, node: c_ast.Assignment) -> None:
        address = self._names_in(node.lvalue)
        start = len(self._effects)
        sources = self._copied(node.rvalue)
        is_result = any(each is Role.LOCK or isinstance(each, Routine) for each in self._effects[start:])
        if names := self._write(node.lvalue):
            self._scan.results.update(names[-1:] if is_result else ())
            self._scan.flow(names[-1], [*sources, *names[:-1]])
            self._note_copy(node.rvalue, names)
            if isinstance(node.lvalue, (c_ast.UnaryOp, c_ast.ArrayRef)):
                self._scan.written_through.add(names[-1])
        else:  # as in `*(c ? p : q) = x`, where any of the names may be the pointer
            for name in address:
                self._effects.append(Write((name,), indirect=True))
                self._scan.flow(name, sources)
                self._scan.written_through.add(name)

    def _note_copy(self, value: c_ast.Node | None, targets: Sequence[Hashable]) -> None:
        self._scan.copies += [(source, target) for source in self._carried(value) for target in targets]

    def _carried(self, node: c_ast.Node | None) -> list[Name]:
        """The names whose values or addresses make up the value of an expression."""
        if isinstance(node, c_ast.FuncCall | c_ast.ID) and self._creates_mutex(node):
            return [NEW_MUTEX]
        if isinstance(node, c_ast.FuncCall):
            callee = self._scan.bindings.get(node.name)
            return [callee] if isinstance(callee, Routine) else []
        if isinstance(node, _CARRIERS):
            return _flat(map(self._carried, node))
        return list(self._chain(node)[-1:])

    def _creates_mutex(self, node: c_ast.FuncCall | c_ast.ID) -> bool:
        rules = self._rules.get(node.name if isinstance(node, c_ast.ID) else getattr(node.name, "name", ""))
        return rules is not None and rules[0].role in _ROLES_THAT_CREATE_MUTEXES

    def _write(self, target: c_ast.Node) -> tuple[Name, ...]:
        names = self._chain(target)
        if names:
            self._effects.append(Write(names, _is_indirect(target, names[0])))
        return names

    def _chain(self, node: c_ast.Node) -> tuple[Name, ...]:
        if isinstance(node, c_ast.StructRef):
            return (*self._chain(node.name), node.field.name)
        if isinstance(node, c_ast.ArrayRef):
            return self._chain(node.name)
        if isinstance(node, (c_ast.UnaryOp, c_ast.Cast)):
            return self._chain(node.expr)
        if isinstance(node, c_ast.BinaryOp) and node.op in ("+", "-"):
            return self._chain(node.left) or self._chain(node.right)
        variable = self._scan.bindings.get(node)
        return (variable,) if isinstance(variable, Variable) else ()

    def call(self, node: c_ast.FuncCall) -> None:
        callee = self._bind(node.name) if isinstance(node.name, c_ast.ID) else None
        if isinstance(node.name, c_ast.ID) and node.name.name in self._rules and node.name.name not in self._locals:
            self._api_call(node, self._rules[node.name.name])
        elif isinstance(callee, Routine):
            self._effects.append(callee)
            self._mentions.append(callee)
            self._pass_arguments(node, callee)
        elif isinstance(callee, Variable) and callee.span is None:
            self._effects.append(Pass(self._names_in(node.args)))
            if not self._scan.is_harmless(callee.name):
                self._effects.append(Lend(self._carried(node.args)))
            if callee.name in COPYING and len(arguments := arguments_of(node)) > 1:
                for name in self._write(arguments[0])[-1:]:
                    self._scan.flow(name, self._chain(arguments[1]))
                    self._scan.written_through.add(name)
        else:
            self._scan.flow(PointerCall, self._names_in(node.name))
            self._effects.append(PointerCall())
            self._pass_arguments(node, None)
            self._effects.append(Lend(self._carried(node.args)))

    def _pass_arguments(self, node: c_ast.FuncCall, callee: Routine | None) -> None:
        for position, argument in enumerate(arguments_of(node)):
            names = self._names_in(argument)
            self._effects.append(Pass(names))
            self._scan.flow((callee, position), names)
            self._note_copy(argument, [(callee, position)] if callee else ())
            if names and isinstance(argument, c_ast.UnaryOp) and argument.op == "&":
                self._scan.flow(names[-1], [("through", callee, position)])

    def _api_call(self, node: c_ast.FuncCall, rules: Sequence[Rule]) -> None:
        self._scan.calls_made.add(node.name.name)
        self._routine.api_calls.add(node.name.name)
        self._in_creation = rules[0].role is Role.CREATE_TASK
        names = [self._names_in(argument) for argument in arguments_of(node)]
        self._in_creation = False
        self._effects.append(Pass(_flat(names)))
        for rule in rules:
            self._effects.append(rule.role)
            if rule.role in (Role.LOCK, Role.ENTER):
                self._scan.lock_calls.add(node)
            if rule.role in (Role.LOCK, Role.CREATE_MUTEX):
                given = dict(zip(rule.arguments, map(self._chain, arguments_of(node)), strict=False))
                self._scan.mutexes += [name for key in _MUTEX_KEYS for name in given.get(key, ())]
                self._scan.results.update(given.get("status", ())[-1:])
            used = [each for role, each in zip(rule.arguments, names, strict=False) if role != "_"]
            if rule.role is Role.PERIODIC_WAIT:
                self._scan.periods += _flat(used)
            if rule.role in _ROLES_WITH_SETTINGS:
                self._scan.settings += [*_flat(used), *_fields(rule.properties.values())]
            elif rule.role in _ROLES_WITH_HANDLES and "mutex" in rule.arguments[: len(names)]:
                self._scan.handles += names[rule.arguments.index("mutex")]
            elif "does" in rule.properties:
                fields = _fields([rule.properties["does"]])
                targets = fields or _flat(used[:1])
                self._effects.extend(Write((target,)) for target in targets)
                for target in fields:
                    self._scan.flow(target, [*_flat(used), *fields])

    def nothing(self, node: c_ast.Node) -> None:
        """For types and constants."""

    VISITORS: ClassVar[dict[type, Callable[[Any, Any], None]]] = {
        c_ast.ID: identifier,
        c_ast.Constant: nothing,
        c_ast.Typename: nothing,
        c_ast.StructRef: member,
        c_ast.Cast: operand,
        c_ast.NamedInitializer: operand,
        c_ast.UnaryOp: unary,
        c_ast.Assignment: assignment,
        c_ast.FuncCall: call,
    }


def _is_indirect(node: c_ast.Node, variable: Name) -> bool:
    """Whether the first step away from the variable follows it as a pointer."""
    outer = None
    while isinstance(node, (c_ast.StructRef, c_ast.ArrayRef, c_ast.UnaryOp, c_ast.Cast)):
        outer = outer if isinstance(node, c_ast.Cast) else node
        node = node.name if isinstance(node, (c_ast.StructRef, c_ast.ArrayRef)) else node.expr
    if isinstance(outer, c_ast.ArrayRef):
        return isinstance(variable, Variable) and isinstance(variable.type, c_ast.PtrDecl)
    return isinstance(outer, c_ast.UnaryOp) or getattr(outer, "type", None) == "->"


def _flat(lists: Iterable[list[Name]]) -> list[Name]:
    return [name for names in lists for name in names]


def _fields(expressions: Iterable[str]) -> list[Name]:
    return [field for text in expressions for field in _FIELD.findall(text)]
