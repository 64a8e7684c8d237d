"""Evaluates the expressions of API tables. Unlike program code they never split a state."""

from collections.abc import Mapping
from fractions import Fraction

from pycparser import c_ast

from analyzer.model.time import NANOSECONDS_PER_UNIT
from pipdsl.frontends.c.apis.model import Rule, parse_expression
from pipdsl.frontends.c.flow import memory
from pipdsl.frontends.c.flow.frame import Frame
from pipdsl.frontends.c.flow.locations import Field, Location
from pipdsl.frontends.c.flow.operators import binary, constant, duration, negation, truth, unary
from pipdsl.frontends.c.flow.state import State
from pipdsl.frontends.c.flow.values import UNKNOWN, Later, Pointer, Term, Unknown, Value, one_of, presumed, targets
from pipdsl.frontends.c.symbols.codebase import Codebase
from pipdsl.frontends.c.symbols.scan import arguments_of

_UNITS = {"seconds": "s", "milliseconds": "ms", "microseconds": "us", "nanoseconds": "ns"}


def named_constant(code: Codebase, name: str) -> Value | None:
    """The value that the tables give to a name which the sources leave undefined."""
    if name in code.settings:
        return code.settings[name]
    text = code.constants.get(name)
    value = UNKNOWN if text is None else Formula(code, {}).evaluate(parse_expression(text))
    return None if value == UNKNOWN else value


class Formula:
    """Expressions over constants, and over the given arguments."""

    def __init__(self, code: Codebase, arguments: Mapping[str, Value]) -> None:
        self.code = code
        self.arguments = arguments

    def evaluate(self, node: c_ast.Node) -> Value:
        if isinstance(node, c_ast.Constant):
            return constant(node.value)
        if isinstance(node, c_ast.ID):
            return self._name(node.name)
        if isinstance(node, c_ast.BinaryOp):
            return self._binary(node)
        if isinstance(node, c_ast.UnaryOp) and node.op in ("!", "-", "+", "~"):
            return unary(node.op, self.evaluate(node.expr))
        if isinstance(node, c_ast.TernaryOp):
            outcome = truth(self.evaluate(node.cond))
            arms = {True: [node.iftrue], False: [node.iffalse], None: [node.iftrue, node.iffalse]}[outcome]
            return one_of([self.evaluate(arm) for arm in arms])
        if isinstance(node, c_ast.FuncCall) and isinstance(node.name, c_ast.ID):
            return self._function(node.name.name, arguments_of(node))
        return self._access(node)

    def _name(self, name: str) -> Value:
        value = self.arguments.get(name, named_constant(self.code, name))
        return UNKNOWN if value is None else value

    def _binary(self, node: c_ast.BinaryOp) -> Value:
        left = self.evaluate(node.left)
        if node.op not in ("&&", "||"):
            return binary(node.op, left, self.evaluate(node.right))
        decisive: bool = node.op == "||"
        if truth(left) == decisive:
            return int(decisive)
        right = negation(negation(self.evaluate(node.right)))
        return right if truth(left) is not None or truth(right) == decisive else UNKNOWN

    def _function(self, name: str, arguments: list[c_ast.Node]) -> Value:
        value = self.evaluate(arguments[0]) if arguments else UNKNOWN
        if name in _UNITS:
            return duration(value, Fraction(NANOSECONDS_PER_UNIT[_UNITS[name]]))
        return int(value == self.code.kernel) if name == "kernel" else UNKNOWN

    def _access(self, node: c_ast.Node) -> Value:
        return UNKNOWN


class ApiCall(Formula):
    """One call of the API: its rule's expressions, over its arguments and the memory that they point to."""

    def __init__(self, frame: Frame, state: State, site: c_ast.Node, rule: Rule, arguments: Mapping[str, Value]):
        super().__init__(frame.code, arguments)
        self.frame = frame
        self.state = state
        self.site = site
        self.rule = rule
        self._trusting = True

    def on(self, state: State) -> "ApiCall":
        return ApiCall(self.frame, state, self.site, self.rule, self.arguments)

    def get(self, key: str, trusting: bool = True) -> Value | None:
        """None if the rule does not have the property. `trusting` takes the word of shared variables."""
        node = self.rule.expression(key)
        if node is None:
            return None
        before, self._trusting = self._trusting, trusting
        value = self.evaluate(node)
        self._trusting = before
        return value

    def holds(self, key: str, trusting: bool = True) -> bool | None:
        """False if the rule does not have the property, and None if its value is not known."""
        value = self.get(key, trusting)
        return value is not None and truth(value)

    def store(self, key: str, value: Value) -> None:
        """Write through the argument of that name, if there is one and it is not null."""
        pointer = self.get(key) if self.rule.states(key) else None
        if pointer is not None and pointer != 0:
            memory.store(self.frame, self.state, targets(pointer), value)

    def _name(self, name: str) -> Value:
        if name in self.rule.arguments:
            value = self.arguments.get(name, UNKNOWN)
            return presumed(value) if self._trusting else value
        if name == "current_task":
            self.frame.tie_to_callers()
            return Pointer(self.frame.run.thread.identity)
        if name in self.rule.properties and name not in self.rule.api.constants:
            return self.evaluate(parse_expression(self.rule.properties[name]))
        if name in self.rule.api.constants and name not in self.code.settings:
            return self.evaluate(parse_expression(self.rule.api.constants[name]))
        return super()._name(name)

    def _function(self, name: str, arguments: list[c_ast.Node]) -> Value:
        if name == "new":
            return Pointer(Location(self.frame.allocate_memory(self.site), (0,)), may_be_null=True)
        if name == "step" and arguments:
            return self._step(arguments[0])
        if name == "given":
            return int(all(getattr(each, "name", None) in self.arguments for each in arguments))
        return super()._function(name, arguments)

    def _step(self, node: c_ast.Node) -> Value:
        """What was added to a wake-up time since the last wait: 0 at the first. The count starts over here."""
        time, start = self.evaluate(node), Later(0, (self.site, node), anchored=True)
        if isinstance(node, c_ast.ID):
            places = memory.variables_holding(self.frame, self.state, time)
            self.arguments = {**self.arguments, node.name: start}
        else:
            places = self._places(node)
        self.state.forget_answers(start.origin)
        for place in places:
            memory.store(self.frame, self.state, [place], start)
        if not isinstance(time, Later) or (places and not time.anchored):
            return 0
        return time.step if time.step is not None and (time.anchored or self._counts_from_now(time)) else UNKNOWN

    def _counts_from_now(self, time: Later) -> bool:
        """Added to anything but a reading of the clock, the step is an offset and says nothing of the period."""
        base = time.origin.operands[0] if isinstance(time.origin, Term) else None
        site = base.origin if isinstance(base, Unknown) else None
        rules = self.code.rules.get(getattr(site.name, "name", ""), ()) if isinstance(site, c_ast.FuncCall) else ()
        return any(rule.is_set("clock") for rule in rules)

    def _access(self, node: c_ast.Node) -> Value:
        if isinstance(node, c_ast.ExprList):
            return [self.evaluate(each) for each in node.exprs][-1]
        if isinstance(node, c_ast.Assignment):
            value = self.evaluate(node.rvalue)
            is_reset = value == 0 and (isinstance(node.lvalue, c_ast.UnaryOp) or self._is_fixed(node.rvalue))
            memory.store(self.frame, self.state, self._places(node.lvalue), value, initializes=is_reset)
            return value
        if isinstance(node, c_ast.UnaryOp) and node.op == "&":
            return one_of(map(Pointer, self._places(node.expr)))
        places = self._places(node)
        value = memory.load(self.frame, self.state, places)
        is_own = not any(memory.is_shared(self.frame, place.root) for place in places)
        return presumed(value) if self._trusting or is_own else value

    def _is_fixed(self, node: c_ast.Node) -> bool:
        return isinstance(node, c_ast.Constant) or (isinstance(node, c_ast.ID) and node.name not in self.arguments)

    def _places(self, node: c_ast.Node) -> list[Location]:
        if isinstance(node, c_ast.StructRef):
            bases = targets(self.evaluate(node.name)) if node.type == "->" else self._places(node.name)
            return [base.then(Field(node.field.name)) for base in bases]
        is_pointee = isinstance(node, c_ast.UnaryOp) and node.op == "*"
        return targets(self.evaluate(node.expr) if is_pointee else Unknown())
