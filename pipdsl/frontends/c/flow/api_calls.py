"""Applies the rule of an API table to a call."""

from collections.abc import Callable, Sequence

from pycparser import c_ast

from pipdsl.frontends.c.apis.model import SYMBOL, Role, Rule
from pipdsl.frontends.c.flow import creation_calls, lock_calls, locking, memory
from pipdsl.frontends.c.flow.expressions import evaluate_all, named, places
from pipdsl.frontends.c.flow.formulas import ApiCall
from pipdsl.frontends.c.flow.frame import Frame, Results
from pipdsl.frontends.c.flow.graph import Kind
from pipdsl.frontends.c.flow.locations import Allocation, Field, Location
from pipdsl.frontends.c.flow.state import State
from pipdsl.frontends.c.flow.values import UNKNOWN, Pointer, Unknown, Value, one_of
from pipdsl.frontends.c.symbols.entities import Routine
from pipdsl.frontends.c.symbols.relevance import CREATING
from pipdsl.frontends.c.symbols.scan import arguments_of

_APPLIES_IN_DOUBT = (Role.WAIT, Role.SET_PRIORITY)
_FILLS_BUFFERS = (Role.WAIT, Role.CONDITION_WAIT, Role.PERIODIC_WAIT, Role.ENTER)
_SURVEYED = (*CREATING, Role.MUTEX_INITIALIZER, Role.END_TASK, Role.HALT, Role.HELPER)


def call_api(frame: Frame, site: c_ast.Node, state: State, rules: Sequence[Rule]) -> Results:
    """`site` is an identifier for a macro without arguments."""
    nodes = arguments_of(site) if isinstance(site, c_ast.FuncCall) else []
    frame.run.reached.add(site)
    results: Results = []
    for after, values in evaluate_all(frame, _without_symbol(rules[0], nodes), state):
        calls = (ApiCall(frame, after, site, rule, _bind(frame, after, rule, nodes, values)) for rule in rules)
        call = next(filter(_applies, calls), None)
        if call is None or call.rule.role in _FILLS_BUFFERS:
            _spoil_outputs(frame, after, site, values, call)
        results += [(after, named(after, UNKNOWN, site))] if call is None else _apply(call)
    return results


def _without_symbol(rule: Rule, nodes: list[c_ast.Node]) -> list[c_ast.Node]:
    """The name that a macro defines is not read."""
    position = rule.arguments.index(SYMBOL) if SYMBOL in rule.arguments else None
    return [c_ast.EmptyStatement() if index == position else node for index, node in enumerate(nodes)]


def _bind(frame: Frame, state: State, rule: Rule, nodes: list[c_ast.Node], values: list[Value]) -> dict[str, Value]:
    arguments = dict(zip(rule.arguments, values, strict=False))
    if SYMBOL in arguments:
        node = nodes[rule.arguments.index(SYMBOL)]
        entity = frame.code.scan.bindings.get(node)
        if isinstance(entity, Routine):  # the macro derives a name from the function's
            arguments[SYMBOL] = Pointer(Location(Allocation(None, entity, many=False)))
            memory.store(frame, state, [Location(Allocation(None, entity, False), (Field("_function"),))], entity)
        else:
            arguments[SYMBOL] = one_of(Pointer(each) for _, found in places(frame, node, state) for each in found)
    return arguments


def _applies(call: ApiCall) -> bool:
    if "when" not in call.rule.properties:
        return True
    holds = call.holds("when")
    return call.rule.role in _APPLIES_IN_DOUBT if holds is None else holds


def _spoil_outputs(frame: Frame, state: State, site: c_ast.Node, values: list[Value], call: ApiCall | None) -> None:
    """The arguments that a rule does not name may be buffers that the call fills."""
    names = call.rule.arguments if call else ()
    for position, value in enumerate(values):
        if names[position : position + 1] in ((), ("_",), ("buffer",)):
            memory.spoil(frame, state, value, Unknown((site, position)))
            state.forget_answers((site, position))


def _apply(call: ApiCall) -> Results:
    if call.frame.run.effort.is_survey and call.rule.role not in _SURVEYED:
        return [(call.state, UNKNOWN)]
    call.frame.minds_locks |= call.rule.role is not Role.HELPER
    call.get("does")
    call.store("buffer", UNKNOWN)
    results = []
    for state, outcome in _HANDLERS[call.rule.role](call):
        finished = call.on(state)
        finished.store("status", named(state, outcome, call.site) if call.rule.states("status") else outcome)
        returned = finished.get("returns") if call.rule.states("returns") else outcome
        results.append((state, named(state, UNKNOWN if returned is None else returned, call.site)))
    return results


def _helper(call: ApiCall) -> Results:
    """Without `does` or `returns`, a helper asks about the state of the system, which gives one answer throughout."""
    if call.rule.is_set("clock"):
        return [(call.state, UNKNOWN)]
    return [(call.state, lock_calls.success(call) if "does" in call.rule.properties else Unknown(call.rule.call))]


def _start(call: ApiCall) -> Results:
    call.frame.emit(call.state, Kind.START, call.site, detail=True)
    return [(call.state, UNKNOWN)]


def _end(call: ApiCall) -> Results:
    locking.finish(call.frame, call.state, call.site, Kind.ABANDON if call.rule.role is Role.HALT else Kind.LEAK)
    return []


_HANDLERS: dict[Role, Callable[[ApiCall], Results]] = {
    Role.LOCK: lock_calls.lock,
    Role.UNLOCK: lock_calls.unlock,
    Role.UNLOCK_ALL: lock_calls.unlock_all,
    Role.CONDITION_WAIT: lock_calls.condition_wait,
    Role.WAIT: lock_calls.wait,
    Role.PERIODIC_WAIT: lock_calls.periodic_wait,
    Role.ENTER: lock_calls.enter,
    Role.LEAVE: lock_calls.leave,
    Role.CREATE_MUTEX: creation_calls.create_mutex,
    Role.MUTEX_INITIALIZER: creation_calls.mutex_initializer,
    Role.CREATE_TASK: creation_calls.create_task,
    Role.SET_PRIORITY: creation_calls.set_priority,
    Role.START: _start,
    Role.END_TASK: _end,
    Role.HALT: _end,
    Role.HELPER: _helper,
}
