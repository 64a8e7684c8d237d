"""Calls: of the API, of the program's own functions, through pointers, and of code that the sources lack."""

from pycparser import c_ast

from pipdsl.frontends.c.flow import memory, sharing
from pipdsl.frontends.c.flow.api_calls import call_api
from pipdsl.frontends.c.flow.expressions import array_length, evaluate, evaluate_all, named
from pipdsl.frontends.c.flow.frame import Frame, Results
from pipdsl.frontends.c.flow.graph import Kind, Unfollowed
from pipdsl.frontends.c.flow.lending import lend
from pipdsl.frontends.c.flow.state import State
from pipdsl.frontends.c.flow.summaries import call_function
from pipdsl.frontends.c.flow.values import UNKNOWN, Pointer, Record, Value, members, one_of
from pipdsl.frontends.c.reading.program import Function
from pipdsl.frontends.c.symbols.entities import Routine, Variable
from pipdsl.frontends.c.symbols.scan import COPYING, arguments_of

_LEVELS = 2
"""Of pointers, to search for callbacks."""
_ARRAY_SIZE_MACROS = ("ARRAY_SIZE", "ARRAY_LEN", "COUNT_OF", "NELEMENTS", "RTEMS_ARRAY_SIZE")


def call(frame: Frame, site: c_ast.Node, state: State, used: bool) -> Results:
    """`site` is a call, or an identifier that stands for an API macro without arguments."""
    code = frame.code
    if isinstance(site, c_ast.ID):
        return call_api(frame, site, state, code.rules[site.name])
    callee = code.scan.bindings.get(site.name)
    is_external = isinstance(callee, Variable) and callee.span is None
    if (is_external or isinstance(callee, Routine)) and site.name.name in code.rules:
        return call_api(frame, site, state, code.rules[site.name.name])
    if is_external and site.name.name in _ARRAY_SIZE_MACROS and site.args:
        return [(state, array_length(frame, site.args.exprs[0], state))]
    results: Results = []
    for after, arguments in evaluate_all(frame, arguments_of(site), state):
        if isinstance(callee, Routine):
            results += _call_routine(frame, site, after, callee, arguments, used)
        else:
            results += _call_unnamed(frame, site, after, arguments, is_external)
    return frame.merge_results(results, site)


def _call_routine(
    frame: Frame, site: c_ast.FuncCall, state: State, callee: Routine, arguments: list[Value], used: bool
) -> Results:
    relevance = frame.code.relevance
    if not isinstance(callee.definition, Function):
        if callee in relevance.locking:
            frame.emit(state, Kind.UNMODELLED, site, detail=Unfollowed(f"{callee.name} could not be parsed"))
        return _call_external(frame, site, state, arguments)
    if relevance.is_worth_calling(callee, used):
        if (results := call_function(frame, site, state, callee, arguments)) is not None:
            return results
        if (callee in relevance.locking or callee in relevance.creating) and not frame.run.effort.is_survey:
            detail = Unfollowed(f"{callee.name} is recursive", may_create=callee in relevance.creating)
            frame.emit(state, Kind.UNMODELLED, site, detail=detail)
    memory.forget_written(frame, state, (), [callee])
    return _pass_over(frame, site, state, arguments)


def _call_unnamed(frame: Frame, site: c_ast.FuncCall, state: State, arguments: list[Value], external: bool) -> Results:
    """A call through a pointer, or of a function that the sources lack."""
    code = frame.code
    said = code.figures.call(site).calls
    if said is not None:
        choices = [(state, _functions(one_of(code.function_named(name, frame.routine.scope) for name in said)))]
    elif external:
        if not code.catalog.is_harmless(site.name.name):
            lend(frame, state, site, arguments)
        return _call_external(frame, site, state, arguments)
    else:
        pointer = site.name
        while isinstance(pointer, c_ast.UnaryOp) and pointer.op == "*":
            pointer = pointer.expr
        choices = [(after, _functions(value)) for after, value in evaluate(frame, pointer, state)]
    results: Results = []
    for after, callees in choices:
        for callee in callees:
            branch = after.copy()
            if isinstance(callee, Routine):
                (frame.run.called_by_pointer if said is None else frame.run.called_as_said).add(callee)
                results += _call_routine(frame, site, branch, callee, arguments, used=True)
                continue
            if said is None and code.relevance.has_locking_callback(len(arguments)):
                frame.emit(branch, Kind.UNMODELLED, site, detail=Unfollowed("the pointer is not resolved", True))
            elif said is None:
                lend(frame, branch, site, arguments)
            results += _call_external(frame, site, branch, arguments)
    return results


def _functions(pointer: Value) -> list[Value]:
    found = [member for member in members(pointer) if member != 0]
    return list(dict.fromkeys(each if isinstance(each, Routine) else UNKNOWN for each in found)) or [UNKNOWN]


def _call_external(frame: Frame, site: c_ast.FuncCall, state: State, arguments: list[Value]) -> Results:
    for argument in arguments:
        _hand_out(frame, state, argument)
    if getattr(site.name, "name", None) in COPYING and len(arguments) > 1:
        memory.copy(frame, state, arguments[0], arguments[1])
    if site in frame.code.scan.assigning_macros:
        for node in arguments_of(site):
            variable = frame.code.scan.bindings.get(node)
            if isinstance(variable, Variable) and variable.owner and _holds_number(state, variable):
                state.memory[variable] = named(state, UNKNOWN, node)
    return _pass_over(frame, site, state, arguments)


def _holds_number(state: State, variable: Variable) -> bool:
    return all(isinstance(each, int) for each in members(state.memory.get(variable, UNKNOWN)))


def _hand_out(frame: Frame, state: State, value: Value, levels: int = _LEVELS) -> None:
    """Code outside the sources may call the functions that it is given, and write where its arguments point."""
    for member in members(value):
        if isinstance(member, Routine):
            frame.run.handed_out.add(member)
        elif isinstance(member, Record):
            for inner in member.parts.values():
                _hand_out(frame, state, inner, levels)
        elif isinstance(member, Pointer) and levels:
            contents = sharing.peek(frame, state, member.target)
            _hand_out(frame, state, contents, levels - 1)
            if levels == _LEVELS and not member.target.is_pattern:
                frame.run.store.touch(member.target)


def _pass_over(frame: Frame, site: c_ast.FuncCall, state: State, arguments: list[Value]) -> Results:
    for position, argument in enumerate(arguments):
        memory.let_go(frame, state, argument, (site, position))
    if frame.code.figures.call(site).sleep is not None and not str(getattr(site.name, "name", "")).isupper():
        frame.emit(state, Kind.WAIT, site)
    return [(state, named(state, UNKNOWN, site))]
