"""One pass over all code: binds each identifier, and notes what each function calls and writes, and what flows where.

Flow is by name: `a->b = c` lets `c` flow into every field called `b`. That is coarse, but it only selects the code to
interpret.
"""

import re
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any

from pycparser import c_ast

from pipdsl.frontends.c.apis.model import Role, Rule
from pipdsl.frontends.c.reading.program import Function, Unparsed
from pipdsl.frontends.c.symbols.entities import (
    Declare,
    Entity,
    Jump,
    Name,
    Pass,
    PointerCall,
    Routine,
    Scope,
    Text,
    Variable,
    Write,
)
from pipdsl.frontends.c.symbols.index import Index, declares_variable

_FIELD = re.compile(r"(?:->|\.)\s*(\w+)")
_MACRO = re.compile(r"^[A-Z_0-9]+$|for_?each")
_READING_MACRO = re.compile("ASSERT|CHECK|DBG|DEBUG|ERR|EXPECT|INFO|LOG|PRINT|TRACE|UNUSED|VERIFY|WARN")
LOOPS = (c_ast.For, c_ast.While, c_ast.DoWhile)
_CONTAINERS = (c_ast.Compound, c_ast.Case, c_ast.Default, c_ast.Label)
_STEPS = ("++", "--", "p++", "p--")
_ROLES_WITH_HANDLES = (Role.LOCK, Role.UNLOCK, Role.CONDITION_WAIT)
_ROLES_WITH_SETTINGS = (Role.CREATE_MUTEX, Role.CREATE_TASK, Role.SET_PRIORITY, Role.PERIODIC_WAIT)


class Scan:
    def __init__(self, index: Index, rules: Mapping[str, Sequence[Rule]]) -> None:
        self.bindings: dict[c_ast.Node, Entity] = {}
        """For each identifier, and for each declaration of a variable in a function."""
        self.assigning_macros: set[c_ast.Node] = set()
        """Uses of what may be an undefined macro that assigns its arguments, such as `FOR_EACH(list, item)`."""
        self.cases: dict[c_ast.Node, list[c_ast.Node]] = {}
        """The labels of each `switch`."""
        self.flows: dict[Hashable, list[Sequence[Hashable]]] = {}
        """What flows into a name, or into the argument `(function, position)`; None stands for any pointer."""
        self.handles: list[Name] = []
        """The names that reach lock and unlock calls."""
        self.settings: list[Name] = []
        """Those that reach the calls that create, that set priorities and that give periods."""
        self.entries: set[Routine] = set()
        """Functions that are named in a call that creates a task."""
        self.addressed: dict[Routine, None] = {}
        """Functions that are used as values anywhere else."""
        self.lock_calls: set[c_ast.Node] = set()
        self.calls_made: set[str] = set()
        """The API calls that occur."""
        for scope in index.scopes.values():
            _Walker(self, index, rules, file_level(scope)).file_level_code()
        for scope, enumerator in list(index.enumerators):
            _Walker(self, index, rules, file_level(scope)).visit(enumerator.base)
        for variable in list(index.variables):
            if variable.scope is not None:
                _Walker(self, index, rules, file_level(variable.scope)).initializer(variable)
        for routine in index.routines:
            _Walker(self, index, rules, routine).function()
        for routine in self.addressed:
            for position, parameter in enumerate(routine.parameters):
                self.flow(parameter, [(None, position)])

    def flow(self, target: Hashable, sources: Sequence[Hashable]) -> None:
        if sources:
            self.flows.setdefault(target, []).append(sources)


def file_level(scope: Scope) -> Routine:
    """A stand-in to collect what code outside functions mentions."""
    return Routine("", scope, None)


def is_endless(loop: c_ast.Node) -> bool:
    condition = loop.cond
    if isinstance(condition, c_ast.ID):
        return condition.name in ("true", "TRUE", "pdTRUE", "RT_TRUE", "DEF_TRUE", "DEF_ON", "TX_TRUE")
    return condition is None or (isinstance(condition, c_ast.Constant) and condition.value.rstrip("uUlL") != "0")


def arguments_of(call: c_ast.FuncCall) -> list[c_ast.Node]:
    return call.args.exprs if call.args else []


class _Walker:
    def __init__(self, scan: Scan, index: Index, rules: Mapping[str, Sequence[Rule]], routine: Routine) -> None:
        self._scan = scan
        self._index = index
        self._rules = rules
        self._routine = routine
        self._effects = routine.effects
        self._mentions = routine.mentions
        self._locals: dict[str, Variable] = {}
        self._labels: set[str] = set()
        self._breakable: list[tuple[c_ast.Node, int]] = []
        self._in_creation = False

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
                    if role == "symbol" and isinstance(argument, c_ast.ID):
                        self._index.add_macro_variable(argument, scope, macro.static)
        for macro in scope.file.macro_calls:
            self.visit(macro.node)
        for unparsed in scope.file.unparsed:
            for name in () if unparsed.is_function else sorted(unparsed.mentions - {unparsed.name}):
                if isinstance(entity := self._index.resolve(name, scope), Routine):
                    self._scan.addressed[entity] = None

    def initializer(self, variable: Variable) -> None:
        self.visit(getattr(variable.type, "dim", None))
        self._scan.flow(variable, self._copied(variable.initializer))

    def _copied(self, node: c_ast.Node | None) -> list[Name]:
        """The names in a value that is stored. A pointer that is copied can be written through under its new name."""
        names = self._names_in(node)
        if names and not isinstance(node, (c_ast.StructRef, c_ast.ArrayRef, c_ast.FuncCall)):
            self._effects.append(Pass(names))
        return names

    def visit(self, node: c_ast.Node | None) -> None:
        if node is not None:
            visitor = _VISITORS.get(type(node))
            if visitor is not None:
                visitor(self, node)
            else:
                for child in node:
                    self.visit(child)

    def _names_in(self, node: c_ast.Node | None) -> list[Name]:
        start = len(self._mentions)
        self.visit(node)
        return self._mentions[start:]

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
        self.visit(node.lvalue)
        sources = self._copied(node.rvalue)
        if names := self._write(node.lvalue):
            self._scan.flow(names[-1], sources)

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
        variable = self._scan.bindings.get(node)
        return (variable,) if isinstance(variable, Variable) else ()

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
        else:
            self._scan.flow(PointerCall, self._names_in(node.name))
            self._effects.append(PointerCall())
            self._pass_arguments(node, None)

    def _pass_arguments(self, node: c_ast.FuncCall, callee: Routine | None) -> None:
        for position, argument in enumerate(arguments_of(node)):
            names = self._names_in(argument)
            self._effects.append(Pass(names))
            self._scan.flow((callee, position), names)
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
            used = [each for role, each in zip(rule.arguments, names, strict=False) if role != "_"]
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
        self._effects.append(Jump(self._breakable[-1][1] if self._breakable else -1))

    def return_(self, node: c_ast.Return) -> None:
        self._effects.append(Jump(-1))
        self._scan.flow(self._routine, self._names_in(node.expr))

    def goto(self, node: c_ast.Goto) -> None:
        self._effects.append(Jump(-1))
        if node.name in self._labels:
            self._routine.backward_labels.add(node.name)

    def label(self, node: c_ast.Label) -> None:
        self._effects.append(Jump(-1))
        self._labels.add(node.name)
        self.statement(node.stmt)

    def nothing(self, node: c_ast.Node) -> None:
        """For types and constants."""


def _is_indirect(node: c_ast.Node, variable: Name) -> bool:
    """Whether the first step away from the variable follows it as a pointer."""
    outer = None
    while not isinstance(node, c_ast.ID):
        outer = outer if isinstance(node, c_ast.Cast) else node
        node = node.name if isinstance(node, (c_ast.StructRef, c_ast.ArrayRef)) else node.expr
    if isinstance(outer, c_ast.ArrayRef):
        return isinstance(variable, Variable) and isinstance(variable.type, c_ast.PtrDecl)
    return isinstance(outer, c_ast.UnaryOp) or getattr(outer, "type", None) == "->"


def _flat(lists: Iterable[list[Name]]) -> list[Name]:
    return [name for names in lists for name in names]


def _fields(expressions: Iterable[str]) -> list[Name]:
    return [field for text in expressions for field in _FIELD.findall(text)]


_VISITORS: dict[type, Callable[[_Walker, Any], None]] = {
    c_ast.ID: _Walker.identifier,
    c_ast.Constant: _Walker.nothing,
    c_ast.Typename: _Walker.nothing,
    c_ast.StructRef: _Walker.member,
    c_ast.Cast: _Walker.operand,
    c_ast.NamedInitializer: _Walker.operand,
    c_ast.UnaryOp: _Walker.unary,
    c_ast.Assignment: _Walker.assignment,
    c_ast.Decl: _Walker.declaration,
    c_ast.Typedef: _Walker.declaration,
    c_ast.FuncCall: _Walker.call,
    c_ast.Compound: _Walker.block,
    c_ast.AttributedStatement: lambda walker, node: walker.statement(node.stmt),
    c_ast.Case: _Walker.case,
    c_ast.Default: _Walker.case,
    c_ast.Break: _Walker.leave,
    c_ast.Continue: _Walker.leave,
    c_ast.Return: _Walker.return_,
    c_ast.Goto: _Walker.goto,
    c_ast.Label: _Walker.label,
}
