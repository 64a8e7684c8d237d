"""Evaluates expressions. A call or a condition can split a state, so each gives a list of states with their values."""

from collections.abc import Callable, Sequence
from typing import Any

from pycparser import c_ast

from pipdsl.frontends.c.flow import memory
from pipdsl.frontends.c.flow.formulas import named_constant
from pipdsl.frontends.c.flow.frame import Frame, Results
from pipdsl.frontends.c.flow.initializers import build_record, leaves
from pipdsl.frontends.c.flow.locations import Link, Location, field_of
from pipdsl.frontends.c.flow.operators import binary, constant, offset, question, sure_members, unary
from pipdsl.frontends.c.flow.state import State
from pipdsl.frontends.c.flow.values import (
    UNKNOWN,
    OneOf,
    Pointer,
    Unknown,
    Value,
    contents_of,
    members,
    one_of,
    presumed,
    targets,
    term,
)
from pipdsl.frontends.c.symbols.entities import Enumerator, Routine, Variable
from pipdsl.frontends.c.symbols.types import Type, integer_range, is_number, is_unsigned

Places = list[tuple[State, list[Location]]]

_SIGN_DEPENDENT = ("<", "<=", ">", ">=", "/", "%")
_STEPS = {"++": "+", "p++": "+", "--": "-", "p--": "-"}


def evaluate(frame: Frame, node: c_ast.Node, state: State) -> Results:
    evaluator = _EVALUATORS.get(type(node))
    return evaluator(frame, node, state) if evaluator else [(state, UNKNOWN)]


def evaluate_all(frame: Frame, nodes: Sequence[c_ast.Node], state: State) -> list[tuple[State, list[Value]]]:
    results: list[tuple[State, list[Value]]] = [(state, [])]
    for node in nodes:
        forks = [(values, evaluate(frame, node, before)) for before, values in results]
        if len(forks) == 1 and len(forks[0][1]) == 1:
            values, ((after, value),) = forks[0]
            values.append(value)
            results = [(after, values)]
        else:
            results = [(after, [*values, value]) for values, outcomes in forks for after, value in outcomes]
    return results


def branch(frame: Frame, node: c_ast.Node, states: list[State]) -> tuple[list[State], list[State]]:
    """The states in which a condition holds, and those in which it does not."""
    if isinstance(node, c_ast.UnaryOp) and node.op == "!":
        holds, fails = branch(frame, node.expr, states)
        return fails, holds
    if isinstance(node, c_ast.BinaryOp) and node.op in ("&&", "||"):
        holds, fails = branch(frame, node.left, states)
        also_holds, also_fails = branch(frame, node.right, holds if node.op == "&&" else fails)
        if node.op == "&&":
            return also_holds, frame.merge(fails + also_fails, node)
        return frame.merge(holds + also_holds, node), also_fails
    splits = [
        after.split(_knowing_held(frame, after, value))
        for state in states
        for after, value in evaluate(frame, node, state)
    ]
    return [holds for holds, _ in splits if holds], [fails for _, fails in splits if fails]


def _knowing_held(frame: Frame, state: State, condition: Value) -> Value:
    """The handle of a mutex that is held is not null."""
    asked, positive = question(condition)
    if (place := contents_of(asked)) is not None:
        for mutex, *_ in state.held:
            if mutex == place.then(Link.POINTEE, 0) or (not mutex.path and place in frame.run.homes_of(mutex)):
                return int(positive)
    return condition


def initializer(frame: Frame, node: c_ast.Node, type_: Type, state: State) -> Results:
    if not isinstance(node, c_ast.InitList):
        return evaluate(frame, node, state)
    nodes = list(leaves(node))
    types, scope = frame.code.types, frame.routine.scope
    return [
        (after, build_record(node, types.resolve(type_, scope), dict(zip(nodes, values, strict=True)), types, scope))
        for after, values in evaluate_all(frame, nodes, state)
    ]


def places(frame: Frame, node: c_ast.Node, state: State) -> Places:
    """Where an expression lives."""
    if isinstance(node, c_ast.ID):
        entity = frame.code.scan.bindings.get(node)
        return [(state, [Location(entity)] if isinstance(entity, Variable) else targets(UNKNOWN))]
    if isinstance(node, c_ast.StructRef):
        types, scope = frame.code.types, frame.routine.scope
        field = field_of(types.struct_of(node, scope), node.field.name, types, scope)
        bases = _pointees(frame, node.name, state) if node.type == "->" else places(frame, node.name, state)
        return [(after, [base.member(field) for base in found]) for after, found in bases]
    if isinstance(node, c_ast.ArrayRef):
        return [
            (after, list(dict.fromkeys(offset(base, each) for base in targets(array) for each in sure_members(index))))
            for after, (array, index) in evaluate_all(frame, (node.name, node.subscript), state)
        ]
    if isinstance(node, c_ast.UnaryOp) and node.op == "*":
        return _pointees(frame, node.expr, state)
    if isinstance(node, c_ast.Cast):
        return places(frame, node.expr, state)
    return [(after, _temporary(frame, node, after, value)) for after, value in evaluate(frame, node, state)]


def _pointees(frame: Frame, node: c_ast.Node, state: State) -> Places:
    results = evaluate(frame, node, state)
    for after, value in results:
        after.rule_out_null(value)
    return [(after, targets(value)) for after, value in results]


def _temporary(frame: Frame, node: c_ast.Node, state: State, value: Value) -> list[Location]:
    place = [Location(frame.allocate(node))]
    memory.store(frame, state, place, value, initializes=True)
    return place


def _identifier(frame: Frame, node: c_ast.ID, state: State) -> Results:
    entity = frame.code.scan.bindings.get(node)
    if isinstance(entity, Routine):
        return [(state, entity)]
    if isinstance(entity, Enumerator):
        return [(state, _enumerator(frame, entity, state))]
    if entity is None or not (entity.defined or entity.owner):
        if node.name.isupper() and node.name in frame.code.rules:
            return frame.call(frame, node, state, True)
        if (value := named_constant(frame.code, node.name)) is not None:
            return [(state, value)]
    return _contents(frame, node, state)


def _enumerator(frame: Frame, entity: Enumerator, state: State) -> Value:
    known = frame.run.enumerators
    if entity not in known:
        known[entity] = UNKNOWN  # in case it refers to itself
        base = 0 if entity.base is None else one_of(value for _, value in evaluate(frame, entity.base, state.copy()))
        known[entity] = binary("+", base, entity.offset) if entity.offset else base
    return known[entity]


def _contents(frame: Frame, node: c_ast.Node, state: State) -> Results:
    type_ = frame.code.types.of(node, frame.routine.scope)
    if isinstance(type_, c_ast.ArrayDecl):
        return [(after, one_of(Pointer(each.then(0)) for each in found)) for after, found in places(frame, node, state)]
    load = memory.load_struct if isinstance(type_, (c_ast.Struct, c_ast.Union)) else memory.load
    results = [(after, load(frame, after, found)) for after, found in places(frame, node, state)]
    if is_number(type_):  # what it holds leads to no mutex
        return [(after, term("number", value) if contents_of(value) else value) for after, value in results]
    return results


def _unary(frame: Frame, node: c_ast.UnaryOp, state: State) -> Results:
    if node.op == "&":
        if isinstance(frame.code.scan.bindings.get(node.expr), Routine):
            return evaluate(frame, node.expr, state)
        return [(after, one_of(map(Pointer, found))) for after, found in places(frame, node.expr, state)]
    if node.op == "*":
        return _contents(frame, node, state)
    if node.op in _STEPS:
        results = []
        for after, found in places(frame, node.expr, state):
            old = memory.load(frame, after, found)
            new = fitted(frame, binary(_STEPS[node.op], old, 1), frame.code.types.of(node.expr, frame.routine.scope))
            memory.store(frame, after, found, new)
            results.append((after, old if node.op.startswith("p") else new))
        return results
    if node.op in ("!", "-", "+", "~"):
        results = evaluate(frame, node.expr, state)
        return [(after, _wrapped(frame, unary(node.op, value), node.expr)) for after, value in results]
    return [(state, UNKNOWN)]


def _binary(frame: Frame, node: c_ast.BinaryOp, state: State) -> Results:
    if node.op in ("&&", "||"):
        holds, fails = branch(frame, node, [state])
        return frame.merge_results([*((each, 1) for each in holds), *((each, 0) for each in fails)], node)
    if node.op == "/" and (count := _element_count(frame, node, state)) is not None:
        return [(state, count)]
    results = []
    for after, (left, right) in evaluate_all(frame, (node.left, node.right), state):
        if node.op in _SIGN_DEPENDENT:
            left, right = _wrapped(frame, left, node.right), _wrapped(frame, right, node.left)
        results.append((after, _wrapped(frame, binary(node.op, left, right), node.left, node.right)))
    return results


def _wrapped(frame: Frame, result: Value, *operands: c_ast.Node) -> Value:
    """A number below zero is unknown if one of the operands is unsigned."""
    if any(isinstance(member, int) and member < 0 for member in members(result)):
        types = (frame.code.types.of(each, frame.routine.scope) for each in operands if not _is_literal(each))
        if any(map(is_unsigned, types)):
            return UNKNOWN
    return result


def _is_literal(node: c_ast.Node) -> bool:
    """`~(uint32_t)0` is all ones, as -1 is."""
    return isinstance(node, c_ast.Cast) and isinstance(node.expr, c_ast.Constant)


def _element_count(frame: Frame, node: c_ast.BinaryOp, state: State) -> Value | None:
    """`sizeof array / sizeof element`."""
    if all(isinstance(side, c_ast.UnaryOp) and side.op == "sizeof" for side in (node.left, node.right)):
        return array_length(frame, node.left.expr, state)
    return None


def array_length(frame: Frame, array: c_ast.Node, state: State) -> Value:
    type_, variable = frame.code.types.of(array, frame.routine.scope), frame.code.scan.bindings.get(array)
    if isinstance(type_, c_ast.ArrayDecl) and type_.dim is not None:
        return one_of(presumed(value) for _, value in evaluate(frame, type_.dim, state.copy()))
    if isinstance(type_, c_ast.ArrayDecl) and isinstance(variable, Variable):
        items = getattr(variable.initializer, "exprs", None)
        if items and not any(isinstance(item, c_ast.NamedInitializer) for item in items):
            return len(items)
    return UNKNOWN


def _ternary(frame: Frame, node: c_ast.TernaryOp, state: State) -> Results:
    holds, fails = branch(frame, node.cond, [state])
    arms = [*((each, node.iftrue) for each in holds), *((each, node.iffalse) for each in fails)]
    return frame.merge_results([result for each, arm in arms for result in evaluate(frame, arm, each)], node)


def _assignment(frame: Frame, node: c_ast.Assignment, state: State) -> Results:
    results = []
    for between, value in evaluate(frame, node.rvalue, state):
        for after, found in places(frame, node.lvalue, between):
            new = value if node.op == "=" else binary(node.op[:-1], memory.load(frame, after, found), value)
            new = named(after, fitted(frame, new, frame.code.types.of(node.lvalue, frame.routine.scope)), node)
            memory.store(frame, after, found, new)
            results.append((after, new))
    return results


def named(state: State, value: Value, site: c_ast.Node) -> Value:
    """Give a wholly unknown value an origin, so that two tests of it can be matched."""
    if value != UNKNOWN:
        return value
    state.forget_answers(site)
    return Unknown(site)


def _cast(frame: Frame, node: c_ast.Cast, state: State) -> Results:
    return [(after, fitted(frame, value, node.to_type)) for after, value in evaluate(frame, node.expr, state)]


def fitted(frame: Frame, value: Value, type_: Type) -> Value:
    """A number that the type may not hold becomes unknown, except that -1 is all ones in an unsigned type."""
    if isinstance(value, OneOf) and any(isinstance(member, int) for member in value.members):
        options = tuple(fitted(frame, member, type_) for member in value.members)
        return value if options == value.members else one_of(options, value.origin, value.doubtful)
    if not isinstance(value, int):
        return value
    names = getattr(frame.code.types.resolve(type_, frame.routine.scope), "names", None)
    if names is None:
        return value
    held = integer_range(tuple(names))
    if held is None:
        return UNKNOWN
    return value if value in held else held[-1] if value == -1 else UNKNOWN


def _sequence(frame: Frame, node: c_ast.ExprList, state: State) -> Results:
    return [(after, values[-1]) for after, values in evaluate_all(frame, node.exprs, state)]


def _any_association(frame: Frame, node: c_ast.GenericSelection, state: State) -> Results:
    results = [result for each in node.associations for result in evaluate(frame, each.expr, state.copy())]
    return frame.merge_results(results, node)


_EVALUATORS: dict[type, Callable[[Frame, Any, State], Results]] = {
    c_ast.Constant: lambda frame, node, state: [(state, constant(node.value))],
    c_ast.ID: _identifier,
    c_ast.StructRef: _contents,
    c_ast.ArrayRef: _contents,
    c_ast.UnaryOp: _unary,
    c_ast.BinaryOp: _binary,
    c_ast.TernaryOp: _ternary,
    c_ast.Assignment: _assignment,
    c_ast.ExprList: _sequence,
    c_ast.GenericSelection: _any_association,
    c_ast.Cast: _cast,
    c_ast.CompoundLiteral: lambda frame, node, state: initializer(frame, node.init, node.type, state),
    c_ast.FuncCall: lambda frame, node, state: frame.call(frame, node, state, True),
    c_ast.Compound: lambda frame, node, state: frame.block(node, state),
}
