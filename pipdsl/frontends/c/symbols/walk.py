"""Scans a whole program, statement by statement."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar

from pycparser import c_ast

from pipdsl.frontends.c.apis.model import SYMBOL, Rule
from pipdsl.frontends.c.reading.program import LOOPS, Function, Unparsed
from pipdsl.frontends.c.symbols.entities import (
    Declare,
    Jump,
    Routine,
    Text,
    Variable,
    Write,
)
from pipdsl.frontends.c.symbols.expression_walk import ExpressionWalker
from pipdsl.frontends.c.symbols.index import Index, declares_variable
from pipdsl.frontends.c.symbols.scan import Scan, arguments_of, array_sizes, file_level, is_endless

_MACRO = re.compile(r"^[A-Z_0-9]+$|for_?each")
_READING_MACRO = re.compile("ASSERT|CHECK|DBG|DEBUG|ERR|EXPECT|INFO|LOG|PRINT|TRACE|UNUSED|VERIFY|WARN")
_CONTAINERS = (c_ast.Compound, c_ast.Case, c_ast.Default, c_ast.Label)


def scan_program(index: Index, rules: Mapping[str, Sequence[Rule]], is_harmless: Callable[[str], bool]) -> Scan:
    scan = Scan(is_harmless)
    for scope in index.scopes.values():
        _Walker(scan, index, rules, file_level(scope)).file_level_code()
    for scope, enumerator in list(index.enumerators):
        _Walker(scan, index, rules, file_level(scope)).visit(enumerator.base)
    for variable in list(index.variables):
        if variable.scope is not None:
            definition = file_level(variable.scope)
            _Walker(scan, index, rules, definition).initializer(variable)
            scan.published.update(effect.names[-1] for effect in definition.effects if isinstance(effect, Write))
    for routine in index.routines:
        _Walker(scan, index, rules, routine).function()
    for routine in scan.addressed:
        for position, parameter in enumerate(routine.parameters):
            scan.flow(parameter, [(None, position)])
    for members in index.unions:
        for member in members:
            scan.flow(member, members)
    return scan


class _Walker(ExpressionWalker):
    def __init__(self, scan: Scan, index: Index, rules: Mapping[str, Sequence[Rule]], routine: Routine) -> None:
        super().__init__(scan, index, rules, routine)
        self._labels: set[str] = set()
        self._breakable: list[tuple[c_ast.Node, int]] = []

    def function(self) -> None:
        definition = self._routine.definition
        if isinstance(definition, Unparsed):
            self._unparsed(definition)
        elif isinstance(definition, Function):
            parameters = getattr(definition.node.decl.type, "args", None)
            for position, parameter in enumerate(parameters.params if parameters else ()):
                variable = Variable(getattr(parameter, "name", None) or "", owner=self._routine)
                if isinstance(parameter, c_ast.Decl):
                    self._index.declare(variable, parameter, self._routine.scope)
                    if isinstance(parameter.type, c_ast.ArrayDecl):
                        variable.type = c_ast.PtrDecl([], parameter.type.type)
                self._locals[variable.name] = variable
                self._routine.parameters.append(variable)
                self._scan.flow(variable, [(self._routine, position)])
                self._scan.copies.append(((self._routine, position), variable))
                self._scan.flow(("through", self._routine, position), [variable])
            self.visit(definition.node.body)

    def _unparsed(self, definition: Unparsed) -> None:
        for name in sorted(definition.mentions):
            entity = self._index.resolve(name, self._routine.scope)
            if name in self._rules:
                self._effects.extend(rule.role for rule in self._rules[name])
            elif isinstance(entity, Routine) and entity is not self._routine:
                self._effects.append(entity)

    def file_level_code(self) -> None:
        scope = self._routine.scope
        for macro in scope.file.macro_calls:
            for rule in self._rules.get(macro.name, ())[:1]:
                for role, argument in zip(rule.arguments, arguments_of(macro.node), strict=False):
                    if role == SYMBOL and isinstance(argument, c_ast.ID):
                        self._index.add_macro_variable(argument, scope, macro.static)
        for macro in scope.file.macro_calls:
            self.visit(macro.node)
        for unparsed in scope.file.unparsed:
            for name in () if unparsed.is_function else sorted(unparsed.mentions - {unparsed.name}):
                if isinstance(entity := self._index.resolve(name, scope), Routine):
                    self._scan.addressed[entity] = None

    def initializer(self, variable: Variable) -> None:
        for size in array_sizes(variable.type):
            self.visit(size)
        self._scan.flow(variable, self._copied(variable.initializer))
        self._note_copy(variable.initializer, [variable])

    def declaration(self, node: c_ast.Decl | c_ast.Typedef) -> None:
        known = len(self._index.enumerators)
        self._index.add_types(node, self._routine.scope)
        for _, enumerator in self._index.enumerators[known:]:
            self.visit(enumerator.base)
        if isinstance(node, c_ast.Typedef) or not declares_variable(node):
            return
        if "extern" in node.storage:
            self._locals.pop(node.name, None)
            return
        variable = Variable(node.name, owner=None if "static" in node.storage else self._routine)
        variable.addressed = not isinstance(node.type, c_ast.PtrDecl) and (
            isinstance(node.type, c_ast.ArrayDecl) or isinstance(node.init, c_ast.InitList) or "volatile" in node.quals
        )
        self._index.declare(variable, node, self._routine.scope)
        self._locals[node.name] = self._scan.bindings[node] = variable
        self._effects.append(Declare(variable))
        self.initializer(variable)

    def block(self, node: c_ast.Compound) -> None:
        outer = self._locals
        self._locals = dict(outer)
        for item in node.block_items or ():
            self.statement(item)
        self._locals = outer

    def statement(self, node: c_ast.Node | None) -> None:
        effects, mentions = len(self._effects), len(self._mentions)
        if isinstance(node, c_ast.If):
            self.visit(node.cond)
            own = slice(mentions, len(self._mentions))
            self.statement(node.iftrue)
            self.statement(node.iffalse)
        elif isinstance(node, c_ast.Switch):
            self.visit(node.cond)
            own = slice(mentions, len(self._mentions))
            self._scan.cases[node] = []
            self._enclose(node)
        elif isinstance(node, LOOPS):
            own = self._loop(node)
        elif node is not None:
            self._note_if_assigning(node)
            self.visit(node)
            own = slice(mentions, mentions if isinstance(node, _CONTAINERS) else len(self._mentions))
        if node is not None:
            self._routine.statements[node] = Text(slice(effects, len(self._effects)), own)

    def _note_if_assigning(self, node: c_ast.Node | None) -> None:
        name = node.name.name if isinstance(node, c_ast.FuncCall) and isinstance(node.name, c_ast.ID) else ""
        if node is not None and _MACRO.search(name) and not _READING_MACRO.search(name) and name not in self._rules:
            self._scan.assigning_macros.add(node)
            named = (self._locals.get(each.name) for each in arguments_of(node) if isinstance(each, c_ast.ID))
            self._effects.extend(Write((variable,)) for variable in named if variable)

    def _loop(self, node: c_ast.Node) -> slice:
        """Returns what its head mentions."""
        outer = self._locals
        self._locals = dict(outer)
        mentions = len(self._mentions)
        self._note_if_assigning(node.cond)
        if is_endless(node):
            self._effects.append(Jump(-1))
        for part in ("init", "cond", "next"):
            self.visit(getattr(node, part, None))
        head, start = slice(mentions, len(self._mentions)), len(self._effects)
        self._enclose(node)
        if is_endless(node) and not any(isinstance(each, Jump) for each in self._effects[start + 1 :]):
            self._routine.may_not_return = True
        self._locals = outer
        return head

    def _enclose(self, node: c_ast.Node) -> None:
        start = len(self._effects)
        self._breakable.append((node, start))
        self._effects.append(Jump(start))  # so that no inner statement starts at the same position
        self.statement(node.stmt)
        self._breakable.pop()

    def case(self, node: c_ast.Case | c_ast.Default) -> None:
        for switch, start in reversed(self._breakable):
            if isinstance(switch, c_ast.Switch):
                self._scan.cases[switch].append(node)
                self._effects.append(Jump(start))
                break
        self.visit(getattr(node, "expr", None))
        for statement in node.stmts or ():
            self.statement(statement)

    def leave(self, node: c_ast.Break | c_ast.Continue) -> None:
        is_break = isinstance(node, c_ast.Break)
        starts = (start for outer, start in reversed(self._breakable) if is_break or isinstance(outer, LOOPS))
        self._effects.append(Jump(next(starts, -1)))

    def return_(self, node: c_ast.Return) -> None:
        self._effects.append(Jump(-1))
        self._scan.flow(self._routine, self._names_in(node.expr))
        self._note_copy(node.expr, [self._routine])

    def goto(self, node: c_ast.Goto) -> None:
        self._effects.append(Jump(-1))
        if node.name in self._labels:
            self._routine.backward_labels.add(node.name)

    def label(self, node: c_ast.Label) -> None:
        self._effects.append(Jump(-1))
        self._labels.add(node.name)
        self.statement(node.stmt)

    VISITORS: ClassVar[dict[type, Callable[[Any, Any], None]]] = {
        **ExpressionWalker.VISITORS,
        c_ast.Decl: declaration,
        c_ast.Typedef: declaration,
        c_ast.Compound: block,
        c_ast.AttributedStatement: lambda walker, node: walker.statement(node.stmt),
        c_ast.Case: case,
        c_ast.Default: case,
        c_ast.Break: leave,
        c_ast.Continue: leave,
        c_ast.Return: return_,
        c_ast.Goto: goto,
        c_ast.Label: label,
    }
